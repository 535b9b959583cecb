"""What law the rows look like, for the message when they do not follow the declared one."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from ..runtime.arguments import Array

# The largest gap between a sample's distribution and its law, times √rows, exceeds this once in
# a million times.
_GAP = 2.7
_FEWEST_ROWS = 100


def law_hint(x: Array) -> str:
    """Name the option for a box or a Gaussian, if these states look like one."""
    with np.errstate(all="ignore"):
        if len(x) < _FEWEST_ROWS or not (np.isfinite(x.std(axis=0)) & (x.std(axis=0) > 0)).all():
            return ""
    if not np.ptp(x, axis=0).all():  # The mean of a constant is rounded, and so leaves a spread.
        return ""
    # The ends of an interval lie one gap beyond the extreme states.
    gap = np.ptp(x, axis=0) / (len(x) - 1)
    low, high = x.min(axis=0) - gap, x.max(axis=0) + gap
    as_box, as_gaussian = (
        _distance(each)
        for each in ((x - low) / (high - low), special.ndtr((x - x.mean(axis=0)) / x.std(axis=0)))
    )
    correlation = np.atleast_2d(np.corrcoef(x.T)) - np.eye(x.shape[1])
    # The box is the likelier law if its sides are under √(2πe) standard deviations.
    boxlike = np.log((high - low) / x.std(axis=0)).mean() < math.log(2 * math.pi * math.e) / 2
    if boxlike and as_box.max() < _GAP and np.abs(correlation).max() < 6 / math.sqrt(len(x)):
        ends = ", ".join(_roundest(end, 12 * gap) for end in (low, high))
        return (
            f"They look uniform in a box: if so, pass sampling=ss.Box({ends}), with the true ends, "
            "or --sampling box:LOW:HIGH."
        )
    if as_gaussian.max() < _GAP and not boxlike:
        return (
            "They look Gaussian: if so, pass their covariance matrix as sampling=. Unless their "
            'mean is zero, use method="cover" too, which analyze chooses by itself.'
        )
    return ""


def _distance(shares: Array) -> Array:
    """Return Kolmogorov's statistic of each column against the uniform law."""
    even = (np.arange(len(shares)) + 0.5) / len(shares)
    return np.asarray(np.abs(np.sort(shares, axis=0).T - even).max(axis=1) * math.sqrt(len(shares)))


def _roundest(values: Array, doubts: Array) -> str:
    """Write the shortest numbers that are this near to the values: one for all, if one will do."""

    def shortest(low: float, high: float) -> str:
        step = 10.0 ** math.ceil(math.log10(max(abs(low), abs(high)) * 10))
        while not low <= round((low + high) / 2 / step) * step <= high:
            step /= 10
        return f"{round((low + high) / 2 / step) * step:.12g}"

    lows, highs = values - doubts, values + doubts
    if lows.max() < highs.min():
        return shortest(lows.max(), highs.min())
    return f"[{', '.join(map(shortest, lows[:12], highs[:12]))}{', …' * (len(values) > 12)}]"
