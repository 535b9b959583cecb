"""The paper's program on rows too badly scaled for it, solved in coordinates that suit each γ.

The solver's tolerance is absolute, so a P that sees only the small coordinates passes for a
solution. Where (γx, y) is white, no P can hide. Which γ are feasible is the same in all
coordinates, but the P of least norm is not.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...runtime.arguments import Array
from ..rows import EXTREME, Balanced, Index, balanced, norms
from ..units import column_sizes
from .conic import Constraints, changed_form
from .program import LEAST_GAMMA, MOST_GAMMA, Program, Solution, least_on_grid

# Enough rows to show the shape of them all.
_SAMPLE = 4096
# Up to this ratio between directions, the solver's tolerance is small beside each of them.
_WELL_SCALED = 16
# How far a row's yᵀPy may exceed γ² xᵀPx, as a share of that.
_RELATIVE = 1e-3
# Cancellation in xᵀPx may cost this factor, of the 1e16 that the entries of P hold.
_MOST_CANCELLATION = 1e11
# Constraints hold to the solver's tolerance divided by trace P, so that must not be small.
_LEAST_TRACE = 1e-3
# Each retry holds one more batch of rows tightly. Beyond a few, other coordinates do better.
_MOST_RETRIES = 8


class Whitened:
    """The program on `rows`. Unlike `Program`, it accepts only what holds in relative terms."""

    def __init__(self, rows: Balanced, constraints: Constraints | None) -> None:
        self._rows, self._constraints = rows, constraints
        count = len(rows.x)
        sample = np.random.default_rng(0).choice(count, min(count, _SAMPLE), replace=False)
        self._x, self._y = rows.x[sample], rows.y[sample]
        self._sizes = [column_sizes(np.abs(side)) for side in (self._x, self._y)]
        self.gain = rows.gain
        self._octave: int | None = None
        self._programs: list[Program] = []

    def is_needed(self, gamma: float) -> bool:
        """Say whether the rows are badly scaled at `gamma`.

        It is not so if they all lie in a subspace, for then a P that sees none of them is right.
        """
        count, dim = self._x.shape
        if 2 * count < dim:
            return False
        if np.linalg.cond(next(self._changes(self._level(gamma)))) <= _WELL_SCALED:
            return False
        both = np.vstack([self._rows.x, self._rows.y])
        both /= np.abs(both).max(axis=0) + 1e-300
        values = np.linalg.svd(both, compute_uv=False)
        return bool(values[-1] > 1e-14 * values[0])

    def holds(self, solution: Solution) -> bool:
        """Say whether every row meets P to a small share of its own xᵀPx."""
        failing = self._failing(solution)
        return failing is not None and not len(failing)

    def solve(self, gamma: float, *, strict: bool = True) -> Solution:
        """Find the P of least norm in the white coordinates. If `strict`, it `holds`."""
        for change, program in self._attempts(self._level(gamma)):
            solution = self.tightened(program, gamma, change, strict=strict)
            if solution.status != "undecided":
                break
        return solution

    def tightened(
        self, program: Program, gamma: float, change: Array, *, strict: bool = True
    ) -> Solution:
        """Solve `program`, whose rows went through `change`, until its P holds."""
        for _ in range(_MOST_RETRIES):
            solution = program.solve(gamma)
            if solution.status != "solved":
                return solution
            matrix = change.T @ solution.matrix @ change
            trace = float(matrix.trace())
            solution = replace(solution, matrix=(matrix + matrix.T) / (2 * trace))
            failing = self._failing(solution)
            if failing is None or (self._constraints is not None and trace < _LEAST_TRACE):
                break
            if not (strict and len(failing)):
                return solution
            if not program.stress(failing):
                break
        return replace(solution, status="undecided")

    def solve_at_least(self) -> tuple[Solution | None, float]:
        """Minimise γ. Also return the largest γ that was shown to be infeasible."""
        # Unlike the gain, the growth of each coordinate does not depend on units.
        before, after = self._sizes
        both = (before > 0) & (after > 0)
        growths = after[both] / before[both] if both.any() else np.ones(1)
        low, high = LEAST_GAMMA * growths.min(), MOST_GAMMA * growths.max()
        # A strict solve can fail at a feasible γ, which would mislead a bisection.
        loose = functools.partial(self.solve, strict=False)
        best, failed, blocked = least_on_grid(loose, self.gain, low, high, None)
        if best is not None and not self.holds(best):
            level = self._level(best.gamma)
            best, _, beyond = least_on_grid(self.solve, self.gain, level, high, level)
            blocked = max(blocked, beyond)
        if best is not None and failed is not None:
            best = best.including(failed.support)
        return best, blocked

    def _failing(self, solution: Solution) -> Index | None:
        """Return the rows that P fails, the worst first, or None if rounding hides which."""
        x, y = self._rows.x * self._level(solution.gamma), self._rows.y
        before, after = (np.einsum("ij,ij->i", side @ solution.matrix, side) for side in (x, y))
        terms = (x**2 + y**2) @ solution.matrix.diagonal()
        typical = float(np.median(before))
        if not np.median(terms) <= _MOST_CANCELLATION * typical:
            return None
        # A row whose x lies in the kernel has no share to speak of.
        floor = 1e-7 * typical * (before <= 1e-12 * typical) + 1e-15 * terms
        failing = np.flatnonzero(after > (1 + _RELATIVE) * before + floor)
        return failing[np.argsort(before[failing] / after[failing])]

    def _level(self, gamma: float) -> float:
        return min(max(gamma / self.gain, 1 / EXTREME), EXTREME)

    def _stacked(self, level: float, change: Array) -> Array:
        """Return γx above y, weighted so that each row counts the same after `change`."""
        sides = self._x * level, self._y
        sizes = np.maximum(*(norms(each @ change.T) for each in sides))
        return np.vstack([each / sizes[:, None] for each in sides])

    def _attempts(self, level: float) -> Iterator[tuple[Array, Program]]:
        """Yield changes of coordinates with their programs, which serve nearby γ too."""
        octave = round(math.log2(level))
        if octave != self._octave:
            self._octave, self._programs = octave, []
        for place, change in enumerate(self._changes(2.0**octave)):
            if place == len(self._programs):
                rows = balanced(self._rows.x @ change.T, self._rows.y @ change.T, self.gain)
                form = changed_form(change, self._constraints)
                self._programs.append(Program(rows, form))
            yield change, self._programs[place]

    def _changes(self, level: float) -> Iterator[Array]:
        """Yield the matrix of norm 1 that whitens the rows, then ones that do ever less.

        Constraints can keep P from growing along the small coordinates, and then less is right.
        """
        sizes = np.maximum(level * self._sizes[0], self._sizes[1])
        change = np.diag(1 / np.maximum(sizes / (sizes.max() or 1.0), 1e-50))
        for _ in range(3):
            rows = self._stacked(level, change)
            change = _whitener(rows, 1e-7 * (norms(rows.T) + 1e-100))
        size, ridge = np.linalg.norm(rows, 2), 1 / np.linalg.norm(change, 2)
        yield change * ridge
        while self._constraints is not None and ridge < size:
            ridge *= 30
            change = _whitener(rows, np.full(len(change), ridge))
            yield change / np.linalg.norm(change, 2)


def _whitener(rows: Array, ridge: Array) -> Array:
    """Return W with W (rowsᵀ rows + ridge²) Wᵀ = I, accurate however unlike the columns are."""
    triangle = np.linalg.qr(np.vstack([rows, np.diag(ridge)]), mode="r")
    return np.asarray(np.linalg.inv(triangle).T)
