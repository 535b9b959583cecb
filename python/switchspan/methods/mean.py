"""The method "mean": an interval for each entry of a network's mean matrix, whatever its modes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import gammaln

from .. import _core, storage
from ..checks.linearity import EACH_ROW
from ..discovery.subspaces.network import MeanEstimate
from ..engine.evidence import Evidence
from ..engine.job import Accumulation, Kernel, Traits
from ..maths.bounds import MARGIN, SUM_MARGIN, TINY
from ..maths.partitions import Pattern
from ..maths.statistics import Peaks, Quantity, Statistics, Totals, Wrapped
from ..maths.subspace import Frame, lengths
from ..model.premises import Premises
from ..model.reasons import Reason, Why
from ..pilot.model import Model
from ..results.certificate import Bounds
from ..runtime.arguments import Array, finite_array, nonnegative, read_only
from ..sources.base import Shard, Simulator, Source, Stream
from .base import CROSSINGS, LINEAR, Assumptions, Forecast, Method
from .bernstein import Residuals

CROSS, DOUBTFUL = Quantity("mean cross", Wrapped), Quantity("mean doubtful", Wrapped)
SUMS, LARGEST = Quantity("mean sums", Totals), Quantity("mean largest", Peaks)
# Each thread, and each summary, holds n² sums.
_MOST_NODES = 2048
# Entries of the pilot's estimate within so many standard errors of zero are not worth their cost.
_WORTH_KEEPING = 3.5
# Those that are kept or not are off by well under so many standard errors.
_MOST_DEVIATIONS = 12
# The kernel is fastest on residuals of up to so many steps.
_STEPS = 2**24
# An entry's margin for rounding is at least that of one of this size.
_LEAST_ENTRY = 1e-3
# So many rows show the size that a residual seldom passes.
_ROWS_FOR_STEP = 2000
_NOT_A_NETWORK = (
    "The mean matrix shows that the nodes do not average: {}. Use analyze, which assumes no such "
    "thing."
)


@dataclass(frozen=True, eq=False)
class MeanBounds(Bounds):
    """With what the questions on networks read beside a certificate's numbers."""

    #: An edge counts if it is active in this share of the steps.
    share: float = 1.0
    #: A bound on 1 − Σ s_i s_j Ā_ij over the group of any node i, for the frame's signs s.
    deficit: float = math.inf
    estimate: MeanEstimate | None = None


