"""What the first rows fix for the tests of fit: guesses, units and directions."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ... import _core, storage
from ...maths.moments import LARGEST_ENTRY, steps_covering
from ...maths.subspace import lengths
from ...runtime.arguments import Array, finite_array, nonnegative
from ...sources.context import regressors
from ...sources.head import Head

#: A later row may be this much larger than any of the first rows, and still be tested.
HEADROOM = 16
#: So many of the most extreme readings are kept, of each state and side.
EXTREMES = _core.EXTREMES
#: Rows are split by the size of their state, at these quantiles of the first rows.
SIZE_QUANTILES = (0.5, 0.9, 0.99)
# Residuals of so many standard deviations can be summed, but none is resolved more finely than
# this share of its state.
_RESIDUAL_RANGE, _FINEST = 256, 1e-12
# Residuals are tested for a lean in so many of the most frequent modes, toward so many others.
_LEANING_MODES, _RIVALS = 32, 3
# A state in which so many of the first rows end may be where runs start.
_RECURRENT = 3
# Readings lie on a grid if this share of the gaps between them are the least one.
_ON_GRID = 0.02


@dataclass(frozen=True, eq=False)
class FitDesign:
    """A row is summed as z and its residual e = y − Θz from a guess Θ, each in whole steps."""

    #: The guesses, the most frequent first. Hidden modes are named by their places.
    names: tuple[str, ...]
    guesses: Array
    #: What is taken off z first: the mean of the first rows, if there is an offset to absorb it.
    z_centre: Array
    #: The steps of z, of e, and of y itself, which stands for e where a mode has no guess.
    z_steps: Array
    e_steps: Array
    y_steps: Array
    #: The typical size of each entry of e, and the step of the grid on which it is read, or 0.
    scales: Array
    resolutions: Array
    #: A norm that e should seldom exceed.
    limit: float
    #: The size of a state in steps is ‖whitening·(x − centre)‖²/n. `size_edges` part the sizes.
    centre: Array
    whitening: Array
    size_edges: Array
    #: For each of the first modes, its rivals (−1 for the zero matrix), and for each rival the
    #: directions of e and of z, in steps, in which the two differ most, scaled to variance 1.
    rivals: NDArray[np.intp]
    e_axes: Array
    z_axes: Array
    #: States from which runs may start.
    starts: Array
    #: Only a reading beyond these can be among the most extreme; see `extents`.
    thresholds: Array

    @staticmethod
    def of(
        head: Head,
        guesses: Array,
        labels: NDArray[np.intp],
        names: tuple[str, ...] | None,
        limit: float | None,
    ) -> FitDesign | None:
        """Learn it from rows and their fit. Without a `limit`, their own noise sets it."""
        if not (labels >= 0).any():
            return None
        z, dim = regressors(head.x, head.context, head.form), head.x.shape[1]
        with np.errstate(all="ignore"):
            residuals = _residuals(head, z, guesses, labels, names)
            # A wild reading, such as a logger's −9999, must not set the steps.
            tame = within_range(np.hstack([head.x, head.y]), labels >= 0)
        z, y, residuals, labels = z[tame], head.y[tame], residuals[tame], labels[tame]
        count, largest = len(z), np.maximum(np.abs(y), np.abs(z[:, :dim])).max(axis=0)
        if not np.maximum(np.abs(residuals), largest).max() < 1e290:
            return None
        typical = np.median(np.abs(residuals[labels >= 0]), axis=0) / ndtri(0.75)
        mean = np.abs(residuals[labels >= 0]).mean(axis=0)
        scales = np.maximum(np.maximum(typical, mean), _FINEST * largest + 1e-290)
        z_centre = np.append(z.mean(axis=0)[:-1], 0.0) if head.form.offset else np.zeros(z.shape[1])
        raw, z = z, z - z_centre
        # A column that has not moved yet may move as far as it is from zero.
        spreads = np.where(np.ptp(raw, axis=0) > 0, np.abs(z).max(axis=0), np.abs(raw[0]))
        z_steps = steps_covering(HEADROOM * _or_one(spreads))
        widest = np.maximum(_RESIDUAL_RANGE * scales, 2 * np.abs(residuals).max(axis=0))
        e_steps = steps_covering(widest)

        x = z[:, :dim] / z_steps[:dim]
        centre = x.mean(axis=0)
        whitening = _inverse_root((x - centre).T @ (x - centre) / count)
        sizes = np.mean(((x - centre) @ whitening.T) ** 2, axis=1)
        rivals = _rivals(len(guesses), recorded=names is not None)
        stepped = centred(guesses, z_centre) * z_steps / e_steps[:, None]
        steps = z / z_steps, residuals[labels >= 0] / e_steps, stepped
        return FitDesign(
            names or tuple(map(str, range(len(guesses)))),
            np.array(guesses),
            z_centre,
            z_steps,
            e_steps,
            4 * z_steps[:dim],
            scales,
            _resolutions(y),
            residual_limit(float(scales.max()), dim) if limit is None else limit,
            centre,
            whitening,
            np.quantile(sizes, SIZE_QUANTILES),
            rivals,
            *_leaning_axes(*steps, rivals),
            _starts(y),
            np.sort(extents(y), axis=0)[max(count - EXTREMES, 0)],
        )

    @property
    def dim(self) -> int:
        return len(self.e_steps)

    @property
    def size(self) -> int:
        """The length of z."""
        return len(self.z_steps)

    def guess_for(self, place: int | None) -> Array:
        """Return a guess. A mode that has none is guessed to stay at the centre."""
        if place is not None and place >= 0:
            return np.asarray(self.guesses[place])
        guess = np.zeros(self.guesses.shape[1:])
        guess[:, -1] = self.z_centre[: self.dim]
        return guess

    def part_bits(self) -> int:
        """Return b, so that a log is cut into at most 2ᵇ parts: fewer if their sums are large."""
        entries = len(self.names) * (self.size + self.dim) ** 2
        return min(max(4 - (entries.bit_length() - 11) // 2, 1), 4)

    def fields(self) -> storage.Document:
        return {**vars(self), "names": list(self.names)}

    @staticmethod
    def from_fields(fields: storage.Document, dim: int, size: int) -> FitDesign:
        names = storage.sentences_from(fields["names"])
        rivals = np.array(fields["rivals"], np.intp).reshape(min(len(names), _LEANING_MODES), -1)
        shapes: dict[str, tuple[int, ...]] = {
            **dict.fromkeys(("e_steps", "y_steps", "scales", "resolutions", "centre"), (dim,)),
            "guesses": (len(names), dim, size),
            **dict.fromkeys(("z_centre", "z_steps"), (size,)),
            "whitening": (dim, dim),
            "size_edges": (len(SIZE_QUANTILES),),
            "e_axes": (*rivals.shape, dim),
            "z_axes": (*rivals.shape, size),
            "starts": (-1, dim),
            "thresholds": (2 * dim + 1,),
        }
        arrays: dict[str, Any] = {
            name: finite_array(fields[name], name).reshape(shape) for name, shape in shapes.items()
        }
        units = [arrays[name] for name in ("z_steps", "e_steps", "y_steps", "scales")]
        if np.concatenate(units).min() <= 0 or rivals.min() < -1 or rivals.max() >= len(names):
            raise ValueError("its tests of fit are malformed")
        return FitDesign(
            names, limit=nonnegative(fields["limit"], "limit"), rivals=rivals, **arrays
        )


def centred(modes: Array, z_centre: Array) -> Array:
    """Return the matrices that act on z − `z_centre` as these do on z. Only an offset changes."""
    moved = modes.copy()
    moved[..., -1] += modes @ z_centre
    return moved


def within_range(values: Array, usual: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Tell which rows are no farther from the `usual` ones than `HEADROOM` times their range."""
    low, high = values[usual].min(axis=0), values[usual].max(axis=0)
    reach = HEADROOM * np.where(high > low, high - low, np.inf)
    return np.asarray(((values >= low - reach) & (values <= high + reach)).all(axis=1))


