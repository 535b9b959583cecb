"""What a question gives the pipeline, and what it gets back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from .. import storage
from ..discovery.modes.estimates import FirstFit
from ..engine.evidence import Evidence
from ..engine.job import Job
from ..engine.ledger import Ledger
from ..engine.run import Run
from ..maths.subspace import Frame
from ..methods import Kind
from ..methods.base import Forecast, Method
from ..model.premises import USUAL_PROBABILITY
from ..pilot.model import Model
from ..pilot.reading import usual_pilot
from ..pilot.rows import Pilot
from ..results.candidate import (
    Candidate,
)
from ..results.certificate import Bounds, Certificate, is_partial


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
    #: Whether its subspace comes from the pilot, and whether a black box may take the cheap way.
    finds_subspace = takes_shortcut = True

    def pilot(self, run: Run, kind: Kind | None) -> Pilot:
        """Return the rows to learn from, given the method that the user asked for, if any."""
        return usual_pilot(run)

    @abstractmethod
    def propose(self, model: Model) -> P:
        """Choose the subspace."""

    @abstractmethod
    def verdicts(self, bounds: Bounds, proposal: P) -> dict[str, bool]:
        """Return what these bounds prove."""

    def worth(self, method: Method[Any], bounds: Bounds, proposal: P, model: Model) -> float:
        """Score a method's forecast, for the choice among methods: 1 for each verdict."""
        return sum(self.verdicts(bounds, proposal).values())

    def observe(self, evidence: Evidence) -> None:
        """Take what else it needs from the rows, before any verdict is read."""

    def decided(self, frame: Frame, bounds: Bounds, proposal: P) -> int:
        """Count the verdicts that these bounds settle, if the question has any."""
        return 0

    def revised(self, proposal: P, bounds: Bounds) -> P:
        """Return a better proposal, given bounds that hold for every subspace."""
        return proposal

    def forecast(self, method: Method[Any], model: Model) -> Forecast:
        """Return the bounds from which `plan` is to read the verdicts."""
        return method.forecast(model)

    def samples(self, job: Job, model: Model) -> int | None:
        """Return how many rows to certify on."""
        return model.samples_for(job.method.traits)


@dataclass(frozen=True, eq=False)
class Answer(Generic[P]):
    """The outcome of asking a question. Without a candidate there is no certificate."""

    proposal: P
    certificate: Certificate | None = None
    ledger: Ledger | None = None
    #: Which method was used, and why.
    choice: str = ""
    _bounds: Bounds | None = None
    #: The pilot's rows and their fit, for estimates. None if it read no rows.
    first_fit: FirstFit | None = None

    @property
    def bounds(self) -> Bounds:
        """The certificate's numbers, with all else that its method found."""
        assert self._bounds is not None
        return self._bounds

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
