"""Sets of matrices that hold the modes: the form in which a regression ends."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..runtime.arguments import Array
from .subspace import ROUNDOFF, frobenius_norms, lengths, spectral_norms


@dataclass(frozen=True, eq=False)
class MatrixSets:
    """For each of K modes, the matrices Â + D X F with ‖X‖ ≤ 1, in the user's own units.

    D and F keep the shape of the doubt, so a change of units changes nothing that follows from
    them. A ball of radius r has D = r·I and F = I, and a known matrix has D = 0.
    """

    #: Â, D and F, of shapes (K, n, n), (K, n, p) and (K, q, n).
    centres: Array
    left: Array
    right: Array

    def reach(self, rows: Array, columns: Array) -> Array:
        """Bound ‖U (A − Â) V‖ in each set by ‖U D‖·‖F V‖, for U = `rows` and V = `columns`."""
        return _norms_of_product(rows, self.left) * _norms_of_product(self.right, columns)

    def entries(self) -> Array:
        """Bound the entry (i, j) of A − Â by the norm of row i of D times that of column j of F."""
        rows, columns = (
            np.array([lengths(it) for it in side]) for side in (self.left, self.right.mT)
        )
        return np.asarray(rows[:, :, None] * columns[:, None, :])


def _norms_of_product(first: Array, second: Array) -> Array:
    """Return ‖first·second‖, with the rounding of the product entry by entry, and of the norm."""
    slack = (8 * max(first.shape[-2:] + second.shape[-2:]) + 32) * ROUNDOFF
    rounding = slack * frobenius_norms(np.abs(first) @ np.abs(second))
    return np.asarray((spectral_norms(first @ second) + rounding) * (1 + slack))
