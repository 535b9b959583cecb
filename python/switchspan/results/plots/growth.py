"""The picture of an interval for the joint spectral radius."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ...runtime.arguments import Array
from ..report import Status, rounded_down, rounded_up
from .canvas import BLUE, GREEN, GREY, RED, axes, message, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLES = {
    Status.PROVED: (GREEN, "Stable: every undriven trajectory stays below the solid line"),
    Status.REFUTED: (RED, "Unstable: some undriven trajectory reaches the dashed line"),
    Status.UNDECIDED: (BLUE, "Undecided: the worst undriven trajectory lies in the band"),
}


def plot_envelope(
    ax: Axes | None, interval: tuple[float, float], overshoot: float, status: Status
) -> Axes:
    """Draw the band that holds the largest ‖x(t)‖/‖x(0)‖, over all states and all switching."""
    ax, (lower, upper), (colour, title) = axes(ax), interval, _STYLES[status]
    if not (0 < upper < math.inf and overshoot < math.inf):
        ends = f"{rounded_down(lower)} and {rounded_up(upper)}"
        return message(ax, f"The joint spectral radius is between {ends}.")
    # Long enough to see three decades of decay or of growth.
    pace = abs(math.log(lower if status is Status.REFUTED else upper))
    steps = np.arange(math.ceil(np.clip((math.log(overshoot) + 7) / max(pace, 1e-9), 1, 1000)) + 1)
    # Beyond e^±300, the margins of a logarithmic axis overflow.
    top = np.exp(np.clip(math.log(overshoot) + steps * math.log(upper), -300, 300))
    label = f"none exceeds {rounded_up(overshoot, 3)} × {rounded_up(upper, 6)}$^t$"
    ax.semilogy(steps, top, color=colour, label=label)
    bottom = np.full(len(steps), top.min() / 3)
    if lower > 0:
        bottom = np.exp(np.clip(steps * math.log(lower), -300, 300))
        label = f"the worst reaches {rounded_down(lower, 6)}$^t$"
        ax.semilogy(steps, bottom, "--", color=colour, label=label)
    ax.fill_between(steps, bottom, top, color=colour, alpha=0.15)
    ax.axhline(1, color=GREY, linestyle=":")
    ax.legend(frameon=False)
    return tidy(ax, title, "step t", "‖x(t)‖ / ‖x(0)‖")


def plot_rates(ax: Axes | None, label: str, here: float, points: Array, measure: str) -> Axes:
    """Draw rows (value, lower, upper), and shade between the values that have the same verdict."""
    ax, (values, lower, upper) = axes(ax), points.T
    finite = np.where(np.isfinite(upper), upper, np.nan)
    ax.fill_between(values, lower, finite, color=BLUE, alpha=0.25, linewidth=0)
    ax.plot(values, finite, ".-", color=BLUE, label="upper bound")
    ax.plot(values, np.where(lower > 0, lower, np.nan), ".--", color=BLUE, label="lower bound")
    for holds, colour, verdict in ((upper < 1, GREEN, "proved"), (lower > 1, RED, "refuted")):
        if holds.any():
            style: dict[str, Any] = {"color": colour, "alpha": 0.15, "label": verdict}
            ax.fill_between(values, 0, 1, holds, transform=ax.get_xaxis_transform(), **style)
    ax.axhline(1, color=GREY, linestyle=":")
    ax.axvline(here, color=GREY, label="this rule")
    ax.legend(frameon=False)
    if (values == values.round()).all():
        ax.locator_params(axis="x", integer=True)
    # A mode's name is text, not mathematics.
    return tidy(ax, "Stability as the rule varies", label.replace("$", r"\$"), measure)
