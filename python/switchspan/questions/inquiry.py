"""The course of every question: learn from a pilot, choose a method, certify on other rows."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

from .. import storage
from ..discovery.subspaces.discover import default_rows
from ..engine.job import Job
from ..engine.ledger import Ledger
from ..engine.run import Run, execute
from ..maths.subspace import as_frame
from ..maths.used_rows import UsedRows
from ..methods import METHODS, Kind, method_named
from ..methods.base import Forecast, Method
from ..model.premises import USUAL_PROBABILITY
from ..pilot import Pilot
from ..pilot.shortcut import identified_modes
from ..pipeline.choose import check_served, chosen
from ..pipeline.conclude import conclude, method_of
from ..results.candidate import (
    Candidate,
    candidate_fields,
    candidate_from,
    provenance_of,
    with_provenance,
)
from ..results.certificate import Bounds, Certificate, bounds_of, is_partial, scope_of
from ..results.report import Report, report_of
from ..runtime.arguments import Array
from ..sources.resolve import as_source
from .preparation import Options, heeding_fit, new_job, opened_run, resumed_job

#: A strict inequality between bounds must hold by this much, relatively, to be a verdict.
VERDICT_MARGIN = 1e-9


@dataclass(frozen=True, eq=False)
class Proposal:
    """What a question wants certified. A subclass adds what else it noticed on the pilot."""

    candidate: Candidate | None

    def facts(self) -> storage.Document:
        """Return what else it noticed, for a checkpoint."""
        return {name: value for name, value in vars(self).items() if name != "candidate"}

    def doubts(self) -> list[str]:
        """Return what the pilot shows against the question's own assumptions."""
        return []


P = TypeVar("P", bound=Proposal)


class Question(ABC, Generic[P]):
    """Something that a user wants to know, and that a certificate can settle."""

    proposal: type[P]
    #: The function that asks it, and those of its arguments that a checkpoint must agree with.
    call: storage.Document
    #: How it takes the nodes to average, as in `Premises`.
    network = ""

    def pilot(self, run: Run, kind: Kind | None) -> Pilot:
        """Return the rows to learn from, given the method that the user asked for, if any."""
        return pilot_of(run)

    @abstractmethod
    def propose(self, pilot: Pilot) -> P:
        """Choose the subspace."""

    @abstractmethod
    def verdicts(self, bounds: Bounds, proposal: P) -> dict[str, bool]:
        """Return what these bounds prove."""

    def worth(self, method: Method[Any], bounds: Bounds, proposal: P, pilot: Pilot) -> float:
        """Score a method's forecast, for the choice among methods: 1 for each verdict."""
        return sum(self.verdicts(bounds, proposal).values())

    def revised(self, proposal: P, bounds: Bounds) -> P:
        """Return a better proposal, given bounds that hold for every subspace."""
        return proposal if bounds.matrices is None else self.refined(proposal, bounds.matrices)

    def forecast(self, method: Method[Any], pilot: Pilot) -> Forecast:
        """Return the bounds from which `plan` is to read the verdicts."""
        return method.forecast(pilot)

    def samples(self, job: Job, pilot: Pilot) -> int | None:
        """Return how many rows to certify on."""
        usual = METHODS[job.method.name].samples_from(pilot.run.source, job.premises)
        return pilot.samples_for(usual)

    def refined(self, proposal: P, matrices: Array) -> P:
        """Return a better proposal, given matrices that the whole run has fitted."""
        return proposal


@dataclass(frozen=True, eq=False)
class Inquiry(Generic[P]):
    """The outcome of asking a question. Without a candidate there is no certificate."""

    proposal: P
    certificate: Certificate | None = None
    ledger: Ledger | None = None
    #: Which method was used, and why.
    choice: str = ""

    @cached_property
    def bounds(self) -> Bounds:
        """The certificate's numbers, with all else that its method found."""
        assert self.certificate is not None and self.ledger is not None
        if self.certificate.mean_interval is None:
            return bounds_of(self.certificate)
        return self.ledger.job.bounds(self.ledger.evidence)

    @property
    def caveat(self) -> str:
        """Why no verdict can be given though there are bounds, or ""."""
        least = USUAL_PROBABILITY
        if self.certificate is None or not is_partial(self.certificate, least):
            return ""
        return (
            f"The rows cover only modes of probability {self.certificate.min_mode_probability:g} "
            f"or more, and a verdict needs {least:g}. Give more rows, or declare modes=."
        )


def inquire(
    given: Any, question: Question[P], modes: int | None, name: str | None, options: Options
) -> Inquiry[P]:
    """Ask `question` of a source, by the method of this name or else by the most promising."""
    kind, source = None if name is None else method_named(name), as_source(given)
    call = {**question.call, "method": name}
    shortcut = identified_modes if kind is None else None
    with opened_run(
        source, modes, options, call, shortcut=shortcut, network=question.network, fitting=True
    ) as run:
        check_served(run, kind)
        pilot = question.pilot(run, kind)
        proposal, job, choice = _resumed(pilot, question) or _prepared(pilot, question, kind)
        if proposal.candidate is None or job is None:
            return Inquiry(proposal)
        preparation = None
        if run.checkpoint is not None:
            candidate = candidate_fields(proposal.candidate, with_rows=False)
            preparation = {"candidate": candidate, "facts": proposal.facts(), "choice": choice}
        samples = question.samples(job, pilot)
        ledger = execute(job, pilot.run_on(samples), preparation=preparation)
        if method_of(ledger).averages and (bounds := ledger.job.bounds(ledger.evidence)).finite:
            proposal = question.revised(proposal, bounds)
            assert proposal.candidate is not None
            method = replace(job.method, frame=as_frame(proposal.candidate))
            ledger = replace(ledger, job=replace(ledger.job, method=method))
    return Inquiry(proposal, conclude(ledger), ledger, choice)


def pilot_of(run: Run) -> Pilot:
    """Return a pilot that is large enough to find a subspace on."""
    return heeding_fit(Pilot(run, default_rows(run.source.dim, run.premises.modes)).widened())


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
    """Bound the tangent of the angle between the subspace and any vector that a mode fixes."""
    if not bounds.contraction < 1 - VERDICT_MARGIN:
        return math.inf
    return bounds.coupling / (1 - bounds.contraction) * (1 + VERDICT_MARGIN)


def _prepared(pilot: Pilot, question: Question[P], kind: Kind | None) -> tuple[P, Job | None, str]:
    proposal = question.propose(pilot)
    if proposal.candidate is None:
        return proposal, None, ""
    frame = as_frame(proposal.candidate)
    if kind is None:
        method, choice = chosen(
            pilot, frame, lambda each, bounds: question.worth(each, bounds, proposal, pilot)
        )
    else:
        method, choice = kind.prepared(frame, pilot), f'"{kind.name}", as asked.'
    # A fit's rows are left out in any case, unless the method heeds only those of the subspace.
    used = provenance_of(proposal.candidate).rows if method.needs_random_modes else UsedRows()
    return proposal, new_job(method, pilot, used), choice


def _resumed(pilot: Pilot, question: Question[P]) -> tuple[P, Job, str] | None:
    stored = pilot.run.resumed and pilot.run.resumed.preparation
    if not stored:
        return None
    candidate = candidate_from(stored["candidate"])
    job = resumed_job(pilot, as_frame(candidate), UsedRows())
    if job is None:
        return None
    with_provenance(candidate, replace(provenance_of(candidate), rows=job.used))
    return question.proposal(candidate, **stored["facts"]), job, stored["choice"]
