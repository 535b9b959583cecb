"""Cutting a source into the spans of a run."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from ..sources.base import Origin, Shard, Source
from ..sources.head import read_head
from .job import Job, rows_for, shards_for
from .task import Task


@dataclass(frozen=True)
class Schedule:
    """The spans of a run, in order."""

    tasks: list[Task]
    #: How many shards the source has; None if listing them failed.
    shards: int | None
    #: What stopped the listing. The spans before it can still be done and saved.
    failure: Exception | None

    @property
    def rows(self) -> int | None:
        """How many rows the spans hold, if every one is known to end."""
        stops = [task.stop for task in self.tasks if task.stop is not None]
        known = len(stops) == len(self.tasks)
        return sum(stops) - sum(task.start for task in self.tasks) if known else None

    def part(self, index: int, count: int) -> Schedule:
        """Return one job's share. The spans of a log are dealt out if it has too few shards."""
        if len(self.tasks) >= count or not all(task.log for task in self.tasks):
            return replace(self, tasks=self.tasks[index::count])
        dealt = (
            replace(it, turn=((index - at) % count, count)) for at, it in enumerate(self.tasks)
        )
        return replace(self, tasks=[task for task in dealt if any(task.spans())])


def schedule(
    job: Job, source: Source, *, samples: int | None, seed: int, hashed: bool, stamped: bool
) -> Schedule:
    """List the spans that hold `samples` fresh rows of `source` (None: all of its rows)."""
    shards: list[Shard] = []
    failure = None
    try:
        shards.extend(shards_for(job.method, source, seed, samples))
    except (ValueError, OSError) as error:
        failure = error
    limit, recorded = None, source.origin is not Origin.QUERYABLE
    if recorded and samples is not None and shards:
        limit = samples + job.skipped + _leading_used_rows(job, rows_for(job.method, source))
    spans = list(_spans(shards, job.skipped, limit))

    lengths = [stop - start for _, start, stop in spans if stop is not None]
    certain = len(lengths) == len(spans) and all(shard.rows is not None for shard in shards)
    rate = 1.1 * _core.ANCHORS / max(sum(lengths), 1) if certain else 1.0
    stamps = [shard.stamp() if stamped else None for shard in shards]
    hashed = hashed and recorded
    tasks = [
        Task(at, shards[at], start, stop, stamps[at], hashed, rate) for at, start, stop in spans
    ]
    return Schedule(tasks, None if failure else len(shards), failure)


def _leading_used_rows(job: Job, source: Source) -> int:
    """Count the rows at the start of `source` that will not count, so that others replace them."""
    if not len(job.used):
        return 0
    outliers = job.premises.outliers
    head = read_head(source, len(job.used) + outliers, outliers=outliers)
    return int(np.isin(_core.row_ids(head.x), job.used.ids).sum())


def _spans(
    shards: list[Shard], skipped: int, limit: int | None
) -> Iterator[tuple[int, int, int | None]]:
    """Yield the spans from row `skipped` to row `limit` of all the shards together."""
    for position, shard in enumerate(shards):
        if limit is not None and limit <= 0:
            return
        length = shard.rows
        if length is None and (limit or skipped) and position + 1 < len(shards):
            # Text tells its length only by being read.
            length = sum(chunk.stop - chunk.start for chunk in shard.read(0, limit or skipped + 1))
        for start, stop in (
            shard.spans() if not skipped or length is None or length > skipped else ()
        ):
            end = stop if limit is None else limit if stop is None else min(stop, limit)
            if not (skipped or limit) or end is None or max(start, skipped) < end:
                yield position, max(start, skipped), end
        skipped = max(skipped - (length or 0), 0)
        limit = None if limit is None else limit - (length or 0)
