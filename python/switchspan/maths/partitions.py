"""Groups of nodes with signs, and what a graph's edges say of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..runtime.arguments import Array, cached_blocks
from .subspace import sign_pattern

Nodes: TypeAlias = NDArray[np.intp]
#: At [i, j], whether node i listens to node j.
Adjacency: TypeAlias = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Pattern:
    """A group and a sign for each node. Averaging fixes each group's vector of signs."""

    #: Groups are numbered in the order of their first nodes.
    labels: Nodes
    signs: Array

    @staticmethod
    def of(labels: NDArray[np.integer], signs: Array | None = None) -> Pattern:
        """Renumber the groups, and give the first node of each a plus."""
        _, first, places = np.unique(labels, return_index=True, return_inverse=True)
        signs = np.ones(len(labels)) if signs is None else signs * signs[first][places]
        return Pattern(np.argsort(np.argsort(first))[places], signs)

    @staticmethod
    def of_groups(groups: list[list[int]]) -> Pattern:
        labels = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        return Pattern.of(labels[np.argsort(np.concatenate(groups))])

    @staticmethod
    def spanning(basis: Array) -> Pattern | None:
        """Return the pattern whose vectors these are, if any. Nodes in none of them stand alone."""
        columns = sign_pattern(basis)
        if columns is None or np.count_nonzero(columns, axis=1).max() > 1:
            return None
        covered, alone = columns.any(axis=1), basis.shape[1] + np.arange(len(basis))
        labels = np.where(covered, np.abs(columns).argmax(axis=1), alone)
        return Pattern.of(labels, np.where(covered, columns.sum(axis=1), 1.0))

    @property
    def groups(self) -> list[list[int]]:
        order = np.argsort(self.labels, kind="stable")
        return [each.tolist() for each in np.split(order, np.cumsum(self.sizes)[:-1])]

    @property
    def sizes(self) -> Nodes:
        return np.bincount(self.labels)

    @property
    def together(self) -> Adjacency:
        """Whether each two nodes share a group."""
        return np.asarray(self.labels[:, None] == self.labels)

    def equals(self, other: Pattern | None) -> bool:
        return other is not None and all(
            map(np.array_equal, vars(self).values(), vars(other).values())
        )

    def leaves_range(self, x: Array, y: Array, room: Array | float) -> NDArray[np.bool_]:
        """Tell which rows have a y beyond all the x of its group, which no average of those is."""
        # Groups of one size are taken together: `reduceat` is several times slower.
        groups = self.groups
        alike = [np.array([each for each in groups if len(each) == n]) for n in set(self.sizes)]

        def overshoots(part: slice, nodes: Nodes) -> Array:
            before, after = (side[part].T[nodes] * self.signs[nodes, None] for side in (x, y))
            above = after.max(axis=1) - before.max(axis=1)
            below = before.min(axis=1) - after.min(axis=1)
            return np.asarray(np.maximum(above, below).max(axis=0))

        most = [np.max([overshoots(part, each) for each in alike], 0) for part in cached_blocks(x)]
        return np.asarray(np.concatenate(most) > room)


def _sparse(edges: Adjacency) -> Any:
    from scipy.sparse import csr_array

    return csr_array(edges, dtype=np.int8)


def components(edges: Adjacency) -> Pattern:
    """Return the weakly connected components: an edge joins its ends, whichever way it points."""
    from scipy.sparse import csgraph

    return Pattern.of(csgraph.connected_components(_sparse(edges), directed=False)[1])


def first_split(edges: Adjacency, groups: list[list[int]]) -> list[int] | None:
    """Return a group that does not lie within one component, if there is one."""
    labels = components(edges).labels
    return next((group for group in groups if np.ptp(labels[group])), None)


def closed_parts(edges: Adjacency) -> int:
    """Count the least sets of nodes that listen to no node outside themselves."""
    from scipy.sparse import csgraph

    count, labels = csgraph.connected_components(_sparse(edges), connection="strong")
    listeners, speakers = (labels[ends] for ends in np.nonzero(edges))
    return int(count) - len(set(listeners[listeners != speakers]))


def two_coloured(friendly: Adjacency, hostile: Adjacency) -> tuple[Pattern, list[int]]:
    """Give each component the signs that its edges ask for, as far as a spanning tree can.

    Also returns a cycle of nodes with an odd number of hostile edges, or [] if there is none.
    """
    from scipy.sparse import csgraph

    friendly, hostile = friendly | friendly.T, hostile | hostile.T
    parts, graph = components(friendly | hostile), _sparse(friendly | hostile)
    signs, parents = np.ones(len(friendly)), np.arange(len(friendly))
    for root, *others in parts.groups:
        if others:
            order, before = csgraph.breadth_first_order(graph, root)
            for node in order[1:]:
                parents[node] = parent = before[node]
                signs[node] = signs[parent] * (1 if friendly[node, parent] else -1)
    conflicts = np.argwhere(np.where(np.outer(signs, signs) > 0, hostile, friendly))
    if not len(conflicts):
        return Pattern(parts.labels, signs), []
    paths = [[int(end)] for end in conflicts[0]]
    for path in paths:
        while parents[path[-1]] != path[-1]:
            path.append(int(parents[path[-1]]))
    shared = len(set(paths[0]) & set(paths[1]))
    up, down = paths[0][: len(paths[0]) - shared + 1], paths[1][: len(paths[1]) - shared]
    return Pattern(parts.labels, signs), up + down[::-1]
