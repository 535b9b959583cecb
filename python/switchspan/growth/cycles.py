"""Propose cycles of modes whose products grow fast."""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..runtime.arguments import Array
from ..runtime.blas import awaited
from .work import CALL, Work, factoring

#: Modes in the order in which they are applied: (a, b) stands for the product M[b] M[a].
Cycle: TypeAlias = tuple[int, ...]

# The eigenvalues of a general matrix cost about this many times those of a symmetric one.
_GENERAL = 6
# Longer cycles gain little, and the error of their products grows.
_LONGEST = 60
# The most walks that are extended, and the most edges in one.
_WALKS = (60, 24)


def fastest_cycles(matrices: Array, width: int, length: int, work: Work) -> dict[Cycle, float]:
    """Return the cycle of each length that seems to grow fastest, with its rate.

    Only the `width` largest products of each length are extended.
    """
    count, dim, _ = matrices.shape
    each = _GENERAL * factoring(dim)
    width = int(np.clip(work.left / (length * (each + count * dim**3)), 1, width))
    words: list[Cycle] = [(mode,) for mode in range(count)]
    products, logs = _normalised(matrices)
    # Every mode is tried alone. If that is dear, high powers tell which are worth it.
    kept = np.arange(count)
    if count * each > work.left:
        kept = np.argsort(-logs - _power_logs(products), kind="stable")[:width]
    work.spend(len(kept) * each)
    found: dict[Cycle, float] = {}
    for size in range(1, length + 1):
        words, products, logs = [words[at] for at in kept], products[kept], logs[kept]
        rates = _rates(products, logs, size)
        found[_canonical(words[int(rates.argmax())])] = float(rates.max())
        cost = len(words) * count * (dim**3 + 2e3) + width * each + 20 * CALL
        if count == 1 or size == length or not work.affords(cost):
            break
        products, more = _normalised((matrices @ products[:, None]).reshape(-1, dim, dim))
        logs = np.repeat(logs, count) + more
        words = [(*word, mode) for word in words for mode in range(count)]
        kept = np.argsort(-logs, kind="stable")[:width]
    return found


def cycles_within(matrices: Array, word: Cycle, work: Work) -> dict[Cycle, float]:
    """Return the fastest cycle of each length among the stretches of `word`, with its rate."""
    modes, dim = np.array(word[: 2 * _LONGEST], int), matrices.shape[1]
    found: dict[Cycle, float] = {}
    products, logs = np.eye(dim)[None], np.zeros(len(modes))
    for size in range(1, min(len(modes), _LONGEST) + 1):
        starts = len(modes) - size + 1
        if not work.affords(starts * _GENERAL * factoring(dim) + 20 * CALL):
            break
        products, more = _normalised(matrices[modes[size - 1 :]] @ products[:starts])
        logs = logs[:starts] + more
        rates = _rates(products, logs, size)
        first = int(rates.argmax())
        found[_canonical(word[first : first + size])] = float(rates[first])
    return found


def fastest_walks(
    ends: NDArray[np.intp], matrices: Array, logs: Array, lengths: Array, work: Work
) -> dict[Cycle, float]:
    """Return the closed walk of each number of edges that seems fastest, with its ln ρ.

    Edge e leads from ends[e, 0] to ends[e, 1], by exp(logs[e])·matrices[e], in lengths[e] steps.
    """
    (count, dim, _), (width, most) = matrices.shape, _WALKS
    each = _GENERAL * factoring(dim) + np.bincount(ends[:, 0]).max() * (dim**3 + 2e3)
    width = int(np.clip(work.left / (most * each), 1, width))
    walks, (products, sizes) = np.arange(count)[:, None], _normalised(matrices)
    sizes, best = sizes + logs, -math.inf
    found: dict[Cycle, float] = {}
    for _ in range(most):
        steps = lengths[walks].sum(axis=1)
        # Walks of unlike lengths are compared by how far they are ahead of the fastest cycle.
        order = np.argsort(steps * best - sizes if found else -sizes / steps, kind="stable")
        closed = order[ends[walks[order, 0], 0] == ends[walks[order, -1], 1]]
        if len(closed := closed[: max(width, int(work.left / (most * each)))][: 4 * _WALKS[0]]):
            radii = np.abs(awaited(np.linalg.eigvals, products[closed])).max(axis=1)
            rates = (np.log(radii + 1e-150) + sizes[closed]) / steps[closed]
            found[_canonical(tuple(walks[closed[rates.argmax()]].tolist()))] = float(rates.max())
            best = max(best, float(rates.max()))
        kept = order[:width]
        if not work.affords((len(kept) + len(closed)) * each + 30 * CALL):
            break
        old, new = np.nonzero(ends[walks[kept, -1], 1][:, None] == ends[:, 0])
        if not len(old):
            break
        products, more = _normalised(matrices[new] @ products[kept[old]])
        walks, sizes = np.column_stack([walks[kept[old]], new]), sizes[kept[old]] + logs[new] + more
    return found


def _normalised(products: Array) -> tuple[Array, Array]:
    """Return the products at a Frobenius norm of 1, and the logarithms of what they had."""
    sizes = np.linalg.norm(products, axis=(1, 2)) + 1e-150
    return products / sizes[:, None, None], np.log(sizes)


def _rates(products: Array, logs: Array, size: int) -> Array:
    radii = np.abs(awaited(np.linalg.eigvals, products)).max(axis=1)
    return np.asarray(radii ** (1 / size) * np.exp(logs / size))


def _power_logs(products: Array) -> Array:
    """Estimate the logarithm of each spectral radius, from the 16th power."""
    logs = np.zeros(len(products))
    for step in range(1, 5):
        products, more = _normalised(products @ products)
        logs += math.ldexp(1, -step) * more
    return logs


def _canonical(word: Cycle) -> Cycle:
    """Return one period of the cycle, from the start that comes first in order."""
    turns = [word[start:] + word[:start] for start in range(len(word))]
    period = [*turns[1:], word].index(word) + 1
    return min(turns)[:period]
