"""No certificate may contradict a row that the call has read, whether or not the row counts."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from ..arguments import Array, cached_blocks
from ..certificate import Bounds
from ..premises import Premises
from ..sources.base import Chunk
from ..subspace import Frame, lengths, spectral_norms
from .findings import CERTAIN, Finding
from .linearity import likely_gain

# Far above the rounding of the comparisons below, and of a simulator's own sums.
_MARGIN = 1e-11


def contradictions(
    frame: Frame, premises: Premises, bounds: Bounds, chunks: Iterable[Chunk]
) -> tuple[Finding, ...]:
    """Object if more rows than may be wrong lie where the bounds say that none can."""
    if premises.expects_rare_modes and not premises.probability_chosen:
        # Such modes may break every bound but those that a single edge would.
        bounds = replace(bounds, contraction=math.inf, matrices=None)
    # Sets of rows may overlap, so each is counted on its own.
    count = max((_impossible(frame, premises, bounds, each) for each in chunks), default=0)
    if count <= premises.outliers:
        return ()
    return (
        Finding(
            CERTAIN,
            f"{count:,} of the rows that do not count contradict the bounds that the others "
            "give. The rows may be sorted by mode or stay long in one, a mode may be rarer than "
            "declared, or the system may not be linear. Shuffle recorded rows and use them all, "
            "or lower min_mode_probability=.",
        ),
    )


def _impossible(frame: Frame, premises: Premises, bounds: Bounds, chunk: Chunk) -> int:
    x, y = (side.astype(np.float64, copy=False) for side in (chunk.x, chunk.y))
    (relative_x, absolute_x), (relative_y, absolute_y) = premises.likely_errors(chunk.precision)

    def sizes(image: Callable[[Array, Array], Array]) -> Array:
        return np.concatenate([lengths(image(x[part], y[part])) for part in cached_blocks(x)])

    def across(rows: Array) -> Array:
        if frame.stretch == 1 and 4 * frame.rank < frame.dim:
            # As long, and cheaper. For one column, `@` would not use BLAS.
            return np.asarray(rows - np.dot(rows @ frame.basis, frame.basis.T))
        return rows @ frame.outside.T

    # An infinite bound, or a row that is not finite, gives a NaN here, which contradicts nothing.
    with np.errstate(all="ignore"):
        size_x, size_y = sizes(lambda x, _: x), sizes(lambda _, y: y)
        # The recorded state and the one acted on may err in opposite ways.
        error_x = 2 * (relative_x * size_x + absolute_x) + _MARGIN * size_x
        error_y = (relative_y + _MARGIN) * size_y + absolute_y
        inside = sizes(lambda x, _: x @ frame.basis) + error_x
        outside = sizes(lambda x, _: across(x)) + frame.stretch * error_x
        leak = sizes(lambda _, y: across(y)) - frame.stretch * error_y
        impossible = leak > bounds.coupling * inside + bounds.contraction * outside
        if bounds.drift is not None and size_x.any():
            gain = likely_gain(size_y[size_x > 0] / size_x[size_x > 0], frame.dim, premises)
            moved = sizes(np.subtract) - error_y - error_x
            impossible |= moved > bounds.drift * inside + (gain + 1) * outside
        if bounds.matrices is not None and bounds.radius is not None:
            misses = [
                sizes(partial(_residuals, fit)) - norm * error_x
                for fit, norm in zip(bounds.matrices, spectral_norms(bounds.matrices), strict=True)
            ]
            impossible |= np.min(misses, axis=0) - error_y > bounds.radius * (size_x + error_x)
    return int(impossible.sum())


def _residuals(fit: Array, x: Array, y: Array) -> Array:
    return y - x @ fit.T
