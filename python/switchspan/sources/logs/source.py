"""A log as a source."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from ...model.premises import MOST_MEMORY
from ...runtime.arguments import Array, whole_number
from ..base import Origin, Recorded
from ..cells import MISSING
from ..context import Form
from ..files.units import plain_unit, with_unit
from ..sheet import Sheet
from ..times import day_comes_first
from .clock import Clock, elapsed
from .runs import Linker
from .shard import LogShard

# So many differences give the time step to a small share of the last printed digit.
_CLOCK_STEPS = 4096
# With this share of its cells empty, one column can cost half of the steps.
_SPARSE = 0.25
_MOST_SHOWN = 12
_NUMBERED = re.compile(r"(x|column_|f)?[ _\[]?\d+\]?|x", re.IGNORECASE)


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
        notes: list[str | None] = []
        if self._first.has_times:
            before, after = self._first_times()
            clock, whole = Clock.of(before, after, self._step), len(before) < _CLOCK_STEPS
            notes.append(clock.premise(len(before), whole=whole))
        if units := [with_unit(*it) for it in self._first.units if plain_unit(it[1])]:
            shown = [*units[:_MOST_SHOWN], *["…"] * (len(units) > _MOST_SHOWN)]
            notes.append(f"Units: {', '.join(shown)}.")
        return tuple(filter(None, [*notes, self._sparse_columns()]))

    def shards(self, *, first_only: bool = False) -> Iterator[LogShard]:
        clock = Clock.of(*self._first_times(), stated=self._step) if self._first.has_times else None
        for position, group in enumerate(self._groups()):
            yield LogShard(group, self.form, clock, position, self.lags or 1, first_only=first_only)

    def sample_time(self) -> float | None:
        if not self._first.has_times:
            return None
        step = float(Clock.of(*self._first_times(), stated=self._step).step)
        return step if step > 0 else None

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

    def _first_times(self) -> tuple[Array, Array]:
        """Return the times before and after the first steps."""
        times = np.empty((2, 0, 4))
        for group in self._groups():
            with closing(Linker(group).links()) as all_links:
                for links in all_links:
                    new = links.states.time[np.array([links.before, links.after])]
                    times = np.hstack([times, new[:, elapsed(*new) > 0]])
                    if times.shape[1] >= _CLOCK_STEPS:
                        return times[0, :_CLOCK_STEPS], times[1, :_CLOCK_STEPS]
        return times[0], times[1]

    def _sparse_columns(self) -> str:
        """Name the columns that lack a value in many of the first rows."""
        with closing(Linker([self._checked(self._first)]).links()) as all_links:
            if (links := next(all_links, None)) is None:
                return ""
        states, width = links.states, self._first.dim + self._first.inputs
        names = [f"column {name!r}" for name, _ in self._first.units[:width]]
        names = names or [f"column {at} (from 0)" for at in range(width)]
        absent = np.isnan(states.values), states.mode == MISSING, np.isnan(states.time[:, :1])
        counts, rows = np.column_stack(absent).sum(axis=0), len(states.run)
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
            f"{why or 'no run has two states'}. {self._sparse_columns()}".rstrip(". ")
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
