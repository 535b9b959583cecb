"""The set that holds one mode, from its sums with instruments.

Θ lies in {M̂ + D X F : ‖X‖ ≤ 1}, where D = L⁻¹ was fixed by the first rows. With e the residuals of
the true mode, L(M̂ − Θ) = L Σ e ζᵀ C⁻¹, and each route bounds that sum.
See docs/mathematics.md#regression-with-instruments.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...maths.bounds import SUM_MARGIN, over
from ...maths.subspace import ROUNDOFF, lengths, spectral_norms
from ...model.premises import Premises
from ...runtime.arguments import Array
from .instruments import STEP, UNIT_STEP

# G₀ is one of these multiples of I, and λ one of these numbers.
_PRIORS, _TILTS = 4.0 ** np.arange(-2, 20), 2.0 ** (np.arange(-40, 8) / 2)
# The symmetric route mixes over so many variances 2^j, and loses this factor between two of them.
_VARIANCES, _BETWEEN = 4096, 1.02
# Sums are not solved with if that could lose more than this share.
_MOST_DOUBT = 0.02


@dataclass(frozen=True, eq=False)
class ModeSums:
    """The second moments of (1, z, e, ζ, ζ/‖ζ‖) over one mode's rows, with z and e in steps."""

    moments: Array
    dim: int

    @property
    def rows(self) -> float:
        return float(self.moments[0, 0])

    def of(self, first: str, second: str) -> Array:
        """Return the block of two of "z", "e", "ζ" and "unit"."""
        size = (len(self.moments) - 1 - self.dim) // 3
        edges = np.cumsum([1, size, self.dim, size, size])
        steps = {"z": 1.0, "e": 1.0, "ζ": STEP, "unit": UNIT_STEP}
        where = dict(zip(steps, (slice(*each) for each in pairwise(edges)), strict=True))
        return self.moments[where[first], where[second]] * (steps[first] * steps[second])


class Guessing(NamedTuple):
    """What turns a mode's sums into matrices in the user's units."""

    #: The guess that e is the residual of, acting on z − centre, and the steps of z and of e.
    guess: Array
    z_steps: Array
    e_steps: Array
    #: D, in the user's units.
    factor: Array
    #: The fit to the first rows, less the guess, in steps; and their Σ z zᵀ, in steps.
    first: Array
    prior: Array


class RowErrors(NamedTuple):
    """The errors that are bounded, and not noise."""

    #: Root mean squares for each entry of z, and of y, in the user's units.
    z: Array
    y: Array
    #: Bounds on the norm of further errors of z, and of y.
    z_norm: float = 0.0
    y_norm: float = 0.0


class ModeSet(NamedTuple):
    """Â, D and the columns of F for the states, in the user's units."""

    centre: Array
    left: Array
    right: Array
    #: The set's size beside the noise and the spread of z. It is the same in any units.
    size: float


class Linear(NamedTuple):
    """A bound a + b·E + c·φ, in the bounded errors E and in the set's own scale φ."""

    constant: float
    of_errors: float = 0.0
    of_scale: float = 0.0
    #: It holds only while E is at most this.
    most_errors: float = math.inf


