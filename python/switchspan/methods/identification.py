"""Balls that hold all the modes, one each, from a pilot of any states under any switching."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from .. import storage
from ..discovery.modes.regression import nearest
from ..maths.bounds import TINY
from ..maths.subspace import ROUNDOFF, lengths, upper_norms
from ..model.premises import Errors, Premises
from ..pilot.model import Model
from ..results.report import rounded_up
from ..runtime.arguments import Array, finite_array
from ..sources.base import Origin, Source
from ..sources.context import regressors
from . import veronese
from .balls import are_disjoint
from .coordinates import Coordinates

_INCOMPLETE = " The rows may also lack an input or a state, or have noise that was not declared."
_ELSE = (
    "Record the mode and pass it as mode=, which works at any size; or use independent states of "
    "a known law, such as the first steps of many runs, and declare it as sampling=."
)
TOO_LOUD = (
    "The noise is too loud, beside the differences between the modes and the spread of their "
    "states, to tell the modes apart. Record the mode and pass it as mode=, or drive the system "
    "harder."
)


@dataclass(frozen=True, eq=False)
class Balls:
    """Disjoint balls around the fits G, as many as there are modes, each with a mode in it."""

    coordinates: Coordinates
    fits: Array
    radii: Array
    #: What the source calls each, if it records the modes.
    names: tuple[str, ...] | None = None

    def errors(self, given: Errors) -> Errors:
        """Return the errors of rows, in the coordinates of the balls."""
        return self.coordinates.errors(given, self.fits, float(self.radii.max()))

    def fields(self) -> storage.Document:
        own = {"fits": self.fits, "radii": self.radii, "names": self.names and list(self.names)}
        return {**self.coordinates.fields(), **own}

    @staticmethod
    def from_fields(fields: storage.Document, dim: int, size: int) -> Balls:
        radii = np.abs(finite_array(fields["radii"], "radii")).ravel()
        fits = finite_array(fields["fits"], "fits").reshape(max(len(radii), 1), dim, size)
        names = storage.mode_names_from(fields["names"], len(fits))
        return Balls(Coordinates.from_fields(fields, dim, size), fits, radii, names)


def beyond_limit(source: Source, premises: Premises) -> str | None:
    """Say that the system is too large to identify, if it is."""
    size, modes = source.dim + source.form.extra, premises.modes
    if modes is None or veronese.monomial_count(size, modes) <= veronese.MOST_MONOMIALS:
        return None
    return (
        f"{modes:,} hidden modes with {size} states, inputs and offsets are too many to identify: "
        f"that takes more than {veronese.MOST_MONOMIALS:,} monomials (the limit is 30 at 3 modes, "
        f"and 12 at 5). {_ELSE}"
    )


def not_worth_fitting(source: Source, premises: Premises) -> str:
    """Say why no fit to this log could lead to a bound, if that shows in its size alone."""
    lawless = source.origin is Origin.LOGGED and premises.sampling.kind == "unknown"
    if not lawless or source.form.labelled or premises.modes or premises.gain:
        return ""
    large = beyond_limit(source, replace(premises, modes=2))
    return f"The modes were not fitted. If there is just one, pass modes=1. Even {large}" * bool(
        large
    )


def needs_noise(model: Model) -> str:
    """Ask for the noise to be declared, and say how much the first rows show."""
    head, fit, seen = model.pilot.head, model.pilot.fit, ""
    if fit.noisy and (kept := fit.labels >= 0).any():
        z = regressors(head.x, head.context, head.form)
        with np.errstate(all="ignore"):
            misfits = nearest(fit.coefficients, z[kept], head.y[kept])[1]
        # By the median of χ², since the rounding of a few huge states would swamp a mean.
        size = float(np.median(misfits)) / math.sqrt(chdtri(head.y.shape[1], 0.5))
        if 0 < size < math.inf:
            seen = (
                f" The first rows miss their modes by about {rounded_up(size, 2)} per coordinate."
            )
    return (
        "The noise must be declared, as noise=GaussianNoise(std) or as a bound on its norm; a "
        f"sensor's as state_noise=.{seen} If there should be none, an input or an offset may be "
        "missing, or the modes may be recorded a step early or late."
    )


def not_all_fitted(model: Model) -> str | None:
    """Say why the fitted modes cannot be shown to be all the modes, if that is plain."""
    premises, fit = model.premises, model.pilot.fit
    found = len(fit.matrices)
    if not fit.explained:
        tried = np.isfinite(fit.residual) or (fit.labels >= 0).any()
        return fit.reason + _INCOMPLETE * bool(tried and model.run.source.origin is Origin.LOGGED)
    if not premises.noise.has_size:  # safety: regression: no unknown noise
        return needs_noise(model)
    return miscounted_fits(found, premises)


def miscounted_fits(found: int, premises: Premises) -> str | None:
    """Say why so many fits cannot be all the modes."""
    if premises.modes is None:
        return (
            f"Rows cannot show how many modes there are. {found} were found, and passing "
            f"modes={found} asserts that there are no others."
        )
    if found < premises.modes:  # safety: regression: every mode is found
        return (
            f"Only {found} of the {premises.modes:,} modes were found, and nothing is known of the "
            f"rest. Passing modes={found} asserts that there are no others."
        )
    if found > premises.modes:
        return f"The rows record {found} modes, more than modes={premises.modes}."
    return None


def identified(model: Model, errors: Errors, cost: Callable[[Balls, Array], float]) -> Balls | str:
    """Return the balls of least `cost`, or why there are none. `errors` cover all the noise."""
    if reason := beyond_limit(model.run.source, model.premises) or not_all_fitted(model):
        return reason
    head = model.pilot.head
    z = regressors(head.x, head.context, head.form)
    tried = model.once((Balls, errors), lambda: _tried(model, z, errors))
    # safety: identify: disjoint balls
    overlapping = [each for each in tried if not are_disjoint(each.fits, each.radii)]
    if apart := [each for each in tried if each not in overlapping]:
        return min(apart, key=lambda each: cost(each, z))
    radii = np.min([each.radii for each in tried], axis=0)
    if np.isfinite(radii).all() and model.premises.noisy:
        return TOO_LOUD
    return _lack_of_rows(model, int(radii.argmax()), z.shape[1])


def _tried(model: Model, z: Array, errors: Errors) -> list[Balls]:
    """Return balls in one or two kinds of coordinates."""
    head, dim = model.pilot.head, model.pilot.head.x.shape[1]
    scaled = Coordinates.scaled(z, dim, noisy=model.premises.noisy, offset=head.form.offset)
    if np.ptp(np.log2(np.diag(scaled.right))) <= 2:
        scaled = Coordinates(np.eye(z.shape[1]), np.ones(dim), head.form.offset)
    large = veronese.monomial_count(z.shape[1], len(model.pilot.fit.matrices)) > 1000
    tried = []
    # Whitening helps a driven log, and harms runs that decay.
    for coordinates in filter(None, (scaled, scaled.whitened(z))):
        tried.append(_balls(model, coordinates, z, errors))
        if large and are_disjoint(tried[-1].fits, tried[-1].radii):
            break
    return tried


def _balls(model: Model, coordinates: Coordinates, z: Array, given: Errors) -> Balls:
    """Give each fit G its `veronese.radius`, from e = (‖y − G z‖ + W + ‖G‖E)/‖z‖ and f = E/‖z‖.

    W and E bound the errors of y and z. See docs/mathematics.md#identifying-hidden-modes.
    """
    fit, premises = model.pilot.fit, model.premises
    fits, radii = coordinates.fits(fit.coefficients), []
    for label, (matrix, norm) in enumerate(zip(fits, upper_norms(fits), strict=True)):
        members, errors = fit.labels == label, coordinates.errors(given, matrix, 0.0)
        x, y = coordinates.rows(z[members], model.pilot.head.y[members])
        size = lengths(x)
        with np.errstate(all="ignore"):
            rounding = 2 * errors.x.relative
            # safety: identify: noise displaces
            displacements = coordinates.displacement(given) / size
            displacements += rounding  # safety: identify: rounding displaces
            arithmetic = 2 * (x.shape[1] + 4) * ROUNDOFF * float(np.linalg.norm(matrix))
            misfits = lengths(y - x @ matrix.T)
            misfits += errors.y.relative * lengths(y)  # safety: identify: rounding of y
            misfits += errors.y.absolute  # safety: identify: noise in y
            magnified = norm * rounding  # safety: identify: gain on rounding
            misfits = (misfits + TINY) / size + magnified + arithmetic
            units = x / size[:, None]
        radii.append(veronese.radius(units, misfits, displacements, len(fits), premises.outliers))
    return Balls(coordinates, fits, np.array(radii), fit.names)


def _lack_of_rows(model: Model, label: int, size: int) -> str:
    fit = model.pilot.fit
    rows, name = int(np.sum(fit.labels == label)), repr(fit.names[label]) if fit.names else label
    needed = veronese.monomial_count(size, len(fit.matrices)) + model.premises.outliers
    if rows < needed:
        return (
            f"Mode {name} has {rows:,} rows, and telling it from {len(fit.matrices)} hidden modes "
            f"takes at least {needed:,}. Log more runs or more steps, or record the mode."
        )
    mend = (
        "Drive the system with richer inputs" if model.pilot.head.form.inputs else "Start more runs"
    )
    return (
        f"The states of mode {name} crowd near a few planes or curves, beside their errors, so "
        f"other modes could have imitated it there. {mend}, from states in all directions; or "
        "record more digits, or the mode."
    )
