"""Stability under a rule of switching, from rows, simulators and logs."""

import itertools
import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import switchspan as ss
from matrix_sets import kronecker_rate
from ruled_logs import LOSSES, PACKETS, SHEARS, chain, driven, visits
from switchspan.checks.visits import VISITS, Visits, visits_in
from switchspan.cli import main
from switchspan.engine.evidence import Evidence
from switchspan.maths.statistics import Statistics
from switchspan.questions.obedience import apparent_rules, breach
from switchspan.questions.ruled import RuledSearches
from switchspan.results.certificate import Bounds
from switchspan.sources.resolve import as_source


def log_of(matrices, modes, sensor=0.0):
    rng = np.random.default_rng(0)
    pushes = rng.standard_normal((len(modes), 2))
    return ss.trajectories(driven(rng, matrices, modes, pushes, sensor), inputs=pushes, mode=modes)


def words(result):
    return " ".join(str(result).split())


def losses(steps=3000):
    return chain(np.random.default_rng(1), LOSSES, steps)


def counted(log, size=10**9):
    total = Visits()
    for shard in as_source(log).shards():
        for chunk in shard.read(0, None):
            for at in range(0, len(chunk.x), size):
                total = total.merged(visits_in(chunk.context.take(slice(at, at + size))))
    return total


def visits_of(modes):
    return counted(ss.trajectories(np.ones(len(modes) + 1), mode=np.asarray(modes)))


def test_measured_chances_are_paid_for():
    result = ss.certify_stability(log_of(PACKETS, losses(), 0.01), switching=ss.Markov(), beta=0.1)
    lower, upper = result.jsr_interval
    assert result.stable and 0.6 < lower < kronecker_rate(PACKETS, LOSSES) < upper
    assert np.allclose(result.switching.probabilities, LOSSES, atol=0.06)
    assert result.certificate.beta == 0.05 and "whole claim has 90% confidence" in words(result)
    assert "bounds no single one" in words(result) and result.jsr_bound > 1
    assert "present mode alone" in result.assumptions[0]


@pytest.mark.parametrize(
    ("rule", "broken"),
    [
        (ss.Bursts(1, at_most=3), "a burst of mode 1 has a length of"),
        (ss.Bursts(1, at_most=60), None),
        (ss.Transitions([(0, 0), (0, 1), (1, 0)]), "mode 1 follows mode 1"),
        (ss.Dwell(2), "has a length of only 1"),
        (ss.Markov(LOSSES), None),
        (ss.Markov([0.99, 0.01]), "with a frequency of"),
    ],
)
def test_an_exact_log_gives_the_interval_of_its_matrices(rule, broken):
    result = ss.certify_stability(log_of(PACKETS, losses()), switching=rule)
    known = ss.joint_spectral_radius(PACKETS, switching=rule)
    lower, upper = result.jsr_interval
    assert lower <= known.upper and known.lower <= upper < 1.02 * lower
    assert (result.stable, result.unstable) == (known.upper < 1, known.lower > 1)
    assert (broken in words(result)) if broken else "breaks" not in words(result)


def test_rows_name_their_modes_by_label():
    rng = np.random.default_rng(0)
    x, modes = rng.standard_normal((2000, 2)), rng.integers(2, size=2000)
    y = np.einsum("kij,kj->ki", PACKETS[modes], x) + 0.01 * rng.standard_normal(x.shape)
    rows = ss.pairs(x, y, mode=np.array(["ok", "lost"])[modes])
    result = ss.certify_stability(rows, noise=ss.GaussianNoise(0.01), switching=ss.Bursts("lost"))
    truth = ss.joint_spectral_radius(PACKETS, switching=ss.Bursts(1)).lower
    assert result.stable and result.jsr_interval[0] < truth < result.jsr_interval[1]
    assert "lost for 3 steps" in words(result)
    with pytest.raises(ValueError, match="only a log shows"):
        ss.certify_stability(rows, switching=ss.Markov())
    with pytest.raises(ValueError, match="recorded or known"):
        ss.certify_stability((x, y), switching=ss.Bursts(1))


@pytest.mark.parametrize("unit", [1.0, 1e4])
def test_a_simulator_gives_the_least_dwell_time_without_names(unit):
    system = ss.SwitchedSystem(SHEARS * np.array([[1, unit], [1 / unit, 1]]))
    result = ss.certify_stability(system, modes=2, rng=0, switching=ss.Dwell())
    assert result.stable and result.switching == ss.Dwell(5)
    assert "longest that is refuted is 4 steps" in words(result)


def test_only_a_ball_that_holds_a_mode_refutes():
    fits = np.array([[[0.5]], [[2.0]]])
    bounds = Bounds(1, 1.0, 1.0, 0.0, 2.1, None, fits, 0.1, np.array([0.1, np.inf]))
    searches = RuledSearches(ss.Dwell(2), 1, 0.0)
    growth = searches.under(bounds).growth
    assert growth.lower == pytest.approx(0.4) and 2.1 <= growth.upper < 2.11
    wider = searches.under(replace(bounds, occupied=np.array([0.1, 0.15]))).growth
    assert wider.lower == pytest.approx(1.85)


