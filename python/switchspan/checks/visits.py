"""The order in which a log's recorded modes follow each other, counted as its rows stream by."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .. import _core, storage
from ..maths.statistics import Quantity
from ..runtime.arguments import whole_number
from ..sources.context import Context

#: Among more modes than this, nothing is counted.
MOST_COUNTED = 20


@dataclass(frozen=True, eq=False)
class Visits:
    """A visit is a stretch of steps in one mode. A switch, a gap or the end of a run ends it."""

    #: How often each sequence of one, two or three modes acted in successive steps.
    counts: Counter[tuple[str, ...]] = field(default_factory=Counter)
    #: For each mode, its shortest visit from one switch to another, and its longest of any kind.
    shortest: dict[str, int] = field(default_factory=dict)
    longest: dict[str, int] = field(default_factory=dict)
    too_many: bool = False

    def merged(self, other: Visits, keep: int = 0) -> Visits:
        longest = _joined(max, self.longest, other.longest)
        if self.too_many or other.too_many or len(longest) > MOST_COUNTED:
            return Visits(too_many=True)
        shortest = _joined(min, self.shortest, other.shortest)
        return Visits(self.counts + other.counts, shortest, longest)

    def fields(self) -> storage.Document:
        counts = [[list(modes), count] for modes, count in sorted(self.counts.items())]
        return {**vars(self), "counts": counts}

    @classmethod
    def from_fields(cls, fields: storage.Document) -> Visits:
        counts = {storage.sentences_from(k): whole_number(n, "visits") for k, n in fields["counts"]}
        shortest, longest = (
            {mode: whole_number(steps, name) for mode, steps in dict(fields[name]).items()}
            for name in ("shortest", "longest")
        )
        return Visits(Counter(counts), shortest, longest, bool(fields["too_many"]))


VISITS = Quantity("visits to recorded modes", Visits)


def _joined(
    pick: Callable[[list[int]], int], first: dict[str, int], second: dict[str, int]
) -> dict[str, int]:
    modes = sorted({*first, *second})
    return {mode: pick([it[mode] for it in (first, second) if mode in it]) for mode in modes}


def visits_in(context: Context) -> Visits:
    """Return what some steps of a log with recorded modes add."""
    history = context.history
    assert history is not None and history.modes is not None
    modes, used = history.modes, np.arange(len(history.modes.names))
    if len(used) > MOST_COUNTED:  # Some may have acted only in steps that do not count.
        steps = history.earlier(2)[:3]
        ends = np.concatenate([lines[(lines >= 0) & (history.held[lines] != 0)] for lines in steps])
        used = np.unique(modes.codes[history.previous[ends]])
        if len(used) > MOST_COUNTED:
            return Visits(too_many=True)
    places, names = np.zeros(len(modes.names), int), ["", *(modes.names[code] for code in used)]
    places[used] = range(1, len(names))
    table = modes.codes, history.previous, history.held
    words, *extremes = _core.count_visits(table, history.lines, places.tolist(), len(used))
    counts = Counter({tuple(map(names.__getitem__, word)): count for word, count in words})
    shortest, longest = (
        {name: steps for name, steps in zip(names[1:], each, strict=True) if steps}
        for each in extremes
    )
    return Visits(counts, shortest, longest)
