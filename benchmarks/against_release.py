"""How does this linksim compare with another checkout, such as release 0.1.0?

Give the other's folder with `--against DIR`. The two take turns at setting the paper's link up for
a channel, at sending over one channel, and at the demo. Alone, only this one's link is timed.
"""

import argparse
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter, process_time
from typing import Any

import numpy as np

import linksim
from linksim.report.scripting import print_table, script_options
from linksim.study.worker import one_blas_thread

Turn = Callable[[], int]  # does some work, and returns the errors
EQUAL_POWERS = {"power": "equal", "common_share": 0.9}


def other_checkout() -> Path | None:
    """Takes `--against DIR` off the command line."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--against", type=Path)
    own, sys.argv[1:] = parser.parse_known_args()
    return own.against and own.against.resolve()


def own_folder() -> Path:
    return Path(linksim.__file__).parents[1]


@contextmanager
def process_in(checkout: Path) -> Iterator[Executor]:
    """A process that has imported the linksim of this folder."""
    with ProcessPoolExecutor(1, get_context("spawn")) as peer:
        sys.path.insert(0, str(checkout))  # the new process imports by this path
        if peer.submit(own_folder).result() != checkout:
            sys.exit(f"{checkout} is not a checkout of linksim.")
        sys.path.pop(0)
        yield peer


@cache
def prepared(make: Callable[..., Turn], *arguments: object) -> Turn:
    return make(*arguments)


def take_turn(make: Callable[..., Turn], *arguments: object) -> tuple[float, int]:
    """CPU seconds and errors."""
    turn = prepared(make, *arguments)
    with one_blas_thread():
        start = process_time()
        errors = turn()
        return process_time() - start, errors


def paper(**keys: Any) -> linksim.Scenario:
    return linksim.Scenario.load("paper-correlated", {"power_dbm": 20, "csi_error": 0, **keys})


def one_by_one(modulation: str, uses: int, channels: int, searched: bool) -> Turn:
    """A `searched` design has its own K_c and streams on each channel; the others are alike."""
    name, options = ("sd-rsma", {}) if searched else ("sd-rsma-all", EQUAL_POWERS)
    draws = map(paper().draw, range(channels))
    cases = [(linksim.scheme(name)(estimate, **options), true) for true, estimate in draws]
    link = linksim.Link(4, modulation=modulation, channel_uses=uses)
    return lambda: sum(
        int(link.run(*case, seed=seed).symbol_errors.sum()) for seed, case in enumerate(cases)
    )


def stacked(modulation: str, channels: int) -> Turn:
    true, estimate = paper(fading_blocks=channels).draw()
    design = linksim.scheme("sd-rsma-all")(estimate, **EQUAL_POWERS)
    link = linksim.Link(4, modulation=modulation, channel_uses=channels)
    return lambda: int(link.run(design, true).symbol_errors.sum())


def link_rows(peer: Executor | None, small: bool) -> Iterator[list[Any]]:
    few, many, uses, turns = (1, 2, 100, 1) if small else (10, 500, 2**18, 15)

    def compare(work: str, ours: tuple, count: int, theirs: tuple, their_count: int) -> list[Any]:
        """Each one's best turn counts, in microseconds for each of so many."""
        runs = [
            [take_turn(*ours), peer.submit(take_turn, *theirs).result() if peer else (np.nan, 0)]
            for _ in range(turns)
        ]
        own, other = 1e6 * np.min(runs, axis=0)[:, 0] / [count, their_count]
        errors = f"{runs[0][0][1]} / {runs[0][1][1]}" if peer and ours == theirs else ""
        return [work, own, other, own / other, errors]

    for modulation in ("16qam", "adaptive"):
        job = one_by_one, modulation, 1, few, True
        yield compare(f"set-up, {modulation}, sd-rsma", job, few, job, few)
        job = one_by_one, modulation, 1, few, False
        yield compare(f"set-up, {modulation}, equal powers", job, few, job, few)
        yield compare("the same, in our stack", (stacked, modulation, many), many, job, few)
    job = one_by_one, "16qam", uses, 1, False
    yield compare("a use of one channel", job, uses, job, uses)


def demo(checkout: Path, out: Path, *settings: str) -> np.ndarray:
    """The seconds of `make demo`: on the clock, and of all its processes' CPU time."""
    command = [sys.executable, "-m", "linksim", "run", "paper-correlated", "--overwrite"]
    command += ["--out", str(out.resolve()), *settings]
    before, start = os.times(), perf_counter()
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    subprocess.run(command, cwd=checkout, env=environment, stdout=subprocess.DEVNULL, check=True)
    return np.array([perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4])])


def main() -> None:
    other, options = other_checkout(), script_options(__doc__)
    with process_in(other) if other else nullcontext() as peer:
        rows = list(link_rows(peer, options.small))
    print_table(
        ["work", "ours, µs", "other's, µs", "ours / other's", "errors, ours / other's"], rows
    )
    if other:
        places = [(own_folder(), options.out / "ours"), (other, options.out / "other")]
        # This first, short run compiles the kernels.
        ours, theirs = (demo(*each, "--set", "stop={realizations = 2}") for each in places)
        if not options.small:
            ours, theirs = (demo(*each) for each in places)
        times = zip(["on the clock", "CPU time"], ours, theirs, ours / theirs, strict=True)
        print_table(["the demo", "ours, s", "other's, s", "ours / other's"], times)


if __name__ == "__main__":
    main()
