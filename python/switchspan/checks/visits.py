"""The order in which a log's recorded modes follow each other, counted as its rows stream by."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .. import storage
from ..maths.statistics import Quantity
from ..runtime.arguments import whole_number
from ..sources.context import Context

#: Among more modes than this, nothing is counted.
MOST_COUNTED = 20
# No more runs than this are under way in a log at once.
_MOST_RUNS = 100_000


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


class VisitCounter:
    """Reads the chunks of one shard in order. It remembers the last step of each recent run."""

    def __init__(self) -> None:
        self._places: dict[str, int] = {}
        #: In rows: the run, the age, the mode, the mode before or −1, the length of the visit so
        #: far, whether that began with a switch, and the serial number.
        self._lasts = np.empty((7, 0), np.int64)

    def count(self, context: Context) -> Visits:
        """Return what these rows add."""
        history, labels = context.history, context.modes
        assert history is not None and labels is not None
        places = [self._places.setdefault(name, len(self._places)) for name in labels.names]
        if len(self._places) > MOST_COUNTED:
            return Visits(too_many=True)
        lines, new = history.lines, np.zeros((7, len(history.lines)), np.int64)
        new[0], new[1], new[6] = history.run[lines], history.age[lines], history.serial[lines]
        new[2], new[3], new[4] = np.array(places)[labels.codes], -1, 1
        goes_on = np.isin(self._lasts[0], new[0])
        steps = np.hstack([self._lasts[:, goes_on], new])
        order = np.argsort(steps[0], kind="stable")
        steps, fresh = steps.take(order, axis=1), order >= goes_on.sum()
        run, age, mode, before, held, switched, _ = steps

        follows = np.append(False, (np.diff(run) == 0) & (np.diff(age) == 1))
        before[follows] = np.roll(mode, 1)[follows]
        switches, at = follows & (before != mode), np.arange(len(mode))
        switched |= switches
        starts = np.maximum.accumulate(np.where(switches | ~follows, at, 0))
        held[:], switched[:] = held[starts] + at - starts, switched[starts]
        earlier = np.where(follows, np.roll(before, 1), -1)

        lasts = steps[:, np.append(np.diff(run) != 0, True)]
        lasts = np.hstack([self._lasts[:, ~goes_on], lasts[:, np.argsort(lasts[6])]])
        self._lasts = lasts[:, -_MOST_RUNS:]

        names, shape = ("", *self._places), (len(self._places) + 1,) * 3
        codes = np.ravel_multi_index((earlier + 1, before + 1, mode + 1), shape)
        totals, found = np.bincount(codes[fresh]), Visits()
        for code in np.flatnonzero(totals):
            modes = tuple(names[k] for k in np.unravel_index(code, shape) if k)
            found.counts.update({modes[k:]: int(totals[code]) for k in range(len(modes))})
        whole = np.roll(switches, -1) & (switched > 0)
        for name, place in zip(labels.names, places, strict=True):
            if (own := mode == place).any():
                found.longest[name] = int(held[own].max())
            if (own := own & whole).any():
                found.shortest[name] = int(held[own].min())
        return found
