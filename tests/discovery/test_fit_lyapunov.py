"""The paper's program, against one plain cvxpy solve on all the rows."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from planted_systems import dense, draw, planted

import switchspan as ss

CONSENSUS = ss.examples.consensus().matrices
OPINION = ss.examples.opinion().matrices


def plain_solve(x, y, gamma, constraints=lambda _: []):
    """Return the program's P, or None if it is infeasible."""
    P = cp.Variable((x.shape[1],) * 2, symmetric=True)
    excess = np.einsum("ri,rj->rij", y, y) - gamma**2 * np.einsum("ri,rj->rij", x, x)
    fits = excess.reshape(len(x), -1) @ cp.vec(P, order="C") <= 0
    # With our oldest cvxpy and Clarabel, sum_squares(P) itself stops short of the minimum.
    entries = cp.Variable(P.size)
    ties = [entries == cp.vec(P, order="C"), P >> 0, cp.trace(P) == 1]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(entries)), [fits, *ties, *constraints(P)])
    problem.solve(solver=cp.CLARABEL)
    return P.value


def worst_excess(fit, x, y):
    after, before = (np.einsum("ri,ij,rj->r", side, fit.P, side) for side in (y, x))
    return (after - fit.gamma**2 * before).max()


@pytest.mark.parametrize(
    ("matrices", "gamma"),
    [(CONSENSUS, 0.7), (OPINION, 0.34), (OPINION, 0.8), (planted("dense", 5, 2, 3, 0)[0], 0.75)],
)
def test_a_given_gamma_gives_the_plain_solution(matrices, gamma):
    x, y = draw(matrices, 1500, 0)
    fit = ss.fit_lyapunov((x, y), gamma=gamma)
    assert fit.gamma == gamma
    np.testing.assert_allclose(fit.P, plain_solve(x, y, gamma), atol=1e-5)
    assert np.trace(fit.P) == pytest.approx(1)
    assert np.linalg.eigvalsh(fit.P)[0] > -1e-15


def test_a_generous_gamma_gives_the_identity():
    fit = ss.fit_lyapunov(draw(OPINION, 500, 0), gamma=1e250)
    np.testing.assert_allclose(fit.P, np.eye(4) / 4, atol=1e-7)
    assert len(fit.support) == 0


@pytest.mark.parametrize("matrices", [OPINION, CONSENSUS, dense(3, 2, 1), dense(5, 4, 2)])
def test_the_minimised_gamma_is_feasible_and_a_little_less_is_not(matrices):
    x, y = draw(matrices, 600, 1)
    fit = ss.fit_lyapunov((x, y))
    assert worst_excess(fit, x, y) < 2e-7
    assert plain_solve(x, y, fit.gamma * 0.998) is None


@pytest.mark.parametrize("gamma", [0.7, None])
def test_every_one_of_many_rows_is_met(gamma):
    x, y = draw(CONSENSUS, 110_000, 2)
    assert worst_excess(ss.fit_lyapunov((x, y), gamma=gamma), x, y) < 1e-7


def test_one_row_among_many_is_not_overlooked():
    x, y = draw(OPINION / 2, 120_000, 2)
    y[77_777] = 0.9 * x[77_777]
    fit = ss.fit_lyapunov((x, y), constraints=lambda P: [np.eye(4) / 4 == P])
    assert fit.gamma == pytest.approx(0.9, rel=2e-4)
    assert 77_777 in fit.support


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("gamma", [0.8, None])
def test_the_support_alone_gives_the_same_solution(gamma, seed):
    x, y = draw(planted("dense", 4, 1, 3, seed)[0], 5000, seed)
    x[::7] = y[::7] = 0
    fit = ss.fit_lyapunov((x, y), gamma=gamma)
    alone = ss.fit_lyapunov((x[fit.support], y[fit.support]), gamma=gamma)
    assert 0 < len(fit.support) <= (10 if gamma else 19)
    assert alone.gamma == pytest.approx(fit.gamma, rel=1e-12)
    np.testing.assert_allclose(alone.P, fit.P, atol=1e-4)


