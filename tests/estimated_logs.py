"""A seeded noisy series of a network, made with NumPy and networkx alone."""

import networkx as nx
import numpy as np


def karate_series(seed, steps, *, process=0.1, sensor=0.0):
    """Return the states and directed edges of the club's two factions, whose links fail at 0.3."""
    graph, rng = nx.karate_club_graph(), np.random.default_rng(seed)
    club = nx.get_node_attributes(graph, "club")
    links = np.array([(i, j) for i, j in graph.edges if club[i] == club[j]])
    incidence = np.eye(34)[links[:, 0]] - np.eye(34)[links[:, 1]]
    degrees = np.abs(incidence).sum(axis=0)
    weights = (rng.random((steps, len(links))) > 0.3) / (1 + degrees[links].max(axis=1))
    x = process * rng.standard_normal((steps + 1, 34))
    for t in range(steps):
        x[t + 1] += x[t] - (weights[t] * (incidence @ x[t])) @ incidence
    edges = {*map(tuple, links.tolist()), *map(tuple, links[:, ::-1].tolist())}
    return x + sensor * rng.standard_normal(x.shape), edges
