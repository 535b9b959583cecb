"""Refining and measuring subspaces by two moments of the rows, when the modes are not known.

If a subspace is invariant, y2 depends on x2 alone. So neither the mean of y2 nor its scatter
has a part that goes with x1. Both parts are found by regression, and a tilt removes them.
"""

from __future__ import annotations

import math

import numpy as np

from ...runtime.arguments import Array, cached_blocks
from ..modes.regression import inverse, least_squares
from ..rows import EXTREME, UnitRows, norms
from .model import Leakage, SystemModel, complement, newton_tilt, tilted

# Refinement flatters the rows that it used, so this share of them is kept to measure leaks on.
_HELD_OUT = 0.4


class RowMoments:
    """The mean matrix of some rows, and what it leaves of each y."""

    def __init__(self, rows: UnitRows) -> None:
        self.x, self.y = rows.x, rows.y
        self.gram = self.x.T @ self.x
        self.mean = least_squares(self.x, self.y, self.gram)
        self.scatter = self.x @ -self.mean.T
        self.scatter += self.y
        #: The least mean square that can be told from zero.
        self.floor = float(np.median(rows.rounding) * (1 + np.linalg.norm(self.mean))) ** 2

    def entry_errors(self) -> Array:
        """Return the standard error of each entry of the mean."""
        (count, dim), inverted = self.x.shape, inverse(self.gram)
        variances = sum(
            (self.scatter[part] ** 2).T @ (self.x[part] @ inverted) ** 2
            for part in cached_blocks(self.x)
        ) * (count / max(count - dim, 1e-9))
        return np.asarray(np.sqrt(variances + self.floor))

    def split(self, basis: Array, squares: Array) -> tuple[float, float, float]:
        """Regress `squares` on ‖x1‖² and ‖x2‖². Return both slopes and the error of the first."""
        shares = _shares(self.x, basis)
        variances = np.ones(len(squares))
        for _ in range(3):
            influence = _influence(shares, variances**2)
            slopes = np.maximum(squares @ influence, 0)
            variances = self._variances(shares, slopes)
        error = np.linalg.norm(influence[:, 0] * (squares - shares @ slopes))
        return float(slopes[0]), float(slopes[1]), float(error)

    def newton(self, basis: Array) -> tuple[Array, float]:
        """Return a better basis, and the χ² by which it is better."""
        rest, rank = complement(basis), basis.shape[1]
        shares = _shares(self.x, basis)
        within, beyond = self.scatter @ basis, self.scatter @ rest
        sizes = norms(within) ** 2, norms(beyond) ** 2
        leaking = sizes[1] + norms(self.x @ basis @ (rest.T @ self.mean @ basis).T) ** 2
        inner_variances, variances = (
            self._variances(shares, np.array(self.split(basis, squares)[:2]))
            for squares in (sizes[0], leaking)
        )

        # Rows near the subspace scatter least, and so say most about it.
        weighted = self.x / variances[:, None]
        influence = weighted @ inverse(weighted.T @ self.x)
        outer = rest.T @ self.mean + beyond.T @ influence
        count = rest.shape[1] * rank
        first = math.sqrt(sizes[1] @ norms(influence @ basis) ** 2 / count + self.floor)

        part = _influence(shares, variances * inner_variances)[:, :1]
        second = math.sqrt(part[:, 0] ** 2 @ (sizes[0] * sizes[1]) / count + self.floor)
        within_part = within * (part / second)

        tilt, gain = newton_tilt(
            np.array([outer @ rest / first, np.zeros((rest.shape[1],) * 2)]),
            np.array([basis.T @ self.mean @ basis / first, within.T @ within_part]),
            np.array([outer @ basis / first, beyond.T @ within_part]),
        )
        return tilted(basis, rest, tilt)[0], gain

    def _variances(self, shares: Array, slopes: Array) -> Array:
        """Return each row's fitted mean square, kept off zero and scaled to average 1."""
        fitted = shares @ slopes
        fitted += 2e-3 * fitted.mean() + self.floor
        return np.asarray(fitted / fitted.mean())


