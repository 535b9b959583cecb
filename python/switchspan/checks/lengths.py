"""Whether the states have the lengths of their law, and not just its directions.

Under noise without a bound, "cover" needs that: a length that follows the direction can make one
constant error cancel a mode on every row.
"""

from __future__ import annotations

import math

import numpy as np

from ..maths.subspace import lengths
from ..model.sampling import Sampling
from ..runtime.arguments import Array

# Chance gives this rank correlation, or this gap of Kolmogorov, times √rows, once in 1e8 times.
_CORRELATION, _GAP = 5.8, 3.1
# Lengths within this share of each other are one length, rounded.
_ALIKE = 1e-3
_FEWEST_ROWS = 50
_RESCALED = (
    "The lengths of x do not follow the declared law, as if each state had been rescaled. Under "
    "noise without a bound, this method needs them to. Declare a bound on the noise, or use "
    '"sharp".'
)


def rescaled(x: Array, law: Sampling, blur: float) -> str | None:
    """Object if lengths depend on directions. `blur` bounds the relative error of a typical x."""
    count, dim = x.shape
    if law.kind not in ("sphere", "cube", "gaussian") or dim == 1 or count < _FEWEST_ROWS:
        return None
    z = x if law.factors is None else x * law.factors
    z = z if law.whitening is None else z @ law.whitening.T
    z = z[z.any(axis=1)]
    widest, norms = np.abs(z).max(axis=1), lengths(z)
    if law.kind == "cube":
        # The largest entry, over the half-side and to the power n, is uniform.
        shares = np.sort(widest / np.quantile(widest, 0.99)) ** dim * 0.99
        gap = (
            np.abs(np.minimum(shares, 1) - np.arange(len(z)) / len(z)).max() - 0.02 - 4 * dim * blur
        )
        too_far = gap * math.sqrt(len(z)) > 2 * _GAP  # safety: lengths in a cube
        return _RESCALED if too_far else None
    if np.subtract(*np.quantile(norms, [0.9, 0.1])) <= (_ALIKE + 20 * blur) * np.median(norms):
        return None
    ranks = np.array([np.argsort(np.argsort(each)) for each in (norms, widest / norms)], float)
    correlation = abs(np.corrcoef(ranks)[0, 1]) - 20 * blur * law.distortion
    # safety: lengths that follow directions
    correlated = correlation * math.sqrt(len(z)) > _CORRELATION
    return _RESCALED if correlated else None
