"""The progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

Report = Callable[[int, int], None]


@contextmanager
def progress_bar(title: str, shown: bool = True) -> Iterator[Report]:
    """Gives a function to call with the work done and the work due."""
    columns = *Progress.get_default_columns(), MofNCompleteColumn(), TimeElapsedColumn()
    bar = Progress(*columns, console=Console(stderr=True), disable=not shown)
    task = bar.add_task(title, total=None)

    def report(done: int, due: int) -> None:
        bar.update(task, completed=done, total=due)
        bar.start()  # not sooner, so that refused input shows no bar

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()
