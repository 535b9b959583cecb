"""Turning guesses into findings, and putting the dominant one first."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..arguments import Array
from .evidence import Evidence, Verdict, distance


@dataclass(frozen=True, eq=False)
class Finding:
    """A refined subspace that the evidence bears out, and the route that first led to it."""

    basis: Array
    route: str
    verdict: Verdict

    @property
    def rank(self) -> int:
        return int(self.basis.shape[1])


class Findings:
    """The distinct subspaces that have passed so far."""

    def __init__(self, evidence: Evidence, rank: int | None) -> None:
        self._evidence, self._rank = evidence, rank
        self._kept: list[Finding] = []

    def consider(self, route: str, guesses: Iterable[Array]) -> None:
        """Refine and judge each guess. Of two that agree, the earlier keeps the credit."""
        for guess in guesses:
            if not 0 < guess.shape[1] < len(guess) or self._is_known(guess):
                continue
            basis = self._evidence.refine(guess)
            if self._is_known(basis):
                continue
            verdict = self._evidence.judge(basis)
            if verdict.invariant or self._is_near_enough(verdict, basis.shape[1]):
                self._keep(Finding(basis, route, verdict))

    def forget_within(self, space: Array) -> None:
        """Drop the findings that are proper subspaces of `space`."""
        self._kept = [
            each
            for each in self._kept
            if each.rank >= space.shape[1]
            or np.linalg.norm(each.basis - space @ (space.T @ each.basis))
            > self._evidence.resolution
        ]

    def ranked(self) -> list[Finding]:
        """Return the findings, the dominant one first."""
        top = max((each.verdict.most_inside for each in self._kept), default=0.0)
        return sorted(self._kept, key=lambda each: _precedence(each, top))

    def _is_known(self, basis: Array) -> bool:
        return any(
            each.verdict.invariant and distance(each.basis, basis) < self._evidence.resolution
            for each in self._kept
        )

    def _is_near_enough(self, verdict: Verdict, rank: int) -> bool:
        """Admit a slight leak, where a clear gap in growth or the user's rank backs it."""
        if rank == self._rank:
            return verdict.slight or verdict.leak <= 0.05
        return verdict.slight and verdict.outside < 0.9 * verdict.least_inside

    def _keep(self, finding: Finding) -> None:
        for place, other in enumerate(self._kept):
            if not other.verdict.invariant and distance(other.basis, finding.basis) < 0.05:
                if finding.verdict.invariant:
                    self._kept[place] = finding
                return
        self._kept.append(finding)


def _precedence(finding: Finding, top: float) -> tuple[bool, bool, float, int]:
    """Order by growth outside over growth inside, exact subspaces first.

    A gap among directions that all die out fast does not make a subspace dominant. Where there
    is no gap, the fastest growth inside is the yardstick.
    """
    verdict = finding.verdict
    separated = verdict.least_inside > max(verdict.outside * (1 + 1e-9), top / 2)
    inside = verdict.least_inside if separated else verdict.most_inside
    ratio = verdict.outside / max(inside, 1e-30)
    return not verdict.invariant, not separated, round(ratio, 6), finding.rank
