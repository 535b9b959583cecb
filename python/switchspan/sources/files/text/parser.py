"""Blocks of lines to numbers.

The core reads the plain lines, and hands back the odd ones. `LineParser._carefully` says what those
mean, and is the only source of errors. It would give the same numbers for the plain ones.
"""

from __future__ import annotations

import itertools
import re
import statistics
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .... import _core
from ....runtime.arguments import Array
from ...cells import BLANKS
from ...errors import PlacedError, require, shortened
from .blocks import as_text
from .dialect import BOOLEANS, fortran_fault, trimmed, uncommented
from .folding import refuse_heading
from .table import Table

# Fewer numbers do not show how long the last one should be.
_ENOUGH_NUMBERS = 8
_LAST_LINE_BYTES = 2**16
_ROW_STARTS = frozenset(b"0123456789-")
_MISSING = (*BLANKS, "None")
_TOTALS = re.compile(rb'(?i)\s*"?((?:grand )?totals?|sum|mean|average):?"?\s*[\t,;| ]')


class Parsed(NamedTuple):
    """The rows of a block of lines."""

    rows: Array
    #: The columns that are kept as text, as arrays of Arrow or of NumPy.
    text: list[Any]
    lines: int
    #: Which lines, from 0, are those rows.
    kept: NDArray[np.int64]
    #: The lines that have yet to be read, each with its position.
    odd: Sequence[tuple[int, bytes]] = ()


