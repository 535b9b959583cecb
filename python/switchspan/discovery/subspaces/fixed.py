"""The vectors that every mode fixes, and the groups of nodes that no mode links."""

from __future__ import annotations

import numpy as np

from ...maths.partitions import components
from ...runtime.arguments import Array
from ...sources.head import Head
from ..modes.fit import FittedModes
from .estimate import SystemEstimate
from .model import orthonormal
from .network import significance
from .patterns import restored, supported_pattern

# A vector of signs that misses a space by less than this in every entry lies in it, but for noise.
_IN_SPAN = 0.1


def fixed_space(
    head: Head, *, seed: int, fit: FittedModes | None = None, outliers: int = 0, noise: float = 0.0
) -> Array:
    """Return orthonormal columns, from 0 to n, that span the vectors which every mode fixes.

    They are multiples of 0/±1 vectors where the rows support that.
    """
    estimate = SystemEstimate(head, seed, fit, outliers, noise)
    if estimate.blind:
        return np.empty((head.x.shape[1], 0))
    model, units = estimate.model, estimate.units
    basis = model.fixed_space()
    dim, rank = basis.shape
    if rank in (0, dim):
        return np.eye(dim, rank)
    pattern = supported_pattern(basis, model, units)
    if pattern is None:
        return orthonormal(restored(basis, model, units)) if estimate.rescaled else basis
    # Disjoint columns keep their pattern exactly.
    disjoint = np.count_nonzero(pattern, axis=1).max() == 1
    return pattern / np.linalg.norm(pattern, axis=0) if disjoint else orthonormal(pattern)


def signs_within(basis: Array, signs: Array) -> Array:
    """Return a vector in the span of `basis`: `signs` if they lie in it, or if it is empty."""
    missed = signs - basis @ (basis.T @ signs)
    if basis.shape[1] != 1 and (not basis.size or np.abs(missed).max() < _IN_SPAN):
        return signs
    if np.count_nonzero(basis, axis=1).max() == 1:
        vector = (basis / np.abs(basis).max(axis=0)).sum(axis=1)
    else:
        vector = basis[:, 0]
    first = np.argmax(np.abs(vector) > 0.1 * np.abs(vector).max())
    return np.asarray(vector * np.sign(vector[first]) / np.linalg.norm(vector) + 0.0)


def partition_of(
    head: Head, *, seed: int, fit: FittedModes | None = None, outliers: int = 0, noise: float = 0.0
) -> list[list[int]]:
    """Return the weakly connected components of the union of the modes' graphs, in order."""
    estimate = SystemEstimate(head, seed, fit, outliers, noise)
    if estimate.blind:
        return [list(range(head.x.shape[1]))]
    if estimate.modes is None:
        moments = estimate.moments.whole
        scores = np.abs(moments.mean / moments.entry_errors())[None]
    else:
        scores = np.abs(estimate.modes.matrices) / estimate.modes.errors[:, None, None]
    return components(scores.max(axis=0) > significance(scores.size)).groups
