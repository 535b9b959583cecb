"""The method "regression": tell each row's mode, and average the noise away."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

from ... import storage
from ...engine.evidence import Evidence
from ...engine.job import Accumulation
from ...maths.subspace import Frame
from ...model.premises import Premises
from ...model.reasons import Reason, Why, texts
from ...pilot.model import Model
from ...results.certificate import Bounds
from ...runtime.arguments import one_of
from ...sources.base import Origin, Source
from ..base import LINEAR, Assumptions, Forecast, Method
from ..identification import beyond_limit
from .assignment import ByMode, RowAssignment
from .identified import Identified
from .independent import Independent
from .least_squares import Estimate, solved
from .recorded import RecordedModes

_GAPS = (
    "Whether a step is missing from the log does not depend on its values, and no reading was "
    "clipped."
)


@dataclass(frozen=True, eq=False)
class Regression(Method[ByMode]):
    """A way to assign rows to modes, and an estimator that turns their sums into balls."""

    traits = Independent.traits

    assignment: RowAssignment

    def __post_init__(self) -> None:
        object.__setattr__(self, "traits", self.assignment.traits)

    @classmethod
    def prepared(cls, frame: Frame, model: Model) -> Self:
        assignment = _assignment_for(model.run.source, model.premises).of(frame, model)
        return cls(frame, assignment.premises, assignment)

    @classmethod
    def restored(cls, frame: Frame, premises: Premises, fields: storage.Document) -> Self:
        kind = _ASSIGNMENTS[one_of(fields["assignment"], "assignment", tuple(_ASSIGNMENTS))]
        assignment = kind.from_fields(premises, fields)
        return cls(frame, assignment.premises, assignment)

    def parameters(self) -> storage.Document:
        name = next(name for name, kind in _ASSIGNMENTS.items() if type(self.assignment) is kind)
        return {"assignment": name, **self.assignment.fields()}

    def objections(self) -> list[Reason]:
        return self.assignment.objections()

    def accumulation(self) -> Accumulation:
        own, rows = self.assignment.accumulation(), self.assignment.regressors
        return Accumulation(measure=rows.with_tests(own.measure)) if rows and own.measure else own

    def observed(self, evidence: Evidence, recounted: int = 0) -> ByMode:
        return self.assignment.observed(evidence)

    def bounds(self, observed: ByMode) -> Bounds:
        """Return the blocks of all matrices that `Estimate.of` leaves possible for some mode.

        See docs/mathematics.md#regression.
        """
        found = self._estimates(observed)
        return self.assignment.bounds(
            self.frame, observed, None if isinstance(found, str) else found
        )

    def forecast(self, model: Model) -> Forecast:
        futile = texts(self.objections(), Why.FUTILE)
        observed = self.observed(
            Evidence() if futile else model.evidence_for(self, self.assignment.accumulation())
        )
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
        rows = self.assignment.regressors
        return (rows.misfits(evidence) if rows else []) + super().reasons(evidence, bounds)

    def assumptions(self, evidence: Evidence) -> Assumptions:
        rows, modes = self.assignment.regressors, self.assignment.on_modes(evidence)
        gaps = [_GAPS] if rows and rows.logged and self.premises.noisy else []
        return Assumptions(rows.on_system() if rows else [LINEAR], modes + gaps)

    @classmethod
    def _suits(cls, source: Source, premises: Premises) -> bool:
        return premises.noisy or source.form.labelled

    @classmethod
    def _refusal(cls, source: Source, premises: Premises) -> str | None:
        hidden = _assignment_for(source, premises) is Identified
        return beyond_limit(source, premises) if hidden else None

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


_Assignments: TypeAlias = type[RecordedModes | Identified | Independent]
_ASSIGNMENTS: dict[str, _Assignments] = {
    "recorded": RecordedModes,
    "identified": Identified,
    "independent": Independent,
}


def _assignment_for(source: Source, premises: Premises) -> _Assignments:
    if source.form.labelled:
        return RecordedModes
    lawful = source.origin is not Origin.LOGGED and premises.sampling.is_exact
    return Independent if lawful and not source.form.extra else Identified
