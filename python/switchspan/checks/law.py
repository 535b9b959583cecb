"""Tests of recorded rows against the declared sampling.

Every test is a Chernoff bound, valid for any number of rows, and the tests share one budget of
false alarms.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..maths.subspace import Frame
from ..model.premises import Premises
from ..runtime.arguments import Array
from .audit import AuditRecord
from .findings import CERTAIN, LOG_ALARM, NOTHING, Finding
from .receipt import Receipt
from .repeats import repeated_rows, repeated_run

# Chains, coordinates, spread, angles and nearness.
_TESTS_OF_A_SPAN = 5
# An alarm takes about seven standard deviations, so counts within this many need no more work.
_USUAL = 3.5

_UNWRITTEN = (
    "From {where}, y is zero for a long run of rows, which modes drawn independently would not "
    "give. If those rows were never written, leave them out; if they are sorted, shuffle them."
)
_REDRAW = (
    "Draw x from a rotation-invariant law such as rng.standard_normal, or declare the true law "
    'with sampling=; sampling="unknown" certifies the risk alone.'
)
_RESTART = (
    "Every row needs a fresh, independent x: remove any copies. If the rows are a log of states "
    "over time, pass it as ss.trajectories(...), which needs no such thing."
)


def objections(
    frame: Frame,
    premises: Premises,
    audit: AuditRecord,
    samples: int,
    receipts: Sequence[Receipt],
    hint: str,
) -> list[Finding]:
    """Return what shows that the rows are not as declared, each with what to do about it."""
    pooled = (
        NOTHING
        if audit.spans == 1 and not audit.worst.text
        else examine(frame, premises, audit, samples)
    )
    if not pooled.text and audit.worst.log_chance + math.log(audit.spans) < LOG_ALARM:
        pooled = audit.worst
    found = [pooled, repeated_run(audit, receipts) or repeated_rows(premises, audit, samples)]
    kind = premises.sampling.kind
    law = f"The rows do not follow sampling={_NAMES.get(kind, repr(kind))}: "
    findings = [
        replace(each, text=f"The rows are not independent: {each.text}. {_RESTART}")
        if each.dependent
        else replace(each, text=f"{law}{each.text}. {hint or _REDRAW}")
        for each in found
        if each.text
    ]
    if audit.blank and audit.written:
        findings.append(Finding(CERTAIN, _UNWRITTEN.format(where=audit.blank), dependent=True))
    return findings


def examine(frame: Frame, premises: Premises, audit: AuditRecord, samples: int) -> Finding:
    """Return the oddest thing about these rows if it is odd enough for an alarm, else NOTHING."""
    tests = _Tests(frame, premises, audit)
    found = [tests.chains()]
    if len(premises.sampling.edges[0]) and audit.tallied:
        found.append(tests.coordinates())
        if premises.sampling.dim > 1:
            found += [tests.spread(), tests.angles(), tests.nearness(samples)]
    alarms = [each for each in found if each.text]
    # A trajectory bends the law too; naming it is the more useful, and it voids more.
    return min(alarms, key=lambda each: (not each.dependent, each.log_chance), default=NOTHING)


class _Tests:
    def __init__(self, frame: Frame, premises: Premises, audit: AuditRecord) -> None:
        self._frame, self._outliers, self._audit = frame, premises.outliers, audit
        self._sampling = sampling = premises.sampling
        self._blur = audit.blur / max(audit.tallied, 1)
        # How far rounding and declared noise can move a probability.
        self._slack = 1e-5 + 4 * math.sqrt(sampling.dim) * sampling.distortion * self._blur
        self._floor = 1.0 if sampling.is_exact else math.exp(sampling.log_floor)

    def chains(self) -> Finding:
        _, _, forward, backward = self._audit.neighbours
        if not forward + backward:
            return NOTHING
        log_chance = self._log_tails(forward, forward + backward, 0.5, 0.5)
        text = "x repeats the direction of the neighbouring row's y, as in a trajectory"
        return _finding(float(log_chance), 2, text, dependent=True)

    def coordinates(self) -> Finding:
        rows, above = self._audit.tallied, self._audit.above
        edges, chances = self._sampling.edges
        if ((above - rows * chances) ** 2 <= _USUAL**2 * rows * chances * (1 - chances)).all():
            return NOTHING
        end = math.inf if self._sampling.is_absolute else 1.0
        edges, chances = np.r_[-end, edges, end], np.r_[1.0, chances, 0.0]
        above = np.hstack([np.full((len(above), 1), rows), above, np.zeros((len(above), 1))])
        low, high = np.triu_indices(len(edges), 1)
        counts, expected = above[:, low] - above[:, high], chances[low] - chances[high]
        log_chances = self._log_tails(counts, rows, *self._range(expected))
        column, event = np.unravel_index(log_chances.argmin(), log_chances.shape)
        text = (
            f"column {column} of x, {_SCALED[self._sampling.kind]}, lies between "
            f"{edges[low[event]]:.2f} and {edges[high[event]]:.2f} in "
            f"{counts[column, event] / rows:.1%} of {rows:,} rows, where the declared law gives "
            f"{expected[event]:.1%}"
        )
        return _finding(float(log_chances.min()), 2 * log_chances.size, text)

    def spread(self) -> Finding:
        """Bound the extreme second moments, by the matrix Chernoff inequality."""
        rows, dim = self._audit.tallied, self._sampling.dim
        if not self._audit.moments.size:
            return NOTHING
        extremes = np.linalg.eigvalsh(self._audit.moments)[[0, -1]]
        if np.abs(extremes - rows / dim).max() ** 2 <= _USUAL**2 * rows / dim * (1 - 1 / dim):
            return NOTHING
        log_chances = self._log_tails(extremes, rows, *self._range(1 / dim))
        share = extremes[log_chances.argmin()] / rows * dim
        text = f"along one direction the variance of x is {share:.2f} times its due share"
        return _finding(float(log_chances.min()), 4 * dim, text)

    def angles(self) -> Finding:
        pairs, acute, _, _ = self._audit.neighbours
        if (2 * acute - pairs) ** 2 <= _USUAL**2 * pairs:
            return NOTHING
        log_chance = float(self._log_tails(acute, pairs, *self._range(0.5)))
        text = (
            f"neighbouring x make an acute angle in {acute / pairs:.1%} of {pairs:,.0f} pairs, "
            "not in half: they are off centre, sorted, or follow one another"
        )
        return _finding(log_chance, 2, text)

    def nearness(self, samples: int) -> Finding:
        """Check the rows that the bound on the coupling rests on: those near the subspace."""
        frame, nearest = self._frame, self._audit.nearest
        if not len(nearest) or samples <= 0:
            return NOTHING
        # At most a tenth of the rows are blurred by more than ten times the mean.
        reach = np.clip(nearest - frame.stretch * (10 * self._blur + 1e-12), 0, 1e100)
        shape = (frame.dim - frame.rank) / 2, frame.rank / 2
        by_stretch = special.betainc(*shape, np.minimum(reach / frame.stretch, 1) ** 2)
        by_volume = special.betainc(*shape, reach**2 / (1 + reach**2)) * math.exp(
            -frame.log_skewness
        )
        measure = 0.85 * math.exp(self._sampling.log_floor) * np.maximum(by_stretch, by_volume)
        closer = np.arange(len(nearest))
        if (samples * measure <= closer + _USUAL**2).all():
            return NOTHING
        log_chances = self._log_tails(closer, samples, measure, 1.0)
        rank = int(log_chances.argmin())
        text = (
            f"they avoid the subspace: {rank} of {samples:,} come within {nearest[rank]:.3g} of "
            f"it, where at least {samples * measure[rank]:,.0f} would be expected"
        )
        return _finding(float(log_chances.min()), len(nearest), text)

    def _range(self, chance: Array | float) -> tuple[Array | float, Array | float]:
        """Return the probabilities that the declared law allows an event of this uniform one."""
        return self._floor * chance - self._slack, 1 - self._floor * (1 - chance) + self._slack

    def _log_tails(
        self, counts: ArrayLike, trials: float, least: Array | float, most: Array | float
    ) -> Array:
        """Bound the log-probability of counts so far outside [least, most], outliers aside."""
        spare = self._outliers
        low, high = (np.clip(np.add(counts, step) / trials, 0, 1) for step in (spare, -spare))
        share = np.where(low < least, low, np.maximum(high, least))
        nearest = np.clip(share, np.clip(least, 0, 1), np.clip(most, 0, 1))
        entropy = special.rel_entr(share, nearest) + special.rel_entr(1 - share, 1 - nearest)
        return np.asarray(np.maximum(-trials * entropy, CERTAIN))


_SCALED = {
    "sphere": "over the length of x",
    "floor": "over the length of x",
    "cube": "over the largest entry of x",
    "gaussian": "whitened and over its length",
    "normal": "as whitened differences of neighbouring rows",
    "box": "with the box mapped to [-1, 1]",
}
_NAMES = {"normal": "'gaussian'", "box": "Box(low, high)"}


def _finding(log_chance: float, looks: int, text: str, *, dependent: bool = False) -> Finding:
    corrected = log_chance + math.log(looks * _TESTS_OF_A_SPAN)
    return Finding(corrected, text, dependent) if corrected < LOG_ALARM else NOTHING
