"""The method "regression": tell each row's mode, and average the noise away."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from ... import _core, storage
from ...engine.evidence import Evidence
from ...engine.job import Kernel
from ...maths.bounds import least_mean
from ...maths.statistics import Quantity, Statistics, Totals
from ...maths.subspace import ROUNDOFF, Frame, spectral_norms
from ...model.noise import gaussian_part
from ...model.premises import Errors, Premises, VectorError
from ...pilot import Pilot
from ...results.certificate import Bounds
from ...runtime.arguments import Array, finite_array, nonnegative
from ...sources.base import Origin, Source
from ..balls import are_disjoint, centred_on
from ..base import Method, Observed
from ..cover import Cover, NearFits
from ..identification import not_all_fitted
from .identified import AfterIdentifying
from .least_squares import (
    ESTIMATE_SHARE,
    Estimate,
    LeastSquares,
    Moments,
    Steps,
    largest_noise,
    louder_than,
)
from .recorded import OnRecordedModes

SUMS = Quantity("regression", Totals)
# The share of β for the balls.
_BALL_SHARE = 0.05
# The shares of a mode's rows that may lie above the level at which its ball is confirmed.
_SHARES_ABOVE = (0.02, 0.05, 0.1, 0.2, 0.35)
_TOO_LOUD = (
    'The noise is too loud, beside the differences between the modes, to tell each row\'s. "cover" '
    "needs no such thing."
)
_STRAYS = (
    "{strays:,} rows are far from every fitted mode. There may be more than {modes} modes, or the "
    'noise may be larger than declared or not Gaussian: noise="unknown" allows for any.'
)
_UNCONFIRMED = (
    "Fewer rows lie near the fitted modes than the first rows promised. They may be too few, or "
    "sorted, or the system may have changed."
)


@dataclass(frozen=True, eq=False)
class Design:
    """What the pilot fixes: a ball for each mode, the test that confirms it, and the rounding."""

    radii: Array
    level: float
    displacement: float
    steps: Steps
    #: Σ z zᵀ of the pilot.
    prior: Array

    @staticmethod
    def from_fields(fields: storage.Document, count: int, dim: int) -> Design:
        radii = finite_array(fields["radii"], "radii").reshape(count)
        prior = finite_array(fields["prior"], "prior").reshape(dim, dim)
        level, displacement = (
            nonnegative(fields[name], name) for name in ("level", "displacement")
        )
        return Design(radii, level, displacement, Steps.from_fields(fields["steps"]), prior)


@dataclass(frozen=True, eq=False)
class Sorted(Observed):
    """The rows, sorted by mode."""

    moments: list[Moments]
    #: For each fit, the share of all rows that lie within the design's level of it.
    passed: Array
    strays: int
    batch: int
    errors: Errors

    def extrapolated(self, samples: int) -> Self:
        factor = samples / max(self.samples, 1)
        return replace(self, samples=samples, moments=[m.times(factor) for m in self.moments])


@dataclass(frozen=True, eq=False)
class Regression(LeastSquares[Sorted], NearFits[Sorted]):
    """Q disjoint balls that each hold a mode hold all Q, and most x tell them apart."""

    statistics: ClassVar = (SUMS,)
    usual_samples = 1_000_000
    speed = 1 / 8
    skips_pilot = True

    #: Or why there is none.
    design: Design | str

    @classmethod
    def suits(cls, source: Source, premises: Premises) -> bool:
        return premises.noisy or source.form.labelled

    @classmethod
    def refusal(cls, source: Source, premises: Premises) -> str | None:
        variant = cls._variant(source, premises)
        return None if variant is cls else variant.refusal(source, premises)

    @classmethod
    def _variant(cls, source: Source, premises: Premises) -> type[Method[Any]]:
        """Return the class that can tell the mode of each row of this source."""
        if source.form.labelled:
            return OnRecordedModes
        lawful = source.origin is not Origin.LOGGED and premises.sampling.is_exact
        return cls if lawful and not source.form.extra else AfterIdentifying

    @classmethod
    def prepared(cls, frame: Frame, pilot: Pilot) -> Method[Any]:
        if (variant := cls._variant(pilot.run.source, pilot.premises)) is not cls:
            return variant.prepared(frame, pilot)
        unplanned = cls(frame, *centred_on(pilot), "")
        return replace(unplanned, design=_unfit(pilot) or unplanned._planned(pilot))

    @classmethod
    def restored(cls, frame: Frame, premises: Premises, fields: storage.Document) -> Method[Any]:
        if "design" not in fields:
            variant = OnRecordedModes if "guesses" in fields else AfterIdentifying
            return variant.restored(frame, premises, fields)
        (premises, centres), design = cls._stored(premises, fields), fields["design"]
        if not isinstance(design, str):
            design = Design.from_fields(design, len(centres.fits), frame.dim)
        return cls(frame, premises, centres, design)

    def parameters(self) -> storage.Document:
        design = self.design if isinstance(self.design, str) else vars(self.design)
        return {**super().parameters(), "design": design}

    @property
    def futile(self) -> str | None:
        return self.design if isinstance(self.design, str) else None

    def kernels(self) -> Sequence[Kernel]:
        design = self._design
        accumulator = _core.Regression(
            **self._for_kernel(),
            radii=design.radii.tolist(),
            level=design.level,
            displacement=design.displacement,
            noise=self._largest_noise,
            **design.steps.for_kernel(),
        )

        def file(
            result: Any, samples: int, _: Callable[[int | None], str], into: Statistics
        ) -> None:
            counts = {name: getattr(result, name) for name in ("passed", "strays", "overflowed")}
            sums = Moments.totals(result, map(str, range(len(design.radii))))
            into[SUMS] = Totals.of(rows=samples, **counts, **sums)

        return [Kernel(accumulator, file)]

    def observed(self, evidence: Evidence, restored: int = 0) -> Sorted:
        sums, (count, dim, _) = evidence.statistics[SUMS], self.centres.fits.shape
        rows = int(sums.array("rows", ()))
        places = range(count if rows else 0)
        moments = [Moments.of(sums, str(k), (dim, dim), self._design.steps) for k in places]
        passed = sums.array("passed", (count,)) / max(rows, 1)
        strays = int(sums.array("strays", ()) + sums.array("overflowed", ()))
        errors = self.premises.worst_errors(evidence.rounding, evidence.grain)
        return Sorted(rows, moments, passed, strays, evidence.batch, errors)

    def bounds(self, observed: Sorted) -> Bounds:
        frame, estimates, unmeasured = self.frame, self._estimates(observed), (math.inf, 1.0)
        if isinstance(estimates, str):
            blocks = self.centres.blocks(frame, lambda _: math.inf)
            return Bounds(observed.samples, *unmeasured, *blocks, self.centres.fits, math.inf)
        centres = self.centres.moved(np.array([each.matrix for each in estimates]))
        # Adding the correction rounds each entry.
        rounded = ROUNDOFF * math.sqrt(frame.dim) * centres.norms

        def reach(right: Array) -> Array:
            errors = np.array([each.error(right) for each in estimates])
            return np.asarray((errors + rounded * spectral_norms(right)) * (1 + 1e-9))

        radius = centres.plain_radius(float(reach(np.eye(frame.dim)).max()))
        blocks = centres.blocks(frame, reach)
        occupied = np.full(len(estimates), radius)
        return Bounds(observed.samples, *unmeasured, *blocks, centres.fits, radius, occupied)

    def on_modes(self, evidence: Evidence) -> Iterator[str]:
        draws = "row has its own mode, drawn" if evidence.batch == 1 else "call draws its modes"
        yield f"There are at most {self.premises.modes} modes. Each {draws} independently of x."

    @property
    def _design(self) -> Design:
        assert isinstance(self.design, Design)
        return self.design

    @property
    def _std(self) -> float:
        return gaussian_part(self.premises.noise).std * float(self.centres.diagonal.max())

    @property
    def _largest_noise(self) -> float:
        return largest_noise(self.premises) * float(self.centres.diagonal.max())

    def _confirmed(
        self, level: float, displacement: float, passed: Array, samples: int, batch: int
    ) -> Array:
        """Return radii within which each fit has a mode, given the shares of rows that pass."""
        beta = _BALL_SHARE * self.premises.spendable / len(passed)
        shares = [least_mean(share * samples, beta, batch) / samples for share in passed]
        return np.array([self._radius(level, displacement, share) for share in shares])

    def _planned(self, pilot: Pilot) -> Design | str:
        """Choose balls that the other rows should confirm."""
        premises, centres, run = self.premises, self.centres, pilot.run
        seen = Cover(self.frame, premises, centres).observed_on(pilot)
        samples = run.samples or pilot.samples_for(self.samples_from(run.source, premises))
        batch = next(self.shards(run.source, run.seed, samples)).batch
        # The pilot's shares are off by chance too, and its rows flatter the fits.
        worth = max(min(seen.samples, (samples or seen.samples) // batch) // 4, 1)
        flattery = 1.05 + self.frame.dim / (seen.samples * pilot.fit.shares.min())
        plans = []
        for above in _SHARES_ABOVE:
            level, displacement = seen.without(int(above * seen.samples), seen.samples // 100)
            level, displacement = flattery * level, 1.1 * displacement
            passed = pilot.fit.shares * (0.98 - above)
            plans.append(
                (self._confirmed(level, displacement, passed, worth, 1), level, displacement)
            )
        radii, level, displacement = min(plans, key=lambda plan: plan[0].max())
        if not np.isfinite(radii).all():
            return "The rows are too few, or their law too little known, to locate each mode."
        if not are_disjoint(centres.scaled, radii):
            return _TOO_LOUD
        x = pilot.head.x * centres.diagonal
        if run.source.simulator is not None:
            x = pilot.head.x  # The states will be drawn in the new units.
        # Rows with a larger x are left out, whatever their noise is.
        widest = 2 * float(np.quantile(np.abs(x).max(axis=1), 0.999))
        errors = premises.errors(pilot.head.precision)
        gain, scale = float((centres.norms + radii).max()), float(centres.diagonal.max())
        loudest = self._largest_noise + scale * (errors.y.absolute + 2 * gain * errors.x.absolute)
        steps = Steps.covering(widest, 2 * (loudest + float(radii.max()) * widest))
        if not 1e-100 < widest < 1e100:
            return "The states are too large or too small for their squares to be summed."
        x = np.clip(x, -widest, widest)
        prior = x.T @ x
        prior += 1e-9 * np.diag(np.diag(prior) + steps.state**2)
        return Design(radii, level, displacement, steps, prior)

    def _estimates(self, observed: Sorted) -> list[Estimate] | str:
        if isinstance(self.design, str) or not observed.samples:
            return self.futile or "No rows are left after those that the modes were fitted on."
        design = self.design
        if observed.strays:
            return _STRAYS.format(strays=observed.strays, modes=self.premises.modes)
        test = design.level, design.displacement, observed.passed
        if not (self._confirmed(*test, observed.samples, observed.batch) <= design.radii).all():
            return _UNCONFIRMED
        beta, estimates = ESTIMATE_SHARE * self.premises.spendable / len(design.radii), []
        scale, radius = float(self.centres.diagonal.max()), float(design.radii.max())
        errors = Errors(
            *(VectorError(each.relative, each.absolute * scale) for each in observed.errors)
        )
        gain = float(self.centres.norms.max()) + radius
        for sums in observed.moments:
            others = sums.other_errors(errors, design.steps, gain, radius, self._largest_noise)
            estimate = Estimate.of(sums, design.prior, self._std, others, math.log(beta))
            if estimate is None:
                return _TOO_LOUD
            if reason := louder_than(self._std, others, sums, estimate):
                return reason
            estimates.append(estimate)
        return estimates


def _unfit(pilot: Pilot) -> str | None:
    """Say what rules the method out from the start."""
    return "Regression allows no outliers." if pilot.premises.outliers else not_all_fitted(pilot)
