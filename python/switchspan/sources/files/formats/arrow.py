"""Parquet, Feather and Arrow IPC files, as batches of rows."""

from __future__ import annotations

import bisect
import itertools
import os
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from typing import Any

from ...base import SPAN_BYTES, Span, rows_in
from ...conventions import stated_unit
from ...errors import EmptyError, decoding, require

# Without a buffer, pyarrow reads a whole row group of each column at once. What a page has beyond
# the buffer is copied once less.
_BUFFER_BYTES = 2**14


class ArrowFile(ABC):
    """A file that pyarrow decodes. It holds no open handle."""

    _KIND: str
    #: None when only reading tells.
    rows: int | None = None

    def __init__(self, path: str) -> None:
        self.path = path
        if not os.path.getsize(path):
            raise EmptyError("it is empty: it has no bytes")
        with self._opened() as source:
            self.schema = self._describe(source)
            index = (self.schema.pandas_metadata or {}).get("index_columns", [])
            #: The columns that were the index of a pandas frame.
            self.index = [name for name in index if type(name) is str]
            self.schema = self.schema.remove_metadata()
            _ = self.schema.names  # Damaged names fail only when they are decoded.

    @property
    def units(self) -> list[str]:
        """What the metadata of each column gives as its unit."""
        return [stated_unit(field.metadata or {}) for field in self.schema]

    def spans(self, dim: int) -> list[Span]:
        """Return the ranges of rows that are cheap to read alone."""
        return [(0, None)]

    def batches(
        self, names: list[str], start: int, stop: int | None, length: int
    ) -> Generator[tuple[int, Any]]:
        """Yield the columns `names`, up to `length` rows at a time, each with its first row."""
        row = self._entry(start)
        with self._opened() as source:
            for batch in self._decode(source, names, (row, stop), length):
                end = row + len(batch) if stop is None else min(stop, row + len(batch))
                for low in range(max(start, row), end, length):
                    yield low, batch.slice(low - row, min(length, end - low))
                row = end
                if row == stop:
                    return

    def first_row(self, names: list[str]) -> Any:
        """Return a batch of one row, or None if the file has none."""
        with closing(self.batches(names, 0, 1, 1)) as batches:
            return next((batch for _, batch in batches), None)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        arrow = require("pyarrow", f"Reading {self.path}")
        with arrow.OSFile(self.path) as source, decoding(self._KIND):
            yield source

    def _entry(self, row: int) -> int:
        """Return the last row, up to `row`, from which decoding can start."""
        return 0

    @abstractmethod
    def _describe(self, source: Any) -> Any:
        """Return the schema."""

    @abstractmethod
    def _decode(self, source: Any, names: list[str], span: Span, length: int) -> Generator[Any]:
        """Yield the batches that cover `span`, of `length` rows where there is a choice."""


class ParquetFile(ArrowFile):
    """A Parquet file, which can be entered at each row group."""

    _KIND = "a Parquet file"

    def spans(self, dim: int) -> list[Span]:
        most = rows_in(SPAN_BYTES, dim)
        spans: list[Span] = []
        for start, stop in itertools.pairwise(self._edges):
            if spans and stop - spans[-1][0] <= most:
                spans[-1] = (spans[-1][0], stop)
            elif stop > start:
                spans.append((start, stop))
        return spans

    def _reader(self, source: Any) -> Any:
        return require("pyarrow.parquet", f"Reading {self.path}").ParquetFile(
            source, buffer_size=_BUFFER_BYTES, pre_buffer=False, page_checksum_verification=True
        )

    def _describe(self, source: Any) -> Any:
        reader = self._reader(source)
        metadata = reader.metadata
        sizes = [metadata.row_group(at).num_rows for at in range(metadata.num_row_groups)]
        if min(sizes, default=0) < 0 or sum(sizes) != metadata.num_rows:
            raise ValueError(f"its row groups do not hold {metadata.num_rows} rows")
        self.rows, self._edges = sum(sizes), [0, *itertools.accumulate(sizes)]
        return reader.schema_arrow

    def _entry(self, row: int) -> int:
        return self._edges[bisect.bisect_right(self._edges, row) - 1]

    def _groups(self, start: int, stop: int | None) -> tuple[int, int]:
        first, last = bisect.bisect_right(self._edges, start) - 1, len(self._edges) - 1
        return first, last if stop is None else bisect.bisect_left(self._edges, stop, hi=last)

    def _decode(self, source: Any, names: list[str], span: Span, length: int) -> Generator[Any]:
        if groups := list(range(*self._groups(*span))):
            length = length if span[1] is None else max(min(length, span[1] - span[0]), 1)
            yield from self._reader(source).iter_batches(length, groups, names, use_threads=False)


class IpcFile(ArrowFile):
    """Arrow's own file or stream, of which Feather is another name. It is read from the start."""

    _KIND = "an Arrow or Feather 2 file"

    def _reader(self, source: Any) -> Any:
        ipc = require("pyarrow.ipc", f"Reading {self.path}")
        opener = ipc.open_file if source.read_at(6, 0) == b"ARROW1" else ipc.open_stream
        source.seek(0)
        return opener(source, options=ipc.IpcReadOptions(use_threads=False))

    def _describe(self, source: Any) -> Any:
        return self._reader(source).schema

    def _decode(self, source: Any, names: list[str], span: Span, length: int) -> Generator[Any]:
        reader = self._reader(source)
        is_file = hasattr(reader, "get_batch")
        for batch in map(reader.get_batch, range(reader.num_record_batches)) if is_file else reader:
            chosen = batch.select(names)
            # The reader trusts the offsets in the file.
            chosen.validate(full=True)
            yield chosen
        if not is_file and source.tell() < source.size():
            raise ValueError("more follows the end of its stream, as if files had been joined")
