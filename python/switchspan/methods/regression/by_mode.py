"""What the two regressions that need no law of the states keep of rows, and make of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...maths.statistics import Quantity, Ranked, Totals
from ...maths.subspace import ROUNDOFF
from ...model.premises import Errors
from ...results.certificate import Bounds
from ...runtime.arguments import Array
from ..base import Observed
from ..regressors import Coordinates, OnRegressors
from .least_squares import Estimate, Moments

SUMS = Quantity("regression on regressors", Totals)
#: A later state may be this much larger than any of the pilot, and still be summed.
HEADROOM = 16
NO_OUTLIERS = 'Regression allows no outliers. Leave the bad rows out, or use "identify".'


@dataclass(frozen=True, eq=False)
class ByMode(Observed):
    """The sums of each mode, by its name or its place."""

    moments: dict[str, Moments]
    strays: Ranked
    errors: Errors

    def extrapolated(self, samples: int) -> Self:
        factor = samples / max(self.samples, 1)
        moments = {name: each.times(factor) for name, each in self.moments.items()}
        return replace(self, samples=samples, moments=moments)


def corrected(
    method: OnRegressors[ByMode],
    coordinates: Coordinates,
    samples: int,
    fits: Array,
    estimates: list[Estimate],
) -> Bounds:
    """Return the bounds around `fits` once the `estimates` are added to them."""
    final = fits + np.array([each.matrix for each in estimates])
    # Adding the correction rounds each entry.
    rounded = ROUNDOFF * np.linalg.norm(final, axis=(1, 2))

    def error(right: Array) -> Array:
        errors = np.array([each.error(right) for each in estimates])
        return np.asarray(errors + rounded * np.linalg.norm(right))

    return coordinates.bounds(method.frame, samples, final, error)
