"""The part of the paper's program that no row touches, compiled once and solved many times.

cvxpy states P ⪰ 0, trace P = 1 and the user's constraints, and turns them into Clarabel's conic
form. Compiling costs more than solving, so each round only appends its rows to that form.
"""

from __future__ import annotations

import functools
import threading
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from ..arguments import Array
from .rows import Index

Constraints: TypeAlias = Callable[[Any], Iterable[Any]]
Status: TypeAlias = Literal["solved", "infeasible", "undecided"]

# From this dimension, one solve can take long enough to delay Ctrl-C.
_SLOW_DIM = 13


@dataclass(frozen=True, eq=False)
class Answer:
    """What the solver said. Nothing in it has been checked."""

    status: Status
    matrix: Array
    #: The multiplier of each appended row.
    duals: Array
    #: A lower bound on the objective.
    bound: float


@dataclass(frozen=True, eq=False)
class ConicForm:
    """The set {v : b − A v in the cones}, where v holds P's upper triangle in `columns`."""

    dim: int
    A: Any
    b: Array
    cones: Any
    columns: Index

    def least_norm(self, x: Array, y: Array, slack: float) -> Answer:
        """Minimise ‖P‖_F subject to yᵀPy − xᵀPx ≤ slack in each row."""
        width = self.A.shape[1]
        diagonal = np.zeros(width)
        diagonal[self.columns] = 2 * self.dim * _multiplicities(self.dim)
        rows = self._rows(x, y, width)
        return self._solve(diagonal, np.zeros(width), rows, np.full(len(x), slack))

    def least_excess(self, x: Array, y: Array, units: Array) -> Answer:
        """Minimise t subject to yᵀPy − xᵀPx ≤ t·unit in each row. Any rows allow that."""
        width = self.A.shape[1] + 1
        rows = self._rows(x, y, width)
        rows[:, -1] = -units
        cost = np.zeros(width)
        cost[-1] = 1
        return self._solve(np.zeros(width), cost, rows, np.zeros(len(x)))

    def _rows(self, x: Array, y: Array, width: int) -> Array:
        i, j = np.triu_indices(self.dim)
        rows = np.zeros((len(x), width))
        rows[:, self.columns] = (y[:, i] * y[:, j] - x[:, i] * x[:, j]) * _multiplicities(self.dim)
        return rows

    def _solve(self, diagonal: Array, cost: Array, rows: Array, limits: Array) -> Answer:
        import clarabel
        from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones
        from scipy import sparse

        fixed = self.A.copy()
        fixed.resize(len(self.b), len(cost))
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-9
        settings.chordal_decomposition_enable = False
        if hasattr(settings, "max_threads"):
            settings.max_threads = 1  # Its pool of threads would hang after a fork.
        solver = clarabel.DefaultSolver(
            sparse.csc_matrix(sparse.diags(diagonal)),
            cost,
            sparse.csc_matrix(sparse.vstack([sparse.csc_matrix(rows), fixed])),
            np.concatenate([limits, self.b]),
            [clarabel.NonnegativeConeT(len(rows)), *dims_to_solver_cones(self.cones)],
            settings,
        )
        solution = _interruptibly(solver) if self.dim >= _SLOW_DIM else solver.solve()
        matrix = np.zeros((self.dim, self.dim))
        i, j = np.triu_indices(self.dim)
        matrix[i, j] = matrix[j, i] = np.array(solution.x)[self.columns]
        status: Status = "undecided"
        if str(solution.status) in ("Solved", "AlmostSolved") and np.isfinite(matrix).all():
            status = "solved"
        elif str(solution.status) == "PrimalInfeasible":
            status = "infeasible"
        bound = min(solution.obj_val, solution.obj_val_dual)
        return Answer(status, matrix, np.array(solution.z[: len(rows)]), bound)


def conic_form(dim: int, constraints: Constraints | None) -> ConicForm:
    """Compile the conditions on P."""
    return _plain_form(dim) if constraints is None else _compiled(dim, constraints)


def check_constraints(constraints: object) -> None:
    """Refuse anything but None or a function, before any rows are read."""
    if constraints is not None and not callable(constraints):
        raise TypeError(
            "constraints must be a function from the cvxpy variable P to a list of constraints, "
            f"such as lambda P: [P[0, 1] == 0]; got {constraints!r}"
        )


@functools.lru_cache(maxsize=32)
def _plain_form(dim: int) -> ConicForm:
    return _compiled(dim, lambda _: [])


def _compiled(dim: int, constraints: Constraints) -> ConicForm:
    import cvxpy as cp
    from scipy import sparse

    matrix = cp.Variable((dim, dim), symmetric=True, name="P")
    given = constraints(matrix)
    priors = list(given) if isinstance(given, Iterable) else [given]
    for prior in priors:
        if not isinstance(prior, cp.Constraint):
            raise TypeError(f"constraints must return a list of cvxpy constraints, got {prior!r}")
        if not prior.is_dcp():
            raise ValueError(f"constraints must be convex by cvxpy's rules, but {prior} is not")
    # This cost is never minimised: its coefficients show where cvxpy puts each entry of P.
    count = dim * (dim + 1) // 2
    marks = np.zeros((dim, dim))
    marks[np.triu_indices(dim)] = np.arange(1, count + 1)
    problem = cp.Problem(
        cp.Minimize(cp.sum(cp.multiply(marks, matrix))),
        [matrix >> 0, cp.trace(matrix) == 1, *priors],
    )
    if problem.is_mixed_integer():
        raise ValueError("constraints must be convex, so they cannot have integer variables")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = problem.get_problem_data(cp.CLARABEL)[0]
    columns = np.argsort(data["c"])[-count:]
    if not np.array_equal(data["c"][columns], np.arange(1, count + 1)):
        raise RuntimeError(f"cvxpy {cp.__version__} lays out its variables in an unknown way")
    return ConicForm(dim, sparse.csc_matrix(data["A"]), data["b"], data["dims"], columns)


def _multiplicities(dim: int) -> Array:
    i, j = np.triu_indices(dim)
    return np.where(i == j, 1.0, 2.0)


def _interruptibly(solver: Any) -> Any:
    """Solve on another thread, so that this one stays free to receive Ctrl-C."""
    from concurrent.futures import ThreadPoolExecutor, wait

    abandoned = threading.Event()
    if hasattr(solver, "set_termination_callback"):
        solver.set_termination_callback(lambda _: abandoned.is_set())
    pool = ThreadPoolExecutor(1)
    try:
        job = pool.submit(solver.solve)
        while not wait([job], 0.1).done:
            pass
        return job.result()
    finally:
        abandoned.set()
        pool.shutdown(wait=False)
