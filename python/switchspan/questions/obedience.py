"""Whether the recorded modes of a log obey a rule of switching, and which they seem to obey."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from ..checks.visits import Visits
from ..growth.markov import TransitionCounts
from ..model.switching import (
    LONGEST_BURST,
    LONGEST_DWELL,
    Bursts,
    Dwell,
    Markov,
    Rule,
    Transitions,
    place_of,
)

# Each of the few tests for a Markov chain rejects a true one with at most about this probability.
_FALSE_ALARM = 1e-6
# A limit on bursts is suggested if so many would have gone beyond it by chance.
_TELLING = 10


def transition_counts(visits: Visits, names: Sequence[str], beta: float) -> TransitionCounts:
    """Return the counts in the order of `names`."""
    pairs = [[visits.counts[a, b] for b in names] for a in names]
    steps = [visits.counts[a,] for a in names]
    return TransitionCounts(np.array(pairs, float), np.array(steps, float), beta)


def breach(rule: Rule, visits: Visits, names: Sequence[str]) -> str | None:
    """Say how the log breaks the rule, if it does."""
    return next(_breaches(rule, visits, names), None)


def _breaches(rule: Rule, visits: Visits, names: Sequence[str]) -> Iterator[str]:
    if isinstance(rule, Dwell):
        for mode, steps in visits.shortest.items():
            if steps < (rule.steps or 1):
                yield f"a visit to mode {mode} has a length of only {steps:,}"
    elif isinstance(rule, Bursts):
        mode = names[place_of(rule.mode, names)]
        if (steps := visits.longest.get(mode, 0)) > rule.at_most:
            yield f"a burst of mode {mode} has a length of {steps:,}"
    elif isinstance(rule, Transitions):
        allowed = {(names[a], names[b]) for a, b in rule.places(names)}
        for pair in itertools.product(names, repeat=2):
            if visits.counts[pair] and pair not in allowed:
                yield f"mode {pair[1]} follows mode {pair[0]} in {visits.counts[pair]:,} steps"
    else:
        if rule.probabilities is not None:
            counts = transition_counts(visits, names, _FALSE_ALARM)
            for a, b in np.argwhere(counts.lower_limits() > rule.chances(names)):
                share = counts.frequencies()[a, b]
                yield f"mode {names[b]} follows mode {names[a]} with a frequency of {share:.3g}"
        yield from _memories(visits, names)


def _memories(visits: Visits, names: Sequence[str]) -> Iterator[str]:
    """Yield what shows that the next mode depends on more than the present one."""
    level = _FALSE_ALARM / len(names)
    for mode in names:
        longest = visits.longest.get(mode, 0)
        # Wilks's test that the modes before and after this one are independent.
        table = np.array([[visits.counts[a, mode, b] for b in names] for a in names], float)
        before, after = table.sum(axis=1), table.sum(axis=0)
        expected = np.outer(before, after) / max(table.sum(), 1)
        freedom = int((np.count_nonzero(before) - 1) * (np.count_nonzero(after) - 1))
        deviance = 2 * special.rel_entr(table, expected).sum()
        if table.any() and freedom and special.chdtrc(freedom, deviance) < level:
            yield f"what follows mode {mode} depends on the mode before it"
        if _expected_longer(visits, mode) > -math.log(level):
            yield f"many visits to mode {mode} would be longer than {longest:,}, but none is"
        # The chance of staying is taken high, since one long visit may be much of the evidence.
        stays, leaves = _stays_and_leaves(visits, mode)
        if stays and leaves:
            staying = special.betaincinv(stays + 1, leaves, 1 - level)
            if visits.counts[mode,] * staying ** (longest - 1) < level:
                yield f"a visit to mode {mode} lasts {longest:,} steps, far beyond chance"


def _stays_and_leaves(visits: Visits, mode: str) -> tuple[int, int]:
    others = (other for other in visits.longest if other != mode)
    return visits.counts[mode, mode], sum(visits.counts[mode, other] for other in others)


def _expected_longer(visits: Visits, mode: str) -> float:
    """Return how many visits a Markov chain would have made that outlast the longest seen.

    That is V·p^L, for V visits, the chance p of staying, and the longest L. Visits that the end of
    a run or a gap cut short might have been such, and are taken off.
    """
    stays, leaves = _stays_and_leaves(visits, mode)
    if not stays:
        return 0.0
    cut = visits.counts[mode,] - stays - leaves
    return float(leaves * (stays / (stays + leaves)) ** visits.longest[mode]) - cut


def apparent_rules(visits: Visits) -> list[str]:
    """Return, as the user would write them, the rules that the log seems to obey."""
    names, rules = list(visits.longest), []
    if len(names) < 2:
        return []
    if (steps := min(visits.shortest.values(), default=1)) > 1:
        rules.append(f"ss.Dwell({min(steps, LONGEST_DWELL)})")
    for mode, longest in visits.longest.items():
        if longest <= LONGEST_BURST and _expected_longer(visits, mode) > _TELLING:
            rules.append(f"ss.Bursts({mode!r}, at_most={longest})")
    pairs = [pair for pair in itertools.product(names, repeat=2) if visits.counts[pair]]
    if len(pairs) < len(names) ** 2 and {a for a, _ in pairs} == set(names):
        rules.append(f"ss.Transitions({pairs})")
    return rules + ["ss.Markov()"] * (breach(Markov(), visits, names) is None)
