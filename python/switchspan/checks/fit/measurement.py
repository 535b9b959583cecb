"""The rows of a span, summed by the core for the tests of fit."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ... import _core
from ...maths.moments import Label, SecondMoments, Words
from ...maths.statistics import Ranked, Statistics
from ...sources.base import Chunk
from ...sources.context import Form, History, Labels
from .design import EXTREMES, FitDesign, residual_limit
from .sums import FIT_SUMS, SUSPECT, FitSums, LargestReadings, Split

#: A neighbour's mode is told apart if it is among so many of the most frequent.
NEIGHBOURS = _core.NEIGHBOURS
#: The steps in which squares are summed, and the powers of residuals in their typical sizes.
SQUARE_STEP, POWER_STEP = _core.SQUARE_STEP, _core.POWER_STEP
#: The grades of a residual. It is far if its norm, in typical sizes, exceeds √n + 5, and wild
#: beyond five times that. Heavy tails give far ones, and glitches wild ones.
USUAL, FAR, WILD = range(3)
_WILD = 5
# The tail starts so many standard deviations beyond the usual norm of a residual.
_TAIL = 2.0


def lags_for(memory: int) -> int:
    """Return how many earlier residuals are summed: two beyond the noise's memory, or three."""
    return max(memory + 2, 3)


class FitTally:
    """Takes chunks in any order. Rows that are no log have no `lags`."""

    def __init__(
        self,
        design: FitDesign,
        form: Form,
        lags: int,
        first_fits: dict[str, Any] | None = None,
        regions: dict[str, Any] | None = None,
    ) -> None:
        far = residual_limit(1.0, design.dim)
        plan = vars(design) | {
            "inputs": form.inputs,
            "offset": form.offset,
            "grade_edges": (design.dim**0.5 + _TAIL, far, _WILD * far),
            "size_edges": design.size_edges.tolist(),
            "rivals": design.rivals.shape[1],
            "part_bits": design.part_bits(),
        }
        self._kernel = _core.StepSums(plan, lags, first_fits, regions)
        self._guessed, self._rows = design.names, 0
        self._splits = [Split.ROW, Split.SHARD, *[Split.RUN, Split.AGE] * bool(lags)]
        self._ids = {name: place for place, name in enumerate(design.names)}
        #: The rows beyond the limit, those that fit no mode, and those that end a brief visit.
        self._found = [Ranked()] * 3

    def add(self, chunk: Chunk, shard: int, locate: Callable[[int], str]) -> None:
        log = chunk.context.history or _as_log(chunk)
        names = self._guessed if log.modes is None else log.modes.names
        modes = [(self._ids.setdefault(it, len(self._ids)), *self._first_fits(it)) for it in names]
        places = log.previous, log.age, log.run, log.serial, log.lines, log.before_gaps
        found = self._kernel.add(
            np.require(log.values, np.float64, ["C", "A"]),
            [np.require(each, np.int64, ["C", "A"]) for each in places],
            None if log.modes is None else np.require(log.modes.codes, np.int64, ["C", "A"]),
            modes,
            (shard, chunk.start),
        )
        self._rows += len(log.lines)
        for kind, (count, first) in enumerate(found):
            if count:
                row, earlier = chunk.start + first, self._found[kind]
                # The earlier the row, the larger its value, so that merging keeps the first.
                value = 1 / (1 + shard + row / (1 + row))
                where = locate(row) if value >= earlier.values.max(initial=0.0) else ""
                self._found[kind] = earlier.merged(Ranked(count, np.array([value]), where), 1)

    def statistics(self) -> Statistics:
        """Return the sums of all the rows so far."""
        found = Statistics()
        if self._rows:
            self._file(self._kernel.result(), list(self._ids), found)
        return found

    def _first_fits(self, name: str) -> tuple[int | None, int]:
        """Return the place of a mode's own predictor, and that of the fit which its ζ uses."""
        return None, 0

    def _file(self, sums: _core._StepTotals, names: list[str], into: Statistics) -> None:
        triangles = {
            (split + SUSPECT * suspect, names[mode], part): words
            for split, suspect, mode, part, words in sums["tested"]
        }
        for split, sizes in zip(
            (Split.BEFORE_GAP, Split.AFTER_GAP), sums["beside_gaps"], strict=True
        ):
            triangles.update(counted(str(split), [""], [sizes]))
        widths = {split: width for split, width in sums["widths"] if split in self._splits}
        largest = np.ascontiguousarray(sums["largest"].reshape(-1, EXTREMES).T)
        extremes = LargestReadings(largest, np.array(sums["ties"], np.int64))
        moments = SecondMoments(triangles)
        into[FIT_SUMS] = FitSums(self._rows, moments, widths, extremes, self._found[0])


def counted(
    split: str, names: Iterable[str], counts: Iterable[Sequence[int]]
) -> Iterator[tuple[Label, Words]]:
    """Yield the counts of each name's parts, as the second moments of the vector (1)."""
    for name, parts in zip(names, counts, strict=False):
        for part, count in enumerate(parts):
            if count:
                yield (split, name, part), np.array([divmod(count, 2**32)], np.int64)


def _as_log(chunk: Chunk) -> History:
    """Return independent rows as runs of one step."""
    (count, dim), inputs, modes = chunk.x.shape, chunk.context.inputs, chunk.context.modes
    values = np.zeros((count, 2, dim + (0 if inputs is None else inputs.shape[1])))
    values[:, 0, :dim], values[:, 1, :dim] = chunk.x, chunk.y
    values[:, 0, dim:] = 0.0 if inputs is None else inputs
    lines = np.arange(2 * count)
    modes = modes and Labels(modes.names, modes.codes.repeat(2))
    previous, age = np.where(lines % 2, lines - 1, -1), lines % 2
    places = previous, age, lines // 2, lines, lines[1::2], lines[:0], 0 * lines
    return History(values.reshape(2 * count, -1), modes, *places)
