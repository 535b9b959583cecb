"""Propose a norm V(x) = max ‖F x‖, over a set of factors F, that no mode stretches past a rate.

The set starts as {I}. Each F M / rate joins it, unless an average of the members' forms FᵀF lies
above its own. If the rate exceeds the joint spectral radius, that ends. The unit ball is an
intersection of ellipsoids, so complex leading eigenvalues need no special care. It is akin to the
invariant polytopes and conitopes of the literature, with no linear or semidefinite program.
"""

from __future__ import annotations

import numpy as np

from ..runtime.arguments import Array
from .check import Norm
from .cycles import Cycle
from .work import CALL, Work, factoring

# Rounding grows as the square of the longest factor, so a longer one would prove little.
_LONGEST = 1e5
# A product of more modes shows that the rate is too low, or that the coordinates are poor.
_DEEPEST = 150
# An average that is not found in so many steps only costs one more factor.
_STEPS = 30
# The power that stands in for a maximum. Anything from 8 to 24 does about as well.
_SHARPNESS = 16
# Each round admits the worst offenders only, since they often cover the rest.
_FEWEST_ADMITTED, _SHARE_ADMITTED = 6, 0.15
# The most weights, and entries of forms, that are held: 80 MB.
_MOST_ENTRIES = 1e7


def invariant_norm(matrices: Array, rate: float, work: Work) -> tuple[Norm | None, Cycle]:
    """Return a norm if one is found, and the modes of the last factor, in the order applied."""
    count, dim, _ = matrices.shape
    factors, scaled = np.eye(dim)[None], matrices / rate
    words: list[Cycle] = [()]
    # The product F[i] M[k] has the number i·count + k.
    waiting, settled = np.arange(count), []
    while len(waiting):
        size = len(factors)
        entries = size * count * (size + dim**2)
        if entries > _MOST_ENTRIES or not work.affords(len(waiting) * factoring(dim) + 30 * CALL):
            return None, words[-1]
        products = factors[waiting // count] @ scaled[waiting % count]
        if np.abs(products).max() > _LONGEST or len(words[-1]) > _DEEPEST:
            return None, words[-1]
        excess, weights = _covered(_forms(products), _forms(factors), work)
        most = max(_FEWEST_ADMITTED, int(_SHARE_ADMITTED * size))
        worst = np.argsort(-excess, kind="stable")[:most][::-1]
        admitted = worst[excess[worst] > 1]
        done = excess <= 1
        settled += [
            (waiting[done], 0, weights[done]),
            (waiting[admitted], size, np.eye(len(admitted))),
        ]
        words += [(int(each % count), *words[each // count]) for each in waiting[admitted]]
        factors, done[admitted] = np.concatenate([factors, products[admitted]]), True
        waiting = np.concatenate([waiting[~done], np.arange(size * count, len(factors) * count)])
    table = np.zeros((len(factors) * count, len(factors)))
    for numbers, first, weights in settled:
        table[numbers, first : first + weights.shape[1]] = weights * rate**2
    return Norm(factors[1:], table.reshape(len(factors), count, -1)), words[-1]


def _forms(factors: Array) -> Array:
    return np.asarray(factors.mT @ factors)


def _covered(targets: Array, forms: Array, work: Work) -> tuple[Array, Array]:
    """Return, for each target Q, a number e and weights w of sum 1 with Q ⪯ e Σ w[j] forms[j].

    This is a problem of optimal design, and the steps are its multiplicative algorithm: a form
    gains weight if it is large where Q most exceeds the average. They stop once e ≤ 1.
    """
    size, dim, _ = forms.shape
    excess: Array = np.asarray(np.linalg.eigvalsh(targets)[:, -1], float)
    best = np.zeros((len(targets), size))
    best[:, 0] = 1
    flat, open_ = forms.reshape(size, -1), np.flatnonzero(excess > 1)
    weights = _first_weights(targets[open_], flat)
    for _ in range(_STEPS if size > 1 else 0):
        cost = len(open_) * (4 * factoring(dim) + size * (2 * dim**2 + 100)) + 30 * CALL
        if not len(open_) or not work.affords(cost):
            break
        averages = (weights @ flat).reshape(-1, dim, dim)
        averages += 1e-14 * np.trace(averages, axis1=1, axis2=2)[:, None, None] * np.eye(dim)
        whitening = np.linalg.inv(np.linalg.cholesky(averages))
        values, axes = np.linalg.eigh(whitening @ targets[open_] @ whitening.mT)
        better = values[:, -1] < excess[open_]
        excess[open_[better]], best[open_[better]] = values[better, -1], weights[better]
        shares = np.maximum(values / values[:, -1:], 1e-9) ** _SHARPNESS
        where = _forms(np.sqrt(shares)[:, :, None] * axes.mT @ whitening).reshape(len(open_), -1)
        sizes = np.maximum(where @ flat.T, 0)
        largest = sizes.max(axis=1)
        # If Q exceeds every form there, it exceeds every average.
        hopeful = (excess[open_] > 1) & ((shares * values).sum(axis=1) <= largest)
        weights = weights * (sizes / largest[:, None]) ** 2 + 1e-12
        open_, weights = open_[hopeful], weights[hopeful]
        weights /= weights.sum(axis=1, keepdims=True)
    return excess, best


def _first_weights(targets: Array, flat: Array) -> Array:
    """Favour the forms that are large where the target is."""
    overlaps = np.maximum(targets.reshape(len(targets), flat.shape[1]) @ flat.T, 0)
    overlaps[:, 0] /= np.sqrt(targets.shape[1])
    weights = (overlaps / overlaps.max(axis=1, keepdims=True)) ** _SHARPNESS + 1e-6
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
