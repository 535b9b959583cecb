"""Hand a network over to networkx."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...runtime.arguments import Array


def as_networkx(
    names: Sequence[Any], weights: Array, node_attributes: Mapping[str, Sequence[Any] | Array]
) -> Any:
    """Return a DiGraph with an edge i → j (i listens to j) for each nonzero `weights[i, j]`.

    Diagonal entries become self-loops. `node_attributes` holds one value for each node.
    """
    try:
        import networkx as nx
    except ImportError as error:
        raise ImportError(
            'to_networkx needs networkx: run "pip install networkx", or install switchspan with '
            'its extra "networkx"'
        ) from error
    graph, nodes = nx.DiGraph(), [_plain(name) for name in names]
    for node in nodes:
        if node in graph:
            raise ValueError(f"two nodes are named {node!r}, and networkx would merge them")
        try:
            graph.add_node(node)
        except (TypeError, ValueError) as error:
            raise TypeError(
                f"networkx cannot name a node {node!r}; names must be hashable and not None"
            ) from error
    if weights.shape != (len(nodes), len(nodes)):
        raise ValueError(f"weights has shape {weights.shape}, for {len(nodes)} nodes")
    for attribute, values in node_attributes.items():
        if len(values) != len(nodes):
            raise ValueError(f"{attribute!r} has {len(values)} values, for {len(nodes)} nodes")
        for node, value in zip(nodes, values, strict=True):
            graph.nodes[node][attribute] = _plain(value)
    graph.add_weighted_edges_from(
        (nodes[i], nodes[j], float(weights[i, j])) for i, j in np.argwhere(weights).tolist()
    )
    return graph


def _plain(value: Any) -> Any:
    """Unwrap a NumPy scalar, which networkx cannot write as JSON or GML."""
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
