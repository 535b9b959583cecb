"""What the first rows suggest of a network whose modes are too many to fit."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ...maths.partitions import Adjacency, Pattern
from ...runtime.arguments import Array
from ...sources.head import Head
from ..rows import unit_rows
from .moment_model import RowMoments

# The chance of a false edge, over all the entries that are tested, for one merges two groups.
_FALSE_EDGE = 1e-4
# A run has settled once its last fifth moves by this share of its first state's spread. The
# second share is for runs that noise keeps moving, and the third for those that end too soon.
_STILL, _NOISY, _NEARLY_STILL = 1e-6, 1e-2, 0.05
_SHORTEST_WINDOW = 3
# A short calm may be chance. One in which every edge should have acted so often is not.
_WAITS, _LONGEST_WAIT = 5, 1000
# Two groups may settle near one value in one run, so more runs are awaited if they are short.
_RUNS_WANTED, _SHORT = 3, 1000


def significance(entries: int) -> float:
    """Return how many standard errors from zero none of so many entries should be by chance."""
    return 0.5 - float(ndtri(_FALSE_EDGE / entries))


@dataclass(frozen=True, eq=False)
class MeanEstimate:
    """An estimate of the mean matrix, with the standard error of each entry."""

    matrix: Array
    errors: Array

    @staticmethod
    def of(head: Head) -> MeanEstimate:
        """Estimate it from the independent rows of `head`; with too few, nothing is known."""
        kept, dim = head.context.opens, head.x.shape[1]
        if kept is not None:
            head = replace(head, x=head.x[kept], y=head.y[kept])
        if len(head.x) < 2 * dim + 10 or not head.x.any():
            return MeanEstimate(np.eye(dim), np.full((dim, dim), math.inf))
        moments = RowMoments(rows := unit_rows(head))
        return MeanEstimate(moments.mean * rows.gain, moments.entry_errors() * rows.gain)

    @property
    def edges(self) -> Adjacency:
        """The entries that are plainly not zero."""
        return np.asarray(np.abs(self.matrix) > significance(self.matrix.size) * self.errors)

    def averages(self, *, signed: bool) -> bool:
        """Tell whether it could be the mean of matrices that average."""
        doubt = 1.5 * significance(self.matrix.size) * self.errors
        # Under a box, the errors of a row's entries are correlated, but negatively.
        room = np.sqrt((doubt**2).sum(axis=1)) + 1e-9
        if signed:
            return bool((np.abs(self.matrix * self.edges).sum(axis=1) <= 1 + room).all())
        return bool(
            (self.matrix >= -doubt).all() and (abs(self.matrix.sum(axis=1) - 1) <= room).all()
        )


@dataclass(frozen=True, eq=False)
class Settling:
    """Where a log's first runs came to rest."""

    #: Nodes share a group if they agree, up to sign for a signed network, wherever a run rests.
    pattern: Pattern
    #: It depends on no more than so many rows of the head.
    rows: int
    #: Whether the runs were at rest beyond doubt.
    sure: bool
    #: Whether some node of a signed network rests at zero in every run.
    vanishes: bool


def settling(head: Head, noise: float, share: float, *, signed: bool) -> Settling | None:
    """Find the first states of rest in the first half of a log.

    `noise` is a typical norm, and `share` the least share of the steps in which an edge is active.
    """
    sure: list[tuple[Array, float]] = []
    likely: list[tuple[Array, float]] = []
    telling = min(_WAITS / share, _LONGEST_WAIT)
    half = rows = (len(head.x) + 1) // 2
    for start, stop in _runs(head, half):
        spread = np.abs(head.x[start]).max() if signed else np.ptp(head.x[start])
        for end in _checkpoints(start, stop):
            window = head.y[end - max((end - start) // 5, _SHORTEST_WINDOW) : end]
            movement = float(np.ptp(window, axis=0).max())
            wander = min(2 * noise * math.sqrt(len(window)), _NOISY * spread)
            grain = head.precision.absolute + (head.precision.relative + 1e-13) * abs(window).max()
            rest = window[-1], 2 * movement + 4 * (grain + noise)
            if movement <= _STILL * spread + wander + 2 * grain and len(window) >= telling:
                sure.append(rest)
                rows = end
                break
            if end == stop and movement <= _NEARLY_STILL * spread:
                likely.append(rest)
        if len(sure) == _RUNS_WANTED or (sure and rows >= _SHORT):
            break
    else:
        rows = half
    if not sure + likely:
        return None
    states, tolerances = map(np.array, zip(*(sure or likely), strict=True))
    sizes = np.abs(states) if signed else states
    order = np.argsort(sizes, axis=1)
    gaps = np.diff(np.sort(sizes, axis=1), axis=1, prepend=-math.inf) > tolerances[:, None]
    counts = gaps.sum(axis=1)
    if not sure:  # A run that only seemed calm shows too many groups.
        usual = counts <= np.median(counts)
        states, tolerances, order, gaps = (
            each[usual] for each in (states, tolerances, order, gaps)
        )
    clusters = np.take_along_axis(np.cumsum(gaps, axis=1), np.argsort(order, axis=1), axis=1)
    labels = np.unique(clusters, axis=1, return_inverse=True)[1].ravel()
    # Each group's signs are read in the run in which it is farthest from zero.
    loudest = np.abs(states[:, np.unique(labels, return_index=True)[1]]).argmax(axis=0)[labels]
    values = states[loudest, np.arange(len(labels))]
    signs = np.where(values < 0, -1.0, 1.0) if signed else None
    vanishes = signed and bool((np.abs(values) <= tolerances[loudest]).any())
    return Settling(Pattern.of(labels, signs), rows, bool(sure), vanishes)


def _runs(head: Head, rows: int) -> Iterator[tuple[int, int]]:
    assert head.context.opens is not None
    starts = sorted({0, *np.flatnonzero(head.context.opens[:rows]).tolist()})
    return zip(starts, [*starts[1:], rows], strict=True)


def _checkpoints(start: int, stop: int) -> Iterator[int]:
    length = 2 * _SHORTEST_WINDOW
    while start + length < stop:
        yield start + length
        length += length // 4
    if stop - start > _SHORTEST_WINDOW:
        yield stop
