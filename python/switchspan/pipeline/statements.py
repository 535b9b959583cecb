"""The sentences of a certificate: its premises, and the account of its rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from ..checks.fit.sums import FIT_SUMS
from ..checks.rounding import WHOLE_NUMBERS
from ..engine.evidence import Evidence
from ..engine.job import Job
from ..engine.ledger import Ledger
from ..methods.base import Method
from ..results.certificate import Bounds
from ..results.report import rounded_up


def assumptions_of(
    ledger: Ledger, method: Method[Any], bounds: Bounds, *, same_rows: bool
) -> Iterator[str]:
    """State every premise of a certificate."""
    job, evidence = ledger.job, ledger.evidence
    premises, own = job.premises, method.assumptions(evidence)
    yield from own.system
    if premises.network:
        weights = "absolute values in" if premises.network == "signed" else "nonnegative weights in"
        yield f"The nodes average: in every mode, the {weights} each row of A sum to 1."
    if premises.max_gain is not None:
        yield f"No mode has a norm above {rounded_up(premises.max_gain)}."
    yield from own.modes
    if job.simulator is not None:
        yield "The states x were drawn by switchspan, independently."
    elif method.traits.needs_law:
        rows = "Only the first step of each run counts. Those" if job.first_steps else "The rows"
        yield f"{rows} are independent, and their number was fixed beforehand."
        yield premises.sampling.assumption()
        if (
            premises.unbounded_noise
            and premises.sampling.kind in ("sphere", "gaussian")
            and method.traits.needs_lengths
        ):
            yield "That law holds for the length of x too: no state was rescaled."
    if same_rows:
        yield "The rank, γ and the constraints were fixed without looking at these rows."
    else:
        yield from own.subspace
    yield from bounds.on_errors or _on_errors(job, evidence)


def _on_errors(job: Job, evidence: Evidence) -> Iterator[str]:
    premises, errors = job.premises, []
    for name, noise in (("y", premises.noise), ("x", premises.state_noise)):
        if noise.std:
            yield noise.statement(name)
        elif not noise.has_size:
            yield "The noise in y may have any law and any size, but is independent of x."
        elif noise:
            errors.append(
                f"{name} is within {rounded_up(noise.usual_norm(job.frame.dim))} of its true value"
            )
    within = "There is no other error" if premises.noisy else "The rows are exact"
    if job.unconfirmed:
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


def account_of(ledger: Ledger) -> Iterator[str]:
    """Say which rows do not count, and why."""
    job, evidence, rows = ledger.job, ledger.evidence, ledger.rows
    yield from missing_parts(ledger.parts)
    if used := job.used.among(evidence.matches):
        yield f"{used:,} rows served to find the subspace or the modes, and do not count."
    if job.skipped:
        yield f"The first {job.skipped:,} rows served to prepare the method, and do not count."
    for cause, count in sorted(evidence.left_out.items()):
        yield f"{count:,} steps {cause}, and were left out."
    if (
        FIT_SUMS in job.method.traits.statistics
        and (rest := rows - evidence.statistics[FIT_SUMS].rows) > 0
    ):
        yield f"The tests of fit did not see {rest:,} rows. Run the call afresh to test them."
    if evidence.zero and job.method.traits.needs_law:
        yield f"{evidence.zero:,} rows are zero in both x and y, and do not count."
    if evidence.broken:
        yield f"{evidence.broken:,} rows hold a NaN or an infinity, and count as outliers."


def missing_parts(parts: Sequence[tuple[int, int]]) -> Iterator[str]:
    """Say which parts of the source a certificate lacks."""
    for count in sorted({count for _, count in parts}):
        present = len({index for index, total in parts if total == count})
        if present < count:
            yield (
                f"Only {present} of {count} parts are in this certificate. It holds only if the "
                "others were left out for a reason unrelated to their rows."
            )
