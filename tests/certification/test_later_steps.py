"""The later steps of a log can withhold what its first steps prove, under any noise."""

import numpy as np
import pytest

import switchspan as ss
from planted_networks import gossip_modes, rings, runs_of

CALM = np.array([[[0.5, 0.1], [0, 0.6]], [[-0.4, 0.2], [0, 0.3]]])
GROWS, LEAKS = [[1.2, 0], [0.1, 0.6]], [[0.5, 0], [0.9, 0.5]]


def log_of(first, later, noise, runs=12_000, seed=0):
    rng = np.random.default_rng(seed)
    start = runs_of(first, rng.standard_normal((runs, len(first[0]))), 1, rng, noise=noise)
    rest = runs_of(np.array(later), start[:, 1], 4, rng, noise=noise)
    return np.concatenate([start[:, :1], rest], axis=1)


def stability(states, **options):
    return ss.certify_stability(ss.trajectories(states), modes=3, sampling="sphere", **options)


@pytest.mark.parametrize("noise", ["unknown", ss.GaussianNoise(0.02), 0.0])
def test_later_steps_that_grow_withhold_stability(noise):
    assert stability(log_of(CALM, CALM, 0.02), noise=noise, method="sharp").stable
    result = stability(log_of(CALM, [*CALM, GROWS], 0.02), noise=noise, method="sharp")
    assert not result.stable
    assert "later steps contradict" in result.certificate.reasons[0]


def test_so_do_those_far_beyond_the_first_rows():
    states = np.concatenate([log_of(CALM, CALM, 0.02), log_of(CALM, [GROWS], 0.02, 6000, 1)])
    result = stability(states, noise="unknown", method="sharp")
    assert "unless they are far noisier" in result.certificate.reasons[0]


@pytest.mark.parametrize("samples", [None, 10_000])
def test_later_steps_that_leak_withhold_the_coupling(samples):
    options = {"modes": 3, "sampling": "sphere", "noise": "unknown", "method": "sharp"}
    honest, leaking = (
        ss.certify(ss.trajectories(log_of(CALM, later, 0.01)), [1, 0], samples=samples, **options)
        for later in (CALM, [LEAKS])
    )
    assert honest.coupling < 0.9
    assert "later steps contradict" in leaking.reasons[0]


def test_noise_with_heavy_tails_and_a_mean_contradicts_nothing():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((12_000, 6, 2))
    for step in range(5):
        moved = np.einsum("kij,kj->ki", CALM[rng.integers(2, size=len(x))], x[:, step])
        x[:, step + 1] = moved + 0.01 * (1 + rng.standard_cauchy((len(x), 2)))
    assert stability(x, noise="unknown", method="sharp").certificate.conclusive


def test_a_bridge_that_never_acts_first_withholds_disconnected():
    apart, bridged = rings(3, 3), rings(3, 3)
    bridged.add_edge(2, 3)
    options = {"sampling": "sphere", "noise": "unknown", "min_mode_probability": 1 / 7}
    for later in (apart, bridged):
        log = ss.trajectories(log_of(gossip_modes(apart), gossip_modes(later), 0.3, 60_000))
        result = ss.consensus_groups(log, min_edge_weight=0.5, method="mean", **options)
        assert result.disconnected == (later is apart)
    assert "later steps show an edge" in " ".join(result.reasons)
