"""How well the rows of each mode determine its A, and which directions they never excite."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...runtime.arguments import Array
from ...runtime.blas import awaited
from ..rows import Index, selected
from .assignment import Assignment
from .design import DesignRows
from .reasons import varies
from .recorded import resolution
from .regression import singular_axes

# Entries of a direction below this share of the largest are not worth naming: exact, or noisy.
_NEGLIGIBLE, _CHANCE = 1e-3, 0.05
# A direction is not excited if a sensor's noise makes more than this share of its variance.
_DROWNED = 0.8
# So many standard errors tell a sensor's noise from noise in the process, which does excite.
_SURE = 4
# Beside the states, noise of this size is no variation to speak of.
_NOTHING = 1e-4


@dataclass(frozen=True, eq=False)
class Excitation:
    """What the rows of one mode say of its fit."""

    #: The likely error of an entry of A, in the units of the design. It may be infinite.
    error: float
    #: A combination of the entries of z, in the source's units, that is 0 in all the rows.
    lacking: Array | None
    #: Whether it does vary, but by no more than its errors.
    drowned: bool = False


def excitations(design: DesignRows, fit: Assignment) -> list[Excitation]:
    """Judge each matrix by the rows that it explains."""
    rows, members = design.rows, fit.members()
    residuals = np.zeros_like(rows.y)
    for matrix, own in zip(fit.matrices, members, strict=True):
        x, y, weights = selected(own, rows.x, rows.y, fit.weights)
        residuals[own] = (y - x @ matrix.T) * weights[:, None]
    earlier = np.roll(residuals, 1, axis=0) * design.follows[:, None]
    return [
        _judged(design, matrix, own, *selected(own, fit.weights, residuals, earlier))
        for matrix, own in zip(fit.matrices, members, strict=True)
    ]


def _judged(
    design: DesignRows, matrix: Array, own: Index, weights: Array, residuals: Array, earlier: Array
) -> Excitation:
    rows, dim = design.rows, len(matrix)
    if len(own) <= rows.dim:
        return Excitation(math.inf, None)
    values, axes = singular_axes(rows.x.take(own, axis=0) * weights[:, None])
    gram = (axes.T * values**2) @ axes
    excited = values > resolution(rows.rounding[own], weights)
    null = axes[~excited]
    # Inputs that imitate each other, or the constant, leave A known.
    if len(null) and np.linalg.norm(null[:, :dim], 2) > _NEGLIGIBLE:
        worst = np.linalg.svd(null[:, :dim])[0][:, 0] @ null
        return Excitation(math.inf, _restored(worst, design), varies(gram, worst))
    scaled = axes[excited] / values[excited, None]
    mixes, gains, directions = awaited(np.linalg.svd, scaled[:, :dim], full_matrices=False)

    # A sensor's noise in y comes back in the next x, so successive residuals covary by −A times
    # its covariance. That biases the fit, and more rows do not mend it.
    as_x = rows.gain * design.y_units / design.z_units[:dim]
    earlier = earlier * as_x
    variances = np.mean(residuals**2, axis=0) + 1e-300
    echoes = -np.einsum("ij,ij->i", residuals / variances, earlier @ matrix[:, :dim].T)
    if echoes.sum() > _SURE * np.linalg.norm(echoes):
        relative = residuals * as_x @ directions.T * gains
        shares, noisiest = np.linalg.eigh(relative.T @ relative)
        if shares[-1] > _DROWNED:
            drowned = mixes @ noisiest[:, -1] @ scaled
            lacking = _restored(drowned, design, _CHANCE)
            z = rows.x[own] * rows.size[own, None] * design.z_units
            # It passes for 0 only if its terms are next to nothing in the source's own units too.
            size = np.linalg.norm(z[:, :dim]) * np.abs(lacking[:dim]).max()
            return Excitation(
                math.inf, lacking, bool(np.linalg.norm(z * lacking) > _NOTHING * size)
            )
    bias = np.abs(residuals.T @ earlier @ (directions.T * gains**2) @ directions).max()
    variance = np.sum(residuals**2) / (dim * (len(own) - rows.dim))
    error = math.hypot(math.sqrt(variance) * gains[0], bias)
    if not len(null):
        return Excitation(error, None)
    # The last row of a triangular form names the fewest inputs.
    simplest = np.append(np.zeros(dim), np.linalg.qr(null[:, dim:])[1][-1])
    return Excitation(error, _restored(simplest, design), varies(gram, simplest))


def _restored(direction: Array, design: DesignRows, negligible: float = _NEGLIGIBLE) -> Array:
    kept = np.abs(direction) > negligible * np.abs(direction).max()
    return np.asarray(np.where(kept, direction, 0.0) / design.z_units)
