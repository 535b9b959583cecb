"""Rows y = [A B b] z in coordinates that suit them, and bounds on A from bounds on [A B b]."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import storage
from ..maths.bounds import SOLVER_MARGIN, SUM_MARGIN
from ..maths.subspace import ROUNDOFF, WIDE_SECOND_ORDER, images, spectral_norms
from ..model.premises import Errors, VectorError
from ..results.certificate import checked_fits
from ..runtime.arguments import Array, finite_array
from .balls import Centres, Reach

# Whitening that costs more digits than this is not tried.
_WORST_WHITENING = 1e7
# More than scaling a row can lose where its entries underflow.
_UNDERFLOW = 1e-320


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The map from a row (z, y) to (T z, D y). A mode Θ becomes G = D Θ T⁻¹."""

    #: T, and the powers of two on the diagonal of D.
    right: Array
    left: Array
    #: Whether z ends in the 1 of an offset, which has no error.
    offset: bool

    def fields(self) -> storage.Document:
        return {"right": self.right, "left": self.left, "offset": self.offset}

    @staticmethod
    def from_fields(fields: storage.Document, dim: int, size: int) -> Coordinates:
        right = finite_array(fields["right"], "right").reshape(size, size)
        left = finite_array(fields["left"], "left").reshape(dim)
        if (np.frexp(left)[0] != 0.5).any() or np.linalg.slogdet(right)[0] == 0:
            raise ValueError("its coordinates are malformed")
        return Coordinates(right, left, bool(fields["offset"]))

    @staticmethod
    def scaled(z: Array, dim: int, *, noisy: bool, offset: bool) -> Coordinates:
        """Return those in which each entry of z stays below 1. Noise keeps the units of y."""
        units = np.exp2(-np.clip(np.frexp(np.abs(z).max(axis=0))[1], -300, 300))
        return Coordinates(np.diag(units), np.ones(dim) if noisy else units[:dim], offset)

    def whitened(self, z: Array) -> Coordinates | None:
        """Return those in which these rows are spread alike in all directions, if they span."""
        rows = z @ self.right.T
        variances, axes = np.linalg.eigh(rows.T @ rows / len(rows))
        if not variances[0] > variances[-1] / _WORST_WHITENING**2:
            return None
        return replace(self, right=(axes / np.sqrt(variances)) @ axes.T @ self.right)

    def rows(self, z: Array, y: Array) -> tuple[Array, Array]:
        """Return T z and D y."""
        with np.errstate(over="ignore", invalid="ignore"):
            return images(self.right, np.ascontiguousarray(z)), y * self.left

    def fits(self, modes: Array) -> Array:
        """Return G for each [A B b]. From here on it is G that is exact."""
        return np.asarray(self.left[:, None] * modes @ self._inverse)

    def errors(self, errors: Errors, fits: Array, radius: float) -> Errors:
        """Return the errors of rows in these coordinates, for modes within `radius` of `fits`.

        What the absolute error of z does to y is counted as an error of y: T may well stretch a
        direction that the modes do not. So y is within max D·W + (‖G T‖ + radius·‖T‖)·E, for
        absolute errors W of y and E of z. See docs/mathematics.md#logs.
        """
        size = len(self.right)
        # Rounding is entry by entry: in the record, in the system's sums, and in those of T z.
        relative = errors.x.relative + 2 * size * ROUNDOFF
        relative *= self._condition  # safety: coordinates: Skeel's number
        gain = float(np.max(spectral_norms(fits @ self._measured))) * (1 + SOLVER_MARGIN)
        by_fit = gain * errors.x.absolute  # safety: coordinates: gain on the error of z
        # safety: coordinates: radius on the error of z
        by_rest = (radius + SUM_MARGIN * gain) * self.displacement(errors)
        unit = float(self.left.max())  # safety: coordinates: units of y
        of_y = errors.y.absolute * unit + (by_fit + by_rest) + _UNDERFLOW
        return Errors(
            VectorError(relative / (1 - min(relative, 0.999)), _UNDERFLOW),
            VectorError(errors.y.relative, of_y),
        )

    def displacement(self, errors: Errors) -> float:
        """Return the absolute error of T z."""
        return (
            errors.x.absolute * float(spectral_norms(self._measured)) * (1 + SUM_MARGIN)
            + _UNDERFLOW
        )

    def balls(self, fits: Array, error: Callable[[Array], Array]) -> tuple[Centres, Reach]:
        """Locate each A, where `error` takes V to a bound on each ‖(G − its mode) V‖.

        A is G·T·[D⁻¹; 0] in the units D, so its error on V is that of G on T·[D⁻¹; 0]·V.
        See docs/mathematics.md#logs.
        """
        size, dim = len(self.right), len(self.left)
        states = self.right[:, :dim] / self.left
        scales = self.left if np.ptp(self.left) else None
        centres = Centres(checked_fits(fits @ states * self.left / self.left[:, None], dim), scales)
        # The products that give A, and those that give V.
        rounded = (size + 2) * ROUNDOFF * float(np.linalg.norm(states))
        rounded *= np.linalg.norm(fits, axis=(1, 2)) + error(np.eye(size))

        def reach(right: Array) -> Array:
            total = error(states @ right) + rounded * math.sqrt(dim) * spectral_norms(right)
            return np.asarray(total * (1 + SUM_MARGIN))

        return centres, reach

    @property
    def _measured(self) -> Array:
        return self.right[:, : len(self.right) - self.offset]

    @cached_property
    def _inverse(self) -> Array:
        units = np.abs(self.right).max(axis=0)
        return np.asarray(np.linalg.inv(self.right / units) / units[:, None])

    @cached_property
    def _condition(self) -> float:
        """By how much T can magnify errors that are relative to each entry (Skeel's number)."""
        return WIDE_SECOND_ORDER * float(spectral_norms(np.abs(self.right) @ np.abs(self._inverse)))
