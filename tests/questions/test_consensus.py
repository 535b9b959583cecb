"""Groups, judged by the true graphs."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import switchspan as ss
from planted_networks import runs_of
from support import in_ball

METHODS = [None, "sharp", "paper", "probe", "cover"]
TWO_GROUPS = [[0, 1, 2, 3, 4], [5, 6, 7]]
EXAMPLE = ss.examples.consensus()


def assert_no_false_verdict(result, matrices):
    group_of = {node: index for index, group in enumerate(result.groups) for node in group}
    for matrix in matrices:
        graph = nx.DiGraph(matrix)
        crossing = [w for i, j, w in graph.edges(data="weight") if group_of[i] != group_of[j]]
        assert max(crossing, default=0) <= result.max_edge_weight
        assert not (result.disconnected and crossing)
        parts = list(nx.weakly_connected_components(graph))
        whole = all(any(part >= set(group) for part in parts) for group in result.groups)
        assert whole or not result.never_split
    assert all(np.any(matrices, axis=0)[edge] for edge in result.edges)


def test_the_papers_method_proves_never_split_and_no_more():
    result = ss.consensus_groups(EXAMPLE, modes=3, method="paper", samples=247_122_000, rng=0)
    assert (result.groups, result.never_split, result.disconnected) == (TWO_GROUPS, True, False)
    assert "drift" in result.reasons[0]


@pytest.mark.parametrize("kind", ["system", "arrays", "iterator", "float32", "files"])
def test_the_default_method_proves_both(kind, tmp_path):
    x, y = EXAMPLE.sample(100_000, rng=0)
    source = {
        "system": lambda: EXAMPLE,
        "arrays": lambda: (x, y),
        "iterator": lambda: zip(np.split(x, 50), np.split(y, 50), strict=True),
        "float32": lambda: (x.astype(np.float32), y.astype(np.float32)),
        "files": lambda: ss.write_shards((x, y), tmp_path, rows_per_shard=9000),
    }[kind]()
    result = ss.consensus_groups(source, modes=3, rng=0)
    assert (result.groups, result.never_split, result.disconnected) == (TWO_GROUPS, True, True)
    assert result.certificate.samples < 100_000
    assert result.max_edge_weight < 1e-4
    for matrix in EXAMPLE.matrices * (1 - np.eye(8)):
        assert min(np.abs(graph - matrix).max() for graph in result.graphs) < 1e-6


def test_declared_noise_and_outliers_still_give_both():
    rng, (x, y) = np.random.default_rng(0), EXAMPLE.sample(60_000, rng=0)
    y += in_ball(rng, y.shape, 1e-4)
    y[[5, 40_000, 50_000]] = [[np.nan], [7], [-3]]
    result = ss.consensus_groups((x, y), modes=3, noise=1e-4, outliers=3)
    assert (result.groups, result.never_split, result.disconnected) == (TWO_GROUPS, True, True)


@pytest.mark.parametrize("rule", ["equal", "metropolis"])
def test_zacharys_karate_club_falls_into_its_two_clubs(rule):
    club, rng = nx.karate_club_graph(), np.random.default_rng(0)
    side = nx.get_node_attributes(club, "club")
    graphs = [nx.empty_graph(34) for _ in range(4)]
    for i, j in club.edges:
        if side[i] == side[j]:
            graphs[rng.integers(4)].add_edge(i, j)
    system = ss.network_system(graphs, rule=rule)
    result = ss.consensus_groups(system.sample(100_000, rng=0), modes=4)
    assert result.groups == [[i for i in club if side[i] == name] for name in ("Mr. Hi", "Officer")]
    assert result.disconnected
    assert_no_false_verdict(result, system.matrices)


def bridged(weight):
    """Return the example's modes, and a fourth in which node 0 also listens to node 7."""
    extra = EXAMPLE.matrices[0].copy()
    extra[0] *= 1 - weight
    extra[0, 7] = weight
    return np.array([*EXAMPLE.matrices, extra])


def evenly_joined():
    halves = np.kron(np.eye(2), np.ones((4, 4)))
    return ss.network_system([halves, halves + np.kron([[0, 1], [1, 0]], np.eye(4))]).matrices


