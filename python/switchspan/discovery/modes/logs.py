"""The search for hidden modes in a log, whose rows are in order and far from evenly spread.

Most rows of a log repeat what others said: they have settled on a subspace or an equilibrium.
One wrong matrix can fit many such rows of several modes, so the search starts from the rest.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.random import Generator

from ..rows import Index, Mask, UnitRows, largest, norms, selected
from .assignment import Assignment, assign
from .design import DesignRows
from .dwell import OrderedRows
from .paths import DEAREST, lasting, smoothed, visit_lengths
from .reasons import brief_visits, support
from .recorded import fit_labelled, tame_rows
from .regression import misfits, nearest, whitened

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
# The allowance for rounding is generous. Misfits within this share of it are all alike.
_TIE = 0.01
# Among modes that tie, a switch is taken to be this rare.
_SELDOM = 1e-4
# So many rows of a mode show whether its misfits are noise, to within this plus their chance.
_JUDGED_ROWS, _PLAIN = 2000, 0.1


def assign_log(
    design: DesignRows, modes: int, outliers: int, rng: Generator, effort: float
) -> Assignment:
    """Return at most `modes` matrices for rows that are a log, or have inputs or offsets."""
    rows, start = design.rows, _unsorted(design.rows)
    # One mode needs no search, and may have noise of any size.
    single = fit_labelled(rows, start.labels, 1) if modes == 1 else None
    if single is not None and outliers <= _MOST_STRAYS * len(rows):
        return single
    steps = _steps(design, start) if design.follows.any() else None

    @cache
    def ordered() -> Assignment:
        return start if steps is None else _by_order(rows, steps, start, modes, rng)

    def is_enough(strays: float) -> bool:
        return _strays(ordered()) <= strays and _leaves_plain_noise(rows, ordered())

    if steps is not None and steps.persists and is_enough(outliers):
        return _in_order(design, ordered())
    fits = []
    for chosen in _choices(design, modes):
        part = rows.take(chosen)
        part = replace(part, size=part.size / np.quantile(part.size, 0.8))
        found = assign(part, modes, outliers, rng, effort, _SHARE)
        fits.append(_extended(rows, chosen, found))
        if _faults(fits[-1], outliers) == (0, 0):
            break
        # Noise that is too loud for the first search is so for the others.
        if len(fits) == 1 and not _is_usable(fits[0]) and is_enough(len(rows) / 2):
            return _in_order(design, ordered())
    quiet = [each for each in fits if not any(_is_louder(each, other) for other in fits)]
    fit = min(quiet, key=lambda each: _faults(each, outliers))
    if steps is not None and not _is_usable(fit):
        # Some modes always cut loud misfits, as those of a system that is not linear.
        if ordered() is not start and (steps.persists or ordered().crowded):
            fit = _chosen(fit, ordered(), outliers)
    elif steps is not None and (fit.level or _strays(fit) > outliers):
        near = fit.inside | (fit.errors * fit.weights <= _LOUDER * fit.level)
        kept, weights = (near, fit.weights) if fit.level else (start.inside, start.weights)
        begun = replace(fit, inside=kept, weights=weights)
        fit = _chosen(fit, _by_order(rows, _steps(design, begun), begun, modes, rng), outliers)
    if single is not None and _strays(fit) > outliers:
        return single
    return fit if steps is None else _in_order(design, fit)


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


def _unsorted(rows: UnitRows) -> Assignment:
    """Return where a search by order starts: no matrix yet, and one label for all tame rows."""
    none, zeros = np.empty((0, rows.y.shape[1], rows.dim)), np.zeros(len(rows))
    weights = np.minimum(rows.size, 1.0)
    return Assignment(none, zeros.astype(np.intp), zeros, tame_rows(rows), weights, 0.0)


def _steps(design: DesignRows, fit: Assignment) -> OrderedRows:
    """Return the rows that are inside, at their weights."""
    z, y, weights = selected(fit.inside, design.rows.x, design.rows.y, fit.weights[:, None])
    return OrderedRows.of(z * weights, y * weights, _follows(design, fit.inside), design.dwell)


def _follows(design: DesignRows, kept: Mask) -> Mask:
    return np.asarray((design.follows & np.roll(kept, 1))[kept])


def _by_order(
    rows: UnitRows, steps: OrderedRows, start: Assignment, modes: int, rng: Generator
) -> Assignment:
    """Let the order of the rows correct the labels, and part the modes that noise had merged."""
    found = steps.searched(start.labels[start.inside], modes, rng)
    # A mode may have some chance at many rows, and yet be the likeliest at none.
    used = np.bincount(found.labels) > 0
    count, labels = int(used.sum()), np.zeros(len(rows), np.intp)
    if count == 1 and not len(start.matrices):
        return start
    labels[start.inside] = (np.cumsum(used) - 1)[found.labels]
    fit = fit_labelled(rows, labels, count, start)
    if count > modes:
        return _without_rarest(rows, fit)
    levels = steps.luck * found.dispersion, steps.price * found.dispersion
    said = support(count, modes, found.gain, found.further, *levels)
    return replace(fit, support=said if fit.level and count == found.count else "")


def _chosen(fit: Assignment, better: Assignment, outliers: int) -> Assignment:
    """Return the fit that used the order of the rows, unless it is worse."""
    if better.crowded:
        return fit if outliers < _strays(fit) <= _strays(better) else better
    # A fit that takes in strays by calling more of the misfit noise is no better.
    louder = _is_usable(fit) and better.level > _LOUDER * fit.level
    worse = _strays(better) > max(_strays(fit), outliers) and not _is_louder(fit, better)
    return fit if louder or worse else better


def _leaves_plain_noise(rows: UnitRows, fit: Assignment) -> bool:
    """Say whether no mode's misfits grow with z or fall in two heaps, as merged modes' would."""
    if not fit.level:
        return False
    for matrix, own in zip(fit.matrices, fit.members(), strict=True):
        if len(own) <= rows.dim + 1:
            return False
        z, y, weights = selected(own[:: len(own) // _JUDGED_ROWS + 1], rows.x, rows.y, fit.weights)
        errors, chance = whitened((y - z @ matrix.T) * weights[:, None]), 3 / math.sqrt(len(z))
        # Ranks, since the few large rows after a switch are missed by more under a sensor's noise.
        sides = errors, whitened(z * weights[:, None])
        ranks = [norms(each).argsort().argsort() / (len(z) - 1) - 0.5 for each in sides]
        growth = ranks[0] @ ranks[1] / (ranks[0] @ ranks[0])
        # A Gaussian has a kurtosis of 3, and two heaps have as little as 1.
        flatness = 1 - np.mean(errors[:, -1] ** 4) / 3
        if max(growth, flatness / 2) > _PLAIN + chance:
            return False
    return True


def _in_order(design: DesignRows, fit: Assignment) -> Assignment:
    """Give a row that several exact modes fit that of its neighbours, and let visits last."""
    rows, kept, labels = design.rows, fit.inside, fit.labels.copy()
    follows = _follows(design, kept)
    if not fit.level:
        table = np.array([misfits(matrix, rows.x, rows.y) for matrix in fit.matrices])
        tied = table <= np.maximum(2 * table.min(axis=0), _TIE * rows.rounding)
        tied &= table <= np.maximum(fit.errors, rows.rounding) * (1 + 1e-9)
        tied[labels, np.arange(len(rows))] = True
        costs = np.where(tied, 0.0, DEAREST)
        if tied.sum() > len(rows):
            labels = smoothed(costs, design.follows, _SELDOM).chances.argmax(axis=0)
    brief = ""
    if kept.any() and ((lengths := visit_lengths(labels[kept], follows)[1]) < design.dwell).any():
        count = len(fit.matrices)
        costs = _steps(design, fit).costs(labels[kept], count) if fit.level else costs[:, kept]
        if (mended := lasting(costs, follows, labels[kept], design.dwell)) is None:
            brief = brief_visits(lengths, design.dwell)
        else:
            labels[kept] = mended
    errors, moved = fit.errors.copy(), np.flatnonzero(labels != fit.labels)
    for mode in np.unique(labels[moved]):
        own = moved[labels[moved] == mode]
        errors[own] = misfits(fit.matrices[mode], rows.x[own], rows.y[own])
    return replace(fit, labels=labels, errors=errors, too_brief=brief)


def _without_rarest(rows: UnitRows, fit: Assignment) -> Assignment:
    rarest = int(np.bincount(fit.labels).argmin())
    matrices, lost = np.delete(fit.matrices, rarest, axis=0), fit.labels == rarest
    labels, errors = fit.labels - (fit.labels > rarest), fit.errors.copy()
    labels[lost], errors[lost] = nearest(matrices, rows.x[lost], rows.y[lost])
    return Assignment(matrices, labels, errors, fit.inside & ~lost, fit.weights, fit.level, True)


def _faults(fit: Assignment, outliers: int) -> tuple[int, float]:
    """Return the strays in excess, and any noise in proportion to the rows, as merging gives."""
    return max(_strays(fit) - outliers, 0), fit.level if np.ptp(fit.weights) == 0 else 0.0


def _is_louder(fit: Assignment, other: Assignment) -> bool:
    """Say whether `other` explains most rows with far less noise, so that `fit` merges modes."""
    return _is_usable(other) and 0 < _LOUDER * other.level < fit.level


def _is_usable(fit: Assignment) -> bool:
    return _strays(fit) <= _MOST_STRAYS * len(fit.labels)


def _strays(fit: Assignment) -> int:
    return int(np.count_nonzero(~fit.inside))
