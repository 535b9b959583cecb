"""The counts from which the sampling of recorded rows is checked."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .. import _core, storage
from ..runtime.arguments import Array, finite_array, nonnegative, whole_number
from ..sources.base import Shard
from .findings import NOTHING, Finding

#: The columns of `AuditRecord.anchors`.
ID, SUCCESSOR, ROW, WINDOW, SHARD = range(5)


@dataclass(frozen=True, eq=False)
class AuditRecord:
    """Tallies over a spread of the rows, and the few rows that stand out among all of them."""

    #: How many rows were tallied, and the sum of their relative errors.
    tallied: int
    blur: float
    #: For each coordinate and each edge of the law, how many directions lie above it.
    above: Array
    #: The lower triangle of Σ u uᵀ over the directions u; empty in high dimension.
    moments: Array
    #: Pairs of neighbouring rows: all, at an acute angle, chained forwards, chained backwards.
    neighbours: Array
    #: The least ‖Λ x2‖/‖x‖ of all rows, ascending.
    nearest: Array
    #: The rows of least identity, sorted. Copies of them are among them.
    anchors: NDArray[np.uint64]
    #: Where a long run of rows has y = 0, or ""; and whether another run has no such row.
    blank: str
    written: bool
    #: The oddest thing about any one span, and how many spans were examined.
    worst: Finding = NOTHING
    spans: int = 1

    @staticmethod
    def of(counts: _core.AuditCounts, shard: Shard) -> AuditRecord:
        found = counts.anchors.reshape(-1, SHARD)
        tags = np.full((len(found), 1), shard_tag(shard.name), np.uint64)
        return AuditRecord(
            tallied=counts.tallied,
            blur=counts.blur,
            above=counts.above.reshape(shard.dim, -1).astype(np.float64),
            moments=counts.moments.reshape(-1, shard.dim),
            neighbours=np.array(counts.neighbours, np.float64),
            nearest=counts.nearest,
            anchors=np.hstack([found, tags]),
            blank="" if counts.blank is None else shard.locate(counts.blank),
            written=counts.written,
        )

    def merged(self, other: AuditRecord) -> AuditRecord:
        anchors = np.concatenate([self.anchors, other.anchors])
        order = np.argsort(anchors[:, ID], kind="stable")
        if (np.diff(anchors[order, ID]) == 0).any():
            order = np.lexsort(anchors.T[::-1])  # Slower, but the same for any order of merging.
        return AuditRecord(
            tallied=self.tallied + other.tallied,
            blur=self.blur + other.blur,
            above=self.above + other.above,
            moments=self.moments + other.moments,
            neighbours=self.neighbours + other.neighbours,
            nearest=np.sort(np.concatenate([self.nearest, other.nearest]))[: _core.NEAREST],
            anchors=anchors[order[: _core.ANCHORS]],
            blank=min(filter(None, (self.blank, other.blank)), default=""),
            written=self.written or other.written,
            worst=min(self.worst, other.worst),
            spans=self.spans + other.spans,
        )

    def fields(self) -> storage.Document:
        anchors = storage.pack_words(self.anchors)
        return {**self.__dict__, "anchors": anchors, "worst": self.worst.fields()}

    @staticmethod
    def from_fields(fields: storage.Document, dim: int, edges: int) -> AuditRecord:
        moments = finite_array(fields["moments"], "moments")
        return AuditRecord(
            tallied=whole_number(fields["tallied"], "tallied"),
            blur=nonnegative(fields["blur"], "blur"),
            above=finite_array(fields["above"], "above").reshape(dim, edges),
            moments=moments.reshape(dim if moments.size else 0, dim),
            neighbours=finite_array(fields["neighbours"], "neighbours").reshape(4),
            nearest=finite_array(fields["nearest"], "nearest").ravel(),
            anchors=storage.unpack_words(fields["anchors"]).reshape(-1, SHARD + 1),
            blank=str(fields["blank"]),
            written=bool(fields["written"]),
            worst=Finding.from_fields(fields["worst"]),
            spans=whole_number(fields["spans"], "spans", least=1),
        )


def shard_tag(name: str) -> int:
    """Return the number under which anchors remember their shard."""
    return int.from_bytes(hashlib.sha256(name.encode(errors="replace")).digest()[:8])
