"""What the tests of fit show, with the likely cause and its remedy."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from enum import IntEnum
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ...maths.subspace import spectral_norms
from ...model.reasons import Reason, Why
from ...results.report import rounded_down, rounded_up
from .design import EXTREMES, SIZE_QUANTILES, centred, residual_limit
from .laws import SPARE, STANDARD_ERRORS, noise_sizes
from .measurement import SQUARE_STEP
from .residuals import (
    FAIR_SHARE,
    FAIR_SHARE_OF_CORRELATION,
    Deviation,
    ModeResiduals,
    Setting,
    inverse_root,
)
from .shifts import Shift, input_shift, mode_shift
from .sums import FitSums, Split

# Gaussian noise keeps the most extreme readings some half of its standard deviation apart. They
# end abruptly if they lie within this share of it.
_ABRUPT = 0.05
# Squares have long tails, and their mean is tested on no fewer rows than this.
_FEWEST_SQUARES = 200
_PLACES = {
    Split.ROW: "rows",
    Split.SHARD: "files",
    Split.RUN: "runs",
    Split.AGE: "steps of each run",
}
_PASS_RUN = "pass run=, or a list of runs"
# With lags or feedback, an older input is believed only if it shrinks residuals by this factor.
_PLAIN_SHIFT = 1.5


class Cause(IntEnum):
    """Where several are seen, the first explains the others."""

    SHIFT = 0
    RESTART = 1
    HELD = 2
    RANGE = 3
    #: Any one of these may cause signs of the rest, so the strongest is named.
    MISFIT = 4
    LOUDNESS = 5


class Symptom(NamedTuple):
    cause: Cause
    deviation: Deviation
    text: str


_CERTAIN = Deviation(math.inf, math.inf)


def residuals_of(setting: Setting, sums: FitSums) -> list[ModeResiduals]:
    """Return the modes that have rows enough to be tested."""
    modes = (ModeResiduals(name, setting, sums) for name in sums.modes)
    return [mode for mode in modes if mode.testable]


def misfits(modes: Sequence[ModeResiduals], gaps: int) -> list[Reason]:
    """Name the likeliest cause if the rows do not follow the model. `gaps` steps were left out."""
    if not modes:
        return []
    found, echo = [*_shifts(modes), *_range(modes, gaps), *_gaps(modes)], _echo(modes)
    for mode in modes:
        found += _correlation(mode, echo)
        for test in (_odd_rows, _drift, _size, _switches, _tail, _lean, _loudness):
            found += test(mode)
    seen = [each for each in found if each.deviation.significance > 1]
    loud = [Reason(Why.TOO_LOUD, each.text) for each in seen if each.cause == Cause.LOUDNESS]
    seen = [each for each in seen if each.cause != Cause.LOUDNESS]
    seen.sort(key=lambda each: (each.cause, -each.deviation.significance))
    # A plain fault that seems too small to matter may yet be what causes a larger one.
    plain = [each for each in seen[:1] if each.cause < Cause.MISFIT]
    if withholding := [each for each in seen if each.deviation.withholds()][:1] or plain * bool(
        loud
    ):
        said = dict.fromkeys(each.text for each in (*plain, *withholding))
        return [Reason(Why.CONTRADICTED, text) for text in said]
    return [*loud[:1], *(Reason(Why.SUSPECTED, each.text) for each in seen[:1])]


def plain_faults(modes: Sequence[ModeResiduals], gaps: int) -> list[str]:
    """Name shifted columns and limited ranges, which leaving out the far rows does not mend."""
    found = [*_shifts(modes), *_range(modes, gaps)] if modes else []
    return [each.text for each in found if each.deviation.withholds()]


def _shifts(modes: Sequence[ModeResiduals]) -> Iterator[Symptom]:
    form = modes[0].form
    if not modes[0].is_log:
        return

    def symptom(shift: Shift, column: str, keyword: str) -> Symptom:
        when, other, way = ("late", "next", "up") if shift.late else ("early", "previous", "down")
        factor, lagless = shift.factor, keyword == "input" and not shift.late
        smaller = f"{rounded_down(factor, 2)} times" if factor > 2 else f"{1 - 1 / factor:.1%}"
        return Symptom(
            Cause.SHIFT,
            Deviation(factor, math.inf),
            f"{column} seems to be a row {when}: with that of the {other} row, the residuals are "
            f"{smaller} smaller. A row's {keyword} must be what acts from its state to the next. "
            f"Shift the column {way} by a row."
            + " If it acts through a state that is not logged, pass lags=."
            * lagless,
        )

    if form.labelled and (shift := mode_shift(modes)):
        yield symptom(shift, "The mode column", "mode")
    if form.inputs and (shift := input_shift(modes, form.inputs)):
        # An older input foretells a little of the noise in stacked outputs, or under feedback.
        carried = form.lags > 1 or (modes[0].memory and modes[0].setting.predicted_inputs)
        if carried and not shift.late and shift.factor < _PLAIN_SHIFT:
            return
        column = "The input" if shift.column is None else f"Input {shift.column} (from 0)"
        yield symptom(shift, column, "input")


def _odd_rows(mode: ModeResiduals) -> Iterator[Symptom]:
    """Test rows that end in a starting state, that repeat their state, or that are far off."""
    design, far = mode.design, mode.sums.far
    # The chance that noise leads to any one reading.
    odds = design.resolutions / (math.sqrt(2 * math.pi) * design.scales + design.resolutions / 1e9)
    expected = mode.rows * float(np.prod(np.minimum(odds, 1.0)))
    # Where all the noise is louder than declared, no row is odd for that.
    limit = max(design.limit, residual_limit(float(design.scales.max()), design.dim))
    texts = {
        Split.RESTART: (
            "{count} steps of mode {name} jump to exactly zero, or to one starting state. If runs "
            f"were joined, {_PASS_RUN}. If zeros pad a run or stand for missing readings, make "
            "them NaN."
        ),
        Split.HELD: (
            "{count} steps of mode {name} repeat the last reading exactly, as a logger does that "
            "holds or pads a value. Make such rows NaN."
        ),
        Split.FAR: (
            "{all} steps are much farther from their mode than the noise allows, first {where}. If "
            f"runs were joined, {_PASS_RUN}. If these are glitches or wrong labels, make them NaN."
        ),
    }
    causes = {Split.RESTART: Cause.RESTART, Split.HELD: Cause.HELD, Split.FAR: Cause.MISFIT}
    for split, text in texts.items():
        for _, part in mode.sums.parts(split, mode.name):
            count = float(part[0, 0])
            # A poor guess makes sound rows seem far, but the final fit does not.
            loud = mode.scatter_of(part) / (0.7 * limit / mode.unit + mode.bounded)
            many = count / (3 * expected + STANDARD_ERRORS) if split != Split.FAR else 0.0
            if split == Split.FAR and mode.setting.measured:  # The noise may have heavy tails.
                loud = min(loud, mode.differs_in(part).significance)
            words = {"count": f"{count:,.0f}", "all": f"{far.samples:,}", "where": far.where}
            told = text.format(name=repr(mode.name), **words)
            if (pull := mode.pull_of(part)) or loud > 1:
                yield Symptom(causes[split], Deviation(max(loud, many), pull), told)


def _range(modes: Sequence[ModeResiduals], gaps: int) -> Iterator[Symptom]:
    """Test whether the readings end abruptly, which noise in them would not let them."""
    design, extremes = modes[0].design, modes[0].sums.extremes
    rows, dim = sum(mode.rows for mode in modes), design.dim
    stds = np.sqrt(np.maximum(np.min([np.diag(mode.covariance) for mode in modes], axis=0), 0.0))
    allowance = math.hypot(*(mode.allowance for mode in modes))
    for place in np.flatnonzero(np.isfinite(extremes.values[-1])):
        values, ties = extremes.values[:, place], int(extremes.ties[place])
        std = float(stds[place % dim] if place < 2 * dim else stds.min())
        spread = float(values[0] - values[-1]) / modes[0].unit
        if not (spread < _ABRUPT * std and std * math.sqrt(rows) > allowance):
            continue
        lost = max(ties, min(gaps, EXTREMES * std / spread) if spread else 0)
        # Each such row lacks about a standard deviation, at a state of about twice the usual size.
        deviation = Deviation(2.0, 2 * lost * std / math.sqrt(rows) / modes[0].radius)
        what = f"state {place % dim} (from 0)" if place < 2 * dim else "the state's norm"
        limit = f"{-values[0] if dim <= place < 2 * dim else values[0]:.4g}"
        if ties >= EXTREMES:
            text = f"{ties:,} readings of {what} are piled on {limit}, as at a limit that clips it."
        elif gaps:
            text = (
                f"The readings of {what} end abruptly at {limit}, and steps are missing: gaps seem "
                "to follow extreme values."
            )
        else:
            continue
        remedy = "That biases the fit. Widen the sensor's range, or keep the system within it."
        yield Symptom(Cause.RANGE, deviation, f"{text} {remedy}")


def _gaps(modes: Sequence[ModeResiduals]) -> Iterator[Symptom]:
    """Test whether large states are more frequent on both sides of a gap than elsewhere."""
    sums, large = modes[0].sums, len(SIZE_QUANTILES) - 1

    def counted(split: Split, names: Sequence[str]) -> tuple[float, float]:
        counts = [(at, part[0, 0]) for name in names for at, part in sums.parts(split, name)]
        return sum(n for at, n in counts if at >= large), sum(n for _, n in counts)

    above, rows = counted(Split.SIZE, [mode.name for mode in modes])
    sides = [counted(split, [""]) for split in (Split.BEFORE_GAP, Split.AFTER_GAP)]
    # Gaps come in bursts, so only what exceeds their usual share by half is counted.
    excess = min(count - 1.5 * total * above / rows for count, total in sides)
    noise = math.sqrt(max(float(mode.variances.max()) for mode in modes))
    if excess > 0 and noise * math.sqrt(rows) > math.hypot(*(mode.allowance for mode in modes)):
        significance = excess / math.sqrt(max(count for count, _ in sides)) / STANDARD_ERRORS
        yield Symptom(
            Cause.RANGE,
            Deviation(significance, 2 * excess * noise / math.sqrt(rows) / modes[0].radius),
            "Gaps follow extreme values: the states beside them are far larger than the others. "
            "That biases the fit. Widen the sensor's range, or keep the system within it.",
        )


def _contrasts(mode: ModeResiduals, split: Split) -> Iterator[tuple[int, int, Deviation]]:
    """Compare each part with the rest, and all that is before each with all that is after."""
    parts = list(mode.sums.parts(split, mode.name))
    totals = accumulate(part for _, part in parts[:-1])
    for (place, _), total in zip(parts, totals, strict=False):
        yield 0, place + 1, mode.differs_in(total)
    for place, part in parts[1:-1]:
        yield place, place + 1, mode.differs_in(part)


def _drift(mode: ModeResiduals) -> Iterator[Symptom]:
    for split, places in _PLACES.items():
        width = mode.sums.widths.get(split, 0)
        for start, stop, deviation in _contrasts(mode, split):
            some = f"{places} {start << width:,} to {(stop << width) - 1:,}"
            yield Symptom(
                Cause.MISFIT,
                deviation,
                f"The system drifts or changes: mode {mode.name!r} fits another matrix in the "
                f"{some} than in the rest. Certify each part in which it is steady on its own"
                + ", or record the change as a further mode." * mode.form.labelled
                + "." * (not mode.form.labelled),
            )


def _size(mode: ModeResiduals) -> Iterator[Symptom]:
    for _, _, deviation in _contrasts(mode, Split.PREDICTED_SIZE if mode.memory else Split.SIZE):
        yield Symptom(
            Cause.MISFIT,
            deviation,
            f"Mode {mode.name!r} is not linear: it fits another matrix for large states than for "
            "small ones. A sensor or an actuator may saturate. Keep to a smaller range.",
        )
    if not mode.form.offset:
        yield Symptom(
            Cause.MISFIT,
            mode.foretold_by(slice(1)),
            f"The residuals of mode {mode.name!r} do not have mean zero. Pass offset=True.",
        )


def _switches(mode: ModeResiduals) -> Iterator[Symptom]:
    if parts := [part for _, part in mode.sums.parts(Split.PREVIOUS, mode.name)]:
        yield Symptom(
            Cause.MISFIT,
            mode.differs_in(np.sum(parts, axis=0)),
            f"Mode {mode.name!r} fits another matrix in the first step after a switch than later. "
            "Some labels may be wrong, or early or late by some rows, or switches may fall between "
            "samples. Correct the labels, or make doubtful ones missing.",
        )


def _correlation(mode: ModeResiduals, echo: str) -> Iterator[Symptom]:
    """Test whether residuals beyond the noise's memory, or earlier inputs, foretell this one."""
    if not mode.is_log:
        return
    significance, share = mode.foretold_by(mode.lagged(mode.memory + 1, mode.memory + 2))
    over = f" over more than {mode.memory} step{'s' * (mode.memory > 1)}" * bool(mode.memory)
    text = (
        f"The noise is correlated{over}: that of one step foretells that of a later one. A state "
        "or an input may be missing from the log, or a sensor may filter. If the correlation ends "
        "after some steps, pass that number as noise_memory=; or declare a bound on the noise. If "
        "the columns are only outputs, pass lags= to trajectories."
    )
    share *= FAIR_SHARE / FAIR_SHARE_OF_CORRELATION
    yield Symptom(Cause.MISFIT, Deviation(significance, share), echo or text)
    if mode.form.inputs and (mode.memory < 2 or not mode.setting.predicted_inputs):
        dim, unit = mode.design.dim, np.eye(len(mode.whole))
        before = (
            unit[:, mode.inputs_of(after=False)] + unit[:, 1 + dim : 1 + dim + mode.form.inputs]
        )
        yield Symptom(
            Cause.MISFIT,
            mode.foretold_by(before),
            "The inputs of the row before still explain some of each step: they act with a delay, "
            "or are recorded early. Shift them, or add the delayed inputs as further columns.",
        )


