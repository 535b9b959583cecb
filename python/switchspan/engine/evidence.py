"""All that is kept of some rows: a method's statistics, and the account of those rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from .. import storage
from ..checks.audit import AuditRecord
from ..checks.findings import Finding
from ..checks.visits import VISITS
from ..maths.statistics import Quantity, Statistics
from ..model.sampling import Sampling
from ..runtime.arguments import whole_number


@dataclass(frozen=True, eq=False)
class Evidence:
    """It is small, and merges in any order to the same result."""

    statistics: Statistics = field(default_factory=Statistics)
    #: Rows that are zero in both x and y.
    zero: int = 0
    #: Rows whose x is that of a row that had a say in the subspace or the fits.
    matches: int = 0
    #: Rows with a NaN or an infinity. They count as samples, with an infinite statistic.
    broken: int = 0
    #: A description of one of those.
    broken_example: str = ""
    #: The labels of the precisions that the rows came in, and the largest error that they allow,
    #: relative to a vector's size.
    precisions: frozenset[str] = frozenset()
    rounding: float = 0.0
    #: The largest error that they allow beyond that.
    absolute_rounding: float = 0.0
    #: Whether some x was rounded more coarsely than float64 would.
    coarse: bool = False
    #: How many steps of a log were left out, for each cause.
    left_out: Counter[str] = field(default_factory=Counter)
    #: The modes that those steps recorded.
    lost_modes: frozenset[str] = frozenset()
    #: The most rows that may share one draw of the mode.
    batch: int = 1
    #: What was seen to speak against the premises, outside the audit.
    findings: tuple[Finding, ...] = ()
    #: None for rows that we drew ourselves.
    audit: AuditRecord | None = None
    #: Whether some parts of the source are missing. The ledger knows that, so it is not stored.
    partial: bool = False

    def merged(self, other: Evidence, outliers: int) -> Evidence:
        """Return the evidence of both sets of rows, or refuse if too many are broken."""
        broken = self.broken + other.broken
        if broken > outliers:
            raise ValueError(
                f"{other.broken_example or self.broken_example}; with it, {broken} rows are not "
                f"finite, which is more than outliers={outliers} allows"
            )
        audits = [audit for audit in (self.audit, other.audit) if audit is not None]
        return Evidence(
            statistics=self.statistics.merged(other.statistics, outliers + 1),
            zero=self.zero + other.zero,
            matches=self.matches + other.matches,
            broken=broken,
            broken_example=max(self.broken_example, other.broken_example),
            precisions=self.precisions | other.precisions,
            rounding=max(self.rounding, other.rounding),
            absolute_rounding=max(self.absolute_rounding, other.absolute_rounding),
            coarse=self.coarse or other.coarse,
            left_out=self.left_out + other.left_out,
            lost_modes=self.lost_modes | other.lost_modes,
            batch=max(self.batch, other.batch),
            findings=tuple(sorted({*self.findings, *other.findings})),
            audit=audits[0].merged(audits[1]) if len(audits) == 2 else next(iter(audits), None),
        )

    def fields(self) -> storage.Document:
        fields = {**self.__dict__, "precisions": sorted(self.precisions)}
        del fields["partial"]
        return fields | {
            "maxima": fields.pop("statistics").fields(),
            "grain": fields.pop("absolute_rounding"),
            "lost_modes": sorted(self.lost_modes),
            "seen": fields.pop("matches"),
            "findings": [finding.fields() for finding in self.findings],
            "audit": None if self.audit is None else self.audit.fields(),
        }

    @staticmethod
    def from_fields(
        fields: storage.Document, statistics: Iterable[Quantity[Any]], law: Sampling
    ) -> Evidence:
        audit = fields["audit"]
        return Evidence(
            statistics=Statistics.from_fields(dict(fields["maxima"]), [*statistics, VISITS]),
            zero=whole_number(fields["zero"], "zero"),
            matches=whole_number(fields["seen"], "seen"),
            broken=whole_number(fields["broken"], "broken"),
            broken_example=str(fields["broken_example"]),
            precisions=frozenset(storage.sentences_from(fields["precisions"])),
            rounding=storage.bound_from(fields["rounding"], "rounding"),
            absolute_rounding=storage.bound_from(fields["grain"], "grain"),
            coarse=bool(fields["coarse"]),
            left_out=Counter({c: whole_number(n, c) for c, n in dict(fields["left_out"]).items()}),
            lost_modes=frozenset(storage.sentences_from(fields["lost_modes"])),
            batch=whole_number(fields["batch"], "batch", least=1),
            findings=tuple(map(Finding.from_fields, fields["findings"])),
            audit=None
            if audit is None
            else AuditRecord.from_fields(audit, law.dim, len(law.edges[0])),
        )
