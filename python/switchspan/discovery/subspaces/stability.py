"""The candidate for stability: the zero subspace, weighted by a common Lyapunov matrix."""

from __future__ import annotations

import math

import numpy as np

from ...results.candidate import Candidate, Provenance, with_provenance
from ...runtime.arguments import Array
from ...sources.head import Head
from ..lyapunov import weights
from ..modes.fit import FittedModes
from .estimate import SystemEstimate

# The risk per mode of a typical certificate: a million rows, a few modes, β = 0.01.
_TYPICAL_RISK = 1e-5


def stability_candidate(
    head: Head, *, seed: int, fit: FittedModes | None = None, outliers: int = 0, noise: float = 0.0
) -> Candidate:
    """Return a candidate of rank 0, whose weight should give nearly the least contraction."""
    estimate = SystemEstimate(head, seed, fit, outliers, noise)
    if estimate.blind:
        notes = ("No weight was sought: the modes could not be fitted.",)
        unweighted = Candidate(np.empty((head.x.shape[1], 0)))
        return with_provenance(unweighted, Provenance(notes=notes, rows=head.ids()))
    rows, modes = estimate.rows, estimate.modes
    if modes is not None:
        route, note = "modes", "The weight is a common Lyapunov matrix of the fitted modes."
        factors = weights.norms_for_matrices(modes.matrices)
        growths = [
            weights.growth_of_matrices(modes.matrices, each) * modes.scale for each in factors
        ]
        # A cover's radius is about ρ·K·√n, and ρ about √(rows·n) standard errors.
        radius = float(modes.errors.max()) * len(modes.errors) * rows.dim * math.sqrt(len(rows))
    else:
        route, note = "program", "The weight is a Lyapunov matrix of the rows; no modes fitted."
        factors = weights.norms_for_rows(estimate.moments.training)
        growths = [weights.growth_of_rows(rows, each) for each in factors]
        radius = math.inf
    if len(factors) == 1 and rows.dim > 1:
        note = f"No weight was sought: at dimension {rows.dim} that would take too long."
    bounds = [_expected_bound(*pair, radius) for pair in zip(factors, growths, strict=True)]
    # The units may leave no room for the wider weights.
    wide = [np.linalg.cond(each / estimate.units) > weights.WIDEST_WEIGHT for each in factors]
    factor = factors[min(range(len(factors)), key=lambda k: (wide[k], bounds[k]))]
    axes, scales = weights.principal_axes(factor / estimate.units)
    candidate = Candidate(np.empty((rows.dim, 0)), complement=axes, weight=scales)
    growth = weights.growth_of_rows(rows, factor)
    return with_provenance(candidate, Provenance(route, growth, (note,), rows=head.ids()))


def _expected_bound(factor: Array, growth: float, radius: float) -> tuple[bool, float]:
    """Rank a weight by whether it can prove stability, then by the bound that it should give."""
    from scipy.special import betaincinv

    scales = weights.principal_axes(factor)[1]
    log_risk = math.log(_TYPICAL_RISK) + float(np.log(scales).sum())
    sine_squared = betaincinv(max(len(scales) - 1, 1) / 2, 0.5, math.exp(min(log_risk, -0.7)))
    sharp_loss = -math.log1p(-sine_squared) / 2
    # Even where a cover loses nothing, the user may ask for the sharp bound, so that keeps a say.
    loss = min(sharp_loss, math.log1p(scales[-1] * radius) + sharp_loss / 10)
    return growth >= 1 - 1e-6, math.log(growth + 1e-300) + loss + 1e-3 * math.log(scales[-1])
