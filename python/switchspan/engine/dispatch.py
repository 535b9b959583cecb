"""Getting spans done: on this thread, on local threads, or by the user's executor."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

from ..sources.files.ahead import reading_on
from .evidence import Evidence
from .job import Job
from .spans import Collect, Counted, Tick, reduce_span
from .tallies import Tallies
from .task import Task

Results: TypeAlias = list[Counted]

# How many spans an executor holds at once: enough to keep its workers busy, or a cluster that has
# yet to grow asking for more; and only a few if they carry rows.
_IN_FLIGHT_PER_WORKER, _LEAST_IN_FLIGHT = 4, 32
_EXCERPTS_IN_FLIGHT = 4
# On Windows, a wait without a time limit does not hear Ctrl-C.
_WAIT_SECONDS = 0.2


def run_locally(
    job: Job, tasks: Sequence[Task], threads: int, tick: Tick, collect: Collect, *, patient: bool
) -> Evidence:
    """Reduce `tasks` in this process. With `patient`, a failure lets running spans finish.

    Without it no span need be whole by itself, and what they lack is returned.
    """
    tallies = Tallies(job)
    reduce = partial(_reduce, job, shared=None if patient else tallies)
    readers = min(threads, len(tasks)) if all(task.shard.parallel_reads for task in tasks) else 1
    if readers <= 1:
        for task in tasks:
            reduce(task, threads, tick, collect)
        return Evidence(tallies.taken(None))
    stopping, ready = threading.Event(), deque[Counted]()

    def tick_or_stop(rows: int) -> None:
        if stopping.is_set():
            raise CancelledError
        tick(rows)

    # The pool lives for one run, so a forked child never inherits one.
    with ThreadPoolExecutor(readers, "switchspan") as pool:
        try:
            how = threads // readers, tick_or_stop, ready.append
            futures = (pool.submit(reduce, task, *how) for task in tasks)
            _gather(futures, 2 * readers, collect, ready, patient=patient)
        finally:
            stopping.set()
    return Evidence(tallies.taken(None))


def run_on(
    executor: Any,
    job: Job,
    tasks: Sequence[Task],
    threads: int,
    tick: Tick,
    collect: Collect,
    *,
    patient: bool,
) -> None:
    """Reduce `tasks` on a `concurrent.futures.Executor` or a Dask client."""
    sent = [replace(t, shard=t.shard.excerpt(t.start, t.stop), sent=True) for t in tasks]
    light = all(own.shard is other.shard for own, other in zip(tasks, sent, strict=True))
    if not sent:
        return
    workers = _workers(executor)
    window = (
        max(_LEAST_IN_FLIGHT, _IN_FLIGHT_PER_WORKER * workers) if light else _EXCERPTS_IN_FLIGHT
    )
    # With a shard for each worker, no row of a log need be read twice.
    cut = len(sent) < max(workers, 2) and all(task.has_history for task in sent)

    def tick_and_collect(counted: Counted) -> None:
        collect(counted)
        tick(counted.receipt.rows)

    pool = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    if cut:
        window = max(_EXCERPTS_IN_FLIGHT, 2 * workers)
        futures = (
            pool.submit(_reduce, job, it, threads) for task in sent for it in task.excerpts()
        )
    elif pool is not executor and light:
        # A Dask future stands for the job and the simulator, so they are sent once. Unlike
        # scattered data, it survives the loss of a worker.
        shared = executor.submit(_Shared.itself, _Shared(job, sent), pure=False)
        futures = (pool.submit(_Shared.reduce, shared, at, threads) for at in range(len(sent)))
    else:
        futures = (pool.submit(_reduce, job, task, threads) for task in sent)
    _gather(futures, window, tick_and_collect, deque(), patient=patient)


def _reduce(
    job: Job,
    task: Task,
    threads: int,
    tick: Tick = lambda _: None,
    collect: Collect | None = None,
    shared: Tallies | None = None,
) -> Results:
    """Reduce a task, with `threads` for the reader of its file as well as for the kernels.

    It returns the results that there is no `collect` to take.
    """
    results: Results = []
    with reading_on(threads):
        reduce_span(job, task, threads, tick, collect or results.append, shared)
    return results


class _Shared:
    """What all the tasks of a run need. Dask would take a list or a dataclass apart."""

    def __init__(self, job: Job, tasks: Sequence[Task]) -> None:
        self._job, self._tasks = job, tasks

    def itself(self) -> _Shared:
        return self

    def reduce(self, index: int, threads: int) -> Results:
        return _reduce(self._job, self._tasks[index], threads)


def _workers(executor: Any) -> int:
    """Return how many tasks an executor runs at once, or 0 if it does not tell."""
    if hasattr(executor, "nthreads"):
        return int(sum(executor.nthreads().values()))
    count = getattr(executor, "num_workers", None) or getattr(executor, "_max_workers", None)
    return count if isinstance(count, int) else 0


def check_executor(executor: Any) -> None:
    """Refuse what is neither None, an executor nor a Dask client."""
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor or a Dask client, got {executor!r}"
        )


def _gather(
    futures: Iterator[Future[Results]],
    window: int,
    collect: Collect,
    ready: deque[Counted],
    *,
    patient: bool,
) -> None:
    """Collect each result exactly once, keeping at most `window` futures unfinished.

    Threads put results into `ready` before their tasks end.
    """
    running: dict[Future[Results], int] = {}
    numbered = enumerate(_failing_in_turn(futures))
    failures: list[tuple[int, BaseException]] = []
    try:
        while True:
            while not failures and len(running) < window and (entry := next(numbered, None)):
                running[entry[1]] = entry[0]
                if any(each.done() for each in running):
                    break  # Making the next may take a while.
            if not running or (failures and not patient):
                break
            for future in wait(running, _WAIT_SECONDS, FIRST_COMPLETED).done:
                number = running.pop(future)
                if error := future.exception():
                    failures.append((number, error))
                else:
                    ready.extend(future.result())
            while ready:
                collect(ready.popleft())
            if failures:
                # What comes after the failure is dropped; what came before is worth saving.
                first = min(number for number, _ in failures)
                for future in [each for each, number in running.items() if number > first]:
                    future.cancel()
                    del running[future]
    finally:
        for future in running:
            future.cancel()
    if failures:
        raise min(failures, key=lambda failure: failure[0])[1]


def _failing_in_turn(futures: Iterator[Future[Results]]) -> Iterator[Future[Results]]:
    """Pass on `futures`. Damage that shows while they are made is that of one more."""
    try:
        yield from futures
    except (ValueError, OSError) as error:
        failed: Future[Results] = Future()
        failed.set_exception(error)
        yield failed
