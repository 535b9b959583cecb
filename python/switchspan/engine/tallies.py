"""Sums that the core keeps from chunk to chunk, for as many threads as work at once."""

from __future__ import annotations

from collections.abc import Callable, Hashable

from ..maths.statistics import Statistics
from ..sources.base import Chunk
from .job import Job, Tally


class Tallies:
    """Bringing sums back from the core costs what thousands of rows do, so it is put off."""

    def __init__(self, job: Job) -> None:
        self._new, self._keep = job.method.accumulation().tally, job.premises.outliers + 1
        self._idle: dict[Hashable, list[Tally]] = {}

    def add(self, key: Hashable, chunk: Chunk, shard: int, locate: Callable[[int], str]) -> None:
        """Add a chunk to the sums under `key`. Any thread may call this."""
        idle = self._idle.setdefault(key, [])
        try:
            tally: Tally | None = idle.pop()
        except IndexError:
            tally = self._new and self._new()
        if tally is not None:
            tally.add(chunk, shard, locate)
            idle.append(tally)

    def taken(self, key: Hashable) -> Statistics:
        """Return the sums under `key`, once all its chunks have been added, and forget them."""
        found = Statistics()
        for tally in self._idle.pop(key, ()):
            found = found.merged(tally.statistics(), self._keep)
        return found
