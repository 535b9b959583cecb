"""Factorisations of large matrices a panel at a time, since Ctrl-C waits for each LAPACK call."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy  # It loads scipy.linalg, which is slow to import, on first use.

from ..runtime.arguments import Array
from .subspace import ROUNDOFF

#: Up to so many columns, a whole factorisation is one short call.
WHOLE = 1000
# The columns of a panel, and those that one call updates.
_PANEL, _STRIP = 128, 512
# An estimate of an eigenvalue is raised by this share before it is checked.
_SPARE = 1e-4


def triangle_of(table: Array) -> Array:
    """Return R of the QR decomposition of a table with no fewer rows than columns."""
    size = table.shape[1]
    if size <= WHOLE:
        return np.asarray(np.linalg.qr(table, mode="r"))
    lapack, rest = scipy.linalg.lapack, np.array(table, order="F")
    for panel in _slices(0, size, _PANEL):
        below = slice(panel.start, None)
        reflectors, block, _ = lapack.dgeqrt(panel.stop - panel.start, rest[below, panel])
        rest[below, panel] = reflectors
        for strip in _slices(panel.stop, size, _STRIP):
            rest[below, strip] = lapack.dgemqrt(reflectors, block, rest[below, strip], trans="T")[0]
    return np.triu(rest[:size])


def whitened_rows(triangle: Array, table: Array) -> Array:
    """Return R⁻ᵀ tableᵀ."""
    solved = np.empty(table.shape[::-1], order="F")
    for strip in _slices(0, len(table), len(table) if len(triangle) <= WHOLE else _PANEL):
        solved[:, strip] = scipy.linalg.solve_triangular(
            triangle, table[strip].T, trans="T", check_finite=False
        )
    return solved


def least_singular_value(triangle: Array) -> float:
    """Return that of an upper triangle R: to within rounding if it is small, else a lower bound.

    The bound is 1/‖X‖ − 2 n u ‖R‖_F √n, for the computed inverse X. The second term covers the
    residual R X − I of back substitution.
    """
    size = len(triangle)
    if size <= WHOLE:
        return float(scipy.linalg.svdvals(triangle)[-1])
    scale = float(np.linalg.norm(triangle))
    if not np.abs(np.diag(triangle)).min() > ROUNDOFF * scale:
        return 0.0
    inverse, gram = np.zeros((size, size), order="F"), np.zeros((size, size), order="F")
    for strip in _slices(0, size, 2 * _PANEL):
        top = slice(strip.stop)
        axes = scale * np.eye(strip.stop, strip.stop - strip.start, -strip.start)
        columns = scipy.linalg.solve_triangular(triangle[top, top], axes, check_finite=False)
        if not np.abs(columns).max() < 1 / ROUNDOFF:
            return 0.0
        inverse[top, strip] = columns
        gram[top, strip] = inverse[top, top].T @ columns
        gram[strip, top] = gram[top, strip].T
    del inverse
    return scale * max(1 / math.sqrt(_largest_eigenvalue(gram)) - 2 * size**1.5 * ROUNDOFF, 0.0)


def _largest_eigenvalue(gram: Array) -> float:
    """Bound that of a Gram matrix G from above, by a t for which t I − G has a Cholesky factor."""
    size, linalg = len(gram), scipy.sparse.linalg
    # The rounding of G, and of the factorisation.
    rounding, trace = 1 + 4 * size**2 * ROUNDOFF, float(np.trace(gram))
    start = np.random.default_rng(0).standard_normal(size)
    try:
        guess = linalg.eigsh(gram, 1, v0=start, tol=_SPARE / 10, return_eigenvectors=False)
        top, factor = float(guess[0]) * (1 + _SPARE), np.zeros_like(gram)
        for strip in _slices(0, size, 2 * _PANEL):
            done, below, width = (
                slice(strip.start),
                slice(strip.start, None),
                strip.stop - strip.start,
            )
            rest = top * np.eye(size - strip.start, width) - gram[below, strip]
            rest -= factor[below, done] @ factor[strip, done].T
            corner = np.linalg.cholesky(rest[:width])
            factor[below, strip] = scipy.linalg.solve_triangular(corner, rest.T, lower=True).T
    except (np.linalg.LinAlgError, linalg.ArpackError):
        return trace * rounding
    return top * rounding


def _slices(start: int, stop: int, step: int) -> Iterator[slice]:
    return (slice(first, min(first + step, stop)) for first in range(start, stop, step))
