"""The shard of a file of arrays: .npy, .npz, HDF5, netCDF, Zarr or .mat."""

from __future__ import annotations

import math
import operator
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ...model.precision import Precision
from ..base import SPAN_BYTES, Bulk, Chunk, Span, make_chunk, rows_in
from .formats.packed import PackedArray
from .formats.stored import StoredArray, cuts, in_step
from .shard import FileShard, Interleaver
from .units import widened

# Bytes that were just read should still be in the core's own cache when they are evaluated.
_SLAB_BYTES = 2**20
# The kernel reads this much between looks at Ctrl-C, from tables no wider than this.
_BULK_BYTES = 2**25
_MOST_WIDTH = 2**14


@dataclass(frozen=True)
class Part:
    """Columns of x or of y: an array whose samples lie along `axis`, or some of it."""

    array: StoredArray
    axis: int
    field: str | None = None
    columns: tuple[int, ...] | None = None

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.array.dtype if self.field is None else self.array.dtype[self.field].base

    @property
    def width(self) -> int:
        if self.columns is not None:
            return len(self.columns)
        shape = self.array.shape[: self.axis] + self.array.shape[self.axis + 1 :]
        return math.prod(shape + (() if self.field is None else self.array.dtype[self.field].shape))

    def slabs(self, start: int, stop: int, length: int) -> Generator[NDArray[Any]]:
        """Yield the array's states, with the samples along the first axis."""
        with closing(self.array.slabs(self.axis, start, stop, length)) as slabs:
            decode = None if self.array.encoding.literal else self.array.encoding.decode
            for slab in slabs:
                slab = decode(slab) if decode else slab
                yield slab.T if self.axis else slab

    def on_disk(self) -> _core._Side | None:
        """Say where these are adjacent columns of a plain table of floats, if they are."""
        array, columns = self.array, _index(self.columns)
        if not (isinstance(array, PackedArray) and array.seekable and isinstance(columns, slice)):
            return None
        by_rows = self.axis == 0 and len(array.shape) == 2 and array.shape[1] <= _MOST_WIDTH
        if not by_rows or array.dtype not in (np.float32, np.float64) or not array.encoding.literal:
            return None
        return array.path, array.extent.offset + array.start, array.shape[1], columns.start or 0


class ArrayFileShard(FileShard):
    """Rows put together from parts of stored arrays, each of which is read once."""

    def __init__(
        self, x: Sequence[Part], y: Sequence[Part], dim: int, rows: int, digits: int | None
    ) -> None:
        parts = [*x, *y]
        linked = {file for part in parts for file in part.array.linked}
        super().__init__(list(dict.fromkeys(part.array.path for part in parts)), dim, rows, linked)
        self._rows = rows
        units = tuple((part.array.name, part.array.encoding.unit) for part in parts)
        self.units = widened(units, [part.width for part in parts])
        self._sources = list({id(part.array): part for part in parts}.values())
        source_of = {id(part.array): index for index, part in enumerate(self._sources)}
        self._sides = [
            [(source_of[id(part.array)], part.field, _index(part.columns)) for part in side]
            for side in (x, y)
        ]
        precisions = (part.array.encoding.precision(part.dtype) for part in parts)
        self._precision = Precision.covering(*precisions).with_digits(digits)
        places = [place for part in parts if (place := part.on_disk())]
        alike = len(parts) == len(places) == 2 and parts[0].dtype == parts[1].dtype
        self._on_disk = places if alike else []
        for source in self._sources:
            source.array.verify(source.axis)

    def spans(self) -> list[Span]:
        if not all(source.array.seekable for source in self._sources):
            return [(0, self._rows)] if self._rows else []
        grain = max(
            source.array.chunks[source.axis] if source.array.chunks else 1
            for source in self._sources
        )
        return list(cuts(0, self._rows, grain * max(1, rows_in(SPAN_BYTES, self.dim) // grain)))

    def _chunks(self, start: int, stop: int | None) -> Generator[Chunk]:
        interleavers = Interleaver(), Interleaver()
        # The slabs that the last chunk is a view of. Read into again, they need no new views.
        viewed: list[NDArray[Any]] = []
        stop, wanted = self._rows if stop is None else stop, rows_in(_SLAB_BYTES, self.dim)
        readers = [source.slabs(start, stop, wanted) for source in self._sources]
        with closing(in_step(readers, stop - start, 8 * wanted)) as all_slabs:
            for slabs in all_slabs:
                if not (viewed and all(map(operator.is_, slabs, viewed))):
                    x, y = (
                        interleave([_take(slabs[at], *what) for at, *what in side])
                        for side, interleave in zip(self._sides, interleavers, strict=True)
                    )
                    chunk = make_chunk(x, y, start, self._precision)
                    x, y = chunk.x, chunk.y
                    viewed = slabs if _is_view(x, slabs) and _is_view(y, slabs) else []
                yield Chunk(x, y, start, self._precision)
                start += len(x)

    def _bulks(self, start: int, stop: int | None) -> Generator[Chunk | Bulk]:
        if not self._on_disk:
            yield from self._chunks(start, stop)
            return
        # The work on a row grows like n², not like its bytes.
        step = rows_in(_BULK_BYTES // max(1, self.dim // 256), self._on_disk[0][2] // 2 + 1)
        for rows in cuts(start, self._rows if stop is None else stop, step):
            yield Bulk(*rows, self._precision, partial(self._feed, rows))

    def _feed(self, rows: tuple[int, int], kernel: _core.Reducer, errors: _core._Errors) -> None:
        try:
            kernel.add_tables(self._on_disk, self._sources[0].dtype == np.float32, rows, errors)
        except OSError as error:
            self._refuse_change(rows[0])
            raise OSError(f"{self.name}, at or after row {rows[0]}: {error}") from error


def _is_view(rows: NDArray[Any], slabs: list[NDArray[Any]]) -> bool:
    return any(np.may_share_memory(rows, slab) for slab in slabs)


def _index(columns: tuple[int, ...] | None) -> slice | list[int]:
    """Return an index of `columns`: a slice, which copies nothing, where one will do."""
    if columns is None:
        return slice(None)
    adjacent = columns == tuple(range(columns[0], columns[0] + len(columns)))
    return slice(columns[0], columns[-1] + 1) if adjacent else list(columns)


def _take(slab: NDArray[Any], field: Any, columns: Any) -> NDArray[Any]:
    values = slab if field is None else slab[field]
    taken: NDArray[Any] = (values[:, None] if values.ndim == 1 else values)[:, columns]
    return taken
