"""A log that does not follow the model gets no certificate, and an honest one keeps its own."""

import json
from dataclasses import replace

import numpy as np
import pytest

import switchspan as ss
from random_logs import MISTAKES, PLAIN, honest, misses_a_mode
from switchspan.sources.sheet import Sheet

TWO = np.array([np.diag([0.5, 1.01]), np.diag([0.3, 0.6])])


def driven_by(noise, mode, A=TWO):
    """Return runs from zero, of the shape of `noise`."""
    x = np.zeros(noise.shape)
    for t in range(noise.shape[1] - 1):
        x[:, t + 1] = np.einsum("kij,kj->ki", A[mode[:, t]], x[:, t]) + noise[:, t]
    return x


def reasons_of(source, std=0.1, **options):
    found = ss.certify(source, [1, 0], **{"noise": ss.GaussianNoise(std)} | options)
    return " ".join(found.reasons)


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_is_named(name):
    mistaken, words = MISTAKES[name]
    found = mistaken(0).certificate()
    assert not found.conclusive
    assert words in " ".join(found.reasons)


@pytest.mark.parametrize("seed", range(16))
def test_an_honest_log_keeps_a_true_certificate(seed):
    case = honest(seed, recorded=True, runs=40, steps=200, noise=1e-3, gain=0.9, start=1.0, hold=1)
    found = case.certificate()
    assert found.conclusive, found.reasons
    assert not misses_a_mode(found, case.A)


@pytest.mark.parametrize("trait", [{"feedback": True}, {"dwell": "state"}, {"kind": "changing"}])
def test_a_next_row_that_follows_the_noise_is_no_shift(trait):
    traits = PLAIN | {"dim": 2, "modes": 2, "inputs": 2, "apart": 0.2, "noise": 1.0, "runs": 60}
    assert honest(1, **traits | trait).certificate().conclusive


def test_correlation_is_heard_in_a_quiet_state():
    rng = np.random.default_rng(0)
    noise, mode = rng.standard_normal((100, 500, 2)), rng.integers(2, size=(100, 500))
    noise[..., 1] = 0.05 * (noise[..., 1] + np.roll(noise[..., 1], 1, axis=1))
    assert "correlated" in reasons_of(ss.trajectories(driven_by(noise, mode), mode=mode), 1.0)


def test_a_fault_that_starts_long_after_the_first_rows_is_found():
    rng = np.random.default_rng(1)
    mode = rng.integers(2, size=(400, 500))
    x = driven_by(0.1 * rng.standard_normal((400, 500, 2)), mode)
    assert not reasons_of(ss.trajectories(x, mode=mode))
    x[320:] += 0.05 * rng.standard_normal(x[320:].shape)
    assert "runs 0 to 319" in reasons_of(ss.trajectories(x, mode=mode), 0.13)


def test_a_mode_that_the_first_rows_lack_is_tested_too():
    rng = np.random.default_rng(2)
    mode = np.repeat([0, 1], 200)[:, None] + np.zeros((1, 300), int)
    noise, A = 0.1 * rng.standard_normal((400, 300, 2)), np.array([0.5 * np.eye(2), TWO[1]])
    assert not reasons_of(ss.trajectories(driven_by(noise, mode, A), mode=mode))
    noise[200:] = 0.9 * noise[200:] + 0.3 * np.roll(noise[200:], 1, axis=1)
    assert "correlated" in reasons_of(ss.trajectories(driven_by(noise, mode, A), mode=mode))


@pytest.mark.parametrize("places", ["runs", "steps of each run"])
def test_drift_is_found_across_and_within_interleaved_runs(places):
    rng = np.random.default_rng(3)
    runs, steps = np.indices((64, 1000))
    mode = 1 * (runs >= 32 if places == "runs" else steps >= 512)
    x = driven_by(0.1 * rng.standard_normal((64, 1000, 2)), mode, np.array([TWO[1], 0.8 * TWO[1]]))
    table = {"run": runs.T.ravel(), "mode": np.zeros(64_000, int)}
    told = reasons_of(ss.trajectories(x.swapaxes(0, 1).reshape(-1, 2), **table))
    assert "drifts" in told
    assert places == "steps of each run" or "in the runs 0 to 31" in told


