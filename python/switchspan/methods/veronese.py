"""How near a fit is to some mode, shown from any rows by the monomials of their states.

If all Q modes were far from the fit, its rows would lie near Q planes, and a polynomial of degree Q
would be small on all of them. Bombieri's inequality says that its coefficients are not small, so
rows whose monomials span their space rule that out. docs/mathematics.md has the proof.
"""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np
import scipy  # It loads scipy.linalg, which is slow to import, on first use.
from numpy.typing import NDArray
from scipy import special

from ..maths.bounds import SUM_MARGIN
from ..maths.panels import least_singular_value, triangle_of, whitened_rows
from ..maths.subspace import ROUNDOFF
from ..runtime.arguments import Array, cached_blocks

#: With more monomials than this, one fit would take minutes and gigabytes.
MOST_MONOMIALS = 5000
# The table of monomials has no more entries than this, unless it must to be square.
_MOST_ENTRIES = 2**22
# Reweighting repeats the factorisation, which is cheap up to this many monomials.
_ROUNDS, _MOST_TO_REWEIGH = 5, 400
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
    table = _monomials(units[kept], modes)
    misfits = misfits[kept]
    displacements = displacements[kept]
    # Any weights give a true bound, so the best of several may be taken.
    least = max(float(misfits.min()), _LEAST_MISFIT)
    weights, best = (least / np.maximum(misfits, least)) ** 2, math.inf
    for _ in range(_ROUNDS if count <= _MOST_TO_REWEIGH else 1):
        triangle = triangle_of(table * np.sqrt(weights)[:, None])
        # The rounding of the monomials, and of their factorisation.
        doubt = (len(table) + 8) * (count + modes + 8) * ROUNDOFF * math.sqrt(weights.sum())
        smallest = least_singular_value(triangle)
        if not smallest > 2 * doubt:
            break
        spread = smallest
        spread -= doubt  # safety: monomials: arithmetic
        if outliers or count <= _MOST_TO_REWEIGH:
            whitened = whitened_rows(triangle, table)
        if outliers:
            leverages = np.sort(weights * np.einsum("ij,ij->j", whitened, whitened))
            # safety: monomials: leverages of outliers
            lost = leverages[-outliers:].sum() * (1 + 8 * doubt / spread)
            spread *= math.sqrt(max(1 - lost, 0.0))
        bombieri = math.sqrt(math.factorial(modes))  # safety: monomials: Bombieri's Q!
        displaced = _root_sum(weights, displacements)  # safety: monomials: displacement
        if (denominator := spread / bombieri - displaced) > 0:
            best = min(best, _root_sum(weights, misfits) / denominator * (1 + SUM_MARGIN))
        if count <= _MOST_TO_REWEIGH:
            # More weight for the rows that reach the thinnest directions, and that fit well.
            reach = np.linalg.norm(scipy.linalg.solve_triangular(triangle, whitened), axis=0)
            weights = weights * reach / np.maximum(misfits, least)
            weights /= weights.max()
    return best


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
