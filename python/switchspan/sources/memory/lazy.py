"""Tables and arrays whose rows are computed as they are read, paired block by block."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..base import CHUNK_BYTES, rows_in
from ..errors import require
from ..labels import REORDERED_ROWS, rise_together
from .plans import doubtful_step, must_be_computed_together


def is_lazy(side: Any) -> bool:
    """Whether `side` cannot be sliced by rows, but can be read from its first row on."""
    if isinstance(side, np.ndarray):
        return False
    if hasattr(side, "to_delayed"):
        return hasattr(side, "iloc") or any(map(math.isnan, getattr(side, "shape", ())))
    if hasattr(side, "collect_schema"):
        return hasattr(side, "collect")
    sliceable = hasattr(side, "iloc") or hasattr(side, "itercolumns") or hasattr(side, "dtype")
    return not sliceable and (hasattr(side, "__arrow_c_stream__") or hasattr(side, "to_batches"))


def paired_blocks(x: Any, y: Any) -> Iterator[tuple[Any, Any]]:
    """Yield the same rows of x and of y, wherever the blocks of each are cut."""
    if must_be_computed_together(x, y):
        sides = _joint_partitions(x, y)
    else:
        refuse_unordered(x, y)
        sides = [_blocks(x, "x"), _blocks(y, "y")]
    streams = [filter(len, side) for side in sides]
    left: list[Any] = [None, None]
    # Indexes that differ, but whose hashes have one sum, hold the same labels in another order.
    rows, surplus = 0, None
    while True:
        blocks: list[Any] = [
            next(s, None) if b is None else b for b, s in zip(left, streams, strict=True)
        ]
        if all(block is None for block in blocks):
            break
        if any(block is None for block in blocks):
            short, long = "xy" if blocks[0] is None else "yx"
            raise ValueError(f"{short} ends after {rows} rows, but {long} has more")
        count = min(map(len, blocks))
        first, second = (getattr(block, "iloc", block)[:count] for block in blocks)
        indexed = hasattr(first, "iloc") and hasattr(second, "iloc")
        if indexed and not first.index.equals(second.index):
            if not rise_together(first.index, second.index):
                raise ValueError(REORDERED_ROWS)
            hashes = require("pandas", "a Dask frame").util.hash_pandas_object
            ours, theirs = (int(hashes(side.index).sum()) for side in (first, second))
            surplus = ((surplus or 0) + ours - theirs) % 2**64
        yield first, second
        left = [getattr(b, "iloc", b)[count:] if len(b) > count else None for b in blocks]
        rows += count
    if surplus == 0:
        raise ValueError(REORDERED_ROWS)


def _blocks(side: Any, name: str) -> Iterator[Any]:
    if not is_lazy(side):
        step = rows_in(CHUNK_BYTES, 1)
        length = side.shape[0] if hasattr(side, "shape") else len(side)
        yield from (getattr(side, "iloc", side)[at : at + step] for at in range(0, length, step))
    elif hasattr(side, "to_delayed"):
        yield from _dask_blocks(side, name)
    elif hasattr(side, "collect_batches"):
        yield from side.collect_batches(chunk_size=rows_in(CHUNK_BYTES, len(side.collect_schema())))
    elif hasattr(side, "to_batches"):
        yield from side.to_batches()
    elif hasattr(side, "__arrow_c_stream__"):
        yield from require("pyarrow", "an Arrow stream").RecordBatchReader.from_stream(side)
    else:
        raise TypeError(f"{name} is a lazy frame that cannot be read in batches; collect() it")


def _dask_blocks(side: Any, name: str) -> Iterator[Any]:
    if side.ndim != 2 or (not hasattr(side, "iloc") and math.isnan(side.shape[1])):
        raise ValueError(f"{name} must have shape (N, n) with a known n, one sample in each row")
    parts = side.to_delayed() if hasattr(side, "iloc") else side.rechunk({1: -1}).to_delayed()[:, 0]
    for part in parts:
        yield part.compute()


def _joint_partitions(x: Any, y: Any) -> list[Iterator[Any]]:
    """Return the partitions of two Dask frames, with the tasks that they share run once."""
    compute = require("dask", "a Dask frame").compute
    # Optimising would give each side tasks of its own.
    parts = zip(*(side.to_delayed(optimize_graph=False) for side in (x, y)), strict=True)
    waiting: list[deque[Any]] = [deque(), deque()]

    def blocks(own: deque[Any]) -> Iterator[Any]:
        for _ in range(x.npartitions):
            if not own:
                pair = next(parts)
                for queue, block in zip(waiting, compute(*pair, optimize_graph=False), strict=True):
                    queue.append(block)
            yield own.popleft()

    return [*map(blocks, waiting)]


def refuse_unordered(x: Any, y: Any) -> None:
    """Refuse sides that are computed apart, unless their rows are known to keep one order."""
    for side, name in ((x, "x"), (y, "y")):
        is_dask = hasattr(type(side), "to_delayed")
        if (is_dask or is_lazy(side)) and (step := doubtful_step(side)):
            raise ValueError(
                f"{name} is computed by a step ({step}) after which rows may have no fixed order, "
                "so x and y, computed apart, might not pair up; "
                f"{'persist()' if is_dask else 'collect'} the table, or save it as Parquet, before "
                "choosing their columns"
            )
