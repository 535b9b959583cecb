"""The command line, from a CSV log to a verdict."""

import numpy as np
import pandas as pd
import pytest

import planted_logs as logs
import switchspan as ss
from support import holds
from switchspan.cli import main

CONVERTER = "stability log.csv --time t --states x"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Write a log to log.csv and run a command. Return its code, and what it printed."""
    monkeypatch.chdir(tmp_path)

    def command(log, line):
        runs, length, dim = log.states.shape
        table = pd.DataFrame(log.states.reshape(-1, dim)).add_prefix("x")
        table["run"], table["t"] = np.divmod(np.arange(runs * length), length)
        table["switch"] = np.array(["off", "on", "idle"])[np.c_[log.mode, log.mode[:, -1]].ravel()]
        if log.inputs is not None:
            table[["u0", "u1"]] = np.r_[log.inputs[0], log.inputs[0, -1:]]
        table.drop(columns=["run"] * (runs == 1)).to_csv("log.csv", index=False)
        code = main(line.split())
        return code, " ".join(" ".join(capsys.readouterr()).split())

    return command


def test_an_opinion_from_runs(run):
    log = logs.opinion(0)
    code, said = run(log, "opinion log.csv --run run --time t --states x --modes 3 --save c.json")
    assert code == 0
    assert 'method "identify"' in said
    assert holds(ss.Certificate.load("c.json"), log.A)


@pytest.mark.parametrize("flags", ["", "--state-noise gaussian", "--noise-memory 1"])
def test_a_noisy_converter_needs_no_word_on_noise(run, flags):
    log = logs.boost(0, 6000)
    code, said = run(log, f"{CONVERTER} --offset --mode switch --save c.json {flags}")
    assert code == 0 and "The noise was measured" in said
    assert holds(ss.Certificate.load("c.json"), log.A)


@pytest.mark.parametrize("flags", ["--modes 2", "--mode switch"])
def test_a_converter_is_proved_stable(run, flags):
    log = logs.converter(0, steps=3000)
    code, said = run(log, f"{CONVERTER} --offset {flags} --save c.json")
    assert code == 0
    assert "Stability: proved" in said
    assert "The bounds are about A" in said
    assert holds(ss.Certificate.load("c.json"), log.A)


@pytest.mark.parametrize(
    ("flags", "words"),
    [("--mode switch", "offset"), ("--offset", "modes=2"), ("--offset --modes 3", "Only 2 of")],
)
def test_what_is_missing_is_asked_for(run, flags, words):
    code, said = run(logs.converter(0, steps=3000), f"{CONVERTER} {flags}")
    assert code == 3
    assert words in said


def test_inputs_recorded_modes_and_noise(run):
    log = logs.driven(0, 5000, sensor=0, process=0.01, dwell=20)
    flags = "--time t --states x --inputs u --mode switch --offset --noise gaussian:0.01"
    code, said = run(log, f"analyze log.csv {flags} --save c.json")
    certificate = ss.Certificate.load("c.json")
    assert (code, certificate.method) == (0, "regression")
    assert "(idle, off, on)" in said
    assert holds(certificate, log.A)
    assert certificate.coupling < 0.01


def test_a_loop_that_some_losses_destabilise_is_not_proved_stable(run):
    log = logs.dropped_packets(0)
    assert np.abs(np.linalg.eigvals(log.A)).max() > 1
    code, said = run(log, "stability log.csv --run run --time t --states x --modes 2")
    assert code == 3
    assert "Stability: refuted" in said


def test_plan(run):
    code, said = run(logs.opinion(0), "plan log.csv --run run --time t --states x --modes 3")
    assert code == 0
    assert "identify" in said
