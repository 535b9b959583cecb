"""Estimates hold a planted truth, say what they trust, and stay apart from what is proved."""

import pickle
import tracemalloc

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex, to_rgb

import switchspan as ss
from estimated_logs import karate_series
from planted_logs import consensus, driven, sensed, simulate
from ruled_logs import LOSSES, PACKETS, TANKS, chain, lower_level
from ruled_logs import driven as driven_by_noise
from switchspan.discovery.modes.estimates import FirstFit
from switchspan.questions.networks.estimated import edges_of_log
from switchspan.results.plots.canvas import GREY, RED
from switchspan.results.plots.diagram import ESTIMATED
from switchspan.results.plots.networks import plot_network
from switchspan.results.report import fields_of
from switchspan.sources.head import read_head
from switchspan.sources.resolve import as_source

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


@pytest.mark.parametrize(("sensor", "least"), [(0.0, 120), (0.05, 120)])
def test_edges_are_estimated_from_one_noisy_series(sensor, least):
    x, edges = karate_series(0, 15_000, sensor=sensor)
    result = ss.consensus_groups(ss.trajectories(x))
    assert set(result.estimated_edges) <= edges and len(result.estimated_edges) >= least
    assert not result.edges and not result.connected and LABEL in str(result)
    assert sorted(map(len, fields_of(result)["estimate"]["groups"])) == [17, 17]


def test_edges_come_from_the_whole_log_in_constant_memory():
    x, edges = karate_series(1, 60_000, sensor=0.1)
    result = ss.consensus_groups(ss.trajectories(x))
    assert set(result.estimated_edges) <= edges and len(result.estimated_edges) >= 120
    assert "the 60,000 rows used" in " ".join(str(result).split())
    assert pickle.loads(pickle.dumps(result)).estimated_edges == result.estimated_edges
    head, peaks = read_head(as_source(ss.trajectories(x)), 2000), []
    for steps in (60_000, 240_000):
        source = as_source(ss.trajectories(np.resize(x, (steps, 34))))
        tracemalloc.start()
        assert edges_of_log(head, source, None).rows == steps - 1
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_sensors_that_err_together_give_no_false_edge():
    x, edges = karate_series(0, 15_000, sensor=0.05)
    x += 0.05 * np.random.default_rng(1).standard_normal((len(x), 2))[:, np.arange(34) % 2]
    found = set(ss.consensus_groups(ss.trajectories(x)).estimated_edges)
    assert found <= edges and len(found) > 20


def test_a_call_that_proves_reads_no_row_for_an_estimate(monkeypatch):
    monkeypatch.delattr("switchspan.questions.networks.consensus.edges_of_log")
    result = ss.consensus_groups(consensus(0).source(), modes=3)
    assert result.connected and set(result.estimated_edges) <= set(result.edges)


def test_estimated_edges_are_drawn_unlike_proved_ones():
    def colours(ax):
        return [to_hex(each) for each in ax.collections[-2].get_colors()]

    ax = ss.consensus_groups(ss.trajectories(karate_series(0, 3000)[0])).plot()
    assert set(colours(ax)) == {ESTIMATED.lower()} and "not proved" in ax.get_xlabel()
    for nodes in (3, 70):
        weights = np.eye(nodes, k=1)
        guessed = (weights > 0) & (np.arange(nodes) == 1)
        ax = plot_network(None, "", [[*range(nodes)]], range(nodes), weights, "", estimated=guessed)
        if nodes == 3:
            assert colours(ax) == [ESTIMATED.lower(), "#505050"]
        else:
            assert (ax.images[0].get_array()[..., :3] == to_rgb(ESTIMATED)).all(axis=2).sum() == 1
    plt.close("all")


@pytest.mark.parametrize("given", [LOSSES, None])
def test_the_rate_under_a_markov_chain_is_estimated(given):
    rng = np.random.default_rng(0)
    modes = chain(rng, LOSSES, 3000)
    log = ss.trajectories(driven_by_noise(rng, PACKETS, modes, sensor=0.1), mode=modes)
    operator = np.block(
        [[LOSSES[i, j] * np.kron(*[PACKETS[i]] * 2) for i in (0, 1)] for j in (0, 1)]
    )
    truth = np.abs(np.linalg.eigvals(operator)).max() ** 0.5
    rate = ss.certify_stability(log, switching=ss.Markov(given)).estimate
    assert truth - 0.1 < rate.low < truth < rate.high < truth + 0.1


@pytest.mark.parametrize("sensor", [0.0, 0.01])
def test_the_rate_of_lagged_outputs_is_estimated(sensor):
    rng = np.random.default_rng(1)
    modes = chain(rng, [[0.8, 0.2], [0.2, 0.8]], 5000)
    level, inflow = lower_level(rng, modes, sensor)
    rate = ss.certify_stability(ss.trajectories(level, inputs=inflow, mode=modes, lags=2)).estimate
    assert 0.78 < rate.low <= TANKS[:, 1, 1].max() <= rate.high < 0.98
    assert not rate._doubts


def test_weak_instruments_are_reported_with_the_estimate():
    run = simulate(0.1 * np.eye(2)[None], np.ones((1, 2)), 500, np.zeros((1, 500), int), process=1)
    assert "foretell" in ss.certify_stability(run.source(), modes=1).estimate._doubts[0]


def test_a_faint_sensors_noise_does_not_shrink_a_short_fit():
    A, mode, shrunk = 0.8 * np.roll(np.eye(4), 1, axis=0)[None], np.zeros((1, 500), int), []
    for seed in range(8):
        run = simulate(A, np.ones((1, 4)), 500, mode, process=1.0, sensor=0.5, rng=seed)
        shrunk.append(np.vdot(ss.fit_modes(run.source(), modes=1).matrices, A) / np.vdot(A, A))
    # Least squares gives 0.917.
    assert np.mean(shrunk) == pytest.approx(1, abs=0.03)


def test_the_tests_of_residuals_are_drawn(fit):
    def marked(fitted, colour):
        ax = fitted.plot(residuals=True)
        bars = [bar for bar in ax.patches if to_hex(bar.get_facecolor()) == colour.lower()]
        return [ax.get_yticklabels()[round(bar.get_center()[1])].get_text() for bar in bars]

    assert marked(fit, GREY) == ["the residuals 1 step before"] and not marked(fit, RED)
    x = np.random.default_rng(0).standard_normal((3000, 2))
    y, one = x / 2 + 0.01 * np.roll(x, 1000, axis=0), np.zeros(3000, int)
    for added, name in [(x**2, "nonlinearity"), (x * np.linspace(0, 3, 3000)[:, None], "drift")]:
        (failed,) = marked(ss.fit_modes(ss.pairs(x, y + 0.005 * added, mode=one)), RED)
        assert name in failed
    late = ss.fit_modes(ss.trajectories(y + np.roll(x, 2, axis=0), inputs=x), modes=1)
    assert "delay" in marked(late, RED)[-1]
    assert "rounding" in ss.fit_modes((x, x / 2)).plot(residuals=True).texts[0].get_text()
    plt.close("all")
