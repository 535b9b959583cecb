"""The cheap way with an exact black box: ask only until every mode has been fitted.

The states are of many sizes, so an exact fit shows that the box is linear too. Each is asked about
in a call of its own, so it does not matter whether the rows of a call share their mode.
"""

from __future__ import annotations

import math

import numpy as np

from ..checks.findings import CERTAIN, Finding
from ..checks.inspection import Inspection
from ..checks.linearity import EACH_ROW, LEAST_QUERIES
from ..checks.rounding import hidden_precision
from ..discovery.modes.regression import nearest
from ..engine.budget import Budget
from ..maths.subspace import lengths
from ..model.premises import Premises
from ..runtime.arguments import Array
from ..sources.base import Source, Stream
from ..sources.head import Head
from ..sources.simulators.drawn import sphere
from .fitting import fit_under

# Powers of two, so that dividing an answer by its size rounds nothing.
_SIZES = 2.0 ** np.array([0, -20, 5, 20])
# Rows for each unknown of a mode's row: at first, and at most.
_FEWEST, _MOST = 4, 14
# With more modes than this, the usual course is no dearer than fitting again and again.
_MOST_MODES = 16
# So many gains at one size all lie below as many at another once in a million times, by chance.
_TELLING_ROWS = 12
_NOT_LINEAR = (
    "The simulator is not linear, or is noisy: its answers do not scale with the states. Declare "
    "noise=, measure the states from an equilibrium, or pass its linearisation."
)


def identified_modes(
    source: Source, premises: Premises, seed: int, budget: Budget
) -> tuple[Inspection | None, int]:
    """Return the rows that give all the modes, if there are such, and how many were asked for."""
    box, modes = source.simulator, premises.modes
    if box is None or not box.opaque or premises.noisy or premises.outliers:
        return None, 0
    if modes is None or modes > _MOST_MODES or premises.min_mode_probability < 0.5 / modes:
        return None, 0
    box = box.spread_over(EACH_ROW)
    key, unknowns = (seed, int(Stream.SHORTCUT)), (box.dim + 1) * modes
    most = _MOST * unknowns + 12
    most = most if budget.spare is None else min(most, budget.spare * 3 // 4)
    x = sphere(box.dim, key, 0, most)
    sizes, answers, asked = np.resize(_SIZES, most)[:, None], [], 0
    while asked < most and most > unknowns:
        upto = min(max(_FEWEST * unknowns, 24, math.ceil(1.4 * asked)), most)
        with np.errstate(all="ignore"):
            answers.append(box.respond(x[asked:upto] * sizes[asked:upto], key, asked, 1))
        asked, precision = upto, box.precision(answers[0].dtype)
        y = np.concatenate(answers, dtype=np.float64) / sizes[:asked]
        if not np.isfinite(y).all() or not y.any():
            break
        # Noise or an offset shows at the least size. The usual checks tell which, if they can run.
        added, checks = _apart(y, 0, 1), budget.less(asked).for_checks
        if added and (checks is None or checks >= LEAST_QUERIES):
            break
        if added or _apart(y, 2, 3) or _apart(y, 1, 3):
            return Inspection(box, findings=(Finding(CERTAIN, _NOT_LINEAR),)), asked
        hidden = hidden_precision(y, precision)
        head = Head(x[:asked], y, precision.within(hidden), np.arange(asked), asked)
        fit = fit_under(premises, head, seed)
        if fit.noisy and fit.explained:
            break
        # With a mode missing, a rare one may be hiding; only a budget excuses not looking for it.
        complete = len(fit.matrices) == modes or (asked == most and budget.spare is not None)
        # A dead zone or a saturation can pass for a mode, but only at some sizes.
        labels = nearest(fit.matrices, head.x, y)[0]
        everywhere = len(set(zip(labels, sizes[:asked, 0], strict=True)))
        if fit.explained and complete and everywhere == len(fit.matrices) * len(_SIZES):
            return Inspection(box, hidden, rows=(head.chunk(),), identified=head), asked
    return None, asked


def _apart(y: Array, one: int, other: int) -> bool:
    """Tell whether all the gains at one of the sizes are far from all those at another."""
    first, second = (lengths(y[place :: len(_SIZES)]) for place in (one, other))
    enough = min(len(first), len(second)) >= _TELLING_ROWS
    return enough and bool(4 * first.max() < second.min() or 4 * second.max() < first.min())
