"""The pairs of successive states in a log, and the steps that give none."""

from __future__ import annotations

import copy
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...runtime.arguments import Array
from ..base import Chunk, Shard
from ..cells import MISSING, used_labels
from ..context import LAGS, Context, Form, History, Labels
from ..sheet import Sheet
from ..times import SPACING
from .clock import Clock, elapsed
from .lags import stacked
from .runs import Index, Linker, Links

#: Why a step is left out, in words that follow "3 steps". Place 0 is for those that are not.
CAUSES = (
    "",
    "span a gap in time",
    "lack a value",
    "cross a blank line, a comment, a header or the end of a file",
    "have too few before them to fill the lags",
)
_KEPT, _GAP, _LACKING, _BROKEN, _EARLY = range(len(CAUSES))
# A run that has so many steps, all gaps of one length, was not thinned out by chance.
_EQUAL_GAPS = 6
# No shard has more rows than this.
_SERIALS = 2**40
_RESTART = (
    "If another run starts here, pass run= with the column that tells runs apart, or put each run "
    "in a file or an array of its own; if rows are out of order or repeated, sort them or drop them"
)
_UNEVEN = (
    "All runs must share one step, and each stamp must be within a fifth of it from its place. "
    "Resample the log, or pass step= if the step is another. If only the clock is uneven, pass "
    "time=False to take every row for one step after the last"
)


class LogShard(Shard):
    """The pairs in some sheets, each at the place of its y. Only reading counts them."""

    rows = None

    def __init__(
        self,
        sheets: Sequence[Sheet],
        form: Form,
        clock: Clock | None,
        position: int,
        stack: int = 1,
        *,
        first_only: bool = False,
    ) -> None:
        self._sheets, self._form, self._clock, self._first_only = sheets, form, clock, first_only
        self._first_serial, self._lags = position * _SERIALS, LAGS
        more = f" and {len(sheets) - 1:,} more" if len(sheets) > 1 else ""
        self.name, self.dim = sheets[0].name + more, sheets[0].dim * stack
        #: How many steps make a state.
        self._stack = stack

    def looking_back(self, steps: int) -> LogShard:
        other = copy.copy(self)
        other._lags = max(steps, LAGS)
        return other

    def stamp(self) -> str | None:
        stamps = [sheet.stamp() for sheet in self._sheets]
        # The step may have been found in another file.
        return None if None in stamps else repr((stamps, self._clock))

    def locate(self, row: int) -> str:
        linker, ahead = Linker(self._sheets, self._stack + 1), row
        with suppress(OSError, ValueError), closing(self._judged(linker)) as judged:
            for links, causes, _ in judged:
                kept = links.before[causes == _KEPT]
                if ahead < len(kept):
                    return linker.locate(links.states, kept[ahead])
                ahead -= len(kept)
        return f"{self.name}, pair {row}"

    def read(self, start: int, stop: int | None) -> Iterator[Chunk]:
        """Yield pairs. A step that is left out goes with the next pair, or else with the last."""
        row, held, counts = 0, None, np.zeros(len(CAUSES), np.int64)
        lost: set[str] = set()
        linker = Linker(self._sheets, self._lags + self._stack - 1)
        with closing(self._judged(linker)) as judged:
            for links, causes, previous in judged:
                kept = causes == _KEPT
                places = row + np.cumsum(kept) - kept
                wanted = (places >= start) & (places < (np.inf if stop is None else stop))
                counts += np.bincount(causes[wanted], minlength=len(CAUSES))
                if self._form.labelled:
                    codes = np.unique(links.states.mode[links.before[wanted & ~kept]])
                    lost.update(links.modes[code] for code in codes if code != MISSING)
                if counts[_KEPT] or (held is None and counts.any()):
                    if held is not None and len(held.x):
                        yield held
                    chosen, gaps = np.flatnonzero(kept & wanted), links.before[wanted & ~kept]
                    held = self._chunk(linker, links, chosen, max(row, start), previous, gaps)
                    if counts[_KEPT]:
                        held, counts = _with_left_out(held, counts), np.zeros_like(counts)
                row += int(kept.sum())
                if stop is not None and row >= stop:
                    break
        if held is not None:
            yield replace(_with_left_out(held, counts), lost_modes=frozenset(lost))

    def _chunk(
        self, linker: Linker, links: Links, chosen: Index, start: int, previous: Index, gaps: Index
    ) -> Chunk:
        states, before, after, dim = (
            links.states,
            links.before[chosen],
            links.after[chosen],
            self.dim,
        )
        x, y = (states.values.take(at, axis=0) for at in (before, after))
        modes = Labels(links.modes, states.mode) if self._form.labelled else None
        context = Context(
            np.ascontiguousarray(x[:, dim:]) if self._form.inputs else None,
            modes and used_labels(Labels(modes.names, modes.codes[before])),
        )
        if not self._first_only:
            serial = self._first_serial + states.serial
            places = previous, states.age, states.ordinal, serial, after, gaps[previous[gaps] >= 0]
            history = History(states.values, modes, *places)
            context = replace(context, opens=states.age[before] == 0, history=history)

        def locate(row: int) -> str:
            return linker.locate(states, before[row - start])

        return Chunk(x[:, :dim], y[:, :dim], start, links.precision, context, locate=locate)

    def _judged(self, linker: Linker) -> Generator[tuple[Links, Index, Index]]:
        """Yield new links, the place in CAUSES of the fault of each, and `History.previous`."""
        with closing(linker.links()) as all_links:
            for links in all_links:
                states, before, after = links.states, links.before, links.after
                causes = np.where(states.mode[before] == MISSING, _LACKING, _KEPT)
                if (absent := np.isnan(states.values)).any():
                    lacks_y = absent[:, : self._sheets[0].dim].any(axis=1)[after]
                    causes[absent.any(axis=1)[before] | lacks_y] = _LACKING
                across = states.sheet[before] != states.sheet[after]
                if self._clock is None:
                    causes[across | (states.skipped[before] != states.skipped[after])] = _BROKEN
                else:
                    counts = self._count_steps(self._clock, linker, links, across)
                    causes[np.isnan(counts)] = _LACKING
                    causes[counts > 1] = _GAP
                    causes[counts == 0] = _BROKEN
                previous = np.full(len(states.run), -1)
                previous[after] = np.where(causes == _KEPT, before, -1)
                if self._stack > 1:
                    links, oldest = stacked(links, previous, self._sheets[0].dim, self._stack)
                    states, early = links.states, (causes == _KEPT) & (oldest[before] < 0)
                    causes[early], previous[after[early]] = _EARLY, -1
                at = np.arange(links.repeated, len(after))
                if self._first_only:
                    at = at[(states.age[before[at]] == 0) & (causes[at] == _KEPT)]
                yield replace(links, before=before[at], after=after[at]), causes[at], previous

    def _count_steps(
        self, clock: Clock, linker: Linker, links: Links, across: NDArray[np.bool_]
    ) -> Array:
        times = [links.states.time.take(at, axis=0) for at in (links.before, links.after)]
        counts = clock.count(*times)
        if faults := [*np.flatnonzero((counts == 0) & ~across)[:1], *_slower_runs(links, counts)]:
            at = faults[0]
            length = elapsed(*times)[at]
            problem = f"time moves on by {length:.9g}, but the step is {clock.step:.6g}. {_UNEVEN}"
            if length <= 0:
                fault = f"goes back by {-length:.9g}" if length else "repeats"
                problem = f"time {fault}. {_RESTART}"
            if (spacing := times[1][at, SPACING]) > max(clock.step / 5, -length):
                problem = f"its type rounds the time to {spacing:.3g}, so {problem}"
            raise ValueError(f"{linker.locate(links.states, links.after[at])}: {problem}")
        if not (clock.is_exact(*times) | (counts != 1)).all():
            _refuse_drift(clock, linker, links, np.flatnonzero(counts == 1))
        return counts


