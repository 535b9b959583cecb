"""From the bounds of a certificate to the growth under a rule of switching, or along words."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..checks.visits import MOST_COUNTED, Visits
from ..growth.intervals import Growth, Searches
from ..growth.rules import RuleGrowth, growth_under
from ..maths.bounds import MARGIN
from ..maths.sets import MatrixSets
from ..maths.subspace import Frame
from ..model.switching import Dwell, Markov, Rule
from ..results.certificate import Bounds
from .obedience import breach, transition_counts
from .outputs import words_of

# A ball is widened by up to this factor, if it is then known to hold a mode.
_WIDENING = 2.0


class RuledSearches(Searches):
    """What it proves is about the sequences that a rule allows, and that the lags can make."""

    def __init__(self, rule: Rule, lags: int, beta: float) -> None:
        """Take the β to spend on the chances, if they are to be measured."""
        super().__init__()
        self.rule, self.lags, self.beta, self.visits = rule, lags, beta, Visits()
        self._ruled: dict[bytes, RuleGrowth] = {}

    def proved(self, frame: Frame, bounds: Bounds) -> Growth:
        """Return the growth under the rule. The contraction bounds it under every rule."""
        plain = Growth(0.0, bounds.contraction, frame.stretch)
        if isinstance(ruled := self.under(bounds), str):
            return plain
        found = ruled.growth
        above = found if found.upper < plain.upper else plain
        fitted = None if math.isnan(found.estimate) else (found.estimate, found.estimate)
        return Growth(found.lower, above.upper, above.overshoot, found.witness, fitted)

    def under(self, bounds: Bounds) -> RuleGrowth | str:
        """Return the narrowest interval that any estimator gives, or why there is none."""
        found = [self._under(each) for each in (bounds, bounds.others) if each is not None]
        ruled = [each for each in found if isinstance(each, RuleGrowth)]
        return min(ruled, key=lambda it: it.growth.upper - it.growth.lower, default=found[0])

    def _under(self, bounds: Bounds) -> RuleGrowth | str:
        rule, names, counts = self.rule, bounds.names, None
        if (held := sets_of(bounds)) is None:
            return "A rule needs fitted modes. Record them, or declare modes= and noise=."
        if names is None and not (isinstance(rule, Dwell) and self.lags == 1):
            return 'This method does not name its fitted modes. Use method="regression".'
        if measures_chances(rule):
            assert names is not None
            if not self.visits.counts:
                return f"Chances are measured on up to {MOST_COUNTED} modes. Give probabilities."
            memory = breach(rule, self.visits, names)  # safety: a chain must be Markov
            if memory:
                return f"The log's modes are not a Markov chain: {memory}. Use another rule."
            counts = transition_counts(self.visits, names, self.beta)
        if rule == Dwell() and bounds.contraction < 1:
            rule = Dwell(1)
        sets, occupied = held
        key = repr(rule).encode() + b"".join(each.tobytes() for each in vars(sets).values())
        if key not in self._ruled:
            modes, words = words_of(names) if names and self.lags > 1 else (names, None)
            self._ruled[key] = growth_under(rule, sets, modes, occupied, counts, words)
        return self._ruled[key]


class HiddenWords(Searches):
    """Fits to lagged outputs are words of hidden modes, which may not follow each other freely."""

    def proved(self, frame: Frame, bounds: Bounds) -> Growth:
        growth = super().proved(frame, bounds)
        hidden = self.under(bounds)  # safety: lags: hidden words refute nothing
        return replace(growth, lower=0.0, witness=None) if hidden else growth

    def under(self, bounds: Bounds) -> str | None:
        """Say why there is no lower bound, if there are several fits."""
        if bounds.matrices is None or len(bounds.matrices) == 1:
            return None
        return "Record the modes. With lags= and hidden modes, nothing can be refuted."


def measures_chances(rule: Rule | None) -> bool:
    return isinstance(rule, Markov) and rule.probabilities is None


def sets_of(bounds: Bounds) -> tuple[MatrixSets, NDArray[np.bool_]] | None:
    """Return sets that hold every mode, and which of them are known to hold one.

    A ball ‖T (A − M) T⁻¹‖ ≤ r, in units T, is the set M + r·T⁻¹ X T.
    """
    if bounds.sets is not None:
        return bounds.sets, np.ones(len(bounds.sets.centres), bool)
    fits, radius = bounds.matrices, bounds.radius
    if fits is None or radius is None or math.isinf(radius):
        return None
    reaches = np.full(len(fits), math.inf) if bounds.occupied is None else bounds.occupied
    occupied = reaches <= _WIDENING * radius  # safety: a ball under a rule may be empty
    units = np.ones(fits.shape[1]) if bounds.units is None else bounds.units
    # The radii were multiplied by the spread of the units.
    radii = np.maximum(radius, np.where(occupied, reaches, 0.0)) * (units.min() / units.max())
    left = (radii * (1 + MARGIN))[:, None, None] * np.diag(1 / units)
    return MatrixSets(fits, left, np.tile(np.diag(units), (len(fits), 1, 1))), occupied
