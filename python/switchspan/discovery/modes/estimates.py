"""Estimates from the fit of the first rows, with intervals from a multiplier bootstrap."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...maths.subspace import Frame
from ...results.estimate import LEVEL, IntervalEstimate
from ...runtime.arguments import Array
from ...sources.head import Head
from .diagnostics import serial_tests
from .fit import FittedModes, unshrunk
from .jackknife import BLOCKS, deviations, unknown_columns
from .lagged import LaggedRows

_DRAWS = 200
# The blocks' deviations then take 128 MiB.
_MOST_ENTRIES = 2**24 // BLOCKS
# No interval is narrower than this share of the matrices' size, which rounding could move.
_ROUNDING = 1e-12
# Below this N·ρ², for the least correlation ρ of z with its instruments, errors are not normal.
_WEAK = 100


@dataclass(frozen=True, eq=False)
class FirstFit:
    """The first rows of a source, and the modes that were fitted to them."""

    head: Head
    fit: FittedModes

    @property
    def is_usable(self) -> bool:
        """Whether the modes fit most of the rows, and are small enough to resample."""
        fitting = 2 * len(self.fit.strays) < len(self.head.x)
        return fitting and self.fit.matrices.size <= _MOST_ENTRIES

    def resampled(self) -> Resampled | None:
        """Return the modes with their errors, or None if the rows do not determine every A."""
        head, dim = self.head, self.head.x.shape[1]
        # A sensor's noise that is too faint to detect can shrink a fit by several standard errors.
        fit = unshrunk(self.fit, head, 0, least_memory=1)[0]
        blocks = np.zeros((BLOCKS, *fit.matrices.shape))
        for mode, (_, errors, z, instruments) in enumerate(fit.equations(head)):
            if (unknown_columns(z) < dim).any():
                return None
            for block, each in enumerate(deviations(errors, z, instruments)):
                blocks[block, mode] = each[:, :dim]
        count, kind = len(fit.matrices), "recorded" if fit.names else "fitted"
        modes = f"the {count} {kind} modes are" if count > 1 else "one mode is"
        trusted = (
            f"{modes} linear and all that there is, that the {len(head.x):,} rows used are typical"
            f"{' and rightly sorted into modes' * (count > 1)}, and that their noise is unrelated "
            f"to {'earlier readings' if fit.instrumented else 'the state as it was read'}"
        )
        found = Resampled(fit.matrices, blocks, trusted, tuple(_doubts(head, fit)))
        return found if np.isfinite(blocks).all() else None


@dataclass(frozen=True, eq=False)
class Resampled:
    """Fitted modes, and for each block of rows the jackknife's deviation D of each."""

    matrices: Array
    blocks: Array
    trusted: str
    doubts: tuple[str, ...]

    def errors(self) -> Iterator[Array]:
        """Yield draws Σ g·D of the matrices' errors, for standard normal g. They are repeatable."""
        for weights in np.random.default_rng(0).standard_normal((_DRAWS, BLOCKS)):
            yield np.tensordot(weights, self.blocks, 1)

    def largest(
        self,
        quantity: str,
        values: Array,
        errors: Array,
        also: str = "",
        picked: Array | float = 0.0,
    ) -> IntervalEstimate:
        """Estimate the largest of some `values`, given draws of the size of the error of each.

        The interval is [max(v − q·s), max(v + q·s)], where s is the root mean square of a value's
        errors, and q the 95% quantile of the largest error/s. So it allows for picking the largest.
        If a value was itself the best of e^`picked`, its q at the low end is at least
        √(2·(picked + ln 20)), by a union bound.
        """
        sizes = np.sqrt(np.mean(errors**2, axis=0)) + 1e-300
        above = np.quantile((errors / sizes).max(axis=1), LEVEL)
        below = np.maximum(above, np.sqrt(2 * (picked - np.log(1 - LEVEL))) * (picked > 0))
        rounding = _ROUNDING * float(np.abs(self.matrices).max())
        low = max(float((values - below * sizes).max()) - rounding, 0.0)
        high = float((values + above * sizes).max()) + rounding
        return IntervalEstimate(
            float(values.max()), low, high, quantity, self.trusted + also, self.doubts
        )


def estimated_coupling(first: FirstFit, frame: Frame) -> IntervalEstimate | None:
    """Estimate max ‖Λ A21‖ over the modes. A norm errs by at most the norm of the error."""
    if (modes := first.resampled()) is None:
        return None
    outside = frame.outside

    def couplings(matrices: Array) -> Array:
        return np.asarray(np.linalg.norm(outside @ matrices @ frame.basis, 2, axis=(1, 2)))

    errors = np.array([couplings(each) for each in modes.errors()])
    return modes.largest("coupling", couplings(modes.matrices), errors)


def _strength(head: Head, fit: FittedModes) -> float:
    rows = LaggedRows.of(head, fit.coefficients, fit.labels).frequent()[0]
    return rows.strength(fit.memory, rows.fed_back())


def _doubts(head: Head, fit: FittedModes) -> Iterator[str]:
    """Yield how the fit fails its tests."""
    if not fit.explained:
        yield fit.reason
    found = serial_tests(head, fit.coefficients, fit.labels) if fit.noisy else []
    if found and (len(fit.instrumented or ()) < len(fit.matrices) or _strength(head, fit) < _WEAK):
        yield "Earlier readings foretell the states poorly, so a sensor's noise may bias the fit."
    # A sensor's noise correlates successive residuals, which instruments allow for.
    if lags := [lag for lag, each in enumerate(found, 1) if lag > fit.memory and each > 1]:
        yield (
            f"Residuals {lags[-1]} step{'s' * (lags[-1] > 1)} apart are correlated, as when a "
            "state, an input or a mode is missing."
        )
