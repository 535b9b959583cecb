"""An estimate of the growth per step: of the fitted modes' fastest cycles, or of their chain."""

from __future__ import annotations

import math
from functools import partial
from itertools import groupby

import numpy as np

from ..discovery.modes.design import switch_counts
from ..discovery.modes.estimates import FirstFit, Resampled
from ..growth.cycles import Cycle, fastest_cycles
from ..growth.rules import growth_under
from ..growth.search import WORK
from ..growth.work import Work
from ..maths.sets import MatrixSets
from ..model.switching import Dwell, Markov, Rule
from ..results.estimate import Estimator, IntervalEstimate
from ..runtime.arguments import Array
from .outputs import words_of

# Cycles are searched up to this length, among so many products of each length.
_LONGEST, _WIDTH = 12, 64
# The fastest of them are resampled, beside each mode alone.
_RESAMPLED = 4
# Beyond so many states, the eigenvalues of every draw would take more than seconds.
_MOST_STATES = 64
# Rounds of the power method, for a chain.
_POWERS = 600


def rate_estimator(first: FirstFit | None, rule: Rule | None) -> Estimator | None:
    """Return a way to estimate the growth under a rule, or under any switching, if there is one."""
    if first is None or not first.is_usable:
        return None
    return partial(_estimated_rate, first, rule) if first.head.x.shape[1] <= _MOST_STATES else None


def _estimated_rate(first: FirstFit, rule: Rule | None) -> IntervalEstimate | None:
    if (modes := first.resampled()) is None:
        return None
    if isinstance(rule, Markov):
        return _mean_square_rate(first, modes, rule)
    lagged, names = first.head.form.lags > 1, first.fit.names
    if not (cycles := _cycles(modes.matrices, rule, names, lagged=lagged)):
        return None

    def rates(matrices: Array) -> Array:
        return np.array([_rate(matrices, cycle) for cycle in cycles])

    values = rates(modes.matrices)
    errors = np.array([np.abs(rates(modes.matrices + each) - values) for each in modes.errors()])
    also = "; also that no sequence of modes outgrows the fastest cycle found"
    also += ", and that the fitted modes may follow each other freely" * (lagged and not names)
    count = len(modes.matrices)
    # Under a rule, a cycle's only choices are at its switches.
    choices = [len(list(groupby(each))) if rule else len(each) for each in cycles]
    picked = np.array(choices) * math.log(count)
    return modes.largest("growth per step", values, errors, also * (count > 1), picked)


def _mean_square_rate(first: FirstFit, modes: Resampled, rule: Markov) -> IntervalEstimate | None:
    """Estimate √λ, for the largest eigenvalue λ of X ↦ (Σ_i p_ij A_i X_i A_iᵀ)_j.

    With its eigenvector X, and P of its adjoint, λ·Σ tr(P_j X_j) = Σ p_ij tr(P_j A_i X_i A_iᵀ).
    Errors in A and in p move λ as they move that sum, to first order.
    """
    scale = float(np.abs(modes.matrices).max()) + 1e-300
    A, names = modes.matrices / scale, first.fit.names or ()
    if rule.probabilities is None:
        counts = switch_counts(first.head, first.fit.labels, len(A))
        if not (steps := counts.sum(axis=1)).all():
            return None
        chances = counts / steps[:, None]
    else:
        try:
            chances, steps = rule.chances(names), np.full(len(A), math.inf)
        except ValueError:  # The rule has a mode that the first rows lack.
            return None
    (X, value, doubt), P = _dominant(A, chances), _dominant(A, chances, adjoint=True)[0]
    P /= np.vdot(P, X) + 1e-300
    by_matrix = 2 * np.tensordot(chances, P, 1) @ A @ X
    by_chance = np.einsum("iab,jab->ij", A @ X @ A.mT, P)
    by_chance -= np.sum(chances * by_chance, axis=1, keepdims=True)
    spread = math.sqrt(np.sum(chances * by_chance**2 / steps[:, None]))
    moves = np.array([np.vdot(by_matrix, each) / scale for each in modes.errors()])
    moves += spread * np.random.default_rng(1).standard_normal(len(moves))
    errors = np.sqrt(value + np.abs(moves) + doubt) - math.sqrt(value)
    also = "; also that the modes form a Markov chain" * (len(A) > 1)
    rate = np.array([scale * math.sqrt(value)])
    return modes.largest("growth per step in root mean square", rate, scale * errors[:, None], also)


def _dominant(A: Array, chances: Array, *, adjoint: bool = False) -> tuple[Array, float, float]:
    """Return the eigenvector, its eigenvalue, and how far that moved in the later rounds."""
    X, values = np.tile(np.eye(A.shape[1]), (len(A), 1, 1)) / len(A) / A.shape[1], []
    for _ in range(_POWERS):
        if adjoint:
            image = A.mT @ np.tensordot(chances, X, 1) @ A
        else:
            image = np.tensordot(chances.T, A @ X @ A.mT, 1)
        values.append(max(float(np.einsum("kii->", image)), 0.0))
        # Keeping half of X damps the eigenvalues that are as large but turn.
        X = (X + image / (values[-1] + 1e-300)) / 2
    return X, values[-1], float(np.ptp(values[_POWERS // 2 :]))


def _cycles(
    matrices: Array, rule: Rule | None, names: tuple[str, ...] | None, *, lagged: bool
) -> list[Cycle]:
    """Return the cycles that the rule allows, and that may be the fastest."""
    modes, words = words_of(names) if names and lagged else (names, None)
    alone: list[Cycle] = [(k,) for k in range(len(matrices)) if not words or len({*words[k]}) == 1]
    rule = Dwell(1) if rule is None or rule == Dwell() else rule
    if rule == Dwell(1) and words is None:
        found = fastest_cycles(matrices, _WIDTH, _LONGEST, Work(WORK))
        return sorted({*alone, *sorted(found, key=found.__getitem__)[-_RESAMPLED:]})
    identity = np.broadcast_to(np.eye(matrices.shape[1]), matrices.shape)
    try:
        sets = MatrixSets(matrices, identity, 0 * identity)
        witness = growth_under(rule, sets, modes, words=words).growth.witness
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
