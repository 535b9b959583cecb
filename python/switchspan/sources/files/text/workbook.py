"""The sheet of an Excel workbook, as lines of text with tabs: line 1 is its row 1."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Generator
from contextlib import closing
from typing import Any

from ...errors import decoding, listed, require

_KIND = "an Excel workbook"
# How far down a sheet is searched for a table.
_TOP_ROWS = 200


def is_workbook(path: str) -> bool:
    """Whether `path` is named as Excel's workbooks are."""
    return path.lower().endswith((".xlsx", ".xlsm"))


def sheet_blocks(path: str, size: int) -> Generator[bytes]:
    """Yield about `size` bytes of whole lines at a time."""
    openpyxl = require("openpyxl", f"Reading {path}")
    with open(path, "rb") as file:
        if not file.peek(1):
            return
        with decoding(_KIND):
            # A script cannot compute formulas. It stores zeros, and asks Excel to replace them.
            with zipfile.ZipFile(file) as archive, archive.open("xl/workbook.xml") as part:
                stale = re.search(rb'fullCalcOnLoad="(1|true)"', part.read(2**20))
            book = openpyxl.load_workbook(file, read_only=True, data_only=not stale)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Some writers understate them.
            sheets = list(filter(_holds_table, book.worksheets)) or book.worksheets
        if len(sheets) != 1:
            raise ValueError(
                f"its table could be on any of the sheets {listed([it.title for it in sheets])}; "
                "put x and y side by side on one sheet, in a workbook of its own"
            )
        block, width = bytearray(), 0
        with decoding(_KIND), closing(sheets[0].iter_rows(values_only=True)) as rows:
            for row in rows:
                width = max(width, len(row))
                cells = [*map(_spelled, row), *[""] * (width - len(row))]
                block += ("\t".join(cells) + "\n").encode()
                if len(block) >= size:
                    yield bytes(block)
                    block.clear()
        if block:
            yield bytes(block)


def _holds_table(sheet: Any) -> bool:
    """Tell a table from notes, and from a list of settings with one number in each row."""
    rows = sheet.iter_rows(max_row=_TOP_ROWS, values_only=True)
    return sum(sum(map(_is_number, row)) > 1 for row in rows) > 1


def _is_number(cell: object) -> bool:
    return type(cell) in (int, float) or str(cell).startswith("=")


def _spelled(cell: object) -> str:
    if isinstance(cell, str):
        return " ".join(cell.replace('"', "'").split())
    if type(cell) is int and 2**53 <= abs(cell) < 10**20:
        cell = float(cell)  # A workbook has no integers, so it was rounded as one.
    return "" if cell is None else str(cell)
