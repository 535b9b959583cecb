"""The residuals of one mode from its fit to all its rows, and what else could explain them.

Each test explains some of the residuals by something that the noise should not depend on, and
measures that by the matrix C = Σ e fᵀ (Σ f fᵀ)^−½, where f is made orthogonal to z. Under the
model, C has independent entries of the noise's size. Errors that are only bounded can add at most
E = √Σ‖error‖² to any row of it, so that much is taken off first.

Under a sensor's noise the fit is by instruments ζ, the prediction of z from the older past. Then f
must come from that past too, and the variance of C allows for the error of that fit.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...maths.subspace import spectral_norms
from ...model.premises import Errors
from ...runtime.arguments import Array
from ...sources.context import Form
from .design import FitDesign, centred
from .sums import FitSums, Split

#: A significant deviation withholds a certificate once it could move the fit by this share of the
#: radius. The fit itself absorbs most of any correlation, so less of that is needed.
FAIR_SHARE, FAIR_SHARE_OF_CORRELATION = 0.25, 0.1
# A direction is not excited if it has less than this share of the largest variance.
_UNEXCITED = 1e-12
# A part has no say in a direction in which it holds less than this share of the variance.
_NO_LEVERAGE = 1e-7
# The norm of an n × d Gaussian matrix is about √n + √d. A test is significant beyond so many times
# that, plus a margin: a log has hundreds of tests, and slow states widen each.
_NORM_FACTOR, _NORM_MARGIN = 1.2, 2.6
_SELDOM = 0.5
# The certified radius is about √(_PER_ENTRY·n·d + _OF_BETA) standard errors.
_PER_ENTRY, _OF_BETA = 1.4, 24.0


class Declared(NamedTuple):
    """The noise that the premises allow."""

    #: The standard deviations of the Gaussian noise in the system, and in the sensors.
    process: float
    sensor: float
    #: All other errors of z and of y, rounding included.
    bounded: Errors
    outliers: int


class Setting(NamedTuple):
    """How the sums were made, and under which premises they are to be judged."""

    design: FitDesign
    form: Form
    declared: Declared
    #: The memory of the instruments in the sums; 0 if there are none.
    summed_memory: int = 0
    #: Whether to fit by those instruments.
    instrumented: bool = False
    #: Whether the bounds follow the measured noise in each direction, and not a declared size.
    measured: bool = False
    #: The inputs that the instruments predict, since they react to the sensors.
    predicted_inputs: tuple[int, ...] = ()


class Deviation(NamedTuple):
    """How far some rows are from the model."""

    #: Above 1, chance does not explain it.
    significance: float = 0.0
    #: How far it could move the fit, as a share of the radius that the rows would be granted.
    share: float = 0.0

    def withholds(self, fair_share: float = FAIR_SHARE) -> bool:
        return self.significance > 1 and self.share > fair_share


def inverse_root(gram: Array, least: float | None = None) -> Array:
    """Return W with Wᵀ·gram·W = I, on the directions that `gram` does not lack."""
    units = np.ones(len(gram)) if least else 1 / np.sqrt(np.maximum(np.diag(gram), 1.0))
    variances, axes = np.linalg.eigh(gram * units * units[:, None])
    kept = variances > (least or _UNEXCITED * max(variances[-1], 1.0))
    return np.asarray(units[:, None] * axes[:, kept] / np.sqrt(variances[kept]))


@dataclass(frozen=True, eq=False)
class ModeResiduals:
    """Lengths are in multiples of `unit`, and z is in its steps."""

    name: str
    setting: Setting
    sums: FitSums

    @cached_property
    def design(self) -> FitDesign:
        return self.setting.design

    @property
    def form(self) -> Form:
        return self.setting.form

    @property
    def declared(self) -> Declared:
        return self.setting.declared

    @cached_property
    def memory(self) -> int:
        """The steps over which the residuals may be correlated."""
        return self.setting.summed_memory * self.setting.instrumented

    @cached_property
    def unit(self) -> float:
        return float(self.design.y_steps.max())

    @cached_property
    def place(self) -> int | None:
        """Its place among the guesses."""
        return self.design.names.index(self.name) if self.name in self.design.names else None

    @cached_property
    def z(self) -> slice:
        """Where z is in a vector of the sums."""
        return slice(1, 1 + self.design.size)

    @cached_property
    def e(self) -> slice:
        return slice(self.z.stop, self.z.stop + self.design.dim)

    @cached_property
    def width(self) -> int:
        """The length of the vector of most splits."""
        return (
            1
            + self.design.size
            + self.design.dim
            + self.design.size * bool(self.setting.summed_memory)
        )

    @cached_property
    def instruments(self) -> slice:
        """Where ζ is. For least squares it is z."""
        return slice(self.e.stop, self.width) if self.memory else self.z

    @property
    def is_log(self) -> bool:
        return len(self.whole) > self.width

    def lagged(self, first: int, last: int) -> slice:
        """Return where the residuals of `first` to `last` steps before are, in the whole vector."""
        return slice(
            self.width + (first - 1) * self.design.dim, self.width + last * self.design.dim
        )

    def inputs_of(self, *, after: bool) -> slice:
        """Return where the change of the inputs to the row before, or to the row after, is."""
        start = len(self.whole) - self.form.inputs * (1 if after else 2)
        return slice(start, start + self.form.inputs)

    @cached_property
    def whole(self) -> Array:
        return next(self.sums.parts(Split.WHOLE, self.name))[1]

    @cached_property
    def rows(self) -> float:
        return float(self.whole[0, 0])

    @cached_property
    def e_steps(self) -> Array:
        return (self.design.y_steps if self.place is None else self.design.e_steps) / self.unit

    @cached_property
    def guess(self) -> Array:
        guess = centred(self.design.guess_for(self.place), self.design.z_centre)
        return np.asarray(guess * (self.design.z_steps / self.unit))

    @cached_property
    def whitening(self) -> Array:
        """W, with Wᵀ(Σ ζ ζᵀ)W = I."""
        return inverse_root(self.whole[self.instruments, self.instruments])

    @cached_property
    def solver(self) -> Array:
        """The pseudo-inverse of Σ z ζᵀ W."""
        if not self.memory:
            return self.whitening.T
        own = inverse_root(self.whole[self.z, self.z])
        strengths = own.T @ self.whole[self.z, self.instruments] @ self.whitening
        return np.asarray(np.linalg.pinv(strengths, rtol=_NO_LEVERAGE) @ own.T)

    @cached_property
    def correction(self) -> Array:
        """The fit, less the guess."""
        cross = self.e_steps[:, None] * self.whole[self.e, self.instruments]
        return np.asarray(cross @ self.whitening @ self.solver)

    @cached_property
    def matrix(self) -> Array:
        """The fitted A, in the units of the source."""
        dim = self.design.dim
        return (self.guess + self.correction)[:, :dim] * (self.unit / self.design.z_steps[:dim])

    @cached_property
    def covariance(self) -> Array:
        """That of the residuals."""
        left = np.hstack([-self.correction, np.diag(self.e_steps)])
        both = slice(1, self.e.stop)
        freedom = max(self.rows - self.whitening.shape[1], 1)
        return np.asarray(left @ self.whole[both, both] @ left.T / freedom)

    @cached_property
    def successive(self) -> Array:
        """The covariance of a residual with the one before."""
        last = self.lagged(1, 1)
        cross = self.e_steps[:, None] * self.whole[self.e, last]
        cross = cross - self.correction @ self.whole[self.z, last]
        return np.asarray(cross * self.design.e_steps / self.unit / self.rows)

    @cached_property
    def axes(self) -> Array:
        """The principal axes of the residuals, as rows. Along them a quiet state is heard too."""
        return np.asarray(np.linalg.eigh(self.covariance)[1].T)

    @cached_property
    def variances(self) -> Array:
        found = np.einsum("ij,jk,ik->i", self.axes, self.covariance, self.axes)
        rounding = float(self.e_steps.min()) ** 2 / 12 + 1e-100
        return np.asarray(np.maximum(found, _UNEXCITED * found.max() + rounding))

    @cached_property
    def _residual(self) -> Array:
        """The map from the vector of a split to the residual along its axes."""
        transform = np.zeros((self.design.dim, self.width))
        transform[:, self.z], transform[:, self.e] = (
            -self.axes @ self.correction,
            self.axes * self.e_steps,
        )
        return transform

    @cached_property
    def bounded(self) -> float:
        """Bound the root mean square of a row's errors, apart from the Gaussian noise."""
        design, (of_z, of_y) = self.design, self.declared.bounded
        recorded = slice(design.size - self.form.offset)
        fit = (self.guess + self.correction)[:, recorded]
        gain = float(spectral_norms(fit * (self.unit / design.z_steps[recorded])))
        sizes = np.sqrt(np.diag(self.whole)[self.z] / self.rows)
        terms = float(np.linalg.norm(np.abs(self.guess + self.correction) @ sizes))
        terms += float(np.linalg.norm(design.z_centre[: design.dim])) * (1 + gain) / self.unit
        declared = (of_y.absolute + 2 * gain * of_z.absolute) / self.unit
        summed = np.linalg.norm(self.e_steps + np.abs(self.correction).sum(axis=1)) / 2
        wrong = design.limit / self.unit * math.sqrt(self.declared.outliers / self.rows)
        return declared + (2 * of_z.relative + of_y.relative) * terms + float(summed) + wrong

    @cached_property
    def sensor_gain(self) -> float | None:
        """‖A‖, freed of the shrinking that a sensor's noise causes; None if that drowns a state."""
        dim, sensor = self.design.dim, self.declared.sensor
        if not sensor or self.memory:
            return float(spectral_norms(self.matrix))
        states = self.whitening[:dim] * (sensor / self.design.z_steps[:dim, None])
        drowned = self.rows * float(spectral_norms(states)) ** 2
        return float(spectral_norms(self.matrix)) / (1 - drowned) if drowned < 0.5 else None

    @cached_property
    def allowance(self) -> float:
        """E. The sensor's noise in x is part of the residual, and may be foretold."""
        if self.memory:
            return math.sqrt(self.rows) * self.bounded
        gain = self.sensor_gain if self.sensor_gain is not None else math.inf
        foretold = 1.05 * gain * self.declared.sensor / self.unit if self.declared.sensor else 0.0
        return math.sqrt(self.rows) * (self.bounded + foretold)

    @cached_property
    def radius(self) -> float:
        """About the radius that the rows get, along the loudest axis, in whitened ζ."""
        std = math.hypot(self.declared.process, self.declared.sensor) / self.unit
        std = math.sqrt(self.variances.max()) if self.setting.measured else std
        entries = self.design.dim * self.design.size
        return std * math.sqrt((1 + self.memory) * (_PER_ENTRY * entries + _OF_BETA)) + 1e-200

    @cached_property
    def weights(self) -> Array:
        """For each axis, by how much its radius is smaller than that."""
        if not self.setting.measured:
            return np.ones((self.design.dim, 1))
        return np.asarray(np.sqrt(self.variances.max() / self.variances)[:, None])

    @cached_property
    def squares(self) -> Array | None:
        """The mean of v vᵀ for `Split.SQUARES`."""
        found = next(self.sums.parts(Split.SQUARES, self.name), None)
        return None if found is None else found[1] / found[1][0, 0]

    @cached_property
    def inflation(self) -> float:
        """By how much noise that changes size widens the variance of a test."""
        if (squares := self.squares) is None:
            return 1.0
        count = (len(squares) - 1) // 3
        ratios = (
            squares[1 + count + axis, other + axis]
            / max(squares[0, 1 + count + axis] * squares[0, other + axis], 1.0)
            for axis in range(count)
            for other in (1, 1 + 2 * count)
        )
        return max(1.0, *map(float, ratios))

    @property
    def testable(self) -> bool:
        return self.whitening.shape[1] > 0 and self.rows >= self._fewest_rows

    @property
    def _fewest_rows(self) -> int:
        return 2 * self.design.size + 20

    def foretold_by(self, features: slice | Array) -> Deviation:
        """Test whether some entries of the whole vector, or mixes of them, explain residuals."""
        mix = np.eye(len(self.whole))[:, features] if isinstance(features, slice) else features
        sums = self.whole @ mix
        own = inverse_root(mix.T @ sums)
        sums = sums[: self.width] @ own
        return self._deviation(self._scores(sums, np.eye(own.shape[1])), self.variances, 1.0)

    def differs_in(self, part: Array) -> Deviation:
        """Test whether the rows with these sums follow the same matrix as the others."""
        sides = part, self.whole[: self.width, : self.width] - part
        counts = [float(side[0, 0]) for side in sides]
        if min(counts) < self._fewest_rows:
            return Deviation()
        # The noise may be louder on one side.
        variances = np.maximum(*(self._own_variances(side) for side in sides))
        explained = self._contrast(part)[0]
        return self._deviation(explained, variances, math.sqrt(max(counts) / min(counts)))

    def pull_of(self, part: Array) -> float:
        """Return how far the rows with these sums move the fit, as a share of the radius."""
        explained, cross = self._contrast(part)
        beyond, count = self._unexplained_share(explained) * self.weights, float(part[0, 0])
        spread = math.sqrt(count / max(self.rows - count, 1))
        return max(_norm(beyond * cross), spread * _norm(beyond * explained)) / self.radius

    def mean_of(self, part: Array) -> float:
        """Return the significance of the mean residual of the rows with these sums."""
        count, sums = float(part[0, 0]), self._residual @ part[:, :1]
        own = np.sum(self._residual @ part * self._residual, axis=1) / count
        variances = np.maximum(own - (sums[:, 0] / count) ** 2, self.variances)
        return self._deviation(sums / math.sqrt(count), variances, 1.0).significance

    def steers(self, inputs: Sequence[int]) -> Deviation:
        """Test whether these inputs of the next row follow the residual."""
        dim, unit = self.design.dim, np.eye(len(self.whole))
        after = unit[:, self.inputs_of(after=True)] + unit[:, 1 + dim : 1 + dim + self.form.inputs]
        # What the older past foretells of them cannot follow it.
        old = unit[:, self.instruments] @ self.whitening
        return self.foretold_by(after[:, inputs] - old @ (old.T @ self.whole @ after[:, inputs]))

    def scatter_of(self, part: Array) -> float:
        """Return the root mean square norm of the residuals of the rows with these sums."""
        left = self._residual
        return math.sqrt(max(float(np.sum(left @ part * left)), 0.0) / part[0, 0])

    def _contrast(self, part: Array) -> tuple[Array, Array]:
        """Return C for f = ζ in the part and 0 outside it, and the part's Σ e ζᵀ, whitened."""
        sums = part[:, self.instruments] @ self.whitening
        gram = self.whitening.T @ sums[self.instruments]
        return self._scores(sums, gram), self._residual @ sums

    def _scores(self, sums: Array, gram: Array) -> Array:
        """Return C, given Σ v fᵀ and Σ f fᵀ. The fit takes Bᵀζ off f: B = (Σ z ζᵀ)⁻¹ Σ z fᵀ."""
        if not gram.size:
            return np.zeros((self.design.dim, 0))
        taken, shared = self.solver @ sums[self.z], self.whitening.T @ sums[self.instruments]
        rest = gram - shared.T @ taken - taken.T @ shared + taken.T @ taken
        return np.asarray(self._residual @ sums @ inverse_root(rest, _NO_LEVERAGE))

    def _own_variances(self, part: Array) -> Array:
        """Return the variances, along the axes, of what these rows' own ζ leaves unexplained."""
        sums = part[:, self.instruments] @ self.whitening
        own = inverse_root(self.whitening.T @ sums[self.instruments], _UNEXCITED)
        left = np.sum(self._residual @ part * self._residual, axis=1)
        left -= np.sum((self._residual @ sums @ own) ** 2, axis=1)
        freedom = part[0, 0] - self.whitening.shape[1]
        return np.asarray(np.maximum(left / freedom, _UNEXCITED * self.variances))

    def _unexplained_share(self, explained: Array) -> Array:
        """Return, for each row of C, the share of it that bounded errors cannot account for."""
        sizes = np.linalg.norm(explained, axis=1) + 1e-200
        return np.asarray(np.maximum(1 - np.minimum(self.allowance, sizes) / sizes, 0.0)[:, None])

    def _deviation(self, explained: Array, variances: Array, leverage: float) -> Deviation:
        beyond = explained * self._unexplained_share(explained)
        chance = _NORM_FACTOR * sum(map(math.sqrt, explained.shape)) + _NORM_MARGIN
        # Noise with a memory can make a sum vary up to h + 1 times as much, but seldom does.
        widened = self.inflation * (1 + self.memory * _SELDOM)
        score = _norm(beyond / np.sqrt(variances * widened)[:, None])
        return Deviation(score / chance, leverage * _norm(beyond * self.weights) / self.radius)


def _norm(matrix: Array) -> float:
    return float(spectral_norms(matrix))
