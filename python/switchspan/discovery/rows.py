"""Rows brought to one scale, so that no threshold depends on the units of the data."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..runtime.arguments import Array, Rng, seed_from, whole_number
from ..sources.base import Origin, Source
from ..sources.head import Head, read_head

Index: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

#: How many rows are used when the caller does not say: enough for tens of modes, and quick.
USUAL_ROWS = 20_000
# Relative errors below this are arithmetic: ours, or that of the user's simulator.
_ARITHMETIC = 1e-13
#: Fourth powers of an outlier clipped to 2**150 are still finite.
WIDEST_EXPONENT = 150
# Noise of one size weighs at most four times as much on rows of this size as on size 1.
_LARGE = 0.25
#: A factor beyond this, or below its inverse, could leave float64's range when it is cubed.
EXTREME = 1e100


class OutOfRangeError(ValueError):
    """Rows whose matrices float64 could not hold."""


@dataclass(frozen=True, eq=False)
class UnitRows:
    """Rows with ‖x‖ = 1, whose y is also divided by `gain`, the typical ‖y‖/‖x‖."""

    x: Array
    y: Array
    gain: float
    #: Each row's original ‖x‖, relative to that of a fairly large row.
    size: Array
    #: Each row's error from rounding, for a matrix of norm 1.
    rounding: Array
    #: Each row's error from the noise that the user declared.
    noise: Array
    #: Each row's place in the head. Rows with x = 0 say nothing of a matrix, and are left out.
    index: Index

    def __len__(self) -> int:
        return len(self.x)

    @property
    def dim(self) -> int:
        return int(self.x.shape[1])

    @property
    def large(self) -> Mask:
        """Whether each row was large enough, beside the others, not to be drowned by noise."""
        return self.size >= _LARGE

    def take(self, which: Index | Mask) -> UnitRows:
        """Return the rows that `which` selects."""
        names = "x", "y", "size", "rounding", "noise", "index"
        parts = selected(which, *(getattr(self, name) for name in names))
        return replace(self, **dict(zip(names, parts, strict=True)))  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Balanced:
    """Rows whose y is divided by `gain`, and then the longer of x and y brought to length 1."""

    x: Array
    y: Array
    gain: float


def read_rows(
    source: Source, samples: int | None, default: int | None, rng: Rng, outliers: int
) -> tuple[Head, int]:
    """Read `samples` rows, or else up to `default`. Return them with the seed for the search."""
    seed = seed_from(0 if rng is None and source.origin is not Origin.QUERYABLE else rng)
    required = samples is not None
    count = whole_number(samples, "samples", least=1) if required else default
    return read_head(source, count, seed=seed, outliers=outliers, required=required), seed


def unit_rows(head: Head, noise: float = 0.0) -> UnitRows:
    """Normalise the rows of `head`, whose y may be off by `noise` in norm."""
    (x, x_length, x_exponent), (y, y_length, y_exponent) = _measured(head.x), _measured(head.y)
    index = np.flatnonzero(x_length)
    _check_states(x_length)
    if len(index) < len(x):
        x, x_length, x_exponent = x[index], x_length[index], x_exponent[index]
        y, y_length, y_exponent = y[index], y_length[index], y_exponent[index]
    ratios, exponents = np.frexp(y_length / x_length)
    exponents = exponents + (y_exponent - x_exponent)
    gain = _quantile(ratios, exponents, 0.5)
    _check_gain(gain[1])
    x, y = x / x_length[:, None], _stretched(y, _quotient(ratios, exponents, gain), y_length)

    lengths, exponents = np.frexp(x_length)
    exponents = exponents + x_exponent
    size = _quotient(lengths, exponents, _quantile(lengths, exponents, 0.8))

    def per_length(error: float, unit: tuple[float, int]) -> Array:
        fraction, exponent = math.frexp(error)
        return _quotient(fraction / lengths, exponent - exponents, unit)

    grain = 2 * head.precision.absolute * math.sqrt(x.shape[1])
    rounding = per_length(grain, (1.0, 0)) + per_length(grain, gain)
    rounding += max(_ARITHMETIC, 2 * head.precision.relative)
    return UnitRows(x, y, math.ldexp(*gain), size, rounding, per_length(noise, gain), index)


def balanced(x: Array, y: Array, unit: float = 1.0) -> Balanced:
    """Normalise the rows (x, unit·y), none of them all zero. Rows with x = 0 are kept."""
    (x, x_length, x_exponent), (y, y_length, y_exponent) = _measured(x), _measured(y)
    _check_states(x_length)
    with np.errstate(divide="ignore"):
        logs = np.log2(y_length) - np.log2(x_length) + (y_exponent - x_exponent)
    finite = logs[np.isfinite(logs)]
    log_gain = float(np.median(finite[:: 1 + len(finite) // 10_000])) if len(finite) else 0.0
    _check_gain(log_gain)
    x = _stretched(x, np.exp2(np.minimum(log_gain - logs, 0)), x_length)
    y = _stretched(y, np.exp2(np.minimum(logs - log_gain, 0)), y_length)
    return Balanced(x, y, unit * 2**log_gain)


def selected(which: Index | Mask, *arrays: Array) -> list[Array]:
    """Return ``array[which]`` for each array. For short rows, indexing is four times slower."""
    places = np.flatnonzero(which) if which.dtype == bool else which
    return [array.take(places, axis=0) for array in arrays]


def norms(rows: Array) -> Array:
    """Return the length of each row."""
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", rows, rows)))


def magnitudes(rows: Array) -> Array:
    """Return |rows|ᵀ in C order, which NumPy reduces along either axis many times faster."""
    return np.abs(rows.T, order="C")


def rounding_misfits(matrix: Array, rounding: Array) -> Array:
    """Return the misfit that `rounding` alone can cause in each row."""
    return rounding * (1 + float(np.linalg.norm(matrix)))


def largest(values: Array, count: int) -> Index:
    """Return the places of the `count` largest values, in no particular order."""
    if count >= len(values):
        return np.arange(len(values))
    return np.argpartition(values, len(values) - 1 - count)[len(values) - count :]


def _check_states(lengths: Array) -> None:
    if not lengths.any():
        raise ValueError("source has x = 0 in every row, which says nothing about the system")


def _check_gain(exponent: float) -> None:
    if abs(exponent) > 1000:
        raise OutOfRangeError(
            f"source has y about 2**{exponent:.0f} times x, beyond float64's range"
        )


def _measured(rows: Array) -> tuple[Array, Array, NDArray[np.int32]]:
    """Return rows·2**−exponents, their lengths, and exponents that keep those within range."""
    with np.errstate(over="ignore", under="ignore"):
        lengths = norms(rows)
    exponents = np.zeros(len(rows), np.int32)
    extreme = np.flatnonzero((lengths < 1 / EXTREME) | (lengths > EXTREME))
    if len(extreme):
        exponents[extreme] = np.frexp(np.abs(rows[extreme]).max(axis=1))[1]
        rows = np.ldexp(rows, -exponents[:, None])
        lengths = norms(rows)
    return rows, lengths, exponents


def _stretched(rows: Array, wanted: Array, lengths: Array) -> Array:
    """Return the rows at the `wanted` lengths. Zero rows stay zero."""
    return np.asarray(rows * (wanted / np.where(lengths > 0, lengths, 1.0))[:, None])


def _quantile(fractions: Array, exponents: NDArray[Any], share: float) -> tuple[float, int]:
    """Return a quantile of the nonzero fractions·2**exponents, in the same form."""
    nonzero = np.flatnonzero(fractions)
    if not len(nonzero):
        return 1.0, 0
    place = int(share * len(nonzero))
    chosen = nonzero[np.argpartition((exponents + fractions)[nonzero], place)[place]]
    return float(fractions[chosen]), int(exponents[chosen])


def _quotient(fractions: Array, exponents: NDArray[Any], unit: tuple[float, int]) -> Array:
    clipped = np.clip(exponents - unit[1], -WIDEST_EXPONENT, WIDEST_EXPONENT)
    return np.asarray(np.ldexp(fractions / unit[0], clipped))
