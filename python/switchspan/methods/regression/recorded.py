"""Regression on rows that record their modes, which needs no law of the states."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from ... import storage
from ...checks.fit.sums import FIT_SUMS
from ...discovery.modes.fit import MOST_RECORDED
from ...discovery.modes.reasons import lack_of_excitation, varies
from ...engine.evidence import Evidence
from ...maths.statistics import Ranked, Statistics, Totals
from ...maths.subspace import Frame, upper_norms
from ...model.noise import UNKNOWN, gaussian_part
from ...model.premises import Errors, Premises
from ...pilot import Pilot
from ...results.certificate import Bounds
from ...runtime.arguments import Array, finite_array, nonnegative
from ...sources.base import Chunk
from ..identification import needs_noise
from ..identify import STRAYS
from ..regressors import Coordinates, OnRegressors, summed
from .by_mode import HEADROOM, NO_OUTLIERS, SUMS, ByMode, corrected
from .least_squares import (
    ESTIMATE_SHARE,
    Estimate,
    LeastSquares,
    Moments,
    Steps,
    largest_noise,
    louder_than,
)


@dataclass(frozen=True, eq=False)
class Guesses:
    """What the pilot says of recorded modes. It serves to round finely, and proves nothing."""

    coordinates: Coordinates
    names: tuple[str, ...]
    fits: Array
    #: The steps of a residual from a guess, and of one from zero, for a mode that has no guess.
    fine: float
    coarse: float

    def of(self, name: str) -> tuple[Array, Steps]:
        known, state = name in self.names, Steps.covering(HEADROOM, 1.0).state
        fit = self.fits[self.names.index(name)] if known else np.zeros(self.fits.shape[1:])
        return fit, Steps(state, self.fine if known else self.coarse)


@dataclass(frozen=True, eq=False)
class OnRecordedModes(LeastSquares[ByMode], OnRegressors[ByMode]):
    """Each mode is estimated from all the rows that bear its name, the pilot's too."""

    merit = "the modes were recorded, so the noise can be averaged away"
    statistics: ClassVar = (SUMS, STRAYS, FIT_SUMS)

    #: Or why it cannot work.
    guesses: Guesses | str

    @classmethod
    def prepared(cls, frame: Frame, pilot: Pilot) -> Self:
        premises, fit, head = pilot.premises, pilot.fit, pilot.head
        method = cls(frame, *cls.described(pilot), NO_OUTLIERS).with_tests_from(pilot)
        if premises.outliers:
            return method
        if fit.names is None:  # The rows were too few, or their labels too many, to try a fit.
            return replace(method, guesses=fit.reason)
        if premises.noise == UNKNOWN:
            return replace(method, guesses=needs_noise(pilot))
        z = method.regressors_of(head.chunk())
        coordinates = Coordinates.scaled(
            z, frame.dim, noisy=premises.noisy, offset=head.form.offset
        )
        fits = coordinates.fits(fit.coefficients)
        errors = coordinates.errors(method.widened(premises.errors(head.precision)), fits, 1.0)
        size = float(np.abs(head.y * coordinates.left).max()) + float(upper_norms(fits).max())
        loudest = largest_noise(premises) + errors.y.absolute
        # A guess from few rows may be far off in the directions that they missed.
        doubt = 1e-6 + 100 * float(fit.errors.max()) + 100 * errors.x.relative
        coarse = 2 * loudest + 64 * HEADROOM * size
        fine = min(coarse, 2 * loudest + doubt * HEADROOM * size)
        steps = (Steps.covering(1.0, each).residual for each in (fine, coarse))
        return replace(method, guesses=Guesses(coordinates, fit.names, fits, *steps))

    @classmethod
    def restored(cls, frame: Frame, premises: Premises, fields: storage.Document) -> Self:
        method, given = cls(frame, premises, *cls.stored(fields), ""), fields["guesses"]
        if not isinstance(given, str):
            names, shape = storage.sentences_from(given["names"]), (frame.dim, method.size)
            fits = finite_array(given["fits"], "fits").reshape(len(names), *shape)
            steps = (nonnegative(given[name], name) for name in ("fine", "coarse"))
            given = Guesses(Coordinates.from_fields(given, *shape), names, fits, *steps)
        return replace(method, guesses=given).with_stored_tests(fields)

    def parameters(self) -> storage.Document:
        guesses: str | storage.Document = self.futile or {**vars(self._guesses)}
        if not isinstance(guesses, str):
            guesses |= {**guesses.pop("coordinates").fields(), "names": list(guesses["names"])}
        return {**super().parameters(), "guesses": guesses}

    @property
    def futile(self) -> str | None:
        return self.guesses if isinstance(self.guesses, str) else None

    def on_modes(self, evidence: Evidence) -> Iterator[str]:
        # Where no row was read, the first rows tell the modes.
        names = self._names(evidence.statistics[SUMS]) or sorted(getattr(self.tests, "names", ()))
        listed = ", ".join(names[:12]) + ", …" * (len(names) > 12)
        which = f"the {len(names)} that occur ({listed})" if names else "those that occur"
        yield (
            f"Each row's mode is recorded rightly, and there are no modes but {which}. Nothing is "
            "assumed about the states, or about how the modes switch."
        )
        if evidence.left_out:
            yield "No other mode acted in the steps that were left out."

    def _measure(self, chunk: Chunk, errors: Errors, locate: Callable[[int], str]) -> Statistics:
        guesses, labels, found = self._guesses, chunk.context.modes, Statistics()
        assert labels is not None
        z, y = self.rows_in(guesses.coordinates, chunk)
        totals: dict[str, Any] = {}
        wild = Ranked()
        if len(codes := np.unique(labels.codes)) > MOST_RECORDED:
            raise ValueError(f"{locate(chunk.start)}: mode= names over {MOST_RECORDED:,} modes")
        for code in codes:
            members, name = np.flatnonzero(labels.codes == code), labels.names[code]
            fit, steps = guesses.of(name)
            # A ball that holds anything takes every row for its own.
            kernel = {"noise": 1e100, **steps.for_kernel()}
            sums = summed((z[members], y[members]), errors, fit[None], np.zeros(1), **kernel)
            totals |= Moments.totals(sums, [name])
            if sums.used[0] == len(members):
                continue
            with np.errstate(all="ignore"):
                # The kernel passes over states that are too large to sum, so they are checked here.
                excess = np.maximum(np.abs(z[members]).max(axis=1) / HEADROOM, 1.0)
                misfits = np.abs(y[members, : len(fit)] - z[members] @ fit.T).max(axis=1) / excess
            far = (excess > 1) & (misfits > steps.residual / steps.state * HEADROOM)
            if count := sums.strays + sums.overflowed + int(far.sum()):
                row = chunk.start + int(members[misfits.argmax()])
                wild = wild.merged(Ranked(count, misfits.max(keepdims=True), locate(row)), 1)
        found[SUMS], found[STRAYS] = Totals.of(rows=len(chunk.x), **totals), wild
        return found

    def observed(self, evidence: Evidence, restored: int = 0) -> ByMode:
        sums, shape = evidence.statistics[SUMS], (self.frame.dim, self.size)
        # A mode whose steps were all left out is a mode all the same, and has no rows.
        names = sorted({*self._names(sums), *evidence.lost_modes})
        moments = {n: Moments.of(sums, n, shape, self._guesses.of(n)[1]) for n in names}
        rows = int(sums.array("rows", ()))
        return ByMode(rows, moments, evidence.statistics[STRAYS], self._worst(evidence))

    def bounds(self, observed: ByMode) -> Bounds:
        if isinstance(estimates := self._estimates(observed), str):
            return self._withheld(observed.samples)
        fits = np.array([self._guesses.of(name)[0] for name in observed.moments])
        bounds = corrected(self, self._guesses.coordinates, observed.samples, fits, estimates)
        return replace(bounds, names=tuple(observed.moments))

    @property
    def units(self) -> Array:
        return self._guesses.coordinates.left

    @property
    def _guesses(self) -> Guesses:
        assert isinstance(self.guesses, Guesses)
        return self.guesses

    @staticmethod
    def _names(sums: Totals) -> list[str]:
        return sorted(key.removeprefix("used ") for key in sums.sums if key.startswith("used "))

    def _estimates(self, observed: ByMode) -> list[Estimate] | str:
        found, modes, wild = len(observed.moments), self.premises.modes, observed.strays
        if self.futile or not 0 < found <= MOST_RECORDED:
            return self.futile or f"The rows name {found:,} modes."
        if wild.samples:
            return (
                f"{wild.samples:,} of the rows are far from the mode that they name, most of all "
                f"{wild.where}. The system may have changed, or the noise be larger than declared."
            )
        if modes is not None and found != modes:
            ending = f"Passing modes={found} asserts that there are no others." * (found < modes)
            return (
                f"The rows record {found} modes, where modes={modes} was declared. {ending}".strip()
            )
        estimates = [
            self._estimate(name, sums, observed) for name, sums in observed.moments.items()
        ]
        reasons = [each for each in estimates if isinstance(each, str)]
        return reasons[0] if reasons else [each for each in estimates if isinstance(each, Estimate)]

    def _estimate(self, name: str, sums: Moments, observed: ByMode) -> Estimate | str:
        coordinates, (fit, steps) = self._guesses.coordinates, self._guesses.of(name)
        std, noise = gaussian_part(self.premises.noise).std, largest_noise(self.premises)
        norm = float(upper_norms(fit))
        # The pilot's rows count, and they chose the units: so every choice gets a share of β.
        exponents = np.abs(np.log2(np.diag(coordinates.right)))
        log_beta = math.log(ESTIMATE_SHARE * self.premises.spendable / MOST_RECORDED)
        log_beta -= float(np.log(2.29 * (1 + exponents) ** 2).sum())

        def within(radius: float) -> tuple[Estimate | None, float]:
            errors = coordinates.errors(observed.errors, fit, radius)
            others = sums.other_errors(errors, steps, norm + radius, radius, noise)
            return Estimate.of(sums, np.eye(self.size), std, others, log_beta), others

        # The errors in z cost more the farther the mode is from the guess, and in proportion.
        (near, _), (far, _), identity = within(0.0), within(1.0), np.eye(self.size)
        if (
            near is None
            or far is None
            or (slope := far.error(identity) - near.error(identity)) > 0.5
        ):
            if sums.rows < self.size:
                return f"Mode {name!r} has {sums.rows:.0f} rows, and needs at least {self.size}."
            axis = np.linalg.eigh(sums.gram)[1][:, 0]
            thinnest = np.round(axis, 3) @ coordinates.right
            if near is not None and self.premises.state_noise:
                return (
                    f"In some direction, the states of mode {name!r} vary no more than their "
                    "noise. Drive the system harder."
                )
            return lack_of_excitation(
                thinnest, self.form, repr(name), drowned=varies(sums.gram, axis)
            )
        radius = (float(upper_norms(near.matrix)) + near.error(identity)) / (1 - slope - 1e-6)
        estimate, others = within(radius)
        assert estimate is not None
        return louder_than(std, others, sums, estimate) or estimate
