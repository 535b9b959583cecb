"""How much fitted modes would vary from one set of rows to another: the block jackknife."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...runtime.arguments import Array
from ..rows import Index
from .regression import thin_svd

#: Each mode's rows are cut into so many blocks of successive rows.
BLOCKS = 60
# A direction of z with less than this share of the largest singular value is not excited.
_UNEXCITED = 1e-9
# A coefficient is unknown if more than this share of it lies in such directions.
_UNKNOWN = 1e-6


def deviations(errors: Array, z: Array, instruments: Array) -> Iterator[Array]:
    """Yield, for each of G blocks, D = √(1 − 1/G)·(the fit without that block − the fit with it).

    The fit solves Σ (y − M z) ζᵀ = 0, and `errors` are the residuals of any M. Then Σ D ⊗ D
    estimates its covariance, whatever the size of each row's noise, and its correlation within a
    block (Künsch, 1989). There must be more rows than z has entries.
    """
    units = np.abs(z).max(axis=0) + 1e-300
    # Orthonormal bases keep the conditioning of z, which its moments would square.
    left, values, right = _excited(z / units)
    other = _excited(instruments / units)[0]
    back, count = right / values[:, None] / units, min(BLOCKS, len(z))
    moments, scores = left.T @ other, errors.T @ other
    whole = scores @ np.linalg.pinv(moments)
    for block in np.array_split(np.arange(len(z)), count):
        rest = np.linalg.pinv(moments - left[block].T @ other[block])
        without = (scores - errors[block].T @ other[block]) @ rest
        yield math.sqrt(1 - 1 / count) * (without - whole) @ back


def unknown_columns(z: Array) -> Index:
    """Return the entries of z whose coefficients the rows leave open, or fit with none to spare."""
    if len(z) <= z.shape[1]:
        return np.arange(z.shape[1])
    right = _excited(z / (np.abs(z).max(axis=0) + 1e-300))[2]
    return np.flatnonzero(1 - np.sum(right**2, axis=0) > _UNKNOWN)


def standard_errors(errors: Array, z: Array, instruments: Array) -> Array:
    """Return √(Σ D²) for each entry of M, and infinity where the rows do not determine it."""
    found, unknown = np.zeros((errors.shape[1], z.shape[1])), unknown_columns(z)
    if len(unknown) < z.shape[1]:
        for each in deviations(errors, z, instruments):
            found = np.hypot(found, each)
    found[:, unknown] = math.inf
    return found


def _excited(columns: Array) -> tuple[Array, Array, Array]:
    left, values, right = thin_svd(columns)
    kept = values > _UNEXCITED * values[0]
    return left[:, kept], values[kept], right[kept]
