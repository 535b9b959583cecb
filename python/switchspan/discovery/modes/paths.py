"""The mode of each step of a log, given what each mode would cost there, in nats.

Tables have a row for each mode and a column for each step. At each step that follows another, the
mode is drawn afresh with the chance `redraw`, and else stays.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...runtime.arguments import Array
from ..rows import Index, Mask

#: No step costs more than a misfit of ten standard deviations, so that no stray steers a path.
DEAREST = 50.0
# Blocks of up to so many steps are filtered side by side, to keep the loop short.
_BLOCK = 128
# Chance makes a wrong stretch look better by this plus ln(steps) once in e to this power times.
_ALARM = 20.0
# Chance misplaces each true switch by less than this, on average.
_PER_SWITCH = 5.0


class Smoothed(NamedTuple):
    """What all the steps say of the mode of each."""

    chances: Array
    #: Minus the logarithm of the likelihood.
    cost: float
    #: The `redraw` that the chances suggest.
    redraw: float


def smoothed(costs: Array, follows: Mask, redraw: float) -> Smoothed:
    """Run the forward and backward passes of a hidden Markov model."""
    (modes, steps), least = costs.shape, costs.min(axis=0)
    likely = np.exp(np.maximum(least - costs, -DEAREST))
    fresh = np.where(follows, redraw, 1.0)
    fresh[0] = 1.0
    # The chain is reversible, so the backward pass is a forward pass over the reversed steps.
    both = _filtered(np.hstack([likely, likely[:, ::-1]]), np.r_[fresh, 1.0, fresh[:0:-1]])
    before, after = np.roll(both[:, :steps], 1, axis=1), both[:, : steps - 1 : -1]
    expected = before * (1 - fresh) + fresh / modes
    chances = expected * after
    totals = chances.sum(axis=0)
    switches = (fresh / modes * (1 - np.einsum("kt,kt->t", before, after)) / totals) @ follows
    cost = least.sum() - np.log(np.einsum("kt,kt->t", expected, likely)).sum()
    return Smoothed(chances / totals, float(cost), _redraw(float(switches), follows, modes))


def redraw_of(labels: Index, follows: Mask, modes: int) -> float:
    """Return the `redraw` of a chain that switches as often as these labels do."""
    return _redraw(int(np.count_nonzero(np.diff(labels)[follows[1:]])), follows, modes)


def visit_lengths(labels: Index, follows: Mask) -> tuple[Index, Index]:
    """Return the start and the length of each visit that neither starts nor ends a run."""
    starts = np.flatnonzero(~follows | (np.diff(labels, prepend=labels[0]) != 0))
    inner = follows[starts[:-1]] & follows[starts[1:]]
    return starts[:-1][inner], np.diff(starts)[inner]


def lasting(costs: Array, follows: Mask, labels: Index, dwell: int) -> Index | None:
    """Mend `labels` so that visits last `dwell` steps, or return None if the costs refute that."""
    starts, lengths = visit_lengths(labels, follows)
    costs, mended = np.minimum(costs - costs.min(axis=0), DEAREST), labels.copy()
    ends = np.r_[0, np.flatnonzero(~follows[1:]) + 1, len(labels)]
    for run in np.unique(np.searchsorted(ends, starts[lengths < dwell])):
        steps = slice(ends[run - 1], ends[run])
        mended[steps] = _cheapest_path(costs[:, steps], dwell)
    places, kept = np.arange(len(labels)), mended == labels
    losses = np.bincount(np.cumsum(kept), costs[mended, places] - costs[labels, places])
    alarm, switches = _ALARM + math.log(len(labels)), np.count_nonzero(np.diff(mended))
    refuted = losses.max() > alarm or losses.sum() > alarm + _PER_SWITCH * switches
    return None if refuted else mended


def _cheapest_path(costs: Array, dwell: int) -> Index:
    """Return the cheapest labels of one run whose inner visits last `dwell` steps."""
    modes, steps = costs.shape
    spent = np.pad(costs.cumsum(axis=1), ((0, 0), (1, 0)))
    # A visit to k that starts by step s, and ends before t, brings the cost to entry[k, s] +
    # spent[k, t]. It may end once it has lasted, so `dwell` steps can be taken at a time.
    entry, penalty = np.zeros((modes, steps)), math.log(dwell * modes)
    for start, stop in pairwise([*range(1, steps, dwell), steps]):
        latest = np.maximum(np.arange(start, stop) - dwell, 0)
        best = (entry[:, latest] + spent[:, start:stop]).min(axis=0)
        entry[:, start:stop] = best + penalty - spent[:, start:stop]
        entry[:, start - 1 : stop] = np.minimum.accumulate(entry[:, start - 1 : stop], axis=1)
    labels, rising, end, last = np.empty(steps, np.intp), -entry, steps, steps - 1
    while end:
        mode = (entry[:, last] + spent[:, end]).argmin()
        start = int(np.searchsorted(rising[mode], rising[mode, last]))
        labels[start:end], end, last = mode, start, max(start - dwell, 0)
    return labels


def _filtered(likely: Array, fresh: Array) -> Array:
    """Return each mode's chance at each step, given the steps of its block and the one before."""
    modes, steps = likely.shape
    block = min(_BLOCK, 2 * math.isqrt(steps))
    padding = -steps % block
    table = np.pad(likely, ((0, 0), (0, padding)), constant_values=1.0).reshape(modes, -1, block)
    table = np.ascontiguousarray(table.transpose(2, 0, 1))
    fresh = np.ascontiguousarray(np.pad(fresh, (0, padding)).reshape(-1, 1, block).T)
    kept, drawn, total = table * (1 - fresh), table * (fresh / modes), np.ones(modes)
    chances = np.full(table.shape[1:], 1 / modes)
    for _ in range(2):
        chances = np.roll(chances, 1, axis=1)
        for stays, comes, out in zip(kept, drawn, table, strict=True):
            chances = np.multiply(chances, stays, out=out)
            chances += comes
            chances /= total @ chances
    return table.transpose(1, 2, 0).reshape(modes, -1)[:, :steps]


def _redraw(switches: float, follows: Mask, modes: int) -> float:
    return min((switches + 1) / (np.count_nonzero(follows) + 1) * modes / max(modes - 1, 1), 1.0)
