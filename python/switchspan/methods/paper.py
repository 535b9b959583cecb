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
        """Return tan θ and 1/cos θ, for the double cone of measure 2η in R^dim.

        See docs/mathematics.md#the-papers-bound.
        """
        halves = 2  # safety: paper: 2η
        sine, cosine = cone(dim, halves * eta)
        return over(sine, cosine) if rank else 0.0, over(1.0, cosine)
