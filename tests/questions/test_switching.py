"""Gossip and failing links, against the matrices that they never list."""

import itertools
import pickle
import tracemalloc

import networkx as nx
import numpy as np
import pytest
from scipy import sparse, stats

import switchspan as ss
from switchspan.sources.resolve import as_source

EDGES = [(0, 1, 3.0), (1, 2, -0.5), (2, 0, 1.0), (2, 3, 2.0)]
LOOP = (1, 1, 4.0)
KARATE = nx.karate_club_graph()
KINDS = [
    {"switching": "gossip"},
    {"switching": "failures", "uptime": 0.7},
    {"switching": "failures", "uptime": 0.7, "rule": "degroot"},
    {"switching": "failures", "uptime": 0.7, "rule": "metropolis"},
]


def graph_of(edges, kind=nx.Graph):
    graph = nx.empty_graph(5, kind)
    graph.add_weighted_edges_from([*edges, LOOP])
    return graph


def assert_draws(system, matrices, chances):
    """Each row is that of one of the matrices, and these come up as often as they should."""
    x, y = system.sample(6000, rng=0)
    errors = np.abs(np.einsum("qij,kj->qki", matrices, x) - y).max(axis=2)
    assert errors.min(axis=0).max() < 1e-15
    modes = errors.argmin(axis=0)
    counts = np.bincount(modes, minlength=len(matrices))
    assert stats.chisquare(counts, len(x) * np.array(chances)).pvalue > 1e-3
    assert stats.f_oneway(*(x[modes == mode, 0] for mode in set(modes))).pvalue > 1e-3


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_gossip_averages_along_one_edge(kind):
    edges = EDGES + [(1, 0, 1.0)] * (kind is nx.DiGraph)
    matrices = np.array([np.eye(5)] * len(edges))
    for matrix, (i, j, value) in zip(matrices, edges, strict=True):
        for listener, speaker in [(i, j), (j, i)][: 2 if kind is nx.Graph else 1]:
            matrix[listener, [listener, speaker]] = 0.5, 0.5 * np.sign(value)
    system = ss.network_system(graph_of(edges, kind), switching="gossip")
    assert_draws(system, matrices, [1 / len(edges)] * len(edges))
    assert as_source(system).rarest_probability() == 1 / len(edges)


@pytest.mark.parametrize(
    ("kind", "rule"),
    [*itertools.product([nx.Graph, nx.DiGraph], ["equal", "degroot"]), (nx.Graph, "metropolis")],
)
def test_links_fail_independently_and_the_rest_average_by_the_rule(kind, rule):
    edges = EDGES + [(1, 0, 1.0)] * (kind is nx.DiGraph)
    ups = list(itertools.product([0, 1], repeat=len(edges)))
    left = [graph_of(itertools.compress(edges, up), kind) for up in ups]
    system = ss.network_system(graph_of(edges, kind), switching="failures", uptime=0.7, rule=rule)
    chances = [0.7 ** sum(up) * 0.3 ** (len(up) - sum(up)) for up in ups]
    assert_draws(system, ss.network_system(left, rule=rule).matrices, chances)
    assert as_source(system).rarest_edge() == 0.7


def test_links_that_never_fail_give_one_mode():
    x, y = ss.network_system(KARATE, switching="failures", uptime=1).sample(500, rng=0)
    np.testing.assert_allclose(y, x @ ss.network_system(KARATE).matrices[0].T, atol=1e-15)


@pytest.mark.parametrize("options", KINDS)
def test_rows_depend_only_on_their_position(options):
    system = ss.network_system(KARATE, **options)
    x, y = system.sample(5000, rng=1)
    np.testing.assert_array_equal(system.sample(7, rng=1), (x[:7], y[:7]))
    whole, copy = as_source(system).respond(x, (5, 2), 10**12), pickle.loads(pickle.dumps(system))
    for start, stop in itertools.pairwise([0, 1, 2, 5, 1001, 5000]):
        part = as_source(copy).respond(x[start:stop], (5, 2), 10**12 + start)
        np.testing.assert_array_equal(part, whole[start:stop])
    assert not np.array_equal(as_source(system).respond(x, (5, 3), 10**12), whole)