def test_a_log_that_is_not_markov_gets_no_verdict():
    modes = visits(np.random.default_rng(0), (8, 2), (14, 3), 3000)
    result = ss.certify_stability(log_of(PACKETS, modes), switching=ss.Markov())
    assert not result.stable and not result.unstable
    assert "not a Markov chain" in result.reasons[0] and "ss.Dwell(2)" in words(result)


def test_a_refutation_points_to_the_rule_of_the_log():
    result = ss.certify_stability(log_of(PACKETS, losses()))
    assert result.unstable and "Try switching=ss.Markov()." in words(result)
    assert apparent_rules(visits_of([0, 1, 2] * 200))[-2:] == [
        "ss.Transitions([('0', '1'), ('1', '2'), ('2', '0')])",
        "ss.Markov()",
    ]


def test_chains_are_told_from_switching_with_a_memory():
    def memory(modes):
        return breach(ss.Markov(), visits_of(modes), ("0", "1"))

    chains = [chain(np.random.default_rng(seed), LOSSES, 30 * 2**seed) for seed in range(11)]
    assert [memory(modes) for modes in chains] == [None] * len(chains)
    assert "depends on the mode before" in memory([0, 0, 1, 1] * 100)
    outage = np.concatenate([chains[-1], [1] * 80])
    assert "far beyond chance" in memory(outage)
    rng = np.random.default_rng(0)
    capped = np.column_stack([rng.geometric(0.1, 2000), np.minimum(rng.geometric(0.3, 2000), 9)])
    assert "longer than 9" in memory(np.repeat(np.arange(4000) % 2, capped.ravel()))


@pytest.mark.parametrize("size", [1, 7, 10**9])
def test_visits_are_counted_alike_in_any_chunks(size):
    rng = np.random.default_rng(0)
    run, values = rng.integers(3, size=600), rng.standard_normal(600)
    modes = np.array(list("abc"))[np.repeat(rng.integers(3, size=50), 12)]
    values[rng.random(600) < 0.03] = np.nan
    counts, lengths, whole = Counter(), {}, {}
    for each in range(3):
        x, mode = values[run == each], modes[run == each].tolist()
        steps = zip(mode, ~np.isnan(x[:-1] + x[1:]), strict=False)
        for sound, group in itertools.groupby(steps, key=lambda step: step[1]):
            stretch = [name for name, _ in group] if sound else []
            for k in (1, 2, 3):
                counts.update(tuple(stretch[at : at + k]) for at in range(len(stretch) - k + 1))
            held = [(name, len(list(same))) for name, same in itertools.groupby(stretch)]
            for at, (name, length) in enumerate(held):
                lengths[name] = max(lengths.get(name, 0), length)
                if 0 < at < len(held) - 1:
                    whole[name] = min(whole.get(name, length), length)
    found = counted(ss.trajectories(values, mode=modes, run=run), size)
    assert (found.counts, found.longest, found.shortest) == (counts, lengths, whole)


def test_visits_are_saved_and_may_be_absent():
    statistics = Statistics()
    statistics[VISITS] = found = visits_of(losses(200))
    fields = json.loads(json.dumps(Evidence(statistics).fields()))
    assert vars(Evidence.from_fields(fields, (), None).statistics[VISITS]) == vars(found)
    assert not Evidence.from_fields(fields | {"maxima": {}}, (), None).statistics[VISITS].counts
    assert visits_of(np.arange(50)).too_many


def test_a_finished_checkpoint_keeps_the_chances(tmp_path):
    options = {"switching": ss.Markov(), "checkpoint": tmp_path / "run.json"}
    first, again = (ss.certify_stability(log_of(PACKETS, losses()), **options) for _ in range(2))
    assert again.stable and again.jsr_interval == first.jsr_interval


def test_the_command_takes_a_rule_and_draws_it(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    modes, rng = losses(1000), np.random.default_rng(0)
    pushes, path = rng.standard_normal((1000, 2)), tmp_path / "log.csv"
    table = np.column_stack([driven(rng, PACKETS, modes, pushes), pushes, modes])
    np.savetxt(path, table, delimiter=",", header="x1,x2,u1,u2,lost", comments="")
    flags = "--states x1,x2 --inputs u1,u2 --mode lost --switching bursts:1:2 --json --plot"
    assert main(["stability", str(path), *flags.split(), str(tmp_path / "rule.svg")]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["stable"] and printed["switching"] == {
        "rule": "Bursts",
        "mode": "1",
        "at_most": 2,
    }
    assert "most steps in a row in mode 1" in (tmp_path / "rule.svg").read_text("utf-8")
