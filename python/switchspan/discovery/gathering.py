"""From a head of rows to the best evidence that it offers: fitted modes, or else the rows."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..sources.head import Head
from .evidence import Evidence
from .mode_evidence import ModeEvidence
from .modes import ModeFit, fit_modes_on
from .regression import misfits, robust_mean
from .row_evidence import RowEvidence
from .rows import UnitRows, largest, unit_rows

# How many modes are looked for when the caller gives no bound.
_USUAL_MODES = 32


class Gathered:
    """The evidence in one head of rows. Each kind is worked out when it is first needed."""

    def __init__(
        self,
        head: Head,
        *,
        seed: int,
        fit: ModeFit | None,
        outliers: int,
        noise: float,
        modes: int | None = None,
        use_modes: bool = True,
    ) -> None:
        if fit is None and use_modes:
            most = modes or _USUAL_MODES
            fit = fit_modes_on(head, most, seed=seed, outliers=outliers, noise=noise)
        self.fit = fit if use_modes else None
        self.modes = None if self.fit is None else ModeEvidence.of(head, self.fit, outliers)
        self._head, self._seed, self._outliers, self._noise = head, seed, outliers, noise

    @cached_property
    def trusted(self) -> UnitRows:
        """The rows that are neither outliers nor drowned by noise."""
        rows = unit_rows(self._head, self._noise)
        if self.fit is None or self.modes is None:
            return _without_outliers(_above_noise(rows), self._outliers)
        strays = np.isin(rows.index, self.fit._strays)
        return _above_noise(rows.take(~strays) if strays.any() else rows)

    @cached_property
    def rows(self) -> RowEvidence:
        """The evidence of the trusted rows, without modes."""
        return RowEvidence(self.trusted, np.random.default_rng([self._seed, 1]))

    @property
    def best(self) -> Evidence:
        """The fitted modes if they can be trusted, or else the rows."""
        return self.rows if self.modes is None else self.modes


def _above_noise(rows: UnitRows) -> UnitRows:
    """Return the rows without the small ones that noise or rounding has drowned."""
    large = rows.large
    if large.all() or not large.any():
        return rows
    errors = misfits(robust_mean(rows.x[large], rows.y[large]), rows.x, rows.y)
    blur = rows.noise + rows.rounding
    kept = blur <= max(0.01, 4 * np.median(blur[large]))
    # Undeclared noise shows as misfits that rise as the rows get smaller.
    small = np.flatnonzero(~large)
    by_size = small[np.argsort(-rows.size[small])]
    level = 1.25 * np.median(errors[large]) + 1e-9
    for start in range(0, len(small), step := max(200, len(rows) // 20)):
        if np.median(errors[by_size[start : start + step]]) > level:
            kept[by_size[start:]] = False
            break
    return rows.take(kept)


def _without_outliers(rows: UnitRows, outliers: int) -> UnitRows:
    """Return the rows without the `outliers` farthest from the mean, or any that are far off."""
    errors = misfits(robust_mean(rows.x, rows.y), rows.x, rows.y)
    kept = errors <= 10 * max(np.quantile(errors, 0.75), 1.0)
    kept[largest(errors, min(outliers, len(rows) // 3))] = False
    return rows.take(kept)
