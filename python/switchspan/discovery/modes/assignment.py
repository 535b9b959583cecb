"""Matrices for all the rows: search for them, refit them, and tell noise from stray rows."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ...runtime.arguments import Array
from ..rows import Index, Mask, UnitRows, selected
from .peeling import LOUDEST_NOISE, NOISE_FACTOR, Peeler, fence
from .regression import alternate, groups, influential, nearest, refit

# Multiply-adds, roughly, after which a search gives up: a second or so, and more at large n.
_WORK, _WORK_PER_ENTRY, _MOST_WORK = 4e9, 1e7, 2e11


@dataclass(frozen=True, eq=False)
class Assignment:
    """Matrices, with each row's best one and its misfit."""

    matrices: Array
    labels: Index
    errors: Array
    #: Whether the row's misfit is no more than rounding or noise.
    inside: Mask
    #: The inverse of each row's level of noise, relative to that of a large row.
    weights: Array
    #: The largest misfit·weights that was put down to noise; 0 if there seems to be none.
    level: float
    #: Whether the order of a log's rows shows a further mode, whose rows are left outside.
    crowded: bool = False
    #: How sure the number of modes is, if the order of a log's rows says so.
    support: str = ""
    #: How the rows refute the log's `min_dwell`, if they do.
    too_brief: str = ""

    def is_like(self, other: Assignment) -> bool:
        """Tell whether both would refit each matrix to the same rows, with the same weights."""
        names = "labels", "inside", "weights"
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)

    def members(self) -> list[Index]:
        """Return the rows that each matrix explains."""
        return [each[self.inside[each]] for each in groups(self.labels, len(self.matrices))]


def assign(
    rows: UnitRows, modes: int, outliers: int, rng: Generator, effort: float, share: float = 1.0
) -> Assignment:
    """Return at most `modes` matrices: those that the search finds, or else a loose fit.

    `effort` scales the work and the restarts of the search, and `share` its work alone.
    """
    work = share * min(_WORK + _WORK_PER_ENTRY * rows.dim**2, _MOST_WORK)
    peeler = Peeler(modes, rng, work, effort)
    _search(peeler, rows, modes, outliers)
    fit = _polished(rows, np.array(peeler.found), peeler.scatter) if peeler.found else None
    if fit is None or np.sum(~fit.inside) > len(rows) / 2:
        return _loose_fit(rows, fit, modes, rng)
    return fit


def _search(peeler: Peeler, rows: UnitRows, modes: int, outliers: int) -> None:
    """Look among enough large rows of high leverage, and then among all that are left."""
    large = rows.large
    large[large] = influential(rows.x.compress(large, axis=0))
    first = peeler.thinned(large, rows.dim)
    peeler.peel(rows, first, np.minimum(rows.size, 1.0))
    if len(peeler.found) < modes and not first.all():
        if peeler.found:
            fit = _assigned(rows, np.array(peeler.found), peeler.scatter)
            if np.sum(~fit.inside) > outliers:
                peeler.peel(rows, ~fit.inside, np.minimum(fit.weights, 1.0))
        elif large.mean() < 0.7:
            peeler.peel(rows, np.ones(len(rows), bool), np.ones(len(rows)))


def _assigned(rows: UnitRows, matrices: Array, scatter: float) -> Assignment:
    """Assign the rows, and learn from the misfits whether noise is absolute or relative."""
    labels, errors = nearest(matrices, rows.x, rows.y)
    rounding = rows.rounding * (1 + np.linalg.norm(matrices, axis=(1, 2)))[labels]
    inside = errors <= rounding + NOISE_FACTOR * rows.noise
    # Rounding to a fixed number of decimals is absolute too.
    weights = np.minimum(float(np.median(rows.rounding)) / rows.rounding, 1.0)
    noisy = (errors * np.minimum(rows.size, 1.0) <= 8 * scatter) & (errors > rounding / 10)
    if not scatter or not noisy.any():
        return Assignment(matrices, labels, errors, inside, weights, 0.0)
    logs, size = np.log(errors[noisy]), np.minimum(rows.size, 30.0)
    if spread(logs + np.log(size[noisy])) < spread(logs):
        weights = size
    level = min(fence((errors * weights)[noisy]), 20 * scatter)
    if scatter > LOUDEST_NOISE:
        # Only declared noise is this loud, and misfits beyond it come from modes that were merged.
        level = min(level, NOISE_FACTOR * float(np.median(rows.noise * weights)))
    inside |= errors * weights <= level
    return Assignment(matrices, labels, errors, inside, weights, level)


