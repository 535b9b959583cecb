"""Growth under a rule of switching."""

from __future__ import annotations

import bisect
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..maths.sets import MatrixSets
from ..model.switching import (
    LONGEST_BURST,
    LONGEST_DWELL,
    Bursts,
    Dwell,
    Markov,
    Rule,
    Transitions,
    place_of,
    sorted_places,
)
from ..runtime.arguments import Array
from .cycles import Cycle
from .graphs import Edge, along_words
from .markov import TransitionCounts, mean_square_growth
from .search import WORK
from .sets import SetGrowth, growth_on_graph
from .work import Work

# A rule's graph has up to the square of this many edges.
_MOST_MODES = 100
# The points of a curve, and the work for each of them or for one trial of a dwell time.
_POINTS, _TRIAL = 13, WORK / 6


@dataclass(frozen=True, eq=False)
class RuleGrowth:
    """What is proved under a rule, and all that is needed to vary it."""

    #: The rule, with its steps or its probabilities filled in, if any were found.
    switching: Rule
    growth: SetGrowth
    sets: MatrixSets
    names: tuple[str, ...] | None
    occupied: ArrayLike = True
    #: If a dwell time was sought, the longest that is refuted: 0 if none, infinite if all.
    refuted_dwell: float | None = None
    #: If the probabilities were measured, what from.
    counts: TransitionCounts | None = None
    #: If the sets belong to words of the modes, those.
    words: Sequence[Cycle] | None = None

    def curve(self) -> tuple[str, float, Array] | None:
        """Vary the rule. Return what was varied, its value here, and rows (value, lower, upper)."""
        rule, names = self.switching, self.names or ()
        if isinstance(rule, Transitions):
            return None
        if isinstance(rule, Markov):
            return _loss_curve(self.sets, rule.chances(names), names, self.occupied)
        if isinstance(rule, Dwell):
            label, here, first, most = "dwell time, in steps", rule.steps or 1, 1, LONGEST_DWELL
        else:
            label = f"most steps in a row in mode {rule.mode}"
            here, first, most = rule.at_most, 0, LONGEST_BURST
        grid = np.linspace(first, min(max(2 * here, _POINTS - 1), most), _POINTS).round()
        points = [(here, self.growth.lower, self.growth.upper)]
        for value in {*map(int, grid), int(min(self.refuted_dwell or here, grid[-1]))} - {here}:
            other = Dwell(value) if isinstance(rule, Dwell) else Bursts(rule.mode, value)
            edges = edges_of(other, names, len(names or self.sets.centres))
            growth = _on_graph(self.sets, self.occupied, self.words, edges, work=Work(_TRIAL))
            points.append((value, growth.lower, growth.upper))
        return label, here, np.array(sorted(points))


def growth_under(
    rule: Rule,
    sets: MatrixSets,
    names: Sequence[str] | None,
    occupied: ArrayLike = True,
    counts: TransitionCounts | None = None,
    words: Sequence[Cycle] | None = None,
) -> RuleGrowth:
    """Bound the growth under a rule.

    Set k holds the mode called names[k]. Without names, each mode lies in some set, and `occupied`
    says which sets are known to hold one. `counts`, in the order of the sets, serve `Markov()`.
    With `words`, set k acts when the last modes are words[k], as places among the names.
    """
    count, names = len(names or sets.centres), None if names is None else tuple(names)
    on_graph = functools.partial(_on_graph, sets, occupied, words)
    if count > _MOST_MODES:
        raise ValueError(f"a rule of switching takes at most {_MOST_MODES} modes, got {count}")
    if isinstance(rule, Dwell) and rule.steps is None:
        steps, growth, refuted = _least_dwell(on_graph, count)
        return RuleGrowth(Dwell(steps), growth, sets, names, occupied, refuted, words=words)
    if names is None and not isinstance(rule, Dwell):
        raise ValueError(
            f"{type(rule).__name__} names modes, so they must be recorded or known; pass mode=, "
            "or use Dwell, which needs no names"
        )
    if not isinstance(rule, Markov):
        growth = on_graph(edges_of(rule, names or (), count))
        return RuleGrowth(rule, growth, sets, names, occupied, words=words)
    assert names is not None and words is None
    if rule.probabilities is not None:
        chances = least = rule.chances(names)
        counts = None
    elif counts is not None:
        chances = counts.frequencies()
        least = np.minimum(chances, counts.lower_limits())  # safety: sets: limits, not frequencies
    else:
        raise ValueError("Markov() has no recorded modes to measure; give it probabilities")
    exact = counts is None  # safety: sets: corners
    growth = mean_square_growth(sets, least, exact=exact, below=bool(np.all(occupied)))
    order = sorted_places(names)
    filled = Markov(chances[np.ix_(order, order)])
    return RuleGrowth(filled, growth, sets, names, occupied, counts=counts)


