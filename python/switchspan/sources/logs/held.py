"""Logs in memory, as sheets: arrays, time responses and tables."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Generator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...model.precision import Precision
from ...runtime.arguments import MAX_DIM, real_array
from ..cells import labels_of, plain_column
from ..conventions import encoding_in_memory
from ..files.schema.roles import Picked, Roles, suggests
from ..files.units import units_of, widened
from ..sheet import Block, Sheet
from ..times import PERIOD, times_of

Numbers = tuple[NDArray[Any], Precision]


class HeldSheet(Sheet):
    """Arrays with the same rows. `starts` has the first row of each run, if they lie end to end."""

    def __init__(
        self,
        name: str,
        states: Sequence[Numbers],
        inputs: Sequence[Numbers],
        keys: Mapping[str, NDArray[Any]],
        digits: int | None = None,
        starts: NDArray[np.intp] | None = None,
    ) -> None:
        self.name, self._keys, self._starts = name, keys, starts
        #: How many rows at the start it does not hold.
        self._cut = 0
        self._values = [values for values, _ in (*states, *inputs)]
        self._states = len(states)
        self.rows = len([*self._values, *keys.values()][0])
        self.dim, self.inputs = (sum(it.shape[1] for it, _ in side) for side in (states, inputs))
        if max(self.dim, self.inputs) > MAX_DIM or (states and not self.dim):
            raise ValueError(
                f"{name} has {self.dim:,} states and {self.inputs:,} inputs; it needs a state, and "
                f"the limit for each is {MAX_DIM}"
            )
        self.shares_runs, self.has_times = "run" in keys, "time" in keys
        precisions = [precision for _, precision in (*states, *inputs)]
        self._precision = Precision.covering(Precision.of(float), *precisions).with_digits(digits)

    def blocks(self, entry: int | None = None) -> Generator[Block]:
        for start in range(entry or 0, self.rows, self.block_rows):
            stop = min(start + self.block_rows, self.rows)
            rows = slice(start - self._cut, stop - self._cut)
            keys: dict[str, Any] = {role: column[rows] for role, column in self._keys.items()}
            if self._starts is not None:
                first, last = np.searchsorted(self._starts, [start, stop - 1], side="right")
                edges = np.concatenate([[start], self._starts[first:last], [stop]])
                keys["run"] = np.repeat(np.arange(first, last + 1), np.diff(edges))
            parts = [values[rows] for values in self._values]
            yield Block(stop - start, parts, self._precision, onward=stop, **keys)

    def excerpt(self, start: int, stop: int | None) -> HeldSheet:
        other = copy.copy(self)
        other._cut, other.rows = start, self.rows if stop is None else stop
        other._values = [values[start:stop] for values in self._values]
        other._keys = {role: column[start:stop] for role, column in self._keys.items()}
        return other

    def locate(self, row: int) -> str:
        if self._starts is None:
            return super().locate(row)
        run = int(np.searchsorted(self._starts, row, side="right")) - 1
        return f"{self.name}, run {run}, step {row - self._starts[run]}"

    def digest(self) -> str:
        """Hash all but the states, which a checkpoint's hash of x and y covers."""
        digest = hashlib.sha256(repr(self._precision).encode())
        for values in (each[:] for each in self._values[self._states :]):
            digest.update(f"{values.dtype}{values.shape}".encode())
            digest.update(np.ascontiguousarray(values).data)
        for role, column in self._keys.items() if self.rows else ():
            with self.placing(0):
                labels = None if role in ("time", "date") else labels_of(column[:])
                cells = (
                    labels.codes if labels else times_of(column[:], ".", self.dayfirst)[:, :PERIOD]
                )
            digest.update(repr((role, labels and labels.names)).encode() + cells.tobytes())
        if self._starts is not None:
            digest.update(self._starts.tobytes())
        return digest.hexdigest()


