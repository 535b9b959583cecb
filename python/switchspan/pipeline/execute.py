"""Stage 5: from the plan and the source to a summary."""

from __future__ import annotations

from dataclasses import replace

from ..engine.ledger import Ledger
from ..engine.run import reduce_source
from ..pilot.model import Model
from .choose import JobPlan
from .request import Request


def execute(plan: JobPlan, model: Model, request: Request) -> Ledger:
    """Stream the rows through the plan's job, in spans that resume and merge."""
    return reduce_source(
        plan.job,
        replace(model.run, samples=plan.samples),
        mergeable=request.mergeable,
        preparation=plan.preparation,
        guesses=model.pilot.guesses,
    )
