"""Edges that a regression on the first rows suggests. They are not proved."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from ...discovery.modes.jackknife import unknown_columns
from ...discovery.modes.lagged import LaggedRows
from ...maths.partitions import components
from ...results.estimate import LEVEL
from ...runtime.arguments import Array
from ...sources.head import Head

# The errors are trusted only with so many rows for each entry of z.
_ROWS_PER_ENTRY = 5
# A weight is taken for rounding if it is less than this.
_ROUNDING = 1e-9


def likely_edges(head: Head) -> list[tuple[int, int]] | None:
    """Return the (i, j) whose weight in the mean matrix is significantly positive.

    Each of the n(n − 1) tests has the level 5%/(n(n − 1)), so the chance of any false edge is about
    5% at most. Where a log's successive residuals correlate, as a sensor's noise makes them, the
    reading before serves as the instrument. None if the rows do not determine the mean.
    """
    (count, dim), rows = head.x.shape, LaggedRows(head, np.zeros(len(head.x), np.intp), 1)
    z, y = rows.z, head.y
    if dim < 2 or count < _ROWS_PER_ENTRY * z.shape[1] or len(unknown_columns(z)):
        return None
    units = np.abs(z).max(axis=0)
    z, y = z / units, y / units[:dim]
    weights, errors = _mean_weights(z, y, z)
    if head.context.history is not None and _undone(y - z @ weights.T, rows.earlier(1)[0]):
        before = rows.earlier(1)[0]
        kept = before >= 0
        instruments = np.hstack([z[before[kept], :dim], z[kept, dim:]])
        if len(unknown_columns(instruments)):
            return None
        weights, errors = _mean_weights(z[kept], y[kept], instruments)
    critical = -stdtrit(count - z.shape[1], (1 - LEVEL) / (dim * (dim - 1)))
    least = critical * errors + _ROUNDING + head.precision.relative
    found = (weights > least)[:, :dim] & ~np.eye(dim, dtype=bool)
    return [(i, j) for i, j in np.argwhere(found).tolist()]


def joined_by(edges: list[tuple[int, int]], dim: int) -> list[list[int]]:
    """Return the weakly connected components of these edges."""
    adjacent = np.zeros((dim, dim), bool)
    adjacent[tuple(np.array(edges, np.intp).reshape(-1, 2).T)] = True
    return components(adjacent).groups


def _mean_weights(z: Array, y: Array, instruments: Array) -> tuple[Array, Array]:
    """Return the M with Σ (y − M z) ζᵀ = 0, and its standard errors.

    Row t moves M by s(t) = e(t) w(t)ᵀ, where w = (Σ ζ zᵀ)⁻¹ ζ. The variance of an entry is
    Σ s(t)² + 2 Σ s(t) s(t − 1), and is taken to be at least a quarter of the first sum.
    """
    basis = np.linalg.qr(instruments)[0]
    pull = basis @ np.linalg.pinv(basis.T @ z).T
    weights = y.T @ pull
    errors = y - z @ weights.T
    alone = (errors**2).T @ pull**2
    paired = (errors[1:] * errors[:-1]).T @ (pull[1:] * pull[:-1])
    spare = 1 - z.shape[1] / len(z)
    return weights, np.sqrt(np.maximum(alone + 2 * paired, alone / 4)) / spare


def _undone(errors: Array, before: NDArray[np.intp]) -> bool:
    """Tell whether the nodes' residuals correlate with their last, by three standard errors."""
    scaled = errors / (np.sqrt(np.mean(errors**2, axis=0)) + 1e-300)
    products = np.sum(scaled[before >= 0] * scaled[before[before >= 0]], axis=1)
    return bool(abs(products.sum()) > 3 * np.linalg.norm(products))
