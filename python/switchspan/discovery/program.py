"""The paper's program, solved on a working set that the worst violators keep joining."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from ..arguments import Array, thread_count
from .conic import Answer, ConicForm, Status
from .rows import Index, norms

#: Above this dimension, the program would run for many minutes.
MAX_PROGRAM_DIM = 32
# How far a solution may break a row's inequality, with trace P = 1 and rows of unit size.
_TOLERANCE = 5e-8
# The relative width to which the least γ is bracketed.
_PRECISION = 1e-4
_MOST_ROUNDS = 100
# Beyond these, γ² or 1/γ² is lost beside the tolerance.
_LEAST_GAMMA, _MOST_GAMMA = 1e-5, 1e5


@dataclass(frozen=True, eq=False)
class Solution:
    """The outcome at one γ. "solved" means that P was rechecked on every row."""

    status: Status
    gamma: float
    matrix: Array
    #: The rows that hold P in place, or that rule out every P.
    support: Index


def check_size(dim: int) -> None:
    """Refuse a program that could not finish."""
    if dim > MAX_PROGRAM_DIM:
        raise ValueError(
            f"source has dimension {dim}, so the program would have {dim * (dim + 1) // 2:,} "
            f"unknowns; it finishes in reasonable time only up to dimension {MAX_PROGRAM_DIM}. "
            "Use discover without route, gamma or constraints, or fit_modes"
        )


class Program:
    """The program on fixed rows, each with max(‖x‖, ‖y‖) = 1. One solve warms up the next."""

    def __init__(self, x: Array, y: Array, form: ConicForm) -> None:
        self._x, self._y, self._form = np.ascontiguousarray(x), np.ascontiguousarray(y), form
        self._batch = min(len(x), form.dim * (form.dim + 1) + 8)
        self._threads = thread_count(None) if x.size > 2**20 else 1
        self._factor = np.eye(form.dim) / math.sqrt(form.dim)
        self._binding: Index = np.empty(0, np.intp)
        self._blocking: Index = np.empty(0, np.intp)

    def solve(self, gamma: float, tolerance: float = _TOLERANCE) -> Solution:
        """Find the P of least norm at `gamma`."""
        level, slack = min(gamma, 1e100), 0.0
        working = np.union1d(self._violators(self._factor, level)[0], self._binding)
        working = np.union1d(working, self._blocking)
        for done in range(_MOST_ROUNDS):
            x, y = self._scaled(working, level)
            answer = self._form.least_norm(x, y, slack)
            if answer.status == "infeasible":
                self._blocking = working[np.argsort(-answer.duals)[: self._batch // 2]]
                return Solution("infeasible", gamma, answer.matrix, working)
            if answer.status == "solved":
                factor = _factor(answer.matrix)
                worst, excess = self._violators(factor, level)
                active = working[_active(answer, x @ factor.T, y @ factor.T)]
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
        return Solution("undecided", gamma, answer.matrix, working)

    def solve_at_least(self) -> tuple[Solution | None, float]:
        """Minimise γ by bisection. Also return the largest γ that was shown to be infeasible.

        An undecided γ moves the search up, but is never taken for infeasible.
        """
        best = blocked = None
        lower, trial = 0.0, 1.0
        while trial <= _MOST_GAMMA:
            solution = self.solve(trial)
            if solution.status == "solved":
                best = solution
            else:
                lower = trial
                blocked = solution if solution.status == "infeasible" else blocked
            if best is not None and best.gamma <= max(lower * (1 + _PRECISION), _LEAST_GAMMA):
                break
            trial = 2 * trial if best is None else (lower + best.gamma) / 2
        if blocked is None:
            return best, 0.0
        if best is not None:
            best = replace(best, support=np.union1d(best.support, self._proof(blocked)))
        return best, blocked.gamma

    def _proof(self, blocked: Solution) -> Index:
        """Return the few rows that rule out a γ, or its whole working set if those do not."""
        answer = self._form.least_norm(*self._scaled(self._blocking, blocked.gamma), 0.0)
        return self._blocking if answer.status == "infeasible" else blocked.support

    def _scaled(self, rows: Index, gamma: float) -> tuple[Array, Array]:
        """Return `rows` as (γx, y), with the longer of the two of length 1."""
        x, y = self._x[rows] * gamma, self._y[rows]
        scales = np.maximum(np.maximum(norms(x), norms(y)), 1e-100)[:, None]
        return x / scales, y / scales

    def _violators(self, factor: Array, gamma: float) -> tuple[Index, float]:
        """Return the rows of largest excess, worst first, and the worst one's excess."""
        worst, excesses = _core.worst_violators(
            self._x, self._y, factor, gamma, self._batch, self._threads
        )
        excesses = excesses / np.maximum(gamma * norms(self._x[worst]), 1.0) ** 2
        return worst[np.argsort(-excesses)].astype(np.intp), float(excesses.max())


def _active(answer: Answer, before: Array, after: Array) -> Index:
    """Return the places of the rows whose multiplier outweighs their slack."""
    return np.flatnonzero(answer.duals > 0.1 * (norms(before) ** 2 - norms(after) ** 2))


def _factor(matrix: Array) -> Array:
    """Return F such that FᵀF is the nearest thing to `matrix` with P ⪰ 0 and trace P = 1."""
    values, vectors = np.linalg.eigh(matrix)
    values = np.maximum(values, 0)
    return np.ascontiguousarray((vectors * np.sqrt(values / values.sum())).T)


def bounded_rows(x: Array, y: Array) -> tuple[Array, Array]:
    """Shrink rows with ‖x‖ = 1, in place, until ‖y‖ ≤ 1 too."""
    scales = 1 / np.maximum(norms(y), 1.0)[:, None]
    x *= scales
    y *= scales
    return x, y
