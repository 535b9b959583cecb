"""The finest common block-triangular form of matrices that are known to within a tolerance.

A subspace that the matrices leave invariant is invariant under any polynomial in them, so it holds
an eigenvector of that. The subspace that such a vector generates splits a block; and if a simple
eigenvalue splits it neither so nor in the transposes, nothing does. That is Parker's MeatAxe with
Norton's test, here in floating point.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..maths.subspace import spectral_norms
from ..runtime.arguments import Array
from .rows import Mask

#: The search takes up to n⁴ operations, which is some seconds at this dimension.
MOST_DIM = 128
# Modes do not leak so little by chance, beside how much they differ from multiples of the identity.
_SLIGHT = 1e-4
# Random polynomials to try on a block: always, and while their eigenvalues repeat. Copies of a real
# block need a real eigenvalue to part them, which about two draws in three have.
_FEWEST_DRAWS, _MOST_DRAWS = 3, 12
# Repeated and simple eigenvalues to start from, of each polynomial.
_STARTS = 2
# Splits to refine in vain before a block is left whole.
_MOST_FAILURES = 6
# Gauss-Newton steps in one refinement, and iterations of LSQR in one step.
_MOST_STEPS, _MOST_ITERATIONS = 12, 300
# Multiplications that all refinements may take together: a few seconds.
_WORK = 4e10


def finest_flag(matrices: Array, tolerance: float) -> tuple[Array, tuple[int, ...]]:
    """Return an orthogonal basis and block sizes, with at most `tolerance` below the blocks."""
    scale = float(spectral_norms(matrices).max()) or 1.0
    search = _Search(matrices / scale, tolerance / scale)
    place = 0
    while place < len(search.sizes):
        place += not search.split(place)
    basis = search.refined(search.basis, search.sizes, goal=0.0)[0]
    return basis, tuple(search.sizes)


def slightly_leaking_rank(matrices: Array) -> int | None:
    """Return the dimension of a subspace that the matrices all but leave invariant, if any."""
    if matrices.shape[1] > MOST_DIM:
        return None
    centred = _traceless(matrices)
    search = _Search(centred / (float(spectral_norms(centred).max()) or 1.0), _SLIGHT)
    return search.sizes[0] if search.split(0) else None


def below_blocks(sizes: Sequence[int]) -> Mask:
    """Return which entries lie below the diagonal blocks of these sizes."""
    block = np.repeat(np.arange(len(sizes)), sizes)
    return np.asarray(block[:, None] > block)


class _Search:
    """A block form of matrices of norm at most 1, which gets finer one split at a time."""

    def __init__(self, matrices: Array, tolerance: float) -> None:
        self.matrices, self.tolerance = matrices, tolerance
        self.basis: Array = np.eye(matrices.shape[1])
        self.sizes = [matrices.shape[1]]
        self._rng, self._work = np.random.default_rng(0), _WORK

    def split(self, place: int) -> bool:
        """Split the block at this place in two, if a way is found."""
        first, size = sum(self.sizes[:place]), self.sizes[place]
        if size == 1:
            return False
        columns = self.basis[:, first : first + size]
        block = _traceless(columns.T @ self.matrices @ columns)
        spread = float(spectral_norms(block).max())
        if spread <= self.tolerance:
            self.sizes[place : place + 1] = [1] * size
            return True
        guesses = _splits(block / spread, self.tolerance / spread, self._rng)
        for turn, cut in islice(guesses, _MOST_FAILURES):
            basis, sizes = self.basis.copy(), self.sizes.copy()
            basis[:, first : first + size] = columns @ turn
            sizes[place : place + 1] = cut, size - cut
            # Earlier splits leave their errors in this block, so all are refined together.
            basis, leak = self.refined(basis, sizes, goal=self.tolerance / 10)
            if leak <= self.tolerance:
                self.basis, self.sizes = basis, sizes
                return True
        return False

    def refined(self, basis: Array, sizes: Sequence[int], goal: float) -> tuple[Array, float]:
        """Turn `basis` until its leak is `goal` or stops falling. Return it, with that leak."""
        below = below_blocks(sizes)
        turned = basis.T @ self.matrices @ basis
        for _ in range(_MOST_STEPS):
            if self._work <= 0 or spectral_norms(turned * below).max() <= goal:
                break
            moved = np.linalg.qr(basis + basis @ self._tilt(turned, below))[0]
            after = moved.T @ self.matrices @ moved
            gain = np.linalg.norm(after * below) / (np.linalg.norm(turned * below) or 1.0)
            if gain < 1:
                basis, turned = moved, after
            if gain > 0.7:
                break
        return basis, float(spectral_norms(turned * below).max())

    def _tilt(self, turned: Array, below: Mask) -> Array:
        """Return the Z below the blocks for which U (I + Z) leaks least, to first order."""
        from scipy.sparse.linalg import LinearOperator, lsqr

        count, dim, _ = turned.shape
        transposed = np.ascontiguousarray(turned.transpose(0, 2, 1))

        def forward(vector: Array) -> Array:
            z = vector.reshape(dim, dim)
            return np.asarray((turned @ z - z @ turned) * below).ravel()

        def backward(vector: Array) -> Array:
            r = vector.reshape(count, dim, dim)
            return np.asarray((transposed @ r - r @ transposed).sum(axis=0) * below).ravel()

        operator = LinearOperator((turned.size, dim * dim), forward, backward, dtype=np.float64)
        leaks = (turned * below).ravel()
        size = float(np.linalg.norm(leaks)) or 1.0
        found = lsqr(operator, -leaks / size, atol=1e-6, btol=1e-4, iter_lim=_MOST_ITERATIONS)
        self._work -= 4 * count * dim**3 * found[2]
        return np.asarray(size * found[0].reshape(dim, dim))


def _splits(block: Array, error: float, rng: np.random.Generator) -> Iterator[tuple[Array, int]]:
    """Yield orthogonal matrices, each with a number of first columns that are nearly invariant."""
    size = block.shape[1]
    # Refinement mends a guess that is far worse than the error, but rarely one worse than this.
    near = max(error ** (1 / 3) / 2, error)
    for rights, lefts in _starts(block, error, rng):
        found = []
        for start in rights:
            turn, leaks = _generated(block, start, error / 10)
            found += [(leak, turn, cut) for cut, leak in leaks.items() if leak <= near]
        if not any(leak <= error for leak, _, _ in found):
            # What the transposes leave invariant is the complement of what the matrices do.
            for start in lefts:
                turn, leaks = _generated(block.transpose(0, 2, 1), start, error / 10)
                found += [(v, turn[:, ::-1], size - cut) for cut, v in leaks.items() if v <= near]
        if found:
            yield min(found, key=lambda each: each[0])[1:]


def _starts(
    block: Array, error: float, rng: np.random.Generator
) -> Iterator[tuple[list[Array], list[Array]]]:
    """Yield sets of right and of left vectors that may lie in a small invariant subspace."""
    from scipy.linalg import eig

    size = block.shape[1]
    # If each matrix has one eigenvalue, their common kernel is far better defined than any one's.
    _, values, vectors = np.linalg.svd(block.reshape(-1, size), full_matrices=False)
    if values[-1] <= math.sqrt(error):
        yield [vectors[-1:].T], []
    words, noise = block.reshape(len(block), -1), error
    for draw in range(_MOST_DRAWS):
        element, other = (rng.standard_normal((2, len(words))) @ words).reshape(2, size, size)
        element, other = (each / spectral_norms(each) for each in (element, other))
        found: Any = eig(element, left=True)
        values, left, right = found
        # The reciprocal of each eigenvalue's condition number.
        firmness = np.abs(np.sum(left.conj() * right, axis=0))
        # These go first: to split off one of the scattered eigenvalues of a Jordan block would
        # leave the others complex.
        kernels = [_kernel(element, each) for each in _repeated(values, firmness, noise)]
        kernels = sorted(kernels, key=lambda each: (each[1].shape[1], each[0]))
        kernels = [each for each in kernels if each[0] <= 10 * noise]
        for _, of_right, of_left in kernels[:_STARTS]:
            yield [of_right], [of_left]
        gaps = np.abs(values[:, None] - values) + np.diag(np.full(size, np.inf))
        merit = np.where(values.imag < 0, -1, gaps.min(axis=1) * firmness)
        best = np.argsort(-merit)[:_STARTS]
        yield [_real_span(right[:, k]) for k in best], [_real_span(left[:, k]) for k in best]
        if draw + 1 >= _FEWEST_DRAWS and not kernels:
            return
        # Orthonormal words give every direction of the algebra its chance, if noise allows.
        product = _traceless(element @ other).ravel()
        pool = np.vstack([block.reshape(len(block), -1), words, product])
        _, weights, words = np.linalg.svd(pool, full_matrices=False)
        kept = weights >= min(math.sqrt(error) * size**0.25, 0.5) * weights[0]
        words, noise = words[kept], max(noise, error * weights[0] / weights[kept][-1])


def _repeated(values: NDArray[Any], firmness: Array, error: float) -> list[complex]:
    """Return the means of clusters that `error` could have made of one eigenvalue each.

    The mean is accurate even where the members are not.
    """
    from scipy.cluster.hierarchy import linkage

    merges = linkage(np.abs(values[:, None] - values)[np.triu_indices(len(values), 1)], "single")
    members, heights = [[k] for k in range(len(values))], [0.0] * len(values)
    apart = {2 * len(values) - 2}
    for one, other, height, _ in merges:
        members.append(members[int(one)] + members[int(other)])
        heights.append(height)
        apart |= {int(k) for k in (one, other) if k >= len(values) and height > 2 * heights[int(k)]}
    means = []
    for k in sorted(apart, reverse=True):
        mean = complex(values[members[k]].mean())
        if heights[k] * firmness[members[k]].max() <= 4 * error and mean.imag >= -1e-14:
            means.append(mean if mean.imag > 1e-14 else mean.real)
    # Each costs a factorisation. The real ones are the more telling.
    return sorted(means, key=lambda mean: mean.imag > 0)[: 4 * _STARTS]


def _kernel(element: Array, value: complex) -> tuple[float, Array, Array]:
    """Return how nearly `value` is an eigenvalue, and the real spans of its two eigenvectors."""
    left, values, right = np.linalg.svd(element - value * np.eye(len(element)))
    return float(values[-1]), _real_span(right[-1]), _real_span(left[:, -1])


def _real_span(vector: NDArray[Any]) -> Array:
    parts = [vector.real, vector.imag] if vector.imag.any() else [vector.real]
    return np.asarray(np.linalg.qr(np.transpose(parts))[0])


def _generated(block: Array, start: Array, enough: float) -> tuple[Array, dict[int, float]]:
    """Grow a basis from `start` by whichever image leaves it most, until that is small `enough`.

    Return the basis, completed, and how far the images leave each number of its first columns.
    """
    size, given = start.shape
    basis, leaks = np.zeros((size, size)), {}
    outside = np.empty((0, size))
    for cut in range(1, size):
        vector = start[:, cut - 1] if cut <= given else outside[_squares(outside).argmax()]
        vector = vector - basis @ (vector @ basis)
        basis[:, cut - 1] = vector = vector / np.linalg.norm(vector)
        images = block @ vector
        outside = np.vstack(
            [outside - np.outer(outside @ vector, vector), images - images @ basis @ basis.T]
        )
        if cut >= given:
            leaks[cut] = math.sqrt(_squares(outside).max())
            if leaks[cut] <= enough:
                break
    return np.asarray(np.linalg.qr(basis[:, :cut], mode="complete")[0]), leaks


def _traceless(matrices: Array) -> Array:
    """Take off the multiples of the identity, which have no say in what is invariant."""
    size, traces = matrices.shape[-1], np.trace(matrices, axis1=-2, axis2=-1)
    return np.asarray(matrices - np.multiply.outer(traces / size, np.eye(size)))


def _squares(rows: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))