def spread(values: Array) -> float:
    """Return the mean distance from the median."""
    return float(np.mean(np.abs(values - np.median(values))))


def _polished(rows: UnitRows, matrices: Array, scatter: float) -> Assignment:
    """Refit each matrix to all the rows that it explains, and drop those that add nothing."""
    fit = _assigned(rows, matrices, scatter)
    for _ in range(4 if scatter else 2):
        matrices = _needed(rows, fit).copy()
        if len(matrices) < len(fit.matrices):
            fit = _assigned(rows, matrices, scatter)
        for matrix, members in zip(matrices, fit.members(), strict=True):
            x, y, weights = selected(members, rows.x, rows.y, fit.weights)
            matrix[:] = refit(matrix, x, y, weights**2)
        before, fit = fit, _assigned(rows, matrices, scatter)
        if fit.is_like(before) if scatter else fit.inside.all():
            break
    return fit


def _needed(rows: UnitRows, fit: Assignment) -> Array:
    """Return the matrices without those whose rows the others explain as well."""
    level = NOISE_FACTOR * fit.level
    kept = np.ones(len(fit.matrices), bool)

    def missed(members: Index) -> int:
        errors = nearest(fit.matrices[kept], *selected(members, rows.x, rows.y))[1]
        return int(np.sum(errors * fit.weights[members] > level + 10 * rows.rounding[members]))

    for mode, members in sorted(enumerate(fit.members()), key=lambda pair: len(pair[1])):
        kept[mode] = False
        if not kept.any():
            kept[mode] = True
        elif len(members) > rows.dim:
            # Of a mode that is needed, a few rows are enough to show it.
            most = 0.02 * len(members) if level else 0.0
            kept[mode] = missed(members[: 2 * int(most) + 16]) > most or missed(members) > most
    return np.asarray(fit.matrices[kept])


def _loose_fit(
    rows: UnitRows, partial: Assignment | None, modes: int, rng: Generator
) -> Assignment:
    """Spend the matrices that are left on the rows that are left, however loosely they fit."""
    found = np.empty((0, rows.y.shape[1], rows.dim)) if partial is None else partial.matrices
    left = np.arange(len(rows)) if partial is None else np.flatnonzero(~partial.inside)
    affordable = max(4, 128 // rows.dim)
    count = min(modes - len(found), max(1, len(left) // (3 * rows.dim + 3)), affordable)
    if count:
        sample = rng.choice(left, min(len(left), 10 * (rows.dim + 4) * count), replace=False)
        found = np.concatenate([found, alternate(rows.x[sample], rows.y[sample], count)[0]])
    fit = _assigned(rows, found, 0.0)
    return replace(fit, weights=np.ones(len(rows)), level=float(np.median(rows.noise)))


def entry_errors(rows: UnitRows, fit: Assignment) -> Array:
    """Return the standard error of each matrix's entries, in its worst-sampled direction."""
    errors = np.full(len(fit.matrices), math.inf)
    for mode, members in enumerate(fit.members()):
        if len(members) > rows.dim:
            x = rows.x.take(members, axis=0) * fit.weights[members, None]
            spectrum = np.linalg.eigvalsh(x.T @ x)
            if spectrum[0] > 1e-14 * spectrum[-1]:
                squares = np.sum((fit.errors * fit.weights)[members] ** 2)
                variance = squares / (rows.dim * (len(members) - rows.dim))
                errors[mode] = math.sqrt(variance / spectrum[0])
    return errors
