"""Sources that answer any query: a system of known matrices, and the user's own simulator."""

from __future__ import annotations

import inspect
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core, storage
from ..arguments import (
    MAX_DIM,
    Array,
    Rng,
    finite_array,
    read_only,
    real_array,
    seed_from,
    square_matrices,
    thread_count,
    whole_number,
)
from .base import CHUNK_BYTES, SPAN_BYTES, Bulk, Chunk, Precision, Shard, Span, make_chunk, rows_in

# A long run is cut into no more spans than this, so that listing them takes no time.
_MOST_SPANS = 2**16
_LARGEST_ENTRY = 1e300
_WITNESS_QUERIES = 256


class Stream(IntEnum):
    """One seed gives independent rows for each purpose, so none is ever used for two."""

    SAMPLE = 0
    DISCOVERY = 1
    CERTIFICATION = 2
    PROBE_INSIDE = 3
    PROBE_OUTSIDE = 4
    WITNESS = 5


def sphere(dim: int, key: tuple[int, int], start: int, stop: int) -> Array:
    """Return these rows of a sequence of independent, uniform unit vectors."""
    x = np.empty((stop - start, dim))
    _core.System(np.empty((0, dim, dim)), []).sample(key, start, x, np.empty((0, dim)), 1)
    return x


class Simulator(ABC):
    """A source for which we choose x."""

    dim: int
    names: tuple[Any, ...] | None

    @abstractmethod
    def respond(self, x: Array, key: tuple[int, int], start: int) -> NDArray[Any]:
        """Return y for the rows x, which stand at `start` in the sequence `key`."""

    @abstractmethod
    def identity(self) -> str:
        """Return text that tells this simulator from others, as far as can be told."""

    def shard(self, seed: int, stream: Stream, rows: int, axes: Array | None = None) -> Drawn:
        """Return `rows` rows whose x is uniform on the unit sphere, or its image under `axes`."""
        return Drawn(self, (seed, int(stream)), rows, axes)

    def _checked_names(self, names: Sequence[Any] | None) -> tuple[Any, ...] | None:
        if names is not None and (isinstance(names, str) or len(names) != self.dim):
            raise ValueError(f"names must have one entry for each of the {self.dim} coordinates")
        return None if names is None else tuple(names)


