"""How often estimates hold the truth, and estimated edges beside a vector autoregression."""

import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import switchspan as ss

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from estimated_logs import karate_series
from planted_logs import sensed

SEEDS = range(16)


@pytest.mark.parametrize("sensor", [0.01, 0.15])
def test_coverage(sensor, report):
    held = {"coupling of 0": [], "coupling of a tilted subspace": [], "rate": [], "entries": []}
    for seed in SEEDS:
        log = sensed(seed, 3000, sensor=sensor)
        frame = np.linalg.qr(log.basis + 0.1 * np.eye(4, 2), "complete")[0]
        leak = np.linalg.norm(frame[:, 2:].T @ log.A @ frame[:, :2], 2, axis=(1, 2)).max()
        results = [ss.certify(log.source(), it, modes=3) for it in (log.basis, frame[:, :2])]
        results.append(ss.certify_stability(log.source(), modes=3))
        # Every mode is 0.9 times a rotation or reflection on the subspace, and smaller outside.
        for hits, result, truth in zip(held.values(), results, (0, leak, 0.9), strict=False):
            found = result.estimate
            hits.append(found is not None and found.low <= truth <= found.high)
        fit = ss.fit_modes(log.source(), modes=3)
        for matrix, errors in zip(fit.matrices, fit.standard_errors, strict=True):
            missed = min(np.abs(log.A - matrix), key=np.sum)
            held["entries"].append(np.mean(missed <= 1.96 * errors))
    for name, hits in held.items():
        job = f"hidden modes, {sensor:.0%} sensor noise: {name}"
        report(job, "share of intervals that hold it", np.mean(hits), at_least=0.85)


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
        report(job, f"true edges, of {len(edges)}", len(each & edges))
        report(job, "false edges", len(each - edges), at_most=0 if name == "switchspan" else None)
