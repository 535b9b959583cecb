"""What the user declares about the law of x, and what follows from it."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..maths.bounds import LARGEST_EXPONENT, MARGIN, SUM_MARGIN, slab
from ..maths.subspace import ROUNDOFF
from ..runtime.arguments import Array, finite_array, probability, read_only

# Each coordinate is tallied against these quantiles.
_QUANTILES = np.array([0.02, 0.12, 0.25, 0.5, 0.75, 0.88, 0.98])
# Coordinates whose spreads are within this factor keep their units.
_ALIKE = 4
# More than rounding adds to the logarithm of a volume, for each dimension.
_LOG_MARGIN = 1e-14
_CHOICES = '"sphere", "cube", "unknown", a Box, a covariance matrix, or a density floor in (0, 1]'


class Box:
    """The uniform law on a box: each coordinate of x is independent, and uniform on an interval.

    Parameters
    ----------
    low, high : float or array_like
        The ends of the interval, for all coordinates or for each.

    Examples
    --------
    >>> import numpy as np
    >>> import switchspan as ss
    >>> x = np.random.default_rng(0).random((5000, 2))
    >>> ss.certify((x, x * [1, 0.5]), [1, 0], modes=1, sampling=ss.Box(0, 1)).coupling < 1e-13
    True
    """

    def __init__(self, low: ArrayLike, high: ArrayLike) -> None:
        ends = finite_array(low, "low"), finite_array(high, "high")
        if max(end.ndim for end in ends) > 1 or len({end.size for end in ends} - {1}) > 1:
            raise ValueError(
                "low and high must be numbers, or vectors of one length; got shapes "
                f"{ends[0].shape} and {ends[1].shape}"
            )
        self.low, self.high = (read_only(np.array(end)) for end in np.broadcast_arrays(*ends))
        sides = np.ravel(self.high / 2 - self.low / 2)
        if len(wrong := np.flatnonzero(~((sides > 1e-100) & (sides < 1e100)))):
            raise ValueError(
                f"high must exceed low, by between 1e-100 and 1e100; in coordinate {wrong[0]} "
                f"they are {self.high.flat[wrong[0]]:g} and {self.low.flat[wrong[0]]:g}"
            )

    def __repr__(self) -> str:
        return f"Box({self.low.tolist()}, {self.high.tolist()})"


@dataclass(frozen=True, eq=False)
class Sampling:
    """A law of x, or of its direction alone."""

    #: "sphere", "cube", "gaussian", "floor" or "unknown", which leave the size of x open;
    #: "box" or "normal" (a Gaussian of any mean), which do not.
    kind: str
    dim: int
    #: The argument that gives this law again.
    declared: Any
    #: The logarithm of a floor on the density, relative to the uniform law on the sphere.
    log_floor: float
    #: Powers of two T that bring the coordinates to one spread; None if they have it.
    scales: Array | None = None
    #: The audit looks at z = whitening·(factors·(x − centre)).
    centre: Array | None = None
    factors: Array | None = None
    whitening: Array | None = None
    #: How much whitening can magnify an angle.
    distortion: float = 1.0
    #: The least side of a box, or standard deviation of a Gaussian, of T x; rounded down.
    thickness: float = 0.0
    #: The least share of that which the states of a "normal" law can have.
    size: float = 0.0

    @property
    def is_exact(self) -> bool:
        """Whether the law is known in full, and not only from below."""
        return self.kind not in ("floor", "unknown")

    @property
    def is_absolute(self) -> bool:
        """Whether it is a law of x itself, and not of x/‖x‖."""
        return self.kind in ("box", "normal")

    @cached_property
    def edges(self) -> tuple[Array, Array]:
        """Thresholds for a coordinate of z or its direction, and the chance of exceeding each."""
        signed = 2 * _QUANTILES - 1
        if self.kind == "box":
            return np.r_[-1.0, signed, 1.0], np.r_[1.0, 1 - _QUANTILES, 0.0]
        if self.kind == "normal":
            return special.ndtri(_QUANTILES), 1 - _QUANTILES
        if self.dim == 1 or self.kind == "unknown":
            return np.empty(0), np.empty(0)
        if self.kind == "cube":
            # One coordinate is ±1, and the others are uniform between.
            return signed, 0.5 - (1 - 1 / self.dim) * signed / 2
        squares = special.betaincinv(0.5, (self.dim - 1) / 2, np.abs(signed))
        return np.sign(signed) * np.sqrt(squares), 1 - _QUANTILES

    def of_any_mean(self, size: float) -> Sampling:
        """Return a Gaussian law of any mean, and of at least `size` times this spread."""
        assert self.kind == "gaussian" and self.whitening is not None
        factors = (np.ones(self.dim) if self.scales is None else self.scales) / self.thickness
        return replace(self, kind="normal", log_floor=-math.inf, factors=factors, size=size)

    def slab(self, measure: float, *, shifted: bool) -> float:
        """Return a t, rounded down, for which no slab |vᵀ T x − c| < t has more than this measure.

        Unless the law `is_absolute`, both T x and c are divided by ‖T x‖. Only `shifted` slabs may
        have c ≠ 0, as they do under noise. For a measure m, t is m·ℓ/(2√2) in a box of least side
        ℓ, √2·σ·erf⁻¹(m) for a Gaussian of least deviation σ, m/√(2n) in a cube, and otherwise the
        sphere's over the `distortion`. See docs/mathematics.md#slabs-of-other-laws.
        """
        if not measure > 0 or self.kind == "unknown":
            return 0.0
        if self.kind == "box":
            # No section of a unit cube has a volume above √2 (Ball, 1986).
            section = math.sqrt(2)  # safety: box: Ball's √2
            return measure * self.thickness / (2 * section) * (1 - MARGIN)
        if self.kind == "normal":
            # safety: Gaussian: the constant
            quantile = float(special.erfinv(measure)) * math.sqrt(2)
            share = self.size  # safety: Gaussian of any mean: size
            return quantile * self.thickness * share * (1 - SUM_MARGIN)
        # A cube's states are no longer than √n half-sides.
        longest = math.sqrt(self.dim)  # safety: cube: the longest state
        own = measure / (math.sqrt(2) * longest) * (1 - MARGIN) if self.kind == "cube" else 0.0
        if self.kind in ("sphere", "gaussian"):
            own = _sphere_slab(self.dim, measure, shifted=shifted)
            own /= self.distortion  # safety: Gaussian: distortion
        if shifted or self.scales is not None or not 0 < -self.log_floor <= LARGEST_EXPONENT:
            return own
        # What lies outside a slab has at least the floor times its uniform measure.
        inflation = math.exp(-self.log_floor)  # safety: slab: the density floor
        outside = (1 - measure) * inflation * (1 + MARGIN * (1 - self.log_floor))
        return max(own, slab(self.dim, 1 - outside))

    def assumption(self) -> str:
        """State the law as a sentence."""
        floor = f"{math.exp(self.log_floor):.3g}"
        return {
            "sphere": "The direction of x is uniform on the sphere.",
            "cube": f"x is uniform in a cube centred on the origin (density floor {floor}).",
            "gaussian": f"x is a centred Gaussian of the given covariance (density floor {floor}).",
            "normal": "x is a Gaussian of the given covariance, with any mean.",
            "box": "x is uniform in the given box.",
            "floor": f"The direction of x has at least {floor} times the uniform density.",
            "unknown": "Nothing is assumed about the law of x.",
        }[self.kind]


def as_sampling(declared: Any, dim: int) -> Sampling:
    """Check the `sampling` argument, or what was stored of it."""
    if isinstance(declared, dict) and declared.keys() == {"low", "high"}:
        declared = Box(**declared)
    if isinstance(declared, Box):
        return _box(declared, dim)
    if isinstance(declared, str):
        cube = min(_log_ball(dim) - dim * math.log(2) - _LOG_MARGIN * dim, 0.0)
        floors = {"sphere": 0.0, "cube": cube, "unknown": -math.inf}
        if declared not in floors:
            raise ValueError(f"sampling must be {_CHOICES}; got {declared!r}")
        return Sampling(declared, dim, declared, floors[declared])
    if isinstance(declared, numbers.Real):
        floor = probability(declared, "sampling, as a density floor,", allow_one=True)
        return Sampling("floor", dim, floor, math.log(floor))
    if np.ndim(declared) != 2:
        raise TypeError(f"sampling must be {_CHOICES}; got {declared!r}")
    return _gaussian(finite_array(declared, "sampling"), dim)


def _sphere_slab(dim: int, measure: float, *, shifted: bool) -> float:
    """Return `slab`, or for a shifted one on a circle sin²(π·measure/2).

    See docs/mathematics.md#slabs-of-other-laws.
    """
    if not shifted or dim > 2:
        return slab(dim, measure)
    # On a circle, and on two points, the slab that holds most is not the one through the centre.
    if dim == 1:
        return float(measure >= 0.5)  # safety: shifted slab, n = 1
    power = 2  # safety: shifted slab, n = 2
    return math.sin(math.pi * measure / 2) ** power * (1 - MARGIN)


def _log_ball(dim: int) -> float:
    return dim / 2 * math.log(math.pi) - math.lgamma(dim / 2 + 1)


def _scales(spreads: Array) -> Array | None:
    if spreads.max() <= _ALIKE * spreads.min():
        return None
    return np.asarray(np.exp2(np.rint(np.log2(spreads.min()) - np.log2(spreads))))


def _box(box: Box, dim: int) -> Sampling:
    """Return the law, whose floor is vol(the largest ball about the origin inside)/vol(the box).

    See docs/mathematics.md#from-a-risk-to-a-measure.
    """
    if box.low.size not in (1, dim):
        raise ValueError(
            f"sampling is a Box of dimension {box.low.size}, but the states have {dim}"
        )
    low, high = (np.broadcast_to(end, dim) for end in (box.low, box.high))
    clearance = float(min(-low.max(), high.min()))  # safety: box: the density floor
    sides, log_floor = high - low, -math.inf
    if clearance > 0:  # The box holds a ball around the origin.
        log_floor = _log_ball(dim) + float(np.log(clearance / sides).sum())
        log_floor = min(log_floor * (1 + 10 * MARGIN) - _LOG_MARGIN * dim, 0.0)
    scales = _scales(sides)
    even = sides if scales is None else sides * scales
    thickness = float(even.min()) * (1 - MARGIN)  # safety: box: the least side
    declared, centre = {"low": low.tolist(), "high": high.tolist()}, low / 2 + high / 2
    return Sampling("box", dim, declared, log_floor, scales, centre, 2 / sides, thickness=thickness)


def _gaussian(covariance: Array, dim: int) -> Sampling:
    """Return the law of covariance C, whose floor is λmin(C)^(n/2)/√det C.

    See docs/mathematics.md#from-a-risk-to-a-measure.
    """
    if covariance.shape != (dim, dim):
        raise ValueError(
            f"sampling, as a covariance, must have shape {(dim, dim)}, got {covariance.shape}"
        )
    positive = bool((np.diag(covariance) > 0).all())
    scales = _scales(np.sqrt(np.diag(covariance))) if positive else None
    even = covariance if scales is None else covariance * scales * scales[:, None]
    size = float(np.abs(even).max()) or 1.0
    if np.abs(even / size - even.T / size).max() > 1e-10:
        raise ValueError("sampling, as a covariance, must be symmetric")
    least, variances, axes, log_floor = _spectrum(even / size)
    if not least > 0:
        raise ValueError("sampling, as a covariance, must be positive definite")
    if scales is not None:
        # Scaling thins no direction by more than its determinant does.
        log_floor += float(np.log(scales / scales.max()).sum()) * (1 + 10 * MARGIN)
        log_floor = max(log_floor, _spectrum(covariance / np.abs(covariance).max())[3])
    thinnest = math.sqrt(least)  # safety: Gaussian: the least variance
    return Sampling(
        kind="gaussian",
        dim=dim,
        declared=covariance,
        log_floor=log_floor,
        scales=scales,
        factors=scales,
        # The symmetric root keeps each whitened coordinate near the user's own.
        whitening=(axes * np.sqrt(least / variances)) @ axes.T,
        distortion=math.sqrt((variances[-1] + variances[0] - least) / least) * (1 + MARGIN),
        thickness=thinnest * math.sqrt(size) * (1 - MARGIN),
    )


def _spectrum(covariance: Array) -> tuple[float, Array, Array, float]:
    """Return the least variance (rounded down, 0 if in doubt), all of them, axes and the floor."""
    variances, axes = np.linalg.eigh((covariance + covariance.T) / 2)
    error = 4 * len(axes) * ROUNDOFF * float(variances[-1])
    if not variances[0] > 10 * abs(error):
        return 0.0, variances, axes, -math.inf
    least = float(variances[0]) - error
    return least, variances, axes, float(np.log(least / (variances[1:] + error)).sum()) / 2
