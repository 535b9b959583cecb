"""Curves of the formulas: the paper's two, and each method's bound against N."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...maths.bounds import cone, scenario_risk
from ...runtime.arguments import whole_number
from .canvas import COLOURS, GREY, axes, message, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def risk_curves(
    ax: Axes | None = None, *, k: Sequence[int] = (1, 10, 100), beta: float = 0.001
) -> Axes:
    """Draw the paper's ε̄(k) against the number of rows N.

    Parameters
    ----------
    ax : matplotlib.axes.Axes, optional
    k : sequence of int, optional
        One curve for each.
    beta : float, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import switchspan as ss
    >>> len(ss.plots.risk_curves(k=[1, 36]).lines)
    2
    """
    ax = axes(ax)
    rows = np.unique(np.logspace(0, 9, 120).astype(np.int64)).tolist()
    for index, support in enumerate(k):
        risks = [scenario_risk(support, count, beta) for count in rows]
        ax.loglog(rows, risks, color=COLOURS[index % len(COLOURS)], label=f"k = {support}")
    ax.legend(frameon=False)
    title = f"Risk of a solution that k rows determine (β = {beta:g})"
    return tidy(ax, title, "rows N", r"$\bar\varepsilon(k)$")


def cone_curves(ax: Axes | None = None, *, dims: Sequence[int] = (2, 4, 8, 16, 40)) -> Axes:
    """Draw the paper's s̄ against η: the cosine of a spherical cap of measure η.

    The paper's contraction is γ/s̄, and its coupling γ·√(1/s̄² − 1).

    Parameters
    ----------
    ax : matplotlib.axes.Axes, optional
    dims : sequence of int, optional
        One curve for each dimension n.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import switchspan as ss
    >>> len(ss.plots.cone_curves(dims=[3]).lines)
    1
    """
    ax = axes(ax)
    measures = np.geomspace(1e-10, 0.5, 300)
    for index, dim in enumerate(dims):
        cosines = [cone(whole_number(dim, "dims", least=2), 2 * eta)[1] for eta in measures]
        ax.semilogx(measures, cosines, color=COLOURS[index % len(COLOURS)], label=f"n = {dim}")
    ax.legend(frameon=False, loc="lower left")
    return tidy(ax, "What a missed measure η costs, by dimension", "η", r"$\bar s(\eta)$")


def plot_forecasts(
    ax: Axes | None,
    name: str,
    curves: Mapping[str, Callable[[int], float | None]],
    needed: Mapping[str, int | None],
    goal: float | None,
) -> Axes:
    """Draw the bound called `name` against N for each method, with a dot where it is enough."""
    ax = axes(ax)
    rows = sorted(
        {*np.logspace(1, 13, 121).astype(np.int64).tolist(), *filter(None, needed.values())}
    )
    for colour, (method, curve) in zip(COLOURS, curves.items(), strict=False):
        drawn = [
            value if value and math.isfinite(value) else math.nan for value in map(curve, rows)
        ]
        if not np.isnan(drawn).all():
            ax.loglog(rows, drawn, color=colour, label=method)
        if enough := needed[method]:
            ax.plot(enough, drawn[rows.index(enough)], "o", color=colour)
    if not ax.get_legend_handles_labels()[0]:
        return message(ax, f"No method is expected to bound the {name}.")
    if goal:
        ax.axhline(goal, color=GREY, linestyle=":", label="goal")
    ax.legend(frameon=False)
    return tidy(ax, f"Expected {name}; a dot marks where the goal is reached", "rows N", name)