def _echo(modes: Sequence[ModeResiduals]) -> str:
    """Blame a sensor if successive residuals covary like −A, and not like I, though none may."""
    like_sensor = like_memory = total = 0.0
    for mode in modes:
        if mode.place is None or mode.memory or not mode.is_log:
            continue
        scales = np.sqrt(mode.variances)[:, None]
        cross = (mode.axes / scales) @ mode.successive @ (mode.axes / scales).T * mode.rows
        matrix = (mode.axes / scales) @ mode.matrix @ (mode.axes * scales).T
        like_sensor -= float(np.sum(cross * matrix) / (np.linalg.norm(matrix) + 1e-200))
        like_memory += float(np.trace(cross)) / math.sqrt(len(cross))
        total += float(np.linalg.norm(cross))
    if not like_sensor > max(like_memory, total / 4):
        return ""
    fault = "larger than declared" if modes[0].declared.sensor else "and not only in the system"
    size = rounded_up(SPARE * float(noise_sizes(modes)[1].max()), 2)
    return (
        f"Each step undoes the error of the last, so there is noise in the recorded states, "
        f"{fault}. Declare it as state_noise=, such as GaussianNoise({size}). Or, if the modes are "
        "recorded, declare no noise at all, and it will be measured."
    )


def _tail(mode: ModeResiduals) -> Iterator[Symptom]:
    """Test whether the largest residuals pull the fit one way, which symmetric noise does not."""
    for _, part in mode.sums.parts(Split.TAIL, mode.name):
        # They were picked by the guess, whose error makes them lean by their share of the scatter.
        scatter = part[0, 0] * mode.scatter_of(part) ** 2 / (mode.rows * mode.variances.sum())
        moved = mode.correction @ mode.whole[mode.z, mode.instruments] @ mode.whitening
        guessed = float(spectral_norms(mode.weights * (mode.axes @ moved)))
        share = mode.pull_of(part) - 1.5 * scatter * guessed / mode.radius
        if share > 0:
            yield Symptom(
                Cause.MISFIT,
                Deviation(mode.differs_in(part).significance, share),
                f"The largest residuals of mode {mode.name!r} all pull its fit one way, as if they "
                f"followed another matrix. If runs were joined, {_PASS_RUN}. Or else "
                f"{'some labels may be wrong, or ' * mode.form.labelled}there may be glitches.",
            )


