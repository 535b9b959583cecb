"""The paper's program as a function: a Lyapunov matrix for the rows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...results.report import Report, Reportable, rounded_up
from ...runtime.arguments import Array, Rng, nonnegative, read_only
from ...sources.base import Origin
from ...sources.head import Head
from ...sources.resolve import as_source
from ..rows import USUAL_ROWS, Balanced, balanced, read_rows
from .conic import Constraints, check_constraints, compiled_form
from .program import Program, Solution, check_size
from .whitening import Whitened

# A γ within this factor of the least is as near to it as the solver can tell.
_NEAR = 1 + 1e-3


class InfeasibleError(ValueError):
    """No Lyapunov matrix fits the rows at the γ that was asked for.

    Attributes
    ----------
    least_gamma : float
        The least feasible γ, to about four digits. It is itself feasible, unless it is infinite.

    Examples
    --------
    >>> import switchspan as ss
    >>> try:
    ...     ss.fit_lyapunov(([[1.0], [2.0]], [[0.5], [0.5]]), gamma=0.1)
    ... except ss.InfeasibleError as error:
    ...     print(round(error.least_gamma, 3))
    0.5
    """

    def __init__(self, message: str, least_gamma: float = math.inf) -> None:
        super().__init__(message)
        self.least_gamma = least_gamma


@dataclass(frozen=True, eq=False, repr=False)
class LyapunovFit(Reportable):
    """The solution of the paper's program.

    Attributes
    ----------
    P : numpy.ndarray
        The n×n matrix: positive semidefinite, with trace 1.
    gamma : float
        Every row has yᵀPy ≤ γ² xᵀPx, to within the solver's tolerance.
    support : numpy.ndarray
        The positions in the source of the rows that determine the solution.
    """

    P: Array
    gamma: float
    support: NDArray[np.int64]

    def _report(self) -> Report:
        report = Report("Lyapunov matrix (not yet certified)")
        report.add("Growth rate", [f"gamma = {self.gamma:.6g}"])
        spectrum = np.maximum(np.linalg.eigvalsh(self.P), 0)
        report.add("Eigenvalues of P", [", ".join(f"{value:.3g}" for value in spectrum)])
        report.add("Rows that determine it", [str(len(self.support))])
        return report

    def __repr__(self) -> str:
        return (
            f"LyapunovFit(dim={len(self.P)}, gamma={self.gamma:.6g}, support={len(self.support)})"
        )


def fit_lyapunov(
    source: Any,
    *,
    gamma: float | None = None,
    constraints: Constraints | None = None,
    samples: int | None = None,
    rng: Rng = None,
) -> LyapunovFit:
    """Solve the paper's program: the P ⪰ 0 of trace 1 and least norm with yᵀPy ≤ γ² xᵀPx.

    Which γ are feasible does not depend on the units of the coordinates. Where those are too
    unlike for the solver, the norm of P is measured in coordinates that even them out.

    Parameters
    ----------
    source : source
        Arrays (x, y), chunks, files or a simulator, of dimension 32 at most.
    gamma : float, optional
        The growth rate. The default is the least feasible one, to about four digits.
    constraints : callable, optional
        Prior knowledge: a function from the cvxpy variable P to a list of convex constraints.
    samples : int, optional
        How many rows to use. The default is all recorded rows, or 20,000 from a simulator.
        They are held in memory.
    rng : int or numpy.random.Generator, optional
        Seeds a simulator.

    Returns
    -------
    LyapunovFit

    Raises
    ------
    InfeasibleError
        If no P exists at `gamma`.
    RuntimeError
        If the solver cannot decide, which happens very near the least feasible γ, or where
        P would need more digits than float64 has.

    References
    ----------
    G. O. Berger, R. M. Jungers and Z. Wang, "Data-driven invariant subspace identification for
    black-box switched linear systems", IEEE Conference on Decision and Control, 2022.

    Examples
    --------
    >>> import numpy as np
    >>> import switchspan as ss
    >>> fit = ss.fit_lyapunov(ss.examples.opinion(), gamma=0.34, rng=0)
    >>> np.linalg.eigvalsh(fit.P).round(1).tolist()[1:]
    [0.3, 0.3, 0.3]
    """
    gamma = None if gamma is None else nonnegative(gamma, "gamma")
    check_constraints(constraints)
    opened = as_source(source)
    check_size(opened.dim)
    default = USUAL_ROWS if opened.origin is Origin.QUERYABLE else None
    head, _ = read_rows(opened, samples, default, rng, 0)
    return fit_lyapunov_on(head, gamma=gamma, constraints=constraints, rescale=True)


def fit_lyapunov_on(
    head: Head,
    *,
    gamma: float | None = None,
    constraints: Constraints | None = None,
    rescale: bool = False,
) -> LyapunovFit:
    """Do the work of `fit_lyapunov` on rows that were already read.

    With `rescale`, badly scaled rows may change the norm that is minimised. Every row then has a
    say in P, which the scenario theorem does not allow. Without it, they may be refused.
    """
    if head.form.extra:
        raise ValueError(
            "the paper's program needs rows y = A x, but source has inputs or offsets; use "
            "certify_stability or discover, which work from the A that fit_modes finds"
        )
    solution = _solved(balanced(head.x, head.y), gamma, constraints, rescale)
    return LyapunovFit(
        read_only(solution.matrix),
        solution.gamma if gamma is None else gamma,
        read_only(np.sort(head.positions[solution.support])),
    )


def _solved(
    rows: Balanced, gamma: float | None, constraints: Constraints | None, rescale: bool
) -> Solution:
    """Solve the program as it stands, and in other coordinates if that answer does not hold."""
    dim = rows.x.shape[1]
    program, whitened = Program(rows, compiled_form(dim, constraints)), Whitened(rows, constraints)
    plain, blocked = program.solve_at_least() if gamma is None else (program.solve(gamma), gamma)
    if plain is None or plain.status != "solved":
        # The least γ, which the error will name, may lie anywhere from there to the gain.
        if not any(map(whitened.is_needed, (rows.gain, gamma or rows.gain))):
            return solve_at(program, gamma)
    else:
        holds = whitened.holds(plain)
        # The solver errs only towards feasibility, so what it rules out stays ruled out.
        if holds and plain.gamma <= blocked * _NEAR:
            return plain
        if not whitened.is_needed(plain.gamma):
            if holds or not rescale:
                return plain
            tight = whitened.tightened(program, plain.gamma, np.eye(dim))
            return tight.including(plain.support) if tight.status == "solved" else plain
    solution = solve_at(whitened, gamma)
    if rescale:
        return solution
    # The least γ is the same in any coordinates. At that γ, the paper's own P may be within reach.
    tight = whitened.tightened(program, gamma or solution.gamma, np.eye(dim))
    if tight.status != "solved":
        raise ValueError(
            "the coordinates of source are too unlike in scale to solve the program as it stands; "
            "rescale them by factors known beforehand, or use analyze or certify_stability"
        )
    return tight.including(solution.support)


def solve_at(program: Program | Whitened, gamma: float | None) -> Solution:
    """Solve at the user's `gamma`, or else at the least feasible one, or say why not."""
    if gamma is not None and (solution := program.solve(gamma)).status == "solved":
        return solution
    best, blocked = program.solve_at_least()
    if best is None and blocked > 100 * program.gain:
        raise InfeasibleError(
            f"no gamma is feasible, up to {blocked:.3g}; "
            "look for rows whose x is zero, or tiny beside their y"
        )
    if best is None:
        raise RuntimeError("the solver could not decide whether any gamma is feasible")
    if gamma is None:
        return best
    least = best.gamma
    # So near the boundary, the solver's answer can depend on the rows that it started from.
    # And any P will do where it need not be that of least norm.
    if least <= gamma and (gamma <= least * _NEAR or isinstance(program, Whitened)):
        return best
    if gamma <= blocked or (solution.status == "infeasible" and gamma < least):
        raise InfeasibleError(
            f"gamma={gamma:.6g} is infeasible on these rows; "
            f"the least feasible gamma is {rounded_up(least, 5)}",
            least,
        )
    raise RuntimeError(
        f"the solver could not decide whether gamma={gamma:.6g} is feasible; "
        f"gamma={rounded_up(least, 5)} is, and gamma=None finds it"
    )
