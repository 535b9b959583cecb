"""What a check reports."""

from __future__ import annotations

import math
from dataclasses import dataclass

from .. import storage
from ..runtime.arguments import nonnegative

#: The log-chance of what cannot happen if all is well.
CERTAIN = -1e9
#: The first rows, the spans, the pooled rows and the repeats share one alarm in a million.
LOG_ALARM = math.log(2.5e-7)


@dataclass(frozen=True, order=True)
class Finding:
    """Something odd about the rows, and the logarithm of a bound on its chance if all is well."""

    log_chance: float
    text: str
    #: Whether it speaks against the rows' independence, and not only against their law.
    dependent: bool = False

    def fields(self) -> storage.Document:
        return {"log_chance": self.log_chance, "seen": self.text, "dependent": self.dependent}

    @staticmethod
    def from_fields(fields: storage.Document) -> Finding:
        log_chance = -nonnegative(-fields["log_chance"], "log_chance")
        return Finding(log_chance, str(fields["seen"]), bool(fields["dependent"]))


NOTHING = Finding(0.0, "")
