"""Hidden modes that dwell: the paths, `min_dwell`, `lags`, and how sure the count of modes is."""

import itertools

import numpy as np
import pytest
from planted_systems import mismatch

import switchspan as ss
from planted_logs import agreement, dwelt, simulate, visiting
from switchspan.discovery.modes import logs
from switchspan.discovery.modes.paths import lasting, smoothed, visit_lengths


def inner_visits(labels, follows):
    runs = np.split(np.asarray(labels), np.flatnonzero(~follows[1:]) + 1)
    return [n for run in runs for n in [len([*it]) for _, it in itertools.groupby(run)][1:-1]]


@pytest.mark.parametrize("seed", range(3))
def test_smoothing_is_the_plain_forward_and_backward_passes(seed):
    rng = np.random.default_rng(seed)
    costs, follows = 3 * rng.random((3, 700)), (rng.random(700) > 0.01) & (np.arange(700) > 0)
    moves = [0.9 * np.eye(3) + 0.1 / 3 if it else np.full((3, 3), 1 / 3) for it in follows]
    forward, backward, cost = np.ones((700, 3)) / 3, np.ones((700, 3)), 0.0
    for t in range(700):
        forward[t] = forward[t - 1] @ moves[t] * np.exp(-costs[:, t])
        cost -= np.log(forward[t].sum())
        forward[t] /= forward[t].sum()
    for t in range(699, 0, -1):
        backward[t - 1] = moves[t] @ (backward[t] * np.exp(-costs[:, t]))
        backward[t - 1] /= backward[t - 1].sum()
    found, both = smoothed(costs, follows, 0.1), (forward * backward).T
    assert found.chances == pytest.approx(both / both.sum(axis=0), abs=1e-4)
    assert found.cost == pytest.approx(cost, abs=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_lasting_labels_are_the_cheapest_that_last(seed):
    rng, follows = np.random.default_rng(seed), np.arange(11) > 0
    costs, dwell = 5 * rng.random((2, 11)), 2 + seed % 3

    def price(labels):
        switches = np.count_nonzero(np.diff(labels))
        return costs[labels, np.arange(11)].sum() + switches * np.log(2 * dwell)

    every = map(np.array, itertools.product(range(2), repeat=11))
    allowed = [it for it in every if min(inner_visits(it, follows), default=dwell) >= dwell]
    found = lasting(costs, follows, np.arange(11) % 2, dwell)
    assert np.array_equal(found, min(allowed, key=price))


def test_visits_that_touch_the_end_of_a_run_may_be_brief():
    labels, follows = np.array([0, 1, 1, 1, 0, 2, 1, 1, 2]), np.arange(9) % 5 > 0
    assert visit_lengths(labels, follows)[1].tolist() == inner_visits(labels, follows) == [3, 2]
    costs = 50.0 * (labels != np.arange(3)[:, None])
    assert np.array_equal(lasting(costs, follows, labels, 2), labels)
    assert lasting(costs, follows, labels, 3) is None


@pytest.mark.parametrize(
    ("dwell", "options", "least"),
    [
        (50, {"sensor": 0.01}, 1.0),
        (200, {"sensor": 0.03}, 1.0),
        (300, {"sensor": 0.002, "dim": 20}, 1.0),
        (50, {"sensor": 0.01, "apart": 0.01, "longest": 1}, 0.995),
        (50, {"process": 1.0, "apart": 0.25, "inputs": 0}, 0.88),
        (20, {}, 1.0),
    ],
)
def test_fitted_visits_last_as_long_as_was_asserted(dwell, options, least):
    log = visiting(0, 5000, dwell, **options)
    fit = ss.fit_modes(log.source(min_dwell=dwell), modes=3)
    assert fit.explained and len(fit.matrices) == 3
    assert agreement(fit.labels, log.mode[0]) >= least
    assert min(inner_visits(fit.labels[1:], np.ones(4999, bool))) >= dwell


@pytest.mark.parametrize("options", [{}, {"sensor": 0.01}, {"sensor": 0.01, "apart": 0.02}])
@pytest.mark.parametrize("asserted", [24, 500])
def test_a_false_min_dwell_is_named_and_forces_nothing(asserted, options):
    log = visiting(1, 3000, 20, **options)
    fit = ss.fit_modes(log.source(min_dwell=asserted), modes=3)
    assert not fit.explained and f"min_dwell={asserted} does not hold" in fit.reason
    assert agreement(fit.labels, log.mode[0]) > 0.98 and mismatch(fit.matrices, log.A) < 0.01


@pytest.mark.parametrize(
    ("steps", "options"), [(3000, {"sensor": 0.03}), (400, {"process": 1.0, "inputs": 0})]
)
def test_too_few_modes_are_not_called_an_explanation(steps, options):
    log = visiting(0, steps, 25, **options)
    fit = ss.fit_modes(log.source(min_dwell=25), modes=2)
    assert not fit.explained and "more than 2 modes" in fit.reason
    assert all(np.abs(log.A - each).max(axis=(1, 2)).min() < 0.25 for each in fit.matrices)


def test_the_reason_says_how_sure_the_count_of_modes_is():
    def fitted(apart, modes):
        log = visiting(0, 3000, 50, inputs=0, process=1.0, apart=apart)
        fit = ss.fit_modes(log.source(), modes=modes)
        return len(fit.matrices), fit.reason

    count, reason = fitted(1.0, 4)
    assert count == 3 and "3 modes and not 2 is sure" in reason and "No further mode" in reason
    count, reason = fitted(0.21, 3)
    assert count == 3 and "3 modes and not 2 is likely, but not sure" in reason
    assert fitted(0.21, 10)[0] == 2


def test_modes_that_plainly_dwell_need_no_search_for_clusters(monkeypatch):
    monkeypatch.delattr(logs, "assign")
    log = visiting(0, 20_000, 100, dim=8, inputs=2, sensor=0.1)
    assert agreement(ss.fit_modes(log.source(), modes=3).labels, log.mode[0]) > 0.999


def test_quick_switches_within_slow_ones_are_not_taken_for_noise():
    rng, log = np.random.default_rng(0), visiting(0, 10, 5)
    mode = np.where(np.arange(3000) // 100 % 2, rng.integers(2, size=3000), 2)[None]
    inputs = rng.standard_normal((1, 3000, 4))
    log = simulate(log.A, np.ones((1, 4)), 3000, mode, B=log.B, b=log.b, inputs=inputs, sensor=1e-3)
    assert agreement(ss.fit_modes(log.source()).labels, mode[0]) == 1


@pytest.mark.parametrize("dim", [1, 2, 4])
def test_a_mode_with_louder_noise_is_one_mode(dim):
    mode, x = np.arange(4000) // 100 % 2, np.random.default_rng(0).standard_normal((4001, dim))
    for t, q in enumerate(mode):
        x[t + 1] = [0.8, -0.5][q] * x[t] + [1, 5][q] * x[t + 1]
    fit = ss.fit_modes(ss.trajectories(x, offset=True), modes=4)
    assert len(fit.matrices) == 2 and agreement(fit.labels, mode) > 0.98


def test_a_state_that_is_always_zero_gets_no_huge_weights():
    log = visiting(4, 400, 20, inputs=2, sensor=0.3, process=0.1)
    log.states[..., 0] = 0
    fit = ss.fit_modes(log.source(), modes=3)
    assert "x1 = 0" in fit.reason and np.abs(fit.matrices).max() < 10


def test_one_mode_needs_no_search(monkeypatch):
    monkeypatch.delattr(logs, "assign")
    monkeypatch.delattr(logs, "OrderedRows")
    log = visiting(0, 1000, 50, sensor=0.01, apart=0.0)
    assert mismatch(ss.fit_modes(log.source(), modes=1).matrices, log.A) < 0.01


@pytest.mark.parametrize("sensor", [0.0, 0.3])
def test_modes_of_lagged_outputs_are_fitted(sensor):
    rng, weights = np.random.default_rng(0), np.array([[1.2, -0.6, 1.0], [-0.3, 0.4, 2.0]])
    mode, u, y = np.arange(8000) // 100 % 2, rng.standard_normal(8000), np.zeros(8000)
    for t in range(1, 7999):
        y[t + 1] = weights[mode[t]] @ [y[t], y[t - 1], u[t]]
    log = ss.trajectories(y + sensor * rng.standard_normal(8000), inputs=u, lags=2, min_dwell=100)
    fit = ss.fit_modes(log, modes=2)
    assert fit.explained, fit.reason
    assert mismatch(fit.matrices, np.array([[w[:2], [1, 0]] for w in weights])) < 1e-9 + sensor / 12
    assert fit.score(log) > 0.9


def test_interleaved_runs_are_fitted_as_if_they_were_apart():
    log = dwelt(0, 500, 30, dim=2, runs=6, apart=0.05)
    x, u = (it[:, :500].swapaxes(0, 1).reshape(3000, 2) for it in (log.states, log.inputs))
    source = ss.trajectories(x, inputs=u, run=np.tile(np.arange(6), 500), offset=True)
    fit = ss.fit_modes(source, modes=3)
    assert agreement(fit.labels, log.mode[:, :-1].T.ravel()) > 0.99
    assert np.diag(fit.transitions).min() > 0.95


@pytest.mark.parametrize("sensor", [0.002, 0.005, 0.01, 0.02])
def test_noise_about_as_large_as_the_allowance_for_rounding_is_explained(sensor, tmp_path):
    log = dwelt(0, 3000, 50, dim=2, sensor=sensor)
    table = np.hstack([log.states[0, :-1], log.inputs[0]])
    np.savetxt(tmp_path / "log.csv", table, "%.3f", ",", header="x0,x1,u0,u1", comments="")
    fit = ss.fit_modes(ss.trajectories(tmp_path / "log.csv", "x", "u", offset=True), modes=3)
    assert fit.explained and agreement(fit.labels, log.mode[0, :-1]) > 0.99
