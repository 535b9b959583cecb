"""Whether recorded rows are as exact as was declared, judged by how well modes can fit them."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ..discovery.modes.lagged import LaggedRows
from ..discovery.modes.regression import misfits, nearest, refit
from ..discovery.rows import Index, OutOfRangeError, magnitudes, selected, unit_rows
from ..engine.run import Run
from ..maths.subspace import lengths, spectral_norms
from ..model.noise import UnknownNoise
from ..model.premises import Premises
from ..results.report import rounded_up
from ..runtime.arguments import Array
from ..sources.base import Origin
from ..sources.context import regressors
from ..sources.head import Head
from .fitting import fit_under, rows_to_fit
from .model import can_measure_noise
from .rows import Heard, Loudness, Pilot

# Beyond this dimension, fitting would take longer than most runs.
_LARGEST_DIM = 128
# A brief search: noise that it does not find is not plain.
_EFFORT = 0.1
_MOST_ROWS = 20_000
# Squares of products of larger entries could overflow.
_LARGEST_ENTRY = 1e50
# A fit to exact rows may miss by this share of their size.
_FIT_ERROR = 1e-8
_STARTS, _ROUNDS = 4, 30
# Fits that leave less than this share of what one matrix leaves have found the modes.
_CLUSTERED = 0.3
# Independent rows give a rank correlation of so many standard deviations once in 1e8 times.
_TELLING = -float(ndtri(1e-8))
UNCONFIRMED = Loudness(
    Heard.UNCONFIRMED,
    "No modes could be fitted exactly to the first rows. That may be because they are many; if it "
    'is noise, declare it, or pass noise="unknown".',
)


def known_loudness(run: Run) -> Loudness:
    """Return what a checkpoint, or the first queries to a black box, have shown of the noise."""
    if run.resumed is not None:
        seen = run.resumed.ledger.job.premises.noise_seen and not run.premises.noisy
        return Loudness(Heard.UNDECLARED) if seen else Loudness()
    return undeclared(run.inspection.noise) if run.inspection.noise else Loudness()


def first_loudness(run: Run, given: Array | None = None) -> Loudness:
    """Compare the first rows with the declared noise. Modes that are `given` may spare a search."""
    plain = run.source.origin is Origin.INDEPENDENT and not run.source.form.extra
    if plain and run.resumed is None and not run.premises.network:
        # Rows beyond the range of a fit are certified all the same.
        with contextlib.suppress(OutOfRangeError):
            return _of_plain_rows(run, given)
    return known_loudness(run)


def _of_plain_rows(run: Run, given: Array | None) -> Loudness:
    premises, dim = run.premises, run.source.dim
    if not premises.noise.has_size:
        return Loudness()
    gaussian = bool(premises.noise.std)
    modes = min(premises.modes or 8, 8)
    few = _first_rows(run, 6 * (dim + 4) * modes)
    if few is None or (dim <= _LARGEST_DIM and not gaussian and _has_quiet_mode(few, run)):
        return Loudness()
    head = _first_rows(run, min(rows_to_fit(premises), _MOST_ROWS)) or few
    if given is not None and _bear_out(given, head, premises):
        return Loudness()
    fitted = None
    if dim <= _LARGEST_DIM:
        fit = fit_under(replace(premises, noise=UnknownNoise()), head, run.seed, _EFFORT)
        kept, fitted = np.delete(np.arange(len(head.x)), fit.strays), fit.matrices
        if fit.needs_offset and gaussian:  # Its mean is zero.
            return Loudness(Heard.TOO_LOUD, fit.reason)
        if fit.needs_offset or (2 * len(kept) > len(head.x) and not fit.noisy):
            return Loudness()
        if 2 * len(kept) > len(head.x):
            return _judged_by(fit.matrices, head.x[kept], head.y[kept], head, premises)
    if not premises.noisy and _loud_noise_shows(head, fitted, premises):
        return undeclared(None)
    return UNCONFIRMED if not premises.noisy and fitted is not None else Loudness()


def loudness_of_fit(pilot: Pilot) -> Loudness:
    """Compare what the pilot's fit leaves with the declared noise."""
    premises, head, fit = pilot.run.premises, pilot.head, pilot.fit
    kept = fit.labels >= 0
    if not premises.noisy and can_measure_noise(pilot.run) and _some_state_is_noisy(pilot):
        return undeclared(None)
    if not premises.noise.has_size or not fit.noisy or fit.needs_offset or kept.mean() <= 0.5:
        return Loudness()
    z = regressors(head.x, head.context, head.form)
    residuals = head.y - _images(fit.coefficients, fit.labels, z)
    gain = float(spectral_norms(fit.coefficients).max())
    # In a log, y has the noise of a state too.
    gain += pilot.run.source.origin is Origin.LOGGED
    states, left = selected(kept, z, residuals)
    return _judged(states, left, gain, head, premises)


