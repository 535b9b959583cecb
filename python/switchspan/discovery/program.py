"""The paper's program, solved on a working set that the worst violators keep joining."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .. import _core
from ..arguments import Array, thread_count
from .conic import Answer, Constraints, Status, conic_form
from .rows import Index, norms

#: Above this dimension, the program would run for many minutes.
MAX_PROGRAM_DIM = 32
#: How far a solution may break a row's inequality, with trace P = 1 and rows of unit size.
TOLERANCE = 2e-8
#: The relative width to which the least γ is bracketed.
PRECISION = 1e-4
_MOST_ROUNDS = 150
# Beyond these, γ² is lost beside the tolerance.
_LEAST_GAMMA, _MOST_GAMMA = 1e-5, 1e8


@dataclass(frozen=True, eq=False)
class Solution:
    """A matrix P and the rows that hold it in place. "solved" means rechecked on every row."""

    status: Status
    matrix: Array
    support: Index


@dataclass(frozen=True, eq=False)
class Bracket:
    """No P exists at γ = `lower`, as the rows `proof` show. `witness` is one at γ = `upper`."""

    lower: float
    upper: float
    witness: Array
    proof: Index


def check_size(dim: int) -> None:
    """Refuse a program that could not finish."""
    if dim > MAX_PROGRAM_DIM:
        raise ValueError(
            f"source has dimension {dim}, so the program would have {dim * (dim + 1) // 2:,} "
            f"unknowns; it finishes in reasonable time only up to dimension {MAX_PROGRAM_DIM}. "
            "Use discover without route, gamma or constraints, or fit_modes"
        )


class Program:
    """The program on fixed rows, each with max(‖x‖, ‖y‖) = 1. It keeps its working set."""

    def __init__(self, x: Array, y: Array, constraints: Constraints | None) -> None:
        self._x, self._y = np.ascontiguousarray(x), np.ascontiguousarray(y)
        self._dim = x.shape[1]
        self._form = conic_form(self._dim, constraints)
        self._unknowns = self._dim * (self._dim + 1) // 2
        self._threads = thread_count(None) if x.size > 2**20 else 1
        self._working: Index = np.empty(0, np.intp)
        self._factor = np.eye(self._dim) / math.sqrt(self._dim)

    def solve(self, gamma: float, tolerance: float = TOLERANCE) -> Solution:
        """Find the P of least norm at `gamma`."""
        gamma = min(gamma, _MOST_GAMMA)
        self._admit(self._violators(gamma)[0])
        slack = 0.0
        for done in range(_MOST_ROUNDS):
            answer = self._form.least_norm(*self._scaled(gamma), slack)
            if answer.status == "solved":
                self._factor = _factor(answer.matrix)
                worst, excess = self._violators(gamma)
                active = self._active(answer, gamma)
                if excess <= tolerance:
                    return Solution("solved", self._factor.T @ self._factor, active)
                if worst[0] not in self._working:
                    # Forgetting slack rows keeps solves small, but could cycle if kept up.
                    self._working = active if done < 30 else self._working
                    self._admit(worst)
                    continue
            if slack or answer.status == "infeasible":
                break
            # Near the least γ the feasible set has no interior, and the solver needs one.
            slack = TOLERANCE / 4
        status: Status = "infeasible" if answer.status == "infeasible" else "undecided"
        return Solution(status, answer.matrix, self._working)

    def least_gamma(self) -> Bracket:
        """Bracket the least feasible γ.

        Each step minimises the excess just below the best γ so far, in units of the last xᵀPx.
        That is Newton's method on γ (Dinkelbach's), with bisection where it is slow.
        """
        self._factor = np.eye(self._dim) / math.sqrt(self._dim)
        self._admit(self._violators(1.0)[0])
        lower, upper, witness, proof = 0.0, math.inf, np.empty((0, 0)), self._working
        trial, failures, descents = min(self._ratio(), 4.0), 0, 0
        for _ in range(_MOST_ROUNDS):
            trial = max(trial, _LEAST_GAMMA)
            x, y = self._scaled(trial)
            units = norms(x @ self._factor.T) ** 2
            units = np.maximum(units, 1e-3 * float(units.mean()) + 1e-12)
            answer = self._form.least_excess(x, y, units / units.max())
            if answer.status == "infeasible":
                raise ValueError("constraints admit no P ⪰ 0 with trace P = 1, whatever gamma is")
            if answer.status == "undecided":
                if (failures := failures + 1) > 5:
                    break
                trial = (trial + min(upper, 2 * trial)) / 2
                continue
            self._factor = _factor(answer.matrix)
            ratio = self._ratio()
            if ratio > trial > lower and answer.bound > 0:
                lower, proof = (
                    trial,
                    self._active(answer, trial, answer.bound * units / units.max()),
                )
            worst, excess = self._violators(min(ratio, _MOST_GAMMA))
            if excess <= TOLERANCE and ratio < upper:
                upper, witness = ratio, self._factor.T @ self._factor
            if upper <= max(lower * (1 + PRECISION), _LEAST_GAMMA) or lower >= _MOST_GAMMA:
                break
            if excess > TOLERANCE:
                if len(self._working) > 6 * self._unknowns + 50:
                    self._working = np.union1d(proof, self._tightest(trial))
                self._admit(worst)
            best = min(ratio, upper, 4 * max(trial, 1.0))
            newton = max(best * (1 - PRECISION / 2), lower * (1 + PRECISION / 2))
            descents += 1
            slow = descents % 3 == 0 and excess <= TOLERANCE
            trial = min(newton, (lower + best) / 2) if slow else newton
        return Bracket(lower, upper, witness, proof)

    def _scaled(self, gamma: float) -> tuple[Array, Array]:
        """Return the working rows as (γx, y), no larger than 1."""
        scale = max(gamma, 1.0)
        return self._x[self._working] * (gamma / scale), self._y[self._working] / scale

    def _excesses(self, gamma: float) -> Array:
        x, y = (norms(side @ self._factor.T) for side in self._scaled(gamma))
        return y * y - x * x

    def _violators(self, gamma: float) -> tuple[Index, float]:
        """Return the rows of largest excess, worst first, and the worst one's excess."""
        count = min(len(self._x), 2 * self._unknowns + 8)
        worst, excesses = _core.worst_violators(
            self._x, self._y, self._factor, gamma, count, self._threads
        )
        return worst.astype(np.intp), float(excesses[0]) / max(gamma, 1.0) ** 2

    def _admit(self, rows: Index) -> None:
        self._working = np.union1d(self._working, rows)

    def _active(self, answer: Answer, gamma: float, limits: Array | float = 0.0) -> Index:
        """Return the working rows whose multiplier outweighs their slack."""
        slacks = limits - self._excesses(gamma)
        return np.asarray(self._working[answer.duals > 1e-2 * slacks], np.intp)

    def _tightest(self, gamma: float) -> Index:
        return self._working[np.argsort(-self._excesses(gamma))[: 3 * self._unknowns]]

    def _ratio(self) -> float:
        """Return the least γ at which the last P satisfies the working rows."""
        x, y = (norms(side[self._working] @ self._factor.T) for side in (self._x, self._y))
        squares = np.maximum(y * y - TOLERANCE / 4, 0) / np.maximum(x * x, 1e-200)
        return math.sqrt(squares.max())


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
