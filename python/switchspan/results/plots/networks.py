"""Groups and camps: as a diagram of nodes and edges, or as a matrix if there are many nodes."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...maths.partitions import Adjacency
from ...runtime.arguments import Array
from .canvas import COLOURS, GREY, axes, require_matplotlib

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Beyond this, labels and edges hide a diagram's structure.
_MOST_NODES = 60
# A longer name loses its middle, unless that would make two alike.
_LONGEST_NAME = 30
# The room for a diagram in a figure of our own, in points.
_PAGE = 490.0, 350.0


def plot_network(
    ax: Axes | None,
    title: str,
    groups: list[list[int]],
    names: Sequence[Any],
    weights: Array | None,
    caption: str,
    *,
    layout_from: Array | None = None,
    estimated: Adjacency | None = None,
) -> Axes:
    """Draw the `groups`, and an edge wherever i listens to another node j with `weights[i, j]`.

    The edges of `layout_from`, if it is given, decide where the nodes go. Remarks on how to read
    the picture are added to `caption`. Edges that are `estimated` look unlike the rest.
    """
    require_matplotlib()
    from .adjacency import draw_matrix, draw_sizes
    from .diagram import Diagram

    labels, groups = _labels(names), [group for group in groups if len(group)]
    edges = _edges(weights, len(names))
    frame = edges if layout_from is None else _edges(layout_from, len(names))
    guessed = np.zeros(edges.shape, bool) if estimated is None else estimated
    colours = _colours(groups, frame)
    room = None if ax is None else _room(ax)
    if len(names) <= _MOST_NODES:
        diagram = Diagram(groups, labels, frame, room or _PAGE)
        ax = axes(ax, (7.0, min(diagram.height / diagram.width * 6.8, 4.9) + 0.8))
        remarks = diagram.draw(ax, edges, colours, guessed)
    elif weights is None:
        ax = axes(ax, (7.0, min(1.4 + 0.3 * len(groups), 6.0)))
        remarks = draw_sizes(ax, groups, labels)
    else:
        ax = axes(ax, (7.0, 5.7))
        remarks = draw_matrix(ax, groups, labels, colours, edges, frame, guessed)
    width = room[0] if room else 0.9 * _PAGE[0]
    ax.set_title(_wrapped(title, width, 11), fontsize=11, pad=10, parse_math=False)
    caption = _wrapped(" ".join([caption, *remarks]), width, 8.5)
    ax.set_xlabel(caption, fontsize=8.5, color="#555555", parse_math=False)
    ax.spines[:].set_visible(False)
    ax.grid(False)
    return ax


def _edges(weights: Array | None, count: int) -> Array:
    if weights is None:
        return np.zeros((count, count))
    if np.shape(weights) != (count, count):
        raise ValueError(f"weights must have shape ({count}, {count}), got {np.shape(weights)}")
    return np.where(np.eye(count, dtype=bool), 0.0, weights)


def _labels(names: Sequence[Any]) -> list[str]:
    whole, half = [" ".join(str(name).split()) for name in names], _LONGEST_NAME // 2
    short = [f"{n[: half - 1]}…{n[-half:]}" if len(n) > _LONGEST_NAME else n for n in whole]
    return short if len(set(short)) == len(set(whole)) else whole


def _colours(groups: list[list[int]], edges: Array) -> list[str]:
    """Return a colour for each group. Lone nodes are grey, and use up none."""
    linked = np.count_nonzero(np.abs(edges) + np.abs(edges.T), axis=1)
    lone = np.array([len(group) == 1 and not linked[group[0]] for group in groups])
    turns = (np.cumsum(~lone) - 1) % len(COLOURS)
    return [GREY if alone else COLOURS[turn] for alone, turn in zip(lone, turns, strict=True)]


def _room(ax: Axes) -> tuple[float, float]:
    """Return the size that `ax` may fill, in points."""
    box = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
    width, height = np.maximum(np.array(box.size) * 72 / ax.figure.dpi, 1)
    return width, height


def _wrapped(text: str, width: float, size: float) -> str:
    """Break `text` into lines of `width` points, between sentences where that is enough."""
    letters = max(20, int(width / (0.53 * size)))  # The mean width of a letter is 0.53 em.
    lines = [""]
    for sentence in re.split(r"(?<=\.) ", text.strip()):
        if len(lines[-1]) + len(sentence) < letters:
            lines[-1] = f"{lines[-1]} {sentence}".strip()
        else:
            lines += textwrap.wrap(sentence, letters)
    return "\n".join(lines).strip()
