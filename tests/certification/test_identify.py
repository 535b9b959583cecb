"""Certificates from logs whose modes are hidden, against the true matrices."""

import itertools
import math
import time

import numpy as np
import pytest

import planted_logs as logs
import switchspan as ss
from support import OPINION, ROOT, gaussian_rows, holds, in_ball, norms, triangular
from switchspan.methods import veronese


def refused(certificate):
    """Return the reasons of a certificate that must claim nothing."""
    assert not certificate.conclusive
    assert certificate.contraction == math.inf
    return " ".join(certificate.reasons)


def proved(certificate, matrices, method="identify"):
    """Return the coupling of a certificate that must be true, its radius included."""
    assert certificate.conclusive, certificate.reasons
    assert certificate.method == method
    assert holds(certificate, matrices)
    apart = np.linalg.norm(matrices[:, None] - certificate.matrices, 2, axis=(2, 3))
    assert apart.min(axis=1).max() <= certificate.radius
    return certificate.coupling


def rotation(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


TWO_STABLE = np.array([0.9 * rotation(1.0), 0.8 * rotation(-2.0)])
AND_UNSTABLE = np.array([*TWO_STABLE, 1.3 * rotation(0.3)])


def test_the_consensus_example():
    log = logs.consensus(0)
    result = ss.consensus_groups(log.source(), modes=3)
    assert result.groups == [[0, 1, 2, 3, 4], [5, 6, 7]]
    assert (result.disconnected, result.never_split) == (True, True)
    assert proved(result.certificate, log.A) <= 1e-9


def test_the_opinion_example():
    log = logs.opinion(0)
    result = ss.stable_opinion(log.source(), modes=3)
    assert result.exists
    assert result.camps == [[0, 2, 3], [1]]
    assert proved(result.certificate, log.A) <= 1e-9


def test_modes_that_the_state_chooses():
    log = logs.state_dependent(0)
    assert proved(ss.analyze(log.source(), modes=3).certificate, log.A) <= 1e-8


def test_periodic_switching():
    starts = np.random.default_rng(0).standard_normal((20, 2))
    log = logs.simulate(TWO_STABLE, starts, 10, np.tile([0, 1], (20, 5)))
    result = ss.certify_stability(log.source(), modes=2)
    proved(result.certificate, log.A)
    assert 0.9 <= result.jsr_bound < 0.91


def test_a_driven_log_says_that_its_bounds_are_about_a():
    log = logs.driven(0, 2000, sensor=0, dwell=20)
    certificate = ss.certify(log.source(), log.basis, modes=3, method="identify")
    assert proved(certificate, log.A) <= 1e-8
    assert "y = A x + B u + b" in certificate.assumptions[0]
    assert "bounds are about A" in certificate.assumptions[1]


@pytest.mark.parametrize(("modes", "words"), [(None, "modes=3 asserts"), (4, "Only 3 of the 4")])
def test_the_count_of_modes_is_asked_for(modes, words):
    assert words in refused(ss.certify(logs.opinion(0).source(), OPINION, modes=modes))


@pytest.mark.parametrize("recorded", [False, True])
@pytest.mark.parametrize("sensor", [0.0, 1e-6])
def test_an_unstable_direction_that_is_never_excited(recorded, sensor):
    rng = np.random.default_rng(0)
    matrices = np.zeros((2, 3, 3))
    matrices[:, :2, :2], matrices[:, 2, 2] = TWO_STABLE, 1.5
    starts = rng.standard_normal((100, 3)) * [1, 1, 0]
    log = logs.simulate(matrices, starts, 6, rng.integers(2, size=(100, 6)), sensor=sensor)
    noise = ss.GaussianNoise(sensor) if sensor else 0.0
    result = ss.certify_stability(log.source(recorded), modes=2, state_noise=noise)
    assert not result.stable
    assert "direction" in refused(result.certificate) or "plane" in refused(result.certificate)


@pytest.mark.parametrize("recorded", [False, True])
def test_a_mode_that_is_never_seen(recorded):
    log = logs.free_runs(TWO_STABLE, None, 0, 50, 10)
    result = ss.certify_stability(log.source(recorded), modes=3)
    assert not result.stable
    assert "modes=2 asserts that there are no others" in refused(result.certificate)


@pytest.mark.parametrize("modes", [2, 3])
def test_hidden_modes_that_imitate_another_on_a_few_planes(modes):
    """Each unstable mode acts only on a plane, where it agrees with one stable matrix."""
    rng = np.random.default_rng(0)
    imitated = 0.5 * np.linalg.qr(rng.standard_normal((3, 3)))[0]
    matrices = np.array([imitated + 3 * np.outer(axis, axis) for axis in np.eye(3)[:modes]])
    mode = rng.integers(modes, size=600)
    x = rng.standard_normal((600, 3)) * (1 - np.eye(3)[mode])
    y = np.einsum("kij,kj->ki", matrices[mode], x)
    assert np.allclose(y, x @ imitated.T)
    result = ss.certify_stability(ss.trajectories(np.stack([x, y], axis=1)), modes=modes)
    assert not result.stable
    refused(result.certificate)


def test_a_fit_that_two_modes_imitate_is_no_mode_though_the_count_is_right():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((600, 3))
    x[:150, 0] = x[150:300, 1] = x[300:450, 2] = 0
    y = x * np.repeat([0.5, -0.5], [300, 300])[:, None]
    certificate = ss.certify(ss.trajectories(np.stack([x, y], axis=1)), [1, 0, 0], modes=2)
    assert "could have imitated it" in refused(certificate)


def test_one_more_mode_than_declared():
    log = logs.free_runs(AND_UNSTABLE, None, 0, 100, 10)
    result = ss.certify_stability(log.source(), modes=2)
    assert not result.stable
    assert "more than 2 modes" in refused(result.certificate)


@pytest.mark.parametrize("std", [0.0, 1e-4])
def test_one_more_mode_in_one_late_step_is_found_and_named(std):
    rng = np.random.default_rng(0)
    mode = rng.integers(2, size=(6000, 9))
    mode[5900, 3] = 2
    log = logs.simulate(AND_UNSTABLE, rng.standard_normal((6000, 2)), 9, mode, process=std)
    source = ss.trajectories(log.states.reshape(-1, 2), run=np.repeat(np.arange(6000), 10))
    result = ss.certify_stability(source, modes=2, noise=ss.GaussianNoise(std) if std else 0.0)
    assert not result.stable
    assert "1 of the rows fit none" in refused(result.certificate)
    assert "59003" in refused(result.certificate).replace(",", "")


def twin_radius(units, misfits, displacements, modes, weights):
    """The formula by Kronecker powers, whose Gram matrix has the same nonzero eigenvalues."""
    powers = np.array([math.prod(np.ix_(*[row] * modes)).ravel() for row in units])
    rank = math.comb(units.shape[1] + modes - 1, modes)
    least = np.linalg.eigvalsh(powers.T * weights @ powers)[-rank] / math.factorial(modes)
    return np.sqrt(weights @ misfits**2) / (np.sqrt(least) - np.sqrt(weights @ displacements**2))


@pytest.mark.parametrize(("size", "modes"), [(2, 1), (2, 4), (3, 2), (4, 3)])
def test_the_radius_is_that_of_its_twin(size, modes, monkeypatch):
    rng = np.random.default_rng(size)
    units = in_ball(rng, (200, size), 1.0)
    errors = rng.uniform(1e-3, 3e-3, 200), rng.uniform(0, 1e-3, 200)
    reweighted = veronese.radius(units, *errors, modes, 0)
    monkeypatch.setattr(veronese, "_ROUNDS", 1)
    radius = veronese.radius(units, *errors, modes, 0)
    twin = twin_radius(units, *errors, modes, errors[0] ** -2)
    assert twin <= radius <= twin * (1 + 1e-6)
    assert reweighted <= radius


def test_the_radius_allows_for_any_two_rows_to_be_outliers(monkeypatch):
    monkeypatch.setattr(veronese, "_ROUNDS", 1)
    units, ones = in_ball(np.random.default_rng(0), (24, 2), 1.0), np.ones(22)
    radius = veronese.radius(units, np.ones(24), np.zeros(24), 2, 2)
    rests = (np.delete(units, pair, axis=0) for pair in itertools.combinations(range(24), 2))
    assert max(twin_radius(rest, ones, 0 * ones, 2, ones) for rest in rests) <= radius < math.inf


@pytest.mark.parametrize("modes", [1, 2, 3])
@pytest.mark.parametrize("width", [0.0, 1e-6, 1e-2, 1.0])
def test_the_radius_reaches_a_mode_when_each_acts_near_its_own_plane(modes, width):
    """The fit is zero, and mode q is the q-th coordinate, at a distance of 1."""
    rng = np.random.default_rng(0)
    own = np.eye(3)[rng.integers(modes, size=300)]
    x = rng.standard_normal((300, 3)) * (1 - (1 - width) * own)
    units = x / norms(x)[:, None]
    assert veronese.radius(units, norms(units * own) + 1e-15, np.zeros(300), modes, 0) >= 1


def test_outliers_must_be_declared_and_a_bad_state_spoils_two_steps():
    log = logs.opinion(0, runs=200)
    log.states[[7, 150], 4] += [1.0, 2.0, -3.0, 0.5]
    for outliers in (0, 3):
        refused(ss.certify(log.source(), OPINION, modes=3, outliers=outliers))
    assert proved(ss.certify(log.source(), OPINION, modes=3, outliers=4), log.A) < 1e-8


@pytest.mark.parametrize(("dim", "modes"), [(31, 3), (13, 5), (4, 2**67)])
def test_past_the_size_limit_it_refuses_at_once(dim, modes):
    source = ss.trajectories(np.random.default_rng(0).standard_normal((20_000, dim)))
    start = time.process_time()
    with pytest.raises(ValueError, match=r"too many to identify.*mode=.*sampling="):
        ss.analyze(source, modes=modes)
    assert time.process_time() - start < 1


@pytest.mark.parametrize("method", ["sharp", "cover"])
def test_first_steps_serve_the_methods_that_need_a_law(method):
    log = logs.opinion(0, runs=4000, steps=3)
    certificate = ss.certify(log.source(), OPINION, modes=3, sampling="sphere", method=method)
    assert certificate.conclusive
    assert holds(certificate, log.A)
    assert certificate.samples <= 4000
    assert "Only the first step" in " ".join(certificate.assumptions)


@pytest.mark.parametrize("method", [None, "sharp", "cover"])
def test_runs_that_all_start_in_one_mode_prove_nothing_of_the_others(method):
    rng = np.random.default_rng(0)
    mode = rng.integers(3, size=(4000, 3)) * [0, 1, 1]
    log = logs.simulate(AND_UNSTABLE, rng.standard_normal((4000, 2)), 3, mode)
    result = ss.certify_stability(log.source(), modes=3, sampling="sphere", method=method)
    assert result.jsr_bound >= 1.3


def test_later_steps_that_the_pilot_read_can_contradict_the_first_steps():
    rng = np.random.default_rng(0)
    mode = rng.integers(2, size=(30_000, 3))
    mode[-1000:, 1:] = 2
    log = logs.simulate(AND_UNSTABLE, rng.standard_normal((30_000, 2)), 3, mode)
    assert not ss.certify_stability(log.source(), modes=3, sampling="sphere").stable


def test_independent_rows_of_an_unknown_law():
    matrices, _ = triangular(4, 2, 3)
    x, y = gaussian_rows(matrices, 6000)
    kept = x[:, 0] > 0.5
    result = ss.analyze((x[kept], y[kept]), modes=3, sampling="unknown")
    assert proved(result.certificate, matrices) < 1e-8


@pytest.mark.parametrize("recorded", [False, True])
def test_pairs_with_inputs_modes_and_offsets(recorded):
    log, rng = logs.driven(0, 1), np.random.default_rng(1)
    z, mode = np.c_[rng.standard_normal((2000, 6)), np.ones(2000)], rng.integers(3, size=2000)
    y = np.einsum("kij,kj->ki", log.coefficients[mode], z)
    source = ss.pairs(z[:, :4], y, inputs=z[:, 4:6], mode=mode if recorded else None, offset=True)
    certificate = ss.certify(source, log.basis, modes=3)
    assert proved(certificate, log.A, certificate.method) < 1e-8


@pytest.mark.parametrize("recorded", [False, True])
@pytest.mark.parametrize("std", [1e-10, 1e-7, 1e-3])
def test_noise_that_was_not_declared_is_never_called_exact(recorded, std):
    log = logs.driven(0, 1500, sensor=0, process=std, dwell=20)
    certificate = ss.certify(log.source(recorded), log.basis, modes=3)
    if recorded:
        assert proved(certificate, log.A, "regression") < 10 * std
        assert "The noise was measured" in str(certificate) and "exact" not in str(certificate)
    else:
        assert "noise" in refused(certificate)


@pytest.mark.parametrize("recorded", [False, True])
@pytest.mark.parametrize("forgotten", ["offset", "input"])
def test_a_forgotten_offset_or_input_gives_no_false_certificate(recorded, forgotten):
    log = logs.driven(0, 600, sensor=0, dwell=20)
    inputs = log.inputs[..., :1] if forgotten == "input" else log.inputs
    mode = log.mode if recorded else None
    source = ss.trajectories(log.states, inputs=inputs, mode=mode, offset=forgotten != "offset")
    certificate = ss.certify(source, log.basis, modes=3)
    if recorded and forgotten == "input":  # It is white, and so is just noise.
        assert proved(certificate, log.A, "regression") > 0.1
        return
    reasons = refused(certificate)
    assert ("offset=True" if forgotten == "offset" else "input") in reasons


@pytest.mark.parametrize("recorded", [False, True])
@pytest.mark.parametrize("form", ["%.6g", "%.4f", "float32"])
def test_rounded_states_are_allowed_for(recorded, form, tmp_path):
    log = logs.free_runs(TWO_STABLE, None, 0, 100, 6)
    if form == "float32":
        source = ss.trajectories(log.states.astype(form), mode=log.mode if recorded else None)
    else:
        mode = np.c_[log.mode, log.mode[:, -1]].ravel()
        table = np.c_[np.repeat(np.arange(100), 7), mode, log.states.reshape(-1, 2)]
        path, formats = tmp_path / "log.csv", ["%d", "%d", form, form]
        np.savetxt(path, table, formats, ",", header="run,q,x1,x2", comments="")
        source = ss.trajectories(path, states="x", run="run", mode="q" if recorded else None)
    result = ss.certify_stability(source, modes=2)
    proved(result.certificate, log.A, result.certificate.method)
    assert result.stable
    assert result.certificate.radius > 1e-8


def test_steps_that_were_left_out_are_counted_in_the_report():
    log = logs.driven(0, 1500, sensor=0, dwell=20)
    states, kept = log.states[0].copy(), np.delete(np.arange(1500), [100, 700, 701, 1200])
    states[300, 1] = np.nan
    source = ss.trajectories(states[kept], inputs=log.inputs[0, kept], time=kept, offset=True)
    certificate = ss.certify(source, log.basis, modes=3, method="identify")
    proved(certificate, log.A)
    assert certificate.samples == len(kept) - 1 - 3 - 2
    assert "3 steps span a gap" in str(certificate)
    assert "2 steps lack a value" in str(certificate)


def test_plan_names_the_method_for_a_log():
    plan = ss.plan(logs.opinion(0).source(), modes=3, goal="exists")
    assert plan.samples["identify"] is not None


@pytest.mark.parametrize(("name", "method"), [("identify", "identify"), ("recorded", "regression")])
def test_files_of_format_2_open_and_hold(name, method):
    folder, matrices = ROOT / "tests/data/format-2", ss.examples.opinion().matrices
    stored = ss.Certificate.load(folder / f"certificate-{name}.json")
    again = ss.Summary.load(folder / f"summary-{name}.json").certificate()
    assert proved(again, matrices, method) == pytest.approx(proved(stored, matrices, method), 0.01)


def test_later_steps_can_refute_what_the_first_steps_show():
    rng = np.random.default_rng(0)
    states = rng.standard_normal((60_000, 1, 2)) * np.array([1, 0.5, 0.25])[:, None]
    options = {"modes": 1, "sampling": "sphere", "method": "sharp"}
    assert ss.certify_stability(ss.trajectories(states), **options).stable
    with pytest.raises(ValueError, match="state_noise is in y too"):
        ss.certify_stability(ss.trajectories(states), state_noise=1e-3, **options)
    states[-100:, 2] *= 3
    assert not ss.certify_stability(ss.trajectories(states), **options).stable
