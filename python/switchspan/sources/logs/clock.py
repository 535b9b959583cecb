"""The time step of a log, and how many of them lie between two times."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...runtime.arguments import Array
from ..times import DAY, PERIOD, SPACING

# A stamp may be this share of a step from its place. Then one step takes at most 1.4, and two
# take at least 1.6, so a dropped row shows.
_JITTER = 0.2
# The rate of a clock may wander by this share; by the second where its type rounds each sum.
_DRIFT, _MOST_DRIFT = 0.002, 0.02
# Errors of stamps cancel over these numbers of steps, but uneven steps add up.
_LAGS = tuple(2**power for power in range(1, 9))
# Sums of floats, and conversions between units of time, stay well within this share of a step.
_ROUNDING = 1e-4
_HOUR, _MONTH = 3600, 365.2425 * DAY / 12
# Months differ from their mean by less than this, in any number.
_MONTH_SLACK = 3 * DAY
_REFINEMENTS = 4


def elapsed(before: Array, after: Array) -> Array:
    """Return the differences between times, which are as `times_of` gives them."""
    lengths = (after[:, 0] - before[:, 0]) + (after[:, 1] - before[:, 1])
    if (periods := before[:, PERIOD]).any():  # A time of day starts again at midnight.
        lengths += np.where(lengths <= -periods / 2, periods, 0)
    return lengths


@dataclass(frozen=True)
class Clock:
    """The time from one state to the next."""

    step: float
    #: How far `step` may be off, since it was found from uneven times.
    doubt: float = 0.0
    #: The most by which one of those steps differed from it, as a share of it.
    jitter: float = 0.0
    #: The step in words, if it is one of the calendar.
    calendar: str = ""

    @staticmethod
    def of(before: Array, after: Array, stated: float | None = None) -> Clock:
        """Find the step from successive times, most of which may have gaps between them."""
        lengths = elapsed(before, after)
        if not len(lengths):
            return Clock(stated or math.nan)
        starts = [stated] if stated else np.quantile(lengths, [0.25, 0.5], method="lower")
        step = min((_refined(lengths, it) for it in starts), key=lambda it: _misfit(lengths, it))
        single = np.abs(lengths - step) < step / 2
        if not single.any():
            return Clock(step)
        near = lengths[single]
        if calendar := _calendar(near, step):
            return calendar
        # The errors of a stretch's stamps cancel in its sum, but for the two at its ends.
        joined = np.append(False, (before[1:, :2] == after[:-1, :2]).all(axis=1) & single[:-1])
        doubt = float(np.ptp(near)) * math.sqrt((single & ~joined).sum()) / len(near)
        clock = Clock(step, doubt, float(np.abs(near / step - 1).max()))
        if stated and abs(step - stated) > _MOST_DRIFT * stated + doubt:
            raise ValueError(f"time moves on by about {step:.6g} a row, against step={stated:.9g}")
        if clock.first_drift(before[single], after[single], joined[single]):
            # The mean of two rates is neither of them, and would blame the wrong rows.
            return replace(clock, step=float(np.median(near)))
        return clock

    @property
    def limits(self) -> tuple[float, float, float, float]:
        """The step and its tolerances, as the core takes them."""
        rates = (rate * self.step + self.doubt for rate in (_DRIFT, _MOST_DRIFT))
        return self.step, 2 * _JITTER * self.step, next(rates), next(rates)

    def count(self, before: Array, after: Array) -> Array:
        """Return the number of steps between times: 0 if it is not whole, NaN if one is missing."""
        lengths = elapsed(before, after)
        counts = np.rint(lengths / self.step)
        slack = 2 * _JITTER * self.step + counts * (_DRIFT * self.step + self.doubt)
        counts[(np.abs(lengths - counts * self.step) > slack) | (lengths <= 0)] = 0
        return counts

    def first_drift(
        self, before: Array, after: Array, joined: NDArray[np.bool_]
    ) -> tuple[int, int] | None:
        """Return the first and the number of single steps whose stamps leave their places.

        `joined` says which steps start where the one before ends.
        """
        errors = np.append(0, np.cumsum(elapsed(before, after) - self.step))
        rates = np.minimum(_DRIFT * self.step + after[:, SPACING] / 2, _MOST_DRIFT * self.step)
        allowed, stretch = np.append(0, np.cumsum(rates + self.doubt)), np.cumsum(~joined)
        for lag in (it for it in _LAGS if it <= len(stretch)):
            excess = np.abs(errors[lag:] - errors[:-lag]) - (allowed[lag:] - allowed[:-lag])
            unbroken = stretch[lag - 1 :] == stretch[: len(excess)]
            if (faults := (excess > 2 * _JITTER * self.step) & unbroken).any():
                return int(faults.argmax()), lag
        return None

    def premise(self, steps: int, *, whole: bool) -> str | None:
        """Say what is assumed of the stamps, of which `steps` were measured, or the `whole` log."""
        even = f"The samples are taken to be evenly spaced, {self.calendar or f'{self.step:.6g}'}"
        if self.jitter <= _ROUNDING:
            later = f"{even} apart, even where a stamp is up to a fifth of a step from its place."
            return f"{even} apart." if self.calendar else None if whole else later
        return (
            f"{even} apart, and only their stamps to jitter: {'the' if whole else 'the first'} "
            f"{steps:,} steps differ from that by up to {100 * self.jitter:.2g}%."
        )


def _refined(lengths: Array, step: float) -> float:
    """Return the mean of the lengths that are one step, starting from a rough `step`."""
    for _ in range(_REFINEMENTS):
        near = lengths[np.abs(lengths - step) < (2 * _JITTER + 0.05) * step]
        step = near.mean() if len(near) else step
    return float(step)


def _misfit(lengths: Array, step: float) -> float:
    return float(np.square(lengths / step - np.maximum(np.rint(lengths / step), 1)).mean())


def _calendar(lengths: Array, step: float) -> Clock | None:
    """Recognise months, and days of which some have 23 or 25 hours."""
    days, months = round(step / DAY), round(step / _MONTH)
    hours = np.abs(lengths - DAY * np.rint(lengths / DAY)) / _HOUR
    if not days or not np.ptp(lengths) or not np.isin(hours, (0, 0.5, 1)).all():
        return None
    if (np.rint(lengths / DAY) == days).all():
        return Clock(days * DAY, calendar=f"{days} calendar day{'s' * (days > 1)}")
    if (np.abs(lengths - months * _MONTH) < _MONTH_SLACK).all() and months:
        return Clock(months * _MONTH, calendar=f"{months} calendar month{'s' * (months > 1)}")
    return None
