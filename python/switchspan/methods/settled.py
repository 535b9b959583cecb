"""The method "settled": states that have come to rest in a subspace probe it for free."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from .. import storage
from ..checks.dwelling import dwelling, shared_switching
from ..checks.repeats import Recurrences
from ..engine.evidence import Evidence
from ..engine.job import Accumulation, Observed, Traits
from ..maths.bounds import MARGIN, SOLVER_MARGIN, SUM_MARGIN, TINY, over
from ..maths.partitions import Pattern
from ..maths.statistics import Peaks, Quantity, Statistics, Totals
from ..maths.subspace import ROUNDOFF, Frame, images, lengths
from ..model.premises import Errors, Premises
from ..model.reasons import Reason, Why, reason_if
from ..pilot.model import Model
from ..results.certificate import Bounds
from ..runtime.arguments import Array, whole_number
from ..sources.base import Chunk, Origin, Source
from .base import CROSSINGS, LINEAR, Assumptions, Forecast, Method, covered_modes

SPREADS, MOVES = Quantity("settled spreads", Totals), Quantity("settled moves", Peaks)
REPEATS = Quantity("settled repeats", Recurrences)
# The k-th shell holds the states that are between 4^−(k+2) and 4^−(k+1) from the subspace.
_SHELLS = 26
# Levels are rounded up to so many to an octave, within so many octaves of 1.
_PER_OCTAVE, _OCTAVES = 8, 64
# Directions are rounded to multiples of 1/this, so that a chunk's sums are exact in float64.
_GRID = 2**14
# Each shell holds a matrix of this size.
_MOST_RANK = 256
# A state this far from the subspace, for its size, shows which mode moved it.
_TELLING = 1e-4
# The same rows may have chosen between this method and one that spends the rest of β.
_SHARE = 0.94
# A state is at rest within so many times its rounding of the subspace. Averaging in float64 may
# stall this far from it, for its size.
_RESTING, _STALLED = 4, 1e-11
# Rows that move by so many times their rounding are not made equal by it.
_DISTINCT = 100
# Until a run is this much nearer to the subspace than at its start, most modes move it.
_EARLY = 16
_MOTIONLESS = (
    "Nothing moves in the first {:,} steps, beyond noise and rounding. Stuck or biased sensors "
    "would look the same, so the calm shows nothing. Log the runs from before they come to rest."
)


@dataclass(frozen=True, eq=False)
class Rest(Observed):
    """For each shell, what the rows in it or nearer to the subspace show."""

    counts: Array
    #: Lower bounds on the least eigenvalue of Σ s sᵀ, over their unit directions s.
    spreads: Array
    #: The largest bounds on ‖A21 s‖ and on ‖(A − I) U1 s‖, for the modes that acted.
    leaks: Array
    moves: Array
    #: Lower bounds on the coupling and on the drift, which any row can give.
    least: Array
    #: The rows that grow by more than the known gain, and those that leave a group's range.
    too_large: int
    crossings: int
    #: The rows that only repeat the one before, and how often the others occur in the log.
    held: int
    copies: int

    def extrapolated(self, samples: int) -> Self:
        factor = samples / max(self.samples, 1)
        return replace(
            self, samples=samples, counts=self.counts * factor, spreads=self.spreads * factor
        )


@dataclass(frozen=True, eq=False)
class Settled(Method[Rest]):
    """A mode that moves many settled states would have been caught at it, had it any chance."""

    traits = Traits(
        "settled",
        "the runs come to rest, which tests every mode that acts on them",
        (SPREADS, MOVES, REPEATS),
        usual_samples=0,
        incidental=("hold",),
        needs_law=False,
        needs_random_modes=True,
        bounds_drift=True,
    )

    #: For how many rows the log holds each state, as the start of its runs shows.
    hold: int = 1
    #: What the pilot shows against random switching. The job keeps it, once it is made.
    doubt: str | None = None

    @classmethod
    def prepared(cls, frame: Frame, model: Model) -> Self:
        method, head = cls(frame, model.premises), model.pilot.head
        method = replace(method, doubt=method._doubt(model))
        if method._futile or head.context.opens is None:
            return method
        with np.errstate(all="ignore"):
            off = method._parts(head.x)[1]
            rounding = method._rounding(lengths(head.x), model.premises.errors(head.precision))
        starts = np.maximum.accumulate(np.arange(len(off)) * head.context.opens)
        early = (off > _RESTING * rounding) & (_EARLY * off > off[starts])
        moved = (head.x != head.y).any(axis=1)[early]
        # Modes that find nothing to move leave gaps too, but not after most moves.
        if 2 * np.count_nonzero(moved[:-1] & moved[1:]) > moved.sum():
            return method
        return replace(method, hold=max(round(len(moved) / max(int(moved.sum()), 1)), 1))

    @classmethod
    def restored(cls, frame: Frame, premises: Premises, fields: storage.Document) -> Self:
        return cls(frame, premises, whole_number(fields.get("hold", 1), "hold", least=1))

    def parameters(self) -> storage.Document:
        return {**super().parameters(), "hold": self.hold}

    @classmethod
    def _suits(cls, source: Source, premises: Premises) -> bool:
        return source.origin is Origin.LOGGED and premises.gain is not None

    @classmethod
    def _refusal(cls, source: Source, premises: Premises) -> str | None:
        if source.origin is not Origin.LOGGED or source.form.extra:
            return "It needs a log of states over time, without inputs or offsets"
        if premises.gain is None:
            return "It needs a bound on the norm of every mode: pass max_gain="
        if premises.outliers or not premises.noise.has_size:
            return "It allows no outliers, and needs the size of any noise declared"
        return None

    @property
    def _futile(self) -> str | None:
        if self.frame.rank > _MOST_RANK:
            return f'"settled" takes a subspace of dimension {_MOST_RANK} at most.'
        if self.frame.rank and not self._axes.size:
            return (
                "The runs do not settle at different values in different nodes. That fits one "
                "connected group, but so do groups that settle slowly, or that started alike."
            )
        return None

    def objections(self) -> list[Reason]:
        return reason_if(Why.CONTRADICTED, self.doubt) + reason_if(Why.FUTILE, self._futile)

    def accumulation(self) -> Accumulation:
        return Accumulation(measure=self._measure)

    def _measure(
        self, chunk: Chunk, errors: Errors, position: int, locate: Callable[[int], str]
    ) -> Statistics:
        """Bound each row's ‖A21 s‖ by (‖y2‖ + e + G·‖x2‖)/‖x1‖, for the direction s of x1.

        G is the gain, and e bounds the row's errors. For its move, ‖y − x‖ stands for ‖y2‖, and G +
        1 for G. See docs/mathematics.md#settled-steps.
        """
        x, y = chunk.x.astype(np.float64), chunk.y.astype(np.float64)
        gain, premises = self._gain, self.premises
        with np.errstate(all="ignore"):
            size_x, size_y = lengths(x), lengths(y)
            # Each y is recorded as the next x, and so has the noise of a state too.
            fixed = errors.y.absolute  # safety: settled: noise in y
            fixed += premises.state_error  # safety: settled: a sensor's noise in y
            fixed += TINY
            # safety: settled: Gaussian noise
            fixed += premises.largest_noise if premises.unbounded_noise else 0.0
            # safety: settled: noise in x
            of_x = gain * (errors.x.relative * size_x + errors.x.absolute)
            relative = errors.y.relative  # safety: settled: rounding of y
            error = fixed + of_x + (relative + self._slack) * size_y
            along, off = self._parts(x)
            size, off = lengths(along), off + self._slack * size_x
            # Whether a row is settled must not depend on its y.
            distance = (off + (fixed + of_x) / (gain + 1)) / size
            leaks, moves = self._parts(y)[1], lengths(y - x)
            # safety: settled: distance, in a leak; settled: distance, in a move
            in_leak, in_move = gain * off, (gain + 1) * off
            doubts = np.array([error + in_leak, error + in_move])
            upper = (np.array([leaks, moves]) + doubts) / size
            lower = (np.array([leaks, moves]) * (1 - SUM_MARGIN) - doubts) / size
            shells = np.minimum((-np.frexp(distance)[1]) // 2 - 1, _SHELLS - 1)
            rounding = self._rounding(size_x, errors)
        shells[~((distance > 0) & (distance < 1))] = -1
        # Away from rest an exact repeat is no step. At rest, one row in `hold` is taken for one.
        resting, due = (
            off <= _RESTING * rounding,
            (chunk.start + np.arange(len(x))) % self.hold == 0,
        )
        held = np.where(resting, ~due, (x == y).all(axis=1))
        distinct = ~resting & (
            moves > np.minimum(_RESTING * (error + rounding), _DISTINCT * rounding)
        )

        peaks, sums = np.zeros((_SHELLS + 1, 2)), {}
        peaks[-1] = np.where(np.isfinite(lower), lower, 0.0).max(axis=1, initial=0.0)
        for shell in np.unique(shells[shells >= 0]):
            inside = shells == shell
            peaks[shell] = np.nan_to_num(upper[:, inside], nan=np.inf, posinf=np.inf).max(axis=1)
            inside &= ~held
            directions = np.rint(along[inside] / size[inside, None] * _GRID)
            sums[f"gram {shell}"] = (directions.T @ directions).astype(np.int64)
            sums[f"rows {shell}"] = len(directions)
        pattern, tolerance = self._pattern, error + self._slack * size_x
        found = Statistics()
        found[MOVES] = Peaks(peaks.ravel())
        found[REPEATS] = Recurrences.of(np.hstack([x[distinct], y[distinct]]))
        found[SPREADS] = Totals.of(
            rows=len(x),
            held=int(np.count_nonzero(held & (shells >= 0))),
            too_large=int(np.count_nonzero(size_y > gain * size_x * (1 + SUM_MARGIN) + error)),
            crossings=int(pattern.leaves_range(x, y, 2 * tolerance).sum()) if pattern else 0,
            **sums,
        )
        return found

    def observed(self, evidence: Evidence, recounted: int = 0) -> Rest:
        sums, rank = evidence.statistics[SPREADS], self._axes.shape[1]
        peaks = evidence.statistics[MOVES].values
        peaks = peaks.reshape(_SHELLS + 1, 2) if peaks.size else np.zeros((_SHELLS + 1, 2))
        inward = range(_SHELLS - 1, -1, -1)
        counts = np.cumsum([sums.array(f"rows {shell}", ()) for shell in inward])
        grams = np.cumsum([sums.array(f"gram {shell}", (rank, rank)) for shell in inward], axis=0)
        least = np.linalg.eigvalsh(grams)[:, 0] / _GRID**2 if rank else counts
        # Rounding moves each direction by so much, and a singular value by √count times that.
        # safety: settled: rounded directions
        rounding = math.sqrt(rank) / _GRID / 2 + SOLVER_MARGIN
        spreads = np.maximum(np.sqrt(np.maximum(least, 0)) - rounding * np.sqrt(counts), 0) ** 2
        leaks, moves = np.maximum.accumulate(peaks[-2::-1]).T
        rows, too_large, crossings, held = (
            int(sums.array(n, ())) for n in ("rows", "too_large", "crossings", "held")
        )
        # The copies of a run give each mode no further chance.
        copies = evidence.statistics[REPEATS].copies
        counts, spreads = counts / copies, spreads / copies
        return Rest(
            rows, counts, spreads, leaks, moves, peaks[-1], too_large, crossings, held, copies
        )

    def bounds(self, observed: Rest) -> Bounds:
        """Return those of `_norms`, weighted by λmax(Λ), and λmax(Λ)·gain for the contraction.

        See docs/mathematics.md#settled-steps.
        """
        frame, gain = self.frame, self._gain
        coupling, drift = self._norms(observed) if frame.rank else (0.0, 0.0)
        blocks = frame.stretch * coupling, frame.stretch * gain, drift
        bounds = Bounds(observed.samples, math.inf, 1.0, *blocks)
        return bounds.withheld(frame.rank) if self._futile or self._refuted(observed) else bounds

    def _obstacle(self, observed: Rest) -> str | None:
        if reason := self._futile or self._refuted(observed):
            return reason
        settled, runs = int(observed.counts[-1]), self._axes.shape[1]
        needed = f"{self._exempt * runs:,.0f} such steps"
        if settled > self._exempt * runs:
            return (
                f"The runs settle at points that do not span the subspace well. It takes at least "
                f"{runs} runs that settle at unlike points, and better a few times as many, or "
                "longer ones."
            )
        held = f" {observed.held:,} rows only hold the state before them, and are no steps."
        copied = f" The same runs stand in the log about {observed.copies:,} times, and count once."
        return (
            f"Only {settled:,} steps lie near the subspace. To have met every mode there takes "
            f"more than {needed}: log longer runs, or declare a larger min_mode_probability=."
            f"{held * (observed.held > settled)}{copied * (observed.copies > 1)}"
        )

    def _doubt(self, model: Model) -> str | None:
        head, fit = model.pilot.head, model.pilot.origin_of_matrices
        moving = np.abs(head.y - head.x) > model.row_errors[:, None] / 2 + self._slack * np.abs(
            head.x
        )
        if self.frame.rank and not moving.any():
            return _MOTIONLESS.format(head.length)
        recorded, opens = head.context.modes, head.context.opens
        marks = _marks(moving) if recorded is None else recorded.codes.astype(np.int64)
        if opens is not None and (shared := shared_switching(marks, opens)):
            return shared
        if recorded is not None:
            return dwelling(recorded.codes, self.premises)
        if fit is None or not fit.explained:
            return None
        # Near the subspace all modes act alike, so a step does not show which one did.
        telling = self._parts(head.x)[1] > _TELLING * lengths(head.x) + 100 * np.max(
            model.row_errors
        )
        return dwelling(fit.labels[telling & (fit.labels >= 0)], self.premises)

    def _inexact(self, observed: Rest) -> list[Reason]:
        crossed = Reason(Why.INEXACT, CROSSINGS.format(observed.crossings))
        return [crossed] if observed.crossings else []

    def forecast(self, model: Model) -> Forecast:
        observed = self.observed(Evidence()) if self._futile else self._observed_on(model)
        # Later runs should come as near as the pilot did, and spread out as well as random ones.
        share = np.maximum(observed.counts / max(observed.samples, 1), 0.25 * (observed.counts > 0))
        spreads = share / (2 * self._axes.shape[1] - 1 or 1)
        hoped = replace(observed, samples=1, counts=share, spreads=spreads)
        objected = self.doubt is not None
        return lambda samples: self.bounds(hoped.extrapolated(0 if objected else samples))

    def assumptions(self, evidence: Evidence) -> Assumptions:
        random = "The modes switch at random: each step draws its own, whatever came before."
        fresh = "The subspace was chosen from steps before those that count, or from other runs."
        return Assumptions([LINEAR], [random, covered_modes(self.premises)], [fresh])

    @property
    def _gain(self) -> float:
        return self.premises.gain or math.inf

    @property
    def _exempt(self) -> float:
        """The most settled states at which a mode can exceed a level that no row did.

        It is g = ln(J/β)/p, for J levels and modes of probability at least p.
        See docs/mathematics.md#settled-steps.
        """
        levels = 2 * _SHELLS * 2 * _OCTAVES * _PER_OCTAVE  # safety: settled: all levels at once
        # Noise can hide a mode's move only beyond the size that is allowed for it.
        share = self.premises.min_mode_probability * (1 - SOLVER_MARGIN)
        return over(math.log(levels / (_SHARE * self.premises.spendable)), share)

    @cached_property
    def _pattern(self) -> Pattern | None:
        return Pattern.spanning(self.frame.basis) if self.premises.network else None

    @cached_property
    def _fixes_ones(self) -> bool:
        """Whether the subspace holds the vector of ones, which every mode is known to fix."""
        pattern = self._pattern if self.premises.network == "positive" else None
        covered = self.frame.basis.any(axis=1).all()
        return bool(pattern is not None and covered and (pattern.signs > 0).all())

    @cached_property
    def _axes(self) -> Array:
        """Orthonormal columns for the directions of the subspace that need testing."""
        basis = self.frame.basis
        if not self._fixes_ones:
            return basis
        # The reflection that takes the first axis to the ones; without BLAS, for the same bits.
        mirror = basis.sum(axis=0) / math.sqrt(len(basis))
        mirror[0] += 1
        reflection = np.eye(len(mirror)) - np.outer(mirror, mirror) / mirror[0]
        return images(reflection[1:], basis)

    @property
    def _slack(self) -> float:
        """The error of the axes, and of a unit vector's computed parts."""
        frame = self.frame
        return 4 * frame.defect + 8 * (frame.dim + 8) * math.sqrt(frame.rank + 1) * ROUNDOFF

    def _rounding(self, sizes: Array, errors: Errors) -> Array:
        """Return how far rounding alone may have moved states of these sizes."""
        absolute = max(errors.x.absolute - self.premises.state_error, 0.0)
        return (self._slack + _STALLED + errors.y.relative) * sizes + absolute

    def _parts(self, rows: Array) -> tuple[Array, Array]:
        """Return each row's coordinates along the axes, and its distance from the subspace."""
        along = images(np.ascontiguousarray(self._axes.T), rows)
        rest = rows - images(self._axes, along)
        return along, lengths(rest - rest.mean(axis=1, keepdims=True) if self._fixes_ones else rest)

    def _norms(self, observed: Rest) -> tuple[float, float]:
        """Return the coupling and the drift: the least D·√(N′/(λmin(H) − g)) over the shells.

        A shell has N′ steps, the level D, and H = Σ s sᵀ over its directions. g is `_exempt`.
        See docs/mathematics.md#settled-steps.
        """
        exempt = self._exempt  # safety: settled: exempt states

        def least(levels: Array) -> float:
            bounds = [
                _rounded_up(level) * math.sqrt(over(count, spread - exempt))
                for level, count, spread in zip(
                    levels, observed.counts, observed.spreads, strict=True
                )
                if count
            ]
            return (min(bounds, default=math.inf) + (self._gain + 1) * self._slack) * (
                1 + SUM_MARGIN
            )

        return least(observed.leaks), least(observed.moves)

    def _refuted(self, observed: Rest) -> str | None:
        if observed.too_large:
            return (
                f"{observed.too_large:,} steps grow by more than the gain of {self._gain:.4g} that "
                "was assumed. Raise max_gain=, or declare the noise."
            )
        if self.frame.rank and (observed.least > self._norms(observed)).any():
            return (
                "Some steps contradict the bounds that the settled ones give: a mode is rarer than "
                "assumed, the modes do not switch at random, or there is noise to declare."
            )
        return None


def _marks(moving: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Number the sets of entries that move in a step, which tell much of its mode; −1 for none."""
    packed = np.packbits(moving, axis=1)
    numbers = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]
    return np.where(moving.any(axis=1), numbers, -1)


def _rounded_up(level: float) -> float:
    """Return the next of the levels that were fixed beforehand."""
    if not level < 2.0 ** (_OCTAVES - 1):
        return math.inf
    octaves = max(math.log2(level * (1 + SUM_MARGIN) + TINY), -_OCTAVES)
    step = math.ceil(octaves * _PER_OCTAVE)  # safety: settled: fixed levels
    return float(2 ** (step / _PER_OCTAVE)) * (1 + MARGIN)
