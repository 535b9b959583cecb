"""From the bounds of a certificate to an interval for the joint spectral radius."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..maths.subspace import Frame
from ..results.certificate import Bounds
from .cycles import Cycle
from .search import Search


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
