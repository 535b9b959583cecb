"""Text in which a line is not a sample: y lies below x, or a sample runs over several lines."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import islice

import numpy as np

from ....runtime.arguments import Array
from ...errors import PlacedError
from ..schema.columns import names_one_side
from .blocks import as_text, read_blocks
from .dialect import SPACES, Dialect, is_comment, uncommented

_SIDE_BY_SIDE = "save them side by side, as the matrix [x y]"
_WRAPPED = (
    "each sample seems wrapped over {} lines, as Fortran wraps long records; write it on one, "
    "with a format such as '(*(ES25.16E3))'"
)
_IF_NOT = ". If each line is a sample, give the positions of its columns in x= and y="
_OCTAVE = re.compile(r"^[#%] name: (\w+)\n[#%] type: (.*)(\n[#%] ndims)?", re.MULTILINE)
_ONE_SIDE = re.compile(r"([xy]|x_?next|next[ _]states?)\s*[:=]?", re.IGNORECASE)
# The most lines to a sample that are tried, since each count costs a test.
_MOST_LINES = 16
# How rarely chance must explain a dependence between lines, and how easily the lack of one.
_CERTAIN, _PLAUSIBLE = 1e-12, 1e-4
# Finding the middle line takes a pass over the file.
_MOST_STACKED_BYTES = 2**28


def refuse_octave(lines: Sequence[str]) -> None:
    """Refuse Octave's own format, unless it holds just one matrix with both x and y."""
    variables = _OCTAVE.findall("\n".join(lines))
    for name, kind, many_axes in variables:
        is_dense = re.fullmatch(r"(global )?(float )?matrix", kind.strip())
        if len(variables) > 1 or names_one_side(name) or many_axes or not is_dense:
            raise ValueError(_octave_problem(name))


def refuse_heading(comment: str, line: int, *, guessed: bool, below_rows: bool) -> None:
    """Refuse a comment that starts another variable, or says that only x or only y follows."""
    if below_rows and (match := re.fullmatch(r"[#%] name: (\w+)", comment)):
        raise PlacedError(f"line {line}", _octave_problem(match[1]))
    if guessed and _ONE_SIDE.fullmatch(uncommented(comment).strip()):
        problem = f"{comment.strip()!r} suggests that x and y lie one above the other"
        raise PlacedError(f"line {line}", f"{problem}; {_SIDE_BY_SIDE}{_IF_NOT}")


def refuse_uneven_wrapping(lines: Sequence[str], dialect: Dialect) -> None:
    """Refuse lines of numbers whose lengths repeat as 3, 3, 2, 3, 3, 2 do."""
    rows = [dialect.split(line.rstrip(", ")) for line in lines[-6 * _MOST_LINES :]]
    counts = [len(row) for row in rows if dialect.count_numbers(row) == len(row)]
    for period in range(2, len(counts) // 3 + 1) if len(set(counts)) > 1 else ():
        if counts[period:] == counts[:-period]:
            raise ValueError(_WRAPPED.format(period))


def refuse_folded(path: str, encoding: str | None, lines: Sequence[str], dialect: Dialect) -> None:
    """Refuse lines whose halves are unrelated, if other lines depend on them as y does on x."""
    rows = _numbers(lines, dialect)
    count, width = rows.shape
    for period in range(2, _MOST_LINES + 1) if dialect.delimiter == SPACES else ():
        records = rows[: count - count % period].reshape(count // period, period * width)
        x, y = records[:, : period // 2 * width], records[:, -(period // 2) * width :]
        # Along a trajectory the next record would depend on y as well.
        if _chance(x, y) < _CERTAIN and _chance(y[:-1], x[1:]) > _PLAUSIBLE:
            if _has_unrelated_halves(records[:, :width]):
                raise ValueError(_WRAPPED.format(period) + _IF_NOT)
            return
    if not _has_unrelated_halves(rows[: count // 2]) or os.path.getsize(path) > _MOST_STACKED_BYTES:
        return
    half, odd = divmod(sum(1 for _ in _row_lines(path, encoding)), 2)
    x, y = (
        _numbers(list(map(as_text, islice(_row_lines(path, encoding), at, stop))), dialect)
        for at, stop in ((0, min(count, half)), (half, half + min(count, half)))
    )
    if not odd and x.shape == y.shape and (x != y).any() and _chance(x, y) < _CERTAIN:
        raise ValueError(
            f"its last {half:,} rows follow from its first {half:,}, as if y lay below x, which "
            f"is how `save -ascii` writes two matrices; {_SIDE_BY_SIDE}{_IF_NOT}"
        )


def _octave_problem(name: str) -> str:
    return (
        f"it is in Octave's text format, which puts variables such as {name!r} one above the "
        f"other; use `save -v7 data.mat x y`, or {_SIDE_BY_SIDE} alone"
    )


def _row_lines(path: str, encoding: str | None) -> Iterator[bytes]:
    with closing(read_blocks(path, encoding, 2**20)) as blocks:
        for block in blocks:
            yield from filter(re.compile(rb"\s*[-+.0-9]").match, block.splitlines())


def _numbers(lines: Sequence[str], dialect: Dialect) -> Array:
    """Return the lines as a matrix. It has no rows if they are damaged, which reading reports."""
    kept = [line for line in lines if line.strip() and not is_comment(line)]
    mark = None if dialect.delimiter == SPACES else dialect.delimiter
    try:  # Plain numbers are converted ten times faster this way.
        numbers = np.array([line.split(mark) for line in kept], np.float64, ndmin=2)
    except ValueError:
        rows = list(map(dialect.split, kept))
        if len(set(map(len, rows))) != 1:
            return np.empty((0, 2))
        numbers = np.array([[dialect.number(cell) for cell in row] for row in rows], np.float64)
    return numbers[:, np.isfinite(numbers).all(axis=0)]


def _has_unrelated_halves(rows: Array) -> bool:
    half = rows.shape[1] // 2
    return len(rows) > 2 * half > 0 and _chance(rows[:, :half], rows[:, half:]) > _PLAUSIBLE


def _chance(x: Array, y: Array) -> float:
    """Return the p-value of Pillai's test that the directions of x and of y are uncorrelated."""
    from scipy.special import chdtrc

    if not 0 < 2 * x.shape[1] < len(x):
        return 1.0
    bases = []
    for side in (x, y):
        scaled = side / np.abs(side).max(axis=0).clip(1e-300)
        scaled /= np.abs(scaled).max(axis=1, keepdims=True).clip(1e-300)
        left, sizes, _ = np.linalg.svd(scaled - scaled.mean(axis=0), full_matrices=False)
        bases.append(left[:, sizes > 1e-6])
    cosines = bases[0].T @ bases[1]
    return float(chdtrc(cosines.size, len(x) * (cosines**2).sum())) if cosines.size else 1.0