def cells_in(column: Any) -> NDArray[Any]:
    """Return an array or a column of any library as NumPy's, with NaN or None where it has none."""
    if isinstance(column, np.ma.MaskedArray) and np.ma.is_masked(column):
        exact = column.dtype.kind in "fiub" and (np.abs(column.data) < 2**53).all()
        held = column if exact or column.dtype.kind == "f" else column.astype(object)
        return np.where(column.mask, np.nan, held.data)
    if hasattr(type(column), "itercolumns") and column.num_columns:
        return np.column_stack([cells_in(each) for each in column.itercolumns()])
    if getattr(getattr(column, "dtype", None), "tz", None):
        column = getattr(column, "dt", column).tz_convert(None)
    if hasattr(column, "isna") and not isinstance(getattr(column, "dtype", None), np.dtype):
        types = list(column.dtypes) if column.ndim == 2 else [column.dtype]
        if all(each.kind == "f" for each in types):
            narrowest = f"f{min(each.itemsize for each in types)}"
            if len({each.itemsize for each in types}) == 1:
                return np.asarray(column.to_numpy(narrowest, na_value=np.nan))
        if not all(isinstance(each, np.dtype) for each in types):
            return np.where(np.asarray(column.isna()), np.array(None), column.astype(object))
    return np.asarray(plain_column(column))


def keys_in(column: Any) -> NDArray[Any]:
    """Return modes, runs or times as `cells_in` does, but each as it was given.

    Beside a missing entry, NumPy would round integers to floats, or spell a NaN as text.
    """
    if hasattr(type(column), "columns") and column.shape[1] == 1:
        column = column.iloc[:, 0] if hasattr(column, "iloc") else column[_only_name(column)]
    # Python's own times of day would lose the nanoseconds.
    if str(getattr(column, "type", getattr(column, "dtype", ""))).startswith("time64"):
        column = column if hasattr(column, "cast") else column.array.__arrow_array__()
        column = column.cast("string")
    elif str(getattr(column, "dtype", "")) == "Time":
        column = column.dt.to_string("%H:%M:%S%.9f")
    cells = cells_in(column)
    if isinstance(column, list | tuple):
        given = np.array(column, object) if cells.dtype.kind in "fSU" else cells
        mixed = given is not cells and {*map(type, given.flat)} not in ({float}, {str}, set())
        narrow = cells.dtype.kind == "f" and cells.itemsize < 8
        return given if mixed and not narrow else cells
    kind = getattr(plain_column(column), "type", getattr(column, "dtype", ""))
    if cells.dtype.kind == "f" and str(kind).lower().startswith(("int", "uint")):
        exact = column.to_pylist() if hasattr(column, "to_pylist") else list(column)
        return np.array(exact, object)
    return cells


def _only_name(table: Any) -> str:
    return str(getattr(table, "column_names", table.columns)[0])


def numbers_in(values: Any, name: str) -> Numbers:
    """Return real numbers, with NaN for those that are missing, and their precision."""
    try:
        array = cells_in(values)
    except ValueError:
        array = real_array(values, name)  # It says which row is ragged.
    if array.dtype.hasobject and array.size:
        if array.ndim == 1 and isinstance(array[0], list | np.ndarray):
            array = real_array(array.tolist(), name)
        else:
            array = np.where(np.equal(array, np.array(None)), np.nan, array)
    array = real_array(array, name)
    if isinstance(values, np.ndarray | list | tuple):
        return array, Precision.of(array.dtype)
    if hasattr(values, "iloc"):  # A frame's array hides its narrowest type.
        types = values.dtypes if values.ndim == 2 else [values.dtype]
        return array, Precision.of(array.dtype, *(f"f{t.itemsize}" for t in types if t.kind == "f"))
    encoding = encoding_in_memory(values, name)
    return encoding.decode(array), encoding.precision(array.dtype)


def is_table(data: Any) -> bool:
    """Whether `data` has columns that are found by name."""
    fields = getattr(getattr(data, "dtype", None), "names", None)
    return bool(fields) or isinstance(data, Mapping) or hasattr(type(data), "columns")


