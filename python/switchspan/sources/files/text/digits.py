"""How finely numbers were printed, judged from their values.

Values, unlike spellings, survive a spreadsheet that drops trailing zeros or switches to
exponents. A format is ruled out only by several numbers that it would have printed otherwise,
and every format that is not ruled out is allowed for.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import astuple, dataclass
from typing import Any, NamedTuple

import numpy as np

from .... import _core
from ....model.precision import Precision
from ....runtime.arguments import Array

_DOUBLE, _SINGLE = Precision.of(np.float64), Precision.of(np.float32)
# The first rows give the format, since judging all would cost more than parsing them.
_SAMPLE_ROWS = 256
# So many different numbers all end in a zero by chance only once in a million.
_EVIDENCE = 6
# A column with fewer different sizes, all as round as ±0.5 or ±1, says nothing of the format.
_TELLING = 3
# Spreadsheets print about ten characters, and so drop decimals as numbers grow.
_FIXED_WIDTH_DIGITS = 9


class _Spelling(NamedTuple):
    """What the digits of some numbers show, as the core's `text/spelling.rs` describes it."""

    sizes: int
    round: bool
    digits: int
    finest: int
    single: bool
    fixed: bool
    stop: int | None


@dataclass(frozen=True)
class _Format:
    """Rounding to significant `digits`, to `decimals`, or to either; maybe from float32."""

    digits: int | None
    decimals: int | None
    #: The relative error from having been a float32.
    single: float = 0.0
    #: Whether both kinds of rounding are there only because neither was ruled out.
    undecided: bool = False


class PrecisionTracker:
    """Follows a file's precision, which can only get coarser as more of it is seen."""

    def __init__(self, learnt: Iterable[Any] = ()) -> None:
        self._formats = {_Format(*each) for each in learnt}
        self._precision = _precision_of(self._formats) if self._formats else _DOUBLE

    def learnt(self) -> list[Any]:
        return [astuple(each) for each in self._formats]

    def update(self, rows: Array) -> Precision:
        """Return a precision that holds for the next `rows`."""
        if not self._formats:
            sample = rows[rows.any(axis=1)] if not rows[0].any() else rows
            self._learn(sample[:_SAMPLE_ROWS], alone=True)
        # Look all through the rows: files get joined, and writers restarted with other settings.
        start = 0
        while run := _core.coarse_run(
            rows, start, self._precision.relative, self._precision.absolute, _EVIDENCE
        ):
            first, columns = run
            self._learn(rows[first : first + _core.RUN_ROWS, columns], alone=False)
            start = first + 1
        return self._precision

    def _learn(self, sample: Array, *, alone: bool) -> None:
        found = _core.spellings(np.ascontiguousarray(sample), _EVIDENCE)
        *columns, everything = (_Spelling(*each) for each in found)
        if not everything.sizes:
            return
        overall = _format_of(everything, sample)
        formats = {
            _settled(_format_of(column, numbers), overall)
            for column, numbers in zip(columns, sample.T, strict=True)
            if column.sizes >= _TELLING or not column.round
        }
        self._formats |= formats or ({overall} if alone else set())
        if self._formats:
            self._precision = _precision_of(self._formats)


def _format_of(spelling: _Spelling, numbers: Array) -> _Format:
    digits, finest, is_fixed = spelling.digits, spelling.finest, spelling.fixed
    single = _SINGLE.relative if spelling.single else 0.0
    if single and digits in (8, 9) and _are_shortest_singles(numbers):
        # The shortest spelling of a float32 is as far from it as it may be from the truth.
        # Short numbers pass for such spellings, so fixed decimals must be ruled out separately.
        return _Format(17, -finest if is_fixed else None, 2 * single)
    if spelling.stop is not None:
        only_decimals = is_fixed and digits < _FIXED_WIDTH_DIGITS
        return _Format(None if only_decimals else digits, -spelling.stop, single)
    undecided = is_fixed and digits < 16
    return _Format(digits, max(0, -finest) if undecided else None, single, undecided)


def _are_shortest_singles(numbers: Array) -> bool:
    sizes = np.unique(np.abs(numbers[np.isfinite(numbers) & (numbers != 0)]))
    respelled = sizes.astype(np.float32).astype(str).astype(np.float64)
    return len(sizes) >= 2 * _EVIDENCE and bool((respelled == sizes).all())


def _settled(column: _Format, overall: _Format) -> _Format:
    """Let the whole sample decide for a column that is too short to tell two formats apart."""
    same_digits = overall.decimals is None and column.digits == overall.digits
    same_decimals = overall.digits is None and column.decimals == overall.decimals
    if column.undecided and (same_digits or same_decimals):
        return _Format(overall.digits, overall.decimals, column.single)
    return column


def _precision_of(formats: set[_Format]) -> Precision:
    digits = min((each.digits for each in formats if each.digits is not None), default=17)
    decimals = min((each.decimals for each in formats if each.decimals is not None), default=None)
    single = max(each.single for each in formats)
    printing = 5 * 10.0**-digits if digits < 17 else 0.0
    absolute = (_SINGLE if single else _DOUBLE).absolute
    kinds = []
    if printing > single:
        kinds.append(f"{digits} significant digit{'s' * (digits != 1)}")
    elif single and any(each.digits is not None for each in formats):
        kinds.append("the digits of float32")
    if decimals is not None:
        absolute += 0.5 * 10.0**-decimals
        kinds.append(f"{decimals} decimal{'s' * (decimals != 1)}")
    if not kinds:
        return _DOUBLE
    # The error is relative to the true value, which can be a little larger than the printed one.
    relative = printing + single * (1 + printing) + _DOUBLE.relative
    return Precision(relative, absolute, "text with " + " or ".join(kinds))
