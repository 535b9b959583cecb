"""The pilot: the first rows of a source, and the modes fitted to them. They never count."""

from __future__ import annotations

import contextlib
import copy
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from ..checks.contradiction import Guess
from ..discovery.modes.fit import (
    FittedModes,
    ModeFit,
    fit_modes_on,
    fitted_modes,
    modes_to_seek,
    not_fitted,
    rows_for_modes,
    rows_for_source,
    too_many_labels,
)
from ..discovery.modes.reasons import too_few_rows
from ..discovery.rows import USUAL_ROWS
from ..discovery.subspaces.network import MeanEstimate
from ..engine.evidence import Evidence
from ..engine.job import Job, Reduction
from ..engine.run import Run, execute
from ..maths.subspace import lengths
from ..model.noise import usual_norm, wild_rows
from ..model.premises import Premises
from ..results.certificate import checked_fits
from ..runtime.arguments import Array
from ..runtime.progress import searching
from ..sources.base import Origin, Stream
from ..sources.head import Head, first_half, read_head
from ..sources.memory.arrays import Arrays

# A pilot is not widened once its states have this many entries.
_WIDEST = 2**18
# One that fits nothing holds no more entries than this.
_MOST_ENTRIES = 2**22
# Where the modes have been counted, a fit takes so many rows for each entry of a row of each.
_ROWS_PER_ENTRY, _FEWEST_ROWS = 10, 2000
# A fit is taken to be within so many times its likely error of a mode.
_SURE = 5


class SearchSettings(TypedDict):
    """The keywords that every function of discovery takes."""

    seed: int
    outliers: int
    noise: float
    fit: FittedModes


