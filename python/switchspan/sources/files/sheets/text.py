"""The sheet of a CSV, TSV or other delimited text file."""

from __future__ import annotations

import re
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....model.precision import Precision
from ....runtime.arguments import Array
from ...cells import BLANKS, MISSING, labels_of
from ...context import Labels
from ...errors import CellError, PlacedError
from ...sheet import Block
from ..options import OpenOptions
from ..schema.columns import Choice
from ..schema.roles import Roles
from ..text.digits import PrecisionTracker
from ..text.rows import line_of, parsed_blocks
from ..text.table import Chooser, sniff_table
from ..units import units_of
from .file import FileSheet


class TextSheet(FileSheet):
    """Rows of text, in which a cell may be empty."""

    def __init__(self, path: str, roles: Roles, options: OpenOptions) -> None:
        def choose(names: Sequence[str] | int) -> Choice:
            picked = roles.pick(names)
            return Choice(picked.states, picked.inputs, text=tuple(picked.keys.values()))

        table = sniff_table(path, options, Chooser(choose, roles.by_name))
        picked = roles.pick(table.names or table.width)
        super().__init__(path, picked, len(picked.states), len(picked.inputs))
        # With no run or time to fill a cell, this is how a missing state is written.
        blank_rows = bool(self.dim) and not (self.shares_runs or self.has_times)
        self._table = replace(table, blank_rows=blank_rows)
        self.units = units_of(table.names, picked.measured, table.units)
        self._encoding, self._digits = options.encoding, options.digits
        self.decimal, self.may_be_transposed = table.dialect.decimal, table.names is None

    def judge(self) -> Callable[[Array], Precision] | None:
        return None if self._digits else PrecisionTracker().update

    def locate(self, row: int) -> str:
        with suppress(OSError, ValueError):
            if line := line_of(self.name, self._encoding, self._table, row):
                return f"{self.name}, line {line}"
        return super().locate(row)

    def _blocks(self) -> Generator[Block]:
        precision, skipped = Precision.of(float).with_digits(self._digits), 0
        line = self._table.skip + 1
        readers = {role: _LabelReader(role) for role in self.picked.keys if role != "time"}
        with closing(parsed_blocks(self.name, self._encoding, self._table)) as blocks:
            for parsed in blocks:
                count = len(parsed.rows)
                if count:
                    keys = dict(zip(self.picked.keys, parsed.text, strict=True))
                    for role, read in readers.items():
                        keys[role] = read(
                            keys[role], parsed.rows[:, : self.dim], line + parsed.kept
                        )
                    above = parsed.kept - np.arange(count)
                    yield Block(parsed.rows, precision, skipped=skipped + above, **keys)
                skipped, line = skipped + parsed.lines - count, line + parsed.lines


class _LabelReader:
    """Reads one file's modes or runs, and refuses one that could as well mean that it has none."""

    def __init__(self, role: str) -> None:
        self._role = role
        #: For the other labels so far, whether they are numbers.
        self._numeric: set[bool] = set()
        #: The doubt about the last mode so far, which acts only if another row follows.
        self._pending: PlacedError | None = None

    def __call__(self, column: Any, states: Array, lines: NDArray[np.int64]) -> Labels:
        if self._pending:
            raise self._pending
        try:
            labels = labels_of(column)
        except CellError as error:
            raise PlacedError(f"line {lines[error.row]}", str(error)) from None
        others = [name for name in labels.names if name not in BLANKS]
        if False not in self._numeric:
            self._numeric.update(not re.search(r"[^-+.,\deE]", name) for name in others)
        if len(others) == len(labels.names):
            return labels
        # Among numbers, NA and NaN are how a missing one is written; "null" may still name mode 0.
        words = ("null", "NULL") if self._numeric == {True} else BLANKS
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
