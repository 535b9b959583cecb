"""The part of the paper's program that no row touches, compiled once and solved many times.

That is P ⪰ 0, trace P = 1 and the user's constraints, which cvxpy turns into Clarabel's conic
form. Compiling costs more than solving, so each round only appends its rows to that form.
"""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from ...runtime.arguments import Array
from ..rows import Index, Mask

Constraints: TypeAlias = Callable[[Any], Iterable[Any]]
Status: TypeAlias = Literal["solved", "infeasible", "undecided"]

# From this dimension, one solve can take long enough to delay Ctrl-C.
_SLOW_DIM = 13


@dataclass(frozen=True, eq=False)
class SolverOutput:
    """What the solver said. Nothing in it has been checked."""

    status: Status
    matrix: Array
    #: The multiplier of each appended row.
    duals: Array


@dataclass(frozen=True, eq=False)
class ConicForm:
    """The set {v : b − A v in the cones}, where v holds P's upper triangle in `columns`."""

    dim: int
    #: A sparse matrix in coordinate format.
    A: Any
    b: Array
    cones: list[Any]
    columns: Index
    #: How many of the first rows of A are single equations or inequalities.
    linear: int = 0

    def least_norm(self, x: Array, y: Array, slack: float) -> SolverOutput:
        """Minimise ‖P‖_F subject to yᵀPy − xᵀPx ≤ slack in each row."""
        curvature = np.zeros(self.A.shape[1])
        curvature[self.columns] = 2 * self.dim * _multiplicities(self.dim)
        return self._solve(curvature, np.zeros_like(curvature), self._excesses(x, y), slack, 1e-9)

    def least_excess(self, x: Array, y: Array) -> SolverOutput:
        """Minimise the largest yᵀPy − xᵀPx. Unlike `least_norm`, this is always feasible."""
        rows = np.column_stack([self._excesses(x, y), -np.ones(len(x))])
        cost = np.zeros(rows.shape[1])
        cost[-1] = 1
        return self._solve(np.zeros_like(cost), cost, rows, 0.0, 1e-7)

    def _excesses(self, x: Array, y: Array) -> Array:
        """Return the matrix that takes v to yᵀPy − xᵀPx in each row."""
        i, j = np.triu_indices(self.dim)
        rows = np.zeros((len(x), self.A.shape[1]))
        rows[:, self.columns] = (y[:, i] * y[:, j] - x[:, i] * x[:, j]) * _multiplicities(self.dim)
        return rows

    def _solve(
        self, curvature: Array, cost: Array, rows: Array, slack: float, accuracy: float
    ) -> SolverOutput:
        """Minimise ½ Σ curvature·v² + cost·v over the set, subject to rows·v ≤ slack."""
        import clarabel
        from scipy import sparse

        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_iter = 60
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = accuracy
        settings.chordal_decomposition_enable = False
        if hasattr(settings, "max_threads"):
            settings.max_threads = 1  # Its pool of threads would hang after a fork.
        count, width = rows.shape
        i, j = np.nonzero(rows)
        places = np.append(i, count + self.A.row), np.append(j, self.A.col)
        solver = clarabel.DefaultSolver(
            sparse.csc_matrix((curvature, np.arange(width), np.arange(width + 1))),
            cost,
            sparse.csc_matrix(
                (np.append(rows[i, j], self.A.data), places), shape=(count + len(self.b), width)
            ),
            np.append(np.full(count, slack), self.b),
            [clarabel.NonnegativeConeT(count), *self.cones],
            settings,
        )
        solution = _interruptibly(solver) if self.dim >= _SLOW_DIM else solver.solve()
        i, j = np.triu_indices(self.dim)
        matrix = np.zeros((self.dim, self.dim))
        matrix[i, j] = matrix[j, i] = np.array(solution.x)[self.columns]
        status: Status = "undecided"
        if str(solution.status) in ("Solved", "AlmostSolved") and np.isfinite(matrix).all():
            status = "solved"
        elif str(solution.status) == "PrimalInfeasible":
            status = "infeasible"
        return SolverOutput(status, matrix, np.array(solution.z[:count]))


def compiled_form(dim: int, constraints: Constraints | None) -> ConicForm:
    """Return P ⪰ 0, trace P = 1 and the `constraints`."""
    if constraints is None:
        return _plain_form(dim)
    form, nothing = _compiled(dim, constraints), np.zeros((1, dim))
    if form.least_norm(nothing, nothing, 1.0).status == "infeasible":
        raise ValueError("constraints admit no P ⪰ 0 with trace P = 1, whatever gamma is")
    return form


