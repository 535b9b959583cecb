"""Which balls around fitted modes a row agrees with, and whether its z alone tells them apart."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..maths.bounds import over
from ..maths.subspace import ROUNDOFF, frobenius_norms, images, lengths, upper_norms
from ..model.premises import Errors
from ..runtime.arguments import Array

# Far above what rounding can change in a norm, and far below any noise that matters.
_MARGIN = 1 + 1e-9
# Above all that a norm can lose to underflow, in a row whose largest entry is about 1.
_UNDERFLOW = 1e-150


class Agreement(NamedTuple):
    """What some rows say of the balls."""

    #: For each row, a ball that it agrees with, or −1.
    labels: NDArray[np.intp]
    #: Whether no row with its z could agree with that ball and with another. Its noise then has
    #: no say in its label.
    certain: NDArray[np.bool_]
    #: y − G z, for the fit G of that ball.
    residuals: Array


def agreement(
    z: Array, y: Array, fits: Array, radii: Array, errors: Errors, noise: float
) -> Agreement:
    """Compare rows with balls of these `radii` around the `fits`.

    A row agrees with a ball of radius r around G if ‖y − G z‖ ≤ r‖z‖ + W. Here W = `noise` + (the
    error of y) + 2·g·(the error of z) + (the rounding of G z), and no mode has a norm above g. Two
    balls are apart at z if ‖(G − G′) z‖ > (r + r′)‖z‖ + 2W′, where W′ bounds the W of any row with
    this z that agrees with a ball. See docs/mathematics.md#sorting-the-rows.
    """
    with np.errstate(all="ignore"):  # A row that is not finite agrees with nothing.
        largest = np.maximum(np.abs(z).max(axis=1), np.abs(y).max(axis=1))
        units = np.ldexp(1.0, np.frexp(largest)[1] - 1)[:, None]
        z, y = z / units, y / units
        size, gain = lengths(z) + _UNDERFLOW, float((upper_norms(fits) + radii).max())
        # safety: agreement: arithmetic
        arithmetic = (z.shape[1] + 16) * ROUNDOFF * float(frobenius_norms(fits).max())
        fixed = (
            noise  # safety: agreement: Gaussian noise
            + errors.y.absolute  # safety: agreement: bounded noise
            + 2 * gain * errors.x.absolute  # safety: agreement: noise in z
        )
        relative = 2 * gain * errors.x.relative  # safety: agreement: rounding of z
        of_z = fixed / units[:, 0] + (relative + arithmetic) * size + _UNDERFLOW
        allowed = errors.y.relative * lengths(y)  # safety: agreement: rounding of y
        allowed += of_z
        # Such a row has ‖y‖ ≤ g‖z‖ + W, and W is solved for.
        of_y = errors.y.relative * _MARGIN**4  # safety: agreement: rounding of any y
        at_most = (of_z + of_y * gain * size) * over(_MARGIN, 1 - of_y)

        predictions, labels = np.array([images(fit, z) for fit in fits]), np.full(len(z), -1)
        for place, (each, radius) in enumerate(zip(predictions, radii, strict=True)):
            labels[lengths(y - each) <= (radius * size + allowed) * _MARGIN] = place
        own, certain = predictions[labels, np.arange(len(z))], (labels >= 0) & (largest > 0)
        for place, (each, radius) in enumerate(zip(predictions, radii, strict=True)):
            of_radii = (radius + radii[labels]) * size  # safety: agreement: both radii
            of_errors = 2 * at_most  # safety: agreement: 2W
            # safety: agreement: balls are apart
            apart = lengths(each - own) > (of_radii + of_errors) * _MARGIN**3
            certain &= (labels == place) | apart
        return Agreement(labels, certain, (y - own) * units)
