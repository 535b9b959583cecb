"""Bounds on the blocks of modes that are known to lie in balls around fitted matrices."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.special import ndtri

from .. import storage
from ..discovery.units import balancing
from ..maths.bounds import MARGIN
from ..maths.sets import MatrixSets
from ..maths.subspace import (
    ROUNDOFF,
    Frame,
    frobenius_norms,
    product_rounding,
    spectral_norms,
    upper_norms,
)
from ..model.premises import Premises
from ..pilot.model import Model
from ..results.certificate import Bounds, checked_fits
from ..results.leaks import leak_near
from ..runtime.arguments import Array, finite_array
from ..sources.base import Origin

#: Given V, it bounds ‖T (A − M) T⁻¹ V‖ for each centre M and any mode A of its ball.
Reach = Callable[[Array], Array | float]
# A matrix V, its norm, and its reach.
_Side = tuple[Array, float, Array | float]
# A simulator's modes are put in other units only if these differ by so much.
_UNLIKE = 2**8


@dataclass(frozen=True, eq=False)
class Centres:
    """Fitted modes M, and the powers of two T in whose units distances from them are measured."""

    fits: Array
    scales: Array | None = None

    @staticmethod
    def from_fields(fields: storage.Document, dim: int) -> Centres:
        scales = None if fields["scales"] is None else finite_array(fields["scales"], "scales")
        if scales is not None and (scales.shape != (dim,) or (np.frexp(scales)[0] != 0.5).any()):
            raise ValueError("its scales are malformed")
        return Centres(checked_fits(fields["fits"], dim), scales)

    def fields(self) -> storage.Document:
        return {"fits": self.fits, "scales": self.scales}

    @property
    def diagonal(self) -> Array:
        """The entries of T."""
        return np.ones(self.fits.shape[1]) if self.scales is None else self.scales

    @cached_property
    def scaled(self) -> Array:
        """T M T⁻¹."""
        return np.asarray(self.fits * (self.diagonal[:, None] / self.diagonal))

    @cached_property
    def norms(self) -> Array:
        """The spectral norms of those, rounded up."""
        return upper_norms(self.scaled)

    def moved(self, corrections: Array) -> Centres:
        """Return the centres with T M T⁻¹ moved by `corrections`."""
        fits = (self.scaled + corrections) * (self.diagonal / self.diagonal[:, None])
        return replace(self, fits=checked_fits(fits, len(self.diagonal)))

    def plain_radius(self, radius: float) -> float:
        """Return a radius that holds in the user's own units: δ·max T/min T.

        See docs/mathematics.md#units.
        """
        # safety: radius in the user's units
        spread = float(self.diagonal.max() / self.diagonal.min())
        return radius * spread

    def blocks(
        self,
        frame: Frame,
        reach: Reach,
        sets: MatrixSets | None = None,
        radius: Array | float | None = None,
    ) -> tuple[float, float, float]:
        """Return the coupling, the contraction and the drift of all modes within `reach`.

        Each is a norm ‖L A V‖ ≤ ‖L M V‖ + ‖L T⁻¹‖·reach(T V), at the worst centre M. (L, V) is (Λ
        U2ᵀ, U1), then (Λ U2ᵀ, U2 Λ⁻¹), and then (I, U1) with M − I for M.
        If the modes lie in `sets`, their reach stands for the second term. The `radius` is
        reach(I), if that is known already.
        See docs/mathematics.md#units.
        """
        units, identity = self.diagonal[:, None], np.eye(frame.dim)
        outside, inside = frame.outside / units.T, frame.basis * units
        across = frame.complement / frame.scales * units
        # The exact frame lies within its defect of the computed one.
        off_left, off_right = frame.defect / units.min(), frame.defect * units.max()
        radius = reach(identity) if radius is None else radius

        def side(right: Array) -> _Side:
            return right, float(spectral_norms(right)), reach(right) if sets is None else 0.0

        def norm(left: Array, weight: float, centres: Array, side: _Side) -> float:
            on_left, (right, on_right, reached) = float(spectral_norms(left)), side
            # safety: cover: defect
            tilt = weight * off_left * (on_right + off_right) + on_left * off_right
            arithmetic = product_rounding(left, centres, right)  # safety: arithmetic in the blocks
            own = spectral_norms(left @ centres @ right) + arithmetic
            magnified = on_left  # safety: cover: weight on the radius
            doubt = magnified * reached if sets is None else sets.reach(left, right)
            bound = own + doubt + tilt * (frobenius_norms(centres) + radius)
            return float(np.max(bound)) * (1 + (8 * frame.dim + 32) * ROUNDOFF)

        if not np.isfinite(radius).all():
            return math.inf if frame.rank else 0.0, math.inf, math.inf if frame.rank else 0.0
        contraction = norm(outside, frame.stretch, self.scaled, side(across))
        if not frame.rank:
            return 0.0, contraction, 0.0
        within = side(inside)
        coupling = norm(outside, frame.stretch, self.scaled, within)
        return coupling, contraction, norm(identity / units, 0.0, self.scaled - identity, within)

    def bounds(
        self, frame: Frame, samples: int, reach: Reach, names: tuple[str, ...] | None = None
    ) -> Bounds:
        """Return what follows if each centre has a mode within `reach`, and none is beyond.

        That is the `blocks`, and the radius max reach(I). See docs/mathematics.md#units.
        """
        radii = reach(np.eye(frame.dim))
        radius = self.plain_radius(float(np.max(radii)))
        balls = self.fits, radius, np.full(len(self.fits), radius)
        blocks = self.blocks(frame, reach, radius=radii)
        return Bounds(samples, math.inf, 1.0, *blocks, *balls, names=names, units=self.diagonal)


def bounds_of_sets(
    sets: MatrixSets, frame: Frame, samples: int, names: tuple[str, ...] | None
) -> Bounds:
    """Return what follows if each set holds a mode, and every mode is in one.

    A block is within ‖U D‖·‖F V‖ of that of the centre, from above and from below.
    See docs/mathematics.md#regression-with-instruments.
    """
    identity, centres = np.eye(frame.dim), Centres(checked_fits(sets.centres, frame.dim))
    radii = sets.reach(identity, identity)
    blocks = centres.blocks(frame, uniform(radii), sets)
    leak = leak_near(frame, centres.fits, radii, sets.reach(frame.outside, frame.basis))
    balls = centres.fits, float(radii.max()), radii
    return Bounds(samples, math.inf, 1.0, *blocks, *balls, names=names, leak=leak, sets=sets)


def best_of(balls: Bounds, sets: Bounds) -> Bounds:
    """Join two sets of bounds on the same modes, which hold at once."""
    assert balls.radius is not None and sets.radius is not None
    nearest = balls if balls.radius <= sets.radius else sets
    names = "coupling", "contraction", "drift"
    least = {name: min(getattr(balls, name), getattr(sets, name)) for name in names}
    kept = {name: getattr(nearest, name) for name in ("matrices", "radius", "occupied")}
    return replace(sets, **least, **kept, others=balls)


def are_disjoint(fits: Array, radii: Array) -> bool:
    """Tell whether no matrix lies in two of the balls, in spectral norm.

    That is so if ‖M_j − M_k‖ > δ_j + δ_k for all fits M and their radii δ.
    See docs/mathematics.md#each-ball-holds-a-mode.
    """
    slack = 16 * fits.shape[-1] * ROUNDOFF * float(frobenius_norms(fits).max())
    return bool(np.isfinite(radii).all()) and all(
        spectral_norms(fits[j] - fits[k]) - slack > (radii[j] + radii[k]) * (1 + MARGIN)
        for j, k in combinations(range(len(fits)), 2)
    )


def uniform(radius: Array | float) -> Reach:
    """Return the reach of balls that have the same radius in every direction."""
    return lambda right: radius * float(spectral_norms(right))


def centred_on(model: Model) -> tuple[Premises, Centres]:
    """Return the pilot's modes in the units that suit its law, and that law as slabs take it."""
    return model.once(Centres, lambda: _centred_on(model))


