"""One span of one shard, reduced to evidence: the unit of work of a thread or of a worker."""

from __future__ import annotations

import contextlib
import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

from .. import _core
from ..checks.audit import AuditRecord
from ..checks.law import examine
from ..checks.receipt import ContextHash, Receipt
from ..checks.visits import VISITS, VisitCounter
from ..maths.statistics import Statistics
from ..model.precision import Precision
from ..sources.base import Bulk, Chunk, Shard
from ..sources.head import broken_rows, describe_not_finite
from .evidence import Evidence
from .job import Job

#: Told how many more rows are done. It raises to stop the work.
Tick = Callable[[int], None]
# Rounding up to this, as in text with 13 digits, is as harmless as that of float64.
_FINE = 1e-12
_Rows = TypeVar("_Rows", bound=Chunk | Bulk)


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
        return self._whole(self.shard.read(self.start, self.stop))

    def stream(self, pace: float) -> Iterator[Chunk | Bulk]:
        return self._whole(self.shard.paced(self.start, self.stop, pace))

    def digest(self) -> tuple[str, str, set[Precision]]:
        """Return a receipt's two hashes of the rows as they are now, and their precisions."""
        total, context, precisions = 0, ContextHash(), set()
        for chunk in self.chunks():
            total += _core.digest(chunk.x, chunk.y, chunk.start)
            context.add(chunk)
            precisions.add(chunk.precision)
        return _hexadecimal(total), context.text(), precisions

    def _whole(self, parts: Iterator[_Rows]) -> Iterator[_Rows]:
        """Pass on the span's rows, and make sure that they are exactly those."""
        expected = self.start
        with contextlib.ExitStack() as stack:
            stack.callback(getattr(parts, "close", lambda: None))
            for part in parts:
                if part.start != expected:
                    raise ValueError(f"{self.shard.locate(expected)} could not be read in order")
                expected = part.stop
                yield part
        if self.shard.rows is not None and expected != self.stop:
            raise ValueError(f"{self.shard.locate(expected)} is missing: the shard ends early")


def reduce_span(
    job: Job, task: Task, threads: int, tick: Tick = lambda rows: None
) -> tuple[Receipt, Evidence]:
    """Read a span and return its receipt and its evidence."""
    shard, outliers = task.shard, job.premises.outliers
    auditor = _auditor(job, task.anchor_rate) if job.audited and job.simulator is None else None
    hasher, context = (_core.Digest(), ContextHash()) if task.hashed else (None, None)
    extras = [each for each in (job.matcher, auditor, hasher) if each is not None]
    reducer = _core.Reducer(shard.dim, [*(k.accumulator for k in job.kernels), *extras], threads)
    opening = shard.mode_order(task.start) if task.sent else 0

    how = job.method.accumulation()
    measure, tally = how.measure, how.tally(task.position)
    rows, example, statistics = 0, "", Statistics()
    left_out: Counter[str] = Counter()
    visits = VisitCounter()
    lost_modes: frozenset[str] = frozenset()
    precisions = {job.precision} if job.precision else set()
    for part in task.stream(threads * job.method.traits.speed) if job.kernels else task.chunks():
        before, errors = reducer.broken, job.premises.errors(part.precision.within(job.precision))
        part.feed(reducer, errors)
        if reducer.broken > before:
            example = _describe_broken(shard, part, before, outliers)
        if isinstance(part, Chunk):
            left_out.update(dict(part.left_out))
            lost_modes |= part.lost_modes
            if context is not None:
                context.add(part)
            if len(part.x) and part.context.history and part.context.modes:
                statistics[VISITS] = statistics[VISITS].merged(visits.count(part.context))
        if measure is not None and part.stop > part.start:
            assert isinstance(part, Chunk)
            measured = measure(part, errors, task.position, part.locate or shard.locate)
            statistics = statistics.merged(measured, outliers + 1)
        if tally is not None and part.stop > part.start:
            assert isinstance(part, Chunk)
            tally.add(part, part.locate or shard.locate)
        rows += part.stop - part.start
        precisions.add(part.precision)
        tick(part.stop - part.start)

    if tally is not None:
        statistics = statistics.merged(tally.statistics(), outliers + 1)

    def place(row: int | None) -> str:
        return "" if row is None or job.simulator is not None else shard.locate(row)

    matches = 0 if job.matcher is None else reducer.result(job.matcher)
    samples, audit = rows - reducer.zero - matches, None
    for kernel in job.kernels:
        kernel.file(reducer.result(kernel.accumulator), samples, place, statistics)
    if auditor is not None:
        counts = reducer.result(auditor)
        opening = counts.opening
        audit = _examined(job, AuditRecord.of(counts, shard), shard, samples)
    evidence = Evidence(
        statistics,
        reducer.zero,
        matches,
        reducer.broken,
        example,
        precisions=frozenset(each.label for each in precisions),
        rounding=max((job.premises.errors(each).y.relative for each in precisions), default=0.0),
        absolute_rounding=max((each.absolute for each in precisions), default=0.0)
        * math.ceil(shard.dim**0.5),
        coarse=any(max(each.relative, each.absolute) > _FINE for each in precisions),
        left_out=left_out,
        lost_modes=lost_modes,
        batch=shard.batch,
        audit=audit,
    )
    hashes = (_hexadecimal(reducer.result(hasher)), context.text()) if hasher and context else None
    return _receipt(task, rows, opening, hashes), evidence


def _auditor(job: Job, anchor_rate: float) -> _core.Audit:
    law = job.premises.sampling
    # A copy, since an array that arrives from a cluster may lie at any address.
    whitening = None if law.whitening is None else law.whitening.copy()
    return _core.Audit(
        edges=law.edges[0].tolist(),
        anchor_rate=anchor_rate,
        whitening=whitening,
        cube=law.kind == "cube",
        centre=None if law.centre is None else law.centre.tolist(),
        scales=None if law.factors is None else law.factors.tolist(),
        differences=law.kind == "normal",
        absolute=law.is_absolute,
    )


def _examined(job: Job, audit: AuditRecord, shard: Shard, samples: int) -> AuditRecord:
    if not job.method.traits.needs_law:
        return audit
    worst = examine(job.frame, job.premises, audit, samples)
    if not worst.text:
        return audit
    return replace(audit, worst=replace(worst, text=f"in {shard.name}, {worst.text}"))


def _describe_broken(shard: Shard, part: Chunk | Bulk, before: int, outliers: int) -> str:
    """Describe a row of `part` that is not finite, or refuse if there are now too many."""
    example = ""
    for chunk in [part] if isinstance(part, Chunk) else shard.read(part.start, part.stop):
        bad = broken_rows(shard, chunk, before, outliers)
        before += len(bad)
        example = describe_not_finite(shard, chunk, int(bad[-1])) if len(bad) else example
    return example


def _receipt(task: Task, rows: int, opening: int, hashes: tuple[str, str] | None) -> Receipt:
    first = _hexadecimal(opening) if opening else ""
    span = task.position, task.shard.name, task.stamp, task.start, task.stop
    return Receipt(*span, rows, first, *(hashes or (None, None)))


def _hexadecimal(number: int) -> str:
    return f"{number % 2**64:016x}"
