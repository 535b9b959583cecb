"""The pairs of successive states in a log, and the spans into which they are cut."""

from __future__ import annotations

import copy
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace

from ... import _core
from ..base import SPAN_BYTES, Chunk, Shard, Span, rows_in
from ..context import LAGS
from ..sheet import Sheet
from .chunks import Chunker
from .runs import Bookmark, Linking, Links, Reading
from .uneven import refuse_uneven

# A span has so many pairs at least, and then up to this share of those before it. Checkpoints and
# parts rely on the cuts.
_LEAST_SPAN, _SPANS_PER_DOUBLING = 2**14, 4
# A sheet that allows no bookmark in so many blocks, such as compressed text, is skimmed no more.
_TRIES = 2


class LogShard(Shard):
    """The pairs in some sheets, each at the place of its y. Only reading counts them.

    So a span is reached by *skimming*: linking the rows before it, from the start or a bookmark.
    """

    rows = None

    def __init__(self, sheets: Sequence[Sheet], how: Linking) -> None:
        self._sheets, self._how = sheets, how
        self.first_only = how.first_only
        self._bookmark: Bookmark | None = None
        more = f" and {len(sheets) - 1:,} more" if len(sheets) > 1 else ""
        self.name, self.dim = sheets[0].name + more, sheets[0].dim * how.stack

    def looking_back(self, steps: int) -> LogShard:
        return LogShard(self._sheets, replace(self._how, lags=max(steps, LAGS)))

    def stamp(self) -> str | None:
        stamps = [sheet.stamp() for sheet in self._sheets]
        # The step may have been found in another file.
        return None if None in stamps else repr((stamps, self._how.clock))

    def locate(self, row: int) -> str:
        with suppress(OSError, ValueError):
            for chunk in self.read(row, row + 1):
                if chunk.stop > row and chunk.locate:
                    return chunk.locate(row)
        return f"{self.name}, pair {row}"

    def cuts(self, start: int, stop: int | None) -> Iterator[Span]:
        """Yield the spans of these pairs. They depend on no row, and so may run past the last."""
        most = rows_in(SPAN_BYTES, self.dim)
        if self.first_only:  # Skimming is nearly all the work, so there is nothing to share.
            yield start, stop
            return
        while stop is None or start < stop:
            size = min(
                max((1 << start.bit_length()) // (2 * _SPANS_PER_DOUBLING), _LEAST_SPAN), most
            )
            end = start - start % size + size
            yield start, end if stop is None else min(end, stop)
            start = end

    def read(self, start: int, stop: int | None) -> Iterator[Chunk]:
        return self.read_spans([(start, stop)], start)

    def read_spans(
        self, spans: Iterable[Span], origin: int, *, marked: bool = False
    ) -> Generator[Chunk]:
        """Yield the pairs of rising spans in one pass. Visits count from the pair `origin`.

        If `marked`, the chunks carry bookmarks.
        """
        reading, spans, last = self._reading(origin), iter(spans), None
        chunker = Chunker(reading, self.dim, first_only=self.first_only)
        if (span := next(spans, None)) is None:
            return
        with closing(self._checked(reading)) as all_links:
            for last in all_links:
                while span[0] <= reading.pairs:
                    if chunk := chunker.chunk(last, span):
                        yield chunk
                    if span[1] is None or span[1] > reading.pairs:
                        break
                    if (span := next(spans, None)) is None:
                        return
                reading.wanted = span[1] if marked else None
        if last and (chunk := chunker.rest(last)):
            yield chunk

    def excerpts(self, spans: Iterable[Span], origin: int) -> Iterator[tuple[LogShard, list[Span]]]:
        """Skim the log, and yield its spans in batches, each with what reads only about those.

        The last batch reaches to the end of the log, unless the spans end first. It is empty if
        it stands for all spans that are left, since the last sheet can be read only from its start.
        """
        reading, spans = self._reading(origin), iter(spans)
        entry, batch, span = self._bookmark, list[Span](), next(spans, None)
        with closing(self._checked(reading)) as all_links:
            for _ in all_links if span else ():
                while span and span[0] <= reading.pairs:
                    if reading.near and batch:
                        yield self._between(entry, reading.place), batch
                    entry, batch = (
                        (reading.near, [span]) if reading.near else (entry, [*batch, span])
                    )
                    reading.near, span = None, next(spans, None)
                reading.wanted = span[0] if span else None
                if reading.place[0] + 1 == len(self._sheets) and (reading.unmarked or 0) > _TRIES:
                    yield self.starting_at(entry), []
                    return
                if not span and (stop := batch[-1][1]) is not None and stop <= reading.pairs:
                    break
        if batch := [*batch, span] if span else batch:
            yield self._between(entry, reading.place), batch

    def layout(self) -> str:
        """Return text that changes when a bookmark in the same rows would mean something else."""
        return repr((_core.__version__, self._how))

    def starting_at(self, bookmark: Bookmark | None) -> LogShard:
        """Return one that reads only the pairs after the `bookmark`."""
        other = copy.copy(self)
        other._bookmark = bookmark
        return other

    def _between(self, entry: Bookmark | None, end: tuple[int, int]) -> LogShard:
        """Return one that starts at `entry`, and holds no rows from the sheet and the row `end`."""
        other, start = self.starting_at(entry), (entry.sheet, entry.row) if entry else (0, 0)
        other._sheets = [
            sheet.excerpt(start[1] * (at == start[0]), end[1] if at == end[0] else None)
            if start[0] <= at <= end[0]
            else sheet.excerpt(0, 0)
            for at, sheet in enumerate(self._sheets)
        ]
        return other

    def _reading(self, origin: int) -> Reading:
        return Reading(self._sheets, replace(self._how, origin=origin), self._bookmark)

    def _checked(self, reading: Reading) -> Generator[Links]:
        with closing(reading.links()) as all_links:
            for links in all_links:
                if links.doubtful and self._how.clock:
                    refuse_uneven(self._how.clock, reading, links)
                yield links
