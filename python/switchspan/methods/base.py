"""What every method provides."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, Self, TypeAlias, TypeVar

import numpy as np

from .. import storage
from ..checks.lengths import rescaled
from ..engine.evidence import Evidence
from ..engine.job import Reduction
from ..maths.bounds import least_integer
from ..maths.subspace import Frame, lengths
from ..maths.used_rows import UsedRows
from ..model.premises import Premises
from ..pilot import Pilot
from ..results.blocks import BlockDecomposition, decompose
from ..results.certificate import Bounds
from ..results.report import rounded_up
from ..runtime.arguments import Array
from ..sources.base import Origin, Source

#: More rows than this are not worth suggesting.
PRACTICAL_ROWS = 10**13
# A simulator is not asked for more rows than this unless the user says so.
_MOST_DEFAULT_ROWS = 10**9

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


@dataclass(frozen=True, eq=False)
class Observed:
    """What a method's formulas need to know of some rows."""

    samples: int

    def extrapolated(self, samples: int) -> Self:
        """Return what `samples` rows would show, if they looked like these."""
        return replace(self, samples=samples)


Shown = TypeVar("Shown", bound=Observed)


@dataclass(frozen=True, eq=False)
class Method(Reduction, Generic[Shown]):
    """A method, prepared for one subspace under one set of premises."""

    #: Why it may be chosen, or None if another method is never worse.
    merit: ClassVar[str | None]
    #: How many rows to ask of a simulator, unless a mode is rare.
    usual_samples: ClassVar[int]
    needs_queries: ClassVar[bool] = False
    needs_fit: ClassVar[bool] = False
    #: Whether the absolute values in each row of a mode must sum to at most 1.
    needs_network: ClassVar[bool] = False
    #: Whether it needs modes that switch at random, though it needs no law of x.
    needs_random_modes: ClassVar[bool] = False
    #: Whether, under noise without a bound, the law must hold for the length of x too.
    needs_lengths: ClassVar[bool] = False
    bounds_drift: ClassVar[bool] = False
    #: Whether it fits the modes anew to all the rows, so that a subspace can be refined on them.
    averages: ClassVar[bool] = False
    #: Whether the pilot's rows must stay out of its sums. A maximum can keep them.
    skips_pilot: ClassVar[bool] = False

    @property
    def rests_on_probabilities(self) -> bool:
        """Whether it says nothing of modes that are rarer than the premises allow."""
        return self.needs_law or self.needs_random_modes

    @property
    def units(self) -> Array:
        """The powers of two T in which it measures radii; it reports them times max T / min T."""
        return np.ones(self.frame.dim)

    @classmethod
    def suits(cls, source: Source, premises: Premises) -> bool:
        """Tell whether it is worth considering when the user names no method."""
        return cls.merit is not None

    @classmethod
    def refusal(cls, source: Source, premises: Premises) -> str | None:
        """Say why it cannot serve this source at all, if it cannot."""
        if cls.needs_queries and source.origin is not Origin.QUERYABLE:
            return (
                f"It needs a source that can be queried, and {source.origin.value} cannot be "
                "queried. Pass a BlackBox or a SwitchedSystem, or use another method"
            )
        if cls.needs_law and source.form.extra:
            return 'It allows no inputs and no offset. Use "identify" or "regression"'
        if cls.needs_law and source.origin is Origin.LOGGED and premises.sampling.kind == "unknown":
            return (
                "It needs independent states. If the runs start from such, declare their law as "
                'sampling=, and their first steps are used. Otherwise use "identify"'
            )
        if cls.needs_law and source.origin is Origin.LOGGED and premises.state_noise:
            return (
                "In a log, state_noise is in y too, which it does not allow for. Pass the first "
                'steps as (x, y), with noise= as well, or use "identify"'
            )
        return None

    @classmethod
    def samples_from(cls, source: Source, premises: Premises) -> int | None:
        """Return how many rows to take when the user does not say: all, if they are recorded."""
        if source.origin is not Origin.QUERYABLE:
            return None
        # Enough for the rarest mode to be seen in a wide spread of directions.
        per_mode = 40 * (2 * premises.outliers + 1 - math.log(premises.beta))
        needed = math.ceil(per_mode / premises.min_mode_probability)
        hopeless = needed > 40 * _MOST_DEFAULT_ROWS
        return max(cls.usual_samples, 0 if hopeless else min(needed, _MOST_DEFAULT_ROWS))

    @classmethod
    def prepared(cls, frame: Frame, pilot: Pilot) -> Method[Any]:
        """Learn what it needs from the pilot."""
        return cls(frame, pilot.premises)

    @classmethod
    def restored(cls, frame: Frame, premises: Premises, fields: storage.Document) -> Method[Any]:
        """Rebuild it from its `parameters`."""
        return cls(frame, premises)

    @abstractmethod
    def observed(self, evidence: Evidence, restored: int = 0) -> Shown:
        """Pick what the formulas need out of the evidence."""

    @abstractmethod
    def bounds(self, observed: Shown) -> Bounds:
        """Apply the formulas."""

    def rows_to_skip(self, pilot: Pilot, used: UsedRows) -> int:
        """Return how many of the first recorded rows must not be read. `used` gave the subspace."""
        if not self.skips_pilot:
            return 0
        opens = pilot.head.context.opens if self.needs_law else None
        return pilot.head.length - (0 if opens is None else int((~opens).sum()))

    def objection(self, pilot: Pilot) -> str | None:
        """Say what the pilot shows against a premise that is this method's own."""
        premises = pilot.premises
        if not (self.needs_lengths and premises.unbounded_noise) or pilot.run.source.simulator:
            return None
        x, errors = pilot.states, premises.errors(pilot.head.precision).x
        typical = max(float(np.median(lengths(x))), 1e-300) if len(x) else 1.0
        return rescaled(x, self.premises.sampling, errors.relative + errors.absolute / typical)

    def on_system(self) -> Iterator[str]:
        """State what it assumes of the form of a mode."""
        yield "The system is linear: y = A x in every mode, at every scale of x, with no offset."

    def on_modes(self, evidence: Evidence) -> Iterator[str]:
        """State what it assumes of the modes."""
        draws = (
            "row has its own mode, drawn"
            if evidence.batch == 1
            else "call of step draws its modes afresh,"
        )
        yield f"Each {draws} independently of x."
        yield self.on_probabilities()

    def on_probabilities(self) -> str:
        """State which modes it covers."""
        premises = self.premises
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

    def on_gaps(self, evidence: Evidence) -> Iterator[str]:
        """State what it assumes of the steps that a log lacks."""
        return iter(())

    def misfits(self, evidence: Evidence, *, explain: bool) -> list[str]:
        """Say how the rows fail its tests of fit. To `explain` a failure, small faults count."""
        return []

    def on_subspace(self) -> Iterator[str]:
        """State what it assumes of the subspace."""
        if self.needs_law and not self.averages:
            yield "The subspace was chosen without the rows that are counted."

    def obstacle(self, observed: Shown) -> str | None:
        """Say why a bound is infinite, if more rows would not mend that."""
        return None

    def unexplained(self, observed: Shown, quiet_distance: float) -> str:
        """Say what rows show against exact invariance, if their errors do not explain it."""
        return ""

    def observed_on(self, pilot: Pilot) -> Shown:
        """Return what the pilot shows."""
        return self.observed(pilot.evidence_for(self))

    def bounds_from(self, evidence: Evidence, restored: int) -> Bounds:
        return self.bounds(self.observed(evidence, restored))

    def forecast(self, pilot: Pilot) -> Forecast:
        """Return the bounds to expect, if the other rows look like those of the pilot."""
        observed, limits = self.observed_on(pilot), self.limits(pilot)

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

    def limits(self, pilot: Pilot) -> BlockDecomposition | None:
        """Return the blocks of the fitted modes, below which no number of rows brings a bound."""
        return decompose(pilot.fit.matrices, self.frame) if pilot.fit.explained else None

    def rows_for_a_bound(self, observed: Shown) -> int | None:
        """Return the fewest rows like these that give finite bounds, if that is practical."""
        return least_integer(lambda n: self.bounds(observed.extrapolated(n)).finite, PRACTICAL_ROWS)
