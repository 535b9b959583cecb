"""Hidden modes of independent rows, which are located by the law of their states."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ... import _core, storage
from ...engine.evidence import Evidence
from ...engine.job import Accumulation, Kernel, shards_for
from ...maths.bounds import SUM_MARGIN, least_mean
from ...maths.statistics import Quantity, Ranked, Statistics, Totals
from ...maths.subspace import ROUNDOFF, Frame, spectral_norms
from ...model.premises import Errors, Premises, VectorError
from ...model.reasons import Reason, Why
from ...pilot.model import Model
from ...results.certificate import Bounds
from ...runtime.arguments import Array, finite_array, nonnegative
from ..balls import are_disjoint, centred_on
from ..cover import Cover, misfits_of_pilot
from ..distances import NearFits
from ..identification import not_all_fitted
from ..regressors import unbounded
from .assignment import TRAITS, ByMode, RowAssignment
from .least_squares import ESTIMATE_SHARE, Estimate, Failure, Moments, Problem, Steps, largest_noise

_SUMS = Quantity("regression", Totals)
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
class Independent(RowAssignment):
    """Q disjoint balls that each hold a mode hold all Q, and most x tell them apart."""

    traits = replace(
        TRAITS, statistics=(_SUMS,), speed=1 / 8, incidental=(), needs_law=True, needs_lengths=True
    )

    near: NearFits
    #: Or why there is none.
    design: Design | str

    @staticmethod
    def of(frame: Frame, model: Model) -> Independent:
        unplanned = Independent(NearFits(*centred_on(model)), "")
        return replace(unplanned, design=_unfit(model) or unplanned._planned(frame, model))

    @staticmethod
    def from_fields(premises: Premises, fields: storage.Document) -> Independent:
        near, design = NearFits.from_fields(premises, fields), fields["design"]
        if not isinstance(design, str):
            design = Design.from_fields(design, *near.centres.fits.shape[:2])
        return Independent(near, design)

    @property
    def premises(self) -> Premises:
        return self.near.premises

    def fields(self) -> storage.Document:
        design = self.design if isinstance(self.design, str) else vars(self.design)
        return {**self.near.fields(), "design": design}

    def objections(self) -> list[Reason]:
        return [Reason(Why.FUTILE, self.design)] if isinstance(self.design, str) else []

    def accumulation(self) -> Accumulation:
        return Accumulation(self._kernels, queries=self.near.queries)

    def observed(self, evidence: Evidence) -> ByMode:
        sums, (count, dim, _) = evidence.statistics[_SUMS], self.near.centres.fits.shape
        rows = int(sums.array("rows", ()))
        names = map(str, range(count if rows else 0))
        moments = {name: Moments.of(sums, name, (dim, dim), self._design.steps) for name in names}
        passed = sums.array("passed", (count,)) / max(rows, 1)
        strays = Ranked(int(sums.array("strays", ()) + sums.array("overflowed", ())))
        errors = self.premises.worst_errors(evidence.rounding, evidence.absolute_rounding)
        return ByMode(rows, moments, strays, errors, passed, evidence.batch)

    def problems(self, observed: ByMode) -> list[Problem] | str:
        """Return one for each of the Q balls, if the rows confirm them, with 1/Q of a share of β.

        See docs/mathematics.md#regression.
        """
        design, centres = self.design, self.near.centres
        if isinstance(design, str):
            return design
        if not observed.samples or observed.passed is None:
            return "No rows are left after those that the modes were fitted on."
        if observed.strays.samples:  # safety: regression: strays
            return _STRAYS.format(strays=observed.strays.samples, modes=self.premises.modes)
        test = design.level, design.displacement, observed.passed
        radii = self._confirmed(*test, observed.samples, observed.batch)
        if not (radii <= design.radii).all():  # safety: converse: balls are confirmed
            return _UNCONFIRMED
        beta = ESTIMATE_SHARE * self.premises.spendable
        beta /= len(design.radii)  # safety: β: split among estimates
        scale, radius = float(centres.diagonal.max()), float(design.radii.max())
        errors = Errors(
            *(VectorError(each.relative, each.absolute * scale) for each in observed.errors)
        )
        gain = float(centres.norms.max()) + radius
        std = self.premises.noise.std * scale  # safety: regression: Gaussian noise

        def problem(name: str, sums: Moments) -> Problem:
            others = partial(
                sums.other_errors, errors, design.steps, gain, noise=self._largest_noise
            )
            return Problem(name, sums, design.prior, std, math.log(beta), others, radius)

        return [problem(*each) for each in observed.moments.items()]

    def explain(self, problem: Problem, failure: Failure) -> str:
        return _TOO_LOUD

    def bounds(self, frame: Frame, observed: ByMode, estimates: list[Estimate] | None) -> Bounds:
        if estimates is None:
            return replace(unbounded(frame, observed.samples), matrices=self.near.centres.fits)
        centres = self.near.centres.moved(np.array([each.matrix for each in estimates]))
        # Adding the correction rounds each entry.
        rounded = ROUNDOFF * math.sqrt(frame.dim) * centres.norms

        def reach(right: Array) -> Array:
            errors = np.array([each.error(right) for each in estimates])
            return np.asarray((errors + rounded * spectral_norms(right)) * (1 + SUM_MARGIN))

        return centres.bounds(frame, observed.samples, reach)

    def on_modes(self, evidence: Evidence) -> list[str]:
        draws = "row has its own mode, drawn" if evidence.batch == 1 else "call draws its modes"
        return [f"There are at most {self.premises.modes} modes. Each {draws} independently of x."]

    def _kernels(self) -> Sequence[Kernel]:
        design = self._design
        accumulator = _core.Regression(
            **self.near.for_kernel(),
            radii=design.radii.tolist(),
            level=design.level,
            displacement=design.displacement,
            noise=self._largest_noise,  # safety: regression: noise in sorting
            **design.steps.for_kernel(),
        )

        def file(
            result: Any, samples: int, _: Callable[[int | None], str], into: Statistics
        ) -> None:
            counts = {name: getattr(result, name) for name in ("passed", "strays", "overflowed")}
            sums = Moments.totals(result, map(str, range(len(design.radii))))
            into[_SUMS] = Totals.of(rows=samples, **counts, **sums)

        return [Kernel(accumulator, file)]

    @property
    def _design(self) -> Design:
        assert isinstance(self.design, Design)
        return self.design

    @property
    def _largest_noise(self) -> float:
        return largest_noise(self.premises) * float(self.near.centres.diagonal.max())

    def _confirmed(
        self, level: float, displacement: float, passed: Array, samples: int, batch: int
    ) -> Array:
        """Return radii within which each fit has a mode, given the shares of rows that pass.

        Each is ρ/(Φ⁻¹(f) − ē), as in `NearFits.radius`, for a lower confidence bound f on its
        share. See docs/mathematics.md#each-ball-holds-a-mode.
        """
        beta = _BALL_SHARE * self.premises.spendable
        beta /= len(passed)  # safety: β: split among balls

        def radius(share: float) -> float:
            mean = least_mean(share * samples, beta, batch)  # safety: converse: confidence bound
            return self.near.radius(level, displacement, mean / samples)

        return np.array([radius(share) for share in passed])

    def _planned(self, frame: Frame, model: Model) -> Design | str:
        """Choose balls that the other rows should confirm."""
        premises, centres, run = self.premises, self.near.centres, model.run
        seen = misfits_of_pilot(cover := Cover(frame, premises, centres), model)
        samples = model.samples_for(self.traits)
        batch = next(shards_for(cover, run.source, run.seed, samples)).batch
        # The pilot's shares are off by chance too, and the fits suit its own rows too well.
        worth = max(min(seen.samples, (samples or seen.samples) // batch) // 4, 1)
        overfit = 1.05 + frame.dim / (seen.samples * model.pilot.fit.shares.min())
        plans = []
        for above in _SHARES_ABOVE:
            level, displacement = seen.without(int(above * seen.samples), seen.samples // 100)
            level, displacement = overfit * level, 1.1 * displacement
            passed = model.pilot.fit.shares * (0.98 - above)
            plans.append(
                (self._confirmed(level, displacement, passed, worth, 1), level, displacement)
            )
        radii, level, displacement = min(plans, key=lambda plan: plan[0].max())
        if not np.isfinite(radii).all():
            return "The rows are too few, or their law too little known, to locate each mode."
        if not are_disjoint(centres.scaled, radii):
            return _TOO_LOUD
        x = model.pilot.head.x * centres.diagonal
        if run.source.simulator is not None:
            x = model.pilot.head.x  # The states will be drawn in the new units.
        # Rows with a larger x are left out, whatever their noise is.
        widest = 2 * float(np.quantile(np.abs(x).max(axis=1), 0.999))
        errors = premises.errors(model.pilot.head.precision)
        gain, scale = float((centres.norms + radii).max()), float(centres.diagonal.max())
        loudest = self._largest_noise + scale * (errors.y.absolute + 2 * gain * errors.x.absolute)
        steps = Steps.covering(widest, 2 * (loudest + float(radii.max()) * widest))
        if not 1e-100 < widest < 1e100:
            return "The states are too large or too small for their squares to be summed."
        x = np.clip(x, -widest, widest)
        prior = x.T @ x
        prior += 1e-9 * np.diag(np.diag(prior) + steps.state**2)
        return Design(radii, level, displacement, steps, prior)


def _unfit(model: Model) -> str | None:
    """Say what rules the method out from the start."""
    if model.premises.outliers:  # safety: regression: no outliers
        return "Regression allows no outliers."
    return not_all_fitted(model)
