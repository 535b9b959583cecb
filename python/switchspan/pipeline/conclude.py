"""From evidence to a certificate: its bounds, its assumptions, and why it may be inconclusive."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from ..checks.findings import CERTAIN, Finding
from ..checks.fit.sums import FIT_SUMS
from ..checks.law import objections
from ..checks.repeats import repeated_run
from ..checks.rounding import WHOLE_NUMBERS
from ..engine.evidence import Evidence
from ..engine.job import Job
from ..engine.ledger import Ledger
from ..methods.base import Method
from ..model.noise import GaussianNoise
from ..pilot.loudness import UNCONFIRMED
from ..results.certificate import Bounds, Certificate
from ..results.report import rounded_up
from ..runtime.blas import single_threaded

_PROBABILITIES = (0.01, 0.02, 0.05, 0.1, 0.2)
_REPEATED_MODES = (
    "The rows are not independent: the simulator drew the same modes in several tasks, each of "
    "which got a copy of its generator. Give step a parameter named rng, and draw from that."
)


def conclude(ledger: Ledger, same_rows: Bounds | None = None, *notes: str) -> Certificate:
    """Make the certificate. `same_rows` are the bounds of rows that gave the subspace too."""
    with single_threaded(ledger.job.frame.dim):
        ledger = _within_reach(ledger) if same_rows is None else ledger
        bounds = same_rows or ledger.job.bounds(ledger.evidence)
    job, evidence, method = ledger.job, ledger.evidence, method_of(ledger)
    found = list(evidence.findings)
    if not method.needs_law:
        # A copy of a row is a copy of its noise, which does not average away.
        copied = method.averages and job.premises.unbounded_noise
        if repeat := copied and repeated_run(evidence.audit, ledger.receipts):
            found.append(replace(repeat, text=f"The noise is not independent: {repeat.text}."))
    elif evidence.audit is not None:
        found += objections(
            job.frame, job.premises, evidence.audit, bounds.samples, ledger.receipts, job.hint
        )
    elif repeated_run(None, ledger.receipts):
        found.append(Finding(CERTAIN, _REPEATED_MODES, dependent=True))
    reasons = [*job.objections, *(finding.text for finding in found)]
    with single_threaded(job.frame.dim):
        misfits = method.misfits(evidence, explain=bool(reasons) or not bounds.finite)
    if misfits and not reasons and not bounds.finite:
        reasons = [_why_unbounded(ledger, bounds.samples, same_rows=same_rows is not None)]
    reasons = list(dict.fromkeys([*misfits, *reasons]))
    if any(finding.dependent for finding in found):
        bounds = replace(bounds, risk=1.0)
    if reasons:
        bounds = bounds.withheld(job.frame.rank)
    elif not bounds.finite:
        reasons = [_why_unbounded(ledger, bounds.samples, same_rows=same_rows is not None)]
    return Certificate(
        _frame=job.frame,
        method=job.method.name,
        **bounds.for_certificate(),
        beta=job.premises.beta,
        assumptions=tuple(_assumptions(ledger, same_rows=same_rows is not None)),
        reasons=tuple(reasons),
        notes=(
            *job.notes,
            *notes,
            *_missing_parts(ledger.parts),
            *_account(job, evidence, ledger.rows),
        ),
        _premises=job.premises
        if method.rests_on_probabilities
        else replace(job.premises, probability_chosen=False, network=""),
    )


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
        and job.method.needs_law
        and not job.bounds(ledger.evidence).finite
    ):
        for share in _PROBABILITIES:
            method = replace(job.method, premises=replace(premises, min_mode_probability=share))
            if (raised := replace(job, method=method)).bounds(ledger.evidence).finite:
                return replace(ledger, job=raised)
    return ledger


def _why_unbounded(ledger: Ledger, samples: int, *, same_rows: bool) -> str:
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
    if obstacle := method.obstacle(observed):
        return obstacle
    premises, other = method.premises, ""
    if premises.min_mode_probability * samples < 1 and (premises.modes or 0) > 100:
        other = " Without modes=, the bounds would cover every mode that is not rare."
    elif premises.sampling.log_floor < -1 and premises.sampling.is_exact and not method.needs_fit:
        other = ' For this law, method="cover" needs far fewer.'
    needed = None if same_rows else method.rows_for_a_bound(observed)
    if needed is not None:
        return f"{few} The bounds become finite at {needed:,} rows, and tighten with more.{other}"
    if same_rows or samples <= 2 * method.premises.outliers + 1:
        return f"{few} Give it more rows."
    return (
        f"{few} No practical number of rows would do: the weight, the sampling law, the noise in x "
        "or the rarest mode costs too much. Use a milder weight, or x uniform on the sphere."
        f"{other}"
    )


def _missing_parts(parts: Sequence[tuple[int, int]]) -> Iterator[str]:
    for count in sorted({count for _, count in parts}):
        present = len({index for index, total in parts if total == count})
        if present < count:
            yield (
                f"Only {present} of {count} parts are in this certificate. It holds only if the "
                "others were left out for a reason unrelated to their rows."
            )


def _assumptions(ledger: Ledger, *, same_rows: bool) -> Iterator[str]:
    job, evidence, method = ledger.job, ledger.evidence, method_of(ledger)
    premises = job.premises
    yield from method.on_system()
    if premises.network:
        weights = "absolute values in" if premises.network == "signed" else "nonnegative weights in"
        yield f"The nodes average: in every mode, the {weights} each row of A sum to 1."
    if premises.max_gain is not None:
        yield f"No mode has a norm above {rounded_up(premises.max_gain)}."
    yield from method.on_modes(evidence)
    yield from method.on_gaps(evidence)
    if job.simulator is not None:
        yield "The states x were drawn by switchspan, independently."
    elif method.needs_law:
        rows = "Only the first step of each run counts. Those" if job.first_steps else "The rows"
        yield f"{rows} are independent, and their number was fixed beforehand."
        yield premises.sampling.assumption()
        if (
            premises.unbounded_noise
            and premises.sampling.kind in ("sphere", "gaussian")
            and method.needs_lengths
        ):
            yield "That law holds for the length of x too: no state was rescaled."
    if same_rows:
        yield "The rank, γ and the constraints were fixed without looking at these rows."
    else:
        yield from method.on_subspace()
    errors = []
    for name, noise in (("y", premises.noise), ("x", premises.state_noise)):
        if isinstance(noise, GaussianNoise):
            yield (
                f"The noise in {name} is Gaussian, of mean zero and standard deviation at most "
                f"{rounded_up(noise.std)} in any direction, and drawn afresh for each row."
            )
        elif isinstance(noise, str):
            yield "The noise in y may have any law and any size, but is independent of x."
        elif noise:
            errors.append(f"{name} is within {rounded_up(noise)} of its true value")
    within = "There is no other error" if premises.noisy else "The rows are exact"
    if UNCONFIRMED in job.notes:
        within = "No noise was declared, so there is taken to be no error"
    within = f"In norm, {' and '.join(errors)}" if errors else within
    if any(WHOLE_NUMBERS in label for label in evidence.precisions):
        yield (
            f"{within}. Whole numbers are taken as exact: if they were rounded or truncated, "
            "noise= and state_noise= must cover that."
        )
    else:
        labels = ", ".join(sorted(evidence.precisions)) or "float64"
        yield f"{within}{',' * bool(errors)} apart from rounding ({labels}), which is allowed for."
    if premises.outliers:
        yield f"At most {premises.outliers:,} rows are arbitrarily wrong."


def _account(job: Job, evidence: Evidence, rows: int) -> Iterator[str]:
    if used := job.used.among(evidence.matches):
        yield f"{used:,} rows served to find the subspace or the modes, and do not count."
    if job.skipped:
        yield f"The first {job.skipped:,} rows served to prepare the method, and do not count."
    for cause, count in sorted(evidence.left_out.items()):
        yield f"{count:,} steps {cause}, and were left out."
    if (
        FIT_SUMS in job.method.statistics
        and (rest := rows - evidence.statistics[FIT_SUMS].rows) > 0
    ):
        yield f"The tests of fit did not see {rest:,} rows. Run the call afresh to test them."
    if evidence.zero and job.method.needs_law:
        yield f"{evidence.zero:,} rows are zero in both x and y, and do not count."
    if evidence.broken:
        yield f"{evidence.broken:,} rows hold a NaN or an infinity, and count as outliers."
