"""Rows y = [A B b] z in coordinates that suit them, and bounds on A from bounds on [A B b]."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .. import _core, storage
from ..checks.fit.design import FitDesign, residual_limit
from ..checks.fit.measurement import measured
from ..checks.fit.residuals import Declared
from ..checks.fit.sums import FIT_SUMS
from ..checks.fit.symptoms import misfits
from ..engine.evidence import Evidence
from ..maths.statistics import Statistics
from ..maths.subspace import ROUNDOFF, Frame, images, lengths, spectral_norms, upper_norms
from ..model.noise import UNKNOWN, GaussianNoise, gaussian_part
from ..model.premises import Errors, Premises, VectorError
from ..pilot import Pilot
from ..results.certificate import Bounds, checked_fits
from ..runtime.arguments import Array, finite_array
from ..sources.base import Chunk, Origin
from ..sources.context import Form, regressors
from .balls import Centres
from .base import Method, Shown

# Whitening that costs more digits than this is not tried.
_WORST_WHITENING = 1e7
# More than scaling a row can lose where its entries underflow.
_UNDERFLOW = 1e-320


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The map from a row (z, y) to (T z, D y). A mode Θ becomes G = D Θ T⁻¹."""

    #: T, and the powers of two on the diagonal of D.
    right: Array
    left: Array
    #: Whether z ends in the 1 of an offset, which has no error.
    offset: bool

    def fields(self) -> storage.Document:
        return {"right": self.right, "left": self.left, "offset": self.offset}

    @staticmethod
    def from_fields(fields: storage.Document, dim: int, size: int) -> Coordinates:
        right = finite_array(fields["right"], "right").reshape(size, size)
        left = finite_array(fields["left"], "left").reshape(dim)
        if (np.frexp(left)[0] != 0.5).any() or np.linalg.slogdet(right)[0] == 0:
            raise ValueError("its coordinates are malformed")
        return Coordinates(right, left, bool(fields["offset"]))

    @staticmethod
    def scaled(z: Array, dim: int, *, noisy: bool, offset: bool) -> Coordinates:
        """Return those in which each entry of z stays below 1. Noise keeps the units of y."""
        units = np.exp2(-np.clip(np.frexp(np.abs(z).max(axis=0))[1], -300, 300))
        return Coordinates(np.diag(units), np.ones(dim) if noisy else units[:dim], offset)

    def whitened(self, z: Array) -> Coordinates | None:
        """Return those in which these rows are spread alike in all directions, if they span."""
        rows = z @ self.right.T
        variances, axes = np.linalg.eigh(rows.T @ rows / len(rows))
        if not variances[0] > variances[-1] / _WORST_WHITENING**2:
            return None
        return replace(self, right=(axes / np.sqrt(variances)) @ axes.T @ self.right)

    def rows(self, z: Array, y: Array) -> tuple[Array, Array]:
        """Return T z and D y, the latter with zeros to the length of z, as the kernel takes it."""
        padded = np.zeros(z.shape)
        with np.errstate(over="ignore", invalid="ignore"):
            np.multiply(y, self.left, out=padded[:, : len(self.left)])
            return images(self.right, np.ascontiguousarray(z)), padded

    def fits(self, modes: Array) -> Array:
        """Return G for each [A B b]. From here on it is G that is exact."""
        return np.asarray(self.left[:, None] * modes @ self._inverse)

    def errors(self, errors: Errors, fits: Array, radius: float) -> Errors:
        """Return the errors of rows in these coordinates, for modes within `radius` of `fits`.

        What the absolute error of z does to y is counted as an error of y: T may well stretch a
        direction that the modes do not.
        """
        size = len(self.right)
        # Rounding is entry by entry: in the record, in the system's sums, and in those of T z.
        relative = (errors.x.relative + 2 * size * ROUNDOFF) * self._condition
        gain = float(np.max(spectral_norms(fits @ self._measured))) * (1 + 1e-6)
        acted = gain * errors.x.absolute + (radius + 1e-9 * gain) * self.displacement(errors)
        of_y = errors.y.absolute * float(self.left.max()) + acted + _UNDERFLOW
        return Errors(
            VectorError(relative / (1 - min(relative, 0.999)), _UNDERFLOW),
            VectorError(errors.y.relative, of_y),
        )

    def displacement(self, errors: Errors) -> float:
        """Return the absolute error of T z."""
        return errors.x.absolute * float(spectral_norms(self._measured)) * (1 + 1e-9) + _UNDERFLOW

    def bounds(
        self, frame: Frame, samples: int, fits: Array, error: Callable[[Array], Array]
    ) -> Bounds:
        """Bound the blocks of A, where `error` takes V to a bound on each ‖(G − its mode) V‖."""
        size, dim = len(self.right), frame.dim
        states = self.right[:, :dim] / self.left
        scales = self.left if np.ptp(self.left) else None
        centres = Centres(checked_fits(fits @ states * self.left / self.left[:, None], dim), scales)
        # The products that give A, and those that give V.
        rounded = (size + 2) * ROUNDOFF * float(np.linalg.norm(states))
        rounded *= np.linalg.norm(fits, axis=(1, 2)) + error(np.eye(size))

        def reach(right: Array) -> Array:
            total = error(states @ right) + rounded * math.sqrt(dim) * spectral_norms(right)
            return np.asarray(total * (1 + 1e-9))

        radius = centres.plain_radius(float(reach(np.eye(dim)).max()))
        balls = centres.fits, radius, np.full(len(fits), radius)
        return Bounds(samples, math.inf, 1.0, *centres.blocks(frame, reach), *balls)

    @property
    def _measured(self) -> Array:
        return self.right[:, : len(self.right) - self.offset]

    @cached_property
    def _inverse(self) -> Array:
        units = np.abs(self.right).max(axis=0)
        return np.asarray(np.linalg.inv(self.right / units) / units[:, None])

    @cached_property
    def _condition(self) -> float:
        """By how much T can magnify errors that are relative to each entry (Skeel's number)."""
        return 1.01 * float(spectral_norms(np.abs(self.right) @ np.abs(self._inverse)))


