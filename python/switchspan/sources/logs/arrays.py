"""Runs that are given as arrays, laid end to end."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...model.precision import Precision
from ..files.options import OpenOptions
from ..files.schema.roles import Roles, suggests
from ..labels import column_order
from ..layout import Layout, steps_axis
from .held import HeldSheet, Numbers, is_table, keys_in, numbers_in, one_run


def array_sheet(data: Any, states: Any, given: dict[str, Any], options: OpenOptions) -> HeldSheet:
    """Return the sheet of one run or of several. `given` has the inputs, mode, run and time."""
    layout, axes = options.layout, [str(axis) for axis in getattr(data, "dims", ())]
    for axis in [axis for axis in axes if suggests(axis, "time")][:1]:  # In xarray.
        others = sorted((it for it in axes if it != axis), key=lambda it: not suggests(it, "run"))
        data, layout = data.transpose(*others[:-1], axis, *others[-1:]), "rows"
        if given["time"] is None and axis in data.coords:
            given = {**given, "time": data[axis]}
    if hasattr(data, "iloc") and given["time"] is None and given["run"] is None:
        given = {**given, "time": data.index}
    given = {role: it for role, it in given.items() if it is not None and it is not False}
    if role := next((role for role, it in given.items() if np.isscalar(it)), ""):
        hint = "; the number of modes is modes=, of the question" if role == "mode" else ""
        raise TypeError(
            f"for arrays, {role} must be an array with an entry for each step, got "
            f"{given[role]!r}{hint}"
        )
    runs, precision, several = _runs(data)
    if several and "run" in given:
        raise ValueError("data is split into runs already, so leave run= out")
    values: Any
    if isinstance(runs, np.ndarray):
        runs = (
            runs.swapaxes(1, 2) if steps_axis(runs.shape, layout, "data", len(runs)) > 1 else runs
        )
        values, steps = runs, np.full(len(runs), runs.shape[1])
    else:
        runs = _upright(runs, layout, several)
        values, steps = _joined(runs), np.array([len(run) for run in runs])
    if states is not None:
        values = values[..., Roles.of(states=states).pick(values.shape[-1]).states]
    values = _end_to_end(values, steps[0]) if values.ndim == 3 else values
    lined_up = {
        role: _lined_up(it, role, steps, several, layout == "columns", "run" not in given)
        for role, it in given.items()
    }
    inputs = [lined_up.pop("inputs")] if "inputs" in given else []
    keys = {role: column for role, (column, _) in lined_up.items()}
    starts = np.cumsum(steps) - steps if several else None
    return HeldSheet("data", [(values, precision)], inputs, keys, options.digits, starts)


class _Folded:
    """The rows of runs (runs, T, …) that do not lie end to end. Only slices are ever copied.

    Each run that lacks the last of its `steps` repeats the one before.
    """

    def __init__(self, runs: NDArray[Any], steps: int) -> None:
        self._runs, self._steps = runs, steps
        self.shape = (len(runs) * steps, *runs.shape[2:])

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> Any:
        start, stop, _ = rows.indices(len(self))
        first, passed = divmod(start, self._steps)
        if self._steps > stop - start:  # Whole runs would be far more than was asked for.
            run, step = np.divmod(np.arange(start, stop), self._steps)
            return self._runs[run, np.minimum(step, self._runs.shape[1] - 1)]
        runs = self._runs[first : -(-stop // self._steps)]
        runs = runs.take(np.arange(self._steps), axis=1, mode="clip")
        return runs.reshape(-1, *self.shape[1:])[passed : passed + stop - start]


def _end_to_end(runs: NDArray[Any], steps: int) -> Any:
    if runs.shape[1] == steps and runs.strides[0] == steps * runs.strides[1]:
        return runs.reshape(len(runs) * steps, *runs.shape[2:])
    return _Folded(runs, steps)


def _upright(runs: list[NDArray[Any]], layout: Layout | None, several: bool) -> list[NDArray[Any]]:
    """Return each run as (T, n)."""
    longest = max(runs, key=len)
    stacked = (len(runs),) if several and len({run.shape for run in runs}) == 1 else ()
    if longest.ndim == 2:
        axis_of_steps = steps_axis((*stacked, *longest.shape), layout, "data", len(runs))
        runs = [run.T for run in runs] if axis_of_steps > len(stacked) else runs
    runs = [run[:, None] if run.ndim == 1 else run for run in runs]
    for number, run in enumerate(runs):
        if run.ndim != 2 or run.shape[1] != runs[0].shape[1]:
            raise ValueError(
                f"run {number} has shape {run.shape}, but each run must be (T, n) with one n, and "
                f'run 0 is {runs[0].shape}; for runs of shape (n, T), pass layout="columns"'
            )
    return runs


def _runs(data: Any) -> tuple[list[NDArray[Any]] | NDArray[Any], Precision, bool]:
    """Return the runs, their precision, and whether the user gave a sequence of them."""
    if isinstance(data, np.ndarray) and data.dtype.hasobject and data.ndim == 1:
        data = data.tolist()
    if isinstance(data, list | tuple) and data and all(hasattr(it, "__len__") for it in data):
        # Vectors of one length are the states of one run.
        nested = any(len(it) and np.ndim(next(iter(it))) for it in data[:2])
        if nested or len(set(map(len, data))) > 1:
            found = [numbers_in(run, f"run {at}") for at, run in enumerate(_by_label(data))]
            if not nested and isinstance(data[0], list | tuple):
                numbers_in(data, "data")  # A state that lacks an entry is no run.
            return [it for it, _ in found], Precision.covering(*(it for _, it in found)), True
    array, precision = numbers_in(data, "data")
    if not 1 <= array.ndim <= 3 or not array.size:
        raise ValueError(f"data has shape {array.shape}, but states are (T, n) or (runs, T, n)")
    return array if array.ndim == 3 else [array], precision, array.ndim == 3


def _lined_up(
    values: Any, role: str, steps: NDArray[np.intp], several: bool, transposed: bool, may_lack: bool
) -> Numbers:
    """Return inputs, modes, runs or times with a row for each state."""
    even, lacking = several and not np.ptp(steps), may_lack and role in ("inputs", "mode")
    if not several:
        values = [values]
    elif role == "time" and len(values) and not np.ndim(next(iter(values))):
        times = keys_in(values)
        values = np.broadcast_to(times, (len(steps), *times.shape))
    elif len(values) != len(steps):
        raise ValueError(f"data has {len(steps)} runs, but {role} has {len(values)} entries")
    if even and getattr(values, "ndim", 0) > 1 and values.size and not is_table(values):
        whole, precision = numbers_in(values, role) if role == "inputs" else (keys_in(values), None)
        whole = whole.swapaxes(1, -1) if transposed else whole
        first = one_run(whole[0], steps[0], f"{role} of run 0", role, may_lack=lacking)
        whole = whole.reshape(*whole.shape[:2], *first.shape[1:])
        return _end_to_end(whole, steps[0]), precision or Precision.of(float)
    if role == "inputs" and isinstance(values, list | tuple):
        values = _by_label(values)
    parts, precisions = [], [Precision.of(float)]
    for number, (each, count) in enumerate(zip(values, steps.tolist(), strict=True)):
        name = f"{role} of run {number}" if several else role
        if role == "inputs":
            part, precision = numbers_in(each, name)
            precisions.append(precision)
        else:
            part = keys_in(each)
        parts.append(one_run(part.T if transposed else part, count, name, role, may_lack=lacking))
        if parts[-1].shape[1:] != parts[0].shape[1:]:
            raise ValueError(f"{name} has shape {part.shape}, unlike that of run 0")
    if role in ("mode", "run") and len({part.dtype.kind for part in parts}) > 1:
        parts = [part.astype(object) for part in parts]  # A common type would change them.
    return _joined(parts), Precision.covering(*precisions)


def _by_label(items: Any) -> Any:
    """Put the columns of tables or of xarray arrays in the order that the first of them has."""
    ordered, first = list(items), None
    for at, item in enumerate(items):
        if hasattr(type(item), "indexes") and item.ndim == 2:
            axis = min(item.dims[::-1], key=lambda it: suggests(str(it), "time"))
            labels = item.indexes.get(axis)
        elif hasattr(type(item), "columns"):
            labels = item.column_names if hasattr(item, "itercolumns") else item.columns
        else:
            continue
        if labels is None:
            continue
        first = first or tuple(labels)
        if order := column_order(first, tuple(labels)):
            if hasattr(type(item), "indexes"):
                ordered[at] = item.isel({axis: order})
            elif hasattr(item, "itercolumns"):
                ordered[at] = item.select(order)
            else:
                ordered[at] = getattr(item, "iloc", item)[:, order]
    return ordered


def _joined(runs: list[NDArray[Any]]) -> NDArray[Any]:
    return runs[0] if len(runs) == 1 else np.concatenate(runs)
