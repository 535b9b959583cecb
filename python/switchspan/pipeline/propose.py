"""Stage 3: from the model and the question to a subspace."""

from __future__ import annotations

from dataclasses import replace

from ..pilot.model import Model
from ..results.candidate import candidate_from, provenance_of, with_provenance
from .question import P, Question


def propose(model: Model, question: Question[P]) -> P:
    """Return the question's proposal. That of an interrupted run is taken up, bit for bit."""
    resumed = model.run.resumed
    if resumed is None or not resumed.preparation:
        return question.propose(model)
    candidate = candidate_from(resumed.preparation["candidate"])
    with_provenance(candidate, replace(provenance_of(candidate), rows=resumed.ledger.job.used))
    return question.proposal(candidate, **resumed.preparation["facts"])
