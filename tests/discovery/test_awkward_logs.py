"""Logs that are degenerate or of the wrong size get true words, and get them before any fit."""

import numpy as np
import pytest

import switchspan as ss
from planted_networks import gossip_modes, rings, runs_of
from switchspan.discovery.modes import fit, regression

MODES = np.array([[[0.9, 0.3], [-0.3, 0.8]], [[0.5, -0.4], [0.6, 0.7]]])


def recorded(modes, runs, steps, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((runs, steps, len(modes[0])))
    mode = rng.integers(len(modes), size=(runs, steps))
    for step in range(steps - 1):
        x[:, step + 1] = np.einsum("kij,kj->ki", modes[mode[:, step]], x[:, step])
    return x, mode


def test_a_ridge_that_rounding_cancels_is_raised():
    gram = np.ones((2, 2)) - 2e-14 * np.eye(2)
    with pytest.raises(np.linalg.LinAlgError):
        np.linalg.inv(gram + 1e-14 * gram.trace() * np.eye(2))
    assert np.isfinite(regression.inverse(gram)).all()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("spoil", [lambda x: x.round(2), lambda x: np.repeat(x[:, :80], 25, 1)])
def test_held_rows_and_logs_that_die_out_are_inconclusive(spoil, seed):
    rng = np.random.default_rng(seed)
    for modes in (0.5 * MODES, gossip_modes(rings(3))):
        states = spoil(runs_of(modes, rng.standard_normal((1, len(modes[0]))), 2000, rng))
        assert ss.certify_stability(ss.trajectories(states), modes=len(modes)).certificate.reasons


@pytest.fixture
def _no_fit(monkeypatch):
    monkeypatch.setattr(fit, "_fit_in", lambda *_: pytest.fail("the modes were fitted"))


@pytest.mark.usefixtures("_no_fit")
@pytest.mark.parametrize(
    ("shape", "labels", "reason"),
    [
        ((20_000, 2), 3000, "Is mode= right?"),
        ((30, 150), 2, "29 rows are too few"),
        ((3000, 120), 0, "pass modes=1"),
    ],
)
def test_rows_states_and_labels_are_counted_before_any_fit(shape, labels, reason):
    rng = np.random.default_rng(0)
    mode = rng.integers(labels, size=shape[0]) if labels else None
    log = ss.trajectories(rng.standard_normal(shape), mode=mode, layout="rows")
    assert reason in ss.certify(log, np.eye(shape[1])[:, :1]).reasons[0]
    assert reason in ss.certify_stability(log).certificate.reasons[0]


@pytest.mark.usefixtures("_no_fit")
def test_a_label_for_each_row_is_not_fitted():
    x, y = np.random.default_rng(0).standard_normal((2, 5000, 3))
    assert "Is mode= right?" in ss.fit_modes(ss.pairs(x, y, mode=np.arange(5000))).reason


def test_recorded_modes_size_the_pilot_and_a_late_one_is_in_it():
    x, rows = np.random.default_rng(0).standard_normal((60_000, 20)), np.arange(60_000)
    assert len(ss.fit_modes(ss.pairs(x, x / 2, mode=rows % 3)).labels) == 20_000
    late = ss.fit_modes(ss.pairs(x, x / 2, mode=rows // 30_000))
    assert len(late.matrices) == 2
    assert len(late.labels) < 32_000


def test_zeros_that_pad_runs_have_no_say_in_recorded_modes():
    x, mode = recorded(MODES, 30, 30)
    x[:, 20:] = 0
    found = ss.fit_modes(ss.trajectories(x, mode=mode), outliers=30)
    assert max(np.abs(found.matrices - each).max(axis=(1, 2)).min() for each in MODES) < 1e-9


def test_a_direction_that_noise_drowns_is_not_called_constant():
    rng = np.random.default_rng(0)
    u, x = rng.standard_normal((5000, 2)), np.zeros((5000, 3))
    for step in range(4999):
        x[step + 1, :2] = MODES[0] @ x[step, :2] + 10 * u[step]
    sensor = rng.random(x.shape)
    for states, constant in ((x + sensor, False), (x + 0.5, True)):
        log = ss.trajectories(states, inputs=u, offset=True, mode=np.zeros(5000, int))
        reasons = ss.fit_modes(log).reason, ss.certify(log, [1, 0, 0], noise=2.0).reasons
        assert ("x3 = 0.5 in every row" if constant else "x3 varies too little") in reasons[0]
        assert constant or "in every row" not in " ".join(reasons[1])
