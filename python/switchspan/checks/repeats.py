"""Rows that stand in more than one place, which independent rows do not."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .. import _core, storage
from ..model.premises import Premises
from ..runtime.arguments import Array
from .audit import ID, ROW, SHARD, SUCCESSOR, WINDOW, AuditRecord, shard_tag
from .findings import CERTAIN, LOG_ALARM, NOTHING, Finding
from .receipt import Receipt

_ECHOES = "the y of some rows is the x of others, as in a trajectory"
# The copies of so many different rows are counted.
_TRACKED = 2048


@dataclass(frozen=True, eq=False)
class Recurrences:
    """How often each of the rows of least identity occurs. Those are a fair sample of all."""

    ids: NDArray[np.uint64] = field(default_factory=lambda: np.empty(0, np.uint64))
    counts: NDArray[np.uint64] = field(default_factory=lambda: np.empty(0, np.uint64))

    @staticmethod
    def of(rows: Array) -> Recurrences:
        ids, counts = np.unique(_core.row_ids(np.ascontiguousarray(rows)), return_counts=True)
        return Recurrences(ids[:_TRACKED], counts[:_TRACKED].astype(np.uint64))

    @property
    def copies(self) -> int:
        """How often a row that is drawn at random occurs, itself included: Σ c² / Σ c, rounded."""
        counts = self.counts.astype(np.float64)
        return round(float(counts @ counts / counts.sum())) if counts.any() else 1

    def merged(self, other: Recurrences, keep: int) -> Recurrences:
        ids, places = np.unique(np.concatenate([self.ids, other.ids]), return_inverse=True)
        counts = np.zeros(len(ids), np.uint64)
        np.add.at(counts, places, np.concatenate([self.counts, other.counts]))
        return Recurrences(ids[:_TRACKED], counts[:_TRACKED])

    def fields(self) -> storage.Document:
        return {"rows": storage.pack_words(np.concatenate([self.ids, self.counts]))}

    @classmethod
    def from_fields(cls, fields: storage.Document) -> Recurrences:
        return Recurrences(*storage.unpack_words(fields["rows"]).reshape(2, -1))


def repeated_run(audit: AuditRecord | None, receipts: Sequence[Receipt]) -> Finding | None:
    """Find a run of rows that stands in two places."""
    place = next(_repeated_places(audit, receipts), None)
    if place is None:
        return None
    return Finding(CERTAIN, f"the same rows appear twice, in {place[0]} and in {place[1]}", True)


def _repeated_places(
    audit: AuditRecord | None, receipts: Sequence[Receipt]
) -> Iterator[tuple[str, str]]:
    openings: dict[str, Receipt] = {}
    for receipt in sorted(receipts, key=lambda each: (each.shard, each.start)):
        if receipt.opening in openings:
            yield openings[receipt.opening].describe(), receipt.describe()
        if receipt.opening:
            openings[receipt.opening] = receipt
    if audit is None:
        return
    windows = np.sort(audit.anchors[:, WINDOW])
    for window in windows[1:][(windows[1:] == windows[:-1]) & (windows[1:] != 0)]:
        names = {shard_tag(receipt.name): receipt.name for receipt in receipts}
        first, second = (
            f"{names.get(int(run[SHARD]), 'a shard')} (around row {run[ROW]})"
            for run in audit.anchors[audit.anchors[:, WINDOW] == window][:2]
        )
        yield first, second


def repeated_rows(premises: Premises, audit: AuditRecord, samples: int) -> Finding:
    """Find single rows that recur more often than chance allows."""
    ids, successor = audit.anchors[:, ID], audit.anchors[:, SUCCESSOR] == 1
    if premises.sampling.dim == 1 or not (ids[1:] == ids[:-1]).any():
        return NOTHING
    outliers, states = premises.outliers, ids[~successor]
    chances = {_ECHOES: _log_chance_of_echoes(ids, successor, outliers)}
    if premises.sampling.is_exact:
        expected = _expected_collisions(premises, audit, samples)
        copies = len(states) - len(np.unique(states))
        echoes = len(np.intersect1d(states, ids[successor]))
        copied = f"{copies} of {len(states)} states that were looked at are copies of others"
        chances[copied] = _log_poisson_tail(copies - outliers, expected)
        chances[_ECHOES] = min(chances[_ECHOES], _log_poisson_tail(echoes - outliers, expected))
    text = min(chances, key=chances.__getitem__)
    alarming = chances[text] + math.log(3) < LOG_ALARM
    return Finding(chances[text], text, True) if alarming else NOTHING


def _expected_collisions(premises: Premises, audit: AuditRecord, samples: int) -> float:
    """Bound how many anchors rounding alone makes equal to another row."""
    sampling, dim = premises.sampling, premises.sampling.dim
    # Rows may have been rounded to six digits or so without our being told.
    grain = max(1e-6, 10 * audit.blur / max(audit.tallied, 1))
    collision = min(8 * grain * math.sqrt(dim) * sampling.distortion, 1.0) ** (dim - 1) + 2.0**-52
    return 2 * _core.ANCHORS * max(samples, 1) * collision


def _log_poisson_tail(count: int, expected: float) -> float:
    return count * (1 + math.log(expected / count)) if count > expected else 0.0


def _log_chance_of_echoes(
    ids: NDArray[np.uint64], successor: NDArray[np.bool_], outliers: int
) -> float:
    """Under any law, a value that occurs twice is one x and one y at most half of the time."""
    _, first, counts = np.unique(ids, return_index=True, return_counts=True)
    twice = first[counts == 2]
    share = (int((successor[twice] != successor[twice + 1]).sum()) - outliers) / max(len(twice), 1)
    if share <= 0.5:
        return 0.0
    # Two rows can match in both x and y, so the trials may be only half as many.
    return -len(twice) / 2 * float(special.rel_entr([share, 1 - share], 0.5).sum())
