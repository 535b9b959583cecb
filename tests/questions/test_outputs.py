"""Stability from outputs alone."""

import numpy as np
import pytest

import switchspan as ss
from ruled_logs import SHEARS, TANKS, chain, driven, lower_level, visits
from switchspan.cli import main
from switchspan.sources.resolve import as_source

EVEN = [[0.8, 0.2], [0.2, 0.8]]


def tanks(steps=2000, sensor=0.0, modes=None, matrices=TANKS, lags=2, recorded=True):
    rng = np.random.default_rng(0)
    modes = chain(rng, EVEN, steps) if modes is None else modes
    level, inflow = lower_level(rng, modes, sensor, matrices)
    return ss.trajectories(level, inputs=inflow, mode=modes if recorded else None, lags=lags)


def words(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize("steps", [300, 150_000])
def test_rows_stack_the_last_steps_of_their_own_run(steps):
    rng = np.random.default_rng(0)
    y, u = rng.standard_normal((2, steps))
    run, modes = rng.integers(3, size=steps), rng.integers(2, size=steps)
    y[rng.random(steps) < 0.02] = np.nan
    expected, last = [], {0: [], 1: [], 2: []}
    for t in range(steps):
        last[run[t]] = lines = [t, *last[run[t]][:3]]
        if len(lines) == 4 and not np.isnan(y[lines]).any():
            word = " > ".join(map(str, modes[lines[:0:-1]]))
            expected.append((*y[lines[1:]], *y[lines[:3]], *u[lines[1:]], word))
    log = as_source(ss.trajectories(y, inputs=u, mode=modes, run=run, lags=3), outputs=True)
    found = [
        (*row, chunk.context.modes.names[code])
        for shard in log.shards()
        for chunk in shard.read(0, None)
        for row, code in zip(
            np.hstack([chunk.x, chunk.y, chunk.context.inputs]),
            chunk.context.modes.codes,
            strict=True,
        )
    ]
    assert found == expected


def test_two_tanks_are_proved_stable_from_one_level():
    result, truth = ss.certify_stability(tanks(20_000, 1e-3)), ss.joint_spectral_radius(TANKS)
    lower, upper = result.jsr_interval
    assert result.stable and 0.8 < lower <= truth.upper and truth.lower <= upper
    assert "last 2 steps determine the state" in result.certificate.assumptions[0]
    assert "memory of at most 2 steps" in words(result) and "never seen" not in words(result)


@pytest.mark.parametrize("rule", [None, ss.Dwell(), ss.Dwell(3), ss.Bursts(1, at_most=1)])
def test_exact_outputs_give_the_rate_of_the_state(rule):
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])
    matrices = turn @ SHEARS @ turn.T
    modes = chain(np.random.default_rng(0), [[0.95, 0.05], [0.05, 0.95]], 3000)
    result = ss.certify_stability(tanks(modes=modes, matrices=matrices), switching=rule)
    known = ss.joint_spectral_radius(matrices, switching=rule)
    lower, upper = result.jsr_interval
    assert lower <= known.upper and known.lower <= upper < 1.02 * lower
    assert result.switching == known.switching and result.unstable == (known.lower > 1)


@pytest.mark.parametrize("early", [0, 1])
def test_a_noisy_plant_is_not_taken_for_a_shifted_input(early):
    rng = np.random.default_rng(0)
    modes, inflow = chain(rng, EVEN, 30_000), np.repeat(rng.standard_normal(7500), 4)
    pushes = np.outer(inflow, [1, 0]) + (0.01 if early else 0.1) * rng.standard_normal((30_000, 2))
    level = driven(rng, TANKS, modes, pushes, 0.003 if early else 0.01)[:, 1]
    log = ss.trajectories(level, inputs=np.roll(inflow, -early), mode=modes, lags=2)
    assert ("a row early" in words(ss.certify_stability(log))) == bool(early)


def test_words_never_seen_limit_the_claim():
    log = tanks(modes=visits(np.random.default_rng(0), (3, 1), (9, 1), 2000))
    result = ss.certify_stability(log)
    assert result.stable and "avoids the words" in str(result).splitlines()[0]
    assert any("never seen: 1 > 1." in line for line in result.assumptions)
    # No sequence of the words that were seen obeys this rule.
    unseen = ss.certify_stability(log, switching=ss.Transitions([(0, 1), (1, 1)]))
    assert not unseen.stable and not unseen.unstable


def test_hidden_words_refute_nothing():
    # The words of these modes would grow, if they could follow each other freely.
    matrices = np.array([[[0.5, 0.0], [0.05, 0.6]], [[0.6, 0.0], [0.9, 0.5]]])
    assert ss.joint_spectral_radius(matrices).upper < 1
    result = ss.certify_stability(tanks(matrices=matrices, recorded=False), modes=4)
    assert result.conclusive and not result.unstable and "Record the modes" in result.reasons[0]


def test_one_mode_needs_no_record():
    log = tanks(sensor=1e-3, modes=np.zeros(5000, int), recorded=False)
    result = ss.certify_stability(log, modes=1)
    assert result.stable and 0.8 < result.jsr_interval[0] < 0.88 < result.jsr_interval[1]


@pytest.mark.parametrize("lags", [None, 1, 3])
def test_the_wrong_number_of_lags_gives_no_verdict(lags):
    result = ss.certify_stability(tanks(20_000, 1e-3, lags=lags))
    assert not result.stable and not result.unstable
    assert lags == 3 or "pass lags=" in words(result)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (ss.analyze, "only up to a change of coordinates"),
        (ss.discover, "only up to a change of coordinates"),
        (ss.triangularize, "only up to a change of coordinates"),
        (lambda log: ss.certify(log, [1, 0]), "only up to a change of coordinates"),
        (lambda log: ss.certify_stability(log, state_noise=0.1), "cannot be declared"),
        (lambda log: ss.certify_stability(log, noise=ss.GaussianNoise([1, 2])), "be declared"),
        (lambda log: ss.certify_stability(log, noise_memory=1), "at least 2"),
        (lambda log: ss.certify_stability(log, modes=2), "leave modes= out"),
        (lambda log: ss.certify_stability(log, switching=ss.Markov()), "not Markov"),
        (lambda _: tanks(100, lags=0), "lags"),
        (lambda _: ss.trajectories(np.ones(9), mode=["a > b"] * 9, lags=2), "rename the mode"),
    ],
)
def test_what_outputs_cannot_answer_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(tanks(100))


def test_the_command_reads_rounded_outputs_from_a_file(tmp_path, capsys):
    rng, path = np.random.default_rng(0), tmp_path / "tanks.csv"
    modes = chain(rng, EVEN, 30_000)
    table = np.column_stack([*lower_level(rng, modes, 1e-4), modes])
    np.savetxt(path, table, "%.6f", ",", header="level,inflow,valve", comments="")
    flags = "--states level --inputs inflow --mode valve --lags 2"
    assert main(["stability", str(path), *flags.split()]) == 0
    assert capsys.readouterr().out.startswith("Stability: proved")
