"""Stage 1: from the source to the pilot."""

from __future__ import annotations

from typing import Any

from ..engine.run import Run
from ..methods import METHODS, Kind
from ..model.reasons import Why, texts
from ..pilot.rows import Pilot
from .question import Question
from .request import Request


def inspect(run: Run, request: Request, question: Question[Any]) -> Pilot:
    """Read the first rows that the question needs, fit them, and hear how noisy they are."""
    _refuse_unserved(run, request.kind)
    return question.pilot(run, request.kind)


def _refuse_unserved(run: Run, kind: Kind | None) -> None:
    """Refuse at once if the method that was asked for, or else every method, cannot work."""
    if kind is not None:
        for text in texts(kind.applicable(run.source, run.premises), Why.UNSERVED):
            raise ValueError(f'method="{kind.traits.name}" cannot be used. {text}')
        return
    found = (each.applicable(run.source, run.premises) for each in METHODS.values())
    suited = [reasons for reasons in found if not texts(reasons, Why.UNSUITED)]
    if all(suited):
        raise ValueError(suited[-1][0].text)
