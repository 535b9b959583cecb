"""One chunk of rows, summed for the tests of fit."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...maths.moments import LARGEST_ENTRY, SecondMoments
from ...maths.statistics import Ranked
from ...maths.subspace import images, lengths
from ...runtime.arguments import Array
from ...sources.base import Chunk
from ...sources.context import Form, History, Labels, regressors
from .design import FitDesign, extents
from .sums import FitSums, LargestReadings, Split

Index: TypeAlias = NDArray[np.intp]
#: A neighbour's mode is told apart if it is among so many of the most frequent.
NEIGHBOURS = 12
#: Squares, whose mean is about 1, are capped here, and summed in steps of this size.
SQUARE_CAP, SQUARE_STEP = 64.0, 2.0**-14
# The tail starts so many standard deviations beyond the usual norm of a residual.
_TAIL = 2.0


@dataclass(frozen=True, eq=False)
class _Steps:
    """Rows under the guesses."""

    #: z and e, each in its steps.
    z: Array
    e: Array
    #: The place of each row's mode among the `names`, and among the guesses (−1 if it has none).
    names: tuple[str, ...]
    codes: Index
    places: Index
    #: Whether its mode is beyond doubt, and whether e is beyond the limit.
    sure: NDArray[np.bool_]
    far: NDArray[np.bool_]


def measured(
    design: FitDesign,
    form: Form,
    chunk: Chunk,
    shard: int,
    locate: Callable[[int], str],
    *,
    outliers: bool,
) -> FitSums:
    """Sum the rows of a chunk. If `outliers` were declared, far rows are taken for them."""
    history, y = chunk.context.history, chunk.y.astype(np.float64, copy=False)
    with np.errstate(all="ignore"):  # Rows that overflow are not summed.
        if history is None:
            z = regressors(chunk.x, chunk.context, form)
            steps = table = _under_guesses(design, z, y, chunk.context.modes)
        else:
            table = _into_each_line(design, form, history)
            steps = _taken(table, history.lines)
        vectors = _vectors(design, form, steps, table, history)
        sizes = _sizes(design, steps.z[:, : design.dim])
        tested = steps.sure & (np.abs(steps.z).max(axis=1) <= LARGEST_ENTRY)
        far = steps.far & tested & (not outliers)
        tested &= (np.abs(steps.e).max(axis=1) <= LARGEST_ENTRY) & ~(steps.far & outliers)
        widths, splits = _by_place(design, chunk, shard)
        splits |= _by_content(design, chunk, steps, sizes)
        short = vectors[:, : 1 + design.size + design.dim]
        sums = [_split(short, steps, tested, *each) for each in splits.items()]
        sums.append(_split(vectors, steps, tested, Split.WHOLE, np.zeros(len(y), np.intp)))
        sums += _squares(design, steps, vectors, sizes, tested, history)
        sums += () if history is None else _gaps(design, history, sizes)
        extremes = LargestReadings.of(extents(y[~steps.far] if outliers else y), design.thresholds)
    moments = SecondMoments.total(item for each in sums for item in each.triangles.items())
    return FitSums(len(y), moments, widths, extremes, _first(far, chunk.start, shard, locate))


def _under_guesses(design: FitDesign, z: Array, y: Array, recorded: Labels | None) -> _Steps:
    """Take each row's recorded mode, or else the guess that fits it best."""
    if recorded is None:
        predictions = np.array([images(guess, z) for guess in design.guesses])
        places = codes = np.argmin([lengths(y - each) for each in predictions], axis=0)
        own = predictions[places, np.arange(len(z))]
        # Where two predictions are close, the noise would have a say in the label.
        close = sum(~(lengths(each - own) > 2 * design.limit) for each in predictions)
        names, sure, residuals = design.names, np.asarray(close <= 1), y - own
    else:
        names, codes, residuals = recorded.names, recorded.codes, y.copy()
        places, sure = _places(design, recorded), codes >= 0
        for place in np.flatnonzero(np.bincount(places + 1)[1:]):
            own = np.flatnonzero(places == place)
            residuals[own] -= images(design.guesses[place], z.take(own, axis=0))
    guessed = places >= 0
    e = residuals / np.where(guessed[:, None], design.e_steps, design.y_steps)
    far = guessed & (lengths(residuals) > design.limit)
    return _Steps(z / design.z_steps, e, names, codes, places, sure, far)


def _places(design: FitDesign, modes: Labels) -> Index:
    known = {name: place for place, name in enumerate(design.names)}
    return np.array([*(known.get(name, -1) for name in modes.names), -1])[modes.codes]


def _into_each_line(design: FitDesign, form: Form, history: History) -> _Steps:
    """Return the step that leads to each line of the table. It is junk where none does."""
    before, modes = history.previous, history.modes
    z = np.ones((len(before), design.size))
    z[:, : design.size - form.offset] = history.values.take(before, axis=0)
    recorded = modes and Labels(modes.names, modes.codes[before])
    return _under_guesses(design, z, history.values[:, : design.dim], recorded)


def _taken(steps: _Steps, rows: Index) -> _Steps:
    z, e = steps.z.take(rows, axis=0), steps.e.take(rows, axis=0)
    rest = steps.codes[rows], steps.places[rows], steps.sure[rows], steps.far[rows]
    return _Steps(z, e, steps.names, *rest)


def _earlier(history: History) -> tuple[Index, Index]:
    """Return the lines in which the last step and the one before it ended, or −1."""
    last = history.previous[history.lines]
    last[history.previous[last] < 0] = -1
    older = np.where(last < 0, -1, history.previous[last])
    older[history.previous[older] < 0] = -1
    return last, older


