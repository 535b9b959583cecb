"""The residuals of one mode from its fit to all its rows, and what else could explain them.

Each test explains some of the residuals by something that the noise should not depend on, and
measures that by the matrix C = Σ e fᵀ (Σ f fᵀ)^−½, where f is made orthogonal to z. Under the
model, C has independent entries of the noise's size. Errors that are only bounded can add at most
E = √Σ‖error‖² to any row of it, so that much is taken off first.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...maths.subspace import spectral_norms
from ...model.premises import Errors
from ...runtime.arguments import Array
from ...sources.context import Form
from .design import FitDesign
from .sums import FitSums, Split

# A direction is not excited if it has less than this share of the largest variance.
_UNEXCITED = 1e-12
# A part has no say in a direction in which it holds less than this share of the variance.
_NO_LEVERAGE = 1e-7
# The norm of an n × d Gaussian matrix is about √n + √d. A test is significant beyond so many times
# that, plus a margin: a log has hundreds of tests, and slow states widen each.
_NORM_FACTOR, _NORM_MARGIN = 1.2, 2.6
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


class Deviation(NamedTuple):
    """How far some rows are from the model."""

    #: Above 1, chance does not explain it.
    significance: float = 0.0
    #: How far it could move the fit, as a share of the radius that the rows would be granted.
    share: float = 0.0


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
    design: FitDesign
    form: Form
    declared: Declared
    sums: FitSums

    @cached_property
    def unit(self) -> float:
        return float(self.design.y_steps.max())

    @property
    def place(self) -> int | None:
        """Its place among the guesses."""
        return self.design.names.index(self.name) if self.name in self.design.names else None

    @property
    def z(self) -> slice:
        """Where z is in a vector of the sums."""
        return slice(1, 1 + self.design.size)

    @property
    def e(self) -> slice:
        return slice(self.z.stop, self.z.stop + self.design.dim)

    @cached_property
    def whole(self) -> Array:
        return next(self.sums.parts(Split.WHOLE, self.name))[1]

    @property
    def rows(self) -> float:
        return float(self.whole[0, 0])

    @cached_property
    def e_steps(self) -> Array:
        return (self.design.y_steps if self.place is None else self.design.e_steps) / self.unit

    @cached_property
    def guess(self) -> Array:
        if self.place is None:
            return np.zeros(self.design.guesses.shape[1:])
        return np.asarray(self.design.guesses[self.place] * (self.design.z_steps / self.unit))

    @cached_property
    def whitening(self) -> Array:
        """W, with Wᵀ(Σ z zᵀ)W = I."""
        return inverse_root(self.whole[self.z, self.z])

    @cached_property
    def correction(self) -> Array:
        """The least-squares fit, less the guess."""
        cross = self.e_steps[:, None] * self.whole[self.e, self.z]
        return np.asarray(cross @ self.whitening @ self.whitening.T)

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
    def axes(self) -> Array:
        """The principal axes of the residuals, as rows. Along them a quiet state is heard too."""
        return np.asarray(np.linalg.eigh(self.covariance)[1].T)

    @cached_property
    def variances(self) -> Array:
        found = np.einsum("ij,jk,ik->i", self.axes, self.covariance, self.axes)
        rounding = float(self.e_steps.min()) ** 2 / 12 + 1e-100
        return np.asarray(np.maximum(found, _UNEXCITED * found.max() + rounding))

    @cached_property
    def _transform(self) -> Array:
        """The map from (1, z, e) to the whitened z and the residual along its axes."""
        rank = self.whitening.shape[1]
        transform = np.zeros((rank + self.design.dim, self.e.stop))
        transform[:rank, self.z] = self.whitening.T
        transform[rank:, self.z] = -self.axes @ self.correction
        transform[rank:, self.e] = self.axes * self.e_steps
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
        declared = (of_y.absolute + 2 * gain * of_z.absolute) / self.unit
        summed = np.linalg.norm(self.e_steps + np.abs(self.correction).sum(axis=1)) / 2
        wrong = design.limit / self.unit * math.sqrt(self.declared.outliers / self.rows)
        return declared + (2 * of_z.relative + of_y.relative) * terms + float(summed) + wrong

    @cached_property
    def sensor_gain(self) -> float | None:
        """‖A‖, freed of the shrinking that a sensor's noise causes; None if that drowns a state."""
        dim, sensor = self.design.dim, self.declared.sensor
        if not sensor:
            return float(spectral_norms(self.matrix))
        states = self.whitening[:dim] * (sensor / self.design.z_steps[:dim, None])
        drowned = self.rows * float(spectral_norms(states)) ** 2
        return float(spectral_norms(self.matrix)) / (1 - drowned) if drowned < 0.5 else None

    @cached_property
    def allowance(self) -> float:
        """E. The sensor's noise in x is part of the residual, and may be foretold."""
        gain = self.sensor_gain if self.sensor_gain is not None else math.inf
        foretold = 1.05 * gain * self.declared.sensor / self.unit if self.declared.sensor else 0.0
        return math.sqrt(self.rows) * (self.bounded + foretold)

    @cached_property
    def radius(self) -> float:
        """About the radius that Gaussian noise of the declared size gives, in whitened z."""
        std = math.hypot(self.declared.process, self.declared.sensor) / self.unit
        entries = self.design.dim * self.design.size
        return std * math.sqrt(_PER_ENTRY * entries + _OF_BETA) + 1e-200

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

    def foretold_by(self, columns: slice) -> Deviation:
        """Test whether these entries of the whole vector explain some of the residuals."""
        explained = self.explained_by(columns)
        return self._deviation(explained, self.variances, 1.0)

    def explained_by(self, columns: slice) -> Array:
        """Return C, along the axes of the residuals."""
        rank = self.whitening.shape[1]
        own = inverse_root(self.whole[columns, columns])
        cross = self._transform @ self.whole[: self.e.stop, columns] @ own
        if not own.size:
            return np.asarray(cross[rank:])
        rest = np.eye(own.shape[1]) - cross[:rank].T @ cross[:rank]
        return np.asarray(cross[rank:] @ inverse_root(rest, _NO_LEVERAGE))

    def differs_in(self, part: Array) -> Deviation:
        """Test whether the rows with these sums follow the same matrix as the others."""
        sides = part, self.whole[: self.e.stop, : self.e.stop] - part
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
        size, count = _norm(explained), float(part[0, 0])
        if size <= self.allowance:
            return 0.0
        pull = max(_norm(cross), size * math.sqrt(count / max(self.rows - count, 1)))
        return pull * (1 - self.allowance / size) / self.radius

    def scatter_of(self, part: Array) -> float:
        """Return the root mean square norm of the residuals of the rows with these sums."""
        left = self._transform[self.whitening.shape[1] :]
        return math.sqrt(max(float(np.sum(left @ part * left)), 0.0) / part[0, 0])

    def _contrast(self, part: Array) -> tuple[Array, Array]:
        """Return C for f = z in the part and 0 outside it, and the part's Σ e zᵀ, whitened."""
        rank = self.whitening.shape[1]
        sums = self._transform @ part @ self._transform[:rank].T
        gram, cross = sums[:rank], sums[rank:]
        return cross @ inverse_root(gram - gram @ gram, _NO_LEVERAGE), cross

    def _own_variances(self, part: Array) -> Array:
        """Return the variances, along the axes, of what a fit to these rows alone leaves."""
        rank = self.whitening.shape[1]
        sums = self._transform @ part @ self._transform.T
        explained = sums[rank:, :rank] @ inverse_root(sums[:rank, :rank], _UNEXCITED)
        left = np.diag(sums)[rank:] - np.sum(explained**2, axis=1)
        return np.asarray(np.maximum(left / (part[0, 0] - rank), _UNEXCITED * self.variances))

    def _deviation(self, explained: Array, variances: Array, leverage: float) -> Deviation:
        sizes = np.linalg.norm(explained, axis=1)
        beyond = explained * np.maximum(1 - self.allowance / (sizes + 1e-200), 0.0)[:, None]
        chance = _NORM_FACTOR * sum(map(math.sqrt, explained.shape)) + _NORM_MARGIN
        score = _norm(beyond / np.sqrt(variances * self.inflation)[:, None])
        return Deviation(score / chance, leverage * _norm(beyond) / self.radius)


def _norm(matrix: Array) -> float:
    return float(spectral_norms(matrix))
