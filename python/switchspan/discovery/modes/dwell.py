"""Using the order of a log: modes that dwell are told apart where single rows cannot tell them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...runtime.arguments import Array
from ..rows import Index, Mask, UnitRows
from .assignment import Assignment
from .regression import groups, least_squares, misfits, whitened, whitening

# Paths are traced through blocks of this many rows, side by side, to keep the loop short.
_BLOCK = 256
# A row's neighbours lie up to so many steps away: far for faint changes, near for brief ones.
_REACHES = (12, 3)
# Rounds of relabelling, and of the power method. Both settle in a few where there is a signal.
_ROUNDS = 12
# No row costs more than a misfit of ten standard deviations, so that no stray steers a path.
_DEAREST = 50.0
# The allowance for rounding is generous. Misfits within this share of it are all alike.
_TIE = 0.01


@dataclass(frozen=True, eq=False)
class Segmentation:
    """A mode for each row, numbered from 0 without gaps."""

    labels: Index
    #: The length, in nats, of a description of the matrices, the switches and the residuals.
    length: float

    @property
    def count(self) -> int:
        return int(self.labels.max()) + 1


def segmented(z: Array, y: Array, follows: Mask, labels: Index, most: int) -> Segmentation:
    """Improve `labels`, for rows of equal noise, by splitting and dropping modes while it pays."""
    best = _settled(z, y, follows, labels)
    for _ in range(2 * most):
        trials = (_settled(z, y, follows, each) for each in _moves(z, y, best, most))
        better = next((each for each in trials if each.length < best.length - z.shape[1]), None)
        if better is None:
            break
        best = better
    return best


def steadiest_labels(rows: UnitRows, follows: Mask, fit: Assignment) -> Assignment:
    """Where several exact matrices fit a row as well, give it the mode of its neighbours."""
    table = np.column_stack([misfits(matrix, rows.x, rows.y) for matrix in fit.matrices])
    tied = table <= np.maximum(2 * table.min(axis=1, keepdims=True), _TIE * rows.rounding[:, None])
    tied &= table <= np.maximum(fit.errors, rows.rounding)[:, None] * (1 + 1e-9)
    tied[np.arange(len(rows)), fit.labels] = True
    if tied.sum() == len(rows):
        return fit
    labels = _cheapest_path(np.where(tied, 0.0, _DEAREST), follows, 1.0)
    return replace(fit, labels=labels, errors=table[np.arange(len(rows)), labels])


def likeliest_labels(costs: Array, follows: Mask, seen: Index, seen_follows: Mask) -> Index:
    """Return the labels of least cost, in nats, for modes that switch as often as those `seen`."""
    excess = np.minimum(costs - costs.min(axis=1, keepdims=True), _DEAREST)
    return _cheapest_path(excess, follows, _switch_penalty(seen, seen_follows, costs.shape[1]))


def _cheapest_path(costs: Array, follows: Mask, penalty: float) -> Index:
    """Return the labels of least total cost, where each switch within a run costs `penalty`."""
    count, modes = costs.shape
    padding = -count % _BLOCK
    table = np.pad(costs, ((0, padding), (0, 0))).reshape(-1, _BLOCK, modes)
    table = np.ascontiguousarray(table.transpose(1, 2, 0))
    prices = np.pad(penalty * follows, (0, padding)).reshape(-1, _BLOCK).T
    for step in range(1, _BLOCK):
        table[step] += np.minimum(table[step - 1] - table[step - 1].min(axis=0), prices[step])
    path, blocks = table.argmin(axis=1), np.arange(table.shape[2])
    excess = table - table.min(axis=1, keepdims=True)
    for step in range(_BLOCK - 1, 0, -1):
        stays = excess[step - 1, path[step], blocks] < prices[step]
        path[step - 1, stays] = path[step, stays]
    return np.asarray(path.T.ravel()[:count])


def _switch_penalty(labels: Index, follows: Mask, modes: int) -> float:
    """Return the log-odds of staying against switching to a given mode, or 0 if that is less."""
    switches = np.count_nonzero(np.diff(labels)[follows[1:]])
    odds = (follows.sum() - switches + 1) * max(modes - 1, 1) / (switches + 1)
    return max(math.log(odds), 0.0)


def _moves(z: Array, y: Array, current: Segmentation, most: int) -> Iterator[Index]:
    """Yield labels with one mode split in two, and then with two modes made one."""
    labels, members = current.labels, groups(current.labels, current.count)
    if current.count < most:
        for own in members:
            for side in _splits(z[own], y[own]):
                split = labels.copy()
                split[own[side]] = current.count
                yield split
    if current.count > 1:
        costs = _costs(z, y, labels)[0]
        regret = np.array(
            [costs[own].sum(axis=0) - costs[own, labels[own]].sum() for own in members]
        )
        np.fill_diagonal(regret, np.inf)
        dropped, heir = np.unravel_index(regret.argmin(), regret.shape)
        yield np.where(labels == dropped, heir, labels)


def _splits(z: Array, y: Array) -> Iterator[Mask]:
    """Yield ways to split one mode's rows in two, if its residuals persist from row to row."""
    if len(z) <= 10 * z.shape[1] + 2 * max(_REACHES):
        return
    residuals = whitened(y - z @ least_squares(z, y).T)
    # Near an operating point, any change of mode shifts y by a constant, as the mean of z shows.
    for regressors in (whitened(z), whitened(z @ z.mean(axis=0)[:, None])):
        for reach in _REACHES:
            if (side := _persistent_side(regressors, residuals, reach)) is not None:
                yield side


