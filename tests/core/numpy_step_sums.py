"""What the core sums over the steps of a log, in plain NumPy."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from switchspan.checks.fit.design import EXTREMES, extents, residual_limit
from switchspan.checks.fit.sums import SUSPECT, FitSums, LargestReadings, Split
from switchspan.discovery.modes.lagged import predicted
from switchspan.discovery.modes.regression import groups
from switchspan.maths.moments import LARGEST_ENTRY, SecondMoments
from switchspan.maths.statistics import Ranked
from switchspan.maths.subspace import images, lengths
from switchspan.methods.regression.instruments import (
    GRADED,
    OVERFLOWED,
    STEP,
    STRETCHES,
    UNIT_STEP,
    UNTESTED,
)
from switchspan.runtime.arguments import Array
from switchspan.sources.base import Chunk
from switchspan.sources.context import Labels, regressors

GRADES, USUAL, WILD, NEIGHBOURS, _WILD, _TAIL = 3, 0, 2, 12, 5, 2.0
SQUARE_CAP, SQUARE_STEP, POWER_CAP, POWER_STEP = 64.0, 2.0**-14, 8.0, 2.0**-12


def _moments(vectors, codes, label):
    triangles, summable = {}, np.abs(vectors).max(axis=1, initial=0) <= LARGEST_ENTRY
    for code in np.unique(codes[summable & (codes >= 0)]).tolist():
        own = np.rint(vectors[summable & (codes == code)]).astype(np.int64)
        lower = (own.T @ own)[np.tril_indices(own.shape[1])]
        triangles[label(code)] = np.column_stack([lower >> 32, lower & (2**32 - 1)])
    return SecondMoments(triangles)


def _largest(columns, thresholds):
    reaching = np.where(columns >= thresholds, columns, -np.inf)
    ordered = -np.sort(
        -np.vstack([reaching, np.full((EXTREMES, len(thresholds)), -np.inf)]), axis=0
    )
    return LargestReadings(
        ordered[:EXTREMES], ((ordered == ordered[0]) & (ordered > -np.inf)).sum(axis=0)
    )


@dataclass(frozen=True, eq=False)
class Guessed:
    """Steps under the guesses."""

    z: Array
    e: Array
    names: tuple[str, ...]
    codes: NDArray[np.intp]
    places: NDArray[np.intp]
    sure: NDArray[np.bool_]
    beyond: NDArray[np.bool_]
    sizes: Array
    grades: NDArray[np.int8]

    def take(self, rows):
        arrays = {k: v.take(rows, axis=0) for k, v in vars(self).items() if k != "names"}
        return Guessed(names=self.names, **arrays)


@dataclass(frozen=True, eq=False)
class GuessedChunk:
    """The rows of a chunk, with the steps before them if it is a log."""

    chunk: Chunk
    rows: Guessed
    table: Guessed
    earlier: list[NDArray[np.intp]]

    @staticmethod
    def of(design, form, chunk, lags):
        history = chunk.context.history
        with np.errstate(all="ignore"):
            if history is None:
                z = regressors(chunk.x, chunk.context, form)
                rows = _guessed(design, z, chunk.y.astype(np.float64), chunk.context.modes)
                return GuessedChunk(chunk, rows, rows, [])
            before, modes = (history.previous, history.modes)
            z = np.ones((len(before), design.size))
            z[:, : design.size - form.offset] = history.values.take(before, axis=0)
            recorded = modes and Labels(modes.names, modes.codes[before])
            table = _guessed(design, z, history.values[:, : design.dim], recorded)
        chain = history.earlier(lags)
        earlier = [np.where(start < 0, -1, end) for end, start in pairwise(chain[1:])]
        return GuessedChunk(chunk, table.take(history.lines), table, earlier)

    def worst_grades(self, steps):
        """Return the worst grade of each row and of so many steps before it."""
        before = (self.table.grades[lines] * (lines >= 0) for lines in self.earlier[:steps])
        return np.asarray(np.max([self.rows.grades, *before], axis=0))


def places_of(design, modes):
    """Return the place of each mode among the guesses, or −1."""
    known = {name: place for place, name in enumerate(design.names)}
    return np.array([*(known.get(name, -1) for name in modes.names), -1])[modes.codes]


def _guessed(design, z, y, recorded):
    """Take each row's recorded mode, or else the guess that fits it best."""
    if recorded is None:
        predictions = np.array([images(guess, z) for guess in design.guesses])
        places = codes = np.argmin([lengths(y - each) for each in predictions], axis=0)
        own = predictions[places, np.arange(len(z))]
        close = sum(~(lengths(each - own) > 2 * design.limit) for each in predictions)
        names, sure, residuals = (design.names, np.asarray(close <= 1), y - own)
    else:
        names, codes, residuals = (recorded.names, recorded.codes, y.copy())
        places, sure = (places_of(design, recorded), codes >= 0)
        for place in (np.flatnonzero(np.bincount(places + 1)) - 1).tolist():
            own = np.flatnonzero(places == place)
            residuals[own] -= images(design.guess_for(place), z.take(own, axis=0))
    guessed = places >= 0
    z = (z - design.z_centre) / design.z_steps
    e = residuals / np.where(guessed[:, None], design.e_steps, design.y_steps)
    beyond = guessed & (lengths(residuals) > design.limit)
    sizes, far = (guessed * lengths(residuals / design.scales), residual_limit(1.0, design.dim))
    grades = ((sizes > far).astype(np.int8) + (sizes > _WILD * far)).astype(np.int8)
    grades[~(np.abs(e).max(axis=1) <= LARGEST_ENTRY)] = WILD
    return Guessed(z, e, names, codes, places, sure, beyond, sizes, grades)


