"""What a call knows of its source before any row is counted."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..checks.contradiction import Guess
from ..discovery.modes.fit import FittedModes, ModeFit, fitted_modes
from ..discovery.subspaces.network import MeanEstimate
from ..engine.run import Run
from ..model.premises import Premises
from ..results.certificate import checked_fits
from ..runtime.arguments import Array
from ..sources.head import Head

# A fit is taken to be within so many times its likely error of a mode.
_SURE = 5
# A source that gave this share of the rows that were wanted may have more.
_FULL = 0.9


class Heard(Enum):
    """How the noise in the first rows compares with what was declared."""

    AS_DECLARED = auto()
    #: None was declared, and there is some.
    UNDECLARED = auto()
    TOO_LOUD = auto()
    #: None was declared, and the rows could not be shown to be exact either.
    UNCONFIRMED = auto()


class Loudness(NamedTuple):
    """What was heard, and how to tell the user. It is false if all is as declared."""

    heard: Heard = Heard.AS_DECLARED
    text: str = ""

    def __bool__(self) -> bool:
        return self.heard is not Heard.AS_DECLARED

    def premises(self, declared: Premises) -> Premises:
        """Return the premises that it calls for."""
        return declared.with_noise_seen() if self.heard is Heard.UNDECLARED else declared


@dataclass(frozen=True, eq=False)
class Pilot:
    """Rows to learn from, and the modes that they suggest. A call that needs neither has none."""

    run: Run
    loudness: Loudness
    #: How many rows were asked for.
    wanted: int = 0
    rows: Head | None = None
    fitted: FittedModes | None = None
    #: Modes that the user gave, which stand in for the fitted ones.
    given: ModeFit | ArrayLike | None = None
    #: What else the rows show against the premises.
    objections: tuple[str, ...] = ()

    @property
    def head(self) -> Head:
        """The rows: no more than half of recorded data, unless no method needs fresh ones."""
        assert self.rows is not None
        return self.rows

    @property
    def fit(self) -> FittedModes:
        assert self.fitted is not None
        return self.fitted

    @property
    def is_full(self) -> bool:
        """Whether the source had the rows that were wanted, and so may have more."""
        return self.head.length >= _FULL * self.wanted

    @property
    def states(self) -> Array:
        """The x that should follow the declared law: of a log, those that start a run."""
        opens = self.head.context.opens
        return self.head.x if opens is None else self.head.x[opens]

    @property
    def matrices(self) -> Array:
        """The modes that were given, or else the fitted ones."""
        return given_matrices(self.fit if self.given is None else self.given, self.run.source.dim)

    @property
    def origin_of_matrices(self) -> FittedModes | None:
        """The fit that gave `matrices`, unless they are bare or there are none."""
        if self.given is None:
            return self.fitted
        return fitted_modes(self.given) if isinstance(self.given, ModeFit) else None

    @cached_property
    def mean(self) -> MeanEstimate:
        """The mean matrix that the rows suggest."""
        head, centre = self.head, self.run.premises.sampling.centre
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


def given_matrices(given: FittedModes | ModeFit | ArrayLike, dim: int) -> Array:
    """Check the modes that stand for a fit."""
    return checked_fits(given.matrices if isinstance(given, FittedModes | ModeFit) else given, dim)
