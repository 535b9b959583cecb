"""What the cells of a column of modes or runs stand for."""

from __future__ import annotations

import hashlib
import re
import unicodedata
import warnings
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .. import _core
from .context import Labels
from .errors import CellError

#: The code of a missing label.
MISSING = -1
#: How text files spell a missing cell. "none" is left out, since it may well name a mode.
BLANKS = ("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NaT", "null", "NULL")
# A longer exponent is more likely part of a hexadecimal name.
_NUMERAL = re.compile(r"[+-]?[0-9]{1,40}([.,][0-9]*)?([eE][+-]?[01]?[0-9])?")
_INTEGER = re.compile(r"-?[1-9][0-9]{0,18}|0")
# From here on, neighbouring integers share one float64.
_EXACT = 2**53


def labels_of(column: Any) -> Labels:
    """Return the names in a column of numbers or text, with the code MISSING where it has none.

    Only a null, a NaN or an empty cell has none: "NA" is a name like any other.
    """
    if isinstance(column, Labels):
        return column
    if str(getattr(column, "type", "")) == "large_binary" and not column.null_count:
        _, ends, text = column.buffers()
        offsets = np.frombuffer(ends, np.int64, len(column) + 1, 8 * column.offset)
        codes, firsts = _core.numbered_texts(offsets, np.frombuffer(text, np.uint8))
        distinct = [column[row].as_py() for row in firsts.tolist()]
    elif not isinstance(column := _viewed(column), np.ndarray):
        coded = column if hasattr(column, "dictionary") else column.dictionary_encode()
        distinct = [*coded.dictionary.to_pylist(), None]
        codes = arrow_view(coded.indices.cast("int64"), np.int64, len(distinct) - 1)
    elif column.dtype.hasobject:
        seen: dict[Any, int] = {}
        codes = np.array([seen.setdefault(cell, len(seen)) for cell in column.tolist()], np.intp)
        distinct = list(seen)
    else:
        codes, firsts = _core.numbered(np.ascontiguousarray(column).view(np.uint8), column.itemsize)
        distinct = column[firsts].tolist()
    places: dict[str, int] = {}
    recoded = []
    for code, cell in enumerate(distinct):
        if (name := _label(cell)) is None and (rows := codes == code).any():
            raise CellError(
                int(rows.argmax()),
                f"the label {text_of(cell)} is a float too large to tell whole numbers apart, so "
                "several may have become one; store labels as integers or, in a workbook, as text",
            )
        recoded.append(places.setdefault(name, len(places)) if name else MISSING)
    return Labels(tuple(places), renumbered(codes, recoded))


def renumbered(codes: NDArray[np.intp], places: list[int]) -> NDArray[np.intp]:
    """Replace each code by its entry in `places`. MISSING stays so."""
    same = places == [*range(len(places))]
    return codes if same else np.array([*places, MISSING], np.intp).take(codes, mode="wrap")


def keys_of(column: Any) -> NDArray[np.int64]:
    """Return a number for each row's run: the integer that is its name, or else a hash of that."""
    if isinstance(column := _viewed(column), np.ndarray) and column.dtype.kind in "iuf":
        with np.errstate(invalid="ignore"):
            keys = np.require(column, np.int64, ["C", "A"])
        if column.dtype.kind == "i" or ((keys == column) & (keys >= 0) & (keys < _EXACT)).all():
            return keys
    labels = labels_of(column)
    if (unknown := labels.codes == MISSING).any():
        raise CellError(int(unknown.argmax()), "the run is missing; every row needs one")
    return np.array([*map(_key, labels.names)], np.int64)[labels.codes]


def _key(name: str) -> int:
    if _INTEGER.fullmatch(name) and -(2**63) <= int(name) < 2**63:
        return int(name)
    # Python's own hash differs from one process to the next.
    digest = hashlib.blake2b(name.encode(errors="surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest, signed=True)


def _viewed(column: Any) -> Any:
    """See an Arrow column of integers, of which none is null, as NumPy's."""
    kind = str(getattr(column, "type", ""))
    whole = kind.startswith(("int", "uint")) and not column.null_count
    return arrow_view(column, kind, 0) if whole else column


def warn_of_lookalikes(modes: Iterable[str]) -> None:
    """Point out names of modes that differ only in case, spaces, width or a last point."""
    seen: dict[str, str] = {}
    for name in sorted(modes):
        key = "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".\0")
        if (other := seen.setdefault(key, name)) != name:
            plain = len({"".join(each.casefold().split()) for each in (name, other)}) == 1
            how = "differ only in case or spaces" if plain else "look alike"
            warnings.warn(
                f"the modes {other!r} and {name!r} {how}, and count as two; if they are one, spell "
                "it one way",
                stacklevel=1,
            )


def used_labels(labels: Labels) -> Labels:
    """Return `labels`, of which none is missing, with only the names in use, in order."""
    used = np.flatnonzero(np.bincount(labels.codes)).tolist()
    used.sort(key=labels.names.__getitem__)
    recoded = np.zeros(len(labels.names), np.intp)
    recoded[used] = np.arange(len(used))
    return Labels(tuple(labels.names[code] for code in used), recoded[labels.codes])


def text_of(cell: object) -> str:
    """Return a cell of any type as text, without its padding."""
    if isinstance(cell, bytes):
        try:
            return cell.decode().strip()
        except UnicodeDecodeError:
            return cell.decode("cp1252", "replace").strip()
    return "" if cell is None else str(cell).strip()


def _label(cell: object) -> str | None:
    """Return the name that `cell` stands for: empty if it has none, None if it was rounded."""
    if type(cell) is int:
        return str(cell)
    text = unicodedata.normalize("NFC", text_of(cell))
    # Each library has its own null, and these are how they print.
    if not isinstance(cell, str | bytes) and text in ("nan", "NaN", "NaT", "<NA>", "--"):
        return ""
    if _NUMERAL.fullmatch(text):
        number = Decimal(text.replace(",", "."))
        if abs(number) >= _EXACT and re.search(r"[.,]|[eE]\+", text):
            return None
        if number == number.to_integral_value():
            return str(int(number))
    return text


def plain_column(column: Any) -> Any:
    """Spell out an Arrow column that is a dictionary, whose nulls NumPy would turn into values."""
    kind = getattr(column, "type", None) if hasattr(type(column), "null_count") else None
    return column.cast(kind.value_type) if kind and hasattr(kind, "index_type") else column


def arrow_view(column: Any, dtype: DTypeLike, fill: Any) -> NDArray[Any]:
    """View an Arrow column, with `fill` for nulls. Its own `to_numpy` would import pandas."""
    validity, data = column.buffers()
    values = np.frombuffer(data, dtype, len(column), column.offset * np.dtype(dtype).itemsize)
    if not column.null_count:
        return values
    valid = np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")
    return np.where(valid[column.offset : column.offset + len(column)], values, fill)
