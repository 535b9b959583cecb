"""How often estimates hold the truth, and estimated edges beside a vector autoregression."""

import numpy as np
import pytest
from scipy.stats import norm

import switchspan as ss
from estimated_logs import karate_series
from planted_logs import sensed
from ruled_logs import LOSSES, PACKETS, TANKS, chain, driven, lower_level

LOGS, RULED_LOGS = 60, 12


def holds(result, truth):
    return result.estimate is not None and result.estimate.low <= truth <= result.estimate.high


def test_coverage(report):
    held = {"coupling": [], "rate": [], "entries": []}
    for seed in range(LOGS):
        log = sensed(seed, 2000, sensor=(0.01, 0.05, 0.15, 0.15)[seed % 4])
        # Every other four logs are asked about a subspace that leaks.
        frame = np.linalg.qr(log.basis + 0.1 * (seed // 4 % 2) * np.eye(4, 2), "complete")[0]
        leak = np.linalg.norm(frame[:, 2:].T @ log.A @ frame[:, :2], 2, axis=(1, 2)).max()
        held["coupling"].append(
            holds(ss.certify(log.source(), frame[:, :2], modes=3), leak + 1e-12)
        )
        # Every mode is 0.9 times a rotation or reflection on the subspace, and smaller outside.
        held["rate"].append(holds(ss.certify_stability(log.source(), modes=3), 0.9))
        fit = ss.fit_modes(log.source(), modes=3)
        missed = np.array([min(np.abs(log.A - each), key=np.sum) for each in fit.matrices])
        held["entries"].append(np.mean(missed <= 1.96 * fit.standard_errors))
    for name, hits in held.items():
        for noise, some in (("1% to 15%", hits), ("15%", hits[2::4] + hits[3::4])):
            job = f"{len(some)} logs of hidden modes, {noise} sensor noise: {name}"
            report(job, "share of intervals that hold it", np.mean(some), at_least=0.85)


def test_coverage_under_a_chain_and_with_lags(report):
    operator = np.hstack(
        [np.kron(p[:, None], np.kron(A, A)) for p, A in zip(LOSSES, PACKETS, strict=True)]
    )
    rate, held = np.abs(np.linalg.eigvals(operator)).max() ** 0.5, []
    for rng in map(np.random.default_rng, range(RULED_LOGS)):
        modes = chain(rng, LOSSES, 2000)
        log = ss.trajectories(driven(rng, PACKETS, modes, sensor=0.15), mode=modes)
        held.append([holds(ss.certify_stability(log, switching=ss.Markov()), rate)])
        modes = chain(rng, [[0.8, 0.2], [0.2, 0.8]], 5000)
        for sensor in (0.05, 0.15):
            level, inflow = lower_level(rng, modes, sensor)
            log = ss.trajectories(level, inputs=inflow, mode=modes, lags=2)
            held[-1].append(holds(ss.certify_stability(log), TANKS[:, 1, 1].max()))
    names = "Markov, 15% sensor noise", "2 lags, 5% sensor noise", "2 lags, 15% sensor noise"
    for name, share in zip(names, np.mean(held, axis=0), strict=True):
        job = f"{RULED_LOGS} logs of recorded modes, {name}: rate"
        report(job, "share of intervals that hold it", share, at_least=0.85)


@pytest.mark.parametrize("sensor", [0.0, 0.1])
def test_edges(sensor, report):
    x, edges = karate_series(0, 100_000, sensor=sensor)
    rival = pytest.importorskip("statsmodels.tsa.api").VAR(x).fit(1, trend="n")
    significant = (norm.isf(0.05 / (34 * 33)) < rival.tvalues.T) & ~np.eye(34, dtype=bool)
    found = {
        "switchspan": set(ss.consensus_groups(ss.trajectories(x)).estimated_edges),
        "statsmodels' VAR": set(map(tuple, np.argwhere(significant).tolist())),
    }
    for name, each in found.items():
        job = f"karate club, sensor noise {sensor}: {name}"
        least, most = (104 if sensor else 134, 0) if name == "switchspan" else (None, None)
        report(job, f"true edges, of {len(edges)}", len(each & edges), at_least=least)
        report(job, "false edges", len(each - edges), at_most=most)
