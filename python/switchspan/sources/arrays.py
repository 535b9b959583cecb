"""Rows held as a pair of arrays, or of anything with a shape and row slicing."""

from __future__ import annotations

import mmap
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from ..arguments import MAX_DIM, real_array, whole_number
from .base import CHUNK_BYTES, Chunk, Precision, Recorded, Shard, Span, make_chunk, rows_in

# Rows that need no copy go to the kernel in pieces that keep Ctrl-C prompt even from a slow disk.
_MEMORY_BYTES = 2**28
_MAPPED_BYTES = 2**25
_LAZY_BYTES = 2**24
_STAMP_PLACES = 32


class ArrayShard(Shard):
    """Arrays x and y, taken to be the rows of a shard from `first_row` on."""

    def __init__(
        self, x: Any, y: Any, first_row: int = 0, precision: Precision | None = None
    ) -> None:
        self.name = "(x, y)"
        self.names = _column_names(x)
        if self.names is not None and set(self.names) == set(_column_names(y) or ()):
            y = y[list(x.columns)]  # The same labels in another order are the same coordinates.
        self._first_row = first_row
        self._x, self._y = _sliceable(x, "x", first_row), _sliceable(y, "y", first_row)
        shape, other = tuple(self._x.shape), tuple(self._y.shape)
        if shape != other:
            raise ValueError(f"x has shape {shape}, but y has shape {other}; both must be (N, n)")
        if not 1 <= shape[1] <= MAX_DIM:
            raise ValueError(
                f"x and y have shape {shape}, but a state must have 1 to {MAX_DIM} entries; "
                "rows are samples, so try x.T and y.T"
            )
        self._length = whole_number(shape[0], "the number of rows of x")
        self.rows, self.dim = self._length, int(shape[1])
        self._precision = precision or Precision.of(*_dtypes(self._x), *_dtypes(self._y))
        self._in_place = self._needs_no_copy()
        self.parallel_reads = not self._in_place

    def read(self, start: int, stop: int | None) -> Iterator[Chunk]:
        stop = self._length if stop is None else min(stop, self._length)
        step = self._chunk_rows()
        for first in range(start, stop, step):
            yield self._chunk(first, min(first + step, stop))

    def spans(self) -> list[Span]:
        if not self._in_place:
            return super().spans()
        step = 4 * self._chunk_rows()
        return [(first, min(first + step, self._length)) for first in range(0, self._length, step)]

    def excerpt(self, start: int, stop: int | None) -> Shard:
        if not isinstance(self._x, np.ndarray) and hasattr(self._x, "dask"):
            return self  # A description already.
        return _Excerpt(self, start, self._length if stop is None else stop)

    def stamp(self) -> str | None:
        """Sample an array that lives on disk; one in memory is cheap to verify in full."""
        files = [_mapped_file(side) for side in (self._x, self._y)]
        if isinstance(self._x, np.ndarray) and not all(files):
            return None
        places = np.linspace(0, max(self._length - 64, 0), _STAMP_PLACES).astype(int).tolist()
        chunks = (self._chunk(first, min(first + 64, self._length)) for first in places)
        sampled = sum(_core.digest(chunk.x, chunk.y, chunk.start) for chunk in chunks)
        files = [
            file or _backing_file(side)
            for file, side in zip(files, (self._x, self._y), strict=True)
        ]
        times = [os.stat(file).st_mtime_ns for file in files if file and os.path.exists(file)]
        return f"{self._length} rows, sample {sampled:x}, modified {times}"

    def _chunk(self, start: int, stop: int) -> Chunk:
        first = self._first_row + start
        sides = []
        for name, side in (("x", self._x), ("y", self._y)):
            rows = real_array(getattr(side, "iloc", side)[start:stop], name, first)
            if rows.shape != (stop - start, self.dim):
                raise ValueError(
                    f"{name}[{start}:{stop}] has shape {rows.shape}, not {(stop - start, self.dim)}"
                )
            sides.append(rows)
        x, y = sides
        precision = max(self._precision, Precision.of(x.dtype, y.dtype), key=lambda p: p.relative)
        return make_chunk(x, y, first, precision)

    def _needs_no_copy(self) -> bool:
        x, y = self._x, self._y
        if not all(type(s) in (np.ndarray, np.memmap) and s.dtype.kind == "f" for s in (x, y)):
            return False
        chunk = self._chunk(0, min(2, self._length))
        return bool(np.may_share_memory(chunk.x, x) and np.may_share_memory(chunk.y, y))

    def _chunk_rows(self) -> int:
        if not self._in_place:
            return rows_in(
                CHUNK_BYTES if isinstance(self._x, np.ndarray) else _LAZY_BYTES, self.dim
            )
        size = _MAPPED_BYTES if _mapped_file(self._x) else _MEMORY_BYTES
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


def _sliceable(side: Any, name: str, first_row: int) -> Any:
    if not hasattr(side, "shape"):
        side = real_array(side, name, first_row)
    elif hasattr(side, "tocsr"):
        side = side.tocsr()
    if tuple(side.shape) == (0,):
        raise ValueError(f"{name} has no rows")
    if len(side.shape) != 2:
        raise ValueError(
            f"{name} must have shape (N, n), one sample in each row, got {tuple(side.shape)}"
        )
    return side


def _column_names(table: Any) -> tuple[str, ...] | None:
    labels = list(getattr(table, "columns", ()))
    named = labels and all(isinstance(label, str) for label in labels)
    return tuple(labels) if named and len(set(labels)) == len(labels) else None


def _dtypes(side: Any) -> list[np.dtype[Any]]:
    """Return the NumPy types in `side`; a table's columns may differ, and be widened on reading."""
    declared = getattr(side, "dtypes", [getattr(side, "dtype", None)])
    unwrapped = (getattr(each, "numpy_dtype", each) for each in declared)
    return [each for each in unwrapped if isinstance(each, np.dtype)]


def _mapped_file(side: NDArray[Any] | Any) -> str | None:
    while isinstance(side, np.ndarray):
        if isinstance(side, np.memmap) and isinstance(side.base, mmap.mmap) and side.filename:
            return os.fspath(side.filename)
        side = side.base
    return None


def _backing_file(side: Any) -> str | None:
    name = getattr(getattr(side, "file", None), "filename", None)
    return name if isinstance(name, str) else None
