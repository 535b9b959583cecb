"""What the tests of fit keep of the rows. It merges in any order to the same result."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ... import storage
from ...maths.moments import SecondMoments
from ...maths.statistics import Quantity, Ranked
from ...runtime.arguments import Array, whole_number
from .design import EXTREMES


class Split(StrEnum):
    """The ways in which the rows of a mode are parted. Unless said, the vector is (1, z, e).

    With instruments, their prediction of z follows e.
    """

    #: All rows, with the vector extended by the residuals before, and by what the inputs of
    #: the row before and of the row after differ from this row's. Of the products of
    #: those further entries, only the ones that some test reads are summed.
    WHOLE = "whole"
    #: By place: of the row in its shard, of the shard, of the run, and of the row in its run.
    ROW = "row"
    SHARD = "shard"
    RUN = "run"
    AGE = "age"
    #: By the size of the state, and by that of its prediction.
    SIZE = "size"
    PREDICTED_SIZE = "predicted size"
    #: Rows whose neighbour records another mode, by the place of that among the guesses.
    PREVIOUS = "previous"
    NEXT = "next"
    #: Rows that end where runs start; rows with y = x; rows with e beyond the limit.
    RESTART = "restart"
    HELD = "held"
    FAR = "far"
    #: Rows whose e is large beside that of the first rows.
    TAIL = "tail"
    #: The vector is 1, then the squares along some axes of z, of e, and of e two steps before.
    SQUARES = "squares"
    #: The vector is 1, then each entry of e, its square and its cube. Only the first row and the
    #: diagonal of the sums are whole.
    POWERS = "powers"
    #: The vector is 1. The states on each side of a gap, by size.
    BEFORE_GAP = "before gap"
    AFTER_GAP = "after gap"


#: What follows the name of a split, for rows that may use a glitch.
SUSPECT = ", suspect"


@dataclass(frozen=True, eq=False)
class LargestReadings:
    """The largest few values in each of some columns, and how often the very largest occurs."""

    #: Descending in each column, and padded with −∞.
    values: Array = field(default_factory=lambda: np.empty((EXTREMES, 0)))
    ties: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))

    def merged(self, other: LargestReadings) -> LargestReadings:
        if not (self.ties.size and other.ties.size):
            return self if self.ties.size else other
        values = -np.sort(-np.vstack([self.values, other.values]), axis=0)[:EXTREMES]
        own, theirs = (each.ties * (each.values[0] == values[0]) for each in (self, other))
        return LargestReadings(values, own + theirs)


@dataclass(frozen=True, eq=False)
class FitSums:
    """Second moments for each split, mode and part, and the most extreme readings."""

    #: How many rows were offered, whether or not they could be summed.
    rows: int = 0
    moments: SecondMoments = field(default_factory=SecondMoments)
    #: For the splits by place: a part holds 2 to this power of places. It grows with the log.
    widths: dict[str, int] = field(default_factory=dict)
    extremes: LargestReadings = field(default_factory=LargestReadings)
    #: The rows beyond the limit, those that are too far to be summed included, and the first.
    far: Ranked = field(default_factory=Ranked)

    def merged(self, other: FitSums, keep: int) -> FitSums:
        splits = {*self.widths, *other.widths}
        widths = {s: max(self.widths.get(s, 0), other.widths.get(s, 0)) for s in sorted(splits)}
        moments = SecondMoments.total(
            ((split, mode, part >> coarser.get(split.removesuffix(SUSPECT), 0)), words)
            for each in (self, other)
            for coarser in [{name: widths[name] - own for name, own in each.widths.items()}]
            for (split, mode, part), words in each.moments.triangles.items()
        )
        extremes, far = self.extremes.merged(other.extremes), self.far.merged(other.far, 1)
        return FitSums(self.rows + other.rows, moments, widths, extremes, far)

    def view(self, *, suspects: bool) -> FitSums:
        """Return the sums of all rows, or of those that are clear of glitches."""
        moments = SecondMoments.total(
            ((split.removesuffix(SUSPECT), mode, part), words)
            for (split, mode, part), words in self.moments.triangles.items()
            if suspects or not split.endswith(SUSPECT)
        )
        return replace(self, moments=moments)

    @property
    def has_suspects(self) -> bool:
        return any(split.endswith(SUSPECT) for split, _, _ in self.moments.triangles)

    @property
    def modes(self) -> list[str]:
        return sorted(mode for split, mode in self._parts if split == Split.WHOLE)

    def parts(self, split: Split, mode: str) -> Iterator[tuple[int, Array]]:
        """Yield the parts that have rows, in order, each with its Σ v vᵀ."""
        for part in self._parts.get((split, mode), ()):
            if (sums := self.moments.matrix((split, mode, part)))[0, 0]:
                yield part, sums

    @cached_property
    def _parts(self) -> dict[tuple[str, str], list[int]]:
        found: dict[tuple[str, str], list[int]] = {}
        for split, mode, part in sorted(self.moments.triangles):
            found.setdefault((split, mode), []).append(part)
        return found

    def fields(self) -> storage.Document:
        return {
            "rows": self.rows,
            **self.moments.fields(),
            "widths": dict(sorted(self.widths.items())),
            "extremes": storage.pack_words(self.extremes.values.view(np.uint64)),
            "ties": self.extremes.ties,
            "far": self.far.fields(),
        }

    @classmethod
    def from_fields(cls, fields: storage.Document) -> FitSums:
        ties = np.array([whole_number(each, "ties") for each in fields["ties"]], np.int64)
        values = storage.unpack_words(fields["extremes"]).view(np.float64)
        widths = {str(s): whole_number(w, s, most=63) for s, w in dict(fields["widths"]).items()}
        return FitSums(
            whole_number(fields["rows"], "rows"),
            SecondMoments.from_fields(fields),
            widths,
            LargestReadings(values.reshape(EXTREMES, len(ties)), ties),
            Ranked.from_fields(fields["far"]),
        )


FIT_SUMS = Quantity("tests of fit", FitSums)
