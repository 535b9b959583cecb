"""Networks whose modes are too many to fit, judged by their true graphs."""

import json

import networkx as nx
import numpy as np
import pytest

import switchspan as ss
from planted_networks import edges_of, factions, gossip_modes, groups_of, rings, runs_of
from support import respond
from switchspan.pilot import fitting
from switchspan.results.report import fields_of

CLUB, RINGS = factions(), rings(6, 7)


def rows_of(graph, count, noise=0.0, probabilities=None):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((count, len(graph)))
    y = respond(gossip_modes(graph), x, rng, probabilities)
    return x, y + noise * rng.standard_normal(y.shape) if noise else y


def log_of(graph, steps, starts=1, **options):
    rng = np.random.default_rng(0)
    starts = rng.standard_normal((starts, len(graph))) if np.isscalar(starts) else starts
    return ss.trajectories(runs_of(gossip_modes(graph), starts, steps, rng, **options))


def changed(graph, *edge, **attributes):
    graph = graph.copy()
    graph.add_edge(*edge, **attributes)
    return graph


def rarely(graph, edge, share):
    others = (1 - share) / (graph.number_of_edges() - 1)
    return [share if each == edge else others for each in graph.edges]


@pytest.fixture
def unfitted(monkeypatch):
    """Make every fit too dear, as it is for larger networks, and fail if one is tried."""
    for name in ("_DECLARED", "_COUNTED", "_NEEDLESS", "_BRIEF_NODES", "_LOG_NODES"):
        monkeypatch.setattr(f"switchspan.questions.networks.pilot.{name}", 0)
    monkeypatch.setattr(fitting, "fit_modes_on", lambda *_, **__: pytest.fail("modes were fitted"))


def assert_whole_graph(result, graph):
    assert (result.groups, result.edges) == (groups_of(graph), edges_of(graph))
    assert result.connected and result.disconnected and not result.never_split
    assert "exactly the network's components" in str(result)


def test_a_stream_gets_the_mean_though_its_first_rows_promise_nothing(unfitted):
    modes = np.array([np.full((60, 60), 1 / 60), np.eye(60)])
    rng = np.random.default_rng(0)
    chunks = ((x := rng.standard_normal((5000, 60)), respond(modes, x, rng)) for _ in range(80))
    result = ss.consensus_groups(chunks, modes=2)
    assert result.certificate.method == "mean" and result.groups == [list(range(60))]


def test_noisy_gossip_gives_the_whole_graph():
    result = ss.consensus_groups(
        rows_of(RINGS, 200_000, 0.3),
        method="mean",
        min_edge_weight=0.5,
        min_mode_probability=1 / 13,
        groups=groups_of(RINGS),
    )
    assert_whole_graph(result, RINGS)
    assert "rows are noisy" in str(result)


def test_failing_links_give_the_whole_graph_with_no_method_named():
    rows = ss.network_system(CLUB, switching="failures", uptime=0.5).sample(300_000, rng=0)
    result = ss.consensus_groups(rows, min_mode_probability=0.5)
    assert_whole_graph(result, CLUB)
    assert "Every edge is active in at least that share" in " ".join(result.certificate.assumptions)


@pytest.mark.parametrize("how", [{"switching": "gossip"}, {"switching": "failures", "uptime": 0.3}])
def test_a_simulator_gives_the_whole_graph(how):
    assert_whole_graph(ss.consensus_groups(ss.network_system(CLUB, **how), rng=0), CLUB)


def test_a_noisy_black_box_that_draws_one_mode_gives_its_directed_edges(unfitted):
    graph = nx.DiGraph([(0, 1), (2, 1), (3, 2), (4, 5)])
    modes = ss.network_system([nx.DiGraph([edge]) for edge in graph.edges], nodes=range(6)).matrices
    box = ss.BlackBox(
        lambda x, rng: x @ modes[rng.integers(4)].T + 1e-3 * rng.standard_normal(x.shape), 6
    )
    result = ss.consensus_groups(box, modes=4, noise=ss.GaussianNoise(1e-3), method="probe", rng=0)
    assert (result.edges, result.connected, result.disconnected) == (
        sorted(graph.edges),
        True,
        True,
    )


