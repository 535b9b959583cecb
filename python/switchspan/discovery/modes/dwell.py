"""Using the order of a log: modes that dwell are told apart where single rows cannot tell them.

The model is a hidden Markov chain of regressions with one Gaussian noise, fitted by expectation
and maximisation. Modes are split and merged while that shortens a description of the rows.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from ...runtime.arguments import Array
from ...runtime.progress import beat
from ..rows import Index, Mask, norms
from .paths import DEAREST, redraw_of, smoothed
from .regression import groups, least_squares, solved, whitened

# A row's neighbours lie up to so many steps away: far for faint changes, near for brief ones.
_REACHES = (12, 3)
# Rounds of the power method, which settles in a few where there is a signal.
_POWERS = 12
# Refitting ends after so many rounds, or once one gains less than this many nats, and per row.
_ROUNDS, _SETTLED, _SETTLED_PER_ROW = 40, 0.1, 5e-5
# A longer log is searched in so many stretches, with so many rows for each entry of z.
_STRETCHES, _ROWS_PER_ENTRY, _FEWEST_ROWS = 16, 200, 6000
# Blind starts, for one more mode, are tried on so many rows in all, and no more often than this.
_BLIND_ROWS, _MOST_STARTS = 10_000, 12
# They are tried for a bound within so many modes, or if modes are redrawn less often than this.
_NEAR, _DWELLING = 2, 0.2
# Noise inflates a gain by up to this factor, from such a correlation or such excess kurtosis on.
_MOST_DISPERSION, _CORRELATED, _HEAVY = 4.0, 0.2, 0.5
# A mode's own noise is drawn towards the common one as if by so many rows for each output.
_PRIOR_ROWS = 10
# Labels with less doubt than this, on average, need no finer model of the noise.
_CLEAR = 1e-3
# Sums of squares cannot show a variance below this share of their own.
_PRECISION = 1e-13


@dataclass(frozen=True, eq=False)
class Segmentation:
    """The chance of each mode at each row, and what the row costs under it. Shape (modes, rows)."""

    chances: Array
    costs: Array
    #: Minus the logarithm of the likelihood.
    cost: float
    #: By how much that is below the best with a mode fewer, and above the best with one more.
    gain: float = math.nan
    further: float = 0.0
    #: The factor by which noise that is not white and Gaussian may have inflated `gain`.
    dispersion: float = 1.0

    @property
    def count(self) -> int:
        return len(self.chances)

    @cached_property
    def labels(self) -> Index:
        return np.asarray(self.chances.argmax(axis=0))


@dataclass(frozen=True, eq=False)
class OrderedRows:
    """Rows of equal noise, in order. `both` has a column (z, y) for each, with z white."""

    both: Array
    dim: int
    follows: Mask
    #: The least length of a visit, as far as it is known.
    dwell: int
    #: A variance that is mere arithmetic.
    floor: float

    @staticmethod
    def of(z: Array, y: Array, follows: Mask, dwell: int) -> OrderedRows:
        z = whitened(z)
        left = y - z @ least_squares(z, y).T
        floor = _PRECISION * float(np.vdot(left, left) + _PRECISION * np.vdot(y, y)) / len(y)
        both = np.ascontiguousarray(np.hstack([z, left]).T)
        return OrderedRows(both, z.shape[1], follows, dwell, floor + 1e-300)

    def __len__(self) -> int:
        return len(self.follows)

    @cached_property
    def _outputs(self) -> int:
        """How many directions of y one matrix ever misses."""
        y = self.both[self.dim :]
        return int(np.sum(np.linalg.eigvalsh(y @ y.T) > self.floor * len(self)))

    @property
    def price(self) -> float:
        """The nats that it takes to describe one more mode (Schwarz, 1978), and a margin."""
        return self.dim * self._outputs * math.log(len(self)) / 2 + self.dim

    @property
    def luck(self) -> float:
        """The nats that a mode which is not there seldom gains, even from a sensor's noise."""
        return max(self.price / 2, self.dim * self._outputs + math.log(len(self)))

    @property
    def persists(self) -> bool:
        """Whether the residuals of one matrix plainly persist, as those of dwelling modes do."""
        part = self._sample
        return any(strength > 1 for strength, _ in part._splits(np.arange(len(part))))

    def searched(self, labels: Index, modes: int, rng: Generator) -> Segmentation:
        """Improve `labels`. One more mode than `modes` is looked for, lest it pass for noise."""
        part = self._sample
        if part is self or labels.any():
            found = self._improved(self.settled(labels), modes, rng)
        else:
            found = part._improved(part.settled(labels[: len(part)]), modes, None)
            costs = self._costs(part._moments(found.chances), found.chances.sum(axis=1))
            start = smoothed(costs, self.follows, redraw_of(found.labels, part.follows, len(costs)))
            found = replace(found, chances=start.chances, costs=costs, cost=start.cost)
            if found.count < modes:
                found = self._improved(self._refitted(start.chances, start.redraw), modes, rng)
        return found if found.chances.max(axis=0).mean() > 1 - _CLEAR else self._noises_apart(found)

    def settled(self, labels: Index, *, apart: bool = False) -> Segmentation:
        """Refit and relabel in turn, from `labels`. With `apart`, each mode has its own noise."""
        chances = (labels == np.flatnonzero(np.bincount(labels))[:, None]).astype(float)
        return self._refitted(chances, redraw_of(labels, self.follows, len(chances)), apart=apart)

    def costs(self, labels: Index, count: int) -> Array:
        """Return what each row costs under the fit to the rows of each label."""
        chances = np.eye(count)[:, labels]
        return self._costs(self._moments(chances), chances.sum(axis=1), apart=True)

    @cached_property
    def _sample(self) -> OrderedRows:
        size = max(_FEWEST_ROWS, _ROWS_PER_ENTRY * self.dim) // _STRETCHES
        if len(self) < 2 * size * _STRETCHES:
            return self
        starts = np.linspace(0, len(self) - size, _STRETCHES).astype(np.intp)
        chosen = (starts[:, None] + np.arange(size)).ravel()
        follows = self.follows[chosen] & (np.arange(len(chosen)) % size > 0)
        return replace(self, both=self.both.take(chosen, axis=1), follows=follows)

    def _improved(self, best: Segmentation, modes: int, rng: Generator | None) -> Segmentation:
        """Add and drop modes while it pays. Then `modes`, if near, has the benefit of the doubt."""
        more = self._more(best, modes, rng)
        for _ in range(2 * modes + 2):
            if more is not None and more.gain > self.price * more.dispersion:
                best = more
            elif (fewer := self._fewer(best)) is None:
                break
            else:
                best = replace(best, gain=fewer.cost - best.cost, dispersion=self._dispersion(best))
                if best.gain > (self.price - 2 * self.dim) * best.dispersion:
                    break
                best = fewer
            more = self._more(best, modes, rng)
        further = 0.0 if more is None else max(more.gain, 0.0)
        while rng and more and more.count <= modes <= best.count + _NEAR:
            if more.gain < self.luck * more.dispersion:
                break
            if more.count == modes:
                return more
            more = self._more(more, modes, rng)
        return replace(best, further=further)

    def _noises_apart(self, found: Segmentation) -> Segmentation:
        """Give each mode its own noise if that pays, and rejoin a loud one that was split.

        This comes last, or a loud spell would pass for a mode.
        """
        best, outputs = self.settled(found.labels, apart=True), self._outputs
        price = (found.count - 1) * outputs * (outputs + 1) / 4 * math.log(len(self))
        if found.cost - best.cost <= price:
            return found
        while (fewer := self._fewer(best, apart=True)) and fewer.cost - best.cost < self.price:
            best = fewer
        gain = math.nan if fewer is None else fewer.cost - best.cost
        return replace(best, gain=gain, further=found.further, dispersion=found.dispersion)

    def _more(self, best: Segmentation, modes: int, rng: Generator | None) -> Segmentation | None:
        """Return the first fit with one more mode that pays its price, or else the best."""
        found = None
        if best.count <= modes:
            dwells = redraw_of(best.labels, self.follows, best.count) < _DWELLING
            promising = 0 < modes - best.count <= _NEAR or (dwells and self._sample is self)
            for labels in self._starts(best, rng if promising else None):
                trial = self.settled(labels)
                if trial.count > best.count and (found is None or trial.cost < found.cost):
                    found = replace(trial, gain=best.cost - trial.cost)
                    if found.gain > _MOST_DISPERSION * self.price:
                        break
        return found and replace(found, dispersion=self._dispersion(found))

    def _dispersion(self, fit: Segmentation) -> float:
        """Judge how far each mode's residuals are from white and Gaussian noise of one size."""
        members = [own for own in groups(fit.labels, fit.count) if len(own) > self.dim]
        errors = np.zeros((len(self), len(self.both) - self.dim))
        for own in members:
            z, y = np.hsplit(self.both.take(own, axis=1).T, [self.dim])
            errors[own] = y - z @ least_squares(z, y).T
        errors, outputs = whitened(errors), max(self._outputs, 1)
        squares = norms(errors) ** 2
        heavy = np.mean(squares**2) / (outputs * (outputs + 2)) - 1 - 6 / math.sqrt(len(self))
        serial = (
            np.linalg.norm(errors[own].T @ errors[own - 1], 2) / len(own)
            - 2 * (math.sqrt(outputs) + 1) / math.sqrt(len(own))
            for own in members
        )
        worst = max(0.0, heavy / _HEAVY, *(each / _CORRELATED for each in serial))
        return 1 + (_MOST_DISPERSION - 1) * min(float(worst), 1.0)

    def _fewer(self, best: Segmentation, *, apart: bool = False) -> Segmentation | None:
        """Return the fit with the two modes that are most alike made one."""
        if best.count == 1:
            return None
        regret = best.chances @ best.costs.T
        regret -= np.diag(regret)[:, None]
        np.fill_diagonal(regret, np.inf)
        dropped, heir = np.unravel_index(regret.argmin(), regret.shape)
        return self.settled(np.where(best.labels == dropped, heir, best.labels), apart=apart)

    def _starts(self, best: Segmentation, rng: Generator | None) -> Iterator[Index]:
        """Yield labels with one more mode: where residuals persist and, with `rng`, blindly."""
        faint: list[tuple[float, Index]] = []
        for own in groups(best.labels, best.count):
            for strength, side in self._splits(own):
                if strength > 1:
                    yield _with_mode(best, own[side])
                faint.append((strength, own[side]))
        if rng is None:
            return
        starts = min(_BLIND_ROWS // len(self) + 1, _MOST_STARTS)
        for strength, rows in sorted(faint, key=lambda each: -each[0])[: starts // 2 + 1]:
            if strength <= 1:
                yield _with_mode(best, rows)
        for _ in range(starts):
            length = min(max(self.dwell, 3 * self.dim + 8), len(self) // 4) + 1
            yield _with_mode(best, rng.integers(len(self) - length + 1) + np.arange(length))

    def _splits(self, own: Index) -> Iterator[tuple[float, Mask]]:
        """Yield ways to split one mode's rows in two, and how plainly the residuals call for it."""
        if len(own) <= 4 * self.dim + 2 * max(_REACHES):
            return
        z, y = np.hsplit(self.both.take(own, axis=1).T, [self.dim])
        residuals = whitened(y - z @ least_squares(z, y).T)
        reaches = (min(self.dwell, len(own) // 4) // 2,) * (self.dwell > 4 * max(_REACHES))
        # Near an operating point, any change of mode shifts y by a constant, as z's mean shows.
        for regressors in (whitened(z), whitened(z @ z.mean(axis=0)[:, None])):
            for reach in reaches + _REACHES:
                yield _persistent_side(regressors, residuals, reach)

    def _refitted(self, chances: Array, redraw: float, *, apart: bool = False) -> Segmentation:
        cost = math.inf
        for _ in range(_ROUNDS):
            beat()
            # A mode with no more rows than unknowns fits them whatever they are.
            sizes = chances.sum(axis=1)
            chances = chances[(sizes > self.dim) | (sizes == sizes.max())]
            costs = self._costs(self._moments(chances), chances.sum(axis=1), apart=apart)
            before = cost
            if len(costs) == 1:
                return Segmentation(np.ones(costs.shape), costs, float(costs.sum()))
            chances, cost, redraw = smoothed(costs, self.follows, min(redraw, 2 / self.dwell))
            if before - cost < _SETTLED + _SETTLED_PER_ROW * len(self):
                break
        return Segmentation(chances, costs, cost)

    def _moments(self, chances: Array) -> Array:
        return np.array([(self.both * each) @ self.both.T for each in chances])

    def _costs(self, moments: Array, rows: Array, *, apart: bool = False) -> Array:
        """Fit the modes and the noise to the moments of so many rows each, and price every row."""
        dim, outputs = self.dim, len(self.both) - self.dim
        matrices = solved(moments[:, :dim, :dim], moments[:, :dim, dim:]).mT
        misses = np.dstack([-matrices, np.tile(np.eye(outputs), (len(moments), 1, 1))])
        scatters, prior = misses @ moments @ misses.mT, _PRIOR_ROWS * outputs
        noise = scatters.sum(axis=0, keepdims=True) / rows.sum()
        if apart:
            noise = (scatters + prior * noise) / (rows + prior)[:, None, None]
        values, axes = np.linalg.eigh(noise)
        deviations = np.sqrt(np.maximum(values, self.floor))[:, None]
        white = (each @ self.both for each in (axes / deviations).mT @ misses)
        squares = np.array([np.einsum("it,it->t", each, each) for each in white])
        return np.asarray(np.minimum(squares / 2, DEAREST + outputs) + np.log(deviations).sum(2))


def _with_mode(current: Segmentation, rows: Index) -> Index:
    labels = current.labels.copy()
    labels[rows] = current.count
    return labels


def _persistent_side(z: Array, residuals: Array, reach: int) -> tuple[float, Mask]:
    """Split rows by the change of their matrix on which neighbours agree most.

    The strength of that agreement comes first. Above 1, chance does not explain it.
    """
    # The nearest neighbours share the noise of the row's sensor, and are skipped.
    window = (np.abs(np.arange(-reach, reach + 1)) > 1).astype(float)
    change = np.random.default_rng(0).standard_normal((residuals.shape[1], z.shape[1]))
    for _ in range(_POWERS):
        scores = np.einsum("ij,ij->i", residuals @ change, z)
        around = np.convolve(scores, window, "same")
        # The term in `scores` favours agreement over alternation.
        change = (residuals.T * (around + scores)) @ z
        change /= np.linalg.norm(change) + 1e-300
    agreement = scores * around
    # Chance gives the best of so many directions a score of about 3·√(their number).
    chance = 3 * (math.sqrt(change.size) + 2) * float(np.linalg.norm(agreement))
    return float(agreement.sum()) / (chance + 1e-300), np.asarray(around + 3 * scores > 0)
