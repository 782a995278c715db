"""Run independent jobs on any executor, with results that do not depend on which."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from qlib.model import checks
from qlib.simulation.run_control import cancellation

T = TypeVar("T")

_LONGEST_WAIT = 0.2  # seconds for which Ctrl-C can go unnoticed


def core_count() -> int:
    """Return the number of cores that this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


@contextmanager
def pool(executor: Executor | None) -> Iterator[Executor]:
    """Yield the caller's executor, which is left open, or else one thread for each core."""
    if executor is None:
        with ThreadPoolExecutor(core_count()) as threads:
            yield threads
    elif isinstance(executor, Executor):
        yield executor
    else:
        wanted = "a concurrent.futures.Executor (for Dask, client.get_executor())"
        raise checks.refuse("executor", wanted, executor)


def completed(futures: Iterable[Future[T]]) -> Iterator[Future[T]]:
    """Yield each future as it finishes, like `as_completed`, but let Ctrl-C interrupt the wait.

    `as_completed` waits on a lock. On Windows before Python 3.14, Ctrl-C is not noticed until such
    a wait ends, so this waits for a short time, again and again.
    """
    pending = set(futures)
    while pending:
        with suppress(TimeoutError):
            for future in as_completed(pending.copy(), _LONGEST_WAIT):
                pending.remove(future)
                yield future


class _StopEvent(threading.Event):
    """An event that cancels jobs in this process. A job sent to another process gets a new one."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _StopEvent, ()


def _run(job: Callable[[], T], stop: _StopEvent) -> T:
    """Return the result of a job. Its simulations raise CancelledError once `stop` is set."""
    token = cancellation.set(stop)
    try:
        return job()
    finally:
        cancellation.reset(token)


def run_all(
    jobs: Sequence[Callable[[], T]],
    executor: Executor,
    on_done: Callable[[T], object] = lambda result: None,
) -> list[T]:
    """Return the jobs' results in order. An error or Ctrl-C stops those that remain."""
    stop, futures = _StopEvent(), []
    try:
        for job in jobs:
            futures.append(executor.submit(_run, job, stop))
        for future in completed(futures):
            on_done(future.result())
    except BaseException:
        stop.set()
        for future in futures:
            future.cancel()
        raise
    return [future.result() for future in futures]
