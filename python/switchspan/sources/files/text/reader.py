"""The chosen columns of a CSV, TSV or other delimited text file."""

from __future__ import annotations

import re
from collections.abc import Generator, Iterable, Mapping
from contextlib import closing, suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....model.precision import Precision
from ....runtime.arguments import Array
from ...cells import BLANKS, MISSING, labels_of
from ...context import Labels
from ...errors import CellError, PlacedError
from ...sheet import Judge
from ..options import OpenOptions
from ..reader import Batch, Reader
from ..units import units_of
from .digits import PrecisionTracker
from .rows import line_of, parsed_blocks
from .table import Table


class _Entry(NamedTuple):
    """A line at which reading can start."""

    offset: int
    line: int
    row: int
    #: What each `_LabelReader` has seen.
    numeric: Mapping[str, list[bool]]


class TextReader(Reader):
    """Rows of text. They are counted only by reading, so a file of pairs is one span."""

    def __init__(
        self, path: str, table: Table, keys: Mapping[str, int], options: OpenOptions
    ) -> None:
        super().__init__([path])
        self.table, self._roles = table, tuple(keys)
        self._encoding, self._digits = options.encoding, options.digits
        self.widths = [1] * len(table.columns)
        measured = (*table.columns, keys["time"]) if "time" in keys else table.columns
        self.units = units_of(table.names, measured, table.units)
        #: Rows on consecutive lines that reading has seen: first row -> (its line, stop).
        self._stretches: dict[int, tuple[int, int]] = {}

    def judge(self, learnt: Iterable[Any] = ()) -> Judge | None:
        return None if self._digits else PrecisionTracker(learnt)

    def locate(self, row: int) -> str:
        for first, (line, stop) in self._stretches.copy().items():
            if first <= row < stop:
                return f"{self.name}, line {line + row - first}"
        with suppress(OSError, ValueError):
            if found := line_of(self.name, self._encoding, self.table, row):
                return f"{self.name}, line {found}"
        return super().locate(row)

    def batches(self, start: int, stop: int | None, length: int) -> Generator[Batch]:
        return self._batches(start, stop, None)

    def batches_from(self, entry: Any, length: int) -> Generator[Batch]:
        return self._batches(0, None, entry and _Entry(*entry))

    def _batches(self, start: int, stop: int | None, entry: _Entry | None) -> Generator[Batch]:
        table, dim = self.table, len(self.table.choice.x)
        stated = Precision.of(float).with_digits(self._digits)
        # The digits of a log or of inputs are judged by the sheet's user, who has the states too.
        judge = None if table.is_log else self.judge()
        groups = [slice(None)] if table.is_log else [slice(dim), slice(dim, None)]
        offset, line, row, numeric = entry or _Entry(0, table.skip + 1, 0, {})
        labelled = (role for role in self._roles if role in ("mode", "run"))
        labellers = {role: _LabelReader(role, numeric.get(role, ())) for role in labelled}
        stretch = (row, line)
        with closing(parsed_blocks(self.name, self._encoding, table, offset, line)) as blocks:
            for (rows, text, lines, kept, _), next_offset in blocks:
                end = row + len(rows)
                if len(rows) == lines:
                    self._stretches[stretch[0]] = (stretch[1], end)
                else:
                    stretch = (end, line + lines)
                precision = judge.update(rows) if judge and len(rows) else stated
                first, last = max(start, row), end if stop is None else min(stop, end)
                if first < last:
                    parts = [[rows[first - row : last - row, group]] for group in groups]
                    batch = Batch(first, last, parts, precision)
                    if table.is_log:  # It is read whole.
                        keys = dict(zip(self._roles, text, strict=True))
                        for role, read in labellers.items():
                            keys[role] = read(keys[role], rows[:, :dim], line + kept)
                        skipped = line - table.skip - 1 + kept - np.arange(row, end)
                        onward = None
                        if next_offset and all(it.is_settled for it in labellers.values()):
                            seen = {role: sorted(it.numeric) for role, it in labellers.items()}
                            onward = _Entry(next_offset, line + lines, end, seen)
                        batch = Batch(first, last, parts, precision, keys, skipped, onward)
                    yield batch
                row, line = end, line + lines
                if stop is not None and row >= stop:
                    return


class _LabelReader:
    """Reads one file's modes or runs, and refuses one that could as well mean that it has none."""

    def __init__(self, role: str, numeric: Iterable[bool]) -> None:
        self._role = role
        #: For the other labels so far, whether they are numbers.
        self.numeric = set(numeric)
        #: The doubt about the last mode so far, which acts only if another row follows.
        self._pending: PlacedError | None = None

    @property
    def is_settled(self) -> bool:
        return self._pending is None

    def __call__(self, column: Any, states: Array, lines: NDArray[np.int64]) -> Labels:
        if self._pending:
            raise self._pending
        try:
            labels = labels_of(column)
        except CellError as error:
            raise PlacedError(f"line {lines[error.row]}", str(error)) from None
        others = [name for name in labels.names if name not in BLANKS]
        if False not in self.numeric:
            self.numeric |= {not re.search(r"[^-+.,\deE]", name) for name in others}
        if len(others) == len(labels.names):
            return labels
        # Among numbers, NA and NaN are how a missing one is written; "null" may still name mode 0.
        words = ("null", "NULL") if self.numeric == {True} else BLANKS
        doubtful = np.array([*(name in words for name in labels.names), False])
        # A row without states makes no step.
        void = np.isnan(states).all(axis=1) & bool(states.size)
        if (rows := doubtful[labels.codes] & ~void).any():
            at = int(rows.argmax())
            self._pending = PlacedError(
                f"line {lines[at]}",
                f"{labels.names[labels.codes[at]]!r} may be the name of a {self._role}, or mean "
                f"that the {self._role} is missing. If it is a name, change it or save the table "
                "as Parquet; if it is missing, leave the cell empty",
            )
            if at < len(rows) - 1 or self._role != "mode" or not states.size:
                raise self._pending
        places = {name: at for at, name in enumerate(others)}
        recoded = [places.get(name, MISSING) for name in labels.names]
        return Labels(tuple(others), np.array([*recoded, MISSING], np.intp)[labels.codes])