@pytest.mark.parametrize("options", KINDS)
def test_graphs_and_matrices_make_the_same_system(options):
    dense = nx.to_numpy_array(KARATE)
    rounded = dense * (1 + 2e-16 * np.tri(34))
    forms = KARATE, [KARATE], dense, dense.tolist(), rounded, sparse.coo_matrix(dense)
    assert len({as_source(ss.network_system(form, **options)).identity() for form in forms}) == 1


def test_other_systems_have_other_identities():
    graphs = [graph_of(EDGES), graph_of(EDGES[1:]), graph_of(EDGES, nx.DiGraph)]
    systems = [ss.network_system(graph, **options) for graph in graphs for options in KINDS[:3]]
    systems += [ss.network_system(graphs[0], switching="failures", uptime=0.5)]
    graphs[0].remove_edge(1, 1)
    systems += [ss.network_system(graphs[0], **options) for options in KINDS[2:]]
    assert len({as_source(system).identity() for system in systems}) == len(systems)


@pytest.mark.parametrize("options", [KINDS[0], KINDS[3]])
def test_a_run_settles_at_the_mean_of_each_component(options):
    system = ss.network_system(nx.Graph(["ab", "bc", "de"]), **options)
    states = system.simulate(300, start=[0, 1, 5, 2, 4], rng=0)
    assert states.shape == (301, 5) and system.names == tuple("abcde")
    np.testing.assert_allclose(states[[0, -1]], [[0, 1, 5, 2, 4], [2, 2, 2, 3, 3]])
    np.testing.assert_array_equal(system.simulate(9, rng=3), system.simulate(20, rng=3)[:10])
    with pytest.raises(ValueError, match=r"start must have shape \(5,\)"):
        system.simulate(3, start=[1])


def test_memory_does_not_grow_with_rows_times_edges():
    system = ss.network_system(np.ones((100, 100)), switching="failures", uptime=0.5)
    tracemalloc.start()
    system.sample(1000, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12e6  # One number for each row and edge would take 40 MB.


def test_asking_for_the_matrices_explains_why_there_are_none():
    with pytest.raises(AttributeError, match=r"Gossip\(dim=34, edges=78\) has no matrices"):
        _ = ss.network_system(KARATE, switching="gossip").matrices


@pytest.mark.parametrize(
    ("graphs", "options", "message"),
    [
        ([KARATE, KARATE], KINDS[0], "takes one graph, got 2"),
        (KARATE, {"switching": "random"}, "switching must be one of"),
        (KARATE, {**KINDS[0], "probabilities": [1]}, "probabilities= is for a list"),
        (KARATE, {**KINDS[0], "uptime": 0.5}, "uptime= applies only"),
        (KARATE, {"uptime": 0.5}, "uptime= applies only"),
        (KARATE, {**KINDS[0], "rule": "degroot"}, "drop rule='degroot'"),
        (KARATE, {"switching": "failures"}, "needs uptime="),
        (KARATE, {"switching": "failures", "uptime": 95}, r"uptime must lie in \(0, 1\]"),
        (KARATE.to_directed(), KINDS[3], "needs an undirected graph"),
        (np.eye(3), KINDS[0], "no edge between two nodes"),
        (np.ones((3, 3)), {**KINDS[0], "nodes": ["a"]}, "each of the 3 coordinates"),
        (sparse.eye_array(10**6), KINDS[1], "number of nodes must be at most 4,096"),
    ],
)
def test_nonsense_is_named(graphs, options, message):
    with pytest.raises(ValueError, match=message):
        ss.network_system(graphs, **options)
