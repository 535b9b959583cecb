"""A first look at a source, before its rows are counted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..model.precision import Precision
from ..model.premises import Premises
from ..sources.base import Chunk, Origin, Source
from ..sources.head import FirstRows, Head
from .findings import Finding
from .linearity import EACH_ROW, LEAST_QUERIES, ScaledAnswers, calls_needed
from .rounding import hidden_precision
from .serial import OPENING_ROWS, serial_dependence

# Under noise many rows are set aside, and counts of rows that share calls are vague.
_CALLS_UNDER_NOISE = 4096
# Fewer queries than this cannot show that a box is not linear.
_TELLING_QUERIES = 200
_HARDLY_TESTED = "The budget left too few queries to test that the simulator is linear and exact."


@dataclass(frozen=True, eq=False)
class Inspection:
    """What the first look showed."""

    #: The source, to be read as the look showed that it must be.
    source: Source
    #: A precision that the rows have, though their type does not tell of it.
    precision: Precision | None = None
    findings: tuple[Finding, ...] = ()
    #: The rows that were looked at.
    rows: tuple[Chunk, ...] = ()
    #: The typical norm of noise that showed, though none was declared.
    noise: float = 0.0
    #: What to say of tests that a budget cut short.
    notes: tuple[str, ...] = ()
    #: The share of a budget that the look took.
    asked: int = 0
    #: Rows that every mode of a black box fits exactly, if the look stopped at those.
    identified: Head | None = None


def inspected(
    first: FirstRows, premises: Premises, seed: int, samples: int | None, most: int | None
) -> Inspection:
    """Test what can be tested of the premises on a few rows, with `most` queries at most."""
    source, box = first.source, first.source.simulator
    if box is None:
        return _of_recorded(first, premises, min(samples or OPENING_ROWS, OPENING_ROWS))
    if not box.opaque:
        return Inspection(source)
    calls = calls_needed(box, premises, seed, most and most // 3)
    tried = box.may_share_modes and calls != EACH_ROW
    spread, left = box.spread_over(calls), most and most - most // 3 * tried
    notes = (_HARDLY_TESTED,) if left is not None and left < _TELLING_QUERIES else ()
    if left is not None and left < LEAST_QUERIES:
        return Inspection(spread, notes=notes, asked=most or 0)
    answers = ScaledAnswers(box, premises, seed, left, one_call=calls is None)
    if calls is not None and (premises.noisy or answers.noise):
        spread = box.spread_over(max(calls, _CALLS_UNDER_NOISE))
    precision, findings = answers.judged()
    rows = (answers.rows(precision),)
    return Inspection(
        spread, precision, findings, rows, answers.noise, notes=notes, asked=most or 0
    )


def _of_recorded(first: FirstRows, premises: Premises, count: int) -> Inspection:
    source, chunks = first.source, [chunk.copy() for _, chunk in first.chunks(count)]
    if not chunks:
        return Inspection(source)
    rows = np.concatenate([np.hstack([each.x, each.y], dtype=np.float64) for each in chunks])
    rows = rows[np.isfinite(rows).all(axis=1) & rows.any(axis=1)]
    precision = hidden_precision(rows, Precision.coarsest(each.precision for each in chunks))
    if source.origin is Origin.LOGGED:
        return Inspection(source, precision, rows=tuple(chunks))
    findings = serial_dependence(rows, premises.outliers)
    return Inspection(source, precision, findings, tuple(chunks))