class MomentModel(SystemModel):
    """Rows, of which some propose and refine subspaces, and the others measure them."""

    refinement = "Refined by Newton steps on the mean and the scatter of the rows."
    resolution = 0.1

    def __init__(self, rows: UnitRows, rng: np.random.Generator) -> None:
        order, cut = rng.permutation(len(rows)), int(len(rows) * _HELD_OUT)
        self.training = rows.take(np.sort(order[cut:]))
        held_out = rows.take(np.sort(order[: max(cut, 1)]))
        self.whole = RowMoments(rows)
        self._training, self._held_out = RowMoments(self.training), RowMoments(held_out)
        self._noise = float(np.mean(held_out.noise**2))
        self._gain = rows.gain

    @property
    def sufficient(self) -> bool:
        """Whether enough rows were held out to measure by, and they span the space."""
        count, dim = self._held_out.x.shape
        return count >= 2 * dim + 20 and bool(np.linalg.cond(self._held_out.gram) < 1e13)

    def moments(self) -> tuple[Array, Array]:
        return self._training.mean, self.training.y.T @ self.training.y

    def refine(self, basis: Array) -> Array:
        return _converged(self._training, basis)

    def polish(self, basis: Array) -> Array:
        return _converged(self.whole, basis)

    def leakage(self, basis: Array) -> Leakage:
        rows, rest = self._held_out, complement(basis)
        mean, rank = self.whole.mean, basis.shape[1]
        outer, inner = rest.T @ mean @ rest, basis.T @ mean @ basis
        leak, spread, error = self._leak(rows, basis)

        within = (rows.y - rows.x @ mean.T) @ basis
        part = _influence(_shares(rows.x, basis), np.ones(len(within)))[:, :1]
        inside = np.linalg.eigvalsh(inner @ inner.T + rank * within.T @ (within * part))
        least, most = (math.sqrt(max(value, 0)) for value in (inside[0], inside[-1]))
        outside = math.sqrt(np.abs(np.linalg.eigvals(outer)).max() ** 2 + spread)

        # Too few rows tolerate anything. A generic subspace has leak = spread.
        has_power = leak + 3 * error <= max(spread, least**2) / 2 + 100 * rows.floor
        # Refinement flatters the other rows, so a leak that shows with them included is real too.
        invariant = (
            has_power
            and self._is_negligible(leak, spread, error)
            and self._is_negligible(*self._leak(self.whole, basis))
        )
        relative = math.sqrt((leak + 2 * error) * max(1, rank / rest.shape[1])) / max(least, 1e-30)
        return Leakage(invariant, relative <= 0.1, relative, least, most, outside)

    def _leak(self, rows: RowMoments, basis: Array) -> tuple[float, float, float]:
        """Split the scatter of y2 into a leak, beyond declared noise, its spread, and an error."""
        rest = complement(basis)
        unexplained = rows.y @ rest - rows.x @ (rest @ (rest.T @ self.whole.mean @ rest).T)
        leak, spread, error = rows.split(basis, norms(unexplained) ** 2)
        return max(leak - self._noise, 0), spread, error

    def _is_negligible(self, leak: float, spread: float, error: float) -> bool:
        return leak <= 4 * error + 0.01 * spread + 100 * self.whole.floor

    def supports(self, simpler: Array, basis: Array) -> bool:
        dim, rank = basis.shape
        unknowns = rank * (dim - rank)
        level = 1.5 * unknowns + 6 * math.sqrt(2 * unknowns) + 10
        return all(rows.newton(simpler)[1] <= level for rows in (self._held_out, self.whole))

    def fixed_space(self) -> Array:
        rows, dim = self.whole, self.whole.x.shape[1]
        if not 1 / EXTREME < self._gain < EXTREME:
            return np.empty((dim, 0))
        left, values, right = np.linalg.svd(rows.mean - np.eye(dim) / self._gain)
        influence = rows.x @ (inverse(rows.gram) @ right.T)
        errors = np.sqrt(np.sum((rows.scatter @ left * influence) ** 2, axis=0) + rows.floor)
        fixed = []
        for count, place in enumerate(range(dim - 1, -1, -1)):
            if values[place] > (4 + 2 * math.sqrt(count)) * errors[place:].max():
                break
            # Modes that move a vector in opposite ways leave the mean fixing it.
            moved, spread, error = rows.split(right[place, :, None], norms(rows.scatter) ** 2)
            if moved - self._noise <= 4 * error + 0.1 * spread + 0.01 / self._gain**2:
                fixed.append(place)
        return np.asarray(right[fixed].T)


def _converged(rows: RowMoments, basis: Array) -> Array:
    previous = math.inf
    for step in range(12):
        basis, gain = rows.newton(basis)
        if gain < 0.05 * basis.size or (step > 2 and gain > previous):
            break
        previous = gain
    return basis


def _shares(x: Array, basis: Array) -> Array:
    """Return ‖x1‖² and ‖x2‖² for unit rows."""
    inside = np.minimum(norms(x @ basis) ** 2, 1.0)
    return np.column_stack([inside, 1 - inside])


def _influence(features: Array, variances: Array) -> Array:
    """Return the weights that turn a response into its least-squares coefficients."""
    weighted = features / variances[:, None]
    return np.asarray(weighted @ inverse(weighted.T @ features))
