"""Running a scenario into a result folder."""

import platform
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from blocks.errors import InputError
from linksim.study.cells import cells_of
from linksim.study.dispatch import Dispatcher
from linksim.study.executors import open_executor
from linksim.study.failures import RunError
from linksim.study.folder import STORE, claim, write_manifest
from linksim.study.progress import progress_bar
from linksim.study.scenario import Scenario
from linksim.study.store import Store
from linksim.study.tables import write_tables
from linksim.study.tally import Tally

_PACKAGES = ("linksim", "numpy", "scipy", "numba", "cvxpy")


def run_into(
    scenario: Scenario,
    folder: Path,
    *,
    workers: int | None,
    client: Any,
    overwrite: bool,
    progress: bool,
) -> None:
    """Do whatever work the folder still lacks, and write the tables."""
    pairs = cells_of(scenario)
    points = {cell.key: point for cell, point in pairs}
    stop = scenario.stop
    tallies = [
        Tally(c, stop, stop.limit(p.file.realizations if p.file else None)) for c, p in pairs
    ]

    def write_results(store: Store, crashed: bool = False) -> None:
        write_tables(folder, tallies, store)
        # After an error, the user must be free to mend their code without losing the rest.
        kept = [t for t in tallies if t.stopped or (t.count and not (crashed and t.cell.has_code))]
        write_manifest(folder, _manifest(scenario, tallies, kept, store.seconds()))

    with (
        open_executor(workers, client) as executor,
        claim(folder, points, scenario.to_dict(), overwrite),
        _saving(folder),
    ):
        write_manifest(folder, _manifest(scenario, tallies, tallies, {}))
        with closing(Store(folder / STORE)) as store:
            try:
                with progress_bar("Realisations", progress) as report:
                    Dispatcher(tallies, points, store, report).run(executor)
            except BaseException as error:
                with suppress(Exception):  # partial tables are a courtesy; the cause matters more
                    write_results(store, crashed=isinstance(error, InputError | RunError))
                raise
            write_results(store)


def _manifest(
    scenario: Scenario, tallies: list[Tally], protected: list[Tally], seconds: dict[str, float]
) -> dict[str, Any]:
    return {
        "complete": all(tally.stopped for tally in tallies),
        "scenario": scenario.to_dict(),
        "swept": scenario.swept,
        "versions": {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES},
        "notes": list({f"{t.cell.entry.label}: {note}": 0 for t in tallies for note in t.notes}),
        "block_seconds": seconds,
        "cells": {tally.cell.key: tally.cell.name for tally in protected},
    }


@contextmanager
def _saving(folder: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.OperationalError) as error:
        cause = getattr(error, "strerror", None) or error
        raise RunError(f"Cannot save to {folder} ({cause}); is the disk full?") from error
    except sqlite3.DatabaseError as error:
        raise RunError(
            f"{folder / STORE} is damaged ({error}); delete it to start over."
        ) from error
