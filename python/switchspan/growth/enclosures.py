"""Sets that hold products of modes, with the doubt in its shape and all rounding inside."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..maths.sets import MatrixSets
from ..runtime.arguments import Array
from .charts import frobenius, norms_above, rescaled, slack
from .cycles import Cycle

_BALANCING_STEPS = 60
# A set that is wider than this, relative to its centre, says nothing, and would soon overflow.
_WIDEST = 1e100
# A mode is not told from zero below this share of the largest, so that its rate has a logarithm.
_SMALLEST = 1e-20


@dataclass(frozen=True, eq=False)
class Enclosure:
    """The matrices 2^exponent·(centre + left·X·right) with ‖X‖ ≤ 1. All three are square."""

    centre: Array
    left: Array
    right: Array
    exponent: int

    @staticmethod
    def of(centre: Array, terms: list[tuple[Array, Array]], size: float) -> Enclosure:
        """Enclose centre + Σ D_k X_k F_k, in [D_1 D_2 …] X [F_1; F_2; …].

        One more term, a ball, holds the rounding of numbers up to `size`, and that of this step.
        """
        dim, sizes = len(centre), [(frobenius(left), frobenius(right)) for left, right in terms]
        width = dim + sum(max(*left.shape, *right.shape) for left, right in terms)
        rounding = slack(width) * (size + sum(left * right for left, right in sizes))
        lefts, rights = [math.sqrt(rounding) * np.eye(dim)], [math.sqrt(rounding) * np.eye(dim)]
        for (left, right), (high, wide) in zip(terms, sizes, strict=True):
            lefts.append(left.T * np.sqrt(wide / high))
            rights.append(right * np.sqrt(high / wide))
        sides = [np.asarray(np.linalg.qr(np.vstack(each), mode="r")) for each in (lefts, rights)]
        return Enclosure(centre, sides[0].T, sides[1], 0)

    @property
    def radius(self) -> float:
        """A bound on ‖left·X·right‖."""
        return float(norms_above(self.left) * norms_above(self.right))

    @property
    def size(self) -> float:
        return float(frobenius(self.centre) + frobenius(self.left) * frobenius(self.right))

    def after(self, first: Enclosure) -> Enclosure:
        """Enclose A₂A₁ = Â₂Â₁ + Â₂D₁·X·F₁ + D₂·X·F₂Â₁ + D₂·X F₂D₁ X·F₁, scaled to about 1."""
        both = float(np.linalg.norm(self.right @ first.left, 2))
        earlier = self.centre @ first.left  # safety: sets: the first doubt
        later = self.right @ first.centre  # safety: sets: the second doubt
        mixed = both * self.left  # safety: sets: both doubts
        size = self.size * first.size  # safety: sets: rounding of a product
        terms = [(earlier, first.right), (self.left, later), (mixed, first.right)]
        product = Enclosure.of(self.centre @ first.centre, terms, size)
        half = math.frexp(product.size)[1] // 2
        sides = rescaled(product.left, -half), rescaled(product.right, -half)
        exponent = self.exponent + first.exponent + 2 * half
        return Enclosure(rescaled(product.centre, -2 * half), *sides, exponent)


class Products:
    """Enclosures of words of modes, in coordinates scales·x that are the same in any units."""

    def __init__(self, sets: MatrixSets) -> None:
        with np.errstate(all="ignore"):
            doubts = np.linalg.norm(sets.left, axis=2)[:, :, None]
            sizes = np.abs(sets.centres) + doubts * np.linalg.norm(sets.right, axis=1)[:, None]
            #: Which sets are bounded. Only those may be in a word.
            self.bounded = np.isfinite(sizes).all(axis=(1, 2))
            sizes = sizes[self.bounded].max(axis=0, initial=0.0)
            self.scales = _balancing(sizes)
            ratios = self.scales[:, None] / self.scales
            exponent = math.frexp((sizes * ratios).max())[1]
            centres = rescaled(sets.centres, -exponent) * ratios
            lefts = rescaled(sets.left, -exponent) * self.scales[:, None]
            rights = sets.right / self.scales
            self.bounded &= frobenius(centres) + frobenius(lefts) * frobenius(rights) < _WIDEST
        self._known: dict[Cycle, Enclosure] = {}
        for mode in np.flatnonzero(self.bounded).tolist():
            size = float(frobenius(centres[mode])) + _SMALLEST
            each = Enclosure.of(centres[mode], [(lefts[mode], rights[mode])], size)
            self._known[mode,] = Enclosure(each.centre, each.left, each.right, exponent)

    def of(self, word: Cycle) -> Enclosure:
        """Enclose the product, whose first mode acts first. A mode may differ at each step."""
        if word not in self._known:
            # Cutting between runs lets words share the powers of a mode.
            cuts = np.flatnonzero(np.diff(word)) + 1
            cut = int(cuts[len(cuts) // 2]) if len(cuts) else len(word) // 2
            self._known[word] = self.of(word[cut:]).after(self.of(word[:cut]))
        return self._known[word]


def _balancing(sizes: Array) -> Array:
    """Return scales s that even out the rows and columns of s_i·sizes_ij/s_j.

    The start fits the logarithms by least squares (Ward, 1981), which undoes any units exactly.
    Osborne's steps follow, since that fit heeds tiny entries too much.
    """
    present = sizes > 0
    logs = np.log(np.where(present, sizes, 1.0))
    links = present.astype(float) + present.T
    laplacian = np.diag(links.sum(axis=1)) - links
    shifts = np.linalg.lstsq(laplacian, logs.sum(axis=0) - logs.sum(axis=1), rcond=1e-10)[0]
    logs, linked = np.where(present, logs, -np.inf), present.any(axis=0) & present.any(axis=1)
    for _ in range(_BALANCING_STEPS if linked.any() else 0):
        moved = logs + shifts[:, None] - shifts
        squares = np.exp(2 * (moved - moved.max())) + 1e-300
        shifts += linked * np.log(squares.sum(axis=0) / squares.sum(axis=1)) / 6
    # Within these limits, no ratio of two scales overflows.
    return np.asarray(np.exp(np.clip(shifts - shifts.mean(), -150, 150)))
