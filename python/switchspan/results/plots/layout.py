"""Where the nodes of a diagram go: each component by stress majorisation, and these in rows."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph
from scipy.spatial.distance import pdist, squareform

from ...runtime.arguments import Array

# Stress has local minima, so the best of several starts is kept.
_STARTS, _SWEEPS = 8, 120
# Nodes of different groups are this many edges further apart than their path says.
_BETWEEN_GROUPS = 1.2
# In points: the gap between pieces, and the shortest that a usual edge is drawn.
_GAP, _SHORTEST = 18.0, 22.0
# The longest that it is drawn, as a share of the picture's side.
_LONGEST = 0.25


@dataclass(frozen=True)
class Piece:
    """Nodes that stay together: a component, or a grid of nodes that have no edge."""

    nodes: list[int]
    #: Positions from the lower left; a component's are in edge lengths, and a grid's in points.
    shape: Array
    #: The room in points for a node with its label.
    cell: Array
    is_grid: bool

    def size(self, scale: float) -> Array:
        return np.asarray(self.shape.max(axis=0) * (1 if self.is_grid else scale) + self.cell)


def components(groups: list[list[int]], edges: Array, cells: Array) -> list[Piece]:
    """Lay out each component that has an edge. `cells` holds the room that each node needs."""
    linked = (edges != 0) | (edges.T != 0)
    member = np.empty(len(edges), int)
    for index, group in enumerate(groups):
        member[group] = index
    part = csgraph.connected_components(linked)[1]
    parts = [np.flatnonzero(part == index) for index in np.unique(part[linked.any(axis=1)])]
    # An edge is short if its ends share their neighbours, which draws communities together.
    near = (linked | np.eye(len(edges), dtype=bool)).astype(float)
    shared, degrees = near @ near, near.sum(axis=1)
    lengths = linked * (1.5 - shared / (degrees[:, None] + degrees - shared))
    for nodes in parts:
        lengths[nodes] /= lengths[nodes].sum() / linked[nodes].sum()
    distances = csgraph.shortest_path(lengths) + _BETWEEN_GROUPS * (member[:, None] != member)
    return [
        Piece(
            nodes.tolist(), _majorised(distances[np.ix_(nodes, nodes)]), cells[nodes].max(0), False
        )
        for nodes in parts
    ]


def grid(nodes: list[int], cells: Array, width: float | None = None) -> Piece:
    """Set the nodes in reading order: about as wide as high, or as wide as `width` allows."""
    cell = cells[nodes].max(axis=0)
    columns = math.ceil(math.sqrt(len(nodes) * cell[1] / cell[0]))
    columns = columns if width is None else max(1, int(width // cell[0]))
    row, column = np.divmod(np.arange(len(nodes)), columns)
    return Piece(nodes, np.column_stack([column, row.max() - row]) * cell, cell, True)


def arranged(pieces: list[Piece], room: Array, apart: float) -> tuple[Array, float] | None:
    """Return the positions in points, as large as `room` allows, and the height that they take.

    Nodes stay `apart`. None means that the room is too small.
    """
    for scale in np.geomspace(_LONGEST * math.sqrt(room.prod()), _SHORTEST, 60):
        rows = _rows(pieces, scale, room[0])
        sizes = [np.array([piece.size(scale) for piece in row]) for row in rows]
        height = float(sum(size[:, 1].max() + _GAP for size in sizes)) - _GAP
        if height <= room[1] and max(size[:, 0].max() for size in sizes) <= room[0]:
            break
    else:
        return None
    places, top = np.empty((sum(len(piece.nodes) for piece in pieces), 2)), height
    for row, size in zip(rows, sizes, strict=True):
        # Spare width goes to stretching the components, by at most a third, and then to the gaps.
        spare = room[0] - size[:, 0].sum() - _GAP * (len(row) - 1)
        elastic = np.array([0 if each.is_grid else scale * each.shape[:, 0].max() for each in row])
        stretch = min(1 / 3, spare / max(elastic.sum(), 1))
        size[:, 0] += stretch * elastic
        gap = min(3 * _GAP, (room[0] - size[:, 0].sum()) / max(len(row) - 1, 1))
        left, middle = (room[0] - size[:, 0].sum() - gap * (len(row) - 1)) / 2, size[:, 1].max() / 2
        for piece, (wide, high) in zip(row, size, strict=True):
            shape = piece.shape
            if not piece.is_grid:
                shape = _spread(shape * scale * [1 + stretch, 1], max(1.25 * apart, 0.55 * scale))
            places[piece.nodes] = shape + piece.cell / 2 + [left, top - middle - high / 2]
            left += wide + gap
        top -= 2 * middle + _GAP
    return (places, height) if pdist(places).min(initial=apart) >= apart else None


def _rows(pieces: list[Piece], scale: float, width: float) -> list[list[Piece]]:
    rows: list[list[Piece]] = []
    used = math.inf
    for piece in pieces:
        if used + piece.size(scale)[0] > width:
            rows, used = [*rows, []], 0.0
        rows[-1].append(piece)
        used += piece.size(scale)[0] + _GAP
    return rows


def _majorised(distances: Array) -> Array:
    """Return points whose distances fit these in relative terms, with the long axis level."""
    count = len(distances)
    weights = (1 - np.eye(count)) / (distances + np.eye(count)) ** 2
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, 1e-10, hermitian=True)
    # Points are complex numbers. The first start is classical scaling, shaken to part twins.
    centring = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-centring @ distances**2 @ centring / 2)
    points = np.random.default_rng(0).normal(size=(_STARTS, count, 2)) @ [1, 1j]
    points[0] = points[0] / 100 + vectors[:, -2:] * np.sqrt(np.abs(values[-2:])) @ [1, 1j]
    for _ in range(_SWEEPS):
        offsets = points[:, :, None] - points[:, None]
        pulls = weights * distances / np.maximum(np.abs(offsets), 1e-9)
        points = (pulls * offsets).sum(axis=2) @ inverse
    stress = (weights * (np.abs(points[:, :, None] - points[:, None]) - distances) ** 2).sum((1, 2))
    best = points[stress.round(6).argmin()]
    best = best * np.exp(-0.5j * np.angle((best**2).sum()))
    shape = np.column_stack([best.real, best.imag])
    shape *= np.where(shape[0] * [-1, 1] < 0, -1, 1)  # The first node is towards the upper left.
    return np.asarray(shape - shape.min(axis=0))


def _spread(points: Array, distance: float) -> Array:
    """Push points towards being `distance` apart, within the box that they fill."""
    corner = points.max(axis=0)
    for _ in range(60):
        gaps = np.maximum(squareform(pdist(points)), 1e-9)
        push = np.maximum(distance - gaps, 0) / gaps / 3
        points = np.clip(points + (push[..., None] * (points[:, None] - points)).sum(1), 0, corner)
    return points