def _centred_on(model: Model) -> tuple[Premises, Centres]:
    premises, fits = model.premises, model.pilot.matrices
    law = premises.sampling
    if model.run.source.origin is Origin.QUERYABLE:
        # We draw the states, so they can have the units of the modes; noise has its own.
        units = balancing(np.abs(fits).max(axis=0), np.ones(law.dim))
        alike = premises.noisy or units.max() < _UNLIKE
        return premises, Centres(fits, None if alike else units.max() / units)
    if law.kind == "gaussian" and (size := _least_size(model)):
        premises = replace(premises, sampling=law.of_any_mean(size))
    return premises, Centres(fits, law.scales)


def _least_size(model: Model) -> float:
    """Return the least share of the declared spread that the states can have; 0 if they lack it.

    A covariance may be declared up to a factor, if the mean is zero.
    """
    law, x = model.premises.sampling.of_any_mean(1.0), model.pilot.states
    assert law.whitening is not None and law.factors is not None
    pairs = len(x) // 2
    z = ((x[:pairs] - x[pairs : 2 * pairs]) * law.factors) @ law.whitening.T / math.sqrt(2)
    # Half of the entries of a standard Gaussian are within its quartile: five deviations from it.
    quartile, doubt = float(ndtri(0.75)), 2.5 / math.sqrt(max(z.size, 1))
    if not (doubt < 0.2 and abs(np.mean(np.abs(z) < quartile) - 0.5) < doubt):
        return 0.0
    # And as many again, since the share that was seen may be too small by chance.
    return quartile / float(ndtri(0.75 + doubt))
