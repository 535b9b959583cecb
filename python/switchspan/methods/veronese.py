"""How near a fit is to some mode, shown from any rows by the monomials of their states.

If all Q modes were far from the fit, its rows would lie near Q planes, and a polynomial of degree Q
would be small on all of them. Bombieri's inequality says that its coefficients are not small, so
rows whose monomials span their space rule that out. docs/mathematics.md has the proof.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement

import numpy as np
import scipy  # It loads scipy.linalg, which is slow to import, on first use.
from numpy.typing import NDArray
from scipy import special

from ..maths.bounds import SUM_MARGIN
from ..maths.panels import least_singular_value, triangle_of, whitened_rows
from ..maths.subspace import ROUNDOFF, lengths
from ..runtime.arguments import Array, cached_blocks

#: With more monomials than this, one fit would take minutes and gigabytes.
MOST_MONOMIALS = 5000
# The table of monomials has no more entries than this, unless it must to be square.
_MOST_ENTRIES = 2**22
# Reweighting repeats the factorisation, which is cheap up to this many monomials.
_ROUNDS, _MOST_TO_REWEIGH = 5, 400
# Each round halves the rows, down to so many for each monomial, or so many in all.
_ROWS_PER_MONOMIAL, _FEW_ROWS = 5, 1000
# Weights are worked out in float32, from a Gram matrix, or at all, if the least eigenvalue has so
# large a share of the largest.
_SINGLE_RESOLVES, _GRAM_RESOLVES, _SINGULAR = 1e-9, 1e-13, 1e-24
# A smaller misfit gets no more weight, so that the weights do not underflow.
_LEAST_MISFIT = 1e-150


def monomial_count(size: int, modes: int) -> int:
    """Return the number of monomials of degree `modes` in `size` variables, or too many."""
    return MOST_MONOMIALS + 1 if modes > 100 else math.comb(size + modes - 1, modes)


def radius(units: Array, misfits: Array, displacements: Array, modes: int, outliers: int) -> float:
    """Return a distance from a fit within which some mode lies; infinite if the rows cannot tell.

    It is √(Σ ω e²)/(√h − √(Σ ω f²)), with h = λmin(Σ ω φφᵀ)/Q!, for any weights ω and Q modes. φ
    are the monomials of `units`, the rows' z/‖z‖. The `misfits` e bound ‖y − G z‖ with its errors,
    and the `displacements` f the error of z, both over ‖z‖.
    See docs/mathematics.md#identifying-hidden-modes.
    """
    count = monomial_count(units.shape[1], modes)
    kept = np.flatnonzero(np.isfinite(misfits) & np.isfinite(displacements))
    if len(kept) < count + outliers:
        return math.inf
    kept = kept[:: max(len(kept) // max(_MOST_ENTRIES // count, 3 * count // 2), 1)]
    least = max(float(misfits[kept].min()), _LEAST_MISFIT)
    weights = (least / np.maximum(misfits[kept], least)) ** 2
    tried = [_Weighted(_monomials(units[kept], modes), weights, misfits[kept], displacements[kept])]
    # Any weights give a true bound, so the best of several may be taken.
    while len(tried) < _ROUNDS and count <= _MOST_TO_REWEIGH:
        if (better := tried[-1].reweighted(least, thinning=not outliers)) is None:
            break
        tried.append(better)
    if not outliers and len(tried) > 1:
        tried = [max(tried, key=lambda each: each.promise(modes))]
    return min(each.radius(modes, outliers) for each in tried)


@dataclass(frozen=True, eq=False)
class _Weighted:
    """The monomials of some rows, with their weights, misfits and displacements."""

    table: Array
    weights: Array
    misfits: Array
    displacements: Array

    def radius(self, modes: int, outliers: int) -> float:
        (rows, count), weights = self.table.shape, self.weights
        triangle = triangle_of(self.table * np.sqrt(weights)[:, None])
        # The rounding of the monomials, and of their factorisation.
        doubt = (rows + 8) * (count + modes + 8) * ROUNDOFF * math.sqrt(weights.sum())
        spread = least_singular_value(triangle)
        if not spread > 2 * doubt:
            return math.inf
        spread -= doubt  # safety: monomials: arithmetic
        if outliers:
            whitened = whitened_rows(triangle, self.table)
            leverages = np.sort(weights * np.einsum("ij,ij->j", whitened, whitened))
            # safety: monomials: leverages of outliers
            lost = leverages[-outliers:].sum() * (1 + 8 * doubt / spread)
            spread *= math.sqrt(max(1 - lost, 0.0))
        bombieri = math.sqrt(math.factorial(modes))  # safety: monomials: Bombieri's Q!
        displaced = _root_sum(weights, self.displacements)  # safety: monomials: displacement
        if not (denominator := spread / bombieri - displaced) > 0:
            return math.inf
        return float(_root_sum(weights, self.misfits) / denominator * (1 + SUM_MARGIN))

    def promise(self, modes: int) -> float:
        """Return about the inverse of the radius."""
        spread = math.sqrt(self._spectrum[0][0] / math.factorial(modes))
        spread -= _root_sum(self.weights, self.displacements)
        return spread / (_root_sum(self.weights, self.misfits) + 1e-300)

    def reweighted(self, least: float, *, thinning: bool) -> _Weighted | None:
        """Give more weight to the rows that reach the thinnest directions, and that fit well."""
        values, axes = self._spectrum
        if not values[0] > _SINGULAR * values[-1]:
            return None
        kind = np.float32 if values[0] > _SINGLE_RESOLVES * values[-1] else np.float64
        inverse = (axes * (values[0] / values)).astype(kind)
        reach = lengths(self.table.astype(kind, copy=False) @ inverse)
        weights = self.weights * reach / np.maximum(self.misfits, least)
        rows, count = self.table.shape
        # The lighter half has next to no say.
        most = max(rows // 2, _ROWS_PER_MONOMIAL * count, _FEW_ROWS) if thinning else rows
        kept = np.sort(np.argsort(-weights)[:most])
        rest = weights[kept] / weights.max(), self.misfits[kept], self.displacements[kept]
        return _Weighted(self.table[kept], *rest)

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        """That of Σ ω φφᵀ, the least first, to a few digits."""
        weighted = self.table * np.sqrt(self.weights)[:, None]
        values, axes = np.linalg.eigh(weighted.T @ weighted)
        if values[0] > _GRAM_RESOLVES * values[-1]:
            return values, axes
        _, roots, rows = np.linalg.svd(triangle_of(weighted))
        return roots[::-1] ** 2, rows[::-1].T


def _root_sum(weights: Array, values: Array) -> float:
    return float(scipy.linalg.norm(np.sqrt(weights) * values)) * (1 + SUM_MARGIN)


def _monomials(units: Array, degree: int) -> Array:
    """Return the monomials of each row, each times the root of its multinomial coefficient."""
    factors, roots = _exponents(units.shape[1], degree)
    table = np.tile(roots, (len(units), 1))
    for part in cached_blocks(table):
        for factor in factors.T:
            table[part] *= units[part][:, factor]
    return table


@lru_cache(maxsize=8)
def _exponents(size: int, degree: int) -> tuple[NDArray[np.intp], Array]:
    factors = np.array(list(combinations_with_replacement(range(size), degree)))
    repeats = np.array(
        [special.factorial(np.unique(row, return_counts=True)[1]).prod() for row in factors]
    )
    return factors, np.sqrt(float(math.factorial(degree)) / repeats)
