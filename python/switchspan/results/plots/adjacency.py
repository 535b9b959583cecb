"""A large network as a matrix ordered by group. This imports matplotlib."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from numpy.typing import NDArray
from scipy.cluster import hierarchy
from scipy.linalg import eigh

from ...maths.partitions import Adjacency
from ...runtime.arguments import Array
from .canvas import BLUE
from .diagram import ESTIMATED, OPPOSITION, tint
from .labels import SIZE, label_sizes, write

# In data units, which are about points: the matrix, and the bars that mark its groups.
_SIDE, _BAR = 360.0, 6.0
# With more cells than this on a side, a single edge would be too small to see.
_MOST_CELLS = 260
# More would crowd the picture.
_MOST_RINGS, _MOST_BARS, _MOST_LETTERS = 20, 16, 14
# The shade of the weakest edge, which must still be plain to see.
_FAINTEST = 0.3


def draw_matrix(
    ax: Axes,
    groups: list[list[int]],
    labels: list[str],
    colours: list[str],
    edges: Array,
    frame: Array,
    estimated: Adjacency,
) -> list[str]:
    """Draw `edges`, in an order that suits those of `frame`. Return remarks on how to read it."""
    ranks = sorted(range(len(groups)), key=lambda index: len(groups[index]) == 1)
    groups, colours = [groups[index] for index in ranks], [colours[index] for index in ranks]
    order = np.concatenate([_seriated(np.array(group), frame) for group in groups])
    edges, unit = edges[np.ix_(order, order)], _SIDE / len(order)
    remarks = ["Each row listens to the columns marked in it."]
    remarks += _draw_cells(ax, edges, estimated[np.ix_(order, order)])
    sizes = np.array([len(group) for group in groups])
    spans = unit * np.column_stack([np.cumsum(sizes) - sizes, np.cumsum(sizes)])
    blocks = [[(a, a), (a, b), (b, b), (b, a)] for a, b in [(0, _SIDE), *spans]]
    fills = ["white", *(tint(colour, 0.08) for colour in colours)]
    ax.add_collection(PolyCollection(blocks, fc=fills, ec=["#CCC", *colours], lw=0.7, zorder=0))
    bars = np.array([[(-3, a), (-3, b), (-3 - _BAR, b), (-3 - _BAR, a)] for a, b in spans])
    ax.add_collection(PolyCollection([*bars, *bars[..., ::-1]], fc=colours, lw=0))
    member = np.repeat(np.arange(len(groups)), sizes)
    bridges = unit * (np.argwhere((edges != 0) & (member[:, None] != member)) + 0.5)
    if 0 < len(bridges) <= _MOST_RINGS:
        ax.scatter(bridges[:, 1], bridges[:, 0], s=90, fc="none", ec="black", lw=0.6)
        remarks.append("Rings mark the edges between groups.")
    # The largest groups get their labels first.
    middles, named = spans.mean(axis=1), dict[int, str]()
    for index in np.argsort(-sizes, kind="stable").tolist():
        if all(abs(middles[index] - middles[other]) >= 1.4 * SIZE for other in named):
            named[index] = f"{_members(groups[index], labels)} ({sizes[index]})"
            write(ax, -_BAR - 7, middles[index] + 0.35 * SIZE, named[index], "right")
    left = _BAR + 7 + label_sizes(list(named.values()))[:, 0].max()
    ax.set(xlim=(-left, _SIDE + 65), ylim=(_SIDE + 5, -_BAR - 4), aspect="equal")
    ax.set(xticks=[], yticks=[])
    return [*remarks, "A group's label gives its first nodes and its size."]


def draw_sizes(ax: Axes, groups: list[list[int]], labels: list[str]) -> list[str]:
    """Draw a bar for each of the largest groups, when there are no edges to show."""
    ranks = sorted(range(len(groups)), key=lambda index: -len(groups[index]))
    shown, rest = ranks[:_MOST_BARS], [len(groups[index]) for index in ranks[_MOST_BARS:]]
    sizes, ticks = [len(groups[i]) for i in shown], [_members(groups[i], labels) for i in shown]
    bars = ax.barh(range(len(shown)), sizes, 0.7, color=BLUE)
    ax.bar_label(bars, padding=3, fontsize=SIZE)
    ax.set_yticks(range(len(shown)), ticks, fontsize=SIZE, usetex=False, parse_math=False)
    ax.tick_params(length=0)
    ax.set(xticks=[], xlim=(0, 1.1 * sizes[0]), ylim=(len(shown) - 0.4, -0.6))
    left_out = f"Not shown: {len(rest)} more, with {sum(rest)} of the nodes."
    return ["Each bar counts the nodes of a group.", *[left_out] * bool(rest)]


def _members(group: list[int], labels: list[str]) -> str:
    lengths = np.cumsum([len(labels[node]) + 2 for node in group])
    shown = [labels[node] for node in group[: max(1, (lengths <= _MOST_LETTERS).sum())]]
    return ", ".join(shown + ["…"] * (len(shown) < len(group)))


def _draw_cells(ax: Axes, edges: Array, estimated: Adjacency) -> list[str]:
    if not edges.any():
        return []
    count, step = len(edges), -(-len(edges) // _MOST_CELLS)
    cells = -(-count // step)
    tiles, sure = (
        np.pad(each, (0, cells * step - count)).reshape(cells, step, cells, step)
        for each in (edges, edges * ~estimated)
    )
    high, low = tiles.max(axis=(1, 3)), tiles.min(axis=(1, 3))
    # Opposition wins a shared cell, since a single such edge can matter.
    pooled = np.where(low < 0, low, high)
    image = np.zeros((cells, cells, 4))
    image[pooled < 0, :3], image[..., 3] = to_rgb(OPPOSITION), pooled != 0
    image[(pooled > 0) & ~sure.any(axis=(1, 3)), :3] = to_rgb(ESTIMATED)
    # Shades follow the square root, or a few heavy edges would leave the rest alike.
    weakest, strongest = np.sqrt([np.abs(edges[edges != 0]).min(), np.abs(edges).max()])
    if strongest > 1.2 * weakest:
        image[..., 3] *= np.interp(np.sqrt(np.abs(pooled)), [weakest, strongest], [_FAINTEST, 1])
        _draw_key(ax, np.linspace(weakest, strongest, 3) ** 2)
    side = _SIDE * cells * step / count
    ax.imshow(image, extent=(0, side, side, 0), interpolation="none", zorder=1)
    remarks = {"Red is opposition.": (low < 0).any(), f"A cell spans {step} nodes.": step > 1}
    remarks["Blue cells are estimated, not proved."] = estimated.any()
    return [remark for remark, applies in remarks.items() if applies]


def _draw_key(ax: Axes, marks: Array) -> None:
    """Draw the scale of shades inside the axes, where no layout can cut it off."""
    left, bottom, top = _SIDE + 10, _SIDE - 4, _SIDE - 104
    shades = np.linspace(1, _FAINTEST, 64)[:, None, None] * [0, 0, 0, 1]
    ax.imshow(shades, extent=(left, left + 8, bottom, top))
    write(ax, left, top - SIZE, "|weight|", "left")
    for mark, level in zip(marks, np.linspace(bottom, top, len(marks)), strict=True):
        write(ax, left + 11, level + 0.35 * SIZE, f"{mark:.2g}", "left")


def _seriated(nodes: NDArray[np.intp], frame: Array) -> NDArray[np.intp]:
    """Order `nodes` so that communities stay together, and neighbours near the diagonal."""
    edges = frame[np.ix_(nodes, nodes)]
    count, strength = len(edges), np.abs(edges) + np.abs(edges.T)
    if count < 3 or not strength.any():
        return nodes
    # Nodes are clustered by their place in the slowest modes of a random walk.
    root = np.sqrt(np.maximum(strength.sum(axis=1), 1e-300))
    slowest = max(0, count - 12), count - 1
    values, vectors = eigh(strength / root / root[:, None], subset_by_index=slowest)
    points = vectors * np.maximum(values, 0) ** 4
    points /= np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-12)
    # The best order of the leaves takes cubic time.
    tree = hierarchy.linkage(points, "average", optimal_ordering=count <= 400)
    return nodes[hierarchy.leaves_list(tree)]