@dataclass(frozen=True, eq=False)
class InstrumentedFit:
    """M̂ = Σ y ζᵀ C⁻¹, with C = Σ z ζᵀ, and what it leaves."""

    sums: ModeSums
    guessing: Guessing
    errors: RowErrors
    memory: int
    #: M̂ less the guess, in steps; C⁻¹; and C⁻¹S^½, with S = Σ z zᵀ.
    correction: Array
    inverse: Array
    magnified: Array
    #: R = Σ L (y − M̂z)(y − M̂z)ᵀ Lᵀ, rounded up, and the relative error of all that was solved.
    scatter: Array
    doubt: float

    @staticmethod
    def of(
        sums: ModeSums, guessing: Guessing, errors: RowErrors, memory: int, instrument: str
    ) -> InstrumentedFit | None:
        """Return the fit, or None if z or the instrument does not span its space."""
        gram, size = sums.of("z", "z"), len(guessing.z_steps)
        if sums.rows <= size or not np.diag(gram).all():
            return None
        units = 1 / np.sqrt(np.diag(gram))
        variances, axes = np.linalg.eigh(gram * units * units[:, None])
        rounding = 64 * size**2 * ROUNDOFF
        if not _MOST_DOUBT * variances[0] > rounding * variances[-1]:
            return None
        whitening = units[:, None] * axes / np.sqrt(variances)
        strengths = whitening.T @ sums.of("z", instrument)
        spectrum = np.linalg.svd(strengths, compute_uv=False)
        if not _MOST_DOUBT * spectrum[-1] > rounding * spectrum[0]:
            return None
        doubt = rounding * float(variances[-1] / variances[0] + spectrum[0] / spectrum[-1])
        magnified = np.linalg.inv(strengths)
        inverse = magnified @ whitening.T
        correction = sums.of("e", instrument) @ inverse
        scatter = _scatter(sums, _whitening(guessing), correction, doubt)
        return InstrumentedFit(
            sums, guessing, errors, memory, correction, inverse, magnified, scatter, doubt
        )

    def symmetric(self, log_beta: float) -> ModeSet | None:
        """Return the set under symmetric noise of any law and size. ζ must have length 1.

        F = C⁻¹·(a(√trace R + E) + b(√λmax R + E) + √N·E) / (1 − (a + b)‖C⁻¹S^½‖), with
        a = 1.02√(h + 1), b = a√(2g) and g = ln(4096(h + 1)/β). E bounds the root of Σ‖L r‖², for
        the bounded errors r of the N rows.
        """
        classes = self.memory + 1  # safety: symmetric: classes of rows
        a = _BETWEEN * math.sqrt(classes) * (1 + len(self.inverse) * UNIT_STEP)
        b = a * math.sqrt(2 * (math.log(_VARIANCES * classes) - log_beta))
        absorbed = (a + b) * _norm(self.magnified)  # safety: symmetric: what the fit absorbs
        noise = a * math.sqrt(np.trace(self.scatter)) + b * math.sqrt(_norm(self.scatter))
        of_errors = a + b + math.sqrt(self.sums.rows) * (1 + len(self.inverse) * UNIT_STEP)
        scale = Linear(over(noise, 1 - absorbed), over(of_errors, 1 - absorbed))
        return self._set(self.inverse, self.magnified, [scale])

    def gaussian(
        self, log_beta: float, stds: Callable[[Array, float, float], Iterable[Linear]]
    ) -> ModeSet | None:
        """Return the set under Gaussian noise, given bounds on its whitened size σ.

        F = (σc + E)(G + G₀)^½ C⁻¹, with G = Σ ζ ζᵀ, c = √((h + 1)(n ln det(I + G₀⁻¹G) + 2g)) and
        g = ln(J(h + 1)/β), for J choices of G₀. `stds` takes (G + G₀)^½ C⁻¹, c and
        κ = ‖(G + G₀)^½ C⁻¹ S^½‖.
        """
        spectrum, axes = np.linalg.eigh(self.sums.of("ζ", "ζ"))
        spectrum = np.maximum(spectrum, 0) + 16 * len(axes) * ROUNDOFF * spectrum[-1]
        classes = self.memory + 1  # safety: gaussian: classes of rows
        g = math.log(len(_PRIORS) * classes) - log_beta
        volumes = self.sums.dim * np.log1p(spectrum / _PRIORS[:, None]).sum(axis=1)
        radii = np.sqrt(classes * (volumes + 2 * g))
        best = int(np.argmin(radii**2 * np.mean(1 + _PRIORS[:, None] / spectrum, axis=1)))
        root, c = np.sqrt(spectrum + _PRIORS[best])[:, None] * axes.T, float(radii[best])
        shape, magnified = root @ self.inverse, root @ self.magnified
        bounds = stds(shape, c, _norm(magnified))
        scales = [Linear(c * a, c * b + 1, c * own, most) for a, b, own, most in bounds]
        return self._set(shape, magnified, scales)

    def measured_std(self, log_beta: float, c: float, kappa: float) -> Linear:
        """Bound σ, if the covariance of the noise depends on the mode alone.

        σ ≤ (√λmax R + (1 + κ)E) / (√(N − 2√((h + 1)N(g + 2 ln(N + 1)))) − cκ), g = ln((h + 1)/β).
        """
        rows, classes = self.sums.rows, self.memory + 1
        g = math.log(classes) - log_beta + 2 * math.log(rows + 1)
        chance = 2 * math.sqrt(classes * rows * g)  # safety: gaussian: noise may be quiet by chance
        least = math.sqrt(max(rows - chance, 0.0)) - c * kappa
        return Linear(over(math.sqrt(_norm(self.scatter)), least), over(1 + kappa, least))

    def declared_std(self, shape: Array, process: Array, sensor: Array) -> Linear:
        """Bound σ from the covariances P Pᵀ of w + v, and V Vᵀ of v, which are white.

        σ ≤ √(‖L P‖² + ‖L Â V‖²) + ‖F_x V‖.
        """
        whitening, dim = np.linalg.inv(self.guessing.factor), self.sums.dim
        fresh, carried = (
            _norm(whitening @ process),
            _norm(whitening @ self._matrix[:, :dim] @ sensor),
        )
        unsure = _norm(shape[:, :dim] / self.guessing.z_steps[:dim] @ sensor)
        return Linear(math.hypot(fresh, carried), 0.0, unsure)

    def white_std(self, shape: Array, log_beta: float) -> Linear:
        """Bound σ from how well any fit does, if the process noise w and the sensor's v are white.

        The whitened size s of w + v has s² ≤ (exp(2(λ(√λmax R + E)² + g)/N) − 1)/(2λ), for each of
        J values of λ. Here R is what ridge regression about the first rows' fit leaves, with their
        Σ z zᵀ for P, and g = ln(J/β) + ½ ln det(I + P⁻¹S). Then s·D serves as a declaration.
        See docs/mathematics.md#the-size-of-the-noise-from-any-fit.
        """
        sums, first, prior = self.sums, self.guessing.first, self.guessing.prior
        gram, whitening = sums.of("z", "z"), _whitening(self.guessing)
        units = 1 / np.sqrt(np.diag(gram + prior))
        both, cross = (gram + prior) * units * units[:, None], sums.of("e", "z") - first @ gram
        moved = np.linalg.solve(both, (cross * units).T).T * units
        # Any matrix leaves no less than the best one does, so rounding in `moved` does no harm.
        scatter = _scatter(sums, whitening, first + moved, self.doubt)
        left = math.sqrt(_norm(scatter + whitening @ moved @ prior @ moved.T @ whitening.T))
        volume = np.linalg.slogdet(both)[1] - np.linalg.slogdet(prior * units * units[:, None])[1]
        # `_set` makes sure that E is within this.
        errors = 2 * self.errors_of_fit + 0.01 * left
        std = std_from_fit(left + errors, sums.rows, log_beta - 1 - float(volume) / 2)
        declared = self.guessing.factor * std
        found = self.declared_std(shape, declared, declared * bool(self.memory))
        return Linear(found.constant, 0.0, found.of_scale, errors)

    @cached_property
    def _matrix(self) -> Array:
        guessing = self.guessing
        return guessing.guess + guessing.e_steps[:, None] * self.correction / guessing.z_steps

    @cached_property
    def errors_of_fit(self) -> float:
        """Bound E as far as the errors in z act through M̂, and not through Θ − M̂."""
        errors, guessing = self.errors, self.guessing
        whitening: Array = np.linalg.inv(guessing.factor).astype(float)
        columns, acted = lengths(whitening.T), whitening @ self._matrix
        summed = _whitening(guessing) @ (np.abs(self.correction) + np.abs(guessing.first))
        rounded = columns @ guessing.e_steps + lengths(summed.T).sum()
        each = columns @ errors.y + rounded / 2 + _norm(whitening) * errors.y_norm
        each += lengths(acted.T) @ errors.z  # safety: instruments: errors in z
        each += _norm(acted[:, errors.z > 0]) * errors.z_norm
        solved = self.doubt * math.sqrt(
            np.sum(_whitening(guessing) ** 2 @ np.diag(self.sums.of("e", "e")))
        )
        return float(each) * math.sqrt(self.sums.rows) + solved

    def _set(self, shape: Array, magnified: Array, scales: Iterable[Linear]) -> ModeSet | None:
        """Solve for the least scale φ with F = φ·`shape`. E is itself at most E₀ + ψφ."""
        errors, guessing, dim = self.errors, self.guessing, self.sums.dim
        plain = shape / guessing.z_steps
        psi = float(lengths(plain.T) @ (errors.z + guessing.z_steps / 2 * (errors.z > 0)))
        psi = (psi + _norm(plain[:, errors.z > 0]) * errors.z_norm) * math.sqrt(self.sums.rows)
        scale = math.inf
        for a, b, c, most in (each for each in scales if math.isfinite(sum(each[:3]))):
            found = over(a + b * self.errors_of_fit, 1 - (b * psi + c) * (1 + self.doubt))
            if self.errors_of_fit + psi * found <= most:
                scale = min(scale, found * (1 + 4 * self.doubt + SUM_MARGIN))
        if not scale < 1e100:
            return None
        size = scale * _norm(magnified) / math.sqrt(self.sums.rows)
        return ModeSet(self._matrix[:, :dim], guessing.factor, scale * plain[:, :dim], size)


