"""The method "paper": Theorems 2, 4 and 5 of Berger, Jungers and Wang (CDC 2022)."""

from __future__ import annotations

from ..engine.job import Traits
from ..maths.bounds import cone, over
from .ratios import RATIO, RatioMethod


class Paper(RatioMethod):
    """One spherical cap in all n dimensions bounds both blocks."""

    traits = Traits("paper", None, tuple(RATIO), 1_000_000)

    @staticmethod
    def factors(dim: int, rank: int, eta: float) -> tuple[float, float]:
        sine, cosine = cone(dim, 2 * eta)
        return over(sine, cosine) if rank else 0.0, over(1.0, cosine)