@pytest.mark.parametrize("options", [{"noise": 0.01}, {"state_noise": 0.01}, {"outliers": 3}])
def test_errors_in_a_simulators_answers_are_no_edges(options, unfitted):
    calls = []

    def step(x):
        wild = (x[:, 0] == 1) & (len(calls) < 3) & ("outliers" in options)
        calls.extend(np.flatnonzero(wild)[:1])
        error = 0.00999 if "outliers" not in options else wild & (np.cumsum(wild) == 1)
        return x + np.outer(error * (x[:, 0] == 1), [0, 1, 0])

    result = ss.consensus_groups(ss.BlackBox(step, 3), modes=1, method="probe", rng=0, **options)
    assert result.certificate.conclusive
    assert result.edges == []


def test_one_run_of_gossip_gives_the_groups(unfitted):
    result = ss.consensus_groups(log_of(CLUB, 20_000))
    assert (result.groups, result.disconnected, result.connected) == (groups_of(CLUB), True, False)
    assert result.certificate.method == "settled"
    assert 10_000 < result.certificate.samples < 20_000
    assert "switch at random" in str(result)


def test_three_groups_take_more_than_one_run(unfitted):
    graph = rings(4, 4, 5)
    one, two = (ss.consensus_groups(log_of(graph, 6000, runs), modes=13) for runs in (1, 3))
    assert (one.groups, one.disconnected, two.disconnected) == (groups_of(graph), False, True)
    assert "at least 2 runs" in one.certificate.reasons[0]


def test_noisy_runs_serve_once_the_noise_is_declared(unfitted):
    log = log_of(RINGS, 3000, 5, noise=1e-6)
    result = ss.consensus_groups(log, modes=13, noise=ss.GaussianNoise(1e-6))
    assert (result.groups, result.disconnected) == (groups_of(RINGS), True)
    undeclared = ss.consensus_groups(log, modes=13)
    assert not undeclared.disconnected
    assert "declare noise=" in undeclared.reasons[0]


def test_runs_that_all_settle_at_one_value_prove_nothing(unfitted):
    starts = np.random.default_rng(0).standard_normal((3, 13))
    for group in groups_of(RINGS):
        starts[:, group] += 1 - starts[:, group].mean(axis=1, keepdims=True)
    for groups in (None, groups_of(RINGS), [list(range(4)), list(range(4, 13))]):
        result = ss.consensus_groups(log_of(RINGS, 4000, starts), modes=13, groups=groups)
        assert not (result.connected or result.disconnected or result.never_split)


BRIDGES = {
    "weak": (changed(RINGS, 0, 6, weight=1e-3), None),
    "very weak": (changed(RINGS, 0, 6, weight=1e-8), None),
    "rare": (changed(RINGS, 0, 6), 2e-3),
}


@pytest.mark.parametrize("kind", ["rows", "simulator", "log"])
@pytest.mark.parametrize("bridge", BRIDGES)
def test_a_bridge_that_breaks_the_assumptions_still_withholds_the_verdict(bridge, kind, unfitted):
    graph, share = BRIDGES[bridge]
    probabilities, modes = share and rarely(graph, (0, 6), share), gossip_modes(graph)

    def step(x, rng):
        return np.einsum("kij,kj->ki", modes[rng.choice(14, len(x), p=probabilities)], x)

    source = {
        "rows": lambda: rows_of(graph, 100_000, probabilities=probabilities),
        "simulator": lambda: ss.BlackBox(step, 13),
        "log": lambda: log_of(graph, 5000, probabilities=probabilities),
    }[kind]()
    options = {"min_mode_probability": 1 / 15, "min_edge_weight": 0.5, "rng": 0}
    for groups in (None, groups_of(RINGS)):
        result = ss.consensus_groups(source, groups=groups, **options)
        assert not (result.disconnected and len(result.groups) > 1)
        assert set(result.edges) <= set(edges_of(graph))


