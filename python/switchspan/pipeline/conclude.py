"""Stage 6: from the summary to the certificate, which checks may then withhold."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from ..checks.findings import CERTAIN, Finding
from ..checks.law import objections
from ..checks.repeats import repeated_run
from ..discovery.modes.estimates import FirstFit, estimated_coupling
from ..engine.ledger import Ledger
from ..maths.bounds import least_integer
from ..maths.subspace import as_frame
from ..methods.base import PRACTICAL_ROWS, Method
from ..model.reasons import Reason, Why, texts
from ..pilot.rows import Pilot
from ..results.certificate import Bounds, Certificate, bounds_of, with_estimator
from ..runtime.blas import single_threaded
from .question import Answer, P, Question
from .statements import account_of, assumptions_of, missing_parts

_PROBABILITIES = (0.01, 0.02, 0.05, 0.1, 0.2)
_REPEATED_MODES = (
    "The rows are not independent: the simulator drew the same modes in several tasks, each of "
    "which got a copy of its generator. Give step a parameter named rng, and draw from that."
)


def conclude(ledger: Ledger, question: Question[P], proposal: P, choice: str) -> Answer[P]:
    """Answer the question. Bounds that hold for every subspace let it improve its own first."""
    job = ledger.job
    question.observe(ledger.evidence)
    revisable = question.finds_subspace and job.method.traits.averages
    if revisable and (bounds := job.bounds(ledger.evidence)).finite:
        proposal = question.revised(proposal, bounds)
        assert proposal.candidate is not None
        method = replace(job.method, frame=as_frame(proposal.candidate))
        ledger = replace(ledger, job=replace(job, method=method))
    decided = partial(question.decided, ledger.job.frame, proposal=proposal)
    certificate, bounds = certified(ledger, decided=decided)
    return Answer(proposal, certificate, ledger, choice, bounds)


def with_estimate(found: Answer[P], pilot: Pilot) -> Answer[P]:
    """Let the answer estimate from the pilot. Nothing is computed until an estimate is read."""
    if pilot.rows is None or pilot.fitted is None or found.certificate is None:
        return found
    first, certificate = FirstFit(pilot.rows, pilot.fitted), found.certificate
    if certificate.rank and first.is_usable:
        estimator = partial(estimated_coupling, first, as_frame(certificate))
        certificate = with_estimator(certificate, estimator)
    return replace(found, certificate=certificate, first_fit=first)


def certified(
    ledger: Ledger,
    same_rows: Bounds | None = None,
    *notes: str,
    decided: Callable[[Bounds], int] = lambda _: 0,
) -> tuple[Certificate, Bounds]:
    """Make the certificate. `same_rows` are the bounds of rows that gave the subspace too.

    Where several premises give bounds, it takes the weakest under which most is `decided`.
    """
    if any(missing_parts(ledger.parts)):
        ledger = replace(ledger, evidence=replace(ledger.evidence, partial=True))
    with single_threaded(ledger.job.frame.dim):
        ledger = _within_reach(ledger) if same_rows is None else ledger
        bounds = same_rows or ledger.job.bounds(ledger.evidence)
        best = max(bounds.options, key=decided, default=bounds)
        bounds = best if bounds.options and decided(best) else bounds
        own = method_of(ledger).reasons(ledger.evidence, bounds)
    job, method, found = ledger.job, method_of(ledger), _found(ledger, bounds)
    reasons = [*job.objections, *(finding.text for finding in found)]
    if not reasons and not bounds.finite:
        reasons = [_why_unbounded(ledger, bounds.samples, own, same_rows=same_rows is not None)]
    causes = texts(own, Why.CONTRADICTED) or texts(own, Why.SUSPECTED if reasons else Why.TOO_LOUD)
    if any(finding.dependent for finding in found):
        bounds = replace(bounds, risk=1.0)
    if job.objections or found or causes:
        bounds = bounds.withheld(job.frame.rank)
    certificate = Certificate(
        _frame=job.frame,
        method=job.method.traits.name,
        **bounds.for_certificate(),
        beta=job.premises.beta,
        assumptions=tuple(assumptions_of(ledger, method, bounds, same_rows=same_rows is not None)),
        reasons=tuple(dict.fromkeys([*causes, *reasons])),
        notes=(
            *job.notes,
            *notes,
            *bounds.notes,
            *account_of(ledger),
        ),
        _premises=job.premises
        if method.traits.rests_on_probabilities
        else replace(job.premises, probability_chosen=False, network=""),
    )
    plain = replace(
        bounds_of(certificate), units=bounds.units, sets=bounds.sets, others=bounds.others
    )
    return certificate, plain if bounds.mean_interval is None else bounds


def _found(ledger: Ledger, bounds: Bounds) -> list[Finding]:
    """Return what the rows show against their being independent, and of the declared law."""
    job, evidence, traits = ledger.job, ledger.evidence, ledger.job.method.traits
    found = list(evidence.findings)
    if not traits.needs_law:
        # A copy of a row is a copy of its noise, which does not average away.
        copied = traits.averages and job.premises.unbounded_noise
        if repeat := copied and repeated_run(evidence.audit, ledger.receipts):
            found.append(replace(repeat, text=f"The noise is not independent: {repeat.text}."))
    elif evidence.audit is not None:
        found += objections(
            job.frame, job.premises, evidence.audit, bounds.samples, ledger.receipts, job.hint
        )
    elif repeated_run(None, ledger.receipts):
        found.append(Finding(CERTAIN, _REPEATED_MODES, dependent=True))
    return found


def method_of(ledger: Ledger) -> Method[Any]:
    """Return the method behind what the engine knows only as a reduction."""
    assert isinstance(ledger.job.method, Method)
    return ledger.job.method


def _within_reach(ledger: Ledger) -> Ledger:
    """Where the probability is ours to choose, raise it until the rows give bounds, if they can."""
    job, premises = ledger.job, ledger.job.premises
    # With errors in x, the rows would have a say in it, and not just their number.
    if premises.state_noise or ledger.evidence.coarse:
        return ledger
    if (
        premises.probability_chosen
        and job.method.traits.needs_law
        and not job.bounds(ledger.evidence).finite
    ):
        for share in _PROBABILITIES:
            method = replace(job.method, premises=replace(premises, min_mode_probability=share))
            if (raised := replace(job, method=method)).bounds(ledger.evidence).finite:
                return replace(ledger, job=raised)
    return ledger


def _why_unbounded(ledger: Ledger, samples: int, own: list[Reason], *, same_rows: bool) -> str:
    if samples == 0 and ledger.evidence.matches:
        return (
            "Every row had a say in finding the subspace or the fitted modes, so none can count. "
            "Certify on other rows, or leave some by giving discover a smaller samples=."
        )
    method = method_of(ledger)
    observed = method.observed(ledger.evidence).extrapolated(samples)
    few = f"{samples:,} rows are too few to have explored every mode."
    if same_rows and method.bounds(observed).finite:
        return f"{few} Give it more rows."
    if obstacles := texts(own, Why.UNBOUNDED):
        return obstacles[0]
    premises, other = method.premises, ""
    if premises.min_mode_probability * samples < 1 and (premises.modes or 0) > 100:
        other = " Without modes=, the bounds would cover every mode that is not rare."
    elif (
        premises.sampling.log_floor < -1
        and premises.sampling.is_exact
        and not method.traits.needs_fit
    ):
        other = ' For this law, method="cover" needs far fewer.'

    def enough(rows: int) -> bool:
        return method.bounds(observed.extrapolated(rows)).finite

    needed = None if same_rows else least_integer(enough, PRACTICAL_ROWS)
    if needed is not None:
        return f"{few} The bounds become finite at {needed:,} rows, and tighten with more.{other}"
    if same_rows or samples <= 2 * method.premises.outliers + 1:
        return f"{few} Give it more rows."
    return (
        f"{few} No practical number of rows would do: the weight, the sampling law, the noise in x "
        "or the rarest mode costs too much. Use a milder weight, or x uniform on the sphere."
        f"{other}"
    )
