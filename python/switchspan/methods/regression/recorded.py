"""Modes that the rows record, which needs no law of the states."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ... import storage
from ...checks.fit.sums import FIT_SUMS
from ...discovery.modes.fit import MOST_RECORDED
from ...discovery.modes.reasons import lack_of_excitation, varies
from ...discovery.modes.regression import groups
from ...engine.evidence import Evidence
from ...engine.job import Accumulation
from ...maths.moments import LARGEST_ENTRY
from ...maths.statistics import Ranked, Statistics, Totals
from ...maths.subspace import Frame, images, upper_norms
from ...model.premises import Errors, Premises
from ...model.reasons import Reason, Why, reason_if
from ...pilot.model import Model
from ...pilot.rows import Pilot
from ...results.certificate import Bounds
from ...runtime.arguments import Array, finite_array, nonnegative
from ...sources.base import Chunk
from ...sources.cells import used_labels
from ..coordinates import Coordinates
from ..hidden import STRAYS
from ..identification import needs_noise
from ..regressors import Regressors, unbounded
from .assignment import HEADROOM, NO_OUTLIERS, SUMS, TRAITS, ByMode, RowAssignment, corrected
from .least_squares import ESTIMATE_SHARE, Estimate, Failure, Moments, Problem, Steps, largest_noise

# A choice of the exponent j gets the share 1/(this·(1 + |j|)²) of β: those sum to π²/3 − 1.
_SUM_OVER_EXPONENTS = 2.29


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

    @staticmethod
    def learnt(rows: Regressors, pilot: Pilot) -> Guesses:
        premises, fit, head = rows.premises, pilot.fit, pilot.head
        assert fit.names is not None
        z = rows.of_chunk(head.chunk())[0]
        coordinates = Coordinates.scaled(z, rows.dim, noisy=premises.noisy, offset=head.form.offset)
        fits = coordinates.fits(fit.coefficients)
        errors = coordinates.errors(rows.widened(premises.errors(head.precision)), fits, 1.0)
        size = float(np.abs(head.y * coordinates.left).max()) + float(upper_norms(fits).max())
        loudest = largest_noise(premises) + errors.y.absolute
        # A guess from few rows may be far off in the directions that they missed.
        doubt = 1e-6 + 100 * float(fit.errors.max()) + 100 * errors.x.relative
        coarse = 2 * loudest + 64 * HEADROOM * size
        fine = min(coarse, 2 * loudest + doubt * HEADROOM * size)
        steps = (Steps.covering(1.0, each).residual for each in (fine, coarse))
        return Guesses(coordinates, fit.names, fits, *steps)

    @staticmethod
    def from_fields(fields: storage.Document, dim: int, size: int) -> Guesses:
        names = storage.sentences_from(fields["names"])
        fits = finite_array(fields["fits"], "fits").reshape(len(names), dim, size)
        steps = (nonnegative(fields[name], name) for name in ("fine", "coarse"))
        return Guesses(Coordinates.from_fields(fields, dim, size), names, fits, *steps)

    def fields(self) -> storage.Document:
        steps = {"fine": self.fine, "coarse": self.coarse}
        return {"names": list(self.names), "fits": self.fits, **steps, **self.coordinates.fields()}


@dataclass(frozen=True, eq=False)
class RecordedModes(RowAssignment):
    """Each mode is estimated from all the rows that bear its name, the pilot's too."""

    traits = replace(
        TRAITS,
        merit="the modes were recorded, so the noise can be averaged away",
        skips_pilot=False,
    )

    rows: Regressors
    #: Or why it cannot work.
    guesses: Guesses | str
    #: What the tests of fit then find in the pilot. The job keeps it, once it is made.
    misfit: str | None = None

    @staticmethod
    def of(frame: Frame, model: Model) -> RecordedModes:
        rows, premises, fit = Regressors.of(model), model.premises, model.pilot.fit
        if premises.outliers:
            lack = NO_OUTLIERS
        elif fit.names is None:  # The rows were too few, or their labels too many, to try a fit.
            lack = fit.reason
        elif not premises.noise.has_size:
            few = "The log is noisy, and no mode has steps enough to measure that. Log more."
            lack = few if model.measures_noise else needs_noise(model)
        else:
            return RecordedModes(rows, Guesses.learnt(rows, model.pilot))
        return RecordedModes(rows, lack)

    def tested(self, model: Model) -> RecordedModes:
        futile = isinstance(self.guesses, str)
        return replace(self, misfit=self.rows.misfits_of_pilot(model)) if futile else self

    @staticmethod
    def from_fields(premises: Premises, fields: storage.Document) -> RecordedModes:
        rows, given = Regressors.from_fields(premises, fields), fields["guesses"]
        if not isinstance(given, str):
            given = Guesses.from_fields(given, rows.dim, rows.size)
        return RecordedModes(rows, given)

    @property
    def premises(self) -> Premises:
        return self.rows.premises

    @property
    def regressors(self) -> Regressors:
        return self.rows

    def fields(self) -> storage.Document:
        guesses = self.guesses if isinstance(self.guesses, str) else self.guesses.fields()
        return {**self.rows.fields(), "guesses": guesses}

    def objections(self) -> list[Reason]:
        futile = self.guesses if isinstance(self.guesses, str) else None
        return reason_if(Why.CONTRADICTED, self.misfit) + reason_if(Why.FUTILE, futile)

    def accumulation(self) -> Accumulation:
        return Accumulation(measure=self._measure)

    def observed(self, evidence: Evidence) -> ByMode:
        sums, shape = evidence.statistics[SUMS], (self.rows.dim, self.rows.size)
        # A mode whose steps were all left out is a mode all the same, and has no rows.
        lost = evidence.lost_modes  # safety: recorded: modes without rows
        names = sorted({*_names(sums), *lost})
        moments = {n: Moments.of(sums, n, shape, self._guesses.of(n)[1]) for n in names}
        rows = int(sums.array("rows", ()))
        return ByMode(rows, moments, evidence.statistics[STRAYS], self.rows.worst_errors(evidence))

    def problems(self, observed: ByMode) -> list[Problem] | str:
        found, modes, wild = len(observed.moments), self.premises.modes, observed.strays
        if isinstance(self.guesses, str):
            return self.guesses
        if wild.samples:  # safety: recorded: far rows refute
            return (
                f"{wild.samples:,} of the rows are far from the mode that they name, most of all "
                f"{wild.where}. The system may have changed, or the noise be larger than declared."
            )
        if reason := miscounted(found, modes):
            return reason
        return [self._problem(*each, observed.errors) for each in observed.moments.items()]

    def explain(self, problem: Problem, failure: Failure) -> str:
        name, sums, size = problem.name, problem.sums, self.rows.size
        if sums.rows < size:
            return f"Mode {name!r} has {sums.rows:.0f} rows, and needs at least {size}."
        if failure is Failure.DROWNED and self.premises.state_noise:
            return (
                f"In some direction, the states of mode {name!r} vary no more than their noise. "
                "Drive the system harder."
            )
        axis = np.linalg.eigh(sums.gram)[1][:, 0]
        thinnest = np.round(axis, 3) @ self._guesses.coordinates.right
        drowned = varies(sums.gram, axis)
        return lack_of_excitation(thinnest, self.rows.form, repr(name), drowned=drowned)

    def bounds(self, frame: Frame, observed: ByMode, estimates: list[Estimate] | None) -> Bounds:
        if estimates is None:
            return unbounded(frame, observed.samples)
        fits = np.array([self._guesses.of(name)[0] for name in observed.moments])
        centres, reach = corrected(self._guesses.coordinates, fits, estimates)
        return centres.bounds(frame, observed.samples, reach, tuple(observed.moments))

    def on_modes(self, evidence: Evidence) -> list[str]:
        names = (
            _names(evidence.statistics[SUMS])
            or evidence.statistics[FIT_SUMS].view(suspects=True).modes
        )
        # Where no row was read, the first rows tell the modes.
        names = names or sorted(getattr(self.rows.tests, "names", ()))
        listed = ", ".join(names[:12]) + ", …" * (len(names) > 12)
        which = f"the {len(names)} that occur ({listed})" if names else "those that occur"
        return [
            f"Each row's mode is recorded rightly, and there are no modes but {which}. Nothing is "
            "assumed about the states, or about how the modes switch.",
            *["No other mode acted in the steps that were left out."] * bool(evidence.left_out),
        ]

    @property
    def _guesses(self) -> Guesses:
        assert isinstance(self.guesses, Guesses)
        return self.guesses

    def _measure(
        self, chunk: Chunk, errors: Errors, shard: int, locate: Callable[[int], str]
    ) -> Statistics:
        guesses, labels, found = self._guesses, chunk.context.modes, Statistics()
        assert labels is not None
        used = used_labels(labels)
        if len(used.names) > MOST_RECORDED:
            raise ValueError(f"{locate(chunk.start)}: mode= names over {MOST_RECORDED:,} modes")
        z, q = guesses.coordinates.rows(*self.rows.of_chunk(chunk))
        codes = np.where(z.any(axis=1) | q.any(axis=1), used.codes, -1)
        with np.errstate(all="ignore"):
            for name, own in zip(used.names, groups(used.codes, len(used.names)), strict=True):
                fit, steps = guesses.of(name)
                q[own] = (q[own] - images(fit, z[own])) / steps.residual
            # A state that is too large is not summed, and its residual may be larger in proportion.
            excess = np.maximum(np.abs(z).max(axis=1) / HEADROOM, 1.0)
            misfits = np.abs(q).max(axis=1) / excess
            sums = Moments.summed(z / steps.state, q, codes, used.names)
        found[SUMS] = Totals.of(rows=len(z), **sums)
        # safety: recorded: far rows are counted
        count = int(np.count_nonzero(~(misfits <= LARGEST_ENTRY)))
        if count:
            worst = int(np.nan_to_num(misfits, nan=np.inf).argmax())
            size = np.nan_to_num(misfits[[worst]], nan=np.inf)
            found[STRAYS] = Ranked(count, size, locate(chunk.start + worst))
        return found

    def _problem(self, name: str, sums: Moments, errors: Errors) -> Problem:
        """Return one mode's, with β′ = 0.899·β/(1000·∏ c·(1 + |k|)²) for units 2^k of z.

        c = π²/3 − 1, so that β′ sums to at most 0.899·β over all modes and units.
        See docs/mathematics.md#regression-on-a-log.
        """
        coordinates, (fit, steps) = self._guesses.coordinates, self._guesses.of(name)
        norm, noise = float(upper_norms(fit)), largest_noise(self.premises)
        # The pilot's rows count, and they chose the units: so every choice gets a share of β.
        exponents = np.abs(np.log2(np.diag(coordinates.right)))
        modes = MOST_RECORDED  # safety: β: split among recorded modes
        log_beta = math.log(ESTIMATE_SHARE * self.premises.spendable / modes)
        # safety: β: split among units
        log_beta -= float(np.log(_SUM_OVER_EXPONENTS * (1 + exponents) ** 2).sum())

        def other_errors(radius: float) -> float:
            scaled = coordinates.errors(errors, fit, radius)
            return sums.other_errors(scaled, steps, norm + radius, radius, noise)

        # safety: _; recorded: Gaussian noise
        prior, std = np.eye(self.rows.size), self.premises.noise.std
        return Problem(name, sums, prior, std, log_beta, other_errors, None)


def _names(sums: Totals) -> list[str]:
    return sorted(key.removeprefix("used ") for key in sums.sums if key.startswith("used "))


def miscounted(found: int, declared: int | None) -> str | None:
    """Object if the number of modes that the rows record cannot be right."""
    if not 0 < found <= MOST_RECORDED:
        return f"The rows name {found:,} modes."
    if declared is None or found == declared:
        return None
    ending = f" Passing modes={found} asserts that there are no others." * (found < declared)
    return f"The rows record {found} modes, where modes={declared} was declared.{ending}"
