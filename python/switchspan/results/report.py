"""Reports: labelled lines that print as text and show as a table in a notebook."""

from __future__ import annotations

import html
import math
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..maths.subspace import Frame, sign_pattern

# A report fits a terminal this wide, and spells out a basis only up to this size.
_WIDTH = 100
_MOST_VECTORS = 6
_MOST_ENTRIES = 24


class Verbatim(str):
    """A line whose spacing matters, and that is never wrapped."""


@dataclass
class Report:
    """A title, then entries of a label and its lines. All of it is text, never markup."""

    title: str
    entries: list[tuple[str, list[str]]] = field(default_factory=list)

    def add(self, label: str, lines: Iterable[str]) -> None:
        """Add an entry, unless it has no lines."""
        if listed := list(lines):
            self.entries.append((label, listed))

    def text(self) -> str:
        indent = max((len(label) for label, _ in self.entries), default=0) + 4
        out = [self.title]
        for label, lines in self.entries:
            wrapped = [piece for line in lines for piece in _wrap(line, _WIDTH - indent)]
            out.append(f"  {label}".ljust(indent) + ("\n" + " " * indent).join(wrapped))
        return "\n".join(out)

    def html(self) -> str:
        cell = 'style="text-align:left;vertical-align:top"'
        rows = "".join(
            f"<tr><th {cell}>{html.escape(label)}</th>"
            f"<td {cell}>{''.join(map(_html_line, lines))}</td></tr>"
            for label, lines in self.entries
        )
        caption = f'<caption style="text-align:left"><b>{html.escape(self.title)}</b></caption>'
        # The class names stop notebooks from reading a name such as $a$ as mathematics.
        return f'<table class="tex2jax_ignore mathjax_ignore">{caption}{rows}</table>'


class Status(StrEnum):
    """What is known of a claim."""

    PROVED = "proved"
    REFUTED = "refuted"
    UNDECIDED = "undecided"

    @staticmethod
    def of(proved: bool, refuted: bool) -> Status:
        return Status.PROVED if proved else Status.REFUTED if refuted else Status.UNDECIDED


class Reportable:
    """A result that prints as its report."""

    def _report(self) -> Report:
        raise NotImplementedError

    def _verdicts(self) -> dict[str, Status]:
        """Return the status of each claim that it judges."""
        return {}

    def _unproved(self) -> dict[str, Any]:
        """Return the estimates that its report shows, as `--json` prints them."""
        return {}

    def _fields(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name[0] != "_"}

    def __str__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


def report_of(result: Reportable) -> Report:
    """Return the report that `result` prints."""
    return result._report()


def fields_of(result: Reportable) -> dict[str, Any]:
    """Return what `--json` prints of `result`."""
    verdicts = {claim: str(status) for claim, status in result._verdicts().items()}
    apart = {"verdicts": verdicts, "estimate": result._unproved()}
    return {**result._fields(), **{name: each for name, each in apart.items() if each}}


def listed(sizes: NDArray[np.float64]) -> str:
    """Give a size for each state, or their range if they are many."""
    low, high = f"{sizes.min():.2g}", f"{sizes.max():.2g}"
    if len(sizes) <= 6 and low != high:
        return f"({', '.join(f'{each:.2g}' for each in sizes)})"
    return low if low == high else f"{low} to {high}"


def rounded_up(value: float, digits: int = 4) -> str:
    """Format an upper bound so that the printed number is an upper bound too."""
    return _rounded(
        value,
        digits,
        ROUND_CEILING,  # safety: printed bounds
    )


def rounded_down(value: float, digits: int = 4) -> str:
    """Format a lower bound so that the printed number is a lower bound too."""
    return _rounded(value, digits, ROUND_FLOOR)


def confidence(beta: float) -> str:
    """Format 1 − β as a percentage that does not overstate it."""
    if beta < 1e-9:
        return f"1 - {rounded_up(beta)}"
    rounding = ROUND_FLOOR  # safety: printed confidence
    percent = Context(prec=12, rounding=rounding).subtract(100, 100 * Decimal(repr(beta)))
    return f"{percent.normalize():f}%"


def describe_subspace(frame: Frame) -> list[str]:
    """Describe a subspace in a line, followed by its basis where that is small enough to read."""
    size = f"dimension {frame.rank} in R^{frame.dim}"
    if frame.rank == 0:
        return [f"{size} (the origin alone)"]
    if frame.rank > _MOST_VECTORS or frame.dim > _MOST_ENTRIES:
        return [size, "its vectors are the columns of .basis"]
    pattern = sign_pattern(frame.basis)
    if pattern is not None:
        vectors = [", ".join(map(str, column)) for column in pattern.T]
    else:
        columns = np.round(frame.basis.T, 4) + 0.0
        vectors = [", ".join(f"{entry:.4f}" for entry in column) for column in columns]
    return [size, *(f"spanned by ({v})" if not i else f"and ({v})" for i, v in enumerate(vectors))]


def _rounded(value: float, digits: int, rounding: str) -> str:
    if not math.isfinite(value):
        return str(value)
    # The shortest text that reads back as `value` keeps 0.1 from printing as 0.1001.
    number = Context(prec=digits, rounding=rounding).create_decimal(repr(float(value)))
    return f"{float(number):.{digits}g}"


def _wrap(line: str, width: int) -> list[str]:
    if isinstance(line, Verbatim):
        return [line]
    pieces = textwrap.wrap(
        line, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    return pieces or [""]


def _html_line(line: str) -> str:
    style = ' style="font-family:monospace;white-space:pre"' if isinstance(line, Verbatim) else ""
    return f"<div{style}>{html.escape(line)}</div>"
