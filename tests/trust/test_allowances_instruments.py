"""The sets from instruments, against their formulas worked out on the rows themselves."""

import math
import re

import numpy as np
import pytest

import switchspan as ss
from planted_logs import sensed
from switchspan.maths.sets import MatrixSets
from switchspan.methods.regression import instrumented
from switchspan.methods.regression.confidence_sets import (
    Guessing,
    InstrumentedFit,
    ModeSums,
    RowErrors,
)
from switchspan.methods.regression.instruments import STEP, UNIT_STEP

ROWS, DIM, LOG_BETA, TINY_STEP = 4000, 2, math.log(0.01), 1e-9
A = np.array([[0.8, 0.3], [0.0, -0.5]])


def norm(matrix):
    return np.linalg.norm(matrix, 2)


def fit_and_rows(instrument, z_errors=0.0):
    """Return the library's fit, and z, y and the instrument."""
    rng = np.random.default_rng(0)
    zeta = rng.standard_normal((ROWS, DIM))
    z = zeta + 0.3 * rng.standard_normal(zeta.shape)
    y = z @ A.T + 0.1 * rng.standard_normal(z.shape)
    unit = zeta / np.linalg.norm(zeta, axis=1, keepdims=True)
    steps = np.full(DIM, TINY_STEP)
    vectors = np.hstack([np.ones((ROWS, 1)), z / steps, y / steps, zeta / STEP, unit / UNIT_STEP])
    guessing = Guessing(0 * A, steps, steps, np.eye(DIM), 0 * A, np.eye(DIM))
    errors = RowErrors(np.full(DIM, z_errors), np.zeros(DIM))
    fit = InstrumentedFit.of(ModeSums(vectors.T @ vectors, DIM), guessing, errors, 1, instrument)
    return fit, z, y, unit if instrument == "unit" else zeta


def solved(z, y, zeta):
    inverse = np.linalg.inv(z.T @ zeta)
    left = y - z @ (y.T @ zeta @ inverse).T
    return inverse, inverse @ np.linalg.cholesky(z.T @ z), left.T @ left


def test_the_symmetric_set_follows_its_formula():
    fit, *rows = fit_and_rows("unit")
    inverse, magnified, scatter = solved(*rows)
    a = 1.02 * math.sqrt(2)
    b = a * math.sqrt(2 * (math.log(4096 * 2) - LOG_BETA))
    scale = a * math.sqrt(np.trace(scatter)) + b * math.sqrt(norm(scatter))
    expected = inverse * scale / (1 - (a + b) * norm(magnified))
    assert fit.symmetric(LOG_BETA).right == pytest.approx(expected, rel=1e-4)


def test_the_gaussian_set_follows_its_formula():
    fit, *rows = fit_and_rows("ζ")
    (inverse, magnified, scatter), gram = solved(*rows), rows[2].T @ rows[2]
    found = fit.gaussian(LOG_BETA, lambda _, c, kappa: [fit.measured_std(LOG_BETA, c, kappa)]).right
    g = math.log(2) - LOG_BETA
    candidates = []
    for prior in 4.0 ** np.arange(-2, 20):
        volume = DIM * np.linalg.slogdet(np.eye(DIM) + gram / prior)[1]
        c = math.sqrt(2 * (volume + 2 * (g + math.log(22))))
        root = np.linalg.cholesky(gram + prior * np.eye(DIM)).T
        least = math.sqrt(ROWS - 2 * math.sqrt(2 * ROWS * (g + 2 * math.log(ROWS + 1))))
        std = math.sqrt(norm(scatter)) / (least - c * norm(root @ magnified))
        candidates.append(std * c * root @ inverse)
    assert any(np.allclose(found.T @ found, it.T @ it, rtol=1e-4, atol=0) for it in candidates)


