"""Refusing a log whose time goes back, repeats, or moves on in uneven steps."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ...runtime.arguments import Array
from ..context import History
from ..times import SPACING
from .clock import Clock, elapsed
from .runs import Links, Reading

# A run that has so many steps, all gaps of one length, was not thinned out by chance.
_EQUAL_GAPS = 6
_RESTART = (
    "If another run starts here, pass run= with the column that tells runs apart, or put each run "
    "in a file or an array of its own; if rows are out of order or repeated, sort them or drop them"
)
_UNEVEN = (
    "All runs must share one step, and each stamp must be within a fifth of it from its place. "
    "Resample the log, or pass step= if the step is another. If only the clock is uneven, pass "
    "time=False to take every row for one step after the last"
)


def refuse_uneven(clock: Clock, reading: Reading, links: Links) -> None:
    """Look closely at the times that the core found doubtful."""
    history, after = links.history, np.flatnonzero(links.before >= 0)
    before, serial = links.before[after], history.serial
    times = links.times[before], links.times[after]
    counts = clock.count(*times)
    across = reading.sheets_of(serial[before]) != reading.sheets_of(serial[after])
    if faults := [*np.flatnonzero((counts == 0) & ~across)[:1], *_slower(history, before, counts)]:
        at = faults[0]
        length = elapsed(*times)[at]
        problem = f"time moves on by {length:.9g}, but the step is {clock.step:.6g}. {_UNEVEN}"
        if length <= 0:
            fault = f"goes back by {-length:.9g}" if length else "repeats"
            problem = f"time {fault}. {_RESTART}"
        if (spacing := times[1][at, SPACING]) > max(clock.step / 5, -length):
            problem = f"its type rounds the time to {spacing:.3g}, so {problem}"
        raise ValueError(f"{reading.locate(serial[after[at]])}: {problem}")

    # Links of about one step each may have errors that add up, as those of stamps do not.
    singles = np.flatnonzero(counts == 1)
    singles = singles[np.argsort(history.run[after[singles]], kind="stable")]
    joined = np.append(False, before[singles[1:]] == after[singles[:-1]])
    if found := clock.first_drift(times[0][singles], times[1][singles], joined):
        first, steps = singles[found[0]], found[1]
        length = elapsed(times[0][[first]], times[1][[singles[found[0] + steps - 1]]])[0]
        raise ValueError(
            f"{reading.locate(serial[after[first]])}: time moves on by {length:.9g} in the "
            f"{steps} steps from here, but the step is {clock.step:.6g}. {_UNEVEN}"
        )


def _slower(history: History, before: NDArray[np.int64], counts: Array) -> NDArray[np.intp]:
    """Return the first link of each run that starts here, and has a multiple of the step."""
    firsts = np.flatnonzero((counts > 1) & (history.age[before] == 0))
    if not len(firsts):
        return firsts
    runs = np.unique(history.run[before], return_inverse=True)[1]
    gap = np.zeros(runs.max() + 1)
    gap[runs[firsts]] = counts[firsts]
    sizes = np.bincount(runs)
    slower = (np.bincount(runs, counts == gap[runs]) == sizes) & (sizes >= _EQUAL_GAPS)
    return firsts.compress(slower[runs[firsts]])
