"""Instruments for a log whose modes are known: what the first rows of each mode fix, and the sums.

A sensor's noise is in z and in the residual, which biases least squares. So the residuals are
multiplied by ζ: the prediction of z from h steps before, centred and whitened.
See docs/mathematics.md#regression-with-instruments.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core, storage
from ...checks.fit.design import HEADROOM, FitDesign
from ...checks.fit.measurement import FitTally, counted, lags_for
from ...discovery.modes.lagged import LaggedRows, regressed
from ...discovery.modes.regression import groups
from ...maths.moments import LARGEST_ENTRY, SecondMoments
from ...maths.statistics import Quantity, Statistics
from ...maths.subspace import lengths
from ...model.precision import Precision
from ...model.premises import MOST_MEMORY
from ...runtime.arguments import Array, finite_array, whole_number
from ...sources.context import Labels
from ...sources.head import Head
from ..regressors import Regressors

INSTRUMENT_SUMS = Quantity("regression with instruments", SecondMoments)
#: ζ is summed in steps of the first size, and no longer than the sums allow. So is ζ/‖ζ‖, in steps
#: of the second.
STEP, UNIT_STEP = 2.0**-12, 2.0**-21
#: The first rows of a mode are so many, times one of these powers of two.
DOUBLINGS = 8
#: The labels under which rows are counted by their grade: all, those that end a stretch of more
#: than a glitch or two, those that count but cannot be summed, and all that are too large to test.
GRADED, STRETCHES, OVERFLOWED, UNTESTED = "graded", "stretches", "overflowed", "untested"
# The first rows are fitted again without those that miss by so many times the median.
_TRIMMED = 4.0
# And without those that are so many times farther out than this share of them.
_WILD, _USUAL = 30.0, 0.9
# No direction of ζ is stretched beyond the root of this, beside the others.
_LEAST_VARIANCE = 1e-8
# A state whose residuals are within so many times its rounding is whitened as if they were so many
# times that. Its rounding would otherwise widen the set in every direction.
_ROUNDED, _PADDED = 8, 64


@dataclass(frozen=True, eq=False)
class FirstFits:
    """For each mode that occurs often enough early on, what its first rows fix."""

    names: tuple[str, ...]
    #: The serial number of the last line that those rows use.
    ends: NDArray[np.int64]
    #: The matrix that takes z to the next state and to the next inputs that are fed back.
    predictors: Array
    #: ζ = whitening·(ẑ − centre), and Σ z zᵀ of those rows in the same coordinates.
    centres: Array
    whitenings: Array
    priors: Array
    #: D, with D Dᵀ near the covariance of the residuals. L is its inverse.
    factors: Array
    #: Whether the mode's later rows use these. Otherwise they use those of the earliest mode.
    own: NDArray[np.bool_]

    @staticmethod
    def of(
        rows: Regressors, head: Head, fed_back: tuple[int, ...], doubling: int
    ) -> FirstFits | None:
        """Fit so many first rows of each mode. Nothing that comes after them has a say."""
        count = first_rows(rows, doubling)
        recorded = head.context.modes or Labels(("0",), np.zeros(len(head.x), np.intp))
        members = zip(recorded.names, groups(recorded.codes, len(recorded.names)), strict=True)
        found = [(name, own) for name, own in members if len(own) >= count]
        if not found:
            return None
        names, whole = zip(*sorted(found, key=lambda each: each[1][count - 1]), strict=True)
        first = FirstFits.on(rows, head, fed_back, names, [own[:count] for own in whole])
        return replace(first, own=np.array([2 * len(own) >= 3 * count for own in whole]))

    @staticmethod
    def on(
        rows: Regressors,
        head: Head,
        fed_back: tuple[int, ...],
        names: tuple[str, ...],
        members: Sequence[NDArray[np.intp]],
    ) -> FirstFits:
        """Fit these rows of each mode."""
        lagged = LaggedRows(head, np.zeros(len(head.x), np.intp), 1)
        targets = lagged.following[:, [*range(rows.dim), *(rows.dim + j for j in fed_back)]]
        ends = lagged.history.serial[lagged.history.lines[[own[-1] for own in members]]]
        fits = [_fitted(rows, head.precision, lagged.z[own], targets[own]) for own in members]
        arrays = (np.array(each) for each in zip(*fits, strict=True))
        return FirstFits(names, ends, *arrays, own=np.ones(len(names), np.bool_))  # type: ignore[misc]

    @staticmethod
    def from_fields(fields: storage.Document, dim: int, size: int, fed_back: int) -> FirstFits:
        names = storage.sentences_from(fields["names"])
        shapes = {
            "predictors": (dim + fed_back, size),
            "centres": (size,),
            "whitenings": (size, size),
            "priors": (size, size),
            "factors": (dim, dim),
        }
        arrays = {k: finite_array(fields[k], k).reshape(len(names), *v) for k, v in shapes.items()}
        ends = np.array([whole_number(int(each), "ends") for each in fields["ends"]], np.int64)
        own = np.array(fields["own"], np.bool_).reshape(len(names))
        return FirstFits(names, ends.reshape(own.shape), own=own, **arrays)

    def fields(self) -> storage.Document:
        # As text, since many readers of JSON would round them.
        return {**vars(self), "names": list(self.names), "ends": [str(each) for each in self.ends]}

    def place_for(self, name: str) -> int:
        """Return the place of what the rows of this mode use."""
        place = self.names.index(name) if name in self.names else 0
        return place if self.own[place] else 0


def first_rows(rows: Regressors, doubling: int) -> int:
    """Return how many of each mode's rows fix its instruments."""
    return (3 * rows.size + 20) << doubling


