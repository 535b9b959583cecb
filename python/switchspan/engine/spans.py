"""Spans of one shard, reduced to evidence: the unit of work of a thread or of a worker."""

from __future__ import annotations

import contextlib
import contextvars
import itertools
import math
from collections import Counter
from collections.abc import Callable, Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import _core
from ..checks.audit import AuditRecord
from ..checks.landmarks import Landmarks, with_landmarks
from ..checks.law import examine
from ..checks.receipt import ContextHash, LogHash, Receipt, hexadecimal
from ..checks.visits import VISITS, visits_in
from ..maths.statistics import Statistics
from ..model.premises import Errors
from ..sources.base import Bulk, Chunk, Shard, Span
from ..sources.files.ahead import read_ahead
from ..sources.head import broken_rows, describe_not_finite
from ..sources.logs.runs import Bookmark
from .evidence import Evidence
from .job import Job
from .tallies import Tallies
from .task import Task

#: Told how many more rows are done. It raises to stop the work.
Tick = Callable[[int], None]
# Rounding up to this, as in text with 13 digits, is as harmless as that of float64.
_FINE = 1e-12
# Nearly every shard of a log has more pairs than this.
_FEW_PAIRS = 32
# Once this much was freed, glibc keeps a log's tables for reuse: see `keep_freed_memory`.
_KEPT_BYTES = 2**24


class Counted(NamedTuple):
    """What a span has given."""

    receipt: Receipt
    evidence: Evidence
    #: In a log, a place from which reading can go on to the spans after it.
    bookmark: Bookmark | None


Collect = Callable[[Counted], None]


class _Measured(NamedTuple):
    """Some rows, and what they show whatever came before them."""

    part: Chunk | Bulk
    errors: Errors
    statistics: Statistics | None
    landmarks: Landmarks | None


def reduce_span(
    job: Job, task: Task, threads: int, tick: Tick, collect: Collect, shared: Tallies | None = None
) -> None:
    """Read the spans of a task, and hand over what each has given as it ends.

    That lacks what is left in the `shared` tallies, under the key None.
    """
    how, tallies = job.method.accumulation(), shared or Tallies(job)

    def finish(span: _Span) -> None:
        collect(span.finished(None if shared else tallies.taken(task.end_of(span.span[0]))))

    def measured(part: Chunk | Bulk) -> _Measured:
        errors, found, marks = job.premises.errors(part.precision.within(job.precision)), None, None
        if (how.measure or how.tally) and part.stop > part.start:
            assert isinstance(part, Chunk)
            place = task.position, part.locate or task.shard.locate
            found = how.measure(part, errors, *place) if how.measure else None
            tallies.add(None if shared else task.end_of(part.start), part, *place)
        if isinstance(part, Chunk) and (history := part.context.history):
            # Few anchors would be among the least of all the pairs so far.
            before = part.start - task.start + _FEW_PAIRS * task.position
            rate = min(1.1 * _core.ANCHORS / max(before, 1), 1.0)
            marks = Landmarks.of(history, task.shard.dim, part.start, rate, task.shard.name)
            if history.modes:
                found = found or Statistics()
                found[VISITS] = visits_in(part.context)
        return _Measured(part, errors, found, marks)

    if task.log is not None:
        np.empty(_KEPT_BYTES, np.uint8)
    spans = task.spans()
    parts = task.parts(threads * job.method.traits.speed if job.kernels else None)
    # The chunks of a log keep their memory, so several can be measured while the next is linked.
    spread = task.log is not None and bool(how.measure or how.tally)
    current: _Span | None = _Span(job, task, next(spans), 1 if spread else threads)
    results = read_ahead(_here(parts), measured) if spread else (measured(it) for it in parts)
    with contextlib.closing(parts), contextlib.closing(results):
        for result in results:
            assert current is not None
            current.add(result)
            tick(result.part.stop - result.part.start)
            if task.log is not None and result.part.stop == current.span[1]:
                finish(current)
                span = next(spans, None)
                current = span and _Span(job, task, span, current.threads)
    if current is not None:
        finish(current)


def _here(parts: Generator[Chunk | Bulk]) -> Generator[Chunk | Bulk]:
    """Let whichever thread reads on have as many threads for a file as this one has."""
    context = contextvars.copy_context()
    reads = (context.run(next, parts, None) for _ in itertools.count())
    return (part for part in itertools.takewhile(bool, reads) if part)


