"""What is proved of networks with many modes, and at what cost.

The power grid needs the package pypower. The school needs the contacts of Stehlé and others (2011),
as an array `contacts` of shape (104, 242, 242) in the .npz file that SWITCHSPAN_SCHOOL names.
"""

import os
import sys
import time
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import switchspan as ss
from switchspan.sources.resolve import as_source

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from planted_networks import edges_of, factions, groups_of

CLUB = factions()


def timed(source, **options):
    start = time.perf_counter()
    return ss.consensus_groups(source, **options), time.perf_counter() - start


def is_whole(result, graph):
    return result.groups == groups_of(graph) and result.connected and result.disconnected


def test_noisy_gossip(report):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((2 * 10**6, 34))
    y = as_source(ss.network_system(CLUB, switching="gossip")).respond(x, (0, 0), 0)
    y += 0.3 * rng.standard_normal(y.shape)
    result, seconds = timed((x, y), min_edge_weight=0.5)
    assert is_whole(result, CLUB) and result.edges == edges_of(CLUB)
    report("karate, gossip, two million rows, σ = 0.3", "seconds", seconds)
    report("", "heaviest edge between groups", result.max_edge_weight, at_most=0.5)


@pytest.mark.parametrize("uptime", [0.5, 0.9])
def test_failing_links(uptime, report):
    rows = ss.network_system(CLUB, switching="failures", uptime=uptime).sample(300_000, rng=0)
    result, seconds = timed(rows, min_mode_probability=uptime)
    assert is_whole(result, CLUB) and result.edges == edges_of(CLUB)
    report(f"karate, links up {uptime} of the time, 300,000 rows", "seconds", seconds)
    report("", "heaviest edge between groups", result.max_edge_weight, at_most=1 / 34)


def test_one_run_of_gossip(report):
    states = ss.network_system(CLUB, switching="gossip").simulate(20_000, rng=0)
    result, seconds = timed(ss.trajectories(states))
    assert result.groups == groups_of(CLUB) and result.disconnected
    report("karate, gossip, one run of 20,000 steps", "seconds", seconds)
    report("", "drift", result.certificate.drift)


def power_grid():
    lines = pytest.importorskip("pypower.api").case118()["branch"][:, :2].astype(int) - 1
    graph = nx.empty_graph(118)
    graph.add_edges_from(lines.tolist())
    return graph, ss.network_system([nx.restricted_view(graph, [], [e]) for e in graph.edges])


def school():
    if "SWITCHSPAN_SCHOOL" not in os.environ:
        pytest.skip("SWITCHSPAN_SCHOOL is not set")
    contacts = np.load(os.environ["SWITCHSPAN_SCHOOL"])["contacts"]
    return nx.Graph(contacts.any(axis=0)), ss.network_system(contacts)


def thousand_nodes():
    parts = [nx.connected_watts_strogatz_graph(size, 6, 0.2, seed=1) for size in (500, 300, 200)]
    graph = nx.disjoint_union_all(parts)
    return graph, ss.network_system(graph, switching="failures", uptime=0.8)


@pytest.mark.parametrize(("make", "limit"), [(power_grid, 10), (school, 10), (thousand_nodes, 60)])
def test_simulators(make, limit, report, peak_megabytes):
    graph, system = make()
    result, seconds = timed(system, rng=0)
    assert is_whole(result, graph) and set(result.edges) <= set(edges_of(graph))
    report(f"{make.__name__.replace('_', ' ')}, as a simulator", "seconds", seconds, at_most=limit)
    report("", "share of the edges proved", len(result.edges) / len(edges_of(graph)))
    code = (
        f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r}); "
        f"import test_networks as t; t.timed(t.{make.__name__}()[1], rng=0)"
    )
    report("", "peak MB", peak_megabytes(code), at_most=500)


def test_the_school_as_streamed_rows(report):
    graph, system = school()

    def chunks():
        rng = np.random.default_rng(0)
        for index in range(1000):
            x = rng.standard_normal((10_000, 242))
            yield x, as_source(system).respond(x, (index, 0), 0)

    for goal in ("connected", "disconnected"):
        rows = ss.plan(chunks(), modes=104, goal=goal).samples["mean"]
        report("school, as streamed rows", f"rows planned for {goal}", rows)
    result, seconds = timed(chunks(), modes=104)
    assert set(result.edges) <= set(edges_of(graph))
    report("school, ten million rows", "seconds, with making them", seconds)
    report("", "groups right", result.groups == groups_of(graph))
    report("", "connected", result.connected)
    report("", "disconnected", result.disconnected)
    report("", "share of the edges proved", len(result.edges) / len(edges_of(graph)))
    report("", "heaviest edge between groups", result.max_edge_weight)
