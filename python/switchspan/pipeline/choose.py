"""Stage 4: from the model to a plan, by what each method promises on the pilot."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from .. import storage
from ..engine.job import Job, shards_for
from ..maths.subspace import Frame, as_frame
from ..maths.used_rows import UsedRows
from ..methods import METHODS
from ..methods.base import Method
from ..model.reasons import Why, texts
from ..pilot.model import Model
from ..results.candidate import candidate_fields, provenance_of
from ..results.certificate import Bounds
from ..results.report import rounded_up
from ..sources.base import Origin
from ..sources.context import Form
from .jobs import new_job, resumed_job
from .question import P, Question
from .request import Request

# A black box is asked more than this only if that should prove more.
_MANY_QUERIES = 100_000


class JobPlan(NamedTuple):
    """What is to be done with the rows."""

    job: Job
    #: How many rows to count; None for all.
    samples: int | None
    #: Which method it is, and why.
    choice: str
    #: The proposal and that choice, as a checkpoint keeps them.
    preparation: storage.Document | None


def choose(model: Model, request: Request, question: Question[P], proposal: P) -> JobPlan:
    """Prepare the method that was named, or else the most promising one."""
    assert proposal.candidate is not None
    run, frame, kind = model.run, as_frame(proposal.candidate), request.kind
    used = provenance_of(proposal.candidate).rows
    if run.resumed is not None and (job := resumed_job(model, frame, used)):
        choice = str((run.resumed.preparation or {}).get("choice"))
    else:
        if kind is None:
            worth = partial(question.worth, proposal=proposal, model=model)
            method, choice = _most_promising(model, frame, worth)
        else:
            method, choice = kind.prepared(frame, model), f'"{kind.traits.name}", as asked.'
        # The pilot's rows are left out in any case, unless only those of the subspace must be.
        own = question.finds_subspace and not method.traits.needs_random_modes
        job = new_job(method, model, UsedRows() if own else used)
    preparation = None
    if run.checkpoint is not None and question.finds_subspace:
        candidate = candidate_fields(proposal.candidate, with_rows=False)
        preparation = {"candidate": candidate, "facts": proposal.facts(), "choice": choice}
    return JobPlan(job, question.samples(job, model), choice, preparation)


def _most_promising(
    model: Model, frame: Frame, worth: Callable[[Method[Any], Bounds], float]
) -> tuple[Method[Any], str]:
    """Prepare the method that should prove the most, and of those the tightest. Say why."""
    run, fit, ruled_out, futile = model.run, model.pilot.fit, {}, []
    serving: list[Method[Any]] = []
    for name, kind in METHODS.items():
        if reasons := kind.applicable(run.source, model.premises):
            independent = run.source.origin is Origin.INDEPENDENT
            if kind.traits.needs_network and independent and not texts(reasons, Why.UNSUITED):
                ruled_out[name] = f"{reasons[0].text}."  # It may be the only one that could serve.
            continue
        if run.inspection.identified is not None and not kind.traits.needs_fit:
            continue  # Nothing could be tighter, and a forecast would cost queries.
        if kind.traits.needs_fit and not fit.explained and serving and not run.source.form.labelled:
            ruled_out[name] = fit.reason
        elif lacks := texts((method := kind.prepared(frame, model)).objections(), Why.FUTILE):
            ruled_out[name] = lacks[0]
            futile.append(method)
        else:
            serving.append(method)
    others = "".join(
        f' "{name}" was ruled out: {reason}'
        for reason, name in {reason: name for name, reason in reversed(ruled_out.items())}.items()
    )
    if (
        len(serving) == 1
        and (only := serving[0]).traits.averages
        and run.source.origin is Origin.LOGGED
    ):
        # Its forecast would cost as much as millions of rows, and decide nothing.
        return only, f'Chose "{only.traits.name}": {only.traits.merit}.{others}'
    expected = {each: each.forecast(model)(_rows_to_certify(model, each)) for each in serving}

    def cost(method: Method[Any]) -> tuple[float, int, bool, bool, float]:
        bounds = expected[method]
        deciding = bounds.coupling if frame.rank else bounds.contraction
        box, count = run.source.simulator, worth(method, bounds)
        settled = count >= 1 and box is not None and box.opaque
        dear = settled and _rows_to_certify(model, method) > _MANY_QUERIES
        return -count, -_prospect(model, method), not bounds.contraction < 1, dear, deciding

    if not any(bounds.finite for bounds in expected.values()):
        # The one that came nearest will say what is lacking.
        lawless = [method for method in (*futile, *expected) if not method.traits.needs_law]
        # With modes that fit, what they lack tells more than runs that do not settle.
        lawless.sort(key=lambda method: method.traits.needs_fit == fit.explained)
        if lawless and (run.source.origin is Origin.LOGGED or run.source.form != Form()):
            return lawless[-1], "No method promised a bound on the first rows."
    ranked = sorted(expected, key=cost)
    best = ranked[0].traits
    figures = "; ".join(
        f'"{each.traits.name}" {rounded_up(expected[each].coupling, 2)} and '
        f"{rounded_up(expected[each].contraction, 3)}"
        for each in ranked
    )
    choice = (
        f'Chose "{best.name}": {best.merit}, and on the discovery rows it promised the '
        f"most. The coupling and contraction expected were: {figures}."
    )
    return ranked[0], choice + others


def _prospect(model: Model, method: Method[Any]) -> int:
    """Rank methods that promise equally many verdicts, by whether more rows would bring more."""
    if not method.traits.needs_network:
        return 0
    if not model.pilot.fit.explained:
        # Nothing else could prove an edge, and a stream may be far longer than was guessed.
        return int(model.run.source.origin is Origin.INDEPENDENT)
    # Where exact modes lack only rows, a loose bound on their mean would hide that.
    return -int(not model.pilot.fit.noisy)


def _rows_to_certify(model: Model, method: Method[Any]) -> int:
    """Return how many rows the certificate will have, or a guess on the low side."""
    run = model.run
    if asked := model.samples_for(method.traits):
        return asked
    first, used = next(shards_for(method, run.source, run.seed, None)), model.pilot.head.length
    if method.traits.needs_law and model.pilot.head.context.opens is not None:
        used = int(model.pilot.head.context.opens.sum())
    return max((first.rows or 0) - used, used, 1)
