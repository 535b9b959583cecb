"""Which of a file's arrays hold x and y, and which way round they lie."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....runtime.arguments import MAX_COLUMNS, MAX_DIM
from ...errors import TRAJECTORY_ADVICE, listed
from ...layout import LAYOUTS, Layout
from ..array_reader import ArrayReader, Part
from ..formats.stored import StoredArray, Unreadable
from ..options import OpenOptions, Selector
from ..shard import FileShard
from .columns import (
    SAMPLE_ROWS,
    Choice,
    choose_columns,
    choose_unnamed,
    is_bookkeeping,
    is_state,
    names_one_side,
    refuse_bookkeeping,
)
from .dimensions import align, are_crosswise, choose_layout, labels_along, refuse_shuffled

# A record is read whole, with the fields that are not states.
_MAX_RECORD_BYTES = 2**20


@dataclass(frozen=True)
class Variable:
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

    def turned_like(self, other: Variable) -> Variable:
        """Return it transposed, if the names of its dimensions show that it lies the other way."""
        if not are_crosswise(self.array, other.array):
            return self
        array = replace(self.array, flipped=not other.array.flipped)
        return replace(self, array=array, shape=array.owner_shape)

    def __str__(self) -> str:
        return repr(self.name) if self.name else "its array"


def shard_of_file(arrays: Sequence[StoredArray], options: OpenOptions) -> FileShard:
    """Find x and y among the arrays of one file."""
    arrays = _without_aliases(arrays, options)
    variables = variables_of(arrays)
    table = _only_matrix(variables)
    by_name = options.x is not None and not options.positional
    if table is not None:
        labelled = any(dimension.labels for dimension in table.array.dimensions)
        if not (table.name and ((by_name and not labelled) or _is_one_side(table.name))):
            return _shard_of_table(table, options)
    frames = _frame_named(arrays, options.x or "x"), _frame_named(arrays, options.y or "y")
    if frames[0] and frames[1] and frames[0][0].array is not frames[1][0].array:
        return _shard_of_sides(frames[0], frames[1], options, frames=True)
    if options.positional and any(variable.field is None for variable in variables):
        raise ValueError(
            f"it holds {listed([each.name for each in variables])}, so x= and y= must be names"
        )
    try:
        choice = _choose(variables, options)
    except ValueError as error:
        hints = [str(each.error) for each in arrays if isinstance(each, Unreadable)][:1]
        if table and not hints and TRAJECTORY_ADVICE not in str(error):
            hints = [TRAJECTORY_ADVICE]
        raise ValueError(". ".join([str(error), *hints])) from None
    x, y = ([variables[at] for at in side] for side in (choice.x, choice.y))
    shard = _shard_of_sides(x, y, options)
    if 1 < len(x) < shard.dim and not isinstance(options.x, tuple):
        raise ValueError(
            f"the matrices {listed([each.name for each in x])} could be separate runs, or parts of "
            "one state; name one run with x= and y=, or list the parts in them"
        )
    return as_chosen(shard, choice) if len(x) == shard.dim else shard


def shard_of_pair(
    x: Sequence[StoredArray], y: Sequence[StoredArray], options: OpenOptions
) -> FileShard:
    """Take x from the one matrix or data frame of a file, and y from that of another."""
    sides = []
    for side, arrays in (("x", x), ("y", y)):
        variables = variables_of(arrays)
        matrix = _only_matrix(variables)
        if matrix is None and not (len(arrays) == 1 and _is_frame(arrays[0])):
            held = listed([variable.name for variable in variables])
            raise ValueError(f"the file of {side} must hold one array, but it holds {held}")
        sides.append([matrix] if matrix else variables)
    frames = all(side[0].field is not None for side in sides)
    if not frames and any(side[0].field is not None for side in sides):
        raise ValueError("one holds named columns and the other a matrix; save both in one way")
    return _shard_of_sides(sides[0], sides[1], options, frames=frames)


def _names_in(selector: Selector | None) -> list[str]:
    several = selector if isinstance(selector, tuple) else [selector]
    return [name for name in several if isinstance(name, str)]


def _without_aliases(arrays: Sequence[StoredArray], options: OpenOptions) -> list[StoredArray]:
    """Of names such as run9/x and latest/x for one array, keep the one asked for or the nearest."""
    names = _names_in(options.x) + _names_in(options.y)
    asked = tuple(name.lstrip("/").rpartition("/")[0] + "/" for name in names)
    kept: dict[object, StoredArray] = {}
    for array in sorted(arrays, key=lambda it: (not it.name.startswith(asked), it.name.count("/"))):
        kept.setdefault((array.identity, array.name.rpartition("/")[2]), array)
    chosen = set(map(id, kept.values()))
    return [array for array in arrays if id(array) in chosen or array.identity is None]


def _choose(variables: list[Variable], options: OpenOptions) -> Choice:
    """Choose by name, where a name that starts with a slash is a path from the root."""
    names, asked = [each.name for each in variables], _names_in(options.x) + _names_in(options.y)
    if len({id(each.array) for each in variables}) == 1 and "/" not in "".join(asked):
        names = [each.field or each.name for each in variables]
    x, y = (it.lstrip("/") if isinstance(it, str) else it for it in (options.x, options.y))
    choice = choose_columns(names, replace(options, x=x, y=y))
    for selector, side in ((options.x, choice.x), (options.y, choice.y)):
        for wanted in (name for name in _names_in(selector) if name.startswith("/")):
            start = wanted.lstrip("/").partition("*")[0].casefold()
            found = [names[at].casefold() for at in side]
            if not any(n.startswith(start) and "/" not in n[len(start) :] for n in found):
                raise ValueError(f"{wanted!r} is not among {listed(['/' + n for n in names])}")
    return choice


def _is_frame(array: StoredArray) -> bool:
    """Whether it is a table of named columns, with one number for each in a row."""
    names = array.dtype.names or ()
    return len(array.shape) == 1 and bool(names) and not any(array.dtype[n].shape for n in names)


def _frame_named(arrays: Sequence[StoredArray], wanted: Selector) -> list[Variable] | None:
    if not isinstance(wanted, str):
        return None
    ending = wanted.casefold() if wanted.startswith("/") else f"/{wanted.casefold()}"
    found = [array for array in arrays if f"/{array.name.casefold()}".endswith(ending)]
    if wanted.startswith("/"):
        found = [array for array in found if len(array.name) + 1 == len(wanted)]
    return variables_of(found) if len(found) == 1 and _is_frame(found[0]) else None


def variables_of(arrays: Sequence[StoredArray]) -> list[Variable]:
    """Return the arrays, with those of records split into their fields."""
    variables = []
    for array in arrays:
        if array.dtype.names is None or len(array.shape) != 1:
            shape = array.owner_shape
            variables.append(Variable(array.name, array, None, shape, array.dtype))
            continue
        for field in array.dtype.names:
            name, dtype = f"{array.name}/{field}".lstrip("/"), array.dtype[field]
            variables.append(Variable(name, array, field, array.shape + dtype.shape, dtype.base))
    return variables


def _only_matrix(variables: list[Variable]) -> Variable | None:
    """Return the one array that is not a scalar, a note, an index, a time or a mode."""
    if len(variables) > 1:
        axes = [axis for each in variables for axis in each.array.dimensions]
        labels = {axis.labels.name for axis in axes if axis.labels}
        distinct = {(it.array.identity or id(it.array), it.field): it for it in variables}
        shapes = Counter(each.shape for each in distinct.values())
        variables = [
            each
            for each in distinct.values()
            if (math.prod(each.shape) != 1 or isinstance(each.array, Unreadable))
            and each.name not in labels
            # Of two matrices p and q of one shape, q is no mode.
            and (
                not is_bookkeeping(each.name.rpartition("/")[2])
                or (len(each.shape) == 2 and min(each.shape) > 1 and shapes[each.shape] > 1)
            )
            and (
                not each.dtype.hasobject
                or _is_one_side(each.name)
                or isinstance(each.array, Unreadable)
            )
        ]
    return variables[0] if len(variables) == 1 and variables[0].field is None else None


def _is_one_side(name: str) -> bool:
    leaf = name.rpartition("/")[2]
    return is_state(leaf) or names_one_side(leaf)


def _shard_of_table(table: Variable, options: OpenOptions) -> FileShard:
    refuse_unreadable(table, options)
    if len(table.shape) != 2:
        raise ValueError(
            f"{table} has shape {table.shape}, but x and y together need (N, 2n). "
            + TRAJECTORY_ADVICE
        )
    widths = {layout: table.size(layout)[1] for layout in LAYOUTS}
    if isinstance(options.x, tuple) and options.positional:
        dims = dict.fromkeys(LAYOUTS, len(options.x))
    else:
        dims = {layout: width // 2 for layout, width in widths.items() if width % 2 == 0}
    layout = choose_layout(table.array, dims, options)
    rows, width = table.size(layout)
    if width > MAX_COLUMNS:
        raise ValueError(
            f"{table} has shape {table.shape}, too wide for the limit of dimension {MAX_DIM}"
        )
    labels = labels_along(table.array, 1 - table.axis(layout))
    choice = choose_columns(labels, options) if labels else choose_unnamed(width, options)
    x, y = ([table.part(layout, side)] for side in (choice.x, choice.y))
    shard = FileShard(ArrayReader([x, y], {}, rows, None, options.digits), len(choice.x))
    shard.layout = layout
    return as_chosen(shard, choice)


def as_chosen(shard: FileShard, choice: Choice) -> FileShard:
    """Give a shard the names of its coordinates, and check its first rows if they are a guess."""
    shard.labels, shard.guessed = choice.labels, choice.guessed
    if choice.guessed and shard.rows != 0:
        refuse_bookkeeping(shard.head(SAMPLE_ROWS), choice.x + choice.y)
    return shard


def _shard_of_sides(
    x: list[Variable], y: list[Variable], options: OpenOptions, *, frames: bool = False
) -> FileShard:
    """Put x and y together. With `frames`, each is all the columns of one table."""
    for variable in x + y:
        refuse_unreadable(variable, options)
        name = variable.field or ""
        if frames and is_bookkeeping(name) and (len(name) > 1 or name == "t"):
            raise ValueError(f"{variable} may or may not be a state; list the states in x= and y=")
    x, y = ([each.turned_like(x[0]) for each in side] for side in (x, y))
    dims = {each: sum(variable.size(each)[1] for variable in x) for each in LAYOUTS}
    matrices = [variable for variable in x + y if len(variable.array.shape) == 2]
    layout: Layout = "rows"
    if matrices and len(x) > 1 and all(1 in variable.shape for variable in matrices):
        layout = "columns" if matrices[0].shape[0] == 1 else "rows"
    elif matrices:
        layout = choose_layout(matrices[0].array, dims, options)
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
    dim, parts = dims[layout], [[variable.part(layout) for variable in side] for side in (x, y)]
    labels = None
    if frames:
        fields = [tuple(variable.field or "" for variable in side) for side in (x, y)]
        *orders, labels = align(fields[0], fields[1], options, dim)
        parts = [[side[at] for at in order] for side, order in zip(parts, orders, strict=True)]
    elif len(matrices) == len(x + y) == 2 and dim <= MAX_DIM:
        ours, theirs = (labels_along(each.array, 1 - each.axis(layout)) for each in matrices)
        *orders, labels = align(ours, theirs, options, dim)
        parts = [[it.part(layout, tuple(at))] for it, at in zip(matrices, orders, strict=True)]
    shard = FileShard(ArrayReader(parts, {}, rows, None, options.digits), dim)
    shard.layout, shard.labels = layout, labels
    refuse_shuffled([(part.array, part.axis) for side in parts for part in side])
    return shard


def refuse_unreadable(variable: Variable, options: OpenOptions) -> None:
    """Refuse what is not a vector or a matrix of real numbers, of known precision."""
    array = variable.array
    if isinstance(array, Unreadable):
        raise array.error
    if array.dtype.hasobject:
        raise ValueError(
            f"{variable} holds objects, such as cells, text or pickles, which are never loaded; "
            "save a plain, dense array of numbers"
        )
    if variable.dtype.kind not in "fiub":
        held = "complex numbers" if variable.dtype.kind == "c" else f"type {variable.dtype}"
        held = held if variable.dtype.itemsize else "text, dates or categories"
        raise ValueError(f"{variable} must hold real numbers, but it holds {held}")
    if len(variable.shape) not in (1, 2):
        raise ValueError(
            f"{variable} has shape {variable.shape}, but it must be a matrix. {TRAJECTORY_ADVICE}"
        )
    if array.dtype.itemsize > _MAX_RECORD_BYTES:
        raise ValueError(f"its records take {array.dtype.itemsize:,} bytes; the limit is 1 MiB")
    if array.lossy and options.digits is None:
        raise ValueError(
            f"{variable} may have been rounded by {array.lossy}; save it without, or say with "
            "digits= how many significant digits are right. For an error of a fixed size, pass "
            "digits=17, and give certify noise= and state_noise="
        )
