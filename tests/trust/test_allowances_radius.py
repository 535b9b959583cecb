"""Each term in the bounds on the joint spectral radius has a case that is false without it."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from matplotlib.figure import Figure

import switchspan as ss
from matrix_sets import NOT_QUADRATIC, PUBLISHED, by_brute_force, product, rate
from switchspan.growth.charts import Chart
from switchspan.growth.check import Norm, UpperBound, least_radius, lower_bound
from switchspan.growth.intervals import Searches
from switchspan.growth.search import Search
from switchspan.maths.subspace import as_frame
from switchspan.results.certificate import Bounds

CORNER = np.array([[0.0, 0.0], [1.0, 0.0]])


def interval(fits, radius):
    search = Search(np.asarray(fits, float))
    stage = search.stage_for(radius)
    return search.lower(stage, np.full(len(fits), radius))[0], stage.best(radius).at(radius)


def growth(fits, radius, occupied):
    fits = np.array(fits)
    bounds = Bounds(1, 1.0, 1.0, 0.0, math.inf, 0.0, fits, radius, np.array(occupied))
    return Searches().proved(as_frame(np.empty((1, 0))), bounds)


@pytest.mark.parametrize("radius", [1e-6, 1e-2])
@pytest.mark.parametrize("name", PUBLISHED)
def test_the_bounds_hold_all_over_the_balls(name, radius):
    fits, rng = PUBLISHED[name], np.random.default_rng(0)
    search = Search(fits)
    stage = search.stage_for(radius)
    lower, witness = search.lower(stage, np.full(len(fits), radius))
    assert lower > 1 - 10 * radius
    for _ in range(8):
        moved = fits + radius * np.linalg.qr(rng.standard_normal(fits.shape))[0]
        assert lower <= rate(moved, witness)
        assert by_brute_force(moved, 3)[0] <= stage.best(radius).at(radius)


@pytest.mark.parametrize("coupling", [1.0, 1e3])
def test_a_small_change_moves_a_defective_eigenvalue_far(coupling):
    fit = np.array([[1.0, coupling], [0.0, 1.0]])
    assert rate([fit + 1e-4 * CORNER], [0]) <= interval([fit], 1e-4)[1]


def test_a_small_change_lowers_a_defective_eigenvalue_beside_another():
    fit = np.diag([1.0, 0.98, 0.1]) + np.diag([1.0, 0.0], 1)
    moved = fit - 1e-4 * np.diag([1.0, 0.0], -1)
    assert 0.9 < least_radius(fit, 1e-4) <= rate([moved], [0])
    fit[1, 1] = 1
    assert 0.98 < least_radius(fit, 1e-4) <= 1 - 1e-4


def test_discs_that_touch_count_as_one():
    # The eigenvalues can meet halfway, which is further than either could move alone.
    fit, move = np.diag([1.0, 0.8]), 0.12 * np.array([[-0.5, 0.866], [-0.866, -0.5]])
    assert least_radius(fit, 0.12) <= rate([fit + move], [0]) < 1 - 0.12


def test_the_errors_of_a_product_add_up():
    chart = Chart.of(np.array([[[1.0]], [[2.0]]]))
    assert 1.2 < lower_bound(chart, (0, 1), np.array([0.1, 0.1])) <= math.sqrt(0.9 * 1.9)


def test_a_false_claim_gives_a_true_bound():
    chart, rng = Chart.of(NOT_QUADRATIC), np.random.default_rng(0)
    for scale in (0.0, 0.01, -1.0):
        norm = Norm(rng.standard_normal((3, 2, 2)), scale * rng.random((4, 2, 4)))
        assert UpperBound.checked(chart, norm).at(0.0) >= 1
    # A negative weight on a long factor would pay for a positive one on a short factor.
    norm = Norm(np.array([[[0.0]]]), np.array([[[0.25, -0.2]], [[0.0, 0.0]]]))
    assert UpperBound.checked(Chart.of(np.ones((1, 1, 1))), norm).at(0.0) >= 1


def test_what_rounds_away_beside_a_long_factor_is_counted():
    long, mode = 2.0**70, np.array([[[1.0, 0.0], [1e-17, 1.0]]])
    norm = Norm(np.array([[[long, long], [0, 0]]]), np.eye(2)[:, None])
    # V(1, −1) = √2, and the mode takes that state to one where V = long·1e-17.
    assert UpperBound.checked(Chart(mode, 0, 0.0, 1.0), norm).gain >= long * 1e-17 / math.sqrt(2)


def test_a_product_that_cancels_is_not_trusted():
    for a, b, c in np.random.default_rng(0).uniform(0.5, 1, (20, 3)):
        d = -a * c / b
        chart = Chart(np.array([[[a, 0], [b, 0]], [[c, d], [0, 0]]]), 0, 0.0, 1.0)
        exact = abs(Fraction(a) * Fraction(c) + Fraction(b) * Fraction(d))
        assert lower_bound(chart, (0, 1), np.zeros(2)) ** 2 <= exact


def test_computed_eigenvalues_are_not_trusted():
    # A Jordan block of size 3 at 1, beside a 0.
    companion = np.vstack([np.eye(4)[1:], [0, 1, -3, 3]])
    assert rate([companion], [0]) > 1 + 1e-7 and 0.999 < least_radius(companion, 0.0) <= 1


def test_a_change_of_coordinates_is_charged_its_rounding():
    mode = np.array([[0.3, 0.7], [0.9, -0.1]])
    factor = np.array([[1.0, 1.0], [1.0, 1.0 + 1e-5]])
    chart = Chart(mode[None], 0, 0.0, 1.0).changed(factor)
    with mpmath.workdps(60):
        exact = mpmath.matrix(factor) * mpmath.matrix(mode) * mpmath.matrix(factor) ** -1
        miss = mpmath.mnorm(exact - mpmath.matrix(chart.matrices[0]), 1) / 2
    assert 0 < miss <= chart.reach(0.0)
    assert chart.stretch >= np.linalg.cond(factor)


def test_results_below_the_range_of_float64_are_rounded_outward():
    least = math.ulp(0.0)
    for matrix, radius in (([[1, 1], [1, 0]], 1.618), ([[1, 1], [1, -1]], 1.414)):
        found = ss.joint_spectral_radius(least * np.array(matrix))
        assert found.lower / least <= radius <= found.upper / least


def test_only_a_fit_that_holds_a_true_mode_refutes():
    found = growth([[[0.5]], [[2.0]]], 0.01, [0.1, math.inf])
    assert 0.39 < found.lower <= 0.4 and found.witness == (0,) and found.upper >= 2.01


def test_the_envelope_holds_in_unlike_units():
    units = np.array([1.0, 1e4])
    modes = 0.9 * NOT_QUADRATIC * units[:, None] / units
    result = ss.certify_stability(ss.SwitchedSystem(modes), modes=2, rng=0)
    envelope = result.plot(Figure().subplots()).lines[0]
    assert np.linalg.norm(product(modes, [0]), 2) <= envelope.get_ydata()[1]
