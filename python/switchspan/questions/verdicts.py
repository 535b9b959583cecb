"""What the questions share in reading verdicts off a certificate, and in reporting them."""

from __future__ import annotations

import math

from ..results.certificate import Bounds, Certificate, scope_of
from ..results.report import Report, Reportable, report_of

#: A strict inequality between bounds must hold by this much, relatively, to be a verdict.
VERDICT_MARGIN = 1e-9  # safety: margin of all verdicts


class Certified(Reportable):
    """A result that rests on a certificate, if one could be made."""

    @property
    def conclusive(self) -> bool:
        """Whether it has a certificate with finite bounds. Its verdicts may still be undecided."""
        return self._certificate is not None and self._certificate.conclusive

    @property
    def assumptions(self) -> tuple[str, ...]:
        """The premises of that certificate."""
        return () if self._certificate is None else self._certificate.assumptions

    @property
    def _certificate(self) -> Certificate | None:
        certificate: Certificate | None = vars(self)["certificate"]
        return certificate


def add_certificate(
    report: Report, certificate: Certificate, choice: str, *, without: str = ""
) -> Report:
    """Append the certificate's own report, `without` one of its entries, to that of a result."""
    inner = report_of(certificate)
    report.title += scope_of(certificate)
    report.add("Certificate", [inner.title.removeprefix("Certificate: ")])
    report.entries += [(label, lines) for label, lines in inner.entries if label != without]
    report.add("Method", [choice])
    return report


def persistence_tangent(bounds: Bounds) -> float:
    """Bound the tangent of the angle between the subspace and any vector that a mode fixes.

    It is τ = coupling/(1 − contraction), and infinite unless the contraction is below 1.
    See docs/mathematics.md#verdicts.
    """
    margin = VERDICT_MARGIN  # safety: margin of persistence
    if not bounds.contraction < 1 - margin:
        return math.inf
    return bounds.coupling / (1 - bounds.contraction) * (1 + VERDICT_MARGIN)