def test_gaps_that_follow_large_values_with_no_sharp_limit_are_found():
    rng = np.random.default_rng(4)
    mode = np.zeros((200, 500), int)
    x = driven_by(0.1 * rng.standard_normal((200, 500, 2)), mode, 0.9 * np.eye(2)[None])
    chance = rng.random(mode.shape)
    for lost, told in ((chance < 0.05, False), (chance < (x**2).sum(axis=2) ** 2, True)):
        log = ss.trajectories(np.where(lost[..., None], np.nan, x), mode=mode)
        found = ss.certify(log, [1, 0], noise=ss.GaussianNoise(0.1))
        assert ("extreme values" in " ".join(found.reasons)) == told
        assert any("missing from the log does not depend" in each for each in found.assumptions)


def test_a_shift_is_named_when_no_noise_is_declared():
    case = honest(0, **PLAIN | {"kind": "none", "inputs": 2, "modes": 2, "dwell": 30, "runs": 20})
    for changes, words in (
        ({"mode": np.roll(case.mode, 1, axis=1)}, "mode column seems to be a row late"),
        ({"inputs": np.roll(case.inputs, -1, axis=1)}, "input seems to be a row early"),
    ):
        assert words in " ".join(replace(case, **changes).certificate().reasons)


def test_the_modes_are_listed_although_no_row_was_read():
    case = replace(honest(0, **PLAIN | {"modes": 2, "runs": 20}), options={"noise": 1.0})
    found = case.certificate(outliers=1, method="regression")
    assert "the 2 that occur (0, 1)" in " ".join(found.assumptions)


def test_the_sums_do_not_depend_on_how_the_log_is_cut_into_blocks(monkeypatch, tmp_path):
    traits = {"inputs": 1, "modes": 3, "dim": 2, "runs": 30, "lost": 0.02, "layout": "interleaved"}
    case, saved = honest(0, **PLAIN | traits), []
    for rows in (97, 10**6):
        monkeypatch.setattr(Sheet, "block_rows", rows)
        summary = ss.summarize(case.source(), [1, 0], method="regression", **case.options)
        summary.save(tmp_path / "summary.json")
        saved.append(json.loads((tmp_path / "summary.json").read_text())["evidence"]["maxima"])
    assert saved[0] == saved[1]
    assert "tests of fit" in saved[0]


def test_a_stored_summary_keeps_what_the_tests_found(tmp_path):
    case = MISTAKES["drift"][0](0)
    ss.summarize(case.source(), [1, 0], **case.options).save(tmp_path / "summary.json")
    assert "drifts" in ss.Summary.load(tmp_path / "summary.json").certificate().reasons[0]


@pytest.mark.parametrize("noise", [0.0, 1e-4])
def test_steps_into_padding_do_not_bend_a_fit_of_recorded_modes(noise):
    traits = {"dim": 2, "modes": 2, "inputs": 1, "offset": False, "runs": 60, "steps": 30}
    case = honest(0, **PLAIN | traits | {"noise": noise, "unit": 1.0, "layout": "stacked"})
    case.states[:, 20:] = case.inputs[:, 20:] = 0
    fit = ss.fit_modes(case.source(), outliers=60)
    errors = np.abs(fit.matrices[:, None] - case.A).max(axis=(2, 3)).min(axis=0)
    assert errors.max() < 1e-9 + noise


@pytest.mark.parametrize("units", [(1e-60, 1e-60), (1e60, 1e60), (1e-90, 1e3), (1.0, 0.0)])
@pytest.mark.parametrize("kind", ["even", "none"])
def test_extreme_units_neither_crash_nor_alarm(units, kind):
    traits = {"dim": 2, "modes": 2, "inputs": 1, "runs": 20, "unit": 1.0, "kind": kind}
    case = honest(0, **PLAIN | traits)
    noise = {"noise": ss.GaussianNoise(0.3 * max(units))} if kind == "even" else {}
    found = replace(case, states=case.states * units, options=noise).certificate()
    assert found.conclusive or units[0] != units[1]
