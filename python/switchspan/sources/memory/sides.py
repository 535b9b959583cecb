"""One side, x or y, of rows in memory: an array or a table, with its labels and its precision."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...model.precision import Precision
from ...runtime.arguments import MAX_DIM, real_array
from ..cells import plain_column
from ..conventions import Encoding, encoding_in_memory
from ..errors import TRAJECTORY_ADVICE
from ..labels import column_order
from ..layout import LOPSIDED, plain_layout
from .lazy import refuse_unordered

# What polars, Arrow and NumPy call columns that have no names.
_MADE_UP = re.compile(r"(column_|f)?\d+")


class Side:
    """Anything with a shape and slicing, seen as N rows of n numbers."""

    def __init__(self, data: Any, name: str, first_row: int = 0) -> None:
        if not hasattr(data, "shape"):
            data = real_array(data, name, first_row)
        elif hasattr(data, "tocsr"):
            data = data.tocsr()
        self.data, self.name, self._first_row = data, name, first_row
        self._fields = _fields(data)
        shape = tuple(data.shape)
        if shape == (0,) and not self._fields:
            raise ValueError(f"{name} has no rows")
        if self._fields and len(shape) == 1:
            shape += (len(self._fields),)
        if len(shape) != 2:
            runs = f"; for batches of independent rows, pass {name}.reshape(-1, n)"
            runs = f"{runs}. {TRAJECTORY_ADVICE}" if len(shape) == 3 else ""
            raise ValueError(
                f"{name} must have shape (N, n), one sample in each row, got {shape}{runs}"
            )
        self.shape: tuple[int, ...] = shape
        #: The names of the two axes, in xarray and netCDF.
        self.axes: tuple[Hashable, ...] = ()
        #: A pandas index of the rows, and the labels of the columns.
        self.index: Any = None
        self.labels: tuple[Hashable, ...] | None = self._fields
        self._columns: Any = None
        self._encoding: Encoding | None = None
        #: The columns to take, if they are not in order.
        self.order: list[int] | None = None
        self._transposed = False
        if not isinstance(data, np.ndarray):
            self._read_metadata()

    def _read_metadata(self) -> None:
        data = self.data
        if hasattr(data, "iloc"):
            self.index, self.labels = data.index, tuple(data.columns)
        elif not self._fields:
            self._encoding = encoding_in_memory(data, self.name)
            axes = getattr(data, "dimensions", None) or getattr(data, "dims", None)
            self.axes = axes if isinstance(axes, tuple) else ()
            if hasattr(data, "coords"):
                self.index, self._columns = (_coordinate(data, axis) for axis in self.axes)
                # Labels for a long axis of samples would fill the memory.
                short = self._columns is not None and self.shape[1] <= MAX_DIM
                self.labels = tuple(self._columns) if short else None

    @property
    def names(self) -> tuple[str, ...] | None:
        """The labels of the columns, if they are distinct words."""
        words = [label for label in self.labels or () if isinstance(label, str)]
        return tuple(words) if words and len(set(words)) == self.shape[1] else None

    @property
    def is_table(self) -> bool:
        """Whether each column has a type of its own."""
        return bool(self._fields) or hasattr(self.data, "iloc")

    def transpose(self) -> None:
        """Take the columns of an array for its rows."""
        self.shape, self.axes = self.shape[::-1], self.axes[::-1]
        self.index, self._columns = self._columns, self.index
        self.labels = None if self._columns is None else tuple(self._columns[: MAX_DIM + 1])
        if isinstance(self.data, np.ndarray):
            self.data = self.data.T
        else:
            self._transposed = not self._transposed

    def follow(self, labels: tuple[Hashable, ...] | None) -> None:
        """Put the columns in the order of another table's `labels`."""
        if labels and self.labels and (order := column_order(labels, self.labels)):
            self.labels = tuple(self.labels[at] for at in order)
            self.order = [self.order[at] for at in order] if self.order else order

    def read(self, start: int, stop: int) -> tuple[NDArray[Any], Precision]:
        """Return some rows, with NaN where a number is missing, and their precision."""
        first = self._first_row + start
        if self.is_table:
            rows, types = self._table_rows(start, stop)
        else:
            part = self.data[:, start:stop].T if self._transposed else self.data[start:stop]
            rows = real_array(part, self.name, first)
            types = {rows.dtype}
        if rows.shape != (wanted := (stop - start, self.shape[1])):
            raise ValueError(f"{self.name}[{start}:{stop}] has shape {rows.shape}, not {wanted}")
        rows = rows if self.order is None else rows.take(self.order, axis=1)
        if self._encoding is None:
            return rows, Precision.of(*types)
        return self._encoding.decode(rows), self._encoding.precision(*types)

    def _table_rows(self, start: int, stop: int) -> tuple[NDArray[Any], set[np.dtype[Any]]]:
        """Convert column by column, since a whole table would hide its narrowest type."""
        part = getattr(self.data, "iloc", self.data)[start:stop]
        if self._fields:
            # Arrow's names may repeat.
            arrow = hasattr(part, "itercolumns")
            values = part.itercolumns() if arrow else (part[field] for field in self._fields)
            columns = zip(self._fields, values, strict=True)
        else:
            types = set(part.dtypes)
            if all(isinstance(each, np.dtype) and each.kind in "fiu" for each in types):
                return np.asarray(part), types
            columns = part.items()
        first = self._first_row + start
        arrays = [
            real_array(plain_column(each), f"column {key!r} of {self.name}", first)
            for key, each in columns
        ]
        if any(array.ndim != 1 for array in arrays):
            raise ValueError(f"{self.name} has a column of arrays; each must hold one coordinate")
        return np.array(arrays).T, {array.dtype for array in arrays}


