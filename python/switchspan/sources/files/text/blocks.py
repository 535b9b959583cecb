"""The bytes of a text file, in blocks of whole lines and in an encoding that extends ASCII."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import re
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass

import numpy as np

from ...errors import decoding, require
from .workbook import is_workbook, sheet_blocks

#: A line is held whole. This leaves 256 bytes for each cell of the widest table.
MAX_LINE_BYTES = 2**22
# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A quoted cell, up to its end or the block's, and no longer than a spreadsheet's. It ends before a
# line that starts like a row, so that a stray quote swallows none.
_QUOTED = re.compile(
    rb'(?<![^,;\t|\r\n])"(?:[^"\r\n]|""|[\r\n](?![-+\d.:/ TeE]+[,;\t|] *[-+.\d])){0,32767}+'
    rb'(?:(")(?![^,;\t|\r\n])|\Z)'
)


@dataclass
class TextCursor:
    """The byte at which the next block starts; None if reading could not start there."""

    offset: int | None = 0


def read_blocks(
    path: str, encoding: str | None, size: int, cursor: TextCursor | None = None
) -> Generator[bytes]:
    """Yield about `size` bytes at a time. Only the last block can lack its line end.

    It starts at the `cursor`, and moves that on.
    """
    cursor = cursor or TextCursor()
    if is_workbook(path):
        cursor.offset = None
        yield from sheet_blocks(path, size)
        return
    with closing(_whole_lines(path, encoding, size, cursor)) as blocks:
        rest = b""
        for block in blocks:
            joined, rest = _without_quoted_breaks(rest + block)
            cursor.offset = None if rest else cursor.offset
            if joined:
                yield joined
        if rest:
            yield rest


def _without_quoted_breaks(block: bytes) -> tuple[bytes, bytes]:
    """Turn line breaks in quoted cells into spaces, and split off a last row that is not whole."""
    if b'"' not in block:
        return block, b""
    codes = np.frombuffer(block, np.uint8)
    quotes, ends = (np.flatnonzero(codes == ord(it)) for it in ('"', "\r\n"[b"\n" in block]))
    if not (np.searchsorted(quotes, ends) % 2).any():
        return block, b""
    start = len(block)

    def joined(cell: re.Match[bytes]) -> bytes:
        nonlocal start
        if cell[1]:
            return re.sub(rb"\r\n?|\n", b" ", cell[0])
        start = cell.start()
        return cell[0]

    text = _QUOTED.sub(joined, block)
    if start == len(block):
        return text, b""
    start += len(text) - len(block)
    start = max(text.rfind(b"\n", 0, start), text.rfind(b"\r", 0, start)) + 1
    if len(text) - start > MAX_LINE_BYTES:
        return text, b""
    return text[:start], text[start:]


def _whole_lines(
    path: str, encoding: str | None, size: int, cursor: TextCursor
) -> Generator[bytes]:
    with ExitStack() as stack:
        file = stack.enter_context(open(path, "rb"))
        stream = stack.enter_context(_unpacked(file))
        rest = b""
        if cursor.offset:
            file.seek(cursor.offset)
            encoding = None
        for data, literal in _transcoded(stream, encoding, size):
            # A final \r may be half of \r\n, so it waits for the next read.
            end = data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1
            whole = literal and stream is file and end == len(data)
            cursor.offset = file.tell() if whole else None
            if end == len(data) > 0 and not rest:
                yield data
            elif end:
                yield b"".join((rest, memoryview(data)[:end]))
                rest = data[end:]
            else:
                rest += data
            if len(rest) > MAX_LINE_BYTES:
                raise ValueError("it has a line of over 4 MiB; is it text, with a sample a line?")
        if rest:
            yield rest


def as_text(line: bytes) -> str:
    """Decode a line. Numbers are the same in every code page, so a guess can only garble names."""
    try:
        return line.decode().lstrip("\ufeff")
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


def _unpacked(file: io.BufferedReader) -> io.BufferedIOBase:
    magic = file.peek(6)
    if magic.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=file)
    if magic.startswith(b"BZh") and magic[3:4].isdigit():
        return bz2.BZ2File(file)
    # A Zstandard file may start with a frame that is to be skipped.
    if magic.startswith((b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18")):
        arrow = require("pyarrow", f"Reading {file.name}")
        stream: io.BufferedIOBase = arrow.CompressedInputStream(file.name, "zstd")
        return stream
    return lzma.LZMAFile(file) if magic.startswith(b"\xfd7zXZ\0") else file


def _transcoded(
    stream: io.BufferedIOBase, encoding: str | None, size: int
) -> Iterator[tuple[bytes, bool]]:
    """Yield pieces of the text, each with whether the file spells it just so."""
    with decoding("text"):
        data = _read_about(stream, size)
        if data.startswith(codecs.BOM_UTF8):
            data, encoding = data.removeprefix(codecs.BOM_UTF8), None
        else:
            encoding = _wide_encoding(data) or encoding
        decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
        while data:
            yield (decoder.decode(data).encode(), False) if decoder else (data, True)
            data = _read_about(stream, size)
        if decoder:
            yield decoder.decode(b"", final=True).encode(), False


def _read_about(stream: io.BufferedIOBase, size: int) -> bytes:
    """Read on to the end of a line where looking ahead is cheap: that spares a copy."""
    if isinstance(stream, io.BufferedReader) and stream.seekable():
        here = stream.tell()
        stream.seek(here + size)
        size += len(stream.readline(size // 64))
        stream.seek(here)
    return stream.read(size)


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero half of each ASCII character.
    even, odd = head[0:256:2], head[1:256:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and 0 not in letters:
            return encoding
    return None
