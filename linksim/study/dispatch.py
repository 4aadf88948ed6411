"""Handing out tasks until every experiment has met its stopping rule."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import lru_cache

import cloudpickle

from blocks.errors import InputError
from linksim.study.dependencies import pickled_by_value
from linksim.study.executors import Executor
from linksim.study.experiment import Experiment
from linksim.study.progress import Report
from linksim.study.store import Store
from linksim.study.tally import Tally
from linksim.study.worker import Outcome, RunError, Task

_EXPERIMENTS_PER_TASK = 256
# Long links are split finer, so that work is saved every few seconds.
_COST_PER_TASK = 2_000_000


class Dispatcher:
    """A task is one realisation of many experiments, which can then share work."""

    def __init__(self, tallies: Sequence[Tally], store: Store, report: Report) -> None:
        self._tallies, self._store, self._report = tallies, store, report
        self._by_key: dict[str, list[Tally]] = defaultdict(list)
        for tally in tallies:
            self._by_key[tally.experiment.key].append(tally)
        self._done, self._due = 0, sum(tally.limit for tally in tallies)
        self._pickled = lru_cache(maxsize=64)(_pickled)
        self._absorb(list(self._by_key))

    def run(self, executor: Executor, between_tasks: Callable[[], None]) -> None:
        running: dict[Future[Outcome], str] = {}

        def collect(timeout: float) -> None:
            for future in wait(running, timeout, FIRST_COMPLETED).done:
                self._save(future, running.pop(future))
            between_tasks()

        for task, name in self._tasks(executor.workers):
            running[executor.submit(task)] = name
            collect(timeout=0)
            while len(running) >= 2 * executor.workers():
                collect(timeout=1)
        while not all(tally.stopped for tally in self._tallies):
            collect(timeout=1)

    def _tasks(self, workers: Callable[[], int]) -> Iterator[tuple[Task, str]]:
        going = [alike[0] for alike in self._by_key.values()]
        # Those of one point side by side, so that a split keeps shared work together.
        going.sort(key=lambda tally: repr(tally.experiment.values))
        index = min(tally.count for tally in going)
        while going := [tally for tally in going if not tally.stopped and index < tally.limit]:
            due = [t.experiment for t in going if not self._store.has(t.experiment.key, index)]
            left = max(tally.limit for tally in going) - index
            for group in _groups(due, parts=-(-workers() // left)):
                data = {each.data.fingerprint: each.data for each in group if each.data}
                recordings = {key: each.recording(index) for key, each in data.items()}
                others = f" or one of {len(group) - 1} others" if len(group) > 1 else ""
                name = f"{group[0].name}{others}, realisation {index}"
                yield Task(index, self._pickled(group), recordings), name
            index += 1

    def _save(self, future: "Future[Outcome]", name: str) -> None:
        try:
            outcome = future.result()
        except Exception as error:
            cause = str(error).strip().partition("\n")[0] or type(error).__name__
            raise RunError(f"A worker was lost, perhaps in {name}: {cause}") from error
        self._store.save(outcome.realization, outcome.records, outcome.seconds)
        self._absorb(list(outcome.records))
        if outcome.failure:
            raise outcome.failure.as_error()

    def _absorb(self, keys: list[str]) -> None:
        """Fresh and resumed work both come from the store, so both give the same numbers."""
        going = [tally for key in keys for tally in self._by_key[key] if not tally.stopped]
        for tally in going:
            for record in self._store.records(tally.experiment.key, tally.count, tally.limit):
                tally.add(record)
                self._done += 1
                if tally.stopped:
                    self._due -= tally.limit - tally.count
                    break
        self._report(self._done, self._due)


def _groups(experiments: list[Experiment], parts: int) -> Iterator[tuple[Experiment, ...]]:
    most = min(_EXPERIMENTS_PER_TASK, -(-len(experiments) // parts))
    group: list[Experiment] = []
    cost = 0
    for experiment in experiments:
        group.append(experiment)
        cost += experiment.cost
        if len(group) == most or cost >= _COST_PER_TASK:
            yield tuple(group)
            group, cost = [], 0
    if group:
        yield tuple(group)


def _pickled(experiments: tuple[Experiment, ...]) -> bytes:
    try:
        with pickled_by_value(code for each in experiments for code in each.code):
            return cloudpickle.dumps(experiments)
    except Exception as error:
        raise InputError(
            f"Your code cannot be sent to workers ({error}); "
            "create such objects inside the function that uses them."
        ) from error