@pytest.mark.parametrize(
    "constraints",
    [
        lambda P: [P @ np.array([1, -1, 1, 1]) == 0],
        lambda P: [P[0, 0] >= 0.3, P[1, 2] == 0.05],
        lambda P: [
            cp.norm(P[:, 0]) <= 0.27,
            cp.lambda_max(P) <= 0.4,
            cp.abs(P[1, 1] - 0.3) <= 0.01,
        ],
    ],
)
def test_constraints_give_the_plain_solution(constraints):
    x, y = draw(OPINION, 500, 3)
    fit = ss.fit_lyapunov((x, y), gamma=0.9, constraints=constraints)
    np.testing.assert_allclose(fit.P, plain_solve(x, y, 0.9, constraints), atol=1e-4)
    assert np.abs(fit.P - plain_solve(x, y, 0.9)).max() > 1e-3


def test_constraints_hold_while_gamma_is_minimised():
    x, y = draw(OPINION, 500, 3)
    fit = ss.fit_lyapunov((x, y), constraints=lambda P: [np.eye(4) / 4 == P])
    assert fit.gamma == pytest.approx(np.linalg.norm(y, axis=1).max(), rel=2e-4)


@pytest.mark.parametrize("gamma", [0.0, 0.1, 0.3])
def test_an_infeasible_gamma_names_the_least_feasible_one(gamma):
    x, y = draw(OPINION, 1000, 4)
    with pytest.raises(ss.InfeasibleError, match=r"infeasible.*least feasible gamma is") as caught:
        ss.fit_lyapunov((x, y), gamma=gamma)
    least, printed = caught.value.least_gamma, float(str(caught.value).split()[-1])
    assert plain_solve(x, y, least * 0.998) is None
    for feasible in (least, printed):
        assert worst_excess(ss.fit_lyapunov((x, y), gamma=feasible), x, y) < 1e-7
    assert pickle.loads(pickle.dumps(caught.value)).least_gamma == least


@pytest.mark.parametrize("gamma", [0.4, None])
@pytest.mark.parametrize("scale", [1e-200, 1e200, "mixed"])
def test_the_scale_of_the_rows_does_not_matter(scale, gamma):
    x, y = draw(OPINION, 1000, 5)
    if scale == "mixed":
        scale = 10.0 ** np.random.default_rng(0).uniform(-200, 200, (1000, 1))
    clean, scaled = (ss.fit_lyapunov((x * each, y * each), gamma=gamma) for each in (1, scale))
    assert scaled.gamma == pytest.approx(clean.gamma, rel=1e-12)
    np.testing.assert_allclose(scaled.P, clean.P, atol=1e-4)


@pytest.mark.parametrize("gain", [1e-200, 1e200, 1e300])
def test_gamma_follows_the_units_of_y(gain):
    x, y = draw(OPINION, 1000, 5)
    least = ss.fit_lyapunov((x, y * gain)).gamma / gain
    assert least == pytest.approx(ss.fit_lyapunov((x, y)).gamma, rel=2e-4)


def test_a_row_with_zero_x_puts_its_y_in_the_kernel():
    x, y = draw(OPINION, 500, 6)
    x[3], y[3] = 0, [1, -1, 1, 1]
    fit = ss.fit_lyapunov((x, y), gamma=0.9)
    assert y[3] @ fit.P @ y[3] < 1e-6


def test_rows_that_no_gamma_fits_say_so():
    with pytest.raises(ss.InfeasibleError, match="no gamma is feasible") as caught:
        ss.fit_lyapunov(([[0, 0], [0, 0], [1, 2]], [[1, 0], [0, 1], [1, 1]]))
    assert caught.value.least_gamma == np.inf


