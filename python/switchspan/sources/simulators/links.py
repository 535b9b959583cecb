"""Networks whose active edges are drawn at each step, so that their modes are never listed."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
import scipy  # It loads scipy.sparse, which is slow to import, on first use.
from numpy.typing import ArrayLike

from ... import storage
from ...runtime.arguments import Array, Rng, finite_array, seed_from, whole_number
from ..base import Simulator, Stream
from ..public import PublicSource
from .drawn import Drawn, sphere

# So many numbers are worked on at once, which keeps the temporary arrays in the cache.
_BLOCK = 2**18


class SwitchingNetwork(PublicSource["DrawnNetwork"]):
    """One graph, of which some edges are active at each step. `network_system` makes it."""

    def sample(self, count: int, *, rng: Rng = None) -> tuple[Array, Array]:
        """Draw rows: x uniform on the unit sphere, and y the state one step later.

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
        >>> ss.network_system([[0, 1], [1, 0]], switching="gossip").sample(5, rng=0)[1].shape
        (5, 2)
        """
        key = seed_from(rng), int(Stream.SAMPLE)
        x = sphere(self.dim, key, 0, whole_number(count, "count"))
        return x, self._source.respond(x, key, 0)

    def simulate(self, steps: int, *, start: ArrayLike | None = None, rng: Rng = None) -> Array:
        """Run the network, and return its states, of shape (steps + 1, n).

        Parameters
        ----------
        steps : int
            The number of steps.
        start : array_like, optional
            The first state; by default it is drawn uniformly from the unit sphere.
        rng : int or numpy.random.Generator, optional
            The seed.

        Examples
        --------
        >>> import switchspan as ss
        >>> ss.network_system([[0, 1], [1, 0]], switching="gossip").simulate(1, start=[0, 4])
        array([[0., 4.],
               [2., 2.]])
        """
        key = seed_from(rng), int(Stream.SAMPLE)
        first = sphere(self.dim, key, 0, 1)[0] if start is None else finite_array(start, "start")
        if first.shape != (self.dim,):
            raise ValueError(f"start must have shape ({self.dim},), got {first.shape}")
        states, bits = np.tile(first, (whole_number(steps, "steps") + 1, 1)), np.random.PCG64(key)
        for step in range(1, len(states)):
            self._source._step(states[step - 1 : step], states[step : step + 1], bits)
        return states

    def __getattr__(self, name: str) -> NoReturn:
        if name != "matrices":
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        raise AttributeError(
            f"{self!r} has no matrices: it draws its active edges at each step, since its modes "
            "may be too many to list. Use sample() for rows, or pass network_system a list of "
            "graphs and no switching="
        )


class DrawnNetwork(Simulator):
    """Draws the active edges of a `SwitchingNetwork`, and takes its steps."""

    opaque = False
    #: The 64-bit random numbers that one step uses up, and the size of its temporary arrays.
    _draws: int
    _width: int

    def __init__(self, adjacency: Array, directed: bool, names: Sequence[Any] | None) -> None:
        super().__init__(len(adjacency), names)
        edges = np.argwhere(adjacency if directed else np.triu(adjacency))
        self._listeners, self._speakers = edges[edges[:, 0] != edges[:, 1]].T.copy()
        self._values = adjacency[self._listeners, self._speakers]
        self._directed, self._edges = directed, len(self._values)
        if not self._edges:
            raise ValueError("the graph has no edge between two nodes, so nothing can switch")

    def respond(
        self, x: Array, key: tuple[int, int], start: int, batch: int | None = None
    ) -> Array:
        bits = np.random.PCG64(key).advance(int(start) * self._draws)
        y, rows = np.empty(x.shape), max(1, _BLOCK // self._width)
        for first in range(0, len(x), rows):
            self._step(x[first : first + rows], y[first : first + rows], bits)
        return y

    def shard(self, seed: int, stream: Stream, rows: int, axes: Array | None = None) -> Drawn:
        return Drawn(self, (seed, int(stream)), rows, axes)

    def identity(self) -> str:
        edges = np.column_stack([self._listeners, self._speakers, self._values])
        return f"{self!r} {storage.digest_arrays(edges)}"

    @abstractmethod
    def _step(self, x: Array, y: Array, bits: np.random.PCG64) -> None:
        """Write into y the successor of each row of x."""

    def _size(self) -> str:
        return f"dim={self.dim}, edges={self._edges}{', directed=True' * self._directed}"


class Gossip(DrawnNetwork):
    """At each step one edge is drawn, and whoever listens along it moves halfway."""

    def __init__(self, adjacency: Array, directed: bool, names: Sequence[Any] | None) -> None:
        super().__init__(np.sign(adjacency), directed, names)
        self._draws, self._width = 1, self.dim

    def rarest_probability(self) -> float:
        return 1 / self._edges

    def _step(self, x: Array, y: Array, bits: np.random.PCG64) -> None:
        rows, edge = np.arange(len(x)), bits.random_raw(len(x)) % np.uint64(self._edges)
        listener, speaker, sign = self._listeners[edge], self._speakers[edge], self._values[edge]
        y[:] = x
        y[rows, listener] = mean = x[rows, listener] / 2 + sign * x[rows, speaker] / 2
        if not self._directed:
            y[rows, speaker] = sign * mean

    def __repr__(self) -> str:
        return f"Gossip({self._size()})"


class FailingLinks(DrawnNetwork):
    """At each step each edge is up with probability `uptime`, and the nodes average by `rule`."""

    def __init__(
        self,
        adjacency: Array,
        directed: bool,
        names: Sequence[Any] | None,
        rule: str,
        uptime: float,
    ) -> None:
        weighted = rule == "degroot"
        super().__init__(adjacency if weighted else np.sign(adjacency), directed, names)
        self._rule, self._uptime = rule, uptime
        loops = np.diag(adjacency)[:, None]
        self._own = np.where(weighted & (loops != 0), loops, 1.0)
        self._draws, self._width = self._edges, max(self._edges, self.dim)
        # For each direction of the edges: a matrix that sums what each node hears, and from whom.
        # Its entries are ±1, so no product is rounded and a row has the same bits in any block.
        ends, shape = (self._listeners, self._speakers), (self.dim, self._edges)
        signs, edges = np.sign(self._values), np.arange(self._edges)
        self._directions = [
            (scipy.sparse.csr_array((signs, (listeners, edges)), shape=shape), speakers)
            for listeners, speakers in ([ends] if directed else [ends, ends[::-1]])
        ]
        self._incidence = sum(
            (abs(hears) for hears, _ in self._directions), scipy.sparse.csr_array(shape)
        )

    def rarest_probability(self) -> float:
        return float((min(self._uptime, 1 - self._uptime) or 1.0) ** self._edges)

    def rarest_edge(self) -> float:
        return self._uptime

    def identity(self) -> str:
        return f"{super().identity()} {storage.digest_arrays(self._own)}"

    def _step(self, x: Array, y: Array, bits: np.random.PCG64) -> None:
        # Each column is one step, so that the values of a node lie together.
        up = (np.random.Generator(bits).random((len(x), self._edges)) < self._uptime).T.copy()
        states, weights = x.T.copy(), up * np.abs(self._values)[:, None]
        heard = self._incidence @ weights
        if self._rule == "metropolis":
            weights /= np.maximum(*((1 + heard)[ends] for _, ends in self._directions))
            total, scale = (1 - self._incidence @ weights) * states, 1.0
        else:
            total, scale = self._own * states, np.abs(self._own) + heard
        for hears, speakers in self._directions:
            total += hears @ (weights * states.take(speakers, axis=0))
        y[:] = (total / scale).T

    def __repr__(self) -> str:
        return f"FailingLinks({self._size()}, uptime={self._uptime}, rule={self._rule!r})"