def measured(design, form, guessed, shard, locate, predicted=None):
    """Sum the rows of a chunk. `predicted` is the instruments' z in steps, or zeros for none."""
    chunk, rows, history = (guessed.chunk, guessed.rows, guessed.chunk.context.history)
    with np.errstate(all="ignore"):
        vectors = _vectors(design, form, guessed, predicted)
        sizes = _sizes(design, rows.z[:, : design.dim])
        tested = rows.sure & (np.abs(rows.z).max(axis=1) <= LARGEST_ENTRY)
        far = _first(tested & rows.beyond, chunk.start, shard, locate)
        suspect = guessed.worst_grades(len(guessed.earlier) - 1) > USUAL
        codes = np.where(tested, 2 * rows.codes + suspect, -1)

        def summed(split, vectors, parts=None):
            count = 1 if parts is None else int(parts.max(initial=0)) + 1

            def label(code):
                mode, part = divmod(code, count)
                return (split + SUSPECT * (mode % 2), rows.names[mode // 2], part)

            both = codes if parts is None else np.where(parts < 0, -1, codes * count + parts)
            return _moments(vectors, np.maximum(both, -1), label)

        widths, splits = _by_place(design, chunk, shard)
        splits |= _by_content(design, chunk, rows, sizes)
        width = 1 + design.size + design.dim
        if predicted is not None:
            expected, width = (_sizes(design, predicted[:, : design.dim]), width + design.size)
            splits[Split.PREDICTED_SIZE] = np.searchsorted(design.size_edges, expected)
        sums = [summed(split, vectors[:, :width], parts) for split, parts in splits.items()]
        sums.append(summed(Split.WHOLE, vectors))
        leaning = np.where((rows.places >= 0) & (rows.places < len(design.rivals)), 0, -1)
        sums.append(summed(Split.SQUARES, _squares(design, guessed, sizes), leaning))
        if history is not None:
            sums.append(summed(Split.POWERS, _powers(design, rows), np.minimum(rows.places, 0)))
        sums += () if history is None else _gaps(design, history, sizes)
        extremes = _largest(extents(chunk.y.astype(np.float64)), design.thresholds)
    moments = SecondMoments.total(item for each in sums for item in each.triangles.items())
    return FitSums(len(sizes), moments, widths, extremes, far)


def _vectors(design, form, guessed, predicted):
    """Return the vector of `Split.WHOLE`, with zeros for what a row has no neighbour to give."""
    rows, table, history = (guessed.rows, guessed.table, guessed.chunk.context.history)
    columns = [np.ones((len(rows.z), 1)), rows.z, rows.e]
    if history is None:
        return np.hstack(columns)
    lagged = np.where(table.places[:, None] < 0, table.z[:, : design.dim], table.e)
    more = [] if predicted is None else [predicted]
    more += [lagged.take(lines, axis=0) * (lines >= 0)[:, None] for lines in guessed.earlier]
    if form.inputs:
        inputs, last = (slice(design.dim, design.dim + form.inputs), guessed.earlier[0])
        before = np.where(last[:, None] < 0, np.nan, table.z[last, inputs])
        after = history.values[history.lines, inputs] - design.z_centre[inputs]
        more += [each - rows.z[:, inputs] for each in (before, after / design.z_steps[inputs])]
    neighbours = np.hstack(more)
    neighbours[np.isnan(neighbours)] = 0.0
    return np.hstack([*columns, np.clip(neighbours, -LARGEST_ENTRY, LARGEST_ENTRY)])


def _sizes(design, x):
    """Return the size of each state, which is given in steps."""
    whitened = images(design.whitening, x - design.centre)
    return np.asarray(np.einsum("ij,ij->i", whitened, whitened) / design.dim)


def _by_place(design, chunk, shard):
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
    return (widths, {split: each >> widths[split] for split, each in places.items()})


def _by_content(design, chunk, rows, sizes):
    """Return each row's part in the other splits, or −1 if it is in none."""
    parts = {Split.SIZE: np.searchsorted(design.size_edges, sizes), Split.FAR: rows.beyond - 1}
    parts[Split.TAIL] = (rows.sizes > design.dim**0.5 + _TAIL) - 1
    if (history := chunk.context.history) is None:
        return parts
    restarts = [_equal(chunk.y, start[None]) for start in design.starts]
    parts[Split.RESTART] = np.any(restarts, axis=0) - 1
    parts[Split.HELD] = _equal(chunk.y, chunk.x) - 1
    if history.modes is not None:
        codes, places = (history.modes.codes, places_of(design, history.modes))
        places = np.where((places < 0) | (places > NEIGHBOURS), NEIGHBOURS, places)
        previous = history.previous[history.previous[history.lines]]
        for split, lines in ((Split.PREVIOUS, previous), (Split.NEXT, history.lines)):
            differs = (lines >= 0) & (codes[lines] >= 0) & (codes[lines] != rows.codes)
            parts[split] = np.where(differs, places[lines], -1)
    return parts


def _equal(first, second):
    equal: NDArray[np.bool_] = first[:, 0] == second[:, 0]
    rows = np.flatnonzero(equal)
    equal[rows] = (first[rows] == np.broadcast_to(second, first.shape)[rows]).all(axis=1)
    return equal


def _squares(design, guessed, sizes):
    """Return 1, and the squares of z, e and the older e: whole, and along each rival's axes."""
    rows, table, count = (guessed.rows, guessed.table, 1 + design.rivals.shape[1])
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


def _powers(design, rows):
    first = np.clip(rows.e * (design.e_steps / design.scales), -POWER_CAP, POWER_CAP)
    steps, second = (first / POWER_STEP, first * first)
    return np.hstack([np.ones((len(first), 1)), steps, first * steps, second * steps])


def _gaps(design, history, sizes):
    """Count the states on each side of a gap, by their size."""
    before = history.values[history.before_gaps] - design.z_centre[: history.values.shape[1]]
    before = before[:, : design.dim] / design.z_steps[: design.dim]
    lines = history.previous[history.lines]
    resumed = (history.previous[lines] < 0) & (history.age[lines] > 0)
    sides = {Split.BEFORE_GAP: _sizes(design, before), Split.AFTER_GAP: sizes[resumed]}
    for split, found in sides.items():
        parts = np.searchsorted(design.size_edges, found)
        labels = [(str(split), "", part) for part in range(len(design.size_edges) + 1)]
        yield _moments(np.ones((len(parts), 1)), parts, labels.__getitem__)


def _first(far, start, shard, locate):
    if not far.any():
        return Ranked()
    row = start + int(far.argmax())
    return Ranked(int(far.sum()), np.array([1 / (1 + shard + row / (1 + row))]), locate(row))


def summed(instruments, guessed):
    """Sum (1, z, e, ζ, ζ/‖ζ‖) by memory, mode and grade. Also return the oldest ẑ, in steps."""
    sums, oldest = ([_counts(guessed)], None)
    with np.errstate(all="ignore"):
        for memory in instruments.memories:
            expected, counts, exists = _predicted(instruments, guessed, memory)
            stepped = (expected - instruments.design.z_centre) / instruments.design.z_steps
            exists &= np.abs(stepped).max(axis=1) <= LARGEST_ENTRY / (2 if memory else 1)
            sums += _of_memory(instruments, guessed, memory, expected, counts & exists)
            if memory and oldest is None:
                oldest = np.where(exists[:, None], stepped, 0.0)
    return (SecondMoments.total(it for each in sums for it in each.triangles.items()), oldest)


def _predicted(instruments, guessed, memory):
    """Return ẑ, whether all that made it was fixed by then, and whether there is one."""
    first, history, rows = (instruments.first, guessed.chunk.context.history, guessed.rows)
    assert history is not None
    place = {name: at for at, name in enumerate(first.names)}
    named = np.array([*(place.get(name, -1) for name in rows.names), -1])
    places = named[
        np.zeros(len(history.values), int) if history.modes is None else history.modes.codes
    ]
    places[history.serial < first.ends[places]] = -1
    expected, starts = predicted(history, places, first.predictors, memory, instruments.fed_back)
    fixed = first.ends[np.array([first.place_for(name) for name in rows.names])[rows.codes]]
    for lines in history.earlier(memory)[2:]:
        fixed = np.maximum(fixed, np.where(places[lines] < 0, 0, first.ends[places[lines]]))
    in_time = history.serial[starts] >= fixed
    return (expected, in_time, starts >= 0)


def _of_memory(instruments, guessed, memory, expected, counts):
    rows, first, zeta = (guessed.rows, instruments.first, np.empty(expected.shape))
    for name, own in zip(rows.names, groups(rows.codes, len(rows.names)), strict=True):
        place = first.place_for(name)
        centred = expected.take(own, axis=0) - first.centres[place]
        zeta[own] = images(first.whitenings[place], centred)
    sizes = np.maximum(lengths(zeta), STEP)[:, None]
    capped = zeta / np.maximum(STEP, 2 * sizes / LARGEST_ENTRY)
    vectors = np.hstack([np.ones(sizes.shape), rows.z, rows.e, capped, zeta / sizes / UNIT_STEP])
    overflowed = counts & ~(np.abs(vectors).max(axis=1) <= LARGEST_ENTRY)
    spoiled = memory + 1
    grades = guessed.worst_grades(spoiled)
    codes = np.where(counts, GRADES * rows.codes + grades, -1)
    split = str(memory)
    sums = _moments(vectors, codes, lambda c: (split, rows.names[c // GRADES], c % GRADES))
    return [sums, _counted(OVERFLOWED, split, overflowed - 1)]


def _counts(guessed):
    """Count the rows of each mode by their grade, and those that end a long stretch of far ones."""
    rows, table = (guessed.rows, guessed.table)
    before = (table.grades[lines] * (lines >= 0) for lines in guessed.earlier[:3])
    codes = GRADES * rows.codes + rows.grades
    graded = _moments(
        np.ones((len(codes), 1)), codes, lambda c: (GRADED, rows.names[c // GRADES], c % GRADES)
    )
    fits = np.maximum(np.abs(rows.z).max(axis=1), np.abs(rows.e).max(axis=1)) <= LARGEST_ENTRY / 2
    graded = graded.merged(_counted(UNTESTED, "", np.where(fits, -1, rows.grades)))
    return graded.merged(_counted(STRETCHES, "", np.min([rows.grades, *before], axis=0)))


def _counted(split, name, parts):
    ones = np.ones((len(parts), 1))
    return _moments(ones, parts.astype(np.intp), lambda part: (split, name, part))
