"""The user's own simulator."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import storage
from ..arguments import (
    MAX_DIM,
    Array,
    real_array,
    whole_number,
)
from .simulators import Simulator, Stream, sphere

_WITNESS_QUERIES = 256


class BlackBox(Simulator):
    """The user's simulator.

    Parameters
    ----------
    step : callable
        Maps a (k, n) array of states to the (k, n) array of their successors. It must draw a
        mode for **each row** independently of the row and of all others. It gets its own copy
        of the states, and is called from the calling thread only, unless there is an executor.
        If it has a parameter named ``rng``, it is given a `numpy.random.Generator` to draw the
        modes with. Use that with an executor: a generator of its own would be copied to every
        task, and repeat itself.
    dim : int
        The dimension n.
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
        self, step: Callable[..., ArrayLike], dim: int, *, names: Sequence[Any] | None = None
    ) -> None:
        if not callable(step):
            raise TypeError(f"step must be a function of a (k, n) array, got {step!r}")
        self.step = step
        try:
            self._takes_rng = "rng" in inspect.signature(step).parameters
        except (TypeError, ValueError):  # Some compiled functions have no signature.
            self._takes_rng = False
        self.dim = whole_number(dim, "dim", least=1, most=MAX_DIM)
        self.names = self._checked_names(names)

    def respond(self, x: Array, key: tuple[int, int], start: int) -> NDArray[Any]:
        # Keyed by position, so that the same rows come out on any worker and after any restart.
        extra = {"rng": np.random.default_rng([*key, start])} if self._takes_rng else {}
        answer = self.step(x.copy(), **extra)
        if answer is None:
            raise TypeError("step returned None; it must return the (k, n) array of successors")
        y = real_array(answer, "the result of step", start)
        if y.shape != x.shape:
            raise ValueError(
                f"step returned shape {y.shape} for x of shape {x.shape} (from row {start}); "
                "it must return one successor for each row"
            )
        return y

    def habit(self, key: tuple[int, int], start: int) -> int:
        """Hash the order in which modes answer one state; 0 if that order could recur by chance.

        Two tasks with one habit drew their modes from copies of one generator.
        """
        if self._takes_rng:
            return 0
        answers = self.witness((key[0] ^ key[1], int(Stream.WITNESS)), start)
        first_seen: dict[bytes, int] = {}
        order = [first_seen.setdefault(row.tobytes(), len(first_seen)) for row in answers]
        counts = np.bincount(order).tolist()
        # All arrangements of these answers are equally likely; renaming them changes no order.
        log_orders = math.lgamma(len(order) + 1) - math.lgamma(len(counts) + 1)
        log_orders -= sum(math.lgamma(count + 1) for count in counts)
        return int(storage.digest(order)[:16], 16) if log_orders > 50 else 0

    def witness(self, key: tuple[int, int], start: int) -> NDArray[Any]:
        """Return many answers to one state."""
        state = sphere(self.dim, key, start, start + 1)
        return self.respond(state.repeat(_WITNESS_QUERIES, axis=0), key, start)

    def identity(self) -> str:
        return f"a black box of dimension {self.dim}"

    def __repr__(self) -> str:
        return f"BlackBox({getattr(self.step, '__name__', 'step')}, dim={self.dim})"
