"""No certificate may contradict a row that the call has read, whether or not the row counts."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..maths.subspace import Frame, lengths, spectral_norms
from ..model.premises import Premises
from ..results.blocks import decompose
from ..results.certificate import Bounds
from ..runtime.arguments import Array, cached_blocks
from ..sources.base import Chunk
from .findings import CERTAIN, Finding
from .linearity import likely_gain

# Far above the rounding of the comparisons below, and of a simulator's own sums.
_MARGIN = 1e-11
# Norms are counted in bins of so many to an octave, within so many octaves of 1.
_PER_OCTAVE, _OCTAVES = 8, 1100
_BINS = 2 * _PER_OCTAVE * _OCTAVES
# The sizes of states are counted in so many half octaves.
_SIZES = 48
# Misfits may understate the noise by so many bins, since each row takes its nearest fit.
_UNDERSTATED = 3
# A misfit B x + w can be shorter than the noise w, but not for both x and −x.
_MASKED = 2
_ALARM = 1e-9
_LATER_STEPS = (
    "Only the first step of each run counts, and the later steps contradict the bounds that those "
    "give{}. Some mode may never act first, or the system may not be linear. Start runs in every "
    "mode, or leave out sampling= and declare the noise, so that every step counts."
)


class Guess(NamedTuple):
    """Matrices that may fit the rows, and for each a distance within which a mode should lie."""

    matrices: Array
    doubts: Array


def contradictions(
    frame: Frame, premises: Premises, bounds: Bounds, chunks: Iterable[Chunk]
) -> tuple[Finding, ...]:
    """Object if more rows than may be wrong lie where the bounds say that none can."""
    bounds = _binding(premises, bounds)
    # Sets of rows may overlap, so each is counted on its own.
    counts = (
        _impossible(frame, premises, _needed_noise(frame, premises, bounds, c)) for c in chunks
    )
    if (count := max(counts, default=0)) <= premises.outliers:
        return ()
    return (
        Finding(
            CERTAIN,
            f"{count:,} of the rows that do not count contradict the bounds that the others "
            "give. The rows may be sorted by mode or stay long in one, a mode may be rarer than "
            "declared, or the system may not be linear. Shuffle recorded rows and use them all, "
            "or lower min_mode_probability=.",
        ),
    )


def later_contradictions(
    frame: Frame,
    premises: Premises,
    bounds: Bounds,
    log: Iterable[Chunk],
    guesses: Callable[[], Sequence[Guess]],
) -> tuple[Finding, ...]:
    """Object if the steps of a log contradict the bounds that its first steps gave.

    No single step contradicts noise without a bound. But that has one law at every x, so the later
    steps cannot need more of it than the first ones leave as misfits, from any of the `guesses`.
    """
    if not bounds.finite:
        return ()
    bounds, impossible, unit = _binding(premises, bounds), 0, 0.0
    guessed = guesses() if premises.noisy else ()
    if any(_breaks(frame, bounds, *each) for guess in guessed for each in zip(*guess, strict=True)):
        return (Finding(CERTAIN, _LATER_STEPS.format(": a mode that fits them breaks one")),)
    stacks = [*(each.matrices for each in guessed), bounds.matrices] * premises.unbounded_noise
    fits = [each for each in stacks if each is not None]
    needed, left = np.zeros((2, _SIZES, _BINS), np.int64), np.zeros((len(fits), 2, _BINS), np.int64)
    both = np.arange(2)[:, None]
    for chunk in log:
        noise, opens = _needed_noise(frame, premises, bounds, chunk), chunk.context.opens
        impossible += _impossible(frame, premises, noise)
        if fits and opens is not None:
            x, y = (side.astype(np.float64, copy=False) for side in (chunk.x, chunk.y))
            sizes = lengths(x)
            unit = unit or float(sizes[(sizes > 0).argmax()])
            classes = _bins(sizes[~opens], unit or 1.0, 2, _SIZES)
            np.add.at(needed, (both, classes, _bins(noise[:, ~opens])), 1)
            for counts, each in zip(left, fits, strict=True):
                np.add.at(counts, (both, _bins(_misfits(frame, each, x[opens], y[opens]))), 1)
    if impossible > premises.outliers:
        return (Finding(CERTAIN, _LATER_STEPS.format(f", in {impossible:,} rows")),)
    # A broken bound shows most in the largest states, so those are tested apart too.
    chances = (
        _chance_of_excess(later, first[norm], premises.outliers)
        for norm in range(2)
        for later in np.cumsum(needed[norm, needed[norm].any(axis=1)][::-1], axis=0)
        for first in left
    )
    if min(chances, default=1.0) >= _ALARM:
        return ()
    return (Finding(math.log(_ALARM), _LATER_STEPS.format(", unless they are far noisier")),)


def _breaks(frame: Frame, bounds: Bounds, fit: Array, doubt: float) -> bool:
    """Tell whether every matrix within `doubt` of `fit` breaks a bound."""
    blocks, weighted = decompose(fit[None], frame), frame.stretch * doubt
    if max(blocks.coupling - bounds.coupling, blocks.contraction - bounds.contraction) > weighted:
        return True
    if bounds.matrices is not None and bounds.radius is not None:
        return bool(spectral_norms(bounds.matrices - fit).min() > bounds.radius + doubt)
    return bounds.drift is not None and blocks.drift > bounds.drift + doubt


def _binding(premises: Premises, bounds: Bounds) -> Bounds:
    if premises.expects_rare_modes and not premises.probability_chosen:
        # Such modes may break every bound but those that a single edge would.
        return replace(bounds, contraction=math.inf, matrices=None)
    return bounds


def _impossible(frame: Frame, premises: Premises, needed: Array) -> int:
    most = premises.largest_noise if premises.unbounded_noise else 0.0
    return int(np.count_nonzero((needed[0] > frame.stretch * most) | (needed[1] > most)))


def _needed_noise(frame: Frame, premises: Premises, bounds: Bounds, chunk: Chunk) -> Array:
    """Return the least ‖Λ w2‖ and ‖w‖ of a noise w with which each row would obey the bounds."""
    x, y = (side.astype(np.float64, copy=False) for side in (chunk.x, chunk.y))
    (relative_x, absolute_x), (relative_y, absolute_y) = premises.errors(chunk.precision)

    def sizes(image: Callable[[Array, Array], Array]) -> Array:
        return np.concatenate([lengths(image(x[part], y[part])) for part in cached_blocks(x)])

    # An infinite bound, or a row that is not finite, gives a NaN here, which contradicts nothing.
    with np.errstate(all="ignore"):
        size_x, size_y = sizes(lambda x, _: x), sizes(lambda _, y: y)
        # The recorded state and the one acted on may err in opposite ways.
        error_x = 2 * (relative_x * size_x + absolute_x) + _MARGIN * size_x
        error_y = (relative_y + _MARGIN) * size_y + absolute_y
        inside = sizes(lambda x, _: x @ frame.basis) + error_x
        outside = sizes(lambda x, _: _across(frame, x)) + frame.stretch * error_x
        leak = sizes(lambda _, y: _across(frame, y)) - frame.stretch * error_y
        leak -= bounds.coupling * inside + bounds.contraction * outside
        whole = np.zeros(len(x))
        if bounds.drift is not None and size_x.any():
            gain = likely_gain(size_y[size_x > 0] / size_x[size_x > 0], frame.dim, premises)
            moved = sizes(np.subtract) - error_y - error_x
            whole = np.fmax(whole, moved - bounds.drift * inside - (gain + 1) * outside)
        if bounds.matrices is not None and bounds.radius is not None:
            misses = [
                sizes(partial(_residuals, fit)) - norm * error_x
                for fit, norm in zip(bounds.matrices, spectral_norms(bounds.matrices), strict=True)
            ]
            miss = np.min(misses, axis=0) - error_y - bounds.radius * (size_x + error_x)
            whole = np.fmax(whole, miss)
    return np.array([np.fmax(leak, 0), whole])


def _misfits(frame: Frame, fits: Array, x: Array, y: Array) -> Array:
    """Return ‖Λ r2‖ and ‖r‖ for each row's residual r from the nearest of the `fits`."""
    sizes = np.full((2, len(x)), math.inf)
    with np.errstate(all="ignore"):
        for fit in fits:
            residuals = _residuals(fit, x, y)
            own = np.array([lengths(_across(frame, residuals)), lengths(residuals)])
            sizes = np.where(own[1] < sizes[1], own, sizes)
    return sizes


