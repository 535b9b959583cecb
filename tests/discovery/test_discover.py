"""Discovery without hints, judged by the true matrices."""

import numpy as np
import pytest
from planted_systems import (
    dense,
    draw,
    hundred_systems,
    indicators,
    karate,
    orthogonal,
    planted,
    sine,
    trajectories,
    triangular,
)

import switchspan as ss

CONSENSUS, OPINION = ss.examples.consensus(), ss.examples.opinion()
GROUPS = indicators([[0, 1, 2, 3, 4], [5, 6, 7]])
CAMPS = np.array([[0.5], [-0.5], [0.5], [0.5]])
EXAMPLES = [pytest.param(CONSENSUS, GROUPS, id="groups"), pytest.param(OPINION, CAMPS, id="camps")]


def leak(matrices, candidate):
    return np.linalg.norm(candidate.complement.T @ matrices @ candidate.basis, 2, axis=(1, 2)).max()


@pytest.mark.parametrize(("system", "basis"), EXAMPLES)
@pytest.mark.parametrize("route", ["auto", "program"])
@pytest.mark.parametrize("seed", range(10))
def test_the_papers_examples_need_2000_rows_and_no_hints(system, basis, route, seed):
    candidate = ss.discover(draw(system.matrices, 2000, seed), route=route)
    np.testing.assert_allclose(candidate.basis, basis, rtol=1e-15, atol=0)


@pytest.mark.parametrize(("system", "basis"), EXAMPLES)
@pytest.mark.parametrize(
    ("route", "words"),
    [("program", "the paper's program"), ("mean", "the mean matrix"), ("modes", "fitted modes")],
)
def test_each_route_works_alone_and_is_named(system, basis, route, words):
    candidate = ss.discover(system, samples=2000, route=route, rng=0)
    np.testing.assert_allclose(candidate.basis, basis, rtol=1e-15, atol=0)
    assert candidate.route == route
    assert f"{words}, from 2,000 rows" in str(candidate)
    assert "Rounded" in str(candidate)


def test_a_hundred_random_systems():
    errors = {}
    for system in hundred_systems():
        matrices, basis = planted(*system)
        candidate = ss.discover(draw(matrices, 20_000, system[-1]))
        if candidate is not None and candidate.rank == basis.shape[1]:
            errors[system] = sine(candidate.basis, basis)
    assert len(errors) >= 95
    # Eight modes or fewer can always be fitted, so the tighter figure applies to all.
    assert {system: error for system, error in errors.items() if error > 1e-8} == {}


@pytest.mark.parametrize("kind", ["dense", "consensus", "rotations"])
@pytest.mark.parametrize(("route", "dim"), [("program", 6), ("mean", 8)])
def test_rows_find_the_subspace_without_fitted_modes(kind, route, dim):
    matrices, basis = planted(kind, dim, 2, 200, 1)
    candidate = ss.discover(draw(matrices, 20_000, 1), route=route)
    assert sine(candidate.basis, basis) < 0.02


def test_the_program_takes_over_where_200_modes_cannot_be_fitted():
    matrices, basis = planted("dense", 6, 2, 200, 0)
    candidate = ss.discover(draw(matrices, 20_000, 0))
    assert candidate.route == "program"
    assert "could not be fitted" in str(candidate)
    assert sine(candidate.basis, basis) < 0.02


def test_a_large_system_takes_another_route_and_says_so():
    matrices, basis = planted("dense", 60, 3, 2, 0)
    rows = draw(matrices, 6000, 0)
    candidate = ss.discover(rows)
    assert sine(candidate.basis, basis) < 1e-8
    assert candidate.route == "modes"
    assert "program was skipped: at dimension 60" in str(candidate)
    with pytest.raises(ValueError, match="dimension 60"):
        ss.discover(rows, route="program")


@pytest.mark.parametrize("route", ["auto", "program", "mean"])
@pytest.mark.parametrize(("dim", "modes"), [(2, 4), (3, 2), (6, 5)])
@pytest.mark.parametrize("kind", ["orthogonal", "dense"])
def test_generic_modes_give_none(kind, dim, modes, route):
    rng = np.random.default_rng(dim)
    rotations = [orthogonal(rng, dim) for _ in range(modes)]
    matrices = dense(dim, modes, dim) if kind == "dense" else rotations
    assert ss.discover(draw(matrices, 2000, 0), route=route) is None


