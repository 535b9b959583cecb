"""Whether the modes of a log switch at random, where they are recorded or could be fitted."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ..model.premises import Premises

# Random switching shows what is objected to less often than once in e to this power times.
_ALARM = 18.0
# Two runs share their modes if so many steps agree, though no more than so many do a step apart.
_SAME, _UNLIKE = 0.95, 0.6
# Chance gives that agreement in so many steps less than once in 10⁹ times.
_TELLING_STEPS = 60


def dwelling(labels: NDArray[np.intp], premises: Premises) -> str | None:
    """Object if a mode stays away for longer than chance allows. `labels` are those of steps."""
    steps, seen = len(labels), np.unique(labels)
    assumed = 0.0 if premises.covers_only_likely_modes else premises.min_mode_probability
    absences = [
        (np.diff(np.flatnonzero(labels == mode), prepend=-1, append=steps).max() - 1, count / steps)
        for mode, count in zip(*np.unique(labels, return_counts=True), strict=True)
    ]
    if assumed and len(seen) < (premises.modes or 0) and assumed * steps > _ALARM:
        return (
            f"Only {len(seen)} of the {premises.modes:,} modes act in {steps:,} steps, so they do "
            f"not all switch at random. Passing modes={len(seen)} asserts that there are no others."
        )
    for absence, share in absences:
        # Half of the share that was seen, since that is off by chance too.
        if absence * max(share / 2, assumed) > _ALARM + math.log(steps * len(seen)):
            return (
                f"A mode stays away for {absence:,} steps, so the modes do not switch at random, "
                'which "settled" needs. "identify" and "regression" do not.'
            )
    return None


def shared_switching(marks: NDArray[np.int64], opens: NDArray[np.bool_]) -> str | None:
    """Object if runs switch alike. Steps of one mode have one mark, or −1 if it does not show."""
    runs = np.cumsum(opens)
    starts = np.flatnonzero(np.diff(runs, prepend=-1))
    place = runs - runs[0]
    steps = np.arange(len(marks) - 1)
    # Each step is compared with the one at the same time in the next run, and with its successor.
    twins = np.minimum(steps + np.diff(starts, append=len(marks))[place[:-1]], len(marks) - 2)
    paired = (place[twins] == place[:-1] + 1) & (place[twins + 1] == place[twins])
    paired &= (marks[steps] >= 0) & (marks[twins] >= 0) & (marks[twins + 1] >= 0)
    own, twins = marks[steps[paired]], twins[paired]
    if len(own) < _TELLING_STEPS:
        return None
    if np.mean(own == marks[twins]) < _SAME or np.mean(own == marks[twins + 1]) > _UNLIKE:
        return None
    return (
        "The runs go through the same modes in the same order, so they do not switch at random, "
        'which "settled" needs. Drop any copies of a run, and give each run a seed of its own.'
    )
