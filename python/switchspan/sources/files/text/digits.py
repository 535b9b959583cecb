"""How finely numbers were printed, judged from their values.

Values, unlike spellings, survive a spreadsheet that drops trailing zeros or switches to
exponents. A format is ruled out only by several numbers that it would have printed otherwise,
and every format that is not ruled out is allowed for.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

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
# The powers of ten that float64 holds exactly.
_POWERS = np.array([float(10**power) for power in range(23)])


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

    def __init__(self) -> None:
        self._formats: set[_Format] = set()
        self._precision = _DOUBLE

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
        columns = [_sizes(column) for column in sample.T]
        everything = _sizes(sample)
        if not len(everything):
            return
        overall = _format_of(everything)
        telling = [column for column in columns if len(column) >= _TELLING or (column % 0.25).any()]
        formats = {_settled(_format_of(column), overall) for column in telling}
        self._formats |= formats or ({overall} if alone else set())
        if self._formats:
            self._precision = _precision_of(self._formats)


def _sizes(values: Array) -> Array:
    return np.unique(np.abs(values[np.isfinite(values) & (values != 0)]))


def _digit_places(sizes: Array) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the powers of ten of each number's first and last digit. 16 digits count as 17."""
    first = np.floor(np.log10(sizes)).astype(np.int64)
    shift = 14 - first
    # Powers of ten up to 1e22 are exact, so this finds the numbers that 15 digits spell.
    ordinary = (shift >= 0) & (shift < len(_POWERS))
    scale = _POWERS[np.where(ordinary, shift, 0)]
    mantissa = np.rint(np.where(ordinary, sizes, 1.0) * scale)
    short = mantissa / scale == sizes
    last = -shift
    for count in (8, 4, 2, 1):
        reduced = mantissa / _POWERS[count]
        divides = reduced == np.rint(reduced)
        mantissa, last = np.where(divides, reduced, mantissa), last + count * divides
    last = np.where(short, last, first - 16)
    for at in zip(*np.nonzero(~ordinary), strict=True):
        count = _count_digits(float(sizes[at]))
        last[at] = first[at] + 1 - (count if count < 16 else 17)
    return first, np.minimum(last, first)


def _count_digits(size: float) -> int:
    return len(repr(size).partition("e")[0].replace(".", "").strip("0"))


def _single_error(sizes: Array) -> Array:
    with np.errstate(over="ignore", under="ignore"):
        return np.abs(sizes.astype(np.float32) - sizes)


def _format_of(sizes: Array) -> _Format:
    first, last = _digit_places(sizes)
    digits, finest = int((first - last).max()) + 1, int(last.min())
    spelled = 0.5 * 10.0 ** np.maximum(last, -300) + 1e-15 * sizes
    single = _SINGLE.relative if (_single_error(sizes) <= spelled).all() else 0.0

    # Sizes are sorted, so each decade is one run.
    decades, starts, counts = np.unique(first, return_index=True, return_counts=True)
    full = counts >= _EVIDENCE
    reached = np.minimum.reduceat(last, starts)[full]
    # Near 17 digits, the spacing of float64 blurs where the printing stopped.
    too_short = reached > decades[full] + 1 - min(digits, 15)
    is_fixed = not (reached > finest).any()
    if single and digits in (8, 9) and _are_shortest_singles(sizes):
        # The shortest spelling of a float32 is as far from it as it may be from the truth.
        # Short numbers pass for such spellings, so fixed decimals must be ruled out separately.
        return _Format(17, -finest if is_fixed else None, 2 * single)
    if digits == 17 and not any(_count_digits(size) == 17 for size in sizes.tolist()):
        digits = 16
    if too_short.any():
        only_decimals = is_fixed and digits < _FIXED_WIDTH_DIGITS
        return _Format(None if only_decimals else digits, -int(reached[too_short].max()), single)
    undecided = is_fixed and digits < 16
    return _Format(digits, max(0, -finest) if undecided else None, single, undecided)


def _are_shortest_singles(sizes: Array) -> bool:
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
