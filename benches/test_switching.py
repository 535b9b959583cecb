"""Rules of switching, and outputs alone: how narrow the interval is, and how long it takes."""

import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

import switchspan as ss

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from matrix_sets import FAILING_GAINS, FAILING_GAINS_RATE, FAILURES, OSCILLATORS, kronecker_rate
from ruled_logs import LOSSES, PACKETS, SHEARS, TANKS, chain, driven, lower_level, visits


def timed(matrices, rule):
    cpu, wall = time.process_time(), time.perf_counter()
    found = ss.joint_spectral_radius(matrices, switching=rule)
    return found, time.process_time() - cpu, time.perf_counter() - wall


def width(found):
    return 100 * (found.upper / found.lower - 1)


def random_modes(seed):
    rng, dim, count = np.random.default_rng([seed, 3]), 2 + seed % 5, 2 + seed % 2
    return rng, rng.standard_normal((count, dim, dim)) / np.sqrt(dim)


def random_rule(seed, rng, count):
    if seed % 3 == 0:
        return ss.Dwell(rng.integers(2, 9))
    if seed % 3 == 1:
        return ss.Bursts(0, rng.integers(1, 5))
    ring = [(a, (a + 1) % count) for a in range(count)]
    return ss.Transitions([*ring, *np.argwhere(rng.random((count, count)) < 0.5)])


def test_markov_against_the_kronecker_radius(report):
    errors, seconds = [], []
    for rng, modes in map(random_modes, range(100)):
        chances = rng.dirichlet(np.ones(len(modes)), len(modes))
        (found, cpu, _), truth = timed(modes, ss.Markov(chances)), kronecker_rate(modes, chances)
        assert found.lower <= truth <= found.upper
        errors.append(max(found.upper - truth, truth - found.lower))
        seconds.append(cpu)
    report("Markov, 100 random cases, n ≤ 6", "largest error", max(errors), at_most=1e-6)
    report("", "CPU seconds, most", max(seconds))


def test_other_rules(report):
    found = []
    for seed in range(100):
        rng, modes = random_modes(seed)
        found.append(timed(modes, random_rule(seed, rng, len(modes))))
    widths, seconds = np.array([(width(each), cpu) for each, cpu, _ in found]).T
    report("other rules, 100 random cases, n ≤ 6", "within 0.5%", sum(widths <= 0.5), at_least=90)
    report("", "widest interval, %", widths.max())
    report("", "CPU seconds, median", np.median(seconds))
    report("", "CPU seconds, most", seconds.max())


def test_published_cases(report):
    found, cpu, _ = timed(FAILING_GAINS, ss.Transitions(FAILURES))
    assert found.lower <= FAILING_GAINS_RATE <= found.upper
    report("Philippe and others (2016)", "width of the interval, %", width(found), at_most=0.5)
    report("", "CPU seconds", cpu)
    found, cpu, _ = timed(OSCILLATORS, ss.Dwell())
    steps = found.switching.steps
    assert timed(OSCILLATORS, ss.Dwell(steps - 1))[0].lower > 1
    report("after Geromel and Colaneri (2006)", "least dwell time; one less is refuted", steps)
    report("", "CPU seconds", cpu)


def test_long_dwell_times(report):
    # Slow modes, which 200 steps do not bring to rest.
    flows = np.random.default_rng(0).standard_normal((3, 6, 6))
    flows -= (np.linalg.eigvals(flows).real.max(axis=1) + 0.3)[:, None, None] * np.eye(6)
    modes = [expm(0.01 * flow) for flow in flows]
    for steps, limit in ((200, 10), (10_000, None), (None, None)):
        found, cpu, wall = timed(modes, ss.Dwell(steps))
        report(f"Dwell({steps or ''}), n = 6, three modes", "seconds", wall, at_most=limit)
        report("", "CPU seconds", cpu)
        report("", f"width of the interval at {found.switching.steps} steps, %", width(found))


def from_a_log(matrices, modes, rng, rule, recorded_drive):
    """The drive is a recorded input, or noise. The sensors add 1%, and nothing is declared."""
    pushes = rng.standard_normal((len(modes), 2))
    readings = driven(rng, matrices, modes, pushes, sensor=0.01)
    log = ss.trajectories(readings, inputs=pushes if recorded_drive else None, mode=modes)
    cpu = time.process_time()
    return ss.certify_stability(log, switching=rule), time.process_time() - cpu


DRIVES = pytest.mark.parametrize("drive", ["inputs", "noise"])


@DRIVES
def test_packet_loss_from_a_log(report, drive):
    rng = np.random.default_rng(0)
    found, cpu = from_a_log(
        PACKETS, chain(rng, LOSSES, 20_000), rng, ss.Markov(), drive == "inputs"
    )
    lower, upper = found.jsr_interval
    assert found.stable and lower <= kronecker_rate(PACKETS, LOSSES) <= upper
    job = f"packet loss, 20,000 steps, driven by {drive}"
    report(job, "width of the interval", upper - lower, at_most=0.15)
    report("", "CPU seconds", cpu)


@DRIVES
def test_the_least_dwell_time_from_a_log(report, drive):
    rng = np.random.default_rng(0)
    found, cpu = from_a_log(SHEARS, visits(rng, 5, 12, 20_000), rng, ss.Dwell(), drive == "inputs")
    excess = found.switching.steps - timed(SHEARS, ss.Dwell())[0].switching.steps
    assert excess >= 0
    report(f"least dwell time, driven by {drive}", "steps beyond the truth", excess, at_most=1)
    report("", "CPU seconds", cpu)


def test_two_tanks_from_one_level(report):
    rng = np.random.default_rng(0)
    modes = chain(rng, [[0.9, 0.1], [0.1, 0.9]], 50_000)
    level, inflow = lower_level(rng, modes, 1e-3)
    found = ss.certify_stability(ss.trajectories(level, inputs=inflow, mode=modes, lags=2))
    (lower, upper), truth = found.jsr_interval, ss.joint_spectral_radius(TANKS)
    assert found.stable and lower <= truth.upper and truth.lower <= upper
    report("two tanks, 50,000 steps", "width of the interval", upper - lower, at_most=0.1)
