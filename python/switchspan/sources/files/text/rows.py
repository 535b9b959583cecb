"""The rows of a text file, block by block, and the line that each is on."""

from __future__ import annotations

import re
from collections.abc import Generator
from contextlib import closing

from ..ahead import read_ahead
from .blocks import read_blocks
from .parser import LineParser, Parsed
from .table import Table

# A block has one precision, so another size could change a certificate.
_BLOCK_BYTES = 2**22
# How much of the end of a file shows what its last number should look like.
_ENDING_BYTES = 2**15
_LINE_END = re.compile(rb"\r\n?|\n")


def parsed_blocks(path: str, encoding: str | None, table: Table) -> Generator[Parsed]:
    """Yield the lines from the first row on."""
    parser, line, before = LineParser(table), table.skip + 1, b""
    ahead = read_ahead(_blocks(path, encoding, table), lambda it: (it, parser.plain_rows(it)))
    with closing(ahead) as blocks:
        for block, plain in blocks:
            parsed = parser.with_odd_rows(plain, line)
            parser.refuse_totals(block, before, parsed, line)
            line += parsed.lines
            if not block.endswith((b"\n", b"\r")):
                ending = before[-_ENDING_BYTES:] + block
                parser.refuse_cut_ending(ending.splitlines()[-200:], line - 1)
            before = block
            yield parsed


def line_of(path: str, encoding: str | None, table: Table, row: int) -> int | None:
    """Return the number, from 1, of the line that holds `row`."""
    parser, line = LineParser(table), table.skip + 1
    with closing(_blocks(path, encoding, table)) as blocks:
        for block in blocks:
            lines = block.splitlines()
            kept = parser.row_lines(lines)
            if row < len(kept):
                return line + kept[row]
            row, line = row - len(kept), line + len(lines)
    return None


def _blocks(path: str, encoding: str | None, table: Table) -> Generator[bytes]:
    skip = table.skip
    with closing(read_blocks(path, encoding, _BLOCK_BYTES)) as blocks:
        for block in blocks:
            start = 0
            while skip and (ending := _LINE_END.search(block, start)):
                skip, start = skip - 1, ending.end()
            if not skip and start < len(block):
                yield block[start:]
