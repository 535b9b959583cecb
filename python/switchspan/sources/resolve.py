"""The one place where whatever the user passed as a source becomes one."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

from .base import Recorded, Source
from .memory.arrays import Arrays
from .memory.chunked import ChunkIterator
from .memory.lazy import is_lazy
from .memory.sides import doubtful_layout_error, holds_columns, paired_sides
from .mistakes import advice_on
from .public import PublicSource, source_in


def as_source(source: Any, dim: int | None = None, *, outputs: bool = False) -> Source:
    """Return the source that `source` stands for. Calling it again on the result is harmless.

    `dim` is the dimension of a state, if another argument tells it. It only settles whether wide
    arrays hold a sample in each row or in each column. With `outputs`, a log with lags will do.
    """
    if isinstance(source, Source):
        return source
    if isinstance(source, PublicSource):
        held: Source = source_in(source)
        if held.lags and not outputs:
            raise ValueError(
                "with lags=, the log shows outputs, which fix the state only up to a change of "
                "coordinates, so its subspaces and modes cannot be named; use certify_stability"
            )
        return held
    listed = isinstance(source, tuple | list)
    if _is_path(source) or (listed and source and all(map(_is_path, source))):
        from .files.dataset import open_data

        return source_in(open_data(source))
    advice = advice_on(source)
    if advice is None:
        stacked = getattr(source, "ndim", None) == 3 and len(source) == 2
        if stacked or (listed and len(source) == 2 and not _is_chunk(source[0])):
            return _pair(source[0], source[1], dim)
        if isinstance(source, Iterable) and not hasattr(source, "shape"):
            chunks = ChunkIterator(source)
            chunks.expected_dim = dim
            return chunks
        advice = "wrap a simulator as BlackBox(step, dim)" if callable(source) else None
    raise TypeError(
        "source must be a pair (x, y), an iterator of such pairs, a SwitchedSystem, a BlackBox "
        f"or the result of open_data, got {type(source).__name__}{f'; {advice}' if advice else ''}"
    )


def _pair(x: Any, y: Any, dim: int | None) -> Recorded:
    if is_lazy(x) or is_lazy(y):
        return ChunkIterator([(x, y)])
    x, y = paired_sides(x, y)
    transposed = x.shape == y.shape and holds_columns(x, dim)
    if transposed is None or (transposed and y.is_table):
        raise doubtful_layout_error(x.shape)
    if transposed:
        x.transpose()
        y.transpose()
    return Arrays(x, y)


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _is_chunk(value: Any) -> bool:
    """Tell a pair of matrices from a matrix with two rows."""
    if not isinstance(value, tuple | list) or len(value) != 2:
        return False
    first = value[0]
    if is_lazy(first):
        return True
    if hasattr(first, "shape"):
        return len(first.shape) >= 2
    return isinstance(first, tuple | list) and bool(first) and hasattr(first[0], "__len__")
