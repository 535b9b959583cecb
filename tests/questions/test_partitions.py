"""What is read off a graph's edges, against networkx and brute force."""

import itertools

import networkx as nx
import numpy as np
import pytest

from switchspan.maths.partitions import Pattern, closed_parts, components, two_coloured


@pytest.mark.parametrize("seed", range(60))
def test_signs_and_cycles_agree_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    friendly, hostile = rng.random((2, 7, 7)) < [[[0.12]], [[0.06]]]
    graph = nx.DiGraph(friendly | hostile)
    pattern, cycle = two_coloured(friendly, hostile)
    assert pattern.groups == sorted(map(sorted, nx.weakly_connected_components(graph)))
    assert components(friendly | hostile).groups == pattern.groups
    assert closed_parts(friendly | hostile) == nx.number_attracting_components(graph)

    def fits(signs):
        return not np.where(np.outer(signs, signs) > 0, hostile, friendly).any()

    assert (
        any(map(fits, itertools.product([1, -1], repeat=7))) == fits(pattern.signs) == (not cycle)
    )
    if cycle:
        choices = [
            [sign for sign, edges in ((1, friendly), (-1, hostile)) if edges[i, j] or edges[j, i]]
            for i, j in zip(cycle, np.roll(cycle, 1), strict=True)
        ]
        assert len(set(cycle)) == len(cycle)
        assert -1 in [np.prod(signs) for signs in itertools.product(*choices)]


def test_a_pattern_is_read_off_a_basis_whatever_its_order_and_signs():
    basis = np.array([[0, -1], [1, 0], [0, 1], [0, 0]]) / [1, 2**0.5]
    assert Pattern.spanning(basis).equals(
        Pattern.of(np.array([5, 2, 5, 9]), np.array([1, 1, -1, 1.0]))
    )
    assert Pattern.spanning(np.array([[1, 1], [1, -1], [0, 0]]) / 2**0.5) is None
    assert Pattern.spanning(np.array([[0.6], [0.8]])) is None


@pytest.mark.parametrize("groups", [1, 4, 12])
def test_rows_that_leave_their_groups_range_agree_with_a_loop(groups):
    rng = np.random.default_rng(groups)
    pattern = Pattern.of(rng.integers(groups, size=12), rng.choice([-1.0, 1.0], 12))
    x, y = rng.standard_normal((2, 3000, 12))
    overshoots = [
        max(
            max(after[group].max() - before[group].max(), before[group].min() - after[group].min())
            for group in pattern.groups
        )
        for before, after in zip(x * pattern.signs, y * pattern.signs, strict=True)
    ]
    room = np.median(overshoots)
    assert np.array_equal(pattern.leaves_range(x, y, room), overshoots > room)
