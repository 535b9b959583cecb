"""A query inside the subspace, whose answer is outside it beyond all errors, proves a leak."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from .. import storage
from ..maths.bounds import SUM_MARGIN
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
            relative = errors.y.relative * size  # safety: leak: rounding of y
            noise = errors.y.absolute  # safety: leak: noise in y
            weight = frame.stretch  # safety: leak: weight on noise in y
            of_frame = frame.slack * size  # safety: leak: slack of an answer
            doubt = of_frame + weight * (relative + noise)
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
        self, frame: Frame, premises: Premises, batch: int, miss: float, propagated: float
    ) -> Leak | None:
        """Return the leak that they prove: ‖Λ y2‖ − λmax(Λ)·(W + G·E), the largest ones aside.

        A query errs by E = `miss`, which moves y by G·E = `propagated`. W bounds the noise in y.
        See docs/mathematics.md#a-leak-from-queries.
        """
        rows, beta = max(self.leaks.samples, 1), LEAK_SHARE * premises.spendable / 2
        aside = premises.outliers  # safety: leak: outliers
        if premises.probability_chosen:  # safety: leak: rare modes
            # Rare modes may magnify a query's error by any gain. Each of the two sets of queries
            # can miss a total probability p of them, and Chernoff bounds how often those answer.
            # safety: leak: rare modes of both sets; leak: batches of rare modes
            sets, together = 2, batch
            mean, tail = sets * premises.min_mode_probability * rows, -together * math.log(beta)
            aside += math.ceil(mean + tail + math.sqrt(2 * mean * tail))
        level = self.leaks.without(aside, 0.0)
        level /= 1 if aside < len(self.leaks.values) else _BIN  # safety: leak: bins rounded down
        # Bounded noise was taken off each answer. Noise of unknown size leaves nothing.
        noise = premises.noise.largest_norm(frame.dim, beta, rows)
        doubt = propagated  # safety: leak: noise in x
        doubt += propagated * _UNSEEN / miss  # safety: leak: a simulator's cancellation
        doubt += noise if premises.unbounded_noise else 0.0  # safety: leak: unbounded noise
        doubt *= frame.stretch  # safety: leak: weight on other errors
        size = (level - doubt * (1 + SUM_MARGIN)) * (1 - 4 * ROUNDOFF)
        if not size > 0:
            return None
        # The answer that leaks most may be one of the outliers.
        sound = not premises.outliers  # safety: leak: an outlier's direction
        known = sound and len(self.query) == frame.dim
        return Leak(size, None, oriented(np.array(self.query)) if known else None)


LEAKING = Quantity("leaking", LeakingQueries)
