"""Pictures of fitted modes: a log coloured by mode, the misfits of rows, and tests of residuals."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ...runtime.arguments import Array
from .canvas import BLUE, COLOURS, GREY, RED, axes, message, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More switches, runs, steps or states than these blur into one band at the usual size.
_MOST_SWITCHES, _MOST_RUNS, _MOST_STEPS, _MOST_STATES = 80, 6, 2000, 8
# States whose sizes differ by more than this factor do not share a scale.
_ALIKE = 20
# The bars of the tests start here.
_FAINT = 0.1


def plot_log(
    ax: Axes | None,
    x: Array,
    y: Array,
    steps: NDArray[np.int64],
    follows: NDArray[np.bool_],
    labels: NDArray[np.intp],
    names: Sequence[str],
    units: Sequence[str],
) -> Axes:
    """Draw the first steps of a log, each as a line from x to y in the colour of its mode."""
    from matplotlib.collections import LineCollection

    ax = axes(ax, (8.4, 4.2))
    switches, runs = np.cumsum(np.diff(labels, prepend=labels[0]) != 0), np.cumsum(~follows)
    shown = min(int(np.sum((switches <= _MOST_SWITCHES) & (runs <= _MOST_RUNS))), _MOST_STEPS)
    values = np.stack([x[:shown, :_MOST_STATES], y[:shown, :_MOST_STATES]], axis=2)
    sizes = np.abs(values).max(axis=(0, 2))
    scaled = bool(sizes.max() > _ALIKE * sizes[sizes > 0].min(initial=np.inf))
    if scaled:
        values = values / np.where(sizes > 0, sizes, 1.0)[:, None]
    times = np.broadcast_to(steps[:shown, None, None] + np.arange(2), values.shape)
    lines = np.stack([times, values], axis=3)
    for rows, colour, label in _series(labels, names):
        own = lines[:shown][rows[:shown]].reshape(-1, 2, 2)
        ax.add_collection(LineCollection(list(own), colors=colour, linewidths=1.2, label=label))
    for start in steps[1:shown][~follows[1:shown]]:
        ax.axvline(start, color=GREY, linestyle=":", linewidth=0.8)
    ax.autoscale_view()
    _legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    part = f": the first {shown:,} of {len(x):,} steps" if shown < len(x) else ""
    states = f"the first {_MOST_STATES} states" if x.shape[1] > _MOST_STATES else "states"
    if units and not scaled:
        # A dollar sign would start mathematics.
        states = textwrap.fill(", ".join(units[:_MOST_STATES]), 45).replace("$", r"\$")
    across = "step; a dotted line starts a run" if runs[shown - 1] > 1 else "step"
    return tidy(ax, f"The log by mode{part}", across, states + ", each over its peak" * scaled)


def plot_misfits(
    ax: Axes | None, misfits: Array, labels: NDArray[np.intp], names: Sequence[str]
) -> Axes:
    """Draw a histogram of the relative misfits, stacked by mode."""
    ax = axes(ax)
    # A misfit of exactly 0 has no place on a logarithmic axis.
    misfits = np.clip(misfits, 1e-18, 1e18)
    bins = np.geomspace(misfits.min() / 2, misfits.max() * 2, 60).tolist()
    rows, colours, texts = zip(*_series(labels, names), strict=True)
    ax.hist([misfits[each] for each in rows], bins, stacked=True, color=colours, label=texts)
    ax.set_xscale("log")
    _legend(ax)
    return tidy(ax, "How well each row fits its mode", "misfit, relative to the row's size", "rows")


def plot_tests(
    ax: Axes | None, serial: Sequence[float], memory: int, others: Mapping[str, float]
) -> Axes:
    """Draw a bar for each test. Those of the first `memory` steps before are allowed to fail."""
    tests = {f"the residuals {k} step{'s' * (k > 1)} before": it for k, it in enumerate(serial, 1)}
    tests |= others
    ax = axes(ax, (7.6, 1.6 + 0.35 * max(len(tests), 2)))
    if not tests:
        return message(ax, "No mode has enough rows to be tested.")
    places, values = np.arange(len(tests)), np.maximum([*tests.values()], 1.1 * _FAINT)
    allowed = places < min(memory, len(serial))
    for rows, colour, label in (
        (values <= 1, BLUE, "passes"),
        ((values > 1) & allowed, GREY, "a sensor's noise,\nallowed for"),
        ((values > 1) & ~allowed, RED, "fails"),
    ):
        if rows.any():
            ax.barh(places[rows], values[rows], 0.6, color=colour, label=label)
    ax.axvline(1, color="black", linewidth=0.9, linestyle="--")
    ax.set(xscale="log", xlim=(_FAINT, max(10, 1.5 * values.max())), ylim=(len(tests) - 0.4, -0.6))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_yticks(places, [*tests])
    _legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    across = "correlation in the worst mode, over the most that chance gives"
    return tidy(ax, "What the residuals correlate with", across, "")


def _legend(ax: Axes, **place: Any) -> None:
    """Add a legend in which a name such as $x$ stays text."""
    for text in ax.legend(frameon=False, **place).get_texts():
        text.set(usetex=False, parse_math=False)


def _series(
    labels: NDArray[np.intp], names: Sequence[str]
) -> Iterator[tuple[NDArray[np.bool_], str, str]]:
    """Yield the rows, colour and legend of each mode, of those past the colours, and of strays."""
    series = [(labels == k, *each) for k, each in enumerate(zip(COLOURS, names, strict=False))]
    series += [(labels >= len(COLOURS), GREY, "other modes"), (labels < 0, "black", "no mode")]
    for rows, colour, name in series:
        if rows.any():
            yield rows, colour, f"{name} ({100 * rows.mean():.3g}%)"
