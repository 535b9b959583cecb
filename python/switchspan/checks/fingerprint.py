"""Whether a black box is the one that it was, judged by its answers to one state."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .. import storage
from ..maths.subspace import lengths
from ..model.premises import Premises
from ..runtime.arguments import Array
from ..sources.base import Simulator, Stream
from ..sources.simulators.drawn import sphere
from .linearity import MOST_ENTRIES, SURE_WAITS

# More different answers to one state than this are noise, or too many modes to store.
_MOST_ANSWERS = 256
# By how much another processor may round an answer otherwise.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Fingerprint:
    """A black box's answers to one state, of which there were enough to meet every mode."""

    #: The different answers, if they are few.
    answers: Array | None = None
    #: A hash of them all, in order.
    digest: str | None = None

    @staticmethod
    def of(box: Simulator, premises: Premises, most: int | None) -> Fingerprint:
        """Take it, with at most `most` queries."""
        key = 0, int(Stream.INSPECTION)
        count = max(math.ceil(SURE_WAITS / premises.min_mode_probability), 64)
        # A mode so rare will not be met anyway.
        count = 64 if count > 2**40 else min(count, MOST_ENTRIES // box.dim)
        if most is not None and (count := min(count, most - 1)) < 1:
            return Fingerprint()
        states = sphere(box.dim, key, 0, 1).repeat(count + (count == box.dim), axis=0)
        y = box.respond(states, key, 0, 1 if box.may_share_modes else None).astype(np.float64)
        distinct = np.unique(y[np.isfinite(y).all(axis=1)], axis=0)
        few = len(distinct) <= min(_MOST_ANSWERS, count // 4)
        return Fingerprint(distinct if few else None, storage.digest_arrays(y))

    def matches(
        self, earlier: Fingerprint, box: Simulator, premises: Premises, most: int | None
    ) -> bool | None:
        """Tell whether `box`, whose fingerprint this is, gave `earlier`; None if in doubt."""
        if self.digest and self.digest == earlier.digest:
            return True
        if self.answers is not None and earlier.answers is not None:
            recur = [*_among(self.answers, earlier.answers), *_among(earlier.answers, self.answers)]
            if all(recur) or not any(recur):
                return all(recur)
        repeatable = earlier.digest and self.digest == Fingerprint.of(box, premises, most).digest
        return False if repeatable else None


def _among(answers: Array, others: Array) -> list[bool]:
    return [bool((lengths(others - each) <= _ROUNDING * lengths(others)).any()) for each in answers]
