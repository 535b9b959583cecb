"""Propose the claim with the best rate, by Newton's method on a barrier.

It minimises ±τ·ln ρ − Σ ln det S + (‖P‖² + ‖ε‖²)/2 for ever larger τ. So ρ needs no bisection, and
the Hessian is made of Kronecker products: a conic solver would factor a matrix of order 2n² for
each row, at each step of each bisection.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..runtime.arguments import Array
from .inequalities import Claim, Inequalities
from .work import CALL, Work, factoring

# What τ is multiplied by, once a step would gain less than `_CENTRED`.
_STRIDE, _CENTRED = 4.0, 1.0
# The share of a shortened step that is taken.
_CAUTION = 0.7
_MOST_STEPS, _STEPS_TO_ENTER, _HALVINGS = 150, 20, 30
#: About the steps that a path takes.
USUAL_STEPS = 40


def step_cost(rows: int, nodes: int, dim: int) -> float:
    """Return the multiply-adds that one step is worth."""
    entries = dim * (dim + 1) // 2
    unknowns = nodes * entries + rows
    hessian = rows * (entries**2 * (500 + 2 * nodes**2) + 40 * nodes**2) + 100 * unknowns**2
    return unknowns**3 / 3 + hessian + 2 * rows * factoring(2 * dim) + 100 * CALL


def improved(
    rows: Inequalities, start: Claim, gaps: tuple[float, float], work: Work, *, above: bool
) -> list[Claim]:
    """Return ever better claims, from a start at which every S is positive definite.

    `gaps` are about how far ln ρ is from the best at the start, and how near it should come.
    """
    order = len(rows.sources) * rows.dim
    claim = _normalised(start, 2 * order)
    claims, pull = [start], math.sqrt(order) / gaps[0] * (1 if above else -1)
    for _ in range(_MOST_STEPS):
        if not work.affords(step_cost(len(rows.sources), rows.nodes, rows.dim)):
            break
        if (moved := _step(rows, claim, pull, 0.0)) is None:
            break
        claim, gain = moved
        claims.append(claim)
        if gain < _CENTRED:
            # Few of the eigenvalues of the slacks go to 0, and only those add to the gap.
            if math.sqrt(order) / abs(pull) < gaps[1]:
                break
            pull *= _STRIDE
    return sorted(claims, key=lambda each: -each.log_rate if above else each.log_rate)


def entered(rows: Inequalities, start: Claim, work: Work) -> Claim | None:
    """Seek a claim of the same rate at which every S is positive definite."""
    claim, shift = _normalised(start, 2 * len(rows.sources) * rows.dim), math.inf
    for _ in range(_STEPS_TO_ENTER):
        if (lacking := -float(np.linalg.eigvalsh(rows.slacks(claim)).min())) < 0:
            return claim
        shift = min(2 * lacking, lacking + (shift - lacking) / 3)
        affordable = work.affords(step_cost(len(rows.sources), rows.nodes, rows.dim))
        if not affordable or (moved := _step(rows, claim, 0.0, shift)) is None:
            break
        claim = moved[0]
    return None


def tensions(rows: Inequalities, claim: Claim) -> Array:
    """Return each row's share in keeping the rate from falling: the dual solution."""
    shares = rows.lengths * np.sum(np.linalg.inv(rows.slacks(claim)) * rows.images(claim), (1, 2))
    return np.asarray(shares / (shares.sum() + 1e-300))


def congruences(matrices: Array) -> Array:
    """Return the matrices of (X, Y) ↦ trace(X M Y Mᵀ), for the symmetric X = Z + Zᵀ.

    The unknowns are the upper triangle of Z.
    """
    i, j = np.triu_indices(matrices.shape[-1])
    first, second = matrices[:, i], matrices[:, j]
    return np.asarray(2 * (first[..., i] * second[..., j] + first[..., j] * second[..., i]))


def _normalised(claim: Claim, squares: float) -> Claim:
    factor = math.sqrt(squares / (np.sum(claim.forms**2) + np.sum(claim.multipliers**2)))
    return replace(claim, forms=factor * claim.forms, multipliers=factor * claim.multipliers)


def _value(rows: Inequalities, claim: Claim, pull: float, shift: float) -> float:
    try:
        factors = np.linalg.cholesky(rows.slacks(claim) + shift * np.eye(2 * rows.dim))
        if pull > 0:
            np.linalg.cholesky(claim.forms)
    except np.linalg.LinAlgError:
        return math.inf
    size = np.sum(claim.forms**2) + np.sum(claim.multipliers**2)
    barrier = -2 * np.log(np.diagonal(factors, axis1=1, axis2=2)).sum()
    return float(pull * claim.log_rate + barrier + size / 2)


