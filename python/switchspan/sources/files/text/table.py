"""Where a text file's table starts, and which of its columns are x and y."""

from __future__ import annotations

import re
import statistics
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import filterfalse, islice

import numpy as np

from ...cells import BLANKS
from ...errors import EmptyError, PlacedError, shortened
from ...layout import plain_layout
from ..options import OpenOptions
from ..schema.columns import (
    SAMPLE_ROWS,
    Choice,
    choose_columns,
    choose_unnamed,
    counts_columns,
    is_bookkeeping,
    is_remark,
    is_state,
    refuse_bookkeeping,
)
from ..units import look_like_units, plain_unit
from .blocks import MAX_LINE_BYTES, as_text, read_blocks
from .dialect import (
    SPACES,
    SPREADSHEET_ERROR,
    Dialect,
    fortran_fault,
    is_comment,
    sniff_dialect,
    trimmed,
    uncommented,
)
from .folding import refuse_folded, refuse_heading, refuse_octave, refuse_uneven_wrapping

# The head is read in small blocks, since a directory may hold thousands of files.
_HEAD_BYTES = 2**16
# Twice what x and y of the largest dimension need.
_MAX_COLUMNS = 2**14
# Each line above the rows is tried as the header, which is slow.
_MAX_LINES_ABOVE = 10_000
_MAX_TEXT_ABOVE = 2**18
_MISSING = re.compile(rf"n/?a|null|none|missing|error|\?|\*+|{SPREADSHEET_ERROR.pattern}", re.I)


@dataclass(frozen=True)
class Table:
    """What the first lines of a file say about all of it."""

    dialect: Dialect
    #: The number of lines above the first row.
    skip: int
    #: The number of columns, and of cells in a typical line, which may end in blank ones.
    width: int
    cells: int
    #: The fewest cells that a row may have.
    least: int
    names: tuple[str, ...] | None
    #: The header as it is spelled, which recurs where files were joined.
    header_line: str | None
    choice: Choice
    #: Whether the first column names the rows.
    row_names: bool
    #: The line of units below the header.
    units: tuple[str, ...] = ()
    #: In a log a cell may be empty, and a line of such cells may be a row.
    is_log: bool = False
    blank_rows: bool = False
    #: In a log, the lines above the first row.
    above: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[int, ...]:
        """The positions of x, then of y."""
        return self.choice.x + self.choice.y

    def refuse_other_units(self, comment: str, number: int) -> None:
        """Refuse a comment among the rows that gives other units, as where files were joined."""
        if self.units and (units := self.dialect.units_in(comment, self.least)):
            for at in self.columns:
                now, first = (plain_unit("".join(it[at : at + 1])) for it in (units, self.units))
                if now and first and now != first and comment != self.header_line:
                    raise PlacedError(
                        f"line {number}, column {at + 1}",
                        f"the unit changes from {first!r} to {now!r}; convert the rows to one unit",
                    )

    def refuse_named_row(self, line: str, number: int) -> None:
        """Refuse a comment that could as well be a row whose name starts like one."""
        if self.row_names and is_comment(line) and self.dialect.is_filler(line, self.least):
            cells = self.dialect.split(line)
            fits = len(cells) >= self.least and len(trimmed(cells)) <= self.width
            if fits and all(self.dialect.number(cells[at]) is not None for at in self.columns):
                raise PlacedError(
                    f"line {number}",
                    f"it could be a comment, or a row named {shortened(cells[0])!r}; put the row "
                    "names in quotes, or delete the line",
                )


@dataclass(frozen=True)
class Chooser:
    """What finds the wanted columns among names, or among so many without names."""

    choose: Callable[[Sequence[str] | int], Choice]
    #: Whether it looks for names, and so can tell a header from a title.
    by_name: bool


