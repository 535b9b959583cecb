"""From a head of rows to the best model that it offers: fitted modes, or else moments."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...runtime.arguments import Array
from ...sources.head import Head
from ..modes.fit import FittedModes, fit_modes_on, modes_to_seek
from ..modes.regression import misfits, robust_mean
from ..rows import UnitRows, largest, norms, unit_rows
from ..units import Units, evened
from .mode_model import ModeModel
from .model import SystemModel
from .moment_model import MomentModel


class SystemEstimate:
    """Models of the system, in states divided by `units`. Each is made when it is first needed."""

    def __init__(
        self,
        head: Head,
        seed: int,
        fit: FittedModes | None,
        outliers: int,
        noise: float,
        modes: int | None = None,
        use_modes: bool = True,
    ) -> None:
        # The rows of a log crowd near a subspace, and inputs move y. Only modes see past either.
        self._indirect = head.context.opens is not None or bool(head.form.extra)
        use_modes |= self._indirect
        shown = Units.of(head) if fit is None or not use_modes else fit.units
        # Where y has units that x lacks, the rows crowd along one axis, and only modes see past it.
        if fit is None and (use_modes or not np.array_equal(shown.x, shown.y)):
            most = modes_to_seek(modes)
            fit = fit_modes_on(head, most, seed=seed, outliers=outliers, noise=noise)
        found = None if fit is None else ModeModel.of(head, fit, outliers)
        # Whether the fitted modes have units that the rows do not show.
        self._hidden_units = (
            found is not None and found.units.max() > 1 and bool((found.units != shown.state).any())
        )
        self.fit, self.modes = (fit, found) if use_modes or self._hidden_units else (None, None)
        #: Whether nothing is known of A. Moments would hold B u + b as well, and they cannot
        #: mend a log whose rows are explained but leave the matrices unknown.
        self.blind = False
        if self._indirect and fit is not None:
            if head.form.extra and fit.needs_offset:
                self.modes = None
            unexcited = len(fit.strays) <= outliers and not fit.needs_offset
            unexcited |= len(head.x) <= head.x.shape[1]
            self.blind = self.modes is None and (bool(head.form.extra) or unexcited)
        # Without modes, a subspace is judged by a scatter that should not favour any direction.
        self.units: Array = evened(head.x, shown.state) if self.modes is None else self.modes.units
        self.rescaled = bool(self.units.max() > 1)
        self._head, self._noise = Units(self.units, self.units, self.units).of_rows(head, noise)
        self.seed, self._outliers = seed, outliers

    @cached_property
    def rows(self) -> UnitRows:
        """The rows that are neither outliers nor drowned by noise, or else ones from the modes."""
        rows = unit_rows(self._head, self._noise)
        if self._indirect and self.modes is not None:
            return self._drawn(rows, self.modes)
        if self.fit is None or self.modes is None:
            return _without_outliers(_above_noise(rows), self._outliers)
        strays = np.isin(rows.index, self.fit.strays)
        return _above_noise(rows.take(~strays) if strays.any() else rows)

    @cached_property
    def moments(self) -> MomentModel:
        """The model that needs no modes."""
        return MomentModel(self.rows, np.random.default_rng([self.seed, 1]))

    @property
    def for_program(self) -> UnitRows:
        """The rows to solve the program on: if they hide the units, new ones from the modes."""
        if self.modes is None:
            return self.moments.training
        return self._drawn(self.rows, self.modes) if self._hidden_units else self.rows

    @property
    def model(self) -> SystemModel:
        """The fitted modes if they can be trusted, or else the moments."""
        return self.moments if self.modes is None else self.modes

    def _drawn(self, rows: UnitRows, modes: ModeModel) -> UnitRows:
        """Return as many rows as `rows`, which the modes give from x on the sphere."""
        x = np.random.default_rng([self.seed, 3]).standard_normal(rows.x.shape)
        x /= norms(x)[:, None]
        y, count = np.empty_like(x), len(modes.matrices)
        for mode, matrix in enumerate(modes.matrices):
            y[mode::count] = x[mode::count] @ matrix.T
        return replace(rows, x=x, y=y, gain=modes.scale)


def _above_noise(rows: UnitRows) -> UnitRows:
    """Return the rows without the small ones that noise or rounding has drowned."""
    large = rows.large
    if large.all() or not large.any():
        return rows
    errors = misfits(robust_mean(rows.x[large], rows.y[large]), rows.x, rows.y)
    uncertainty = rows.noise + rows.rounding
    kept = uncertainty <= max(0.01, 4 * np.median(uncertainty[large]))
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
