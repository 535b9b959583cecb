"""The estimator with instruments: from a log's sums to bounds, by each route that is open."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, TypeAlias

import numpy as np

from ... import storage
from ...checks.fit.design import centred
from ...checks.fit.measurement import FAR, USUAL, WILD
from ...checks.fit.residuals import inverse_root
from ...discovery.modes.lagged import LaggedRows
from ...discovery.modes.reasons import lack_of_excitation
from ...engine.evidence import Evidence
from ...engine.job import Observed
from ...maths.bounds import TINY
from ...maths.sets import MatrixSets
from ...maths.subspace import ROUNDOFF, Frame, make_frame, spectral_norms
from ...model.premises import MOST_MEMORY, Premises
from ...pilot.model import Model
from ...pilot.rows import Pilot
from ...results.certificate import Bounds
from ...runtime.arguments import Array
from ...sources.base import Chunk
from ..balls import bounds_of_sets
from ..base import PRACTICAL_ROWS
from ..regressors import Regressors, unbounded
from .confidence_sets import (
    Guessing,
    InstrumentedFit,
    Linear,
    ModeSet,
    ModeSums,
    RowErrors,
    declared_stds,
    log_choices,
)
from .instruments import (
    DOUBLINGS,
    GRADED,
    INSTRUMENT_SUMS,
    OVERFLOWED,
    FirstFits,
    Instruments,
    InstrumentTally,
    first_rows,
)
from .recorded import miscounted
from .routes import Findings, Law, Route, findings, graded, notes_of, premises_of, rounding_of

# Its share of β, where least squares under the declared noise spends the rest.
_SPARE_SHARE = 0.001
# How that is divided: between the two events of the Gaussian route, the symmetric one and the size
# of white noise; and among keeping the rows up to each grade.
_GAUSSIAN_SHARE, _SIZE_SHARE, _SYMMETRIC_SHARE, _WHITE_SHARE = 0.3, 0.2, 0.3, 0.2
_GRADE_SHARES = (0.1, 0.1, 0.8)
# No memory gets the first share, and one step without feedback the second. The other memories,
# each with every set of inputs that may be fed back, divide the rest.
_NO_MEMORY_SHARE, _USUAL_MEMORY_SHARE = 0.25, 0.5
# Instruments are too weak if they explain less of some direction of z than so many rows' worth,
# for each of its entries.
_WEAK = 8
# The first rows of a long log take up to so many doublings, and a quarter of its rarest mode.
_DOUBLINGS_OF_LONG = 5
_FED_BACK = (
    "The inputs react to the sensors, and the older past foretells too little of them. Hold each "
    "set point for a few steps, or leave out those inputs to certify the closed loop."
)
_DROWNED = (
    "In some direction, the states of mode {} vary too little beside the noise of the sensors. "
    "Drive the system harder in that direction, or measure it more finely."
)
_FAR_ROWS = (
    "{:,.0f} steps are far from the mode that is recorded, too many or too close together to pass "
    "for glitches. If they are, write NaN there, or pass the number of corrupt readings as "
    "outliers=. If their states are far larger than the first rows', put those runs first."
)
_ROUNDED = (
    "The rounding of the readings, or the declared bound on their errors, is too large beside the "
    "spread of some mode's states. Record more digits, or drive the system harder. If a few steps "
    "are 100,000 times the others, as at a start, leave those out."
)
#: The fits that were made for earlier routes.
Fits: TypeAlias = dict[Any, InstrumentedFit | None]


@dataclass(frozen=True, eq=False)
class Instrumented(Observed):
    """The sums of a log, of which each stands for `factor` in a forecast."""

    evidence: Evidence
    found: Findings
    factor: float = 1.0

    def extrapolated(self, samples: int) -> Self:
        return replace(self, samples=samples, factor=self.factor * samples / max(self.samples, 1))


@dataclass(frozen=True, eq=False)
class InstrumentedEstimator:
    """It needs the mode of each row, and no word about the noise."""

    instruments: Instruments
    #: Its share of β.
    share: float

    @staticmethod
    def of(rows: Regressors, model: Model, share: float) -> InstrumentedEstimator | None:
        """Judge the memory and the feedback on the pilot, and take as many first rows as pays."""
        pilot = model.pilot
        if rows.tests is None:
            return None
        lagged = LaggedRows.of(pilot.head, pilot.fit.coefficients, pilot.fit.labels).frequent()[0]
        if not lagged.count:
            return None
        memories, fed_back = memories_and_feedback(rows, pilot, lagged)

        def with_first_rows(doubling: int) -> InstrumentedEstimator | None:
            first = FirstFits.of(rows, pilot.head, fed_back, doubling)
            if first is None:
                return None
            return InstrumentedEstimator(Instruments(rows, first, memories, fed_back), share)

        counts = np.bincount(lagged.labels + 1)[1:]
        if pilot.head.length >= pilot.wanted:
            affordable = int(counts.min()) // 4 // first_rows(rows, 0)
            return with_first_rows(min(max(affordable.bit_length() - 1, 0), _DOUBLINGS_OF_LONG))
        doublings = range(
            min((int(counts.max()) // 3 // first_rows(rows, 0)).bit_length(), DOUBLINGS) or 1
        )
        tried = list(filter(None, map(with_first_rows, doublings)))
        if len(tried) < 2:
            return next(iter(tried), None)
        return min(tried, key=lambda each: each._promise(pilot.head.chunk()))

    @property
    def premises(self) -> Premises:
        return self.instruments.rows.premises

    @property
    def lags(self) -> int:
        """How many steps before a row it looks at."""
        return self.instruments.lags

    def fields(self) -> storage.Document:
        return {**self.instruments.fields(), "share": self.share}

    def tally(self) -> InstrumentTally:
        """Return what sums the rows, for the bounds and for the tests of fit."""
        return InstrumentTally(self.instruments)

    def for_forecast(self) -> Self:
        """Return one for which the pilot's rows count."""
        return self

    def observed(self, evidence: Evidence) -> Instrumented:
        rows = int(graded(evidence, GRADED, USUAL))
        return Instrumented(rows, evidence, findings(self.instruments, evidence))

    def names(self, evidence: Evidence) -> list[str]:
        """Return the modes that occur. One whose steps were all left out is one all the same."""
        labels = evidence.statistics[INSTRUMENT_SUMS].triangles
        return sorted({name for split, name, _ in labels if split == GRADED} | evidence.lost_modes)

    def bounds(self, frame: Frame, observed: Instrumented) -> Bounds:
        """Return the bounds of the route that is best for its price, with the others as options."""
        options: list[tuple[float, Bounds]] = []
        least, fits = math.inf, Fits()
        for route in sorted(observed.found.routes, key=lambda each: each.price):
            if self._miscounted(observed) or not (sets := self._sets(route, observed, fits)):
                continue
            if (size := max(each.size for each in sets)) < least:
                least = size
                options.append((size * route.price, self._of_sets(frame, observed, route, sets)))
        if not options:
            weakest = Route(Law.SYMMETRIC, self.instruments.memories[0], WILD)
            return self._with_words(unbounded(frame, observed.samples), observed, weakest)
        best = min(options, key=lambda each: each[0])[1]
        return replace(best, options=tuple(each for _, each in options))

    def obstacle(self, observed: Instrumented) -> str | None:
        """Say why no route gives a bound, if more rows would not mend that."""
        if reason := self._miscounted(observed):
            return reason
        instruments, memory = self.instruments, self.instruments.memories[-1]
        for name in self.names(observed.evidence):
            sums, size = self._sums(observed, memory, name, WILD), instruments.rows.size
            if sums.rows < 2 * size + 10:
                return (
                    f"Mode {name!r} has {sums.rows:.0f} rows beyond those that fix its "
                    f"instruments, and needs far more than {size}. Log more of it."
                )
            own, other = (inverse_root(sums.of(each, each)) for each in ("z", "ζ"))
            if own.shape[1] < size:
                units = np.sqrt(np.diag(sums.of("z", "z"))) + 1
                axis = np.linalg.eigh(sums.of("z", "z") / units / units[:, None])[1][:, 0]
                lacking = np.round(axis, 3) / units / instruments.design.z_steps
                lacking[-1] -= lacking @ instruments.design.z_centre
                return lack_of_excitation(lacking, instruments.rows.form, repr(name))
            strengths = np.linalg.svd(own.T @ sums.of("z", "ζ") @ other, compute_uv=False)
            if len(strengths) < size or strengths[-1] ** 2 * sums.rows < _WEAK * size:
                fewer = " Or there are more lags than needed." * (instruments.rows.form.lags > 1)
                return (_FED_BACK if instruments.fed_back else _DROWNED.format(repr(name))) + fewer
        if graded(observed.evidence, OVERFLOWED, 0) or not observed.found.routes:
            return _FAR_ROWS.format(graded(observed.evidence, GRADED, FAR))
        if not self.bounds(
            make_frame(np.empty((instruments.rows.dim, 0))), observed.extrapolated(PRACTICAL_ROWS)
        ).finite:
            return _ROUNDED
        return None

    def _miscounted(self, observed: Instrumented) -> str | None:
        return miscounted(len(self.names(observed.evidence)), self.premises.modes)

    def _promise(self, pilot: Chunk) -> float:
        """Score the sets that the pilot's own rows would give, by both laws."""
        (tally := self.tally()).add(pilot, 0, str)
        observed = Instrumented(0, Evidence(tally.statistics()), Findings())
        fits: Fits = {}
        scales, score = self.instruments.design.scales, 0.0
        for law, weight in ((Law.GAUSSIAN, 1.0), (Law.SYMMETRIC, 0.25)):
            routes = (Route(law, memory, USUAL) for memory in self.instruments.memories)
            sizes = [
                max(each.size * float(spectral_norms(each.left / scales[:, None])) for each in sets)
                for route in routes
                if (sets := self._sets(route, observed, fits, free=True))
            ]
            score += weight * math.log(min(sizes, default=100.0))
        return score

    def _sums(self, observed: Instrumented, memory: int, name: str, kept: int) -> ModeSums:
        rows, sums = self.instruments.rows, observed.evidence.statistics[INSTRUMENT_SUMS]
        labels = ((str(memory), name, grade) for grade in range(kept + 1))
        total = np.zeros((1 + 3 * rows.size + rows.dim,) * 2)
        total += sum(sums.matrix(label) for label in labels if label in sums.triangles)
        return ModeSums(total * observed.factor, rows.dim)

    def _log_beta(self, route: Route, observed: Instrumented, *, free: bool) -> float:
        """Return the logarithm of the share of β that one mode gets on a route.

        The k-th mode to occur gets 1/(k(k + 1)). The pilot chose the memory, the inputs that are
        fed back, the number of first rows, and whether a mode has its own. Leaving out rows for m
        events among T rows costs ln C(2T, m) + 3 ln(T + 1).
        """
        evidence, instruments = observed.evidence, self.instruments
        modes = len(self.names(evidence))
        share = self.share * self.premises.spendable * _GRADE_SHARES[route.kept]
        share /= modes * (modes + 1)  # safety: instruments: all modes share β
        share /= 2 * DOUBLINGS  # safety: instruments: choices of the first rows
        if not route.memory:
            of_memory = math.log(_NO_MEMORY_SHARE)
        elif route.memory == 1 and not instruments.fed_back:
            of_memory = math.log(_USUAL_MEMORY_SHARE)
        else:
            of_memory = math.log((1 - _NO_MEMORY_SHARE - _USUAL_MEMORY_SHARE) / MOST_MEMORY)
            of_memory -= instruments.rows.form.inputs * math.log(2)
        events = graded(evidence, GRADED, route.kept + 1) + graded(evidence, OVERFLOWED, 0)
        rows = observed.samples + evidence.left_out.total() * observed.factor
        events, price = min(events * observed.factor, rows), 0.0
        if (events or route.kept < WILD) and not free:
            # safety: instruments: rows left out for what they hold
            price = log_choices(2 * rows, events) + 3 * math.log(rows + 1)
        return math.log(share) + of_memory - price

    def _sets(
        self, route: Route, observed: Instrumented, fits: Fits, *, free: bool = False
    ) -> list[ModeSet] | None:
        """Return the set of each mode, if all have one."""
        log_beta, sets = self._log_beta(route, observed, free=free), []
        for name in self.names(observed.evidence):
            if (found := self._set_of(name, route, observed, fits, log_beta)) is None:
                return None
            sets.append(found)
        return sets

    def _set_of(
        self, name: str, route: Route, observed: Instrumented, fits: Fits, log_beta: float
    ) -> ModeSet | None:
        instrument = "unit" if route.law is Law.SYMMETRIC else "ζ"
        if (key := (name, route.memory, route.kept, instrument)) not in fits:
            sums = self._sums(observed, route.memory, name, route.kept)
            guessing = self._guessing(name)
            errors = self._errors(sums, guessing, observed, noisy=route.memory > 0)
            fits[key] = InstrumentedFit.of(sums, guessing, errors, route.memory, instrument)
        return None if (fit := fits[key]) is None else self._set(fit, route, observed, log_beta)

    def _set(
        self, fit: InstrumentedFit, route: Route, observed: Instrumented, log_beta: float
    ) -> ModeSet | None:
        if route.law is Law.SYMMETRIC:
            return fit.symmetric(log_beta + math.log(_SYMMETRIC_SHARE))

        def stds(shape: Array, c: float, kappa: float) -> Iterator[Linear]:
            if route.law in (Law.GAUSSIAN, Law.ALIKE):
                yield fit.measured_std(log_beta + math.log(_SIZE_SHARE), c, kappa)
            if route.law is Law.WHITE:
                yield fit.white_std(shape, log_beta + math.log(_WHITE_SHARE))
            if route.law in (Law.DECLARED, Law.ALIKE):
                sizes, steps = self._known_stds(), observed.found.noisy_steps
                rounding = 0.0 if steps is None or not route.memory else steps / 2
                yield fit.declared_std(shape, *(np.diag(np.hypot(it, rounding)) for it in sizes))

        return fit.gaussian(log_beta + math.log(_GAUSSIAN_SHARE), stds)

    def _known_stds(self) -> tuple[Array, Array]:
        """Return the roots of diagonal bounds on the covariances of w + v, and of v."""
        return declared_stds(self.premises)

    def _guessing(self, name: str) -> Guessing:
        design, first = self.instruments.design, self.instruments.first
        place, dim = first.place_for(name), design.dim
        guess = design.guess_for(design.names.index(name) if name in design.names else None)
        e_steps = design.e_steps if name in design.names else design.y_steps
        earliest = centred(first.predictors[place, :dim] - guess, design.z_centre)
        # The map from ζ's coordinates back to z − centre, in steps.
        back = np.linalg.inv(first.whitenings[place])
        back += np.outer(first.centres[place] - design.z_centre, back[-1])
        back /= design.z_steps[:, None]
        return Guessing(
            centred(guess, design.z_centre),
            design.z_steps,
            e_steps,
            first.factors[place],
            earliest * design.z_steps / e_steps[:, None],
            back @ first.priors[place] @ back.T,
        )

    def _errors(
        self, sums: ModeSums, guessing: Guessing, observed: Instrumented, *, noisy: bool
    ) -> RowErrors:
        """Return the rounding and the declared bounds. If `noisy`, rounding may count as noise."""
        instruments, premises, dim = self.instruments, self.premises, sums.dim
        z, e = (np.sqrt(np.diag(sums.of(it, it)) / max(sums.rows, 1)) for it in ("z", "e"))
        z = z * guessing.z_steps + np.abs(instruments.design.z_centre)
        y = np.abs(guessing.guess) @ z + e * guessing.e_steps
        of_z, of_y = (rounding_of(instruments.design, observed.evidence, each) for each in (z, y))
        if noisy and observed.found.noisy_steps is not None:
            of_z[:dim] = of_y[:] = 0.0
        arithmetic = (len(z) + 4) * ROUNDOFF
        of_z, of_y = of_z + arithmetic * z + TINY, of_y + arithmetic * y
        of_z[len(z) - instruments.rows.form.offset :] = 0.0
        process, sensor = (
            each.usual_norm(dim) * each.is_bounded
            for each in (premises.noise, premises.state_noise)
        )
        return RowErrors(of_z, of_y, sensor, process + sensor)

    def _of_sets(
        self, frame: Frame, observed: Instrumented, route: Route, found: list[ModeSet]
    ) -> Bounds:
        centres, lefts, rights, _ = (np.array(each) for each in zip(*found, strict=True))
        sets, names = MatrixSets(centres, lefts, rights), tuple(self.names(observed.evidence))
        names_shown = names if self.instruments.rows.form.labelled else None
        bounds = bounds_of_sets(sets, frame, observed.samples, names_shown)
        return self._with_words(bounds, observed, route)

    def _with_words(self, bounds: Bounds, observed: Instrumented, route: Route) -> Bounds:
        evidence, found = observed.evidence, observed.found
        labels = ", ".join(sorted(evidence.precisions)) or "float64"
        left_out = graded(evidence, str(route.memory), route.kept + 1)
        premises = premises_of(route, self.instruments, found, labels, left_out)
        return replace(bounds, on_errors=tuple(premises), notes=tuple(notes_of(route, found)))