def test_a_declared_size_follows_its_formula():
    fit, z, y, zeta = fit_and_rows("ζ")
    matrix = y.T @ zeta @ np.linalg.inv(z.T @ zeta)
    fresh, sensor, shape = np.diag([0.3, 0.1]), np.diag([0.2, 0.05]), np.array([[1, 2], [0, 3.0]])
    found = fit.declared_std(shape * TINY_STEP, fresh, sensor)
    assert found.constant == pytest.approx(math.hypot(norm(fresh), norm(matrix @ sensor)))
    assert found.of_scale == pytest.approx(norm(shape @ sensor))


def test_the_size_of_white_noise_is_no_less_than_its_formula():
    fit, z, y, _ = fit_and_rows("ζ")
    prior, gram = TINY_STEP**2 * np.eye(DIM), z.T @ z
    left = norm(y.T @ y - y.T @ z @ np.linalg.solve(gram + prior, z.T @ y))
    tilts = 2.0 ** (np.arange(-40, 8) / 2)
    volume = np.linalg.slogdet(gram + prior)[1] - np.linalg.slogdet(prior)[1]
    g = math.log(len(tilts)) - LOG_BETA + volume / 2
    least = math.sqrt(np.min(np.expm1(2 * (tilts * left + g) / ROWS) / (2 * tilts)))
    found = fit.white_std(TINY_STEP * np.eye(DIM), LOG_BETA)
    assert least <= found.of_scale <= 1.02 * least
    assert found.constant == pytest.approx(found.of_scale * math.hypot(1, norm(A)), rel=0.005)


def test_the_bounds_on_a_sets_entries_and_blocks_are_attained():
    left, right, rows, columns = np.random.default_rng(0).standard_normal((4, 3, 3))
    sets = MatrixSets(np.zeros((1, 3, 3)), left[None], right[None])
    for i, j in np.ndindex(3, 3):
        worst = np.outer(left[i], right[:, j])
        assert sets.entries()[0, i, j] == pytest.approx((left @ worst @ right)[i, j] / norm(worst))
    worst = np.outer(np.linalg.svd(rows @ left)[2][0], np.linalg.svd(right @ columns)[0][:, 0])
    attained = norm(rows @ left @ worst @ right @ columns)
    assert attained <= sets.reach(rows, columns)[0] <= attained * (1 + 1e-9)


def test_errors_in_the_states_act_through_the_fit():
    fit = fit_and_rows("unit", z_errors=0.01)[0]
    assert fit.errors_of_fit >= 0.95 * math.sqrt(ROWS) * 0.01 * np.linalg.norm(A, axis=0).sum()


@pytest.fixture
def seen(monkeypatch):
    """Record the route, the share of β and the rows of each set that a certificate considers."""
    calls, usual = [], instrumented.InstrumentedEstimator._set

    def spy(self, fit, route, observed, log_beta):
        calls.append((route, log_beta, fit.sums.rows, observed.samples))
        return usual(self, fit, route, observed, log_beta)

    monkeypatch.setattr(instrumented.InstrumentedEstimator, "_set", spy)
    return calls


def test_every_choice_is_paid_for_out_of_beta(seen):
    log = sensed(0, 3000)
    assert ss.certify(log.source(True), log.basis, beta=0.01).conclusive
    # The third mode to occur, one of 16 choices of first rows, and half for this memory.
    assert max(log_beta for _, log_beta, *_ in seen) <= math.log(0.01 / 12 / 16 / 2)


def test_the_rows_that_fix_the_instruments_do_not_count(seen):
    log = sensed(0, 3000)
    ss.certify(log.source(True), log.basis)
    assert sum(rows for *_, rows, _ in seen[-3:]) <= 3000 - 3 * (3 * 7 + 20)


def test_a_glitch_is_left_out_wherever_it_is_used_and_paid_for(seen):
    log = sensed(0, 6000)
    log.states[0, [3000, 4000, 5000], 1] += 5
    certificate = ss.certify(log.source(True), log.basis)
    # Each is the y of one row, the z of the next, and in the instrument of a third.
    assert (
        int(re.search(r"the (\d+) steps that were left", " ".join(certificate.assumptions))[1]) >= 9
    )
    price = math.log(math.comb(6000, 6)) + 3 * math.log(6001)
    assert max(each for route, each, _, rows in seen if rows and route.kept < 2) <= -price
