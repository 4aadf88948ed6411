"""Does a sweep use both cores, and keep flat memory and linear time at ten times the paper's size?

Each run is the `linksim run` command in a fresh process, start-up and figures included.
"""

import os
import subprocess
import sys
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

from linksim.report.scripting import print_table, script_options

# Generous: with the paper's stopping rule, a point of Figure 1a takes 55 channels on average.
PAPER_SIZE = 100


class Run(NamedTuple):
    seconds: float
    megabytes: float
    summary: bytes


def run(out: Path, realizations: int, workers: int, *settings: str) -> Run:
    """The memory is the peak of the command's largest process."""
    command = [sys.executable, "-m", "linksim", "run", "paper-correlated", "--out", str(out)]
    command += ["--overwrite", "--workers", str(workers)]
    for setting in (f"stop={{realizations = {realizations}}}", *settings):
        command += ["--set", setting]
    start = perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(process.returncode)
    peak = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Run(perf_counter() - start, peak, (out / "summary.csv").read_bytes())


def main() -> None:
    options = script_options(__doc__)
    out = options.out / "run"
    if options.small:
        runs = {(1, 1): run(out, 1, 1, "power_dbm=0", "schemes=mrt", "link=false")}
    else:
        run(out, 1, 1)  # compiles the kernels
        plan = [(PAPER_SIZE, 1), (PAPER_SIZE, 2), (10 * PAPER_SIZE, 2)]
        runs = {(size, workers): run(out, size, workers) for size, workers in plan}
    (first_size, _), first = next(iter(runs.items()))
    rows = [
        [
            size,
            workers,
            each.seconds,
            first.seconds / each.seconds * size / first_size,
            each.megabytes,
            each.summary == first.summary if size == first_size else "",
        ]
        for (size, workers), each in runs.items()
    ]
    header = ["channels a point", "workers", "seconds", "speed-up", "peak MB", "same numbers"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
