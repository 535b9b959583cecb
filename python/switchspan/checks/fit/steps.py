"""The rows of a chunk as the sums take them: z and the residual from a guess, in whole steps."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ...maths.moments import LARGEST_ENTRY
from ...maths.subspace import images, lengths
from ...runtime.arguments import Array
from ...sources.base import Chunk
from ...sources.context import Form, Labels, regressors
from .design import FitDesign, residual_limit

#: A residual is far if its norm, in typical sizes, exceeds √n + 5, and wild beyond this many times
#: that. Heavy tails give far ones, and glitches wild ones.
_WILD = 5
#: The grades of a residual.
GRADES = 3
USUAL, FAR, WILD = range(GRADES)


@dataclass(frozen=True, eq=False)
class Guessed:
    """Steps under the guesses."""

    #: z and e, each in its steps.
    z: Array
    e: Array
    #: The place of each row's mode among the `names`, and among the guesses (−1 if it has none).
    names: tuple[str, ...]
    codes: NDArray[np.intp]
    places: NDArray[np.intp]
    #: Whether its mode is beyond doubt, and whether e is beyond the limit that was declared.
    sure: NDArray[np.bool_]
    beyond: NDArray[np.bool_]
    #: The norm of e in typical sizes, and its grade. One that cannot be summed is wild.
    sizes: Array
    grades: NDArray[np.int8]

    def take(self, rows: NDArray[np.intp]) -> Guessed:
        arrays = {k: v.take(rows, axis=0) for k, v in vars(self).items() if k != "names"}
        return Guessed(names=self.names, **arrays)


@dataclass(frozen=True, eq=False)
class GuessedChunk:
    """The rows of a chunk, with the steps before them if it is a log."""

    chunk: Chunk
    rows: Guessed
    #: The step that leads to each line of the history. Where none does, it is junk.
    table: Guessed
    #: For each row, the lines in which the steps before it ended, the last first; −1 for none.
    earlier: list[NDArray[np.intp]]

    @staticmethod
    def of(design: FitDesign, form: Form, chunk: Chunk, lags: int) -> GuessedChunk:
        history = chunk.context.history
        with np.errstate(all="ignore"):  # Rows that overflow are not summed.
            if history is None:
                z = regressors(chunk.x, chunk.context, form)
                rows = _guessed(design, z, chunk.y.astype(np.float64), chunk.context.modes)
                return GuessedChunk(chunk, rows, rows, [])
            before, modes = history.previous, history.modes
            z = np.ones((len(before), design.size))
            z[:, : design.size - form.offset] = history.values.take(before, axis=0)
            recorded = modes and Labels(modes.names, modes.codes[before])
            table = _guessed(design, z, history.values[:, : design.dim], recorded)
        chain = history.earlier(lags)
        earlier = [np.where(start < 0, -1, end) for end, start in pairwise(chain[1:])]
        return GuessedChunk(chunk, table.take(history.lines), table, earlier)

    def worst_grades(self, steps: int) -> NDArray[np.int8]:
        """Return the worst grade of each row and of so many steps before it."""
        before = (self.table.grades[lines] * (lines >= 0) for lines in self.earlier[:steps])
        return np.asarray(np.max([self.rows.grades, *before], axis=0))


def places_of(design: FitDesign, modes: Labels) -> NDArray[np.intp]:
    """Return the place of each mode among the guesses, or −1."""
    known = {name: place for place, name in enumerate(design.names)}
    return np.array([*(known.get(name, -1) for name in modes.names), -1])[modes.codes]


def _guessed(design: FitDesign, z: Array, y: Array, recorded: Labels | None) -> Guessed:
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
        places, sure = places_of(design, recorded), codes >= 0
        for place in (np.flatnonzero(np.bincount(places + 1)) - 1).tolist():
            own = np.flatnonzero(places == place)
            residuals[own] -= images(design.guess_for(place), z.take(own, axis=0))
    guessed = places >= 0
    z = (z - design.z_centre) / design.z_steps
    e = residuals / np.where(guessed[:, None], design.e_steps, design.y_steps)
    beyond = guessed & (lengths(residuals) > design.limit)
    sizes, far = guessed * lengths(residuals / design.scales), residual_limit(1.0, design.dim)
    grades = ((sizes > far).astype(np.int8) + (sizes > _WILD * far)).astype(np.int8)
    grades[~(np.abs(e).max(axis=1) <= LARGEST_ENTRY)] = WILD
    return Guessed(z, e, names, codes, places, sure, beyond, sizes, grades)