@pytest.mark.parametrize("seed", [0, 8, 24, 36, 50])
def test_a_plain_leak_is_not_put_down_to_noise(seed):
    # Each of these has a fast direction that leaks only 10% to 40%.
    matrices = dense(2 + seed % 7, 2 + seed % 4, seed)
    assert ss.discover(draw(matrices, 2000, seed), route="mean") is None


@pytest.mark.parametrize("route", ["mean", "modes"])
def test_loud_noise_must_be_declared(route):
    matrices, basis = planted("rotations", 8, 2, 3, 0)
    rows = draw(matrices, 8000, 0, noise=0.15)
    assert ss.discover(rows, modes=3, route=route) is None
    assert sine(ss.discover(rows, modes=3, route=route, noise=0.15).basis, basis) < 0.02


def test_generic_modes_give_none_when_large_many_or_noisy():
    rng = np.random.default_rng(0)
    assert ss.discover(draw([orthogonal(rng, 20) for _ in range(3)], 5000, 0)) is None
    assert ss.discover(draw(dense(5, 200, 0), 5000, 0), modes=4) is None
    assert ss.discover(draw(dense(12, 3, 0), 5000, 0, noise=0.01)) is None


@pytest.mark.parametrize("seed", range(2))
def test_nested_subspaces_are_all_listed_and_the_dominant_one_is_first(seed):
    matrices, frame = triangular([(1, 1.0), (2, 0.9), (2, 0.3), (2, 0.2)], 3, seed)
    rows = draw(matrices, 2000, seed)
    candidate = ss.discover(rows)
    found = [candidate, *candidate.alternatives]
    assert candidate.rank == 3
    assert sorted(each.rank for each in found) == [1, 3, 5]
    assert max(sine(each.basis, frame[:, : each.rank]) for each in found) < 1e-8

    asked = ss.discover(rows, rank=5)
    assert sine(asked.basis, frame[:, :5]) < 1e-8


def test_a_rank_that_no_subspace_has_gives_none():
    assert ss.discover(draw(planted("dense", 6, 2, 4, 0)[0], 2000, 0), rank=3) is None


def test_each_group_is_an_alternative_and_every_alternative_is_invariant():
    alternatives = ss.discover(CONSENSUS, samples=2000, rng=0).alternatives
    lines = [each.basis for each in alternatives if each.rank == 1]
    assert all(min(sine(line, group) for line in lines) < 1e-12 for group in GROUPS.T)
    assert max(leak(CONSENSUS.matrices, each) for each in alternatives) < 1e-12


def test_a_subspace_outside_which_states_grow_faster_is_found_too():
    matrices, frame = triangular([(2, 0.4), (3, 1.0)], 3, 0)
    candidate = ss.discover(draw(matrices, 3000, 0))
    assert sine(candidate.basis, frame[:, :2]) < 1e-8


def test_groups_are_found_where_single_modes_leave_them_unconnected():
    matrices, clubs = karate(0)
    candidate = ss.discover(draw(matrices, 6000, 0))
    np.testing.assert_allclose(candidate.basis, indicators(clubs), rtol=1e-15, atol=0)


def test_a_weight_is_added_where_only_a_weighted_norm_contracts():
    matrices = np.array(
        [[[1, 0.3, 0.2], [0, 0.5, 3], [0, -0.02, 0.4]], [[1, 0, 1], [0, -0.4, 2], [0, 0.05, 0.3]]]
    )
    rows = draw(matrices, 2000, 0)
    candidate = ss.discover(rows)
    outside = candidate.weight @ candidate.complement.T
    assert sine(candidate.basis, [1, 0, 0]) < 1e-12
    assert np.linalg.norm(outside @ matrices @ np.linalg.pinv(outside), 2, axis=(1, 2)).max() < 1
    before, after = (np.linalg.norm(side @ outside.T, axis=1) for side in rows)
    assert candidate.gamma == pytest.approx((after / before).max())


