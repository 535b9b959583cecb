"""The one place where whatever the user passed as a source becomes one."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any, TypeAlias

from .arrays import Arrays
from .base import Recorded
from .chunked import ChunkIterator
from .simulators import Simulator

Source: TypeAlias = Recorded | Simulator


def as_source(source: Any) -> Source:
    """Return the source that `source` stands for. Calling it again on the result is harmless."""
    if isinstance(source, Recorded | Simulator):
        return source
    listed = isinstance(source, tuple | list)
    if _is_path(source) or (listed and source and all(map(_is_path, source))):
        from .files.dataset import open_data

        return open_data(source)
    if listed and len(source) == 2 and not _is_chunk(source[0]):
        return Arrays(*source)
    if getattr(source, "ndim", None) == 3 and len(source) == 2:
        return Arrays(source[0], source[1])
    if isinstance(source, Iterable) and not hasattr(source, "shape"):
        return ChunkIterator(source)
    hint = "; wrap a simulator as BlackBox(step, dim)" if callable(source) else ""
    raise TypeError(
        "source must be a pair (x, y), an iterator of such pairs, a SwitchedSystem, a BlackBox "
        f"or the result of open_data, got {type(source).__name__}{hint}"
    )


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _is_chunk(value: Any) -> bool:
    """Tell a pair of matrices from a matrix with two rows."""
    if not isinstance(value, tuple | list) or len(value) != 2:
        return False
    first = value[0]
    if hasattr(first, "shape"):
        return len(first.shape) >= 2
    return isinstance(first, tuple | list) and bool(first) and hasattr(first[0], "__len__")
