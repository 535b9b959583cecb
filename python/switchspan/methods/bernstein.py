"""The empirical Bernstein bound (Maurer and Pontil, 2009, Theorem 11) on the kernel's sums.

Each row has residuals u = (y − M x)/t and signs ξ of x. Widths are for means of u_i·ξ_j.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..engine.job import Observed
from ..maths.bounds import MARGIN
from ..maths.statistics import Peaks, Totals, Wrapped
from ..runtime.arguments import Array


@dataclass(frozen=True, eq=False)
class Residuals(Observed):
    """Means over the rows."""

    #: Of u_i·ξ_j, and of |u_i| where errors could change ξ_j.
    cross: Array
    doubtful: Array
    #: The root mean squares of u_i, and of u_i times the weighted sum of the signs in its group.
    sizes: Array
    group_sizes: Array
    #: The largest |u_i|.
    largest: Array
    #: The mean, the root mean square and the largest of the most by which a row's u_i is off.
    slips: tuple[float, float, float]
    overflowed: bool
    #: How many rows have a y beyond all the x of its group.
    crossings: int

    @staticmethod
    def of(
        sums: Totals,
        cross: Wrapped,
        doubtful: Wrapped,
        largest: Peaks,
        dim: int,
        step: float,
        square_step: float,
    ) -> Residuals:
        rows = int(sums.array("rows", ()))
        count, (slips, squared_slips) = max(rows, 1), sums.array("errors", (2,))
        # Each square was rounded to the nearest multiple.
        sizes = np.sqrt((sums.array("squares", (dim, 2)).T / count + 0.5) * square_step)
        peaks = largest.values.reshape(dim + 1) * step if rows else np.zeros(1)
        return Residuals(
            rows,
            cross=cross.array((dim, dim)) * step / count,
            doubtful=doubtful.array((dim, dim)) * step / count,
            sizes=sizes[0] * step,
            group_sizes=sizes[1] * step,
            largest=peaks[:-1],
            slips=(slips / count * step, math.sqrt(squared_slips / count) * step, peaks[-1]),
            # No sum of signed steps exceeds this, so then none has wrapped around.
            overflowed=bool(sums.array("overflowed", ()) or rows * sizes.max() > 2**62),
            crossings=int(sums.array("crossings", ())),
        )

    @property
    def errors(self) -> Array:
        """The standard error of the means of each u_i, were it all chance."""
        return np.asarray(self.sizes / math.sqrt(max(self.samples, 1)) + self.slips[0])

    def ranges(self, clean: Array, *, noisy: bool) -> Array:
        """Bound |u_i| for any mode and x, given the noise. `clean` bounds it without noise."""
        return 2 * clean + self.largest + self.slips[2] if noisy else clean

    def entry_widths(self, ranges: Array, level: float) -> Array:
        """Return how far each of `cross` can be from its expectation."""
        return self._widths(self.sizes, ranges, level)[:, None] + 2 * self.doubtful

    def sum_widths(self, ranges: Array, level: float, weights: Array) -> Array:
        """Do the same for a sum over each row, whose absolute weights add up to 1."""
        doubtful = (weights * self.doubtful).sum(axis=1)
        return np.asarray(self._widths(self.group_sizes * (1 + 1e-9), ranges, level) + 2 * doubtful)

    def _widths(self, sizes: Array, ranges: Array, level: float) -> Array:
        spread = (sizes + self.slips[1]) * math.sqrt(2 * level / (self.samples - 1))
        rare = 14 * ranges * level / (3 * (self.samples - 1))
        return np.asarray((spread + rare + self.slips[0]) * (1 + MARGIN))
