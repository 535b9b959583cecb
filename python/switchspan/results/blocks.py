"""Known matrices, seen in the frame of a subspace."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..maths.subspace import Frame, Framed, as_frame, spectral_norms
from ..runtime.arguments import Array, square_matrices


@dataclass(frozen=True, eq=False)
class BlockDecomposition:
    """Known modes, seen in the frame of a subspace. Each array has one entry per mode.

    Attributes
    ----------
    basis, complement : numpy.ndarray
        The orthonormal blocks U1 (n×r) and U2 (n×m).
    A11, A12, A21, A22 : numpy.ndarray
        The blocks Uiᵀ A Uj.
    norms : numpy.ndarray
        Shape (Q, 2, 2): the spectral norm of each block.
    coupling, contraction, drift : float
        The largest ‖Λ A21‖, ‖Λ A22 Λ⁻¹‖ and ‖(A − I) U1‖: what a certificate bounds.
    """

    basis: Array
    complement: Array
    A11: Array
    A12: Array
    A21: Array
    A22: Array
    norms: Array
    coupling: float
    contraction: float
    drift: float

    def __repr__(self) -> str:
        return (
            f"BlockDecomposition(modes={len(self.norms)}, coupling={self.coupling:.6g}, "
            f"contraction={self.contraction:.6g}, drift={self.drift:.6g})"
        )


def block_decompose(matrices: ArrayLike, subspace: ArrayLike | Framed) -> BlockDecomposition:
    """Split known modes into their four blocks, and measure the blocks.

    Parameters
    ----------
    matrices : array_like
        The modes, with shape (Q, n, n).
    subspace : array_like, Candidate or Certificate
        An (n, r) array whose columns span the subspace, or one vector. A candidate or a
        certificate brings its weight.

    Returns
    -------
    BlockDecomposition

    Examples
    --------
    >>> import switchspan as ss
    >>> blocks = ss.block_decompose([[[1.0, 2.0], [0.25, 0.5]]], [1, 0])
    >>> blocks.coupling, blocks.contraction
    (0.25, 0.5)
    """
    modes = square_matrices(matrices)
    return decompose(modes, as_frame(subspace, modes.shape[1]))


def decompose(modes: Array, frame: Frame) -> BlockDecomposition:
    """Do the work of `block_decompose` on checked arguments."""
    sides = (frame.basis, frame.complement)
    a11, a12, a21, a22 = (left.T @ modes @ right for left in sides for right in sides)
    norms = np.stack([spectral_norms(block) for block in (a11, a12, a21, a22)], axis=1)
    scales = frame.scales[:, None]
    return BlockDecomposition(
        basis=frame.basis,
        complement=frame.complement,
        A11=a11,
        A12=a12,
        A21=a21,
        A22=a22,
        norms=norms.reshape(-1, 2, 2),
        coupling=float(spectral_norms(scales * a21).max()),
        contraction=float(spectral_norms(scales * a22 / scales.T).max()),
        drift=float(spectral_norms(modes @ frame.basis - frame.basis).max()),
    )
