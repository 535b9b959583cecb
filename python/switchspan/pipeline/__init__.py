"""The six stages that every call runs through, once, to prove something."""

from __future__ import annotations

from .choose import choose
from .conclude import conclude, with_estimate
from .execute import execute
from .inspect import inspect
from .propose import propose
from .question import Answer, P, Question
from .request import Request, opened
from .settle import settle


def answer(request: Request, question: Question[P]) -> Answer[P]:
    """Ask `question` of a source."""
    with opened(request, question) as run:
        pilot = inspect(run, request, question)
        model = settle(pilot)
        proposal = propose(model, question)
        if proposal.candidate is None:
            return Answer(proposal)
        plan = choose(model, request, question, proposal)
        ledger = execute(plan, model, request)
        return with_estimate(conclude(ledger, question, proposal, plan.choice), pilot)