def _on_graph(
    sets: MatrixSets,
    occupied: ArrayLike,
    words: Sequence[Cycle] | None,
    edges: Sequence[Edge],
    **how: Any,
) -> SetGrowth:
    if words is None:
        return growth_on_graph(sets, edges, occupied, **how)
    if not (edges := along_words(edges, words)):
        return SetGrowth(0.0, math.inf)
    # The graph leaves out words that can occur only a few times, which an overshoot must cover.
    return replace(growth_on_graph(sets, edges, occupied, **how), overshoot=math.inf)


def edges_of(rule: Dwell | Bursts | Transitions, names: Sequence[str], count: int) -> list[Edge]:
    """Return a graph whose paths spell what the rule allows."""
    modes = range(count)
    if isinstance(rule, Transitions):
        # A node is the mode that acts next.
        return [Edge(a, b, (a,)) for a, b in rule.places(names)]
    if isinstance(rule, Bursts):
        # Each word is a burst, and the step that ends it.
        mode, lengths = place_of(rule.mode, names), range(rule.at_most + 1)
        if count == 1:
            raise ValueError(f"Bursts limits mode {rule.mode!r}, but there is no other")
        return [Edge(0, 0, (mode,) * k + (b,)) for k in lengths for b in modes if b != mode]
    if rule.steps in (None, 1):
        return [Edge(0, 0, (mode,)) for mode in modes]
    # A node is a mode that has been held for long enough (Geromel and Colaneri, 2006).
    visits = [(mode,) * (rule.steps or 1) for mode in modes]
    return [Edge(a, b, (b,) if a == b else visits[b]) for a in modes for b in modes]


def _least_dwell(
    on_graph: Callable[..., SetGrowth], count: int
) -> tuple[int | None, SetGrowth, float]:
    """Return the least dwell time proved stable, the growth under it, and the longest refuted.

    If none is proved, the bounds are those that hold for every dwell time.
    """

    @functools.cache
    def trial(steps: int) -> SetGrowth:
        edges = edges_of(Dwell(steps), (), count)
        return on_graph(edges, work=Work(_TRIAL), until_decided=True)

    held = on_graph([Edge(k, k, (k,)) for k in range(count)])
    steps, least = 1, None
    while held.upper < 1 and steps < LONGEST_DWELL and not trial(steps).upper < 1:
        steps = min(2 * steps, LONGEST_DWELL)
    if held.upper < 1 and trial(steps).upper < 1:
        tried = range(steps + 1)
        least = bisect.bisect_left(tried, True, steps // 2 + 1, key=lambda k: trial(k).upper < 1)
    refuted: float = math.inf
    if not held.lower > 1:
        tried = range(least or LONGEST_DWELL + 1)
        # Most often the answer is the step before, or there is none.
        first = tried[-1] if tried[-1] and trial(tried[-1]).lower > 1 else 1
        if trial(first).lower > 1:
            first = bisect.bisect_left(tried, True, first + 1, key=lambda k: trial(k).lower <= 1)
        refuted = first - 1
    growth = on_graph(edges_of(Dwell(least), (), count))
    if least is None:
        return None, replace(growth, lower=held.lower, witness=held.witness), refuted
    if trial(least).upper < growth.upper:
        growth = replace(growth, upper=trial(least).upper, overshoot=trial(least).overshoot)
    return least, growth, refuted


def _loss_curve(
    sets: MatrixSets, chances: Array, names: Sequence[str], occupied: ArrayLike
) -> tuple[str, float, Array]:
    """Scale the odds of entering the mode that grows fastest alone."""
    worst, count = int(np.abs(np.linalg.eigvals(sets.centres)).max(axis=1).argmax()), len(names)

    def scaled(factor: float) -> tuple[float, Array]:
        odds = chances * np.where(np.arange(count) == worst, factor, 1.0)
        odds /= odds.sum(axis=1, keepdims=True)
        balance = np.vstack([odds.T - np.eye(count), np.ones(count)])
        return float(np.linalg.lstsq(balance, np.eye(count + 1)[-1])[0][worst]), odds

    chains, points = [scaled(factor) for factor in np.geomspace(1e-4, 1e4, 400)], []
    shares, here = np.array([share for share, _ in chains]), scaled(1.0)
    nearest = np.abs(shares - np.linspace(0, 1, 2 * _POINTS)[:, None]).argmin(axis=1)
    for share, odds in (here, *(chains[at] for at in np.unique(nearest))):
        growth = mean_square_growth(sets, odds, exact=True, below=bool(np.all(occupied)))
        points.append((share, growth.lower, growth.upper))
    return f"long-run share of steps in mode {names[worst]}", here[0], np.array(sorted(points))
