"""Graphs whose paths spell the sequences of modes that may occur."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

from .cycles import Cycle


class Edge(NamedTuple):
    """From one node to another, by the modes of `word` in turn. Nodes are numbered from 0."""

    source: int
    target: int
    word: Cycle


def node_count(edges: Sequence[Edge]) -> int:
    return 1 + max(max(edge.source, edge.target) for edge in edges)


def reversed_edges(edges: Iterable[Edge]) -> list[Edge]:
    return [Edge(edge.target, edge.source, edge.word) for edge in edges]


def remembering(edges: Sequence[Edge], chosen: Iterable[int]) -> tuple[list[Edge], list[int]]:
    """Lead each chosen edge to a copy of its target, which so remembers how it was reached.

    The paths spell what they did before. Also returns the old node that each node stands for.
    """
    origins, targets = list(range(node_count(edges))), [edge.target for edge in edges]
    arriving = Counter(targets)
    copies = [[node] for node in origins]
    for index in chosen:
        if arriving[node := edges[index].target] > 1:
            arriving[node] -= 1
            targets[index] = len(origins)
            copies[node].append(len(origins))
            origins.append(node)
    return [
        Edge(source, target, edge.word)
        for edge, target in zip(edges, targets, strict=True)
        for source in copies[edge.source]
    ], origins


def overlapping(words: Sequence[tuple[Hashable, ...]]) -> list[Edge]:
    """Return the graph in which set k acts when the last modes, oldest first, are words[k]."""
    ends = dict.fromkeys(end for word in words for end in (word[:-1], word[1:]))
    nodes = {end: node for node, end in enumerate(ends)}
    return [Edge(nodes[word[:-1]], nodes[word[1:]], (k,)) for k, word in enumerate(words)]
