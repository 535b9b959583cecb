"""Least squares on rows whose mode is known, and how far it can be from that mode.

The bound is the self-normalised one of Abbasi-Yadkori, Pál and Szepesvári (2011).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
import scipy  # It loads scipy.linalg, which is slow to import, on first use.
from numpy.typing import NDArray

from ... import _core
from ...maths.bounds import SOLVER_MARGIN, SUM_MARGIN
from ...maths.moments import LARGEST_ENTRY, SecondMoments
from ...maths.statistics import Totals
from ...maths.subspace import ROUNDOFF, spectral_norms, upper_norms
from ...model.premises import Errors, Premises
from ...results.report import rounded_up
from ...runtime.arguments import Array, nonnegative

#: The shares of β for the bound on every row's noise, and for the estimates.
NOISE_SHARE, ESTIMATE_SHARE = 0.05, 0.899
# The bound is tightest if its prior is about a third of Σ z zᵀ. These multiples of the pilot's
# share β, so that one is near that for any number of rows.
_PRIOR_SIZES = 4.0 ** np.arange(-6, 26)
# Rows whose relative error is above this give no estimate.
_WORST_ROUNDING = 0.1
# Stands for an eigenvalue of the prior that may be 0. Its inverse, over any size, is finite.
_LEAST_SHARE = 1e-290
_PARTS = ("used", "gram", "cross", "squares")


class Steps(NamedTuple):
    """Powers of two to which the kernel rounds z and q, so that its sums are exact."""

    state: float
    residual: float

    @staticmethod
    def covering(state: float, residual: float) -> Steps:
        """Return the finest with which entries of these sizes can be summed."""
        # In this order a NaN, such as an infinite doubt times a size of 0, counts as the largest.
        sizes = (max(min(1e120, size), 1e-120) for size in (state, residual))
        return Steps(*(2.0 ** math.ceil(math.log2(size)) / LARGEST_ENTRY for size in sizes))

    @staticmethod
    def from_fields(fields: Any) -> Steps:
        return Steps(*(nonnegative(each, "a step") for each in fields))

    def for_kernel(self) -> dict[str, Any]:
        return {"state_step": self.state, "residual_step": self.residual}


@dataclass(frozen=True, eq=False)
class Moments:
    """Sums over the rows of one mode, of their regressors z and residuals q."""

    rows: float
    #: Σ z zᵀ, Σ q zᵀ and Σ ‖q‖².
    gram: Array
    cross: Array
    squares: float

    @staticmethod
    def totals(sums: _core.RegressionSums, names: Iterable[str]) -> dict[str, Any]:
        """Return the kernel's sums for each of its fits, under keys that `of` knows."""
        parts = {part: getattr(sums, part) for part in _PARTS}
        return {f"{part} {name}": parts[part][k] for k, name in enumerate(names) for part in parts}

    @staticmethod
    def summed(
        z: Array, q: Array, labels: NDArray[np.intp], names: Sequence[str]
    ) -> dict[str, Any]:
        """Return such sums for rows that are given in steps. A negative label leaves a row out."""
        size, found = z.shape[1], dict[str, Any]()
        vectors = np.hstack([z, q, np.ones((len(z), 1))])
        sums = SecondMoments.of(vectors, labels, lambda code: ("", names[code], 0))
        for name in names:
            whole = sums.exact(("", name, 0), vectors.shape[1])
            # The stored form has a row of q for each entry of z.
            cross = np.zeros((size, size), object)
            cross[: q.shape[1]] = whole[size:-1, :size]
            parts = whole[-1, -1], whole[:size, :size], cross, np.trace(whole[size:-1, size:-1])
            found |= {f"{key} {name}": part for key, part in zip(_PARTS, parts, strict=True)}
        return found

    @staticmethod
    def of(totals: Totals, name: str, shape: tuple[int, int], steps: Steps) -> Moments:
        """Return the sums of one mode, whose matrix has this shape."""
        outputs, size = shape
        return Moments(
            float(totals.array(f"used {name}", ())),
            totals.array(f"gram {name}", (size, size)) * steps.state * steps.state,
            totals.array(f"cross {name}", (size, size))[:outputs] * steps.state * steps.residual,
            float(totals.array(f"squares {name}", ())) * steps.residual * steps.residual,
        )

    def other_errors(
        self, errors: Errors, steps: Steps, gain: float, radius: float, noise: float
    ) -> float:
        """Bound the root of Σ‖c‖², where c is all that is in a residual beside Gaussian noise.

        The mode has a norm of at most `gain`, and is within `radius` of the fit. No row's Gaussian
        noise is larger than `noise`. Over N rows it is √N·(W + 2·gain·E + the steps' rounding) +
        4·u·gain·√(Σ‖z‖²), where W and E are the absolute errors of y and z, and u is their relative
        error. See docs/mathematics.md#the-least-squares-bound.
        """
        root = math.sqrt(len(self.gram))
        relative = max(errors.x.relative, errors.y.relative) + (root**2 + 4) * root * ROUNDOFF
        if relative > _WORST_ROUNDING:
            return math.inf
        # The recorded state and the one acted on may err in opposite ways.
        of_x = 2 * gain * errors.x.absolute  # safety: regression: noise in x
        fixed, of_state = errors.y.absolute + of_x, 4 * relative * gain
        fixed += 2 * relative * (fixed + noise)
        step_z = (radius + of_state) * steps.state  # safety: regression: rounding of z
        step_q = steps.residual  # safety: regression: rounding of q
        fixed += (step_z + step_q) * root / 2
        size = math.sqrt(max(float(np.trace(self.gram)), 0.0))
        rounding = of_state * size  # safety: regression: rounding of rows
        return (fixed * math.sqrt(self.rows) + rounding) * (1 + SUM_MARGIN)

    def times(self, factor: float) -> Moments:
        parts = self.rows, self.gram, self.cross, self.squares
        return Moments(*(part * factor for part in parts))  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Estimate:
    """The matrix D that best explains q = D z + noise."""

    matrix: Array
    #: The root mean square of the norm of what it leaves.
    scatter: float
    #: Matrices F for which the error of D V is at most the sum of ‖F V‖.
    _factors: tuple[Array, ...]

    @staticmethod
    def of(
        sums: Moments, prior: Array, std: float, other_errors: float, log_beta: float
    ) -> Estimate | None:
        """Return D = (Σ q zᵀ) S⁻¹ with S = Σ z zᵀ, or None if the z do not span their space.

        With confidence 1 − β, for every V at once, the error of D V is at most

            σ·√(n·ln det(I + S₀⁻¹S) + 2·ln(J/β))·‖(S + S₀)^½ S⁻¹ V‖ + c·‖S^(−½) V‖

        σ is `std`, and n the length of q. S₀ is the best of J multiples of `prior`, which is
        positive definite and was fixed before the rows. c is `other_errors`: it bounds the root of
        the sum of the squares of all errors in q but the Gaussian noise.
        See docs/mathematics.md#the-least-squares-bound.
        """
        outputs, size = sums.cross.shape
        if sums.rows < size or math.isinf(other_errors) or not (np.diag(sums.gram) > 0).all():
            return None
        units = np.exp2(-np.frexp(np.sqrt(np.diag(sums.gram)))[1])
        gram, cross = sums.gram * units * units[:, None], sums.cross * units
        spectrum = np.linalg.eigvalsh(gram)
        # The relative error of whatever is solved with the Gram matrix.
        doubt = 64 * size**2 * ROUNDOFF * spectrum[-1]
        if not spectrum[0] > 10 * doubt:
            return None
        doubt /= spectrum[0]
        whiten = scipy.linalg.solve_triangular(np.linalg.cholesky(gram), np.eye(size), lower=True)
        explained = cross @ whiten.T
        shares, axes = np.linalg.eigh(whiten @ (prior * units * units[:, None]) @ whiten.T)
        least = np.outer(_PRIOR_SIZES, np.maximum(shares - doubt * shares[-1], _LEAST_SHARE))
        most = np.outer(_PRIOR_SIZES, shares + doubt * shares[-1])
        logs = np.log1p(1 / least).sum(axis=1)  # safety: regression: log-determinant
        logs *= outputs  # safety: regression: n outputs
        priors = len(_PRIOR_SIZES)  # safety: β: split among priors
        logs += 2 * (math.log(priors) - log_beta)
        best = int(np.argmin(logs * (1 + most[:, -1])))
        of_prior = most[best]  # safety: regression: the prior's size
        noise = std * np.sqrt(logs[best] * (1 + of_prior))[:, None] * (axes.T @ whiten)
        others = whiten * (
            other_errors  # safety: regression: other errors
            + doubt * float(np.linalg.norm(explained))  # safety: regression: arithmetic
        )
        left = max(sums.squares - float(np.sum(explained**2)), 0.0)
        factors = (1 + doubt) * noise * units, (1 + doubt) * others * units
        return Estimate(explained @ whiten * units, math.sqrt(left / sums.rows), factors)

    def error(self, right: Array) -> float:
        """Bound ‖(D − the true matrix)·right‖, for any `right` at once.

        It is the formula of `of`, at V = `right`. See docs/mathematics.md#the-least-squares-bound.
        """
        return sum(float(spectral_norms(factor @ right)) for factor in self._factors)


