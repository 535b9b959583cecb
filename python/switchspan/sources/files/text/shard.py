"""The shard of a CSV, TSV or other delimited text file."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import closing, suppress

from ....model.precision import Precision
from ...base import Chunk, make_chunk
from ..options import OpenOptions
from ..shard import FileShard
from ..units import units_of
from .digits import PrecisionTracker
from .rows import line_of, parsed_blocks
from .table import sniff_table


class TextShard(FileShard):
    """Rows of text. They are counted only by reading, so the file is one span."""

    def __init__(self, path: str, options: OpenOptions) -> None:
        self._table = table = sniff_table(path, options)
        if len(table.choice.x) != len(table.choice.y):
            raise ValueError(
                f"x has {len(table.choice.x)} columns, but y has {len(table.choice.y)}"
            )
        super().__init__([path], len(table.choice.x), None)
        self.labels, self.guessed = table.choice.labels, table.choice.guessed
        self.units = units_of(table.names, table.columns, table.units)
        self._encoding, self._digits = options.encoding, options.digits
        #: Runs of rows on consecutive lines that reading has seen: first row -> (its line, stop).
        self._runs: dict[int, tuple[int, int]] = {}

    def locate(self, row: int) -> str:
        for first, (line, stop) in self._runs.copy().items():
            if first <= row < stop:
                return f"{self.name}, line {line + row - first}"
        with suppress(OSError, ValueError):
            if found := line_of(self.paths[0], self._encoding, self._table, row):
                return f"{self.name}, line {found}"
        return super().locate(row)

    def _chunks(self, start: int, stop: int | None) -> Generator[Chunk]:
        tracker = PrecisionTracker()
        stated = Precision.of(float).with_digits(self._digits) if self._digits else None
        row, line = 0, self._table.skip + 1
        run = (row, line)
        with closing(parsed_blocks(self.paths[0], self._encoding, self._table)) as blocks:
            for rows, _, line_count, *_ in blocks:
                if len(rows) == line_count:
                    self._runs[run[0]] = (run[1], row + line_count)
                else:
                    run = (row + len(rows), line + line_count)
                line += line_count
                if not len(rows):
                    continue
                precision = stated or tracker.update(rows)
                wanted = rows[max(0, start - row) : None if stop is None else stop - row]
                if len(wanted):
                    x, y = wanted[:, : self.dim], wanted[:, self.dim :]
                    yield make_chunk(x, y, max(start, row), precision)
                row += len(rows)
                if stop is not None and row >= stop:
                    return
