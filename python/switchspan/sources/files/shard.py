"""The pairs (x, y) in a file of any format."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from contextlib import closing
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...runtime.arguments import MAX_DIM
from ..base import Bulk, Chunk, Shard, Span, make_chunk, rows_in
from ..errors import located
from ..layout import Layout
from .reader import Interleaver, Reader
from .units import widened

_Rows = TypeVar("_Rows", Chunk, Bulk)


class FileShard(Shard):
    """The rows of a reader whose two groups of columns are x and y."""

    labels: tuple[str, ...] | None = None
    layout: Layout = "rows"
    #: Whether x and y were taken to be the halves of a table, for want of names.
    guessed = False

    def __init__(self, reader: Reader, dim: int) -> None:
        if not 1 <= dim <= MAX_DIM:
            raise ValueError(f"its states have dimension {dim:,}; it must be from 1 to {MAX_DIM}")
        self.reader, self.name, self.dim, self.rows = reader, reader.name, dim, reader.rows
        self.units = widened(reader.units, reader.widths)

    def __repr__(self) -> str:
        return f"<shard {self.name}>"

    def read(self, start: int, stop: int | None) -> Iterator[Chunk]:
        stop = self._within_file(stop)
        return self._checked(self._chunks(start, stop), start, stop)

    def stream(self, start: int, stop: int | None) -> Iterator[Chunk | Bulk]:
        stop = self._within_file(stop)
        bulks = self.reader.bulks(start, stop, self.dim)
        return self.read(start, stop) if bulks is None else self._checked(bulks, start, stop)

    def head(self, rows: int) -> NDArray[Any]:
        """Return the first rows, with x and y side by side."""
        chunks = self._chunks(0, self._within_file(rows))
        return np.vstack([np.empty((0, 2 * self.dim)), *(np.hstack([c.x, c.y]) for c in chunks)])

    def spans(self) -> list[Span]:
        return self.reader.spans(self.dim)

    def locate(self, row: int) -> str:
        return self.reader.locate(row)

    def stamp(self) -> str | None:
        return self.reader.stamp()

    def _within_file(self, stop: int | None) -> int | None:
        return min((end for end in (stop, self.rows) if end is not None), default=None)

    def _chunks(self, start: int, stop: int | None) -> Generator[Chunk]:
        join_x, join_y = Interleaver(), Interleaver()
        length = rows_in(self.reader.batch_bytes, self.dim)
        with closing(self.reader.batches(start, stop, length)) as batches:
            for batch in batches:
                x, y = batch.groups
                yield make_chunk(join_x(x), join_y(y), batch.start, batch.precision)

    def _checked(self, chunks: Generator[_Rows], row: int, stop: int | None) -> Iterator[_Rows]:
        """Pass on the chunks from `row` to `stop`, and give any fault its file and place."""
        if stop is not None and row >= stop:
            return
        self.reader.refuse_change(f"{self.name}, row {row}")
        with closing(chunks):
            try:
                for chunk in chunks:
                    row += chunk.stop - chunk.start
                    yield chunk
            except ValueError:
                with located(self.name, f"at or after row {row}"):
                    raise
        self.reader.refuse_change(f"{self.name}, row {row}")
        if self.rows is not None and row != stop:
            raise ValueError(f"{self.name}, row {row}: it is truncated, from {self.rows} rows")
