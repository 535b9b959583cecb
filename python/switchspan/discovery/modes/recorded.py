"""Least squares for rows whose modes are known, weighted by the noise that the misfits show."""

from __future__ import annotations

import numpy as np

from ...runtime.arguments import Array
from ..rows import Index, Mask, UnitRows, norms, selected
from .assignment import Assignment, spread
from .peeling import NOISE_FACTOR, fence
from .regression import groups, misfits, singular_axes, thin_svd

# Each round sheds the strays that the last one hid, and few are left after so many.
_MOST_ROUNDS = 8
# A mode's own level of noise is read off this many rows, and is within a factor of the others'.
_FEWEST_ROWS, _LOUDER = 30, 8
# Noise is taken to be of one size unless misfits are clearly more even relative to their rows.
_DOUBT = 1.1
# Rows of a run that does not grow stay below this size.
_GROWN = 10.0
# A y this many times longer than most would bend the first fit to itself.
_WILD = 30
# The share of the rows that a trimmed fit keeps.
_TRIMMED = 0.75


def fit_labelled(
    rows: UnitRows, labels: Index, count: int, start: Assignment | None = None, exact: bool = False
) -> Assignment:
    """Fit one matrix to the rows of each label, leaving out those that are far beyond the noise.

    `start` is an earlier fit, whose weights and strays are taken to begin with. With `exact`,
    no misfit is put down to noise, unless that was declared.
    """
    members = groups(labels, count)
    matrices, errors = np.zeros((count, rows.y.shape[1], rows.dim)), np.empty(len(rows))
    inside = tame_rows(rows) if start is None else start.inside
    weights = np.minimum(rows.size, 1.0) if start is None else start.weights
    for own in members if start is None else ():
        inside[own] &= _unbent(rows.take(own), weights[own], inside[own])
    for _ in range(_MOST_ROUNDS):
        for matrix, own in zip(matrices, members, strict=True):
            used = own[inside[own]] if inside[own].any() else own
            matrix[:] = _solved(rows, used, weights)
            errors[own] = misfits(matrix, *selected(own, rows.x, rows.y))
        rounding = rows.rounding * (1 + np.linalg.norm(matrices, axis=(1, 2)))[labels]
        before = inside, weights
        found = None if exact else _noise(rows, errors, rounding, members)
        weights, level = found or (np.minimum(np.median(rows.rounding) / rows.rounding, 1.0), 0.0)
        inside = errors <= np.maximum(rounding + NOISE_FACTOR * rows.noise, level / weights)
        if np.array_equal(inside, before[0]) and np.ptp(np.log(weights / before[1])) < 0.5:
            break
    return Assignment(matrices, labels, errors, inside, weights, level)


def resolution(rounding: Array, weights: Array) -> float:
    """Return the singular value of weighted rows that their rounding alone could give."""
    return float(np.linalg.norm(rounding * weights)) / 4


def tame_rows(rows: UnitRows) -> Mask:
    """Return the rows without a wild y, and without the next, whose x that is in a log.

    A few whose y is exactly 0 are left out too, since that is how runs are padded.
    """
    lengths = norms(rows.y) * np.minimum(rows.size, 1.0)
    wild = lengths > _WILD * max(np.quantile(lengths, 0.9), 1.0)
    blank = lengths == 0
    return np.asarray(~(wild | np.roll(wild, 1) | (blank & (blank.mean() < 0.5))))


def _unbent(rows: UnitRows, weights: Array, tame: Mask) -> Mask:
    """Return the rows that fit best, if a few others bend the fit to all; or else all.

    These are the concentration steps of least trimmed squares (Rousseeuw and Van Driessen, 2006).
    """
    chosen, medians = tame, list[float]()
    if _TRIMMED * tame.sum() < 4 * rows.dim:
        return tame
    for _ in range(_MOST_ROUNDS):
        errors = weights * misfits(_solved(rows, chosen, weights), rows.x, rows.y)
        medians.append(float(np.median(errors[tame])))
        exact = np.mean(errors <= rows.rounding * weights) >= _TRIMMED
        if exact or (len(medians) > 1 and medians[-1] > medians[-2] / 2):
            break
        chosen = tame & (errors <= np.quantile(errors[tame], _TRIMMED))
    if _LOUDER * medians[-1] >= medians[0]:
        return tame
    # Rows that have settled fit any matrix that is right where they lie.
    spectra = (singular_axes(rows.x[each])[0] for each in (chosen, tame))
    ranks = [np.count_nonzero(values > 1e-3 * values[0]) for values in spectra]
    return chosen if ranks[0] >= ranks[1] else tame


def _solved(rows: UnitRows, used: Index | Mask, weights: Array) -> Array:
    """Return the least-squares matrix to full precision. It is 0 where x is never excited."""
    x, y, rounding, weights = selected(used, rows.x, rows.y, rows.rounding, weights)
    x *= weights[:, None]
    y *= weights[:, None]
    left, values, right = thin_svd(x)
    kept = values > resolution(rounding, weights)
    back = right[kept].T / values[kept]
    matrix = back @ (left.T @ y)[kept]
    return np.asarray(matrix + back @ (left.T @ (y - x @ matrix))[kept]).T


def _noise(
    rows: UnitRows, errors: Array, rounding: Array, members: list[Index]
) -> tuple[Array, float] | None:
    """Return weights that even out noise, and the most that it makes of a weighted misfit."""
    noisy = errors > rounding
    if not noisy.any():
        return None
    # In rows that have grown far, the error of the fit hides the noise.
    clear = noisy & (rows.size <= max(_GROWN, rows.size[noisy].min()))
    logs, weights = np.log(errors[clear]), np.ones(len(rows))
    if spread(logs + np.log(rows.size[clear])) <= _DOUBT * spread(logs):
        # Noise of one size: plain least squares, up to rows so large that rounding exceeds it.
        weights = np.minimum(rows.size, np.median((errors * rows.size)[clear]) / rounding)
    weighted = errors * weights
    # Noise would show in every row that is precise enough. What shows in a few is strays.
    precise = rounding * weights <= np.median(weighted[noisy]) / 2
    if not precise.any() or noisy[precise].mean() < 0.5:
        # Noise that is about as large as the allowance for rounding exceeds it in some rows only.
        level = NOISE_FACTOR * fence(weighted)
        return (weights, level) if np.mean(weighted[noisy] <= level) > 0.9 else None
    # Each mode amplifies a sensor's noise by its own gain.
    parts = (weighted[own[precise[own]]] for own in members)
    levels = [fence(part) for part in parts if len(part) >= _FEWEST_ROWS]
    overall = fence(weighted[precise])
    # Noise that is mostly in one coordinate has a longer tail than `fence` expects.
    return weights, NOISE_FACTOR * min(max([overall, *levels]), _LOUDER * overall)
