"""The growth of the root mean square of the state, when the modes form a Markov chain."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..maths.bounds import MARGIN
from ..maths.sets import MatrixSets
from ..runtime.arguments import Array
from ..runtime.blas import single_threaded
from .claims import first_proved, from_above, from_below, mean_operator, power_iterates, resolvent
from .enclosures import Products
from .inequalities import Claim, Inequalities, rate_of
from .search import WORK
from .sets import SetGrowth, lower_by_cycles
from .work import Work

# The largest operator whose eigenvalues are computed: a few seconds.
_LARGEST = 1400
# How far from the centres' ln ρ a P is solved for. The first suits known matrices.
_OFFSETS = (1e-7, 1e-4, 1e-2, 0.2)
# More than the relative error of a quantile of the beta law.
_QUANTILE_ERROR = 1e-9


@dataclass(frozen=True, eq=False)
class TransitionCounts:
    """How often mode j followed mode i, all the steps in mode i, and the β to spend on them."""

    pairs: Array
    steps: Array
    beta: float

    def frequencies(self) -> Array:
        """Return the share of each successor. A mode with none is given all alike."""
        pairs = self.pairs + (self.pairs.sum(axis=1, keepdims=True) == 0)
        return np.asarray(pairs / pairs.sum(axis=1, keepdims=True))

    def lower_limits(self) -> Array:
        """Return Clopper and Pearson's limits at level β/(Q²·N(N + 1)), which hold for every N."""
        pairs, steps = self.pairs, np.maximum(self.steps, 1.0)[:, None]
        level = self.beta
        level /= pairs.size  # safety: sets: every pair of modes
        lengths = steps * (steps + 1)  # safety: sets: every length of log
        limits = special.betaincinv(np.maximum(pairs, 1), steps - pairs + 1, level / lengths)
        limits *= 1 - _QUANTILE_ERROR  # safety: sets: error of a quantile
        seen = pairs > 0  # safety: sets: a pair never seen
        return np.where(seen, limits, 0.0)


def mean_square_growth(sets: MatrixSets, least: Array, *, exact: bool, below: bool) -> SetGrowth:
    """Bound the rate for all chances p ≥ `least`, or for `least` itself if it is `exact`.

    The claim is A_iᵀ(Σ_j p_ij P_j)A_i ≺ ρ²P_i. It is linear in p, so from above it is checked at
    the corners least_i + (1 − Σ_j least_ij)·e_j. The rate rises with each p_ij, so from below
    `least` serves. With `below`, every set must hold its true mode.
    """
    products, count = Products(sets), len(least)
    if not products.bounded.all():
        return SetGrowth(0.0, math.inf)
    spare = 1 - least.sum(axis=1)
    corners = least[:, None] if exact else least[:, None] + spare[:, None, None] * np.eye(count)
    rows, work = _rows(products, corners), Work(WORK)
    with single_threaded(rows.dim):
        starts = list(power_iterates(rows, float(rows.log_scales[0]), work.part(WORK / 8)))
        if (centre := _log_rate(rows)) > -math.inf:
            starts += [each for offset in _OFFSETS for each in resolvent(rows, centre + offset)]
        upper, lower = from_above(rows, starts, centre, work), 0.0
        if below:  # safety: sets: occupied, in a chain
            at_least = np.minimum(corners[:, -1:], least[:, None])  # safety: sets: least chances
            rows = _rows(products, at_least)
            proved = _from_below(rows, centre if exact else _log_rate(rows))
            lower = max(rate_of(proved, above=False), _by_staying(products, least, proved))
    return SetGrowth(
        lower,
        rate_of(upper.log_rate, above=True) if upper else math.inf,
        estimate=rate_of(centre, above=False) if centre > -math.inf else math.nan,
    )


def _rows(products: Products, chances: Array) -> Inequalities:
    """Return a row for each vector of chances in chances[i], from each mode i."""
    sources = np.repeat(np.arange(len(chances)), chances.shape[1]).tolist()
    modes = [products.of((mode,)) for mode in sources]
    return Inequalities.of(sources, chances.reshape(len(sources), -1), modes, [1] * len(sources))


def _log_rate(rows: Inequalities) -> float:
    """Return about the ln ρ of the centres, or −∞ if they are too large."""
    if rows.nodes * rows.dim * (rows.dim + 1) // 2 > _LARGEST:
        return -math.inf
    scale = float(rows.log_scales[0])
    return scale + math.log(np.abs(np.linalg.eigvals(mean_operator(rows, scale))).max() + 1e-60) / 2


def _from_below(rows: Inequalities, centre: float) -> float:
    """Return a proved ln ρ: by a P that is solved for, or failing that by one that is sought."""
    if centre == -math.inf:
        return centre
    rates, ones = centre - np.array(_OFFSETS), np.ones(rows.nodes)
    solved = (Claim(each, ones, rate) for rate in rates for each in resolvent(rows, rate))
    claims = [first_proved(rows, solved, above=False)]
    if claims[0] is None or claims[0].log_rate < rates[0]:
        claims.append(from_below(rows, centre, Work(WORK)))
    return max((claim.log_rate for claim in claims if claim), default=-math.inf)


def _by_staying(products: Products, least: Array, known: float) -> float:
    """Bound the rate by √p_ii·ρ(A_i), which needs no gap in the spectrum, if that beats `known`."""
    best, work = 0.0, Work(WORK / 8)
    for mode in np.flatnonzero(least.diagonal()).tolist():
        each, root = products.of((mode,)), math.sqrt(least[mode, mode]) * (1 - MARGIN)
        radius = np.abs(np.linalg.eigvals(each.centre)).max() + 1e-60
        if (alone := math.log(radius) + math.log(2) * each.exponent) + math.log(root) > known:
            rate = lower_by_cycles(products, {(mode,): alone}, work)[0]
            rate *= root  # safety: sets: the chance of staying
            best = max(best, rate)
    return best
