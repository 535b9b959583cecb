"""What every method provides."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeAlias

from .. import storage
from ..engine.evidence import Evidence
from ..engine.job import Reduction, Shown
from ..maths.subspace import Frame
from ..model.premises import Premises
from ..model.reasons import Reason, Why, reason_if
from ..pilot.model import Model
from ..results.blocks import BlockDecomposition, decompose
from ..results.certificate import Bounds
from ..results.report import rounded_up
from ..sources.base import Origin, Source

#: More rows than this are not worth suggesting.
PRACTICAL_ROWS = 10**13

LINEAR = "The system is linear: y = A x in every mode, at every scale of x, with no offset."
FRESH_SUBSPACE = "The subspace was chosen without the rows that are counted."
CROSSINGS = (
    "In {:,} rows a node moves beyond all that its own side holds, which no averaging within it "
    "does: a weak or a rare edge would, or noise that was not declared."
)

#: The bounds to expect from a number of rows.
Forecast: TypeAlias = Callable[[int], Bounds]


def off_by(misfit: float) -> str:
    """Describe rows that miss exact invariance by so much."""
    return (
        f"Some rows are off by {rounded_up(misfit, 2)}, which noise and rounding do not explain: a "
        "weak edge or a rare mode would do that."
    )


class Assumptions(NamedTuple):
    """What a method assumes, beside the law of x and the noise."""

    system: Sequence[str]
    modes: Sequence[str]
    subspace: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Method(Reduction[Shown]):
    """A method, prepared for one subspace under one set of premises.

    It says no in one way, with a `Reason`: before the pilot from `applicable`, after it from
    `objections`, and after the rows from `reasons`.
    """

    @classmethod
    def applicable(cls, source: Source, premises: Premises) -> list[Reason]:
        """Return why it is not to be tried on this source. An empty list says that it is."""
        unsuited = [Reason(Why.UNSUITED, "")] * (not cls._suits(source, premises))
        return reason_if(Why.UNSERVED, cls._refusal(source, premises)) + unsuited

    @classmethod
    def prepared(cls, frame: Frame, model: Model) -> Self:
        """Learn what it needs from the pilot."""
        return cls(frame, model.premises)

    @classmethod
    def restored(cls, frame: Frame, premises: Premises, fields: storage.Document) -> Self:
        """Rebuild it from its `parameters`."""
        return cls(frame, premises)

    def forecast(self, model: Model) -> Forecast:
        """Return the bounds to expect, if the other rows look like those of the pilot."""
        observed, limits = self._observed_on(model), fitted_blocks(model, self.frame)

        def expected(samples: int) -> Bounds:
            bounds = self.bounds(observed.extrapolated(samples))
            if limits is None:
                return bounds
            return replace(
                bounds,
                coupling=max(bounds.coupling, limits.coupling),
                contraction=max(bounds.contraction, limits.contraction),
                drift=None if bounds.drift is None else max(bounds.drift, limits.drift),
            )

        return expected

    def reasons(self, evidence: Evidence, bounds: Bounds) -> list[Reason]:
        """Say what the rows show against it, given the `bounds` that they gave."""
        observed = self.observed(evidence).extrapolated(bounds.samples)
        if bounds.finite:
            return self._inexact(observed)
        return reason_if(Why.UNBOUNDED, self._obstacle(observed))

    def assumptions(self, evidence: Evidence) -> Assumptions:
        """State what it assumes."""
        modes = [independent_draws(evidence), covered_modes(self.premises)]
        return Assumptions([LINEAR], modes, [FRESH_SUBSPACE] * (not self.traits.averages))

    @classmethod
    def _suits(cls, source: Source, premises: Premises) -> bool:
        return cls.traits.merit is not None

    @classmethod
    def _refusal(cls, source: Source, premises: Premises) -> str | None:
        traits, logged = cls.traits, source.origin is Origin.LOGGED
        if traits.needs_queries and source.origin is not Origin.QUERYABLE:
            return (
                f"It needs a source that can be queried, and {source.origin.value} cannot be "
                "queried. Pass a BlackBox or a SwitchedSystem, or use another method"
            )
        if traits.needs_law and source.form.extra:
            return 'It allows no inputs and no offset. Use "identify" or "regression"'
        if traits.needs_law and logged and premises.sampling.kind == "unknown":
            return (
                "It needs independent states. If the runs start from such, declare their law as "
                'sampling=, and their first steps are used. Otherwise use "identify"'
            )
        if traits.needs_law and logged and (premises.state_noise or premises.noise_memory):
            return (
                "In a log, state_noise is in y too, which it does not allow for. Pass the first "
                'steps as (x, y), with noise= as well, or use "identify"'
            )
        return None

    def _observed_on(self, model: Model) -> Shown:
        return self.observed(model.evidence_for(self))

    def _obstacle(self, observed: Shown) -> str | None:
        """Say why a bound is infinite, if more rows would not mend that."""
        return None

    def _inexact(self, observed: Shown) -> list[Reason]:
        """Say what the rows show against exact invariance."""
        return []


def fitted_blocks(model: Model, frame: Frame) -> BlockDecomposition | None:
    """Return the blocks of the fitted modes, below which no number of rows brings a bound."""
    fit = model.pilot.fit
    return decompose(fit.matrices, frame) if fit.explained else None


def independent_draws(evidence: Evidence) -> str:
    """State how the modes of independent rows are drawn."""
    if evidence.batch == 1:
        return "Each row has its own mode, drawn independently of x."
    return "Each call of step draws its modes afresh, independently of x."


def covered_modes(premises: Premises) -> str:
    """State which modes are covered by a method that rests on their probabilities."""
    share = f"{premises.min_mode_probability:.4g}"
    if not premises.covers_only_likely_modes:
        return f"Every mode has probability at least {share}."
    covered = f"The bounds cover every mode of probability at least {share}"
    if not premises.probability_chosen:
        return f"{covered}. Every edge is active in at least that share of the steps."
    edges = ", and every edge that is active in that share of the steps" * premises.of_edges
    return (
        f"{covered}{edges}, and say nothing of rarer ones. To cover all, pass modes= or "
        "min_mode_probability=."
    )
