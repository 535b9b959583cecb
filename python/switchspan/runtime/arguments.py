"""Checks that turn users' arguments into clean values, or into errors that name them."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .cores import usable_cores, usable_memory
from .labelled import lined_up

Array: TypeAlias = NDArray[np.float64]
Rng: TypeAlias = int | np.integer[Any] | np.random.Generator | None

MAX_DIM = 4096
#: A table has room for x and y, and for inputs, an index, a time and the like.
MAX_COLUMNS = 2 * MAX_DIM + 64
# No number of rows could tell more modes from this many.
_COUNTLESS = 2**900
MAX_SAMPLES = 2**63 - 1
# Stacking a list of matrices holds so many copies of them at once.
_COPIES = 3


def whole_number(value: object, name: str, *, least: int = 0, most: int = MAX_SAMPLES) -> int:
    """Return `value` as an int in [least, most]. Whole floats such as 1e6 are welcome."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number, got {value!r}")
    if not isinstance(value, numbers.Integral) and not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number, got {value!r}")
    number = int(value) if isinstance(value, numbers.Integral) else int(float(value))
    if number < least:
        raise ValueError(f"{name} must be at least {least}, got {value!r}")
    if number > most:
        raise ValueError(f"{name} must be at most {most:,}, got {value!r}")
    return number


def mode_count(value: object) -> int | None:
    """Return an upper bound on the number of modes, which may be of any size, or None."""
    if isinstance(value, numbers.Integral) and int(value) > _COUNTLESS:
        return _COUNTLESS
    return None if value is None else whole_number(value, "modes", least=1, most=2**1024)


def digit_count(value: object) -> int | None:
    """Return how many significant digits the user vouches for, or None."""
    return None if value is None else whole_number(value, "digits", least=1, most=100)


def nonnegative(value: object, name: str) -> float:
    """Return `value` as a finite float that is at least 0."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be finite and not negative, got {value!r}")
    return float(value)


def probability(value: object, name: str, *, allow_one: bool = False) -> float:
    """Return `value` as a float in (0, 1), or in (0, 1] with `allow_one`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number between 0 and 1, got {value!r}")
    number = float(value)
    if not (0 < number < 1 or (allow_one and number == 1)):
        raise ValueError(f"{name} must lie in (0, 1{']' if allow_one else ')'}, got {value!r}")
    return number


def one_of(value: object, name: str, choices: tuple[str, ...]) -> str:
    """Return `value`, which must be among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
    return value


def seed_from(rng: Rng) -> int:
    """Return the 64-bit seed that `rng` stands for; None gives a fresh one."""
    if rng is not None and not isinstance(rng, np.random.Generator | np.random.SeedSequence):
        if isinstance(rng, bool) or not isinstance(rng, int | np.integer):
            raise TypeError(f"rng must be a seed or a numpy.random.Generator, got {rng!r}")
        if rng < 0:
            raise ValueError(f"rng must not be negative, got {rng!r}")
    return int(np.random.default_rng(rng).integers(2**64, dtype=np.uint64))


def thread_count(threads: int | None) -> int:
    """Return `threads`, or the number of cores that this process may use."""
    if threads is not None:
        return whole_number(threads, "threads", least=1, most=4096)
    return usable_cores()


def real_array(values: Any, name: str, first_row: int = 0) -> NDArray[Any]:
    """Return `values` as an array of real numbers, in the type that they came in.

    Messages number the rows from `first_row`.
    """
    if hasattr(values, "toarray"):
        values = values.toarray()
    if isinstance(values, list | tuple) and any(map(np.ma.is_masked, values)):
        values = np.ma.stack(values)
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        row = first_row + int(np.argwhere(np.atleast_1d(values.mask))[0, 0])
        raise ValueError(f"{name} has a masked value in row {row}; drop or fill such rows first")
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} is ragged: {_first_ragged_row(values, first_row)}") from error
    if array.dtype.kind == "c":
        rows = np.argwhere(np.atleast_1d(array.imag))
        where = f" (first in row {first_row + int(rows[0, 0])})" if len(rows) else ""
        raise TypeError(f"{name} holds complex numbers{where}; only real ones are supported")
    if array.dtype.kind == "O":
        return _unboxed(array, name, first_row)
    if array.dtype.kind not in "fiub":
        raise TypeError(f"{name} must hold real numbers, got dtype {array.dtype}")
    return array


def finite_array(values: object, name: str) -> Array:
    """Return a float64 copy of `values`, all of which must be real and finite."""
    array = np.array(real_array(values, name), dtype=np.float64, order="C")
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise ValueError(f"{name} has a NaN or an infinity at index {where}")
    return array


def square_matrices(values: object, name: str = "matrices") -> Array:
    """Return `values` as a (Q, n, n) array; one n×n matrix is one mode."""
    values, _ = lined_up(values, name)
    if isinstance(values, list | tuple):
        shapes = (getattr(each, "shape", ()) for each in values)
        check_room(
            len(values), max((max(each) for each in shapes if len(each) == 2), default=0), name
        )
        values = [each.toarray() if hasattr(each, "toarray") else each for each in values]
    array = finite_array(values, name)
    stack = array[None] if array.ndim == 2 else array
    if stack.ndim != 3 or stack.shape[1] != stack.shape[2] or stack.size == 0:
        raise ValueError(f"{name} must have shape (Q, n, n), got {array.shape}")
    whole_number(stack.shape[1], f"the dimension of {name}", most=MAX_DIM)
    return stack


def check_room(count: int, dim: int, name: str) -> None:
    """Refuse so many dense matrices of this dimension, unless memory can hold them."""
    needed, usable = _COPIES * 8 * count * dim**2, usable_memory()
    if needed > usable:
        raise ValueError(
            f"{name} would take about {needed / 1e9:,.1f} GB as {count:,} dense matrices of size "
            f"{dim:,}×{dim:,}, and there are {usable / 1e9:,.1f} GB. Apply them in the step of a "
            "BlackBox, where they can stay sparse"
        )


def cached_blocks(rows: Array) -> Iterator[slice]:
    """Cut `rows` into blocks that stay in the cache, together with what is computed from them."""
    step = max(2**15 // max(rows.shape[1], 1), 256)
    return (slice(first, first + step) for first in range(0, max(len(rows), 1), step))


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Mark `array` read-only, so that a result cannot change under its owner."""
    array.setflags(write=False)
    return array


def _first_ragged_row(rows: Any, first_row: int) -> str:
    sizes = [len(row) if hasattr(row, "__len__") else 1 for row in rows]
    for index, size in enumerate(sizes):
        if size != sizes[0]:
            return f"row {first_row + index} has {size} entries, row {first_row} has {sizes[0]}"
    return "its entries differ in shape"


def _unboxed(array: NDArray[Any], name: str, first_row: int) -> Array:
    for index, value in np.ndenumerate(np.atleast_1d(array)):
        if not isinstance(value, numbers.Real | np.bool_):
            row = first_row + index[0]
            raise TypeError(f"{name} must hold real numbers, but row {row} holds {value!r}")
    return array.astype(np.float64)
