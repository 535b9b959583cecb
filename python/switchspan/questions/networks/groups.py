"""The answer to `consensus_groups`: groups of nodes, and the verdicts on them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...maths.partitions import Pattern, components
from ...results.certificate import Certificate
from ...results.estimate import ESTIMATE_LABEL
from ...results.plots.networks import plot_network
from ...results.report import Report, Status, rounded_up
from ...runtime.arguments import Array
from ..verdicts import Certified
from .averaging import drawn_graph, node_set, verdict_line, with_certificate
from .estimated import EdgeEstimate
from .graphs import as_networkx

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More would push the verdicts off the screen.
_MOST_GROUPS_SHOWN = 30


@dataclass(frozen=True, eq=False, repr=False)
class ConsensusGroups(Certified):
    """The result of `consensus_groups`. A verdict is True if it was proved.

    False means refuted or undecided. The report says which, on what premises, and what would
    decide it.

    Attributes
    ----------
    groups : list of list of int
        A partition of the nodes, by index.
    names : tuple
        The name of each node. `named_groups` is `groups` by name.
    never_split : bool
        Proved: in every mode, each group lies within one weakly connected component.
    disconnected : bool
        Proved: no mode has an edge between groups, given that no edge weighs less than
        `min_edge_weight`.
    connected : bool
        Proved: the `edges` connect each group. With `disconnected`, the groups are exactly the
        weakly connected components of the network.
    edges : list of (int, int)
        The edges (i, j) that were proved: in some mode, node i listens to node j.
    estimated_edges : list of (int, int), or None
        Not proved: the edges that a regression finds, with about a 5% chance that any is false.
        It uses the whole of a log that proves no verdict, and otherwise the first rows. None if
        the first rows do not determine the mean matrix.
    min_edge_weight : float
    max_edge_weight : float
        The largest weight that an edge between groups could still have. It assumes no least one.
    graphs : list of numpy.ndarray, or None
        For each fitted mode, the weight with which node i listens to node j, at [i, j]. These
        are estimates. None if the modes were not fitted.
    reasons : tuple of str
        Why a verdict was not proved.
    certificate : Certificate
    choice : str
        Which method was used, and why.
    """

    groups: list[list[int]]
    names: tuple[Any, ...]
    never_split: bool
    disconnected: bool
    min_edge_weight: float
    max_edge_weight: float
    graphs: list[Array] | None
    reasons: tuple[str, ...]
    certificate: Certificate
    choice: str
    connected: bool
    edges: list[tuple[int, int]]
    #: An estimate of the weight of each proved edge.
    _weights: Array
    #: For each verdict that was refuted, what shows it.
    _refutations: dict[str, str]
    _estimator: Callable[[], EdgeEstimate | None] | EdgeEstimate | None = None

    @property
    def estimated_edges(self) -> list[tuple[int, int]] | None:
        if self._estimate is None:
            return None
        return [(i, j) for i, j in np.argwhere(self._estimate.weights).tolist()]

    @cached_property
    def _estimate(self) -> EdgeEstimate | None:
        return self._estimator() if callable(self._estimator) else self._estimator

    def _shown_estimate(self) -> EdgeEstimate | None:
        found = self._estimate if self._verdicts()["connected"] is Status.UNDECIDED else None
        return found if found and found.weights.any() else None

    def _unproved(self) -> dict[str, Any]:
        if (estimate := self._shown_estimate()) is None:
            return {}
        groups = components(estimate.weights > 0).groups
        return {"proved": False, "edges": self.estimated_edges, "groups": groups}

    def _estimate_lines(self) -> list[str]:
        if not (found := self._unproved()) or self._estimate is None:
            return []
        count = len(groups := found["groups"])
        return [
            f"{len(found['edges']):,} directed edges (.estimated_edges), which leave {count} "
            f"group{'s' * (count > 1)}. The chance that any is false is about 5%; weak or rare "
            "edges may be missing.",
            *(node_set(group, self.names) for group in groups[:_MOST_GROUPS_SHOWN]),
            *["…"] * (count > _MOST_GROUPS_SHOWN),
            f"It takes on trust that the {self._estimate.rows:,} rows used are typical, that "
            "the network is linear with every node recorded, that links switch regardless of the "
            "state and of their past, that the noise is fresh at each step, and that no two "
            "sensors tend to err in opposite directions.",
            'For what a proof would need, see "Why not".',
        ]

    @property
    def named_groups(self) -> list[list[Any]]:
        return [[self.names[node] for node in group] for group in self.groups]

    def to_networkx(self) -> Any:
        """Return the proved edges as a ``networkx.DiGraph`` on the nodes' names.

        An edge from i to j means that i listens to j. Its ``weight`` is an estimate: the mean over
        all steps for "mean", and otherwise the largest seen. Each node has its ``group``.
        """
        labels = Pattern.of_groups(self.groups).labels.tolist()
        return as_networkx(self.names, self._weights, {"group": labels})

    def plot(self, ax: Axes | None = None, *, mode: int | None = None) -> Axes:
        """Draw the groups with their edges, or with those of one of `graphs`. Needs matplotlib.

        While `connected` is undecided, edges that are only estimated are drawn too, in blue.
        """
        verdicts = {name.replace("_", " "): status for name, status in self._verdicts().items()}
        said = [f"{name.capitalize()}: {status}." for name, status in verdicts.items()]
        title = f"{self._headline().capitalize()}.\n{' '.join(said)}"
        weights, whole, caption = drawn_graph(mode, self.graphs, self._weights)
        if self.disconnected or self._refutations.keys() - {"disconnected"}:
            caption += f" Edges are taken to weigh at least {self.min_edge_weight:.4g}."
        groups, guessed = self.groups, None
        if mode is None and (estimate := self._shown_estimate()) is not None:
            known = np.zeros_like(estimate.weights) if weights is None else weights
            guessed = (estimate.weights > 0) & (known == 0)
            weights = whole = np.where(guessed, estimate.weights, known)
            if Status.PROVED not in verdicts.values():
                groups = components(weights != 0).groups
                caption += " The groups are those that the drawn edges join."
        return plot_network(
            ax, title, groups, self.names, weights, caption, layout_from=whole, estimated=guessed
        )

    def _verdicts(self) -> dict[str, Status]:
        # With one group there is nothing to be disconnected from.
        names = ["connected", *["disconnected"] * (len(self.groups) > 1), "never_split"]
        return {name: Status.of(getattr(self, name), name in self._refutations) for name in names}

    def _headline(self) -> str:
        count, nodes = len(self.groups), len(self.names)
        if Status.PROVED not in self._verdicts().values():
            refuted = bool(self._refutations.keys() & self._verdicts().keys())
            return f"{'no grouping' if refuted else 'nothing'} proved of {nodes} nodes"
        if count == 1:
            return f"one {'connected ' * self.connected}group of {nodes} nodes"
        return f"{count} groups among {nodes} nodes"

    def _report(self) -> Report:
        count, report = len(self.groups), Report(f"Consensus: {self._headline()}")
        report.add(ESTIMATE_LABEL, self._estimate_lines())
        shown = [node_set(group, self.names) for group in self.groups[:_MOST_GROUPS_SHOWN]]
        proved = Status.PROVED in self._verdicts().values()
        report.add(
            "Groups" if proved else "Groups tried", shown + ["…"] * (count > _MOST_GROUPS_SHOWN)
        )
        pairs = len({frozenset(edge) for edge in self.edges})
        which = "the nodes" if count == 1 else "each group"
        count_of_edges = f"; {pairs:,} pairs of nodes have a proved edge" * bool(pairs)
        claims = {
            "connected": f"edges connect {which}, over time{count_of_edges}",
            "disconnected": "no mode has an edge between groups, if edges weigh at least "
            f"{self.min_edge_weight:.4g}",
            "never_split": f"every single mode connects {which}",
        }
        for name, status in self._verdicts().items():
            lines = [verdict_line(status, claims[name], self._refutations.get(name, ""))]
            if name == "disconnected" and self.max_edge_weight < 1:
                lines += [
                    f"any edge between groups weighs at most {rounded_up(self.max_edge_weight)}"
                ]
            report.add(name.replace("_", " ").capitalize(), lines)
        if count > 1 and self.connected and self.disconnected:
            report.add("Meaning", ["The groups are exactly the network's components."])
        refuted = [refutation(*each) for each in self._refutations.items()]
        report.add("Why not", [each for each in self.reasons if each not in refuted])
        return with_certificate(report, self.certificate, self.choice)

    def __repr__(self) -> str:
        verdicts = "".join(f", {name}={getattr(self, name)}" for name in self._verdicts())
        groups = self._headline() if len(self.groups) == 1 else f"groups={self.groups}"
        return f"ConsensusGroups({groups}{verdicts})"


def refutation(verdict: str, why: str) -> str:
    """Return the reason that is given for a verdict that was refuted."""
    return f"{verdict.replace('_', ' ').capitalize()} is refuted: {why}."