class LineParser:
    """Parses the blocks of one file."""

    def __init__(self, table: Table) -> None:
        self._table, self._dialect = table, table.dialect
        self._header = (table.header_line or "").encode()
        self._grammar = _core.Grammar(
            (table.dialect.delimiter + table.dialect.decimal).encode(),
            _MISSING if table.is_log else (),
            (table.least, table.width),
            table.columns,
            table.choice.text,
            self._header,
        )

    def plain_rows(self, block: bytes) -> Parsed:
        """Read the plain lines of `block`. This releases the GIL, and finds no fault."""
        lines, kept, numbers, texts, odd = self._grammar.parse(block)
        rows = numbers.reshape(len(kept), len(self._table.columns))
        return Parsed(rows, [_text_column(*each) for each in texts], lines, kept, odd)

    def with_odd_rows(self, plain: Parsed, first_line: int) -> Parsed:
        """Read the other lines of the block, and put their rows among the plain ones."""
        guessed = self._table.choice.guessed
        for at, line in plain.odd:
            if line.lstrip().startswith((b"#", b"%", b"//")):
                refuse_heading(as_text(line), first_line + at, guessed=guessed, below_rows=True)
                self._table.refuse_named_row(as_text(line), first_line + at)
                self._table.refuse_other_units(as_text(line), first_line + at)
        odd = [plain.odd[at] for at in self.row_lines([line for _, line in plain.odd])]
        if not odd:
            return Parsed(plain.rows, plain.text, plain.lines, plain.kept)
        numbers, cells = zip(*(self._carefully(it, first_line + at) for at, it in odd), strict=True)
        positions = [at for at, _ in odd]
        places = np.searchsorted(plain.kept, positions)
        text = [
            np.insert(np.array(column.tolist(), object), places, np.array(more, object))
            for column, more in zip(plain.text, zip(*cells, strict=True), strict=True)
        ]
        rows = np.insert(plain.rows, places, np.array(numbers, np.float64), axis=0)
        return Parsed(rows, text, plain.lines, np.insert(plain.kept, places, positions))

    def row_lines(self, lines: Sequence[bytes]) -> list[int]:
        """Return the positions of the lines that are rows."""
        return [
            at
            for at, line in enumerate(lines)
            if line and line != self._header and (line[0] in _ROW_STARTS or self._is_row(line))
        ]

    def refuse_totals(self, block: bytes, before: bytes, parsed: Parsed, first_line: int) -> None:
        """Refuse a last row that a spreadsheet added up, unless other rows have its name."""
        if not len(parsed.kept):
            return
        ending = block[-_LAST_LINE_BYTES:].rstrip(b" \t\r\n,;")
        last = ending.rpartition(b"\n")[2].rpartition(b"\r")[2]
        if (match := _TOTALS.match(last)) and (before + block).count(match[1]) == 1:
            raise PlacedError(
                f"line {first_line + parsed.kept[-1]}",
                f"the row {as_text(match[1])!r} seems to sum up the others; delete it",
            )

    def refuse_cut_ending(self, lines: Sequence[bytes], last_line: int) -> None:
        """Refuse a last line, without its line end, whose last number is shorter than it should be.

        Many editors leave the line end out, so its absence alone shows nothing.
        """
        kept = self.row_lines(lines)
        if self._table.cells - 1 not in self._table.columns or kept[-1:] != [len(lines) - 1]:
            return
        rows = [self._dialect.split(as_text(lines[at])) for at in kept]
        # Columns may differ in format, so the others are consulted only in a very short file.
        columns = self._table.columns if len(rows) <= _ENOUGH_NUMBERS else [-1]
        *others, last = (row[at] for row in rows for at in sorted(columns))
        others = [cell for cell in others if cell not in BLANKS or not self._table.is_log]
        tails = [len(cell.partition(self._dialect.decimal)[2]) for cell in others]
        tail = len(last.partition(self._dialect.decimal)[2])
        if len(tails) < _ENOUGH_NUMBERS or not re.search("[0-9]", last):
            return
        # A format that keeps its trailing zeros gives every number the same length.
        padded = len(set(tails)) == 1 and any(re.search("0$|[eE]", cell) for cell in others)
        is_short = tail < min(tails) and (padded or tail <= statistics.median_low(tails) - 4)
        if is_short or last.lower().endswith("e-0"):
            raise PlacedError(
                f"line {last_line}",
                f"it seems truncated: the last number, {last!r}, looks cut short "
                "and has no line end; if the file is whole, add the line end",
            )

    def _is_row(self, line: bytes) -> bool:
        text = as_text(line)
        if text == self._table.header_line:
            return False
        if self._table.blank_rows and text.strip():
            cells = self._dialect.split(text)
            if len(cells) >= self._table.least and not any(cells):
                return True
        # A header that reorders the columns must stop the reading, even inside a comment.
        return not self._dialect.is_filler(text, self._table.least) or self._reorders(text)

    def _reorders(self, comment: str) -> bool:
        names = [name.casefold() for name in self._table.names or ()]
        words = re.split(r"[\s,;|]+", uncommented(comment).strip().casefold())
        return words != names and sorted(words) == sorted(names)

    def _carefully(self, line: bytes, number: int) -> tuple[list[float | None], list[str]]:
        """Return the numbers of the row on this line, and its cells of text."""
        table, cells = self._table, self._dialect.split(as_text(line))
        if len(cells) < table.least or len(trimmed(cells)) > table.width:
            short = "it is truncated, lacks a cell, or is wrapped onto the next line"
            cause = fortran_fault(cells) or (short if len(cells) < table.least else "too many")
            raise PlacedError(
                f"line {number}",
                f"the line has {len(cells)} cells, but the table has {table.width} columns: "
                f"{cause} ({shortened(as_text(line))!r})",
            )
        row = [self._dialect.number(cells[column]) for column in table.columns]
        if None in row and table.is_log:
            words = (cells[column] for column in table.columns)
            row = [_word(word) if it is None else it for it, word in zip(row, words, strict=True)]
        if None in row:
            column = table.columns[row.index(None)]
            raise self._bad_cell(cells[column], number, column)
        return row, [cells[column] for column in table.choice.text]

    def _bad_cell(self, cell: str, line: int, column: int) -> PlacedError:
        names = self._table.names
        place = f"line {line}, column {column + 1}" + (f" ({names[column]})" if names else "")
        if not cell:
            return PlacedError(place, "the cell is empty; fill it in, or remove the row")
        problem = f"{shortened(cell)!r} is not a number"
        if cause := fortran_fault([cell]):
            problem += f": {cause}"
        elif cell.startswith("="):
            problem += ", but a formula that was never computed; open the file in Excel and save it"
        elif re.fullmatch(r"[+-]?[0-9.,' ]+", cell):
            problem += (
                f" with the decimal mark {self._dialect.decimal!r} and no thousands separators; "
                "decimal= sets the mark"
            )
        return PlacedError(place, problem)


def _word(cell: str) -> float | None:
    """Return the number that a word stands for in a log."""
    return np.nan if cell in _MISSING else BOOLEANS.get(cell.casefold())


def _text_column(offsets: NDArray[np.int64], data: NDArray[np.uint8]) -> Any:
    """Prefer an array of Arrow, whose labels and times are decoded many times faster."""
    try:
        arrow = require("pyarrow", "Decoding text quickly")
    except ImportError:
        text = data.tobytes()
        return np.array([text[a:b] for a, b in itertools.pairwise(offsets.tolist())], object)
    buffers = [None, arrow.py_buffer(offsets), arrow.py_buffer(data)]
    return arrow.Array.from_buffers(arrow.large_binary(), len(offsets) - 1, buffers)
