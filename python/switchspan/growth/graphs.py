"""Graphs whose paths spell the sequences of modes that may occur."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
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


def along_words(edges: Sequence[Edge], words: Sequence[Cycle]) -> list[Edge]:
    """Turn a graph of modes into one of sets: set k acts when the last modes are words[k].

    A node also remembers the last modes. Only paths that can go on for ever, both ways and through
    these words alone, are kept.
    """
    places, lags = {word: k for k, word in enumerate(words)}, len(words[0])
    found = []
    for past, edge in itertools.product(dict.fromkeys(word[:-1] for word in words), edges):
        modes = past + edge.word
        sets = tuple(places.get(modes[at : at + lags], -1) for at in range(len(edge.word)))
        if -1 not in sets:
            found.append(((edge.source, past), (edge.target, modes[len(edge.word) :]), sets))
    while True:
        passed = {source for source, _, _ in found} & {target for _, target, _ in found}
        if len(kept := [each for each in found if {*each[:2]} <= passed]) == len(found):
            nodes = {node: k for k, node in enumerate(sorted(passed))}
            return [Edge(nodes[source], nodes[target], sets) for source, target, sets in found]
        found = kept
