"""The modes in other coordinates, with a bound on all that the change has cost."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..maths.bounds import MARGIN, over, times
from ..maths.subspace import ROUNDOFF, spectral_norms
from ..runtime.arguments import Array
from ..runtime.blas import awaited

#: More than underflow can lose in any sum of products of numbers near 1.
UNDERFLOW = 1e-300
# Other units magnify a radius, so they must shrink the largest entry by this much.
_WORTH_BALANCING = 8


@dataclass(frozen=True, eq=False)
class Chart:
    """Coordinates T in which the modes are near `matrices`, scaled to be about 1.

    If A is within δ of the k-th fit, then T A T⁻¹ / 2^exponent is within `reach(δ)` of the k-th.
    """

    matrices: Array
    exponent: int
    error: float
    #: At least ‖T‖‖T⁻¹‖.
    stretch: float

    @staticmethod
    def of(fits: Array, units: Array | None = None) -> Chart:
        """Start from the coordinates units·x, in which radii are measured: powers of two."""
        powers = np.frexp(np.ones(fits.shape[1]) if units is None else units)[1]
        more = _balancing(rescaled(np.abs(fits).max(axis=0), powers[:, None] - powers))
        shifts = (powers + more)[:, None] - (powers + more)
        exponent = int((np.frexp(fits)[1] + shifts)[fits != 0].max()) if fits.any() else 0
        stretch = float(rescaled(1.0, int(np.ptp(more))))  # safety: jsr: balancing
        return Chart(rescaled(fits, shifts - exponent), exponent, UNDERFLOW, stretch)

    def reach(self, radius: float) -> float:
        """Return the radius here of a ball around a fit: error + stretch·radius/2^exponent.

        See docs/mathematics.md#the-upper-end.
        """
        moved = times(float(rescaled(radius, -self.exponent)) + UNDERFLOW, self.stretch)
        return (self.error + (moved if radius else 0.0)) * (1 + MARGIN)

    def in_user_scale(self, rate: float, toward: float) -> float:
        """Return a rate of these matrices as one of the modes, rounded toward 0 or infinity."""
        # safety: jsr: underflow
        return math.nextafter(float(rescaled(rate, self.exponent)), toward)

    def changed(self, factor: Array) -> Chart | None:
        """Return the chart whose coordinates are `factor` times these, if that is invertible.

        For L = factor and new matrices N, the error becomes ‖L M − N L‖/σmin(L) + cond(L)·error.
        See docs/mathematics.md#the-upper-end.
        """
        least, largest = singular_range(factor)
        if not least > 0:
            return None
        moved = factor @ self.matrices @ np.linalg.inv(factor)
        # L M L⁻¹ − N = (L M − N L) L⁻¹, however N was computed.
        # safety: jsr: rounding of a chart
        misfit = float(residuals(factor, self.matrices, moved).max())
        condition = over(largest, least)
        error = (over(misfit, least) + condition * self.error) * (1 + MARGIN)
        stretch = times(
            condition,  # safety: jsr: condition of a chart
            self.stretch,
        )
        return Chart(moved, self.exponent, error, stretch)


def rescaled(values: Array | float, powers: NDArray[np.integer] | int) -> Array:
    """Return values·2^powers, which is exact unless it leaves the range of float64."""
    with np.errstate(over="ignore", under="ignore"):
        return np.asarray(np.ldexp(values, powers))


def slack(dim: int) -> float:
    """Bound the error of a product or a decomposition, relative to the Frobenius norms."""
    return (8 * dim + 32) * ROUNDOFF


def frobenius(matrices: NDArray[np.inexact]) -> Array:
    """Return the Frobenius norms, which are not 0 where the squares underflow."""
    return np.asarray(np.linalg.norm(matrices, axis=(-2, -1)) + math.sqrt(UNDERFLOW))


def norms_above(matrices: Array) -> Array:
    """Return the spectral norms, rounded up."""
    return spectral_norms(matrices) * (1 + slack(matrices.shape[-1]))


def singular_range(matrix: NDArray[np.inexact]) -> tuple[float, float]:
    """Return the least singular value rounded down, and the largest rounded up."""
    values = awaited(np.linalg.svd, matrix, compute_uv=False)
    doubt = slack(len(matrix)) * float(values[0])
    return float(values[-1]) - doubt, float(values[0]) + doubt


def residuals(
    change: NDArray[np.inexact], before: NDArray[np.inexact], after: NDArray[np.inexact]
) -> Array:
    """Bound ‖change·before − after·change‖, for one matrix or for each in a stack."""
    sizes = np.abs(change) @ np.abs(before) + np.abs(after) @ np.abs(change)
    rounding = slack(len(change)) * frobenius(sizes)
    return np.asarray((frobenius(change @ before - after @ change) + rounding) * (1 + 1e-6))


def _balancing(entries: Array) -> NDArray[np.integer]:
    """Return the powers of two that even out these magnitudes, or zeros if they are even enough."""
    from scipy.linalg.lapack import dgebal

    entries = np.minimum(entries, 1e300)
    largest = float(dgebal(entries, scale=1)[0].max())
    if not _WORTH_BALANCING * largest < entries.max():
        return np.zeros(len(entries), int)
    # With this on the diagonal, a coupling that goes one way is not shrunk without end.
    scales = dgebal(np.maximum(entries, largest * np.eye(len(entries))), scale=1)[3]
    return np.asarray(-np.frexp(scales)[1])