def _persistent_side(z: Array, residuals: Array, reach: int) -> Mask | None:
    """Split rows by the change of their matrix on which neighbours agree most, if any do."""
    # The nearest neighbours share the noise of the row's sensor, and are skipped.
    window = (np.abs(np.arange(-reach, reach + 1)) > 1).astype(float)
    change = np.random.default_rng(0).standard_normal((residuals.shape[1], z.shape[1]))
    for _ in range(_ROUNDS):
        scores = np.einsum("ij,ij->i", residuals @ change, z)
        around = np.convolve(scores, window, "same")
        # The term in `scores` favours agreement over alternation.
        change = (residuals.T * (around + scores)) @ z
        change /= np.linalg.norm(change) + 1e-300
    agreement = scores * around
    # Chance gives the best of so many directions a score of about 3·√(their number).
    chance = 3 * (math.sqrt(change.size) + 2) * float(np.linalg.norm(agreement))
    return np.asarray(around + 3 * scores > 0) if agreement.sum() > chance else None


def _settled(z: Array, y: Array, follows: Mask, labels: Index) -> Segmentation:
    """Refit and relabel in turn."""
    for _ in range(_ROUNDS):
        labels = _renumbered(labels)
        costs, volume = _costs(z, y, labels)
        penalty = _switch_penalty(labels, follows, costs.shape[1])
        previous, labels = labels, _cheapest_path(costs, follows, penalty)
        if np.mean(labels != previous) < 1e-3:
            break
    count, modes = costs.shape
    # A Markov chain that switches as often as these labels do.
    total = math.exp(penalty) + modes - 1
    stays = np.count_nonzero(np.diff(labels)[follows[1:]] == 0)
    path = follows.sum() * math.log(total) - stays * penalty + (~follows).sum() * math.log(modes)
    matrices = modes * z.shape[1] * y.shape[1] * math.log(count) / 2
    misfit = float(costs[np.arange(count), labels].sum())
    return Segmentation(_renumbered(labels), count * volume + misfit + path + matrices)


def _costs(z: Array, y: Array, labels: Index) -> tuple[Array, float]:
    """Return half of each row's squared misfit under each mode, in units of the noise.

    The logarithm of the noise's volume comes with it.
    """
    members = groups(labels, int(labels.max()) + 1)
    residuals = np.array([y - z @ least_squares(z[own], y[own]).T for own in members])
    own = residuals[labels, np.arange(len(z))]
    factor, volume = whitening(own)
    white = residuals @ factor
    costs = np.minimum(np.einsum("kij,kij->ik", white, white) / 2, _DEAREST + y.shape[1])
    return costs, volume


def _renumbered(labels: Index) -> Index:
    return np.asarray((np.cumsum(np.bincount(labels) > 0) - 1)[labels])
