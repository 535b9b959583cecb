"""A log as a source."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from ...model.premises import MOST_MEMORY
from ...runtime.arguments import whole_number
from ..base import Origin, Recorded
from ..cells import MISSING
from ..context import Form
from ..files.units import plain_unit, with_unit
from ..sheet import Sheet
from ..times import day_comes_first
from .clock import Clock, elapsed
from .runs import Linking, Links, Reading
from .shard import LogShard

# So many differences give the time step to a small share of the last printed digit.
_CLOCK_STEPS = 4096
# With this share of its cells empty, one column can cost half of the steps.
_SPARSE = 0.25
_MOST_SHOWN = 12
_NUMBERED = re.compile(r"(x|column_|f)?[ _\[]?\d+\]?|x", re.IGNORECASE)


class _Start(NamedTuple):
    """What the first rows of a log show, and the sheets that were read for it."""

    sheets: list[Sheet]
    clock: Clock | None
    notes: list[str | None]
    #: Names the columns that lack a value in many of those rows.
    sparse: str


class Trajectories(Recorded):
    """The pairs of successive states in a log."""

    origin = Origin.LOGGED

    def __init__(
        self,
        sheets: Callable[[], Iterable[Sheet]],
        form: Form,
        reading: Callable[[], str],
        *,
        lags: int | None = None,
        step: float | None = None,
        dayfirst: bool | None = None,
    ) -> None:
        self._sheets, self.form, self._reading = sheets, form, reading
        self._first = next(iter(sheets()))
        if step and not self._first.has_times:
            raise ValueError("step= is the step of a column of times; pass time= too")
        if dayfirst is None and self._first.has_times:
            with closing(self._time_columns()) as columns:
                dayfirst = day_comes_first(columns)
        self._step, self._dayfirst = step, dayfirst
        if lags is not None:
            self.lags = whole_number(lags, "lags", least=1, most=MOST_MEMORY)
            self.form = replace(form, inputs=form.inputs * self.lags, lags=self.lags)
        self._known: _Start | None = None
        self._refuse_no_pairs()

    @property
    def dim(self) -> int:
        return self._first.dim * (self.lags or 1)

    @property
    def names(self) -> tuple[str, ...] | None:
        names = None if self.lags else self._first.names
        return None if all(map(_NUMBERED.fullmatch, names or ())) else names

    def reading(self) -> str:
        stated = [self._step, self._dayfirst] if self._step or self._dayfirst is not None else []
        return repr(("log", self._reading(), self.form, *filter(None, [self.lags]), *stated))

    def units(self) -> tuple[str, ...]:
        states = self._first.units[: self._first.dim]
        return tuple(with_unit(*it) for it in states) if any(it for _, it in states) else ()

    def notes(self) -> tuple[str, ...]:
        start = self._start()
        notes = [*start.notes]
        if units := [with_unit(*it) for it in self._first.units if plain_unit(it[1])]:
            shown = [*units[:_MOST_SHOWN], *["…"] * (len(units) > _MOST_SHOWN)]
            notes.append(f"Units: {', '.join(shown)}.")
        return tuple(filter(None, [*notes, start.sparse]))

    def shards(self, *, first_only: bool = False) -> Iterator[LogShard]:
        how = Linking(
            self.form.labelled, self._start().clock, self.lags or 1, first_only=first_only
        )
        for position, group in enumerate(self._groups()):
            yield LogShard(group, replace(how, position=position))

    def sample_time(self) -> float | None:
        clock = self._start().clock
        return float(clock.step) if clock and clock.step > 0 else None

    def first_steps(self) -> Recorded:
        """Return the first pair of each run: independent rows, if the runs start independently."""
        return _FirstSteps(self)

    def __repr__(self) -> str:
        title = f"<log of {self.dim} states and {self.form.inputs} inputs: {self._first.name}>"
        return "\n".join([title, *self.notes()])

    def _groups(self) -> Iterator[list[Sheet]]:
        """Yield the sheets one by one, or all at once if a run may go on in the next."""
        sheets = map(self._checked, self._sheets())
        return iter([list(sheets)]) if self._first.shares_runs else ([it] for it in sheets)

    def _checked(self, sheet: Sheet) -> Sheet:
        ours, theirs = (
            f"{it.dim} {'named ' * bool(it.names)}states, {it.inputs} inputs and "
            f"{'a' if it.has_times else 'no'} time"
            for it in (sheet, self._first)
        )
        if ours != theirs or sheet.shares_runs != self._first.shares_runs:
            raise ValueError(f"{sheet.name} has {ours}, but {self._first.name} has {theirs}")
        sheet.dayfirst = self._dayfirst
        return sheet

    def _time_columns(self) -> Generator[list[Any]]:
        for sheet in self._sheets():
            with closing(sheet.blocks()) as blocks:
                for block in blocks:
                    yield [it for it in (block.time, block.date) if it is not None]

    def _start(self) -> _Start:
        """Read the first rows, unless that was done and their files have not changed since."""
        known = self._known
        if known and known.sheets == [*islice(self._sheets(), len(known.sheets))]:
            return known
        timed, times, sparse, read = self._first.has_times, np.empty((2, 0, 4)), None, list[Sheet]()
        with closing(self._first_links(read)) as all_links:
            for links in all_links:
                sparse = self._sparse_columns(links) if sparse is None else sparse
                if timed:
                    after = np.flatnonzero(
                        (links.before >= 0) & (links.history.serial >= links.fresh)
                    )
                    new = links.times[np.array([links.before[after], after])]
                    times = np.hstack([times, new[:, elapsed(*new) > 0]])[:, :_CLOCK_STEPS]
                if not timed or times.shape[1] == _CLOCK_STEPS:
                    break
        clock, steps = Clock.of(times[0], times[1], self._step) if timed else None, times.shape[1]
        notes = [clock.premise(steps, whole=steps < _CLOCK_STEPS)] if clock else []
        self._known = _Start(read, clock, notes, sparse or "")
        return self._known

    def _first_links(self, read: list[Sheet]) -> Generator[Links]:
        """Link the rows before their step is known, and note the sheets that are `read`."""
        how = Linking(self.form.labelled, Clock(math.nan) if self._first.has_times else None)
        for group in self._groups():
            reading, before = Reading(group, how), [*read]
            with closing(reading.links()) as all_links:
                for links in all_links:
                    read[:] = [*before, *group[: reading.place[0] + 1]]
                    yield links
            read[:] = [*before, *group]

    def _sparse_columns(self, links: Links) -> str:
        history, width = links.history, self._first.dim + self._first.inputs
        names = [f"column {name!r}" for name, _ in self._first.units[:width]]
        names = names or [f"column {at} (from 0)" for at in range(width)]
        modes = (
            history.modes.codes == MISSING if history.modes else np.zeros(len(history.age), bool)
        )
        absent = [
            np.isnan(history.values),
            modes,
            *[np.isnan(links.times[:, 0])] * len(links.times[:1]),
        ]
        counts, rows = (
            np.column_stack(absent)[history.age >= 0].sum(axis=0),
            (history.age >= 0).sum(),
        )
        sparse = [
            f"{name} is empty in {count:,}"
            for name, count in zip([*names, "the mode", "the time"], counts, strict=False)
            if count >= _SPARSE * rows
        ]
        return (
            f"Of the first {rows:,} rows, {', and '.join(sparse[:_MOST_SHOWN])}." if sparse else ""
        )

    def _refuse_no_pairs(self) -> None:
        left_out: Counter[str] = Counter()
        for chunk in chain.from_iterable(shard.read(0, 1) for shard in self.shards()):
            if len(chunk.x):
                return
            left_out.update(dict(chunk.left_out))
        why = ", and ".join(f"{count:,} of its steps {cause}" for cause, count in left_out.items())
        raise ValueError(
            f"{self._first.name}: the log has no pair of successive states: "
            f"{why or 'no run has two states'}. {self._start().sparse}".rstrip(". ")
        )


class _FirstSteps(Recorded):
    def __init__(self, log: Trajectories) -> None:
        self._log, self.form = log, log.form

    @property
    def dim(self) -> int:
        return self._log.dim

    @property
    def names(self) -> tuple[str, ...] | None:
        return self._log.names

    def notes(self) -> tuple[str, ...]:
        return self._log.notes()

    def reading(self) -> str:
        return f"first steps of {self._log.reading()}"

    def shards(self) -> Iterator[LogShard]:
        return self._log.shards(first_only=True)
