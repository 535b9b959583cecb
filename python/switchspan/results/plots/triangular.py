"""The picture of a block-triangular form."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ...runtime.arguments import Array
from ..report import rounded_up
from .canvas import RED, axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Entries this many times smaller than the largest are white.
_RANGE = 1e3
# The labels of more blocks than this would overlap.
_MOST_LABELS = 12


def plot_triangular(
    ax: Axes | None, entries: Array, sizes: Sequence[int], gains: Sequence[float], title: str
) -> Axes:
    """Draw the sizes of the entries, and outline each diagonal block with its gain."""
    ax, top = axes(ax, (6.4, 5.0)), float(entries.max()) or 1.0
    shades = np.maximum(entries, top / _RANGE)
    image = ax.imshow(shades, cmap="Blues", norm="log", vmin=top / _RANGE, vmax=top)
    ax.figure.colorbar(image, ax=ax, extend="min", label="largest entry among the fitted modes")
    edges = np.cumsum([0, *sizes]) - 0.5
    for low, high in pairwise(edges):
        ax.plot([low, high, high, low, low], [low, low, high, high, low], color=RED, clip_on=False)
    if len(sizes) <= _MOST_LABELS:
        middles = (edges[:-1] + edges[1:]) / 2
        ax.set_xticks(middles, [str(size) for size in sizes])
        ax.set_yticks(middles, [f"≤ {rounded_up(gain, 3)}" for gain in gains])
        ax.set(xlabel="size of each block", ylabel="gain of each block")
    else:
        ax.set(xlabel="from this column of the basis", ylabel="to this column of the basis")
    ax.spines[:].set_visible(False)
    ax.set_title(title)
    return ax
