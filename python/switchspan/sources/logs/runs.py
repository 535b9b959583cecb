"""One pass over the sheets of a log, whose rows the core links to those before them."""

from __future__ import annotations

import base64
import bisect
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import astuple, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ...model.precision import Precision
from ...runtime.arguments import Array
from ..cells import keys_of, labels_of, renumbered, warn_of_lookalikes
from ..context import LAGS, History, Labels
from ..errors import CellError
from ..sheet import Block, Judge, Sheet
from .clock import Clock
from .lags import spelled

# The last rows are kept of so many runs, one each in so many bytes, and all in so many. Older runs
# are over.
_MOST_RUNS = 100_000
_MOST_BYTES, _MOST_BYTES_IN_ALL = 2**25, 2**27
# A column with more different values is a measurement.
_MOST_MODES = 10_000
# No shard has more rows than this.
_SERIALS = 2**40


@dataclass(frozen=True)
class Linking:
    """How the rows of a log become pairs."""

    labelled: bool
    clock: Clock | None
    #: How many rows make a state, and how many steps before each pair can be looked up.
    stack: int = 1
    lags: int = LAGS
    first_only: bool = False
    #: The place of the shard among those of the log.
    position: int = 0
    #: The pair from which visits are measured.
    origin: int = 0


@dataclass(frozen=True, eq=False)
class Links:
    """Rows of a log, after the last few that their runs had before."""

    #: Its `lines` are the pairs from the one at `start` on. It has no `before_gaps`.
    history: History
    start: int
    precision: Precision
    #: For each step that gives no pair: the place of the next pair, the cause, and its first line.
    left_out: NDArray[np.int64]
    #: The lines that were not carried over have serial numbers from this one on.
    fresh: int
    #: Each line's time, and the line before it even if the step is not sound. Empty without times.
    times: Array
    before: NDArray[np.int64]
    #: Whether the times may be such that the log must be refused.
    doubtful: bool


class Bookmark(NamedTuple):
    """Where a reading stood, and all that it needs in order to go on from there, as plain data."""

    pairs: int = 0
    #: The sheet, the row in it, and the `Block.onward` that leads there.
    sheet: int = 0
    row: int = 0
    entry: Any = None
    #: How many rows come before each sheet so far.
    starts: Sequence[int] = ()
    modes: Sequence[str] = ()
    precision: Sequence[Any] = astuple(Precision.of(float))
    learnt: Sequence[Any] = ()
    #: The core's state, in base64. Its layout may differ from one release to the next.
    linker: str = ""


