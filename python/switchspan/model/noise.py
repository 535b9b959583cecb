"""What the user may say about noise: a bound on it, a Gaussian's size, or nothing."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from ..runtime.arguments import nonnegative

UNKNOWN: Literal["unknown"] = "unknown"
# No run has more rows than this.
_MOST_ROWS = 2**50


@dataclass(frozen=True)
class GaussianNoise:
    """Gaussian noise of mean zero, drawn afresh for each row, independently of state and mode.

    Parameters
    ----------
    std : float
        A bound on its standard deviation in any direction. If the coordinates are independent,
        that is the largest of theirs.

    Examples
    --------
    >>> import numpy as np
    >>> import switchspan as ss
    >>> x, y = ss.examples.opinion().sample(200_000, rng=0)
    >>> y += 0.001 * np.random.default_rng(0).standard_normal(y.shape)
    >>> found = ss.analyze((x, y), modes=3, noise=ss.GaussianNoise(0.001)).certificate
    >>> found.method, found.coupling < 2e-4
    ('regression', True)
    """

    std: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "std", nonnegative(self.std, "the std of GaussianNoise"))


Noise: TypeAlias = float | GaussianNoise | Literal["unknown"]


def as_noise(given: Any, name: str, *, may_be_unknown: bool = True) -> Noise:
    """Check an argument, or what `stored_noise` made of it."""
    if isinstance(given, dict) and given.keys() == {"std"}:
        given = GaussianNoise(given["std"])
    if isinstance(given, GaussianNoise):
        return given if given.std else 0.0
    if isinstance(given, numbers.Real):
        return nonnegative(given, name)
    if may_be_unknown and isinstance(given, str) and given == UNKNOWN:
        return UNKNOWN
    choices = ', GaussianNoise(std) or "unknown"' if may_be_unknown else " or GaussianNoise(std)"
    error = ValueError if isinstance(given, str) else TypeError
    raise error(f"{name} must be a number (a bound on its norm){choices}, got {given!r}")


def stored_noise(noise: Noise) -> Any:
    """Return `noise` as JSON can hold it."""
    return {"std": noise.std} if isinstance(noise, GaussianNoise) else noise


def gaussian_part(noise: Noise) -> GaussianNoise:
    """Return `noise` if it is Gaussian, and else a Gaussian of no size."""
    return noise if isinstance(noise, GaussianNoise) else GaussianNoise(0.0)


def largest_norm(noise: Noise, dim: int, beta: float, rows: int = _MOST_ROWS) -> float:
    """Return a norm that the noise of none of so many rows exceeds, with confidence 1 − β."""
    if isinstance(noise, GaussianNoise):
        tail = math.sqrt(2 * (math.log(rows) - math.log(beta)))
        return noise.std * (math.sqrt(dim) + tail) * (1 + 1e-12)
    return math.inf if isinstance(noise, str) else noise


def usual_norm(noise: Noise, dim: int) -> float:
    """Return the norm that a search should expect. It finds noise of unknown size by itself."""
    if isinstance(noise, GaussianNoise):
        return noise.std * (math.sqrt(dim) + 3)
    return 0.0 if isinstance(noise, str) else noise


def wild_rows(noise: Noise, rows: int) -> int:
    """Return how many of these rows a search should ignore, since the noise may have long tails."""
    return rows // 4 if isinstance(noise, str) else 0
