"""Rows (z, y), where z = (x, u, 1), in units in which one search serves any form of the modes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...runtime.arguments import Array
from ...sources.context import Form, regressors
from ...sources.head import Head
from ..rows import WIDEST_EXPONENT, Index, Mask, UnitRows, magnitudes, unit_rows
from ..units import Units

# Runs that grow show B and b only while they are small, so the smallest rows set the scale.
_EARLY = 0.05
# More than the range of float64, in powers of two.
_EXPONENTS = 4096


@dataclass(frozen=True, eq=False)
class DesignRows:
    """Unit rows whose x is the regressor z, and what leads back to the source's units."""

    rows: UnitRows
    #: What each column of z, and of y, was divided by.
    z_units: Array
    y_units: Array
    #: Whether each row is the step after the row before it.
    follows: Mask
    #: The fewest steps of a visit, as asserted. With lags, rows bear words, which may be brief.
    dwell: int

    @staticmethod
    def of(head: Head, units: Units, noise: float) -> DesignRows:
        scaled, noise = units.of_rows(head, noise)
        z_units, opens = units.x, head.context.opens
        follows = steps_on(head)
        if head.form.extra or opens is not None:
            # The lesser of the two, so that one wild state is no peak.
            sizes = np.minimum(magnitudes(scaled.x).max(axis=0), magnitudes(scaled.y).max(axis=0))
            peaks = _peaks(sizes, follows)
            z = regressors(head.x, head.context, head.form)
            z_units = np.append(z_units, [_unit(each, peaks) for each in z.T[len(z_units) :]])
            scaled = replace(scaled, x=z / z_units)
        rows = unit_rows(scaled, noise)
        if opens is not None:
            rows = _sized_by(rows, scaled.x.take(rows.index, axis=0), peaks[rows.index])
        follows = follows[rows.index] & (np.diff(rows.index, prepend=-2) == 1)
        dwell = (head.form.lags == 1 and head.form.min_dwell) or 1
        return DesignRows(rows, z_units, units.y, follows, dwell)

    def restored(self, matrices: Array) -> Array:
        """Return fits to `rows` as the matrices [A B b] of the source."""
        return np.asarray(matrices * self.rows.gain * (self.y_units[:, None] / self.z_units))


def is_plain(head: Head) -> bool:
    """Say whether the rows are independent pairs y = A x, and record nothing else."""
    return head.form == Form() and head.context.opens is None


def steps_on(head: Head) -> Mask:
    """Return whether each row is the step of a log that comes after the row before it."""
    follows = np.zeros(len(head.x), bool)
    if head.context.opens is not None:
        follows[1:] = ~head.context.opens[1:] & np.equal(
            head.x[1:].T, head.y[:-1].T, order="C"
        ).all(axis=0)
    return follows


def switch_counts(head: Head, labels: Index, count: int) -> Array:
    """Return, at [a, b], how often a step with label b followed one with label a."""
    _, order, follows = head.run_by_run()
    before, after = labels[order[:-1]], labels[order[1:]]
    known = follows[1:] & (before >= 0) & (after >= 0)
    counts = np.zeros((count, count))
    np.add.at(counts, (before[known], after[known]), 1)
    return counts


def _peaks(sizes: Array, follows: Mask) -> Array:
    """Return the largest size so far in each row's run, as a power of two; 0 while it is 0."""
    lift = _EXPONENTS * np.cumsum(~follows)
    exponents = np.where(sizes > 0, np.frexp(sizes)[1] - 1, -_EXPONENTS // 2)
    return np.asarray(np.ldexp(1.0, np.maximum.accumulate(exponents + lift) - lift))


def _unit(column: Array, peaks: Array) -> float:
    """Return the power of two that brings an input, or the constant, to the size of the states."""
    both = (column != 0) & (peaks > 0)
    if not both.any():
        return 1.0
    sizes = np.quantile(np.abs(column[both]), 0.9), np.quantile(peaks[both], _EARLY)
    return float(np.exp2(np.rint(np.clip(np.log2(sizes[0]) - np.log2(sizes[1]), -1000, 1000))))


def _sized_by(rows: UnitRows, z: Array, peaks: Array) -> UnitRows:
    """Measure sizes against the peaks of the runs, since most rows of a log may have died out."""
    sizes = magnitudes(z).max(axis=0) / magnitudes(rows.x).max(axis=0)
    # A peak is one entry, rounded down, and a row's length is some four times that.
    reference = min(
        4 * np.quantile(peaks[peaks > 0], _EARLY) if peaks.any() else np.inf, sizes.max()
    )
    logs = np.log2(sizes) - np.log2(reference)
    return replace(rows, size=np.exp2(np.clip(logs, -WIDEST_EXPONENT, WIDEST_EXPONENT)))
