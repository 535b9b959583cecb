"""What the cells of a column of modes, runs or times stand for."""

from __future__ import annotations

import re
import unicodedata
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..runtime.arguments import Array
from .context import Labels
from .errors import CellError, require, shortened

#: The code of a missing label.
MISSING = -1
#: How text files spell a missing cell. "none" is left out, since it may well name a mode.
BLANKS = ("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NaT", "null", "NULL")
# A longer exponent is more likely part of a hexadecimal name.
_NUMERAL = re.compile(r"[+-]?[0-9]{1,40}([.,][0-9]*)?([eE][+-]?[01]?[0-9])?")
_DURATION = re.compile(r"(?:(\d+) days?,? )?(\d+):(\d\d):(\d\d(?:[.,]\d+)?)")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Integers are split here, so that float64 holds both parts exactly.
_LOW_BITS = 2**20
# From here on, neighbouring integers share one float64.
_EXACT = 2**53


def labels_of(column: Any) -> Labels:
    """Return the names in a column of numbers or text, with the code MISSING where it has none.

    Only a null, a NaN or an empty cell has none: "NA" is a name like any other.
    """
    if isinstance(column, Labels):
        return column
    if not isinstance(column, np.ndarray):
        coded = column if hasattr(column, "dictionary") else column.dictionary_encode()
        distinct = [*coded.dictionary.to_pylist(), None]
        codes = arrow_view(coded.indices.cast("int64"), np.int64, len(distinct) - 1)
    elif column.dtype.hasobject:
        seen: dict[Any, int] = {}
        codes = np.array([seen.setdefault(cell, len(seen)) for cell in column.tolist()], np.intp)
        distinct = list(seen)
    else:
        values, codes = np.unique(column, return_inverse=True)
        distinct = values.tolist()
    places: dict[str, int] = {}
    recoded = []
    for code, cell in enumerate(distinct):
        if (name := _label(cell)) is None and (rows := codes == code).any():
            raise CellError(
                int(rows.argmax()),
                f"the label {_text(cell)} is a float too large to tell whole numbers apart, so "
                "several may have become one; store labels as integers or, in a workbook, as text",
            )
        recoded.append(places.setdefault(name, len(places)) if name else MISSING)
    return Labels(tuple(places), np.array(recoded, np.intp)[codes])


def used_labels(labels: Labels) -> Labels:
    """Return `labels`, of which none is missing, with only the names in use, in order."""
    used = np.flatnonzero(np.bincount(labels.codes)).tolist()
    used.sort(key=labels.names.__getitem__)
    recoded = np.zeros(len(labels.names), np.intp)
    recoded[used] = np.arange(len(used))
    return Labels(tuple(labels.names[code] for code in used), recoded[labels.codes])


def times_of(column: Any, decimal: str = ".") -> Array:
    """Return a whole part, a remainder and the spacing of its type for each time; NaN if missing.

    Dates count in seconds. One float64 would blur their small steps.
    """
    if not isinstance(column, np.ndarray):
        column = _from_arrow(column, decimal)
    kind = column.dtype.kind
    times = np.zeros((len(column), 3))
    if kind == "f":
        if np.isinf(column).any():
            raise CellError(int(np.isinf(column).argmax()), "the time is an infinity")
        times[:, 1], times[:, 0] = np.modf(column)
        times[:, 2] = np.spacing(np.abs(column))
    elif kind in "iu":
        times[:, 1] = low = column.astype(f"{kind}8") % _LOW_BITS
        times[:, 0] = column - low
    elif kind in "mM":
        seconds = column.astype(f"{kind}8[s]")
        times[:, 0] = np.where(np.isnat(column), np.nan, seconds.view(np.int64))
        times[:, 1] = (column - seconds) / np.timedelta64(1, "s")
    else:
        for row, cell in enumerate(column.tolist()):
            times[row] = _time(cell, row, decimal)
    return times


def _text(cell: object) -> str:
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
    text = unicodedata.normalize("NFC", _text(cell))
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


def _from_arrow(column: Any, decimal: str) -> NDArray[Any]:
    arrow = require("pyarrow", "Reading times")
    column = plain_column(column)
    if str(column.type).endswith(("string", "binary", "string_view")):
        column = _parsed(arrow, column, decimal)
    kind = column.type
    if arrow.types.is_timestamp(kind) or arrow.types.is_duration(kind):
        return arrow_view(column, np.int64, np.iinfo(np.int64).min).view(f"m8[{kind.unit}]")
    if arrow.types.is_integer(kind) and not column.null_count and kind != arrow.uint64():
        return arrow_view(column.cast("int64"), np.int64, 0)
    if arrow.types.is_integer(kind) or arrow.types.is_floating(kind):
        times = arrow_view(column.cast("float64", safe=False), np.float64, np.nan)
        return times.astype(np.float32) if kind == arrow.float32() else times
    return np.array(column.to_pylist(), object)


def _parsed(arrow: Any, text: Any, decimal: str) -> Any:
    """Parse text that is all numbers or all dates, far faster than `_time` does."""
    with suppress(arrow.ArrowInvalid):
        text = text.cast("string")
        plain = text
        if decimal == ",":
            plain = require("pyarrow.compute", "Reading times").replace_substring(text, ",", ".")
        for kind in (arrow.float64(), arrow.timestamp("ns"), arrow.timestamp("ns", "UTC")):
            with suppress(arrow.ArrowInvalid):
                plain[:8].cast(kind)  # A cast that fails on every cell is slow.
                return plain.cast(kind)
    return text


def _time(cell: object, row: int, decimal: str) -> tuple[float, float, float]:
    text = _text(cell)
    if text in BLANKS:
        return np.nan, np.nan, 0.0
    if type(cell) is int and abs(cell) < 2**64:
        return cell - cell % _LOW_BITS, cell % _LOW_BITS, 0.0
    with suppress(ValueError, OverflowError):
        number = float(text.replace(decimal, "."))
        return int(number), number - int(number), float(np.spacing(abs(number)))
    if match := _DURATION.fullmatch(text):
        days, hours, minutes = (int(part or 0) for part in match.groups()[:3])
        seconds = float(match[4].replace(",", "."))
        return 60 * (60 * (24 * days + hours) + minutes) + seconds // 1, seconds % 1, 1e-14
    try:
        # A year that comes first leaves no doubt about the day and the month.
        text = re.sub(r"^(\d{4})[/.](\d\d)[/.]", r"\1-\2-", text).removesuffix(" UTC")
        moment = datetime.fromisoformat(cell.isoformat() if isinstance(cell, date) else text)
    except ValueError:
        raise CellError(
            row,
            f"the time {shortened(text)!r} is neither a number nor a date such as 2024-01-31 "
            "12:00:00.5; write it so, or pass time=False if every row is one step after the last",
        ) from None
    elapsed = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
    return elapsed // timedelta(seconds=1), elapsed.microseconds / 1e6, 0.0
