"""Which of a file's arrays hold a log, and along which axes its runs and steps lie."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ....runtime.arguments import MAX_COLUMNS, MAX_DIM
from ...errors import EmptyError, listed
from ...layout import steps_axis
from ..array_reader import ArrayReader, Part
from ..formats.stored import StoredArray, Unreadable
from ..options import OpenOptions
from .dimensions import labels_along
from .roles import Picked, Roles, suggests
from .variables import Variable, refuse_unreadable, variables_of

# Each run of a (runs, T, n) array is read whole.
_MAX_RUN_BYTES = 2**26


@dataclass(frozen=True)
class _LogShape:
    """The steps of a run, their owner's axis, and the runs if the first axis counts them."""

    steps: int
    axis: int
    runs: int | None

    def part(
        self, variable: Variable, column: int | None, *, may_lack: bool, shared: bool = False
    ) -> Part:
        """Line up a variable that `may_lack` its last step, or be `shared` by all runs."""
        array, shape = variable.array, variable.array.owner_shape
        runs = None if shared and math.prod(shape) == self.steps else self.runs
        axes = [at for at in (self.axis, 0, 1, 2) if bool(runs) <= at < len(shape)]
        lengths = range(self.steps, self.steps - 1 - may_lack, -1)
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
        columns = None if column is None else (column,)
        return Part(array, array.other_axis(axes[0]), variable.field, columns, bool(runs))


def log_of_arrays(
    arrays: Sequence[StoredArray], roles: Roles, options: OpenOptions, rows: int | None
) -> tuple[ArrayReader, Picked]:
    """Find the roles among the columns of one matrix, or else among the variables."""
    variables = _candidates(arrays, roles)
    first = variables[0]
    labelled = any(dimension.labels for dimension in first.array.dimensions)
    alone = len(variables) == 1 and first.field is None
    columns: list[tuple[Variable, int | None]]
    if alone and len(first.shape) > 1 and (labelled or not (first.name and roles.by_name)):
        shape = _shape_of(first, options, rows)
        across = (3 if shape.runs else 1) - shape.axis
        if (width := first.shape[across]) > MAX_COLUMNS:
            raise ValueError(f"{first} has {width:,} columns; the limit is {MAX_DIM} states")
        picked = roles.pick(labels_along(first.array, first.array.other_axis(across)) or width)
        columns = [(first, at) for at in range(width)]
    else:
        picked, variables = _pick_variables(variables, roles)
        chosen = picked.states + picked.inputs + tuple(picked.keys.values())
        shape = _shape_of(variables[chosen[0]], options, rows)
        columns = [(variable, None) for variable in variables]
    if shape.runs and "run" in picked.keys:
        raise ValueError("the first axis of its states counts the runs, so leave run= out")
    # With a column of runs, nothing says which of them lacks a row.
    may_lack = rows is None and "run" not in picked.keys
    numbers, keys = [], {}
    for at in picked.states + picked.inputs:
        variable, column = columns[at]
        refuse_unreadable(replace(variable, shape=variable.shape[:2]), options)
        numbers.append(shape.part(variable, column, may_lack=may_lack and at in picked.inputs))
    for role, at in picked.keys.items():
        variable, column = columns[at]
        _refuse_as_key(variable, role)
        keys[role] = shape.part(
            variable, column, may_lack=may_lack and role == "mode", shared=role in ("time", "date")
        )
        if keys[role].width > 1:
            raise ValueError(f"{variable} must have one {role} for each step")
    return ArrayReader([numbers], keys, shape.steps, shape.runs, options.digits), picked


def _shape_of(lead: Variable, options: OpenOptions, rows: int | None) -> _LogShape:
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
    runs = shape[0] if len(shape) == 3 else None
    if len(lead.array.shape) == 1:
        axis = 0
    elif rows is not None:
        axis = int(shape[0] != rows or (options.layout == "columns" and shape[1] == rows))
    elif len(timed) == 1 and options.layout is None:
        axis = timed[0]
    elif len(shape) == 2 and 1 in shape and options.layout is None:
        axis = int(shape[0] == 1)
    else:
        axis = steps_axis(shape, options.layout, str(lead))
    if runs and not axis:
        raise ValueError(f"{lead} has its steps along its first axis; save it as (runs, T, n)")
    return _LogShape(shape[axis] if rows is None else rows, axis, runs)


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


def _pick_variables(variables: list[Variable], roles: Roles) -> tuple[Picked, list[Variable]]:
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
    return picked, variables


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