def largest_noise(premises: Premises) -> float:
    """Bound the Gaussian noise of every row, by `Noise.gaussian_norm` with its share of β.

    See docs/mathematics.md#a-bound-on-gaussian-noise.
    """
    share = NOISE_SHARE  # safety: β: share for the largest noise
    return premises.noise.gaussian_norm(premises.sampling.dim, share * premises.spendable)


def louder_than(std: float, other_errors: float, sums: Moments, estimate: Estimate) -> str | None:
    """Object if the estimate leaves more than the declared errors could, by seven deviations."""
    root = math.sqrt(len(sums.cross))
    allowed = 1.02 * std * (root + 7 / math.sqrt(sums.rows)) + other_errors / math.sqrt(sums.rows)
    # Subtracting what the estimate explains loses digits.
    if estimate.scatter <= allowed + 1e-5 * math.sqrt(sums.squares / sums.rows):
        return None
    return (
        "The noise is larger than declared: its standard deviation is about "
        f"{rounded_up(estimate.scatter / root, 2)} in each coordinate."
    )


class Problem(NamedTuple):
    """All that the estimator needs to know of one mode."""

    name: str
    sums: Moments
    prior: Array
    #: The standard deviation of the Gaussian noise, and the logarithm of this mode's share of β.
    std: float
    log_beta: float
    #: Given how far the mode is from its fit, `Moments.other_errors`.
    other_errors: Callable[[float], float]
    #: A bound on that distance, if one is known.
    radius: float | None


