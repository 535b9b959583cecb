"""Rows y = [A B b] z from any states under any switching: their errors, and their tests of fit."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import storage
from ..checks.fit.design import FitDesign, residual_limit
from ..checks.fit.measurement import FitTally, lags_for
from ..checks.fit.residuals import Declared, Setting
from ..checks.fit.sums import FIT_SUMS
from ..checks.fit.symptoms import misfits, residuals_of
from ..discovery.modes.fit import FittedModes
from ..engine.evidence import Evidence
from ..maths.subspace import Frame, lengths, spectral_norms
from ..model.premises import Errors, Premises, VectorError
from ..model.reasons import Reason, Why, texts
from ..pilot.model import Model
from ..pilot.rows import Pilot
from ..results.certificate import Bounds
from ..runtime.arguments import Array
from ..sources.base import Chunk, Origin
from ..sources.context import Form, regressors
from ..sources.head import Head
from .base import LINEAR

# A row's rounding is taken for no more than so many times that of the largest of the pilot.
_ROUNDING_HEADROOM = 16
# More than is lost, relatively, in taking the noise off an error and adding it again.
_CANCELLATION = 1e-15


@dataclass(frozen=True, eq=False)
class Regressors:
    """What the methods that need no law of x know of their rows."""

    premises: Premises
    form: Form
    #: Whether each y is recorded as the next x, and so has the noise of a state too.
    logged: bool
    #: None if the first rows could not be fitted, or if a stored summary has no tests of fit.
    tests: FitDesign | None = None

    @staticmethod
    def of(model: Model) -> Regressors:
        return model.once(Regressors, lambda: Regressors._learnt(model))

    @staticmethod
    def _learnt(model: Model) -> Regressors:
        source, fit, head = model.run.source, model.pilot.fit, model.pilot.head
        rows = Regressors(model.premises, source.form, source.origin is Origin.LOGGED)
        limit = rows._limit(head, fit) if model.premises.noise.has_size else None
        if limit is not None and not math.isfinite(limit):
            return rows
        tests = FitDesign.of(head, fit.coefficients, fit.labels, fit.names, limit)
        return replace(rows, tests=tests)

    @staticmethod
    def from_fields(premises: Premises, fields: storage.Document) -> Regressors:
        rows = Regressors(premises, Form.from_fields(fields["form"]), bool(fields["logged"]))
        if fields.get("tests") is None:
            return rows
        return replace(rows, tests=FitDesign.from_fields(fields["tests"], rows.dim, rows.size))

    def fields(self) -> storage.Document:
        tests = None if self.tests is None else self.tests.fields()
        return {"form": vars(self.form), "logged": self.logged, "tests": tests}

    @property
    def dim(self) -> int:
        return self.premises.sampling.dim

    @property
    def size(self) -> int:
        """The length of z."""
        return self.dim + self.form.extra

    def of_chunk(self, chunk: Chunk) -> tuple[Array, Array]:
        """Return z and y."""
        z = regressors(chunk.x, chunk.context, self.form)
        return z, chunk.y.astype(np.float64, copy=False)

    def widened(self, errors: Errors) -> Errors:
        """Extend the errors of (x, y) to (z, y). That of z is from what was acted on.

        With E the noise of a state and d the length of z, the rounding of z is √(d/n) times that of
        x. In a log, y has E too. Otherwise the error of z counts twice.
        See docs/mathematics.md#logs.
        """
        x, y, state = errors.x, errors.y, self.premises.state_error
        # Inputs are rounded as the states are.
        longer = math.sqrt(self.size / self.dim)  # safety: fixed decimals in inputs
        of_z = state + (x.absolute - state) * longer + _CANCELLATION * x.absolute
        if self.logged:
            of_y = y.absolute
            of_y += state  # safety: a logged y is a state
            return Errors(VectorError(x.relative, of_z), VectorError(y.relative, of_y))
        # Both may err from the state that was meant, and in opposite ways.
        of_z *= 2  # safety: independent rows: 2E
        return Errors(VectorError(x.relative, of_z), y)

    def worst_errors(self, evidence: Evidence) -> Errors:
        """Return the errors of (z, y) that cover all the rows."""
        return self.widened(
            self.premises.worst_errors(evidence.rounding, evidence.absolute_rounding)
        )

    def tally(self) -> FitTally | None:
        """Return what sums the rows for the tests of fit."""
        lags = lags_for(0) * self.logged
        return None if self.tests is None else FitTally(self.tests, self.form, lags)

    def setting(self, evidence: Evidence, **how: Any) -> Setting:
        """Return the premises under which the tests of fit judge these rows."""
        assert self.tests is not None
        errors = self.premises.worst_errors(evidence.rounding, evidence.absolute_rounding)
        return Setting(self.tests, self.form, self._declared(errors), **how)

    def misfits(self, evidence: Evidence, summed_memory: int = 0) -> list[Reason]:
        """Say how the rows fail the tests of fit, under least squares and the declared noise."""
        if self.tests is None:
            return []
        sums = evidence.statistics[FIT_SUMS].view(suspects=not self.premises.outliers)
        modes = residuals_of(self.setting(evidence, summed_memory=summed_memory), sums)
        return misfits(modes, evidence.left_out.total())

    def misfits_of_pilot(self, model: Model) -> str | None:
        """Name what the tests of fit find in the first rows, for a method that reads no others."""
        return model.once(self, lambda: self._misfits_of(model.pilot))

    def _misfits_of(self, pilot: Pilot) -> str | None:
        head, history = pilot.head, pilot.head.context.history
        if (tally := self.tally()) is None or (pilot.fit.labels < 0).mean() > 0.5:
            return None
        tally.add(head.chunk(), 0, "row {:,} of the pairs".format)
        errors, found = self.premises.errors(head.precision), tally.statistics()
        step = head.precision.absolute * math.ceil(math.sqrt(self.dim))
        gaps = Counter({"": 0 if history is None else len(history.before_gaps)})
        seen = Evidence(found, rounding=errors.y.relative, absolute_rounding=step, left_out=gaps)
        return " ".join(texts(self.misfits(seen), Why.CONTRADICTED, Why.SUSPECTED)) or None

    def on_system(self) -> list[str]:
        """State the form of a mode."""
        if not self.form.extra:
            return [LINEAR]
        terms = "A x" + " + B u" * bool(self.form.inputs) + " + b" * self.form.offset
        return [
            f"In every mode, and at every scale, y = {terms}.",
            "The bounds are about A, which moves the difference between two runs that get the same "
            "inputs and the same modes. The other terms can still push the state anywhere.",
        ]

    def _limit(self, head: Head, fit: FittedModes) -> float:
        """Return a norm that the residuals should seldom exceed, under the declared noise."""
        process, sensor, (of_z, of_y), _ = self._declared(self.premises.errors(head.precision))
        with np.errstate(all="ignore"):
            recorded = fit.coefficients[..., : self.size - self.form.offset]
            gain = float(spectral_norms(recorded).max())
            size = float(lengths(self.of_chunk(head.chunk())[0]).max())
            gaussian = residual_limit(math.hypot(process, sensor, sensor * gain), self.dim)
            rounding = _ROUNDING_HEADROOM * (1 + gain) * of_y.relative * size
            return gaussian + of_y.absolute + 2 * gain * of_z.absolute + rounding

    def _declared(self, errors: Errors) -> Declared:
        """Part the Gaussian noise from `errors`, which bound a sensor's like any other."""
        premises, (of_z, of_y) = self.premises, self.widened(errors)
        if premises.state_noise.std:
            bound = premises.state_error
            of_z = VectorError(of_z.relative, of_z.absolute - bound * (1 if self.logged else 2))
            of_y = VectorError(of_y.relative, of_y.absolute - bound * self.logged)
        process, sensor = (each.std for each in (premises.noise, premises.state_noise))
        return Declared(process, sensor, Errors(of_z, of_y), premises.outliers)


def unbounded(frame: Frame, samples: int) -> Bounds:
    """Return the bounds of a method that could not locate the modes."""
    across = math.inf if frame.rank else 0.0
    return Bounds(samples, math.inf, 1.0, across, math.inf, across, None, math.inf)
