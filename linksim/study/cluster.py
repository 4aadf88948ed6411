"""Running tasks on Dask distributed."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from typing import Any

from blocks.errors import InputError
from linksim.study.worker import Outcome, Task, work

_CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 2


@contextmanager
def dask_executor(
    client: Any,
) -> Iterator[tuple[Callable[[Task], "Future[Outcome]"], Callable[[], int]]]:
    """A function that submits a task, and one that counts the cluster's threads.

    Dask itself repeats the tasks of a worker that dies. A caller's client is left open.
    """
    with ExitStack() as stack:
        if isinstance(client, str):
            client = stack.enter_context(_connect(client))
        executor = client.get_executor(pure=False)
        stack.callback(executor.shutdown, wait=False)
        counted_at, threads = -float("inf"), 0

        def size() -> int:
            nonlocal counted_at, threads
            if time.monotonic() - counted_at > _RECOUNT_SECONDS:
                counted_at, threads = time.monotonic(), sum(client.nthreads().values())
            return max(threads, 2)  # queued tasks are what makes an empty cluster scale up

        yield lambda task: executor.submit(work, task), size


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask; in the linksim folder, run pip install ".[cluster]".'
        ) from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {address}; check the address, which "
            "reads like tcp://host:8786."
        ) from None
