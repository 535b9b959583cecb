"""From a number of rows to a risk, and from a risk to bounds on norms.

Pure formulas, each rounded to the safe side. docs/mathematics.md derives them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache

from scipy import special

from .. import _core
from ..runtime.arguments import probability, whole_number
from .subspace import ROUNDOFF

#: A relative margin that exceeds the rounding error of any short formula here.
MARGIN = 1e-13
#: One for long sums, norms and special functions, and one for what is solved for or inverted.
SUM_MARGIN, SOLVER_MARGIN = 1e-9, 1e-6
#: More than underflow can lose, and a divisor that is safe in place of 0.
TINY = 1e-300
#: The exponential of this is still a float64.
LARGEST_EXPONENT = 700
# With so many rows for each that exceeds, the Poisson limit stands for the binomial law.
_POISSON_RATIO = 1e12
# Each rung of a ladder sets aside this many times the rows of the last.
_RUNG = 1.4
# The solver sums about √k terms, so a larger k would not return promptly.
_MOST_SUPPORT = 10**10


def scenario_risk(k: int, samples: int, beta: float) -> float:
    """Return the paper's ε̄(k): the risk of a solution computed from the rows themselves.

    With confidence 1 − β, a fresh row violates a solution that at most `k` of the rows determine
    with probability at most this. It is the root ε in (0, 1) of
    C(N,k)·(1−ε)^(N−k) = (β/N)·Σ C(i,k)·(1−ε)^(i−k), over k ≤ i < N.
    See docs/mathematics.md#the-scenario-risk.

    Parameters
    ----------
    k : int
        An upper bound on the number of rows that determine the solution, up to 1e10.
    samples : int
        The number of rows N.
    beta : float
        The probability of being wrong, in (0, 1).

    Returns
    -------
    float
        The risk, rounded up; 1 if k ≥ N.

    References
    ----------
    G. O. Berger, R. M. Jungers and Z. Wang, "Data-driven invariant subspace identification for
    black-box switched linear systems", IEEE Conference on Decision and Control, 2022,
    Theorem 3, after Garatti and Campi.

    Examples
    --------
    >>> import switchspan as ss
    >>> round(ss.scenario_risk(10, 2000, 0.01), 6)
    0.012371
    """
    samples = whole_number(samples, "samples", least=1)
    k = whole_number(k, "k", most=max(_MOST_SUPPORT, samples if k == samples else 0))
    return _core.scenario_risk(k, samples, probability(beta, "beta"))


def holdout_risk(samples: int, beta: float, outliers: int = 0) -> float:
    """Return the risk of a maximum over rows that had no say in what is measured.

    With confidence 1 − β, a fresh row exceeds the maximum with probability at most this. It solves
    P[Binomial(N, risk) ≤ 2·outliers] = β. See docs/mathematics.md#the-holdout-risk.

    Parameters
    ----------
    samples : int
        The number of rows N.
    beta : float
        The probability of being wrong, in (0, 1).
    outliers : int, optional
        How many rows may be arbitrarily wrong. The maximum leaves out that many.

    Returns
    -------
    float
        The risk, rounded up: 1 − β^(1/N) without outliers, and 1 if 2·outliers ≥ N.

    Examples
    --------
    >>> import switchspan as ss
    >>> f"{ss.holdout_risk(247_122_000, 0.01):.4e}"
    '1.8635e-08'
    """
    samples = whole_number(samples, "samples", least=1)
    return risk_of(samples, probability(beta, "beta"), 2 * whole_number(outliers, "outliers"))


def least_integer(enough: Callable[[int], bool], most: int) -> int | None:
    """Return the least positive integer up to `most` that is `enough`, if more is never worse."""
    if not enough(most):
        return None
    low, high = 0, 1
    while not enough(high):
        low, high = high, min(4 * high, most)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


def risk_of(samples: int, beta: float, exceeding: int) -> float:
    """Return the risk of a level that at most `exceeding` of `samples` sound rows exceed.

    It solves P[Binomial(N, risk) ≤ k] = β for N `samples` and k `exceeding`: 1 − β^(1/N) if k = 0.
    See docs/mathematics.md#the-holdout-risk.
    """
    if exceeding >= samples:
        return 1.0
    if exceeding == 0:
        upward = 1 + 8 * ROUNDOFF  # safety: a risk rounded up
        return min(-math.expm1(math.log(beta) / samples) * upward, 1.0)
    # The binomial tail P[count ≤ k]. Its Poisson limit is larger wherever the tail is small, and
    # is more accurate than the beta function once N dwarfs k.
    a, b = exceeding + 1.0, float(samples - exceeding)
    if b > _POISSON_RATIO * a:
        root = float(special.gammainccinv(a, beta)) / b
        return _raised(root, lambda risk: special.gammaincc(a, risk * b) <= beta)
    root = float(special.betainccinv(a, b, beta))
    return _raised(root, lambda risk: special.betaincc(a, b, risk) <= beta)


@lru_cache(maxsize=256)
def ladder(samples: int) -> tuple[int, ...]:
    """Return the numbers of rows that a level may set aside: near any number up to `samples`."""
    rungs = range(math.ceil(math.log(max(samples, 1), _RUNG)))
    return tuple(sorted({math.ceil(_RUNG**rung) for rung in rungs}))


def least_mean(count: float, beta: float, batch: int) -> float:
    """Return a mean below which events number `count` or more with chance ≤ β (Chernoff).

    It is k − √(2·k·b·ln(1/β)), for k events in independent batches of at most b.
    See docs/mathematics.md#each-ball-holds-a-mode.
    """
    variance = count
    variance *= batch  # safety: converse: batches
    return max(count - math.sqrt(-2 * variance * math.log(beta)), 0.0) * (1 - SUM_MARGIN)


def poisson_limit(count: int, beta: float) -> float:
    """Return a mean above which independent events number `count` or fewer with chance ≤ β.

    It is the μ with P[Poisson(μ) ≤ count] = β, and at least count + 1.
    See docs/mathematics.md#rows-that-share-a-mode.
    """
    # The Poisson tail bounds theirs only from one below the mean (Anderson and Samuels, 1967).
    return max(float(special.gammainccinv(count + 1, beta)) * (1 + SUM_MARGIN), count + 1.0)


def batched_risk(samples: int, beta: float, exceeding: int, batch: int, share: float) -> float:
    """Return `risk_of` for rows of which each `batch` may share a mode of probability `share`.

    If that mode exceeds the level on a measure η, a batch does with probability at least share·(1 −
    (1 − η)^batch), and the batches are independent. The risk is share·η. With b = batch, p = share,
    j = exceeding and μ from `poisson_limit`, that is the smaller of p·(1 − (1 − μb/(pN))^(1/b)) and
    (j + t + √(t(2j + t)))/N, where t = b·ln(1/β). See docs/mathematics.md#rows-that-share-a-mode.
    """
    mean = poisson_limit(
        exceeding,  # safety: batches: few rows exceed
        beta,
    )
    reach = mean * batch / share / samples if samples else 1.0
    few = -share * math.expm1(math.log1p(-reach) / batch) if reach < 1 else 1.0
    # That counts each batch once. Where many rows exceed, Chernoff's bound on their sum is better.
    tail = -math.log(beta)
    tail *= batch  # safety: batches: many rows exceed
    many = (exceeding + tail + math.sqrt(tail * (2 * exceeding + tail))) / max(samples, 1)
    return min(few * (1 + MARGIN), many * (1 + MARGIN), 1.0)


def missed_measure(
    risk: float, mode_probability: float, log_floor: float = 0.0, log_skewness: float = 0.0
) -> float:
    """Return η: the share of all directions on which one mode can exceed the statistic.

    η = χ·risk/(p·c), for the skewness χ, the mode's probability p and the density floor c.
    See docs/mathematics.md#from-a-risk-to-a-measure.
    """
    exponent = log_skewness
    exponent -= log_floor  # safety: η: the density floor
    if exponent > LARGEST_EXPONENT:
        return math.inf
    risk /= mode_probability  # safety: η: the rarest mode
    margin = MARGIN * (0.01 + abs(exponent))  # safety: η rounded up
    return risk * math.exp(exponent) * (1 + margin)


def cone(dim: int, measure: float) -> tuple[float, float]:
    """Return sin θ (rounded up) and cos θ (down) of the double cone of this measure in R^dim.

    z = sin²θ solves I_z((dim − 1)/2, ½) = measure, where I is the regularised incomplete beta
    function. A measure of 1 or more has no cone, and gives a cosine of 0.
    See docs/mathematics.md#from-a-measure-to-norms.
    """
    if not measure < 1:
        return 1.0, 0.0
    if dim <= 1:
        return 0.0, 1.0
    half = (dim - 1) / 2
    # Each is solved for on its own, since either can be too near 1 to give the other.
    squared_sine = _raised(
        float(special.betaincinv(half, 0.5, measure)),
        lambda z: special.betainc(half, 0.5, z) >= measure,
    )
    if squared_sine < 0.5:
        return math.sqrt(squared_sine), math.sqrt(1 - squared_sine) * (1 - 4 * ROUNDOFF)
    return math.sqrt(squared_sine), slab(dim, (1 - measure) * (1 - 2 * ROUNDOFF))


def slab(dim: int, measure: float) -> float:
    """Return the half-width, rounded down, of the equatorial band of this measure in R^dim.

    It is √s, where I_s(½, (dim − 1)/2) = measure, with I as in `cone`.
    See docs/mathematics.md#the-cover-bound.
    """
    if not measure > 0:
        return 0.0
    if dim <= 1:
        return 1.0
    half = (dim - 1) / 2
    squared, step = float(special.betaincinv(0.5, half, measure)), MARGIN
    while step < 1 and not special.betainc(0.5, half, squared) <= measure:
        squared, step = squared * (1 - step), 4 * step
    downward = 1 - 10 * MARGIN  # safety: a slab rounded down
    return math.sqrt(squared) * downward if step < 1 else 0.0


def over(value: float, divisor: float) -> float:
    """Return value/divisor rounded up; infinite, even for 0, unless the divisor is positive."""
    upward = 1 + 8 * ROUNDOFF  # safety: a quotient rounded up
    return value / divisor * upward if divisor > 0 else math.inf


def times(value: float, factor: float) -> float:
    """Return value·factor rounded up, and infinite if either is, even if the other is 0."""
    if math.inf in (value, factor):
        return math.inf
    product = math.nextafter(value * factor, math.inf)  # safety: a product rounded up
    return product if value and factor else 0.0


def _raised(root: float, is_safe: Callable[[float], object]) -> float:
    """Raise an inverse in (0, 1] until the forward function confirms it, and a little more."""
    root, step = max(root, TINY), MARGIN
    while root < 1 and not is_safe(root):
        root, step = root * (1 + step), 4 * step
    upward = 1 + 10 * MARGIN  # safety: an inverse rounded up
    return min(root * upward, 1.0) if root < 1 else 1.0
