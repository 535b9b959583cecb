"""Narrow the interval in stages, until it is narrow enough or the work is spent."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..discovery.lyapunov.weights import norms_for_matrices
from ..maths.subspace import spectral_norms
from ..runtime.arguments import Array
from .charts import Chart, rescaled
from .check import Norm, UpperBound, lower_bound
from .cycles import Cycle, cycles_within, fastest_cycles
from .norms import invariant_norm
from .work import CALL, Work, factoring

#: An interval of this relative width is narrow enough.
NARROW = 5e-4
#: All the work of a search: a few seconds.
WORK = 2.4e10
# The work for a first attempt, or for any lesser step.
_STEP = WORK / 8
# Each attempt tries to divide the gap by this.
_STRIDE = 8
# A radius this near to 1 is not told from 1: the norms would need too many factors.
_FINEST = 1e-7
# The width and the length of the first search for cycles, and of the one that follows a failure.
_QUICK, _THOROUGH = (12, 10), (200, 40)
# Checking a cycle takes about as long as so many symmetric matrices do.
_CHECKING = 40
# Where the modes are too many to fit a norm to all: the steps of the power method, the rounds
# on the modes that grow most, and the steps in each of the six stages of a round.
_POWERS, _ROUNDS, _BRIEF = 100, 3, 10


@dataclass(frozen=True, eq=False)
class Stage:
    """All that has been found so far. Its rates are those of the charts' matrices."""

    charts: tuple[Chart, ...]
    bounds: tuple[UpperBound, ...]
    cycles: dict[Cycle, float]
    spent: float = 0.0

    @property
    def guess(self) -> float:
        """The fastest growth that a cycle seems to have."""
        return max(self.cycles.values())

    @property
    def gap(self) -> float:
        return min(bound.gain for bound in self.bounds) - self.guess

    @property
    def for_exact_fits(self) -> tuple[float, float]:
        """The guess and the upper bound at a radius of 0, in the user's scale."""
        return self.charts[0].in_user_scale(self.guess, 0.0), self.best(0.0).at(0.0)

    def best(self, radius: float) -> UpperBound:
        return min(self.bounds, key=lambda bound: bound.at(radius))


class Search:
    """Bounds for balls around `fits`, whose radii are measured in the coordinates units·x.

    The stages do not depend on the radii, which only say where to stop. So they are kept, and to
    ask about other radii costs next to nothing.
    """

    def __init__(self, fits: Array, units: Array | None = None, work: Work | None = None) -> None:
        self.fits, self._chart = fits, Chart.of(fits, units)
        self._stages: list[Stage] = []
        self._coming = _stages(self._chart, work or Work(WORK))

    def stage_for(self, radius: float, *, patient: bool = False, floor: float = 0.0) -> Stage:
        """Return the first stage that is good enough for balls of this radius, or else the last.

        Unless it is `patient`, it works less once it knows on which side of 1 the answer lies, and
        less still if it has that to 1%. `floor` is a lower bound known by other means.
        """
        for index in itertools.count():
            if index == len(self._stages):
                self._stages += itertools.islice(self._coming, 1)
            if index == len(self._stages):
                break
            stage = self._stages[index]
            (guess, exact), upper = stage.for_exact_fits, stage.best(radius).at(radius)
            guess = max(guess, floor)
            decided = upper < 1 - _FINEST or guess > 1 - _FINEST
            tired = not patient and stage.spent > _STEP * (1 if exact < 1.01 * guess else 3)
            # The radius may well cost ten times what is left to gain.
            blurred = 10 * (exact - guess) <= upper - exact
            if blurred or (decided and (tired or exact <= guess * (1 + NARROW))):
                return stage
        return self._stages[-1]

    def lower(self, stage: Stage, radii: Array) -> tuple[float, Cycle | None]:
        """Return a lower bound and its cycle, if a mode lies within each radius of its fit."""
        cycles, (count, dim, _) = dict(stage.cycles), self.fits.shape
        # A fit that is poorly located, or not at all, spoils every cycle that it is in.
        located = np.flatnonzero(np.isfinite(radii) & (radii <= _STRIDE * radii.min()))
        for modes in {tuple(located), tuple(np.flatnonzero(np.isfinite(radii)))}:
            if 0 < len(modes) < count:
                matrices, work = self._chart.matrices[list(modes)], Work(_STEP)
                found = fastest_cycles(matrices, *_QUICK, work).items()
                cycles |= {tuple(int(modes[k]) for k in cycle): rate for cycle, rate in found}
        best, witness, work = 0.0, None, Work(_STEP)
        usable = [cycle for cycle in cycles if np.isfinite(radii[list(cycle)]).all()]
        # The fastest come first, and then the shortest, which lose least to the radii.
        fastest = max(map(cycles.__getitem__, usable), default=0.0) * (1 - _FINEST)
        usable.sort(key=lambda cycle: (cycles[cycle] < fastest, len(cycle), cycle))
        for cycle, chart in itertools.product(usable, stage.charts):
            if chart.in_user_scale(cycles[cycle], 0.0) <= best * (1 + 1e-9):
                continue
            if (bound := lower_bound(chart, cycle, radii)) > best * (1 + 1e-9):
                best, witness = bound, cycle
            if not work.affords((_CHECKING + 2 * len(cycle)) * (factoring(dim) + 5 * CALL)):
                break
        return best, witness


