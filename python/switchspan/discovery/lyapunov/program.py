"""The paper's program, solved on a working set that the worst violators keep joining."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...runtime.arguments import Array
from ..rows import EXTREME, Balanced, Index, norms
from .conic import ConicForm, Status
from .violators import Violators

# Above this dimension, the program would run for many minutes.
_MOST_DIM = 32
# How far a solution may break a row's inequality, with trace P = 1 and rows of unit size.
_TOLERANCE = 5e-8
# The least γ is sought among exp(k·_GRID), for whole k, which gives it to four digits.
_GRID = 1e-4
# exp overflows just above this.
_LOG_OF_LARGEST = 709
# A row near the kernel of P is lengthened by this factor at most. More does not help.
_MOST_STRESS = 1e4
# Both loops normally end far sooner; these limits only stop one that cycles.
_MOST_ROUNDS, _MOST_NEWTON_STEPS = 100, 40
#: Beyond these multiples of the gain, γ² or 1/γ² is lost beside the tolerance.
LEAST_GAMMA, MOST_GAMMA = 1e-5, 1e5


@dataclass(frozen=True, eq=False)
class Solution:
    """The outcome at one γ. "solved" means that P was rechecked on every row."""

    status: Status
    gamma: float
    matrix: Array
    #: The rows that hold P in place, or that rule out every P.
    support: Index

    def including(self, rows: Index) -> Solution:
        """Return the solution with `rows` added to its support."""
        return replace(self, support=np.union1d(self.support, rows))


def check_size(dim: int) -> None:
    """Refuse a program that could not finish."""
    if dim > _MOST_DIM:
        raise ValueError(
            f"source has dimension {dim}, so the program would have {dim * (dim + 1) // 2:,} "
            f"unknowns; it finishes in reasonable time only up to dimension {_MOST_DIM}. "
            "Use discover without route, gamma or constraints, or fit_modes"
        )


class Program:
    """The program on the rows of a `Balanced`. One solve warms up the next."""

    def __init__(self, rows: Balanced, form: ConicForm) -> None:
        self._x, self._y, self.gain, self._form = rows.x, rows.y, rows.gain, form
        self._batch = min(len(rows.x), 3 * form.dim * (form.dim + 1) // 4 + 8)
        self._violators = Violators(rows, self._batch)
        self._factor = np.eye(form.dim) / math.sqrt(form.dim)
        self._binding: Index = np.empty(0, np.intp)
        self._blocking: Index = np.empty(0, np.intp)
        self._stressed: Index = np.empty(0, np.intp)

    def stress(self, rows: Index) -> bool:
        """Hold `rows`, which lie near the kernel of P, more tightly. Say whether any is new."""
        fresh = rows[~np.isin(rows, self._stressed)][: self._batch]
        self._stressed = np.union1d(self._stressed, fresh)
        return bool(len(fresh))

    def solve(self, gamma: float, tolerance: float = _TOLERANCE) -> Solution:
        """Find the P of least norm at `gamma`."""
        level, slack = min(gamma / self.gain, EXTREME), 0.0
        working = np.union1d(self._binding, self._blocking)
        if not len(self._blocking):
            working = np.union1d(working, self._violators.find(self._factor, level, tolerance)[0])
        for done in range(_MOST_ROUNDS):
            working = np.union1d(working, self._stressed)
            x, y = self._scaled(working, level)
            output = self._form.least_norm(x, y, slack)
            if output.status == "infeasible":
                self._blocking = working[np.argsort(-output.duals)[: self._batch]]
                return Solution("infeasible", gamma, output.matrix, working)
            if output.status == "solved":
                factor = _factor(output.matrix)
                worst, excess = self._violators.find(factor, level, tolerance)
                # A row is active if its multiplier outweighs its slack.
                slacks = norms(x @ factor.T) ** 2 - norms(y @ factor.T) ** 2
                active = working[output.duals > 0.1 * slacks]
                if excess <= tolerance:
                    self._factor, self._binding = factor, active
                    return Solution("solved", gamma, factor.T @ factor, active)
                if worst[0] not in working:
                    # Forgetting slack rows keeps solves small, but could cycle if kept up.
                    kept = np.union1d(active, self._blocking) if done < 10 else working
                    working = np.union1d(kept, worst)
                    continue
            if slack:
                break
            # Where P must be singular the feasible set has no interior, and the solver needs one.
            slack = _TOLERANCE / 4
        return Solution("undecided", gamma, output.matrix, working)

    def solve_at_least(self) -> tuple[Solution | None, float]:
        """Minimise γ. Also return the largest γ that was shown to be infeasible."""
        best, failed, blocked = least_on_grid(
            self.solve, self.gain, LEAST_GAMMA, MOST_GAMMA, self._estimate()
        )
        if best is not None and failed is not None:
            best = best.including(self._infeasible_subset(failed))
        return best, blocked

    def _estimate(self) -> float:
        """Guess the least γ/gain by Newton's method on the least excess, adding rows on the way."""
        level = 1.0
        working = self._violators.find(self._factor, level, _TOLERANCE)[0]
        for _ in range(_MOST_NEWTON_STEPS):
            x, y = self._scaled(working, level)
            output = self._form.least_excess(x, y)
            if output.status != "solved":
                break
            factor = _factor(output.matrix)
            before, after = (output.duals @ norms(side @ factor.T) ** 2 for side in (x, y))
            step = float(np.clip(math.sqrt((after + 1e-300) / (before + 1e-300)), 0.5, 2.0))
            level = min(max(level * step, LEAST_GAMMA), MOST_GAMMA)
            self._blocking = working[np.argsort(-output.duals)[: self._batch]]
            worst, excess = self._violators.find(factor, level * (1 + _GRID / 4), _TOLERANCE)
            if abs(step - 1) < 10 * _GRID and (excess <= _TOLERANCE or worst[0] in working):
                break
            working = np.union1d(self._blocking, worst)
        return level

    def _infeasible_subset(self, failed: Solution) -> Index:
        """Return the few rows that rule out a γ, or its whole working set if those do not."""
        level = failed.gamma / self.gain
        duals = self._form.least_excess(*self._scaled(failed.support, level)).duals
        few = failed.support[duals > 1e-5 * duals.max()]
        output = self._form.least_norm(*self._scaled(few, level), 0.0)
        return failed.support if output.status == "solved" else few

    def _scaled(self, rows: Index, level: float) -> tuple[Array, Array]:
        """Return `rows` as (level·x, y), the longer of the two of length 1 unless stressed."""
        x, y = self._x[rows] * level, self._y[rows]
        scales = np.maximum(np.maximum(norms(x), norms(y)), 1e-100)[:, None]
        x, y = x / scales, y / scales
        stressed = np.isin(rows, self._stressed)
        lengths = np.maximum(*(norms(side[stressed] @ self._factor.T) for side in (x, y)))
        for side in (x, y):
            side[stressed] /= np.maximum(lengths, 1 / _MOST_STRESS)[:, None]
        return x, y


