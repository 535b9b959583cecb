"""Rounding a basis to vectors of 0 and ±1, as the paper does by eye."""

from __future__ import annotations

import numpy as np

from ...runtime.arguments import Array
from .model import SystemModel, distance, orthonormal

# The sine of the largest angle by which rounding may turn a subspace, and still be rounding.
_FARTHEST = 0.4


def supported_pattern(basis: Array, model: SystemModel, units: Array) -> Array | None:
    """Return 0/±1 columns with nearly the span of `basis`, if the data cannot tell them apart.

    `basis` and `model` speak of states divided by `units`, and the pattern of the source's own.
    """
    rescaled = units.max() > 1
    pattern = nearest_pattern(orthonormal(restored(basis, model, units)) if rescaled else basis)
    if pattern is None:
        return None
    simpler = orthonormal(pattern / units[:, None])
    if rescaled and distance(simpler, basis) > _FARTHEST:
        return None
    return pattern if model.supports(simpler, basis) else None


def restored(basis: Array, model: SystemModel, units: Array) -> Array:
    """Return well-conditioned columns that span `basis` in the source's own units."""
    if units.max() == 1:
        return basis
    # An entry that is only an error would swamp the others, once it is multiplied by a large unit.
    columns = _echelon(basis, np.ones(len(units)))
    for level in model.resolution * np.logspace(0, -8, 5):
        sparse = np.where(np.abs(columns) < level, 0.0, columns)
        if np.array_equal(sparse, columns) or model.supports(orthonormal(sparse), basis):
            columns = sparse
            break
    columns = _echelon(columns, units) * units[:, None]
    return np.asarray(columns / np.abs(columns).max(axis=0))


def _echelon(basis: Array, weights: Array) -> Array:
    """Return columns of the same span that hold I in the rows that are largest, once weighted."""
    from scipy.linalg import qr

    pivots = qr(basis.T * weights, mode="r", pivoting=True)[1][: basis.shape[1]]
    echelon = np.linalg.solve(basis[pivots].T, basis.T).T
    echelon[pivots] = np.eye(len(pivots))
    return np.asarray(echelon)


def nearest_pattern(basis: Array) -> Array | None:
    """Round the echelon form of `basis`, in which groups of nodes get disjoint columns.

    Columns are ordered by their first node, and start with +1.
    """
    echelon = _echelon(basis, np.ones(len(basis)))
    # A pivot is the largest of its group's noisy entries, so the others fall short of 1.
    heights = [np.abs(column[np.abs(column) > 0.4]).mean() for column in echelon.T]
    pattern = np.clip(np.rint(echelon / heights), -1, 1)
    if distance(orthonormal(pattern), basis) > _FARTHEST:
        return None
    firsts = np.abs(pattern).argmax(axis=0)
    pattern *= pattern[firsts, np.arange(len(firsts))]
    return np.asarray(pattern[:, np.argsort(firsts, kind="stable")] + 0.0)