def _step(
    rows: Inequalities, claim: Claim, pull: float, shift: float
) -> tuple[Claim, float] | None:
    """Take a damped step, and say what a full one promised. With no pull, the rate is held."""
    try:
        direction, gain = _direction(rows, claim, pull, shift)
    except np.linalg.LinAlgError:
        return None
    value, length = _value(rows, claim, pull, shift), 1 / max(1.0, abs(direction.log_rate))

    def moved(length: float) -> Claim:
        return Claim(
            claim.forms + length * direction.forms,
            claim.multipliers + length * direction.multipliers,
            claim.log_rate + length * direction.log_rate,
        )

    for _ in range(_HALVINGS):
        if _value(rows, moved(length), pull, shift) <= value - 0.2 * length * gain:
            # A step that ends near the boundary leaves all later ones creeping along it.
            return moved(length if length == 1 else _CAUTION * length), gain
        length /= 2
    return None


def _direction(rows: Inequalities, claim: Claim, pull: float, shift: float) -> tuple[Claim, float]:
    """Solve for the step, leaving out the second derivatives of S. Also return its decrement."""
    from scipy.linalg import cho_factor, cho_solve

    dim, nodes, count = rows.dim, rows.nodes, len(rows.sources)
    i, j = np.triu_indices(dim)
    size = nodes * len(i)
    # Each P moves by Lᵀ(Z + Zᵀ)L, with LᵀL of about its shape, which keeps the Hessian well scaled.
    _, values, axes = np.linalg.svd(claim.forms.reshape(-1, dim), full_matrices=False)
    shape = np.sqrt(values + 1e-12 * values[0])[:, None] * axes
    whitening = np.linalg.inv(np.linalg.cholesky(rows.slacks(claim) + shift * np.eye(2 * dim)))
    before = shape @ whitening.mT[:, :dim]
    after = np.sqrt(rows.discounts(claim.log_rate))[:, None, None] * (shape @ rows.maps)
    after, doubt = after @ whitening.mT, whitening[:, :, :dim] @ rows.rights.mT
    # The whitened derivatives of S, by its ε and by ln ρ.
    by_own = whitening[:, :, dim:] @ whitening[:, :, dim:].mT - doubt @ doubt.mT
    by_rate = 2 * rows.lengths[:, None, None] * (whitening @ rows.images(claim) @ whitening.mT)
    starts, ends = np.eye(nodes)[rows.sources], rows.weights

    def against_forms(matrices: Array) -> Array:
        """Return the inner products with each S's derivatives by the entries of each Z."""
        own, mixed = ((each @ matrices @ each.mT)[:, None, i, j] for each in (before, after))
        products = starts[:, :, None] * own - ends[:, :, None] * mixed
        return np.asarray(2 * products.reshape(count, size))

    def block(first: Array, second: Array, matrices: Array) -> Array:
        pairs = (first[:, :, None] * second[:, None]).reshape(count, -1)
        summed = pairs.T @ congruences(matrices).reshape(count, -1)
        return summed.reshape(nodes, nodes, len(i), -1).transpose(0, 2, 1, 3).reshape(size, size)

    hessian, own = np.zeros((size + count + 1,) * 2), np.arange(size, size + count)
    crossed = block(starts, ends, before @ after.mT)
    hessian[:size, :size] = block(starts, starts, before @ before.mT) - crossed - crossed.T
    hessian[:size, :size] += block(ends, ends, after @ after.mT)
    hessian[:size, :size] += np.kron(np.eye(nodes), congruences((shape @ shape.T)[None])[0])
    hessian[:size, own], hessian[:size, -1] = against_forms(by_own).T, against_forms(by_rate).sum(0)
    hessian[own, own] = 1 + np.sum(by_own**2, axis=(1, 2))
    hessian[own, -1], hessian[-1, -1] = np.sum(by_own * by_rate, axis=(1, 2)), np.sum(by_rate**2)
    hessian[-1, -1] += abs(pull)
    shrinking = 2 * (shape @ claim.forms @ shape.T)[:, i, j].ravel()
    descent = np.concatenate(
        [
            against_forms(np.eye(2 * dim)).sum(axis=0) - shrinking,
            np.trace(by_own, axis1=1, axis2=2) - claim.multipliers,
            [np.trace(by_rate, axis1=1, axis2=2).sum() - pull],
        ]
    )
    free, step = slice(None if pull else -1), np.zeros(len(descent))
    factor = cho_factor(hessian[free, free], check_finite=False)
    step[free] = cho_solve(factor, descent[free], check_finite=False)
    halves = np.zeros(claim.forms.shape)
    halves[:, i, j] = step[:size].reshape(nodes, -1)
    halves = shape.T @ halves @ shape
    return Claim(halves + halves.mT, step[own], float(step[-1])), float(step @ descent)
