"""Find a subspace and certify it, in one call."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from ..discovery.flags import slightly_leaking_rank
from ..discovery.subspaces.discover import discover_on, refined_on
from ..pilot.model import Model
from ..pipeline import answer
from ..pipeline.question import Proposal, Question
from ..pipeline.request import Options, Request
from ..results.candidate import Candidate
from ..results.certificate import Bounds, Certificate
from ..results.estimate import IntervalEstimate
from ..results.plots.canvas import axes, message
from ..results.report import Report, Status, report_of
from ..runtime.arguments import nonnegative, whole_number
from .verdicts import Certified, add_certificate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Refinement takes the matrices as this exact, so it follows them as far as that helps.
_FINE = 1e-9
_NO_SIGN = "The first rows show no sign of an invariant subspace. That is not a proof."


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Certified):
    """The result of `analyze`.

    Attributes
    ----------
    candidate : Candidate or None
        None if the rows showed no sign of an invariant subspace.
    certificate : Certificate or None
        None if there is no candidate.
    choice : str
        Which method was used, and why.
    estimate : IntervalEstimate or None
        That of the certificate: its coupling, estimated and not proved.
    """

    candidate: Candidate | None
    certificate: Certificate | None
    choice: str

    @property
    def reasons(self) -> tuple[str, ...]:
        """Why it is not conclusive."""
        return (_NO_SIGN,) if self.certificate is None else self.certificate.reasons

    @property
    def estimate(self) -> IntervalEstimate | None:
        return None if self.certificate is None else self.certificate.estimate

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the block form with its bounds. Needs matplotlib."""
        if self.certificate is None:
            return message(axes(ax), "No subspace was found.")
        return self.certificate.plot(ax)

    def _verdicts(self) -> dict[str, Status]:
        if self.certificate is None or not self.certificate.rank:
            return {}
        # No rows refute a leak: one may always hide in their rounding.
        return {"leaks": Status.of(self.certificate.least_coupling > 0, False)}

    def _report(self) -> Report:
        if self.candidate is None or self.certificate is None:
            report = Report("Analysis: no subspace found")
            report.add("Meaning", ["The first rows show no sign of one. That is not a proof."])
            report.add("What may help", ["Check modes=, noise= and outliers=, or ask for a rank=."])
            return report
        report = Report(f"Analysis: found a subspace of dimension {self.candidate.rank}")
        if self.certificate.least_coupling:
            report.title += ", which is proved to leak"
            report.add("Meaning", ["This subspace is not invariant. One near it may still be."])
        add_certificate(report, self.certificate, self.choice)
        wanted = {"Found by": "Found by", "Notes": "Discovery", "Alternatives": "Alternatives"}
        for label, lines in report_of(self.candidate).entries:
            if label in wanted:
                report.add(wanted[label], lines)
        return report

    def __repr__(self) -> str:
        return f"Analysis(candidate={self.candidate!r}, certificate={self.certificate!r})"


class SubspaceQuestion(Question[Proposal]):
    """Is there a subspace whose coupling is below `tolerance`?"""

    proposal = Proposal

    def __init__(self, rank: int | None, gamma: float | None, route: str, tolerance: float) -> None:
        rank = None if rank is None else whole_number(rank, "rank")
        gamma = None if gamma is None else nonnegative(gamma, "gamma")
        self._hints: dict[str, Any] = {"rank": rank, "gamma": gamma, "route": route}
        self._tolerance = tolerance
        self.call = {"the function": "analyze", **self._hints}

    def propose(self, model: Model) -> Proposal:
        discover = partial(
            discover_on,
            model.pilot.head,
            modes=model.premises.modes,
            brief=True,
            **self._hints,
            **model.settings,
        )
        candidate = discover()
        # Discovery passes over a subspace that leaks, unless it dominates or its rank is asked for.
        retry = candidate is None and self._hints["rank"] is None and model.pilot.fit.explained
        if retry and (rank := slightly_leaking_rank(model.pilot.fit.matrices)):
            candidate = discover(rank=rank)
        return Proposal(candidate)

    def revised(self, proposal: Proposal, bounds: Bounds) -> Proposal:
        assert proposal.candidate is not None
        if (matrices := bounds.matrices) is None:
            return proposal
        errors = np.full(len(matrices), _FINE * float(np.abs(matrices).max()))
        return Proposal(refined_on(matrices, errors, proposal.candidate))

    def verdicts(self, bounds: Bounds, proposal: Proposal) -> dict[str, bool]:
        return {"coupling": bounds.coupling <= self._tolerance}


def analyze(
    source: Any,
    *,
    modes: int | None = None,
    method: str | None = None,
    rank: int | None = None,
    gamma: float | None = None,
    route: str = "auto",
    **options: Unpack[Options],
) -> Analysis:
    """Discover a subspace on the first rows of a source, and certify it on the others.

    Parameters
    ----------
    source, modes, **options
        As for `certify`. Discovery takes about 20,000 rows. Where the method needs fresh rows,
        that is at most half of the data, and `samples` counts the rows after those.
    method : str, optional
        By default, the one that promises the most on the discovery rows.
    rank, gamma, route : optional
        As for `discover`.

    Returns
    -------
    Analysis

    Examples
    --------
    >>> import switchspan as ss
    >>> result = ss.analyze(ss.examples.consensus(), modes=3, rng=0)
    >>> result.candidate.rank, result.certificate.method, result.certificate.coupling < 1e-12
    (2, 'probe', True)
    """
    found = answer(
        Request.of(source, modes, method, options), SubspaceQuestion(rank, gamma, route, 0.01)
    )
    return Analysis(found.proposal.candidate, found.certificate, found.choice)
