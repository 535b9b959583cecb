"""The premises on a log's noise that can give a bound, and which of them the rows allow."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...checks.fit.design import FitDesign
from ...checks.fit.laws import louder_sensor, noise_sizes, not_gaussian, reaction, skewed
from ...checks.fit.measurement import FAR, USUAL, WILD
from ...checks.fit.residuals import ModeResiduals
from ...checks.fit.sums import FIT_SUMS
from ...checks.fit.symptoms import misfits, plain_faults, residuals_of
from ...engine.evidence import Evidence
from ...model.premises import Premises
from ...model.reasons import Reason, Why, reason_if
from ...results.report import listed
from ...runtime.arguments import Array
from .instruments import GRADED, INSTRUMENT_SUMS, STRETCHES, UNTESTED, Instruments

# A stronger premise is preferred only if its sets are smaller by these factors.
_FOR_GAUSSIAN, _FOR_NO_SENSOR, _FOR_GLITCHES = 2.0, 4.0, 1.2
# Without `outliers`, no more than this share of the rows may be far and pass for glitches.
_MOST_GLITCHES = 0.005
# Rounding counts as noise if every state's residuals span so many steps.
_STEPS_OF_NOISE = 4


class Law(Enum):
    """What is assumed of the noise in a residual, given the older past."""

    SYMMETRIC = auto()
    #: Gaussian, of no more than the declared size.
    DECLARED = auto()
    #: Gaussian, with one covariance for each mode.
    GAUSSIAN = auto()
    #: The same, from process noise and sensor noise that are both white.
    WHITE = auto()
    #: The same, with covariances that no mode affects.
    ALIKE = auto()


class Route(NamedTuple):
    """One set of premises."""

    law: Law
    memory: int
    #: The worst grade of the rows that are kept.
    kept: int

    @property
    def price(self) -> float:
        """By how much its sets must be smaller than those of the weakest premise."""
        gaussian = {Law.GAUSSIAN: _FOR_GAUSSIAN, Law.WHITE: _FOR_GAUSSIAN * _FOR_GLITCHES}
        exact = 1.0 if self.memory else _FOR_NO_SENSOR
        return gaussian.get(self.law, 1.0) * exact * _FOR_GLITCHES ** (WILD - self.kept)


@dataclass(frozen=True, eq=False)
class Findings:
    """What the tests of fit leave open."""

    routes: tuple[Route, ...] = ()
    #: Why routes were closed, or what may explain infinite bounds.
    reasons: tuple[Reason, ...] = ()
    #: Estimates for each state: the standard deviation of process noise, and of sensor noise.
    sizes: tuple[Array, Array] | None = None
    #: The step in which each state is read, if that counts as noise.
    noisy_steps: Array | None = None
    #: How the noise differs from Gaussian noise of one size, if it does.
    not_gaussian: str | None = None


@lru_cache(maxsize=2)
def findings(instruments: Instruments, evidence: Evidence) -> Findings:
    """Run the tests of fit under each memory, with all rows and without the glitches.

    A misfit under the longest memory, among the rows that are clear of glitches, closes every
    route. Any other closes only the routes that share its premises.
    """
    rows, gaps, found = instruments.rows, evidence.left_out.total(), Findings()
    sums = evidence.statistics[FIT_SUMS]
    # Most logs have no suspect rows, and are tested once.
    views = [sums.view(suspects=each) for each in (False, True)[: 1 + sums.has_suspects]]
    how = {"summed_memory": instruments.memories[0], "measured": True}
    for memory in instruments.memories:
        setting = rows.setting(
            evidence, instrumented=memory > 0, predicted_inputs=instruments.fed_back, **how
        )
        tested = [residuals_of(setting, view) for view in views]
        clear, whole = tested[0], tested[-1]
        if not clear:
            untested = graded(evidence, UNTESTED, FAR)
            return Findings(() if untested else (Route(Law.SYMMETRIC, memory, WILD),))
        if found.sizes is None:
            steps = _noisy_steps(instruments, evidence, clear)
            found = replace(found, sizes=noise_sizes(clear), noisy_steps=steps)
        if memory and (reacts := reaction(clear)):
            # Wrong labels and joined runs look like that too, so name those first.
            other = _withholding(misfits(whole, gaps))
            itself = reason_if(Why.CONTRADICTED, None if plain_faults(whole, gaps) else reacts)
            found = replace(found, reasons=(*other, *itself))
            continue
        objections = [_objections(instruments, modes, gaps) for modes in tested]
        of_clear, of_whole = objections[0], objections[-1]
        # Rows that a shifted column spoils would pass for glitches.
        fatal = _withholding(of_clear) or [
            Reason(Why.CONTRADICTED, each)
            for view in tested[1:]
            for each in plain_faults(view, gaps)
        ]
        reasons = _withholding(of_whole) or fatal or of_whole
        if fatal and not found.routes:
            return replace(found, reasons=(*found.reasons, *reasons))
        kept = [] if fatal else [*_glitch_grades(instruments, evidence)]
        # Far rows that no test has seen may be left out as glitches, and for no other reason.
        seen = FAR in kept or not graded(evidence, UNTESTED, FAR)
        kept += [WILD] * (seen and not fatal and not _withholding(of_whole))
        unlike = [not_gaussian(modes) for modes in tested]
        routes = [
            Route(law, memory, grade)
            for grade in kept
            for law in _laws(rows.premises, memory, gaussian=not unlike[-1 if grade > USUAL else 0])
        ]
        # What speaks only against a shorter memory is no fault of the log.
        told = found.reasons if found.routes else found.reasons or tuple(reasons)
        found = replace(found, routes=(*found.routes, *routes), reasons=told)
        found = replace(found, not_gaussian=unlike[0] or unlike[-1])
    return found


def graded(evidence: Evidence, split: str, least: int) -> float:
    """Count the rows of this grade or worse."""
    sums = evidence.statistics[INSTRUMENT_SUMS]
    labels = (label for label in sums.triangles if label[0] == split and label[2] >= least)
    return sum(float(sums.matrix(label)[0, 0]) for label in labels)


def rounding_of(design: FitDesign, evidence: Evidence, sizes: Array) -> Array:
    """Bound the rounding of entries of these sizes, the states first."""
    dim = design.dim
    errors = evidence.rounding * sizes + evidence.absolute_rounding / math.ceil(math.sqrt(dim))
    errors[:dim] = np.maximum(errors[:dim], design.resolutions / 2)
    return errors


def premises_of(
    route: Route, instruments: Instruments, found: Findings, labels: str, left_out: float
) -> Iterator[str]:
    """State what a route assumes of the errors. `labels` name the precision of the rows."""
    premises, memory = instruments.rows.premises, route.memory
    for side, noise in (("y", premises.noise), ("x", premises.state_noise)):
        yield from [noise.statement(side)] if noise and noise.has_size else ()
    if route.law is Law.SYMMETRIC and not (premises.noise.std or premises.state_noise.std):
        yield "The noise is symmetric about zero. It may have any law, and a size that changes."
    elif route.law is Law.GAUSSIAN:
        yield "The noise is Gaussian, of mean zero, with a covariance that only the mode affects."
    elif route.law is Law.ALIKE:
        yield (
            "The noise of the system and that of the sensors are Gaussian and white, of mean zero, "
            "and the same in every mode."
        )
    elif route.law is Law.WHITE:
        yield (
            "The noise of the system and that of the sensors are Gaussian and white, of mean zero, "
            "with covariances that depend on the mode alone."
        )
    if not memory:
        yield "The noise of each step is drawn afresh: the sensors add none."
    else:
        steps = "one step" if memory == 1 else f"{memory} steps"
        yield (
            f"The noise, a sensor's included, has a memory of at most {steps}, and each run has "
            f"its own. No mode is set from {'a noisy reading' if memory == 1 else 'the state'}."
        )
    if instruments.rows.form.inputs:
        fed_back = ", ".join(map(str, instruments.fed_back))
        reacting = (
            f"only those numbered {fed_back} (from 0) may react" if fed_back else "none reacts"
        )
        yield (
            "The inputs are recorded without noise"
            + f", and {reacting} to the sensors" * bool(memory)
            + "."
        )
    if left_out:
        yield (
            f"Every corrupt reading is in or before the {left_out:,.0f} steps that were left out "
            "for being far from their mode, and no other mode acted in those."
        )
    else:
        yield "No reading is corrupt."
    if found.noisy_steps is None or not memory:
        yield f"There is no other error apart from rounding ({labels}), which is allowed for."
    else:
        yield f"The rounding of the states ({labels}) counts as noise, which is far larger."


def notes_of(route: Route, found: Findings) -> Iterator[str]:
    """Say what was measured of the noise."""
    if found.sizes is not None:
        process, sensor = (listed(each) for each in found.sizes)
        both = f"about {process} in the system, and {sensor} in the sensors"
        total = f"about {listed(np.hypot(*found.sizes))}"
        size = both if route.memory == 1 else total
        yield f"The noise was measured. Its standard deviation is {size}."
    if found.not_gaussian and route.law is Law.SYMMETRIC:
        yield f"It is not Gaussian of one size: {found.not_gaussian}."


def _withholding(reasons: Iterable[Reason]) -> list[Reason]:
    return [each for each in reasons if each.why is not Why.SUSPECTED]


def _objections(instruments: Instruments, modes: list[ModeResiduals], gaps: int) -> list[Reason]:
    found, premises = misfits(modes, gaps), instruments.rows.premises
    found = found if _withholding(found) else reason_if(Why.TOO_LOUD, louder_sensor(modes)) or found
    # Errors within a bound may be as skewed as they like.
    if _withholding(found) or (premises.noise.is_bounded and not premises.state_noise.std):
        return found
    return reason_if(Why.CONTRADICTED, skewed(modes)) or found


def _laws(premises: Premises, memory: int, *, gaussian: bool) -> Iterator[Law]:
    yield Law.SYMMETRIC
    if (premises.noise.std or premises.state_noise.std) and memory <= 1:
        yield Law.DECLARED
    allowed = premises.noise_seen or premises.noise.is_gaussian or premises.state_noise.is_gaussian
    if gaussian and allowed:
        yield from [Law.GAUSSIAN, Law.WHITE][: 2 if memory <= 1 else 1]


def _glitch_grades(instruments: Instruments, evidence: Evidence) -> Iterator[int]:
    """Yield the grades above which the rows are so few, and so scattered, as to be glitches."""
    rows, outliers = graded(evidence, GRADED, USUAL), instruments.rows.premises.outliers
    for kept in (USUAL, FAR):
        count = graded(evidence, GRADED, kept + 1)
        scattered = count <= 2 + _MOST_GLITCHES * rows and not graded(evidence, STRETCHES, kept + 1)
        # A corrupt reading makes two residuals far.
        if scattered or count <= 2 * outliers:
            yield kept


def _noisy_steps(
    instruments: Instruments, evidence: Evidence, modes: list[ModeResiduals]
) -> Array | None:
    """Return the step in which each state is read, if the noise is large enough to absorb it."""
    design, dim = instruments.design, instruments.rows.dim
    sizes = np.abs(design.thresholds[: 2 * dim]).reshape(2, dim).max(axis=0)
    steps = 2 * rounding_of(design, evidence, sizes)
    stds = np.min([np.sqrt(np.diag(mode.covariance).clip(0)) * mode.unit for mode in modes], axis=0)
    declared = instruments.rows.premises.state_noise.stds(dim)
    enough = (stds >= _STEPS_OF_NOISE * steps).all() or (declared >= steps).all()
    return steps if enough else None
