"""Whether the modes or the inputs fit better when their column is moved by a row.

Fits are compared by N·ln det of the covariance of their residuals, twice the log-likelihood ratio.
The row after may depend on this row's noise, through feedback, and then seems to explain it. So a
shift is believed only if, once it is made, the column as recorded explains next to nothing more.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...runtime.arguments import Array
from .measurement import NEIGHBOURS
from .residuals import ModeResiduals, inverse_root
from .sums import Split

# What the recorded column still explains may be this share of what the shift does.
_LEFT_BY_MODES, _LEFT_BY_INPUTS = 1 / 10, 1 / 50
# Columns are tried one at a time if there are no more than this.
_MOST_SINGLE_INPUTS = 16


class Shift(NamedTuple):
    """A column that fits better when it is moved."""

    late: bool
    #: By this factor the residuals then shrink, in the direction in which they shrink most.
    factor: float
    #: Which input, if not all of them.
    column: int | None = None


def mode_shift(modes: Sequence[ModeResiduals]) -> Shift | None:
    """Try the mode of the row after, and that of the row before."""
    design, rows = modes[0].design, sum(mode.rows for mode in modes)
    size, floor = design.size, _floor(modes)
    entries = len(modes) * design.dim * size

    def scatter(groups: Iterable[Array]) -> Array:
        left = (_unexplained(each, range(size, len(each)), range(size)) for each in groups)
        return np.asarray(sum(left) / rows + floor)

    wholes = {mode.name: _with_y(mode, mode.whole) for mode in modes}
    recorded = scatter(wholes.values())
    for split in (Split.NEXT, Split.PREVIOUS):
        staying, arriving = dict(wholes), dict[str, Array]()
        for mode in modes:
            for place, part in mode.sums.parts(split, mode.name):
                if place < min(NEIGHBOURS, len(design.names)):
                    moved, other = _with_y(mode, part), design.names[place]
                    staying[mode.name] = staying[mode.name] - moved
                    arriving[other] = arriving.get(other, 0.0) + moved
        both = {name: sums + staying.get(name, 0.0) for name, sums in arriving.items()}
        shifted = scatter((staying | both).values())
        finer = scatter([*staying.values(), *arriving.values()])
        gain, left = _gain(recorded, shifted, rows), _gain(shifted, finer, rows)
        if gain > _by_chance(modes, entries) and left < _LEFT_BY_MODES * gain + entries:
            return Shift(split == Split.NEXT, _factor(recorded, shifted))
    return None


def input_shift(modes: Sequence[ModeResiduals], inputs: int) -> Shift | None:
    """Try the inputs of the row after, and those of the row before: all, and each alone."""
    singles = range(inputs if 1 < inputs <= _MOST_SINGLE_INPUTS else 0)
    found = (
        Shift(shift.late, shift.factor, column)
        for column in (None, *singles)
        for shift in _input_shifts(modes, inputs, range(inputs) if column is None else [column])
    )
    return max(found, key=lambda shift: shift.factor, default=None)


def _input_shifts(
    modes: Sequence[ModeResiduals], inputs: int, columns: Sequence[int]
) -> Iterator[Shift]:
    dim, size = modes[0].design.dim, modes[0].design.size
    rows, floor = sum(mode.rows for mode in modes), _floor(modes)
    z, y = list(range(size)), list(range(size, size + dim))
    moved = list(range(size + dim, size + dim + len(columns)))
    kept = [place for place in z if place - dim not in columns]
    entries = len(modes) * dim * len(columns)
    for late in (True, False):
        start = modes[0].inputs_of(after=late).start
        grams = [
            _with_y(each, each.whole, [(dim + j, start + j) for j in columns]) for each in modes
        ]

        def scatter(of: list[int], given: list[int], grams: list[Array] = grams) -> Array:
            return np.asarray(sum(_unexplained(each, of, given) for each in grams) / rows)

        recorded, shifted, both = (
            scatter(y, each) + floor for each in (z, kept + moved, z + moved)
        )
        gain, left = _gain(recorded, both, rows), _gain(shifted, both, rows)
        chance = _by_chance(modes, entries)
        if gain < 4 * chance or left > max(chance, _LEFT_BY_INPUTS * gain):
            continue
        # An input that is set from y tells nothing of x, once y is known.
        from_y, from_both = (
            scatter(moved, each) + np.eye(len(moved)) for each in (y + z[dim:], y + z)
        )
        if not late or _gain(from_y, from_both, rows) > 2 * max(left, chance):
            yield Shift(late, _factor(recorded, shifted))


def _with_y(mode: ModeResiduals, sums: Array, added: Sequence[tuple[int, int]] = ()) -> Array:
    """Return the sums of (z, y, …). Each further entry is one of z plus one of the vector."""
    dim, size = mode.guess.shape
    transform = np.zeros((size + dim + len(added), len(sums)))
    transform[:size, mode.z] = np.eye(size)
    transform[size : size + dim, mode.z] = mode.guess
    transform[size : size + dim, mode.e] = np.diag(mode.e_steps)
    for row, (of_z, difference) in enumerate(added, size + dim):
        transform[row, [1 + of_z, difference]] = 1.0
    return np.asarray(transform @ sums @ transform.T)


def _unexplained(gram: Array, of: Sequence[int], given: Sequence[int]) -> Array:
    """Return Σ r rᵀ for what least squares leaves of some entries, given others."""
    units = 1 / np.sqrt(np.maximum(np.diag(gram)[list(given)], 1e-200))
    whitening = units[:, None] * inverse_root(gram[np.ix_(given, given)] * units * units[:, None])
    explained = gram[np.ix_(of, given)] @ whitening
    return np.asarray(gram[np.ix_(of, of)] - explained @ explained.T)


def _floor(modes: Sequence[ModeResiduals]) -> Array:
    """Return a covariance below which fits cannot be told apart: that of the bounded errors."""
    # A y that is rebuilt from z in whole steps has their rounding.
    rounding = np.max([np.abs(mode.guess).sum(axis=1) + mode.e_steps for mode in modes], axis=0)
    return np.diag(rounding**2 + max(mode.bounded for mode in modes) ** 2 + 1e-200)


def _by_chance(modes: Sequence[ModeResiduals], entries: int) -> float:
    """Return a gain that so many needless entries of the fits practically never bring."""
    return max(mode.inflation for mode in modes) * (2 * entries + 40)


def _gain(before: Array, after: Array, rows: float) -> float:
    return rows * float(np.linalg.slogdet(before)[1] - np.linalg.slogdet(after)[1])


def _factor(before: Array, after: Array) -> float:
    return math.sqrt(float(np.abs(np.linalg.eigvals(np.linalg.solve(after, before))).max()))
