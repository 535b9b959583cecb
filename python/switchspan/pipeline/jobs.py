"""From a prepared method to its job: which rows count, and what is known against it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _core
from ..checks.lengths import rescaled
from ..engine.job import SUBSPACE, USED_ROWS, Job, Traits
from ..engine.run import Run
from ..maths.subspace import Frame, lengths
from ..maths.used_rows import UsedRows
from ..methods import METHODS, restored
from ..methods.base import Method
from ..pilot.model import Model
from ..results.report import rounded_up
from ..sources.base import Origin
from ..sources.head import first_chunks
from .request import rarest_share


def new_job(method: Method[Any], model: Model, used: UsedRows) -> Job:
    """Return the job of a prepared method. `used` had a say in the subspace, beside the pilot."""
    run, premises, traits = model.run, model.premises, method.traits
    source, fit, own = run.source, model.pilot.origin_of_matrices, method.objections()
    unconfirmed = model.unconfirmed and not method.premises.noisy
    notes = [*run.inspection.notes, *model.notes * (unconfirmed == model.unconfirmed)]
    notes += source.notes()
    objections = [*model.objections, *_on_lengths(method, model), *(each.text for each in own)]
    # A simulator gives other rows for each purpose.
    recorded = source.origin is not Origin.QUERYABLE
    skipped = _rows_to_skip(traits, model, used) if recorded else 0
    if source.origin is Origin.LOGGED and skipped and not traits.needs_law:
        notes += _left_out_among(run, skipped)
    if fit is not None:  # safety: cover: the pilot is left out
        used = used.joined(fit.rows)
        # To one who says that the noise is unknown, an offset is noise too.
        if fit.needs_offset and (premises.noise.has_size or premises.noise_seen):
            objections.append(fit.reason)
        elif traits.needs_fit and traits.needs_law and not own and not fit.explained:
            notes.append(
                f"The bounds are weak because the fit of the modes failed: {fit.reason} Its "
                f"residual is {rounded_up(fit.residual)}. Check modes=, noise= and outliers=, or "
                'use "sharp".'
            )
    return Job(
        method,
        used if recorded and traits.needs_law and not traits.skips_pilot else UsedRows(),
        source.identity(),
        tuple(notes),
        (*objections, *_on_rarest(traits, model)),
        skipped=skipped,
        first_steps=traits.needs_law and source.origin is Origin.LOGGED,
        unconfirmed=unconfirmed,
    )


def resumed_job(model: Model, frame: Frame, used: UsedRows) -> Job | None:
    """Take up what an interrupted run had learnt. Learning again could give other bits."""
    run, pilot = model.run, model.pilot
    if run.checkpoint is None or run.resumed is None or not pilot.wanted or pilot.given is not None:
        return None
    before, traits = run.resumed.ledger.job, run.resumed.ledger.job.method.traits
    counts_rows = before.simulator is None and traits.needs_law and not before.skipped
    if before.frame.dim != run.source.dim:
        raise run.checkpoint.refusal(f"they differ in {SUBSPACE}")
    if counts_rows and not np.isin(used.ids, before.used.ids).all():
        raise run.checkpoint.refusal(f"they differ in {USED_ROWS}")
    if run.call["method"] not in (None, traits.name):
        raise run.checkpoint.refusal("they differ in method")
    # No bound may contradict the trials by which the first call chose its method.
    for kind in METHODS.values() if run.call["method"] is None else ():
        if kind.traits.needs_queries and not kind.applicable(run.source, model.premises):
            kind.prepared(frame, model).forecast(model)
    method = restored(traits.name, frame, model.premises, before.method.parameters())
    return replace(before, method=method, simulator=run.source.identity())


def _rows_to_skip(traits: Traits, model: Model, used: UsedRows) -> int:
    """Return how many of the first recorded rows must not be read. `used` gave the subspace."""
    if traits.skips_pilot:  # safety: regression: the pilot is skipped
        head = model.pilot.head
        opens = head.context.opens if traits.needs_law else None
        return head.length - (0 if opens is None else int((~opens).sum()))
    if not (traits.needs_random_modes and len(used)):
        return 0
    head = model.run.first.head(max(len(used), model.pilot.head.length))
    rows = min(len(used), len(head.x))
    # safety: settled: earlier steps
    learnt_here = np.isin(_core.row_ids(head.x[:rows]), used.ids).any()
    return int(head.positions[rows - 1]) + 1 if learnt_here else 0


def _left_out_among(run: Run, rows: int) -> list[str]:
    """Account for the steps that a log lacks among its first rows, which the run will not read."""
    left_out: Counter[str] = Counter()
    if any(chunk.left_out for _, chunk in run.first.chunks(rows)):
        # Only a reading that stops at the last of them counts no later ones.
        for _, chunk in first_chunks(run.source, rows, 0):
            left_out.update(dict(chunk.left_out))
    return [
        f"Among the first rows, {n:,} steps {why}, and were left out."
        for why, n in left_out.items()
    ]


def _on_lengths(method: Method[Any], model: Model) -> Iterator[str]:
    """Object if the states were rescaled, where their lengths must follow the law."""
    premises, pilot = model.premises, model.pilot
    # safety: cover: lengths are checked
    if method.traits.needs_lengths and premises.unbounded_noise and not model.run.source.simulator:
        x, errors = pilot.states, premises.errors(pilot.head.precision).x
        typical = max(float(np.median(lengths(x))), 1e-300) if len(x) else 1.0
        rounding = errors.relative + errors.absolute / typical
        yield from filter(None, [rescaled(x, method.premises.sampling, rounding)])


def _on_rarest(traits: Traits, model: Model) -> Iterator[str]:
    """Object if a known system has a mode that is rarer than was assumed."""
    premises = model.premises
    rarest, assumed = rarest_share(model.run.source, premises), premises.min_mode_probability
    declared = traits.needs_law and not premises.probability_chosen
    if declared and rarest is not None and rarest < assumed * (1 - 1e-12):
        yield (
            f"The system's rarest {'edge' if premises.of_edges else 'mode'} has probability "
            f"{rarest:.4g}, less than the {assumed:.4g} that was assumed. Raise modes=, or pass "
            "min_mode_probability=."
        )