@dataclass(frozen=True, eq=False)
class Instruments:
    """The map from a row's past to its ζ, for each memory that is tried."""

    rows: Regressors
    first: FirstFits
    #: The memories h, the longest first, and the inputs that react to the sensors.
    memories: tuple[int, ...]
    fed_back: tuple[int, ...]

    @staticmethod
    def from_fields(rows: Regressors, fields: storage.Document) -> Instruments:
        memories = tuple(whole_number(h, "a memory", most=MOST_MEMORY) for h in fields["memories"])
        most = rows.form.inputs - 1
        fed_back = tuple(whole_number(j, "an input", most=most) for j in fields["fed_back"])
        if rows.tests is None or not memories:
            raise ValueError("its instruments are malformed")
        first = FirstFits.from_fields(fields, rows.dim, rows.size, len(fed_back))
        return Instruments(rows, first, memories, fed_back)

    def fields(self) -> storage.Document:
        return {**self.first.fields(), "memories": self.memories, "fed_back": self.fed_back}

    @property
    def design(self) -> FitDesign:
        """The guesses and the steps in which z and the residuals are summed."""
        assert self.rows.tests is not None
        return self.rows.tests

    @property
    def lags(self) -> int:
        return lags_for(self.memories[0])


class InstrumentTally(FitTally):
    """It also sums (1, z, e, ζ, ζ/‖ζ‖) by memory, mode and grade, and counts the rows by grade.

    The last vector is multiplied only by (1, z, e).
    """

    def __init__(self, instruments: Instruments, regions: dict[str, Any] | None = None) -> None:
        self._first, self._memories = instruments.first, instruments.memories
        plan = vars(self._first) | {
            "memories": self._memories,
            "fed_back": instruments.fed_back,
            "ends": self._first.ends.tolist(),
            "steps": (STEP, UNIT_STEP),
        }
        form = instruments.rows.form
        super().__init__(instruments.design, form, instruments.lags, plan, regions)

    def _first_fits(self, name: str) -> tuple[int | None, int]:
        names = self._first.names
        return names.index(name) if name in names else None, self._first.place_for(name)

    def _file(self, sums: _core._StepTotals, names: list[str], into: Statistics) -> None:
        super()._file(sums, names, into)
        triangles = {(str(h), names[k], part): words for h, k, part, words in sums["instrumented"]}
        triangles.update(counted(GRADED, names, sums["graded"]))
        triangles.update(counted(UNTESTED, [""], [sums["untested"]]))
        triangles.update(counted(STRETCHES, [""], [sums["stretches"]]))
        overflowed = ([count] for count in sums["overflowed"])
        triangles.update(counted(OVERFLOWED, map(str, self._memories), overflowed))
        into[INSTRUMENT_SUMS] = SecondMoments(triangles)


def _fitted(
    rows: Regressors, precision: Precision, z: Array, targets: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """Return the entries of `FirstFits` for one mode."""
    assert rows.tests is not None
    dim = rows.dim
    readings = np.hstack([z[:, :dim], targets[:, :dim]])
    away = np.abs(readings - np.median(readings, axis=0))
    # A wild reading in z would draw the fit through itself, and so never be trimmed.
    with np.errstate(over="ignore"):
        sizes = (away / (np.quantile(away, _USUAL, axis=0) + 1e-300)).clip(max=1e100).max(axis=1)
    tame = sizes <= _WILD * max(float(np.quantile(sizes, _USUAL)), 1.0)
    z, targets, kept = z[tame], targets[tame], np.ones(np.count_nonzero(tame), np.bool_)
    largest = np.abs(targets[:, :dim]).max(axis=0)
    rounding = precision.relative * largest + precision.absolute + rows.tests.resolutions / 2
    floor = np.maximum(rounding, 1e-12 * largest + 1e-290)
    for _ in range(3):
        predictor = regressed(targets[kept], z[kept])
        errors = (targets - z @ predictor.T)[:, :dim]
        sizes = lengths(errors / np.maximum(np.median(np.abs(errors), axis=0), floor))
        kept = sizes <= _TRIMMED * max(float(np.median(sizes)), 1.0)
    z, errors = z[kept], errors[kept]

    centre = np.append(z.mean(axis=0)[:-1], 0.0) if rows.form.offset else np.zeros(rows.size)
    spreads = np.abs(z - centre).mean(axis=0)
    # An input that has not moved yet gets the size that it is summed in.
    still = spreads <= 1e-9 * np.abs(centre)
    spreads = np.where(still, rows.tests.z_steps * LARGEST_ENTRY / HEADROOM, spreads)
    scaled = (z - centre) / spreads
    variances, axes = np.linalg.eigh(scaled.T @ scaled / len(z) + np.diag(still * 1.0))
    whitening = (axes / np.sqrt(np.maximum(variances, _LEAST_VARIANCE * variances[-1]))).T / spreads
    whitened = (z - centre) @ whitening.T

    stds = lengths(errors.T) / math.sqrt(max(len(z) - rows.size, 1))
    stds = np.where(stds < _ROUNDED * floor, _PADDED * floor, stds)
    units = errors / (lengths(errors.T) + 1e-300)
    # Few rows show correlations that are not there, so those are shrunk.
    shrunk = min(4 * dim / len(z) + 1e-4, 1.0)
    correlation = (1 - shrunk) * units.T @ units
    np.fill_diagonal(correlation, 1.0)
    factor = stds[:, None] * np.linalg.cholesky(correlation)
    return predictor, centre, whitening, whitened.T @ whitened + np.eye(rows.size), factor
