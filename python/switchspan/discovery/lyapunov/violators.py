"""The search for the rows that a Lyapunov matrix fails, with few passes over all of them."""

from __future__ import annotations

import numpy as np

from ... import _core
from ...runtime.arguments import Array, thread_count
from ..rows import Balanced, Index, norms

# A batch is picked from this many times as many of the worst rows, so that it can be varied.
_SHORTLIST = 15
# Up to this many rows, a pass over them all costs less than the extra solves that suspects need.
_FEW_ROWS = 100_000
# How many suspects there are at first, and how many each pass over all the rows adds.
_SUSPECTS = 8192
# The suspects stand for all the rows until their excess falls to this share of the last pass's.
_STALE = 0.01


class Violators:
    """A search for rows of large excess ‖F y‖² − level²‖F x‖². It remembers earlier suspects."""

    def __init__(self, rows: Balanced, batch: int) -> None:
        self._rows, self._batch = rows, batch
        self._threads = thread_count(None) if rows.x.size > 2**20 else 1
        self._suspects: Index = np.arange(0, len(rows.x), 1 + len(rows.x) // _SUSPECTS)
        self._last_excess = 0.1

    def find(self, factor: Array, level: float, tolerance: float) -> tuple[Index, float]:
        """Return a batch of rows, the worst first, and its excess.

        An excess within `tolerance` is the largest of all the rows.
        """
        x, y, shortlist = self._rows.x, self._rows.y, _SHORTLIST * self._batch
        if len(x) <= _FEW_ROWS:
            return self._picked(*self._worst(x, y, factor, level, shortlist))
        rows = self._suspects
        places, excesses = self._worst(x[rows], y[rows], factor, level, shortlist)
        if excesses[0] > max(tolerance, _STALE * self._last_excess):
            return self._picked(rows[places], excesses)
        worst, excesses = self._worst(x, y, factor, level, _SUSPECTS)
        self._suspects, self._last_excess = np.union1d(rows, worst), float(excesses[0])
        return self._picked(worst[:shortlist], excesses[:shortlist])

    def _worst(
        self, x: Array, y: Array, factor: Array, level: float, count: int
    ) -> tuple[Index, Array]:
        """Return the `count` worst rows in order, with excesses for rows of unit size."""
        places, excesses = _core.worst_violators(
            x, y, factor, level, min(count, len(x)), self._threads
        )
        excesses = excesses / np.maximum(level * norms(x[places]), 1.0) ** 2
        order = np.argsort(-excesses)
        return places[order].astype(np.intp), excesses[order]

    def _picked(self, worst: Index, excesses: Array) -> tuple[Index, float]:
        """Pick a batch, from the first row on, each of large excess and unlike those before it.

        Of many rows, the very worst are near copies of each other, and make nearly the same cut.
        """
        count = np.count_nonzero(excesses > 0)
        if count <= self._batch:
            return worst[: self._batch], float(excesses[0])
        rows = np.hstack([self._rows.x[worst[:count]], self._rows.y[worst[:count]]])
        rows /= norms(rows)[:, None]
        chosen, likeness = [0], np.zeros(count)
        for _ in range(self._batch - 1):
            np.maximum(likeness, np.abs(rows @ rows[chosen[-1]]), out=likeness)
            chosen.append(int(((1 - likeness) * excesses[:count]).argmax()))
        return worst[chosen], float(excesses[0])