def std_from_fit(left: float, rows: float, log_beta: float) -> float:
    """Bound the size s of white Gaussian noise, from the norm of what a fit leaves of N `rows`.

    s² ≤ (exp(2(λ·left² + ln(J/β))/N) − 1)/(2λ) for each of J values of λ. β must have paid for the
    choice of the fit. See docs/mathematics.md#the-size-of-the-noise-from-any-fit.
    """
    g = math.log(len(_TILTS)) - log_beta
    exponents = np.minimum(2 * (_TILTS * left**2 + g) / rows, 600)
    return math.sqrt(np.min(np.expm1(exponents) / (2 * _TILTS)))


def declared_stds(premises: Premises) -> tuple[Array, Array]:
    """Return each state's declared standard deviation of w + v, and of v."""
    process, sensor = (
        it.stds(premises.sampling.dim) for it in (premises.noise, premises.state_noise)
    )
    return np.hypot(process, sensor), sensor


def log_choices(total: float, chosen: float) -> float:
    """Return ln C(T, m), for no more than half of the T."""
    chosen = min(chosen, total / 2)
    return math.lgamma(total + 1) - math.lgamma(chosen + 1) - math.lgamma(total - chosen + 1)


def _whitening(guessing: Guessing) -> Array:
    """Return L, for residuals in steps."""
    return np.asarray(np.linalg.inv(guessing.factor / guessing.e_steps[:, None]))


def _scatter(sums: ModeSums, whitening: Array, correction: Array, doubt: float) -> Array:
    """Return Σ L (e − Δz)(e − Δz)ᵀ Lᵀ, with all that cancellation can lose added."""
    moved = whitening @ correction
    own, fitted = whitening @ sums.of("e", "e") @ whitening.T, moved @ sums.of("z", "z") @ moved.T
    mixed = whitening @ sums.of("e", "z") @ moved.T
    lost = doubt * float(np.trace(own + fitted))
    return np.asarray(own + fitted - mixed - mixed.T + lost * np.eye(len(own)))


def _norm(matrix: Array) -> float:
    return float(spectral_norms(matrix))
