"""The flags for noise and for the law of x, and commands without --modes."""

import json

import numpy as np
import pytest

import switchspan as ss
from support import OPINION, respond
from switchspan.cli import main

CERTIFY = "certify noisy.npy --subspace 1,-1,1,1"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command beside noisy.npy and box.npy, and return its code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    rng, matrices = np.random.default_rng(0), np.asarray(ss.examples.opinion().matrices)
    x = rng.standard_normal((8000, 4))
    y = respond(matrices, x, rng) + 1e-3 * rng.standard_normal(x.shape)
    np.save("noisy.npy", np.hstack([x, y]))
    x = rng.uniform(-1, 2, (8000, 4))
    np.save("box.npy", np.hstack([x, respond(matrices, x, rng)]))

    def command(line):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return command


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--noise unknown", {"noise": "unknown"}),
        ("--noise 0.01 --modes 3", {"noise": 0.01, "modes": 3}),
        (
            "--noise gaussian:1e-3 --modes 3 --method regression",
            {"noise": ss.GaussianNoise(1e-3), "modes": 3, "method": "regression"},
        ),
        (
            "--noise Unknown --state-noise Gaussian:1e-6",
            {"noise": "unknown", "state_noise": ss.GaussianNoise(1e-6)},
        ),
    ],
)
def test_the_flags_give_the_librarys_certificate(run, flags, options):
    expected = ss.certify("noisy.npy", OPINION, **options)
    assert run(f"{CERTIFY} {flags}") == (0, f"{expected}\n", "")


@pytest.mark.parametrize("box", ["box:-1:2", "box:-1,-1,-1,-1:2", "BOX:-1:2,2,2,2"])
def test_a_box_is_given_by_its_ends(run, box):
    expected = ss.certify("box.npy", OPINION, sampling=ss.Box(-1, 2))
    assert run(f"certify box.npy --subspace 1,-1,1,1 --sampling {box}") == (0, f"{expected}\n", "")
    assert expected.coupling < 1e-9


def test_an_undeclared_box_is_told_the_flag(run):
    code, out, _ = run("opinion box.npy")
    assert code == 3 and "--sampling box:" in " ".join(out.split())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--noise gaussian:", "gaussian:STD"),
        ("--noise gaussian:-1", "gaussian:STD"),
        ("--noise laplace:1", "gaussian:STD"),
        ("--noise 0,01", "gaussian:STD"),
        ("--noise nan", "noise"),
        ("--state-noise unknown", "noise"),
        ("--sampling box", "box:LOW:HIGH"),
        ("--sampling box:0", "box:LOW:HIGH"),
        ("--sampling box:0:1:2", "box:LOW:HIGH"),
        ("--sampling box:1:0", "must exceed"),
        ("--sampling box:0,0:1,1", "dimension 2"),
        ("--modes 0", "modes"),
    ],
)
def test_a_mistake_is_bad_input(run, flags, message):
    code, out, err = run(f"{CERTIFY} {flags}")
    assert (code, out) == (2, "") and message in err and "Traceback" not in err


def test_a_broken_bound_is_inconclusive_and_tells_the_size(run):
    code, out, _ = run(f"{CERTIFY} --noise 1e-4")
    assert code == 3 and "typically 0.001" in " ".join(out.split())


def test_the_probability_is_in_the_json_and_any_count_is_accepted(run):
    assert json.loads(run(f"{CERTIFY} --json")[1])["min_mode_probability"] == 0.01
    code, out, _ = run(f"{CERTIFY} --modes {2**67} --json")
    assert code == 3 and json.loads(out)["min_mode_probability"] == 2.0**-67


@pytest.mark.parametrize("command", ["analyze", "opinion", "discover", "plan"])
@pytest.mark.parametrize("noise", ["unknown", "gaussian:0.001"])
def test_other_commands_take_the_noise_and_need_no_count(run, command, noise):
    code, out, err = run(f"{command} noisy.npy --noise {noise} --json")
    assert (code, err) == (0, "") and json.loads(out)


def test_parts_of_a_regression_merge(run):
    flags = "--modes 3 --noise gaussian:0.001 --method regression"
    for part in range(2):
        assert run(f"{CERTIFY} {flags} --part {part}/2 --summary {part}.json")[0] == 0
    assert run("merge 0.json 1.json") == run(f"{CERTIFY} {flags}")


def test_a_box_is_summarised_by_the_method_that_certify_takes(run):
    line = "certify box.npy --subspace 1,-1,1,1 --sampling box:-1:2"
    assert run(f"{line} --summary all.json") == run(line)