class Reading:
    """One reading of some sheets, in which a run may go on from one to the next."""

    def __init__(
        self, sheets: Sequence[Sheet], how: Linking, start: Bookmark | None = None
    ) -> None:
        first, at, self._sheets, self._how = sheets[0], start or Bookmark(), sheets, how
        #: The sheet that is being read, and how many of its rows were.
        self.place = at.sheet, at.row
        #: The next pair at which another reading should be able to start, and a bookmark for that.
        self.wanted: int | None = None
        self.near: Bookmark | None = None
        #: How many blocks of the sheet were read, if none of them allowed a bookmark; else None.
        self.unmarked: int | None = None
        self._start, self._starts = at, list(at.starts)
        self._modes = {name: code for code, name in enumerate(at.modes)}
        # It only gets coarser, since a pair may start in any earlier block.
        self._precision = Precision(*at.precision)
        size = 8 * (first.dim + first.inputs)
        room = min(_MOST_BYTES, _MOST_BYTES_IN_ALL // ((how.lags + 1) * how.stack))
        self._most = max(min(_MOST_RUNS, room // size), 1)
        if not at.linker:
            shape = first.dim, first.inputs, how.stack
            limits = how.clock.limits if how.clock else None
            most = self._most if first.shares_runs else None
            self._linker = _core.Linker(shape, how.lags, limits, most, how.first_only, how.origin)
        else:
            self._linker = _core.Linker.restored(base64.b64decode(at.linker))
        self._taken, self._paused, self._words = self.rows, self.rows, list[str]()

    @property
    def rows(self) -> int:
        return self._linker.rows

    @property
    def pairs(self) -> int:
        return self._linker.pairs

    def links(self) -> Generator[Links]:
        """Yield all further rows."""
        entry, learnt = self._start.entry, self._start.learnt
        for number, sheet in enumerate(self._sheets[self.place[0] :], self.place[0]):
            row, judge = self.place[1], sheet.judge(learnt)
            self._starts += [self.rows] * (not row)
            self.unmarked = 0
            with closing(sheet.blocks(entry)) as blocks:
                for block in blocks:
                    judged = judge.update(block.values) if judge else block.precision
                    precision = Precision.covering(self._precision, judged)
                    if precision != self._precision and self.rows > self._taken:
                        yield self._take()
                    with sheet.placing(row):
                        self._push(sheet, block)
                    self.place, self._precision = (number, row := row + block.rows), precision
                    marks = block.onward is not None
                    self.unmarked = None if marks or self.unmarked is None else self.unmarked + 1
                    if self._linker.is_ripe:
                        yield self._take()
                        if marks:
                            self._pause(block.onward, judge)
            self.place, entry, learnt = (number + 1, 0), None, ()
            if self.rows == self._taken and self.rows > self._paused:
                self._pause(None, None)
        if self.rows > self._taken:
            yield self._take()

    def _pause(self, entry: Any, judge: Judge | None) -> None:
        """Take a bookmark, if this may be the last chance before the pair that is wanted."""
        stride, self._paused = self.rows - self._paused, self.rows
        # Steps that were left out go with the next pair, so one must lie between.
        if self.wanted is not None and 0 < self.wanted - self.pairs <= 2 * stride:
            sheet, row = self.place
            self.near = Bookmark(
                self.pairs,
                sheet,
                row,
                entry,
                starts=[*self._starts],
                modes=[*self._modes],
                precision=astuple(self._precision),
                learnt=judge.learnt() if judge else [],
                linker=base64.b64encode(self._linker.saved() or b"").decode(),
            )

    def sheets_of(self, serials: NDArray[np.int64]) -> NDArray[np.intp]:
        return np.searchsorted(self._starts, serials % _SERIALS, side="right") - 1

    def locate(self, serial: int) -> str:
        row, starts = int(serial) % _SERIALS, self._starts
        number = bisect.bisect_right(starts, row) - 1
        return self._sheets[number].locate(row - starts[number])

    def _push(self, sheet: Sheet, block: Block) -> None:
        modes = None if block.mode is None else self._codes(labels_of(block.mode))
        runs = None if block.run is None else keys_of(block.run)
        times = None if block.time is None else np.ascontiguousarray(sheet.times(block).T)
        parts = [columns for part in block.parts for columns in _doubles(part)]
        fault = self._linker.push(parts, (modes, runs, block.skipped), times, self._starts[-1])
        if fault is None:
            return
        row, column = fault
        if column is None:
            raise CellError(
                row,
                f"its run comes back after others, but at most {self._most:,} runs may be under "
                "way at once; sort the log by run and time, and give each run a name of its own",
            )
        what = f"state {column}" if column < sheet.dim else f"input {column - sheet.dim}"
        raise CellError(row, f"{what} (from 0) is an infinity; end the run before it overflows")

    def _codes(self, labels: Labels) -> NDArray[np.intp]:
        """Return the place of each row's mode among all so far."""
        modes, known = self._modes, len(self._modes)
        places = [modes.setdefault(name, len(modes)) for name in labels.names]
        if len(modes) > known:
            warn_of_lookalikes(modes)
        codes = renumbered(labels.codes, places)
        if len(modes) > _MOST_MODES:
            problem = f"there are more than {_MOST_MODES:,} modes; is that the right column?"
            raise CellError(int((codes >= _MOST_MODES).argmax()), problem)
        return codes

    def _take(self) -> Links:
        table, how, names = self._linker.take(), self._how, tuple(self._modes)
        if how.labelled and how.stack > 1:
            self._words += spelled(self._linker.words(len(self._words)), names)
            names = tuple(self._words)
        serial, first = table.serial, how.position * _SERIALS
        if first:
            serial += first
        modes = Labels(names, table.modes) if how.labelled else None
        places = table.previous, table.age, table.run, serial, table.pairs, table.pairs[:0]
        history = History(table.values.reshape(len(serial), -1), modes, *places, table.held)
        fresh, self._taken = first + self._taken, self.rows
        start, left_out = self.pairs - len(table.pairs), table.left_out.reshape(-1, 3)
        timing = table.times.reshape(-1, 4), table.before, table.doubtful
        return Links(history, start, self._precision, left_out, fresh, *timing)


def _doubles(part: NDArray[Any]) -> list[Array]:
    """Return groups of adjacent columns that the core can read, copying only when it must."""
    with np.errstate(over="ignore"):  # A long double past float64 is reported as an infinity.
        part = np.require(part.reshape(len(part), -1), np.float64, "A")
    between_rows, between_columns = part.strides
    if between_rows >= 8 * part.shape[1] and (between_columns == 8 or part.shape[1] == 1):
        return [part] * bool(part.size)
    if between_rows == 8:
        return [column[:, None] for column in part.T]
    return [part.copy(order="C")] * bool(part.size)