def _lean(mode: ModeResiduals) -> Iterator[Symptom]:
    """Test whether residuals grow with the distance d to a rival's prediction.

    If a share π of the rows are the rival's, their variance along d grows by π(1 − π)d², and the
    fit moves by πd. Noise that changes size makes the states large too, but it also makes earlier
    residuals large, so what those explain is taken off.
    """
    squares, design, place = mode.squares, mode.design, mode.place
    if squares is None or place is None or mode.rows < _FEWEST_SQUARES:
        return
    count = (len(squares) - 1) // 3
    means = np.maximum(squares[0], 1.0)
    covariance = squares / np.outer(means, means) - 1
    own = inverse_root(mode.whole[mode.z, mode.z])
    drift = mode.whole[mode.e, mode.z] @ own @ own.T
    for axis, rival in enumerate([None, *design.rivals[place]]):
        z, e, older = 1 + axis, 1 + count + axis, 1 + 2 * count + axis
        spread = covariance[z, z] - 2 * covariance[z, older] + covariance[older, older]
        if min(spread, covariance[z, z], covariance[e, e]) <= 0:
            continue
        if rival is None:
            along = np.diag(design.e_steps / design.scales / math.sqrt(design.dim))
        else:
            along = design.e_axes[place, axis - 1][None]
        variance = means[e] * SQUARE_STEP
        # The error of the guess grows with z too.
        guessed = np.sum(along @ drift @ mode.whole[mode.z, mode.z] * (along @ drift)) / mode.rows
        excess = covariance[e, z] - abs(covariance[e, older]) - 4 * guessed / variance * spread**0.5
        error = math.sqrt(covariance[e, e] * spread / mode.rows) * mode.inflation
        added = variance * max(covariance[e, z], 0.0) / covariance[z, z]
        moved = math.sqrt(added)
        if rival is not None:
            other = design.guesses[rival] if rival >= 0 else 0.0
            apart = centred(other - design.guesses[place], design.z_centre) * design.z_steps
            apart = along @ (apart / design.e_steps[:, None])
            distance = math.sqrt(np.sum(apart @ mode.whole[mode.z, mode.z] * apart) / mode.rows)
            moved = min(moved, added / max(distance, 1e-200))
        # `moved` is in standard deviations of the residuals along the axis.
        std = 1 / float(spectral_norms(along / mode.e_steps))
        loudest = math.sqrt(mode.variances.max()) if mode.setting.measured else std
        share = (moved * math.sqrt(mode.rows) - mode.allowance / std) * loudest / mode.radius
        if share > 0:
            deviation = Deviation(excess / error / STANDARD_ERRORS, share)
            yield Symptom(Cause.MISFIT, deviation, _lean_text(mode, rival))


