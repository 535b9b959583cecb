"""The proofs of both bounds. They hold whatever is proposed: a poor proposal gives a poor bound."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..maths.bounds import MARGIN, over, times
from ..runtime.arguments import Array
from ..runtime.blas import awaited
from .charts import (
    UNDERFLOW,
    Chart,
    frobenius,
    norms_above,
    rescaled,
    residuals,
    singular_range,
    slack,
)

# The radii of the circles that are tried, as shares of the largest modulus: ever nearer to it.
_CIRCLES = np.concatenate([2.0 ** -np.arange(8, 1, -0.5), 1 - 2.0 ** -np.arange(1, 50, 0.25)])


@dataclass(frozen=True, eq=False)
class Norm:
    """V(x) = max ‖F x‖, where F runs over I and then `factors`.

    The claim is that (F[i] M[k])ᵀ(F[i] M[k]) ⪯ Σ weights[i, k, j] F[j]ᵀF[j].
    """

    factors: Array
    weights: Array

    @staticmethod
    def euclidean(count: int, dim: int) -> Norm:
        """Return the norm with no factor but I. It claims nothing."""
        return Norm(np.empty((0, dim, dim)), np.zeros((1, count, 1)))


@dataclass(frozen=True, eq=False)
class UpperBound:
    """V(M x) ≤ gain·V(x) for each matrix of the chart, and ‖x‖ ≤ V(x) ≤ longest·‖x‖."""

    chart: Chart
    gain: float
    longest: float

    @staticmethod
    def checked(chart: Chart, norm: Norm) -> UpperBound:
        """Measure how far the claim of `norm` falls short, and add that to it.

        gain² is the largest, over factors F and modes M, of Σ w + λmax((FM)ᵀFM − Σ w_j F_jᵀF_j).
        See docs/mathematics.md#the-upper-end.
        """
        dim = chart.matrices.shape[1]
        # safety: _; jsr: no negative weight
        factors, weights = np.concatenate([np.eye(dim)[None], norm.factors]), np.abs(norm.weights)
        forms, sizes = (factors.mT @ factors).reshape(len(factors), -1), frobenius(factors) ** 2
        squared = []
        for mode, matrix in enumerate(chart.matrices):
            products, shares = factors @ matrix, weights[:, mode]
            gaps = products.mT @ products - (shares @ forms).reshape(factors.shape)
            magnitudes = frobenius(np.abs(factors) @ np.abs(matrix)) ** 2 + shares @ sizes
            rounding = slack(dim + len(factors)) * magnitudes  # safety: jsr: rounding of the forms
            # What is left over is at most a multiple of ‖x‖², and so of V(x)².
            # safety: jsr: what is left over
            left = np.maximum(np.linalg.eigvalsh(gaps)[:, -1] + rounding, 0)
            squared.append(shares.sum(axis=1) + left)
        gain = math.sqrt(np.max(squared)) * (1 + slack(len(factors)))
        longest = float(norms_above(factors).max())
        return UpperBound(chart, math.inf if math.isnan(gain) else gain, longest)

    def at(self, radius: float) -> float:
        """Bound the joint spectral radius of all matrices within `radius` of the fits.

        It is gain + longest·δ, where δ is the radius in the chart.
        See docs/mathematics.md#the-upper-end.
        """
        # safety: jsr: the longest factor; jsr: the radius, above
        longest, reach = self.longest, self.chart.reach(radius)
        rate = (self.gain + longest * reach) * (1 + MARGIN)
        return self.chart.in_user_scale(rate, math.inf)

    @property
    def overshoot(self) -> float:
        """A C with ‖x(t)‖ ≤ C·bound^t·‖x(0)‖, in the units of the radius."""
        return times(self.longest, self.chart.stretch)


def lower_bound(chart: Chart, cycle: Sequence[int], radii: Array) -> float:
    """Bound the growth per step of `cycle` from below, if each mode is within its radius.

    It is `least_radius`(Π, Δ)^(1/l), for the product Π of l modes. Each mode M, of radius δ, turns
    the error Δ into (‖M‖ + δ)·Δ + δ·‖Π‖. See docs/mathematics.md#the-lower-end.
    """
    dim = chart.matrices.shape[1]
    norms = {mode: float(norms_above(chart.matrices[mode])) for mode in set(cycle)}
    # The true product, over 2^exponent, stays within `error` of this one.
    product, error, exponent = np.eye(dim), 0.0, 0
    for mode in cycle:
        matrix, reach = chart.matrices[mode], chart.reach(float(radii[mode]))
        # safety: jsr: rounding of a product
        lost = slack(dim) * float(frobenius(np.abs(matrix) @ np.abs(product)))
        earlier = (norms[mode] + reach) * error  # safety: jsr: earlier errors
        own = reach * float(norms_above(product))  # safety: jsr: the radius, below
        error = earlier + own + lost
        product = matrix @ product
        shift = math.frexp(float(frobenius(product)))[1]
        product, exponent = rescaled(product, -shift), exponent + shift
        error = float(rescaled(error, -shift)) * (1 + MARGIN) + UNDERFLOW
        if not error < 1:
            return 0.0
    whole, rest = divmod(exponent, len(cycle))
    rate = least_radius(product, error) ** (1 / len(cycle)) * 2 ** (rest / len(cycle))
    return chart.in_user_scale(math.ldexp(rate, whole) * (1 - MARGIN), 0.0)


def least_radius(matrix: Array, error: float) -> float:
    """Return a lower bound on the spectral radius of everything within `error` of `matrix`.

    It is the largest of |trace|/n − error, `_by_discs` and `_by_circle`.
    See docs/mathematics.md#the-lower-end.
    """
    from scipy.linalg import rsf2csf, schur

    dim = len(matrix)
    # The mean of the eigenvalues moves no further than the matrix does, even if it is defective.
    by_trace = abs(float(np.trace(matrix))) / dim
    by_trace -= error  # safety: jsr: error of the trace
    by_trace -= slack(dim) * float(frobenius(matrix))
    # The rows of `change` are left eigenvectors, or else Schur vectors.
    values, vectors = awaited(np.linalg.eig, matrix.T)
    by_discs = _by_discs(values, _distance(vectors.T, matrix, np.diag(values), error))
    if by_discs > (1 - 1e-9) * np.abs(values).max() - 2 * error:
        return max(by_trace, by_discs, 0.0)
    triangle, vectors = rsf2csf(*schur(matrix))
    triangle = np.triu(triangle)
    by_circle = _by_circle(triangle, _distance(vectors.conj().T, matrix, triangle, error))
    return max(by_trace, by_discs, by_circle, 0.0)


def _distance(
    change: NDArray[np.inexact], matrix: Array, form: NDArray[np.inexact], error: float
) -> float:
    """Bound ‖change·A·change⁻¹ − form‖, for each A within `error` of `matrix`.

    With C = change and M = matrix, it is (‖C M − form·C‖ + ‖C‖·error)/σmin(C).
    See docs/mathematics.md#the-lower-end.
    """
    least, largest = singular_range(change)  # safety: jsr: condition of the eigenvectors
    residual = float(residuals(change, matrix, form))  # safety: jsr: residual of a form
    return over(residual + largest * error, least) * (1 + MARGIN)


def _by_discs(values: NDArray[np.inexact], distance: float) -> float:
    """Each chain of touching discs about the eigenvalues holds a true one (Bauer and Fike).

    So the bound is the least modulus on the best chain, less the discs' radius `distance`.
    See docs/mathematics.md#the-lower-end.
    """
    from scipy.sparse.csgraph import connected_components

    diameter = 2 * distance * (1 + MARGIN)  # safety: jsr: chains of discs
    touching = np.abs(values[:, None] - values) <= diameter
    count, chains = connected_components(touching, directed=False)
    nearest = max(float(np.abs(values[chains == chain]).min()) for chain in range(count))
    return nearest * (1 - MARGIN) - distance


def _by_circle(triangle: NDArray[np.inexact], distance: float) -> float:
    """No eigenvalue can cross a circle on which the resolvent is below 1/distance.

    This is for defective matrices, whose discs are too wide. With T = D + N, the resolvent on the
    circle of radius r is at most (|r − |D|| − |N|)⁻¹, entry by entry.
    See docs/mathematics.md#the-lower-end.
    """
    dim, moduli = len(triangle), np.abs(triangle.diagonal())
    above = np.abs(np.triu(triangle, 1))  # safety: jsr: non-normality
    circles = _CIRCLES * moduli.max() * (1 - MARGIN)
    gaps = np.maximum(np.abs(moduli[:, None] - circles) - MARGIN * moduli.max(), 0)
    rows, columns = np.zeros(gaps.shape), np.zeros(gaps.shape)
    # No term is negative, so these sums are accurate. An infinity or a NaN fails the test below.
    with np.errstate(all="ignore"):
        for i in range(dim):
            columns[i] = (1 + above[:, i] @ columns) / gaps[i]
            rows[-1 - i] = (1 + above[-1 - i] @ rows) / gaps[-1 - i]
        resolvent = np.sqrt(rows.max(axis=0) * columns.max(axis=0)) * (1 + 1e-6)
        return float(circles[resolvent * distance < 1].max(initial=0.0))
