"""Whether each of the first rows foretells the next, as the states of a trajectory do.

Given the set of independent rows, the next is any of those that are left, with equal chance. So
its rank among them, by nearness to any forecast, is uniform. A bet on low ranks is then a fair
game, and by Ville's inequality it multiplies its stake by c with probability at most 1/c.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..maths.subspace import lengths
from ..runtime.arguments import Array
from ..sources.errors import TRAJECTORY_ADVICE
from .findings import LOG_ALARM, Finding

#: A perfect forecast raises the alarm in 14 rows, and this many cost a fraction of a millisecond.
OPENING_ROWS = 128
# Each bet stakes rank**-power on a rank: the bold ones win fast on good forecasts.
_POWERS = np.array([0.5, 1.0, 2.0, 4.0])[:, None]
_ADVICE = f"The rows are not independent: each foretells the x of the next. {TRAJECTORY_ADVICE}."


def serial_dependence(rows: Array, outliers: int) -> tuple[Finding, ...]:
    """Test finite, nonzero rows (x, y), side by side, under no assumption on their law."""
    count = len(rows)
    if count < 3:
        return ()
    later, left, totals = _tables(count)
    winnings = []
    for distances in _distances_from_forecasts(rows):
        ranks = ((distances <= distances.diagonal()[:, None]) & later).sum(axis=1)
        gains = np.log(left / totals) - _POWERS * np.log(ranks)
        winnings.append(gains.cumsum(axis=1).max())
    # A wrong row can win its own bet and the next.
    log_chance = math.log(len(winnings) * len(_POWERS) * count ** (2 * min(outliers, count)))
    log_chance -= float(max(winnings))
    return (Finding(log_chance, _ADVICE, dependent=True),) if log_chance < LOG_ALARM else ()


@functools.lru_cache(maxsize=2)
def _tables(count: int) -> tuple[NDArray[np.bool_], Array, Array]:
    """Return which rows are left at each step, how many, and the sum of each bet's stakes."""
    left = np.arange(count - 1, 0, -1.0)
    totals = (left[::-1] ** -_POWERS).cumsum(axis=1)[:, ::-1]
    return np.triu(np.ones((count - 1, count - 1), bool)), left, totals


def _distances_from_forecasts(rows: Array) -> Iterator[Array]:
    """Yield, for each way to forecast, how far row j + 1 is from what rows 0 to i foretell."""
    dim = rows.shape[1] // 2
    scaled = rows / np.abs(rows).max(axis=1, keepdims=True)
    if dim == 1:
        # One number has no direction. Its size tells of growth and decay, and its value of a cycle.
        sizes = np.log(np.abs(rows[:, 0]) + 1e-300)
        yield np.abs(sizes[1:] - sizes[:-1, None])
        values = rows / np.abs(rows).max()
        yield np.abs(values[1:, 0] - _regressed(values[:-1], values[1:, :1]))
        return
    # Only directions bear on a bound, so sizes may drift as they like.
    directions = scaled[:, :dim] / np.maximum(lengths(scaled[:, :dim]), 1e-300)[:, None]
    yield -np.abs(directions[:-1] @ directions[1:].T)
    yield -np.abs(scaled[:-1, dim:] @ directions[1:].T)
    if 8 * dim <= len(rows):
        yield -np.abs(_regressed(scaled[:-1], directions[1:]) @ directions[1:].T)


def _regressed(before: Array, after: Array) -> Array:
    """Forecast each row of `after` by least squares on earlier rows alone."""
    forecasts, known = np.zeros_like(after), before.shape[1] + 1
    while known < len(before):
        gram = before[:known].T @ before[:known]
        gram += (1e-12 * gram.trace() + 1e-300) * np.eye(len(gram))
        matrix = np.linalg.solve(gram, before[:known].T @ after[:known])
        forecasts[known : 4 * known] = before[known : 4 * known] @ matrix
        known *= 4
    return forecasts
