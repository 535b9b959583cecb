"""Refining and measuring subspaces by fitted modes."""

from __future__ import annotations

import numpy as np

from ...maths.subspace import spectral_norms
from ...runtime.arguments import Array
from ...sources.head import Head
from ..modes.fit import FittedModes
from ..rows import EXTREME
from ..units import balancing
from .model import NEAR, Leakage, SystemModel, complement, newton_tilt, tilted

# A fit that leaves more of the rows unexplained has missed too much to speak for the system.
_MOST_STRAYS = 0.1
# Units are read off the matrices only if these are then known to this share of their norm.
_MOST_ERROR = 0.01
#: An entry this many standard errors from zero is not so by chance, even among millions.
SIGNIFICANT = 6


class ModeModel(SystemModel):
    """Fitted matrices in `units`, scaled to norm 1 at most, with the errors of their entries."""

    refinement = "Refined by Gauss-Newton steps on the fitted modes."

    def __init__(self, matrices: Array, errors: Array, precision: float, units: Array) -> None:
        self.units = units
        self.scale = float(spectral_norms(matrices).max()) or 1.0
        self.matrices = matrices / self.scale
        # The system itself was rounded, so it is invariant only to the precision of its rows.
        self.errors = np.maximum(errors / self.scale, max(1e-14, precision / 2))
        self.resolution = min(NEAR, max(1e-6, 30 * float(self.errors.max())))
        self._whitened = self.matrices / self.errors[:, None, None]

    @staticmethod
    def of(head: Head, fit: FittedModes, outliers: int) -> ModeModel | None:
        """Return the model of `fit`, unless it is too incomplete to be trusted."""
        known = np.isfinite(fit.errors)
        missed = max(len(fit.strays) - outliers, 0) / len(head.x) + fit.shares[~known].sum()
        if missed > _MOST_STRAYS or not known.any() or len(fit.strays) > len(head.x) / 2:
            return None
        matrices, fitted = fit.matrices[known], fit.units
        errors = fit.errors[known] / fitted.magnification

        def within(units: Array) -> ModeModel:
            worst = (fitted.y / units).max() * (units / fitted.x).max()
            scaled = matrices * (units / units[:, None])
            return ModeModel(scaled, errors * worst, head.precision.relative, units)

        entries = np.abs(matrices)
        entries[entries <= SIGNIFICANT * errors[:, None, None] * (fitted.y[:, None] / fitted.x)] = 0
        units = balancing(entries.max(axis=0), fitted.state)
        model = within(units)
        if units is fitted.state or model.errors.max() <= _MOST_ERROR:
            return model
        return within(fitted.state)

    def moments(self) -> tuple[Array, Array]:
        return self.matrices.mean(axis=0), second_moment(self.matrices, 1)[0]

    def refine(self, basis: Array) -> Array:
        rest, misfit = complement(basis), self._misfit(basis)
        weighted = self._whitened * self.errors.min()
        for _ in range(25):
            images = weighted @ basis
            tilt, _ = newton_tilt(rest.T @ weighted @ rest, basis.T @ images, rest.T @ images)
            moved, beside = tilted(basis, rest, tilt)
            previous, misfit = misfit, self._misfit(moved)
            if not misfit < previous:
                break
            basis, rest = moved, beside
            if misfit > 0.7 * previous:
                break
        return basis

    def leakage(self, basis: Array) -> Leakage:
        rest = complement(basis)
        inner, leaks = basis.T @ self.matrices @ basis, rest.T @ self.matrices @ basis
        most = _typical_growth(inner)
        leak = float(spectral_norms(leaks).max()) / max(most, 1e-30)
        # A subspace can be fitted to one mode. Each entry of A21 in the others is small by luck.
        coincidences = max(leaks[1:].size, 1)
        return Leakage(
            invariant=self._misfit(basis) <= _allowance(leaks.size),
            slight=leak <= min(NEAR, 1e-3 ** (1 / coincidences)),
            leak=leak,
            least_inside=float(np.abs(np.linalg.eigvals(inner)).min()),
            most_inside=most,
            outside=_typical_growth(rest.T @ self.matrices @ rest),
        )

    def supports(self, simpler: Array, basis: Array) -> bool:
        dim, rank = basis.shape
        unknowns, best = rank * (dim - rank), self._misfit(basis)
        # Where even the best subspace leaks, its leak is the yardstick.
        unit = max(1.0, best / _allowance(unknowns * len(self.matrices)))
        return self._misfit(simpler) - best <= unit * _allowance(unknowns)

    def fixed_space(self) -> Array:
        count, dim, _ = self.matrices.shape
        if not 1 / EXTREME < self.scale < EXTREME:
            return np.empty((dim, 0))
        shifted = (self.matrices - np.eye(dim) / self.scale) / self.errors[:, None, None]
        _, values, vectors = np.linalg.svd(shifted.reshape(-1, dim), full_matrices=False)
        return np.asarray(vectors[values**2 <= 2 * _allowance(count * dim)].T)

    def _misfit(self, basis: Array) -> float:
        """Return the sum of squares of the entries of A21, in standard errors."""
        images = self._whitened @ basis
        return float(np.sum((images - basis @ (basis.T @ images)) ** 2))


def _allowance(terms: int) -> float:
    """Return a level that a χ² sum does not reach, even if its variance was underrated."""
    return 3.0 * terms + 25


def second_moment(matrices: Array, steps: int) -> tuple[Array, Array]:
    """Return the mean of x xᵀ, of trace 1, after random steps, and each step's factor on it."""
    count, dim, _ = matrices.shape
    stacked = matrices.transpose(1, 0, 2).reshape(dim * count, dim)
    moment, factors = np.eye(dim) / dim, np.zeros(steps)
    for step in range(steps):
        moment = (stacked @ moment).reshape(dim, -1) @ stacked.reshape(dim, -1).T
        if (size := moment.trace()) < 1e-200:
            break
        moment /= size
        factors[step] = size / count
    return moment, factors


def _typical_growth(matrices: Array) -> float:
    """Return the long-run growth per step, in mean square, which no change of basis alters."""
    steps = 40 if matrices.shape[1] <= 100 else 10
    return float(np.prod(second_moment(matrices, steps)[1][steps // 2 :] ** (1 / steps)))
