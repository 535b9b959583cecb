"""What the user grants about the system and its rows."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .. import storage
from ..maths.bounds import MARGIN, batched_risk, ladder, missed_measure, risk_of
from ..maths.subspace import ROUNDOFF
from ..runtime.arguments import mode_count, nonnegative, one_of, probability, whole_number
from .noise import BoundedNoise, Noise, NormalNoise, UnknownNoise, UnsizedNormalNoise, as_noise
from .precision import Precision
from .sampling import Sampling, as_sampling

DEFAULT_BETA = 0.01
#: The most steps over which the noise of a log may be correlated.
MOST_MEMORY = 12
#: With no word on the modes, claims cover those of this probability. A verdict needs no more.
USUAL_PROBABILITY = 0.01
# Every summary keeps this many of the largest values.
_MOST_OUTLIERS = 10**6
# The share of β that turns Gaussian noise in x into a bound on it.
_STATE_SHARE = 0.1
# The share of β for all the lower levels together. The maximum keeps the rest.
_LADDER_SHARE = 0.1
# The share of β that bounds Gaussian noise on the answers by which a simulator proves edges.
EDGE_SHARE = 1e-4
# So many modes, if they cannot all have the declared probability, are not meant to.
_MANY_MODES = 32
# A check takes noise for impossible if it is less likely than this.
_UNLIKELY = 1e-7
# The unit roundoff of float32.
_SINGLE_ROUNDOFF = 2.0**-24


class VectorError(NamedTuple):
    """A recorded vector v is within `relative`·‖v‖ + `absolute` of the true one."""

    relative: float
    absolute: float


class Errors(NamedTuple):
    """The errors of both sides of a row."""

    x: VectorError
    y: VectorError


@dataclass(frozen=True, eq=False)
class Premises:
    """The assumptions of a certificate, and the confidence that is wanted."""

    modes: int | None
    min_mode_probability: float
    beta: float
    noise: Noise
    state_noise: Noise
    outliers: int
    sampling: Sampling
    #: Whether we chose `min_mode_probability`. Rarer modes may then exist, and are not covered.
    probability_chosen: bool = False
    #: Whether the noise is "unknown" because the rows showed some and none was declared.
    noise_seen: bool = False
    max_gain: float | None = None
    #: How the question takes nodes to average: with "positive" or "signed" weights, or "".
    network: str = ""
    #: In a log, over how many steps the noise in a residual is correlated, if that was declared.
    noise_memory: int | None = None

    @staticmethod
    def checked(
        dim: int,
        *,
        modes: int | None,
        beta: float = DEFAULT_BETA,
        noise: Any = 0.0,
        state_noise: Any = 0.0,
        outliers: int = 0,
        sampling: Any = "sphere",
        min_mode_probability: float | None = None,
        probability_chosen: bool = False,
        noise_seen: bool = False,
        max_gain: float | None = None,
        network: str = "",
        noise_memory: int | None = None,
    ) -> Premises:
        modes, share = mode_count(modes), min_mode_probability
        if share is None:
            share, probability_chosen = 1 / modes if modes else USUAL_PROBABILITY, not modes
        if max_gain is not None and not nonnegative(max_gain, "max_gain"):
            raise ValueError("max_gain must be positive, got 0")
        if noise_memory is not None:
            noise_memory = whole_number(noise_memory, "noise_memory", most=MOST_MEMORY)
        noise = as_noise(noise, "noise")
        state_noise = as_noise(state_noise, "state_noise", may_be_unknown=False)
        for name, each in (("noise", noise), ("state_noise", state_noise)):
            if isinstance(each, NormalNoise) and np.shape(each.size) not in ((), (dim,)):
                raise ValueError(f"{name} has {np.size(each.size)} stds, for {dim} states")
        if not state_noise.has_size:
            # The two are measured as one, and a sensor's noise is in two successive residuals.
            noise = UnsizedNormalNoise() if noise.is_gaussian or not noise else UnknownNoise()
            state_noise, noise_memory = BoundedNoise(0.0), noise_memory or 1
        return Premises(
            modes=modes,
            min_mode_probability=probability(share, "min_mode_probability", allow_one=True),
            beta=probability(beta, "beta"),
            noise=noise,
            state_noise=state_noise,
            outliers=whole_number(outliers, "outliers", most=_MOST_OUTLIERS),
            sampling=as_sampling(sampling, dim),
            probability_chosen=bool(probability_chosen),
            noise_seen=bool(noise_seen),
            max_gain=None if max_gain is None else float(max_gain),
            network=one_of(network, "network", ("", "positive", "signed")),
            noise_memory=noise_memory,
        )

    def fields(self) -> storage.Document:
        """Return the arguments from which `checked` makes these premises."""
        noises = {"noise": self.noise.stored(), "state_noise": self.state_noise.stored()}
        return {**self.__dict__, **noises, "sampling": self.sampling.declared}

    def with_noise_seen(self) -> Premises:
        """Return the premises that rows call for which show noise, although none was declared."""
        return replace(self, noise=UnknownNoise(), noise_seen=True)

    @property
    def gain(self) -> float | None:
        """A bound on the norm of every mode, if one is known: `max_gain`, or √n for a network.

        See docs/mathematics.md#verdicts.
        """
        averaging = math.sqrt(self.sampling.dim) * (1 + 10 * MARGIN) if self.network else None
        return min(filter(None, (self.max_gain, averaging)), default=None)

    @property
    def of_edges(self) -> bool:
        """Whether `min_mode_probability` may be an edge's share of the steps, and no mode's."""
        modes, share = self.modes, self.min_mode_probability
        return bool(self.network) and (
            modes is None or (modes > _MANY_MODES and modes > 1.01 / share)
        )

    @property
    def expects_rare_modes(self) -> bool:
        """Whether edges are declared to be so active that single modes will often be rarer."""
        return self.of_edges and self.min_mode_probability > USUAL_PROBABILITY

    @property
    def covers_only_likely_modes(self) -> bool:
        """Whether there may be modes that are rarer than `min_mode_probability`."""
        return self.probability_chosen or self.of_edges

    @property
    def noisy(self) -> bool:
        return bool(self.noise or self.state_noise)

    @property
    def unbounded_noise(self) -> bool:
        """Whether the noise in y is known to be independent of x, and not to be small."""
        return not self.noise.is_bounded

    @property
    def state_error(self) -> float:
        """The bound E on the noise in x: as declared, or for Gaussian noise with a tenth of β.

        See docs/mathematics.md#a-bound-on-gaussian-noise.
        """
        beta = _STATE_SHARE * self.beta  # safety: Gaussian norm: confidence
        return self.state_noise.largest_norm(self.sampling.dim, beta)

    @property
    def largest_noise(self) -> float:
        """A norm that the noise in y practically never exceeds: for checks, not for bounds."""
        return self.noise.largest_norm(self.sampling.dim, _UNLIKELY)

    @property
    def spendable(self) -> float:
        """What is left of β for a method."""
        edges = EDGE_SHARE * bool(self.network) * bool(self.noise.std)
        states = _STATE_SHARE * bool(self.state_noise.std)  # safety: β: share for noise in x
        return self.beta * (1 - states - edges)

    def risk(self, samples: int, batch: int, share_of_beta: float, set_aside: int) -> float:
        """Return the risk of a level that all but `set_aside` of the rows stay under.

        It solves P[Binomial(N, risk) ≤ set_aside + outliers] = this share of β, for N `samples`.
        See docs/mathematics.md#the-holdout-risk.
        """
        beta, exceeding = self.spendable * share_of_beta, set_aside
        exceeding += self.outliers  # safety: outliers may be the worst rows
        if batch == 1:  # safety: batches
            return risk_of(samples, beta, exceeding)
        return batched_risk(samples, beta, exceeding, batch, self.min_mode_probability)

    def rungs(
        self, samples: int, batch: int, share_of_beta: float, set_aside: int, *, counted: bool
    ) -> Iterator[tuple[int, float]]:
        """Yield numbers of rows to set aside, from `set_aside` up, with risks that hold at once.

        If the rows were `counted`, the first has 90% of the share, and the others split the rest.
        See docs/mathematics.md#the-ladder-of-counts.
        """
        further = ladder(samples) if counted else ()
        lower_share = _LADDER_SHARE * counted  # safety: β: share for lower levels
        yield set_aside, self.risk(samples, batch, share_of_beta * (1 - lower_share), set_aside)
        levels = len(further)  # safety: β: split among lower levels
        for count in (set_aside + more for more in further):
            if count < samples * self.min_mode_probability:
                share = share_of_beta * _LADDER_SHARE / levels * (1 - 8 * ROUNDOFF)
                yield count, self.risk(samples, batch, share, count)

    def eta(self, risk: float, log_skewness: float = 0.0) -> float:
        """Return the measure of the directions that rows of the declared law can have missed.

        It is `missed_measure`, with the least probability of a mode and the law's density floor.
        See docs/mathematics.md#from-a-risk-to-a-measure.
        """
        return missed_measure(
            risk, self.min_mode_probability, self.sampling.log_floor, log_skewness
        )

    def unmasked(self, risk: float) -> float:
        """Return the risk for a norm without its noise w: that can hide Bx or −Bx, not both.

        So it is 2·risk if the noise has no bound. See docs/mathematics.md#noise-without-a-bound.
        """
        factor = 2 if self.unbounded_noise else 1  # safety: η doubled
        return factor * risk

    def errors(self, precision: Precision) -> Errors:
        """Return how far a row's x and y can be from exact ones, apart from unbounded noise.

        An entry v is stored within u·|v| + a. So x is within ‖x‖·u/(1 − u) + E + a·√n, and y within
        ‖y‖·(u/(1 − u) + n roundings) + W + a·√n, where E and W bound their noise.
        See docs/mathematics.md#rounding.
        """
        dim = self.sampling.dim
        stored = precision.relative / (1 - min(precision.relative, 0.5))
        root = math.ceil(math.sqrt(dim))  # safety: fixed decimals: √n
        absolute = precision.absolute * root
        # y was also computed, by sums of n terms: in float32, if it was stored no more finely.
        roundoff = _SINGLE_ROUNDOFF if precision.relative >= _SINGLE_ROUNDOFF / 2 else ROUNDOFF
        noise = 0.0 if self.unbounded_noise else self.largest_noise
        of_x = VectorError(
            stored,  # safety: rounding of x
            self.state_error  # safety: noise in x
            + absolute,  # safety: fixed decimals in x
        )
        of_y = VectorError(
            stored  # safety: rounding of y
            + dim * roundoff,  # safety: arithmetic behind y
            noise  # safety: noise in y
            + absolute,  # safety: fixed decimals in y
        )
        return Errors(of_x, of_y)

    def worst_errors(self, relative: float, absolute: float) -> Errors:
        """Return `errors` for rows whose rounding was at most so large, relatively and not."""
        of_x, of_y = self.state_error, absolute  # safety: _; regression: fixed decimals
        of_x += absolute  # safety: regression: fixed decimals in x
        # safety: regression: bounded noise
        of_y += 0.0 if self.unbounded_noise else self.largest_noise
        return Errors(VectorError(relative, of_x), VectorError(relative, of_y))

    def likely_errors(self, precision: Precision) -> Errors:
        """Return `errors` with all the noise that a check should expect; that may be infinite."""
        x, y = self.errors(precision)
        more = self.largest_noise if self.unbounded_noise else 0.0
        return Errors(x, VectorError(y.relative, y.absolute + more))
