"""The proof of a rate for sets of matrices. It holds whatever is proposed.

Each node has a symmetric P. A row claims Aᵀ(Σ_j w_j P_j)A ≺ ρ^(2l)·P_i for every A = Â + DXF in a
set of products of l modes. Petersen's inequality (1987), before its Schur complement is taken, says
that this follows from

    S = diag(P_i − εFᵀF, εI) − ρ^(−2l)·[Â D]ᵀ(Σ_j w_j P_j)[Â D] ≻ 0,   ε ≥ 0.

If every P is positive definite, xᵀPx grows more slowly than ρ^(2t), so ρ is an upper bound. If some
xᵀPx is negative, it falls at least as fast as −ρ^(2t), so ρ is a lower bound.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..maths.subspace import ROUNDOFF
from ..runtime.arguments import Array
from .charts import UNDERFLOW, frobenius, slack
from .enclosures import Enclosure

# The logarithm of a row's weight stays within this, so that nothing overflows.
_RANGE = 300.0


@dataclass(frozen=True, eq=False)
class Claim:
    """A P for each node, an ε for each row, and the logarithm of ρ."""

    forms: Array
    multipliers: Array
    log_rate: float


@dataclass(frozen=True, eq=False)
class Inequalities:
    """For each row: i, the weights w, [Â D], F, l, and the logarithm of the set's scale."""

    sources: NDArray[np.intp]
    weights: Array
    maps: Array
    rights: Array
    lengths: Array
    log_scales: Array

    @staticmethod
    def of(
        sources: Sequence[int], weights: Array, sets: Sequence[Enclosure], lengths: Sequence[int]
    ) -> Inequalities:
        maps = np.array([np.hstack([each.centre, each.left]) for each in sets])
        rights = np.array([each.right for each in sets])
        scales = math.log(2) * np.array([each.exponent for each in sets])
        return Inequalities(np.array(sources), weights, maps, rights, np.array(lengths), scales)

    @property
    def dim(self) -> int:
        return int(self.maps.shape[1])

    @property
    def nodes(self) -> int:
        return int(self.weights.shape[1])

    def log_discounts(self, log_rate: float) -> Array:
        """Return the logarithm of ρ^(−2l), times the square of the set's scale."""
        return np.asarray(2 * (self.log_scales - self.lengths * log_rate))

    def discounts(self, log_rate: float) -> Array:
        return np.asarray(np.exp(np.clip(self.log_discounts(log_rate), -_RANGE, _RANGE)))

    def mixed(self, forms: Array) -> Array:
        """Return Σ_j w_j P_j for each row."""
        return (self.weights @ forms.reshape(len(forms), -1)).reshape(-1, *forms.shape[1:])

    def images(self, claim: Claim) -> Array:
        """Return the second term of each S."""
        images = self.maps.mT @ self.mixed(claim.forms) @ self.maps
        return np.asarray(self.discounts(claim.log_rate)[:, None, None] * images)

    def slacks(self, claim: Claim) -> Array:
        """Return each S."""
        dim, slacks, multipliers = self.dim, -self.images(claim), claim.multipliers[:, None, None]
        doubts = multipliers * (self.rights.mT @ self.rights)  # safety: sets: Petersen's term
        slacks[:, :dim, :dim] += claim.forms[self.sources] - doubts
        slacks[:, dim:, dim:] += multipliers * np.eye(dim)
        return slacks


def proves(rows: Inequalities, claim: Claim, *, above: bool) -> bool:
    """Tell whether the claim proves its rate to be a bound from above, or else from below."""
    forms, dim, logs = claim.forms, rows.dim, rows.log_discounts(claim.log_rate)
    # From above, a discount that is raised into the range only makes the claim harder.
    in_range = (logs if above else np.abs(logs)).max() < _RANGE  # safety: sets: discounts in range
    symmetric = np.array_equal(forms, forms.mT)  # safety: sets: symmetric forms
    signed = (claim.multipliers >= 0).all()  # safety: sets: no negative multiplier
    if not (in_range and symmetric and signed):
        return False
    with np.errstate(all="ignore"):
        # With these signs, the terms of S add up in magnitude.
        maps, rights = np.abs(rows.maps), np.abs(rows.rights)
        sizes = maps.mT @ rows.mixed(np.abs(forms)) @ maps
        exponents = np.abs(rows.log_scales) + rows.lengths * abs(claim.log_rate)
        # The discount is an exponential, whose error grows with its argument.
        error = 1 + exponents / 4  # safety: sets: rounding of a discount
        sizes *= (rows.discounts(claim.log_rate) * error)[:, None, None]
        multipliers = claim.multipliers[:, None, None]
        sizes[:, :dim, :dim] += np.abs(forms[rows.sources]) + multipliers * (rights.mT @ rights)
        sizes[:, dim:, dim:] += multipliers * np.eye(dim)
        terms = 2 * dim + int(np.count_nonzero(rows.weights, axis=1).max())
        if not _definite(rows.slacks(claim), sizes, terms):
            return False
        if above:
            return _definite(forms, np.abs(forms), dim)  # safety: sets: definite from above
    least = np.linalg.eigvalsh(forms)[:, 0] + slack(dim) * frobenius(forms)
    return bool(least[rows.sources].min() < 0)  # safety: sets: negative from below


def rate_of(log_rate: float, *, above: bool) -> float:
    """Return ρ, rounded to the safe side."""
    outward = (8 if above else -8) * ROUNDOFF  # safety: sets: rounding of a rate
    with np.errstate(over="ignore", under="ignore"):
        rate = float(np.exp(log_rate)) * (1 + outward)
    return math.nextafter(rate, math.inf if above else 0.0)  # safety: sets: underflow


def _definite(matrices: Array, sizes: Array, terms: int) -> bool:
    """Tell whether all are positive definite, if their entries are sums of at most these sizes."""
    roots = np.sqrt(np.diagonal(sizes, axis1=1, axis2=2) + math.sqrt(UNDERFLOW))
    scales = roots[:, :, None] * roots[:, None, :]
    if not np.isfinite(scaled := matrices / scales).all():
        return False
    rounding = slack(terms) * frobenius(sizes / scales)  # safety: sets: rounding of a slack
    return bool((np.linalg.eigvalsh(scaled)[:, 0] > rounding).all())
