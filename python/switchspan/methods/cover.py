"""The method "cover": if fresh rows lie near fitted modes, every true mode lies near one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .. import _core, storage
from ..engine.evidence import Evidence
from ..engine.job import Accumulation, Kernel, Traits, shards_for
from ..maths.bounds import MARGIN, least_mean, over, slab
from ..maths.subspace import Frame
from ..model.premises import Premises
from ..model.reasons import Reason, Why
from ..pilot.model import Model
from ..results.certificate import Bounds
from ..runtime.arguments import Array, whole_number
from .balls import Centres, centred_on, uniform
from .base import Method, off_by
from .distances import NearFits
from .levels import NEAREST, NEGLIGIBLE, Extremes, LevelNames, counting
from .ratios import RATIO, ratio_kernel

DISTANCE = LevelNames.named("distance")
# Exact rows all show the same, so a forecast needs few.
_MOST_TRIAL_QUERIES = 200
# The share of β that shows a true mode near each fit. Its price is only logarithmic.
_CONVERSE_SHARE = 1e-4
# More rows than any run has.
_ALL_ROWS = 2**53
# The shares of a fit's rows that may lie above the level at which it is shown to hold a mode.
_SHARES_ABOVE = (0, 0.01, 0.1)


@dataclass(frozen=True, eq=False)
class Misfits(Extremes):
    """The distances of rows from the nearest fit."""

    #: For each fit, the share of all rows that had no say in the fits and are nearest to it.
    #: None if that was not counted.
    shares: Array | None = None


@dataclass(frozen=True, eq=False)
class Cover(Method[Misfits]):
    """A mode far from every fit agrees with each only on a thin slab, and K slabs miss much."""

    traits = Traits(
        "cover",
        "the modes could be fitted",
        (*RATIO, *DISTANCE, NEAREST),
        usual_samples=10_000,
        speed=1 / 8,
        incidental=("fitted_on", "mode_names"),
        needs_lengths=True,
        needs_fit=True,
        bounds_drift=True,
    )

    centres: Centres
    #: For each fit, at most this many of the rows that gave the fits are nearest to it.
    fitted_on: tuple[int, ...] = ()
    #: What the source calls the rows of each fit, if it records the modes.
    names: tuple[str, ...] | None = None

    @classmethod
    def prepared(cls, frame: Frame, model: Model) -> Self:
        method = cls(frame, *centred_on(model))
        fit, count = model.pilot.origin_of_matrices, len(method.centres.fits)
        if fit is None or model.run.source.simulator is not None:
            # Bare matrices may come from the rows that gave the subspace.
            rows = _ALL_ROWS  # safety: occupied: rows of bare matrices
            return replace(method, fitted_on=(rows,) * count)
        method = replace(method, names=fit.names)
        if model.pilot.given is not None:
            rows = len(fit.rows)  # safety: occupied: rows of a given fit
            return replace(method, fitted_on=(rows,) * count)
        counts = _evidence_of_pilot(method, model).statistics[NEAREST].sums.get("rows")
        # safety: occupied: rows of the pilot
        fitted_on = np.array(counts or [len(fit.rows)] * count)
        return replace(method, fitted_on=tuple(fitted_on.tolist()))

    @classmethod
    def restored(cls, frame: Frame, premises: Premises, fields: storage.Document) -> Self:
        fitted_on = tuple(whole_number(each, "fitted_on") for each in fields["fitted_on"])
        near = NearFits.from_fields(premises, fields)
        names = storage.mode_names_from(fields["mode_names"], len(near.centres.fits))
        return cls(frame, near.premises, near.centres, fitted_on, names)

    def parameters(self) -> storage.Document:
        names = None if self.names is None else list(self.names)
        return {**self._near.fields(), "fitted_on": self.fitted_on, "mode_names": names}

    def accumulation(self) -> Accumulation:
        return Accumulation(self._kernels, queries=self._near.queries)

    @property
    def _near(self) -> NearFits:
        return NearFits(self.premises, self.centres)

    def _kernels(self) -> Sequence[Kernel]:
        distances = _core.Distances(
            **self._near.for_kernel(),
            keep=self.premises.outliers + 1,
            negligible=NEGLIGIBLE,
            counting=counting(self.premises, float(self.centres.diagonal.max())),
        )
        return [ratio_kernel(self.frame, self.premises, counted=False), DISTANCE.kernel(distances)]

    def observed(self, evidence: Evidence, recounted: int = 0) -> Misfits:
        extremes = Extremes.of(evidence, self.premises, DISTANCE, RATIO, NEGLIGIBLE, recounted)
        counts, shares = evidence.statistics[NEAREST].sums.get("rows"), None
        if counts and len(counts) == len(self.fitted_on):
            reused = np.minimum(self.fitted_on, evidence.matches)  # safety: occupied: fresh rows
            rows = evidence.statistics[DISTANCE.values].samples
            rows += evidence.matches  # safety: occupied: share of all rows
            shares = np.maximum(np.array(counts, float) - reused, 0) / max(rows, 1)
        return Misfits(**vars(extremes), shares=shares)

    def _observed_on(self, model: Model) -> Misfits:
        return misfits_of_pilot(self, model)

    def bounds(self, observed: Misfits) -> Bounds:
        """Return the blocks of all matrices within the least `_cover_radius` of the rungs.

        See docs/mathematics.md#the-cover-bound.
        """
        converse = _CONVERSE_SHARE * bool(self.fitted_on)  # safety: occupied: β left for the radius
        rungs = list(observed.rungs(self.premises, 1 - converse))
        radii = [self._cover_radius(*rung) for rung in rungs]
        # What the lower rungs set aside must be noise.
        radius = min(radii) if min(radii) >= observed.excess else radii[0]
        blocks = self.centres.blocks(self.frame, uniform(radius))
        radius = self.centres.plain_radius(radius)
        top = observed.samples, observed.gamma, rungs[0].risk
        balls = self.centres.fits, radius, self._occupied(observed)
        return Bounds(*top, *blocks, *balls, names=self.names, units=self.centres.diagonal)

    def _obstacle(self, observed: Misfits) -> str | None:
        premises = self.premises
        if premises.unbounded_noise and not premises.sampling.slab(0.9, shifted=True):
            return (
                "Under noise without a bound, a floor on the density of x is not enough for "
                '"cover". Declare the law of x or a bound on the noise, or use "sharp".'
            )
        return observed.obstacle(self, "x is zero, or lost in noise")

    def _inexact(self, observed: Misfits) -> list[Reason]:
        size, law = observed.level, self.premises.sampling
        if law.is_absolute:
            # The level is then in the units of x, and so is the error of the largest x.
            size = (size / self.frame.dim - 1000 * observed.displacement) / law.thickness
        return [Reason(Why.INEXACT, off_by(observed.level), size - 1e-12)]

    def _occupied(self, observed: Misfits) -> Array | None:
        """Return radii that each hold a true mode: farther modes would pass only on one slab.

        Each is ρ/(Φ⁻¹(f) − ē), as in `NearFits.radius`, where f is a lower confidence bound on the
        share of rows within ρ of that fit. See docs/mathematics.md#a-leak-from-fits.
        """
        if observed.shares is None or not observed.samples:
            return None
        rows, premises = observed.samples, self.premises
        # The rows choose the level, so every count that one could have is paid for.
        share_of_beta = _CONVERSE_SHARE  # safety: occupied: share of β
        beta = share_of_beta * premises.spendable
        beta /= len(observed.shares)  # safety: occupied: β for each fit
        beta /= rows  # safety: occupied: β for each count

        def radius(share: float, above: float) -> float:
            aside = observed.set_aside + int(above * share * rows)
            level, displacement = observed.without(aside, aside)
            passed = math.floor(share * rows)
            passed -= 2 * aside  # safety: occupied: rows set aside
            passed -= premises.outliers  # safety: occupied: outliers
            # Whatever modes acted, the states are independent, so batches cost nothing.
            mean = least_mean(max(passed, 0), beta, 1)  # safety: occupied: chance
            return self._near.radius(level, displacement, mean / rows)

        radii = [min(radius(share, above) for above in _SHARES_ABOVE) for share in observed.shares]
        spread = self.centres.plain_radius(1.0)  # safety: occupied: units
        return np.asarray(np.array(radii) * spread)

    def _cover_radius(self, level: float, displacement: float, risk: float) -> float:
        """Return ρ/(Φ⁻¹((1 − risk/p)/K) − ē), within which every mode is of one of the K fits.

        ρ is the level, ē the displacement, p the least probability of a mode, and Φ bounds the
        measure of a slab. See docs/mathematics.md#the-cover-bound.
        """
        premises, count = self.premises, len(self.centres.fits)
        # safety: cover: the rarest mode; cover: K slabs
        rarest, slabs = premises.min_mode_probability, count
        covered = 1 - risk / rarest * (1 + MARGIN)
        radius = self._near.radius(level, displacement, covered / slabs)
        law = premises.sampling
        if premises.unbounded_noise or law.is_absolute or self.centres.scales is not None:
            return radius
        # With only a floor, it is the rows that were missed that it turns into a uniform measure.
        measure = 1 - premises.eta(risk)
        measure /= count  # safety: cover: K slabs, with a floor
        width = slab(law.dim, measure * (1 - MARGIN))
        width -= displacement  # safety: cover: displacement, with a floor
        return min(radius, over(level, width))


def misfits_of_pilot(cover: Cover, model: Model) -> Misfits:
    """Return the distances of the pilot's rows, or of like ones in the units of the fits."""
    run = model.run
    if run.source.simulator is None or cover.centres.scales is None:
        return cover.observed(_evidence_of_pilot(cover, model))
    count = run.budget.for_trial(min(model.pilot.head.length, _MOST_TRIAL_QUERIES))
    chunks = list(next(shards_for(cover, run.source, run.trial_seed, count)).read(0, None))
    if not chunks:
        return cover.observed(Evidence())
    x, y = (np.concatenate(side) for side in zip(*((c.x, c.y) for c in chunks), strict=True))
    return cover.observed(model.evidence_for(cover, rows=(x, y)))


def _evidence_of_pilot(cover: Cover, model: Model) -> Evidence:
    """Reduce the pilot once, for the counts of `prepared`, a forecast and a regression's balls."""
    alike = Cover, id(cover.frame), id(cover.premises), id(cover.centres)
    # The cover is kept too, so that no other object can take one of those ids.
    return model.once(alike, lambda: (cover, model.evidence_for(cover)))[1]
