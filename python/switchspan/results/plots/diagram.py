"""A network as nodes and edges. This imports matplotlib.

Everything is drawn in data units, which are points when the diagram has the room it was made for.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.patches import FancyBboxPatch
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ...maths.partitions import Adjacency
from ...runtime.arguments import Array
from .labels import GAPS, SIZE, beside, label_sizes, write
from .layout import Piece, arranged, components, grid

# A name no wider than this many points, such as three digits, is written inside its node.
_WIDEST_INSIDE = 22.0
# The least room, in square points, is this times the square root of the number of nodes.
_LEAST_ROOM = 20_000
# How far the middle of an edge may swerve to miss a node, in points.
_BENDS = np.array([0.0, 5, -5, 10, -10, 16, -16, 24, -24])
# Labels avoid at most this many edges: with more, there is no clear spot to find.
_MOST_AVOIDED = 250
_ALONG = np.linspace(0, 1, 33)
# A deep red, which no group's colour resembles.
_EDGE, OPPOSITION = "#505050", "#B2182B"
ESTIMATED = "#2166AC"
# The colour and dashes of an edge: plain, opposed, and estimated.
_LOOKS: list[tuple[Any, Any]] = [(_EDGE, "solid"), (OPPOSITION, (0, (4.0, 2.5))), (ESTIMATED, ":")]
_BACKING = {"boxstyle": "round,pad=0.05", "fc": "white", "alpha": 0.75, "lw": 0}


def tint(colour: str, share: float) -> tuple[float, float, float]:
    """Return `share` of a colour, mixed with white."""
    red, green, blue = 1 - share * (1 - np.array(to_rgb(colour)))
    return red, green, blue


class Diagram:
    """The places of the nodes and their labels, for the edges `frame` and `room` in points."""

    def __init__(
        self, groups: list[list[int]], labels: list[str], frame: Array, room: tuple[float, float]
    ) -> None:
        self._groups, self._labels, self._sizes = groups, labels, label_sizes(labels)
        self._inside = self._sizes[:, 0].max() <= _WIDEST_INSIDE
        self._radius = max(8.5, self._sizes[:, 0].max() / 2 + 1.5) if self._inside else 5.0
        self._has_edge = np.count_nonzero(np.abs(frame) + np.abs(frame.T), axis=1) > 0
        self._cells = np.full_like(self._sizes, 2 * self._radius + 7)
        if not self._inside:
            self._cells[:, 0] += self._sizes[:, 0]
            self._cells[self._has_edge, 1] += 2 * self._sizes[0, 1]
        parts = components(groups, frame, self._cells)
        # More room for the same axes means smaller nodes and letters.
        space = np.array(room) * max(
            1, math.sqrt(_LEAST_ROOM * len(labels) ** 0.5 / math.prod(room))
        )
        # Up to a point, that is also better than labels that stray from their nodes.
        patience = 1.35 * space[0]
        while not self._fits(parts, frame, space) or (
            space[0] < patience and len(self._leaders()) > len(labels) / 12
        ):
            space *= 1.17

    def _fits(self, parts: list[Piece], frame: Array, room: Array) -> bool:
        """Try to place everything in `room`."""
        pieces, lone = [], []
        for group in self._groups:
            pieces += [part for part in parts if part.nodes[0] in group]
            loose = [node for node in group if not self._has_edge[node]]
            if len(group) == 1:
                lone += loose
            elif loose:
                pieces.append(grid(loose, self._cells))
        self._grids = [piece for piece in pieces if piece.is_grid]
        pieces += [grid(lone, self._cells, room[0])] if lone else []
        if (layout := arranged(pieces, room - 4, 2 * self._radius + 4)) is None:
            return False
        self._places, self.height, self.width = layout[0] + 2, layout[1] + 4, float(room[0])
        self._centres = self._places.copy()
        if self._inside:
            return True
        # In a grid, a node is at the left of its cell and its name follows.
        for piece in [piece for piece in pieces if piece.is_grid]:
            self._places[piece.nodes, 0] -= piece.cell[0] / 2 - self._radius - 3
            self._centres[piece.nodes, 0] = (
                self._places[piece.nodes, 0] + self._radius + 2 + self._sizes[piece.nodes, 0] / 2
            )
        pairs = np.argwhere(np.triu(np.abs(frame) + np.abs(frame.T)))
        ink = self._curves(pairs[:: 1 + len(pairs) // _MOST_AVOIDED]).reshape(-1, 2)
        page = np.array([self.width, self.height])
        fixed = np.where(self._has_edge[:, None], np.nan, self._centres)
        centres = beside(self._places, self._radius, self._sizes, ink, page, fixed)
        self._centres = self._centres if centres is None else centres
        return centres is not None

    def draw(self, ax: Axes, edges: Array, colours: list[str], estimated: Adjacency) -> list[str]:
        """Draw these edges, with a colour for each group. Return remarks on how to read them."""
        colour = {n: each for group, each in zip(self._groups, colours, strict=True) for n in group}
        rims = [colour[node] for node in range(len(edges))]
        for piece in self._grids:
            half = 0 if self._inside else self._radius + 3 - piece.cell[0] / 2
            corner = self._places[piece.nodes].min(axis=0) - piece.cell / 2 - [half, 0] + 5
            fill = tint(rims[piece.nodes[0]], 0.14)
            wide, high = piece.size(1) - 10
            ax.add_patch(FancyBboxPatch(tuple(corner), wide, high, "round,pad=7", fc=fill, lw=0))
        across = 2 * self._radius
        nodes = EllipseCollection(
            across, across, 0, units="xy", offsets=self._places, offset_transform=ax.transData
        )
        faces = [tint(rim, 0.35 if self._inside else 0.8) for rim in rims]
        nodes.set(facecolor=faces, edgecolor=rims, linewidth=0.9, zorder=3)
        ax.add_collection(nodes)
        self._draw_labels(ax)
        ax.set(xlim=(0, self.width), ylim=(0, self.height), xticks=[], yticks=[], aspect="equal")
        return self._draw_edges(ax, edges, estimated) if edges.any() else []

    def _leaders(self) -> Array:
        """Return a line from each node to its label, where the two do not touch."""
        half = self._sizes / 2
        nearest = np.clip(self._places, self._centres - half, self._centres + half)
        far = np.linalg.norm(nearest - self._places, axis=1) > self._radius + GAPS[1] / 2
        return np.asarray(np.stack([self._places, nearest], axis=1)[far])

    def _draw_labels(self, ax: Axes) -> None:
        leaders = list(self._leaders())
        ax.add_collection(LineCollection(leaders, colors="black", linewidths=0.9, linestyles=":"))
        for node, label in enumerate(self._labels):
            # A label is narrower than its room, so it leans towards its node.
            (x, y), half = self._centres[node], self._sizes[node, 0] / 2 - 0.9
            side = int(np.clip((self._places[node, 0] - x) / half, -1, 1))
            align = ("left", "center", "right")[side + 1]
            text = write(ax, x + side * half, y - 0.35 * SIZE, label, align)
            if self._has_edge[node] and not self._inside:
                text.set_bbox(_BACKING)

    def _draw_edges(self, ax: Axes, edges: Array, estimated: Adjacency) -> list[str]:
        signs = np.sign(edges)
        mutual = (signs == signs.T) & (estimated == estimated.T)
        pairs = np.argwhere((signs != 0) & ~np.tril(mutual))
        listeners, speakers = pairs.T
        one_way, opposed = ~mutual[listeners, speakers], signs[listeners, speakers] < 0
        curves = self._curves(pairs, one_way & (signs[speakers, listeners] != 0))
        strength = np.abs(np.where(mutual, (edges + edges.T) / 2, edges))[listeners, speakers]
        varied = strength.max() > 1.5 * strength.min()
        # The more edges, the lighter each is.
        lightness = float(np.clip(math.sqrt(80 / len(pairs)), 0.4, 1))
        widths = lightness * (0.4 + 1.5 * strength / strength.max() if varied else 1.0)
        guessed = estimated[listeners, speakers]
        kinds = [_LOOKS[kind] for kind in np.where(guessed, 2, opposed)]
        colours, styles = ([kind[part] for kind in kinds] for part in (0, 1))
        lines = LineCollection(list(curves), colors=colours, linewidths=widths, linestyles=styles)
        lines.set(alpha=0.75 * math.sqrt(lightness), zorder=1)
        ax.add_collection(lines)
        heads = [self._arrowhead(curve, 4 + 3.5 * lightness) for curve in curves[one_way]]
        ax.add_collection(PolyCollection(heads, fc=np.array(colours)[one_way], lw=0, zorder=2))
        remarks = {
            "An arrow points at whom a node listens to.": one_way.any(),
            "A plain line goes both ways.": one_way.any() and not one_way.all(),
            "Dashes are opposition.": opposed.any(),
            "Blue dotted edges are estimated, not proved.": guessed.any(),
            "Thicker is stronger.": varied,
        }
        return [remark for remark, applies in remarks.items() if applies]

    def _curves(self, pairs: NDArray[np.intp], paired: Array | bool = False) -> Array:
        """Return points along each edge, which bends to miss other nodes, or if it is `paired`."""
        start, stop = self._places[pairs.T][:, :, None, None]
        normal = (
            (stop - start)[..., ::-1] * [1, -1] / np.linalg.norm(stop - start, axis=3)[..., None]
        )
        swerve = np.outer(_BENDS, 4 * _ALONG * (1 - _ALONG))[..., None]
        curves = start + _ALONG[:, None] * (stop - start) + swerve * normal
        gaps, nearest = KDTree(self._places).query(curves, distance_upper_bound=self._radius + 3)
        other = (np.asarray(nearest)[..., None] != pairs[:, None, None]).all(axis=3)
        costs = (other * np.maximum(self._radius + 3 - gaps, 0)).max(axis=2) + np.abs(_BENDS) / 7
        costs[np.outer(np.broadcast_to(paired, len(pairs)), _BENDS <= 0)] = np.inf
        return np.asarray(curves[np.arange(len(pairs)), costs.argmin(axis=1)])

    def _arrowhead(self, curve: Array, length: float) -> Array:
        """Return a triangle on `curve` whose tip touches the node at its end."""
        back = curve[::-1] @ [1, 1j]
        tip, base = np.interp([self._radius, self._radius + length], np.abs(back - back[0]), back)
        corners = np.array([tip, base + 0.36j * (tip - base), base - 0.36j * (tip - base)])
        return np.column_stack([corners.real, corners.imag])
