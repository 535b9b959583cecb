"""The evidence of one job, with a receipt for each span in it. Ledgers of one job merge."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field, replace

from .. import storage
from ..checks.audit import ID
from ..checks.receipt import Receipt
from ..checks.repeats import repeated_run
from ..runtime.arguments import whole_number
from .evidence import Evidence
from .job import Job, Restore


@dataclass(eq=False)
class Ledger:
    """What a summary or a checkpoint holds."""

    job: Job
    evidence: Evidence = field(default_factory=Evidence)
    receipts: list[Receipt] = field(default_factory=list)
    #: The (index, count) of each part of a divided run that is in here.
    parts: list[tuple[int, int]] = field(default_factory=list)

    @property
    def rows(self) -> int:
        return sum(receipt.rows for receipt in self.receipts)

    def add(self, evidence: Evidence, *receipts: Receipt) -> None:
        merged = self.evidence.merged(evidence, self.job.premises.outliers)
        # One statement, so that Ctrl-C cannot leave rows counted without their receipt.
        self.evidence, self.receipts = merged, [*self.receipts, *receipts]

    def fields(self) -> storage.Document:
        return {
            "job": self.job.fields(),
            "evidence": self.evidence.fields(),
            "pieces": [receipt.__dict__ for receipt in self.receipts],
            "parts": self.parts,
        }

    @staticmethod
    def from_fields(fields: storage.Document, restore: Restore) -> Ledger:
        job = Job.from_fields(fields["job"], restore)
        return Ledger(
            job,
            Evidence.from_fields(
                fields["evidence"], job.method.traits.statistics, job.premises.sampling
            ),
            [Receipt.from_fields(receipt) for receipt in fields["pieces"]],
            [checked_part(part) for part in fields["parts"]],
        )


def checked_part(part: object) -> tuple[int, int]:
    """Check a pair (index, count)."""
    if not isinstance(part, tuple | list) or len(part) != 2:
        raise TypeError(f"part must be a pair (index, count), got {part!r}")
    count = whole_number(part[1], "the count of parts", least=1)
    return whole_number(part[0], "the index of a part", most=count - 1), count


def merged(ledgers: list[Ledger], labels: list[str]) -> Ledger:
    """Merge summaries of one job, refusing any that share rows."""
    # What one job saw against the premises holds against all.
    objections = sorted({text for each in ledgers for text in each.job.objections})
    total = Ledger(replace(ledgers[0].job, objections=tuple(objections)))
    for ledger, label in zip(ledgers, labels, strict=True):
        if difference := ledger.job.difference(total.job):
            raise ValueError(f"{label} does not match {labels[0]}: they differ in {difference}")
        total.add(ledger.evidence, *ledger.receipts)
        total.parts += ledger.parts
    _refuse_shared_spans(ledgers, labels)
    _refuse_twins(ledgers, labels)
    repeat = total.evidence.audit and repeated_run(total.evidence.audit, total.receipts)
    # A repeat within one summary is the data's own fault, and its certificate reports it.
    if repeat and not any(repeated_run(each.evidence.audit, each.receipts) for each in ledgers):
        raise ValueError(f"the summaries overlap: {repeat.text}")
    return total


def _refuse_shared_spans(ledgers: list[Ledger], labels: list[str]) -> None:
    spans = sorted(
        (receipt.name, receipt.stamp, receipt.start, receipt.start + receipt.rows, label)
        for ledger, label in zip(ledgers, labels, strict=True)
        for receipt in ledger.receipts
        if receipt.stamp is not None and receipt.rows
    )
    for before, after in itertools.pairwise(spans):
        if before[:2] == after[:2] and after[2] < before[3]:
            raise ValueError(
                f"{before[4]} and {after[4]} overlap: both count row {after[2]} of {after[0]}"
            )


def _refuse_twins(ledgers: list[Ledger], labels: list[str]) -> None:
    """Refuse two summaries of the very same rows, which may be too few to hold a repeated run."""
    owners: dict[str, str] = {}
    for ledger, label in zip(ledgers, labels, strict=True):
        audit = ledger.evidence.audit
        if audit is not None and len(audit.anchors):
            rows = storage.digest_arrays(audit.anchors[:, ID])
            if rows in owners:
                raise ValueError(f"{owners[rows]} and {label} overlap: they hold the same rows")
            owners[rows] = label