def least_on_grid(
    solve: Callable[[float], Solution], gain: float, low: float, high: float, guess: float | None
) -> tuple[Solution | None, Solution | None, float]:
    """Search γ/gain from `low` to `high`, outwards from `guess`, or else by bisection.

    Return the least solution, the failure below it, and the largest γ shown to be infeasible.
    No row has a say in the grid, so the support alone leads to the same point. An undecided γ
    moves the search up, but is never taken for infeasible.
    """
    below, above, trial = (
        math.ceil(min(math.log(level) + math.log(gain), _LOG_OF_LARGEST) / _GRID)
        for level in (low / 2, high * 2, guess or math.sqrt(low * high))
    )
    best = failed = None
    stride, blocked = 1 if guess else above - below, 0.0
    while above - below > 1:
        solution = solve(math.exp(trial * _GRID))
        if solution.status == "solved":
            best, above = solution, trial
            trial = max(trial - stride, (below + above) // 2)
        else:
            failed, below = solution, trial
            blocked = solution.gamma if solution.status == "infeasible" else blocked
            trial = min(trial + stride, (below + above) // 2)
        stride *= 4
    return best, failed, blocked


def _factor(matrix: Array) -> Array:
    """Return F such that FᵀF is the nearest thing to `matrix` with P ⪰ 0 and trace P = 1."""
    values, vectors = np.linalg.eigh(matrix)
    values = np.maximum(values, 0)
    return np.ascontiguousarray((vectors * np.sqrt(values / values.sum())).T)
