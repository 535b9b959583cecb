"""The rows that had a say in a subspace or in fitted modes, and so must not count as evidence."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from .. import storage
from ..runtime.arguments import read_only, whole_number


@dataclass(frozen=True, eq=False)
class UsedRows:
    """Rows, known by their x wherever they turn up.

    Rounded rows repeat, so fresh ones can match too. Rows that match therefore stay in every
    maximum, which can only raise it, and just the number of rows is lowered.
    """

    #: The sorted, distinct identities of their states.
    ids: NDArray[np.uint64] = field(default_factory=lambda: np.empty(0, np.uint64))
    #: How many rows they were; None if an earlier release did not record that.
    count: int | None = 0

    @staticmethod
    def of(ids: NDArray[np.uint64]) -> UsedRows:
        """Return the rows that have these identities, one each."""
        return UsedRows(_distinct(ids), len(ids))

    def __len__(self) -> int:
        return len(self.ids) if self.count is None else self.count

    def among(self, matches: int) -> int:
        """Return how many of the rows that match can really be these."""
        return matches if self.count is None else min(matches, self.count)

    def joined(self, other: UsedRows) -> UsedRows:
        """Return the rows of two readings."""
        count = None if self.count is None or other.count is None else self.count + other.count
        return UsedRows(_distinct(np.concatenate([self.ids, other.ids])), count)

    def fields(self, name: str) -> storage.Document:
        return {name: storage.pack_words(self.ids), "rows_read": self.count}

    @staticmethod
    def from_fields(fields: storage.Document, name: str) -> UsedRows:
        ids, count = _distinct(storage.unpack_words(fields[name])), fields["rows_read"]
        if count is None:
            return UsedRows(ids, None if len(ids) else 0)
        return UsedRows(ids, whole_number(count, "rows_read", least=len(ids)))


def _distinct(ids: NDArray[np.uint64]) -> NDArray[np.uint64]:
    # `np.unique` hashes whole numbers, which takes twenty times as long.
    ordered, new = np.sort(ids), np.ones(len(ids), bool)
    new[1:] = ordered[1:] != ordered[:-1]
    return read_only(ordered[new])
