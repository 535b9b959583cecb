"""Whether the samples of a matrix are its rows or its columns."""

from __future__ import annotations

from collections.abc import Sequence

from ...arguments import MAX_DIM
from .options import Layout, Options

# One side is plainly the samples when it is this many times the other.
_LOPSIDED = 10
# Outside MATLAB rows are the custom, so a transposed array must also be this long.
_LONG = 256


def choose_layout(
    dims: dict[Layout, int], shape: Sequence[int], options: Options, *, matlab: bool
) -> Layout:
    """Pick one of the layouts that the arrays allow; `dims` has the dimension under each."""
    if options.layout is not None:
        return options.layout
    possible = [layout for layout, dim in dims.items() if 1 <= dim <= MAX_DIM]
    plain = plain_layout(shape, matlab=matlab)
    if first := options.precedent:
        if dims.get(first.layout) == first.dim:
            return first.layout
        return plain or first.layout
    if plain is not None:
        # A shape that fits only the wrong way round is a fault to report, not a layout.
        return plain
    if len(possible) < 2:
        return possible[0] if possible else "rows"
    raise ValueError(
        f"its shape, {shape[0]}×{shape[1]}, is ambiguous: the samples could be the rows or the "
        'columns; pass layout="rows" or layout="columns"'
    )


def plain_layout(shape: Sequence[int], *, matlab: bool = False) -> Layout | None:
    """Return the layout that a matrix's shape leaves no doubt about, if any."""
    height, width = shape
    if 0 in shape:
        return None
    if width >= _LOPSIDED * height and (matlab or width >= _LONG):
        return "columns"
    if height >= _LOPSIDED * width or (height > width and not matlab):
        return "rows"
    return None
