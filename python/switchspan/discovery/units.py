"""Powers of two that bring coordinates of unlike units to one scale. They round nothing."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..runtime.arguments import Array
from ..sources.head import Head

# Enough rows to give the size of a column to within a few percent, and the fewest that give it.
_SAMPLE, _FEWEST_ROWS = 1000, 16
# Columns of x are alike within this factor. Those of y also differ because of the dynamics.
_ALIKE_X, _ALIKE_Y = 3, 6
# Evening out a matrix gains little after this, and would shrink a one-way coupling without end.
_SWEEPS = 4
# Rounding to fixed decimals must stay this small beside a column that is scaled up.
_COARSEST = 1e-3
# Products of a few such factors stay within the range of float64.
_WIDEST = 2.0**200


@dataclass(frozen=True, eq=False)
class Units:
    """What to divide each column of x and of y by. All are 1 where the columns are alike."""

    x: Array
    y: Array
    #: The units of the state: those of x if y bears them out, or else 1.
    state: Array

    @staticmethod
    def plain(dim: int) -> Units:
        """Return the units that change nothing."""
        return Units(np.ones(dim), np.ones(dim), np.ones(dim))

    @staticmethod
    def of(head: Head) -> Units:
        """Read the units off the sizes of the columns."""
        count, dim = head.x.shape
        # At random, since modes may take turns.
        rows = np.random.default_rng(0).choice(count, min(count, _SAMPLE), replace=False)
        x, y = np.abs(head.x[rows]), np.abs(head.y[rows])
        sizes = x.max(axis=1)
        kept = sizes > y.max(axis=1) / _WIDEST
        if kept.sum() < _FEWEST_ROWS:
            return Units.plain(dim)
        least = max(head.precision.absolute / float(np.median(sizes[kept])) / _COARSEST, 1e-60)
        x, y = (np.maximum(column_sizes(side[kept] / sizes[kept, None]), least) for side in (x, y))
        # The sizes of columns that are alike differ by chance too.
        chance = math.exp(8 / math.sqrt(kept.sum()))
        if _spread(x) <= _ALIKE_X * chance:
            x = np.full(dim, x.max())
        state = x if _spread(y / x) < _spread(y) or (y <= _ALIKE_Y * x).all() else np.ones(dim)
        # A coordinate that the modes shrink has no smaller unit for that.
        growth = np.maximum(y / x, min(1.0, (y / x).max()))
        y = x if _spread(growth) <= _ALIKE_Y * chance else x * growth
        return Units(_powers_of_two(x), _powers_of_two(y), _powers_of_two(state))

    @property
    def alike(self) -> bool:
        return bool(self.x.max() == self.y.max() == 1)

    def of_rows(self, head: Head, noise: float) -> tuple[Head, float]:
        """Return the rows in these units, and the noise if each coordinate has its share of it."""
        if self.alike:
            return head, noise
        # A power of two can miss the true ratio of two units by a factor of 2.
        return replace(head, x=head.x / self.x, y=head.y / self.y), noise * min(1, 2 / self.y.max())

    @property
    def magnification(self) -> float:
        """The most by which an entry of a matrix grows when it leaves these units."""
        return float(self.y.max() / self.x.min())


def column_sizes(magnitudes: Array) -> Array:
    """Return the typical nonzero entry of each column, which outliers do not move.

    A column without one, such as a coordinate that dies out along trajectories, gives its largest.
    """
    ordered, count = np.sort(magnitudes, axis=0), len(magnitudes)
    nonzero = np.count_nonzero(ordered, axis=0)
    places = count - 1 - np.outer([3, 2, 1], nonzero) // 4
    low, middle, high = np.take_along_axis(ordered, places, axis=0)
    # The quartiles of a ratio of two normal variables are a factor of 6 apart.
    return np.asarray(np.where(high <= 32 * low, middle, ordered[-1]))


def evened(x: Array, units: Array) -> Array:
    """Return `units` without their rounding to powers of two, so that x / units is isotropic."""
    if units.max() == 1:
        return units
    for _ in range(2):
        rows = x / units
        rows /= np.abs(rows).max(axis=1, keepdims=True) + 1e-300
        sizes = np.abs(rows).mean(axis=0)
        units = units * np.maximum(sizes / sizes.max(), 0.5)
    return np.asarray(units / units.min())


def balancing(entries: Array, start: Array) -> Array:
    """Return units, from `start` up, in which no entry far exceeds the growth that they allow.

    `entries` holds the largest magnitude of each entry over the modes. This finds the units that
    x does not show, as when a simulator draws it from a sphere.
    """
    entries = entries * start / start[:, None]
    largest = float(entries.max())
    if largest <= _ALIKE_Y:
        return start
    growth = max(float(np.abs(np.linalg.eigvals(entries)).max()), 1.0)
    if largest <= _ALIKE_Y * growth:
        return start
    units = np.ones(len(start))
    for _ in start:
        previous, units = units, np.clip((entries * units).max(axis=1) / growth, units, _WIDEST)
        if np.array_equal(previous, units):
            break
    for _ in range(_SWEEPS):
        for i in range(len(units)):
            into, out = entries[i] @ units / units[i], entries[:, i] @ (units[i] / units)
            units[i] *= math.sqrt((into + growth / 10) / (out + growth / 10))
    return _powers_of_two(start * units)


def _spread(sizes: Array) -> float:
    return float(sizes.max() / sizes.min())


def _powers_of_two(sizes: Array) -> Array:
    """Round the ratios to the smallest size. Dividing by them cannot overflow."""
    return np.asarray(np.exp2(np.rint(np.log2(np.minimum(sizes / sizes.min(), _WIDEST)))))
