"""The user's own simulator."""

from __future__ import annotations

import copy
import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import storage
from ...model.precision import Precision
from ...runtime.arguments import MAX_DIM, Array, digit_count, real_array, whole_number
from ..base import Simulator, Stream
from ..public import PublicSource
from .drawn import Drawn, sphere

# Enough answers to one state for the order of their modes not to recur by chance.
_COPIES = 256
# A step may draw one mode for a whole call. Where nobody has said how rare a mode can be, this
# many calls show all that have a probability of 1%.
_USUAL_CALLS = 1024


class BlackBox(PublicSource["_StepFunction"]):
    """The user's simulator.

    Parameters
    ----------
    step : callable
        Maps a (k, n) array of states to the (k, n) array of their successors. It must draw its
        modes afresh in each call, independently of the states: one for each row, which is
        fastest, or one for the whole call. It gets its own copy of the states, and is called from
        the calling thread only, unless there is an executor. If it has a parameter named ``rng``,
        it is given a `numpy.random.Generator` to draw the modes with. Use that with an executor:
        a generator of its own would be copied to every worker, and repeat itself.
    dim : int
        The dimension n.
    vectorized : bool, optional
        If False, `step` takes one state of shape (n,), and returns its successor.
    digits : int, optional
        How many significant digits of its answers are right. Arithmetic in float32 is noticed
        without this.
    names : sequence, optional
        A name for each of the n coordinates, for reports.

    Examples
    --------
    >>> import numpy as np
    >>> import switchspan as ss
    >>> box = ss.BlackBox(lambda x: x * [1.0, 0.5], 2)
    >>> ss.certify(box, [1, 0], modes=1, method="probe", samples=100).coupling < 1e-14
    True
    """

    def __init__(
        self,
        step: Callable[..., ArrayLike],
        dim: int,
        vectorized: bool = True,
        digits: int | None = None,
        *,
        names: Sequence[Any] | None = None,
    ) -> None:
        if not callable(step):
            raise TypeError(f"step must be a function of a (k, n) array, got {step!r}")
        if not isinstance(vectorized, bool | np.bool_):
            raise TypeError(f"vectorized must be True or False, got {vectorized!r}")
        dim = whole_number(dim, "dim", least=1, most=MAX_DIM)
        super().__init__(_StepFunction(step, dim, bool(vectorized), digit_count(digits), names))

    @property
    def step(self) -> Callable[..., ArrayLike]:
        """The function that was given."""
        return self._source.step

    @property
    def vectorized(self) -> bool:
        """Whether `step` takes many states at once."""
        return self._source.vectorized

    @property
    def digits(self) -> int | None:
        """How many significant digits of its answers were said to be right."""
        return self._source.digits


