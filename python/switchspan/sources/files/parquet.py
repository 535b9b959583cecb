"""Parquet files, with a column for each coordinate or a list in each cell."""

from __future__ import annotations

import bisect
import functools
import itertools
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base import SPAN_BYTES, Bulk, Chunk, Precision, Span, make_chunk, rows_in
from .columns import SAMPLE_ROWS, choose_columns, refuse_bookkeeping
from .faults import PlacedError, decoding, require
from .options import Options
from .shard import FileShard, Interleaver, bulk_of_columns, stated_precision

_KIND = "a Parquet file"
# Without a buffer, pyarrow reads a whole row group of each column at once.
_BUFFER_BYTES = 2**16
# Each column of a batch has a fixed cost, so a batch is larger than the cache.
_BATCH_BYTES = 2**23


class ParquetShard(FileShard):
    """The rows of a Parquet file. A null reads as NaN, which is what pandas stores that way."""

    def __init__(self, path: str, options: Options) -> None:
        with _opened(path) as file:
            with decoding(_KIND):
                schema, metadata = file.schema_arrow, file.metadata
                names = schema.names
                index = (schema.pandas_metadata or {}).get("index_columns", [])
                sizes = [metadata.row_group(at).num_rows for at in range(metadata.num_row_groups)]
            if min(sizes, default=0) < 0 or sum(sizes) != metadata.num_rows:
                raise ValueError(
                    f"it is corrupt: its row groups do not hold {metadata.num_rows} rows"
                )
            choice = choose_columns(names, options, [name for name in index if type(name) is str])
            self._sides = [[names[at] for at in side] for side in (choice.x, choice.y)]
            fields = [schema.field(at) for at in choice.x + choice.y]
            if len(set(names)) < len(names):
                _refuse_duplicates(names, fields)
            dtypes = [_number_type(field) for field in fields]
            #: The length of each list column's lists; None for a column of scalars.
            self._lengths = {field.name: _list_length(file, field, options) for field in fields}
        dim, y_dim = (sum(self._width(name) for name in side) for side in self._sides)
        if dim != y_dim:
            raise ValueError(f"x has dimension {dim}, but y has dimension {y_dim}")
        super().__init__([path], dim, sum(sizes))
        self._edges = [0, *itertools.accumulate(sizes)]
        self._precision = stated_precision(Precision.of(*dtypes), options.digits)
        self.guessed = choice.guessed
        if choice.labels is not None and len(choice.labels) == dim:
            self.labels = choice.labels
        if choice.guessed and sum(sizes) and dim == len(choice.x):
            with closing(self._chunks(0, min(SAMPLE_ROWS, sum(sizes)))) as chunks:
                for chunk in itertools.islice(chunks, 1):
                    refuse_bookkeeping(np.hstack([chunk.x, chunk.y]), choice.x + choice.y)

    def spans(self) -> list[Span]:
        most = rows_in(SPAN_BYTES, self.dim)
        spans: list[Span] = []
        for start, stop in itertools.pairwise(self._edges):
            if spans and stop - spans[-1][0] <= most:
                spans[-1] = (spans[-1][0], stop)
            elif stop > start:
                spans.append((start, stop))
        return spans

    def _width(self, name: str) -> int:
        length = self._lengths[name]
        return 1 if length is None else length

    def _chunks(self, start: int, stop: int | None) -> Generator[Chunk]:
        stop = self._edges[-1] if stop is None else stop
        interleavers = Interleaver(), Interleaver()
        with _opened(self.paths[0]) as file:
            for row, batch in self._batches(file, start, stop):
                x, y = (
                    interleave([self._view(batch, name, row) for name in names])
                    for names, interleave in zip(self._sides, interleavers, strict=True)
                )
                yield make_chunk(x, y, row, self._precision)

    def _bulks(self, start: int, stop: int | None) -> Generator[Chunk | Bulk]:
        if any(length is not None for length in self._lengths.values()):
            yield from self._chunks(start, stop)
            return
        with _opened(self.paths[0]) as file:
            for row, batch in self._batches(file, start, self._edges[-1] if stop is None else stop):
                columns = [self._view(batch, name, row) for side in self._sides for name in side]
                yield bulk_of_columns(columns, row, self._precision)

    def _batches(self, file: Any, start: int, stop: int) -> Iterator[tuple[int, Any]]:
        first = bisect.bisect_right(self._edges, start) - 1
        last = bisect.bisect_left(self._edges, stop)
        row = self._edges[first]
        length = rows_in(_BATCH_BYTES, self.dim)
        with decoding(_KIND):
            for batch in file.iter_batches(
                length, list(range(first, last)), list(self._lengths), use_threads=False
            ):
                low, high = max(start, row), min(stop, row + len(batch))
                if low < high:
                    yield low, batch.slice(low - row, high - low)
                row += len(batch)
                if row >= stop:
                    return

    def _view(self, batch: Any, name: str, row: int) -> NDArray[Any]:
        column, length = batch.column(name), self._lengths[name]
        return view_numbers(column) if length is None else _unnested(column, name, length, row)


