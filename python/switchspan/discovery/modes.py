"""Fitting the matrices of the hidden modes, and judging whether they explain the rows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arguments import Array, Rng, read_only, whole_number
from ..report import Report, Reportable, rounded_up
from ..sources.head import Head
from ..sources.resolve import as_source
from .peeling import Peeler, fence
from .regression import alternate, groups, influential, nearest, refit
from .rows import Index, Mask, UnitRows, largest, read_rows, unit_rows

# Multiply-adds, roughly, after which a search gives up: a second or so, and more at large n.
_WORK = 4e9
_WORK_PER_ENTRY = 1e7
_MOST_WORK = 2e11
# Rows smaller than this, beside a large one, may be drowned by noise.
_SMALL = 0.25
_MOST_ENTRIES = 2**24


@dataclass(frozen=True, eq=False, repr=False)
class ModeFit(Reportable):
    """Matrices fitted to the rows. A fit is not a proof: `certify` gives one.

    Attributes
    ----------
    matrices : numpy.ndarray
        Shape (K, n, n), the most frequent first.
    shares : numpy.ndarray
        The share of the rows that each matrix fits best.
    residual : float
        The largest min_k ‖y − M_k x‖/‖x‖ over the rows, with `outliers` rows set aside.
    explained : bool
        Whether the matrices explain those rows, to within rounding or noise.
    reason : str
        A sentence that says why, or why not.
    """

    matrices: Array
    shares: Array
    residual: float
    explained: bool
    reason: str
    _rows: NDArray[np.uint64]
    #: The places in the head of the rows that no matrix explains.
    _strays: Index
    #: For each matrix, the likely error of one entry; infinite where the fit failed.
    _errors: Array

    def _report(self) -> Report:
        report = Report("Fitted modes (not yet certified)")
        count, dim, _ = self.matrices.shape
        report.add("Modes", [f"{count} of size {dim}×{dim}, from {len(self._rows):,} rows"])
        shares = [f"{share:.3g}" for share in self.shares[:12]] + ["…"] * (count > 12)
        report.add("Shares of the rows", [", ".join(shares)])
        report.add("Residual", [rounded_up(self.residual)])
        report.add("Fit" if self.explained else "Fit failed", [self.reason])
        return report

    def __repr__(self) -> str:
        count, dim, _ = self.matrices.shape
        return (
            f"ModeFit(modes={count}, dim={dim}, residual={self.residual:.3g}, "
            f"explained={self.explained})"
        )


def fit_modes(
    source: Any, *, modes: int, samples: int | None = None, outliers: int = 0, rng: Rng = None
) -> ModeFit:
    """Fit the matrices of the hidden modes to the rows.

    Parameters
    ----------
    source : source
        Arrays (x, y), chunks, files or a simulator.
    modes : int
        An upper bound on the number of modes. Duplicate and empty fits are dropped.
    samples : int, optional
        How many rows to use. The default is 20,000, or more where n·modes needs it, or all
        that there are if those are fewer.
    outliers : int
        How many rows may be arbitrarily wrong. They do not count in the residual.
    rng : int or numpy.random.Generator, optional
        Seeds the restarts, and a simulator. Recorded data gives a repeatable fit without it.

    Returns
    -------
    ModeFit
        The best matrices found, even if the fit failed: see its `explained` and `reason`.

    Examples
    --------
    >>> import switchspan as ss
    >>> fit = ss.fit_modes(ss.examples.consensus(), modes=5, samples=2000, rng=0)
    >>> len(fit.matrices), fit.explained, fit.residual < 1e-14
    (3, True, True)
    """
    modes = whole_number(modes, "modes", least=1)
    outliers = whole_number(outliers, "outliers")
    opened = as_source(source)
    wanted = max(20_000, rows_for_modes(opened.dim, modes, 1 / modes))
    head, seed = read_rows(opened, samples, wanted, rng, outliers)
    return fit_modes_on(head, modes, seed=seed, outliers=outliers)


def rows_for_modes(dim: int, modes: int, min_probability: float) -> int:
    """Return how many rows a fit wants, within what is sensible to hold in memory."""
    to_separate = 60 * (dim + 4) * modes
    to_see_the_rarest = (3 * dim + 20) / max(min_probability, 1e-18)
    affordable = max(_MOST_ENTRIES // dim, 4 * dim)
    return min(math.ceil(max(2000, to_separate, to_see_the_rarest)), affordable, 1_000_000)


def fit_modes_on(
    head: Head, modes: int, *, seed: int, outliers: int = 0, noise: float = 0.0
) -> ModeFit:
    """Do the work of `fit_modes` on rows that were already read."""
    rows = unit_rows(head, noise)
    rng = np.random.default_rng(seed)
    found, scatter = _search(rows, modes, outliers, rng)
    fit = _polished(rows, found, scatter) if len(found) else None
    if fit is None or np.sum(~fit.inside) > max(outliers, len(rows) / 2):
        fit = _best_effort(rows, fit, modes, rng)

    counts = np.bincount(fit.labels, minlength=len(fit.matrices))
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    # A row with x = 0 and y ≠ 0 fits no matrix.
    residuals = np.full(len(head.x), math.inf)
    residuals[rows.index] = fit.errors
    stray = np.ones(len(head.x), bool) if not noise else np.abs(head.y).max(axis=1) > noise
    stray[rows.index] = ~fit.inside
    explained, reason = _verdict(rows, fit, int(stray.sum()), modes, outliers)
    residual = float(residuals[largest(residuals, outliers + 1)].min()) * rows.gain
    return ModeFit(
        read_only(fit.matrices[order] * rows.gain),
        read_only(counts[order] / len(rows)),
        residual,
        explained,
        reason,
        head.ids(),
        np.flatnonzero(stray),
        _entry_errors(rows, fit)[order] * rows.gain,
    )


@dataclass(frozen=True, eq=False)
class _Assignment:
    """Matrices, with each row's best one and its misfit."""

    matrices: Array
    labels: Index
    errors: Array
    #: Whether the row's misfit is no more than rounding or noise.
    inside: Mask
    #: The inverse of each row's level of noise, relative to that of a large row.
    trust: Array
    #: The largest misfit·trust that was put down to noise; 0 if there seems to be none.
    level: float