def _some_state_is_noisy(pilot: Pilot) -> bool:
    """Compare each state's residuals with its own rounding, so that units have no say."""
    head, fit = pilot.head, pilot.fit
    rows = LaggedRows(head, fit.labels, len(fit.coefficients)).frequent()[0]
    kept = rows.labels >= 0
    if kept.mean() <= 0.5:
        return False
    coefficients, (of_x, _) = rows.fitted(0, ()), pilot.run.premises.errors(head.precision)
    errors = (of_x.relative + _FIT_ERROR) * np.abs(rows.z) + of_x.absolute
    allowed = _images(np.abs(coefficients), rows.labels, errors) + of_x.absolute
    allowed += of_x.relative * np.abs(head.y)
    sides = selected(kept, rows.residuals(coefficients), allowed)
    left, allowed = (np.median(magnitudes(each), axis=1) for each in sides)
    return bool((left > 2 * allowed).any())


def _images(matrices: Array, labels: Index, rows: Array) -> Array:
    """Apply to each row the matrix of its label. A row without one gives zero."""
    images = np.zeros((len(rows), matrices.shape[1]))
    for label, matrix in enumerate(matrices):
        own = np.flatnonzero(labels == label)
        images[own] = rows.take(own, axis=0) @ matrix.T
    return images


def undeclared(size: float | None) -> Loudness:
    """Say that noise was seen, and what is assumed of it."""
    typically = "" if size is None else f", typically of norm {rounded_up(size, 2)}"
    return Loudness(
        Heard.UNDECLARED,
        f"The rows are noisy{typically}, and no noise was declared, so they were taken as "
        'noise="unknown". If it is Gaussian and the modes are few, noise=GaussianNoise(std) gives '
        "far tighter bounds; if x is noisy too, declare state_noise=.",
    )


def _first_rows(run: Run, count: int) -> Head | None:
    """Return the first rows; None if they cannot be judged, which the run itself will report."""
    try:
        head = run.first.head(min(count, run.samples or count), outliers=run.premises.outliers)
    except (ValueError, OSError):
        return None
    if len(head.x) < 3 * head.x.shape[1] + 30 or not head.x.any():
        return None
    return replace(head, precision=head.precision.within(run.inspection.precision))


def _has_quiet_mode(head: Head, run: Run) -> bool:
    """Tell whether one matrix fits many rows to within their declared errors, and none just miss.

    This takes a millisecond where a fit of all the modes takes fifty.
    """
    premises, rng = run.premises, np.random.default_rng(0)
    rows = unit_rows(head, premises.largest_noise)
    dim, error = rows.dim, 2 * premises.state_error
    of_state = unit_rows(head, error).noise * rows.gain if error else 0.0
    for start in range(_STARTS):
        weights = np.ones(len(rows))
        if start:
            weights[rng.permutation(len(rows))[dim + 1 :]] = 1e-6
        matrix = np.zeros((dim, dim))
        for _ in range(_ROUNDS):
            matrix = refit(matrix, rows.x, rows.y, weights)
            errors, size = misfits(matrix, rows.x, rows.y), float(np.linalg.norm(matrix))
            allowed = rows.noise + rows.rounding * (1 + size) + of_state * size
            within, near = (np.count_nonzero(errors <= k * allowed) for k in (1, 2))
            if within >= 2 * dim + 12 and within >= 0.9 * near:
                return True
            # Rows that fit draw the matrix to themselves, and so to their own mode.
            knee = max(float(np.partition(errors, 2 * dim + 2)[2 * dim + 2]), 1e-300)
            weights = (knee / np.maximum(errors, knee)) ** 4
    return False


