"""The method "cover": if fresh rows lie near fitted modes, every true mode lies near one."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from .. import _core, storage
from ..engine.evidence import Evidence
from ..engine.job import Kernel
from ..maths.bounds import MARGIN, least_mean, over, slab
from ..maths.subspace import Frame
from ..model.premises import Premises
from ..pilot import Pilot
from ..results.certificate import Bounds
from ..runtime.arguments import Array, probability, whole_number
from ..sources.base import Shard, Source, Stream
from .balls import Centres, centred_on, uniform
from .base import Method, Shown, off_by
from .levels import NEAREST, NEGLIGIBLE, Extremes, LevelNames, counting
from .ratios import RATIO, ratio_kernel

DISTANCE = LevelNames.named("distance")
# Exact rows all show the same, so a forecast needs few.
_MOST_TRIAL_QUERIES = 200
# The share of β that shows a true mode near each fit. Its price is only logarithmic.
_CONVERSE_SHARE = 1e-4
# More rows than any run has.
_ALL_ROWS = 2**53


@dataclass(frozen=True, eq=False)
class NearFits(Method[Shown]):
    """A method that measures how far independent rows are from fitted modes."""

    needs_fit = bounds_drift = needs_lengths = True

    centres: Centres

    @property
    def units(self) -> Array:
        return self.centres.diagonal

    def parameters(self) -> storage.Document:
        return {**self.centres.fields(), "any_mean": self.premises.sampling.size}

    def shards(self, source: Source, seed: int, samples: int | None) -> Iterator[Shard]:
        if source.simulator is None or samples is None or self.centres.scales is None:
            return super().shards(source, seed, samples)
        axes = np.diag(1 / self.centres.scales)
        return iter([source.simulator.shard(seed, Stream.CERTIFICATION, samples, axes)])

    @staticmethod
    def _stored(premises: Premises, fields: storage.Document) -> tuple[Premises, Centres]:
        if fields["any_mean"] and premises.sampling.kind == "gaussian":
            size = probability(fields["any_mean"], "any_mean")
            premises = replace(premises, sampling=premises.sampling.of_any_mean(size))
        return premises, Centres.from_fields(fields, premises.sampling.dim)

    def _for_kernel(self) -> dict[str, Any]:
        # Copies, since an array that arrives from a cluster may lie at any address.
        centres = self.centres
        return {
            "fits": centres.scaled.copy(),
            "norms": centres.norms.tolist(),
            "scales": None if centres.scales is None else centres.scales.tolist(),
            "relative": not self.premises.sampling.is_absolute,
        }

    def _radius(self, level: float, displacement: float, measure: float) -> float:
        """Return the distance from a fit past which under `measure` of rows stay within `level`."""
        premises = self.premises
        width = premises.sampling.slab(measure * (1 - MARGIN), shifted=premises.unbounded_noise)
        return over(level, width - displacement)


@dataclass(frozen=True, eq=False)
class Misfits(Extremes):
    """The distances of rows from the nearest fit."""

    #: For each fit, the share of all rows that had no say in the fits and are nearest to it.
    #: None if that was not counted.
    shares: Array | None = None


@dataclass(frozen=True, eq=False)
class Cover(NearFits[Misfits]):
    """A mode far from every fit agrees with each only on a thin slab, and K slabs miss much."""

    name = "cover"
    merit = "the modes could be fitted"
    statistics: ClassVar = (*RATIO, *DISTANCE, NEAREST)
    usual_samples = 10_000
    speed = 1 / 8
    incidental = ("fitted_on", "mode_names")

    #: For each fit, at most this many of the rows that gave the fits are nearest to it.
    fitted_on: tuple[int, ...] = ()
    #: What the source calls the rows of each fit, if it records the modes.
    names: tuple[str, ...] | None = None

    @classmethod
    def prepared(cls, frame: Frame, pilot: Pilot) -> Self:
        method = cls(frame, *centred_on(pilot))
        fit, count = pilot.fit_so_far if pilot.is_given else pilot.fit, len(method.centres.fits)
        if fit is None or pilot.run.source.simulator is not None:
            # Bare matrices may come from the rows that gave the subspace.
            return replace(method, fitted_on=(_ALL_ROWS,) * count)
        method = replace(method, names=fit.names)
        if pilot.is_given:
            return replace(method, fitted_on=(len(fit.rows),) * count)
        counts = pilot.evidence_for(method).statistics[NEAREST].sums.get("rows")
        return replace(method, fitted_on=tuple(counts or [len(fit.rows)] * count))

    @classmethod
    def restored(cls, frame: Frame, premises: Premises, fields: storage.Document) -> Self:
        fitted_on = tuple(whole_number(each, "fitted_on") for each in fields["fitted_on"])
        premises, centres = cls._stored(premises, fields)
        names = storage.mode_names_from(fields["mode_names"], len(centres.fits))
        return cls(frame, premises, centres, fitted_on, names)

    def parameters(self) -> storage.Document:
        names = None if self.names is None else list(self.names)
        return {**super().parameters(), "fitted_on": self.fitted_on, "mode_names": names}

    def kernels(self) -> Sequence[Kernel]:
        distances = _core.Distances(
            **self._for_kernel(),
            keep=self.premises.outliers + 1,
            negligible=NEGLIGIBLE,
            counting=counting(self.premises, float(self.centres.diagonal.max())),
        )
        return [ratio_kernel(self.frame, self.premises, counted=False), DISTANCE.kernel(distances)]

    def observed(self, evidence: Evidence, restored: int = 0) -> Misfits:
        extremes = Extremes.of(evidence, self.premises, DISTANCE, RATIO, NEGLIGIBLE, restored)
        counts, shares = evidence.statistics[NEAREST].sums.get("rows"), None
        if counts and len(counts) == len(self.fitted_on):
            fresh = np.array(counts, float) - np.minimum(self.fitted_on, evidence.matches)
            rows = evidence.statistics[DISTANCE.values].samples + evidence.matches
            shares = np.maximum(fresh, 0) / max(rows, 1)
        return Misfits(**vars(extremes), shares=shares)

    def observed_on(self, pilot: Pilot) -> Misfits:
        if pilot.run.source.simulator is None or self.centres.scales is None:
            return super().observed_on(pilot)
        # The pilot's states are not in these units.
        run = pilot.run
        count = run.budget.for_trial(min(pilot.head.length, _MOST_TRIAL_QUERIES))
        chunks = list(next(self.shards(run.source, run.trial_seed, count)).read(0, None))
        if not chunks:
            return self.observed(Evidence())
        x, y = (np.concatenate(side) for side in zip(*((c.x, c.y) for c in chunks), strict=True))
        return self.observed(pilot.evidence_for(self, (x, y)))

    def bounds(self, observed: Misfits) -> Bounds:
        share = 1 - _CONVERSE_SHARE * bool(self.fitted_on)
        rungs = list(observed.rungs(self.premises, share))
        radii = [self._cover_radius(*rung) for rung in rungs]
        # What the lower rungs set aside must be noise.
        radius = min(radii) if min(radii) >= observed.excess else radii[0]
        blocks = self.centres.blocks(self.frame, uniform(radius))
        radius = self.centres.plain_radius(radius)
        top = observed.samples, observed.gamma, rungs[0].risk
        balls = self.centres.fits, radius, self._occupied(observed)
        return Bounds(*top, *blocks, *balls, names=self.names)

    def obstacle(self, observed: Misfits) -> str | None:
        premises = self.premises
        if premises.unbounded_noise and not premises.sampling.slab(0.9, shifted=True):
            return (
                "Under noise without a bound, a floor on the density of x is not enough for "
                '"cover". Declare the law of x or a bound on the noise, or use "sharp".'
            )
        return observed.obstacle(self, "x is zero, or lost in noise")

    def unexplained(self, observed: Misfits, quiet_distance: float) -> str:
        quiet = quiet_distance + 1e-12
        if self.premises.sampling.is_absolute:
            # The level is then in the units of x, and so is the error of the largest x.
            quiet = quiet * self.premises.sampling.thickness + 1000 * observed.displacement
            quiet *= self.frame.dim
        return off_by(observed.level) if observed.level > quiet and quiet_distance < 1e300 else ""

    def _occupied(self, observed: Misfits) -> Array | None:
        """Return radii that each hold a true mode: farther modes would pass only on one slab."""
        if observed.shares is None or not observed.samples:
            return None
        rows, premises = observed.samples, self.premises
        # The rows choose the level, so every count that one could have is paid for.
        beta = _CONVERSE_SHARE * premises.spendable / len(observed.shares) / rows

        def radius(share: float, above: float) -> float:
            aside = observed.set_aside + int(above * share * rows)
            level, displacement = observed.without(aside, aside)
            passed = max(math.floor(share * rows) - 2 * aside - premises.outliers, 0)
            # Whatever modes acted, the states are independent, so batches cost nothing.
            return self._radius(level, displacement, least_mean(passed, beta, 1) / rows)

        radii = [min(radius(share, above) for above in (0, 0.01, 0.1)) for share in observed.shares]
        return np.array([self.centres.plain_radius(each) for each in radii])

    def _cover_radius(self, level: float, displacement: float, risk: float) -> float:
        premises, count = self.premises, len(self.centres.fits)
        covered = 1 - risk / premises.min_mode_probability * (1 + MARGIN)
        radius = self._radius(level, displacement, covered / count)
        law = premises.sampling
        if premises.unbounded_noise or law.is_absolute or self.centres.scales is not None:
            return radius
        # With only a floor, it is the rows that were missed that it turns into a uniform measure.
        width = slab(law.dim, (1 - premises.eta(risk)) / count * (1 - MARGIN))
        return min(radius, over(level, width - displacement))
