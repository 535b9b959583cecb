"""A log as a source."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import chain

import numpy as np

from ...model.premises import MOST_MEMORY
from ...runtime.arguments import whole_number
from ..base import Origin, Recorded
from ..context import Form
from ..sheet import Sheet
from .clock import Clock, elapsed
from .runs import Linker
from .shard import LogShard

# So many differences give the time step to a small share of the last printed digit.
_CLOCK_STEPS = 4096
_NUMBERED = re.compile(r"(x|column_|f)?[ _\[]?\d+\]?|x", re.IGNORECASE)


class Trajectories(Recorded):
    """The pairs of successive states in a log."""

    origin = Origin.LOGGED

    def __init__(
        self,
        sheets: Callable[[], Iterable[Sheet]],
        form: Form,
        reading: Callable[[], str],
        lags: int | None = None,
    ) -> None:
        self._sheets, self.form, self._reading = sheets, form, reading
        self._first = next(iter(sheets()))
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
        return repr(("log", self._reading(), self.form, *filter(None, [self.lags])))

    def shards(self, *, first_only: bool = False) -> Iterator[LogShard]:
        clock = self._clock() if self._first.has_times else None
        for position, group in enumerate(self._groups()):
            yield LogShard(group, self.form, clock, position, self.lags or 1, first_only=first_only)

    def first_steps(self) -> Recorded:
        """Return the first pair of each run: independent rows, if the runs start independently."""
        return _FirstSteps(self)

    def __repr__(self) -> str:
        return f"<log of {self.dim} states and {self.form.inputs} inputs: {self._first.name}>"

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
        return sheet

    def _clock(self) -> Clock:
        times = np.empty((2, 0, 3))
        for group in self._groups():
            with closing(Linker(group).links()) as all_links:
                for links in all_links:
                    new = links.states.time[np.array([links.before, links.after])]
                    times = np.hstack([times, new[:, elapsed(*new) > 0]])
                    if times.shape[1] >= _CLOCK_STEPS:
                        return Clock.of(*times[:, :_CLOCK_STEPS])
        return Clock.of(*times)

    def _refuse_no_pairs(self) -> None:
        left_out: Counter[str] = Counter()
        for chunk in chain.from_iterable(shard.read(0, 1) for shard in self.shards()):
            if len(chunk.x):
                return
            left_out.update(dict(chunk.left_out))
        why = ", and ".join(f"{count:,} of its steps {cause}" for cause, count in left_out.items())
        raise ValueError(
            f"{self._first.name}: the log has no pair of successive states: "
            f"{why or 'no run has two states'}"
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

    def reading(self) -> str:
        return f"first steps of {self._log.reading()}"

    def shards(self) -> Iterator[LogShard]:
        return self._log.shards(first_only=True)
