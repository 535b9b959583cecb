"""Rounding that shows in the numbers, though their type does not tell of it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..model.precision import Precision
from ..runtime.arguments import Array

#: The label of rows with a column of whole numbers. Nothing says how far those were rounded.
WHOLE_NUMBERS = "whole numbers"
# Fewer different values than this may be short by design, as 0.5 and 0.375 are.
_LEAST_VALUES = 8


def widened(dtype: type[np.floating]) -> Precision:
    """Return the precision of numbers that were computed in `dtype`, and stored more finely."""
    precision = Precision.of(np.dtype(dtype))
    return replace(precision, label=f"{precision.label} before it was widened")


def hidden_precision(rows: Array, stored: Precision) -> Precision | None:
    """Return the precision that some column of these finite rows betrays, if `stored` hides it."""
    whole, sizes = (rows == np.rint(rows)).all(axis=0), np.abs(rows).max(axis=0, initial=0)
    narrow = _narrow_type(rows[:, ~whole], stored)
    # Every large float is whole, and the unit vectors of dimension 1 are exact.
    if stored.absolute < 0.5 and (whole & (sizes > 1) & (sizes * stored.relative < 0.25)).any():
        return Precision(0.0, 0.0, WHOLE_NUMBERS).within(narrow)
    return narrow


def _narrow_type(rows: Array, stored: Precision) -> Precision | None:
    for dtype in (np.float16, np.float32):
        if stored.relative < Precision.of(dtype).relative:
            with np.errstate(over="ignore", under="ignore"):
                narrow = rows.astype(dtype)
            for column in narrow.T[(narrow == rows).all(axis=0)]:
                last_bits = np.unique(column).view(f"u{column.itemsize}") & 3
                if np.count_nonzero(last_bits) >= _LEAST_VALUES:
                    return widened(dtype)
    return None
