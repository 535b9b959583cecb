"""Hidden modes that dwell: the steps around a row tell its mode, under noise of no declared size.

See docs/mathematics.md#modes-that-dwell.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ... import _core, storage
from ...checks.fit.measurement import WILD
from ...discovery.modes.lagged import LaggedRows
from ...discovery.modes.regression import groups
from ...engine.evidence import Evidence
from ...maths.statistics import Statistics, Totals
from ...maths.subspace import Frame
from ...model.premises import Premises
from ...model.reasons import Reason, Why, reason_if, texts
from ...pilot.model import Model
from ...runtime.arguments import Array
from ..hidden import STRAYS
from ..identification import miscounted_fits
from ..regressors import Regressors
from .assignment import BRIEF_VISITS, LABEL_COUNTS, TRAITS, RowAssignment
from .confidence_sets import ModeSet, log_choices
from .instrumented import (
    Fits,
    Instrumented,
    InstrumentedEstimator,
    memories_and_feedback,
    share_under,
)
from .instruments import OVERFLOWED, FirstFits, Instruments, InstrumentTally
from .regions import LABEL_SHARE, LONGEST_DWELL, MOST_MODES, PilotRuns, Regions
from .routes import Law, Route, graded

# The parts of a mode's sums: rows whose mode older steps foretell, and the others with a label.
_FORETOLD, _LABELLED = range(2)
# A mode has few labels if they are fewer than this share of the rows that may be its and have none.
_FEW_LABELLED = 0.05
_RECORD = "Or record the mode, and pass it as mode=."
_ONLY_INSTRUMENTS = "Labels that look ahead are of no use to least squares."
_NOT_WHITE = (
    "Hidden modes need noise that is drawn afresh at each step, and here it has a memory of {} "
    f"steps. A state may be missing from the log, or a sensor may filter. {_RECORD}"
)
_NOT_GAUSSIAN = "Hidden modes need Gaussian noise of one size, and {}. Record the mode as mode=."
_STRAYS = (
    "{count:,} of the steps fit none of the {modes} modes, first {where}. There may be a further "
    "mode, the system may have changed, or the noise may have heavy tails. If these are glitches, "
    "write NaN there; if runs were joined, pass run=."
)
_BRIEF = (
    "Some visits to a mode are shorter than min_dwell={dwell}: the first is within the {steps:,} "
    "steps up to {where}. Lower min_dwell. If rows were dropped or runs joined, pass time= or run=."
)
_FITTED_BRIEF = (
    "In the first rows, a fitted visit to a mode has a length of only {:,}, against min_dwell={}. "
    "Lower min_dwell. If rows were dropped or runs joined, pass time= or run=."
)
_DOUBTFUL = (
    "The steps of mode {} can seldom be proved not to be of another: the noise is too loud beside "
    f"the differences between the modes. Drive the system harder. {_RECORD}"
)
_COARSER = "Later rows are rounded more coarsely than the first. Pass digits= to trajectories."


@dataclass(frozen=True, eq=False)
class Dwelling(RowAssignment):
    """The pilot gives a region for each mode, and a row has the mode that alone can last there."""

    traits = replace(
        TRAITS,
        merit="the modes dwell, so they can be told apart and the noise averaged away",
        # Its rows are checked like the rest, and the instruments leave them out.
        skips_pilot=False,
    )

    rows: Regressors
    #: Or why there are none.
    regions: Regions | str
    #: The memory of the noise, and the inputs that react to the sensors.
    noise: tuple[int, tuple[int, ...]] = (1, ())
    #: What the tests of fit then find in the pilot. The job keeps it, once it is made.
    misfit: str | None = None

    @staticmethod
    def of(frame: Frame, model: Model) -> Dwelling:
        rows = Regressors.of(model)
        assert rows.form.min_dwell is not None
        found = Dwelling.lasting(rows.form.min_dwell, rows, model)
        if isinstance(found.regions, Regions) or not model.premises.noise.has_size:
            return found
        return replace(found, misfit=rows.misfits_of_pilot(model))

    @staticmethod
    def lasting(dwell: int, rows: Regressors, model: Model) -> Dwelling:
        """Locate the modes, if each visit lasts so many steps."""
        pilot, fit = model.pilot, model.pilot.fit
        if reason := _unserved(rows, model):
            return Dwelling(rows, reason)
        runs = PilotRuns.of(rows, pilot.head, fit.labels)
        if (shortest := runs.shortest_visit() or dwell) < dwell:
            return Dwelling(rows, _FITTED_BRIEF.format(shortest, dwell))
        lagged = LaggedRows.of(pilot.head, fit.coefficients, fit.labels).frequent()[0]
        if lagged.count < len(fit.matrices):
            return Dwelling(rows, "Some mode has too few steps among the first rows. Log more.")
        memories, fed_back = memories_and_feedback(rows, pilot, lagged)
        beta = share_under(rows.premises) * rows.premises.spendable
        reason = _NOT_WHITE.format(memories[0])
        for memory in (each for each in memories if each <= 1):
            found = Regions.of(rows, pilot.head, runs, min(dwell, LONGEST_DWELL), memory, beta)
            if isinstance(found, Regions):
                return Dwelling(rows, found, (memory, fed_back * memory))
            reason = f"{found} {_RECORD}" if fit.explained else f"{fit.reason} {found}"
        return Dwelling(rows, reason)

    @staticmethod
    def from_fields(premises: Premises, fields: storage.Document) -> Dwelling:
        rows, regions = Regressors.from_fields(premises, fields), fields["regions"]
        if isinstance(regions, str):
            return Dwelling(rows, regions)
        if rows.tests is None:
            raise ValueError("its regions are malformed")
        return Dwelling(rows, Regions.from_fields(regions, rows.tests))

    @property
    def premises(self) -> Premises:
        return self.rows.premises

    @property
    def regressors(self) -> Regressors:
        return self.rows

    def fields(self) -> storage.Document:
        regions = self.regions if isinstance(self.regions, str) else self.regions.fields()
        return {**self.rows.fields(), "regions": regions}

    def estimator(self, model: Model) -> DwellingEstimator | None:
        """Return the estimator, with instruments that the whole pilot fixes."""
        if isinstance(self.regions, str) or self.rows.tests is None:
            return None
        names, (memory, fed_back) = self.rows.tests.names, self.noise
        members = groups(model.pilot.fit.labels + 1, len(names) + 1)[1:]
        first = FirstFits.on(self.rows, model.pilot.head, fed_back, names, members)
        ends = np.full(len(names), self.regions.end)  # safety: dwell: the pilot does not count
        instruments = Instruments(self.rows, replace(first, ends=ends), (memory,), fed_back)
        return DwellingEstimator(instruments, share_under(self.premises), self.regions)

    def objections(self) -> list[Reason]:
        futile = self.regions if isinstance(self.regions, str) else _ONLY_INSTRUMENTS
        return reason_if(Why.CONTRADICTED, self.misfit) + reason_if(Why.FUTILE, futile)

    def on_modes(self, evidence: Evidence) -> list[str]:
        modes, dwell = self.premises.modes, min(self.rows.form.min_dwell or 1, LONGEST_DWELL)
        count = "" if modes is None else f"There are at most {modes} modes. "
        return [
            f"{count}Each visit to a mode lasts at least {dwell:,} steps, but for the first and "
            "the last of a run. Nothing else is assumed about the states, or about the switching."
        ]


class DwellTally(InstrumentTally):
    """The core labels the rows itself. It also counts what refutes the labels, and their price."""

    def _file(self, sums: _core._StepTotals, names: list[str], into: Statistics) -> None:
        super()._file(sums, names, into)
        assert sums["dwell"] is not None
        judged, stretches, doubtful = sums["dwell"]
        into[LABEL_COUNTS] = Totals.of(judged=judged, stretches=stretches, doubtful=doubtful)
        into[STRAYS], into[BRIEF_VISITS] = self._found[1:]


@dataclass(frozen=True, eq=False)
class DwellingEstimator(InstrumentedEstimator):
    """It has one route, on which each mode gets the smaller of two sets."""

    regions: Regions

    @property
    def lags(self) -> int:
        return super().lags + self.regions.dwell + self.regions.ahead + 2

    def tally(self) -> DwellTally:
        return DwellTally(self.instruments, self.regions.for_kernel())

    def for_forecast(self) -> Self:
        if not self.regions.end:
            return self
        first = replace(self.instruments.first, ends=0 * self.instruments.first.ends)
        instruments = replace(self.instruments, first=first)
        return replace(self, instruments=instruments, regions=replace(self.regions, end=0))

    def observed(self, evidence: Evidence) -> Instrumented:
        seen, sized = super().observed(evidence), self.premises.noise.has_size
        found, memory = seen.found, self.instruments.memories[0]
        laws = {route.law for route in found.routes if route.kept == WILD}
        # safety: dwell: every row is checked
        reasons = reason_if(Why.CONTRADICTED, self._refuted(evidence))
        gaussian = sized or Law.GAUSSIAN in laws  # safety: dwell: Gaussian noise
        if laws and gaussian and not reasons:
            route = Route(Law.DECLARED if sized else Law.ALIKE, memory, WILD)
            return replace(seen, found=replace(found, routes=(route,)))
        if found.not_gaussian and not (reasons or texts(found.reasons, Why.CONTRADICTED)):
            reasons = [Reason(Why.CONTRADICTED, _NOT_GAUSSIAN.format(found.not_gaussian))]
        return replace(seen, found=replace(found, routes=(), reasons=(*reasons, *found.reasons)))

    def names(self, evidence: Evidence) -> list[str]:
        return list(self.instruments.design.names)

    def obstacle(self, observed: Instrumented) -> str | None:
        if observed.found.reasons and not observed.found.routes:
            return observed.found.reasons[0].text
        memory, doubtful = self.instruments.memories[0], self._counts(observed)[2]
        for name, count in zip(self.instruments.design.names, doubtful, strict=True):
            if self._sums(observed, memory, name, _LABELLED).rows < _FEW_LABELLED * count:
                return _DOUBTFUL.format(name)
        return super().obstacle(observed)

    def _refuted(self, evidence: Evidence) -> str | None:
        strays, brief = (evidence.statistics[each] for each in (STRAYS, BRIEF_VISITS))
        if strays.samples:
            return _STRAYS.format(
                count=strays.samples, modes=self.premises.modes, where=strays.where
            )
        if brief.samples:
            dwell, steps = self.instruments.rows.form.min_dwell, self.regions.ahead + 2
            return _BRIEF.format(dwell=dwell, steps=steps, where=brief.where)
        return None if self.regions.covers(evidence) else _COARSER

    def _known_stds(self) -> tuple[Array, Array]:
        return self.regions.stds[0], self.regions.stds[1]

    def _log_beta(self, route: Route, observed: Instrumented, *, free: bool) -> float:
        """Return the logarithm of a mode's share of β. Each of its two sets spends half.

        Rows that overflow cost what any that are left out for what they hold do.
        """
        share = (1 - LABEL_SHARE) * self.share * self.premises.spendable
        share /= len(self.instruments.design.names)  # safety: dwell: all modes share β
        rows = self._counts(observed)[0]
        events = graded(observed.evidence, OVERFLOWED, 0) * observed.factor
        return math.log(share) - bool(events) * (log_choices(rows, events) + 3 * math.log(rows + 1))

    def _set_of(
        self, name: str, route: Route, observed: Instrumented, fits: Fits, log_beta: float
    ) -> ModeSet | None:
        """Return the smaller set: from the rows that are foretold, or from all that are labelled.

        The noise has a say in which are labelled. So β is divided by 2(T + 1)³·C(T, min(c, m)), for
        T rows with c changes between this label and others, of which m may be its and have none.
        """
        rows, stretches, doubtful = self._counts(observed)
        place = self.instruments.design.names.index(name)
        # Where parts are missing, a stretch may have begun in one of those.
        changes = math.inf if observed.evidence.partial else 2 * stretches[place]
        # safety: dwell: labels that look ahead
        price = log_choices(rows, min(changes, doubtful[place])) + math.log(2 * (rows + 1) ** 3)
        sets = [
            super()._set_of(
                name, Route(route.law, route.memory, _FORETOLD), observed, fits, log_beta
            ),
            super()._set_of(
                name, Route(route.law, route.memory, _LABELLED), observed, fits, log_beta - price
            ),
        ]
        return min(filter(None, sets), key=lambda each: each.size, default=None)

    def _counts(self, observed: Instrumented) -> tuple[float, Array, Array]:
        counts, shape = observed.evidence.statistics[LABEL_COUNTS], (len(self.regions.shapes),)
        each = (counts.array(name, shape) * observed.factor for name in ("stretches", "doubtful"))
        return float(counts.array("judged", ())) * observed.factor, next(each), next(each)


def dwell_advice(rows: Regressors, model: Model) -> str | None:
    """Say what dwell the first rows suggest, if asserting it would let the modes be located."""
    pilot, modes = model.pilot, len(model.pilot.fit.matrices)
    if not rows.logged or rows.form.min_dwell or modes < 2 or not pilot.fit.noisy:
        return None
    runs = PilotRuns.of(rows, pilot.head, pilot.fit.labels)
    dwell = runs.shortest_visit() or int(np.median(runs.visits()[1]))
    rows = replace(rows, premises=replace(rows.premises, modes=modes))
    if dwell < 2 * rows.size or isinstance(Dwelling.lasting(dwell, rows, model).regions, str):
        return None
    count = f", with modes={modes}" * (model.premises.modes != modes)
    return (
        f"In the first rows, every fitted visit to one of the {modes} modes lasts at least "
        f"{dwell:,} steps. If you know a length that no visit falls short of, pass it as "
        f"min_dwell= to trajectories{count}. The modes can then be told apart under this noise."
    )


def _unserved(rows: Regressors, model: Model) -> str | None:
    """Say why no dwell can help, if that is plain."""
    premises, fit = rows.premises, model.pilot.fit
    if rows.form.lags > 1:
        return f"With lags=, the noise has a memory, and min_dwell cannot serve. {_RECORD}"
    if premises.outliers:
        return "Hidden modes that dwell allow no outliers. Write NaN for each corrupt reading."
    if not (premises.noise.has_size or premises.noise.is_gaussian or premises.noise_seen):
        return f'Hidden modes that dwell need Gaussian noise. Leave out noise="unknown". {_RECORD}'
    if rows.tests is None or 2 * len(fit.strays) >= len(fit.labels):
        return fit.reason
    if len(fit.matrices) > MOST_MODES:
        return f"No more than {MOST_MODES} modes are told apart by their dwell. {_RECORD}"
    miscounted = miscounted_fits(len(fit.matrices), premises)  # safety: dwell: every mode is found
    return miscounted if fit.explained or not miscounted else fit.reason