class _Span:
    """What the rows of one span have shown so far."""

    def __init__(self, job: Job, task: Task, span: Span, threads: int) -> None:
        self._job, self._task, self.span, self.threads = job, task, span, threads
        audited = job.audited and job.simulator is None
        self._auditor = _auditor(job, task.anchor_rate) if audited else None
        self._digest = _core.Digest() if task.hashed and not task.has_history else None
        self._context = LogHash(task.shard.dim) if task.has_history else ContextHash()
        extras = filter(None, [job.matcher, self._digest])
        accumulators = [*(kernel.accumulator for kernel in job.kernels), *extras]
        # The steps of a log have landmarks in place of an audit, and so may need no kernel at all.
        auditors = [self._auditor] if self._auditor and not task.has_history else []
        self._fed = bool(accumulators or auditors)
        self._reducer = _core.Reducer(task.shard.dim, [*accumulators, *auditors], threads)
        self._audit = self._reducer
        if self._auditor and not auditors:
            self._audit = _core.Reducer(task.shard.dim, [self._auditor], 1)
        self._landmarks: list[Landmarks] = []
        self._bookmark: Bookmark | None = None
        self._opening = task.shard.mode_order(task.start) if task.sent else 0
        self._rows, self._example, self._statistics = 0, "", Statistics()
        self._left_out: Counter[str] = Counter()
        self._lost_modes: frozenset[str] = frozenset()
        self._precisions = {job.precision} if job.precision else set()

    def add(self, measured: _Measured) -> None:
        part, errors, statistics, landmarks = measured
        before, outliers = self._reducer.broken, self._job.premises.outliers
        if statistics is not None:
            self._statistics = self._statistics.merged(statistics, outliers + 1)
        if landmarks is not None:
            self._landmarks.append(landmarks)
        if self._fed or landmarks is None:
            part.feed(self._reducer, errors)
        if self._reducer.broken > before:
            self._example = _describe_broken(self._task.shard, part, before, outliers)
        if isinstance(part, Chunk):
            self._left_out.update(dict(part.left_out))
            self._lost_modes |= part.lost_modes
            self._bookmark = part.bookmark
            if self._task.hashed:
                self._context.add(part)
        self._rows += part.stop - part.start
        self._precisions.add(part.precision)

    def finished(self, tallied: Statistics | None) -> Counted:
        if tallied is not None:
            self._statistics = self._statistics.merged(tallied, self._job.premises.outliers + 1)
        job, task, reducer, precisions = self._job, self._task, self._reducer, self._precisions
        shard, opening = task.shard, self._opening

        def place(row: int | None) -> str:
            return "" if row is None or job.simulator is not None else shard.locate(row)

        matches = 0 if job.matcher is None else reducer.result(job.matcher)
        zero = sum(each.zero for each in self._landmarks) or reducer.zero
        samples, audit = self._rows - zero - matches, None
        for kernel in job.kernels:
            kernel.file(reducer.result(kernel.accumulator), samples, place, self._statistics)
        if self._auditor is not None:
            counts = self._audit.result(self._auditor)
            opening = counts.opening
            audit = _examined(job, AuditRecord.of(counts, shard), shard, samples)
            if self._landmarks:
                opening, audit = self._landmarks[0].opening, with_landmarks(audit, self._landmarks)
        evidence = Evidence(
            self._statistics,
            zero,
            matches,
            reducer.broken,
            self._example,
            precisions=frozenset(each.label for each in precisions),
            rounding=max((job.premises.errors(it).y.relative for it in precisions), default=0.0),
            absolute_rounding=max((each.absolute for each in precisions), default=0.0)
            * math.ceil(shard.dim**0.5),
            coarse=any(max(each.relative, each.absolute) > _FINE for each in precisions),
            left_out=self._left_out,
            lost_modes=self._lost_modes,
            batch=shard.batch,
            audit=audit,
        )
        hashes: tuple[str | None, str | None] = None, None
        if self._digest is not None:
            hashes = hexadecimal(reducer.result(self._digest)), self._context.text()
        elif task.hashed and isinstance(self._context, LogHash):
            hashes = hexadecimal(self._context.digest), self._context.text()
        # A span in which the rows end stands for all that might have followed.
        start, stop = self.span
        names = task.position, shard.name, task.stamp
        span = start, stop if start + self._rows == stop else task.stop
        first = hexadecimal(opening) if opening else ""
        return Counted(Receipt(*names, *span, self._rows, first, *hashes), evidence, self._bookmark)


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
