"""Proofs from a log with noisy sensors, of which nothing is declared."""

from dataclasses import replace

import numpy as np
import pytest

import planted_logs as logs
import switchspan as ss
from planted_networks import edges_of, gossip_modes, groups_of, rings
from random_logs import MISTAKES, misses_a_mode
from support import holds

Gaussian = ss.GaussianNoise
LOG = logs.sensed(0, 6000)


def certified(log=LOG, **options):
    certificate = ss.certify(log.source(True), log.basis, **options)
    assert not misses_a_mode(certificate, log.A) and holds(certificate, log.A)
    return certificate


def said(certificate):
    return " ".join(str(certificate).split())


def test_the_noise_is_measured_and_its_premise_printed():
    certificate = certified()
    assert certificate.coupling < 0.025
    assert "memory of at most one step" in " ".join(certificate.assumptions)
    assert "0.01" in said(certificate).split("in the system, and")[1].split("in the sensors")[0]


@pytest.mark.parametrize(
    "options",
    [
        {"noise": "unknown"},
        {"noise": Gaussian()},
        {"state_noise": Gaussian()},
        {"state_noise": Gaussian(0.011)},
        {"state_noise": Gaussian([0.011, 0.012, 0.011, 0.02])},
        {"noise_memory": 2},
    ],
    ids=str,
)
def test_whatever_is_declared_the_noise_averages_away(options):
    few, many = (certified(logs.sensed(0, steps), **options).coupling for steps in (5000, 40_000))
    assert many < 0.6 * few and many < 0.02


def test_too_quiet_a_declaration_gets_no_proof_that_rests_on_it():
    assert not certified(state_noise=Gaussian(0.002)).conclusive


def test_nothing_asks_for_the_noise_to_be_declared():
    assert "More rows would tighten this" in said(certified())
    assert "Log more" in said(certified(logs.sensed(0, 30)))


def test_heavy_tails_get_the_symmetric_premise():
    certificate = certified(logs.sensed(1, 30_000, law="t3"))
    assert certificate.coupling < 0.04 and "symmetric about zero" in said(certificate)


@pytest.mark.parametrize(("steps", "sensor"), [(19_000, 0.1), (60_000, 0.003)])
def test_feedback_is_noticed_or_else_allowed_for(steps, sensor):
    certificate = certified(logs.sensed(1, steps, feedback=0.7, hold=5, sensor=sensor))
    assert certificate.conclusive and "may react to the sensors" in said(certificate)


def test_one_mode_needs_no_column():
    log = logs.sensed(3, 3000, dwell=1e9)
    source = ss.trajectories(log.states, inputs=log.inputs, offset=True)
    assert ss.certify_stability(source, modes=1).stable


def test_a_thermostat_gets_no_proof():
    rng, x, mode = np.random.default_rng(0), np.zeros(20_001), np.zeros(20_000, int)
    readings = 0.05 * rng.standard_normal(len(x))
    for t in range(len(mode)):
        mode[t] = x[t] + readings[t] < 0
        x[t + 1] = 0.99 * x[t] + 0.05 * (2 * mode[t] - 1)
    found = ss.certify_stability(ss.trajectories((x + readings)[:, None], mode=mode, offset=True))
    assert not found.stable and not found.unstable and "thermostat" in " ".join(found.reasons)


@pytest.mark.parametrize(("size", "options"), [(5, {}), (1e6, {"outliers": 10}), (1e30, {})])
def test_glitches_are_left_out(size, options):
    log = logs.sensed(4, 30_000)
    log.states[0, [20, 700, 9000, 15_000, 29_000], 1] += [size, -3, size, 5, 0.5]
    certificate = certified(log, **options)
    assert certificate.coupling < 0.04 and "were left out" in said(certificate)


@pytest.mark.parametrize(("step", "counts"), [(0.002, True), (0.05, False)])
def test_rounding_counts_as_noise_only_beside_larger_noise(step, counts):
    certificate = certified(replace(LOG, states=np.round(LOG.states / step) * step))
    assert ("counts as noise" in said(certificate)) == counts


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_units_and_zeros_change_no_verdict(dtype):
    usual = ss.certify_stability(LOG.source(True))
    states = (LOG.states + np.r_[300, 0, -20, 5]) * [1e-6, 1.0, 1e4, 1e-3]
    inputs = (LOG.inputs + np.r_[50, 0]) * [1e5, 1e-4]
    other = replace(LOG, states=states.astype(dtype), inputs=inputs.astype(dtype))
    found = ss.certify_stability(other.source(True))
    assert usual.stable and found.stable
    assert found.jsr_interval == pytest.approx(usual.jsr_interval, abs=2e-3)


