"""Estimates hold a planted truth, say what they trust, and stay apart from what is proved."""

import pickle

import control
import numpy as np
import pytest

import switchspan as ss
from estimated_logs import karate_series
from planted_logs import driven, sensed, simulate
from switchspan.discovery.modes.estimates import FirstFit
from switchspan.results.report import fields_of

LABEL = "Estimate, not proved"


@pytest.fixture(scope="module")
def log():
    return sensed(1, 3000, sensor=0.1)


@pytest.fixture(scope="module")
def fit(log):
    return ss.fit_modes(log.source(), modes=3)


def truths(fit, log):
    return np.array([np.abs(log.A - each).sum(axis=(1, 2)).argmin() for each in fit.matrices])


def test_standard_errors_are_the_size_of_the_errors(fit, log):
    scores = (fit.matrices - log.A[truths(fit, log)]) / fit.standard_errors
    assert 0.7 < np.sqrt(np.mean(scores**2)) < 1.4


def test_standard_errors_allow_for_noise_that_grows_with_the_state():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((4000, 2))
    y = x / 2 + 0.01 * x[:, :1] * rng.standard_normal(x.shape)
    fit = ss.fit_modes(ss.pairs(x, y, mode=np.zeros(4000, int)))
    # A Gaussian's fourth moment is 3.
    expected = 0.01 * np.sqrt([[3, 1], [3, 1]]) / 4000**0.5
    assert fit.standard_errors[0] == pytest.approx(expected, rel=0.3)
    assert fit.transitions is None


def test_what_the_rows_leave_open_has_an_infinite_error():
    x = np.random.default_rng(0).standard_normal((200, 3)) * [1, 1, 0]
    errors = ss.fit_modes((x, x / 2), modes=1).standard_errors
    assert np.isinf(errors[..., 2]).all() and (errors[..., :2] < 1e-12).all()


def test_transitions_are_counted_within_runs():
    A, mode = np.array([0.9 * np.eye(2), [[0, 1], [-1, 0]]]), np.tile([0, 0, 0, 1, 1], (30, 1))
    runs = simulate(A, np.random.default_rng(0).standard_normal((30, 2)), 5, mode)
    assert ss.fit_modes(runs.source()).transitions == pytest.approx(np.array([[2, 1], [0, 3]]) / 3)


def test_python_control_steps_as_the_mode_does(fit):
    x, u = np.arange(4.0), np.array([1.0, -2.0])
    after = control.forced_response(fit.to_control()[1], U=np.c_[[*u, 1], [*u, 1]], X0=x).outputs
    assert after[:, 1] == pytest.approx(
        fit.matrices[1] @ x + fit.input_matrices[1] @ u + fit.offsets[1]
    )
    free = ss.fit_modes(ss.examples.opinion().sample(500, rng=0))
    assert np.array_equal(free.to_control()[0].A, free.matrices[0])


def test_python_control_gets_the_step_of_the_clock():
    log = ss.trajectories(0.9 ** np.arange(40.0)[:, None], time=0.25 * np.arange(40))
    assert ss.fit_modes(log, modes=1).to_control()[0].dt == 0.25


@pytest.mark.parametrize("recorded", [False, True])
def test_other_data_is_labelled_and_scored(recorded):
    log = driven(0, 4000, sensor=0.0, process=0.05, dwell=50)

    def part(start, stop, seen=log.states):
        steps = {
            "inputs": log.inputs[:, start:stop],
            "mode": log.mode[:, start:stop] if recorded else None,
        }
        return ss.trajectories(seen[:, start : stop + 1], offset=True, **steps)

    fit = ss.fit_modes(part(0, 2000), modes=3)
    labels = fit.label(part(2000, 4000))
    assert labels.min() == 0 and np.mean(truths(fit, log)[labels] == log.mode[0, 2000:]) > 0.995
    unexplained = np.mean(0.05**2 / log.states[0, 2001:].var(axis=0))
    assert 1 - fit.score(part(2000, 4000)) == pytest.approx(unexplained, rel=0.1)
    glitched = log.states.copy()
    glitched[0, 2101] += 50
    assert np.flatnonzero(fit.label(part(2000, 4000, glitched)) < 0).tolist() == [100, 101]
    with pytest.raises(ValueError, match=r"2 inputs .* but source has 4 states, 0 inputs"):
        fit.score(ss.trajectories(log.states))


def test_an_inconclusive_certificate_estimates_the_coupling(log, tmp_path):
    certificate = ss.certify(log.source(), np.eye(4, 2), modes=3)
    truth, found = np.linalg.norm(log.A[:, 2:, :2], 2, axis=(1, 2)).max(), certificate.estimate
    assert not certificate.conclusive and certificate.least_coupling == 0
    assert truth - 0.1 < found.low < truth < found.high < truth + 0.1
    assert str(certificate).splitlines()[1].startswith(f"  {LABEL}")
    assert fields_of(certificate)["estimate"]["proved"] is False
    assert pickle.loads(pickle.dumps(certificate)).estimate == found
    certificate.save(tmp_path / "saved.json")
    loaded = ss.Certificate.load(tmp_path / "saved.json")
    assert loaded == certificate and loaded.estimate == found


@pytest.mark.parametrize("rule", [None, ss.Dwell(3)])
def test_an_estimate_below_one_proves_no_stability(log, rule):
    result = ss.certify_stability(log.source(), modes=3, switching=rule)
    assert 0.87 < result.estimate.low < 0.9 < result.estimate.high < 0.93
    assert not result.stable and fields_of(result)["verdicts"] == {"stable": "undecided"}
    assert LABEL in str(result) and "fails a test" not in str(result)


def test_a_sensors_noise_that_hardly_shows_does_not_shrink_the_rate():
    A, mode, held = np.array([[[0.8, 0.3], [0, 0.5]]]), np.zeros((1, 3000), int), 0
    for seed in range(6):
        run = simulate(A, np.ones((1, 2)), 3000, mode, process=1.0, sensor=0.5, rng=seed)
        rate = ss.certify_stability(run.source(), modes=1).estimate
        held += rate.low < 0.8 < rate.high
    assert held >= 5


def test_a_missing_state_is_reported_with_the_estimate():
    A = np.array([[[0.5, 0, 0.7], [0, 0.5, 0], [-0.7, 0, 0.5]]])
    run = simulate(A, np.ones((1, 3)), 3000, np.zeros((1, 3000), int), process=1.0)
    result = ss.certify_stability(ss.trajectories(run.states[..., :2]), modes=1)
    assert "apart are correlated" in fields_of(result)["estimate"]["failed_tests"][-1]


def test_a_decided_result_estimates_only_when_asked(monkeypatch):
    rows = ss.examples.opinion().sample(8000, rng=0)
    with monkeypatch.context() as patched:
        patched.delattr(FirstFit, "resampled")
        result = ss.analyze(rows, modes=3)
        assert LABEL not in str(result) and "estimate" not in fields_of(result.certificate)
    assert result.estimate.low == 0 and result.estimate.high < 1e-9


@pytest.mark.parametrize(("sensor", "least"), [(0.0, 120), (0.05, 60)])
def test_edges_are_estimated_from_one_noisy_series(sensor, least):
    x, edges = karate_series(0, 15_000, sensor=sensor)
    result = ss.consensus_groups(ss.trajectories(x))
    assert set(result.estimated_edges) <= edges and len(result.estimated_edges) >= least
    assert not result.edges and not result.connected and LABEL in str(result)
    assert sensor or sorted(map(len, fields_of(result)["estimate"]["groups"])) == [17, 17]
