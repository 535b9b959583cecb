"""Stored arrays, read as the columns of one table: .npy, .npz, HDF5, netCDF, Zarr or .mat."""

from __future__ import annotations

import math
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ...model.precision import Precision
from ..base import SPAN_BYTES, Bulk, Span, rows_in
from .formats.packed import PackedArray
from .formats.stored import StoredArray, cuts, in_step
from .reader import Batch, Reader

# The kernel reads this much between looks at Ctrl-C, from tables no wider than this.
_BULK_BYTES = 2**25
_MOST_WIDTH = 2**14


@dataclass(frozen=True)
class Part:
    """An array whose rows lie along the stored `axis`, or one field or some columns of it."""

    array: StoredArray
    axis: int
    field: str | None = None
    columns: tuple[int, ...] | None = None
    #: Whether its owner's first axis counts runs, whose rows follow each other.
    by_runs: bool = False

    @property
    def name(self) -> str:
        array = self.array.name
        return array if self.field is None else f"{array}/{self.field}".lstrip("/")

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.array.dtype if self.field is None else self.array.dtype[self.field].base

    @property
    def slab_axis(self) -> int:
        """The stored axis along which it is read."""
        return self.array.other_axis(0) if self.by_runs else self.axis

    @property
    def width(self) -> int:
        if self.columns is not None:
            return len(self.columns)
        shape = [
            n for at, n in enumerate(self.array.shape) if at not in (self.axis, self.slab_axis)
        ]
        return math.prod(shape) * math.prod(
            self.array.dtype[self.field].shape if self.field else ()
        )

    def on_disk(self) -> _core._Side | None:
        """Say where these are adjacent columns of a plain table of floats, if they are."""
        array, columns = self.array, _index(self.columns)
        if not (isinstance(array, PackedArray) and array.seekable and isinstance(columns, slice)):
            return None
        by_rows = self.axis == 0 and len(array.shape) == 2 and array.shape[1] <= _MOST_WIDTH
        if not by_rows or array.dtype not in (np.float32, np.float64) or not array.encoding.literal:
            return None
        return array.path, array.extent.offset + array.start, array.shape[1], columns.start or 0


