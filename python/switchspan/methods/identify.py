"""The method "identify": locate every mode from the first rows, and check all rows against them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from .. import storage
from ..checks.fit.sums import FIT_SUMS
from ..engine.evidence import Evidence
from ..maths.statistics import Quantity, Ranked, Statistics
from ..maths.subspace import Frame, spectral_norms
from ..model.noise import gaussian_part, largest_norm
from ..model.premises import Errors, Premises, VectorError
from ..pilot import Pilot
from ..results.certificate import Bounds
from ..runtime.arguments import Array
from ..sources.base import Chunk, Origin, Source
from .base import Forecast, Observed, Shown
from .identification import Balls, beyond_limit, identified
from .regressors import OnRegressors, summed

# Its `samples` are the rows that no ball explains, and `where` is the first of them.
STRAYS = Quantity("strays", Ranked)
CHECKED = Quantity("checked", Ranked)
# The share of β that bounds the pilot's Gaussian noise. The rows choose among the methods that
# start from these balls, so all of them rest on the same event.
_PILOT_SHARE = 0.05
# The rows also choose the pilot's length, among fewer than this many.
_PILOT_SIZES = 10
_STRAYS = (
    "{count:,} of the rows fit none of the {modes} modes that the first rows showed, first "
    "{where}. There may be more modes, the system may have changed, or the noise may be larger "
    "than declared."
)


@dataclass(frozen=True, eq=False)
class Identified(OnRegressors[Shown]):
    """A method that starts from balls around all the modes."""

    #: Or why there are none.
    balls: Balls | str

    @classmethod
    def refusal(cls, source: Source, premises: Premises) -> str | None:
        return beyond_limit(source, premises)

    def parameters(self) -> storage.Document:
        balls = self.balls if isinstance(self.balls, str) else self.balls.fields()
        return {**super().parameters(), "balls": balls}

    @property
    def futile(self) -> str | None:
        return self.balls if isinstance(self.balls, str) else None

    def on_modes(self, evidence: Evidence) -> Iterator[str]:
        count = (
            ""
            if self.premises.modes is None
            else f"There are at most {self.premises.modes} modes. "
        )
        yield f"{count}Nothing is assumed about the states, or about how the modes switch."

    @property
    def units(self) -> Array:
        return self.located.coordinates.left

    @property
    def located(self) -> Balls:
        assert isinstance(self.balls, Balls)
        return self.balls

    def with_balls_from(self, pilot: Pilot, cost: Callable[[Balls, Array], float]) -> Self:
        premises, head = self.premises, pilot.head
        x, y = self.widened(premises.errors(head.precision))
        beta = _PILOT_SHARE * premises.spendable / _PILOT_SIZES
        noise = largest_norm(gaussian_part(premises.noise), self.frame.dim, beta, head.length)
        errors = Errors(x, VectorError(y.relative, y.absolute + noise))
        return replace(self, balls=identified(pilot, errors, cost)).with_tests_from(pilot)

    def with_stored_balls(self, fields: storage.Document) -> Self:
        balls = fields["balls"]
        if not isinstance(balls, str):
            balls = Balls.from_fields(balls, self.frame.dim, self.size)
        return replace(self, balls=balls).with_stored_tests(fields)

    def _strays(
        self,
        rows: tuple[Array, Array],
        count: int,
        start: int,
        locate: Callable[[int], str],
        **kernel: Any,
    ) -> Ranked:
        """Return the record of `count` strays among `rows`, with the place of the first."""
        if not count:
            return Ranked()
        balls, low, high = self.located, 0, len(rows[0])
        while high - low > 1:
            middle = (low + high) // 2
            some = rows[0][low:middle], rows[1][low:middle]
            found = summed(some, fits=balls.fits, radii=balls.radii, **kernel).strays
            low, high = (low, middle) if found else (middle, high)
        # The earlier the row, the larger its value, so that merging keeps the first.
        return Ranked(count, np.array([1 / (1 + start + low)]), locate(start + low))

    def _refuted(self, strays: Ranked) -> str | None:
        if strays.samples <= self.premises.outliers:
            return None
        return _STRAYS.format(count=strays.samples, modes=self.premises.modes, where=strays.where)


@dataclass(frozen=True, eq=False)
class Checked(Observed):
    strays: Ranked


@dataclass(frozen=True, eq=False)
class Identify(Identified[Checked]):
    """No probability is needed: Q disjoint balls that each hold a mode hold all Q."""

    name = "identify"
    merit = "it needs no law of the states or of the switching"
    statistics: ClassVar = (STRAYS, CHECKED, FIT_SUMS)

    @classmethod
    def suits(cls, source: Source, premises: Premises) -> bool:
        if source.form.labelled and premises.modes is None:
            return False
        # With a law and independent rows, "cover" gives the same more cheaply.
        return (
            source.origin is Origin.LOGGED
            or bool(source.form.extra)
            or not premises.sampling.is_exact
        )

    @classmethod
    def prepared(cls, frame: Frame, pilot: Pilot) -> Self:
        def radius(balls: Balls, _: Array) -> float:
            states = balls.coordinates.right[:, : frame.dim] / balls.coordinates.left
            return float(balls.radii.max() * spectral_norms(states))

        return cls(frame, *cls.described(pilot), "").with_balls_from(pilot, radius)

    @classmethod
    def restored(cls, frame: Frame, premises: Premises, fields: storage.Document) -> Self:
        return cls(frame, premises, *cls.stored(fields), "").with_stored_balls(fields)

    def _measure(self, chunk: Chunk, errors: Errors, locate: Callable[[int], str]) -> Statistics:
        balls, found = self.located, Statistics()
        rows = self.rows_in(balls.coordinates, chunk)
        noise = self.premises.largest_noise if self.premises.unbounded_noise else 0.0
        # With so fine a step no state is small enough to be summed, which only costs time.
        kernel = {"noise": noise, "state_step": 2.0**-500, "residual_step": 1.0}
        scaled = balls.errors(self.widened(errors))
        count = summed(rows, scaled, balls.fits, balls.radii, **kernel).strays
        found[STRAYS] = self._strays(rows, count, chunk.start, locate, errors=scaled, **kernel)
        found[CHECKED] = Ranked(len(chunk.x))
        return found

    def observed(self, evidence: Evidence, restored: int = 0) -> Checked:
        return Checked(evidence.statistics[CHECKED].samples, evidence.statistics[STRAYS])

    def bounds(self, observed: Checked) -> Bounds:
        if self.obstacle(observed):
            return self._withheld(observed.samples)
        balls = self.located
        bounds = balls.coordinates.bounds(
            self.frame, observed.samples, balls.fits, lambda v: balls.radii * spectral_norms(v)
        )
        return replace(bounds, names=balls.names)

    def obstacle(self, observed: Checked) -> str | None:
        return self.futile or self._refuted(observed.strays)

    def forecast(self, pilot: Pilot) -> Forecast:
        return lambda samples: self.bounds(Checked(samples, Ranked()))
