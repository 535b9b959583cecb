"""From a head of rows to the best evidence that it offers: fitted modes, or else the rows."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..sources.head import Head
from .evidence import Evidence
from .mode_evidence import ModeEvidence
from .modes import ModeFit, fit_modes_on
from .row_evidence import RowEvidence, trusted_rows
from .rows import UnitRows, unit_rows

#: How many modes are looked for when the caller gives no bound.
USUAL_MODES = 32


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
            most = modes or USUAL_MODES
            fit = fit_modes_on(head, most, seed=seed, outliers=outliers, noise=noise)
        self.fit = fit if use_modes else None
        self.modes = None if self.fit is None else ModeEvidence.of(head, self.fit, outliers)
        self._head, self._seed, self._outliers, self._noise = head, seed, outliers, noise

    @cached_property
    def trusted(self) -> UnitRows:
        """The rows that are neither outliers nor drowned by noise."""
        rows = unit_rows(self._head, self._noise)
        if self.fit is None or self.modes is None:
            return trusted_rows(rows, self._outliers)
        return trusted_rows(rows.take(~np.isin(rows.index, self.fit._strays)), 0)

    @cached_property
    def rows(self) -> RowEvidence:
        return RowEvidence(self.trusted, np.random.default_rng([self._seed, 1]))

    @property
    def best(self) -> Evidence:
        return self.rows if self.modes is None else self.modes
