"""The levels that a statistic of each row stays under: its maximum and, under noise, lower ones."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from .. import _core
from ..engine.evidence import Evidence
from ..engine.job import Kernel, Observed
from ..maths.statistics import Histogram, Quantity, Ranked, Statistics, Totals
from ..model.premises import Premises
from .base import Method

#: Displacements up to this, as float64 causes, are not kept: this much is always allowed for.
NEGLIGIBLE = 2.0**-44

#: How many rows are nearest to each fitted mode.
NEAREST = Quantity("nearest", Totals)

UNKNOWN_LAW = (
    'With sampling="unknown" only the risk is certified: the rows may have missed some '
    "directions altogether. For bounds on the norms, declare the law of x, or a floor on "
    'its density; or, if the number of modes is known, use method="identify".'
)
_NO_LIMIT = (
    "A row puts no limit on the growth{where}: its {cause}, or its y overflows. Allow for a few "
    'such rows with outliers=, record more digits, or try method="cover" or "probe".'
)
_DISPLACED = (
    "The error in x, from state_noise or rounding, is too large beside the states{near}: a mode of "
    "enough gain could hide behind it. Record more digits, use larger states, allow for the worst "
    'rows with outliers=, or try method="cover" or "probe".'
)


class LevelNames(NamedTuple):
    """The names under which a statistic is kept."""

    values: Quantity[Ranked]
    #: The error in a row's x, over the denominator of its value.
    displacements: Quantity[Ranked]
    #: What is left of a row's value when all that noise can account for is taken off.
    excesses: Quantity[Ranked]

    @staticmethod
    def named(name: str) -> LevelNames:
        return LevelNames(
            *(Quantity(name + end, Ranked) for end in ("", " displacement", " excess"))
        )

    def kernel(self, accumulator: _core.Ratios | _core.Distances) -> Kernel:
        def file(
            result: _core.Levels, samples: int, place: Callable[[int | None], str], into: Statistics
        ) -> None:
            values, displacements = (
                None if each is None else Histogram.of(*each)
                for each in (result.histogram, result.displacement_histogram)
            )
            into[self.values] = Ranked(samples, result.largest, place(result.row), values)
            into[self.displacements] = Ranked(0, result.displacements, "", displacements)
            if values is not None:
                into[self.excesses] = Ranked(0, result.excesses)
            if result.nearest:
                into[NEAREST] = Totals.of(rows=result.nearest)

        return Kernel(accumulator, file)


def counting(premises: Premises, scale: float, tilt: float = 0.0) -> tuple[float, float] | None:
    """Return what a kernel needs in order to count all rows, which it does only under noise."""
    beyond = premises.largest_noise * scale if premises.unbounded_noise else 0.0
    return (beyond, tilt) if premises.noisy else None


class Rung(NamedTuple):
    """A level and a displacement, and the risk that a fresh row exceeds what they allow."""

    level: float
    displacement: float
    risk: float


@dataclass(frozen=True, eq=False)
class Extremes(Observed):
    """The largest value of a statistic and the largest displacement, outliers aside."""

    level: float
    displacement: float
    where: str
    batch: int
    #: How many rows those two leave out together.
    set_aside: int
    #: The largest ratio.
    gamma: float
    excess: float
    #: All the values and displacements, if they were counted.
    counted: tuple[Ranked, Ranked] | None
    negligible: float
    #: How many counted rows stand for each of `samples`: less than 1 in a forecast.
    thinning: float = 1.0

    @staticmethod
    def of(
        evidence: Evidence,
        premises: Premises,
        names: LevelNames,
        ratios: LevelNames,
        negligible: float,
        recounted: int,
    ) -> Extremes:
        levels, displacements, excesses = (evidence.statistics[each] for each in names)
        # Outliers are left out of the displacements too, at a price, only where those can matter.
        spared = premises.outliers if evidence.coarse or premises.state_noise else 0
        least = negligible  # safety: negligible displacements
        paid_for = spared  # safety: outliers among displacements
        return Extremes(
            samples=levels.samples + recounted,
            level=levels.without(premises.outliers),
            displacement=max(displacements.without(spared, 0.0), least),
            where=levels.where,
            batch=evidence.batch,  # safety: sharp and cover: batches
            set_aside=premises.outliers + paid_for,
            gamma=evidence.statistics[ratios.values].without(premises.outliers),
            excess=excesses.without(premises.outliers, 0.0),
            counted=None if levels.histogram is None else (levels, displacements),
            negligible=negligible,
        )

    def extrapolated(self, samples: int) -> Self:
        thinning = self.thinning * (self.samples / samples if samples else 1.0)
        return replace(self, samples=samples, thinning=thinning)

    def rungs(self, premises: Premises, share: float = 1.0) -> Iterator[Rung]:
        """Yield the rungs, which hold at once with this `share` of β. The first is the maximum.

        See docs/mathematics.md#the-ladder-of-counts.
        """
        counted = self.counted is not None
        rungs = premises.rungs(self.samples, self.batch, share, self.set_aside, counted=counted)
        yield Rung(self.level, self.displacement, next(rungs)[1])
        for count, risk in rungs:
            # The rows that are set aside may be split between the two in any way.
            splits = {0, count // 8, count // 2} if self.displacement > self.negligible else {0}
            for displaced in splits:
                highest = count
                highest -= displaced  # safety: displaced rows in a count
                yield Rung(*self.without(highest, displaced), risk)

    def without(self, highest: int, displaced: int) -> tuple[float, float]:
        """Return the level and the displacement with so many rows left out of each."""
        if self.counted is None:
            return self.level, self.displacement
        level = self.counted[0].without(int(highest * self.thinning))
        displacement = self.counted[1].without(int(displaced * self.thinning), 0.0)
        return level, max(displacement, self.negligible)

    def obstacle(self, method: Method[Any], cause: str) -> str | None:
        """Say why the bounds are infinite; `cause` is how a single row can make them so."""
        premises = method.premises
        if premises.sampling.kind == "unknown":
            return UNKNOWN_LAW
        if self.samples > 2 * premises.outliers and math.isinf(self.level):
            return _NO_LIMIT.format(where=f" ({self.where})" if self.where else "", cause=cause)
        still = replace(
            self, displacement=0.0, counted=self.counted and (self.counted[0], Ranked())
        )
        if method.bounds(still).finite:
            return _DISPLACED.format(
                near=" or their distance from the subspace" * bool(method.frame.rank)
            )
        return None