@dataclass(frozen=True, eq=False)
class OnRegressors(Method[Shown]):
    """A method for any states under any switching, with or without inputs and offsets."""

    needs_fit = bounds_drift = True
    needs_law = False
    usual_samples = 10_000
    incidental = ("tests",)

    form: Form
    #: Whether each y is recorded as the next x, and so has the noise of a state too.
    logged: bool
    #: None if the first rows could not be fitted, or if a stored summary has no tests of fit.
    tests: FitDesign | None = field(default=None, kw_only=True)

    @staticmethod
    def described(pilot: Pilot) -> tuple[Premises, Form, bool]:
        """Return the fields of this class that follow the frame."""
        source = pilot.run.source
        return pilot.premises, source.form, source.origin is Origin.LOGGED

    @staticmethod
    def stored(fields: storage.Document) -> tuple[Form, bool]:
        return Form.from_fields(fields["form"]), bool(fields["logged"])

    def parameters(self) -> storage.Document:
        tests = None if self.tests is None else self.tests.fields()
        return {"form": vars(self.form), "logged": self.logged, "tests": tests}

    def with_tests_from(self, pilot: Pilot) -> Self:
        """Return the method with tests of fit, which start from the pilot's modes."""
        fit, head, limit = pilot.fit, pilot.head, None
        if self.premises.noise != UNKNOWN:
            process, sensor, (of_z, of_y), _ = self._declared(self.premises.errors(head.precision))
            with np.errstate(all="ignore"):
                gain = float(
                    spectral_norms(fit.coefficients[..., : self.size - self.form.offset]).max()
                )
                size = float(lengths(self.regressors_of(head.chunk())).max())
                std = math.hypot(process, sensor, sensor * gain)
                limit = (
                    residual_limit(std, self.frame.dim) + of_y.absolute + 2 * gain * of_z.absolute
                )
                limit += 16 * (1 + gain) * of_y.relative * size
            if not math.isfinite(limit):
                return self
        return replace(
            self, tests=FitDesign.of(head, fit.coefficients, fit.labels, fit.names, limit)
        )

    def with_stored_tests(self, fields: storage.Document) -> Self:
        if fields.get("tests") is None:
            return self
        return replace(
            self, tests=FitDesign.from_fields(fields["tests"], self.frame.dim, self.size)
        )

    def measure(
        self, chunk: Chunk, errors: Errors, position: int, locate: Callable[[int], str]
    ) -> Statistics:
        found = self._measure(chunk, errors, locate)
        if self.tests is not None:
            outliers = bool(self.premises.outliers)
            sums = measured(self.tests, self.form, chunk, position, locate, outliers=outliers)
            found[FIT_SUMS] = sums
        return found

    @abstractmethod
    def _measure(self, chunk: Chunk, errors: Errors, locate: Callable[[int], str]) -> Statistics:
        """Return the statistics that the bounds need."""

    def observed_on(self, pilot: Pilot) -> Shown:
        return self.observed(pilot.evidence_for(replace(self, tests=None)))

    def objection(self, pilot: Pilot) -> str | None:
        """If no rows will be read, name what the tests of fit find in the first."""
        if not self.futile or (tests := self.tests) is None or (pilot.fit.labels < 0).mean() > 0.5:
            return None
        head = pilot.head
        outliers = bool(self.premises.outliers)
        locate = "row {:,} of the pairs".format
        sums = measured(tests, self.form, head.chunk(), 0, locate, outliers=outliers)
        declared = self._declared(self.premises.errors(head.precision))
        history = head.context.history
        gaps = 0 if history is None else len(history.before_gaps)
        return " ".join(misfits(tests, self.form, declared, sums, gaps, explain=True)) or None

    def misfits(self, evidence: Evidence, *, explain: bool) -> list[str]:
        if self.tests is None:
            return []
        declared = self._declared(self.premises.worst_errors(evidence.rounding, evidence.grain))
        sums, gaps = evidence.statistics[FIT_SUMS], evidence.left_out.total()
        return misfits(self.tests, self.form, declared, sums, gaps, explain=explain)

    def _declared(self, errors: Errors) -> Declared:
        """Part the Gaussian noise from `errors`, which bound a sensor's like any other."""
        premises, (of_z, of_y) = self.premises, self.widened(errors)
        if isinstance(premises.state_noise, GaussianNoise):
            bound = premises.state_error
            of_z = VectorError(of_z.relative, of_z.absolute - bound * (1 if self.logged else 2))
            of_y = VectorError(of_y.relative, of_y.absolute - bound * self.logged)
        process, sensor = (
            gaussian_part(each).std for each in (premises.noise, premises.state_noise)
        )
        return Declared(process, sensor, Errors(of_z, of_y), premises.outliers)

    @property
    def size(self) -> int:
        """The length of z."""
        return self.frame.dim + self.form.extra

    def on_gaps(self, evidence: Evidence) -> Iterator[str]:
        if self.logged and self.averages and self.premises.noisy:
            yield (
                "Whether a step is missing from the log does not depend on its values, and no "
                "reading was clipped."
            )

    def on_system(self) -> Iterator[str]:
        if not self.form.extra:
            yield from super().on_system()
            return
        terms = "A x" + " + B u" * bool(self.form.inputs) + " + b" * self.form.offset
        yield f"In every mode, and at every scale, y = {terms}."
        yield (
            "The bounds are about A, which moves the difference between two runs that get the same "
            "inputs and the same modes. The other terms can still push the state anywhere."
        )

    def regressors_of(self, chunk: Chunk) -> Array:
        return regressors(chunk.x, chunk.context, self.form)

    def rows_in(self, coordinates: Coordinates, chunk: Chunk) -> tuple[Array, Array]:
        """Return the chunk's z and y as the kernel takes them."""
        return coordinates.rows(self.regressors_of(chunk), chunk.y.astype(np.float64, copy=False))

    def widened(self, errors: Errors) -> Errors:
        """Extend the errors of (x, y) to (z, y). That of z is from what was acted on."""
        x, y, state = errors.x, errors.y, self.premises.state_error
        # Inputs are rounded as the states are.
        of_z = (
            state
            + (x.absolute - state) * math.sqrt(self.size / self.frame.dim)
            + 1e-15 * x.absolute
        )
        if self.logged:
            return Errors(
                VectorError(x.relative, of_z), VectorError(y.relative, y.absolute + state)
            )
        # Both may err from the state that was meant, and in opposite ways.
        return Errors(VectorError(x.relative, 2 * of_z), y)

    def _worst(self, evidence: Evidence) -> Errors:
        return self.widened(self.premises.worst_errors(evidence.rounding, evidence.grain))

    def _withheld(self, samples: int) -> Bounds:
        unbounded = math.inf if self.frame.rank else 0.0
        return Bounds(samples, math.inf, 1.0, unbounded, math.inf, unbounded, None, math.inf)


def summed(
    rows: tuple[Array, Array], errors: Errors, fits: Array, radii: Array, **design: Any
) -> _core.RegressionSums:
    """Put rows through the regression kernel. `fits` get rows of zeros, as the y did."""
    count, dim, size = fits.shape
    square = np.zeros((count, size, size))
    square[:, :dim] = fits
    statistic = _core.Regression(
        fits=square,
        norms=upper_norms(fits).tolist(),
        radii=radii.tolist(),
        scales=None,
        relative=True,
        level=0.0,
        displacement=0.0,
        **design,
    )
    reducer = _core.Reducer(size, [statistic], 1)
    reducer.add_rows(*rows, 0, errors)
    return reducer.result(statistic)
