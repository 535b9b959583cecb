"""The method "identify": locate every mode from the first rows, and check all rows against them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from .. import storage
from ..checks.fit.measurement import lags_for
from ..checks.fit.sums import FIT_SUMS
from ..engine.evidence import Evidence
from ..engine.job import Accumulation, Observed, Traits
from ..maths.statistics import Quantity, Ranked, Statistics
from ..maths.subspace import Frame, spectral_norms
from ..model.premises import Errors, Premises
from ..model.reasons import Reason
from ..pilot.model import Model
from ..results.certificate import Bounds
from ..runtime.arguments import Array
from ..sources.base import Chunk, Origin, Source
from .base import Assumptions, Forecast, Method
from .hidden import STRAYS, HiddenModes
from .identification import Balls, beyond_limit
from .regressors import unbounded

CHECKED = Quantity("checked", Ranked)


@dataclass(frozen=True, eq=False)
class Checked(Observed):
    strays: Ranked


@dataclass(frozen=True, eq=False)
class Identify(Method[Checked]):
    """No probability is needed: Q disjoint balls that each hold a mode hold all Q."""

    traits = Traits(
        "identify",
        "it needs no law of the states or of the switching",
        (STRAYS, CHECKED, FIT_SUMS),
        usual_samples=10_000,
        incidental=("tests",),
        needs_law=False,
        needs_fit=True,
        bounds_drift=True,
    )

    modes: HiddenModes

    @classmethod
    def prepared(cls, frame: Frame, model: Model) -> Self:
        def radius(balls: Balls, _: Array) -> float:
            states = balls.coordinates.right[:, : frame.dim] / balls.coordinates.left
            return float(balls.radii.max() * spectral_norms(states))

        return cls(frame, model.premises, HiddenModes.of(model, radius))

    @classmethod
    def restored(cls, frame: Frame, premises: Premises, fields: storage.Document) -> Self:
        return cls(frame, premises, HiddenModes.from_fields(premises, fields))

    def parameters(self) -> storage.Document:
        return self.modes.fields()

    def objections(self) -> list[Reason]:
        return self.modes.objections()

    def accumulation(self) -> Accumulation:
        return Accumulation(measure=self._measure, lags=lags_for(0), tally=self.modes.rows.tally)

    def observed(self, evidence: Evidence, recounted: int = 0) -> Checked:
        return Checked(evidence.statistics[CHECKED].samples, evidence.statistics[STRAYS])

    def bounds(self, observed: Checked) -> Bounds:
        """Return the blocks of all matrices in the pilot's balls, unless a row refutes those.

        See docs/mathematics.md#identifying-hidden-modes.
        """
        if self._obstacle(observed):
            return unbounded(self.frame, observed.samples)
        balls = self.modes.located
        centres, reach = balls.coordinates.balls(
            balls.fits, lambda right: balls.radii * spectral_norms(right)
        )
        return centres.bounds(self.frame, observed.samples, reach, balls.names)

    def forecast(self, model: Model) -> Forecast:
        return lambda samples: self.bounds(Checked(samples, Ranked()))

    def reasons(self, evidence: Evidence, bounds: Bounds) -> list[Reason]:
        return self.modes.rows.misfits(evidence) + super().reasons(evidence, bounds)

    def assumptions(self, evidence: Evidence) -> Assumptions:
        return Assumptions(self.modes.rows.on_system(), [self.modes.on_modes()])

    @classmethod
    def _suits(cls, source: Source, premises: Premises) -> bool:
        if source.form.labelled and premises.modes is None:
            return False
        # With a law and independent rows, "cover" gives the same more cheaply.
        return (
            source.origin is Origin.LOGGED
            or bool(source.form.extra)
            or not premises.sampling.is_exact
        )

    @classmethod
    def _refusal(cls, source: Source, premises: Premises) -> str | None:
        return beyond_limit(source, premises)

    def _measure(
        self, chunk: Chunk, errors: Errors, shard: int, locate: Callable[[int], str]
    ) -> Statistics:
        noise = self.premises.largest_noise if self.premises.unbounded_noise else 0.0
        found = Statistics()
        found[STRAYS] = self.modes.compared(chunk, errors, noise, locate)[2]
        found[CHECKED] = Ranked(len(chunk.x))
        return found

    def _obstacle(self, observed: Checked) -> str | None:
        return self.modes.futile or self.modes.refuted(observed.strays)
