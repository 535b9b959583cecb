"""The best claim that the checker accepts, from above and from below."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from ..maths.subspace import spectral_norms
from ..runtime.arguments import Array
from .barrier import USUAL_STEPS, congruences, entered, improved, step_cost
from .inequalities import Claim, Inequalities, proves
from .work import CALL, Work

#: How near ln ρ comes to the best that the inequalities allow.
FINE = 1e-6
# What a rate is raised by, in turn, until rounding cannot spoil its claim.
_MARGINS = (1e-10, 1e-7, 1e-4, 1e-2, 1.0)
# How far below the centres' own rate a claim from below is sought, in ln ρ^l.
_DROPS = 3.0 ** np.arange(-12, 1)


def affordable(rows: int, nodes: int, dim: int, work: Work) -> bool:
    """Tell whether the work suffices to improve a claim of this size."""
    return USUAL_STEPS * step_cost(rows, nodes, dim) <= work.left


def first_proved(rows: Inequalities, claims: Iterable[Claim], *, above: bool) -> Claim | None:
    return next((claim for claim in claims if proves(rows, claim, above=above)), None)


def claim_for(rows: Inequalities, forms: Array) -> Claim | None:
    """Return a proved claim from above with these P, by ‖Â‖ + ‖D‖·‖F‖ in their norms."""
    forms = (forms + forms.mT) / 2
    try:
        before = np.linalg.inv(np.linalg.cholesky(forms)).mT[rows.sources]
        after = np.linalg.cholesky(rows.mixed(forms)).mT @ rows.maps
    except np.linalg.LinAlgError:
        return None
    left, right = spectral_norms(after[..., rows.dim :]), spectral_norms(rows.rights @ before)
    gains = spectral_norms(after[..., : rows.dim] @ before) + left * right
    least = float(((np.log(gains) + rows.log_scales) / rows.lengths).max())

    def raised(margin: float) -> Claim:
        # The doubt has its own share of the row, and half of what is to spare.
        discounts = rows.discounts(least + margin)
        spare = 1 - discounts * gains**2
        return Claim(forms, discounts * gains * left / right + spare / 2 / right**2, least + margin)

    return first_proved(rows, map(raised, _MARGINS), above=True)


def from_above(
    rows: Inequalities, starts: Iterable[Array], floor: float, work: Work, fine: float = FINE
) -> Claim | None:
    """Improve on the best of the P in `starts`. No claim has a ln ρ below `floor`."""
    claims = [claim for forms in starts if (claim := claim_for(rows, forms))]
    best = min(claims, key=lambda claim: claim.log_rate, default=None)
    if best is None or best.log_rate - floor < fine:
        return best
    if not affordable(len(rows.sources), rows.nodes, rows.dim, work):
        return best
    gap = min(best.log_rate - floor, 1 / rows.lengths.max())
    # The barrier would shrink the large ε that a small doubt is given, one halving at a time.
    for most in (np.abs(best.forms).max(), math.inf):
        start = Claim(best.forms, np.minimum(best.multipliers, most), best.log_rate + gap / 2)
        if proves(rows, start, above=True):
            found = improved(rows, start, (gap, fine), work, above=True)
            better = (claim for claim in reversed(found) if claim.log_rate < best.log_rate)
            return first_proved(rows, better, above=True) or best
    return best


def from_below(rows: Inequalities, ceiling: float, work: Work) -> Claim | None:
    """Return a claim from below. `ceiling` is the ln ρ of the centres, for which P is singular."""
    if not affordable(len(rows.sources), rows.nodes, rows.dim, work):
        return None
    doubts = spectral_norms(rows.maps[..., rows.dim :]) * spectral_norms(rows.rights)
    doubt = float((doubts * np.sqrt(rows.discounts(ceiling))).max())
    for drop in _DROPS[min(doubt / 2, 0.01) < _DROPS] / rows.lengths.max():
        for forms in resolvent(rows, ceiling - drop):
            multipliers = np.full(len(rows.sources), np.abs(forms).max())
            start = entered(rows, Claim(forms, multipliers, ceiling - drop), work)
            if start is not None and proves(rows, start, above=False):
                found = improved(rows, start, (drop, FINE), work, above=False)
                return first_proved(rows, reversed(found), above=False)
    return None


def mean_operator(rows: Inequalities, log_rate: float) -> Array:
    """Return the matrix of P ↦ ρ^(−2l)·Âᵀ(Σ w_j P_j)Â, averaged over each node's rows.

    It acts on the upper triangles.
    """
    i, j = np.triu_indices(rows.dim)
    blocks = congruences(rows.maps[..., : rows.dim].mT) / np.where(i == j, 4, 2)
    weights = _shares(rows, log_rate)[:, :, None] * rows.weights
    summed = np.tensordot(weights, blocks, axes=(1, 0))
    return summed.transpose(0, 2, 1, 3).reshape(rows.nodes * len(i), -1)


def resolvent(rows: Inequalities, log_rate: float) -> Iterator[Array]:
    """Yield the P that exceed their mean image by I, if there are any."""
    operator, (i, j) = mean_operator(rows, log_rate), np.triu_indices(rows.dim)
    try:
        entries = np.linalg.solve(np.eye(len(operator)) - operator, np.tile(i == j, rows.nodes))
    except np.linalg.LinAlgError:
        return
    forms = np.zeros((rows.nodes, rows.dim, rows.dim))
    forms[:, i, j] = forms[:, j, i] = entries.reshape(rows.nodes, -1)
    if np.isfinite(forms).all():
        yield forms / np.abs(forms).max()


def power_iterates(rows: Inequalities, log_rate: float, work: Work) -> Iterator[Array]:
    """Yield I, then P that come ever nearer to the leading eigenvector of `mean_operator`."""
    forms = np.tile(np.eye(rows.dim), (rows.nodes, 1, 1))
    centres, shares = rows.maps[..., : rows.dim], _shares(rows, log_rate)
    yield forms
    for steps in (4, 12, 48):
        if not work.affords(steps * (len(centres) * (2 * rows.dim**3 + 2e3) + 5 * CALL)):
            return
        for _ in range(steps):
            # Half a step cannot oscillate, and keeps P definite.
            forms = forms + np.tensordot(shares, centres.mT @ rows.mixed(forms) @ centres, 1)
            forms /= np.abs(forms).max()
        yield forms


def _shares(rows: Inequalities, log_rate: float) -> Array:
    """Return each row's discount, over the number of rows of its node, at (node, row)."""
    starts = np.eye(rows.nodes)[rows.sources].T
    return np.asarray(starts / starts.sum(axis=1, keepdims=True) * rows.discounts(log_rate))
