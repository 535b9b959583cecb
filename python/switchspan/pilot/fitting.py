"""Fitting the modes with the errors that some premises allow."""

from __future__ import annotations

from ..discovery.modes.fit import (
    FittedModes,
    fit_modes_on,
    modes_to_seek,
    not_fitted,
    rows_for_modes,
    too_many_labels,
)
from ..discovery.modes.reasons import too_few_rows
from ..model.premises import Premises
from ..sources.head import Head


def rows_to_fit(premises: Premises) -> int:
    """Return how many rows a fit of the modes wants."""
    modes, share = modes_to_seek(premises.modes), premises.min_mode_probability
    return rows_for_modes(premises.sampling.dim, modes, share if share > 1e-9 else 1 / modes)


def fit_under(premises: Premises, head: Head, seed: int, effort: float = 1.0) -> FittedModes:
    """Fit the modes to `head`, with the errors that the premises allow."""
    if hopeless := too_many_labels(head) or too_few_rows(
        len(head.x), head.x.shape[1], head.form.extra
    ):
        return not_fitted(head, hopeless)
    outliers, noise = search_tolerances(premises, head)
    modes = modes_to_seek(premises.modes)
    return fit_modes_on(head, modes, seed=seed, outliers=outliers, noise=noise, effort=effort)


def search_tolerances(premises: Premises, head: Head) -> tuple[int, float]:
    """Return the outliers and the noise that a search should allow for."""
    # To first order, an error in x is one more error in y.
    noise = sum(each.usual_norm(head.x.shape[1]) for each in (premises.noise, premises.state_noise))
    return premises.outliers + premises.noise.wild_rows(len(head.x)), noise