def table_sheet(
    table: Any, name: str, roles: Roles, digits: int | None
) -> tuple[HeldSheet, Picked]:
    """Return the sheet of a data frame, an Arrow table, a record array or a dict of columns."""
    columns, index = _columns(table, roles)
    names = [label for label, _ in columns]
    try:
        picked = roles.pick(names, index)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    sides = [
        [numbers_in(columns[at][1], f"column {names[at]!r}") for at in side]
        for side in (picked.states, picked.inputs)
    ]
    keys = {role: keys_in(columns[at][1]) for role, at in picked.keys.items()}
    steps = len(np.atleast_1d(sides[0][0][0]))

    def fitted(values: NDArray[Any], at: int, role: str) -> NDArray[Any]:
        may_lack = role in ("inputs", "mode") and "run" not in keys
        return one_run(values, steps, f"column {names[at]!r}", role, may_lack=may_lack)

    states, inputs = (
        [(fitted(it, at, role), precision) for at, (it, precision) in zip(ats, side, strict=True)]
        for role, ats, side in zip(
            ("states", "inputs"), (picked.states, picked.inputs), sides, strict=True
        )
    )
    keys = {role: fitted(keys[role], at, role) for role, at in picked.keys.items()}
    if len(states) > 1 and roles.states is None and any(it.shape[1] > 1 for it, _ in states):
        raise ValueError(
            f"{name} holds several matrices; pass runs as a list, or name the states with states="
        )
    sheet = HeldSheet(name, states, inputs, keys, digits)
    sheet.may_be_transposed = any(it.shape[1] > 1 for it, _ in states) or names[0].isdecimal()
    if picked.names and len(states) == sheet.dim:
        sheet.names = picked.names[0]
    widths = [values.shape[1] for values, _ in (*states, *inputs)]
    sheet.units = widened(units_of(names, picked.states + picked.inputs, ()), widths)
    return sheet, picked


def one_run(
    values: NDArray[Any], steps: int, name: str, role: str, *, may_lack: bool
) -> NDArray[Any]:
    """Return `values` with a row for each step, of which the last may be added, and never used."""
    is_key = role not in ("states", "inputs")
    if is_key and values.shape[1:] == (1,):
        values = values[:, 0]
    lengths = (steps, steps - 1) if may_lack else (steps,)
    if not 1 <= values.ndim <= 2 - is_key or len(values) not in lengths:
        rows = " or ".join(map(str, lengths))
        raise ValueError(
            f"{name} has shape {values.shape}, but it needs {rows} "
            f"{'entries' if is_key else 'rows'}, beside {steps} states"
        )
    if len(values) < steps:
        last = values[-1:] if len(values) else np.zeros((1, *values.shape[1:]), values.dtype)
        values = np.concatenate([values, last])
    return values[:, None] if values.ndim == 1 and not is_key else values


def _columns(table: Any, roles: Roles) -> tuple[list[tuple[str, Any]], dict[str, int] | None]:
    """Return the named columns, with the levels of an index, and the role that each level takes."""
    if hasattr(type(table), "collect") or hasattr(type(table), "to_delayed"):
        raise TypeError("a lazy frame is not read as a log; collect it, or pass its files")
    if hasattr(table, "itercolumns"):
        return list(zip(table.column_names, table.itercolumns(), strict=True)), None
    if isinstance(table, Mapping):
        items = getattr(table, "variables", table).items()  # With xarray's coordinates.
        return [(str(label), column) for label, column in items if not np.isscalar(column)], None
    if not hasattr(table, "iloc"):
        names = table.dtype.names if isinstance(table, np.ndarray) else table.columns
        return [(name, table[name]) for name in names], None
    columns, index = [(str(label), column) for label, column in table.items()], {}
    for level, label in enumerate(table.index.names):
        values, alone = table.index.get_level_values(level), table.index.nlevels == 1
        # Among runs, the default index counts the rows of the table.
        if label in table.columns or (label is None and roles.run and hasattr(values, "step")):
            continue
        label = ("index" if alone else f"level_{level}") if label is None else str(label)
        if suggests(label, "run"):
            index["run"] = len(columns)
        elif suggests(label, "time") or values.dtype.kind in "mM" or alone:
            index["time"] = len(columns)
        elif not any(role and label in (role, role[0]) for role in (roles.run, roles.time)):
            # Under this name it is refused, unless the run and the time are both settled.
            label = label if label in (roles.mode, roles.states) else f"level_{level}"
        columns.append((label, values))
    return columns, index
