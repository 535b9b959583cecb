"""Tests of a black box on multiples of one state: is it linear, and how does it draw its modes?"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..maths.bounds import poisson_limit
from ..maths.subspace import lengths
from ..model.noise import BoundedNoise
from ..model.precision import Precision
from ..model.premises import Premises
from ..results.report import rounded_up
from ..runtime.arguments import Array
from ..sources.base import Chunk, Simulator, Stream
from ..sources.simulators.drawn import sphere
from .findings import CERTAIN, Finding
from .rounding import widened

# No power of two, since those scale any rounding exactly. The negative one shows a one-sided term.
_SCALES = np.array([1.0, 0.0, 1e-6, -30.0, 1e6])
# So many answers at one scale, with none at scale 1 among them, have a chance of 2**-36 to be so.
_TELLING_RUN = 36
# Each mode should then get this many rounds, and all of them together stay cheap.
_ROUNDS_PER_MODE, _MOST_ROUNDS = 56, 2048
# A mode is missed with probability e**-14 in this many times its mean wait.
SURE_WAITS = 14
# What float64 may lose inside a simulator, relative to its gain, and still pass for exact.
_ARITHMETIC = 1e-12
# Answers to one state are held in memory: at most 64 MiB of them.
MOST_ENTRIES = 2**23
#: So many calls that each has one row.
EACH_ROW = 2**62
_GAIN_QUERIES = 9
#: The fewest queries with which `ScaledAnswers` can do anything.
LEAST_QUERIES = 2 * len(_SCALES) + _GAIN_QUERIES


def calls_needed(box: Simulator, premises: Premises, seed: int, most: int | None) -> int | None:
    """Return over how many calls to spread rows, or None if they plainly do not share modes.

    It asks about `most` states at most.
    """
    share = premises.min_mode_probability
    if share == 1 or not box.may_share_modes:
        return None
    count = max(64, math.ceil(SURE_WAITS * (1 + premises.outliers) / share))
    count = _not_square(64 if count > 2**40 else min(count, MOST_ENTRIES // box.dim), box.dim)
    if most is not None and 2 * count + _GAIN_QUERIES > most:
        return EACH_ROW
    if _draws_for_each_row(box, premises, seed, count):
        return None
    # With c times the calls that it takes to meet the rarest mode, the risk grows by 1/(2c).
    to_meet = poisson_limit(2 * premises.outliers, premises.beta) / share
    return math.ceil(max(4 * to_meet, min(16 * to_meet, 4096)))


def _draws_for_each_row(box: Simulator, premises: Premises, seed: int, count: int) -> bool:
    """Tell whether one call shows all the modes, or one fixed sequence of them."""
    key, outliers = (seed, int(Stream.INSPECTION)), premises.outliers
    state, direction = sphere(box.dim, key, 0, 2)
    states = np.tile(state, (count, 1))
    answers = box.respond(states, key, 0)
    y = answers[np.isfinite(answers).all(axis=1)].astype(np.float64)
    if len(y) <= outliers:
        return False
    gain = max(likely_gain(lengths(y), box.dim, premises), _gain_on_errors(box, premises, key))
    error = _error(gain, premises, box.precision(answers.dtype), 1.0)
    heights = np.sort(y @ direction)
    edges = np.flatnonzero(np.diff(heights, prepend=-np.inf, append=np.inf) > 2 * error)
    sizes = np.diff(edges)
    modes = premises.modes or 0
    if 2 <= modes <= np.sum(sizes > outliers) and len(sizes) <= modes + outliers:
        return True
    # A step that seeds its generator anew would show only its first modes to short calls.
    return len(sizes) > 1 + outliers and np.array_equal(answers, box.respond(states, key, count))


class ScaledAnswers:
    """A black box's answers to one state at several scales, round after round.

    A linear system answers s·x with s times an answer to x. The rows of a round share a call, so
    even if they share a mode, the answers at two scales could as well have been swapped.
    """

    def __init__(
        self, box: Simulator, premises: Premises, seed: int, most: int | None, *, one_call: bool
    ) -> None:
        self._premises, key = premises, (seed, int(Stream.INSPECTION))
        rounds = min(math.ceil(_ROUNDS_PER_MODE / premises.min_mode_probability), _MOST_ROUNDS)
        if most is not None:
            spare = most - _GAIN_QUERIES * bool(premises.state_noise)
            rounds = min(rounds, spare // len(_SCALES) - 1)
        rounds = _not_square(min(rounds, MOST_ENTRIES // (len(_SCALES) * box.dim)), box.dim / 5)
        self._state, self._direction = sphere(box.dim, key, 0, 2)
        order = np.random.default_rng(key).random((rounds, len(_SCALES))).argsort(axis=1)
        states = np.multiply.outer(_SCALES[order].ravel(), self._state)
        with np.errstate(all="ignore"):
            answers = box.respond(states, key, 0, None if one_call else len(_SCALES))
        self._stored, self._gain = box.precision(answers.dtype), _gain_on_errors(box, premises, key)
        answers = answers.astype(np.float64).reshape(rounds, len(_SCALES), box.dim)
        #: One (rounds, n) array for each scale.
        self._y = np.take_along_axis(answers, order.argsort(axis=1)[..., None], 1).swapaxes(0, 1)
        self._finite = np.asarray(np.isfinite(self._y).all(axis=2))
        #: The typical norm of noise that shows and was not declared; 0 if none does.
        self.noise = self._undeclared_noise()
        if self.noise or not premises.noise.has_size:
            # For these tests, the answers to x = 0 tell its size.
            loudest = float(lengths(self._y[1][self._finite[1]]).max(initial=0.0))
            self._premises = replace(premises, noise=BoundedNoise(3 * loudest))

    def judged(self) -> tuple[Precision | None, tuple[Finding, ...]]:
        """Return a precision that the answers' type hides, and what speaks against linearity."""
        hidden = self._narrow_type()
        fault = self._fault(hidden or self._stored)
        if fault and hidden is None and not self._fault(widened(np.float32)):
            hidden, fault = widened(np.float32), ""
        return hidden, (Finding(CERTAIN, fault),) if fault else ()

    def rows(self, hidden: Precision | None) -> Chunk:
        """Return the rows, none longer than those for which the noise was declared."""
        shrink = np.maximum(np.abs(_SCALES), 1)[:, None, None]
        x = np.broadcast_to(_SCALES[:, None, None] / shrink * self._state, self._y.shape)
        return Chunk(
            x[self._finite], (self._y / shrink)[self._finite], 0, self._stored.within(hidden)
        )

    def _undeclared_noise(self) -> float:
        """Tell noise from an offset: its answers to x = 0 all differ, and centre on zero."""
        y, premises = self._y[1][self._finite[1]], self._premises
        y = y[y.any(axis=1)]
        if premises.noisy or len(y) <= premises.outliers + 1 or len(np.unique(y, axis=0)) < len(y):
            return 0.0
        # Six standard deviations, for the signs in each coordinate.
        centred = (np.abs(np.sign(y).sum(axis=0)) <= 6 * math.sqrt(len(y))).all()
        return float(np.median(lengths(y))) if centred else 0.0

    def _narrow_type(self) -> Precision | None:
        """Notice answers that fit a narrower type, which a random state's do not by chance."""
        y = self._y[0][self._finite[0]]
        for dtype in (np.float16, np.float32):
            with np.errstate(over="ignore", under="ignore"):
                fits = ((y.astype(dtype) == y).all(axis=0) & y.any(axis=0)).any()
            # In dimension 1 the state is ±1, and only the other scales can tell.
            if fits and len(self._state) > 1 and self._stored.relative < widened(dtype).relative:
                return widened(dtype)
        return None

    def _fault(self, precision: Precision) -> str:
        """Say what shows that the answers are not linear to this precision, if anything does."""
        y, finite, outliers = self._y, self._finite, self._premises.outliers
        if finite[0].sum() <= outliers:
            return ""
        gain = max(self._gain, likely_gain(lengths(y[0][finite[0]]), y.shape[2], self._premises))

        def error(scale: float) -> float:
            return _error(gain, self._premises, self._stored.within(precision), scale)

        at_zero = np.sort(lengths(y[1][finite[1]]))[::-1][outliers:]
        if len(at_zero) and at_zero[0] > error(0.0):
            return (
                f"The simulator is not linear, or is noisier than declared: it answers x = 0 with "
                f"a y of norm {rounded_up(at_zero[0], 2)}. If that is noise, declare noise=. If it "
                "is an offset, y = A x + b, measure the states from an equilibrium."
            )
        for scale, answers, usable in zip(_SCALES[2:], y[2:], finite[2:] & finite[0], strict=True):
            usual = np.sort(y[0][usable] @ self._direction)
            scaled = answers[usable] @ self._direction / scale
            room = error(1.0) + error(abs(scale)) / abs(scale)
            below = usual.searchsorted(scaled - room)
            above = usual.searchsorted(scaled + room, "right")
            if np.bincount(below[below == above], minlength=1).max() >= _TELLING_RUN + outliers:
                return (
                    f"The simulator is not linear: its answers to {scale:g} times a state are not "
                    f"{scale:g} times its answers to that state. If it only rounds them or solves "
                    "inexactly, declare digits= or noise=. Otherwise, pass its linearisation."
                )
        return ""


