"""From the user's options to a run, and from a prepared method to its job."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from ..discovery.rows import OutOfRangeError
from ..engine.checkpoint import Progress
from ..engine.job import Job
from ..engine.run import Run, Shortcut
from ..maths.subspace import Frame
from ..maths.used_rows import UsedRows
from ..methods import METHODS, restored
from ..methods.base import Method
from ..model.noise import UNKNOWN, GaussianNoise, Noise
from ..model.premises import Premises
from ..model.sampling import Box, as_sampling
from ..pilot import Pilot
from ..pilot.loudness import UNCONFIRMED, Loudness, loudness, loudness_of, undeclared_note
from ..results.report import rounded_up
from ..runtime.arguments import Array, Rng
from ..sources.base import Origin, Source
from ..sources.head import first_chunks
from ..storage import Document, PathLike

# Without a word on the modes, a known system's rarest is covered if it is no rarer than this.
_RAREST_WORTH_SEEKING = 1e-4


class _Assumed(TypedDict, total=False):
    beta: float
    noise: Noise
    state_noise: float | GaussianNoise
    outliers: int
    sampling: str | float | Box | ArrayLike | None
    min_mode_probability: float | None
    max_gain: float | None


class Options(_Assumed, total=False):
    """The options of `certify` that the calls built on it pass along."""

    samples: int | None
    budget: int | None
    rng: Rng
    threads: int | None
    progress: bool | None
    executor: Any
    checkpoint: PathLike | None


@contextlib.contextmanager
def opened_run(
    source: Source,
    modes: int | None,
    options: Options,
    call: Document,
    part: tuple[int, int] | None = None,
    shortcut: Shortcut | None = None,
    network: str = "",
    *,
    look: bool = True,
    fits: Array | None = None,
    fitting: bool = False,
) -> Iterator[Run]:
    """Check the options, split them into what is assumed and how to run, and look at the rows.

    Without `look`, or for a `network`, modes are not fitted to judge the noise. Nor are they
    if the user's `fits` bear out what was declared. A caller that is `fitting` a pilot must pass
    it to `heeding_fit`, which then judges declared noise without a second fit.
    """
    if unknown := options.keys() - Options.__optional_keys__:
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    running: dict[str, Any] = {**options}
    assumed = {name: running.pop(name) for name in _Assumed.__optional_keys__ & options.keys()}
    if assumed.get("sampling") is None:
        assumed["sampling"] = "unknown" if source.origin is Origin.LOGGED else "sphere"
    premises = Premises.checked(source.dim, modes=modes, network=network, **assumed)
    if source.origin is Origin.QUERYABLE:  # We draw its states.
        premises = replace(premises, sampling=as_sampling("sphere", source.dim))
    if premises.probability_chosen and (rarest := _rarest(source, premises)) is not None:
        share = min(premises.min_mode_probability, max(rarest, _RAREST_WORTH_SEEKING))
        premises = replace(premises, min_mode_probability=share)
    with Run.opened(source, premises, call, restored, shortcut, part=part, **running) as run:
        yield _heeding_noise(run, fits, look=look and not (fitting and premises.noisy))


def _rarest(source: Source, premises: Premises) -> float | None:
    return source.rarest_edge() if premises.of_edges else source.rarest_probability()


def _heeding_noise(run: Run, fits: Array | None, *, look: bool) -> Run:
    """Assume the noise that plainly shows if none was declared, or object if less was."""
    if run.resumed is not None:
        seen = run.resumed.ledger.job.premises.noise_seen and not run.premises.noisy
        return _with_unknown_noise(run) if seen else run
    if run.inspection.noise:
        return _with_unknown_noise(run, undeclared_note(run.inspection.noise))
    return _heeding_first_rows(run, fits) if look else run


def _heeding_first_rows(run: Run, fits: Array | None = None) -> Run:
    source = run.source
    if source.origin is Origin.INDEPENDENT and not source.form.extra and not run.premises.network:
        # Rows beyond the range of a fit are certified all the same.
        with contextlib.suppress(OutOfRangeError):
            return heeding(run, loudness(run, fits))
    return run


def heeding_fit(pilot: Pilot, *, may_object: bool = True) -> Pilot:
    """Return the pilot under the premises that its fit calls for; a first look can miss noise.

    Unless it `may_object`, the fit can only spare that look, by bearing out the declared noise.
    """
    run = pilot.run
    if run.resumed is not None or run.source.origin is Origin.QUERYABLE or run.objections:
        return pilot
    found = loudness_of(pilot)
    if run.premises.noisy and (found.too_loud or not (pilot.is_full and pilot.fit.explained)):
        # That look ignores the declared noise, under which a fit may merge modes.
        run = _heeding_first_rows(run)
    return pilot.under(heeding(run, found) if may_object and not run.objections else run)


def heeding(run: Run, found: Loudness) -> Run:
    """Return the run under what its first rows show of noise."""
    if found.undeclared:
        return _with_unknown_noise(run, found.undeclared)
    if found.unconfirmed:
        return replace(run, notes=(UNCONFIRMED,))
    return replace(run, objections=(found.too_loud,)) if found.too_loud else run


def _with_unknown_noise(run: Run, *notes: str) -> Run:
    """Return the run under the premise that the rows themselves called for."""
    return replace(run, premises=replace(run.premises, noise=UNKNOWN, noise_seen=True), notes=notes)


def new_job(method: Method[Any], pilot: Pilot, used: UsedRows) -> Job:
    """Return the job of a prepared method. `used` had a say in the subspace, beside the pilot."""
    run, premises = pilot.run, pilot.premises
    source, fit = run.source, pilot.fit_so_far
    notes = [*run.inspection.notes, *run.notes]
    objections = [*run.objections, *filter(None, [method.objection(pilot), method.futile])]
    if method.premises.noisy and UNCONFIRMED in notes:
        notes.remove(UNCONFIRMED)
    # A simulator gives other rows for each purpose.
    recorded = source.origin is not Origin.QUERYABLE
    skipped = method.rows_to_skip(pilot, used) if recorded else 0
    if run.source.origin is Origin.LOGGED and skipped and not method.needs_law:
        left_out: Counter[str] = Counter()
        for _, chunk in first_chunks(source, skipped, 0):
            left_out.update(dict(chunk.left_out))
        notes += [
            f"Among the first rows, {n:,} steps {why}, and were left out."
            for why, n in left_out.items()
        ]
    if fit is not None:
        used = used.joined(fit.rows)
        # To one who says that the noise is unknown, an offset is noise too.
        if fit.needs_offset and (premises.noise != UNKNOWN or premises.noise_seen):
            objections.append(fit.reason)
        elif method.needs_fit and method.needs_law and not method.futile and not fit.explained:
            notes.append(
                f"The bounds are weak because the fit of the modes failed: {fit.reason} Its "
                f"residual is {rounded_up(fit.residual)}. Check modes=, noise= and outliers=, or "
                'use "sharp".'
            )
    rarest, assumed = _rarest(source, premises), premises.min_mode_probability
    if (
        method.needs_law
        and not premises.probability_chosen
        and rarest is not None
        and rarest < assumed * (1 - 1e-12)
    ):
        objections.append(
            f"The system's rarest {'edge' if premises.of_edges else 'mode'} has probability "
            f"{rarest:.4g}, less than the {assumed:.4g} that was assumed. Raise modes=, or pass "
            "min_mode_probability=."
        )
    return Job(
        method,
        used if recorded and method.needs_law and not method.skips_pilot else UsedRows(),
        source.identity(),
        tuple(notes),
        tuple(objections),
        skipped=skipped,
        first_steps=method.needs_law and source.origin is Origin.LOGGED,
    )


def resumed_job(pilot: Pilot, frame: Frame, used: UsedRows) -> Job | None:
    """Take up what an interrupted run had learnt. Learning again could give other bits."""
    run = pilot.run
    if run.resumed is None or (before := run.resumed.ledger.job).frame.dim != run.source.dim:
        return None
    counts_rows = before.simulator is None and before.method.needs_law and not before.skipped
    if counts_rows and not np.isin(used.ids, before.used.ids).all():
        return None
    if run.source.simulator is not None:
        _draw_again(pilot, frame, run.resumed)
    method = restored(before.method.name, frame, run.premises, before.method.parameters())
    return replace(before, method=method, simulator=run.source.identity())


def _draw_again(pilot: Pilot, frame: Frame, stored: Progress) -> None:
    """Ask a simulator for the first call's pilot and trials, which no bound may contradict."""
    run = pilot.run
    if stored.drawn != 0:
        pilot.wanted = stored.drawn or pilot.wanted
        _ = pilot.head
    if run.call["method"] is None:
        for kind in METHODS.values():
            if kind.needs_queries and kind.suits(run.source, run.premises):
                kind.prepared(frame, pilot).observed_on(pilot)
