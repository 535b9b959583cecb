"""Independent rows with inputs, recorded modes or an offset."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from ..model.precision import Precision
from .base import Chunk, Shard, Span
from .cells import MISSING, labels_of, used_labels
from .context import Context
from .sheet import Sheet


def offset_from(offset: object) -> bool:
    """Check the user's `offset=`, which may be mistaken for the offset itself."""
    if not isinstance(offset, bool | np.bool_):
        raise TypeError(f"offset must be True or False, since b is fitted; got {offset!r}")
    return bool(offset)


class DrivenShard(Shard):
    """The rows of a shard, each with the inputs and the mode in the same row of a sheet.

    It yields only chunks, since a kernel that fetched rows itself would miss the rest.
    """

    def __init__(self, plain: Shard, sheet: Sheet | None) -> None:
        self._plain, self._sheet = plain, sheet
        self.name, self.dim, self.rows = plain.name, plain.dim, plain.rows
        self.parallel_reads = plain.parallel_reads

    def spans(self) -> list[Span]:
        # A sheet is read from its start.
        spans = self._plain.spans()
        return spans if self._sheet is None or not spans else [(0, self.rows)]

    def excerpt(self, start: int, stop: int | None) -> Shard:
        first = start if self._sheet is None else 0
        return DrivenShard(self._plain.excerpt(first, stop), self._sheet)

    def locate(self, row: int) -> str:
        return self._plain.locate(row)

    def stamp(self) -> str | None:
        stamps = [each.stamp() for each in (self._plain, self._sheet) if each is not None]
        return None if None in stamps else " ".join(map(str, stamps))

    def read(self, start: int, stop: int | None) -> Iterator[Chunk]:
        if self._sheet is None:
            yield from self._plain.read(start, stop)
            return
        judge = self._sheet.judge() if self._sheet.inputs else None
        with closing(self._joined(self._sheet, stop)) as chunks:
            for chunk in chunks:
                inputs, modes = chunk.context.inputs, chunk.context.modes
                if judge and inputs is not None:
                    # Beside the states, inputs such as 0 and 1 are not taken for rounded ones.
                    judged = judge.update(np.hstack([chunk.x, inputs]))
                    chunk = replace(chunk, precision=Precision.covering(chunk.precision, judged))
                if inputs is not None:
                    self._refuse(
                        chunk, ~np.isfinite(inputs).all(axis=1), "an input is missing or infinite"
                    )
                if modes is not None:
                    self._refuse(chunk, modes.codes == MISSING, "the mode is missing")
                if chunk.stop > start:
                    rows = slice(max(start - chunk.start, 0), None)
                    context = chunk.context.take(rows)
                    context = replace(context, modes=context.modes and used_labels(context.modes))
                    first = chunk.start + rows.start
                    yield Chunk(chunk.x[rows], chunk.y[rows], first, chunk.precision, context)

    def _joined(self, sheet: Sheet, stop: int | None) -> Generator[Chunk]:
        """Yield the rows from the first, cut wherever a chunk or a block ends."""
        row = used = size = 0
        with closing(sheet.blocks()) as blocks:
            for chunk in self._plain.read(0, stop):
                while row < chunk.stop:
                    if used == size:
                        if (block := next(blocks, None)) is None:
                            raise ValueError(f"{self.locate(row)}: the inputs or modes end early")
                        with sheet.placing(row):
                            modes = None if block.mode is None else labels_of(block.mode)
                        inputs = block.values.astype(np.float64) if sheet.inputs else None
                        context = Context(inputs, modes)
                        used, size = 0, block.rows
                        precision = block.precision
                    count = min(size - used, chunk.stop - row)
                    rows = slice(row - chunk.start, row - chunk.start + count)
                    both = Precision.covering(chunk.precision, precision)
                    taken = context.take(slice(used, used + count))
                    yield Chunk(chunk.x[rows], chunk.y[rows], row, both, taken)
                    row, used = row + count, used + count
            if (row != stop or row == self.rows) and (used < size or next(blocks, None)):
                raise ValueError(f"{self.name}: it has {row} rows, but more inputs or modes")

    def _refuse(self, chunk: Chunk, bad: Any, problem: str) -> None:
        if bad.any():
            place = self.locate(chunk.start + int(bad.argmax()))
            raise ValueError(f"{place}: {problem}; fill it in, or remove the row")
