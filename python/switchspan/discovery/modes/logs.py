"""The search for hidden modes in a log, whose rows are in order and far from evenly spread.

Most rows of a log repeat what others said: they have settled on a subspace or an equilibrium.
One wrong matrix can fit many such rows of several modes, so the search starts from the rest.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ...runtime.arguments import Array
from ..rows import Index, UnitRows, largest, norms
from .assignment import Assignment, assign
from .design import DesignRows
from .dwell import segmented, steadiest_labels
from .recorded import fit_labelled
from .regression import nearest, whitened

# For each column of z and each mode, so many rows show the clusters.
_ROWS_PER_UNKNOWN = 25
# Each choice of rows gets this share of the work of one full search.
_SHARE = 0.25
# Labels that are nearly right settle within so many refits.
_ROUNDS = 4
# A fit that misses more of the rows than this is no start for a segmentation.
_MOST_STRAYS = 0.1
# Two estimates of one level of noise differ by less than this factor.
_LOUDER = 4


def assign_log(
    design: DesignRows, modes: int, outliers: int, rng: Generator, effort: float
) -> Assignment:
    """Return at most `modes` matrices for rows that are a log, or have inputs or offsets."""
    rows, fits = design.rows, []
    for chosen in _choices(design, modes):
        part = rows.take(chosen)
        part = replace(part, size=part.size / np.quantile(part.size, 0.8))
        found = assign(part, modes, outliers, rng, effort, _SHARE)
        fits.append(_extended(rows, chosen, found))
        if _faults(fits[-1], outliers) == (0, 0):
            break
    quiet = [each for each in fits if not any(_is_louder(each, other) for other in fits)]
    fit = min(quiet, key=lambda each: _faults(each, outliers))
    if not design.follows.any():
        return fit
    if fit.level or _strays(fit) > outliers:
        fit = _by_order(design, fit, modes, outliers)
    return fit if fit.level else steadiest_labels(rows, design.follows, fit)


def _choices(design: DesignRows, modes: int) -> Iterator[Index]:
    """Yield sets of rows to search in: all, and then ever fewer of those that say the most."""
    rows = design.rows
    count = _ROWS_PER_UNKNOWN * rows.dim * min(modes, 8)
    yield np.arange(len(rows))
    for _ in range(2):
        for weights in (np.minimum(rows.size, 1.0), np.ones(len(rows))):
            z = whitened(rows.x * weights[:, None])
            # A step that changes little says little.
            steps = z - np.roll(z, 1, axis=0) * design.follows[:, None]
            for scores in (norms(z), norms(steps)):
                yield np.sort(largest(scores, min(count, len(rows) * 3 // 4 + 1)))
        count //= 3


def _extended(rows: UnitRows, chosen: Index, found: Assignment) -> Assignment:
    """Give all the rows to the matrices that were found in the `chosen` ones, and refit."""
    labels, errors = nearest(found.matrices, rows.x, rows.y)
    inside = np.zeros(len(rows), bool)
    inside[chosen] = found.inside
    weights = np.minimum(rows.size, 1.0) if found.level else np.ones(len(rows))
    fit = Assignment(found.matrices, labels, errors, inside, weights, found.level)
    if found.inside.mean() < 0.5:
        return fit
    for _ in range(_ROUNDS):
        fit = fit_labelled(rows, labels, len(fit.matrices), fit, exact=not found.level)
        labels = nearest(fit.matrices, rows.x, rows.y)[0]
        if fit.inside.all() or np.array_equal(labels, fit.labels):
            break
    return fit


def _by_order(design: DesignRows, fit: Assignment, modes: int, outliers: int) -> Assignment:
    """Let the order of the rows correct the labels, and part the modes that noise had merged."""
    rows, usable = design.rows, _strays(fit) <= _MOST_STRAYS * len(fit.labels)
    weights: Array = fit.weights if usable and fit.level else np.minimum(rows.size, 1.0)
    kept = np.ones(len(rows), bool)
    if usable and fit.level:
        kept = fit.inside | (fit.errors * weights <= _LOUDER * fit.level)
    follows = (design.follows & np.roll(kept, 1))[kept]
    z, y = ((side * weights[:, None])[kept] for side in (rows.x, rows.y))
    labels = fit.labels.copy() if usable else np.zeros(len(rows), np.intp)
    # One more mode than allowed is looked for, lest it pass for noise.
    found = segmented(z, y, follows, labels[kept], modes + 1)
    if found.count == 1 and not usable:
        return fit
    labels[~kept], labels[kept] = 0, found.labels
    start = replace(fit, inside=kept, weights=weights)
    better = fit_labelled(rows, labels, found.count, start)
    if found.count > modes:
        better = _without_rarest(rows, better)
        return fit if outliers < _strays(fit) <= _strays(better) else better
    # A fit that takes in strays by calling more of the misfit noise is no better.
    louder = usable and better.level > _LOUDER * fit.level
    worse = _strays(better) > max(_strays(fit), outliers) and not _is_louder(fit, better)
    return fit if louder or worse else better


def _without_rarest(rows: UnitRows, fit: Assignment) -> Assignment:
    rarest = int(np.bincount(fit.labels).argmin())
    matrices, lost = np.delete(fit.matrices, rarest, axis=0), fit.labels == rarest
    labels, errors = fit.labels - (fit.labels > rarest), fit.errors.copy()
    labels[lost], errors[lost] = nearest(matrices, rows.x[lost], rows.y[lost])
    return replace(fit, matrices=matrices, labels=labels, errors=errors, inside=fit.inside & ~lost)


def _faults(fit: Assignment, outliers: int) -> tuple[int, float]:
    """Return the strays in excess, and any noise in proportion to the rows, as merging gives."""
    return max(_strays(fit) - outliers, 0), fit.level if np.ptp(fit.weights) == 0 else 0.0


def _is_louder(fit: Assignment, other: Assignment) -> bool:
    """Say whether `other` explains most rows with far less noise, so that `fit` merges modes."""
    most = _strays(other) <= _MOST_STRAYS * len(other.labels)
    return most and 0 < _LOUDER * other.level < fit.level


def _strays(fit: Assignment) -> int:
    return int(np.count_nonzero(~fit.inside))