def share_under(premises: Premises) -> float:
    """Return the instruments' share of β. Least squares and "identify" need a size of noise."""
    return _SPARE_SHARE if premises.noise.has_size else 1.0


def memories_and_feedback(
    rows: Regressors, pilot: Pilot, lagged: LaggedRows
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Judge which memories to try, and which inputs react to the sensors."""
    fed_back = lagged.fed_back()
    # With lags, the earlier values of an input that is fed back are inputs too.
    each = rows.form.inputs // rows.form.lags
    fed_back = tuple(j for j in range(rows.form.inputs) if j % each in np.mod(fed_back, each))
    memories = _memories(rows.premises, partial(lagged.memory, fed_back))
    if not memories[0]:
        return memories, ()
    if pilot.head.length >= pilot.wanted and not set(steered := lagged.steered()) <= set(fed_back):
        # The noise in such inputs may show only later, and would then withhold the proof.
        wider = tuple(sorted({*steered, *fed_back}))
        fed_back = wider if lagged.strength(memories[0], wider) > _WEAK * rows.size else fed_back
    return memories, fed_back


def _memories(premises: Premises, judged: Callable[[], int]) -> tuple[int, ...]:
    """Return the memories to try. A sensor's noise is allowed for even if none shows."""
    if premises.noise_memory is not None:
        return (premises.noise_memory,)
    if premises.noise.has_size:
        return (int(premises.state_noise.is_gaussian),)
    return (memory,) if (memory := judged()) else (1, 0)