def test_a_system_that_sends_everything_to_zero_has_a_tiny_gamma():
    x, y = draw(np.zeros((1, 3, 3)), 100, 0)
    assert ss.fit_lyapunov((x, y)).gamma <= 1e-5
    np.testing.assert_allclose(ss.fit_lyapunov((x, y), gamma=0).P, np.eye(3) / 3, atol=1e-6)


def test_every_kind_of_source_gives_the_same_matrix_and_is_left_unchanged():
    x, y = draw(OPINION, 900, 7)
    before = x.copy(), y.copy()
    expected = ss.fit_lyapunov((x, y), gamma=0.5).P
    np.testing.assert_array_equal((x, y), before)
    chunks = iter([(x[:400], y[:400]), (x[400:], y[400:])])
    for source in (chunks, (x.tolist(), y.tolist()), (np.asfortranarray(x), y.astype(">f8"))):
        np.testing.assert_allclose(ss.fit_lyapunov(source, gamma=0.5).P, expected, atol=1e-6)


def test_a_large_program_is_solved_too():
    x, y = draw(planted("dense", 13, 1, 2, 0)[0], 300, 0)
    np.testing.assert_allclose(
        ss.fit_lyapunov((x, y), gamma=0.5).P, plain_solve(x, y, 0.5), atol=1e-5
    )


def test_the_report_gives_gamma_and_says_that_it_is_no_proof():
    fit = ss.fit_lyapunov(ss.examples.opinion(), gamma=0.5, samples=500, rng=0)
    assert "not yet certified" in str(fit)
    assert "gamma = 0.5" in str(fit)
    assert repr(fit).startswith("LyapunovFit(dim=4, gamma=0.5")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"gamma": -1}, ValueError, "gamma must be finite and not negative"),
        ({"gamma": np.nan}, ValueError, "gamma must be finite"),
        ({"gamma": "0.5"}, TypeError, "gamma must be a number"),
        ({"constraints": []}, TypeError, "constraints must be a function"),
        ({"constraints": lambda P: None}, TypeError, "constraints must return a list"),
        ({"constraints": lambda P: [True]}, TypeError, "constraints must return a list"),
        ({"constraints": lambda P: [cp.norm(P) >= 1]}, ValueError, "constraints must be convex"),
        (
            {"constraints": lambda P: [P[0, 0] == cp.Variable(boolean=True)]},
            ValueError,
            "integer variables",
        ),
        ({"constraints": lambda P: [P[0, 0] >= 2]}, ValueError, "constraints admit no P"),
    ],
)
def test_bad_options_are_named(options, error, message):
    with pytest.raises(error, match=message):
        ss.fit_lyapunov(draw(OPINION, 50, 0), **options)


def test_a_program_that_cannot_finish_is_refused_before_any_row_is_drawn():
    def step(x):
        raise AssertionError("the simulator was called")

    with pytest.raises(ValueError, match=r"dimension 200.*up to dimension 32"):
        ss.fit_lyapunov(ss.BlackBox(step, 200))


@pytest.mark.parametrize("units", [[1, 1, 1], [1, 1e4, 1e-3]])
@pytest.mark.parametrize(
    "bounded",
    [
        lambda P, top: [cp.diag(P) <= top],
        lambda P, top: [P[0, 0] >= -top, cp.norm(P, "fro") <= top],
        lambda P, top: [P << np.diag([top, top, 0.9])],
    ],
)
def test_an_infinite_bound_is_no_bound(bounded, units):
    x = np.random.default_rng(0).standard_normal((200, 3))
    rows = x * units, x @ np.array([[0.5, 0.4, 0], [0, 0.6, 0.3], [0.1, 0, 0.4]]).T * units
    finite, infinite = (
        ss.fit_lyapunov(rows, constraints=lambda P, top=top: bounded(P, top)).gamma
        for top in (100.0, np.inf)
    )
    assert infinite == pytest.approx(finite, rel=2e-3)
    with pytest.raises(ValueError, match="infinity that no P can meet"):
        ss.fit_lyapunov(rows, constraints=lambda P: [P[0, 0] >= np.inf])
