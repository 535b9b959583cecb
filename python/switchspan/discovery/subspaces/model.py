"""What a model of the system says about a subspace, and the geometry that refines one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...runtime.arguments import Array

# Newton's equations are dense in the m·r entries of a tilt, so beyond this they are iterated.
_MOST_UNKNOWNS = 1300
#: Subspaces this close, or a leak this small beside the growth, are as near as noise leaves them.
NEAR = 0.05


@dataclass(frozen=True)
class Leakage:
    """How nearly a subspace is invariant, and how states grow on either side of it."""

    #: Whether the leak is no more than the data's own uncertainty.
    invariant: bool
    #: Whether the leak is, if not that, far smaller than chance would make it.
    slight: bool
    #: The size of A21, relative to the growth inside.
    leak: float
    least_inside: float
    most_inside: float
    outside: float


class SystemModel(Protocol):
    """Fitted modes, or moments of the rows. Bases are orthonormal, with rank from 1 to n − 1."""

    #: Two subspaces closer than this cannot be told apart.
    resolution: float
    #: What `refine` does, for the report.
    refinement: str

    def moments(self) -> tuple[Array, Array]:
        """Return the mean matrix, and a multiple of the mean of y yᵀ."""

    def refine(self, basis: Array) -> Array:
        """Return the nearby subspace that leaks least."""

    def polish(self, basis: Array) -> Array:
        """Refine a subspace that has been judged, now on whatever was held out for that."""
        return basis

    def leakage(self, basis: Array) -> Leakage:
        """Measure the subspace."""

    def supports(self, simpler: Array, basis: Array) -> bool:
        """Say whether `simpler` fits the data as well as the refined `basis`."""

    def fixed_space(self) -> Array:
        """Return a basis, of any rank, of the vectors that every mode fixes."""


def complement(basis: Array) -> Array:
    """Return orthonormal columns that complete `basis`."""
    return np.asarray(np.linalg.qr(basis, mode="complete")[0][:, basis.shape[1] :])


def orthonormal(columns: Array) -> Array:
    """Return an orthonormal basis of the span of independent `columns`."""
    return np.asarray(np.linalg.qr(columns)[0])


def aligned(basis: Array, target: Array) -> Array:
    """Return the orthonormal columns with the span of `basis` that are nearest to `target`."""
    left, _, right = np.linalg.svd(basis.T @ target)
    return np.asarray(basis @ left @ right)


def distance(first: Array, second: Array) -> float:
    """Return the sine of the largest angle between two subspaces; 1 if their ranks differ."""
    if first.shape != second.shape:
        return 1.0
    return float(np.linalg.norm(first - second @ (second.T @ first), 2))


def tilted(basis: Array, rest: Array, tilt: Array) -> tuple[Array, Array]:
    """Return a basis of U1 + U2 Z, with a long step Z cut short, and its complement."""
    moved = basis + rest @ tilt / max(1.0, 2 * float(np.abs(tilt).max()))
    frame = np.linalg.qr(moved, mode="complete")[0]
    return frame[:, : basis.shape[1]], frame[:, basis.shape[1] :]


def newton_tilt(outer: Array, inner: Array, leaks: Array) -> tuple[Array, float]:
    """Return the Z that minimises Σ_k ‖leak_k + outer_k Z − Z inner_k‖², and how much it gains.

    Tilting U1 to U1 + U2 Z changes A21 by A22 Z − Z A11, to first order.
    """
    _, rest, rank = leaks.shape
    outer_t, inner_t = outer.transpose(0, 2, 1), inner.transpose(0, 2, 1)
    slope = (outer_t @ leaks - leaks @ inner_t).sum(axis=0).ravel()
    left, right = (outer_t @ outer).sum(axis=0), (inner @ inner_t).sum(axis=0)
    ridge = 1e-14 * (np.trace(left) / rest + np.trace(right) / rank) + 1e-300
    left += ridge * np.eye(rest)
    if rest * rank <= _MOST_UNKNOWNS:
        # Each term is a Kronecker product: of `left` with I, of I with `right`, or across a mode.
        firsts = np.concatenate([[left, np.eye(rest)], -outer, -outer_t]).reshape(-1, rest**2)
        seconds = np.concatenate([[np.eye(rank), right], inner, inner_t]).reshape(-1, rank**2)
        terms = (firsts.T @ seconds).reshape(rest, rest, rank, rank)
        normal = terms.transpose(0, 2, 1, 3).reshape(slope.size, -1)
        try:
            tilt = np.linalg.solve(normal, -slope)
        except np.linalg.LinAlgError:
            tilt = np.zeros_like(slope)
    else:
        from scipy.sparse.linalg import LinearOperator, cg

        def apply(vector: Array) -> Array:
            z = vector.reshape(rest, rank)
            crossed = (outer @ z @ inner_t + outer_t @ z @ inner).sum(axis=0)
            return np.asarray(left @ z + z @ right - crossed).ravel()

        operator = LinearOperator((slope.size,) * 2, matvec=apply, dtype=np.float64)
        tilt = cg(operator, -slope, rtol=1e-6, maxiter=60)[0]
    return tilt.reshape(rest, rank), float(-slope @ tilt)