class Failure(Enum):
    """Why a mode has no estimate."""

    UNSPANNED = auto()
    #: Errors in z may move the estimate by more than half of any distance from the fit.
    DROWNED = auto()


def solved(problem: Problem) -> Estimate | Failure | str:
    """Return the estimate, or why there is none.

    Errors in z cost more the farther the mode is from its fit. If no bound ρ on that distance is
    known, the error at ρ is at most e₀ + s·ρ, and so ρ ≤ (‖D‖ + e₀)/(1 − s).
    See docs/mathematics.md#regression-on-a-log.
    """
    sums, identity, radius = problem.sums, np.eye(len(problem.prior)), problem.radius

    def within(radius: float) -> Estimate | None:
        others = problem.other_errors(radius)
        return Estimate.of(sums, problem.prior, problem.std, others, problem.log_beta)

    if radius is None:
        if (near := within(0.0)) is None:
            return Failure.UNSPANNED
        if (far := within(1.0)) is None or (
            slope := far.error(identity) - near.error(identity)
        ) > 0.5:
            return Failure.DROWNED
        feedback = slope + SOLVER_MARGIN  # safety: recorded: its fixed point
        # safety: recorded: distance from the guess
        radius = (float(upper_norms(near.matrix)) + near.error(identity)) / (1 - feedback)
    if (estimate := within(radius)) is None:
        return Failure.UNSPANNED
    return louder_than(problem.std, problem.other_errors(radius), sums, estimate) or estimate
