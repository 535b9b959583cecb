"""What the cells of a column of times stand for: numbers, durations, dates and times of day."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..runtime.arguments import Array
from .cells import BLANKS, arrow_view, plain_column, text_of
from .errors import CellError, require, shortened

#: After a time's whole part and remainder come the spacing of its type, and the period after
#: which it starts again, or 0.
SPACING, PERIOD = 2, 3
DAY = 86_400
_Time = tuple[float, float, float, float]

# Integers are split here, so that float64 holds both parts exactly.
_LOW_BITS = 2**20
_EXPONENT = 0x7FF << 52
_PER_SECOND = {unit: 1000**at for at, unit in enumerate(("s", "ms", "us", "ns", "ps", "fs", "as"))}
# Every time zone is a whole number of quarter hours from UTC.
_ZONE_STEP = 900
_DURATION = re.compile(r"(?:(-?\d+) days?,? )?([+-]?)(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?")
_TIME_OF_DAY = re.compile(
    r"T?(?<!\d)(?P<hour>[01]?\d|2[0-4])"
    r"(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d)(?:[.,:](?P<fraction>\d+))?)?|(?=\s*[AaPp][Mm]))"
    r"(?:\s*(?P<half>[AaPp])\.?\s?[Mm]\b\.?)?(?![\d:])\s*(?:Z|UTC|[A-Z]{2,3}T\b)?"
    r"(?:(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?"
)
_DAY_AND_MONTH = re.compile(r"(?<![\d:./_-])(\d\d?)([./-]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?![\d:])")
_WITHOUT_COLONS = re.compile(r"(?<=\d[ _T])(\d\d)[.-](\d\d)[.-](\d\d)(?!\d)")
_IDLE_WORDS = re.compile(r"(?i)\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\bat\b")
_FORMS = (
    *("%Y %m %d", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y"),
    *("%Y %m", "%m %Y", "%b %Y", "%Y %b", "%Y%m%d", "%Y M %m"),
)
_EPOCH = date(1970, 1, 1)


def times_of(column: Any, decimal: str = ".", dayfirst: bool | None = None) -> Array:
    """Return a whole part, a remainder, a spacing and a period for each time; NaN if missing.

    Dates count in seconds. One float64 would blur their small steps.
    """
    if not isinstance(column, np.ndarray):
        column = _from_arrow(column, decimal)
    kind = column.dtype.kind
    times = np.zeros((4, len(column))).T
    if kind == "f":
        if np.isinf(column).any():
            raise CellError(int(np.isinf(column).argmax()), "the time is an infinity")
        times[:, 0] = whole = np.trunc(column)
        times[:, 1] = column - whole
        # The power of two below each time. This is ten times as fast as `np.spacing`.
        powers = (column.astype(np.float64, copy=False).view(np.int64) & _EXPONENT).view(np.float64)
        times[:, SPACING] = powers * float(np.finfo(column.dtype).eps)
    elif kind in "iu":
        times[:, 1] = low = column.astype(f"{kind}8", copy=False) & (_LOW_BITS - 1)
        times[:, 0] = column - low
    elif kind in "mM":
        unit = np.datetime_data(column.dtype)[0]
        unit = unit if unit in _PER_SECOND else "s"
        ticks = column.astype(f"{kind}8[{unit}]", copy=False).view(np.int64)
        rest = ticks - np.sign(ticks) * (np.abs(ticks) // _PER_SECOND[unit]) * _PER_SECOND[unit]
        times[:, 0] = np.where(np.isnat(column), np.nan, (ticks - rest) // _PER_SECOND[unit])
        times[:, 1] = rest / _PER_SECOND[unit]
    else:
        for row, cell in enumerate(column.tolist()):
            try:
                times[row] = _time(cell, decimal, dayfirst)
            except ValueError as error:
                raise CellError(row, f"the time {shortened(text_of(cell))!r} {error}") from None
    return times


def joined_times(first: Array, second: Array) -> Array:
    """Return the moments that a column of dates and one of times of day give, in either order."""
    small, large = np.sort(np.abs([it[:, 0] + it[:, 1] for it in (first, second)]), axis=0)
    if (faults := (small > DAY) | (large % _ZONE_STEP > 0)).any():
        raise CellError(
            int(faults.argmax()), "two columns of time must be a date and a time of day"
        )
    times = first + second
    times[:, PERIOD] = 0
    return times


def day_comes_first(blocks: Iterable[list[Any]]) -> bool | None:
    """Read columns of times until a date shows its order. None if none does, and it matters."""
    days: set[tuple[str, ...]] = set()
    for columns in blocks:
        for column in filter(_has_day_and_month, columns):
            for cell in _cells(column):
                if match := _DAY_AND_MONTH.search(text_of(cell)):
                    if max(int(match[1]), int(match[3])) > 12:
                        return int(match[1]) > 12
                    days.add(match.groups())
        if not days:
            break
    # Within one day, both readings give the same steps.
    return True if len(days) == 1 else None


def _has_day_and_month(column: Any) -> bool:
    return any(_DAY_AND_MONTH.search(text_of(cell)) for cell in _cells(column[:64], text=True))


def _cells(column: Any, *, text: bool = False) -> list[Any]:
    if isinstance(column, np.ndarray):
        return list(column.tolist())
    return column.to_pylist() if not text or re.search("string|binary", str(column.type)) else []


def _from_arrow(column: Any, decimal: str) -> NDArray[Any]:
    arrow = require("pyarrow", "Reading times")
    column = plain_column(getattr(column, "storage", column))  # pandas' periods are counts.
    if str(column.type).endswith(("string", "binary", "string_view")):
        column = _parsed(arrow, column, decimal)
    if arrow.types.is_date(column.type):
        column = column.cast(arrow.timestamp("ms"))
    kind = column.type
    if arrow.types.is_timestamp(kind) or arrow.types.is_duration(kind):
        return arrow_view(column, np.int64, np.iinfo(np.int64).min).view(f"m8[{kind.unit}]")
    if arrow.types.is_integer(kind) and not column.null_count:
        return arrow_view(column, str(kind), 0)
    if arrow.types.is_floating(kind):
        return arrow_view(column, f"f{kind.bit_width // 8}", np.nan)
    # Python's own times of day would lose the nanoseconds.
    column = column.cast("string") if arrow.types.is_time(kind) else column
    return np.array(column.to_pylist(), object)


def _parsed(arrow: Any, text: Any, decimal: str) -> Any:
    """Parse text that is all numbers or all dates, far faster than `_time` does."""
    with suppress(arrow.ArrowInvalid):
        text = text.cast("string")
        plain = text
        if decimal == ",":
            plain = require("pyarrow.compute", "Reading times").replace_substring(text, ",", ".")
        dates = arrow.timestamp("ns"), arrow.timestamp("ns", "UTC")
        for kind in (arrow.int64(), arrow.float64(), *dates):
            with suppress(arrow.ArrowInvalid):
                plain[:8].cast(kind)  # A cast that fails on every cell is slow.
                return plain.cast(kind)
    return text


def _time(cell: Any, decimal: str, dayfirst: bool | None) -> _Time:
    text = text_of(cell)
    if text in BLANKS:
        return np.nan, np.nan, 0, 0
    if isinstance(cell, np.timedelta64):
        return tuple(times_of(np.array([cell]))[0])
    cell = getattr(cell, "ordinal", cell)  # A period of pandas.
    if type(cell) is int and abs(cell) < 2**64:
        return cell - cell % _LOW_BITS, cell % _LOW_BITS, 0, 0
    if ":" not in text:
        with suppress(ValueError, ArithmeticError):
            number = Decimal(text.replace(decimal, "."))
            whole = float(int(float(number)))
            return whole, float(number - int(whole)), float(np.spacing(abs(float(number)))), 0
    if match := _DURATION.fullmatch(text):
        return _duration(*match.groups())
    text = _WITHOUT_COLONS.sub(r"\1:\2:\3", text)
    with suppress(ValueError):
        # Only ISO's short forms, such as 20240131T1200 and 2024-W05, are left to this parser.
        text = text if ":" in text else datetime.fromisoformat(text).isoformat()
    seconds, fraction = 0, 0.0
    if match := _TIME_OF_DAY.search(text):
        seconds, fraction = _seconds(match), float(f"0.{match['fraction'] or 0}")
        text = f"{text[: match.start()]} {text[match.end() :]}".strip()
        if not text:
            return seconds, fraction, 0, DAY
    return DAY * _days(text, dayfirst) + seconds, fraction, 0, 0


def _duration(
    days: str | None, sign: str, hours: str, minutes: str, seconds: str | None, rest: str | None
) -> _Time:
    whole, period = 60 * (60 * int(hours) + int(minutes)) + int(seconds or 0), DAY
    if rest and not seconds:  # Spreadsheets show fractions of a second as 59:59.9.
        whole, period = whole // 60, 3600
    elif not seconds and whole > DAY:  # Past 24:00, these are minutes and seconds.
        period = 60 * 3600
    period *= not (days or sign) and whole <= period
    factor, fraction = -1 if sign == "-" else 1, float(f"0.{(rest or '')[1:]}")
    return DAY * int(days or 0) + factor * whole, factor * fraction, 0, period


def _seconds(time: re.Match[str]) -> int:
    """Return the whole seconds since midnight, in UTC if there is an offset."""
    hour = int(time["hour"])
    if time["half"]:
        hour = hour % 12 + 12 * (time["half"] in "Pp")
    minutes = 60 * hour + int(time["minute"] or 0)
    if time["sign"]:
        minutes -= int(f"{time['sign']}1") * (60 * int(time["hours"]) + int(time["minutes"] or 0))
    return 60 * minutes + int(time["second"] or 0)


@functools.lru_cache(maxsize=1024)  # Many rows share a date.
def _days(text: str, dayfirst: bool | None) -> int:
    """Return the days from 1970 to a date."""
    words = [
        word[:3] if word.isalpha() else word
        for word in re.findall(r"[^\W\d_]+|\d+|:", _IDLE_WORDS.sub("", text))
    ]
    forms: tuple[str, ...] = _FORMS
    if quarter := re.fullmatch(r"(\d{4} )?[Qq] ([1-4])( \d{4})?", " ".join(words)):
        words = [(quarter[1] or quarter[3] or "").strip(), str(3 * int(quarter[2]) - 2)]
    elif re.fullmatch(r"[A-Za-z]{3}-\d\d", text):  # This is how spreadsheets show months.
        forms = ("%b %y",)
    elif re.fullmatch(r"[-\d]{10}/[-\d]{10}", text):  # And pandas, weeks.
        words = words[:3]
    elif match := _DAY_AND_MONTH.search(text):
        first, second = int(match[1]), int(match[3])
        if dayfirst is None and max(first, second) <= 12 and first != second:
            raise ValueError(
                "may have the day or the month first; pass dayfirst=True or dayfirst=False"
            )
        order = "%d %m" if (first > 12 if dayfirst is None else dayfirst) else "%m %d"
        forms = (f"{order} %Y", f"{order} %y")
    for form in forms:
        with suppress(ValueError):
            return (datetime.strptime(" ".join(words), form).date() - _EPOCH).days
    if _DAY_AND_MONTH.search(text) and dayfirst is not None:
        raise ValueError(f"is no date with the {'day' if dayfirst else 'month'} first")
    raise ValueError(
        "is neither a number nor a date such as 2024-01-31 12:00:00.5; write it so, or pass "
        "time=False if every row is one step after the last"
    )
