"""A budget of arithmetic. Unlike a limit on time, it gives the same answer under any load."""

from __future__ import annotations

from dataclasses import dataclass

#: What one NumPy call on small arrays is worth, in the multiply-adds of a large product.
CALL = 5e4


def factoring(dim: int) -> float:
    """Return the cost of the eigenvalues of one symmetric matrix, in a stack of them."""
    return 2.0 * dim**3 + 700 * dim**2 + 5e3


@dataclass
class Work:
    """The multiply-adds that are left."""

    left: float
    whole: Work | None = None

    def part(self, most: float) -> Work:
        """Return a budget for one step, which draws on this one."""
        return Work(min(most, self.left), self)

    def spend(self, cost: float) -> None:
        self.left = max(self.left - cost, 0.0)
        if self.whole is not None:
            self.whole.spend(cost)

    def affords(self, cost: float) -> bool:
        """Spend `cost`, unless less is left."""
        if affordable := bool(cost <= self.left):
            self.spend(cost)
        return affordable
