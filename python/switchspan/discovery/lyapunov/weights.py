"""Well-conditioned norms ‖L x‖ in which matrices, or rows, grow nearly as little as they can.

The least γ with MᵀPM ⪯ γ²P is often reached only as P = LᵀL becomes singular. So a smooth
maximum of the growth is minimised together with a penalty on the spread of L's singular values.
That has no false minima, and it costs n³ a step where a semidefinite solver needs n⁶.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ...maths.subspace import spectral_norms
from ...runtime.arguments import Array
from ..rows import UnitRows, norms

#: Takes L and a power p. Returns the p-norm of the growths, as a logarithm, and its slope in E
#: when L becomes (I + E) L.
_SoftGrowth: TypeAlias = Callable[[Array, float], tuple[float, Array]]

# Each stage sharpens the maximum and relaxes the penalty.
_STAGES = ((16, 5e-2), (32, 1e-2), (128, 2e-3), (512, 3e-4), (2048, 3e-5), (4096, 1e-6))
# Beyond this, LᵀL is singular in float64.
_MOST_STRETCH = 1e8
#: A candidate takes no wider weight.
WIDEST_WEIGHT = 0.99e12
# Steps and multiply-adds for one stage, so that a weight stays cheap beside a certificate.
_MOST_STEPS, _WORK = 80, 3e9


def norms_for_matrices(matrices: Array, most_steps: int = _MOST_STEPS) -> list[Array]:
    """Return factors L, from I on, that give up conditioning for a smaller max ‖L M L⁻¹‖."""
    count, dim, _ = matrices.shape

    def soft_growth(factor: Array, power: float) -> tuple[float, Array]:
        left, values, right = np.linalg.svd(factor @ matrices @ np.linalg.inv(factor))
        value, weights = _soft_maximum(values.ravel(), power)
        after = left.transpose(0, 2, 1).reshape(-1, dim)
        return value, _slope(after, right.reshape(-1, dim), weights)

    return _path(soft_growth, dim, 60 * count * dim**3, most_steps)


def norms_for_rows(rows: UnitRows) -> list[Array]:
    """Return factors L, from I on, that give up conditioning for a smaller max ‖L y‖/‖L x‖."""

    def soft_growth(factor: Array, power: float) -> tuple[float, Array]:
        after, before = rows.y @ factor.T, rows.x @ factor.T
        long, short = norms(after) + 1e-300, norms(before)
        value, weights = _soft_maximum(long / short, power)
        kept = np.flatnonzero(weights > 1e-12)
        sides = after[kept] / long[kept, None], before[kept] / short[kept, None]
        return value, _slope(*sides, weights[kept])

    return _path(soft_growth, rows.dim, 3 * rows.x.size * (rows.dim + 60))


def growth_of_rows(rows: UnitRows, factor: Array) -> float:
    """Return the largest ‖L y‖/‖L x‖, in the units of the source."""
    # Rows that lie in the kernel of L, to within rounding, have no ratio to speak of.
    before = norms(rows.x @ factor.T) + 1e-15 * float(np.linalg.norm(factor))
    return float((norms(rows.y @ factor.T) / before).max()) * rows.gain


def growth_of_matrices(matrices: Array, factor: Array) -> float:
    """Return the largest ‖L M L⁻¹‖."""
    return float(spectral_norms(factor @ matrices @ np.linalg.inv(factor)).max())


def principal_axes(factor: Array) -> tuple[Array, Array]:
    """Return the eigenvectors of LᵀL, and the square roots of its eigenvalues, the least 1."""
    _, values, right = np.linalg.svd(factor)
    values = np.maximum(values, values[0] / WIDEST_WEIGHT)
    return right[::-1].T, values[::-1] / values[-1]


def _soft_maximum(growths: Array, power: float) -> tuple[float, Array]:
    logs = np.log(growths + 1e-30)
    weights = np.exp(np.maximum(power * (logs - logs.max()), -200))
    return float(logs.max() + math.log(weights.sum()) / power), weights / weights.sum()


def _slope(after: Array, before: Array, weights: Array) -> Array:
    return np.asarray((after.T * weights) @ after - (before.T * weights) @ before)


def _path(
    soft_growth: _SoftGrowth, dim: int, cost: int, most_steps: int = _MOST_STEPS
) -> list[Array]:
    factors = [np.eye(dim)]
    steps = min(most_steps, int(_WORK / cost))
    if dim == 1 or cost > _WORK:
        return factors
    for power, penalty in _STAGES if steps >= 10 else _STAGES[1:3]:
        factor = _minimised(soft_growth, factors[-1], power, penalty, max(steps, 10))
        if np.linalg.cond(factor) > _MOST_STRETCH:
            break
        factors.append(factor / np.linalg.norm(factor, 2))
    return factors


def _minimised(
    soft_growth: _SoftGrowth, start: Array, power: float, penalty: float, steps: int
) -> Array:
    """Minimise over T·start, with T lower triangular and its diagonal held as logarithms."""
    from scipy.optimize import minimize

    dim = len(start)
    lower = np.tril_indices(dim)

    def triangle(entries: Array) -> Array:
        matrix = np.zeros((dim, dim))
        matrix[lower] = entries
        np.fill_diagonal(matrix, np.exp(np.clip(matrix.diagonal(), -8, 8)))
        return matrix

    def objective(entries: Array) -> tuple[float, Array]:
        change = triangle(entries)
        factor = change @ start
        axes, stretches, _ = np.linalg.svd(factor)
        if not stretches[-1] > 1e-13 * stretches[0]:
            return 1e3, np.zeros_like(entries)
        value, slope = soft_growth(factor, power)
        spread = np.log(stretches) - np.log(stretches).mean()
        slope = np.linalg.solve(change, slope + (axes * (2 * penalty * spread)) @ axes.T).T
        slope[np.diag_indices(dim)] *= change.diagonal()
        return value + penalty * float(spread @ spread), slope[lower]

    best = minimize(
        objective,
        np.zeros(len(lower[0])),
        jac=True,
        method="L-BFGS-B",
        options={"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-8, "gtol": 1e-7},
    )
    return triangle(best.x) @ start
