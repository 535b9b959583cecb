"""Rounding a basis to vectors of 0 and ±1, as the paper does by eye."""

from __future__ import annotations

import numpy as np

from ..arguments import Array
from .evidence import Evidence, distance, orthonormal

_FARTHEST = 0.4


def supported_pattern(basis: Array, evidence: Evidence) -> Array | None:
    """Return 0/±1 columns with nearly the span of `basis`, if the data cannot tell them apart."""
    pattern = nearest_pattern(basis)
    if pattern is None or not evidence.supports(orthonormal(pattern), basis):
        return None
    return pattern


def nearest_pattern(basis: Array) -> Array | None:
    """Round the echelon form of `basis`, in which groups of nodes get disjoint columns.

    Columns are ordered by their first node, and start with +1.
    """
    from scipy.linalg import qr

    pivots = qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]]
    echelon = np.linalg.solve(basis[pivots].T, basis.T).T
    # A pivot is the largest of its group's noisy entries, so the others fall short of 1.
    heights = [np.abs(column[np.abs(column) > 0.4]).mean() for column in echelon.T]
    pattern = np.clip(np.rint(echelon / heights), -1, 1)
    if distance(orthonormal(pattern), basis) > _FARTHEST:
        return None
    firsts = np.abs(pattern).argmax(axis=0)
    pattern *= pattern[firsts, np.arange(len(firsts))]
    return np.asarray(pattern[:, np.argsort(firsts, kind="stable")] + 0.0)


def unit_columns(pattern: Array) -> Array:
    """Return an orthonormal basis that keeps the pattern exactly, if its columns are disjoint."""
    if np.count_nonzero(pattern, axis=1).max() > 1:
        return orthonormal(pattern)
    return np.asarray(pattern / np.linalg.norm(pattern, axis=0))
