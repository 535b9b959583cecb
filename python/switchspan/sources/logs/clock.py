"""The time step of a log, and how many of them lie between two times."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...runtime.arguments import Array

# Sums of floats, and conversions between units of time, stay well within this share of a step.
_JITTER = 1e-4
# Printing may round times to this share of a step, as milliseconds do at 60 Hz. Any coarser,
# and steps of 0.10 and 0.11 would pass for one.
_COARSEST = 1 / 15
# Rounding two times moves their difference by less than the last digit, never by all of it.
_SHORT_OF_A_DIGIT = 0.98


def elapsed(before: Array, after: Array) -> Array:
    """Return the differences between times, which are as `times_of` gives them."""
    return (after[:, 0] - before[:, 0]) + (after[:, 1] - before[:, 1])


@dataclass(frozen=True)
class Clock:
    """The time from one state to the next."""

    step: float
    #: How far `step` may be off, since it was found from rounded times.
    doubt: float = 0.0

    @staticmethod
    def of(before: Array, after: Array) -> Clock:
        """Find the step from successive times, most of which may have gaps between them."""
        lengths = elapsed(before, after)
        if not len(lengths):
            return Clock(math.nan)
        rough = Clock(float(np.quantile(lengths, 0.25, method="lower")))
        slack = rough._jitter(before, after) + rough._last_digit(before, after)
        near = lengths[np.abs(lengths - rough.step) <= slack]
        return Clock(float(near.mean()), float(np.ptp(near)))

    def count(self, before: Array, after: Array) -> Array:
        """Return the number of steps between times: 0 if it is not whole, NaN if one is missing."""
        lengths = elapsed(before, after)
        counts = np.rint(lengths / self.step)
        excess = np.abs(lengths - counts * self.step) - self._jitter(before, after)
        excess -= np.where(counts > 1, counts * self.doubt, 0)
        at = np.flatnonzero(excess > 0)
        counts[at[excess[at] > _SHORT_OF_A_DIGIT * self._last_digit(before[at], after[at])]] = 0
        counts[lengths <= 0] = 0
        return counts

    def _jitter(self, before: Array, after: Array) -> Array:
        spacing = before[:, 2] + after[:, 2]
        return np.minimum(_JITTER * self.step + 2 * spacing, self.step / 4)

    def _last_digit(self, before: Array, after: Array) -> Array:
        """Return the decimal place to which both times may have been rounded, or 0."""
        digit = np.zeros(len(before))
        if not len(before):
            return digit
        coarsest = math.floor(math.log10(_COARSEST * self.step))
        for place in range(math.floor(math.log10(_JITTER * self.step)), coarsest + 1):
            digit[_is_multiple(before, 10.0**place) & _is_multiple(after, 10.0**place)] = (
                10.0**place
            )
        # With so many significant digits, the last moves up between 99.97 and 100.1.
        decades = [np.floor(np.log10(np.abs(t[:, 0] + t[:, 1]) + 1e-300)) for t in (before, after)]
        return np.minimum(np.where(decades[0] == decades[1], digit, 10 * digit), 10.0**coarsest)


def _is_multiple(times: Array, unit: float) -> NDArray[np.bool_]:
    rest = (times[:, 1] + (np.fmod(times[:, 0], unit) if unit > 1 else 0)) / unit
    return np.abs(rest - np.rint(rest)) <= 1e-6 + times[:, 2] / unit
