"""The sheet of a file of arrays: one matrix with a column for each role, or a variable for each."""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....model.precision import Precision
from ....runtime.arguments import MAX_COLUMNS, MAX_DIM
from ...errors import EmptyError, listed
from ...layout import steps_axis
from ...sheet import Block
from ..formats.packed import PackedArray
from ..formats.stored import StoredArray, Unreadable, cuts, in_step
from ..options import OpenOptions
from ..schema.dimensions import labels_along
from ..schema.roles import Picked, Roles, suggests
from ..schema.variables import Variable, refuse_unreadable, variables_of
from ..units import widened
from .file import FileSheet

# Each run of a (runs, T, n) array is read whole.
_MAX_RUN_BYTES = 2**26


@dataclass(frozen=True)
class _Series:
    """An array, read as one row for each of the `steps` of each of its `runs`."""

    array: StoredArray
    #: Its owner's axis for the steps.
    axis: int
    steps: int
    #: None if it has no axis for them, and so is one run, or the same for all.
    runs: int | None
    #: Whether it holds only labels or times, which must not be rounded beside a missing one.
    is_key: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.owner_shape

    @property
    def stored_axis(self) -> int:
        """The stored axis along which it is read."""
        axis = 0 if self.runs else self.axis
        return len(self.shape) - 1 - axis if self.array.flipped else axis

    def rows(self, runs: int, length: int) -> Generator[NDArray[Any]]:
        """Yield its rows, with a row of zeros after a run that lacks its last."""
        lacking = self.steps - self.shape[self.axis]
        if self.runs:
            for slab in self._slabs(max(1, length // self.steps)):
                slab = np.moveaxis(slab, self.axis, 1)
                if lacking:
                    slab = np.concatenate([slab, np.zeros_like(slab[:, :1])], axis=1)
                yield slab.reshape(len(slab) * self.steps, -1)
        elif runs > 1:
            whole = np.concatenate([slab.copy() for slab in self._slabs(length)]).reshape(-1, 1)
            for first, last in cuts(0, runs, max(1, length // self.steps)):
                yield np.tile(whole, (last - first, 1))
        else:
            for slab in self._slabs(length):
                yield slab.reshape(len(slab), -1)
            yield np.zeros((lacking, math.prod(slab.shape[1:])), slab.dtype)

    def _slabs(self, length: int) -> Generator[NDArray[Any]]:
        array, axis = self.array, self.stored_axis
        count, inner = array.shape[axis], array.shape[:axis]
        if isinstance(array, PackedArray) and axis == 2:  # It reads only along its first two.
            array, axis = replace(array, shape=(math.prod(inner), count)), 1
        with closing(array.slabs(axis, 0, count, length)) as slabs:
            for slab in slabs:
                cells = slab if array.encoding.literal else array.encoding.decode(slab)
                if self.is_key and cells.dtype != slab.dtype and not array.encoding.packing:
                    cells = np.where(np.isnan(cells), np.nan, slab.astype(object))
                yield cells.reshape(*inner, -1).T if axis else cells


@dataclass(frozen=True)
class _Column:
    """A variable, or one column of it."""

    variable: Variable
    position: int | None = None

    def of(self, slab: NDArray[Any]) -> NDArray[Any]:
        if self.variable.field is not None:
            slab = slab[self.variable.field].reshape(len(slab), -1)
        return slab if self.position is None else slab[:, self.position : self.position + 1]


class ArraySheet(FileSheet):
    """Rows put together from stored arrays, each of which is read once."""

    def __init__(
        self,
        path: str,
        arrays: Sequence[StoredArray],
        roles: Roles,
        options: OpenOptions,
        rows: int | None,
    ) -> None:
        variables = _candidates(arrays, roles)
        first = variables[0]
        labelled = any(dimension.labels for dimension in first.array.dimensions)
        alone = len(variables) == 1 and first.field is None
        if alone and len(first.shape) > 1 and (labelled or not (first.name and roles.by_name)):
            self._measure(first, options, rows)
            picked, columns = self._pick_columns(first, roles)
        else:
            picked, columns = _pick_variables(variables, roles)
            chosen = picked.states + picked.inputs + tuple(picked.keys.values())
            self._measure(columns[chosen[0]].variable, options, rows)
        if self._runs and "run" in picked.keys:
            raise ValueError("the first axis of its states counts the runs, so leave run= out")
        self._series: list[_Series] = []
        self._values = [columns[at] for at in picked.states + picked.inputs]
        self._keys = {role: columns[at] for role, at in picked.keys.items()}
        # With a column of runs, nothing says which of them lacks a row.
        may_lack = rows is None and "run" not in picked.keys
        widths = []
        for place, column in enumerate(self._values):
            refuse_unreadable(replace(column.variable, shape=column.variable.shape[:2]), options)
            widths.append(self._add(column, may_lack=may_lack and place >= len(picked.states)))
        for role, column in self._keys.items():
            _refuse_as_key(column.variable, role)
            if self._add(column, may_lack=may_lack and role == "mode", shared=role == "time") > 1:
                raise ValueError(f"{column.variable} must have one {role} for each step")
        dim = sum(widths[: len(picked.states)])
        linked = {file for series in self._series for file in series.array.linked}
        super().__init__(path, picked, dim, sum(widths) - dim, linked)
        measured = (columns[at].variable for at in picked.measured)
        self.units = widened(tuple((it.name, it.array.encoding.unit) for it in measured), widths)
        numbers = [column.variable for column in self._values]
        precisions = [each.array.encoding.precision(each.dtype) for each in numbers]
        precision = Precision.covering(Precision.of(float), *precisions)
        self._precision = precision.with_digits(options.digits)

    def locate(self, row: int) -> str:
        if not self._runs:
            return super().locate(row)
        return f"{self.name}, run {row // self._steps}, step {row % self._steps}"

    def _measure(self, lead: Variable, options: OpenOptions, rows: int | None) -> None:
        """Find the runs, the steps and their axis, from the variable that holds the first state."""
        if isinstance(lead.array, Unreadable):
            raise lead.array.error
        shape = lead.shape
        if not 1 <= len(shape) <= (3 if rows is None else 2):
            raise ValueError(f"{lead} has shape {shape}, but states are (T, n) or (runs, T, n)")
        if 0 in shape:
            raise EmptyError("it has no rows")
        dimensions = lead.array.dimensions[:: -1 if lead.array.flipped else 1]
        timed = [at for at, each in enumerate(dimensions) if suggests(each.name, "time")]
        self._runs = shape[0] if len(shape) == 3 else None
        if len(lead.array.shape) == 1:
            self._axis = 0
        elif rows is not None:
            self._axis = int(shape[0] != rows or (options.layout == "columns" and shape[1] == rows))
        elif len(timed) == 1 and options.layout is None:
            self._axis = timed[0]
        elif len(shape) == 2 and 1 in shape and options.layout is None:
            self._axis = int(shape[0] == 1)
        else:
            self._axis = steps_axis(shape, options.layout, str(lead))
        if self._runs and not self._axis:
            raise ValueError(f"{lead} has its steps along its first axis; save it as (runs, T, n)")
        self._steps = shape[self._axis] if rows is None else rows

    def _pick_columns(self, matrix: Variable, roles: Roles) -> tuple[Picked, list[_Column]]:
        across = 3 - self._axis if self._runs else 1 - self._axis
        width = matrix.shape[across]
        if width > MAX_COLUMNS:
            raise ValueError(f"{matrix} has {width:,} columns; the limit is {MAX_DIM} states")
        stored = len(matrix.shape) - 1 - across if matrix.array.flipped else across
        picked = roles.pick(labels_along(matrix.array, stored) or width)
        return picked, [_Column(matrix, at) for at in range(width)]

    def _add(self, column: _Column, *, may_lack: bool, shared: bool = False) -> int:
        """Line a column's array up with the states, and return the column's width."""
        variable, array = column.variable, column.variable.array
        shape = array.owner_shape
        runs = None if shared and math.prod(shape) == self._steps else self._runs
        axes = [at for at in (self._axis, 0, 1, 2) if bool(runs) <= at < len(shape)]
        lengths = range(self._steps, self._steps - 1 - may_lack, -1)
        axes = [at for at in axes if shape[at] in lengths and shape[at]]
        if not axes or len(shape) > 2 + bool(runs) or (runs and shape[0] != runs):
            each = f" in each of {runs} runs" if runs else ""
            raise ValueError(
                f"{variable} has shape {variable.shape}, but it needs "
                f"{' or '.join(map(str, lengths))} rows{each}"
            )
        if runs and math.prod(shape[1:]) * array.dtype.itemsize > _MAX_RUN_BYTES:
            raise ValueError(
                f"each run of {variable} takes more than the limit of 64 MiB; save each as a "
                "(T, n) array in a file of its own"
            )
        if not any(series.array is array for series in self._series):
            is_key = not any(each.variable.array is array for each in self._values)
            self._series.append(_Series(array, axes[0], self._steps, runs, is_key))
            array.verify(self._series[-1].stored_axis)
        width = math.prod(variable.shape) // (shape[axes[0]] * (runs or 1))
        return width if column.position is None else 1

    def _blocks(self) -> Generator[Block]:
        runs, row = self._runs or 1, 0
        length = self.block_rows
        readers = [series.rows(runs, length) for series in self._series]
        arrays = [id(series.array) for series in self._series]
        with closing(in_step(readers, runs * self._steps, length)) as steps:
            for each in steps:
                slabs, count = dict(zip(arrays, each, strict=True)), len(each[0])
                parts = [it.of(slabs[id(it.variable.array)]) for it in self._values]
                keys: dict[str, Any] = {
                    role: it.of(slabs[id(it.variable.array)])[:, 0]
                    for role, it in self._keys.items()
                }
                if self._runs:
                    keys["run"] = np.arange(row, row + count) // self._steps
                values = np.hstack(parts) if parts else np.empty((count, 0))
                yield Block(values, self._precision, **keys)
                row += count


def _candidates(arrays: Sequence[StoredArray], roles: Roles) -> list[Variable]:
    """Return the variables that may have a value for each step."""
    variables = variables_of(arrays)
    axes = [axis for array in arrays for axis in array.dimensions]
    labels = {axis.labels.name for axis in axes if axis.labels and not suggests(axis.name, "time")}
    labels -= {name for role in (roles.run, roles.time) if role for name in (role, *role)}
    kept = [
        each
        for each in variables
        if each.name not in labels
        and (math.prod(each.shape) != 1 or isinstance(each.array, Unreadable))
    ]
    if not (kept := kept or variables):
        raise EmptyError("it holds no arrays")
    return kept


def _pick_variables(variables: list[Variable], roles: Roles) -> tuple[Picked, list[_Column]]:
    names, frame = [each.name or "x" for each in variables], variables[0].array
    if all(each.array is frame and each.field for each in variables):
        names = [each.field or "" for each in variables]
        for axis in frame.dimensions if roles.states is not False else ():
            if axis.labels is not None:  # The index of a pandas frame.
                variables, names = [*variables, *variables_of([axis.labels])[:1]], [*names, "index"]
            elif roles.run is None and axis.name == "index":
                raise ValueError(
                    "its index has several levels, which may tell runs apart; save it after "
                    "reset_index(), or pass run=False if it is one run"
                )
    picked = roles.pick(names)
    states = [variables[at] for at in picked.states]
    matrices = any(sum(size > 1 for size in each.shape) > 1 for each in states)
    if matrices and len(states) > 1 and not isinstance(roles.states, tuple):
        raise ValueError(
            f"{listed([each.name for each in states])} could be separate runs, parts of one state "
            "or something else; name the states with states=, and save runs in separate files"
        )
    return picked, [*map(_Column, variables)]


def _refuse_as_key(variable: Variable, role: str) -> None:
    if isinstance(variable.array, Unreadable):
        raise variable.array.error
    metadata: Any = variable.dtype.metadata or {}
    is_text = metadata.get("vlen") in (str, bytes)  # In HDF5.
    if variable.dtype.kind not in "fiubSUTmM" and not is_text:
        raise ValueError(
            f"{variable} is stored as objects or categories, which are never loaded; save the "
            f"{role} as numbers, or the table as Parquet or CSV"
        )
