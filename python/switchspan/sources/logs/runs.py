"""Which row of a log follows which, as runs interleave and blocks and files end."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.precision import Precision
from ...runtime.arguments import Array
from ..cells import MISSING, labels_of, warn_of_lookalikes
from ..context import LAGS
from ..errors import CellError
from ..sheet import Block, Sheet
from .clock import elapsed

# The last rows are kept of so many runs, one each in so many bytes. Older runs are over.
_MOST_RUNS = 100_000
_MOST_BYTES = 2**25
# A column with more different values is a measurement.
_MOST_MODES = 10_000

Index = NDArray[np.intp]


class States(NamedTuple):
    """Rows of a log."""

    values: NDArray[Any]
    time: Array
    #: A place among the names of the modes, or MISSING.
    mode: Index
    #: A hash of the name of the run.
    run: NDArray[np.int64]
    #: Where the row is: its sheet, its row in that, and how many lines above it are not rows.
    sheet: NDArray[np.int32]
    row: NDArray[np.int64]
    skipped: NDArray[np.int64]
    #: How many rows of its run come before it, and how many runs started before that one.
    age: NDArray[np.int64]
    ordinal: NDArray[np.int64]
    #: How many rows of all the sheets come before it.
    serial: NDArray[np.int64]

    def take(self, rows: Index) -> States:
        columns: list[Any] = [column.take(rows, axis=0) for column in self]
        return States(*columns)

    def having(self, **columns: Any) -> States:
        return self._replace(**columns)

    def then(self, others: States) -> States:
        both: list[Any] = list(zip(self, others, strict=True))
        return States(*(np.concatenate(each) for each in both))


@dataclass(frozen=True, eq=False)
class Links:
    """Rows of `states` that are neighbours in one run, in the order of the later ones."""

    states: States
    before: Index
    after: Index
    #: How many of them, at the start, an earlier block gave already.
    repeated: int
    precision: Precision
    modes: tuple[str, ...]


class Linker:
    """One reading of some sheets, in which a run may go on from one to the next."""

    def __init__(self, sheets: Sequence[Sheet], lags: int = LAGS) -> None:
        self._sheets, self._lags = sheets, lags
        self._modes: dict[str, int] = {}
        #: The last rows of each recent run, oldest first, and the other runs, sorted.
        self._lasts: States | None = None
        self._started = self._read = 0
        self._last_row: States | None = None
        self._over = np.empty(0, np.int64)
        self._most = min(_MOST_RUNS, _MOST_BYTES // (8 * (sheets[0].dim + sheets[0].inputs)))

    def links(self) -> Generator[Links]:
        """Yield the links that each block completes."""
        precision = Precision.of(float)
        for number, sheet in enumerate(self._sheets):
            row, judge = 0, sheet.judge()
            with closing(sheet.blocks()) as blocks:
                for block in blocks:
                    with sheet.placing(row):
                        states = self._states(block, number, row)
                    # It only gets coarser, since a pair may start in any earlier block.
                    judged = judge(block.values) if judge else block.precision
                    precision = Precision.covering(precision, judged)
                    if len((states := self._without_repeats(states)).run):
                        yield Links(*self._link(states), precision, tuple(self._modes))
                    row += len(block.values)

    def locate(self, states: States, at: int) -> str:
        return self._sheets[int(states.sheet[at])].locate(int(states.row[at]))

    def _states(self, block: Block, number: int, row: int) -> States:
        sheet, count = self._sheets[number], len(block.values)
        with np.errstate(over="ignore"):  # A long double past float64 is reported below.
            values = block.values.astype(np.float64, copy=False)
        if np.isinf(values).any():
            at, column = np.argwhere(np.isinf(values))[0].tolist()
            what = f"state {column}" if column < sheet.dim else f"input {column - sheet.dim}"
            raise CellError(at, f"{what} (from 0) is an infinity; end the run before it overflows")
        mode, run = np.zeros(count, np.intp), np.zeros(count, np.int64)
        if block.mode is not None:
            labels = labels_of(block.mode)
            known = len(self._modes)
            codes = [self._modes.setdefault(name, len(self._modes)) for name in labels.names]
            if len(self._modes) > known:
                warn_of_lookalikes(self._modes)
            mode = np.array([*codes, MISSING], np.intp)[labels.codes]
            if len(self._modes) > _MOST_MODES:
                problem = f"there are more than {_MOST_MODES:,} modes; is that the right column?"
                raise CellError(int((mode >= _MOST_MODES).argmax()), problem)
        if block.run is not None:
            labels = labels_of(block.run)
            if (unknown := labels.codes == MISSING).any():
                raise CellError(int(unknown.argmax()), "the run is missing; every row needs one")
            run = np.array([hash(name) for name in labels.names], np.int64)[labels.codes]
        time = np.empty((count, 0)) if block.time is None else sheet.times(block)
        place = np.full(count, number, np.int32), np.arange(row, row + count)
        skipped = np.zeros(count, np.int64) + block.skipped
        age, ordinal = np.zeros((2, count), np.int64)
        serial, self._read = self._read + np.arange(count), self._read + count
        return States(values, time, mode, run, *place, skipped, age, ordinal, serial)

    def _without_repeats(self, states: States) -> States:
        """Pass over each row that has the time, the run, the mode and the values of the last."""
        if not states.time.shape[1]:
            return states
        last, self._last_row = self._last_row, states.take(np.array([-1]))
        at = np.flatnonzero(elapsed(states.time[:-1], states.time[1:]) == 0) + 1
        at = at[states.run[at] == states.run[at - 1]]
        earlier = states.take(at - 1)
        if last is not None:
            at, earlier = np.append(0, at), last.then(earlier)
        later = states.take(at)
        equal = (later.values == earlier.values) | np.isnan(later.values) & np.isnan(earlier.values)
        same = equal.all(axis=1) & (later.mode == earlier.mode) & (later.run == earlier.run)
        repeats = at[same & (elapsed(earlier.time, later.time) == 0)]
        return states.take(np.delete(np.arange(len(states.run)), repeats)) if same.any() else states

    def _link(self, new: States) -> tuple[States, Index, Index, int]:
        lasts = self._lasts or new.take(np.empty(0, np.intp))
        starts = np.flatnonzero(np.append(True, new.run[1:] != new.run[:-1]))
        self._refuse_return(new, starts)
        goes_on = _among(lasts.run, np.sort(new.run[starts]))
        states, carried = lasts.take(np.flatnonzero(goes_on)).then(new), int(goes_on.sum())

        order = np.argsort(states.run, kind="stable")
        same = np.diff(states.run[order]) == 0
        previous = np.full(len(order), -1)
        previous[order[1:][same]] = order[:-1][same]
        after = np.flatnonzero(previous >= 0)
        if states.time.shape[1] and states.sheet.min() != states.sheet.max():
            # Where time starts again in another file, so does the naming of runs.
            back = elapsed(states.time[previous[after]], states.time[after]) < 0
            previous[after[back & (states.sheet[previous[after]] != states.sheet[after])]] = -1
            after = np.flatnonzero(previous >= 0)
        self._number(states, order, previous < 0, carried)

        ends = np.append(~same, True)
        recent = ends.copy()
        for lag in range(1, self._lags + 1):
            recent[:-lag] |= ends[lag:]
        self._keep(lasts.take(np.flatnonzero(~goes_on)).then(states.take(np.sort(order[recent]))))
        return states, previous[after], after, int(np.searchsorted(after, carried))

    def _number(self, states: States, order: Index, first: NDArray[np.bool_], carried: int) -> None:
        """Fill in the ages and ordinals, from the `first` row that `states` has of each run."""
        opening = carried + np.flatnonzero(first[carried:])
        states.ordinal[opening] = self._started + np.arange(len(opening))
        self._started += len(opening)
        places = np.arange(len(order))
        origins = np.maximum.accumulate(np.where(first[order], places, 0))
        states.age[order] = states.age[order[origins]] + places - origins
        states.ordinal[order] = states.ordinal[order[origins]]

    def _keep(self, lasts: States) -> None:
        """Remember these rows, but for those of the oldest runs if there are too many."""
        if len(lasts.run) > self._most:
            runs, from_end = np.unique(lasts.run[::-1], return_index=True)
            over = np.sort(runs[np.argsort(from_end)[self._most :]])
            self._over = np.insert(self._over, np.searchsorted(self._over, over), over)
            lasts = lasts.take(np.flatnonzero(~_among(lasts.run, over)))
        self._lasts = lasts

    def _refuse_return(self, new: States, starts: Index) -> None:
        if (returns := _among(new.run[starts], self._over)).any():
            raise ValueError(
                f"{self.locate(new, starts[returns.argmax()])}: its run comes back after others, "
                f"but at most {self._most:,} runs may be under way at once; sort the log by run "
                "and time, and give each run a name of its own"
            )


def _among(keys: NDArray[np.int64], ordered: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Do what `np.isin` does, without sorting again."""
    if not len(ordered):
        return np.zeros(len(keys), np.bool_)
    found: NDArray[np.bool_] = ordered.take(np.searchsorted(ordered, keys), mode="clip") == keys
    return found
