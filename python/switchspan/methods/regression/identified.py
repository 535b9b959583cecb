"""Regression on hidden modes that the pilot has identified, which needs no law of the states."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ... import storage
from ...checks.fit.sums import FIT_SUMS
from ...engine.evidence import Evidence
from ...maths.statistics import Ranked, Statistics, Totals
from ...maths.subspace import Frame, lengths, upper_norms
from ...model.noise import gaussian_part
from ...model.premises import Errors, Premises
from ...pilot import Pilot
from ...results.certificate import Bounds
from ...runtime.arguments import Array
from ...sources.base import Chunk
from ..identification import Balls
from ..identify import STRAYS, Identified
from ..regressors import summed
from .by_mode import HEADROOM, NO_OUTLIERS, SUMS, ByMode, corrected
from .least_squares import (
    ESTIMATE_SHARE,
    Estimate,
    LeastSquares,
    Moments,
    Steps,
    largest_noise,
    louder_than,
)


@dataclass(frozen=True, eq=False)
class AfterIdentifying(LeastSquares[ByMode], Identified[ByMode]):
    """The pilot's balls tell the mode of most later rows, from their z alone."""

    statistics: ClassVar = (SUMS, STRAYS, FIT_SUMS)
    skips_pilot = True

    steps: Steps

    @classmethod
    def prepared(cls, frame: Frame, pilot: Pilot) -> Self:
        def reach(balls: Balls, z: Array) -> float:
            return float(balls.radii.max() * np.median(lengths(z @ balls.coordinates.right.T)))

        method = cls(frame, *cls.described(pilot), NO_OUTLIERS, Steps(1.0, 1.0))
        if pilot.premises.outliers or (method := method.with_balls_from(pilot, reach)).futile:
            return method
        balls = method.located
        z = method.regressors_of(pilot.head.chunk()) @ balls.coordinates.right.T
        errors = balls.errors(method.widened(pilot.premises.errors(pilot.head.precision)))
        widest, radius = HEADROOM * float(np.abs(z).max()), float(balls.radii.max())
        loudest = largest_noise(pilot.premises) + errors.y.absolute
        return replace(method, steps=Steps.covering(widest, 2 * (loudest + radius * widest)))

    @classmethod
    def restored(cls, frame: Frame, premises: Premises, fields: storage.Document) -> Self:
        method = cls(frame, premises, *cls.stored(fields), "", Steps.from_fields(fields["steps"]))
        return method.with_stored_balls(fields)

    def parameters(self) -> storage.Document:
        return {**super().parameters(), "steps": list(self.steps)}

    def _measure(self, chunk: Chunk, errors: Errors, locate: Callable[[int], str]) -> Statistics:
        balls, found = self.located, Statistics()
        rows = self.rows_in(balls.coordinates, chunk)
        scaled = balls.errors(self.widened(errors))
        kernel = {"noise": self._noise, **self.steps.for_kernel()}
        sums = summed(rows, scaled, balls.fits, balls.radii, **kernel)
        found[SUMS] = Totals.of(
            rows=len(chunk.x), **Moments.totals(sums, map(str, range(len(balls.radii))))
        )
        found[STRAYS] = self._strays(
            rows, sums.strays, chunk.start, locate, errors=scaled, **kernel
        )
        if sums.overflowed and not sums.strays:
            found[STRAYS] = Ranked(sums.overflowed, np.zeros(1), f"one after {locate(chunk.start)}")
        return found

    def observed(self, evidence: Evidence, restored: int = 0) -> ByMode:
        sums, count = evidence.statistics[SUMS], 0 if self.futile else len(self.located.radii)
        shape = self.frame.dim, self.size
        moments = {str(k): Moments.of(sums, str(k), shape, self.steps) for k in range(count)}
        rows = int(sums.array("rows", ()))
        return ByMode(rows, moments, evidence.statistics[STRAYS], self._worst(evidence))

    def bounds(self, observed: ByMode) -> Bounds:
        if isinstance(estimates := self._estimates(observed), str):
            return self._withheld(observed.samples)
        balls = self.located
        return corrected(self, balls.coordinates, observed.samples, balls.fits, estimates)

    @property
    def _noise(self) -> float:
        return largest_noise(self.premises) * float(self.located.coordinates.left.max())

    def _estimates(self, observed: ByMode) -> list[Estimate] | str:
        if reason := self.futile or self._refuted(observed.strays):
            return reason
        balls, estimates = self.located, []
        std = gaussian_part(self.premises.noise).std * float(balls.coordinates.left.max())
        errors, radius = balls.errors(observed.errors), float(balls.radii.max())
        gain = float(upper_norms(balls.fits).max()) + radius
        beta = ESTIMATE_SHARE * self.premises.spendable / len(balls.radii)
        # The states were brought to one spread, and the step tells their size.
        prior = np.eye(self.size) * (self.steps.state * 2**20) ** 2
        for name, sums in observed.moments.items():
            others = sums.other_errors(errors, self.steps, gain, radius, self._noise)
            if (estimate := Estimate.of(sums, prior, std, others, math.log(beta))) is None:
                return (
                    f"After the first rows, only {sums.rows:,.0f} could be told to be of mode "
                    f'{name}, and they do not span the space. Log more, or use "identify".'
                )
            if reason := louder_than(std, others, sums, estimate):
                return reason
            estimates.append(estimate)
        return estimates
