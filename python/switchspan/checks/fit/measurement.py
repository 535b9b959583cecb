"""One chunk of rows, summed for the tests of fit."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...maths.moments import LARGEST_ENTRY, Label, SecondMoments
from ...maths.statistics import Ranked
from ...maths.subspace import images
from ...runtime.arguments import Array
from ...sources.base import Chunk
from ...sources.context import Form, History
from .design import FitDesign, extents
from .steps import USUAL, Guessed, GuessedChunk, places_of
from .sums import SUSPECT, FitSums, LargestReadings, Split

#: A neighbour's mode is told apart if it is among so many of the most frequent.
NEIGHBOURS = 12
#: Squares, whose mean is about 1, are capped here, and summed in steps of this size.
SQUARE_CAP, SQUARE_STEP = 64.0, 2.0**-14
#: Powers are those of residuals that are capped at so many typical sizes, in steps of this size.
POWER_CAP, POWER_STEP = 8.0, 2.0**-12
# The tail starts so many standard deviations beyond the usual norm of a residual.
_TAIL = 2.0

_Parts: TypeAlias = NDArray[np.intp]


def lags_for(memory: int) -> int:
    """Return how many earlier residuals are summed: two beyond the noise's memory, or three."""
    return max(memory + 2, 3)


def measured(
    design: FitDesign,
    form: Form,
    guessed: GuessedChunk,
    shard: int,
    locate: Callable[[int], str],
    predicted: Array | None = None,
) -> FitSums:
    """Sum the rows of a chunk. `predicted` is the instruments' z in steps, or zeros for none."""
    chunk, rows, history = guessed.chunk, guessed.rows, guessed.chunk.context.history
    with np.errstate(all="ignore"):  # Rows that overflow are not summed.
        vectors = _vectors(design, form, guessed, predicted)
        sizes = _sizes(design, rows.z[:, : design.dim])
        tested = rows.sure & (np.abs(rows.z).max(axis=1) <= LARGEST_ENTRY)
        far = _first(tested & rows.beyond, chunk.start, shard, locate)
        suspect = guessed.worst_grades(len(guessed.earlier) - 1) > USUAL
        # Suspect rows are kept apart, as if they were of further modes.
        codes = np.where(tested, 2 * rows.codes + suspect, -1)

        def summed(split: Split, vectors: Array, parts: _Parts | None = None) -> SecondMoments:
            count = 1 if parts is None else int(parts.max(initial=0)) + 1

            def label(code: int) -> Label:
                mode, part = divmod(code, count)
                return split + SUSPECT * (mode % 2), rows.names[mode // 2], part

            both = codes if parts is None else np.where(parts < 0, -1, codes * count + parts)
            return SecondMoments.of(vectors, np.maximum(both, -1), label)

        widths, splits = _by_place(design, chunk, shard)
        splits |= _by_content(design, chunk, rows, sizes)
        width = 1 + design.size + design.dim
        if predicted is not None:
            expected, width = _sizes(design, predicted[:, : design.dim]), width + design.size
            splits[Split.PREDICTED_SIZE] = np.searchsorted(design.size_edges, expected)
        sums = [summed(split, vectors[:, :width], parts) for split, parts in splits.items()]
        sums.append(summed(Split.WHOLE, vectors))
        leaning = np.where((rows.places >= 0) & (rows.places < len(design.rivals)), 0, -1)
        sums.append(summed(Split.SQUARES, _squares(design, guessed, sizes), leaning))
        if history is not None:
            sums.append(summed(Split.POWERS, _powers(design, rows), np.minimum(rows.places, 0)))
        sums += () if history is None else _gaps(design, history, sizes)
        extremes = LargestReadings.of(extents(chunk.y.astype(np.float64)), design.thresholds)
    moments = SecondMoments.total(item for each in sums for item in each.triangles.items())
    return FitSums(len(sizes), moments, widths, extremes, far)


def _vectors(
    design: FitDesign, form: Form, guessed: GuessedChunk, predicted: Array | None
) -> Array:
    """Return the vector of `Split.WHOLE`, with zeros for what a row has no neighbour to give."""
    rows, table, history = guessed.rows, guessed.table, guessed.chunk.context.history
    columns = [np.ones((len(rows.z), 1)), rows.z, rows.e]
    if history is None:
        return np.hstack(columns)
    # Where there is no guess, the earlier state tells what the earlier residual would.
    lagged = np.where(table.places[:, None] < 0, table.z[:, : design.dim], table.e)
    more = [] if predicted is None else [predicted]
    more += [lagged.take(lines, axis=0) * (lines >= 0)[:, None] for lines in guessed.earlier]
    if form.inputs:
        inputs, last = slice(design.dim, design.dim + form.inputs), guessed.earlier[0]
        before = np.where(last[:, None] < 0, np.nan, table.z[last, inputs])
        after = history.values[history.lines, inputs] - design.z_centre[inputs]
        more += [each - rows.z[:, inputs] for each in (before, after / design.z_steps[inputs])]
    neighbours = np.hstack(more)
    neighbours[np.isnan(neighbours)] = 0.0
    return np.hstack([*columns, np.clip(neighbours, -LARGEST_ENTRY, LARGEST_ENTRY)])


def _sizes(design: FitDesign, x: Array) -> Array:
    """Return the size of each state, which is given in steps."""
    whitened = images(design.whitening, x - design.centre)
    return np.asarray(np.einsum("ij,ij->i", whitened, whitened) / design.dim)


def _by_place(
    design: FitDesign, chunk: Chunk, shard: int
) -> tuple[dict[str, int], dict[Split, _Parts]]:
    """Cut each kind of place into equal parts, as many as the design allows."""
    places = {
        Split.ROW: np.arange(chunk.start, chunk.stop),
        Split.SHARD: np.full(len(chunk.x), shard),
    }
    if (history := chunk.context.history) is not None:
        places[Split.RUN] = history.run[history.lines]
        places[Split.AGE] = history.age[history.lines] - 1
    bits = design.part_bits()
    widths = {str(s): max(int(each.max()).bit_length() - bits, 0) for s, each in places.items()}
    return widths, {split: each >> widths[split] for split, each in places.items()}


def _by_content(
    design: FitDesign, chunk: Chunk, rows: Guessed, sizes: Array
) -> dict[Split, _Parts]:
    """Return each row's part in the other splits, or −1 if it is in none."""
    parts = {Split.SIZE: np.searchsorted(design.size_edges, sizes), Split.FAR: rows.beyond - 1}
    parts[Split.TAIL] = (rows.sizes > design.dim**0.5 + _TAIL) - 1
    if (history := chunk.context.history) is None:
        return parts
    restarts = [_equal(chunk.y, start[None]) for start in design.starts]
    parts[Split.RESTART] = np.any(restarts, axis=0) - 1
    parts[Split.HELD] = _equal(chunk.y, chunk.x) - 1
    if history.modes is not None:
        codes, places = history.modes.codes, places_of(design, history.modes)
        places = np.where((places < 0) | (places > NEIGHBOURS), NEIGHBOURS, places)
        previous = history.previous[history.previous[history.lines]]
        for split, lines in ((Split.PREVIOUS, previous), (Split.NEXT, history.lines)):
            differs = (lines >= 0) & (codes[lines] >= 0) & (codes[lines] != rows.codes)
            parts[split] = np.where(differs, places[lines], -1)
    return parts


def _equal(first: NDArray[np.floating], second: NDArray[np.floating]) -> NDArray[np.bool_]:
    # Reductions along short rows are slow, and the first column settles almost every row.
    equal: NDArray[np.bool_] = first[:, 0] == second[:, 0]
    rows = np.flatnonzero(equal)
    equal[rows] = (first[rows] == np.broadcast_to(second, first.shape)[rows]).all(axis=1)
    return equal


def _squares(design: FitDesign, guessed: GuessedChunk, sizes: Array) -> Array:
    """Return 1, and the squares of z, e and the older e: whole, and along each rival's axes."""
    rows, table, count = guessed.rows, guessed.table, 1 + design.rivals.shape[1]
    older = guessed.earlier[1] if guessed.earlier else np.full(len(sizes), -1)
    squares = np.ones((len(sizes), 1 + 3 * count))
    for place, (z_axes, e_axes) in enumerate(zip(design.z_axes, design.e_axes, strict=True)):
        own = np.flatnonzero(rows.places == place)
        known = own[older[own] >= 0]
        known = known[table.places[older[known]] >= 0]
        for start, at, steps, lines in (
            (1 + count, own, rows, own),
            (1 + 2 * count, known, table, older[known]),
        ):
            squares[at, start] = steps.sizes[lines] ** 2 / design.dim
            squares[at, start + 1 : start + count] = images(e_axes, steps.e[lines]) ** 2
        squares[own, 1] = sizes[own]
        squares[own, 2 : 1 + count] = images(z_axes, rows.z.take(own, axis=0)) ** 2
    squares[:, 1:] = np.minimum(squares[:, 1:], SQUARE_CAP) / SQUARE_STEP
    return squares


def _powers(design: FitDesign, rows: Guessed) -> Array:
    first = np.clip(rows.e * (design.e_steps / design.scales), -POWER_CAP, POWER_CAP)
    steps, second = first / POWER_STEP, first * first
    return np.hstack([np.ones((len(first), 1)), steps, first * steps, second * steps])


def _gaps(design: FitDesign, history: History, sizes: Array) -> Iterator[SecondMoments]:
    """Count the states on each side of a gap, by their size."""
    before = history.values[history.before_gaps] - design.z_centre[: history.values.shape[1]]
    before = before[:, : design.dim] / design.z_steps[: design.dim]
    lines = history.previous[history.lines]
    resumed = (history.previous[lines] < 0) & (history.age[lines] > 0)
    sides = {Split.BEFORE_GAP: _sizes(design, before), Split.AFTER_GAP: sizes[resumed]}
    for split, found in sides.items():
        parts = np.searchsorted(design.size_edges, found)
        labels = [(str(split), "", part) for part in range(len(design.size_edges) + 1)]
        yield SecondMoments.of(np.ones((len(parts), 1)), parts, labels.__getitem__)


def _first(far: NDArray[np.bool_], start: int, shard: int, locate: Callable[[int], str]) -> Ranked:
    if not far.any():
        return Ranked()
    row = start + int(far.argmax())
    # The earlier the row, the larger its value, so that merging keeps the first.
    return Ranked(int(far.sum()), np.array([1 / (1 + shard + row / (1 + row))]), locate(row))
