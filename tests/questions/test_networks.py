"""Building systems from graphs."""

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import switchspan as ss


def test_an_edge_from_i_to_j_means_that_i_listens_to_j():
    for graphs in (nx.DiGraph([(0, 1)]), [[[0, 1], [0, 0]]], [sparse.csr_array([[0, 1], [0, 0]])]):
        x, y = ss.network_system(graphs).sample(10, rng=0)
        np.testing.assert_allclose(y, np.column_stack([x.mean(axis=1), x[:, 1]]))


def test_the_rules_weigh_a_signed_path_as_defined():
    path = nx.Graph()
    path.add_edge("a", "b", weight=3)
    path.add_edge("b", "c", sign=-1)
    expected = {
        "equal": [[1 / 2, 1 / 2, 0], [1 / 3, 1 / 3, -1 / 3], [0, -1 / 2, 1 / 2]],
        "degroot": [[1 / 4, 3 / 4, 0], [3 / 5, 1 / 5, -1 / 5], [0, -1 / 2, 1 / 2]],
        "metropolis": [[2 / 3, 1 / 3, 0], [1 / 3, 1 / 3, -1 / 3], [0, -1 / 3, 2 / 3]],
    }
    for rule, matrix in expected.items():
        system = ss.network_system([path], rule=rule)
        np.testing.assert_allclose(system.matrices[0], matrix)
        assert system.names == ("a", "b", "c")


def test_nodes_keep_their_place_across_graphs_that_lack_some():
    system = ss.network_system([nx.Graph([(2, 0)]), nx.Graph([(1, 2)])])
    assert system.names == (0, 1, 2)
    np.testing.assert_array_equal(system.matrices[:, 1], [[0, 1, 0], [0, 0.5, 0.5]])


@pytest.mark.parametrize(
    ("graphs", "options", "message"),
    [
        ([nx.DiGraph([(0, 1)])], {"rule": "metropolis"}, "needs undirected graphs"),
        ([nx.Graph([(0, 1)])], {"nodes": [0]}, "nodes lacks 1"),
        ([nx.Graph([(0, 1, {"weight": "heavy"})])], {}, r"edge \(0, 1\) has weight 'heavy'"),
        ([nx.Graph([(0, 1)]), np.eye(2)], {}, "all networkx graphs"),
        ([np.ones((2, 3))], {}, "graphs must have shape"),
        ([np.eye(2)], {"probabilities": [0.5]}, "must sum to 1"),
    ],
)
def test_bad_graphs_are_named(graphs, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ss.network_system(graphs, **options)


def test_graphs_that_memory_cannot_hold_are_refused_before_they_are_made_dense():
    for graph in (nx.path_graph(4000), nx.to_scipy_sparse_array(nx.path_graph(4000))):
        with pytest.raises(ValueError, match="GB as 20,000 dense matrices"):
            ss.network_system([graph] * 20_000, nodes=range(4000))
