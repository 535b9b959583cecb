"""An estimate: a likely value with its interval, kept apart from all that is proved."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, TypeAlias

from .. import storage
from .report import rounded_down, rounded_up

ESTIMATE_LABEL = "Estimate, not proved"
#: The share of intervals that are meant to hold the truth.
LEVEL = 0.95


@dataclass(frozen=True)
class IntervalEstimate:
    """A `value`, in an approximate 95% interval from `low` to `high`. It proves nothing."""

    value: float
    low: float
    high: float
    #: What is estimated, what that takes on trust, and how the tests of fit failed.
    _quantity: str = field(repr=False)
    _trusted: str = field(repr=False)
    _doubts: tuple[str, ...] = field(repr=False)


Estimator: TypeAlias = Callable[[], IntervalEstimate | None]


class Estimating:
    """A result whose estimate is worked out when it is first read."""

    _estimator: Estimator | None

    @property
    def estimate(self) -> IntervalEstimate | None:
        return self._estimate

    @cached_property
    def _estimate(self) -> IntervalEstimate | None:
        return self._estimator() if self._estimator else None


def estimate_lines(estimate: IntervalEstimate | None, entry: str) -> list[str]:
    """Return the lines of a report, whose `entry` says what a proof would need."""
    if estimate is None:
        return []
    # Enough digits to tell the ends apart.
    ratio = estimate.high / max(estimate.high - estimate.low, 1e-6 * estimate.high, 1e-300)
    digits = 3 + int(math.log10(max(ratio, 1.0)))
    return [
        f"{estimate._quantity} about {estimate.value:.{digits}g}, with an approximate {LEVEL:.0%} "
        f"interval of {rounded_down(estimate.low, digits)} to {rounded_up(estimate.high, digits)}",
        *(f"The fit fails a test, so the interval may mislead. {it}" for it in estimate._doubts),
        f"It takes on trust that {estimate._trusted}.",
        f'For what a proof would need, see "{entry}".',
    ]


def estimate_fields(estimate: IntervalEstimate | None) -> dict[str, Any]:
    """Return what `--json` prints of an estimate."""
    if estimate is None:
        return {}
    return {
        "proved": False,
        "of": estimate._quantity,
        **{name: getattr(estimate, name) for name in ("value", "low", "high")},
        "takes_on_trust": estimate._trusted,
        "failed_tests": list(estimate._doubts),
    }


def stored_estimator(fields: storage.Document | None) -> Estimator | None:
    """Return what gives back the estimate that `estimate_fields` described."""
    if fields is None:
        return None
    value, low, high = (storage.bound_from(fields[name], name) for name in ("value", "low", "high"))
    quantity, trusted = storage.sentences_from([fields["of"], fields["takes_on_trust"]])
    doubts = storage.sentences_from(fields["failed_tests"])
    return partial(IntervalEstimate, value, low, high, quantity, trusted, doubts)
