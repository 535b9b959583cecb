"""Refining guesses, keeping those that seem invariant, and putting the dominant one first."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...runtime.arguments import Array
from .model import NEAR, Leakage, SystemModel, distance


@dataclass(frozen=True, eq=False)
class RefinedSubspace:
    """A refined subspace that the model bears out, and the route that first led to it."""

    basis: Array
    route: str
    leakage: Leakage

    @property
    def rank(self) -> int:
        return int(self.basis.shape[1])


class SubspaceSet:
    """The distinct subspaces that have passed so far."""

    def __init__(self, model: SystemModel, rank: int | None) -> None:
        self._model, self.rank = model, rank
        self._kept: list[RefinedSubspace] = []

    def consider(self, route: str, guesses: Iterable[Array]) -> None:
        """Refine and measure each guess. Of two that agree, the earlier keeps the credit."""
        for guess in guesses:
            if not 0 < guess.shape[1] < len(guess) or self._is_known(guess):
                continue
            basis = self._model.refine(guess)
            if self._is_known(basis):
                continue
            leakage = self._model.leakage(basis)
            # A slight leak is admitted where the user's rank, or a clear gap in growth, backs it.
            if basis.shape[1] == self.rank:
                near = leakage.slight or leakage.leak <= NEAR
            else:
                near = leakage.slight and leakage.outside < 0.9 * leakage.least_inside
            if leakage.invariant or near:
                self._keep(RefinedSubspace(basis, route, leakage))

    def forget_within(self, space: Array) -> None:
        """Drop the subspaces that lie strictly within `space`."""
        self._kept = [
            each
            for each in self._kept
            if each.rank >= space.shape[1]
            or np.linalg.norm(each.basis - space @ (space.T @ each.basis)) > self._model.resolution
        ]

    def ranked(self) -> list[RefinedSubspace]:
        """Return the subspaces, the dominant one first."""
        top = max((each.leakage.most_inside for each in self._kept), default=0.0)
        return sorted(self._kept, key=lambda each: _precedence(each, top))

    def has_invariant(self) -> bool:
        """Tell whether one of the wanted rank seems to leak nothing."""
        return any(each.leakage.invariant and self.rank in (None, each.rank) for each in self._kept)

    def _is_known(self, basis: Array) -> bool:
        exact = (each.basis for each in self._kept if each.leakage.invariant)
        return any(distance(each, basis) < self._model.resolution for each in exact)

    def _keep(self, subspace: RefinedSubspace) -> None:
        for place, other in enumerate(self._kept):
            if not other.leakage.invariant and distance(other.basis, subspace.basis) < NEAR:
                if subspace.leakage.invariant:
                    self._kept[place] = subspace
                return
        self._kept.append(subspace)


def _precedence(subspace: RefinedSubspace, top: float) -> tuple[bool, bool, float, int]:
    """Order by growth outside over growth inside, exact subspaces first.

    A gap among directions that all die out fast does not make a subspace dominant. Where there
    is no gap, the fastest growth inside is the yardstick.
    """
    leakage = subspace.leakage
    separated = leakage.least_inside > max(leakage.outside * (1 + 1e-9), top / 2)
    inside = leakage.least_inside if separated else leakage.most_inside
    ratio = leakage.outside / max(inside, 1e-30)
    return not leakage.invariant, not separated, round(ratio, 6), subspace.rank
