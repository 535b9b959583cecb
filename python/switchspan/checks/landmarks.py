"""The audit of a log's pairs. They follow no law, so it only keeps what shows copies of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .. import _core
from ..sources.context import History
from .audit import ID, ROW, SHARD, WINDOW, AuditRecord, shard_tag


@dataclass(frozen=True, eq=False)
class Landmarks:
    """What the core finds in the pairs of one chunk, where they lie."""

    #: How many are zero in both x and y.
    zero: int
    #: Rows of `AuditRecord.anchors`.
    anchors: NDArray[np.uint64]
    #: A hash of the first rows, or 0.
    opening: int

    @staticmethod
    def of(history: History, dim: int, start: int, rate: float, shard: str) -> Landmarks:
        """Take about the share `rate` of the pairs from `start` on for anchors."""
        states = history.values[:, :dim]
        zero, found, opening = _core.landmarks(states, history.previous, history.lines, rate)
        anchors = np.zeros((len(found) // 3, SHARD + 1), np.uint64)
        anchors[:, [ID, ROW, WINDOW]], anchors[:, SHARD] = found.reshape(-1, 3), shard_tag(shard)
        anchors[:, ROW] += np.uint64(start)
        return Landmarks(zero, anchors, opening)


def with_landmarks(audit: AuditRecord, found: Sequence[Landmarks]) -> AuditRecord:
    anchors = np.concatenate([audit.anchors, *(each.anchors for each in found)])
    order = np.lexsort([anchors[:, ROW], anchors[:, ID]])
    return replace(audit, anchors=anchors[order[: _core.ANCHORS]])
