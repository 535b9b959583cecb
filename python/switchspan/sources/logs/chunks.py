"""The pairs of one span of a log as chunks, with the steps among them that give none."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...runtime.arguments import Array
from ..base import Chunk, Span
from ..cells import MISSING, used_labels
from ..context import Context, History, Labels
from .runs import Links, Reading

#: Why a step is left out, by the core's number for it, in words that follow "3 steps".
_CAUSES = (
    "",
    "span a gap in time",
    "lack a value",
    "cross a blank line, a comment, a header or the end of a file",
    "have too few before them to fill the lags",
)
_Lazy = TypeVar("_Lazy")


def _lazy(kind: type[_Lazy], **fields: Any) -> _Lazy:
    """Make a frozen dataclass with only some fields. Its cached properties stand for the others."""
    made = object.__new__(kind)
    vars(made).update(fields)
    return made


class _LinkedContext(Context):
    """What the pairs of a history record, gathered only for whoever asks."""

    history: History
    dim: int

    @cached_property
    def inputs(self) -> Array | None:
        values = self.history.values[:, self.dim :]
        return values[self.history.earlier(0)[1]] if values.size else None

    @cached_property
    def modes(self) -> Labels | None:
        modes = self.history.modes
        return modes and used_labels(Labels(modes.names, modes.codes[self.history.earlier(0)[1]]))

    @cached_property
    def opens(self) -> NDArray[np.bool_]:
        return np.asarray(self.history.age[self.history.earlier(0)[1]] == 0)


class _LinkedChunk(Chunk):
    """The pairs of a history. Their x and y are gathered only for whoever asks."""

    context: _LinkedContext

    @cached_property
    def x(self) -> Array:
        history = self.context.history
        return history.values.take(history.previous[history.lines], axis=0)[:, : self.context.dim]

    @cached_property
    def y(self) -> Array:
        history = self.context.history
        return history.values.take(history.lines, axis=0)[:, : self.context.dim]

    @property
    def stop(self) -> int:
        return self.start + len(self.x if "x" in vars(self) else self.context.history.lines)


class Chunker:
    """A step that is left out goes with the next pair, or else in a last chunk that has none."""

    def __init__(self, reading: Reading, dim: int, *, first_only: bool) -> None:
        self._reading, self._dim, self._first_only = reading, dim, first_only
        self._left_out: Counter[str] = Counter()
        self._lost_modes: set[str] = set()
        #: The lines before gaps that wait for the next pair, as tables of their own.
        self._waiting: list[History] = []

    def chunk(self, links: Links, span: Span) -> Chunk | None:
        """Return the pairs of `links` that are in `span`, if there are any."""
        history, (start, stop) = links.history, span
        start = max(start, links.start)
        lines = history.lines[start - links.start : None if stop is None else stop - links.start]
        history, earlier = replace(history, lines=lines), []
        if len(lines):
            earlier, self._waiting = self._waiting, []
        if len(links.left_out):
            low, high = np.searchsorted(links.left_out[:, 0], [start, stop or np.inf])
            places, causes, before = links.left_out[low:high].T
            counts = np.bincount(causes, minlength=len(_CAUSES)).tolist()
            self._left_out += Counter(dict(zip(_CAUSES, counts, strict=True)))
            if modes := history.modes:
                codes = np.unique(modes.codes[before])
                self._lost_modes.update(modes.names[code] for code in codes if code != MISSING)
            sound, followed = history.previous[before] >= 0, places < start + len(lines)
            history = replace(history, before_gaps=before[sound & followed])
            if len(waiting := before[sound & ~followed]):
                self._waiting.append(history.only_gaps(waiting))
        if not len(lines):
            return None
        return self._made(links, History.joined([history, *earlier]) if earlier else history, start)

    def rest(self, links: Links) -> Chunk | None:
        """Return the steps that were left out after the last pair, which is not beyond `links`."""
        history, stop = links.history, links.start + len(links.history.lines)
        empty = replace(history, lines=history.lines[:0])
        return self._made(links, empty, stop) if self._left_out else None

    def _made(self, links: Links, history: History, start: int) -> Chunk:
        def locate(row: int) -> str:
            return self._reading.locate(
                history.serial[history.previous[history.lines[row - start]]]
            )

        left_out = tuple(sorted(self._left_out.items(), key=lambda it: _CAUSES.index(it[0])))
        lost, self._left_out, self._lost_modes = frozenset(self._lost_modes), Counter(), set()
        context = _lazy(_LinkedContext, history=history, dim=self._dim)
        known: dict[str, Any] = {"left_out": left_out, "lost_modes": lost, "locate": locate}
        known["bookmark"] = self._reading.near
        chunk = _lazy(
            _LinkedChunk, start=start, precision=links.precision, context=context, **known
        )
        if self._first_only:
            return replace(chunk, context=Context(context.inputs, context.modes))
        return chunk