class Drawn(Shard):
    """Rows that are a function of a key and their position (and of a black box's own choices)."""

    rows: int
    parallel_reads = False

    def __init__(
        self, simulator: Simulator, key: tuple[int, int], rows: int, axes: Array | None
    ) -> None:
        self.simulator, self.key, self.rows, self.axes = simulator, key, rows, axes
        self.dim = simulator.dim
        self.name = f"seed {key[0]:016x}, stream {key[1]}"

    @property
    def fused(self) -> _core.System | None:
        """The sampler, if the kernel can draw these rows itself."""
        known = isinstance(self.simulator, SwitchedSystem) and self.axes is None
        return self.simulator._sampler if known else None  # type: ignore[attr-defined]

    def read(self, start: int, stop: int | None) -> Iterator[Chunk]:
        stop = self.rows if stop is None else min(stop, self.rows)
        step = rows_in(CHUNK_BYTES, self.dim)
        for first in range(start, stop, step):
            yield from self._chunks(first, min(first + step, stop))

    def bulks(self, start: int, stop: int, pace: float) -> Iterator[Bulk]:
        """Leave the drawing to a kernel with `pace` times the usual speed of one thread."""
        assert self.fused is not None
        # Some tens of milliseconds of work, so that Ctrl-C is heard.
        block = self.fused.block
        step = block * math.ceil(pace * max(1, 2**28 // ((self.dim + 8) ** 2 * block)))
        for first in range(start, stop, step):
            rows = first, min(first + step, stop)
            yield Bulk(*rows, Precision.of(np.float64), partial(self._feed, rows))

    def _feed(self, rows: tuple[int, int], kernel: _core.Reducer, errors: _core._Errors) -> None:
        assert self.fused is not None
        kernel.add_samples(self.fused, self.key, rows, errors)

    def spans(self) -> list[Span]:
        size = 16 * SPAN_BYTES if self.fused else SPAN_BYTES // 32
        step = rows_in(size, self.dim)
        step *= -(-self.rows // (step * _MOST_SPANS)) or 1
        return [(first, min(first + step, self.rows)) for first in range(0, self.rows, step)]

    def locate(self, row: int) -> str:
        return f"the simulator's row {row}"

    def stamp(self) -> str:
        return self.simulator.identity()

    def _chunks(self, start: int, stop: int) -> Iterator[Chunk]:
        if self.fused:
            x, y = np.empty((stop - start, self.dim)), np.empty((stop - start, self.dim))
            self.fused.sample(self.key, start, x, y, 1)
            yield make_chunk(x, y, start)
            return
        x = sphere(self.dim if self.axes is None else self.axes.shape[1], self.key, start, stop)
        if self.axes is not None:
            x = _apply(self.axes, x)
        yield make_chunk(x, self.simulator.respond(x, self.key, start), start)


def _apply(matrix: Array, rows: Array) -> Array:
    # BLAS may round a row differently as its thread count changes; einsum does not use it. The
    # copy has the same alignment on every worker.
    return np.asarray(np.einsum("ij,kj->ki", matrix.copy(), rows))


class SwitchedSystem(Simulator):
    """Known modes that stand in for a black box: finding and proving use only its rows.

    Parameters
    ----------
    matrices : array_like
        The modes, with shape (Q, n, n).
    probabilities : array_like, optional
        How likely each mode is. They must sum to 1; by default they are equal.
    names : sequence, optional
        A name for each of the n coordinates, for reports.

    Examples
    --------
    >>> import switchspan as ss
    >>> system = ss.SwitchedSystem([[[1, 1], [0, 0.5]], [[1, 0], [0, -0.5]]])
    >>> x, y = system.sample(1000, rng=0)
    >>> x.shape, bool((abs(y[:, 1]) == abs(x[:, 1]) / 2).all())
    ((1000, 2), True)
    """

    def __init__(
        self,
        matrices: ArrayLike,
        probabilities: ArrayLike | None = None,
        *,
        names: Sequence[Any] | None = None,
    ) -> None:
        self._matrices = read_only(square_matrices(matrices))
        if np.abs(self._matrices).max() > _LARGEST_ENTRY:
            raise ValueError(f"matrices has an entry above {_LARGEST_ENTRY}, so y would overflow")
        self._probabilities = read_only(_mode_probabilities(probabilities, len(self._matrices)))
        self.dim = self._matrices.shape[1]
        self.names = self._checked_names(names)

    @property
    def matrices(self) -> Array:
        """The modes, with shape (Q, n, n)."""
        return self._matrices

    @property
    def probabilities(self) -> Array:
        """The probability of each mode."""
        return self._probabilities

    def sample(self, count: int, *, rng: Rng = None) -> tuple[Array, Array]:
        """Draw rows: x uniform on the unit sphere, and y = A x for a mode drawn independently.

        Parameters
        ----------
        count : int
            The number of rows. With one seed, a longer sample begins with the shorter one.
        rng : int or numpy.random.Generator, optional
            The seed. `certify` and `discover` draw other rows from the same seed.

        Returns
        -------
        x, y : numpy.ndarray
            Each of shape (count, n).

        Examples
        --------
        >>> import switchspan as ss
        >>> ss.examples.opinion().sample(5, rng=0)[1].shape
        (5, 4)
        """
        count = whole_number(count, "count")
        key, threads = (seed_from(rng), int(Stream.SAMPLE)), thread_count(None)
        x, y = np.empty((count, self.dim)), np.empty((count, self.dim))
        step = 8 * threads * self._sampler.block
        for first in range(0, count, step):
            rows = slice(first, first + step)
            self._sampler.sample(key, first, x[rows], y[rows], threads)
        return x, y

    def respond(self, x: Array, key: tuple[int, int], start: int) -> Array:
        bits = np.random.PCG64(key).advance(start).random_raw(len(x))
        modes = np.searchsorted(np.array(self._thresholds, np.uint64), bits, side="right")
        y = np.empty_like(x)
        for mode in np.unique(modes):
            y[modes == mode] = _apply(self._matrices[mode], x[modes == mode])
        return y

    def identity(self) -> str:
        return storage.digest_arrays(self._matrices, self._probabilities)

    def rarest_probability(self) -> float:
        """Return the least probability of a mode, counting equal matrices as one mode."""
        totals: dict[bytes, float] = {}
        for matrix, chance in zip(self._matrices + 0.0, self._probabilities, strict=True):
            totals[matrix.tobytes()] = totals.get(matrix.tobytes(), 0.0) + float(chance)
        return min(totals.values())

    @cached_property
    def _thresholds(self) -> list[int]:
        *sums, total = itertools.accumulate(map(Fraction, self._probabilities.tolist()))
        return [min(int(part / total * 2**64), 2**64 - 1) for part in sums]

    @cached_property
    def _sampler(self) -> _core.System:
        return _core.System(self._matrices.copy(), self._thresholds)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_sampler"}

    def __repr__(self) -> str:
        return f"SwitchedSystem(modes={len(self._matrices)}, dim={self.dim})"


def _mode_probabilities(given: ArrayLike | None, modes: int) -> Array:
    if given is None:
        return np.full(modes, 1 / modes)
    chances = finite_array(given, "probabilities")
    if chances.shape != (modes,):
        raise ValueError(f"probabilities must have shape ({modes},), got {chances.shape}")
    if chances.min() < 0 or abs(chances.sum() - 1) > 1e-6:
        raise ValueError(f"probabilities must not be negative and must sum to 1, got {chances}")
    return np.asarray(chances / chances.sum())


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
