"""Rough guesses at invariant subspaces, from the program, the mean matrix or fitted modes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...runtime.arguments import Array
from ..rows import Mask
from .mode_model import SIGNIFICANT, ModeModel, second_moment
from .model import SystemModel, orthonormal
from .patterns import nearest_pattern


def from_spectra(spectra: Array, vectors: Array, rank: int | None) -> Iterator[Array]:
    """Yield the best near-kernels of a stack of P, given by their ascending eigenvalues.

    An ideal P has r zeros and then a plateau at 1/(n − r), which scores 1.
    """
    scores = np.diff(spectra) * np.arange(spectra.shape[1] - 1, 0, -1)
    best = scores.max(axis=0, initial=0.0)
    sizes = [int(place) + 1 for place in np.argsort(-best)[:3]]
    for size in dict.fromkeys([rank, *sizes] if rank else sizes):
        if best[size - 1] > 1e-3:
            yield vectors[scores[:, size - 1].argmax(), :, :size]


def from_moments(model: SystemModel, rank: int | None, most: int) -> Iterator[Array]:
    """Yield the mean's leading eigenspaces, then the directions in which y is largest."""
    mean, scatter = model.moments()
    values = np.linalg.eigvals(mean)
    for key, count in ((np.abs(values), most), (values.real, 1)):
        descending = np.sort(key)[::-1]
        for size in _cuts(descending, rank, count):
            yield _eigenspace(mean, values, key >= descending[size - 1])
    # A subspace on which the modes cancel on average, such as rotations, shows only here.
    yield from _leading(scatter, rank, 2)


def from_modes(
    model: ModeModel, rank: int | None, most: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Yield the subspaces that long products favour, then sums of a mixture's eigenspaces."""
    matrices = model.matrices
    count, dim, _ = matrices.shape
    yield from _leading(second_moment(matrices, 8)[0], rank, 3)

    # Whatever is invariant under the modes is invariant under any polynomial in them.
    weights = rng.standard_normal((3, count)) * model.errors.min() / model.errors
    first, second, third = np.tensordot(weights / np.sqrt(count), matrices, 1)
    mixture = first + second @ third
    values, vectors = np.linalg.eig(mixture)
    duals = np.linalg.pinv(vectors, rcond=1e-15)
    duals /= np.linalg.norm(duals, axis=1, keepdims=True) + 1e-300
    diagonalised = duals @ matrices @ vectors
    growth = np.sqrt((np.abs(np.einsum("kii->ki", diagonalised)) ** 2).mean(axis=0))
    growth /= np.abs(np.einsum("ij,ji->i", duals, vectors)) + 1e-300
    coupling = np.abs(diagonalised).max(axis=0)
    error = float(model.errors.max())
    gaps = np.minimum(*(np.abs(values[:, None] - other) for other in (values, values.conj())))
    tied = gaps <= max(1e-7, 5 * error)
    known: set[bytes] = set()
    for level in sorted({max(level, 10 * error) for level in (1e-9, 1e-5, 1e-3, 2e-2)}):
        for chosen in _closed_sets((coupling > level) | tied, growth, rank):
            if chosen.tobytes() not in known and len(known) < most:
                known.add(chosen.tobytes())
                yield _eigenspace(mixture, values, chosen)

    # Ties hide the parts of a network that no mode leads out of, but zeros show them.
    entries = np.abs(matrices)
    feeds = np.any(entries > SIGNIFICANT * model.errors[:, None, None], axis=0)
    parts = _closed_sets(np.asarray(feeds), entries.mean(axis=0).diagonal(), rank)
    for chosen in parts[: most // 3]:
        yield np.eye(dim)[:, chosen]

    # A repeated eigenvalue may hide a Jordan chain, whose foot is invariant on its own.
    repeats = np.abs(values[:, None] - values) < 1e-3
    for group in np.unique(repeats[repeats.sum(axis=1) > 1], axis=0)[:3]:
        centre = values[group].mean().real
        _, singular, right = np.linalg.svd(mixture - centre * np.eye(dim))
        yield right[singular <= max(1e-9, 10 * error)].T


def from_fixed_space(fixed: Array, rank: int | None) -> list[Array]:
    """Return a few subspaces of the fixed space, made of 0/±1 vectors if it has such a basis."""
    if fixed.shape[1] < 2:
        return []
    pattern = nearest_pattern(fixed)
    columns = fixed if pattern is None else pattern
    parts = [columns[:, :rank]] if rank else []
    return [orthonormal(each) for each in [*parts, *columns.T[:4, :, None]]]


def _closed_sets(feeds: Mask, growth: Array, rank: int | None) -> list[Mask]:
    """Return sets of directions that feed no others, where j feeds i if `feeds[i, j]`.

    A chain that takes the fastest-growing first is followed by the smallest sets.
    """
    reach = feeds | np.eye(len(feeds), dtype=bool)
    for _ in range(len(feeds).bit_length()):
        reach = (reach.astype(float) @ reach) > 0
    smallest = list(np.unique(reach.T, axis=0))
    owners = [np.all(each == reach.T, axis=1) for each in smallest]
    order = np.argsort([-growth[own].mean() for own in owners], kind="stable")
    smallest = [smallest[place] for place in order]
    chain = list(np.logical_or.accumulate(smallest))
    sets = [*chain, *smallest]
    if rank is not None:
        for start in smallest:
            union = start
            for each in smallest:
                union = union | each if np.sum(union | each) <= rank else union
            sets.append(union)
        sets.sort(key=lambda each: each.sum() != rank)
    return [each for each in sets if not each.all()]


def _eigenspace(matrix: Array, values: NDArray[Any], chosen: Mask) -> Array:
    """Return the invariant subspace of the `chosen` eigenvalues, even if they are defective."""
    from scipy.linalg import schur

    def wanted(real: float, imaginary: float) -> bool:
        return bool(chosen[np.abs(values - complex(real, imaginary)).argmin()])

    try:
        _, vectors, size = schur(matrix, sort=wanted)
    except np.linalg.LinAlgError:  # Eigenvalues too close to be put in order.
        return np.empty((len(matrix), 0))
    return np.asarray(vectors[:, :size])


def _leading(moment: Array, rank: int | None, most: int) -> Iterator[Array]:
    values, vectors = np.linalg.eigh(moment)
    for size in _cuts(np.maximum(values[::-1], 0) ** 0.25, rank, most):
        yield vectors[:, -size:]


def _cuts(descending: NDArray[Any], rank: int | None, most: int) -> list[int]:
    """Return how many values lie above each of the widest gaps, after `rank` if it is given."""
    gaps = -np.diff(descending)
    widest = [int(place) + 1 for place in np.argsort(-gaps)[:most] if gaps[place] > 0]
    return list(dict.fromkeys([rank, *widest] if rank else widest))
