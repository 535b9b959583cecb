"""Rows of one shard that are read in one pass: a span, or several spans of a log."""

from __future__ import annotations

import contextlib
from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, takewhile

from .. import _core
from ..checks.receipt import ContextHash, LogHash, Receipt, hexadecimal
from ..model.precision import Precision
from ..sources.base import Bulk, Chunk, Shard, Span
from ..sources.logs.shard import LogShard


@dataclass(frozen=True)
class Task:
    """Some rows of a shard. Each of their spans leaves a receipt."""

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
    #: The first of the spans that are its own, and the distance to each next.
    turn: tuple[int, int] = (0, 1)
    #: The spans that have been counted.
    done: frozenset[Span] = frozenset()
    #: The spans to read, if they were picked already.
    picked: tuple[Span, ...] | None = None

    @property
    def log(self) -> LogShard | None:
        return self.shard if isinstance(self.shard, LogShard) else None

    @property
    def has_history(self) -> bool:
        """Whether its rows are all the steps of a log, and not just the first of each run."""
        return self.log is not None and not self.log.first_only

    @property
    def is_marked(self) -> bool:
        """Whether a checkpoint can use bookmarks. Without a stamp, it must read the rows again."""
        return self.hashed and self.stamp is not None

    def spans(self) -> Iterator[Span]:
        """Yield the spans that are left to read. Those of a log may run past its end."""
        if self.picked is not None:
            return iter(self.picked)
        cuts = self.log.cuts(self.start, self.stop) if self.log else [(self.start, self.stop)]
        own = islice(cuts, self.turn[0], None, self.turn[1])
        if ends := [start for start, stop in self.done if stop == self.stop]:
            return (
                it for it in takewhile(lambda it: it[0] < min(ends), own) if it not in self.done
            )
        return (span for span in own if span not in self.done)

    def end_of(self, row: int) -> int | None:
        """Return where the span that holds this row ends, or would if the rows went on."""
        return next(self.log.cuts(row, self.stop))[1] if self.log else self.stop

    def without(self, receipts: Iterable[Receipt]) -> Task:
        return replace(self, done=frozenset((each.start, each.stop) for each in receipts))

    def excerpts(self) -> Iterator[Task]:
        """Skim a log, and yield tasks that share its spans, and each read only about their own."""
        assert self.log is not None
        done = self.done
        for shard, spans in self.log.excerpts(self.spans(), self.start):
            yield replace(self, shard=shard, done=done, picked=tuple(spans) or None)
            done |= {*spans}

    def parts(self, pace: float | None = None) -> Generator[Chunk | Bulk]:
        """Yield the rows of its spans, and make sure that they are exactly those.

        They come as chunks, unless there is a kernel with this `pace`.
        """
        shard, spans = self.shard, self.spans()
        parts: Iterator[Chunk | Bulk]
        if self.log:
            parts = self.log.read_spans(self.spans(), self.start, marked=self.is_marked)
        elif pace is None:
            parts = shard.read(self.start, self.stop)
        else:
            parts = shard.paced(self.start, self.stop, pace)
        expected, stop = next(spans)
        with contextlib.ExitStack() as stack:
            stack.callback(getattr(parts, "close", lambda: None))
            for part in parts:
                if expected == stop:
                    expected, stop = next(spans, (expected, stop))
                if part.start != expected:
                    raise ValueError(f"{shard.locate(expected)} could not be read in order")
                expected = part.stop
                yield part
        if shard.rows is not None and expected != self.stop:
            raise ValueError(f"{shard.locate(expected)} is missing: the shard ends early")

    def digests(self, receipts: Sequence[Receipt]) -> Iterator[tuple[str, str, set[Precision]]]:
        """Yield each receipt's two hashes of its rows as they are now, and their precisions."""
        spans = tuple((each.start, each.stop) for each in receipts)
        with contextlib.closing(replace(self, picked=spans).parts()) as chunks:
            for receipt in receipts:
                linked = (receipt.context or "").startswith(LogHash.MARK)
                total, precisions = 0, set()
                context = LogHash(self.shard.dim) if linked and self.has_history else ContextHash()
                for chunk in chunks:
                    assert isinstance(chunk, Chunk)
                    if not isinstance(context, LogHash):
                        total += _core.digest(chunk.x, chunk.y, chunk.start)
                    context.add(chunk)
                    precisions.add(chunk.precision)
                    if self.log and chunk.stop == receipt.stop:
                        break
                total = context.digest if isinstance(context, LogHash) else total
                yield hexadecimal(total), context.text(), precisions


def claims(tasks: Sequence[Task], receipts: Iterable[Receipt]) -> list[tuple[Task, list[Receipt]]]:
    """Return each task with the receipts that are for its spans, in order."""
    by_shard: defaultdict[int, dict[int, Receipt]] = defaultdict(dict)
    for receipt in receipts:
        by_shard[receipt.shard][receipt.start] = receipt
    found = []
    for task in tasks:
        starts, own = by_shard[task.position], []
        last = max(starts, default=-1) if task.log else task.start
        for start, stop in replace(task, turn=(0, 1)).spans():
            if start > last:
                break
            if start in starts and starts[start].stop in (stop, task.stop):
                own.append(starts[start])
        found.append((task, own))
    return found
