"""From the bounds of a certificate to an interval for the joint spectral radius."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..maths.sets import MatrixSets
from ..maths.subspace import Frame
from ..results.certificate import Bounds
from .cycles import Cycle
from .search import Search
from .sets import SetGrowth, growth_of_sets


@dataclass(frozen=True, eq=False)
class Growth:
    """An interval, and a C with ‖x(t)‖ ≤ C·upper^t·‖x(0)‖."""

    lower: float
    upper: float
    overshoot: float
    witness: Cycle | None = None
    #: About what the interval would be if the fitted modes were exact. None without any.
    fitted: tuple[float, float] | None = None


class Searches:
    """Bounds growth for the methods of one call, and searches no set of fits twice."""

    def __init__(self) -> None:
        self._by_units: dict[tuple[int, bytes], Search] = {}
        self._of_sets: dict[bytes, SetGrowth] = {}

    def of_sets(self, sets: MatrixSets) -> SetGrowth:
        """Return `growth_of_sets`."""
        key = sets.centres.tobytes() + sets.right.tobytes()
        if key not in self._of_sets:
            self._of_sets[key] = growth_of_sets(sets)
        return self._of_sets[key]

    def proved(self, frame: Frame, bounds: Bounds) -> Growth:
        """Return what the bounds of a certificate prove."""
        return self._growth(frame, bounds, exact=True, below=True)

    def expected(self, frame: Frame, bounds: Bounds, *, below: bool) -> Growth:
        """Return what a forecast promises, with a lower bound if `below`. Any like fits serve."""
        return self._growth(frame, bounds, exact=False, below=below)

    def _growth(self, frame: Frame, bounds: Bounds, *, exact: bool, below: bool) -> Growth:
        """Return [`lower_bound`, min(contraction, `UpperBound.at`)], for the best that is found.

        See docs/mathematics.md#the-joint-spectral-radius.
        """
        if bounds.sets is not None:
            return self._with_sets(frame, bounds, bounds.sets, exact=exact, below=below)
        fits, radius, occupied = bounds.matrices, bounds.radius, bounds.occupied
        upper, overshoot = bounds.contraction, frame.stretch
        if fits is None or radius is None:
            return Growth(0.0, upper, overshoot)
        if occupied is None or not below:
            occupied = np.full(len(fits), math.inf)
        if math.isinf(min(radius, occupied.min())):
            return Growth(0.0, upper, overshoot)
        # The radii were multiplied by the spread of the units, which going back undoes.
        units = np.ones(frame.dim) if bounds.units is None else bounds.units
        key, spread = (len(fits), units.tobytes()), float(units.max() / units.min())
        search = self._by_units.get(key)
        if search is None or (exact and not np.array_equal(search.fits, fits)):
            search = self._by_units[key] = Search(fits, units)
        radius, occupied = radius / spread, occupied / spread  # safety: _; jsr: occupied balls
        stage = search.stage_for(radius if radius < math.inf else float(occupied.min()))
        if (best := stage.best(radius)).at(radius) < upper:
            upper, overshoot = best.at(radius), best.overshoot
            overshoot *= spread  # safety: jsr: units of the envelope
        lower, witness = search.lower(stage, occupied)
        return Growth(lower, upper, overshoot, witness, stage.for_exact_fits)

    def _with_sets(
        self, frame: Frame, bounds: Bounds, sets: MatrixSets, *, exact: bool, below: bool
    ) -> Growth:
        """Return the best ends that the sets, the contraction and any other estimator give."""
        others = replace(bounds.others or bounds.withheld(0), contraction=bounds.contraction)
        plain = self._growth(frame, others, exact=exact, below=below)
        found = self.of_sets(sets) if exact else self._expected(sets)
        above = found if found.upper < plain.upper else plain
        lower = found if found.lower > plain.lower else plain
        fitted = None if math.isnan(found.estimate) else (found.estimate, found.estimate)
        return Growth(lower.lower, above.upper, above.overshoot, lower.witness, fitted)

    def _expected(self, sets: MatrixSets) -> SetGrowth:
        """Guess the interval of sets whose centres were searched, from their reach in one norm."""
        exact = self.of_sets(replace(sets, right=0 * sets.right))
        if exact.P is None:
            return SetGrowth(0.0, math.inf)
        factor = np.asarray(np.linalg.cholesky(exact.P).T, float)
        reach = float(sets.reach(factor, np.asarray(np.linalg.inv(factor), float)).max())
        return replace(exact, lower=max(exact.lower - reach, 0.0), upper=exact.upper + reach)
