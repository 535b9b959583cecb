"""Applying fitted modes to rows that they were not fitted on."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...runtime.arguments import Array
from ...sources.base import Origin
from ...sources.head import Head, read_head
from ...sources.resolve import as_source
from ..rows import USUAL_ROWS, Index, norms
from .design import steps_on
from .lagged import LaggedRows
from .paths import redraw_of, smoothed
from .regression import nearest, whitening

# No mode fits a row that it misses by so many times the most that a fitted row was missed.
_FAR = 3.0
# A misfit below this share of the row is rounding.
_ROUNDING = 1e-9


def rows_like(fitted: Head, given: Any) -> Head:
    """Read all the rows of a source, which must have the form of the `fitted` ones."""
    source = as_source(given, fitted.x.shape[1], outputs=True)
    ours, theirs = (
        f"{dim} states, {form.inputs} inputs and offset={form.offset}"
        + f", with lags={form.lags}" * (form.lags > 1)
        for dim, form in ((fitted.x.shape[1], fitted.form), (source.dim, source.form))
    )
    if ours != theirs:
        raise ValueError(f"the modes were fitted to {ours}, but source has {theirs}")
    return read_head(source, USUAL_ROWS if source.origin is Origin.QUERYABLE else None)


def applied(
    fitted: LaggedRows, coefficients: Array, names: tuple[str, ...] | None, head: Head, noisy: bool
) -> tuple[Index, Array]:
    """Return each row's mode, or −1 if none fits, and its residual from the likeliest mode."""
    kept, count = fitted.labels >= 0, len(coefficients)
    usual, units = fitted.residuals(coefficients)[kept], np.abs(fitted.head.y).max(axis=0)
    units = np.where(units > 0, units, 1.0)
    z = LaggedRows(head, np.zeros(len(head.x), np.intp), count).z
    labels = nearest(coefficients / units[:, None], z, head.y / units)[0]
    foreign = np.full(len(z), not kept.any())
    if noisy and len(usual) > z.shape[1]:
        factor = whitening(usual / units)[0] / units[:, None]
        costs = np.array([norms((head.y - z @ m.T) @ factor) ** 2 / 2 for m in coefficients])
        before = fitted.labels[kept], (steps_on(fitted.head) & np.roll(kept, 1))[kept]
        labels = smoothed(costs, steps_on(head), redraw_of(*before, count)).chances.argmax(axis=0)
    if names is not None and (recorded := head.context.modes) is not None:
        places = np.array([names.index(it) if it in names else -1 for it in recorded.names])
        foreign |= places[recorded.codes] < 0
        labels = np.where(foreign, labels, places[recorded.codes])
    errors = LaggedRows(head, labels, count).residuals(coefficients)
    missed, most = norms(errors / units), norms(usual / units).max(initial=0.0)
    # Rounding grows with the rows, which may be larger than the fitted ones.
    share = _ROUNDING + head.precision.relative + fitted.head.precision.relative
    far = missed > _FAR * (most + share * norms(head.y / units))
    return np.where(foreign | far, -1, labels), errors


def explained_share(y: Array, errors: Array) -> float:
    """Return the mean of 1 − Σ error²/Σ (y − ȳ)² over the states that vary."""
    spread = np.ptp(y, axis=0)
    if not (varies := spread > 0).any():
        raise ValueError("no state of source varies, so there is no variance to explain")
    y, errors = (each[:, varies] / spread[varies] for each in (y, errors))
    return float(1 - np.mean(np.mean(errors**2, axis=0) / y.var(axis=0)))
