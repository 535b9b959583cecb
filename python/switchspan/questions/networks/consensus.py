"""Which nodes of a hidden network form groups, and whether the groups ever talk."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Unpack

import numpy as np

from ...discovery.subspaces.fixed import partition_of
from ...engine.run import Run
from ...maths.partitions import Pattern, components, first_split
from ...methods import Kind
from ...methods.base import Method
from ...methods.mean import MeanBounds
from ...pilot.model import Model
from ...pilot.rows import Pilot
from ...pipeline import answer
from ...pipeline.conclude import method_of
from ...pipeline.question import Answer
from ...pipeline.request import Options, Request
from ...results.certificate import Bounds
from ...runtime.arguments import Array, whole_number
from ...sources.base import Origin
from ...sources.resolve import as_source
from ..verdicts import VERDICT_MARGIN, persistence_tangent
from .averaging import (
    Averaging,
    NetworkQuestion,
    fitted_graphs,
    needs_drift,
    node_names,
    node_set,
)
from .edges import Edges, beyond
from .estimated import EdgeEstimate, edges_of_log, likely_edges
from .groups import ConsensusGroups, refutation
from .pilot import network_pilot
from .survey import Survey


@dataclass(frozen=True, eq=False)
class Partition(Averaging):
    """The indicators of groups of nodes."""

    signed = False

    groups: list[list[int]]


class ConsensusQuestion(NetworkQuestion[Partition]):
    """Do these groups hold together, and apart?"""

    proposal = Partition
    network = "positive"

    def __init__(
        self, dim: int, groups: Sequence[Sequence[int]] | None, min_edge_weight: float | None
    ) -> None:
        super().__init__(dim, min_edge_weight)
        self._groups = None if groups is None else _checked_partition(groups, dim)
        self.call = {"the function": "consensus_groups", "groups": self._groups}

    def pilot(self, run: Run, kind: Kind | None) -> Pilot:
        return network_pilot(run, kind, groups_given=self._groups is not None)

    def propose(self, model: Model) -> Partition:
        survey = Survey(model, searches=self._groups is None)
        groups = self._groups or _likely_groups(survey).groups
        survey.settles_as(Pattern.of_groups(groups))
        return self.proposed(survey, self._indicators(groups), groups=groups)

    def revised(self, proposal: Partition, bounds: Bounds) -> Partition:
        if self._groups or not isinstance(bounds, MeanBounds) or bounds.estimate is None:
            return proposal
        edges = bounds.estimate.edges | self.edges(bounds, proposal).proved
        groups = components(edges | Pattern.of_groups(proposal.groups).together).groups
        return self.moved(proposal, self._indicators(groups), groups=groups)

    def verdicts(self, bounds: Bounds, proposal: Partition) -> dict[str, bool]:
        groups, edges = proposal.groups, self.edges(bounds, proposal)
        sound, together = bounds.finite and proposal.averages, Pattern.of_groups(groups).together
        light = heaviest_edge(bounds, edges, groups) < self.min_edge_weight * (1 - VERDICT_MARGIN)
        return {
            "never_split": sound and self._never_split(bounds, groups),
            "disconnected": sound and light and not (edges.proved & ~together).any(),
            "connected": sound and first_split(edges.proved & together, groups) is None,
        }

    def worth(
        self, method: Method[Any], bounds: Bounds, proposal: Partition, model: Model
    ) -> float:
        refuted = self.refutations(bounds, proposal, range(self.dim))
        return super().worth(method, bounds, proposal, model) + len(refuted)

    def refutations(
        self, bounds: Bounds, proposal: Partition, names: Sequence[Any], share: float = 0.0
    ) -> dict[str, str]:
        """Return what disproves each verdict, if anything does, and on which premises.

        The bounds leave out edges that act in less than this `share` of the steps.
        """
        groups, edges, found = proposal.groups, self.edges(bounds, proposal), {}
        together = Pattern.of_groups(groups).together
        least = self.min_edge_weight * (1 - VERDICT_MARGIN)
        heavy = f"if edges weigh at least {self.min_edge_weight:.4g}"
        if len(crossing := np.argwhere(edges.proved & ~together)):
            listener, speaker = (names[node] for node in crossing[0])
            found["disconnected"] = f"node {listener} listens to node {speaker}, of another group"
        if group := first_split((edges.proved | (edges.limits >= least)) & together, groups):
            active = f" and act in at least {share:.4g} of the steps" if share else ""
            which = node_set(group, names)
            found["connected"] = f"no edges hold the group {which} together, {heavy}{active}"
        if proposal.averages and (located := bounds.located(occupied=True)):
            for mode, (matrix, radius) in enumerate(zip(*located, strict=True)):
                possible = beyond(matrix, radius) | (np.abs(matrix) + radius >= least)
                if group := first_split(possible, groups):
                    which = node_set(group, names)
                    found.setdefault("never_split", f"mode {mode} splits {which}, {heavy}")
        return found

    def _indicators(self, groups: list[list[int]]) -> Array:
        # The indicators of n single nodes span everything, and leave nothing to certify. Since
        # rows sum to 1, an edge to the last node shows in the listener's own indicator.
        labels = Pattern.of_groups(groups).labels
        return np.asarray(labels[:, None] == np.arange(min(len(groups), self.dim - 1)), float)

    def _never_split(self, bounds: Bounds, groups: list[list[int]]) -> bool:
        """Tell whether τ²/(1 + τ²) < (1 − 1/s)/(n − 1), or each fit's edges join each group.

        τ is the `persistence_tangent`, and s the least size of a group above 1.
        See docs/mathematics.md#verdicts.
        """
        sizes = [len(group) for group in groups if len(group) > 1]
        if not sizes:
            return True
        # A component that is not a union of groups is fixed, and this far from the subspace.
        least_squared_sine = (1 - 1 / min(sizes)) / (self.dim - 1)
        sine = math.sin(math.atan(persistence_tangent(bounds)))
        if sine**2 < least_squared_sine * (1 - VERDICT_MARGIN):
            return True
        if (located := bounds.located(occupied=False)) is None:
            return False
        return not any(first_split(each, groups) for each in beyond(*located))


def _likely_groups(survey: Survey) -> Pattern:
    model = survey.model
    if survey.rest is not None and not model.pilot.fit.explained:
        return survey.rest.pattern
    edges = np.logical_or(*survey.signed_edges()) if survey.heard or not survey.fitted else False
    if survey.fitted:
        edges |= Pattern.of_groups(partition_of(model.pilot.head, **model.settings)).together
    elif not survey.heard and not np.isfinite(model.pilot.mean.errors).all():
        edges = np.ones_like(edges)  # Nothing shows where the network parts.
    return components(np.asarray(edges))


def heaviest_edge(bounds: Bounds, edges: Edges, groups: list[list[int]]) -> float:
    """Bound the weight of any edge between groups.

    It is drift/√(1/s + 1/s′) for the two largest sizes of groups, or the entries' own limit.
    See docs/mathematics.md#verdicts.
    """
    if len(groups) == 1:
        return 0.0
    by_entry = float(edges.limits[~Pattern.of_groups(groups).together].max())
    if bounds.drift is None:
        return by_entry
    first, second = sorted(map(len, groups))[-2:]
    # An edge of weight w moves the indicators of both its groups, or, with the last single node
    # left out of the subspace, of at least one.
    leverage = 1.0 if second == 1 else math.sqrt(1 / first + 1 / second)
    return min(bounds.drift / leverage * (1 + VERDICT_MARGIN), by_entry)


def consensus_groups(
    source: Any,
    *,
    modes: int | None = None,
    method: str | None = None,
    groups: Sequence[Sequence[int]] | None = None,
    min_edge_weight: float | None = None,
    names: Sequence[Any] | None = None,
    **options: Unpack[Options],
) -> ConsensusGroups:
    """Find the groups of a hidden, switching network in which nodes average their neighbours.

    Parameters
    ----------
    source, modes, method, **options
        As for `analyze`. In every mode, each row of A must be nonnegative and sum to 1.
        Without `modes`, `min_mode_probability` may be the least share of the steps in which an
        edge is active.
    groups : list of list of int, optional
        A partition of the nodes to judge, in place of the one that the first rows suggest.
    min_edge_weight : float, optional
        The least weight that an edge can have; `disconnected` rests on it. The default, 1/n,
        holds for equal and for Metropolis weights.
    names : sequence, optional
        The names of the nodes. By default those of the system, or of the data's columns.

    Returns
    -------
    ConsensusGroups

    Examples
    --------
    >>> import switchspan as ss
    >>> result = ss.consensus_groups(ss.examples.consensus(), modes=3, rng=0)
    >>> result.groups, result.connected, result.disconnected
    ([[0, 1, 2, 3, 4], [5, 6, 7]], True, True)
    """
    source = as_source(source)
    named = node_names(names, source)
    question = ConsensusQuestion(source.dim, groups, min_edge_weight)
    found = answer(Request.of(source, modes, method, options), question)
    certificate, proposal, bounds = found.certificate, found.proposal, found.bounds
    assert certificate is not None and found.ledger is not None

    verdicts, edges = question.verdicts(bounds, proposal), question.edges(bounds, proposal)
    share = certificate.min_mode_probability * method_of(found.ledger).traits.rests_on_probabilities
    refutations, reasons = question.refutations(bounds, proposal, named, share), proposal.doubts()
    if not certificate.conclusive:
        reasons.append("The certificate is inconclusive.")
    heaviest = heaviest_edge(bounds, edges, proposal.groups) if proposal.averages else 1.0
    if not reasons:
        doubts = _doubts(question, found)
        if "disconnected" in doubts:  # These take edges to be as heavy and as active as assumed.
            refutations = {name: why for name, why in refutations.items() if name == "disconnected"}
        for name in ("disconnected", "connected", "never_split"):
            if name in doubts and verdicts[name]:
                verdicts[name] = False
                reasons.append(doubts[name])
            elif not verdicts[name]:
                refuted = name in refutations and refutation(name, refutations[name])
                telling = bounds.drift is not None or found.caveat
                seen = name == "disconnected" and telling and doubts.get(name)
                reasons.append(refuted or seen or _shortfall(question, found, name, heaviest))
    estimator: Callable[[], EdgeEstimate | None] | EdgeEstimate | None = None
    if (first := found.first_fit) is not None:
        proved = any(
            verdicts[it] for it in verdicts if it != "disconnected" or len(proposal.groups) > 1
        )
        # The estimate is then all that the call gives, and the log may be gone when it is read.
        whole = source.origin is Origin.LOGGED and not proved and "connected" not in refutations
        samples = options.get("samples")
        estimator = (
            edges_of_log(first.head, source, samples)
            if whole
            else partial(likely_edges, first.head)
        )
    return ConsensusGroups(
        groups=proposal.groups,
        names=named,
        **verdicts,
        min_edge_weight=question.min_edge_weight,
        max_edge_weight=heaviest,
        graphs=fitted_graphs(found),
        reasons=tuple(dict.fromkeys(reasons)),
        certificate=certificate,
        choice=found.choice,
        edges=[(i, j) for i, j in np.argwhere(edges.proved).tolist()],
        _weights=edges.weights,
        _refutations=refutations,
        _estimator=estimator,
    )


def _doubts(question: ConsensusQuestion, found: Answer[Partition]) -> dict[str, str]:
    """Return why verdicts on what is absent must be withheld, whatever the bounds are."""
    assert found.ledger is not None
    method, doubts = method_of(found.ledger), {}
    rarer = method.premises.expects_rare_modes  # safety: never split: rarer modes
    if method.traits.rests_on_probabilities and rarer:
        doubts["never_split"] = (
            "Never split is about single modes, which may be rarer than their edges. Declare "
            "modes=, if they are few."
        )
    if weak := question.doubts_on_weights(found):
        doubts["disconnected"] = weak[0]
    return dict.fromkeys(("never_split", "disconnected"), found.caveat) if found.caveat else doubts


def _shortfall(
    question: ConsensusQuestion, found: Answer[Partition], verdict: str, heaviest: float
) -> str:
    """Say why a verdict is undecided, and what would decide it."""
    bounds, unfit = found.bounds, found.proposal.unfit
    if verdict == "disconnected":
        if bounds.drift is None:
            return needs_drift("Disconnected")
        excess = heaviest / question.min_edge_weight
        if isinstance(bounds, MeanBounds) and bounds.mean_interval is not None:
            apart = ~Pattern.of_groups(found.proposal.groups).together
            excess = bounds.mean_interval[1][apart].max() / bounds.share / question.min_edge_weight
        more = question.more_rows(found, excess, verdict)
        return f"The bounds are too wide to rule out an edge between groups. {more}"
    if verdict == "connected":
        if bounds.matrices is None and bounds.mean_interval is None and not found.proposal.heard:
            return (
                "Connected needs proved edges, which come from a simulator, from fitted modes, or "
                'from independent rows by method="mean".'
            )
        return "Too few edges are proved to connect each group. More rows would prove more."
    if bounds.matrices is not None:
        return (
            "Never split needs the fitted modes to be known more closely: more rows, or less noise."
        )
    if not bounds.contraction < 1 - VERDICT_MARGIN:
        return f"Never split needs each mode fitted, or else a contraction below 1. {unfit}".strip()
    return "Never split needs a smaller coupling: more rows, or another method."


def _checked_partition(groups: Sequence[Sequence[int]], dim: int) -> list[list[int]]:
    parts = [sorted(whole_number(node, "a node of groups") for node in group) for group in groups]
    if not all(parts) or sorted(node for part in parts for node in part) != list(range(dim)):
        raise ValueError(f"groups must hold each of the nodes 0 to {dim - 1} exactly once")
    return sorted(parts)
