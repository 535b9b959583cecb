"""What bounds prove about single edges: which exist, and how heavy the others could be."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...maths.bounds import TINY
from ...maths.partitions import Adjacency
from ...methods.mean import MeanBounds
from ...results.certificate import Bounds
from ...runtime.arguments import Array
from ..verdicts import VERDICT_MARGIN


@dataclass(frozen=True, eq=False)
class Edges:
    """Entries of the modes, at [i, j] for what node i takes from node j."""

    #: Where some mode is proved to be positive, and negative.
    friendly: Adjacency
    hostile: Adjacency
    #: An estimate of each: its mean from "mean", and otherwise the largest that was seen.
    estimates: Array
    #: The most that an edge which counts can weigh; 1 where nothing is known.
    limits: Array

    @staticmethod
    def of(bounds: Bounds, dim: int, heard: Sequence[Sequence[float]]) -> Edges:
        """Combine what `bounds` prove with the entries that a simulator was `heard` to have.

        An entry is at most the largest of the fits' plus their radius, or the upper end of its mean
        over the share of steps in which an edge is active. See docs/mathematics.md#edges.
        """
        signs, estimates = np.zeros((2, dim, dim), bool), np.zeros((dim, dim))
        limits = np.ones((dim, dim))
        if not bounds.finite:
            return Edges(signs[0], signs[1], estimates, limits)
        for values in _proved_entries(bounds, dim, heard):
            signs |= [values > 0, values < 0]
            estimates = np.where(np.abs(values) > np.abs(estimates), values, estimates)
        if located := bounds.located(occupied=False):
            limits = (np.abs(located[0]) + located[1]).max(axis=0)
        elif isinstance(bounds, MeanBounds) and bounds.mean_interval is not None:
            # This holds only where weights are positive, so that none cancels another.
            limits = np.maximum(bounds.mean_interval[1], 0) / max(bounds.share, TINY)
        return Edges(signs[0], signs[1], estimates, np.minimum(limits * (1 + VERDICT_MARGIN), 1.0))

    @property
    def proved(self) -> Adjacency:
        """The edges between two nodes, of either sign."""
        return np.asarray((self.friendly | self.hostile) & ~np.eye(len(self.limits), dtype=bool))

    @property
    def weights(self) -> Array:
        """The estimates of those."""
        return np.asarray(self.estimates * self.proved)


def beyond(matrix: Array, radius: Array) -> Adjacency:
    """Return the entries that no matrix with entries within `radius` of these has zero."""
    return np.asarray(np.abs(matrix) > radius * (1 + VERDICT_MARGIN))


def _proved_entries(bounds: Bounds, dim: int, heard: Sequence[Sequence[float]]) -> Iterator[Array]:
    """Yield matrices in which each entry that is not zero has the sign of some mode's."""
    if located := bounds.located(occupied=True):
        for matrix, radius in zip(*located, strict=True):
            yield matrix * beyond(matrix, radius)
    if bounds.mean_interval is not None:
        lower, upper = bounds.mean_interval
        yield (lower + upper) / 2 * ((lower > 0) | (upper < 0))
    yield from heard_matrices(heard, dim)


def heard_matrices(heard: Sequence[Sequence[float]], dim: int) -> Iterator[Array]:
    """Yield the positive entries among triples (i, j, weight), and then the negative ones."""
    triples = np.reshape(heard, (-1, 3))
    for sign in (1, -1):
        own, matrix = triples[triples[:, 2] * sign > 0], np.zeros((dim, dim))
        matrix[tuple(own[:, :2].T.astype(np.intp))] = own[:, 2]
        yield matrix
