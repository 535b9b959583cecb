"""What the residuals show of the noise: its sizes, its law, and what reacts to it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...maths.subspace import spectral_norms
from ...results.report import rounded_up
from ...runtime.arguments import Array
from .measurement import POWER_STEP
from .residuals import FAIR_SHARE_OF_CORRELATION, ModeResiduals
from .sums import Split

#: A count, a mean or a moment is significant at so many standard errors.
STANDARD_ERRORS = 5.0
# A moment must also be beyond these to differ from that of a law.
_SKEWED, _LIGHT, _HEAVY, _CHANGING = 0.5, 2.3, 3.6, 1.3
#: A declared size may be this much too small, and one that is suggested leaves as much to spare.
SPARE = 1.2
# Moments are tested on no fewer rows than this.
_FEWEST_ROWS = 50
# Where A is this weak beside its norm, it shows nothing of a sensor's noise.
_UNSEEN = 1e-3


def split_noise(
    matrices: Array, covariances: Array, successive: Array, rows: Array
) -> tuple[Array, Array]:
    """Estimate the covariances Σw of the process noise and Σv of white sensor noise.

    A mode's residuals have the covariance Σw + Σv + A Σv Aᵀ, and covary with the ones before by
    −A Σv. The arguments give A, those two and the number of rows, for each mode.
    """
    shares = rows[:, None, None] / rows.sum()
    units = np.sqrt(np.diag((shares * covariances).sum(axis=0)).clip(0))
    # A state that only repeats another has no residual.
    units += 1e-50 * units.max() + 1e-150
    squares, scaled = np.outer(units, units), matrices * (units / units[:, None])
    normal = (shares * scaled.transpose(0, 2, 1) @ scaled).sum(axis=0)
    echo = (shares * scaled.transpose(0, 2, 1) @ (successive / units / units[:, None])).sum(axis=0)
    sensor = _semidefinite(-np.linalg.pinv(normal, rtol=_UNSEEN, hermitian=True) @ echo)
    left = (
        covariances / units / units[:, None] - sensor - scaled @ sensor @ scaled.transpose(0, 2, 1)
    )
    return _semidefinite((shares * left).sum(axis=0)) * squares, sensor * squares


def noise_sizes(modes: Sequence[ModeResiduals]) -> tuple[Array, Array]:
    """Estimate each state's standard deviation of process noise, and of sensor noise."""
    known = [mode for mode in modes if mode.place is not None] or modes
    parts = (
        np.array([getattr(mode, name) for mode in known])
        for name in ("matrix", "covariance", "successive", "rows")
    )
    process, sensor = (np.sqrt(np.diag(each)) * modes[0].unit for each in split_noise(*parts))
    return process, sensor


def louder_sensor(modes: Sequence[ModeResiduals]) -> str | None:
    """Object if successive residuals covary by more than the ‖A‖σ² of the declared sensor."""
    for mode in modes:
        if mode.memory != 1 or mode.place is None or not (sensor := mode.declared.sensor):
            continue
        variance = (math.hypot(sensor, mode.design.resolutions.max() / 2) / mode.unit) ** 2
        allowed = SPARE * float(spectral_norms(mode.matrix)) * variance + 4 * mode.bounded**2
        chance = (2 * math.sqrt(mode.design.dim) + STANDARD_ERRORS) * math.sqrt(2 / mode.rows)
        if spectral_norms(mode.successive) > allowed + chance * mode.variances.max():
            size = rounded_up(SPARE * float(noise_sizes(modes)[1].max()), 2)
            return (
                "The sensors' noise is larger than declared. Raise state_noise= to "
                f"GaussianNoise({size}), or declare no noise at all, and it will be measured."
            )
    return None


def skewed(modes: Sequence[ModeResiduals]) -> str | None:
    """Object if the residuals of some state are plainly not symmetric."""
    for mode, skews, errors, _ in _shapes(modes):
        for state in np.flatnonzero(np.abs(skews) > np.maximum(_SKEWED, STANDARD_ERRORS * errors)):
            return (
                f"The noise is not symmetric: the residuals of state {state} (from 0) in mode "
                f"{mode.name!r} have a skewness of {skews[state]:.2g}. Declare a bound on its norm "
                "as noise=, or look for a mode or an input that the log lacks."
            )
    return None


def not_gaussian(modes: Sequence[ModeResiduals]) -> str | None:
    """Say how the residuals plainly differ from Gaussian ones of one size, if they do."""
    for mode, _, _, kurtoses in _shapes(modes):
        chance = STANDARD_ERRORS * math.sqrt(24 / mode.rows)
        if kurtoses.max(initial=3) > max(_HEAVY, 3 + chance):
            return "its tails are heavier"
        if kurtoses.min(initial=3) < min(_LIGHT, 3 - chance):
            return "its tails are lighter"
    for mode in modes:
        for split in (Split.ROW, Split.SHARD, Split.RUN, Split.AGE):
            for _, part in mode.sums.parts(split, mode.name):
                ratio = mode.scatter_of(part) ** 2 / float(mode.variances.sum())
                chance = STANDARD_ERRORS * math.sqrt(2 * (1 + mode.memory) / part[0, 0])
                if part[0, 0] >= _FEWEST_ROWS and ratio > max(_CHANGING, 1 + chance):
                    return "its size changes"
    return None


def reaction(modes: Sequence[ModeResiduals]) -> str | None:
    """Object if the next mode, or a next input that is not predicted, follows the residual."""
    for mode in modes:
        for _, part in mode.sums.parts(Split.NEXT, mode.name):
            if max(mode.mean_of(part), mode.differs_in(part).significance) > 1:
                return (
                    f"The switches out of mode {mode.name!r} follow the noise, as a thermostat's "
                    "do. A mode that is set from a noisy reading biases every fit. Log the state "
                    "with another sensor than the one that switches, or declare a bound as "
                    "state_noise=."
                )
        free = [j for j in range(mode.form.inputs) if j not in mode.setting.predicted_inputs]
        if free and mode.steers(free).withholds(FAIR_SHARE_OF_CORRELATION):
            return (
                "The inputs react to the sensors, although the first rows did not show that. "
                "Hold each set point for a few steps, or certify the part of the log that is under "
                "feedback on its own."
            )
    return None


def _shapes(modes: Sequence[ModeResiduals]) -> Iterator[tuple[ModeResiduals, Array, Array, Array]]:
    """Yield the skewness, its standard error and the kurtosis of each state's residuals.

    A state whose residuals are no more than its rounding is left out.
    """
    for mode in modes:
        for _, sums in mode.sums.parts(Split.POWERS, mode.name):
            if sums[0, 0] < _FEWEST_ROWS:
                continue
            first, second, third = sums[0, 1:].reshape(3, -1) * POWER_STEP / sums[0, 0]
            _, fourth, sixth = np.diag(sums)[1:].reshape(3, -1) * POWER_STEP**2 / sums[0, 0]
            heard = np.diag(mode.covariance) > 4 * mode.bounded**2
            heard &= (variance := second - first**2) > 0
            variance = np.where(heard, variance, 1.0)
            skews = heard * (third - 3 * first * second + 2 * first**3) / variance**1.5
            errors = np.sqrt((1 + mode.memory) * sixth / sums[0, 0]) / variance**1.5
            central = fourth - 4 * first * third + 6 * first**2 * second - 3 * first**4
            yield mode, skews, errors, (central / variance**2)[heard]


def _semidefinite(matrix: Array) -> Array:
    values, axes = np.linalg.eigh((matrix + matrix.T) / 2)
    return np.asarray(axes * np.maximum(values, 0) @ axes.T)
