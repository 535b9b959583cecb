"""Regions that each hold one hidden mode, from blocks of the pilot that lie within a visit.

Residuals are whitened by a diagonal L, and z is centred and in its steps.
See docs/mathematics.md#modes-that-dwell.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ... import storage
from ...checks.fit.design import FitDesign, centred
from ...discovery.modes.paths import visit_lengths
from ...engine.evidence import Evidence
from ...maths.bounds import TINY
from ...maths.moments import LARGEST_ENTRY
from ...maths.subspace import ROUNDOFF, lengths, spectral_norms
from ...model.noise import NormalNoise
from ...runtime.arguments import Array, finite_array, nonnegative, whole_number
from ...sources.head import Head
from ..hidden import PILOT_SIZES
from ..regressors import Regressors
from .confidence_sets import declared_stds, log_choices, std_from_fit
from .routes import rounding_of

#: The core tells so many modes apart, and looks so far back. A longer dwell counts as this.
MOST_MODES, LONGEST_DWELL = 64, 4096
#: The share of β that the regions and the labels take: for the size of the noise, for the noise in
#: every block, and for that in every step.
LABEL_SHARE = 0.3
# Blocks gain little beyond this length, and labels little from looking farther ahead.
_LONGEST_BLOCK, _MOST_AHEAD = 512, 64
# Pairs of blocks are tried until their matrices have so many entries, within these numbers.
_TRIED_ENTRIES, _TRIED = 2**14, (24, 200)
# Each entry of L is a power of 2^(1/4), and each of the prior's a power of 4, within these ranges.
_WHITENINGS, _PRIORS = 8001, 1001
# Rounding is squared apart from a sensor's noise, which therefore grows by this share.
_APART = 1 / 16
# More than all that floating point loses in the norms and eigenvalues here, relatively.
_SLACK = 1e-9
# A step should miss its mode by less than √n plus this many sizes of the noise, and this share of
# its region's reach. That is never proved, and only refutes.
_UNLIKELY, _OF_REACH = 8.0, 1 / 8


class PilotRuns(NamedTuple):
    """The pilot's rows, run by run, with a label for each."""

    z: Array
    y: Array
    labels: NDArray[np.intp]
    #: Whether a row starts where the one before ends.
    follows: NDArray[np.bool_]
    #: The serial number of their last line.
    end: int

    @staticmethod
    def of(rows: Regressors, head: Head, labels: NDArray[np.intp]) -> PilotRuns:
        """A row without a label gets that of the row before."""
        (head, order, follows), history = head.run_by_run(), head.context.history
        assert history is not None
        labels = labels[order]
        labels = labels[np.maximum.accumulate(np.arange(len(order)) * (labels >= 0))].clip(0)
        end = int(history.serial[history.lines].max())
        return PilotRuns(*rows.of_chunk(head.chunk()), labels, follows, end)

    def visits(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Return the first row of each, and its length."""
        starts = np.flatnonzero(~self.follows | (self.labels != np.roll(self.labels, 1)))
        return starts, np.diff(starts, append=len(self.labels))

    def shortest_visit(self) -> int | None:
        """Return the least length of a visit from one switch to another."""
        return min(visit_lengths(self.labels, self.follows)[1].tolist(), default=None)


@dataclass(frozen=True, eq=False)
class Regions:
    """Disjoint regions about the guesses, as many as there are modes, each with a mode in it.

    A step of mode k has ‖L(y − M_k z)‖ ≤ ‖F z‖ + constant, for one of the two sets of region k.
    """

    #: The dwell D, how many later steps a label looks at, and the pilot's last line.
    dwell: int
    ahead: int
    end: int
    #: The diagonal of L; F and the constant for each mode and set; and a norm that L e should keep.
    whitening: Array
    shapes: Array
    constants: Array
    limit: float
    #: The roots of diagonal bounds on the covariances of w + v, and of v.
    stds: Array
    #: The relative and the absolute rounding that the constants allow for.
    rounding: Array

    @staticmethod
    def of(
        rows: Regressors, head: Head, runs: PilotRuns, dwell: int, memory: int, beta: float
    ) -> Regions | str:
        """Return them, or why there are none. Without a `memory`, the sensors add no noise."""
        with np.errstate(all="ignore"):
            return _Construction(rows, head, runs, dwell, memory, beta).regions()

    @staticmethod
    def from_fields(fields: storage.Document, design: FitDesign) -> Regions:
        modes, dim, size = design.guesses.shape
        shapes = {
            "whitening": (dim,),
            "shapes": (modes, 2, size, size),
            "constants": (modes, 2),
            "stds": (2, dim),
            "rounding": (2,),
        }
        steps = (whole_number(fields[it], it, most=LONGEST_DWELL) for it in ("dwell", "ahead"))
        arrays = {k: finite_array(fields[k], k).reshape(shape) for k, shape in shapes.items()}
        end, limit = whole_number(int(fields["end"]), "end"), nonnegative(fields["limit"], "limit")
        return Regions(next(steps), next(steps), end, limit=limit, **arrays)

    def fields(self) -> storage.Document:
        # As text, since many readers of JSON would round it.
        return {**vars(self), "end": str(self.end)}

    def for_kernel(self) -> dict[str, Any]:
        return {**vars(self), "share": _OF_REACH}

    def covers(self, evidence: Evidence) -> bool:
        """Tell whether no rows were rounded more coarsely than it allows for."""
        return bool((self.rounding >= (evidence.rounding, evidence.absolute_rounding)).all())


@dataclass(frozen=True, eq=False)
class _Construction:
    rows: Regressors
    head: Head
    runs: PilotRuns
    dwell: int
    memory: int
    beta: float

    def regions(self) -> Regions | str:
        design, dwell = self.design, self.dwell
        if self.length < design.size:
            return (
                f"Visits of {dwell:,} steps are too short to tell modes apart: with {design.size} "
                f"states, inputs and offsets, min_dwell must be well above {2 * design.size}."
            )
        pairs = []
        for mode in range(len(design.guesses)):
            if isinstance(pair := self.best_pair(mode), str):
                return pair
            pairs.append(pair)
        shapes = np.array(pairs)
        for j, k in combinations(range(len(shapes)), 2):
            # safety: dwell: disjoint regions
            if not _are_apart(self.fits[j] - self.fits[k], shapes[j], shapes[k]):
                return (
                    f"Modes {j} and {k} differ too little, beside the noise, for visits of "
                    f"{dwell:,} steps to tell them apart."
                )
        stretches = np.diff(np.flatnonzero(~self.runs.follows), append=len(self.runs.z))
        # The last steps of each run wait for later ones in vain.
        ahead = min(dwell - 1, _MOST_AHEAD, int(np.average(stretches, weights=stretches)) // 8)
        rounding = np.array([self.planned.rounding, self.planned.absolute_rounding])
        limit = 1.1 * self.loudest * (math.sqrt(design.dim) + _UNLIKELY)
        limit += max(self.other_errors(k, self.largest_later) for k in range(len(shapes)))
        constants = np.array([[self.constant(k, F) for F in pair] for k, pair in enumerate(shapes)])
        margin = 1 + _SLACK + 4 * self.planned.rounding
        stds = np.outer(self.stds, 1 / self.whitening)
        found = self.whitening, margin * shapes, margin * constants, limit, stds, rounding
        return Regions(dwell, ahead, self.runs.end, *found)

    def best_pair(self, mode: int) -> Array | str:
        """Return F for two neighbouring blocks, of which one is pure, that fit this mode best."""
        runs, length = self.runs, self.length
        firsts, sizes = runs.visits()
        long = (runs.labels[firsts] == mode) & (sizes >= 2 * length)
        if not long.any():
            return (
                f"No visit to mode {mode} in the first rows lasts {2 * length:,} steps without a "
                "gap. Check min_dwell, which counts steps."
            )
        firsts, room = firsts[long], sizes[long] - 2 * length
        count = int(np.clip(_TRIED_ENTRIES // self.design.size**2, *_TRIED))
        which = np.linspace(0, len(firsts), count, endpoint=False).astype(np.intp)
        # A switch excites the states, so half of the pairs start at one.
        within = np.maximum(np.arange(count) * 1.236068 % 2 - 1, 0.0)
        starts = np.unique(firsts[which] + (within * room[which]).astype(np.intp))
        shapes = np.stack([self.shapes(mode, starts + side * length) for side in (0, 1)], axis=1)
        reaches = np.sum(shapes @ (self.z.T @ self.z) * shapes, axis=(2, 3)).max(axis=1)
        if not np.isfinite(reaches).any():
            return (
                f"Within {length:,} steps, mode {mode} is not driven in every direction well "
                "beyond the noise. Drive the system harder, with more inputs."
            )
        return np.asarray(shapes[np.nanargmin(reaches)])

    def shapes(self, mode: int, starts: NDArray[np.intp]) -> Array:
        """Return F for each block, or NaN. If the block is pure, ‖L(Θ − M)c‖ ≤ ‖F c‖ for all c.

        F = ρ·((1 − t)S − (1/t − 1)N)^−½, where S = Σ z zᵀ and N bounds the same of z's errors. ρ is
        the norm of the residuals, plus w for the fresh noise, γw for the sensors', and rounding.
        """
        design, length, (fresh, sensor) = self.design, self.length, self.block_noise
        z, y, stepped = (
            sliding_window_view(each, length, axis=0)[starts] for each in (*self.runs[:2], self.z)
        )
        rho = spectral_norms(self.whitening[:, None] * (y - design.guesses[mode] @ z))
        rho += fresh  # safety: dwell: noise in a block's y
        rho += self.gains[mode] * sensor  # safety: dwell: noise in a block's x
        # safety: dwell: rounding in a block
        rho += math.sqrt(length) * self.other_errors(mode, self.largest)
        errors = (1 + 1 / _APART) * length * design.size * self.of_z(self.largest) ** 2
        # safety: dwell: noise may pass for excitation
        errors[: design.dim] += (1 + _APART) * (sensor / self.whitening) ** 2
        errors /= design.z_steps**2
        grams = stepped @ stepped.mT
        floor = _SLACK * np.trace(grams, axis1=1, axis2=2)[:, None] / length
        spreads, axes = np.linalg.eigh(grams)
        t = spectral_norms(
            np.sqrt(errors)[:, None] * axes / np.sqrt(np.maximum(spreads, floor))[:, None]
        )
        t = np.clip(t, _SLACK, 1)[:, None, None]
        spreads, axes = np.linalg.eigh((1 - t) * grams - (1 / t - 1) * np.diag(errors))
        spreads = np.where(spreads > 2 * floor, spreads - floor, np.nan)
        return np.asarray(rho[:, None, None] * axes.mT / np.sqrt(spreads)[:, :, None])

    def constant(self, mode: int, shape: Array) -> float:
        """Return W + W′(γ + ‖F_x‖) and the rounding, where W bounds every w + v, and W′ v."""
        design, sizes = self.design, self.largest_later
        unit = NormalNoise(1.0).gaussian_norm(design.dim, LABEL_SHARE / 3 * self.beta / 2)
        fresh, sensor = unit * self.stds
        of_states = shape[:, : design.dim] / (self.whitening * design.z_steps[: design.dim])
        found = fresh  # safety: dwell: noise in a step's y
        found += sensor * self.gains[mode]  # safety: dwell: noise in a step's x
        found += sensor * float(spectral_norms(of_states))  # safety: dwell: noise moves the reach
        found += self.other_errors(mode, sizes)  # safety: dwell: rounding in a step
        return float(found + lengths(shape.T) @ (self.of_z(sizes) / design.z_steps))

    @cached_property
    def stds(self) -> Array:
        """Bound the largest standard deviation of L(w + v), and of L v."""
        if self.rows.premises.noise.has_size:
            return np.asarray(np.max(self.whitening * declared_stds(self.rows.premises), axis=1))
        # One mode may be louder than the rest, against the premise.
        size = max(self.measured_std(), self.loudest)
        return np.array([size, size * bool(self.memory)])

    def measured_std(self) -> float:
        """Bound that of L(w + v) by `std_from_fit`, for K fits and N rows with c changes of label.

        The fits have the prior 0, of precision P. So Σ M P Mᵀ is added to the residuals' squares,
        and β is divided by C(N, c)·K^(c + 1)·(N + 1)³·∏ det(I + P⁻¹S)^½, and among all L and P.
        """
        design, z, labels = self.design, self.runs.z, self.runs.labels
        fits, (modes, dim, size) = self.whitening[:, None] * design.guesses, design.guesses.shape
        exponents = np.frexp(np.abs(fits).max(axis=(0, 1)) * math.sqrt(dim * size * modes))[1]
        roots = np.ldexp(1.0, -exponents.clip(-_PRIORS // 2 + 1, _PRIORS // 2))
        left = float(spectral_norms(np.vstack([self.residuals, *(fits * roots).mT])))
        left += math.sqrt(len(z)) * max(self.other_errors(k, self.largest) for k in range(modes))
        # Hadamard's inequality bounds each determinant.
        price = sum(
            np.log(np.hypot(1, lengths(z[labels == k].T) / roots)).sum() for k in range(modes)
        )
        changes = int(np.count_nonzero(np.diff(labels)))
        # safety: dwell: labels that suit the noise
        price += log_choices(len(z), changes) + (changes + 1) * math.log(modes)
        price += 3 * math.log(len(z) + 1) + dim * math.log(_WHITENINGS) + size * math.log(_PRIORS)
        return std_from_fit(left * (1 + _SLACK), len(z), math.log(self.pilot_beta) - float(price))

    @cached_property
    def block_noise(self) -> Array:
        """Bound the norm of any block's w + v, and of its v, by σ(√ℓ + √n + √(2 ln(2N/β)))."""
        blocks = 2 * len(self.z)  # safety: dwell: all blocks
        tail = math.sqrt(2 * math.log(blocks / self.pilot_beta))
        return self.stds * (math.sqrt(self.length) + math.sqrt(self.design.dim) + tail)

    def other_errors(self, mode: int, sizes: Array) -> float:
        """Bound what rounding and bounded noise add to ‖L(y − M z)‖, for z up to these sizes."""
        guess, premises = self.design.guesses[mode], self.rows.premises
        of_y = self.rounding(np.abs(guess) @ sizes) + self.bounded
        of_y += premises.noise.usual_norm(1) * premises.noise.is_bounded
        acted = lengths((self.whitening[:, None] * guess).T) @ self.of_z(sizes)
        return float(np.linalg.norm(self.whitening * of_y) + acted)

    def of_z(self, sizes: Array) -> Array:
        """Bound the error of each entry of z, apart from Gaussian noise."""
        errors = self.rounding(sizes)
        errors[: self.design.dim] += self.bounded
        errors[len(sizes) - self.rows.form.offset :] = 0.0
        return errors

    def rounding(self, sizes: Array) -> Array:
        arithmetic = (self.design.size + 4) * ROUNDOFF * sizes
        return rounding_of(self.design, self.planned, sizes) + arithmetic + TINY

    @property
    def design(self) -> FitDesign:
        assert self.rows.tests is not None
        return self.rows.tests

    @property
    def length(self) -> int:
        """ℓ. Two switches cannot both fall inside neighbouring blocks of so many rows."""
        return min(self.dwell // 2, _LONGEST_BLOCK)  # safety: dwell: one of two blocks is pure

    @property
    def pilot_beta(self) -> float:
        return LABEL_SHARE / 3 * self.beta / PILOT_SIZES

    @property
    def bounded(self) -> float:
        """The declared bound on a sensor's error."""
        noise = self.rows.premises.state_noise
        return noise.usual_norm(1) * noise.is_bounded

    @cached_property
    def planned(self) -> Evidence:
        """The rounding of the pilot, or somewhat more where that is negligible."""
        precision, design = self.head.precision, self.design
        relative = max(self.rows.premises.errors(precision).y.relative, 1e-12)
        # The same bound serves the inputs, whose units may be far smaller.
        negligible = min(1e-6 * design.scales.min(), 1e-3 * design.z_steps.min())
        absolute = max(precision.absolute, float(negligible))
        return Evidence(rounding=relative, absolute_rounding=absolute * math.ceil(design.dim**0.5))

    @cached_property
    def largest(self) -> Array:
        return np.asarray(np.abs(self.runs.z).max(axis=0))

    @cached_property
    def largest_later(self) -> Array:
        """The largest z that the core compares."""
        return np.abs(self.design.z_centre) + LARGEST_ENTRY * self.design.z_steps

    @cached_property
    def z(self) -> Array:
        return (self.runs.z - self.design.z_centre) / self.design.z_steps

    @cached_property
    def whitening(self) -> Array:
        exponents = np.rint(-4 * np.log2(self.design.scales))
        return np.asarray(np.exp2(exponents.clip(-_WHITENINGS // 2 + 1, _WHITENINGS // 2) / 4))

    @cached_property
    def fits(self) -> Array:
        guesses = centred(self.design.guesses, self.design.z_centre)
        return np.asarray(self.whitening[:, None] * guesses * self.design.z_steps)

    @cached_property
    def gains(self) -> Array:
        """γ = ‖L A L⁻¹‖ for each guess."""
        states = self.design.guesses[..., : self.design.dim]
        return spectral_norms(self.whitening[:, None] * states / self.whitening)

    @cached_property
    def residuals(self) -> Array:
        found = self.runs.y.copy()
        for mode, guess in enumerate(self.design.guesses):
            own = self.runs.labels == mode
            found[own] -= self.runs.z[own] @ guess.T
        return np.asarray(found * self.whitening)

    @cached_property
    def loudest(self) -> float:
        """The largest standard deviation of any mode's residuals, without those that are far."""
        usual = lengths(self.residuals) < math.sqrt(self.design.dim) + _UNLIKELY
        modes = range(len(self.design.guesses))
        own = [self.residuals[usual & (self.runs.labels == mode)] for mode in modes]
        return max(float(spectral_norms(each)) / math.sqrt(max(len(each), 1)) for each in own)


def _are_apart(difference: Array, first: Array, second: Array) -> bool:
    """Tell whether, for any sets F and F′ of two regions, some c has ‖Δc‖ > ‖Fc‖ + ‖F′c‖."""

    def directions(F: Array, other: Array) -> Iterator[Array]:
        for weight in (1.0, 0.5, 2.0):
            inverse = np.linalg.pinv(np.linalg.qr(np.vstack([F, weight * other]), mode="r"))
            yield inverse @ np.linalg.svd(difference @ inverse)[2][0]

    norm = np.linalg.norm
    return all(
        any(norm(difference @ c) > (norm(F @ c) + norm(G @ c)) * 1.0001 for c in directions(F, G))
        for F, G in product(first, second)
    )
