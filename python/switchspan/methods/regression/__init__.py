"""The method "regression": tell each row's mode, and average the noise away."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

from ... import storage
from ...checks.fit.measurement import lags_for
from ...engine.evidence import Evidence
from ...engine.job import Accumulation
from ...maths.statistics import Ranked
from ...maths.subspace import Frame
from ...model.premises import Premises
from ...model.reasons import Reason, Why, reason_if, texts
from ...pilot.model import Model, has_dwelling_modes
from ...results.certificate import Bounds
from ...runtime.arguments import one_of, probability
from ...sources.base import Origin, Source
from ..balls import best_of
from ..base import LINEAR, Assumptions, Forecast, Method
from ..identification import beyond_limit
from .assignment import ByMode, RowAssignment
from .dwelling import Dwelling, DwellingEstimator
from .identified import Identified
from .independent import Independent
from .instrumented import Instrumented, InstrumentedEstimator, share_under
from .instruments import Instruments
from .least_squares import Estimate, solved
from .recorded import RecordedModes
from .regions import Regions

_GAPS = (
    "Whether a step is missing from the log does not depend on its values, and no reading was "
    "clipped."
)


@dataclass(frozen=True, eq=False)
class Regression(Method[ByMode]):
    """A way to assign rows to modes, and the estimators that turn their sums into sets.

    Least squares needs the size of the noise. On a log whose modes are known, instruments do not.
    Where both serve, each bound is the better of the two.
    """

    #: An instance has those of its assignment.
    traits = Independent.traits

    assignment: RowAssignment
    instrumented: InstrumentedEstimator | None = None

    def __post_init__(self) -> None:
        skips = self.assignment.traits.skips_pilot and (self._squares or not self.instrumented)
        object.__setattr__(self, "traits", replace(self.assignment.traits, skips_pilot=skips))

    @classmethod
    def prepared(cls, frame: Frame, model: Model) -> Self:
        premises, kind = model.premises, _assignment_for(model.run.source, model.premises)
        if kind is Dwelling:
            return cls._dwelling(frame, model)
        assignment = kind.of(frame, model)
        gaussian = premises.unbounded_noise or premises.state_noise.is_gaussian
        corrupt, rows = premises.outliers or len(model.pilot.fit.strays), assignment.regressors
        if rows is not None and model.measures_noise and (gaussian or corrupt):
            share = share_under(premises)
            if instrumented := InstrumentedEstimator.of(rows, model, share):
                return cls(frame, assignment.premises, assignment, instrumented)
        return cls(frame, assignment.premises, assignment.tested(model))

    @classmethod
    def _dwelling(cls, frame: Frame, model: Model) -> Self:
        """Assign rows by their dwell, or by the pilot's balls where those serve as well or alone.

        The pilot makes that choice, so where both are tried they have separate shares of β.
        """
        premises, dwelling = model.premises, Dwelling.of(frame, model)
        method = cls(frame, premises, dwelling, dwelling.estimator(model))
        # Balls take a sensor's noise at its worst.
        if method.instrumented and premises.state_noise.std:
            return method
        if premises.noise.has_size and not beyond_limit(model.run.source, premises):
            identified = cls(frame, premises, Identified.of(frame, model))
            return identified if identified._squares else method
        return method

    @classmethod
    def restored(cls, frame: Frame, premises: Premises, fields: storage.Document) -> Self:
        kind = _ASSIGNMENTS[one_of(fields["assignment"], "assignment", tuple(_ASSIGNMENTS))]
        assignment, stored = kind.from_fields(premises, fields), fields.get("instruments")
        method = cls(frame, assignment.premises, assignment)
        if stored is None or assignment.regressors is None:
            return method
        instruments = Instruments.from_fields(assignment.regressors, stored)
        share = probability(stored["share"], "share", allow_one=True)
        if isinstance(assignment, Dwelling) and isinstance(regions := assignment.regions, Regions):
            return replace(method, instrumented=DwellingEstimator(instruments, share, regions))
        return replace(method, instrumented=InstrumentedEstimator(instruments, share))

    def parameters(self) -> storage.Document:
        name = next(name for name, kind in _ASSIGNMENTS.items() if type(self.assignment) is kind)
        instruments = self.instrumented and self.instrumented.fields()
        return {"assignment": name, **self.assignment.fields(), "instruments": instruments}

    def objections(self) -> list[Reason]:
        return [] if self.instrumented else self.assignment.objections()

    def accumulation(self) -> Accumulation:
        own, rows, other = (
            self.assignment.accumulation(),
            self.assignment.regressors,
            self.instrumented,
        )
        if rows is None:
            return own
        squares, lags = own.measure if self._squares else None, other.lags if other else lags_for(0)
        return Accumulation(measure=squares, lags=lags, tally=(other or rows).tally)

    def observed(self, evidence: Evidence, recounted: int = 0) -> ByMode:
        rows, other = self.assignment.regressors, self.instrumented
        if rows is None or other is None:
            return self.assignment.observed(evidence)
        seen = other.observed(evidence)
        if not self._squares:
            return ByMode(
                seen.samples, {}, Ranked(), rows.worst_errors(evidence), instrumented=seen
            )
        misfits = tuple(rows.misfits(evidence, other.instruments.memories[0]))
        return replace(self.assignment.observed(evidence), instrumented=seen, misfits=misfits)

    def bounds(self, observed: ByMode) -> Bounds:
        """Return the blocks of all matrices that the estimators leave possible for some mode.

        See docs/mathematics.md#regression.
        """
        found = self._estimates(observed)
        contradicted = texts(observed.misfits, Why.CONTRADICTED, Why.TOO_LOUD)
        estimates = None if isinstance(found, str) or contradicted else found
        squares = self.assignment.bounds(self.frame, observed, estimates)
        if self.instrumented is None or not isinstance(observed.instrumented, Instrumented):
            return squares
        other = self.instrumented.bounds(self.frame, observed.instrumented)
        if not other.finite and (squares.finite or squares.matrices is not None):
            return squares
        if not squares.finite:
            return other
        return replace(
            best_of(squares, other), options=tuple(best_of(squares, each) for each in other.options)
        )

    def forecast(self, model: Model) -> Forecast:
        if (
            self.instrumented
            and (other := self.instrumented.for_forecast()) is not self.instrumented
        ):
            return replace(self, instrumented=other).forecast(model)
        how = None if self.instrumented else self.assignment.accumulation()
        futile = texts(self.objections(), Why.FUTILE)
        observed = self.observed(Evidence() if futile else model.evidence_for(self, how))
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

    def reasons(self, evidence: Evidence, bounds: Bounds) -> list[Reason]:
        rows, other = self.assignment.regressors, self.instrumented
        if other is None:
            return (rows.misfits(evidence) if rows else []) + super().reasons(evidence, bounds)
        if bounds.finite:
            return []
        observed, seen = self.observed(evidence), other.observed(evidence)
        # Least squares knows the declared noise, and the instruments see past a sensor's.
        found = list(seen.found.reasons if not seen.found.routes else ()) or list(observed.misfits)
        closed = texts(found, Why.CONTRADICTED, Why.TOO_LOUD)[:1]
        obstacle = next(iter(closed), None) or other.obstacle(seen)
        return (
            found or [Reason(Why.SUSPECTED, each.text) for each in seen.found.reasons]
        ) + reason_if(Why.UNBOUNDED, obstacle)

    def assumptions(self, evidence: Evidence) -> Assumptions:
        rows, modes = self.assignment.regressors, self.assignment.on_modes(evidence)
        gaps = [_GAPS] if rows and rows.logged and self.premises.noisy else []
        return Assumptions(rows.on_system() if rows else [LINEAR], modes + gaps)

    @classmethod
    def _suits(cls, source: Source, premises: Premises) -> bool:
        return premises.noisy or source.form.labelled or has_dwelling_modes(source, premises)

    @classmethod
    def _refusal(cls, source: Source, premises: Premises) -> str | None:
        hidden = _assignment_for(source, premises) is Identified
        return beyond_limit(source, premises) if hidden else None

    @property
    def _squares(self) -> bool:
        """Whether least squares can give a bound."""
        return not texts(self.assignment.objections(), Why.FUTILE)

    def _obstacle(self, observed: ByMode) -> str | None:
        found = self._estimates(observed)
        return found if isinstance(found, str) else None

    def _estimates(self, observed: ByMode) -> list[Estimate] | str:
        """Return the correction to each fit, or why there is none."""
        problems, estimates = self.assignment.problems(observed), []
        if isinstance(problems, str):
            return problems
        for problem in problems:
            if not isinstance(found := solved(problem), Estimate):
                return found if isinstance(found, str) else self.assignment.explain(problem, found)
            estimates.append(found)
        return estimates


_Assignments: TypeAlias = type[RecordedModes | Identified | Dwelling | Independent]
_ASSIGNMENTS: dict[str, _Assignments] = {
    "recorded": RecordedModes,
    "identified": Identified,
    "dwelling": Dwelling,
    "independent": Independent,
}


def _assignment_for(source: Source, premises: Premises) -> _Assignments:
    if source.form.labelled:
        return RecordedModes
    if has_dwelling_modes(source, premises):
        return Dwelling
    lawful = source.origin is not Origin.LOGGED and premises.sampling.is_exact
    return Independent if lawful and not source.form.extra else Identified
