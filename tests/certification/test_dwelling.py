"""Proofs from a noisy log whose hidden modes are asserted to dwell."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import switchspan as ss
from planted_logs import dwelt, simulate
from random_logs import misses_a_mode
from stored_calls import interrupt
from switchspan.cli import main
from switchspan.sources.sheet import Sheet

DWELL, STEPS = 50, 8000


def planted(seed=0, **changes):
    return dwelt(seed, **{"steps": STEPS, "dwell": DWELL, "dim": 2} | changes)


def certified(log, dwell=DWELL, **options):
    certificate = ss.certify(log.source(min_dwell=dwell), log.basis, **{"modes": 3} | options)
    assert not misses_a_mode(certificate, log.A)
    return certificate


def why_not(certificate):
    assert not certificate.conclusive
    return " ".join(certificate.reasons)


def rerun(log, mode, A=None, sensor=0.01):
    """Return the same plant under other switching."""
    A, places = log.A if A is None else A, np.arange(mode.max() + 1) % 3
    driven = {"B": log.B[places], "b": log.b[places], "inputs": log.inputs, "basis": log.basis}
    return simulate(A, log.states[:, 0], mode.shape[1], mode, sensor=sensor, **driven)


def table_of(log):
    runs, steps, dim = log.inputs.shape
    columns = [f"{kind}{at}" for kind in "xu" for at in range(dim)]
    values = np.concatenate([log.states[:, :-1], log.inputs], axis=2).reshape(runs * steps, -1)
    table = pd.DataFrame(values, columns=columns)
    table["run"], table["t"] = np.divmod(np.arange(runs * steps), steps)
    return table


def opened(table):
    return ss.trajectories(table, "x", "u", run="run", time="t", offset=True, min_dwell=DWELL)


@pytest.mark.parametrize("seed", range(3))
def test_nothing_is_said_about_the_noise(seed):
    certificate = certified(planted(seed, sensor=0.005))
    said = " ".join(certificate.assumptions)
    assert certificate.method == "regression" and certificate.coupling < 0.03
    assert "at most 3 modes" in said and "at least 50 steps" in said and "Gaussian" in said
    assert "was measured" in " ".join(certificate.notes) and "unknown" not in str(certificate)


def test_more_rows_tighten_the_bound():
    short, long = (certified(planted(steps=10_000, runs=n, sensor=0.015)) for n in (4, 12))
    assert long.radius < 0.6 * short.radius


@pytest.mark.parametrize(
    ("noises", "options"),
    [
        ({}, {"state_noise": ss.GaussianNoise(0.01)}),
        ({}, {"noise": ss.GaussianNoise()}),
        ({"sensor": 0.0, "process": 0.01}, {}),
        ({"sensor": 0.0, "process": 0.01}, {"noise": ss.GaussianNoise(0.01)}),
        ({"sensor": 0.0}, {}),
    ],
)
def test_noise_of_each_kind_declared_or_not(noises, options):
    assert certified(planted(**noises), **options).coupling < 0.03


def test_exact_modes_with_too_many_states_to_identify():
    assert certified(dwelt(0, 6000, 150, dim=16, sensor=0.0), 150).coupling < 1e-6


@pytest.mark.parametrize(
    ("scales", "of_inputs"), [([1e-4, 300.0], 1e3), ([1e6, 1e6], 1e-3), (1e12, 1.0)]
)
def test_units_and_zeros_change_no_verdict(scales, of_inputs):
    log = planted()
    moved = ss.trajectories(
        log.states * scales + [0.03, 273],
        inputs=of_inputs * log.inputs,
        offset=True,
        min_dwell=DWELL,
    )
    plain, other = (
        ss.certify_stability(it, modes=3) for it in (log.source(min_dwell=DWELL), moved)
    )
    assert plain.stable and other.stable
    assert other.jsr_interval == pytest.approx(plain.jsr_interval, abs=0.01)
    assert other.jsr_interval[0] < 0.9 < other.jsr_interval[1]


def test_the_advice_leads_to_a_proof():
    log = planted()
    advice = why_not(ss.certify(log.source(), log.basis))
    dwell = int(re.search(r"at least (\d+) steps", advice)[1])
    assert "min_dwell=" in advice and "modes=3" in advice and DWELL <= dwell < 60
    assert certified(log, dwell).conclusive


def test_no_dwell_is_suggested_where_it_would_not_help():
    for log in (planted(dwell=3), planted(sensor=0.2)):
        assert "min_dwell" not in why_not(ss.certify(log.source(), log.basis, modes=3))


@pytest.mark.parametrize("length", [5, 47])
def test_visits_shorter_than_asserted_get_no_proof(length):
    log = planted()
    start = 7000 + int(np.flatnonzero(np.diff(log.mode[0, 7000:]))[0]) + 1
    mode = log.mode.copy()
    mode[0, start + length :] = (mode[0, start] + 1) % 3
    said = why_not(certified(rerun(log, mode)))
    assert "shorter than min_dwell=50" in said
    assert start <= int(re.search(r"step (\d+)|row (\d+)", said)[0].split()[1]) < start + 110


@pytest.mark.parametrize("dwell", [1, 8, 60, 10**9])
def test_a_dwell_that_is_too_short_or_too_long(dwell):
    assert "min_dwell" in why_not(certified(planted(), dwell))


@pytest.mark.parametrize("change", [0.5, 0.03])
def test_a_further_mode_that_comes_late_gets_no_proof(change):
    log = planted()
    mode = log.mode.copy()
    mode[0, 6000:][mode[0, 6000:] == 0] = 3
    log = rerun(log, mode, np.concatenate([log.A, log.A[:1] * (1 - change)]))
    assert re.search("further mode|drifts or changes", why_not(certified(log)))


def test_too_few_modes_get_no_proof():
    assert not certified(planted(), modes=2).conclusive


def test_a_mode_that_never_acted_is_not_covered():
    assert "Only 3 of the 4 modes" in why_not(certified(planted(), modes=4))
    assert "modes=3" in why_not(certified(planted(), modes=None))


@pytest.mark.parametrize("law", ["uniform", "standard_t"])
def test_noise_that_is_not_gaussian_gets_no_proof(law):
    log, rng = planted(sensor=0.0), np.random.default_rng(0)
    pushes = 0.01 * getattr(rng, law)(*{"uniform": (-1, 1), "standard_t": (3,)}[law], (STEPS, 2))
    x = log.states.copy()
    for t, q in enumerate(log.mode[0]):
        x[0, t + 1] = log.A[q] @ x[0, t] + log.B[q] @ log.inputs[0, t] + log.b[q] + pushes[t]
    assert "tails" in why_not(certified(replace(log, states=x)))


def test_a_glitch_is_named_and_may_be_blanked():
    log = planted()
    log.states[0, 7000, 1] = -9999
    assert "6999" in why_not(certified(log))
    log.states[0, 7000, 1] = np.nan
    assert certified(log).conclusive


@pytest.mark.parametrize("options", [{"noise": "unknown"}, {"outliers": 3}, {"noise_memory": 2}])
def test_premises_that_it_cannot_serve(options):
    assert re.search("Gaussian|outliers|memory", why_not(certified(planted(), **options)))


def test_a_shifted_input_gets_no_proof():
    log = planted()
    assert not certified(replace(log, inputs=np.roll(log.inputs, 1, axis=1))).conclusive


def test_blocks_and_interleaving_change_no_label(monkeypatch):
    log = planted(runs=8, steps=1000)
    table = table_of(log).sort_values(["t", "run"])
    whole = ss.certify(opened(table), log.basis, modes=3)
    assert whole.conclusive and not misses_a_mode(whole, log.A)
    monkeypatch.setattr(Sheet, "block_rows", 777)
    cut = ss.certify(opened(table), log.basis, modes=3)
    assert cut.samples == whole.samples
    assert cut.coupling == pytest.approx(whole.coupling, rel=0.05)


def test_files_parts_checkpoints_and_the_command_line(tmp_path, capsys):
    log = planted(runs=4, steps=2500)
    for run, table in table_of(log).groupby("run"):
        table.drop(columns="run").to_csv(tmp_path / f"{run}.csv", index=False, float_format="%.3f")
    files = str(tmp_path / "*.csv")
    source = ss.trajectories(files, "x", "u", time="t", offset=True, min_dwell=DWELL)

    def call(function=ss.certify, **how):
        return function(source, log.basis, modes=3, threads=1, **how)

    whole = call()
    assert whole.conclusive and not misses_a_mode(whole, log.A)
    for job in range(2):
        call(ss.summarize, part=(job, 2)).save(tmp_path / f"{job}.json")
    assert ss.merge([tmp_path / "0.json", tmp_path / "1.json"]).certificate() == whole
    interrupt(call, tmp_path / "progress.json")
    assert call(checkpoint=tmp_path / "progress.json") == whole
    flags = "--states x --inputs u --time t --offset --modes 3 --min-dwell 50"
    assert main(["stability", files, *flags.split()]) == 0
    assert "at least 50 steps" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("dwell", [0, -1, 2.5, "50", True])
def test_a_dwell_must_be_a_number_of_steps(dwell):
    with pytest.raises((TypeError, ValueError), match="min_dwell"):
        planted(steps=100).source(min_dwell=dwell)
