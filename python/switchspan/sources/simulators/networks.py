"""Switched systems in which the nodes of a changing network average their neighbours' values."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.arguments import (
    MAX_DIM,
    Array,
    check_room,
    one_of,
    probability,
    square_matrices,
    whole_number,
)
from ...runtime.labelled import lined_up
from .links import FailingLinks, Gossip, SwitchingNetwork
from .system import SwitchedSystem

_RULES = ("equal", "degroot", "metropolis")
# Computed weights, such as correlations, are symmetric only to within rounding.
_ROUNDING = 1e-12


@overload
def network_system(
    graphs: Any,
    *,
    rule: str = ...,
    probabilities: ArrayLike | None = ...,
    nodes: Sequence[Any] | None = ...,
    switching: None = ...,
) -> SwitchedSystem: ...
@overload
def network_system(
    graphs: Any,
    *,
    rule: str = ...,
    nodes: Sequence[Any] | None = ...,
    switching: str,
    uptime: float | None = ...,
) -> SwitchingNetwork: ...
def network_system(
    graphs: Any,
    *,
    rule: str = "equal",
    probabilities: ArrayLike | None = None,
    nodes: Sequence[Any] | None = None,
    switching: str | None = None,
    uptime: float | None = None,
) -> SwitchedSystem | SwitchingNetwork:
    """Build a system with one mode for each graph, or from one graph whose edges switch.

    **An edge from i to j, or an entry at [i, j], means that node i listens to node j**: y[i]
    depends on x[j]. An undirected edge goes both ways, and a negative one means opposition.

    Parameters
    ----------
    graphs : sequence of networkx graphs or of adjacency matrices
        An edge of a networkx graph has the value ``weight * sign``; each attribute is 1 if absent.
    rule : {"equal", "degroot", "metropolis"}, optional
        "equal" is the paper's: a node gives the same weight to itself and to each neighbour, and
        only the signs of edges matter. "degroot" weighs neighbours by the values of the edges,
        and the node itself by its self-loop, or by 1 if it has none. "metropolis", for undirected
        graphs, gives an edge the weight 1/(1 + the larger degree of its ends).
    probabilities : array_like, optional
        How likely each graph is; equal by default.
    nodes : sequence, optional
        The nodes in order, which become the system's names. For networkx graphs the default is
        every node of any of them: ascending if all are integers, else as they first appear.
        Data frames are lined up by their labels, which are taken as they first appear.
    switching : {"gossip", "failures"}, optional
        Take one graph, and draw its active edges at each step. With "gossip" one edge is drawn
        uniformly: both ends take the average of the two, or only the listener if the graph is
        directed, and only the edge's sign matters. With "failures" each edge is up independently,
        and the nodes average by `rule` on the graph that is left. A matrix is an undirected graph
        if it is symmetric in what `rule` uses; such an edge fails in both directions together.
    uptime : float, optional
        The probability that an edge is up. "failures" needs it.

    Returns
    -------
    SwitchedSystem or simulator
        With `switching`, a simulator that has ``sample``, ``simulate``, ``dim`` and ``names``,
        but no matrices.

    Examples
    --------
    >>> import switchspan as ss
    >>> ss.network_system([[[0, 1], [0, 0]]], nodes=["listener", "speaker"]).matrices.tolist()
    [[[0.5, 0.5], [0.0, 1.0]]]
    >>> ss.network_system([[0, 1], [1, 0]], switching="failures", uptime=0.9)
    FailingLinks(dim=2, edges=1, uptime=0.9, rule='equal')
    """
    one_of(rule, "rule", _RULES)
    _check_switching(switching, rule, probabilities, uptime)
    if _is_graph(graphs):
        graphs = [graphs]
    elif not hasattr(graphs, "shape"):
        graphs = list(graphs)
    directed = False
    if isinstance(graphs, list) and any(map(_is_graph, graphs)):
        if not all(map(_is_graph, graphs)):
            raise TypeError("graphs must be all networkx graphs, or all adjacency matrices")
        nodes = _all_nodes(graphs) if nodes is None else list(nodes)
        whole_number(len(nodes), "the number of nodes", least=1, most=MAX_DIM)
        check_room(len(graphs), len(nodes), "graphs")
        directed = graphs[0].is_directed()
        graphs = [_adjacency(graph, nodes) for graph in graphs]
    graphs, labels = lined_up(graphs, "graphs", nodes, most_nodes=MAX_DIM)
    nodes = labels if nodes is None else nodes
    for each in graphs if isinstance(graphs, list) else [graphs]:
        if hasattr(each, "toarray"):  # Before it is made dense.
            whole_number(max(each.shape), "the number of nodes", most=MAX_DIM)
    graphs = square_matrices(graphs, "graphs")
    if switching is None:
        for mode, adjacency in enumerate(graphs):  # In place, since it is our own copy.
            graphs[mode] = _averaging(adjacency, rule, mode)
        return SwitchedSystem(graphs, probabilities, names=nodes)
    if len(graphs) > 1:
        raise ValueError(
            f"switching= takes one graph, got {len(graphs)}; leave it out to make each a mode"
        )
    # Weights that the rule ignores do not make a graph directed.
    values = graphs[0] if rule == "degroot" else np.sign(graphs[0])
    directed = directed or not np.allclose(values, values.T, rtol=_ROUNDING, atol=0)
    if switching == "gossip":
        return SwitchingNetwork(Gossip(values, directed, nodes))
    if directed and rule == "metropolis":
        raise ValueError('rule="metropolis" needs an undirected graph, and this one is directed')
    uptime = probability(uptime, "uptime", allow_one=True)
    return SwitchingNetwork(FailingLinks(values, directed, nodes, rule, uptime))


def _check_switching(switching: object, rule: str, probabilities: object, uptime: object) -> None:
    if switching is not None:
        one_of(switching, "switching", ("gossip", "failures"))
        if probabilities is not None:
            raise ValueError("probabilities= is for a list of graphs, and not for switching=")
    if switching == "failures" and uptime is None:
        raise ValueError('switching="failures" needs uptime=, the probability that an edge is up')
    if switching != "failures" and uptime is not None:
        raise ValueError('uptime= applies only with switching="failures"')
    if switching == "gossip" and rule != "equal":
        raise ValueError(f"gossip gives each end of an edge the weight 1/2; drop rule={rule!r}")


def _is_graph(value: object) -> bool:
    return hasattr(value, "edges") and hasattr(value, "is_directed")


def _all_nodes(graphs: list[Any]) -> list[Any]:
    nodes = list(dict.fromkeys(node for graph in graphs for node in graph.nodes))
    return sorted(nodes) if all(isinstance(node, numbers.Integral) for node in nodes) else nodes


def _adjacency(graph: Any, nodes: Sequence[Any]) -> Array:
    size = len(nodes)
    index = {node: position for position, node in enumerate(nodes)}
    if len(index) < size:
        raise ValueError("nodes lists a node twice")
    if missing := [node for node in graph.nodes if node not in index]:
        raise ValueError(f"nodes lacks {missing[0]!r}, which is in one of the graphs")
    adjacency = np.zeros((size, size))
    for listener, speaker, data in graph.edges(data=True):
        weight, sign = data.get("weight", 1), data.get("sign", 1)
        if not isinstance(weight, numbers.Real) or not isinstance(sign, numbers.Real):
            raise TypeError(
                f"the edge ({listener!r}, {speaker!r}) has weight {weight!r} and sign {sign!r}; "
                "both must be numbers"
            )
        i, j = index[listener], index[speaker]
        adjacency[i, j] += float(weight) * float(sign)
        if not graph.is_directed():
            adjacency[j, i] = adjacency[i, j]
    return adjacency


def _averaging(adjacency: Array, rule: str, mode: int) -> Array:
    own = np.diag(adjacency)
    edges = adjacency - np.diag(own)
    if rule == "metropolis":
        signs = np.sign(edges)
        if not np.array_equal(signs, signs.T):
            raise ValueError(f'rule="metropolis" needs undirected graphs, and graph {mode} is not')
        degrees = np.abs(signs).sum(axis=1)
        weights = signs / (1 + np.maximum.outer(degrees, degrees))
        return np.asarray(weights + np.diag(1 - np.abs(weights).sum(axis=1)))
    if rule == "equal":
        weights = np.sign(edges) + np.eye(len(edges))
    else:
        weights = edges + np.diag(np.where(own == 0, 1.0, own))
    return np.asarray(weights / np.abs(weights).sum(axis=1, keepdims=True))