def _bear_out(given: Array, head: Head, premises: Premises) -> bool:
    """Tell whether the user's modes leave no more of the rows than the declared errors."""
    if max(np.abs(each).max() for each in (given, head.x, head.y)) > _LARGEST_ENTRY:
        return False
    with np.errstate(all="ignore"):
        return not _judged_by(given, head.x, head.y, head, premises)


def _judged_by(matrices: Array, x: Array, y: Array, head: Head, premises: Premises) -> Loudness:
    """Judge what is left of each row by the matrix that fits it best."""
    residuals = y - _images(matrices, nearest(matrices, x, y)[0], x)
    return _judged(x, residuals, float(spectral_norms(matrices).max()), head, premises)


def _judged(x: Array, residuals: Array, gain: float, head: Head, premises: Premises) -> Loudness:
    """Compare the residuals of fitted modes with the errors that were declared."""
    of_x, of_y = premises.errors(head.precision)
    sizes, rows = lengths(residuals), len(x)
    relative = gain * (2 * of_x.relative + of_y.relative) + 1e-13 * gain
    allowed = relative * lengths(x) + of_y.absolute + 2 * gain * of_x.absolute
    if premises.noise.std:
        # The largest singular value of a Gaussian matrix, and five standard deviations.
        seen = float(spectral_norms(residuals)) / math.sqrt(rows)
        chance = 1 + (math.sqrt(x.shape[1]) + 5) / math.sqrt(rows)
        if seen <= premises.noise.std * chance + math.sqrt(np.mean(allowed**2)):
            return Loudness()
        declared = f"{premises.noise.std:g}"
        size = f"its standard deviation reaches {rounded_up(seen, 2)}"
    else:
        # A fit's own error adds to some residuals, though not to their mean square.
        with np.errstate(over="ignore"):
            excess = sizes / allowed
        if np.mean(np.minimum(excess, 2) ** 2) <= 1.05**2 and np.mean(excess > 1.25) <= 0.05:
            return Loudness()
        if not premises.noisy:
            return undeclared(float(np.median(sizes)))
        declared = f"{of_y.absolute:.3g}"
        typical, most = (rounded_up(float(each), 2) for each in (np.median(sizes), sizes.max()))
        size = f"its norm is typically {typical} and reaches {most}"
    # The methods for a log need the size of the noise.
    other = ', or noise="unknown"' if head.context.opens is None else ""
    return Loudness(
        Heard.TOO_LOUD,
        f"The noise in y is larger than the {declared} that was declared: {size}. Declare "
        f"that{other}.",
    )


def _loud_noise_shows(head: Head, fitted: Array | None, premises: Premises) -> bool:
    """Tell whether there is noise that is too loud for a fit to have explained the rows."""
    rows = unit_rows(head)
    errors = misfits(refit(np.zeros((rows.dim,) * 2), rows.x, rows.y), rows.x, rows.y)
    clustered = False
    if fitted is not None:
        spread, fitted = np.median(errors), fitted / rows.gain
        for _ in range(_ROUNDS):  # A failed fit leaves its matrices unpolished.
            labels, errors = nearest(fitted, rows.x, rows.y)
            for k in np.flatnonzero(np.bincount(labels) > 2 * rows.dim):
                fitted[k] = refit(fitted[k], rows.x[labels == k], rows.y[labels == k])
        clustered = len(fitted) == premises.modes and bool(np.median(errors) < _CLUSTERED * spread)
    if np.median(errors / rows.rounding) < 1e3:
        return False
    if clustered or premises.sampling.kind != "sphere" or np.ptp(rows.size) < 1e-3:
        return clustered
    # Short states miss by more, as only added noise makes them.
    ranks = [np.argsort(np.argsort(each)) for each in (errors, rows.size)]
    return bool(np.corrcoef(np.array(ranks, float))[0, 1] * math.sqrt(len(rows)) < -_TELLING)
