"""Which of a file's arrays hold x and y, and which way round they lie."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arguments import MAX_DIM
from .array_shard import ArrayShard, Part
from .columns import (
    SAMPLE_ROWS,
    Choice,
    choose_columns,
    choose_unnamed,
    is_bookkeeping,
    is_state,
    refuse_bookkeeping,
)
from .faults import listed
from .layout import choose_layout
from .listing import names_one_side
from .options import Layout, Options
from .stored import StoredArray

_MAX_RECORD_BYTES = 2**20


@dataclass(frozen=True)
class _Variable:
    """An array, or one field of an array of records, as its owner sees it."""

    name: str
    array: StoredArray
    field: str | None
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def axis(self, layout: Layout) -> int:
        """Return the stored axis along which the samples lie."""
        if len(self.array.shape) == 1:
            return 0
        return int((layout == "columns") != self.array.flipped)

    def size(self, layout: Layout) -> tuple[int, int]:
        """Return the number of samples, and of columns."""
        rows = self.array.shape[self.axis(layout)]
        if len(self.array.shape) == 1:
            return rows, math.prod(self.shape[1:])
        return rows, self.array.shape[1 - self.axis(layout)]

    def part(self, layout: Layout, columns: tuple[int, ...] | None = None) -> Part:
        return Part(self.array, self.axis(layout), self.field, columns)

    def __str__(self) -> str:
        return repr(self.name) if self.name else "its array"


def shard_of_file(arrays: Sequence[StoredArray], options: Options, *, matlab: bool) -> ArrayShard:
    """Find x and y among the arrays of one file."""
    variables = _variables(arrays)
    table = _only_matrix(variables)
    by_name = options.x is not None and not options.positional
    if table is not None and not (table.name and (by_name or _is_one_side(table.name))):
        return _shard_of_table(table, options, matlab)
    if options.positional and any(variable.field is None for variable in variables):
        raise ValueError(
            f"it holds {listed([each.name for each in variables])}, so x= and y= must be names"
        )
    choice = choose_columns([variable.name for variable in variables], options)
    x, y = ([variables[at] for at in side] for side in (choice.x, choice.y))
    shard = _shard_of_sides(x, y, options, matlab)
    if 1 < len(x) < shard.dim and not isinstance(options.x, tuple):
        raise ValueError(
            f"the matrices {listed([each.name for each in x])} could be separate runs, or parts of "
            "one state; name one run with x= and y=, or list the parts in them"
        )
    if choice.labels is not None and len(choice.labels) == shard.dim:
        shard.labels = choice.labels
    return shard


def shard_of_pair(
    x: Sequence[StoredArray], y: Sequence[StoredArray], options: Options, *, matlab: bool
) -> ArrayShard:
    """Take x from the one matrix of a file, and y from that of another."""
    sides = []
    for side, arrays in (("x", x), ("y", y)):
        variables = _variables(arrays)
        matrix = _only_matrix(variables)
        if matrix is None:
            held = listed([variable.name for variable in variables])
            raise ValueError(f"the file of {side} must hold one array, but it holds {held}")
        sides.append([matrix])
    return _shard_of_sides(sides[0], sides[1], options, matlab)


def _variables(arrays: Sequence[StoredArray]) -> list[_Variable]:
    variables = []
    for array in arrays:
        if array.dtype.names is None or len(array.shape) != 1:
            shape = array.shape[::-1] if array.flipped else array.shape
            variables.append(_Variable(array.name, array, None, shape, array.dtype))
            continue
        for field in array.dtype.names:
            name, dtype = f"{array.name}/{field}".lstrip("/"), array.dtype[field]
            variables.append(_Variable(name, array, field, array.shape + dtype.shape, dtype.base))
    return variables


def _only_matrix(variables: list[_Variable]) -> _Variable | None:
    """Return the one array that is not a scalar, a note, an index, a time or a mode."""
    if len(variables) > 1:
        variables = [
            each
            for each in variables
            if math.prod(each.shape) != 1
            and not is_bookkeeping(each.name.rpartition("/")[2])
            and (not each.dtype.hasobject or _is_one_side(each.name))
        ]
    return variables[0] if len(variables) == 1 and variables[0].field is None else None


def _is_one_side(name: str) -> bool:
    leaf = name.rpartition("/")[2]
    return is_state(leaf) or names_one_side(leaf)


def _shard_of_table(table: _Variable, options: Options, matlab: bool) -> ArrayShard:
    _refuse_unreadable(table, options)
    if len(table.shape) != 2:
        raise ValueError(f"{table} has shape {table.shape}, but x and y together need (N, 2n)")
    layouts: tuple[Layout, ...] = ("rows", "columns")
    widths = {layout: table.size(layout)[1] for layout in layouts}
    if isinstance(options.x, tuple) and options.positional:
        dims = dict.fromkeys(layouts, len(options.x))
    else:
        dims = {layout: width // 2 for layout, width in widths.items() if width % 2 == 0}
    layout = choose_layout(dims, table.shape, options, matlab=matlab)
    rows, width = table.size(layout)
    if width > 2 * MAX_DIM + 64:
        raise ValueError(
            f"{table} has shape {table.shape}, too wide for the limit of dimension {MAX_DIM}"
        )
    choice = choose_unnamed(width, options)
    x, y = ([table.part(layout, side)] for side in (choice.x, choice.y))
    shard = ArrayShard(x, y, len(choice.x), rows, options.digits)
    shard.layout, shard.guessed = layout, choice.guessed
    _refuse_bookkeeping(table.part(layout), rows, choice)
    return shard


def _refuse_bookkeeping(table: Part, rows: int, choice: Choice) -> None:
    if choice.guessed and rows:
        rows = min(rows, SAMPLE_ROWS)
        with closing(table.array.slabs(table.axis, 0, rows, rows)) as slabs:
            sample = np.vstack([(slab.T if table.axis else slab).copy() for slab in slabs])
        refuse_bookkeeping(sample, choice.x + choice.y)


def _shard_of_sides(
    x: list[_Variable], y: list[_Variable], options: Options, matlab: bool
) -> ArrayShard:
    for variable in x + y:
        _refuse_unreadable(variable, options)
    layouts: tuple[Layout, ...] = ("rows", "columns")
    dims = {each: sum(variable.size(each)[1] for variable in x) for each in layouts}
    matrices = [variable for variable in x + y if len(variable.array.shape) == 2]
    layout: Layout = "rows"
    if matrices and len(x) > 1 and all(1 in variable.shape for variable in matrices):
        layout = "columns" if matrices[0].shape[0] == 1 else "rows"
    elif matrices:
        layout = choose_layout(dims, matrices[0].shape, options, matlab=matlab)
    rows = x[0].size(layout)[0]
    uneven = [variable for variable in x + y if variable.size(layout)[0] != rows]
    if uneven or dims[layout] != sum(variable.size(layout)[1] for variable in y):
        other = uneven[0] if uneven else y[0]
        names = (x[0].name or "x", other.name or "y")
        raise ValueError(
            f"x and y must match in rows and dimension, but {names[0]!r} has shape {x[0].shape} "
            f"and {names[1]!r} has shape {other.shape}"
            + (f"; x has {len(x)} arrays and y has {len(y)}" if len(x) != len(y) else "")
        )
    parts = [[variable.part(layout) for variable in side] for side in (x, y)]
    shard = ArrayShard(parts[0], parts[1], dims[layout], rows, options.digits)
    shard.layout = layout
    return shard


def _refuse_unreadable(variable: _Variable, options: Options) -> None:
    array = variable.array
    if array.dtype.hasobject:
        raise ValueError(
            f"{variable} holds objects, such as cells, text or pickles, which are never loaded; "
            "save a plain, dense array of numbers"
        )
    if variable.dtype.kind not in "fiub":
        held = "complex numbers" if variable.dtype.kind == "c" else f"type {variable.dtype}"
        raise ValueError(f"{variable} must hold real numbers, but it holds {held}")
    if len(variable.shape) not in (1, 2):
        raise ValueError(f"{variable} has shape {variable.shape}, but it must be a matrix")
    if array.dtype.itemsize > _MAX_RECORD_BYTES:
        raise ValueError(f"its records take {array.dtype.itemsize:,} bytes; the limit is 1 MiB")
    if array.lossy and options.digits is None:
        raise ValueError(
            f"{variable} was rounded by {array.lossy}; save it without, or say with "
            "digits= how many significant digits are right"
        )