def _lean_text(mode: ModeResiduals, rival: int | None) -> str:
    joined = f"If runs were joined, {_PASS_RUN}."
    if rival is None or rival < 0:
        labels = "Some labels may be wrong, or a" if mode.form.labelled else "A"
        return (
            f"The residuals of mode {mode.name!r} grow with the state, as if some of its rows "
            f"followed another matrix. {labels} further mode may be hidden in it. {joined}"
        )
    return (
        f"Some labels seem to be wrong: the residuals of mode {mode.name!r} lean toward what mode "
        f"{mode.design.names[rival]!r} predicts. Correct them, or make doubtful ones missing. "
        f"{joined}"
    )


def _loudness(mode: ModeResiduals) -> Iterator[Symptom]:
    """Compare the residuals with the variance σ_w² + σ_v²(1 + ‖A‖²) of declared Gaussian noise."""
    process, sensor = mode.declared.process, mode.declared.sensor
    if not (process or sensor) or mode.sensor_gain is None:
        return
    allowed = math.hypot(process, sensor, sensor * mode.sensor_gain) / mode.unit
    chance = 1.02 + (math.sqrt(mode.design.dim) + STANDARD_ERRORS) / math.sqrt(mode.rows)
    seen = math.sqrt(mode.variances.max())
    if seen > allowed * chance + mode.bounded:
        size, most = (rounded_up(each * mode.unit, 2) for each in (seen, allowed))
        which = (
            "noise= or state_noise=" if process and sensor else "state_" * (not process) + "noise="
        )
        yield Symptom(
            Cause.LOUDNESS,
            _CERTAIN,
            f"The noise is larger than declared: the residuals of mode {mode.name!r} have a "
            f"standard deviation of {size}, where {most} is allowed. Raise {which}.",
        )
