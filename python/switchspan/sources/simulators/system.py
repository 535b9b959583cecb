"""A system of known matrices, which the Rust core samples."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _core, storage
from ...maths.subspace import images
from ...runtime.arguments import (
    Array,
    Rng,
    finite_array,
    read_only,
    seed_from,
    square_matrices,
    thread_count,
    whole_number,
)
from ...runtime.labelled import Labelled, lined_up
from ..base import Simulator, Stream
from ..mistakes import is_model
from ..public import PublicSource
from .drawn import Drawn, Sampled

_LARGEST_ENTRY = 1e300
# Below this, a dense product is as quick as a sparse one.
_LEAST_SPARSE_DIM = 64


class SwitchedSystem(PublicSource["_KnownModes"]):
    """Known modes that stand in for a black box: finding and proving use only its rows.

    Parameters
    ----------
    matrices : array_like, or a sequence of models
        The modes, with shape (Q, n, n). Of discrete-time state-space models, from python-control
        or scipy.signal, the matrices A are taken. They must share one time step. Models and data
        frames whose states have labels are lined up by those.
    probabilities : array_like, optional
        How likely each mode is. They must sum to 1; by default they are equal.
    names : sequence, optional
        A name for each of the n coordinates, for reports. The default is those labels.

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
        matrices: ArrayLike | Sequence[Any],
        probabilities: ArrayLike | None = None,
        *,
        names: Sequence[Any] | None = None,
    ) -> None:
        modes, labels = lined_up(_state_matrices(matrices), "matrices", names)
        stacked = read_only(square_matrices(modes))
        if np.abs(stacked).max() > _LARGEST_ENTRY:
            raise ValueError(f"matrices has an entry above {_LARGEST_ENTRY}, so y would overflow")
        chances = read_only(_mode_probabilities(probabilities, len(stacked)))
        super().__init__(_KnownModes(stacked, chances, labels if names is None else names))

    @property
    def matrices(self) -> Array:
        """The modes, with shape (Q, n, n)."""
        return self._source.matrices

    @property
    def probabilities(self) -> Array:
        """The probability of each mode."""
        return self._source.probabilities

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
        return self._source.sample(whole_number(count, "count"), seed_from(rng))


class _KnownModes(Simulator):
    """Draws the rows of a `SwitchedSystem`."""

    opaque = False

    def __init__(self, matrices: Array, probabilities: Array, names: Sequence[Any] | None) -> None:
        super().__init__(matrices.shape[1], names)
        self.matrices, self.probabilities = matrices, probabilities

    def sample(self, count: int, seed: int) -> tuple[Array, Array]:
        key, threads = (seed, int(Stream.SAMPLE)), thread_count(None)
        x, y = np.empty((count, self.dim)), np.empty((count, self.dim))
        step = 8 * threads * self._sampler.block
        for first in range(0, count, step):
            rows = slice(first, first + step)
            self._sampler.sample(key, first, x[rows], y[rows], threads)
        return x, y

    def respond(
        self, x: Array, key: tuple[int, int], start: int, batch: int | None = None
    ) -> Array:
        bits = np.random.PCG64(key).advance(start).random_raw(len(x))
        modes = np.searchsorted(np.array(self._thresholds, np.uint64), bits, side="right")
        y = np.empty_like(x)
        for mode in np.unique(modes):
            rows, thin = x[modes == mode], self._sparse[mode]
            y[modes == mode] = images(self.matrices[mode], rows) if thin is None else rows @ thin
        return y

    def identity(self) -> str:
        return storage.digest_arrays(self.matrices, self.probabilities)

    def rarest_probability(self) -> float:
        """Return the least probability of a mode, counting equal matrices as one mode."""
        totals: dict[bytes, float] = {}
        for matrix, chance in zip(self.matrices + 0.0, self.probabilities, strict=True):
            totals[matrix.tobytes()] = totals.get(matrix.tobytes(), 0.0) + float(chance)
        return min(totals.values())

    def rarest_edge(self) -> float:
        shares = sum(
            chance * np.array([matrix > 0, matrix < 0])
            for matrix, chance in zip(self.matrices, self.probabilities, strict=True)
        )
        return float(
            np.min(shares, initial=1.0, where=(shares > 0) & ~np.eye(self.dim, dtype=bool))
        )

    def shard(self, seed: int, stream: Stream, rows: int, axes: Array | None = None) -> Drawn:
        key = seed, int(stream)
        return (
            Sampled(self, self._core_system, key, rows)
            if axes is None
            else Drawn(self, key, rows, axes)
        )

    def _core_system(self) -> _core.System:
        return self._sampler

    @cached_property
    def _sparse(self) -> list[Any]:
        """The transpose of each mode that is mostly zeros, as those of large networks are."""
        if self.dim < _LEAST_SPARSE_DIM:
            return [None] * len(self.matrices)
        from scipy.sparse import csc_array

        return [
            csc_array(m.T) if 10 * np.count_nonzero(m) < m.size else None for m in self.matrices
        ]

    @cached_property
    def _thresholds(self) -> list[int]:
        *sums, total = itertools.accumulate(map(Fraction, self.probabilities.tolist()))
        return [min(int(part / total * 2**64), 2**64 - 1) for part in sums]

    @cached_property
    def _sampler(self) -> _core.System:
        return _core.System(self.matrices.copy(), self._thresholds)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_sampler"}

    def __repr__(self) -> str:
        return f"SwitchedSystem(modes={len(self.matrices)}, dim={self.dim})"


def _state_matrices(given: Any) -> Any:
    """Replace each state-space model by its matrix A, with the labels of its states."""
    modes = [given] if is_model(given) else given
    if not isinstance(modes, tuple | list):
        return given
    models = {at: each for at, each in enumerate(modes) if is_model(each)}
    for at, model in models.items():
        if not hasattr(model, "A"):
            raise TypeError(
                f"model {at} is a {type(model).__name__}, which has no state; pass state-space "
                "models that share their coordinates"
            )
        # None is continuous time in SciPy, but python-control steps such a model as discrete.
        if model.dt == 0 or (model.dt is None and not hasattr(model, "isctime")):
            raise ValueError(
                f"model {at} is continuous-time (dt={model.dt}), so its A does not map a state to "
                "the next; discretise it with sample(dt) or to_discrete(dt)"
            )
    # Both libraries write True for a time step that is left open.
    steps = [float(model.dt) for model in models.values() if model.dt and model.dt is not True]
    if steps and not math.isclose(min(steps), max(steps)):
        raise ValueError(f"the models have different time steps, {min(steps)} and {max(steps)}")
    return [_state_matrix(each) if at in models else each for at, each in enumerate(modes)]


def _state_matrix(model: Any) -> Any:
    labels = tuple(getattr(model, "state_labels", None) or ())
    return Labelled(model.A, labels) if len(labels) == len(model.A) > 0 else model.A


def _mode_probabilities(given: ArrayLike | None, modes: int) -> Array:
    if given is None:
        return np.full(modes, 1 / modes)
    chances = finite_array(given, "probabilities")
    if chances.shape != (modes,):
        raise ValueError(f"probabilities must have shape ({modes},), got {chances.shape}")
    if chances.min() < 0 or abs(chances.sum() - 1) > 1e-6:
        raise ValueError(f"probabilities must not be negative and must sum to 1, got {chances}")
    return np.asarray(chances / chances.sum())
