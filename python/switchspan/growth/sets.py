"""The growth of modes that lie in sets, along the paths of a graph or under any switching."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..maths.bounds import MARGIN
from ..maths.sets import MatrixSets
from ..runtime.arguments import Array
from ..runtime.blas import single_threaded
from .barrier import tensions
from .charts import slack
from .check import least_radius
from .claims import FINE, affordable, from_above, from_below, power_iterates
from .cycles import Cycle, fastest_walks
from .enclosures import Products
from .graphs import Edge, node_count, remembering, reversed_edges
from .inequalities import Claim, Inequalities, rate_of
from .search import NARROW, WORK, lyapunov_factors
from .work import Work

# An edge with this share of the largest tension is worth remembering.
_TENSE = 0.05
# Memories stop growing after so many rounds that each close less than this share of the gap.
_PATIENCE, _PROGRESS = 3, 0.03
# The cycles that are checked.
_MOST_CHECKED = 4


@dataclass(frozen=True, eq=False)
class SetGrowth:
    """Proved bounds on the growth per step."""

    lower: float
    upper: float
    #: A C with ‖x(t)‖ ≤ C·upper^t·‖x(0)‖, in the user's units. Infinite if none is known.
    overshoot: float = math.inf
    #: Sets in the order applied, whose true modes grow by at least `lower`. None if that is 0.
    witness: Cycle | None = None
    #: On a graph of one node, AᵀPA ⪯ quadratic²·P in every set. P is None if that is infinite.
    quadratic: float = math.inf
    P: Array | None = None
    #: About the rate of the centres. It proves nothing.
    estimate: float = math.nan


def growth_of_sets(sets: MatrixSets, occupied: ArrayLike = True) -> SetGrowth:
    """Bound the growth under any switching among modes that each lie in one of the sets.

    `occupied` says which sets are known to hold a true mode. Only those bound it from below.
    """
    edges = [Edge(0, 0, (mode,)) for mode in range(len(sets.centres))]
    return growth_on_graph(sets, edges, occupied)


def growth_on_graph(
    sets: MatrixSets,
    edges: Sequence[Edge],
    occupied: ArrayLike = True,
    *,
    work: Work | None = None,
    until_decided: bool = False,
) -> SetGrowth:
    """Bound the growth along the paths of a graph, whose words index the sets.

    Every sequence that occurs must be spelled by part of a path, and every cycle through
    `occupied` sets must be able to occur. With `until_decided`, an interval without 1 will do.
    """
    work, products = work or Work(WORK), Products(sets)
    held = np.asarray(occupied, bool)  # safety: sets: occupied
    usable = products.bounded & held
    with single_threaded(sets.centres.shape[1]):
        cycles = _cycles(products, edges, products.bounded, work.part(work.left / 16))
        guess = max(cycles.values(), default=-math.inf)
        if not np.array_equal(usable, products.bounded):
            cycles = _cycles(products, edges, usable, work.part(work.left / 16))
        lower, witness = lower_by_cycles(products, cycles, work.part(work.left / 3))
        estimate = rate_of(guess, above=False)
        if not all(products.bounded[list(edge.word)].all() for edge in edges):
            return SetGrowth(lower, math.inf, witness=witness)
        if until_decided and lower > 1:
            return SetGrowth(lower, math.inf, witness=witness, estimate=estimate)
        # The doubt raises the upper end about as much as it lowers the other.
        blur = max(cycles.values()) - math.log(lower) if lower else 0.0
        enough = math.inf if until_decided else guess + NARROW + blur
        if guess + blur / 2 < -2 * FINE:
            enough = min(enough, -FINE)
        claims = _uppers(products, list(edges), guess, enough, work)
    if not claims:
        return SetGrowth(lower, math.inf, witness=witness, estimate=estimate)
    best, scales = min(claims, key=lambda claim: claim.log_rate), products.scales
    stepwise = all(len(edge.word) == 1 for edge in edges)
    common = stepwise and len(claims[0].forms) == 1
    return SetGrowth(
        lower,
        rate_of(best.log_rate, above=True),
        _overshoot(best.forms, scales) if stepwise else math.inf,
        witness,
        rate_of(claims[0].log_rate, above=True) if common else math.inf,
        claims[0].forms[0] * np.outer(scales, scales) if common else None,
        estimate,
    )


def _cycles(
    products: Products, edges: Sequence[Edge], usable: Array, work: Work
) -> dict[Cycle, float]:
    """Return words that can be repeated for ever, with the ln ρ that their centres seem to have."""
    edges = [edge for edge in edges if usable[list(edge.word)].all()]
    if not edges:
        return {}
    # Beside long words, a mode may have to be held for long too.
    doublings = range(1, (max(len(edge.word) for edge in edges) // 2).bit_length() + 1)
    loops = [edge for edge in edges if edge.source == edge.target and len(edge.word) == 1]
    edges += [Edge(node, node, word * 2**k) for node, _, word in loops for k in doublings]
    sets = [products.of(edge.word) for edge in edges]
    walks = fastest_walks(
        np.array([edge[:2] for edge in edges]),
        np.array([each.centre for each in sets]),
        math.log(2) * np.array([each.exponent for each in sets]),
        np.array([len(edge.word) for edge in edges]),
        work,
    )
    words = ((sum((edges[e].word for e in walk), ()), rate) for walk, rate in walks.items())
    return {_from_a_switch(word): rate for word, rate in words}


def _from_a_switch(cycle: Cycle) -> Cycle:
    """Turn a cycle so that no visit to a mode wraps around its end."""
    start = next((at for at, mode in enumerate(cycle) if mode != cycle[at - 1]), None)
    return cycle[:1] if start is None else cycle[start:] + cycle[:start]


def lower_by_cycles(
    products: Products, cycles: dict[Cycle, float], work: Work
) -> tuple[float, Cycle | None]:
    """Return the best proved rate among the fastest cycles and the shortest, which lose least."""
    fastest = sorted(cycles, key=lambda word: (-round(cycles[word] / FINE), len(word)))
    best, witness = -math.inf, None
    for word in dict.fromkeys(fastest[: _MOST_CHECKED - 1] + sorted(fastest, key=len)[:1]):
        if cycles[word] <= best + FINE:
            continue
        product, log_rate = products.of(word), -math.inf
        doubt = product.radius  # safety: sets: the doubt of a cycle
        if radius := least_radius(product.centre, doubt):
            terms = math.log(radius), math.log(2) * product.exponent
            log_rate = (sum(terms) - MARGIN * sum(map(abs, terms))) / len(word)
        if log_rate < cycles[word] - FINE:
            rows = Inequalities.of([0], np.ones((1, 1)), [product], [len(word)])
            if claim := from_below(rows, cycles[word], work):
                log_rate = max(log_rate, claim.log_rate)
        if log_rate > best + FINE / 10:
            best, witness = log_rate, word
    lower = rate_of(best, above=False)
    return lower, witness if lower else None


def _uppers(
    products: Products, edges: list[Edge], floor: float, enough: float, work: Work
) -> list[Claim]:
    """Return proved claims: first on the graph itself, then with longer memories in its nodes."""
    rows = _inequalities(products, edges)
    scale = max(floor, float((rows.log_scales / rows.lengths).min()) - 5)
    starts = list(power_iterates(rows, scale, work.part(work.left / 8)))
    if not affordable(len(edges), rows.nodes, rows.dim, work):
        modes = np.flatnonzero(products.bounded).tolist()
        centres = np.array([products.of((mode,)).centre for mode in modes])
        factors = lyapunov_factors(centres, work)
        starts += [np.tile(each.T @ each, (rows.nodes, 1, 1)) for each in factors]
    claims = [claim] if (claim := from_above(rows, starts, floor, work)) else []
    idle = 0
    for backward in itertools.cycle((True, False)):
        if claim is None or claim.log_rate <= enough or idle == _PATIENCE:
            break
        shares = tensions(rows, claim)[: len(edges)]
        tense = np.flatnonzero(shares > _TENSE * shares.max())
        tense = tense[np.argsort(-shares[tense].round(4), kind="stable")]
        while len(tense):
            longer, origins = remembering(edges if backward else reversed_edges(edges), tense)
            if affordable(len(longer), len(origins), rows.dim, work):
                break
            tense = tense[: len(tense) // 2]
        if not len(tense):
            break
        edges, gap = longer if backward else reversed_edges(longer), claim.log_rate - floor
        rows = _inequalities(products, edges)
        fine = min(gap / 100, NARROW / 10)
        if claim := from_above(rows, [claim.forms[origins]], floor, work, fine):
            idle = 0 if claim.log_rate < claims[-1].log_rate - _PROGRESS * gap else idle + 1
            claims.append(claim)
    return claims


def _inequalities(products: Products, edges: list[Edge]) -> Inequalities:
    count = node_count(edges)
    # A node that nothing leaves is given a row that asks little, so that its P is bounded too.
    stuck = set(range(count)) - {edge.source for edge in edges}
    edges = edges + [Edge(node, node, edges[0].word) for node in stuck]
    weights = np.eye(count)[[edge.target for edge in edges]]
    weights[len(edges) - len(stuck) :] *= 1e-30
    sets, lengths = [products.of(edge.word) for edge in edges], [len(edge.word) for edge in edges]
    return Inequalities.of([edge.source for edge in edges], weights, sets, lengths)


def _overshoot(forms: Array, scales: Array) -> float:
    """Bound √(max λmax(P_i)/min λmin(P_j)), for the P in the user's units.

    With P = R H R, for diagonal R and H of unit diagonal, ‖P⁻¹‖ is accurate if H⁻¹ is.
    """
    roots = np.sqrt(np.diagonal(forms, axis1=1, axis2=2))
    plain = forms / (roots[:, :, None] * roots[:, None])
    doubt = slack(len(scales)) * len(scales) * float(np.linalg.cond(plain).max())
    roots *= scales  # safety: sets: units of the overshoot
    units = roots[:, :, None] * roots[:, None]
    largest = np.linalg.eigvalsh(plain * units).max()
    inverse = np.linalg.eigvalsh(np.linalg.inv(plain) / units).max()
    return math.sqrt(largest) * math.sqrt(inverse) / (1 - doubt) if doubt < 0.5 else math.inf
