"""Hidden modes that the pilot has located, and the rows that fit none of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .. import storage
from ..maths.statistics import Quantity, Ranked
from ..model.premises import Errors, Premises, VectorError
from ..model.reasons import Reason, Why, reason_if
from ..pilot.model import Model
from ..runtime.arguments import Array
from ..sources.base import Chunk
from .agreement import Agreement, agreement
from .identification import Balls, identified
from .regressors import Regressors

# Its `samples` are the rows that no ball explains, and `where` is the first of them.
STRAYS = Quantity("strays", Ranked)
# The share of β that bounds the pilot's Gaussian noise. The rows choose among the methods that
# start from these balls, so all of them rest on the same event.
_PILOT_SHARE = 0.05
#: The rows also choose the pilot's length, among fewer than this many.
PILOT_SIZES = 10
_STRAYS = (
    "{count:,} of the rows fit none of the {modes} modes that the first rows showed, first "
    "{where}. There may be more modes, the system may have changed, or the noise may be larger "
    "than declared."
)


@dataclass(frozen=True, eq=False)
class HiddenModes:
    """Balls around all the modes, from which "identify" and "regression" start."""

    rows: Regressors
    #: Or why there are none.
    balls: Balls | str
    #: What the tests of fit then find in the pilot. The job keeps it, once it is made.
    misfit: str | None = None

    @staticmethod
    def of(model: Model, cost: Callable[[Balls, Array], float]) -> HiddenModes:
        """Return the balls of least `cost`."""
        premises, head, rows = model.premises, model.pilot.head, Regressors.of(model)
        x, y = rows.widened(premises.errors(head.precision))
        share = _PILOT_SHARE  # safety: β: share for the pilot
        # safety: β: split among pilots; identify: all rows of the pilot
        sizes, length = PILOT_SIZES, head.length
        beta = share * premises.spendable / sizes
        # safety: identify: Gaussian noise
        noise = premises.noise.gaussian_norm(rows.dim, beta, length)
        balls = identified(model, Errors(x, VectorError(y.relative, y.absolute + noise)), cost)
        misfit = rows.misfits_of_pilot(model) if isinstance(balls, str) else None
        return HiddenModes(rows, balls, misfit)

    @staticmethod
    def from_fields(premises: Premises, fields: storage.Document) -> HiddenModes:
        rows, balls = Regressors.from_fields(premises, fields), fields["balls"]
        if not isinstance(balls, str):
            balls = Balls.from_fields(balls, rows.dim, rows.size)
        return HiddenModes(rows, balls)

    def fields(self) -> storage.Document:
        balls = self.balls if isinstance(self.balls, str) else self.balls.fields()
        return {**self.rows.fields(), "balls": balls}

    @property
    def futile(self) -> str | None:
        return self.balls if isinstance(self.balls, str) else None

    @property
    def located(self) -> Balls:
        assert isinstance(self.balls, Balls)
        return self.balls

    def objections(self) -> list[Reason]:
        return reason_if(Why.CONTRADICTED, self.misfit) + reason_if(Why.FUTILE, self.futile)

    def on_modes(self) -> str:
        """State what is assumed of the modes."""
        modes = self.rows.premises.modes
        count = "" if modes is None else f"There are at most {modes} modes. "
        return f"{count}Nothing is assumed about the states, or about how the modes switch."

    def compared(
        self, chunk: Chunk, errors: Errors, noise: float, locate: Callable[[int], str]
    ) -> tuple[Array, Agreement, Ranked]:
        """Return a chunk's z in the coordinates of the balls, its agreement, and its strays."""
        balls = self.located
        z, y = balls.coordinates.rows(*self.rows.of_chunk(chunk))
        scaled = balls.errors(self.rows.widened(errors))
        found = agreement(z, y, balls.fits, balls.radii, scaled, noise)
        return z, found, first_of(found.labels < 0, chunk.start, locate)

    def refuted(self, strays: Ranked) -> str | None:
        """Object if more rows fit no ball than may be outliers."""
        premises = self.rows.premises
        if strays.samples <= premises.outliers:  # safety: identify: every row is checked
            return None
        return _STRAYS.format(count=strays.samples, modes=premises.modes, where=strays.where)


def first_of(rows: NDArray[np.bool_], start: int, locate: Callable[[int], str]) -> Ranked:
    """Return the number of these rows of a chunk, with the place of the first."""
    if not rows.any():
        return Ranked()
    first = start + int(rows.argmax())
    # The earlier the row, the larger its value, so that merging keeps the first.
    return Ranked(int(rows.sum()), np.array([1 / (1 + first)]), locate(first))
