"""Exact second moments of a vector, for each label that rows bear."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _core, storage
from ..runtime.arguments import Array, whole_number

#: Entries are rounded to whole numbers, and rows with one beyond this are passed over.
LARGEST_ENTRY = 2**22
#: A way to split the rows, a mode, and a part of that split.
Label: TypeAlias = tuple[str, str, int]
#: A sum is kept as two words, high·2³² + low, with 0 ≤ low < 2³².
Words: TypeAlias = NDArray[np.int64]
_LOW_BITS = 32


def steps_covering(sizes: Array) -> Array:
    """Return the finest powers of two in whose multiples entries of these sizes can be summed."""
    return np.asarray(np.ldexp(1 / LARGEST_ENTRY, np.clip(np.frexp(sizes)[1], -990, 1020)))


@dataclass(frozen=True, eq=False)
class SecondMoments:
    """Σ v vᵀ over the rows of each label. They merge in any order to the same result."""

    #: The lower triangle of each, row by row.
    triangles: dict[Label, Words] = field(default_factory=dict)

    @staticmethod
    def of(vectors: Array, codes: NDArray[np.intp], label: Callable[[int], Label]) -> SecondMoments:
        """Sum each row under the `label` of its code. A negative code leaves it out."""
        used = np.flatnonzero(np.bincount(codes + 1)[1:])
        places = np.full(codes.max(initial=0) + 2, -1, np.int64)
        places[used] = np.arange(len(used))
        size = vectors.shape[1]
        words = _core.second_moments(vectors, places[codes], len(used))
        triangles = words.reshape(len(used), size * (size + 1) // 2, 2)
        return SecondMoments(dict(zip(map(label, used.tolist()), triangles, strict=True)))

    @staticmethod
    def total(parts: Iterable[tuple[Label, Words]]) -> SecondMoments:
        """Add up the triangles that have the same label."""
        triangles: dict[Label, Words] = {}
        for label, words in parts:
            triangles[label] = _added(triangles[label], words) if label in triangles else words
        return SecondMoments(triangles)

    def merged(self, other: SecondMoments, keep: int = 0) -> SecondMoments:
        return SecondMoments.total([*self.triangles.items(), *other.triangles.items()])

    def matrix(self, label: Label) -> Array:
        """Return one of them, rounded to float64."""
        high, low = self.triangles[label].T
        return np.asarray(high * 2.0**_LOW_BITS + low).take(_places(math.isqrt(2 * len(low))))

    def exact(self, label: Label, size: int) -> NDArray[np.object_]:
        """Return one of them in whole numbers; zeros of this `size` if no row bore the label."""
        matrix, lower = np.zeros((size, size), object), np.tril_indices(size)
        if label in self.triangles:
            high, low = self.triangles[label].astype(object).T
            matrix[lower] = matrix.T[lower] = high * 2**_LOW_BITS + low
        return matrix

    def fields(self) -> storage.Document:
        ordered = sorted(self.triangles.items(), key=lambda item: item[0])
        return {"sums": [[*key, storage.pack_words(it.view(np.uint64))] for key, it in ordered]}

    @classmethod
    def from_fields(cls, fields: storage.Document) -> SecondMoments:
        return SecondMoments.total(_stored(entry) for entry in fields["sums"])


@lru_cache(maxsize=8)
def _places(size: int) -> NDArray[np.intp]:
    """Return where each entry of a symmetric matrix is in its lower triangle."""
    lower, higher = np.sort(np.indices((size, size)), axis=0)
    return np.asarray(higher * (higher + 1) // 2 + lower)


def _added(first: Words, second: Words) -> Words:
    if first.shape != second.shape:
        raise ValueError("sums of vectors of different lengths cannot be merged")
    total = first + second
    total[:, 0] += total[:, 1] >> _LOW_BITS
    total[:, 1] &= 2**_LOW_BITS - 1
    return total


def _stored(entry: Sequence[object]) -> tuple[Label, Words]:
    split, mode, part, packed = entry
    words = storage.unpack_words(str(packed)).view(np.int64).reshape(-1, 2)
    size = math.isqrt(2 * len(words))
    if size * (size + 1) != 2 * len(words) or not size:
        raise ValueError("its sums are malformed")
    return (str(split), str(mode), whole_number(part, "a part")), words
