"""Subspaces as orthonormal frames."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..runtime.arguments import MAX_DIM, Array, finite_array, nonnegative, read_only
from ..runtime.blas import awaited
from ..storage import digest_arrays

#: The unit roundoff of float64.
ROUNDOFF = 2.0**-53
#: Factors that cover the products of small errors, in a bound that adds those errors up.
SECOND_ORDER, WIDE_SECOND_ORDER = 1.001, 1.01
_LEAST_SINGULAR_VALUE = 1e-10
# Between this and its inverse, a norm is computed without rescaling.
_LEAST_PLAIN_NORM = 1e-100
# `_residual` errs by less than this times n^2.5.
_RESIDUAL_ROUNDOFF = 2.0**-72


@dataclass(frozen=True, eq=False)
class Frame:
    """A basis U1, its complement U2, and the diagonal of the weight Λ.

    An exactly orthonormal frame, whose first block spans the subspace that was asked for, lies
    within `defect` of [U1 U2] in spectral norm. Certificates speak of that frame.
    """

    basis: Array
    complement: Array
    scales: Array
    defect: float
    #: A hash of what was asked for. The frame's own last bits vary with the processor.
    origin: str

    @property
    def dim(self) -> int:
        return int(self.basis.shape[0])

    @property
    def rank(self) -> int:
        return int(self.basis.shape[1])

    @property
    def stretch(self) -> float:
        """The largest entry of Λ."""
        return float(self.scales.max())

    @property
    def log_skewness(self) -> float:
        """The logarithm of det Λ."""
        return math.fsum(np.log(self.scales))

    @property
    def outside(self) -> Array:
        """The m×n matrix Λ U2ᵀ."""
        return np.ascontiguousarray((self.complement * self.scales).T)

    @property
    def slack(self) -> float:
        """A bound on the error of a computed ‖Λ U2ᵀ v‖, for a unit vector v.

        It is λmax(Λ)·defect + (n + 1)·u·‖Λ‖_F, where u is the unit roundoff.
        See docs/mathematics.md#rounding.
        """
        of_frame = self.stretch * self.defect  # safety: defect in the slack
        # safety: arithmetic in the slack
        arithmetic = (self.dim + 1) * ROUNDOFF * float(np.linalg.norm(self.scales))
        return SECOND_ORDER * (of_frame + arithmetic)


class Framed:
    """Something that carries a subspace with its frame, which `as_frame` gives back."""

    _frame: Frame

    @property
    def dim(self) -> int:
        """The dimension n of a state."""
        return self._frame.dim

    @property
    def rank(self) -> int:
        """The dimension r of the subspace."""
        return self._frame.rank

    @property
    def basis(self) -> Array:
        """Orthonormal columns U1 (n×r) that span the subspace."""
        return self._frame.basis

    @property
    def complement(self) -> Array:
        """Orthonormal columns U2 (n×m) that complete the basis."""
        return self._frame.complement

    @property
    def weight(self) -> Array:
        """The diagonal matrix Λ (m×m) that scales the columns of `complement`."""
        return np.diag(self._frame.scales)


def as_frame(subspace: ArrayLike | Framed, dim: int | None = None) -> Frame:
    """Return the frame of a candidate, of an (n, r) array of columns, or of one vector."""
    if subspace is None:
        raise TypeError("subspace is None: pass an (n, r) array, a vector or a Candidate")
    if isinstance(subspace, Framed):
        if dim not in (None, subspace._frame.dim):
            raise ValueError(
                f"subspace lies in dimension {subspace._frame.dim}, but the states have {dim}"
            )
        return subspace._frame
    return make_frame(subspace, dim=dim)


def make_frame(
    columns: ArrayLike,
    complement: ArrayLike | None = None,
    weight: ArrayLike | None = None,
    *,
    dim: int | None = None,
) -> Frame:
    """Orthonormalise and complete `columns`, and measure what that cost in accuracy."""
    given = _scaled_columns(columns, dim)
    dim, rank = given.shape
    least = _least_singular_value(given)
    full, triangle = awaited(np.linalg.qr, given, mode="complete")
    if np.count_nonzero(given, axis=1).max() <= 1:
        basis = given / lengths(given.T)  # Disjoint supports stay exactly zero elsewhere.
    else:
        basis = full[:, :rank] * np.sign(np.diag(triangle))
    rest = full[:, rank:] if complement is None else finite_array(complement, "complement")
    if rest.shape != (dim, dim - rank):
        raise ValueError(f"complement must have shape {(dim, dim - rank)}, got {rest.shape}")
    if weight is not None and complement is None and rank:
        raise ValueError("a weight needs the complement whose columns it scales")
    defect = _defect(basis, rest, given, least)
    if not defect < 1e-4:
        raise ValueError("complement must have orthonormal columns, orthogonal to the subspace")
    parts = (basis + 0.0, rest, _scales(weight, dim - rank))
    basis, rest, scales = (read_only(np.ascontiguousarray(part)) for part in parts)
    asked = (given + 0.0, scales) if complement is None else (given + 0.0, scales, rest)
    return Frame(basis, rest, scales, defect, digest_arrays(*asked))


def frame_fields(frame: Frame) -> dict[str, Any]:
    """Return the fields under which a frame is stored."""
    return {
        "basis": frame.basis,
        "complement": frame.complement,
        "weight": frame.scales,
        "frame_defect": frame.defect,
        "frame_origin": frame.origin,
    }


def frame_from(fields: dict[str, Any]) -> Frame:
    """Undo `frame_fields`, bit for bit."""
    basis, rest, scales = (
        read_only(finite_array(fields[name], name)) for name in ("basis", "complement", "weight")
    )
    checked = make_frame(basis, rest, scales)
    if basis.ndim != 2 or not np.array_equal(scales, checked.scales):
        raise ValueError("its basis or weight is malformed")
    if not np.allclose(basis, checked.basis, rtol=0, atol=1e-9):
        raise ValueError("its basis is not orthonormal")
    defect = nonnegative(fields["frame_defect"], "frame_defect")
    return Frame(basis, rest, scales, defect, str(fields["frame_origin"]))


def sign_pattern(basis: Array) -> NDArray[np.int64] | None:
    """Return the 0/±1 vectors of which the columns of `basis` are multiples, if they all are."""
    if not basis.size:
        return None
    scaled = basis / np.abs(basis).max(axis=0)
    pattern = np.rint(scaled)
    return pattern.astype(np.int64) if np.abs(scaled - pattern).max() < 1e-14 else None


def images(matrix: Array, rows: NDArray[np.floating[Any]]) -> Array:
    """Apply `matrix` to each row, with the same bits on every worker."""
    # BLAS may round a row differently as its thread count changes; einsum does not use it. The
    # copy has the same alignment on every worker.
    return np.asarray(np.einsum("ij,kj->ki", matrix.copy(), rows))


def lengths(rows: NDArray[np.floating[Any]]) -> Array:
    """Return the norm of each row, without overflow or underflow on the way."""
    rows = rows.astype(np.float64, copy=False)
    with np.errstate(over="ignore", under="ignore"):
        found = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    no_underflow = found > _LEAST_PLAIN_NORM  # safety: lengths: underflow
    if len(extreme := np.flatnonzero(~(no_underflow & (found < 1 / _LEAST_PLAIN_NORM)))):
        exponents = np.frexp(np.abs(rows[extreme]).max(axis=1, initial=0.0))[1]
        scaled = np.ldexp(rows[extreme], -exponents[:, None])
        found[extreme] = np.ldexp(np.sqrt(np.square(scaled).sum(axis=1)), exponents)
    return np.asarray(found)


def spectral_norms(matrices: Array) -> Array:
    """Return the spectral norm of each matrix in a stack; an empty matrix has norm 0."""
    if matrices.size == 0:
        return np.zeros(matrices.shape[:-2])
    return np.asarray(awaited(np.linalg.svd, matrices, compute_uv=False)[..., 0])


def upper_norms(matrices: Array) -> Array:
    """Return the spectral norms, rounded up."""
    margin = 8 * matrices.shape[-1] * ROUNDOFF  # safety: a fit's norm rounded up
    return np.asarray(spectral_norms(matrices) * (1 + margin))


def frobenius_norms(matrices: Array) -> Array:
    return lengths(matrices.reshape(len(matrices), -1))


def product_rounding(left: Array, matrices: Array, right: Array) -> Array:
    """For each M, bound what rounding does to a singular value of ``left @ M @ right``.

    It is (4n + 16)·u·‖|left|·|M|·|right|‖_F, where u is the unit roundoff.
    See docs/mathematics.md#rounding.
    """
    sizes = frobenius_norms(np.abs(left) @ np.abs(matrices) @ np.abs(right))
    return np.asarray((4 * matrices.shape[-1] + 16) * ROUNDOFF * sizes)


def _scaled_columns(columns: ArrayLike, dim: int | None) -> Array:
    array = finite_array(columns, "subspace")
    given = array[:, None] if array.ndim == 1 else array
    if given.ndim != 2 or dim not in (None, len(given)) or not 1 <= len(given) <= MAX_DIM:
        hint = "; its columns span the subspace, so try .T" if given.shape[1:] == (dim,) else ""
        raise ValueError(f"subspace must have shape ({dim or 'n'}, r), got {array.shape}{hint}")
    if given.shape[1] >= len(given):
        raise ValueError(
            f"subspace has {given.shape[1]} columns in dimension {len(given)}; "
            "it must have fewer, since the whole space is always invariant"
        )
    largest = np.abs(given).max(axis=0)
    if not largest.all():
        raise ValueError(f"subspace has dependent columns: column {largest.argmin()} is zero")
    # Powers of two scale exactly, so the span is still the one that was given.
    return np.asarray(np.ldexp(given, -np.frexp(largest)[1]))


def _least_singular_value(columns: Array) -> float:
    if not columns.size:
        return 1.0
    least = float(awaited(np.linalg.svd, columns, compute_uv=False)[-1])
    if least < _LEAST_SINGULAR_VALUE:
        column = np.abs(np.diag(np.linalg.qr(columns, mode="r"))).argmin()
        raise ValueError(
            f"subspace has dependent columns: column {column} is a combination of those before it"
        )
    return least


def _scales(weight: ArrayLike | None, size: int) -> Array:
    if weight is None:
        return np.ones(size)
    array = finite_array(weight, "weight")
    if array.shape == (size, size) and np.array_equal(array, np.diag(np.diag(array))):
        array = np.diag(array)
    if array.shape != (size,):
        raise ValueError(f"weight must be a diagonal {size}×{size} matrix, or its diagonal")
    if not array.min() > max(0.0, array.max() * 1e-12):
        raise ValueError("weight must be positive, with entries within a factor 1e12 of each other")
    return np.asarray(array / array.min())


def _defect(basis: Array, rest: Array, given: Array, least_singular_value: float) -> float:
    """Bound the distance of U = [U1 U2] from an exact frame of the `given` columns V.

    It is ‖UᵀU − I‖ + ‖U2ᵀV‖/σmin(V). See docs/mathematics.md#rounding.
    """
    frame = np.hstack([basis, rest])
    if np.abs(frame).max() > 2:
        return math.inf
    # safety: defect: not orthonormal
    skew = float(spectral_norms(_residual(frame, frame, np.eye(len(frame)))))
    # safety: defect: not the given span
    tilt = float(spectral_norms(_residual(rest, given, 0.0))) / least_singular_value
    # The nearest orthonormal frame is skew/2 away, and its first block is within
    # tilt + skew/2 of the given span. The last term is the error of `_residual`.
    arithmetic = math.pow(len(frame), 2.5) * _RESIDUAL_ROUNDOFF / least_singular_value
    return WIDE_SECOND_ORDER * (skew + tilt) + arithmetic


def _residual(left: Array, right: Array, target: Array | float) -> Array:
    """Return leftᵀ·right − target, far more accurately than one rounding of its terms."""
    # Products of the leading 20 bits, and their sums, are exact in float64.
    left_head, right_head = (np.round(side * 2.0**20) / 2.0**20 for side in (left, right))

    def product(first: Array, second: Array) -> Array:
        return np.asarray(awaited(lambda each: each.T @ second, first))

    tails = product(left_head, right - right_head) + product(left - left_head, right)
    return np.asarray((product(left_head, right_head) - target) + tails)
