"""Lining x and y up by their shapes, and by the names and labels of their dimensions."""

from __future__ import annotations

import re
from collections.abc import Generator, Sequence
from contextlib import closing
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....runtime.arguments import MAX_DIM
from ...errors import listed
from ...labels import column_order
from ...layout import Layout, plain_layout
from ..formats.stored import StoredArray, in_step
from ..options import OpenOptions

_SAMPLES = re.compile(r"samples?|time|obs|observations?|trials?", re.IGNORECASE)
# There may be a label for each sample, so they are read in slabs too.
_LABELS_A_SLAB = 2**16


def choose_layout(matrix: StoredArray, dims: dict[Layout, int], options: OpenOptions) -> Layout:
    """Pick one of the layouts that the arrays allow; `dims` has the dimension under each."""
    if options.layout is not None:
        return options.layout
    counts = [bool(_SAMPLES.fullmatch(dimension.name)) for dimension in matrix.dimensions]
    if len(counts) == 2 and counts[0] != counts[1]:
        return "columns" if counts[1] != matrix.flipped else "rows"
    shape = matrix.owner_shape
    plain = plain_layout(shape, favours_columns=matrix.favours_columns)
    if first := options.precedent:
        return first.layout if dims.get(first.layout) == first.dim else plain or first.layout
    possible = [layout for layout, dim in dims.items() if 1 <= dim <= MAX_DIM]
    if plain or len(possible) < 2:
        # A shape that fits only the wrong way round is a fault to report, not a layout.
        return plain or (possible[0] if possible else "rows")
    raise ValueError(
        f"its shape, {shape[0]}×{shape[1]}, is ambiguous: the samples could be the rows or the "
        'columns; pass layout="rows" or layout="columns"'
    )


def are_crosswise(first: StoredArray, second: StoredArray) -> bool:
    """Whether two matrices store a dimension that they share along different axes."""
    ours, theirs = ([each.name for each in array.dimensions] for array in (first, second))
    if len(ours) != 2 or len(theirs) != 2:
        return False
    along, across = (
        any(a and a == b for a, b in zip(ours, other, strict=True))
        for other in (theirs, theirs[::-1])
    )
    return across and not along


def labels_along(array: StoredArray, axis: int) -> tuple[str, ...] | None:
    """Return the labels of a short axis, as text."""
    labels = _labels_of(array, axis)
    if labels is None:
        return None
    with closing(_values(labels)) as slabs:
        values = [value for slab in slabs for value in slab.tolist()]
    whole = (int(v) if isinstance(v, float) and v.is_integer() else v for v in values)
    return tuple(v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in whole)


def align(
    x: tuple[str, ...] | None, y: tuple[str, ...] | None, options: OpenOptions, dim: int
) -> tuple[Sequence[int], Sequence[int], tuple[str, ...] | None]:
    """Return the order in which to take the columns of x and of y, and their common labels."""
    plain = range(dim)
    if x is None or y is None:
        return plain, plain, None
    if set(x) != set(y) and set(x) & set(y):
        raise ValueError(f"the coordinates of x are {listed(x)}, but those of y are {listed(y)}")
    partners = column_order(x, y) or plain
    counted = any(list(x) == [str(start + at) for at in plain] for start in (0, 1))
    order, labels = options.order_of(x) or (plain, None if counted or len(set(x)) < dim else x)
    return order, [partners[at] for at in order], labels


def refuse_shuffled(sides: Sequence[tuple[StoredArray, int]]) -> None:
    """Refuse arrays that have the same labels along these axes, but in another order."""
    labelled = [
        (array, axis, array.dimensions[axis].labels) for array, axis in sides if array.dimensions
    ]
    distinct = {(it.path, it.name): (array, axis) for array, axis, it in labelled if it}
    if len(distinct) < 2:
        return
    found = [(side[0], labels) for side in distinct.values() if (labels := _labels_of(*side))]
    for array, labels in found[1:]:
        readers = [_values(found[0][1]), _values(labels)]
        same, surplus = True, 0
        with closing(in_step(readers, labels.shape[0], _LABELS_A_SLAB)) as steps:
            for ours, theirs in steps:
                if not np.array_equal(ours, theirs, equal_nan=ours.dtype == theirs.dtype == float):
                    same, surplus = False, surplus + _checksum(ours) - _checksum(theirs)
        if not same and surplus % 2**64 == 0:
            raise ValueError(
                f"{found[0][0].name!r} and {array.name!r} label the same samples in different "
                "orders; sort both by their labels, and save them again"
            )


def _labels_of(array: StoredArray, axis: int) -> StoredArray | None:
    labels = array.dimensions[axis].labels if array.dimensions else None
    if labels is None or labels.shape[:1] != (array.shape[axis],) or array.shape[axis] < 2:
        return None
    try:
        labels.verify(0)
    except ValueError:  # Labels that were declared and never written say nothing.
        return None
    return labels if len(labels.shape) <= (2 if labels.dtype == "S1" else 1) else None


def _values(labels: StoredArray) -> Generator[NDArray[Any]]:
    with closing(labels.slabs(0, 0, labels.shape[0], _LABELS_A_SLAB)) as slabs:
        for slab in slabs:
            if slab.ndim == 2:  # netCDF spells text as rows of characters.
                slab = np.ascontiguousarray(slab).view(f"S{slab.shape[1]}")[:, 0]
            yield slab[slab.dtype.names[0]] if slab.dtype.names else slab


def _checksum(labels: NDArray[Any]) -> int:
    """Return a number that does not depend on the order of `labels`."""
    if labels.dtype.kind not in "fiu":
        return sum(map(hash, labels.tolist()))
    bits = labels.astype(np.float64).view(np.uint64)
    mixed = bits ^ bits >> np.uint64(32)
    return int((mixed * mixed).sum())