@pytest.mark.parametrize(("route", "tilt"), [("auto", 1e-6), ("program", 0.1), ("mean", 0.1)])
def test_a_subspace_merely_near_a_pattern_is_not_rounded(route, tilt):
    change = np.diag([1 + 2 * tilt, 1, 1, 1])
    matrices = change @ OPINION.matrices @ np.linalg.inv(change)
    candidate = ss.discover(draw(matrices, 5000, 0), route=route)
    assert sine(candidate.basis, change @ CAMPS) < tilt / 10
    assert "Rounded" not in str(candidate)


def test_a_slight_leak_is_reported():
    matrices, basis = planted("dense", 6, 2, 3, 0)
    matrices[0] += 1e-3 * dense(6, 1, 1)[0]
    candidate = ss.discover(draw(matrices, 3000, 0))
    assert sine(candidate.basis, basis) < 5e-3
    assert "only nearly invariant" in str(candidate)


@pytest.mark.parametrize("route", ["auto", "program", "mean"])
@pytest.mark.parametrize("flaw", ["noise", "outliers", "float32", "trajectories"])
def test_flawed_rows_still_give_the_groups(flaw, route):
    x, y = draw(CONSENSUS.matrices, 3000, 0, noise=1e-2 if flaw == "noise" else 0.0)
    if flaw == "outliers":
        y[::100] = 5 * np.random.default_rng(0).standard_normal((30, 8))
    elif flaw == "float32":
        x, y = x.astype(np.float32), y.astype(np.float32)
    elif flaw == "trajectories":
        x, y = trajectories(CONSENSUS.matrices, 400, 10, 0)
    candidate = ss.discover((x, y), route=route, outliers=30 if flaw == "outliers" else 0)
    np.testing.assert_allclose(candidate.basis, GROUPS, rtol=1e-15, atol=0)


def test_gamma_and_constraints_go_to_the_program():
    rows = draw(OPINION.matrices, 2000, 0)
    for options in ({"gamma": 0.34}, {"constraints": lambda P: [P[0, 0] == P[1, 1]]}):
        candidate = ss.discover(rows, **options)
        assert candidate.route == "program"
        assert sine(candidate.basis, CAMPS) < 1e-12
    assert ss.discover(rows, gamma=2) is None
    assert ss.discover(rows, constraints=lambda P: [np.eye(4) / 4 == P]) is None
    with pytest.raises(ss.InfeasibleError, match=r"least feasible gamma is 0\.3"):
        ss.discover(rows, gamma=0.1)


def test_rank_zero_and_one_dimension():
    assert ss.discover(OPINION, rank=0, samples=10, rng=0).basis.shape == (4, 0)
    assert ss.discover(draw([[[0.5]], [[2.0]]], 100, 0)) is None


@pytest.mark.parametrize("matrices", [[np.eye(3)], [np.zeros((3, 3))], [np.eye(3, k=1)]])
def test_degenerate_systems_give_an_invariant_subspace_or_none(matrices):
    for route in ("auto", "program", "mean"):
        candidate = ss.discover(draw(matrices, 500, 0), route=route)
        assert candidate is None or leak(np.array(matrices), candidate) < 1e-6


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"rank": 4}, ValueError, "rank must be at most 3"),
        ({"rank": 1.5}, ValueError, "rank must be a whole number"),
        ({"gamma": -1}, ValueError, "gamma must be finite and not negative"),
        ({"route": "fast"}, ValueError, "route must be one of 'auto'"),
        ({"route": "mean", "gamma": 0.5}, ValueError, "gamma belongs to the paper's program"),
        ({"constraints": 3}, TypeError, "constraints must be a function"),
        ({"modes": 0}, ValueError, "modes must be at least 1"),
        ({"noise": -1}, ValueError, "noise must be finite and not negative"),
        ({"outliers": -1}, ValueError, "outliers must be at least 0"),
    ],
)
def test_bad_options_are_named(options, error, message):
    with pytest.raises(error, match=message):
        ss.discover(OPINION, **options)
