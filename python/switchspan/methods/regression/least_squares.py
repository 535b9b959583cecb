"""Least squares on rows whose mode is known, and how far it can be from that mode.

The bound is the self-normalised one of Abbasi-Yadkori, Pál and Szepesvári (2011).
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy  # It loads scipy.linalg, which is slow to import, on first use.

from ... import _core
from ...engine.evidence import Evidence
from ...maths.statistics import Totals
from ...maths.subspace import ROUNDOFF, spectral_norms
from ...model.noise import gaussian_part, largest_norm
from ...model.premises import Errors, Premises
from ...pilot import Pilot
from ...results.certificate import Bounds
from ...results.report import rounded_up
from ...runtime.arguments import Array, nonnegative
from ..base import Forecast, Method, Shown

#: The shares of β for the bound on every row's noise, and for the estimates.
NOISE_SHARE, ESTIMATE_SHARE = 0.05, 0.899
# The bound is tightest if its prior is about a third of Σ z zᵀ. These multiples of the pilot's
# share β, so that one is near that for any number of rows.
_PRIOR_SIZES = 4.0 ** np.arange(-6, 26)
# The kernel rounds entries to whole numbers up to this.
_LARGEST_ENTRY = 2**22


class Steps(NamedTuple):
    """Powers of two to which the kernel rounds z and q, so that its sums are exact."""

    state: float
    residual: float

    @staticmethod
    def covering(state: float, residual: float) -> Steps:
        """Return the finest that leave room for entries of these sizes."""
        # In this order a NaN, such as an infinite doubt times a size of 0, counts as the largest.
        sizes = (max(min(1e120, size), 1e-120) for size in (state, residual))
        return Steps(*(2.0 ** math.ceil(math.log2(size)) / _LARGEST_ENTRY for size in sizes))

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
        parts = {part: getattr(sums, part) for part in ("used", "gram", "cross", "squares")}
        return {f"{part} {name}": parts[part][k] for k, name in enumerate(names) for part in parts}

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
        noise is larger than `noise`.
        """
        root = math.sqrt(len(self.gram))
        relative = max(errors.x.relative, errors.y.relative) + (root**2 + 4) * root * ROUNDOFF
        if relative > 0.1:
            return math.inf
        # The recorded state and the one acted on may err in opposite ways.
        fixed, of_state = errors.y.absolute + 2 * gain * errors.x.absolute, 4 * relative * gain
        fixed += 2 * relative * (fixed + noise)
        fixed += ((radius + of_state) * steps.state + steps.residual) * root / 2
        size = math.sqrt(max(float(np.trace(self.gram)), 0.0))
        return (fixed * math.sqrt(self.rows) + of_state * size) * (1 + 1e-9)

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
        """Return the estimate, or None if the regressors do not span their space.

        `prior` is positive definite and was fixed before the rows. `other_errors` bounds the root
        of the sum of the squares of all errors in q but the Gaussian noise.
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
        least = np.outer(_PRIOR_SIZES, np.maximum(shares - doubt * shares[-1], 1e-290))
        most = np.outer(_PRIOR_SIZES, shares + doubt * shares[-1])
        logs = outputs * np.log1p(1 / least).sum(axis=1) + 2 * (
            math.log(len(_PRIOR_SIZES)) - log_beta
        )
        best = int(np.argmin(logs * (1 + most[:, -1])))
        noise = std * np.sqrt(logs[best] * (1 + most[best]))[:, None] * (axes.T @ whiten)
        others = (other_errors + doubt * float(np.linalg.norm(explained))) * whiten
        left = max(sums.squares - float(np.sum(explained**2)), 0.0)
        factors = (1 + doubt) * noise * units, (1 + doubt) * others * units
        return Estimate(explained @ whiten * units, math.sqrt(left / sums.rows), factors)

    def error(self, right: Array) -> float:
        """Bound ‖(D − the true matrix)·right‖, for any `right` at once."""
        return sum(float(spectral_norms(factor @ right)) for factor in self._factors)


def largest_noise(premises: Premises) -> float:
    """Bound the Gaussian noise of every row."""
    beta = NOISE_SHARE * premises.spendable
    return largest_norm(gaussian_part(premises.noise), premises.sampling.dim, beta)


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


@dataclass(frozen=True, eq=False)
class LeastSquares(Method[Shown]):
    """The method "regression". Its variants differ in how they tell the mode of a row."""

    name = "regression"
    merit = "every mode was identified, so the noise can be averaged away"
    averages = True

    @abstractmethod
    def _estimates(self, observed: Shown) -> list[Estimate] | str:
        """Return the correction to each fit, or why there is none."""

    def obstacle(self, observed: Shown) -> str | None:
        estimates = self._estimates(observed)
        return estimates if isinstance(estimates, str) else None

    def forecast(self, pilot: Pilot) -> Forecast:
        observed = self.observed(Evidence()) if self.futile else self.observed_on(pilot)
        now, ever = (self.bounds(observed.extrapolated(observed.samples * k)) for k in (1, 10**12))

        def expected(samples: int) -> Bounds:
            bounds = self.bounds(observed.extrapolated(samples))
            if not (bounds.finite and now.finite and ever.finite):
                return bounds
            # What the pilot's own noise leaks will shrink like the radius.
            fading = 1 - math.sqrt(min(observed.samples / samples, 1.0))
            changes: dict[str, Any] = {}
            for name in ("coupling", "drift"):
                noise = min(getattr(ever, name), getattr(now, name) - getattr(ever, name))
                changes[name] = max(getattr(bounds, name) - fading * max(noise, 0.0), 0.0)
            return replace(bounds, **changes)

        return expected
