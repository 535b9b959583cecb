"""What every way to assign rows to modes provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ... import storage
from ...checks.fit.sums import FIT_SUMS
from ...engine.evidence import Evidence
from ...engine.job import Accumulation, Observed, Traits
from ...maths.statistics import Quantity, Ranked, Totals
from ...maths.subspace import ROUNDOFF, Frame
from ...model.premises import Errors, Premises
from ...model.reasons import Reason
from ...pilot.model import Model
from ...results.certificate import Bounds
from ...runtime.arguments import Array
from ..balls import Centres, Reach
from ..coordinates import Coordinates
from ..hidden import STRAYS
from ..regressors import Regressors, unbounded
from .instruments import INSTRUMENT_SUMS
from .least_squares import Estimate, Failure, Moments, Problem

SUMS = Quantity("regression on regressors", Totals)
#: Of modes that dwell: the rows that show too short a visit, and what the labels cost.
BRIEF_VISITS, LABEL_COUNTS = Quantity("brief visits", Ranked), Quantity("labels by dwell", Totals)
#: A later state may be this much larger than any of the pilot, and still be summed.
HEADROOM = 16
NO_OUTLIERS = 'Regression allows no outliers. Leave the bad rows out, or use "identify".'
#: Those of the method, where it needs no law of x. The ways to assign rows differ in some.
TRAITS = Traits(
    "regression",
    "every mode was identified, so the noise can be averaged away",
    (SUMS, STRAYS, FIT_SUMS, INSTRUMENT_SUMS, BRIEF_VISITS, LABEL_COUNTS),
    usual_samples=1_000_000,
    incidental=("tests", "instruments"),
    needs_law=False,
    needs_fit=True,
    bounds_drift=True,
    averages=True,
    skips_pilot=True,
)


@dataclass(frozen=True, eq=False)
class ByMode(Observed):
    """The sums of each mode, by its name or its place."""

    moments: dict[str, Moments]
    strays: Ranked
    errors: Errors
    #: Of independent rows: for each fit, the share of them that lie near it, and the most rows
    #: that may share one draw of the mode.
    passed: Array | None = None
    batch: int = 1
    #: What the estimator with instruments needs, and what is wrong with the rows for the other.
    instrumented: Observed | None = None
    misfits: tuple[Reason, ...] = ()

    def extrapolated(self, samples: int) -> Self:
        factor = samples / max(self.samples, 1)
        moments = {name: each.times(factor) for name, each in self.moments.items()}
        other = self.instrumented and self.instrumented.extrapolated(samples)
        return replace(self, samples=samples, moments=moments, instrumented=other)


class RowAssignment(ABC):
    """A way to tell each row's mode, in which the row's own noise has no say."""

    traits: ClassVar[Traits]

    @property
    @abstractmethod
    def premises(self) -> Premises:
        """Those under which it works."""

    @property
    def regressors(self) -> Regressors | None:
        """Its rows, unless they are independent and of a known law."""
        return None

    def tested(self, model: Model) -> Self:
        """Add what the tests of fit find in the pilot, if no further rows will be read."""
        return self

    @abstractmethod
    def fields(self) -> storage.Document:
        """Return what it learnt from the pilot."""

    @abstractmethod
    def objections(self) -> list[Reason]:
        """Say what the pilot showed against it."""

    def accumulation(self) -> Accumulation:
        """Say how to sum the rows of each mode for least squares, if that can use them."""
        return Accumulation()

    def observed(self, evidence: Evidence) -> ByMode:
        """Pick out those sums."""
        return ByMode(0, {}, Ranked(), self.premises.worst_errors(0.0, 0.0))

    def problems(self, observed: ByMode) -> list[Problem] | str:
        """Return what is to be estimated, or why the rows were not assigned rightly."""
        return " ".join(each.text for each in self.objections())

    def explain(self, problem: Problem, failure: Failure) -> str:
        """Say why a mode has no estimate, and what would help."""
        return f"The rows of mode {problem.name} do not determine it."

    def bounds(self, frame: Frame, observed: ByMode, estimates: list[Estimate] | None) -> Bounds:
        """Return the bounds around its fits, once the `estimates` are added to them."""
        return unbounded(frame, observed.samples)

    @abstractmethod
    def on_modes(self, evidence: Evidence) -> list[str]:
        """State what it assumes of the modes."""


def corrected(
    coordinates: Coordinates, fits: Array, estimates: list[Estimate]
) -> tuple[Centres, Reach]:
    """Locate each A, once the `estimates` are added to the `fits`.

    The error on V is `Estimate.error`, plus the rounding of that sum. See docs/mathematics.md#logs.
    """
    final = fits + np.array([each.matrix for each in estimates])
    # Adding the correction rounds each entry.
    rounded = ROUNDOFF * np.linalg.norm(final, axis=(1, 2))

    def error(right: Array) -> Array:
        errors = np.array([each.error(right) for each in estimates])
        return np.asarray(errors + rounded * np.linalg.norm(right))

    return coordinates.balls(final, error)