def test_a_bridge_that_only_late_rows_show_withholds_the_verdict(unfitted):
    x, y = rows_of(RINGS, 100_000)
    options = {"modes": 13, "min_edge_weight": 0.5}
    assert ss.consensus_groups((x, y), **options).disconnected
    late = 50_000 + np.argmax(x[50_000:, 6])
    x[late, :6] = y[late, 1:6] = 0
    y[late, 0] = x[late, 6] / 2
    result = ss.consensus_groups((x, y), **options)
    assert not result.disconnected
    assert "In 1 rows" in result.reasons[0]


def test_under_noise_an_edge_fainter_than_assumed_withholds_the_verdict(unfitted):
    graph = changed(RINGS, 0, 6, weight=0.1)
    options = {"modes": 14, "min_edge_weight": 0.5, "groups": groups_of(RINGS)}
    result = ss.consensus_groups(rows_of(graph, 200_000, 0.1), **options)
    assert not result.disconnected
    assert "times its share of the steps" in result.reasons[0] or "refuted" in result.reasons[0]


@pytest.mark.parametrize("source", ["rows", "simulator"])
def test_a_proved_edge_between_the_users_groups_is_named(source, unfitted):
    graph, names = changed(RINGS, 0, 6), list("abcdefghijklm")
    source = rows_of(graph, 60_000) if source == "rows" else ss.SwitchedSystem(gossip_modes(graph))
    result = ss.consensus_groups(source, modes=14, groups=groups_of(RINGS), names=names, rng=0)
    assert "refuted: node a listens to node g" in str(result)
    verdicts = json.loads(json.dumps(fields_of(result)["verdicts"]))
    assert verdicts == {
        "connected": "proved",
        "disconnected": "refuted",
        "never_split": "undecided",
    }


def test_a_group_that_holds_two_components_is_refuted(unfitted):
    options = {"modes": 13, "min_edge_weight": 0.5, "groups": [list(range(13))]}
    result = ss.consensus_groups(rows_of(RINGS, 100_000), **options)
    assert fields_of(result)["verdicts"]["connected"] == "refuted"


def test_a_share_of_the_steps_says_nothing_of_single_modes(unfitted):
    """All of these links are down together once in 10**12 steps."""
    system = ss.network_system(nx.complete_graph(4), switching="failures", uptime=0.99)
    result = ss.consensus_groups(system, min_mode_probability=0.99, samples=20, rng=0)
    assert result.certificate.contraction < 1
    assert (result.connected, result.never_split) == (True, False)
    assert not ss.consensus_groups(system, min_mode_probability=0.999, rng=0).connected
    assert "rarest mode" in str(ss.certify(system, np.ones(4), modes=64, samples=1000))


def test_given_the_groups_and_the_method_nothing_is_fitted(monkeypatch):
    monkeypatch.setattr(fitting, "fit_modes_on", lambda *_, **__: pytest.fail("modes were fitted"))
    system = ss.network_system(CLUB)
    assert ss.consensus_groups(system, groups=groups_of(CLUB), method="probe", rng=0).disconnected