@contextmanager
def _opened(path: str) -> Iterator[Any]:
    parquet = require("pyarrow.parquet", f"Reading {path}")
    with require("pyarrow", f"Reading {path}").OSFile(path) as source:
        with decoding(_KIND):
            file = parquet.ParquetFile(
                source, buffer_size=_BUFFER_BYTES, pre_buffer=False, page_checksum_verification=True
            )
        yield file


def _refuse_duplicates(names: list[str], fields: Sequence[Any]) -> None:
    for field in fields:
        if names.count(field.name) > 1:
            raise ValueError(f"it has duplicate columns named {field.name!r}")


def _is_list(kind: Any) -> bool:
    types = require("pyarrow.types", "Reading Parquet")
    return bool(types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind))


def _number_type(field: Any) -> str:
    types = require("pyarrow.types", "Reading Parquet")
    kind = field.type.value_type if _is_list(field.type) else field.type
    if not (types.is_floating(kind) or types.is_integer(kind)):
        raise ValueError(
            f"column {field.name!r} has type {field.type}, but it must hold floats or integers, "
            "or lists of them"
        )
    return f"{'f' if types.is_floating(kind) else 'i'}{kind.bit_width // 8}"


def _list_length(file: Any, field: Any, options: Options) -> int | None:
    if not _is_list(field.type):
        return None
    if hasattr(field.type, "list_size"):
        return int(field.type.list_size)
    if not file.metadata.num_rows and options.precedent:
        return options.precedent.dim
    with decoding(_KIND):
        batch = next(file.iter_batches(1, columns=[field.name], use_threads=False), None)
    if batch is None or not batch.column(field.name)[0].is_valid:
        raise PlacedError("row 0", f"column {field.name!r} has no list to give the dimension")
    return len(batch.column(field.name)[0])


@functools.cache
def _dtype_of(kind: Any) -> np.dtype[Any]:
    name = str(kind)
    return np.dtype({"halffloat": "f2", "float": "f4", "double": "f8"}.get(name, name))


def view_numbers(column: Any) -> NDArray[Any]:
    """View a column's numbers in place; pyarrow's own `to_numpy` would import pandas."""
    dtype = _dtype_of(column.type)
    validity, data = column.buffers()
    values = np.frombuffer(data, dtype, len(column), column.offset * dtype.itemsize)
    if not column.null_count:
        return values
    valid = np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")
    return np.where(valid[column.offset : column.offset + len(column)], values, np.nan)


def _unnested(column: Any, name: str, length: int, row: int) -> NDArray[Any]:
    if column.null_count:
        at = row + column.is_null().to_pylist().index(True)
        raise PlacedError(f"row {at}", f"column {name!r} is null, where a list should be")
    if hasattr(column.type, "list_size"):
        first = column.offset * length
    else:
        offsets = view_numbers(column.offsets)
        first, lengths = int(offsets[0]), np.diff(offsets)
        if (lengths != length).any():
            at = int((lengths != length).argmax())
            raise PlacedError(
                f"row {row + at}",
                f"column {name!r} has a list of {lengths[at]}, but the dimension is {length}",
            )
    values = view_numbers(column.values.slice(first, len(column) * length))
    return values.reshape(len(column), length)
