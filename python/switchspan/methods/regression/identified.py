"""Hidden modes that the pilot has identified, which needs no law of the states."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ... import storage
from ...engine.evidence import Evidence
from ...engine.job import Accumulation
from ...maths.moments import LARGEST_ENTRY
from ...maths.statistics import Statistics, Totals
from ...maths.subspace import Frame, lengths, upper_norms
from ...model.premises import Errors, Premises
from ...model.reasons import Reason
from ...pilot.model import Model
from ...results.certificate import Bounds
from ...runtime.arguments import Array
from ...sources.base import Chunk
from ..hidden import STRAYS, HiddenModes, first_of
from ..identification import TOO_LOUD, Balls
from ..regressors import Regressors, unbounded
from .assignment import HEADROOM, NO_OUTLIERS, SUMS, TRAITS, ByMode, RowAssignment, corrected
from .dwelling import dwell_advice
from .least_squares import ESTIMATE_SHARE, Estimate, Failure, Moments, Problem, Steps, largest_noise

# The states were brought to one spread, which is about so many of their steps.
_STEPS_PER_SPREAD = 2**20


@dataclass(frozen=True, eq=False)
class Identified(RowAssignment):
    """The pilot's balls tell the mode of most later rows, from their z alone."""

    traits = TRAITS

    modes: HiddenModes
    steps: Steps

    @staticmethod
    def of(frame: Frame, model: Model) -> Identified:
        def reach(balls: Balls, z: Array) -> float:
            return float(balls.radii.max() * np.median(lengths(z @ balls.coordinates.right.T)))

        premises, head = model.premises, model.pilot.head
        if premises.outliers:
            return Identified(HiddenModes(Regressors.of(model), NO_OUTLIERS), Steps(1.0, 1.0))
        if (modes := HiddenModes.of(model, reach)).futile:
            if advice := dwell_advice(modes.rows, model):
                other = f" Otherwise: {modes.futile}" * (modes.futile != TOO_LOUD)
                # The tests of fit judged the pilot under a noise that the advice does without.
                modes = replace(modes, balls=advice + other, misfit=None)
            return Identified(modes, Steps(1.0, 1.0))
        balls = modes.located
        z = modes.rows.of_chunk(head.chunk())[0] @ balls.coordinates.right.T
        errors = balls.errors(modes.rows.widened(premises.errors(head.precision)))
        widest, radius = HEADROOM * float(np.abs(z).max()), float(balls.radii.max())
        loudest = largest_noise(premises) + errors.y.absolute
        return Identified(modes, Steps.covering(widest, 2 * (loudest + radius * widest)))

    @staticmethod
    def from_fields(premises: Premises, fields: storage.Document) -> Identified:
        modes = HiddenModes.from_fields(premises, fields)
        return Identified(modes, Steps.from_fields(fields["steps"]))

    @property
    def premises(self) -> Premises:
        return self.modes.rows.premises

    @property
    def regressors(self) -> Regressors:
        return self.modes.rows

    def fields(self) -> storage.Document:
        return {**self.modes.fields(), "steps": list(self.steps)}

    def objections(self) -> list[Reason]:
        return self.modes.objections()

    def accumulation(self) -> Accumulation:
        return Accumulation(measure=self._measure)

    def observed(self, evidence: Evidence) -> ByMode:
        sums, rows = evidence.statistics[SUMS], self.modes.rows
        moments = {n: Moments.of(sums, n, (rows.dim, rows.size), self.steps) for n in self._names}
        count = int(sums.array("rows", ()))
        return ByMode(count, moments, evidence.statistics[STRAYS], rows.worst_errors(evidence))

    def problems(self, observed: ByMode) -> list[Problem] | str:
        """Return one for each of the Q balls, with 1/Q of the estimates' share of β.

        See docs/mathematics.md#regression-on-a-log.
        """
        refuted = self.modes.refuted(observed.strays)  # safety: identified: strays refute
        if reason := self.modes.futile or refuted:
            return reason
        balls = self.modes.located
        # safety: identified: Gaussian noise
        std = self.premises.noise.std * float(balls.coordinates.left.max())
        errors, radius = balls.errors(observed.errors), float(balls.radii.max())
        gain = float(upper_norms(balls.fits).max()) + radius
        beta = ESTIMATE_SHARE * self.premises.spendable
        beta /= len(balls.radii)  # safety: β: split among identified modes
        prior = np.eye(self.modes.rows.size) * (self.steps.state * _STEPS_PER_SPREAD) ** 2

        def problem(name: str, sums: Moments) -> Problem:
            others = partial(sums.other_errors, errors, self.steps, gain, noise=self._noise)
            return Problem(name, sums, prior, std, math.log(beta), others, radius)

        return [problem(*each) for each in observed.moments.items()]

    def explain(self, problem: Problem, failure: Failure) -> str:
        return (
            f"After the first rows, only {problem.sums.rows:,.0f} could be told to be of mode "
            f'{problem.name}, and they do not span the space. Log more, or use "identify".'
        )

    def bounds(self, frame: Frame, observed: ByMode, estimates: list[Estimate] | None) -> Bounds:
        if estimates is None:
            return unbounded(frame, observed.samples)
        balls = self.modes.located
        centres, reach = corrected(balls.coordinates, balls.fits, estimates)
        return centres.bounds(frame, observed.samples, reach)

    def on_modes(self, evidence: Evidence) -> list[str]:
        return [self.modes.on_modes()]

    @property
    def _names(self) -> list[str]:
        return [] if self.modes.futile else [str(k) for k in range(len(self.modes.located.radii))]

    @property
    def _noise(self) -> float:
        return largest_noise(self.premises) * float(self.modes.located.coordinates.left.max())

    def _measure(
        self, chunk: Chunk, errors: Errors, shard: int, locate: Callable[[int], str]
    ) -> Statistics:
        noise = self._noise  # safety: identified: noise in sorting
        z, (labels, certain, residuals), strays = self.modes.compared(chunk, errors, noise, locate)
        with np.errstate(all="ignore"):
            z, q = z / self.steps.state, residuals / self.steps.residual
        # Rows with a larger z are left out, whatever their noise is. None may be for its q.
        used = np.abs(z).max(axis=1) <= LARGEST_ENTRY
        used &= certain  # safety: identified: z alone tells the mode
        # safety: identified: overflows are counted
        overflowed = ~(np.abs(q).max(axis=1) <= LARGEST_ENTRY)
        overflowed &= used
        sums, found = Moments.summed(z, q, np.where(used, labels, -1), self._names), Statistics()
        found[SUMS] = Totals.of(rows=len(z), **sums)
        found[STRAYS] = strays if strays.samples else first_of(overflowed, chunk.start, locate)
        return found