def residual_limit(std: float, dim: int) -> float:
    """Return σ(√n + 5), which the norm of Gaussian noise exceeds in under 4 rows of a million."""
    return std * (math.sqrt(dim) + 5)


def extents(y: Array) -> Array:
    """Return, for each row, what a sensor's range may limit: y, −y and ‖y‖."""
    return np.hstack([y, -y, lengths(y)[:, None]])


def _or_one(sizes: Array) -> Array:
    """Give a column that has been zero so far the size of the others."""
    return np.where(sizes > 0, sizes, sizes.max() or 1.0)


def _residuals(
    head: Head, z: Array, guesses: Array, labels: NDArray[np.intp], names: tuple[str, ...] | None
) -> Array:
    """Return each row's residual from its mode; zero for a stray, unless modes are recorded."""
    if names is not None and (recorded := head.context.modes) is not None:
        places = {name: place for place, name in enumerate(names)}
        labels = np.array([places.get(name, -1) for name in recorded.names])[recorded.codes]
    residuals = np.zeros(head.y.shape)
    for place, guess in enumerate(guesses):
        own = np.flatnonzero(labels == place)
        residuals[own] = head.y[own] - z[own] @ guess.T
    return residuals


def _inverse_root(covariance: Array) -> Array:
    """Whiten vectors in steps, to which rounding adds a variance below 1."""
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray((axes / np.sqrt(np.maximum(variances, 0) + 1)).T)


def _resolutions(y: Array) -> Array:
    """Return the step of the grid on which each state is read, or 0 if it shows none."""
    gaps = np.diff(np.sort(y, axis=0), axis=0)
    least = np.where(gaps > 0, gaps, np.inf).min(axis=0, initial=np.inf)
    near = np.count_nonzero((gaps > 0) & (gaps / 1.5 < least), axis=0)
    return np.asarray(np.where(near >= 3 + _ON_GRID * np.count_nonzero(gaps, axis=0), least, 0.0))


def _starts(y: Array) -> Array:
    """Return the origin, and the state in which most rows end, if several do."""
    moving = y[y.any(axis=1)]
    _, places, counts = np.unique(moving.sum(axis=1), return_index=True, return_counts=True)
    recurrent = places[np.argsort(-counts)[: int(counts.max(initial=0) >= _RECURRENT)]]
    return np.vstack([np.zeros(y.shape[1]), moving[recurrent]])


def _rivals(modes: int, *, recorded: bool) -> NDArray[np.intp]:
    """List the zero matrix for each mode, and if labels may be wrong, the most frequent others."""
    count = _RIVALS if recorded else 0
    others = ([k for k in range(modes) if k != own] for own in range(min(modes, _LEANING_MODES)))
    return np.array([[-1, *each[:count]] for each in others], np.intp)


def _leaning_axes(
    z: Array, residuals: Array, guesses: Array, rivals: NDArray[np.intp]
) -> tuple[Array, Array]:
    """Return the leading singular vectors of each whitened difference between rivals."""
    left, right = (_inverse_root(side.T @ side / len(side)) for side in (residuals, z))
    padded = np.concatenate([guesses, np.zeros_like(guesses[:1])])
    differences = padded[rivals] - guesses[: len(rivals), None]
    differences = np.clip(differences, -(LARGEST_ENTRY**4), LARGEST_ENTRY**4)
    outputs, _, inputs = np.linalg.svd(left @ differences @ np.linalg.inv(right))
    return outputs[..., 0] @ left, inputs[..., 0, :] @ right
