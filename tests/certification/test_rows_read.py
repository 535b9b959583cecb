"""Rows that served discovery, rows in a telling order, and numbers that hide their rounding."""

import numpy as np
import pytest

import switchspan as ss
from support import gaussian_rows, holds, in_ball, norms, respond, triangular
from switchspan.checks.contradiction import contradictions
from switchspan.maths.subspace import as_frame
from switchspan.model.premises import Premises
from switchspan.results.certificate import Bounds
from switchspan.sources.base import make_chunk

UNSTABLE = np.array([[[0.5, 0.1], [0, 0.4]], [[1.5, 0], [0, 0.3]]])
ORIGIN = np.empty((2, 0))


def test_in_dimension_one_only_the_pilot_is_left_out():
    rows = ss.SwitchedSystem([[[0.5]], [[-0.7]]]).sample(100_000, rng=0)
    result = ss.certify_stability(rows, modes=2)
    assert result.stable
    assert result.certificate.samples == 80_000


@pytest.mark.parametrize("same_data", [True, False])
def test_rounded_rows_that_equal_a_discovery_row_stay_in_the_maximum(same_data, tmp_path):
    system = ss.SwitchedSystem([[[1, 0.4], [0.01, 0.3]], [[1, -0.4], [-0.01, 0.3]]])
    x, y = (side.round(3) for side in system.sample(80_000, rng=0))
    ss.discover((x, y), rank=1, modes=2, samples=20_000).save(tmp_path / "candidate.json")
    candidate = ss.Candidate.load(tmp_path / "candidate.json")
    rows = (x, y) if same_data else (x[20_000:], y[20_000:])
    options = {"modes": 2, "method": "cover", "fit": system.matrices, "noise": 1e-3}
    options |= {"state_noise": 1e-3}
    remembering, forgetful = (ss.certify(rows, s, **options) for s in (candidate, candidate.basis))
    assert remembering.samples == len(rows[0]) - 20_000
    assert remembering.radius >= forgetful.radius


def sorted_rows(first, count, noise=0.0):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((count, 2))
    y = np.einsum("kij,kj->ki", UNSTABLE[(np.arange(count) < first) * 1], x / norms(x)[:, None])
    return x / norms(x)[:, None], y + in_ball(rng, x.shape, noise)


@pytest.mark.parametrize("method", [None, "sharp", "paper", "cover"])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_mode_that_only_the_pilot_holds_is_heeded(noise, method):
    rows = sorted_rows(5000, 50_000, noise)
    options = {"modes": 2, "min_mode_probability": 0.1, "noise": noise, "method": method}
    assert ss.certify_stability(rows, **options).jsr_bound >= 1.5


@pytest.mark.parametrize("method", ["sharp", "cover"])
def test_rows_that_were_read_but_not_counted_are_heeded(method, tmp_path):
    rows = tuple(side[::-1] for side in sorted_rows(5000, 40_000))
    options = {"modes": 2, "method": method, "samples": 1000, "checkpoint": tmp_path / "run.json"}
    for _ in range(2):
        assert "contradict" in ss.certify_stability(rows, **options).certificate.reasons[0]


@pytest.mark.parametrize("method", ["sharp", "probe", "cover"])
def test_a_simulator_that_calms_down_after_the_pilot_proves_nothing(method):
    asked = 0

    def step(x, rng):
        nonlocal asked
        asked += len(x)
        return respond(UNSTABLE, x, rng) if asked < 21_000 else x @ UNSTABLE[0].T

    result = ss.certify_stability(
        ss.BlackBox(step, 2), modes=2, method=method, samples=10_000, rng=0
    )
    assert result.jsr_bound >= 1.5


def trajectory(matrices, steps, kick=0.0):
    rng, states = np.random.default_rng(0), [np.r_[-1.0, np.zeros(len(matrices[0]) - 1)]]
    for _ in range(steps - 1):
        states.append(
            rng.choice(matrices) @ states[-1] + kick * rng.standard_normal(len(states[0]))
        )
    return np.array(states)


GROWING = np.array([[[1.02, 0], [0.2, 0.3]], [[1.01, 0], [0.3, 0.1]]])
LOGS = {
    "growing": trajectory(GROWING, 1000),
    "short": trajectory(GROWING, 16),
    "flipping": trajectory(np.array([1.1 * np.eye(2), [[-1.1, 0], [0.1, 0.2]]]), 200),
    "turning": trajectory(np.array([[[0.1, -1], [1, 0.1]]]), 200),
    "driven": trajectory(0.8 * GROWING, 200, 0.1),
    "four states": trajectory(0.6 * np.random.default_rng(1).standard_normal((1, 4, 4)), 60),
}


