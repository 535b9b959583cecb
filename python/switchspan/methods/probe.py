"""The method "probe": query inside the subspace and outside it, and measure the answers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .. import storage
from ..engine.evidence import Evidence
from ..engine.job import Accumulation, Observed, Traits, shards_for
from ..maths.bounds import cone, missed_measure, over, times
from ..maths.statistics import Histogram, Quantity, Ranked, Statistics
from ..maths.subspace import ROUNDOFF, SECOND_ORDER, Frame, images, lengths
from ..model.premises import Errors, Premises
from ..model.reasons import Reason, Why
from ..pilot.model import Model
from ..results.certificate import Bounds
from ..runtime.arguments import Array
from ..sources.base import Chunk, Shard, Simulator, Stream
from .base import Method, off_by
from .leaking_queries import LEAK_SHARE, LEAKING, LeakingQueries

# The largest ‖Λ y2‖, ‖y − x‖ and ‖y‖ of the queries inside, then ‖Λ y2‖ and ‖y‖ of those outside.
COUPLING, DRIFT = Quantity("coupling", Ranked), Quantity("drift", Ranked)
GAIN_INSIDE = Quantity("gain inside", Ranked)
CONTRACTION, GAIN_OUTSIDE = Quantity("contraction", Ranked), Quantity("gain outside", Ranked)

# A query is rounded, and the system magnifies that by its own norm. Bounding that norm is one
# more event for each set of queries. It gets the first of these shares of β that suffices.
_GAIN_SHARES = (0.0005, 0.2)
# A forecast needs no more queries than this, however rare a mode is.
_MOST_TRIAL_QUERIES = 20_000
# Their answers are held in memory.
_MOST_TRIAL_ENTRIES = 2**20


@dataclass(frozen=True, eq=False)
class Answers(Observed):
    """The statistics of both sets of queries, of which `inside` lay in the subspace."""

    statistics: Statistics
    inside: int
    halved: bool
    batch: int
    rounding: float

    def extrapolated(self, samples: int) -> Self:
        return replace(self, samples=samples, inside=samples // 2 * self.halved)


@dataclass(frozen=True, eq=False)
class Probe(Method[Answers]):
    """A matrix of norm b exceeds t on a double cone with cos θ = t/b."""

    traits = Traits(
        "probe",
        "the source can be queried",
        (COUPLING, DRIFT, GAIN_INSIDE, CONTRACTION, GAIN_OUTSIDE, LEAKING),
        usual_samples=2000,
        incidental=("noise_known",),
        needs_queries=True,
        bounds_drift=True,
    )

    #: Whether noise was declared, or a budget let it be looked for. It could pass for a leak.
    noise_known: bool = False

    @classmethod
    def prepared(cls, frame: Frame, model: Model) -> Self:
        return cls(frame, model.premises, model.premises.noisy or not model.run.inspection.notes)

    @classmethod
    def restored(cls, frame: Frame, premises: Premises, fields: storage.Document) -> Self:
        return cls(frame, premises, bool(fields["noise_known"]))

    def parameters(self) -> storage.Document:
        return {**super().parameters(), "noise_known": self.noise_known}

    def accumulation(self) -> Accumulation:
        return Accumulation(measure=self._measure, queries=self._queries)

    def _queries(self, simulator: Simulator, seed: int, samples: int) -> Iterator[Shard]:
        frame = self.frame
        inside = samples // 2 if frame.rank else 0
        yield simulator.shard(seed, Stream.PROBE_INSIDE, inside, frame.basis)
        axes = frame.complement / frame.scales
        yield simulator.shard(seed, Stream.PROBE_OUTSIDE, samples - inside, axes)

    def _measure(
        self, chunk: Chunk, errors: Errors, position: int, locate: Callable[[int], str]
    ) -> Statistics:
        """Measure one set of queries. There are few, so NumPy is fast enough."""
        frame, found = self.frame, Statistics()

        def levels(values: Array) -> Ranked:
            raised = np.where(np.isnan(values), np.inf, values * (1 + (frame.dim + 16) * ROUNDOFF))
            histogram = Histogram.of(raised) if self.premises.noisy else None
            return Ranked(len(values), raised, "", histogram)

        with np.errstate(over="ignore", invalid="ignore"):
            size = lengths(chunk.y)
            rounding = errors.y.relative * size  # safety: probe: rounding of y
            noise = errors.y.absolute  # safety: probe: noise in y
            error, seen = rounding + noise, lengths(images(frame.outside, chunk.y))
            of_frame = frame.slack * size  # safety: probe: slack
            weight = frame.stretch  # safety: probe: weight on noise in y
            leak = seen + (of_frame + weight * error)
            if position == 0:
                # safety: probe: noise in the gain inside; probe: noise in the drift
                in_gain, in_drift = error, error
                found[COUPLING], found[GAIN_INSIDE] = levels(leak), levels(size + in_gain)
                found[DRIFT] = levels(lengths(chunk.y - chunk.x) + in_drift)
                found[LEAKING] = LeakingQueries.of(frame, chunk, errors, seen)
            else:
                in_gain = error  # safety: probe: noise in the gain
                found[CONTRACTION], found[GAIN_OUTSIDE] = levels(leak), levels(size + in_gain)
        return found

    def observed(self, evidence: Evidence, recounted: int = 0) -> Answers:
        found = evidence.statistics
        inside, outside = found[COUPLING].samples, found[CONTRACTION].samples
        halved = bool(self.frame.rank)
        return Answers(inside + outside, found, inside, halved, evidence.batch, evidence.rounding)

    def _observed_on(self, model: Model) -> Answers:
        run, premises, found = model.run, self.premises, Statistics()
        queries = min(model.usual_samples(self.traits) or 0, _MOST_TRIAL_QUERIES)
        queries = run.budget.for_trial(min(queries, _MOST_TRIAL_ENTRIES // self.frame.dim))
        # Another seed, so that these queries are not those of the certificate.
        for position, shard in enumerate(shards_for(self, run.source, run.trial_seed, queries)):
            for chunk in shard.read(0, None):
                run.rows_read.append(chunk)
                errors = premises.errors(chunk.precision.within(run.inspection.precision))
                found = found.merged(
                    self._measure(chunk, errors, position, shard.locate), premises.outliers + 1
                )
        rounding = premises.errors(model.pilot.head.precision).y.relative
        return self.observed(Evidence(found, rounding=rounding))

    def bounds(self, observed: Answers) -> Bounds:
        """Return (level + λmax(Λ)·G·E)/cos θ for each block.

        The level is that of the answers, with their errors. G bounds ‖A‖, E is the error of a
        query, and θ is the angle of the cone of measure η among the queries.
        See docs/mathematics.md#the-probe-bound.
        """
        frame, premises = self.frame, self.premises
        inside, outside = observed.inside, observed.samples - observed.inside
        fewest = min(inside, outside) if frame.rank else outside
        sets = 2 if frame.rank else 1
        reported = 3 if frame.rank else 1  # safety: β: split among a probe's bounds

        def eta(risk: float) -> float:
            risk = premises.unmasked(risk)  # safety: probe: η doubled
            return missed_measure(risk, premises.min_mode_probability)

        def rungs(samples: int, share: float) -> list[tuple[int, float]]:
            counted = observed.statistics[CONTRACTION].histogram is not None
            batch = observed.batch  # safety: probe: batches
            return list(premises.rungs(samples, batch, share, premises.outliers, counted=counted))

        def levels(statistic: Quantity[Ranked], share: float) -> list[tuple[float, float]]:
            """Return levels, the maximum first, each with the cosine of its cone."""
            within = statistic in (COUPLING, DRIFT, GAIN_INSIDE)
            samples, dim = (inside, frame.rank) if within else (outside, frame.dim - frame.rank)
            ranked = observed.statistics[statistic]
            found: list[tuple[float, float]] = []
            for count, risk in rungs(samples, share):
                # In a forecast, fewer rows stand for these.
                count = count * ranked.samples // samples if found else count
                found.append((ranked.without(count), cone(dim, eta(risk))[1]))
            return found

        gain_share = _GAIN_SHARES[eta(rungs(fewest, _GAIN_SHARES[0])[0][1]) >= 0.5]
        for_gains = sets * gain_share  # safety: β: share for a probe's gains
        share = (1 - for_gains - LEAK_SHARE * bool(frame.rank)) / reported * (1 - 8 * ROUNDOFF)

        # The system acts on a state within `miss` of the ideal query. Its arithmetic counts too.
        arithmetic = (2 * frame.dim + 8) * ROUNDOFF * (1 + math.sqrt(frame.dim))
        miss = frame.defect  # safety: probe: defect
        miss += arithmetic
        miss += observed.rounding  # safety: probe: rounding of x
        miss += premises.state_error  # safety: probe: noise in x
        # ‖A‖ ≤ ‖A U1‖ + λmax·‖A U2 Λ⁻¹‖, and each is within ‖A‖·miss of what its queries show.
        shown = magnified = 0.0
        for statistic, weight in [(GAIN_INSIDE, 1.0)] * bool(frame.rank) + [
            (GAIN_OUTSIDE, frame.stretch)
        ]:
            level, cosine = min(
                levels(statistic, gain_share),
                key=lambda each: over(each[0], each[1] - miss * weight),
            )
            shown = shown + weight * over(level, cosine)
            magnified = magnified + over(weight, cosine)
        feedback = miss * magnified  # safety: probe: gain on noise in x
        gain = over(shown, 1 - feedback)
        if premises.of_edges:  # The modes of an edge may all be among those that this gain misses.
            gain = premises.gain or math.inf
        propagated = times(gain, SECOND_ORDER * miss)

        def bound(statistic: Quantity[Ranked], weight: float, more: float = 0.0) -> float:
            found = levels(statistic, share)
            of_query = propagated
            of_query *= weight  # safety: probe: weight on noise in x
            bounds = [over(level + of_query + more, cosine) for level, cosine in found]
            # What the lower rungs set aside must be noise.
            excess = found[0][0] - 2 * weight * (premises.largest_noise + propagated + more)
            return bounds[0] if excess > min(bounds) else min(bounds)

        leaking = observed.statistics[LEAKING]
        leak = leaking.proved(frame, premises, observed.batch, miss, propagated)
        known = self.noise_known  # safety: leak: noise was looked for
        return Bounds(
            samples=observed.samples,
            gamma=observed.statistics[CONTRACTION].without(premises.outliers),
            risk=rungs(fewest, share)[0][1],
            coupling=bound(COUPLING, frame.stretch) if frame.rank else 0.0,
            contraction=bound(CONTRACTION, frame.stretch),
            drift=bound(DRIFT, 1.0, miss) if frame.rank else 0.0,
            leak=leak if known else None,
        )

    def _obstacle(self, observed: Answers) -> str | None:
        outliers, growth = self.premises.outliers, observed.statistics[CONTRACTION]
        if growth.samples > outliers and math.isinf(growth.without(outliers)):
            return "An answer overflows, and so limits nothing. Allow for a few with outliers=."
        return None

    def _inexact(self, observed: Answers) -> list[Reason]:
        premises = self.premises
        errors = premises.largest_noise + 2 * premises.state_error + observed.rounding
        moved = observed.statistics[DRIFT].without(premises.outliers)
        return [Reason(Why.INEXACT, off_by(moved))] if moved > 2.5 * errors + 1e-12 else []
