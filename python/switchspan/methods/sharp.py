"""The method "sharp": the paper's statistic, with the smallest cones that the proof allows."""

from __future__ import annotations

from ..engine.job import Traits
from ..maths.bounds import cone, over
from .ratios import RATIO, RatioMethod


class Sharp(RatioMethod):
    """Only one direction of the subspace matters, so the cone lies in m + 1 dimensions."""

    traits = Traits("sharp", "it needs neither queries nor fitted modes", tuple(RATIO), 1_000_000)

    @staticmethod
    def factors(dim: int, rank: int, eta: float) -> tuple[float, float]:
        """Return tan θ for the cone of measure η in R^(m+1), and 1/cos θ for that of 2η in R^m.

        m = dim − rank. If the rank is 0, the second cone has the measure η.
        See docs/mathematics.md#the-sharp-bound.
        """
        coupling = over(*cone(dim - rank + 1, eta)) if rank else 0.0
        # A leak can cancel the growth of one of (x1, x2) and (−x1, x2), but not of both.
        halves = 2 if rank else 1  # safety: sharp: a leak cancels growth
        return coupling, over(1.0, cone(dim - rank, halves * eta)[1])