def test_the_plan_is_enough_for_the_mean_and_a_tenth_is_not(unfitted):
    options = {"modes": 13, "min_edge_weight": 0.1}
    x, y = rows_of(RINGS, 500_000, 0.1)
    for goal in ("disconnected", "connected"):
        rows = ss.plan((x, y), goal=goal, **options).samples["mean"]
        few, many = (
            ss.consensus_groups((x, y), samples=count, method="mean", **options)
            for count in (rows // 10, rows)
        )
        assert (getattr(few, goal), getattr(many, goal)) == (False, True)


def test_an_interrupted_question_resumes_with_its_edges(tmp_path, unfitted):
    system, path = ss.network_system(RINGS, switching="gossip"), tmp_path / "run.json"
    first, again = (ss.consensus_groups(system, checkpoint=path, rng=0) for _ in range(2))
    assert (again.edges, str(again)) == (edges_of(RINGS), str(first))


def signed_ring(*foes):
    graph = nx.cycle_graph(8)
    for edge in foes:
        graph.edges[edge]["sign"] = -1
    return graph


SOURCES = {
    "rows": lambda graph: rows_of(graph, 100_000, 0.1),
    "simulator": lambda graph: ss.SwitchedSystem(gossip_modes(graph)),
    "log": lambda graph: log_of(graph, 3000),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_an_opinion_exists_by_every_route(kind, unfitted):
    source = SOURCES[kind](signed_ring((0, 1), (3, 4)))
    result = ss.stable_opinion(source, modes=8, min_edge_weight=0.5, rng=0)
    assert (result.camps, result.exists, result.frustrated) == (
        [[0, 4, 5, 6, 7], [1, 2, 3]],
        True,
        False,
    )


@pytest.mark.parametrize("kind", SOURCES)
def test_a_frustrated_edge_gets_no_opinion_and_is_named_where_edges_are_proved(kind, unfitted):
    result = ss.stable_opinion(
        SOURCES[kind](signed_ring((0, 1))), modes=8, min_edge_weight=0.5, rng=0
    )
    assert (result.exists, result.frustrated) == (False, kind != "log")
    if result.frustrated:
        assert sorted(result.frustrated_cycle) == list(range(8))
        assert "odd number of negative edges" in result.reasons[-1]


def test_an_edge_that_is_as_often_hostile_as_friendly_cannot_hide_in_the_mean(unfitted):
    graph = nx.MultiGraph(signed_ring())
    graph.add_edges_from([(0, 4), (0, 4, {"sign": -1})])
    result = ss.stable_opinion(rows_of(graph, 200_000, 0.1), modes=10, min_edge_weight=0.5)
    assert result.certificate.conclusive
    assert not result.exists


@pytest.mark.parametrize("noise", [0.0, "unknown"])
def test_swapped_rows_are_not_taken_for_noise_on_no_edges(noise, unfitted):
    x, y = ss.network_system(CLUB, switching="gossip").sample(60_000, rng=0)
    result = ss.consensus_groups((y, x), modes=67, min_edge_weight=0.5, noise=noise)
    assert not (result.connected or result.disconnected or result.never_split)
    assert "swapped" in result.certificate.reasons[0]


def test_a_bridge_that_acts_only_in_the_first_rows_withholds_the_verdict(unfitted):
    bridged = changed(RINGS, 0, 6)
    early = rows_of(bridged, 20_000, 0.05, rarely(bridged, (0, 6), 0.5))
    rows = tuple(
        map(
            np.vstack,
            zip(early, [side[20_000:] for side in rows_of(RINGS, 120_000, 0.05)], strict=True),
        )
    )
    result = ss.consensus_groups(rows, modes=14, min_edge_weight=0.5, groups=groups_of(RINGS))
    assert not result.disconnected
    assert "sorted" in result.certificate.reasons[0]


@pytest.mark.parametrize(("budget", "modes"), [(300, None), (3000, 13), (30_000, None)])
def test_the_search_for_edges_keeps_to_a_budget(budget, modes):
    asked, matrices = [], gossip_modes(RINGS)

    def step(x, rng):
        asked.append(len(x))
        return np.einsum("kij,kj->ki", matrices[rng.integers(13, size=len(x))], x)

    result = ss.consensus_groups(ss.BlackBox(step, 13), modes=modes, budget=budget, rng=0)
    assert sum(asked) <= budget
    assert result.disconnected == (budget > 300)
    assert result.groups == groups_of(RINGS) or not result.disconnected