class _StepFunction(Simulator):
    """Asks the function of a `BlackBox`, and checks its answers."""

    opaque = True

    def __init__(
        self,
        step: Callable[..., ArrayLike],
        dim: int,
        vectorized: bool,
        digits: int | None,
        names: Sequence[Any] | None,
    ) -> None:
        super().__init__(dim, names)
        self.step, self.vectorized, self.digits = step, vectorized, digits
        try:
            self.takes_generator = "rng" in inspect.signature(step).parameters
        except (TypeError, ValueError):  # Some compiled functions have no signature.
            self.takes_generator = False
        self.may_share_modes, self._least_calls = self.vectorized, _USUAL_CALLS

    def spread_over(self, calls: int | None) -> _StepFunction:
        spread = copy.copy(self)
        vars(spread).update(may_share_modes=calls is not None, _least_calls=calls or 1)
        return spread

    def shard(self, seed: int, stream: Stream, rows: int, axes: Array | None = None) -> Drawn:
        key, calls = (seed, int(stream)), self._least_calls
        if not self.may_share_modes:
            return Drawn(self, key, rows, axes)
        # Rows that are written out will be taken for independent, so they must not share a mode.
        if stream is Stream.SAMPLE and self._shares_modes(seed):
            calls = max(rows, 1)
        return Drawn(self, key, rows, axes, 1 << (max(rows // calls, 1).bit_length() - 1))

    def respond(
        self, x: Array, key: tuple[int, int], start: int, batch: int | None = None
    ) -> NDArray[Any]:
        # Keyed by position, so that the same rows come out on any worker and after any restart.
        extra = {"rng": np.random.default_rng([*key, start])} if self.takes_generator else {}
        size = (batch or len(x)) if self.vectorized else 1
        answers = [
            self._answer(x[first : first + size].copy(), start + first, extra)
            for first in range(0, len(x), size)
        ]
        return answers[0] if len(answers) == 1 else _joined(answers)

    def precision(self, dtype: np.dtype[Any]) -> Precision:
        return Precision.of(dtype).with_digits(self.digits)

    def mode_order(self, key: tuple[int, int], start: int) -> int:
        if self.takes_generator:
            return 0
        own = key[0] ^ key[1], int(Stream.INSPECTION)
        states = sphere(self.dim, own, start, start + 1).repeat(_COPIES, axis=0)
        answers = self.respond(states, own, start, 1 if self.may_share_modes else None)
        first_seen: dict[bytes, int] = {}
        order = [first_seen.setdefault(row.tobytes(), len(first_seen)) for row in answers]
        counts = np.bincount(order).tolist()
        # All arrangements of these answers are equally likely; renaming them changes no order.
        log_orders = math.lgamma(len(order) + 1) - math.lgamma(len(counts) + 1)
        log_orders -= sum(math.lgamma(count + 1) for count in counts)
        return int(storage.digest(order)[:16], 16) if log_orders > 50 else 0

    def identity(self) -> str:
        digits = "" if self.digits is None else f", right to {self.digits} digits"
        return f"a black box of dimension {self.dim}{digits}"

    def _answer(self, x: Array, start: int, extra: dict[str, Any]) -> NDArray[Any]:
        states = x if self.vectorized else x[0]
        hint = "If step takes one state at a time, pass vectorized=False." * self.vectorized
        try:
            answer = self.step(states, **extra)
        except Exception as error:
            error.add_note(
                f"switchspan called step with an array of shape {states.shape}. To test that it is "
                f"linear, it also asks about x = 0, and about tiny and huge x. {hint}"
            )
            raise
        if answer is None:
            raise TypeError("step returned None; it must return the successors of its states")
        # A copy, since step may fill the same array again.
        y = np.array(real_array(answer, "the result of step", start))
        if y.shape != states.shape and (self.vectorized or y.size != self.dim):
            raise ValueError(
                f"step returned shape {y.shape} for x of shape {states.shape} (from row {start}); "
                f"it must return one successor for each state. {hint}"
            )
        return y.reshape(x.shape)

    def _shares_modes(self, seed: int) -> bool:
        """Tell whether the answers of some call to one state all lie apart from another call's."""
        # By chance, two calls of this many rows do that once in 10**18.
        key, batch = (seed, int(Stream.INSPECTION)), 32
        state, direction = sphere(self.dim, key, 0, 2)
        answers = self.respond(np.tile(state, (_COPIES * batch, 1)), key, 0, batch)
        heights = np.nan_to_num(answers @ direction).reshape(_COPIES, batch)
        return bool(heights.min(axis=1).max() > heights.max(axis=1).min())

    def __repr__(self) -> str:
        return f"BlackBox({getattr(self.step, '__name__', 'step')}, dim={self.dim})"


def _joined(answers: list[NDArray[Any]]) -> NDArray[Any]:
    """Join the answers of several calls in the coarsest type, which then tells their precision."""
    floats = {each.dtype for each in answers if each.dtype.kind == "f"}
    coarsest = min(floats, key=lambda dtype: dtype.itemsize, default=None)
    return np.concatenate(answers, dtype=coarsest, casting="unsafe")
