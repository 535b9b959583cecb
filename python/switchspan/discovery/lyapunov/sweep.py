"""The paper's program for falling γ, whose P lose rank along invariant subspaces."""

from __future__ import annotations

import numpy as np

from ...runtime.arguments import Array
from ..rows import UnitRows, balanced, norms
from .conic import Constraints, changed_form, compiled_form
from .fit import solve_at
from .program import Program

# γ falls by a factor of 50 at most, and ends within 5% of the least feasible one.
_STEP, _MOST_STEPS, _BISECTIONS = 0.82, 20, 2
# A kernel is only a first guess, so the last few rounds of each solve would be wasted.
_TOLERANCE = 1e-4


def sweep(
    rows: UnitRows, gamma: float | None, constraints: Constraints | None, units: Array
) -> dict[float, Array]:
    """Return P at `gamma`, or at each γ from the largest ‖y‖/‖x‖ down to where there is none.

    The rows were divided by `units`, of which `constraints` know nothing.
    """
    form = compiled_form(rows.dim, constraints)
    if units.max() > 1:
        form = changed_form(np.diag(1 / units), constraints)
    program = Program(balanced(rows.x, rows.y, rows.gain), form)
    if gamma is not None:
        return {gamma: solve_at(program, gamma).matrix}
    solved = _descend(program, float(norms(rows.y).max()) * rows.gain)
    # Constraints may rule out P = I/n, which is what makes that start feasible.
    if not solved and (least := program.solve_at_least()[0]) is not None:
        return _descend(program, 2 * least.gamma)
    return solved


def _descend(program: Program, top: float) -> dict[float, Array]:
    solved: dict[float, Array] = {}

    def feasible(gamma: float) -> bool:
        solution = program.solve(gamma, _TOLERANCE * min(gamma / program.gain, 1.0) ** 2 + 1e-7)
        if solution.status == "solved":
            solved[gamma] = solution.matrix
        return gamma in solved

    if not feasible(top):
        return solved
    for _ in range(_MOST_STEPS):
        if not feasible(bottom := top * _STEP):
            break
        top = bottom
    else:
        return solved
    for _ in range(_BISECTIONS):
        middle = (top + bottom) / 2
        top, bottom = (middle, bottom) if feasible(middle) else (top, middle)
    return solved