def _gain_on_errors(box: Simulator, premises: Premises, key: tuple[int, int]) -> float:
    """Guess the gain on an error in x, which can hide all that one unit state would show of it."""
    if not premises.state_noise:
        return 0.0
    size = 30 * max(premises.state_error, 1.0)
    y = box.respond(
        size * sphere(box.dim, key, 2, 2 + _not_square(_GAIN_QUERIES - 1, box.dim)), key, 0, 1
    )
    return likely_gain(np.nan_to_num(lengths(y), posinf=0.0) / size, box.dim, premises)


def _error(gain: float, premises: Premises, precision: Precision, size: float) -> float:
    """Return how far an answer to a state of this size may be off."""
    (relative_x, absolute_x), (relative_y, absolute_y) = premises.likely_errors(precision)
    # Noise is declared for unit states, and may grow with larger ones.
    absolute = (gain * absolute_x + absolute_y) * max(size, 1.0) * (1 + 1e-9)
    return gain * size * (relative_x + relative_y + _ARITHMETIC) + absolute


def likely_gain(growths: Array, dim: int, premises: Premises) -> float:
    """Return a generous guess at ‖A‖: a random state shows about 1/√n of it."""
    usual = np.sort(growths)[-min(premises.outliers + 1, len(growths))]
    return 10 * math.sqrt(dim) * (float(usual) + min(premises.largest_noise, 1e100))


def _not_square(count: int, dim: float) -> int:
    """Avoid n states in a call, which a step that computes A @ x would silently accept."""
    return count + (count == dim)