def sniff_table(path: str, options: OpenOptions, chooser: Chooser | None = None) -> Table:
    """Work out the table from the head of the file. Without a `chooser`, it holds x and y."""

    def x_and_y(names: Sequence[str] | int) -> Choice:
        if isinstance(names, int):
            return choose_unnamed(names, options)
        return choose_columns(names, options)

    lines, is_whole = _head(path, options.encoding)
    lines = _without_labview_settings(lines)
    content = [line for line in lines if line.strip(' \t,;|"\x1a') and not is_comment(line)]
    if not content:
        if is_whole and not any(map(SPREADSHEET_ERROR.match, lines)):
            raise EmptyError("it is empty: it has no header and no rows")
        raise ValueError("it has no header, and no row of numbers near its start")
    if "\0" in content[0]:
        raise ValueError("it is not text, or it is corrupt: its first line holds zero bytes")
    _refuse_too_wide(lines)
    refuse_octave(lines)
    # Titles come first, so the end of the head is the likeliest place for rows.
    last_lines = content[-max(2, min(16, _HEAD_BYTES // len(content[-1]))) :]
    dialect = sniff_dialect(last_lines, options.decimal, path)
    if len({len(dialect.split(line)) for line in last_lines}) > 1:
        refuse_uneven_wrapping(content, dialect)
    if chooser is not None:
        finder = _TableFinder(lines, dialect, last_lines, is_log=True)
        table = finder.table(chooser)
        return replace(table, is_log=True, above=tuple(lines[: table.skip]))
    try:
        finder = _TableFinder(lines, dialect, last_lines, is_log=False)
        table = finder.table(Chooser(x_and_y, not options.positional))
    except ValueError:
        if options.x is None:  # An odd number of columns may have this deeper cause.
            refuse_folded(path, options.encoding, content, dialect)
        raise
    for number, line in enumerate(lines[: table.skip], 1):
        refuse_heading(line, number, guessed=table.choice.guessed, below_rows=False)
        if table.names is None:
            table.refuse_named_row(line, number)
    if table.choice.guessed:
        _refuse_bad_guess(table, lines, is_whole, options)
        if table.names is None and options.precedent is None:
            refuse_folded(path, options.encoding, lines[table.skip :], dialect)
    return table


def _head(path: str, encoding: str | None) -> tuple[list[str], bool]:
    """Return the first lines, and whether they are all."""
    lines: list[str] = []
    size = rows = 0
    with closing(read_blocks(path, encoding, _HEAD_BYTES)) as blocks:
        for block in blocks:
            if rows >= SAMPLE_ROWS or size > MAX_LINE_BYTES or len(lines) > 10 * _MAX_LINES_ABOVE:
                return lines, False
            new = [as_text(line) for line in block.splitlines()]
            rows += sum(bool(line.strip()) and not is_comment(line) for line in new)
            lines += new
            size += len(block)
    return lines, True


def _without_labview_settings(lines: list[str]) -> list[str]:
    """Blank what LabVIEW writes above its header, some of which looks like rows."""
    for at, line in enumerate(lines if lines and lines[0].startswith("LabVIEW Meas") else ()):
        if line.startswith("X_Value"):
            kept = (f"#{it}" if it.startswith("Y_Unit_Label") else "" for it in lines[:at])
            return [*kept, *lines[at:]]
    return lines


def _refuse_too_wide(lines: list[str]) -> None:
    for number, line in enumerate(lines, 1):
        if len(line) >= _MAX_COLUMNS:
            cells = max(len(line.split(mark, _MAX_COLUMNS)) for mark in (None, *"\t;,|"))
            if cells > _MAX_COLUMNS:
                raise PlacedError(
                    f"line {number}",
                    f"it has more than the limit of {_MAX_COLUMNS:,} columns; text must have a "
                    "sample in each row",
                )


class _TableFinder:
    """The first lines of a file: titles, comments, perhaps a header, and then rows."""

    def __init__(
        self, lines: list[str], dialect: Dialect, last_lines: Sequence[str], *, is_log: bool
    ) -> None:
        self._lines, self._dialect, self._is_log = lines, dialect, is_log
        rows = [(dialect.count_numbers(cells), cells) for cells in map(dialect.split, last_lines)]
        most = max(count for count, _ in rows)
        rows = [(count, cells) for count, cells in rows if 2 * count > most] or rows[-1:]
        self._numbers = statistics.median_high(count for count, _ in rows)
        self._width = statistics.median_high(len(trimmed(cells)) for _, cells in rows)
        self._cells = statistics.median_high(len(cells) for _, cells in rows)
        self._channels = -1
        self._first_row = next(filter(self._is_sound_row, range(len(lines))), len(lines))
        at = next(filter(self._may_be_row, range(self._first_row)), self._first_row)
        if is_log and at < len(lines) and self._names_channels(at):
            self._channels = at
            self._first_row = next(filter(self._is_sound_row, range(at, len(lines))), len(lines))
        if self._first_row > _MAX_LINES_ABOVE:
            raise ValueError(f"it has no row of numbers in its first {_MAX_LINES_ABOVE:,} lines")
        above = [len(line) for line in lines[: self._first_row]]
        if sum(above) - max(above, default=0) > _MAX_TEXT_ABOVE:
            raise ValueError("it has more than the limit of 256 KiB of text above its first row")

    def table(self, chooser: Chooser) -> Table:
        header = self._named_header(chooser) or self._numbered_header() or self._other_header()
        if header is None:
            above = range(self._first_row)
            skip = next(filter(self._may_be_row, above), self._first_row)
            if not self._numbers:
                cause = fortran_fault(Dialect(SPACES, ".").split(self._lines[-1]))
                raise ValueError(
                    f"{cause or 'it has no rows of numbers, nor a header'}; its last line read is "
                    f"{shortened(self._lines[-1])!r}"
                )
            width, choice = self._width, chooser.choose(self._width)
            named = 0 not in choice.x + choice.y and self._has_row_names()
            table = Table(self._dialect, skip, width, self._cells, width, None, None, choice, named)
            return replace(table, units=self._units(-1, [], width))
        at, names = header
        # With no rows in sight, the names of all may start as comments do.
        below = () if self._numbers else map(self._split, range(at + 1, len(self._lines)))
        longer = any(len(cells) == len(names) + 1 for cells in below)
        if longer or (len(names) == self._width - 1 and self._has_row_names()):
            names = ["", *names]  # R and pandas can leave the index out of the header.
        try:
            choice = chooser.choose(names)
        except ValueError as error:
            raise PlacedError(f"line {at + 1}", str(error)) from None
        width = least = len(names)
        if is_remark(names[-1]) and width - 1 not in choice.x + choice.y + choice.text:
            # LabVIEW names a last column for comments, and leaves it out where there is none.
            lengths = [len(row) for row in self._rows_from(at + 1, SAMPLE_ROWS)]
            least -= self._cells < width or width - 1 in lengths[:-1]
        below_names = self._lines_below(at, least, choice)
        skip, cells = max([at, *below_names]) + 1, max(self._cells, least)
        if self._width > width:
            cells = width  # The rows are too long, which only the careful parser reports.
        named = 0 not in choice.x + choice.y and (not self._numbers or self._has_row_names())
        line, units = self._lines[at], self._units(at, below_names, least)
        return Table(
            self._dialect, skip, width, cells, least, tuple(names), line, choice, named, units
        )

    def _is_filler(self, at: int) -> bool:
        return self._dialect.is_filler(self._lines[at], self._width)

    def _split(self, at: int) -> list[str]:
        return self._dialect.split(self._lines[at])

    def _rows_from(self, start: int, count: int) -> list[list[str]]:
        kept = (at for at in range(start, len(self._lines)) if not self._is_filler(at))
        return [self._split(at) for at in islice(kept, count)]

    def _is_sound_row(self, at: int) -> bool:
        if self._is_filler(at) or at == self._channels:
            return False
        cells = self._split(at)[: self._width if self._is_log else None]
        return len(cells) >= self._width and 0 < self._numbers <= self._dialect.count_numbers(cells)

    def _may_be_row(self, at: int) -> bool:
        """Whether a line could be a damaged row, which must not pass for a title or a header."""
        if self._is_filler(at) or at == self._channels:
            return False
        cells = self._split(at)
        if self._are_units(cells):
            return False
        if self._is_log and len(trimmed(cells)) > self._width > 1:
            own = cells[: self._width]  # Settings may follow the units.
            if all(it[:1].isalpha() for it in own) and not self._dialect.count_numbers(own):
                return False
        numeric = sum(
            self._dialect.number(cell) is not None
            or bool(_MISSING.fullmatch(cell) or re.fullmatch(r"\W*\d+[.,]\d+\W*", cell))
            for cell in cells
        )
        if len(cells) >= self._width and 2 * numeric >= max(self._numbers, 1):
            return True
        line = self._lines[at]
        # Fortran's fields may run together. A date has only two points, and a banner none.
        if re.fullmatch(r"[-+.*\s\dEeDd]*", line) and line.count(".") > 2 * ("*" not in line):
            return True
        words = re.findall(r"[^\s,;|]+", line)
        return 2 * Dialect(SPACES, ".").count_numbers(words) > len(words)

    def _names_channels(self, at: int) -> bool:
        """Whether a line of rising whole numbers is above units, or has a word above times."""
        first, *others = trimmed(self._split(at)) or [""]
        numbers = [it for it in others if self._dialect.number(it) is not None]
        if not (numbers and all(re.fullmatch("[0-9]{1,5}", it) for it in numbers)):
            return False
        below = [row[0] for row in self._rows_from(at + 1, 8)]
        timed = 2 * sum(bool(re.search(r"^[-+.]?\d|\d:\d", it)) for it in below) > len(below)
        word = re.fullmatch(r"[^\W\d]\D*", first) and self._dialect.number(first) is None
        fits = len(others) + 1 == self._width and not _MISSING.fullmatch(first)
        units = first.isdecimal() and any(map(self._are_units, self._rows_from(at + 1, 1)))
        return bool((units or (word and timed)) and fits and all(np.diff([*map(int, numbers)]) > 0))

    def _are_units(self, cells: list[str]) -> bool:
        """Whether the cells of a log are well-known units, of which 1 is one."""
        others = [cell for cell in cells if cell != "1"]
        worded = any(map(str.isalpha, "".join(others))) and not self._dialect.count_numbers(others)
        return self._is_log and worded and look_like_units(others)

    def _without_settings(self, at: int, names: list[str]) -> list[str]:
        """Drop the cells that follow the names, such as a scope's Start and Increment."""
        extra = names[self._width :]
        if not (self._is_log and self._numbers and extra):
            return names
        has_units = at + 1 < self._first_row and not self._may_be_row(at + 1)
        valued = has_units and self._dialect.count_numbers(self._split(at + 1)[self._width :])
        stated = all(re.search(r"^$|^[-+.]?\d.*\D|[:=]", it) for it in extra)
        return names[: self._width] if valued or stated else names

    def _possible_headers(self) -> list[tuple[int, list[str]]]:
        """Return the lines above the rows, split: plain lines first, and the lowest first."""
        plain, comments = [], []
        for at in reversed(range(self._first_row)):
            line = self._lines[at]
            if not self._is_filler(at):
                if not self._may_be_row(at):
                    plain.append((at, self._without_settings(at, trimmed(self._split(at)))))
            elif is_comment(line) and not self._is_mostly_fractions(at):
                # np.savetxt writes its header as a comment, with any delimiter that it is given.
                text = uncommented(line)
                splits = (self._dialect.split(text), re.split(r"[\s,;]+", text.strip()))
                for cells in (*map(trimmed, splits), trimmed(self._split(at))):
                    if len(cells) == self._width or all(map(_is_column_name, cells or ["?"])):
                        comments.append((at, cells))
                        break
        least = 1 if self._is_log and self._width == 1 else 2
        return [(at, _timed(cells)) for at, cells in plain + comments if len(cells) >= least]

    def _is_mostly_fractions(self, at: int) -> bool:
        cells = self._split(at)
        return 2 * self._dialect.count_numbers([c for c in cells if not c.isdecimal()]) > len(cells)

    def _named_header(self, chooser: Chooser) -> tuple[int, list[str]] | None:
        if chooser.by_name:
            for at, cells in self._possible_headers():
                with suppress(ValueError):
                    if not chooser.choose(cells).guessed:
                        return at, cells
        return None

    def _numbered_header(self) -> tuple[int, list[str]] | None:
        """Find the 0, 1, 2, … that pandas writes above columns without names."""
        at = next(filter(self._may_be_row, range(self._first_row)), self._first_row)
        if at == len(self._lines):
            return None
        cells = trimmed(self._split(at))
        kept = [cell for cell in cells if not is_bookkeeping(cell)]
        if not all(re.fullmatch("[0-9]{1,5}", cell) for cell in kept):
            return None
        below = [cell for row in self._rows_from(at + 1, 8) for cell in row]
        unlike_rows = kept != cells or not all(re.fullmatch("[+-]?[0-9]*", it) for it in below)
        if not ((unlike_rows or not below) and counts_columns(list(map(int, kept)))):
            return None
        # Above 1, 2, 1, 2 there may be a line that says which are x and which are y.
        sides = trimmed(self._split(at - 1)) if at else []
        if len(sides) == len(cells) and any(map(is_state, sides)):
            return at, [side + cell for side, cell in zip(sides, cells, strict=True)]
        return at, cells

    def _other_header(self) -> tuple[int, list[str]] | None:
        """Find a header that does not say where x and y are. It must not pass for a title."""
        found = []
        for at, cells in self._possible_headers():
            states, others = sum(map(is_state, cells)), sum(map(is_bookkeeping, cells))
            lacks_index = len(cells) == self._width - 1 and self._has_row_names()
            fits = lacks_index or self._width <= len(cells) <= self._cells
            if self._is_filler(at):
                prose = self._dialect.delimiter == SPACES and not _is_column_name(cells[0])
                familiar = states + others > 0 and not prose
                fits = fits and (familiar or self._are_identifiers(at, cells))
            if fits or 2 * states > len(cells):
                found.append((states, sum(map(bool, set(cells))), at, cells))
        # A line of units is no header, if there is one above it.
        distinct = {at: count for _, count, at, _ in found}
        found = [
            (states, count, at, cells)
            for states, count, at, cells in found
            if distinct.get(at - 1, 0) < count or not look_like_units(cells)
        ]
        return max(found)[2:] if found else None

    def _are_identifiers(self, at: int, cells: list[str]) -> bool:
        """Whether the words of a comment are names, and no sentence."""
        delimiter = self._dialect.delimiter
        listed = delimiter != SPACES and self._lines[at].count(delimiter) >= len(cells) - 1
        coined = 2 * sum(not cell.isalpha() for cell in cells) >= len(cells)
        return all(map(str.isidentifier, cells)) and (listed or coined)

    def _has_row_names(self) -> bool:
        """Whether the first column is unlike a state: quoted alone, or words, or counts."""
        rows = [row for row in self._rows_from(self._first_row, SAMPLE_ROWS) if len(row) > 1]
        if not rows:
            return False
        firsts, line = [row[0] for row in rows], self._lines[self._first_row].strip()
        if line.startswith('"') and line.count('"') < 2 * len(rows[0]):
            return True
        if any(firsts[:4] == list(map(str, range(at, at + len(firsts[:4])))) for at in (0, 1)):
            return True
        names = sum(it.isdecimal() or self._dialect.number(it) is None for it in firsts)
        whole = all(cell.lstrip("-").isdecimal() for row in rows for cell in row)
        return 2 * names > len(rows) and not whole

    def _lines_below(self, header: int, width: int, choice: Choice) -> list[int]:
        """Return the lines of words between a header and the rows, such as units and codes."""
        found: list[int] = []
        for at in filterfalse(self._is_filler, range(header + 1, self._first_row)):
            cells = self._split(at)
            if self._is_log:
                cells = [*cells, *[""] * width][:width]
            words = len(cells) >= width and not self._dialect.count_numbers(cells)
            if words and self._is_log and (found or all(cells[it] in BLANKS for it in choice.x)):
                # A date beside missing states is a row, and units are not written in digits.
                words = not any(re.match(r"\d", cells[it]) for it in choice.text)
            if not (words or self._are_units(cells)) or self._may_be_row(at):
                break
            found.append(at)
        return found

    def _units(self, header: int, below: list[int], width: int) -> tuple[str, ...]:
        """Return the likeliest of the lines `below` the names, or else another line of units."""
        if below:
            return tuple(self._split(max(below, key=lambda at: look_like_units(self._split(at)))))
        above = (self._lines[at] for at in reversed(range(self._first_row)) if at != header)
        found = (self._dialect.units_in(line, width) for line in above)
        return next(filter(None, found), ())


def _timed(names: list[str]) -> list[str]:
    """Rename LabVIEW's time axis, which would pass for a coordinate of x."""
    is_labview = names[0] == "X_Value" and "Y_Value" not in names
    return ["time" if is_labview and name == "X_Value" else name for name in names]


def _is_column_name(cell: str) -> bool:
    return is_state(cell) or is_bookkeeping(cell)


def _refuse_bad_guess(table: Table, lines: list[str], is_whole: bool, options: OpenOptions) -> None:
    """Refuse to halve columns without names when they do not look like x and y."""
    dialect = table.dialect
    kept = (line for line in lines[table.skip :] if not dialect.is_filler(line, table.width))
    count = sum(bool(line.strip()) for line in lines[table.skip :])
    settled = options.layout is not None or options.precedent is not None
    if is_whole and not settled and plain_layout((count, table.width)) == "columns":
        raise ValueError(
            f"it has {count} rows of {table.width} numbers, as if each column were a sample; "
            'transpose it, or pass layout="rows" if each row is one'
        )
    rows = [row for row in map(dialect.split, islice(kept, SAMPLE_ROWS)) if len(row) >= table.width]
    cells = [row[at] for row in rows for at in table.columns]
    if dialect.delimiter == "," and all(re.fullmatch("-?[0-9]+", cell) for cell in cells):
        for cell in cells:
            if re.match("0[0-9]", cell) or (dialect.decimal == "," and cell):
                raise ValueError(
                    f"its commas seem to be both delimiters and decimal marks (see {cell!r}); "
                    "save it with semicolons, or with decimal points"
                )
    sample = np.array([dialect.number(cell) for cell in cells], dtype=np.float64)
    refuse_bookkeeping(sample.reshape(len(rows), len(table.columns)), table.columns)
