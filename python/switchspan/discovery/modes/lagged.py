"""Predicting a log's z from its older past, and fitting the first rows with those instruments."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ...checks.fit.laws import split_noise
from ...maths.subspace import images, spectral_norms
from ...runtime.arguments import Array
from ...sources.context import History, regressors
from ...sources.head import Head
from ..rows import magnitudes, norms, selected
from .regression import groups, thin_svd

#: The first rows may suggest a memory of up to so many steps.
MOST_JUDGED_MEMORY = 3
# A correlation is significant if its whitened norm exceeds this times √n + √m, plus a margin.
_NORM_FACTOR, _NORM_MARGIN = 1.2, 3.0
# A memory beyond one step is believed only if the correlation ends sharply, from so many times the
# level of significance. One that fades is a missing state, which no memory mends.
_SHARP = 5.0
# Residuals count as no larger than so many typical sizes. Rows beyond twice that are left out.
_CAP = 4.0
# The true modes leave at most about twice the squares that least squares does.
_MOST_LOSS = 3.0
# States foretell an input if they leave less than this share of what its own past leaves.
_FORETOLD = 0.98
# A direction with less than this share of the largest singular value is not fitted.
_UNEXCITED = 1e-9
# About so many rows give a typical size.
_MEDIAN_ROWS = 2000


def predicted(
    history: History,
    places: NDArray[np.intp],
    predictors: Array,
    memory: int,
    fed_back: Sequence[int],
) -> tuple[Array, NDArray[np.intp]]:
    """Predict each row's state and inputs from those of `memory` steps before.

    `places` has, for each line, the place among the `predictors` of the matrix that takes its z to
    the next state and inputs; with −1 they are expected to stay. Only the inputs that are
    `fed_back` are predicted. Also return the line that each prediction starts from, or −1.
    """
    chain, (_, width, size) = history.earlier(memory)[:0:-1], predictors.shape
    dim = width - len(fed_back)
    known = np.ones((len(chain[0]), size))
    count = history.values.shape[1]
    known[:, :count] = history.values.take(chain[0], axis=0)
    moved = [*range(dim), *(dim + j for j in fed_back)]
    for start, end in pairwise(chain):
        following = np.ones(known.shape)
        following[:, :count] = history.values.take(end, axis=0)
        following[:, moved] = known[:, moved]
        for place in np.flatnonzero(np.bincount(places[start] + 1)[1:]):
            own = np.flatnonzero(places[start] == place)
            following[own[:, None], moved] = images(predictors[place], known.take(own, axis=0))
        known = following
    return known, chain[0]


def regressed(targets: Array, z: Array, instruments: Array | None = None) -> Array:
    """Return M with Σ (target − M z) ζᵀ = 0. Without `instruments`, ζ = z: least squares."""
    basis, units = _span(z if instruments is None else instruments), _sizes(z)
    solved = np.linalg.lstsq(basis.T @ (z / units), basis.T @ targets, rcond=_UNEXCITED)[0]
    # A column of zeros has no unit, and its coefficient is only rounding.
    return np.asarray(solved.T * (units > 1e-300) / units)


def partial_correlation(errors: Array, terms: Array, known: Array) -> float:
    """Return the significance of the correlation with the part of `terms` that `known` lacks."""
    basis, terms = _span(known), terms / _sizes(terms)
    new = terms - basis @ (basis.T @ terms)
    return _significance(_whitened(errors), _whitened(new * (_sizes(new) > _UNEXCITED)))


@dataclass(frozen=True, eq=False)
class LaggedRows:
    """The first rows of a log, each with its mode, or −1 if it is to have no say."""

    head: Head
    labels: NDArray[np.intp]
    count: int
    _instruments: dict[tuple[int, ...], tuple[Array, list[NDArray[np.intp]]]] = field(
        default_factory=dict, init=False
    )

    @staticmethod
    def of(head: Head, coefficients: Array, labels: NDArray[np.intp]) -> LaggedRows:
        """Take the labels of a fit, but for the rows near one that it misses by far."""
        rows = LaggedRows(head, labels, len(coefficients))
        if labels.max() < 0:
            return rows
        sizes = magnitudes(_standardised(rows.residuals(coefficients), labels >= 0)).max(axis=0)
        wild = (labels < 0) | (sizes > 2 * _CAP)
        near = [wild, *(wild[at] & (at >= 0) for at in rows.earlier(MOST_JUDGED_MEMORY + 1))]
        return replace(rows, labels=np.where(np.any(near, axis=0), -1, labels))

    @property
    def history(self) -> History:
        assert self.head.context.history is not None
        return self.head.context.history

    @cached_property
    def z(self) -> Array:
        return regressors(self.head.x, self.head.context, self.head.form)

    @cached_property
    def following(self) -> Array:
        """The next state and inputs of each row. Where the next inputs are missing, its own."""
        found = self.history.values.take(self.history.lines, axis=0)
        return np.asarray(np.where(np.isnan(found), self.z[:, : found.shape[1]], found))

    def earlier(self, count: int) -> list[NDArray[np.intp]]:
        """Return the rows of 1 to `count` steps before each; −1 for none."""
        rows = np.full(len(self.history.values) + 1, -1)
        rows[self.history.lines] = np.arange(len(self.labels))
        return [rows[lines] for lines in self.history.earlier(count - 1)[1:]]

    def residuals(self, coefficients: Array) -> Array:
        """Return each row's residual from its mode, or zeros."""
        found = np.zeros(self.head.y.shape)
        for matrix, own, (z, y) in zip(coefficients, self._members, self._sides, strict=True):
            found[own] = y - z @ matrix.T
        return found

    def fitted(self, memory: int, fed_back: Sequence[int]) -> Array:
        """Return each [A B b], fitted with instruments that are so many steps old."""
        if not memory:
            return self._predictors[:, : self.head.y.shape[1]].copy()
        instruments, members = self.instruments(memory, fed_back)
        return np.array(
            [regressed(*selected(o, self.head.y, self.z, instruments)) for o in members]
        )

    def strength(self, memory: int, fed_back: Sequence[int]) -> float:
        """Return the least N·ρ² of any mode, for z's least correlation ρ with its instruments."""
        instruments, members = self.instruments(memory, fed_back)
        bases = (map(_span, selected(own, self.z, instruments)) for own in members)
        return min(
            float(np.linalg.svd(z.T @ other, compute_uv=False)[-1]) ** 2
            * len(z)
            * (other.size >= z.size)
            for z, other in bases
        )

    def unless_weak(self, instrumented: Array, plain: Array) -> Array:
        """Return each fit with instruments, or the plain one where those are too weak to help."""
        errors, least = self.residuals(instrumented), self.residuals(plain)
        # An output that never misses, such as a lagged copy, has no say.
        units = _sizes(least) + _UNEXCITED * _sizes(self.head.y)
        weak = [
            np.sum((errors[own] / units) ** 2) > _MOST_LOSS * np.sum((least[own] / units) ** 2)
            for own in self._members
        ]
        return np.where(np.array(weak)[:, None, None], plain, instrumented)

    def fed_back(self) -> tuple[int, ...]:
        """Return the inputs that follow the residual of the step before."""
        dim, inputs = self.head.x.shape[1], self.head.form.inputs
        if not inputs:
            return ()
        parts = zip(self._members, self._sides, self._predictors, strict=True)
        surprises = np.vstack([self.following[own] - z @ each.T for own, (z, _), each in parts])
        surprises[np.abs(surprises) < 1e-9 * _sizes(self.following)] = 0.0
        errors = _whitened(surprises[:, :dim])
        changes = (_whitened(surprises[:, dim + j, None]) for j in range(inputs))
        return tuple(j for j, each in enumerate(changes) if _significance(errors, each) > 1)

    def steered(self) -> tuple[int, ...]:
        """Return the inputs that seldom rest, and that states foretell beyond their own past."""
        dim, inputs = self.head.x.shape[1], self.head.form.inputs
        u, after = self.z[:, dim : dim + inputs], self.following[:, dim:]
        before = (u[rows] * (rows >= 0)[:, None] for rows in self.earlier(MOST_JUDGED_MEMORY))
        every = np.hstack([self.head.x, np.ones((len(u), 1)), u, *before])
        left, units = np.zeros((2, inputs)), _sizes(after)
        for own in self._members if inputs else ():
            known, targets = selected(own, every, after / units)
            for total, basis in zip(left, (_span(known[:, dim:]), _span(known)), strict=True):
                total += norms((targets - basis @ (basis.T @ targets)).T) ** 2
        restless = np.mean(after != u, axis=0) > 0.5
        return tuple(np.flatnonzero(restless & (left[1] < _FORETOLD * left[0] - 1e-12)).tolist())

    def correlations(self, coefficients: Array, lags: int) -> list[float]:
        """Return the significance of the residuals' correlation over 1 to `lags` steps."""
        kept = self.labels >= 0
        # With lags, all but the newest outputs are copies, which leave only rounding.
        newest = self.residuals(coefficients)[:, : self.head.y.shape[1] // self.head.form.lags]
        whitened = _whitened(newest.compress(kept, axis=0))
        errors = np.zeros((len(kept) + 1, whitened.shape[1]))
        errors[np.flatnonzero(kept)] = whitened
        parts = [(own, errors.take(own, axis=0)) for own in self._members]
        return [
            max(_significance(now, errors.take(rows[own], axis=0)) for own, now in parts)
            for rows in self.earlier(lags)
        ]

    def memory(self, fed_back: Sequence[int]) -> int:
        """Return the least memory beyond which the residuals are not correlated; 1 if none is."""
        for memory in range(MOST_JUDGED_MEMORY + 1):
            found = self.correlations(self.fitted(memory, fed_back), memory + 2)
            if max(found[memory:]) <= 1 and (memory < 2 or found[memory - 1] > _SHARP):
                return memory
        return 1

    def echo(self) -> float:
        """Return by how many standard errors plain fits undo the last residual, e(t) ≈ −A e(t − 1).

        A sensor's noise does that, and this one direction shows it long before `memory` does.
        """
        coefficients, (last,) = self.fitted(0, ()), self.earlier(1)
        errors, terms = self.residuals(coefficients), []
        units = _sizes(errors) + _UNEXCITED * _sizes(self.head.y)
        for matrix, own, (z, _) in zip(coefficients, self._members, self._sides, strict=True):
            now, basis = errors[own] / units, _span(z)
            echoes = errors[last[own]] * (last[own] >= 0)[:, None] @ matrix[:, : len(units)].T
            # The fit has taken up the part that z foretells.
            echoes = (echoes - basis @ (basis.T @ echoes)) / units
            weights = np.linalg.pinv(now.T @ now / len(now), _UNEXCITED, hermitian=True)
            terms.append(np.einsum("ij,ij->i", now @ weights, echoes))
        products = np.concatenate(terms)
        return float(-products.sum() / (np.linalg.norm(products) + 1e-300))

    def noises(self, coefficients: Array) -> tuple[Array, Array]:
        """Estimate the covariances of the process noise and of the sensor noise."""
        errors, (last,) = self.residuals(coefficients), self.earlier(1)
        before, members = errors[last] * (last >= 0)[:, None], self._members
        rows = np.array([len(own) for own in members], float)
        paired = [max(np.count_nonzero(before[own].any(axis=1)), 1) for own in members]
        covariances = np.array([errors[own].T @ errors[own] / len(own) for own in members])
        successive = np.array([errors[own].T @ before[own] for own in members])
        matrices = coefficients[..., : errors.shape[1]]
        return split_noise(matrices, covariances, successive / np.c_[paired][:, None], rows)

    def frequent(self) -> tuple[LaggedRows, NDArray[np.intp]]:
        """Return the rows of the modes that have many more rows than unknowns, and those modes."""
        counts = np.bincount(self.labels + 1, minlength=self.count + 1)[1:]
        modes = np.flatnonzero(counts > 3 * self.z.shape[1] + 10)
        places = np.full(self.count + 1, -1)
        places[modes] = np.arange(len(modes))
        return LaggedRows(self.head, places[self.labels], len(modes)), modes

    def instruments(
        self, memory: int, fed_back: Sequence[int]
    ) -> tuple[Array, list[NDArray[np.intp]]]:
        """Return each row's predicted z, and the rows of each mode that have one."""
        if (key := (memory, *fed_back)) in self._instruments:
            return self._instruments[key]
        dim, members = self.head.x.shape[1], self._members
        predictors = self._predictors[:, [*range(dim), *(dim + j for j in fed_back)]]
        places = np.full(len(self.history.values), -1)
        places[self.history.previous[self.history.lines]] = self.labels
        instruments, starts = predicted(self.history, places, predictors, memory, fed_back)
        members = [own[starts[own] >= 0] if (starts[own] >= 0).any() else own for own in members]
        instruments[starts < 0] = self.z[starts < 0]
        return self._instruments.setdefault(key, (instruments, members))

    @cached_property
    def _members(self) -> list[NDArray[np.intp]]:
        return groups(self.labels + 1, self.count + 1)[1:]

    @cached_property
    def _sides(self) -> list[list[Array]]:
        """The z and the y of each mode."""
        return [selected(own, self.z, self.head.y) for own in self._members]

    @cached_property
    def _predictors(self) -> Array:
        """For each mode, the least-squares matrix from z to the next state and inputs."""
        inputs = self.following[:, self.head.y.shape[1] :]
        parts = zip(self._members, self._sides, strict=True)
        return np.array([regressed(np.hstack([y, inputs[own]]), z) for own, (z, y) in parts])


def _span(columns: Array) -> Array:
    left, values, _ = thin_svd(columns / _sizes(columns))
    return left[:, : np.count_nonzero(values >= _UNEXCITED * values[0])]


def _sizes(columns: Array) -> Array:
    return np.asarray(magnitudes(columns).max(axis=1, initial=0.0) + 1e-300)


def _standardised(errors: Array, kept: NDArray[np.bool_] | slice = slice(None)) -> Array:
    """Divide each column by its typical size."""
    sizes = magnitudes(errors[kept])
    medians = np.median(sizes[:, :: sizes.shape[1] // _MEDIAN_ROWS | 1], axis=1)
    return np.asarray(errors / (np.maximum(1.5 * medians, sizes.mean(axis=1)) + 1e-300))


def _whitened(errors: Array) -> Array:
    """Cap the entries, and bring the covariance to I on the directions that have any."""
    left, values, _ = thin_svd(np.clip(_standardised(errors), -_CAP, _CAP))
    return left[:, : np.count_nonzero(values > 1e-6 * values[0])] * math.sqrt(len(errors))


def _significance(first: Array, second: Array) -> float:
    """Return how plainly two whitened vectors correlate. Above 1, chance does not explain it."""
    if not (first.size and second.size):
        return 0.0
    # A size that changes makes the products vary more.
    variance = norms(first) ** 2 @ norms(second) ** 2 / first.shape[1] / second.shape[1] + 1e-300
    chance = _NORM_FACTOR * (math.sqrt(first.shape[1]) + math.sqrt(second.shape[1])) + _NORM_MARGIN
    return float(spectral_norms(first.T @ second) / math.sqrt(variance) / chance)