def _plain_form(dim: int) -> ConicForm:
    """Return P ⪰ 0 and trace P = 1 without cvxpy, whose import takes longer than a sweep."""
    import clarabel
    from scipy import sparse

    i, j = np.triu_indices(dim)
    # Clarabel stacks the upper triangle by columns, with √2 on each entry off the diagonal.
    stacking = np.diag(np.sqrt(_multiplicities(dim)))[np.lexsort((i, j))]
    matrix = sparse.coo_matrix(np.vstack([i == j, -stacking]))
    cones = [clarabel.ZeroConeT(1), clarabel.PSDTriangleConeT(dim)]
    return ConicForm(dim, matrix, np.eye(1, len(i) + 1)[0], cones, np.arange(len(i)))


def changed_form(change: Array, constraints: Constraints | None) -> ConicForm:
    """Return the conditions on Q ⪰ 0 of trace 1, where P is a multiple of changeᵀ Q change."""
    from scipy import sparse

    dim = len(change)
    form = _plain_form(dim)
    if constraints is None:
        return form
    priors = _compiled(dim, constraints, alone=True)
    i, j = np.triu_indices(dim)
    columns = change.T
    entries = columns[i][:, i] * columns[j][:, j] + columns[i][:, j] * columns[j][:, i]
    entries *= _multiplicities(dim) / 2
    # b − A v lies in a cone for P / trace P just when (trace P) b − A v does for P.
    given = priors.A.toarray()
    left = given[:, priors.columns] @ entries
    right = np.outer(priors.b, entries[i == j].sum(axis=0))
    others = np.delete(given, priors.columns, axis=1)
    sizes = np.abs(np.hstack([left, right, others])).max(axis=1) + 1e-300
    sizes[priors.linear :] = 1
    rows = np.hstack([left - right, others]) / sizes[:, None]
    own = np.pad(form.A.toarray(), ((0, 0), (0, others.shape[1])))
    matrix, b = sparse.coo_matrix(np.vstack([own, rows])), np.pad(form.b, (0, len(rows)))
    return ConicForm(dim, matrix, b, [*form.cones, *priors.cones], form.columns)


def check_constraints(constraints: object) -> None:
    """Refuse anything but None or a function, before any rows are read."""
    if constraints is not None and not callable(constraints):
        raise TypeError(
            "constraints must be a function from the cvxpy variable P to a list of constraints, "
            f"such as lambda P: [P[0, 1] == 0]; got {constraints!r}"
        )


def _compiled(dim: int, constraints: Constraints, *, alone: bool = False) -> ConicForm:
    """Compile the priors, with P ⪰ 0 and trace P = 1 unless they are wanted `alone`."""
    import cvxpy as cp
    from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones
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
    own = [cp.trace(matrix) >= 0] if alone else [matrix >> 0, cp.trace(matrix) == 1]
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(marks, matrix))), [*own, *priors])
    if problem.is_mixed_integer():
        raise ValueError("constraints must be convex, so they cannot have integer variables")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = problem.get_problem_data(cp.CLARABEL)[0]
    columns = np.argsort(data["c"])[-count:]
    if not np.array_equal(data["c"][columns], np.arange(1, count + 1)):
        raise RuntimeError(f"cvxpy {cp.__version__} lays out its variables in an unknown way")
    cones = dims_to_solver_cones(data["dims"])
    linear = data["dims"].zero + data["dims"].nonneg
    void, b = _without_infinite_bounds(np.array(data["b"], float), data["dims"])
    rows = sparse.coo_matrix(data["A"])
    rows.data[void[rows.row]] = 0
    if not (np.isfinite(b).all() and np.isfinite(rows.data).all()):
        raise ValueError(
            "constraints hold a NaN, or an infinity that no P can meet; inf may stand only for an "
            "upper bound that is absent, and -inf for a lower one"
        )
    return ConicForm(dim, rows, b, cones, columns, linear)


def _without_infinite_bounds(b: Array, sizes: Any) -> tuple[Mask, Array]:
    """Return the rows of A that an infinite bound voids, and a b that zeros there always meet."""
    void, start = np.zeros(len(b), bool), sizes.zero + sizes.nonneg
    void[sizes.zero : start] = np.isposinf(b[sizes.zero : start])
    inner = void.astype(np.float64)
    for size in sizes.soc:
        void[start : start + size], inner[start] = np.isposinf(b[start]), 1
        start += size
    for size in sizes.psd:
        i, j = np.tril_indices(size)
        cone = slice(start, start := start + len(i))
        free = np.isposinf(b[cone][i == j])
        void[cone], inner[cone] = free[i] | free[j], i == j
    return void, np.where(void, inner, b)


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