def _refuse_drift(clock: Clock, linker: Linker, links: Links, singles: Index) -> None:
    """Refuse links of about one step each, whose errors add up as those of stamps do not."""
    singles = singles[np.argsort(links.states.run[links.after[singles]], kind="stable")]
    before, after, time = links.before[singles], links.after[singles], links.states.time
    joined = np.append(False, before[1:] == after[:-1])
    if found := clock.first_drift(time.take(before, axis=0), time.take(after, axis=0), joined):
        first, steps = found
        length = elapsed(time[before[[first]]], time[after[[first + steps - 1]]])[0]
        raise ValueError(
            f"{linker.locate(links.states, after[first])}: time moves on by {length:.9g} in the "
            f"{steps} steps from here, but the step is {clock.step:.6g}. {_UNEVEN}"
        )


def _slower_runs(links: Links, counts: Array) -> Index:
    """Return the first link of each run that starts here, and has a multiple of the step."""
    firsts = np.flatnonzero((counts > 1) & (links.states.age[links.before] == 0))
    if not len(firsts):
        return firsts
    runs = np.unique(links.states.run[links.before], return_inverse=True)[1]
    gap = np.zeros(runs.max() + 1)
    gap[runs[firsts]] = counts[firsts]
    sizes = np.bincount(runs)
    slower = (np.bincount(runs, counts == gap[runs]) == sizes) & (sizes >= _EQUAL_GAPS)
    return firsts.compress(slower[runs[firsts]])


def _with_left_out(chunk: Chunk, counts: NDArray[np.int64]) -> Chunk:
    earlier = dict(chunk.left_out)
    totals = ((it, earlier.get(it, 0) + int(n)) for it, n in zip(CAUSES, counts, strict=True))
    return replace(chunk, left_out=tuple((cause, n) for cause, n in totals if cause and n))
