"""How a line of text splits into cells, and how a cell spells a number."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from ..units import stated_units
from .workbook import is_workbook

#: The delimiter that stands for any run of spaces and tabs.
SPACES = " "
_DELIMITERS = ("\t", ";", ",", "|", SPACES)
_TAB_SEPARATED = re.compile(r"\.(tsv|tab)(\.\w+)?$", re.IGNORECASE)
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[ed][+-]?[0-9]+)?"
        rf"|[0-9]?[{mark}][0-9]+(?P<bare>[+-][1-3][0-9][0-9])"
        r"|inf(?:inity)?|nan(?:\(\w*\))?)",
        re.IGNORECASE | re.ASCII,
    )
    for mark in ".,"
}
# A quoted cell before a number is the name of a row, whatever it starts with.
_COMMENT = re.compile(r'\s*(?!"[^"]*"[\s,;|]+[-+.0-9])"?(#+|%+|//|```)')
# Fortran's fields have a fixed width, so a sign or an overflow can fill the gap between two.
_TOUCHING = re.compile(r"\.[0-9]+(?:[EeDd]?[+-][0-9]{2,3})?(?=[+-][0-9]*\.[0-9]|\*{3})|\*{3,}")
# A first cell such as #N/A or #####, which only looks like the start of a comment.
_DAMAGED = re.compile(r"#[^\s0-9+.#-]\S*|#{3,}|[%/]\S*[^\s0-9.]")
SPREADSHEET_ERROR = re.compile(r"#\S*[!?]|#n/[av]|#{3,}", re.IGNORECASE)
#: As programs write them, and spreadsheets in English, German, French and Spanish.
BOOLEANS = dict.fromkeys(("true", "wahr", "vrai", "verdadero"), 1.0) | dict.fromkeys(
    ("false", "falsch", "faux", "falso"), 0.0
)
# 1,234 may be a thousand and more, or one and a bit.
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


@dataclass(frozen=True)
class Dialect:
    """A delimiter and a decimal mark."""

    delimiter: str
    decimal: str

    def split(self, line: str) -> list[str]:
        """Return the cells of `line`, without their quotes and padding."""
        if self.delimiter == SPACES:
            if '"' not in line:
                return _TOUCHING.sub(r"\g<0> ", line).split()
            line = " ".join(line.split())
        cells = line.split(self.delimiter)
        if '"' in line:
            try:
                cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
            except csv.Error:
                cells = [line]
        return [cell.strip() for cell in cells]

    def number(self, cell: str) -> float | None:
        """Return the number in `cell`, or None if it holds anything else."""
        if not cell.isascii():
            # Only widths are folded: full compatibility would read 10² as 102.
            cell = "".join(
                unicodedata.normalize("NFKC", each) if "！" <= each <= "～" else each
                for each in cell.replace("−", "-")
            )
        match = _NUMBERS[self.decimal].fullmatch(cell)
        if match is None:
            return None
        if match["bare"]:  # Fortran drops the E to make room for a third digit.
            cell = f"{cell[:-4]}e{match['bare']}"
        # Fortran writes 1.5D-3, and C may write nan(ind).
        return float(cell.lower().partition("(")[0].replace(",", ".").replace("d", "e"))

    def count_numbers(self, cells: Sequence[str]) -> int:
        """Return how many of `cells` are numbers."""
        return sum(self.number(cell) is not None for cell in cells)

    def units_in(self, line: str, width: int) -> tuple[str, ...]:
        """Return the cells of `line`, if it gives the units of about `width` columns."""
        cells = self.split(uncommented(line))
        fits = len(trimmed(cells)) <= width <= len(cells)
        return stated_units(cells) if fits else ()

    def is_filler(self, line: str, width: int) -> bool:
        """Whether `line` is empty or a comment, in a table of `width` columns."""
        if not line.strip(f'{self.delimiter} \t"\x1a\xa0'):
            return True
        if not is_comment(line):
            return False
        # A row that starts with a spreadsheet's #N/A or ##### is damaged, and no comment.
        first, *others = self.split(line)
        if not _DAMAGED.fullmatch(first) or len(others) < width - 1:
            return True
        return not (self.count_numbers(others) or any(map(SPREADSHEET_ERROR.fullmatch, others)))


def is_comment(line: str) -> bool:
    """Whether `line` starts as comments do."""
    return _COMMENT.match(line) is not None


def uncommented(line: str) -> str:
    """Return `line` without the mark that makes it a comment."""
    return re.sub(r"^\s*(#+|%+|//) *", "", line)


def trimmed(cells: list[str]) -> list[str]:
    """Return `cells` without the blank ones at the end."""
    length = len(cells)
    while length and not cells[length - 1]:
        length -= 1
    return cells[:length]


def fortran_fault(cells: Sequence[str]) -> str | None:
    """Say what is wrong, if `cells` come from fields that were too narrow."""
    if any(re.fullmatch(r"\*{3,}", cell) for cell in cells):
        return "asterisks stand for a number that overflowed its field; write wider fields"
    if any(re.search(r"\.\d{3,}([ED][+-]\d+|-)?\.\d{3}", cell) for cell in cells):
        return "its numbers touch; write wider fields"
    return None


def sniff_dialect(lines: Sequence[str], decimal: str | None, path: str = "") -> Dialect:
    """Return the dialect under which most of `lines`, from the file `path`, reads as numbers."""
    text = "\n".join(lines)
    marks = decimal or ("." + "," * ("," in text))
    dialects = [
        Dialect(delimiter, mark)
        for delimiter in _possible_delimiters(lines, path)
        for mark in marks
        if mark != delimiter or '"' in text or decimal
    ]
    if len(dialects) < 2:
        return dialects[0] if dialects else Dialect(",", marks[0])
    best = max(dialects, key=lambda dialect: _score(dialect, lines))
    if best.decimal == "," and decimal is None:
        cells = [cell for line in lines for cell in best.split(line) if "," in cell]
        numbers = [cell for cell in cells if best.number(cell) is not None]
        if numbers and all(map(_GROUPED.fullmatch, numbers)):
            raise ValueError(
                f'the comma in {numbers[0]!r} is ambiguous; pass decimal="," if it is a decimal '
                "mark, or save the file without thousands separators"
            )
    return best


def _possible_delimiters(lines: Sequence[str], path: str) -> list[str]:
    """Return those that occur, but spaces only if they are not inside the cells of another."""
    text = "\n".join(lines)
    found = [delimiter for delimiter in _DELIMITERS if delimiter in text]
    if "\t" in found and (is_workbook(path) or _TAB_SEPARATED.search(path)):
        return ["\t"]
    rivals = [each for each in found if each != SPACES and (each != "," or ", " in text)]
    if is_workbook(path) or any(_has_cells(lines, each) for each in rivals):
        return [each for each in found if each != SPACES]
    return found + [SPACES] * ("\t" in found and SPACES not in found)


def _has_cells(lines: Sequence[str], delimiter: str) -> bool:
    """Whether `delimiter` splits most lines, and not just into blocks such as "0.1 0.2"."""
    rows = [Dialect(delimiter, ".").split(line.strip()) for line in lines]
    rows = [cells for cells in rows if len(cells) > 1]
    spaced = [cell.replace(",", ".").split() for row in rows for cell in row if " " in cell]
    blocks = sum(
        Dialect(SPACES, ".").count_numbers(words) == len(words)
        and sum("." in word for word in words) > 1
        for words in spaced
    )
    return 2 * len(rows) > len(lines) and 2 * blocks <= len(spaced)


def _score(dialect: Dialect, lines: Sequence[str]) -> tuple[float, int]:
    rows = [cells for cells in map(dialect.split, lines) if len(cells) > 1]
    covered = sum(len(cell) for row in rows for cell in row if dialect.number(cell) is not None)
    # Spaces split more finely, and so also find the 7 in a name such as "run 7".
    weight = 0.9 if dialect.delimiter == SPACES else 1
    # A header with no rows under it has only its cells to go by.
    return weight * covered, 0 if covered else len(dialect.split(lines[-1]))
