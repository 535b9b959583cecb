"""What the user may say about noise: a bound on it, a Gaussian's size, or nothing."""

from __future__ import annotations

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..maths.bounds import MARGIN
from ..runtime.arguments import Array, nonnegative

UNKNOWN: Literal["unknown"] = "unknown"
# No run has more rows than this.
_MOST_ROWS = 2**50
# A search expects Gaussian noise to stay within so many standard deviations of its usual norm.
_USUAL_DEVIATIONS = 3


@dataclass(frozen=True)
class GaussianNoise:
    """Gaussian noise of mean zero, drawn afresh for each row, independently of state and mode.

    Parameters
    ----------
    std : float or sequence of float, optional
        A bound on its standard deviation in any direction, or on that of each coordinate if they
        are independent. Without it, a log's noise is measured.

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

    std: float | tuple[float, ...] | None = None

    def __init__(self, std: ArrayLike | None = None) -> None:
        name, checked = "the std of GaussianNoise", None
        if isinstance(std, Iterable) and not isinstance(std, str) and np.ndim(std) > 0:
            checked = tuple(nonnegative(each, name) for each in std)
        object.__setattr__(
            self, "std", checked or (None if std is None else nonnegative(std, name))
        )


#: What `noise=` takes.
DeclaredNoise: TypeAlias = float | GaussianNoise | Literal["unknown"]


class Noise(ABC):
    """A kind of noise. It is false if there is none."""

    #: Whether its norm has a bound, and whether its size is known at all.
    is_bounded: ClassVar[bool] = False
    has_size: ClassVar[bool] = True
    is_gaussian: ClassVar[bool] = False

    def statement(self, side: str) -> str:
        """State its declared size, as a premise on x or y."""
        return f"In norm, {side} has a further error of at most {self.usual_norm(1):.4g}."

    def stds(self, dim: int) -> Array:
        """Return the roots of a diagonal matrix that bounds the covariance of Gaussian noise."""
        return np.full(dim, self.std)

    @property
    def std(self) -> float:
        """Its standard deviation if it is Gaussian, and else 0."""
        return 0.0

    def gaussian_norm(self, dim: int, beta: float, rows: int = _MOST_ROWS) -> float:
        """Return a norm that Gaussian noise exceeds in none of N rows, with confidence 1 − β.

        It is σ·(√n + √(2 ln(N/β))), by the concentration of Lipschitz functions and a union bound.
        See docs/mathematics.md#a-bound-on-gaussian-noise.
        """
        # safety: Gaussian norm: √n; Gaussian norm: all rows
        usual, union = math.sqrt(dim), math.log(rows)
        tail = math.sqrt(2 * (union - math.log(beta)))
        return self.std * (usual + tail) * (1 + 10 * MARGIN)

    @abstractmethod
    def largest_norm(self, dim: int, beta: float, rows: int = _MOST_ROWS) -> float:
        """Return such a norm for this kind of noise. It may be infinite."""

    @abstractmethod
    def usual_norm(self, dim: int) -> float:
        """Return the norm that a search should expect."""

    def wild_rows(self, rows: int) -> int:
        """Return how many of so many rows a search should ignore."""
        return 0

    @abstractmethod
    def stored(self) -> Any:
        """Return what `as_noise` makes it from, as JSON can hold it."""


@dataclass(frozen=True)
class BoundedNoise(Noise):
    """Any errors at all, of at most this norm."""

    is_bounded = True

    bound: float

    def __bool__(self) -> bool:
        return bool(self.bound)

    def largest_norm(self, dim: int, beta: float, rows: int = _MOST_ROWS) -> float:
        return self.bound

    def usual_norm(self, dim: int) -> float:
        return self.bound

    def stored(self) -> float:
        return self.bound


@dataclass(frozen=True)
class NormalNoise(Noise):
    """What `GaussianNoise` declares."""

    is_gaussian = True

    size: float | tuple[float, ...]

    @property
    def std(self) -> float:
        return float(np.max(self.size))

    def statement(self, side: str) -> str:
        size = (
            f"{self.size!r} in any direction"
            if np.ndim(self.size) == 0
            else f"{self.size} in its independent coordinates"
        )
        return (
            f"The noise in {side} is Gaussian, of mean zero and standard deviation at most {size}, "
            "and drawn afresh for each row."
        )

    def stds(self, dim: int) -> Array:
        return np.asarray(np.zeros(dim) + self.size)

    def largest_norm(self, dim: int, beta: float, rows: int = _MOST_ROWS) -> float:
        return self.gaussian_norm(dim, beta, rows)

    def usual_norm(self, dim: int) -> float:
        return self.std * (math.sqrt(dim) + _USUAL_DEVIATIONS)

    def stored(self) -> dict[str, Any]:
        return {"std": self.size}


@dataclass(frozen=True)
class UnknownNoise(Noise):
    """Noise of any law and size, which is independent of x. A search finds its size by itself."""

    has_size = False

    def largest_norm(self, dim: int, beta: float, rows: int = _MOST_ROWS) -> float:
        return math.inf

    def usual_norm(self, dim: int) -> float:
        return 0.0

    def wild_rows(self, rows: int) -> int:
        return rows // 4  # Its tails may be long.

    def stored(self) -> Any:
        return UNKNOWN


@dataclass(frozen=True)
class UnsizedNormalNoise(UnknownNoise):
    """Gaussian noise whose size is to be measured. Where it cannot be, it counts as unknown."""

    is_gaussian = True

    def wild_rows(self, rows: int) -> int:
        return rows // 100

    def stored(self) -> dict[str, None]:
        return {"std": None}


def as_noise(given: Any, name: str, *, may_be_unknown: bool = True) -> Noise:
    """Check an argument, or what `Noise.stored` made of it."""
    if isinstance(given, dict) and given.keys() == {"std"}:
        given = GaussianNoise(given["std"])
    if isinstance(given, GaussianNoise):
        if given.std is None:
            return UnsizedNormalNoise()
        return NormalNoise(given.std) if np.any(given.std) else BoundedNoise(0.0)
    if isinstance(given, numbers.Real):
        return BoundedNoise(nonnegative(given, name))
    if may_be_unknown and isinstance(given, str) and given == UNKNOWN:
        return UnknownNoise()
    choices = ', GaussianNoise(std) or "unknown"' if may_be_unknown else " or GaussianNoise(std)"
    error = ValueError if isinstance(given, str) else TypeError
    raise error(f"{name} must be a number (a bound on its norm){choices}, got {given!r}")
