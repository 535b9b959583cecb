"""What is proved from a noisy log when nothing is said about the noise."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import switchspan as ss

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from planted_logs import boost, dwelt, sensed
from random_logs import honest, misses_a_mode, traits_of

SEEDS = range(3)


def with_glitches(seed):
    log, rng = sensed(seed, 100_000), np.random.default_rng(seed)
    log.states[0, rng.integers(100_000, size=10), rng.integers(4, size=10)] += 5
    return log


LOGS = {
    "5,000 steps": (lambda seed: sensed(seed, 5_000), 0.025),
    "100,000 steps": (lambda seed: sensed(seed, 100_000), 0.004),
    "100,000, Student's t₃": (lambda seed: sensed(seed, 100_000, law="t3"), 0.015),
    "100,000, feedback of 0.5": (lambda seed: sensed(seed, 100_000, feedback=0.5, hold=5), 0.015),
    "100,000, feedback of 0.7": (lambda seed: sensed(seed, 100_000, feedback=0.7, hold=5), 0.015),
    "100,000, ten glitches": (with_glitches, 0.015),
    "n = 20, 200,000 steps": (lambda seed: sensed(seed, 200_000, dim=20), 0.02),
}


@pytest.mark.parametrize("name", LOGS)
def test_coupling(name, report):
    make, target = LOGS[name]
    couplings = []
    for log in map(make, SEEDS):
        certificate = ss.certify(log.source(True), log.basis)
        assert not misses_a_mode(certificate, log.A)
        assert ("may react" in " ".join(certificate.assumptions)) == ("feedback" in name)
        couplings.append(certificate.coupling)
    report(f"1% sensor noise, {name}", "coupling, worst seed", max(couplings), at_most=target)


@pytest.mark.parametrize("spread", [1, 0])
@pytest.mark.parametrize(
    ("dim", "dwell", "steps", "sensor", "target"),
    [(4, 50, 50_000, 0.01, 0.025), (4, 200, 50_000, 0.03, 0.06), (20, 300, 200_000, 0.002, 0.02)],
)
def test_hidden_modes_that_dwell(dim, dwell, steps, sensor, target, spread, report):
    couplings = []
    for seed in range(4):
        log = dwelt(seed, steps, dwell, dim=dim, sensor=sensor, spread=spread)
        certificate = ss.certify(log.source(min_dwell=dwell), log.basis, modes=3)
        assert not misses_a_mode(certificate, log.A)
        couplings.append(certificate.coupling)
    visits = f"{dwell} to {2 * dwell}" if spread else f"exactly {dwell}"
    job = f"hidden modes, n = {dim}, visits of {visits}, {sensor:.1%} noise"
    report(job, "coupling, third of four plants", sorted(couplings)[2], at_most=target)
    report("", "the fourth", max(couplings))


@pytest.mark.parametrize(("steps", "bits"), [(2_000, None), (20_000, 12)])
def test_converter(steps, bits, report):
    results = [ss.certify_stability(boost(seed, steps, bits=bits).source(True)) for seed in SEEDS]
    assert all(each.jsr_interval[0] <= 0.993223 <= each.jsr_interval[1] for each in results)
    job = f"boost converter, {steps:,} steps" + f" of {bits} bits" * bool(bits)
    report(job, "upper end, worst seed", max(each.jsr_interval[1] for each in results), at_most=1)


def test_honest_logs_are_conclusive(report):
    logs = (sensed(seed, 6_000) for seed in range(200))
    share = np.mean([ss.certify(log.source(True), log.basis).conclusive for log in logs])
    report("200 such logs of 6,000 steps", "share conclusive", share, at_least=0.95)
    conclusive = []
    for seed in range(200):
        case = honest(seed, recorded=True, runs=6_000 // traits_of(seed)["steps"])
        certificate = replace(case, options={}).certificate()
        assert not misses_a_mode(certificate, case.A)
        conclusive.append(certificate.conclusive)
    report("200 of any size, law, units and excitation", "", np.mean(conclusive), at_least=0.95)
