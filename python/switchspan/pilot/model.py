"""The premises under which a call goes on, once its first rows have been heard."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypedDict, TypeVar, cast

from ..discovery.modes.fit import FittedModes
from ..engine.evidence import Evidence
from ..engine.job import Accumulation, Job, Reduction, Traits
from ..engine.run import Run, reduce_source
from ..maths.statistics import Statistics
from ..maths.subspace import lengths
from ..model.premises import Premises
from ..runtime.arguments import Array
from ..sources.base import Origin, Source
from ..sources.memory.arrays import Arrays
from .fitting import search_tolerances
from .rows import Pilot

# A row's errors are taken to stay within so many times their likely size.
_GENEROUS = 4
# So many times the rows that meet the rarest mode at all see it in a wide spread of directions.
_ROWS_PER_MODE = 40
# A simulator is not asked for more rows than this unless the user says so.
_MOST_DEFAULT_ROWS = 10**9
_Value = TypeVar("_Value")


class SearchSettings(TypedDict):
    """The keywords that every function of discovery takes."""

    seed: int
    outliers: int
    noise: float
    fit: FittedModes


@dataclass(frozen=True, eq=False)
class Model:
    """The noise, the switching and the law of x. The form of the modes is that of the source."""

    pilot: Pilot
    #: `noise_seen` and `probability_chosen` mark the parts that were not declared.
    premises: Premises
    #: What to tell the user, and what is already known to be false of the premises.
    notes: tuple[str, ...] = ()
    objections: tuple[str, ...] = ()
    #: Whether no noise was declared, and the rows could not be shown to be exact either.
    unconfirmed: bool = False
    _known: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def once(self, key: Hashable, make: Callable[[], _Value]) -> _Value:
        """Work out only once what several methods ask of the pilot."""
        if key not in self._known:
            self._known[key] = make()
        return cast(_Value, self._known[key])

    @property
    def run(self) -> Run:
        return self.pilot.run

    @property
    def measures_noise(self) -> bool:
        """Whether the rows are a log whose modes are known, so that its noise needs no size."""
        return has_known_modes(self.run)

    @property
    def row_errors(self) -> Array:
        """For each row of the pilot, a generous bound on what its errors change in y − x."""
        head = self.pilot.head
        x, y = self.premises.likely_errors(head.precision)
        return _GENEROUS * ((x.relative + y.relative) * lengths(head.x) + x.absolute + y.absolute)

    @property
    def settings(self) -> SearchSettings:
        outliers, noise = search_tolerances(self.premises, self.pilot.head)
        return SearchSettings(
            seed=self.run.seed, outliers=outliers, noise=noise, fit=self.pilot.fit
        )

    def samples_for(self, traits: Traits) -> int | None:
        """Return how many rows a method is to certify on: all (None), if they are recorded."""
        run, premises, rows = self.run, self.premises, self.pilot.rows
        if run.samples or (usual := self.usual_samples(traits)) is None:
            return run.samples
        if run.inspection.identified is not None:
            # Exact fits need only a few rows from each mode: these leave η = 1/4.
            usual = math.ceil(-4 * math.log(premises.beta) / premises.min_mode_probability)
        elif run.budget.spare is not None and rows is not None:
            usual = min(usual, run.budget.spare - rows.length - run.budget.for_trial(2**62))
        return max(min(usual, usual if run.budget.spare is None else run.budget.spare), 1)

    def usual_samples(self, traits: Traits) -> int | None:
        """Return how many rows to ask of a simulator, if neither they nor a budget were given."""
        premises = self.premises
        if self.run.source.origin is not Origin.QUERYABLE:
            return None
        per_mode = _ROWS_PER_MODE * (2 * premises.outliers + 1 - math.log(premises.beta))
        needed = math.ceil(per_mode / premises.min_mode_probability)
        hopeless = needed > _ROWS_PER_MODE * _MOST_DEFAULT_ROWS
        return max(traits.usual_samples, 0 if hopeless else min(needed, _MOST_DEFAULT_ROWS))

    def evidence_for(
        self,
        method: Reduction[Any],
        how: Accumulation | None = None,
        rows: tuple[Array, Array] | None = None,
    ) -> Evidence:
        """Return what `method` keeps of the pilot's own rows, or of `rows` in their place.

        A forecast may say `how` to reduce them, if it needs less than a certificate does.
        """
        head, how = self.pilot.head, how or method.accumulation()
        if (tally := how.tally and how.tally()) is not None or how.measure is not None:
            errors = self.premises.errors(head.precision)
            step = head.precision.absolute * math.ceil(math.sqrt(head.x.shape[1]))
            measured = how.measure(head.chunk(), errors, 0, str) if how.measure else Statistics()
            if tally is not None:
                tally.add(head.chunk(), 0, str)
                measured = measured.merged(tally.statistics(), self.premises.outliers + 1)
            return Evidence(measured, rounding=errors.y.relative, absolute_rounding=step)
        if rows is None and (opens := head.context.opens) is not None:
            rows = head.x[opens], head.y[opens]
        if rows is not None and len(rows[0]) <= head.x.shape[1]:
            return Evidence()
        arrays = Arrays(*(rows or (head.x, head.y)), head.precision)
        return reduce_source(Job(method, audited=False), self.run.aside(arrays)).evidence


def has_dwelling_modes(source: Source, premises: Premises) -> bool:
    """Tell whether the source is a log of several hidden modes that were asserted to dwell."""
    form = source.form
    return form.min_dwell is not None and not form.labelled and premises.modes != 1


def can_measure_noise(run: Run) -> bool:
    """Tell whether the source is a log whose modes are known, or can be told by their dwell."""
    return has_known_modes(run) or has_dwelling_modes(run.source, run.premises)


def has_known_modes(run: Run) -> bool:
    """Tell whether the source is a log that records its modes, or has only one."""
    source = run.source
    return source.origin is Origin.LOGGED and (source.form.labelled or run.premises.modes == 1)