@pytest.mark.parametrize("name", LOGS)
@pytest.mark.parametrize("suffix", [".npy", ".csv"])
def test_a_log_of_states_is_not_taken_for_pairs(name, suffix, tmp_path):
    log, path = LOGS[name], tmp_path / f"log{suffix}"
    if suffix == ".npy" or log.shape[1] > 2:
        np.save(path := path.with_suffix(".npy"), log)
    else:
        np.savetxt(
            path, np.c_[np.arange(len(log)), log], delimiter=",", header="t,x,y", comments=""
        )
    result = ss.certify_stability(path, modes=2)
    assert not result.stable
    assert "trajectory" in result.certificate.reasons[0]


@pytest.mark.parametrize("dim", [1, 2, 5, 20])
def test_independent_rows_of_any_law_are_not_taken_for_a_log(dim):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        size = rng.integers(3, 200), dim
        x = [rng.standard_cauchy(size), rng.random(size), rng.choice([-1.0, 0, 1], size)][seed % 3]
        rows = x, respond(np.array([np.eye(dim), np.ones((dim, dim))]), x, rng)
        reasons = ss.certify(rows, np.empty((dim, 0)), modes=2, sampling="unknown").reasons
        assert "foretells" not in " ".join(reasons)


@pytest.mark.parametrize("dtype", ["i2", float])
def test_whole_numbers_are_said_to_be_taken_as_exact(dtype):
    x = np.rint(300 * np.random.default_rng(0).standard_normal((5000, 1)))
    rows = x.astype(dtype), np.trunc(1.0005 * x).astype(dtype)
    stated = ss.certify(rows, np.empty((1, 0)), modes=1).assumptions[-1]
    assert "Whole numbers are taken as exact" in stated
    assert "allowed for" not in stated


@pytest.mark.parametrize("dtype", ["f4", "f2"])
def test_numbers_that_were_widened_keep_their_precision(dtype):
    x, y = gaussian_rows([np.eye(2)], 3000)
    narrow = ss.certify((x, y.astype(dtype)), ORIGIN, modes=1)
    widened = ss.certify((x, y.astype(dtype).astype(float)), ORIGIN, modes=1)
    assert widened.contraction == narrow.contraction
    assert holds(widened, np.eye(2)[None])
    assert np.dtype(dtype).name in widened.assumptions[-1]


def test_a_state_error_that_can_hide_any_gain_is_named():
    x = gaussian_rows([np.eye(3)], 2000)[0]
    x /= norms(x)[:, None]
    certificate = ss.certify((x, x / 2), np.empty((3, 0)), modes=1, state_noise=0.6)
    assert "error in x" in certificate.reasons[0]


@pytest.mark.parametrize(("dim", "rank"), [(4, 1), (12, 1), (12, 5)])
@pytest.mark.parametrize(("share", "contradicted"), [(1.0, False), (0.999, True)])
def test_one_row_just_past_a_bound_contradicts_it(dim, rank, share, contradicted):
    matrices, basis = triangular(dim, rank, 1)
    x, y = gaussian_rows(matrices, 10_000)
    frame = as_frame(basis, dim)
    # The last row, in the last block, is the one that grows most outside the subspace.
    x[-1] = frame.complement @ np.linalg.svd(frame.outside @ matrices[0] @ frame.complement)[2][0]
    y[-1] = matrices[0] @ x[-1]
    bounds, premises = Bounds(1, 0.7, 0.0, 0.0, 0.7 * share, None), Premises.checked(dim, modes=1)
    assert bool(contradictions(frame, premises, bounds, [make_chunk(x, y, 0)])) == contradicted


@pytest.mark.parametrize("zeros", [0, 100, 25_000])
def test_rows_of_zeros_among_the_first_leave_the_pilot_enough(zeros):
    x, y = gaussian_rows(UNSTABLE, 100_000)
    x[:zeros] = y[:zeros] = 0
    found = ss.certify_stability((x, y), modes=2)
    assert found.unstable
    assert 100_000 - zeros - found.certificate.samples == (
        20_000 if not zeros else (40_000 - zeros) // 2
    )