@dataclass(frozen=True, eq=False)
class Mean(Method[Residuals]):
    """Given the noise and ‖x‖, a residual times a sign of x is bounded, and has a known mean."""

    traits = Traits(
        "mean",
        "it needs no fitted modes, and averages any noise away",
        (CROSS, DOUBTFUL, SUMS, LARGEST),
        usual_samples=1_000_000,
        speed=1 / 8,
        needs_lengths=True,
        needs_network=True,
        bounds_drift=True,
        averages=True,
        skips_pilot=True,
    )

    #: The pilot's estimate M, whose error the rows measure.
    guess: Array
    #: For each of its rows, how far the pilot can have been from the mean of rows like its own.
    tolerance: Array
    #: Residuals are rounded to multiples of this.
    step: float
    #: The groups and signs for which sums over a row of the matrix are kept.
    pattern: Pattern
    #: Whether the pilot's rows all stay within the ranges of those groups, as exact ones would.
    quiet: bool

    @classmethod
    def _suits(cls, source: Source, premises: Premises) -> bool:
        return bool(premises.network)

    @classmethod
    def _refusal(cls, source: Source, premises: Premises) -> str | None:
        if premises.outliers:
            return "It allows no outliers. Leave those rows out, if they are unrelated to the modes"
        if source.dim > _MOST_NODES:
            return f"It takes at most {_MOST_NODES:,} nodes"
        if premises.sampling.kind not in ("sphere", "box"):
            return (
                'It needs independent states with sampling="sphere" or a Box, such as Box(-1, 1) '
                "for a cube"
            )
        return super()._refusal(source, premises)

    @classmethod
    def prepared(cls, frame: Frame, model: Model) -> Self:
        found, head, premises = model.pilot.mean, model.pilot.head, model.premises
        guess = np.where(np.abs(found.matrix) > _WORTH_KEEPING * found.errors, found.matrix, 0.0)
        guess = np.clip(guess if guess.any() else found.matrix, -1, 1)
        pattern = Pattern.spanning(frame.basis) or Pattern.of(np.arange(frame.dim))
        quiet = not (
            premises.unbounded_noise or pattern.leaves_range(head.x, head.y, model.row_errors).any()
        )
        tolerance = _MOST_DEVIATIONS * (
            found.errors.max(axis=1) + 4 / max(len(model.pilot.states), 1)
        )
        method = cls(
            frame, _robust(premises, quiet), guess, np.minimum(tolerance, 4), 1.0, pattern, quiet
        )
        x, y = (side[:: 1 + len(side) // _ROWS_FOR_STEP] for side in (head.x, head.y))
        sizes = np.abs(y - x @ guess.T).max(axis=1)
        sizes /= 1.0 if premises.sampling.is_absolute else np.maximum(lengths(x), TINY)
        widest = min(max(method._ranges.max(), 2 * np.quantile(sizes, 0.99)), 1e100)
        return replace(method, step=2.0 ** math.ceil(math.log2(widest / _STEPS)))

    @classmethod
    def restored(cls, frame: Frame, premises: Premises, fields: storage.Document) -> Self:
        guess = finite_array(fields["guess"], "guess").reshape(frame.dim, frame.dim)
        labels, signs = finite_array(fields["pattern"], "pattern").reshape(2, frame.dim)
        tolerance = finite_array(fields["leeway"], "leeway").reshape(frame.dim)
        step = nonnegative(fields["step"], "step")
        if np.abs(guess).max() > 1 or (np.abs(signs) != 1).any() or not 1e-150 < step < 1e150:
            raise ValueError("its estimate of the mean matrix is malformed")
        pattern = Pattern.of(np.unique(labels, return_inverse=True)[1], signs)
        quiet = bool(fields["quiet"])
        return cls(frame, _robust(premises, quiet), guess, tolerance, step, pattern, quiet)

    def parameters(self) -> storage.Document:
        pattern = np.array([self.pattern.labels, self.pattern.signs])
        estimate = {"guess": self.guess, "leeway": self.tolerance}
        return {**estimate, "step": self.step, "pattern": pattern, "quiet": self.quiet}

    def accumulation(self) -> Accumulation:
        def queries(box: Simulator, seed: int, samples: int) -> Iterator[Shard]:
            apart = box.spread_over(EACH_ROW) if box.may_share_modes else box
            return apart.shards_for(Stream.CERTIFICATION, seed, samples)

        return Accumulation(self._kernels, queries=queries)

    def _kernels(self) -> Sequence[Kernel]:
        law, labels = self.premises.sampling, self.pattern.labels
        weights = self.pattern.signs * self._factors / self._group_factors * (1 - 10 * MARGIN)
        accumulator = _core.Mean(
            guess=self.guess.copy(),
            gain=(1 + float(lengths(self.guess).max())) * (1 + MARGIN),
            centre=None if law.centre is None else law.centre.tolist(),
            step=self.step,
            groups=list(zip(labels.tolist(), weights.tolist(), strict=True)),
        )

        def file(sums: Any, samples: int, _: Callable[[int | None], str], into: Statistics) -> None:
            into[CROSS], into[DOUBTFUL] = Wrapped(sums.cross), Wrapped(sums.doubtful)
            into[LARGEST] = Peaks(np.r_[sums.largest, sums.largest_error])
            names = "squares", "errors", "overflowed", "crossings"
            into[SUMS] = Totals.of(rows=samples, **{name: getattr(sums, name) for name in names})

        return [Kernel(accumulator, file)]

    def observed(self, evidence: Evidence, recounted: int = 0) -> Residuals:
        found = evidence.statistics
        sums = found[SUMS], found[CROSS], found[DOUBTFUL], found[LARGEST]
        return Residuals.of(*sums, self.frame.dim, self.step, _core.Mean.SQUARE_STEP)

    def bounds(self, observed: Residuals) -> Bounds:
        bounds = self._unchecked(observed)
        return bounds.withheld(self.frame.rank) if self._fault(observed, bounds) else bounds

    def _obstacle(self, observed: Residuals) -> str | None:
        return self._fault(observed, self._unchecked(observed))

    def forecast(self, model: Model) -> Forecast:
        observed, found = self._observed_on(model), model.pilot.mean
        # The pilot cannot tell weak edges from none, so it is taken that there are none.
        likely = np.where(found.edges, found.matrix, 0.0)
        observed = replace(observed, cross=(likely - self.guess) / self._factors)
        return lambda samples: self._unchecked(observed.extrapolated(samples), expected=True)

    def assumptions(self, evidence: Evidence) -> Assumptions:
        system, premises = [LINEAR], self.premises
        if not premises.network:
            system.append("In every mode, the absolute values in each row of A sum to at most 1.")
        if premises.unbounded_noise:
            system.append("The noise is independent of the mode.")
        return Assumptions(system, super().assumptions(evidence).modes)

    def _inexact(self, observed: Residuals) -> list[Reason]:
        kept = self.pattern.equals(Pattern.spanning(self.frame.basis))
        crossed = bool(kept and self.quiet and observed.crossings)
        return [Reason(Why.INEXACT, CROSSINGS.format(observed.crossings))] * crossed

    @cached_property
    def _factors(self) -> Array:
        """The a_j for which a_j·sign(x_j)·x_j/t has mean 1."""
        law, dim = self.premises.sampling, self.frame.dim
        if law.factors is not None:
            return 2 * law.factors
        return np.full(
            dim, math.sqrt(math.pi) * math.exp(gammaln(dim / 2 + 0.5) - gammaln(dim / 2))
        )

    @cached_property
    def _group_factors(self) -> Array:
        """For each node, the sum of those over its group."""
        return np.asarray(np.bincount(self.pattern.labels, self._factors)[self.pattern.labels])

    @cached_property
    def _ranges(self) -> Array:
        """The b_i that no entry of (A − M) x/t exceeds.

        On the sphere b_i is the distance from row i of M to the farthest unit vector that A may
        average. In a box it is (1 + Σ_j |M_ij|)·max |x_j|. See docs/mathematics.md#the-mean-matrix.
        """
        law = self.premises.sampling
        if law.centre is None or law.factors is None:
            # A row of A is an average of unit vectors, signed or not, and is no farther than they.
            positive = self.premises.network == "positive"
            nearest = self.guess.min(axis=1) if positive else -np.abs(self.guess).max(axis=1)
            return np.asarray(np.sqrt(1 + lengths(self.guess) ** 2 - 2 * np.minimum(nearest, 0)))
        farthest = float((np.abs(law.centre) + 1 / law.factors).max())
        return np.asarray((1 + np.abs(self.guess).sum(axis=1)) * farthest)

    def _unchecked(self, observed: Residuals, *, expected: bool = False) -> MeanBounds:
        """Return the intervals M_ij + a_j·(mean of u_i·ξ_j ± its width), and the drift they allow.

        M is the guess and a the `_factors`; `Residuals` has the rest, at λ = ln((4n² + 2n)/β). An
        `expected` estimate is as far off as the worst one should be.
        See docs/mathematics.md#the-mean-matrix.
        """
        frame, premises, dim = self.frame, self.premises, self.frame.dim
        if observed.samples < 2 or not observed.largest.size:
            return MeanBounds(observed.samples, math.inf, 1.0, 0, 0, 0).withheld(frame.rank)
        ranges = observed.ranges(self._ranges, noisy=premises.noisy or bool(observed.crossings))
        # Both ends of n² entries and one of n sums, each for its mean and for its variance.
        events = 4 * dim**2 + 2 * dim  # safety: mean: all entries at once
        level = math.log(events / premises.spendable)
        estimate = MeanEstimate(
            self.guess + observed.cross * self._factors, np.outer(observed.errors, self._factors)
        )
        widths = observed.entry_widths(ranges, level) * self._factors
        widths += SUM_MARGIN * (np.abs(estimate.matrix) + _LEAST_ENTRY)
        widths += expected * math.sqrt(4 * math.log(dim)) * estimate.errors
        interval = np.clip([estimate.matrix - widths, estimate.matrix + widths], -2, 2)

        gain = premises.gain or math.sqrt(dim) * (1 + MARGIN)
        pattern = Pattern.spanning(frame.basis)
        drift, deficit = gain + 1, math.inf
        if pattern is not None:
            signs = np.outer(pattern.signs, pattern.signs) * pattern.together
            doubts = (widths * pattern.together).sum(axis=1)
            if pattern.equals(self.pattern):
                # The user's subspace may have come from these rows, so all patterns are paid for.
                # safety: mean: a pattern from the same rows
                level += 0 if premises.network else dim * math.log(3)
                weights = self._factors * pattern.together / self._group_factors[:, None]
                own = observed.sum_widths(ranges, level, weights) * self._group_factors
                doubts = np.minimum(doubts, own * (1 + expected) + SUM_MARGIN * dim)
            deficits = (
                np.maximum(1 - (signs * estimate.matrix).sum(axis=1), 0) * (not expected) + doubts
            )
            drift, deficit = min(drift, self._drift(pattern, deficits)), float(deficits.max())
        drift = drift + (gain + 1) * (frame.defect + MARGIN * dim) if frame.rank else 0.0
        return MeanBounds(
            samples=observed.samples,
            gamma=math.inf,
            risk=1.0,
            coupling=frame.stretch * min(drift, gain),
            contraction=frame.stretch * gain,
            drift=drift,
            mean_interval=read_only(interval),
            share=premises.min_mode_probability,
            deficit=deficit,
            estimate=estimate,
        )

    def _drift(self, pattern: Pattern, deficits: Array) -> float:
        """Return √(Σ (1/s_i + 1/s)·min(d_i/p, 2)²), over the nodes i with mean deficits d_i.

        s_i is the size of i's group, s that of the smallest, and p a mode's least probability. A
        mode's deficit is never negative, and bounds both its row's misses of the pattern.
        See docs/mathematics.md#the-mean-matrix.
        """
        sizes = pattern.sizes
        other = (len(sizes) > 1) / sizes.min()  # safety: mean: the other group's indicator
        rarest = max(self.premises.min_mode_probability, TINY)  # safety: mean: rare modes
        shares, worst = 1 / sizes[pattern.labels] + other, np.minimum(deficits / rarest, 2)
        return math.sqrt(float(shares @ worst**2)) * (1 + MARGIN)

    def _fault(self, observed: Residuals, bounds: Bounds) -> str | None:
        if observed.overflowed:
            return (
                "Some rows are too large or too small to be summed, or their x is lost in its "
                "errors. Rescale the states, or record more digits."
            )
        if bounds.mean_interval is None:
            return None
        lower, upper = bounds.mean_interval
        if (np.maximum(np.maximum(lower, -upper), 0).sum(axis=1) > 1).any():
            return _NOT_A_NETWORK.format("the absolute values in a row sum to more than 1")
        if self.premises.network == "positive" and (upper.min() < 0 or upper.sum(axis=1).min() < 1):
            return _NOT_A_NETWORK.format("a weight is negative, or a row sums to less than 1")
        if (np.maximum(lower - self.guess, self.guess - upper).max(axis=1) > self.tolerance).any():
            return (
                "The first rows have another mean matrix than the rest. They may be sorted by mode "
                "or by time, or the network may have changed. Shuffle the rows."
            )
        return None


def _robust(premises: Premises, quiet: bool) -> Premises:
    """Allow for any noise if none was declared, unless a network's rows look exact."""
    known = premises.noise or (quiet and premises.network)  # safety: mean: unseen noise
    return premises if known else premises.with_noise_seen()
