"""The rows of a text file, block by block, and the line that each is on."""

from __future__ import annotations

import re
from collections.abc import Generator
from contextlib import closing

import numpy as np

from ..ahead import read_ahead
from .blocks import TextCursor, as_text, read_blocks
from .parser import LineParser, Parsed
from .table import Table

# A block has one precision, so another size could change a certificate.
_BLOCK_BYTES = 2**22
# How much of the end of a file shows what its last number should look like.
_ENDING_BYTES = 2**15
# So much of a file shows whether it starts like another.
_START_BYTES = 2**12
_LINE_END = re.compile(rb"\r\n?|\n")


def parsed_blocks(
    path: str, encoding: str | None, table: Table, offset: int, line: int
) -> Generator[tuple[Parsed, int | None]]:
    """Yield the lines from the first row on, or from the `line` that starts at the byte `offset`.

    With each block comes the offset of the next, if reading can start there.
    """
    parser, before = LineParser(table), b""
    all_blocks = _blocks(path, encoding, table, offset)
    with closing(read_ahead(all_blocks, lambda it: (*it, parser.plain_rows(it[0])))) as blocks:
        for block, onward, plain in blocks:
            parsed = parser.with_odd_rows(plain, line)
            # These need the block before, which whoever found the offset has seen.
            if before or not offset:
                parser.refuse_totals(block, before, parsed, line)
                if not block.endswith((b"\n", b"\r")):
                    ending = (before[-_ENDING_BYTES:] + block).splitlines()[-200:]
                    parser.refuse_cut_ending(ending, line + parsed.lines - 1)
            before, line = block, line + parsed.lines
            yield parsed, onward


def starts_like(path: str, encoding: str | None, table: Table) -> bool:
    """Whether a file has the very header of another's `table`, and plain rows right below it."""
    if table.names is None or table.dialect.decimal != ".":
        return False
    with closing(read_blocks(path, encoding, _START_BYTES)) as blocks:
        lines = next(blocks, b"").splitlines(keepends=True)
    above = tuple(as_text(line.rstrip(b"\r\n")) for line in lines[: table.skip])
    parsed = LineParser(table).plain_rows(b"".join(lines[table.skip :]))
    is_plain = 0 < parsed.lines == len(parsed.rows) and not np.isnan(parsed.rows[0]).any()
    return is_plain and above == table.above


def line_of(path: str, encoding: str | None, table: Table, row: int) -> int | None:
    """Return the number, from 1, of the line that holds `row`."""
    parser, line = LineParser(table), table.skip + 1
    with closing(_blocks(path, encoding, table, 0)) as blocks:
        for block, _ in blocks:
            lines = block.splitlines()
            kept = parser.row_lines(lines)
            if row < len(kept):
                return line + kept[row]
            row, line = row - len(kept), line + len(lines)
    return None


def _blocks(
    path: str, encoding: str | None, table: Table, offset: int
) -> Generator[tuple[bytes, int | None]]:
    skip, cursor = 0 if offset else table.skip, TextCursor(offset)
    with closing(read_blocks(path, encoding, _BLOCK_BYTES, cursor)) as blocks:
        for block in blocks:
            start = 0
            while skip and (ending := _LINE_END.search(block, start)):
                skip, start = skip - 1, ending.end()
            if not skip and start < len(block):
                yield block[start:], cursor.offset
