"""Noticing rows that follow y = A x + b, which no matrices can fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ...runtime.arguments import Array
from ..rows import UnitRows, norms, rounding_misfits
from .assignment import Assignment, assign
from .regression import inverse, least_squares, nearest

# The square of a score that chance passes less than once in 10⁹.
_SIGNIFICANT = 40
# The share of a full search that is spent where the mean of y shows no offset.
_BRIEF = 0.1
# Fewer rows than this share, whose y ignores x, are a stuck sensor and no mode.
_STUCK = 0.1


def offset_in_noise(rows: UnitRows, fit: Assignment) -> bool:
    """Say whether the misfits that were put down to noise hold an offset, in some mode."""
    return bool(fit.level) and any(_Offset(rows.take(each)).evident for each in fit.members())


def offset_in_strays(
    rows: UnitRows, fit: Assignment, modes: int, outliers: int, rng: Generator, effort: float
) -> bool:
    """Say whether a mode with an offset explains rows that the matrices do not."""
    count = len(rows)
    if fit.inside.mean() >= 0.5:
        rows, modes = rows.take(~fit.inside), modes - len(fit.matrices)
    if not modes or len(rows) <= _SIGNIFICANT + rows.dim:
        return False
    share = 1.0 if _Offset(rows).significant else _BRIEF
    affine = assign(_lifted(rows), modes, 0, rng, effort, share)
    groups = [each for each in affine.members() if len(each) > _SIGNIFICANT + rows.dim]
    offsets = [_Offset(rows.take(each)) for each in groups]
    # Offsets also help to cut up a continuum of modes, but then further matrices do as well.
    linear = np.array([*fit.matrices, *(offset.matrix for offset in offsets)])
    shifted = 0
    for group, offset in zip(groups, offsets, strict=True):
        stuck = len(group) < _STUCK * count and offset.constant
        if offset.evident and not stuck:
            misfits = nearest(linear, offset.x, offset.y)[1]
            shifted += len(group) * bool(np.median(misfits) > 1.3 * offset.scatter)
    return shifted > outliers


class _Offset:
    """What a constant term adds to the least-squares matrix of some rows."""

    def __init__(self, rows: UnitRows) -> None:
        weights = np.minimum(rows.size, 1.0)
        self.x, self.y = rows.x * weights[:, None], rows.y * weights[:, None]
        self.matrix = least_squares(self.x, self.y)
        misfits = self.y - self.x @ self.matrix.T
        # The part of the constant that no combination of x imitates.
        self._ones = orthogonal = weights / rows.size
        projector = inverse(self.x.T @ self.x)
        for _ in range(2):
            orthogonal = orthogonal - self.x @ (projector @ (orthogonal @ self.x))
        score, length = orthogonal @ misfits, float(orthogonal @ orthogonal) + 1e-300
        share = length / float(self._ones @ self._ones + 1e-300)
        chance = float(orthogonal**2 @ norms(misfits) ** 2)
        self.significant = share > 1e-12 and bool(score @ score > _SIGNIFICANT * chance)

        shifts = np.outer(orthogonal, score / length)
        shift, self.scatter = _root_mean_square(shifts), _root_mean_square(misfits - shifts)
        known = weights * (rows.noise + rounding_misfits(self.matrix, rows.rounding))
        # Where x is off-centre, merged modes and errors in x pass for an offset as large as these.
        bias = self.scatter * (0.2 + 1.5 * np.sqrt(max(1 - share, 0)))
        #: Whether there is an offset that neither chance nor the declared errors account for.
        self.evident = (
            self.significant
            and shift > max(bias, _root_mean_square(known[:, None]))
            # The points of a grid also lie on lines that miss the origin.
            and shift > _grid_step(rows.y * rows.size[:, None]) * float(self._ones.mean())
        )

    @property
    def constant(self) -> bool:
        """Whether the constant alone fits y about as well as it does with x."""
        ones = self._ones
        spread = _root_mean_square(self.y - np.outer(ones, ones @ self.y / (ones @ ones)))
        return spread <= 1.5 * self.scatter + 1e-9 * _root_mean_square(self.y)


def _grid_step(values: Array) -> float:
    """Return the spacing to which the columns seem to be rounded, as a length, or else 0."""
    gaps = np.diff(np.sort(values, axis=0), axis=0)
    ties = gaps <= 1e-13 * np.abs(values).max(axis=0)
    steps = np.where(ties, np.inf, gaps).min(axis=0)
    return float(np.linalg.norm(steps[ties.any(axis=0) & np.isfinite(steps)]))


def _root_mean_square(rows: Array) -> float:
    return float(np.linalg.norm(rows) / np.sqrt(max(len(rows), 1)))


def _lifted(rows: UnitRows) -> UnitRows:
    """Return the rows with a constant as one more coordinate of x, which makes them linear."""
    lengths = np.hypot(rows.size, 1.0)
    shrink = rows.size / lengths
    return replace(
        rows,
        x=np.column_stack([rows.x * shrink[:, None], 1 / lengths]),
        y=np.column_stack([rows.y * shrink[:, None], np.zeros(len(rows))]),
        size=lengths / np.sqrt(2),
        rounding=rows.rounding * shrink + np.median(rows.rounding),
        noise=rows.noise * shrink,
    )