def _bins(
    sizes: Array, unit: float = 1.0, per_octave: int = _PER_OCTAVE, count: int = _BINS
) -> NDArray[np.intp]:
    """Return the logarithmic bin of each size. That of `unit` is the middle one."""
    with np.errstate(all="ignore"):
        places = np.nan_to_num((np.log2(sizes) - math.log2(unit)) * per_octave + count // 2)
    return np.asarray(np.clip(places, 0, count - 1), np.intp)


def _chance_of_excess(needed: NDArray[np.int64], left: NDArray[np.int64], outliers: int) -> float:
    """Return the least chance, over all levels, that so many of the steps above it are later ones.

    Of those steps, a share of at most 2M/(2M + N) should be among the M later ones, and the rest
    among the N first ones.
    """
    later = np.cumsum(needed[::-1])[::-1][_UNDERSTATED + 1 :] - outliers
    first = np.cumsum(left[::-1])[::-1][1 : len(later) + 1]
    share = _MASKED * needed.sum() / max(_MASKED * needed.sum() + left.sum(), 1)
    return float(special.betainc(later[later > 0], first[later > 0] + 1, share).min(initial=1.0))


def _across(frame: Frame, rows: Array) -> Array:
    if frame.stretch == 1 and 4 * frame.rank < frame.dim:
        # As long, and cheaper. For one column, `@` would not use BLAS.
        return np.asarray(rows - np.dot(rows @ frame.basis, frame.basis.T))
    return rows @ frame.outside.T


def _residuals(fit: Array, x: Array, y: Array) -> Array:
    return y - x @ fit.T