TRAPS = {
    "an edge in a rare mode": (bridged(0.25), [0.333, 0.333, 0.3336, 0.0004]),
    "an edge of weight 1e-4": (bridged(1e-4), [0.25] * 4),
    "a weak edge in a rare mode": (bridged(1e-4), [0.333, 0.333, 0.3336, 0.0004]),
    "evenly joined": (evenly_joined(), [0.5, 0.5]),
    "the empty graph": (np.eye(8)[None], [1.0]),
    "an empty mode": (np.array([*EXAMPLE.matrices, np.eye(8)]), [0.33, 0.33, 0.339, 0.001]),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("trap", TRAPS)
def test_no_trap_gets_a_false_verdict(trap, method):
    matrices, probabilities = TRAPS[trap]
    system = ss.SwitchedSystem(matrices, probabilities)
    options = {"modes": len(matrices), "min_mode_probability": min(probabilities), "rng": 0}
    tempting = [[0, 1, 2, 3], [4, 5, 6, 7]] if trap == "evenly joined" else TWO_GROUPS
    source = system if method == "probe" else system.sample(100_000, rng=1)
    for groups in (None, tempting):
        result = ss.consensus_groups(source, method=method, groups=groups, **options)
        assert_no_false_verdict(result, matrices)
    assert result.reasons


def test_the_empty_graph_is_all_single_nodes():
    result = ss.consensus_groups(ss.SwitchedSystem([np.eye(3)]), modes=1, rng=0)
    assert (result.groups, result.disconnected) == ([[0], [1], [2]], True)


def test_a_weaker_edge_within_a_group_withholds_disconnected_until_it_is_declared():
    weights = np.kron(np.eye(2), [[1, 0.01, 1], [1, 1, 1], [1, 1, 1]])
    system = ss.network_system([weights], rule="degroot")
    result = ss.consensus_groups(system, modes=1, rng=0)
    assert not result.disconnected
    assert "edge of weight 0.00498" in result.reasons[0]
    assert ss.consensus_groups(system, modes=1, min_edge_weight=0.004, rng=0).disconnected


def test_a_system_that_does_not_average_gets_no_verdict():
    result = ss.consensus_groups(ss.SwitchedSystem(0.5 * EXAMPLE.matrices), modes=3, rng=0)
    assert not (result.never_split or result.disconnected)
    assert "do not look like averaging" in result.reasons[0]


def test_badly_sampled_rows_get_no_verdict():
    x = np.random.default_rng(0).random((50_000, 8))
    result = ss.consensus_groups((x, x @ EXAMPLE.matrices[0].T), modes=1)
    assert not (result.never_split or result.disconnected)
    assert "do not follow" in str(result)


def test_names_are_carried_through_and_stay_text():
    names = ["<script>a</script>", "b&b", "$c$", "d"]
    system = ss.network_system([nx.Graph([names[:2], names[2:]])])
    tables = tuple(pd.DataFrame(side, columns=names) for side in system.sample(5000, rng=0))
    for source in (system, tables):
        result = ss.consensus_groups(source, modes=1, rng=0)
        assert result.named_groups == [names[:2], names[2:]]
        assert "&lt;script&gt;a&lt;/script&gt;, b&amp;b" in result._repr_html_()
        assert "<script" not in result._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": [[0, 1], [1, 2]]}, "exactly once"),
        ({"names": ["a"]}, "one entry for each"),
        ({"min_edge_weight": 0}, "min_edge_weight must lie"),
        ({"sample": 5}, "unexpected keyword argument 'sample'"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ss.consensus_groups(EXAMPLE, modes=3, **options)


@pytest.mark.parametrize("kind", ["simulator", "rows"])
def test_one_fixed_graph_reads_as_one_connected_group(kind):
    graph = nx.relabel_nodes(nx.karate_club_graph(), str)
    system = ss.network_system(graph)
    result = ss.consensus_groups(
        system if kind == "simulator" else system.sample(9000), modes=1, names=system.names
    )
    assert result.certificate.contraction > 1
    assert result.connected and result.never_split
    for words in (str(result), repr(result), result.plot().get_title()):
        assert "one connected group" in words.lower()
        assert "disconnected" not in words.lower()
    found = result.to_networkx()
    assert (list(found), set(found.edges)) == (list(graph), set(graph.to_directed().edges))
    assert found.edges["11", "0"]["weight"] == pytest.approx(0.5)


def test_the_mode_that_splits_a_group_is_named_and_can_be_drawn():
    graphs = [nx.cycle_graph(4), nx.Graph([(0, 1), (2, 3)])]
    result = ss.consensus_groups(ss.network_system(graphs, probabilities=[0.7, 0.3]), rng=0)
    assert (result.connected, result.never_split) == (True, False)
    assert "refuted: mode 1 splits {0, 1, 2, 3}" in str(result)
    assert np.count_nonzero(result.graphs[1]) == 4
    assert "fitted mode 1" in result.plot(mode=1).get_xlabel()
    with pytest.raises(ValueError, match="mode must be"):
        result.plot(mode=2)


def test_a_log_of_few_modes_proves_its_edges():
    starts = np.random.default_rng(0).standard_normal((200, 8))
    states = runs_of(EXAMPLE.matrices, starts, 20, np.random.default_rng(1))
    result = ss.consensus_groups(ss.trajectories(states), modes=3)
    assert result.edges == sorted(nx.DiGraph(EXAMPLE.matrices.sum(axis=0) * (1 - np.eye(8))).edges)
    assert result.connected and result.disconnected


def test_a_refutation_states_the_least_weight_that_it_rests_on():
    path = np.diag([0.3, 0.001, 0.3], 1) + np.diag([0.3, 0.001, 0.3], -1)
    rng = np.random.default_rng(0)
    x = rng.standard_normal((20_000, 4))
    y = x @ (path + np.diag(1 - path.sum(axis=1))) + 0.02 * rng.standard_normal(x.shape)
    result = ss.consensus_groups((x, y), modes=1, noise=ss.GaussianNoise(0.02), groups=[range(4)])
    refutations = [each for each in result.reasons if "is refuted" in each]
    assert len(refutations) == 2
    assert all("if edges weigh at least 0.25" in each for each in refutations)
    assert "one group" not in str(result)


def test_a_report_without_a_proof_is_not_headed_by_its_guess():
    rows = ss.examples.opinion().sample(12, rng=0)
    for result in (ss.consensus_groups(rows), ss.stable_opinion(rows)):
        assert "group" not in str(result).splitlines()[0]
        assert not str(result).startswith(("Stable opinion: two", "Stable opinion: one"))
