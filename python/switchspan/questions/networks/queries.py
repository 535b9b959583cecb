"""Edges from a simulator: its answer to the j-th unit vector is column j of some mode."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...engine.run import Run
from ...maths.bounds import SUM_MARGIN
from ...maths.partitions import Nodes, Pattern, two_coloured
from ...model.premises import EDGE_SHARE
from ...runtime.arguments import Array
from ...runtime.progress import progress_bar
from ...sources.base import CHUNK_BYTES, Stream, rows_in
from ...sources.simulators.drawn import sphere

# The most queries, and the most entries in all of them: a few seconds' worth.
_MOST_QUERIES, _MOST_ENTRIES = 200_000, 2**27
# Once the groups are joined up, further edges are sought for so many products of dense matrices.
_SPARE_PRODUCTS = 2**31
_FEWEST_ROUNDS = 6
# An edge that is as active as assumed is then missed once in e to this power times.
_WAITS = 12
# What float64 may lose inside a simulator and still pass for exact.
_ARITHMETIC = 1e-12


class EdgeQueries:
    """What the answers so far prove. An answer beyond its errors needs no probability."""

    def __init__(self, run: Run, tick: Callable[[int], None]) -> None:
        self._run, self._tick, dim = run, tick, run.source.dim
        self._asked = 0
        #: How often each entry was positive, and negative.
        self._counts = np.zeros((2, dim, dim), np.int32)
        #: The largest size that each had, and the least that any had with its error added.
        self._largest, self.weakest = np.zeros((dim, dim)), math.inf
        self._allowed = min(_MOST_QUERIES, _MOST_ENTRIES // dim)
        if run.budget.spare is not None:
            self._allowed = min(self._allowed, run.budget.for_edges or 0)

    @staticmethod
    def asked(run: Run) -> EdgeQueries | None:
        """Ask until no edge crosses between the groups found, or enough has been spent."""
        if (
            run.source.simulator is None
            or not run.premises.noise.has_size
            or run.inspection.identified
        ):
            return None
        with progress_bar(
            run.progress, None, 0, desc="Seeking edges", delay=1, leave=False
        ) as tick:
            queries = EdgeQueries(run, tick)
            queries._seek()
        return queries

    @property
    def proved(self) -> list[tuple[int, int, float]]:
        """The entries that some mode has, with their signed sizes; one for each sign."""
        outliers = self._run.premises.outliers  # safety: edges: outliers
        found = np.argwhere(self._counts > outliers).tolist()
        return [(i, j, (-1) ** side * float(self._largest[i, j])) for side, i, j in found]

    def _seek(self) -> None:
        premises, dim = self._run.premises, self._run.source.dim
        waits = (_WAITS + 2 * premises.outliers) / max(premises.min_mode_probability, 1e-9)
        everyone, rounds = np.arange(dim), 2 + premises.outliers
        suspects = everyone
        thorough = min(waits * dim, max(_SPARE_PRODUCTS / dim**2, _FEWEST_ROUNDS * dim))
        while len(suspects) and self._asked + len(suspects) <= self._allowed:
            before = self._pattern()
            self._ask_about(suspects, rounds)
            pattern = self._pattern()
            listeners = self._cross_listeners(pattern, min(math.ceil(waits), self._allowed // 40))
            # In an undirected network the listeners speak too. If that did not help, try all.
            stuck = pattern.equals(before) and len(listeners) and len(suspects) < dim
            suspects, rounds = everyone if stuck else listeners, 2 * rounds
        self._ask_about(everyone, int(thorough // dim))

    def _pattern(self) -> Pattern:
        return two_coloured(*(self._counts > self._run.premises.outliers))[0]

    def _ask_about(self, speakers: Nodes, rounds: int) -> None:
        dim = self._run.source.dim
        columns = np.tile(speakers, min(rounds, (self._allowed - self._asked) // len(speakers)))
        step = rows_in(CHUNK_BYTES, dim)
        for first in range(0, len(columns), step):
            some = columns[first : first + step]
            x = np.zeros((len(some), dim))
            x[np.arange(len(some)), some] = 1
            y, error = self._answers(x, len(speakers))
            rows, listeners = np.nonzero((np.abs(y) > error) & np.isfinite(y))
            values, places = y[rows, listeners], (listeners, some[rows])
            np.add.at(self._counts, ((values < 0).astype(np.intp), *places), 1)
            np.maximum.at(self._largest, places, np.abs(values))
            sizes = np.abs(values[listeners != some[rows]])
            if len(sizes) > (spared := self._run.premises.outliers):
                self.weakest = min(self.weakest, float(np.partition(sizes, spared)[spared]) + error)

    def _cross_listeners(self, pattern: Pattern, count: int) -> Nodes:
        """Return the nodes that move although each group is at one value of its own."""
        dim, groups = len(pattern.labels), len(pattern.sizes)
        moved, step = np.zeros(dim, np.intp), rows_in(CHUNK_BYTES, dim)
        count = min(count, self._allowed - self._asked) if groups > 1 else 0
        for first in range(0, count, step):
            start, key = self._asked, (self._run.seed, int(Stream.EDGES))
            values = sphere(groups, key, start, start + min(step, count - first))
            x = values[:, pattern.labels] * pattern.signs / math.sqrt(pattern.sizes.max())
            y, error = self._answers(x, 1)
            moved += (np.abs(y - x) > error).sum(axis=0)
        return np.flatnonzero(moved > self._run.premises.outliers)

    def _answers(self, x: Array, together: int) -> tuple[Array, float]:
        """Return the answers to states of norm at most 1, and the most that an entry is off.

        So many may share a mode `together`. That is the error of x, plus that of y, plus a bound on
        one entry of Gaussian noise. See docs/mathematics.md#edges.
        """
        run, box = self._run, self._run.source.simulator
        assert box is not None
        batch = min(together if box.may_share_modes else len(x), len(x))
        batch -= batch == box.dim  # Exactly n states would hide a step that computes A @ x.
        y = box.respond(x, (run.seed, int(Stream.EDGES)), self._asked, batch)
        self._asked += len(x)
        self._tick(len(x))
        premises, root = run.premises, math.sqrt(box.dim)
        of_x, of_y = premises.errors(box.precision(y.dtype).within(run.inspection.precision))
        # One entry of Gaussian noise is a Gaussian in dimension 1.
        # safety: edges: Gaussian noise
        noise = premises.noise.gaussian_norm(1, EDGE_SHARE * premises.beta)
        in_x, in_y = of_x.absolute, of_y.absolute  # safety: edges: noise in x; edges: noise in y
        # No row of a mode has a norm above 1.
        error = of_x.relative + in_x + of_y.relative * root + in_y + noise
        return y.astype(np.float64), error * (1 + SUM_MARGIN) + _ARITHMETIC
