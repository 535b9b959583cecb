"""An estimate of the growth per step: that of the fastest cycles of the fitted modes."""

from __future__ import annotations

import math
from functools import partial
from itertools import groupby

import numpy as np

from ..discovery.modes.estimates import FirstFit
from ..growth.cycles import Cycle, fastest_cycles
from ..growth.rules import growth_under
from ..growth.search import WORK
from ..growth.work import Work
from ..maths.sets import MatrixSets
from ..model.switching import Dwell, Markov, Rule
from ..results.estimate import Estimator, IntervalEstimate
from ..runtime.arguments import Array

# Cycles are searched up to this length, among so many products of each length.
_LONGEST, _WIDTH = 12, 64
# The fastest of them are resampled, beside each mode alone.
_RESAMPLED = 4
# Beyond so many states, the eigenvalues of every draw would take more than seconds.
_MOST_STATES = 64


def rate_estimator(first: FirstFit | None, rule: Rule | None) -> Estimator | None:
    """Return a way to estimate the growth under a rule, or under any switching, if there is one."""
    if first is None or not first.is_usable or isinstance(rule, Markov):
        return None
    return partial(_estimated_rate, first, rule) if first.head.x.shape[1] <= _MOST_STATES else None


def _estimated_rate(first: FirstFit, rule: Rule | None) -> IntervalEstimate | None:
    if (modes := first.resampled()) is None:
        return None
    if not (cycles := _cycles(modes.matrices, rule, first.fit.names)):
        return None

    def rates(matrices: Array) -> Array:
        return np.array([_rate(matrices, cycle) for cycle in cycles])

    values = rates(modes.matrices)
    errors = np.array([np.abs(rates(modes.matrices + each) - values) for each in modes.errors()])
    also = "; also that no sequence of modes outgrows the fastest cycle found"
    count = len(modes.matrices)
    # Under a rule, a cycle's only choices are at its switches.
    choices = [len(list(groupby(each))) if rule else len(each) for each in cycles]
    picked = np.array(choices) * math.log(count)
    return modes.largest("growth per step", values, errors, also * (count > 1), picked)


def _cycles(matrices: Array, rule: Rule | None, names: tuple[str, ...] | None) -> list[Cycle]:
    """Return the cycles that the rule allows, and that may be the fastest."""
    alone: list[Cycle] = [(mode,) for mode in range(len(matrices))]
    if rule is None or rule in (Dwell(), Dwell(1)):
        found = fastest_cycles(matrices, _WIDTH, _LONGEST, Work(WORK))
        return sorted({*alone, *sorted(found, key=found.__getitem__)[-_RESAMPLED:]})
    identity = np.broadcast_to(np.eye(matrices.shape[1]), matrices.shape)
    try:
        witness = growth_under(
            rule, MatrixSets(matrices, identity, 0 * identity), names
        ).growth.witness
    except ValueError:  # The rule names a mode that the first rows lack.
        return []
    return sorted({*alone * isinstance(rule, Dwell), *filter(None, [witness])})


def _rate(matrices: Array, cycle: Cycle) -> float:
    """Return ρ(product)^(1/length), without overflow."""
    product, log_size = np.eye(matrices.shape[1]), 0.0
    for mode in cycle:
        product = matrices[mode] @ product
        if not (size := float(np.abs(product).max())):
            return 0.0
        product, log_size = product / size, log_size + math.log(size)
    radius = float(np.abs(np.linalg.eigvals(product)).max())
    return float(radius ** (1 / len(cycle)) * math.exp(log_size / len(cycle)))
