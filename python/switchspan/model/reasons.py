"""Why a method does not serve, or why rows give no bound."""

from __future__ import annotations

import math
from collections.abc import Iterable
from enum import Enum, auto
from typing import NamedTuple


class Why(Enum):
    """The kinds of reason, in the order of the stages that give them."""

    #: The method is not worth considering, unless the user names it.
    UNSUITED = auto()
    #: It cannot serve this source under these premises.
    UNSERVED = auto()
    #: The first rows show that no further ones could give it a bound, so they are not read.
    FUTILE = auto()
    #: The rows show that a premise is false.
    CONTRADICTED = auto()
    #: The noise is larger than declared. Every other fault makes it seem so too.
    TOO_LOUD = auto()
    #: A fault that is too small to matter by itself, but may explain another reason.
    SUSPECTED = auto()
    #: A bound is infinite, and more rows would not mend that.
    UNBOUNDED = auto()
    #: The bounds hold, but the rows speak against exact invariance.
    INEXACT = auto()


class Reason(NamedTuple):
    """Code reads the kind, and the report prints the text."""

    why: Why
    text: str
    #: For `Why.INEXACT`: errors of this size, beside that of a state, would explain the rows.
    size: float = math.inf


def texts(reasons: Iterable[Reason], *kinds: Why) -> list[str]:
    """Return what the reasons of these kinds say."""
    return [each.text for each in reasons if each.why in kinds]


def reason_if(why: Why, text: str | None) -> list[Reason]:
    """Return the reason with this text, if there is a text."""
    return [Reason(why, text)] if text else []