def _vectors(
    design: FitDesign, form: Form, steps: _Steps, table: _Steps, history: History | None
) -> Array:
    """Return the vector of `Split.WHOLE`, with zeros for what a row has no neighbour to give."""
    columns = [np.ones((len(steps.z), 1)), steps.z, steps.e]
    if history is None:
        return np.hstack(columns)
    # Where there is no guess, the earlier state tells what the earlier residual would.
    lagged = np.where(table.places[:, None] < 0, table.z[:, : design.dim], table.e)
    last, older = _earlier(history)
    more = [lagged.take(lines, axis=0) * (lines >= 0)[:, None] for lines in (last, older)]
    if form.inputs:
        inputs = slice(design.dim, design.dim + form.inputs)
        before = np.where(last[:, None] < 0, np.nan, table.z[last, inputs])
        after = history.values[history.lines, inputs] / design.z_steps[inputs]
        more += [each - steps.z[:, inputs] for each in (before, after)]
    neighbours = np.hstack(more)
    neighbours[np.isnan(neighbours)] = 0.0
    return np.hstack([*columns, np.clip(neighbours, -LARGEST_ENTRY, LARGEST_ENTRY)])


def _sizes(design: FitDesign, x: Array) -> Array:
    """Return the size of each state, which is given in steps."""
    whitened = images(design.whitening, x - design.centre)
    return np.asarray(np.einsum("ij,ij->i", whitened, whitened) / design.dim)


def _by_place(
    design: FitDesign, chunk: Chunk, shard: int
) -> tuple[dict[str, int], dict[Split, Index]]:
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


def _by_content(design: FitDesign, chunk: Chunk, steps: _Steps, sizes: Array) -> dict[Split, Index]:
    """Return each row's part in the other splits, or −1 if it is in none."""
    parts = {Split.SIZE: np.searchsorted(design.size_edges, sizes), Split.FAR: steps.far - 1}
    scaled = steps.e * (design.e_steps / design.scales)
    large = np.einsum("ij,ij->i", scaled, scaled) > (design.dim**0.5 + _TAIL) ** 2
    parts[Split.TAIL] = (large & (steps.places >= 0)) - 1
    if (history := chunk.context.history) is None:
        return parts
    restarts = [_equal(chunk.y, start[None]) for start in design.starts]
    parts[Split.RESTART] = np.any(restarts, axis=0) - 1
    parts[Split.HELD] = _equal(chunk.y, chunk.x) - 1
    if history.modes is not None:
        codes, places = history.modes.codes, _places(design, history.modes)
        places = np.where((places < 0) | (places > NEIGHBOURS), NEIGHBOURS, places)
        previous = history.previous[history.previous[history.lines]]
        for split, lines in ((Split.PREVIOUS, previous), (Split.NEXT, history.lines)):
            differs = (lines >= 0) & (codes[lines] >= 0) & (codes[lines] != steps.codes)
            parts[split] = np.where(differs, places[lines], -1)
    return parts


def _equal(first: NDArray[np.floating], second: NDArray[np.floating]) -> NDArray[np.bool_]:
    # Reductions along short rows are slow, and the first column settles almost every row.
    equal: NDArray[np.bool_] = first[:, 0] == second[:, 0]
    rows = np.flatnonzero(equal)
    equal[rows] = (first[rows] == np.broadcast_to(second, first.shape)[rows]).all(axis=1)
    return equal


def _split(
    vectors: Array, steps: _Steps, tested: NDArray[np.bool_], split: Split, parts: Index
) -> SecondMoments:
    count = int(parts.max(initial=0)) + 1
    codes = np.where(tested & (parts >= 0), steps.codes * count + parts, -1)
    return SecondMoments.of(vectors, codes, lambda c: (split, steps.names[c // count], c % count))


def _squares(
    design: FitDesign,
    steps: _Steps,
    vectors: Array,
    sizes: Array,
    tested: NDArray[np.bool_],
    history: History | None,
) -> Iterator[SecondMoments]:
    """Sum the squares of z, of e and of the older e: as a whole, and along each rival's axes."""
    older = 1 + design.size + 2 * design.dim
    has_older = np.zeros(len(sizes), np.bool_) if history is None else _earlier(history)[1] >= 0
    weights = (design.e_steps / design.scales)[None] ** 2 / design.dim

    def squares(e: Array, place: int) -> Array:
        return np.hstack([images(weights, e * e), images(design.e_axes[place], e) ** 2])

    for place, z_axes in enumerate(design.z_axes):
        if not len(own := np.flatnonzero(tested & (steps.places == place))):
            continue
        of_z = np.hstack([sizes[own, None], images(z_axes, steps.z.take(own, axis=0)) ** 2])
        of_older = np.ones(of_z.shape)
        known = has_older[own]
        if known.any():
            of_older[known] = squares(vectors[own[known], older : older + design.dim], place)
        capped = np.hstack([of_z, squares(steps.e.take(own, axis=0), place), of_older])
        summed = np.hstack([np.ones((len(own), 1)), np.minimum(capped, SQUARE_CAP) / SQUARE_STEP])
        label = Split.SQUARES, design.names[place], 0
        yield SecondMoments.of(summed, np.zeros(len(own), np.intp), {0: label}.__getitem__)


def _gaps(design: FitDesign, history: History, sizes: Array) -> Iterator[SecondMoments]:
    """Count the states on each side of a gap, by their size."""
    before = history.values[history.before_gaps, : design.dim] / design.z_steps[: design.dim]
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