def _search(
    rows: UnitRows, modes: int, outliers: int, rng: np.random.Generator
) -> tuple[Array, float]:
    """Look among the large and telling rows, and then among all that are left.

    Return the modes and their typical misfit.
    """
    peeler = Peeler(modes, rng, min(_WORK + _WORK_PER_ENTRY * rows.dim**2, _MOST_WORK))

    def peel(chosen: Mask, trust: Array) -> None:
        part, scale = rows.take(chosen), trust[chosen]
        noise = float(np.median(part.noise * scale))
        peeler.peel(part.x * scale[:, None], part.y * scale[:, None], part.rounding, noise)

    large = rows.size >= _SMALL
    large[large] = influential(rows.x[large])
    peel(large, np.minimum(rows.size, 1.0))
    if len(peeler.found) < modes and not large.all():
        if peeler.found:
            fit = _assigned(rows, np.array(peeler.found), peeler.scatter)
            if np.sum(~fit.inside) > outliers:
                peel(~fit.inside, np.minimum(fit.trust, 1.0))
        elif large.mean() < 0.7:
            peel(np.ones(len(rows), bool), np.ones(len(rows)))
    return np.array(peeler.found), peeler.scatter


def _assigned(rows: UnitRows, matrices: Array, scatter: float) -> _Assignment:
    """Assign the rows, and learn from the misfits whether noise is absolute or relative."""
    labels, errors = nearest(matrices, rows.x, rows.y)
    reach = 1 + np.linalg.norm(matrices, axis=(1, 2))
    rounding = rows.rounding * reach[labels]
    inside = errors <= rounding + 1.5 * rows.noise
    # Rounding to a fixed number of decimals is absolute too.
    trust = np.minimum(float(np.median(rows.rounding)) / rows.rounding, 1.0)
    noisy = (errors * np.minimum(rows.size, 1.0) <= 8 * scatter) & (errors > rounding / 10)
    if not scatter or not noisy.any():
        return _Assignment(matrices, labels, errors, inside, trust, 0.0)
    logs, size = np.log(errors[noisy]), np.minimum(rows.size, 30.0)
    if _spread(logs + np.log(size[noisy])) < _spread(logs):
        trust = size
    level = min(fence((errors * trust)[noisy]), 20 * scatter)
    return _Assignment(matrices, labels, errors, inside | (errors * trust <= level), trust, level)


def _spread(values: Array) -> float:
    return float(np.mean(np.abs(values - np.median(values))))


