"""How finely the numbers of a source are known."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike


@dataclass(frozen=True)
class Precision:
    """How a source rounds: a stored entry v is within `relative`·|v| + `absolute` of the truth."""

    relative: float
    absolute: float
    label: str

    @staticmethod
    @functools.lru_cache(maxsize=64)
    def of(*dtypes: DTypeLike) -> Precision:
        """Return the precision of the coarsest of `dtypes`, once it is held as a float."""
        sizes = [np.dtype(each).itemsize for each in dtypes if np.dtype(each).kind == "f"]
        info = np.finfo(f"f{min([8, *sizes])}")
        return Precision(float(info.eps) / 2, float(info.smallest_subnormal), f"float{info.bits}")

    @staticmethod
    def coarsest(precisions: Iterable[Precision]) -> Precision:
        """Return a precision that holds for rows of any of these."""
        distinct = set(precisions)
        return Precision(
            max(each.relative for each in distinct),
            max(each.absolute for each in distinct),
            ", ".join(sorted(each.label for each in distinct)),
        )

    @staticmethod
    def covering(*precisions: Precision) -> Precision:
        """Return what `coarsest` does, but name only the precisions that set it."""
        if precisions.count(precisions[0]) == len(precisions):
            return precisions[0]
        first = max(precisions, key=lambda each: each.relative)
        second = max(precisions, key=lambda each: each.absolute)
        if first.absolute == second.absolute:
            return first
        if first.relative == second.relative:
            return second
        return Precision(first.relative, second.absolute, f"{first.label}, {second.label}")

    def within(self, hidden: Precision | None) -> Precision:
        """Return this precision, for numbers that may also have been rounded as `hidden` says."""
        return self if hidden is None else Precision.coarsest([self, hidden])

    def with_digits(self, digits: int | None) -> Precision:
        """Return this precision, for numbers of which the user trusts only some `digits`."""
        if digits is None or (relative := 5 * 10.0**-digits) <= self.relative:
            return self
        label = f"{self.label} with {digits} significant digit{'s' * (digits > 1)}, as stated"
        return Precision(relative + self.relative, self.absolute, label)