def _stages(chart: Chart, work: Work) -> Iterator[Stage]:
    """Try ever lower rates. After a failure, seek a faster cycle and better coordinates."""
    (count, dim, _), start = chart.matrices.shape, work.left

    def share() -> Work:
        return work.part(max(_STEP, (start - work.left) / 2))

    def euclidean(each: Chart) -> UpperBound:
        work.spend(count * factoring(dim))
        return UpperBound.checked(each, Norm.euclidean(count, dim))

    stage = Stage((chart,), (euclidean(chart),), fastest_cycles(chart.matrices, *_QUICK, share()))
    # The widest gap that has been aimed at in vain, and whether the remedies have been tried.
    failed, improved = 0.0, False
    while True:
        yield replace(stage, spent=start - work.left)
        guess, gap = stage.guess, stage.gap
        if work.left < count * factoring(dim) or gap <= max(_FINEST * guess / 2, 1.3 * failed):
            return
        # After a failure, bisect. Otherwise aim no lower than is needed.
        aim = max(gap / _STRIDE, math.sqrt(gap * failed))
        if gap > NARROW * guess > aim / 2 and not failed:
            aim = 0.8 * NARROW * guess
        norm, word = invariant_norm(chart.matrices, guess + aim, share())
        cycles = cycles_within(chart.matrices, word, work.part(WORK / 100)) | stage.cycles
        if norm is not None:
            work.spend(count * len(norm.weights) * factoring(dim))
            stage = replace(stage, bounds=(*stage.bounds, UpperBound.checked(chart, norm)))
        if not stage.gap < (gap + aim) / 2:
            failed = aim
        if failed and not improved and max(cycles.values()) <= guess * (1 + _FINEST):
            cycles = fastest_cycles(chart.matrices, *_THOROUGH, share()) | cycles
            others = [euclidean(each) for each in _other_charts(chart, cycles, work)]
            if others:
                # Nearly the least gain, in the coordinates that magnify a radius the least.
                least = max(min(each.gain for each in others) - guess, _FINEST * guess)
                near = (each.chart for each in others if each.gain - guess <= 2 * least)
                chart, failed = min(near, key=lambda each: each.stretch), 0.0
            charts = (*stage.charts, *(each.chart for each in others))
            stage, improved = replace(stage, charts=charts, bounds=(*stage.bounds, *others)), True
        stage = replace(stage, cycles=cycles)
        # A faster cycle explains the failure.
        failed = max(failed - (stage.guess - guess), 0.0)


def _other_charts(chart: Chart, cycles: dict[Cycle, float], work: Work) -> list[Chart]:
    """Return those of common Lyapunov matrices, and that of the fastest cycle's eigenvectors."""
    (count, dim, _), factors = chart.matrices.shape, []
    if work.affords((20 + 3 * count) * factoring(dim)):
        product = np.eye(dim)
        for mode in max(cycles, key=cycles.__getitem__):
            product = chart.matrices[mode] @ product
            product = rescaled(product, -math.frexp(np.abs(product).max())[1])
        values, vectors = np.linalg.eig(product.T)
        factors.append(np.where(values.imag < 0, vectors.imag, vectors.real).T)
    factors += lyapunov_factors(chart.matrices, work)
    return [each for each in map(chart.changed, factors) if each and each.error < 1e-3]


def lyapunov_factors(matrices: Array, work: Work) -> list[Array]:
    """Return factors of common Lyapunov matrices. Of many modes, those that grow most decide."""
    count, dim, _ = matrices.shape

    def cost(modes: int, most_steps: int) -> float:
        # About so many steps are taken, each with a singular value decomposition of every mode.
        steps = float(np.clip(3e8 / (modes * dim**3), 40, most_steps))
        return steps * (4 * modes * factoring(dim) + 30 * CALL)

    if work.affords(cost(count, 500)):
        return norms_for_matrices(matrices)[1:]
    factors, chosen = [_mean_square_factor(matrices, work.part(_STEP))], np.empty(0, np.intp)
    size = count
    while size > 1 and _ROUNDS * cost(size, 6 * _BRIEF) > work.left:
        size = 3 * size // 4
    while size > 1 and work.affords(cost(size, 6 * _BRIEF) + count * factoring(dim)):
        moved = factors[-1] @ matrices @ np.linalg.inv(factors[-1])
        gains = spectral_norms(moved)
        # Half of the modes that decided stay, lest they grow again.
        gains[chosen[np.argsort(-gains[chosen], kind="stable")[: size // 2]]] = math.inf
        chosen = np.argsort(-gains, kind="stable")[:size]
        factors.append(norms_for_matrices(moved[chosen], _BRIEF)[-1] @ factors[-1])
    return factors


def _mean_square_factor(matrices: Array, work: Work) -> Array:
    """Return L for the leading eigenvector P = LᵀL of P ↦ Σ MᵀPM, by the power method."""
    count, dim, _ = matrices.shape
    form = np.eye(dim) / dim
    for _ in range(_POWERS):
        if not work.affords(count * (2 * dim**3 + 2e3) + 5 * CALL):
            break
        image = matrices.reshape(-1, dim).T @ (form @ matrices).reshape(-1, dim)
        # Half a step cannot oscillate, and keeps P definite.
        form = (form + image / (np.trace(image) + 1e-300)) / 2
    return np.asarray(np.linalg.cholesky(form + 1e-12 * np.eye(dim)).T, np.float64)
