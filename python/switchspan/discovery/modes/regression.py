"""Least squares of y on x: for one matrix, and for several that share the rows between them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.arguments import Array
from ...runtime.blas import awaited
from ...sources.base import Rows
from ..rows import EXTREME, Index, Mask, norms

# The misfits of one block of rows stay in a core's own cache.
_CACHED_BYTES = 2**19
# A start that has not settled by then is cheaper to replace than to continue.
_MOST_ALTERNATIONS = 40
# Normal equations of a lower condition number lose no digit that a second step could win back.
_WELL_CONDITIONED = 4
# A Gram matrix of a lower condition number gives singular vectors to ten digits.
_GRAM_CONDITION = 1e6


def refit(matrix: Array, x: Array, y: Array, weights: Array | None = None) -> Array:
    """Return the least-squares matrix, as a correction to `matrix`.

    A second call removes the error of the normal equations. Where the rows do not span a
    direction, `matrix` stays as it was.
    """
    weighted = x if weights is None else x * weights[:, None]
    return np.asarray(matrix - solved(weighted.T @ x, weighted.T @ _residuals(matrix, x, y)).T)


def least_squares(x: Array, y: Array, gram: Array | None = None) -> Array:
    """Return the least-squares matrix, to full precision. `gram` is xᵀx, if that is at hand."""
    gram = x.T @ x if gram is None else gram
    spectrum = np.linalg.eigvalsh(gram)
    if spectrum[-1] < _WELL_CONDITIONED * spectrum[0]:
        return np.asarray(np.linalg.solve(gram, x.T @ y).T, np.float64)
    first = solved(gram, x.T @ y).T
    return np.asarray(first - solved(gram, x.T @ _residuals(first, x, y)).T)


def singular_axes(x: Array) -> tuple[Array, Array]:
    """Return the singular values of x, the largest first, and its right singular vectors."""
    return _by_gram(x) or awaited(np.linalg.svd, x, full_matrices=False)[1:]


def thin_svd(x: Array) -> tuple[Array, Array, Array]:
    """Return what ``np.linalg.svd(x, full_matrices=False)`` does, and sooner for most tall x."""
    if (found := _by_gram(x)) is None:
        return tuple(awaited(np.linalg.svd, x, full_matrices=False))
    return x @ (found[1].T / found[0]), *found


def _by_gram(x: Array) -> tuple[Array, Array] | None:
    with np.errstate(all="ignore"):
        gram = x.T @ x
    if len(x) < 4 * x.shape[1] or not 1 / EXTREME < np.trace(gram) < EXTREME:
        return None
    squares, axes = awaited(np.linalg.eigh, gram)
    kept = squares[-1] < _GRAM_CONDITION * squares[0]
    return (np.sqrt(squares[::-1]), axes.T[::-1]) if kept else None


def inverse(gram: Array) -> Array:
    """Invert a Gram matrix, which may be singular."""
    return solved(gram, np.eye(len(gram)), 1e-14)


def robust_mean(x: Array, y: Array) -> Array:
    """Return the least-squares matrix, with gross outliers weighted down."""
    matrix = np.zeros((y.shape[1], x.shape[1]))
    for _ in range(2):
        matrix = refit(matrix, x, y, _damping(misfits(matrix, x, y)))
    return matrix


def misfits(matrix: Array, x: Array, y: Array) -> Array:
    """Return ‖y − M x‖ for each row."""
    return norms(_residuals(matrix, x, y))


def nearest(matrices: Rows, x: Rows, y: Rows) -> tuple[Index, Array]:
    """Return, for each row, the matrix that fits it best and the misfit."""
    count, dim, _ = matrices.shape
    stacked = matrices.reshape(count * dim, -1)
    labels, squares = np.empty(len(x), np.intp), np.empty(len(x))
    step = max(128, _CACHED_BYTES // (count * dim * x.itemsize))
    countdown = np.arange(count, dtype=np.min_scalar_type(count))[::-1, None]
    for start in range(0, len(x), step):
        part = slice(start, start + step)
        errors = (stacked @ x[part].T).reshape(count, dim, -1)
        errors -= np.ascontiguousarray(y[part].T)
        table = np.einsum("kir,kir->kr", errors, errors)
        squares[part] = least = table.min(axis=0)
        # The first of the least, three times as fast as `argmin` finds it along this axis.
        labels[part] = count - 1 - ((table == least) * countdown).max(axis=0)
    return labels, np.sqrt(squares)


def influential(x: Array) -> Mask:
    """Thin out rows that crowd near a subspace, as the late states of trajectories do."""
    kept = np.ones(len(x), bool)
    for _ in range(2):
        part = x.compress(kept, axis=0)
        leverage = np.einsum("ij,ij->i", part @ inverse(part.T @ part), part)
        high = leverage >= leverage.mean()
        if leverage.std() < 0.7 * leverage.mean() or high.sum() < 30 * x.shape[1]:
            break
        kept[kept] = high
    return kept


def whitened(rows: Array) -> Array:
    """Return the rows in coordinates where they have unit covariance."""
    return np.asarray(rows @ whitening(rows)[0])


def whitening(rows: Array) -> tuple[Array, float]:
    """Return the matrix that gives `rows` unit covariance, and the log of the volume they fill."""
    values, axes = np.linalg.eigh(rows.T @ rows / len(rows))
    deviations = np.sqrt(np.maximum(values, 1e-13 * values[-1] + 1e-300))
    return axes / deviations, float(np.log(deviations).sum())


def groups(labels: Index, count: int) -> list[Index]:
    """Return the rows that bear each label."""
    ends = np.cumsum(np.bincount(labels, minlength=count))
    narrow = labels.astype(np.min_scalar_type(count))  # Sorted in linear time.
    return np.split(np.argsort(narrow, kind="stable"), ends[:-1])


def alternate(x: Array, y: Array, count: int, minimal: bool = False) -> tuple[Array, Index, int]:
    """Fit `count` matrices to shuffled rows, by assigning the rows and refitting in turn.

    A `minimal` start fits n + 1 rows each, and so spreads the matrices more widely.
    Return the matrices, each row's label, and the number of passes that it took.
    """
    dim = x.shape[1]
    mean = robust_mean(x, y)
    # Single precision is twice as fast, and enough once x is white and y is centred and scaled.
    whiten = np.linalg.inv(_with_ridge(np.linalg.cholesky, x.T @ x / len(x), 1e-12))
    y = y - x @ mean.T
    scale = max(float(np.quantile(norms(y), 0.95)), 1e-15)
    both = np.hstack([x @ whiten.T, np.clip(y / scale, -1e6, 1e6)]).astype(np.float32)
    sides = both[:, :dim].copy(), both[:, dim:].copy()
    labels, weights = np.arange(len(x)) % count, _damping(norms(y) / scale + 1e-6)
    if minimal:
        weights[count * (dim + 1) :] = 0
    moments = np.empty((count, dim, both.shape[1]))
    passes = 0
    while True:
        weighted = both * np.sqrt(weights).astype(np.float32)[:, None]
        for moment, members in zip(moments, groups(labels, count), strict=True):
            block = weighted.take(members, axis=0)
            moment[:] = block[:, :dim].T @ block
        fitted = solved(moments[..., :dim], moments[..., dim:], 1e-6)
        matrices = fitted.transpose(0, 2, 1)
        previous, (labels, errors) = labels, nearest(matrices.astype(np.float32), *sides)
        weights = _damping(errors + 1e-6)
        passes += 1
        if passes == _MOST_ALTERNATIONS or np.mean(labels != previous) < 0.01:
            return scale * matrices @ whiten + mean, labels, passes


def _residuals(matrix: Array, x: Array, y: Array) -> Array:
    # In place, because a second array of this size costs as much as the product.
    images = x @ matrix.T
    images -= y
    return images


def _damping(errors: Array) -> Array:
    """Return weights of 1, falling as the inverse square for errors far above the median."""
    knee = max(3 * float(np.median(errors)), 1e-15)
    return np.asarray((knee / np.maximum(errors, knee)) ** 2)


def solved(grams: Array, right: Array, ridge: float = 1e-15) -> Array:
    """Solve normal equations, whose Gram matrices may be singular."""
    return _with_ridge(lambda each: np.linalg.solve(each, right), grams, ridge)


def _with_ridge(factorise: Callable[[Array], ArrayLike], grams: Array, ridge: float) -> Array:
    """Factorise Gram matrices with this share of their trace added to the diagonal, or more.

    The roundings of many equal rows add up, and can cancel a small ridge.
    """
    traces = np.trace(grams, axis1=-2, axis2=-1)[..., None, None]
    try:
        return np.asarray(factorise(grams + (ridge * traces + 1e-300) * np.eye(grams.shape[-1])))
    except np.linalg.LinAlgError:
        if ridge >= 1:
            raise
        return _with_ridge(factorise, grams, 100 * ridge)
