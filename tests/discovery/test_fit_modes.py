"""Fitted modes, against the true matrices."""

import numpy as np
import pytest
from planted_systems import averaging, dense, draw, karate, mismatch, planted, sine, trajectories

import switchspan as ss
from switchspan.discovery.modes.regression import least_squares, nearest

CONSENSUS = ss.examples.consensus().matrices


def one_edge_apart(dim, modes, seed):
    """Return a network's averaging rule, and rules that each lack one of its edges."""
    rng = np.random.default_rng(seed)
    signs = np.tile((rng.random((dim, dim)) < 0.5) & ~np.eye(dim, dtype=bool), (modes, 1, 1))
    for mode, edge in enumerate(rng.permutation(np.argwhere(signs[0]))[: modes - 1], start=1):
        signs[mode, *edge] = False
    return averaging(signs)


def assert_recovered(fit, matrices, tolerance):
    assert fit.explained, fit.reason
    assert len(fit.matrices) == len(matrices)
    assert mismatch(fit.matrices, matrices) < tolerance


@pytest.mark.parametrize(
    ("dim", "modes", "count"), [(1, 3, 200), (2, 6, 1000), (5, 1, 50), (8, 20, 2000), (30, 4, 5000)]
)
def test_clean_rows_give_the_modes_exactly(dim, modes, count):
    matrices = dense(dim, modes, 0)
    fit = ss.fit_modes(draw(matrices, count, 0), modes=modes)
    assert_recovered(fit, matrices, 1e-12)
    assert fit.residual < 1e-13


@pytest.mark.parametrize("noise", [0.0, 1e-3])
@pytest.mark.parametrize("bound", [4, 10, 10**9])
def test_modes_is_only_an_upper_bound(bound, noise):
    rows = draw([*CONSENSUS, CONSENSUS[0]], 4000, 1, noise=noise)
    fit = ss.fit_modes(rows, modes=bound)
    assert_recovered(fit, CONSENSUS, noise + 1e-13)
    np.testing.assert_allclose(fit.shares, [0.5, 0.25, 0.25], atol=0.03)


def test_too_low_a_bound_fails_and_says_why():
    x, y = draw(dense(5, 4, 0), 3000, 0)
    fit = ss.fit_modes((x, y), modes=2)
    misfits = np.linalg.norm(y - x @ fit.matrices.transpose(0, 2, 1), axis=2)
    assert len(fit.matrices) == 2
    assert not fit.explained
    assert "more than 2 modes" in fit.reason
    assert "Fit failed" in str(fit)
    assert fit.residual == pytest.approx(misfits.min(axis=0).max())


@pytest.mark.parametrize("unit", [True, False])
@pytest.mark.parametrize("noise", [1e-10, 1e-4, 1e-2])
@pytest.mark.parametrize("dim", [3, 12])
def test_noise_averages_out(dim, noise, unit):
    matrices = dense(dim, 4, dim)
    fit = ss.fit_modes(draw(matrices, 6000, 2, noise=noise, unit=unit), modes=6)
    assert_recovered(fit, matrices, noise / 4)
    assert "noise" in fit.reason


def test_loud_noise_that_is_declared_does_not_excuse_merged_modes():
    matrices, _ = planted("consensus", 8, 2, 3, 0)
    fit = ss.fit_modes(draw(matrices, 10_000, 0, noise=0.07), modes=3, noise=0.07)
    assert_recovered(fit, matrices, 0.01)
    fit = ss.fit_modes(draw(matrices, 20_000, 0, noise=0.15), modes=3, noise=0.15)
    assert fit.explained == (mismatch(fit.matrices, matrices) < 0.05)


@pytest.mark.parametrize("noise", [0.0, 1e-4])
@pytest.mark.parametrize("size", [0.1, 1e6, 1e300])
def test_outliers_leave_the_modes_alone(size, noise):
    x, y = draw(CONSENSUS, 4000, 3, noise=noise)
    y[::40] += size * np.random.default_rng(0).standard_normal((100, 8))
    undeclared = ss.fit_modes((x, y), modes=3)
    assert mismatch(undeclared.matrices, CONSENSUS) < noise + 1e-13
    assert not undeclared.explained
    assert "100 of 4,000 rows" in undeclared.reason

    y[0], x[40] = np.nan, 0
    declared = ss.fit_modes((x, y), modes=5, outliers=100)
    assert_recovered(declared, CONSENSUS, noise + 1e-13)
    assert declared.residual < 2 * noise + 1e-13


def test_no_allowance_for_outliers_excuses_most_of_the_rows():
    x, y = np.random.default_rng(0).standard_normal((2, 500, 4))
    fit = ss.fit_modes((x, y), modes=1, outliers=10**6)
    assert not fit.explained
    assert fit.residual > 0.5


@pytest.mark.parametrize("noise", [0.0, 1e-4])
@pytest.mark.parametrize("seed", range(2))
def test_a_rare_mode_is_found(seed, noise):
    matrices = dense(8, 4, seed)
    rows = draw(matrices, 20_000, seed, probabilities=[0.7, 0.278, 0.02, 0.002], noise=noise)
    assert_recovered(ss.fit_modes(rows, modes=4), matrices, 2 * noise + 1e-12)


