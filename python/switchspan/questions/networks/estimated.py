"""Edges that a regression suggests. They are not proved."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ...discovery.modes.jackknife import unknown_columns
from ...discovery.modes.regression import singular_axes
from ...results.estimate import LEVEL
from ...runtime.arguments import Array
from ...sources.base import Chunk, Source
from ...sources.context import regressors
from ...sources.head import Head, first_chunks

# The errors are trusted only with so many rows for each entry of z.
_ROWS_PER_ENTRY = 5
# A weight is taken for rounding if it is less than this.
_ROUNDING = 1e-9
# So many entries of z are worked on at a time.
_BATCH_ENTRIES = 2**17
# Residuals that correlate with their last by so many standard errors show a sensor's noise.
_UNDONE = 3.0


class EdgeEstimate(NamedTuple):
    """A rough weight for each edge that was found, and 0 elsewhere; and from how many rows."""

    weights: Array
    rows: int


def edges_of_log(head: Head, source: Source, samples: int | None) -> EdgeEstimate | None:
    """Estimate from the first `samples` rows (None: all), in two passes and constant memory."""
    try:
        return likely_edges(head, lambda: (each for _, each in first_chunks(source, samples, 0)))
    except (ValueError, OSError):  # Rows that the proof did not need may be damaged.
        return likely_edges(head)


def likely_edges(
    head: Head, chunks: Callable[[], Iterable[Chunk]] | None = None
) -> EdgeEstimate | None:
    """Find the entries of the mean matrix that are significantly positive, in `chunks` or `head`.

    Each of the n(n − 1) tests has the level 5%/(n(n − 1)), so the chance of any false edge is about
    5% at most. None if `head` does not determine the mean.

    Where a log's successive residuals correlate, as a sensor's noise makes them, column j is tested
    with x_j as its own instrument, and the readings before for the other states. If i does not
    listen to j, its residual holds none of j's noise. Sensors that err together lower the score.
    """
    z, dim = regressors(head.x, head.context, head.form), head.x.shape[1]
    if dim < 2 or len(z) < _ROWS_PER_ENTRY * z.shape[1] or len(unknown_columns(z)):
        return None
    # Sums of white z keep their digits.
    units = np.abs(z).max(axis=0)
    values, axes = singular_axes(z / units)
    white = axes.T / values

    def batches() -> Iterator[tuple[Array, Array]]:
        for chunk in chunks() if chunks else [head.chunk()]:
            yield from _batches(chunk, head, units, white)

    count, size, sides = 0, len(units), 1 + (head.context.history is not None)
    moments = np.zeros((sides * size, size + dim))
    for instruments, y in batches():
        count += len(y)
        moments += instruments.T @ np.hstack([instruments[:, :size], y])
    grams, products = np.split(moments.reshape(sides, size, -1), [size], axis=2)
    # A weight is Σ y(t)·w(t), where w = instruments @ pull is orthogonal to the other entries of z.
    inverses = np.linalg.pinv(grams)
    pulls, plain = np.zeros((sides, sides * size, dim)), (white[:dim] @ inverses).mT
    pulls[0, :size] = plain[0]
    if sides > 1:
        own = (values[:, None] * axes)[:, :dim] * np.diag(white[:dim] @ plain[0])
        pulls[1] = np.vstack([own, plain[1] - inverses[1].T @ grams[0] @ own])
    variances, undone = _variances(batches(), inverses @ products, pulls)
    used = sides - 1 if undone else 0
    if np.linalg.matrix_rank(grams[used]) < size:
        return None
    weights = moments[:, size:].T @ pulls[used]
    errors = np.sqrt(variances[used]) / (1 - size / count)
    critical = -stdtrit(count - size, (1 - LEVEL) / (dim * (dim - 1)))
    found = weights > critical * errors + _ROUNDING + head.precision.relative
    np.fill_diagonal(found, False)
    return EdgeEstimate(found * weights * units[:dim, None] / units[:dim], count)


def _batches(chunk: Chunk, head: Head, units: Array, white: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the instruments and y. They are white z and, in a log, that with the reading before."""
    dim, step = head.x.shape[1], max(_BATCH_ENTRIES // len(units), 256)
    for start in range(0, len(chunk.x), step):
        rows = slice(start, start + step)
        context, y = chunk.context.take(rows), chunk.y[rows] / units[:dim]
        every = [regressors(chunk.x[rows], context, head.form)]
        if (history := context.history) is not None:
            lines = history.earlier(1)[2]
            older = regressors(history.values[lines, :dim], context, head.form)
            every.append(np.where(lines[:, None] < 0, 0.0, older))
        sound = np.isfinite(sum(each.sum(axis=1) for each in (y, *every)))
        yield np.hstack([each[sound] / units @ white for each in every]), y[sound]


def _variances(
    batches: Iterable[tuple[Array, Array]], fits: Array, pulls: Array
) -> tuple[Array, bool]:
    """Return the variance of each fit's weights, and whether the first's residuals are undone.

    Row t moves them by s(t) = e(t) w(t)ᵀ. The variance of one is Σ s(t)² + 2 Σ s(t) s(t − 1),
    and is taken to be at least a quarter of the first sum.
    """
    sides, size, dim = fits.shape
    (alone, paired), total, squares = np.zeros((2, sides, dim, dim)), 0.0, 0.0
    for instruments, y in batches:
        errors, pull = y - instruments[:, :size] @ fits, instruments @ pulls
        successive = errors[:, 1:] * errors[:, :-1]
        alone += (errors**2).mT @ pull**2
        paired += successive.mT @ (pull[:, 1:] * pull[:, :-1])
        products = successive[0] @ (1 / (np.sum(errors[0] ** 2, axis=0) + 1e-300)) * len(y)
        products *= instruments[1:, -size:].any(axis=1)
        total, squares = total + products.sum(), squares + products @ products
    return np.maximum(alone + 2 * paired, alone / 4), bool(total**2 > _UNDONE**2 * squares)
