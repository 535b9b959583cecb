"""Rows held as a pair of arrays, or of anything with a shape and row slicing."""

from __future__ import annotations

import mmap
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from ... import _core
from ...model.precision import Precision
from ...runtime.arguments import MAX_DIM, whole_number
from ..base import CHUNK_BYTES, Bulk, Chunk, Recorded, Rows, Shard, Span, make_chunk, rows_in
from ..errors import TRAJECTORY_ADVICE
from ..labels import refuse_reordered_rows
from .columns import Columns
from .sides import paired_sides

# Rows that need no copy go to the kernel in chunks that keep Ctrl-C prompt even from a slow disk.
_MEMORY_BYTES = 2**28
_MAPPED_BYTES = 2**25
# Each slice of an array of h5py, Zarr or Dask has a high fixed cost.
_LAZY_BYTES = 2**24


class ArrayShard(Shard):
    """Arrays x and y, taken to be the rows of a shard from `first_row` on."""

    def __init__(
        self, x: Any, y: Any, first_row: int = 0, precision: Precision | None = None
    ) -> None:
        self.name = "(x, y)"
        self._first_row = first_row
        self._x, self._y = paired_sides(x, y, first_row)
        shape, other = self._x.shape, self._y.shape
        if shape != other:
            raise ValueError(
                f"x has shape {shape}, but y has shape {other}; both must be (N, n), and each row "
                f"of y the successor of that row of x. {TRAJECTORY_ADVICE}"
            )
        if not 1 <= shape[1] <= MAX_DIM:
            raise ValueError(
                f"x and y have shape {shape}, but a state must have 1 to {MAX_DIM} entries; "
                "rows are samples, so try x.T and y.T"
            )
        self._length = whole_number(shape[0], "the number of rows of x")
        self.rows, self.dim = self._length, int(shape[1])
        self._y.follow(self._x.labels)
        refuse_reordered_rows(self._x.index, self._y.index)
        self.names = self._x.names
        self._stated = [precision] if precision else []
        self._in_place = self._needs_no_copy()
        # The netCDF library crashes if two threads enter it.
        netcdf = hasattr(self._x.data, "ncattrs") or hasattr(self._y.data, "ncattrs")
        self.parallel_reads = not (self._in_place or netcdf)

    def read(self, start: int, stop: int | None) -> Iterator[Chunk]:
        stop = self._length if stop is None else min(stop, self._length)
        step = self._chunk_rows()
        for first in range(start, stop, step):
            last = min(first + step, stop)
            (x, of_x), (y, of_y) = self._x.read(first, last), self._y.read(first, last)
            precision = Precision.covering(*self._stated, of_x, of_y)
            yield make_chunk(x, y, self._first_row + first, precision)

    def stream(self, start: int, stop: int | None) -> Iterator[Chunk | Bulk]:
        if self._columns is None:
            yield from self.read(start, stop)
            return
        stop = self._length if stop is None else min(stop, self._length)
        row = self._first_row + start
        for block in self._columns.blocks(start, stop, self._rows_in_place()):
            precision = Precision.covering(*self._stated, Precision.of(block[0].dtype))
            yield Bulk(row, row + len(block[0]), precision, partial(_feed, block, row))
            row += len(block[0])

    def spans(self) -> list[Span]:
        if not self._in_place:
            return super().spans()
        step = 4 * self._chunk_rows()
        return [(first, min(first + step, self._length)) for first in range(0, self._length, step)]

    def excerpt(self, start: int, stop: int | None) -> Shard:
        if hasattr(self._x.data, "dask"):
            return self  # A description already.
        return _Excerpt(self, start, self._length if stop is None else stop)

    @cached_property
    def _columns(self) -> Columns | None:
        return None if self._in_place else Columns.of(self._x, self._y)

    def _needs_no_copy(self) -> bool:
        x, y = self._x.data, self._y.data
        if not all(type(s) in (np.ndarray, np.memmap) and s.dtype.kind == "f" for s in (x, y)):
            return False
        chunk = make_chunk(x[:2], y[:2], 0)
        return bool(np.may_share_memory(chunk.x, x) and np.may_share_memory(chunk.y, y))

    def _chunk_rows(self) -> int:
        if self._in_place:
            return self._rows_in_place()
        return rows_in(
            CHUNK_BYTES if isinstance(self._x.data, np.ndarray) else _LAZY_BYTES, self.dim
        )

    def _rows_in_place(self) -> int:
        size = _MAPPED_BYTES if _is_mapped(self._x.data) else _MEMORY_BYTES
        # The work on a row grows like n², not like its bytes.
        return rows_in(size // max(1, self.dim // 32), self.dim)


class _Excerpt(Shard):
    """Some rows of arrays. Sent to another process, it carries those rows and no others."""

    def __init__(self, whole: ArrayShard, start: int, stop: int) -> None:
        self.name, self.dim, self.rows = whole.name, whole.dim, whole.rows
        self._whole, self._span = whole, (start, stop)
        self._chunks: list[Chunk] | None = None

    def read(self, start: int, stop: int | None) -> Iterator[Chunk]:
        if self._chunks is None:
            return self._whole.read(start, stop)
        # The journey may have left them unaligned.
        return (make_chunk(each.x, each.y, each.start, each.precision) for each in self._chunks)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_whole": None, "_chunks": list(self.read(*self._span))}


class Arrays(Recorded):
    """The source ``(x, y)``."""

    def __init__(self, x: Any, y: Any, precision: Precision | None = None) -> None:
        self._shard = ArrayShard(x, y, precision=precision)

    @property
    def dim(self) -> int:
        return self._shard.dim

    @property
    def names(self) -> tuple[str, ...] | None:
        return self._shard.names

    def shards(self) -> Iterator[Shard]:
        yield self._shard


def _feed(columns: list[Rows], start: int, kernel: _core.Reducer, errors: _core._Errors) -> None:
    kernel.add_columns(columns, start, errors)


def _is_mapped(array: Any) -> bool:
    while isinstance(array, np.ndarray):
        if isinstance(array, np.memmap) and isinstance(array.base, mmap.mmap):
            return True
        array = array.base
    return False
