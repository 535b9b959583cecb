"""Regression on the modes of a log, recorded or identified, against the true matrices."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from test_identify import AND_UNSTABLE, TWO_STABLE, proved, refused

import planted_logs as logs
import switchspan as ss
from switchspan.engine import dispatch

Gaussian = ss.GaussianNoise


def planar(seed=0, runs=400, steps=10, **noises):
    return logs.free_runs(TWO_STABLE, None, seed, runs, steps, **noises)


def test_hidden_modes_that_dwell_under_small_noise():
    log = logs.driven(0, 40_000, sensor=0, process=1e-3)
    certificate = ss.analyze(log.source(), modes=3, noise=Gaussian(1e-3)).certificate
    assert proved(certificate, log.A, "regression") <= 1e-3


def test_recorded_modes_under_loud_noise():
    log = logs.driven(0, 20_000, sensor=0, process=0.05)
    certificate = ss.analyze(log.source(True), noise=Gaussian(0.05)).certificate
    assert proved(certificate, log.A, "regression") <= 0.02
    assert "no modes but the 3 that occur" in " ".join(certificate.assumptions)


def test_recorded_modes_work_past_the_size_limit_of_hidden_ones():
    matrices, basis = logs.block_triangular(np.random.default_rng(0), 40, 3, 3)
    log = logs.free_runs(matrices, basis, 0, 100, 10)
    assert proved(ss.certify(log.source(True), basis, modes=3), matrices, "regression") < 1e-7


def test_noise_louder_than_the_states_is_averaged_away():
    log = planar(runs=1000, process=10.0)
    result = ss.certify_stability(log.source(True), noise=Gaussian(10.0))
    proved(result.certificate, log.A, "regression")
    assert result.stable


@pytest.mark.parametrize("recorded", [False, True])
def test_noise_louder_than_declared_is_refused(recorded):
    source = planar(process=1e-3).source(recorded)
    assert "noise" in refused(ss.certify(source, [1, 0], modes=2, noise=Gaussian(7e-4)))


def test_outliers_may_be_declared():
    source, options = planar(process=1e-3).source(True), {"noise": Gaussian(1e-3), "outliers": 1}
    proved(ss.certify(source, [1, 0], method="regression", **options), TWO_STABLE, "regression")


@pytest.mark.parametrize("std", [0.0, 0.01])
@pytest.mark.parametrize("dwell", [2, 200])
def test_a_mode_column_that_is_one_step_late(std, dwell):
    log = logs.driven(0, 4000, sensor=0, process=std, dwell=dwell)
    late = np.roll(log.mode, 1, axis=1)
    source = ss.trajectories(log.states, inputs=log.inputs, mode=late, offset=True)
    refused(ss.certify(source, log.basis, noise=Gaussian(std) if std else 0.0))


def with_a_late_mode(steps, std=0.0):
    rng = np.random.default_rng(0)
    mode = rng.integers(2, size=(8000, 6))
    mode[-steps:, 2] = 2
    return logs.simulate(AND_UNSTABLE, rng.standard_normal((8000, 2)), 6, mode, process=std)


@pytest.mark.parametrize("std", [0.0, 0.01])
def test_a_label_that_first_appears_late_is_covered(std):
    log = with_a_late_mode(200, std)
    result = ss.certify_stability(log.source(True), noise=Gaussian(std) if std else 0.0)
    proved(result.certificate, log.A, "regression")
    assert 1.3 <= result.jsr_bound < 1.5


def test_a_late_label_with_too_few_rows_is_named():
    assert "Mode '2' has 1 rows" in refused(ss.certify(with_a_late_mode(1).source(True), [1, 0]))


def test_a_late_label_beyond_the_declared_count_is_refused():
    refused(ss.certify(with_a_late_mode(200).source(True), [1, 0], modes=2))


def test_steps_that_were_left_out_may_hide_a_mode():
    log = with_a_late_mode(200)
    log.states[-200:, 3:] = np.nan
    assert "Mode '2' has 0 rows" in refused(ss.certify(log.source(True), [1, 0]))
    log.mode[-200:] %= 2
    assert "No other mode acted" in " ".join(ss.certify(log.source(True), [1, 0]).assumptions)


@pytest.mark.parametrize("std", [0.0, 0.01])
def test_late_states_far_larger_than_the_first_are_still_checked(std):
    log = with_a_late_mode(200, std)
    log.states[-200:] *= 1e4 if std else 1e6
    noise = Gaussian(std) if std else 0.0
    source = ss.trajectories(log.states, mode=log.mode % 2)
    assert "far from the mode" in refused(ss.certify(source, [1, 0], noise=noise))
    assert "far from the mode" in refused(ss.certify(source, [1, 0]))


@pytest.mark.parametrize("std", [0.0, 0.01])
def test_late_states_far_larger_than_the_first_do_no_harm_if_they_fit(std):
    rng = np.random.default_rng(0)
    starts = rng.standard_normal((8000, 2)) * np.repeat([1, 1e6], [7800, 200])[:, None]
    log = logs.simulate(TWO_STABLE, starts, 6, rng.integers(2, size=(8000, 6)), process=std)
    certificate = ss.certify(log.source(True), [1, 0], noise=Gaussian(std) if std else 0.0)
    proved(certificate, log.A, "regression")


@pytest.mark.parametrize("recorded", [False, True])
def test_a_sensors_noise_must_be_declared_as_that_of_the_states(recorded):
    log = planar(sensor=1e-4)
    wrongly = ss.certify(log.source(recorded), [1, 0], modes=2, noise=Gaussian(2e-4))
    assert "state_noise=" in refused(wrongly)
    rightly = ss.certify(log.source(recorded), [1, 0], modes=2, state_noise=Gaussian(1e-4))
    proved(rightly, log.A, rightly.method)


def saved(log, folder, files):
    """Write the runs to several files, each with the columns x1, x2 and mode."""
    table = np.dstack([log.states, np.c_[log.mode, log.mode[:, -1]]])
    paths = [folder / f"log{index}.npy" for index in range(files)]
    for path, rows in zip(paths, np.split(table, files), strict=True):
        np.save(path, rows)
    return paths


def opened(paths, recorded):
    return ss.trajectories(paths, mode=2 if recorded else None, states=[0, 1])


@pytest.mark.parametrize("recorded", [False, True])
def test_a_copy_of_a_file_does_not_average_the_noise_away(recorded, tmp_path):
    paths = saved(planar(runs=4000, process=1e-4), tmp_path, 2)
    source = opened([*paths, shutil.copy(paths[1], tmp_path / "copy.npy")], recorded)
    certificate = ss.certify(source, [1, 0], modes=2, noise=Gaussian(1e-4), method="regression")
    assert "not independent" in refused(certificate)


@pytest.fixture(params=["identify", "after identifying", "recorded", "measured"])
def job(request, tmp_path):
    """The arguments of a call on six files, and its certificate."""
    paths = saved(planar(runs=6000, steps=8, process=1e-4), tmp_path, 6)
    method = "identify" if request.param == "identify" else "regression"
    source = opened(paths, request.param in ("recorded", "measured"))
    call = {"source": source, "subspace": [1, 0], "modes": 2, "method": method}
    call |= {"noise": 0.0 if request.param == "measured" else Gaussian(1e-4), "rng": 0}
    certificate = ss.certify(**call, threads=1)
    proved(certificate, TWO_STABLE, method)
    return call, certificate


def test_executors_parts_and_saving_change_nothing(job, tmp_path):
    call, certificate = job
    with ThreadPoolExecutor(2) as executor:
        assert ss.certify(**call, executor=executor) == certificate
    paths = [tmp_path / f"part{index}.json" for index in range(2)]
    for index, path in enumerate(paths):
        ss.summarize(**call, part=(index, 2)).save(path)
    assert ss.merge(paths[::-1]).certificate() == certificate
    certificate.save(tmp_path / "certificate.json")
    assert ss.Certificate.load(tmp_path / "certificate.json") == certificate


def test_an_interrupted_run_resumes_to_the_same_certificate(job, tmp_path, monkeypatch):
    (call, certificate), reduce, spans = job, dispatch.reduce_span, []

    def interrupted_once(*arguments):
        spans.append(arguments)
        if len(spans) == 4:
            raise KeyboardInterrupt
        return reduce(*arguments)

    monkeypatch.setattr(dispatch, "reduce_span", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        ss.certify(**call, threads=1, checkpoint=tmp_path / "run.json")
    assert ss.certify(**call, threads=1, checkpoint=tmp_path / "run.json") == certificate
    assert len(spans) <= 7


def test_a_log_with_more_noise_than_declared_is_not_sent_to_unknown_noise():
    log = logs.driven(0, 5000, sensor=0.0, process=1e-3).source(True)
    (reason, *_) = ss.certify_stability(log, noise=ss.GaussianNoise(2e-4)).certificate.reasons
    assert "larger than the 0.0002" in reason and "unknown" not in reason
