"""The empirical Bernstein bound (Maurer and Pontil, 2009, Theorem 11) on the kernel's sums.

Each row has residuals u = (y − M x)/t and signs ξ of x. Widths are for means of u_i·ξ_j.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..engine.job import Observed
from ..maths.bounds import MARGIN, SUM_MARGIN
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
    row_errors: tuple[float, float, float]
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
        count, (errors, squared_errors) = max(rows, 1), sums.array("errors", (2,))
        # Each square was rounded to the nearest multiple.
        rounding = 0.5  # safety: mean: rounded squares
        sizes = np.sqrt((sums.array("squares", (dim, 2)).T / count + rounding) * square_step)
        # No sum of signed steps exceeds this, so then none has wrapped around.
        wrapped = rows * sizes.max() > 2**62  # safety: mean: wrapped sums
        peaks = largest.values.reshape(dim + 1) * step if rows else np.zeros(1)
        return Residuals(
            rows,
            cross=cross.array((dim, dim)) * step / count,
            doubtful=doubtful.array((dim, dim)) * step / count,
            sizes=sizes[0] * step,
            group_sizes=sizes[1] * step,
            largest=peaks[:-1],
            row_errors=(errors / count * step, math.sqrt(squared_errors / count) * step, peaks[-1]),
            overflowed=bool(sums.array("overflowed", ()) or wrapped),
            crossings=int(sums.array("crossings", ())),
        )

    @property
    def errors(self) -> Array:
        """The standard error of the means of each u_i, were it all chance."""
        return np.asarray(self.sizes / math.sqrt(max(self.samples, 1)) + self.row_errors[0])

    def ranges(self, clean: Array, *, noisy: bool) -> Array:
        """Bound |u_i| for any mode and x, given the noise. `clean` bounds it without noise.

        With noise it is B = 2·clean + the largest |u_i| + the largest error of a row.
        See docs/mathematics.md#the-mean-matrix.
        """
        if not noisy:
            return clean
        return (
            2 * clean  # safety: mean: range under noise
            + self.largest  # safety: mean: loudest noise
            + self.row_errors[2]  # safety: mean: errors in the range
        )

    def entry_widths(self, ranges: Array, level: float) -> Array:
        """Return how far each of `cross` can be from its expectation.

        It is `_widths`, plus twice the mean of |u_i| where errors could change the sign ξ_j.
        See docs/mathematics.md#the-mean-matrix.
        """
        signs = 2 * self.doubtful  # safety: mean: doubtful signs
        return self._widths(self.sizes, ranges, level)[:, None] + signs

    def sum_widths(self, ranges: Array, level: float, weights: Array) -> Array:
        """Do the same for a sum over each row, whose absolute weights add up to 1."""
        signs = 2 * (weights * self.doubtful).sum(axis=1)  # safety: mean: doubtful signs in a sum
        return np.asarray(self._widths(self.group_sizes * (1 + SUM_MARGIN), ranges, level) + signs)

    def _widths(self, sizes: Array, ranges: Array, level: float) -> Array:
        """Return √(2Vλ/(N − 1)) + 14Bλ/(3(N − 1)) + the mean error of a row, over N rows.

        √V is the `sizes` with their errors, B the `ranges`, and λ the `level`.
        See docs/mathematics.md#the-mean-matrix.
        """
        # safety: mean: mean error; mean: errors in the variance
        bias, scatter = self.row_errors[0], self.row_errors[1]
        spread = (sizes + scatter) * math.sqrt(2 * level / (self.samples - 1))
        rare = 14 * ranges * level / (3 * (self.samples - 1))  # safety: mean: rare rows
        return np.asarray((spread + rare + bias) * (1 + MARGIN))