def paired_sides(x: Any, y: Any, first_row: int = 0) -> tuple[Side, Side]:
    """Return x and y as sides, with the axes of y, if they have names, turned like those of x."""
    refuse_unordered(x, y)
    x = x if isinstance(x, Side) else Side(x, "x", first_row)
    y = y if isinstance(y, Side) else Side(y, "y", first_row)
    if x.axes and y.axes and x.axes != y.axes:
        named = not any(re.fullmatch(r"(phony_)?dim_\d+", str(axis)) for axis in x.axes)
        if named and (x.axes[0] == y.axes[1] or x.axes[1] == y.axes[0]):
            y.transpose()
    return x, y


def holds_columns(x: Side, dim: int | None) -> bool | None:
    """Whether x has a sample in each column, or None if that is in doubt.

    `dim` is the dimension of a state, where something else tells it.
    """
    height, width = x.shape
    if width == dim or plain_layout(x.shape, favours_columns=True) != "columns":
        return False
    if x.names and not all(map(_MADE_UP.fullmatch, x.names)):
        return False
    certain = height == dim or (width > MAX_DIM and height <= MAX_DIM)
    return True if certain and not x.is_table else None


def doubtful_layout_error(shape: tuple[int, ...]) -> ValueError:
    """Describe arrays that may be either way round."""
    height, width = shape
    return ValueError(
        f"x and y have shape {shape}, which looks transposed: rows are samples, so for {width} "
        f"samples of dimension {height} pass x.T and y.T. If the dimension is {width}, pass more "
        f"than {width // LOPSIDED} rows at once, or data frames with named columns"
    )


def _fields(data: Any) -> tuple[str, ...] | None:
    """Return the column names of a record array, an Arrow table or a polars frame."""
    if hasattr(data, "iloc"):
        return None
    if hasattr(data, "dtype"):
        return getattr(data.dtype, "names", None)
    return tuple(getattr(data, "column_names", None) or getattr(data, "columns", ())) or None


def _coordinate(array: Any, axis: Hashable) -> Any:
    """Return xarray's labels along an axis: its index, or else its only coordinate."""
    if axis in array.indexes:
        return array.indexes[axis]
    along = [each for each in array.coords.values() if each.dims == (axis,)]
    return along[0].to_index() if len(along) == 1 else None