def _polished(rows: UnitRows, matrices: Array, scatter: float) -> _Assignment:
    """Refit each matrix to all the rows that it explains, and drop those that add nothing."""
    fit = _assigned(rows, matrices, scatter)
    for _ in range(4 if scatter else 2):
        matrices = _needed(rows, fit).copy()
        if len(matrices) < len(fit.matrices):
            fit = _assigned(rows, matrices, scatter)
        for matrix, members in zip(matrices, _members(fit), strict=True):
            matrix[:] = refit(matrix, rows.x[members], rows.y[members], fit.trust[members] ** 2)
        fit = _assigned(rows, matrices, scatter)
    return fit


def _members(fit: _Assignment) -> list[Index]:
    return [each[fit.inside[each]] for each in groups(fit.labels, len(fit.matrices))]


def _needed(rows: UnitRows, fit: _Assignment) -> Array:
    """Return the matrices without those whose rows the others explain as well."""
    level = 1.5 * fit.level
    kept = np.ones(len(fit.matrices), bool)
    for mode, members in sorted(enumerate(_members(fit)), key=lambda pair: len(pair[1])):
        kept[mode] = False
        if not kept.any():
            kept[mode] = True
        elif len(members) > rows.dim:
            errors = nearest(fit.matrices[kept], rows.x[members], rows.y[members])[1]
            missed = errors * fit.trust[members] > level + 10 * rows.rounding[members]
            kept[mode] = missed.mean() > (0.02 if level else 0.0)
    return np.asarray(fit.matrices[kept])


def _best_effort(
    rows: UnitRows, partial: _Assignment | None, modes: int, rng: np.random.Generator
) -> _Assignment:
    """Spend the matrices that are left on the rows that are left, however loosely they fit."""
    found = np.empty((0, rows.dim, rows.dim)) if partial is None else partial.matrices
    left = np.arange(len(rows)) if partial is None else np.flatnonzero(~partial.inside)
    affordable = max(4, 128 // rows.dim)
    count = min(modes - len(found), max(1, len(left) // (3 * rows.dim + 3)), affordable)
    if count:
        sample = rng.choice(left, min(len(left), 10 * (rows.dim + 4) * count), replace=False)
        found = np.concatenate([found, alternate(rows.x[sample], rows.y[sample], count)[0]])
    labels, errors = nearest(found, rows.x, rows.y)
    reach = 1 + np.linalg.norm(found, axis=(1, 2))
    inside = errors <= rows.rounding * reach[labels] + 1.5 * rows.noise
    return _Assignment(
        found, labels, errors, inside, np.ones(len(rows)), float(np.median(rows.noise))
    )


def _entry_errors(rows: UnitRows, fit: _Assignment) -> Array:
    """Return the standard error of each matrix's entries, in its worst-sampled direction."""
    errors = np.full(len(fit.matrices), math.inf)
    for mode, members in enumerate(_members(fit)):
        if len(members) > rows.dim:
            x = rows.x[members] * fit.trust[members, None]
            spectrum = np.linalg.eigvalsh(x.T @ x)
            if spectrum[0] > 1e-14 * spectrum[-1]:
                squares = np.sum((fit.errors * fit.trust)[members] ** 2)
                variance = squares / (rows.dim * (len(members) - rows.dim))
                errors[mode] = math.sqrt(variance / spectrum[0])
    return errors


def _verdict(
    rows: UnitRows, fit: _Assignment, strays: int, modes: int, outliers: int
) -> tuple[bool, str]:
    """Say whether the matrices explain the rows, and why."""
    if len(rows) <= rows.dim:
        return False, f"{len(rows)} rows are too few to determine a {rows.dim}×{rows.dim} matrix."
    if strays > outliers:
        if strays > len(rows) / 2:
            cause = f"there may be more than {modes} modes, too few rows for each, or loud noise"
        elif len(fit.matrices) == modes:
            cause = f"they may be outliers, or there may be more than {modes} modes"
        else:
            cause = "they may be outliers, or come from modes with too few rows to be fitted"
        return False, f"{strays:,} of {len(rows):,} rows fit none of the matrices: {cause}."
    if not np.isfinite(_entry_errors(rows, fit)[np.unique(fit.labels[fit.inside])]).all():
        return False, "The x of some mode's rows do not span the space, so its matrix is unknown."
    but = f" but {strays:,}" if strays else ""
    if not fit.level:
        return True, f"The matrices explain every row{but} to within rounding."
    typical = float(np.median(fit.errors)) * rows.gain
    return True, (
        f"The matrices explain every row{but} to within what looks like noise, "
        f"typically {typical:.2g} of ‖x‖."
    )
