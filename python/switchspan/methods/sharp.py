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
        coupling = over(*cone(dim - rank + 1, eta)) if rank else 0.0
        # A leak can cancel the growth of one of (x1, x2) and (−x1, x2), but not of both.
        return coupling, over(1.0, cone(dim - rank, 2 * eta if rank else eta)[1])
