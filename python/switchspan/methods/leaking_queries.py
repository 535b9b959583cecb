"""A query inside the subspace, whose answer is outside it beyond all errors, proves a leak."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from .. import storage
from ..maths.statistics import Histogram, Quantity, Ranked
from ..maths.subspace import ROUNDOFF, Frame, lengths
from ..model.premises import Errors, Premises
from ..results.leaks import Leak, oriented
from ..runtime.arguments import Array, finite_array
from ..sources.base import Chunk

#: The share of β for the noise of these answers and their modes. Its price is only logarithmic.
LEAK_SHARE = 1e-4
# A simulator that loses this much of its gain to cancellation passes its checks as exact.
_UNSEEN = 1e-12
# A histogram rounds a value up by less than this factor, unless it is subnormal.
_BIN, _TINY = 1 + 2.0**-8, 1e-300


@dataclass(frozen=True, eq=False)
class LeakingQueries:
    """Lower bounds on ‖Λ y2‖ for the queries inside, and the query that has the largest."""

    leaks: Ranked = field(default_factory=Ranked)
    query: tuple[float, ...] = ()

    @staticmethod
    def of(frame: Frame, chunk: Chunk, errors: Errors, seen: Array) -> LeakingQueries:
        """Take the errors off `seen`, the computed ‖Λ y2‖ of each answer."""
        with np.errstate(over="ignore", invalid="ignore"):
            size = lengths(chunk.y)
            error = errors.y.relative * size + errors.y.absolute
            doubt = frame.slack * size + frame.stretch * error
            rounding = (frame.dim + 16) * ROUNDOFF
            least = seen * (1 - rounding) - doubt * (1 + rounding)
        least = np.where(np.isfinite(least) & (least > _TINY), least, 0.0)
        query = max(map(tuple, chunk.x[least == least.max()].tolist())) if least.any() else ()
        return LeakingQueries(Ranked(len(least), least, "", Histogram.of(least)), query)

    def merged(self, other: LeakingQueries, keep: int) -> LeakingQueries:
        leader = max(self, other, key=lambda each: (each.leaks.values.max(initial=0), each.query))
        return LeakingQueries(self.leaks.merged(other.leaks, keep), leader.query)

    def fields(self) -> storage.Document:
        return {**self.leaks.fields(), "query": self.query}

    @classmethod
    def from_fields(cls, fields: storage.Document) -> LeakingQueries:
        query = finite_array(fields["query"], "query").ravel()
        return LeakingQueries(Ranked.from_fields(fields), tuple(query.tolist()))

    def proved(
        self, frame: Frame, premises: Premises, batch: int, miss: float, blur: float
    ) -> Leak | None:
        """Return the leak that they prove. A query errs by `miss`, which moves y by `blur`."""
        rows, beta = max(self.leaks.samples, 1), LEAK_SHARE * premises.spendable / 2
        aside = premises.outliers
        if premises.probability_chosen:
            # Rare modes may have any gain, and so any blur. Each of the two sets of queries can
            # miss a total probability p of them, and Chernoff bounds how often those answer.
            mean, tail = 2 * premises.min_mode_probability * rows, -batch * math.log(beta)
            aside += math.ceil(mean + tail + math.sqrt(2 * mean * tail))
        level = self.leaks.without(aside, 0.0) / (1 if aside < len(self.leaks.values) else _BIN)
        # Bounded noise was taken off each answer. Noise of unknown size leaves nothing.
        noise = premises.noise.largest_norm(frame.dim, beta, rows)
        doubt = blur * (1 + _UNSEEN / miss) + (noise if premises.unbounded_noise else 0.0)
        size = (level - frame.stretch * doubt * (1 + 1e-9)) * (1 - 4 * ROUNDOFF)
        if not size > 0:
            return None
        # The answer that leaks most may be one of the outliers.
        known = not premises.outliers and len(self.query) == frame.dim
        return Leak(size, None, oriented(np.array(self.query)) if known else None)


LEAKING = Quantity("leaking", LeakingQueries)