def test_the_converter_is_proved_stable():
    lower, upper = ss.certify_stability(logs.boost(0, 2000).source(True)).jsr_interval
    assert 0.98 < lower < 0.993223 < upper < 1


def test_growth_is_proved():
    rng, A = np.random.default_rng(0), np.array([[[0.7, 0.7], [0, 0.7]], [[0.7, 0], [0.7, 0.7]]])
    starts, mode = rng.standard_normal((500, 2)), rng.integers(2, size=(500, 10))
    found = ss.certify_stability(logs.simulate(A, starts, 10, mode, sensor=0.01).source(True))
    assert found.unstable and found.jsr_interval[0] <= 1.1327 <= found.jsr_interval[1] + 1e-4


def test_the_subspace_and_the_blocks_are_found():
    log = logs.sensed(0, 20_000)
    certificate = ss.analyze(log.source(True)).certificate
    assert certificate.basis.shape == (4, 2) and certificate.coupling < 0.02
    assert holds(certificate, log.A)
    assert ss.triangularize(log.source(True)).sizes == (2, 2)


def test_the_groups_of_a_network_are_found():
    rng, graph = np.random.default_rng(0), rings(3, 3)
    A = np.array(gossip_modes(graph))
    starts, mode = rng.standard_normal((3000, 6)), rng.integers(len(A), size=(3000, 8))
    source = logs.simulate(A, starts, 8, mode, sensor=0.003).source(True)
    found = ss.consensus_groups(source, min_edge_weight=0.2)
    assert sorted(map(sorted, found.groups)) == sorted(map(sorted, groups_of(graph)))
    assert found.conclusive and {frozenset(each) for each in found.edges} == set(
        map(frozenset, edges_of(graph))
    )


def test_a_plan_tells_how_long_a_log_must_be():
    short = logs.sensed(0, 3000)
    plan = ss.plan(short.source(True), subspace=short.basis, tolerance=0.005)
    assert certified(logs.sensed(0, 2 * plan.samples["regression"])).coupling < 0.005


def test_fitted_matrices_are_not_shrunk():
    log = logs.driven(0, 20_000, sensor=0.3, process=0.1)
    fit = ss.fit_modes(log.source(True))
    assert np.abs(fit.matrices[:, None] - log.A).max(axis=(2, 3)).min(axis=1).max() < 0.015
    assert np.sqrt(np.diag(fit.state_noise)) == pytest.approx(0.3, rel=0.05)
    assert np.sqrt(np.diag(fit.noise)) == pytest.approx(0.1, rel=0.3)


@pytest.mark.parametrize("name", [name for name in MISTAKES if "hidden" not in name])
def test_mistakes_are_caught_with_nothing_declared(name):
    mistaken, words = MISTAKES[name]
    case = replace(mistaken(1), options={})
    certificate = case.certificate()
    assert not misses_a_mode(certificate, case.A)
    # A sensor, or a short memory that could move no fit, is no mistake if nothing was declared.
    if "declared" not in name and "weakly" not in name:
        assert not certificate.conclusive and words in " ".join(certificate.reasons)


def test_following_the_advice_on_a_memory_helps():
    rng, x = np.random.default_rng(0), np.zeros(60_000)
    u, pushes = rng.standard_normal(len(x)), np.convolve(rng.standard_normal(len(x)), [0.2] * 5)
    for t in range(len(x) - 1):
        x[t + 1] = 0.8 * x[t] + u[t] + pushes[t]
    source = ss.trajectories(x[:, None], inputs=u[:, None])
    assert "noise_memory=" in " ".join(ss.certify_stability(source, modes=1).reasons)
    lower, upper = ss.certify_stability(source, modes=1, noise_memory=4).jsr_interval
    assert 0.7 < lower < 0.8 < upper < 0.9


def test_following_the_advice_on_feedback_helps():
    held, fresh = (logs.sensed(1, 20_000, feedback=0.7, hold=each, sensor=0.1) for each in (5, 1))
    assert "Hold each set point" in " ".join(certified(fresh).reasons)
    assert certified(held).conclusive


def test_following_the_advice_on_far_rows_helps():
    log = logs.sensed(5, 20_000)
    log.states[0, 9000:9040] += 3 * np.random.default_rng(0).standard_normal((40, 4))
    assert not certified(log).conclusive or certified(log).coupling > 0.01
    log.states[0, 9000:9040] = np.nan
    assert certified(log).coupling < 0.01
