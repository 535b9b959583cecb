"""One span of one shard, reduced to evidence: the unit of work of a thread or of a worker."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from ..sources.base import Chunk, Precision, Shard
from ..sources.head import describe_not_finite, not_finite_error
from ..sources.simulators import BlackBox, Drawn
from .audit import Audit
from .checks import examine
from .evidence import Evidence, Maximum, Piece
from .job import Job
from .probe import ProbeReducer

#: Told how many more rows are done. It raises to stop the work.
Tick = Callable[[int], None]


@dataclass(frozen=True)
class Task:
    """A span of a shard."""

    #: The shard's position in its source.
    position: int
    shard: Shard
    start: int
    stop: int | None
    stamp: str | None = None
    #: Whether to hash the rows, so that a checkpoint can tell if they change.
    hashed: bool = False
    #: The share of rows to remember at first, in the search for repeats.
    anchor_rate: float = 1.0
    #: Whether an executor does it, with what may be a copy of the user's simulator.
    sent: bool = False

    @property
    def key(self) -> tuple[int, int, int | None]:
        return self.position, self.start, self.stop

    def chunks(self) -> Iterator[Chunk]:
        """Yield the span's rows, and make sure that they are exactly those."""
        expected, chunks = self.start, self.shard.read(self.start, self.stop)
        with contextlib.ExitStack() as stack:
            stack.callback(getattr(chunks, "close", lambda: None))
            for chunk in chunks:
                if chunk.start != expected:
                    raise ValueError(f"{self.shard.locate(expected)} could not be read in order")
                expected += len(chunk.x)
                yield chunk
        if self.shard.rows is not None and expected != self.stop:
            raise ValueError(f"{self.shard.locate(expected)} is missing: the shard ends early")

    def digest(self) -> str:
        """Hash the rows as they are now."""
        return _hexadecimal(sum(_core.digest(c.x, c.y, c.start) for c in self.chunks()))


def reduce_span(
    job: Job, task: Task, threads: int, tick: Tick = lambda rows: None
) -> tuple[Piece, Evidence]:
    """Read a span and return its receipt and its evidence."""
    shard = task.shard
    if isinstance(shard, Drawn) and shard.fused is not None:
        return _reduce_fused(job, task, shard, threads, tick)
    reducer = (
        ProbeReducer(job, shard) if job.method == "probe" else _KernelReducer(job, task, threads)
    )
    rows = broken = digest = opening = 0
    example, precisions = "", set[Precision]()
    if task.sent and isinstance(shard, Drawn) and isinstance(shard.simulator, BlackBox):
        opening = shard.simulator.habit(shard.key, task.start)
    for chunk in task.chunks():
        now_broken = reducer.add(chunk)
        if now_broken > broken:
            example = _describe_broken(shard, chunk, broken, job.premises.outliers)
        if not rows and job.simulator is None:
            opening = _core.window_id(chunk.x)
        if task.hashed:
            digest += _core.digest(chunk.x, chunk.y, chunk.start)
        rows, broken = rows + len(chunk.x), now_broken
        precisions.add(chunk.precision)
        tick(len(chunk.x))
    evidence = replace(
        reducer.evidence(rows),
        broken=broken,
        broken_example=example,
        precisions=frozenset(each.label for each in precisions),
        rounding=max((job.premises.errors(each)[1][0] for each in precisions), default=0.0),
    )
    return _receipt(task, rows, opening, _hexadecimal(digest) if task.hashed else None), evidence


class _KernelReducer:
    """The Rust reducer, for the methods that take rows as they come."""

    def __init__(self, job: Job, task: Task, threads: int) -> None:
        self._job, self._task = job, task
        self.kernel = _core.Reducer(job.plan, threads, task.anchor_rate)

    def add(self, chunk: Chunk) -> int:
        """Take in a chunk, and return how many rows so far are not finite."""
        errors = self._job.premises.errors(chunk.precision)
        return self.kernel.add_rows(chunk.x, chunk.y, chunk.start, errors)

    def evidence(self, rows: int) -> Evidence:
        job, shard, summary = self._job, self._task.shard, self.kernel.summary()
        zero, _, seen = summary["counts"]
        samples = rows - zero - seen
        maxima = {}
        for name, (values, row) in (("ratio", summary["ratio"]), ("distance", summary["distance"])):
            located = row is not None and job.simulator is None
            maxima[name] = Maximum(samples, values, shard.locate(row or 0) if located else "")
        audit = self._audit(summary, samples) if job.simulator is None else None
        return Evidence(maxima, zero, seen, audit=audit)

    def _audit(self, summary: _core._Summary, samples: int) -> Audit:
        shard = self._task.shard
        audit = Audit.of(summary, shard.dim, shard.name)
        worst = examine(self._job, audit, samples)
        if not worst.seen:
            return audit
        return replace(audit, worst=replace(worst, seen=f"in {shard.name}, {worst.seen}"))


def _reduce_fused(
    job: Job, task: Task, shard: Drawn, threads: int, tick: Tick
) -> tuple[Piece, Evidence]:
    assert shard.fused is not None
    assert task.stop is not None
    reducer, precision = _KernelReducer(job, task, threads), Precision.of(np.float64)
    errors = job.premises.errors(precision)
    # Some tens of milliseconds of work, so that Ctrl-C is heard.
    cost = (shard.dim + 8) ** 2 * (1 if job.fits is None else 8)
    step = threads * shard.fused.block * max(1, 2**28 // (cost * shard.fused.block))
    for first in range(task.start, task.stop, step):
        last = min(first + step, task.stop)
        reducer.kernel.add_samples(shard.fused, shard.key, (first, last), errors)
        tick(last - first)
    rows = task.stop - task.start
    evidence = replace(reducer.evidence(rows), precisions=frozenset([precision.label]))
    return _receipt(task, rows, 0, None), evidence


def _describe_broken(shard: Shard, chunk: Chunk, before: int, outliers: int) -> str:
    """Describe a row of `chunk` that is not finite, or refuse if there are now too many."""
    bad = np.flatnonzero(~(np.isfinite(chunk.x).all(axis=1) & np.isfinite(chunk.y).all(axis=1)))
    if before + len(bad) > outliers:
        raise not_finite_error(shard, chunk, int(bad[outliers - before]), outliers)
    return describe_not_finite(shard, chunk, int(bad[-1]))


def _receipt(task: Task, rows: int, opening: int, digest: str | None) -> Piece:
    start = _hexadecimal(opening) if opening else ""
    name = task.shard.name
    return Piece(task.position, name, task.stamp, task.start, task.stop, rows, start, digest)


def _hexadecimal(number: int) -> str:
    return f"{number % 2**64:016x}"