class ArrayReader(Reader):
    """A row for each of the `steps` of each of the `runs`. Each array is read once.

    `runs` is None if no array has an axis for them.
    """

    # Bytes that were just read should still be in the core's own cache when they are evaluated.
    batch_bytes = 2**20
    rows: int

    def __init__(
        self,
        groups: Sequence[Sequence[Part]],
        keys: Mapping[str, Part],
        steps: int,
        runs: int | None,
        digits: int | None,
    ) -> None:
        self._numbers = numbers = [part for group in groups for part in group]
        parts = [*numbers, *keys.values()]
        linked = {file for part in parts for file in part.array.linked}
        super().__init__(dict.fromkeys(part.array.path for part in parts), linked)
        self._steps, self._runs, self.rows = steps, runs, steps * (runs or 1)
        self.widths = [part.width for part in numbers]
        measured = [*numbers, keys["time"]] if "time" in keys else numbers
        self.units = tuple((part.name, part.array.encoding.unit) for part in measured)
        precisions = [part.array.encoding.precision(part.dtype) for part in numbers]
        self._precision = Precision.covering(*precisions or [Precision.of(float)]).with_digits(
            digits
        )
        #: The first part of each array.
        self._sources: list[Part] = []
        places: dict[int, int] = {}
        for part in parts:
            if id(part.array) not in places:
                places[id(part.array)] = len(self._sources)
                self._sources.append(part)
                part.array.verify(part.slab_axis)

        def selection(part: Part) -> tuple[int, str | None, slice | list[int]]:
            return places[id(part.array)], part.field, _index(part.columns)

        self._groups = [[*map(selection, group)] for group in groups]
        self._keys = {role: selection(part) for role, part in keys.items()}

    def locate(self, row: int) -> str:
        if not self._runs:
            return super().locate(row)
        return f"{self.name}, run {row // self._steps}, step {row % self._steps}"

    def spans(self, dim: int) -> list[Span]:
        if not all(source.array.seekable for source in self._sources):
            return [(0, self.rows)] if self.rows else []
        chunk = max(it.array.chunks[it.axis] if it.array.chunks else 1 for it in self._sources)
        return list(cuts(0, self.rows, chunk * max(1, rows_in(SPAN_BYTES, dim) // chunk)))

    def batches(self, start: int, stop: int | None, length: int) -> Generator[Batch]:
        stop = self.rows if stop is None else stop
        readers = [
            self._whole_runs(source, start, length)
            if self._runs
            else self._rows(source, start, stop, length)
            for source in self._sources
        ]
        with closing(in_step(readers, stop - start, length)) as all_slabs:
            for slabs in all_slabs:
                end = start + len(slabs[0])
                groups = [[_take(slabs, *part) for part in group] for group in self._groups]
                keys = {role: _take(slabs, *part)[:, 0] for role, part in self._keys.items()}
                if self._runs:
                    keys["run"] = np.arange(start, end) // self._steps
                yield Batch(start, end, groups, self._precision, keys)
                start = end

    def bulks(self, start: int, stop: int | None, dim: int) -> Generator[Bulk] | None:
        parts = self._numbers
        sides = [side for part in parts if (side := part.on_disk())]
        if not len(parts) == len(sides) == 2 or parts[0].dtype != parts[1].dtype:
            return None
        # The work on a row grows like n², not like its bytes.
        step = rows_in(_BULK_BYTES // max(1, dim // 256), sides[0][2] // 2 + 1)
        return (
            Bulk(*rows, self._precision, partial(self._feed, sides, rows))
            for rows in cuts(start, self.rows if stop is None else stop, step)
        )

    def _feed(
        self,
        sides: list[_core._Side],
        rows: tuple[int, int],
        kernel: _core.Reducer,
        errors: _core._Errors,
    ) -> None:
        try:
            kernel.add_tables(sides, self._numbers[0].dtype == np.float32, rows, errors)
        except OSError as error:
            self.refuse_change(self.locate(rows[0]))
            raise OSError(f"{self.name}, at or after row {rows[0]}: {error}") from error

    def _rows(self, part: Part, start: int, stop: int, length: int) -> Generator[NDArray[Any]]:
        """Yield some rows of one run, and then zeros if it lacks its last, as inputs may."""
        stored = min(stop, part.array.shape[part.axis])
        with closing(self._slabs(part, start, stored, length)) as slabs:
            for slab in slabs:
                yield slab
        yield np.zeros_like(slab[: stop - stored])

    def _whole_runs(self, part: Part, start: int, length: int) -> Generator[NDArray[Any]]:
        """Yield the rows from `start` of all runs, with zeros after each that lacks its last."""
        count, runs_at_once = part.array.shape[part.slab_axis], max(1, length // self._steps)
        run, passed = divmod(start, self._steps)
        if not part.by_runs:  # All runs share these times.
            times = np.concatenate([slab.copy() for slab in self._slabs(part, 0, count, length)])
            for first, last in cuts(run, self.rows // self._steps, runs_at_once):
                yield np.tile(times.reshape(-1, 1), (last - first, 1))[passed:]
                passed = 0
            return
        for slab in self._slabs(part, run, count, runs_at_once):
            slab = np.moveaxis(slab, part.array.other_axis(part.axis), 1)
            if slab.shape[1] < self._steps:
                slab = np.concatenate([slab, np.zeros_like(slab[:, :1])], axis=1)
            yield slab.reshape(len(slab) * self._steps, -1)[passed:]
            passed = 0

    def _slabs(self, part: Part, start: int, stop: int, length: int) -> Generator[NDArray[Any]]:
        """Yield decoded slices of the array, turned so that `part.slab_axis` comes first."""
        array, axis = part.array, part.slab_axis
        count, inner = array.shape[axis], array.shape[:axis]
        # Labels and times must not be rounded to floats because one of them is missing.
        exact = not (array.encoding.packing or any(it.array is array for it in self._numbers))
        if isinstance(array, PackedArray) and axis == 2:  # It reads only along its first two.
            array, axis = replace(array, shape=(math.prod(inner), count)), 1
        literal = array.encoding.literal
        with closing(array.slabs(axis, start, stop, length)) as slabs:
            for slab in slabs:
                cells = slab if literal else array.encoding.decode(slab)
                if exact and cells.dtype != slab.dtype:
                    cells = np.where(np.isnan(cells), np.nan, slab.astype(object))
                yield cells.reshape(*inner, -1).T if axis else cells


def _index(columns: tuple[int, ...] | None) -> slice | list[int]:
    """Return an index of `columns`: a slice, which copies nothing, where one will do."""
    if columns is None:
        return slice(None)
    adjacent = columns == tuple(range(columns[0], columns[0] + len(columns)))
    return slice(columns[0], columns[-1] + 1) if adjacent else list(columns)


def _take(slabs: list[NDArray[Any]], at: int, field: Any, columns: Any) -> NDArray[Any]:
    values = slabs[at] if field is None else slabs[at][field]
    taken: NDArray[Any] = values.reshape(len(values), -1)[:, columns]
    return taken