class Pilot:
    """Rows to learn from. They are read, and fitted, only if something asks for that."""

    def __init__(
        self,
        run: Run,
        rows: int = 0,
        given: ModeFit | ArrayLike | None = None,
        *,
        unfit: str = "",
        seek: int | None = None,
    ) -> None:
        """Take at least `rows` rows. `given` stands in for the modes that they would give.

        `unfit` is why no fit is to be tried, and `seek` how many modes a fit should look for.
        """
        self.run, self.premises, self._given = run, run.premises, given
        self._unfit, self._seek, dim = unfit, seek, run.source.dim
        if not unfit:
            fitting = (
                rows_to_fit(run.premises) if seek is None else _ROWS_PER_ENTRY * (dim + 4) * seek
            )
            self.wanted = rows_for_source(run.source, max(rows, fitting, _FEWEST_ROWS))
        elif run.source.origin is Origin.QUERYABLE and not run.premises.noisy:
            self.wanted = min(_FEWEST_ROWS, _MOST_ENTRIES // 4 // dim)
        else:
            self.wanted = rows or min(USUAL_ROWS, _MOST_ENTRIES // dim)

    def under(self, run: Run) -> Pilot:
        """Return this pilot, with what it has read and fitted, under other premises."""
        other = copy.copy(self)
        other.run, other.premises = run, run.premises
        return other

    @cached_property
    def head(self) -> Head:
        """The rows: no more than half of recorded data."""
        run, drawn = self.run, self.run.source.origin is Origin.QUERYABLE
        if run.inspection.identified is not None:
            return run.inspection.identified
        read = partial(read_head, run.source, seed=run.seed, outliers=self.premises.outliers)
        head = read(run.budget.for_pilot(self.wanted)) if drawn else self._plain_start(read)
        halved = head is None and not self._keeps_all
        head = head or read(2 * self.wanted)
        head = replace(head, precision=head.precision.within(run.inspection.precision))
        run.rows_read.append(head.chunk())
        return first_half(head) if halved else head

    def _plain_start(self, read: Callable[[int], Head]) -> Head | None:
        """Return the wanted rows, if all are sound and as many follow that will count."""
        source = self.run.source
        if source.origin is not Origin.INDEPENDENT or self.run.samples or self._keeps_all:
            return None
        first = next(source.shards_for(Stream.DISCOVERY, self.run.seed, None), None)
        if first is None or (first.rows or 0) < 2 * self.wanted:
            return None
        with contextlib.suppress(ValueError):  # The longer read reports it, or gets past zeros.
            if len((head := read(self.wanted)).x) == self.wanted:
                return head
        return None

    @property
    def is_full(self) -> bool:
        """Whether the source had the rows that were wanted, and so may have more."""
        return self.head.length >= 0.9 * self.wanted

    @property
    def room(self) -> Array:
        """For each row, a generous bound on what noise and rounding change in y − x."""
        x, y = self.premises.likely_errors(self.head.precision)
        return 4 * ((x.relative + y.relative) * lengths(self.head.x) + x.absolute + y.absolute)

    @property
    def states(self) -> Array:
        """The x that should follow the declared law: of a log, those that start a run."""
        opens = self.head.context.opens
        return self.head.x if opens is None else self.head.x[opens]

    @property
    def _keeps_all(self) -> bool:
        """Whether no method that could serve would need fresh rows."""
        source, premises = self.run.source, self.premises
        lawless = source.origin is Origin.LOGGED and premises.sampling.kind == "unknown"
        lawless &= premises.max_gain is None
        return source.form.labelled or (not premises.noisy and (lawless or bool(source.form.extra)))

    def widened(self) -> Pilot:
        """Return a pilot with more rows of a log, if a mode is missing that may come later."""
        pilot, modes, source = self, self.premises.modes, self.run.source
        if source.origin is not Origin.LOGGED or source.form.labelled or self.run.resumed:
            return self
        while (
            modes is not None
            and len(pilot.fit.matrices) < modes
            and 2 * len(pilot.fit.strays) < len(pilot.head.x)
            and pilot.is_full
            and pilot.wanted * source.dim < _WIDEST
        ):
            pilot = Pilot(self.run, 4 * pilot.wanted)
        return pilot

    @cached_property
    def fit(self) -> FittedModes:
        """The modes that the rows suggest."""
        if self._unfit:
            return not_fitted(self.head, self._unfit)
        premises = self.premises if self._seek is None else replace(self.premises, modes=self._seek)
        with searching(self.run.progress, "Fitting the modes"):
            return fit_under(premises, self.head, self.run.seed)

    @cached_property
    def mean(self) -> MeanEstimate:
        """The mean matrix that the rows suggest."""
        head, centre = self.head, self.premises.sampling.centre
        if centre is not None and centre.any() and len(head.x):
            # Where the states have a mean, that of the noise would pass for weights.
            head = replace(head, x=head.x - head.x.mean(axis=0), y=head.y - head.y.mean(axis=0))
        return MeanEstimate.of(head)

    def guesses(self) -> list[Guess]:
        """Return the mean matrix, and the fitted modes if they fit most of the rows."""
        fit, mean = self.fit, Guess(self.mean.matrix[None], np.full(1, math.inf))
        if 2 * len(fit.strays) >= len(self.head.x):
            return [mean]
        # A matrix of errors of one size has a norm of about 2√n times that.
        doubts = _SURE * 2 * math.sqrt(self.run.source.dim) * fit.errors + 1e-9
        return [mean, Guess(fit.matrices, np.where(fit.needs_offset, math.inf, doubts))]

    def run_on(self, samples: int | None) -> Run:
        """Return the run that certifies on so many rows."""
        return replace(self.run, samples=samples, guesses=self.guesses)

    @property
    def matrices(self) -> Array:
        """The modes that were given, or else the fitted ones."""
        return given_matrices(self.fit if self._given is None else self._given, self.run.source.dim)

    @property
    def is_given(self) -> bool:
        """Whether the user gave the modes."""
        return self._given is not None

    @property
    def fit_so_far(self) -> FittedModes | None:
        """The fit that was given or has been asked for, if any."""
        return (
            fitted_modes(self._given) if isinstance(self._given, ModeFit) else vars(self).get("fit")
        )

    @property
    def settings(self) -> SearchSettings:
        outliers, noise = _tolerances(self.premises, self.head)
        return SearchSettings(seed=self.run.seed, outliers=outliers, noise=noise, fit=self.fit)

    def samples_for(self, usual: int | None) -> int | None:
        """Return how many rows to certify on, for a method that usually takes so many."""
        run, premises = self.run, self.premises
        if run.samples or usual is None:
            return run.samples
        if run.inspection.identified is not None:
            # Exact fits need only a few rows from each mode: these leave η = 1/4.
            usual = math.ceil(-4 * math.log(premises.beta) / premises.min_mode_probability)
        elif run.budget.spare is not None and "head" in vars(self):
            usual = min(usual, run.budget.spare - self.head.length - run.budget.for_trial(2**62))
        return max(min(usual, usual if run.budget.spare is None else run.budget.spare), 1)

    def evidence_for(self, method: Reduction, rows: tuple[Array, Array] | None = None) -> Evidence:
        """Return what `method` keeps of the pilot's own rows, or of `rows` in their place."""
        head, job = self.head, Job(method, audited=False)
        if not method.needs_law:
            measured = method.measure(head.chunk(), self.premises.errors(head.precision), 0, str)
            rounding = self.premises.errors(head.precision).y.relative
            grain = head.precision.absolute * math.ceil(math.sqrt(head.x.shape[1]))
            return Evidence(measured, rounding=rounding, grain=grain)
        if rows is None and (opens := head.context.opens) is not None:
            rows = head.x[opens], head.y[opens]
        if rows is not None and len(rows[0]) <= head.x.shape[1]:
            return Evidence()
        arrays = Arrays(*(rows or (head.x, head.y)), head.precision)
        return execute(job, self.run.aside(arrays)).evidence


def given_matrices(given: FittedModes | ModeFit | ArrayLike, dim: int) -> Array:
    """Check the modes that stand for a fit."""
    return checked_fits(given.matrices if isinstance(given, FittedModes | ModeFit) else given, dim)


def rows_to_fit(premises: Premises) -> int:
    """Return how many rows a fit of the modes wants."""
    modes, share = modes_to_seek(premises.modes), premises.min_mode_probability
    return rows_for_modes(premises.sampling.dim, modes, share if share > 1e-9 else 1 / modes)


def fit_under(premises: Premises, head: Head, seed: int, effort: float = 1.0) -> FittedModes:
    """Fit the modes to `head`, with the errors that the premises allow."""
    if hopeless := too_many_labels(head) or too_few_rows(
        len(head.x), head.x.shape[1], head.form.extra
    ):
        return not_fitted(head, hopeless)
    outliers, noise = _tolerances(premises, head)
    modes = modes_to_seek(premises.modes)
    return fit_modes_on(head, modes, seed=seed, outliers=outliers, noise=noise, effort=effort)


def _tolerances(premises: Premises, head: Head) -> tuple[int, float]:
    """Return the outliers and the noise that a search should allow for."""
    # To first order, an error in x is one more error in y.
    noise = sum(
        usual_norm(each, head.x.shape[1]) for each in (premises.noise, premises.state_noise)
    )
    return premises.outliers + wild_rows(premises.noise, len(head.x)), noise