@pytest.mark.parametrize("noise", [0.0, 1e-4])
@pytest.mark.parametrize("seed", range(2))
def test_modes_that_differ_in_one_edge_are_told_apart(seed, noise):
    matrices = one_edge_apart(12, 5, seed)
    fit = ss.fit_modes(draw(matrices, 10_000, seed, noise=noise), modes=8)
    assert_recovered(fit, matrices, noise + 1e-13)


@pytest.mark.parametrize(("weight", "noise"), [(1e-4, 0.0), (1e-8, 0.0), (0.1, 1e-4)])
def test_a_weak_edge_in_a_rare_mode_is_seen(weight, noise):
    twin = CONSENSUS[0].copy()
    twin[0, 7] = weight
    matrices = [*CONSENSUS, twin]
    rows = draw(matrices, 10_000, 4, probabilities=[0.33, 0.33, 0.33, 0.01], noise=noise)
    assert_recovered(ss.fit_modes(rows, modes=4), matrices, noise + 1e-13)


def test_the_layers_of_a_real_network_are_recovered():
    matrices, _ = karate(0)
    assert_recovered(ss.fit_modes(draw(matrices, 10_000, 0), modes=4), matrices, 1e-13)


def test_single_precision_is_taken_for_rounding():
    x, y = draw(CONSENSUS, 3000, 5)
    fit = ss.fit_modes((x.astype(np.float32), y.astype(np.float32)), modes=6)
    assert_recovered(fit, CONSENSUS, 1e-7)
    assert "rounding" in fit.reason


def test_trajectories_serve_as_rows():
    assert_recovered(ss.fit_modes(trajectories(CONSENSUS, 200, 30, 0), modes=5), CONSENSUS, 1e-10)


def test_a_nonlinear_system_is_not_explained():
    fit = ss.fit_modes(ss.BlackBox(lambda x: np.sin(5 * x), 4), modes=3, samples=3000, rng=0)
    assert not fit.explained
    assert fit.residual > 0.1


def test_recorded_rows_give_the_same_fit_each_time():
    rows = draw(CONSENSUS, 2000, 6, noise=1e-3)
    first, second = (ss.fit_modes(rows, modes=4) for _ in range(2))
    np.testing.assert_allclose(first.matrices, second.matrices, rtol=0, atol=1e-12)
    assert repr(first).startswith("ModeFit(modes=3, dim=8")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"modes": 0}, ValueError, "modes must be at least 1"),
        ({"modes": 2.5}, ValueError, "modes must be a whole number"),
        ({"modes": "3"}, TypeError, "modes must be a whole number"),
        ({"modes": 3, "noise": np.inf}, ValueError, "noise must be finite"),
        ({"modes": 3, "outliers": -1}, ValueError, "outliers must be at least 0"),
    ],
)
def test_bad_options_are_named(options, error, message):
    with pytest.raises(error, match=message):
        ss.fit_modes(draw(CONSENSUS, 50, 0), **options)


@pytest.mark.parametrize(
    ("dim", "modes", "noise", "target"), [(50, 5, 0.0, 1e-9), (20, 4, 1e-4, 0.02)]
)
def test_recorded_rows_alone_give_a_tight_certificate(dim, modes, noise, target):
    matrices, basis = planted("dense", dim, 3, modes, 0)
    result = ss.analyze(draw(matrices, 100_000, 0, noise=noise), modes=modes, noise=noise)
    certificate = result.certificate
    leaks = certificate.weight @ certificate.complement.T @ matrices @ certificate.basis
    assert certificate.method == ("regression" if noise else "cover")
    assert np.linalg.norm(leaks, 2, axis=(1, 2)).max() <= certificate.coupling <= target
    assert sine(certificate.basis, basis) < noise + 1e-12


@pytest.mark.parametrize("std", [0.0, 1e-3])
@pytest.mark.parametrize("seed", range(4))
def test_a_mode_too_rare_for_the_first_search_is_found_among_all_the_rows(seed, std):
    rng = np.random.default_rng(seed)
    matrices, x = rng.standard_normal((2, 6, 6)), rng.standard_normal((60_000, 6))
    y = x @ matrices[0].T
    rare = rng.choice(len(x), 40, replace=False)
    y[rare] = x[rare] @ matrices[1].T
    fit = ss.fit_modes((x, y + std * rng.standard_normal(y.shape)), modes=2, samples=len(x))
    assert_recovered(fit, matrices, 1e-12 + 3 * std)


@pytest.mark.parametrize("count", [1, 3, 256, 300])
def test_the_nearest_matrix_is_the_first_of_those_that_fit_best(count):
    rng = np.random.default_rng(count)
    matrices, (x, y) = rng.integers(-1, 2, (count, 2, 2)), rng.integers(-3, 4, (2, 500, 2))
    misfits = np.linalg.norm(y - x @ matrices.transpose(0, 2, 1), axis=2)
    labels, least = nearest(matrices * 1.0, x * 1.0, y * 1.0)
    assert np.array_equal(labels, misfits.argmin(axis=0))
    assert np.array_equal(least, misfits.min(axis=0))


@pytest.mark.parametrize("spread", [1.0, 1.5, 1e4])
def test_least_squares_keeps_its_digits_whatever_the_spread_of_the_states(spread):
    rng = np.random.default_rng(0)
    axes, matrix = np.linalg.qr(rng.standard_normal((5, 5)))[0], rng.standard_normal((5, 5))
    x = rng.standard_normal((20_000, 5)) * np.geomspace(1, spread, 5) @ axes
    assert np.abs(least_squares(x, x @ matrix.T) - matrix).max() < 2e-14 * spread
