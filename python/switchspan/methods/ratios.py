"""What the methods share that take rows as they come: the growth ‖Λ y2‖/‖Λ x2‖ of each."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace

from .. import _core
from ..engine.evidence import Evidence
from ..engine.job import Accumulation, Kernel
from ..maths.bounds import MARGIN, TINY, over, times
from ..maths.subspace import ROUNDOFF, Frame
from ..model.premises import Premises
from ..pilot.model import Model
from ..results.certificate import Bounds
from .base import Method, fitted_blocks
from .levels import NEGLIGIBLE, Extremes, LevelNames, Rung, counting

RATIO = LevelNames.named("ratio")
# A row's excess is ‖Λ y2‖/(‖Λ x2‖ + this·‖x‖), which a small leak cannot make large.
_TILT = 1 / 8


def ratio_kernel(frame: Frame, premises: Premises, *, counted: bool = True) -> Kernel:
    """Return the kernel for the largest ratios."""
    # Copies, since an array that arrives from a cluster may lie at any address.
    ratios = _core.Ratios(
        outside=frame.outside.copy(),
        inside=frame.basis.T.copy() if frame.stretch == 1 else None,
        stretch=frame.stretch,
        slack=frame.slack,  # safety: sharp: slack
        keep=premises.outliers + 1,
        negligible=NEGLIGIBLE / frame.stretch,
        counting=counting(premises, 1.0, _TILT * bool(frame.rank)) if counted else None,
    )
    return RATIO.kernel(ratios)


@dataclass(frozen=True, eq=False)
class RatioMethod(Method[Extremes]):
    """A method whose bounds are a level of the ratio times factors that depend on η alone."""

    @staticmethod
    @abstractmethod
    def factors(dim: int, rank: int, eta: float) -> tuple[float, float]:
        """Return the coupling and the contraction for γ = 1."""

    def accumulation(self) -> Accumulation:
        return Accumulation(lambda: [ratio_kernel(self.frame, self.premises)])

    def observed(self, evidence: Evidence, recounted: int = 0) -> Extremes:
        negligible = NEGLIGIBLE / self.frame.stretch
        return Extremes.of(evidence, self.premises, RATIO, RATIO, negligible, recounted)

    def _observed_on(self, model: Model) -> Extremes:
        observed, limits = super()._observed_on(model), fitted_blocks(model, self.frame)
        # A long run comes nearer to the true contraction than the pilot did.
        level = max(observed.level, limits.contraction if limits else 0.0)
        return replace(observed, level=level, gamma=level)

    def bounds(self, observed: Extremes, risk: float | None = None) -> Bounds:
        """Return the least bounds of `_at` over the rungs.

        `risk` replaces that of rows that had no say in the subspace.
        See docs/mathematics.md#the-ladder-of-counts.
        """
        given = risk is not None and [Rung(observed.level, observed.displacement, risk)]
        rungs = given or list(observed.rungs(self.premises))
        couplings, contractions = zip(*(self._at(*rung) for rung in rungs), strict=True)
        best = min(couplings), min(contractions)
        # What the lower rungs set aside must be noise.
        if observed.excess > max(best[0] / _TILT, best[1]):
            best = couplings[0], contractions[0]
        return Bounds(observed.samples, observed.gamma, rungs[0].risk, *best)

    def _obstacle(self, observed: Extremes) -> str | None:
        law = self.premises.sampling
        if law.is_absolute and self.premises.eta(TINY) > 1:
            return (
                f'"{self.traits.name}" needs states in every direction, and the box does not '
                'surround the origin. Use method="cover".'
            )
        return observed.obstacle(self, "x lies in the subspace, to within noise and rounding")

    def _at(self, level: float, displacement: float, risk: float) -> tuple[float, float]:
        """Return the `factors` a and b, each times γ = γ′/(1 − f·u).

        γ′ is the level, u the displacement, and f = a + λmax(Λ)·b.
        See docs/mathematics.md#noise-and-rounding.
        """
        frame, premises = self.frame, self.premises
        risk = premises.unmasked(risk)  # safety: sharp: η doubled
        log_skewness = frame.log_skewness  # safety: η: the skewness
        coupling, contraction = self.factors(
            frame.dim, frame.rank, premises.eta(risk, log_skewness)
        )
        # A mode magnifies a displacement by at most coupling + λmax·contraction, which is f·γ.
        weight = frame.stretch  # safety: sharp: weight on the displacement
        gain = weight * contraction
        gain += coupling  # safety: sharp: coupling on the displacement
        lost = times(gain, displacement)  # safety: sharp: gain on the displacement
        clean = over(level, (1 - lost * (1 + MARGIN)) * (1 - 2 * ROUNDOFF))
        return times(clean, coupling) if frame.rank else 0.0, times(clean, contraction)
