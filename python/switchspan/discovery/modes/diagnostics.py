"""What a fit's residuals correlate with. If the modes are right, that is nothing.

Each test gives its significance in the worst mode. Above 1, chance does not explain it.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...runtime.arguments import Array
from ...sources.head import Head
from ..rows import Index
from .lagged import MOST_JUDGED_MEMORY, LaggedRows, partial_correlation

# A mode is tested if it has so many rows for each entry of z.
_ROWS_PER_ENTRY = 10


def serial_tests(head: Head, coefficients: Array, labels: Index) -> list[float]:
    """Test a log's residuals against those of 1, 2, … steps before."""
    if head.context.history is None:
        return []
    rows, modes = LaggedRows.of(head, coefficients, labels).frequent()
    lags = max(MOST_JUDGED_MEMORY, head.form.lags) + 1
    return rows.correlations(coefficients[modes], lags) if rows.count else []


def shape_tests(head: Head, equations: Iterable[tuple[Index, Array, Array]]) -> dict[str, float]:
    """Test for terms that the modes lack, given each one's rows, residuals and instruments."""
    found: dict[str, float] = {}
    inputs, history = head.context.inputs, head.context.history
    for own, errors, known in equations:
        if len(own) < _ROWS_PER_ENTRY * known.shape[1]:
            continue
        known = known / (np.abs(known).max(axis=0) + 1e-300)
        terms = {
            "squares of the states (a nonlinearity)": known[:, : head.x.shape[1]] ** 2,
            "the row's place (a drift)": known * np.linspace(-1, 1, len(own))[:, None],
        }
        if inputs is not None and inputs.size and history is not None:
            lines = history.earlier(1)[2][own]
            before = np.where(lines[:, None] < 0, 0.0, history.values[lines, head.x.shape[1] :])
            terms["the inputs of the step before (a delay)"] = before
        for name, term in terms.items():
            found[name] = max(found.get(name, 0.0), partial_correlation(errors, term, known))
    return found
