"""Proving that a subspace leaks."""

import re

import numpy as np
import pytest

import switchspan as ss
from support import gaussian_rows, holds, in_ball, respond, triangular
from switchspan.results.report import fields_of

MODES, BASIS = triangular(5, 2, 3, leak=1e-6)
ROWS = gaussian_rows(MODES, 6000)
LEAKY = triangular(5, 2, 3, leak=0.1)[0]


def text(result):
    return " ".join(str(result).split())


def box(matrices, noise=lambda rng, shape: 0.0):
    return ss.BlackBox(lambda x, rng: respond(matrices, x, rng) + noise(rng, x.shape), 5)


def gaussian(rng, shape):
    return 1e-3 * rng.standard_normal(shape)


@pytest.mark.parametrize("method", ["cover", "identify", "probe"])
def test_a_small_leak_is_bracketed_and_its_direction_is_named(method):
    source = ss.SwitchedSystem(MODES) if method == "probe" else ROWS
    found = ss.certify(source, BASIS, modes=3, method=method, rng=0)
    assert 0.99e-6 < found.least_coupling <= 1e-6 <= found.coupling < 1.01e-6
    direction = np.array(re.search(r"x = \((.*?)\)", text(found))[1].split(","), float)
    assert abs(direction @ BASIS[:, 0]) == pytest.approx(1, abs=1e-3)
    if method != "probe":
        place = int(re.search(r"matrices\[(\d)\]", text(found))[1])
        np.testing.assert_allclose(found.matrices[place], MODES[0], atol=1e-12)


@pytest.mark.parametrize("method", ["sharp", "cover", "identify", "probe"])
def test_an_invariant_subspace_is_undecided(method):
    system = ss.SwitchedSystem(triangular(5, 2, 3)[0])
    found = ss.certify(system, BASIS, modes=3, method=method, samples=3000, rng=0)
    assert found.conclusive and found.least_coupling == 0
    assert "Leak undecided" in text(found)
    assert ('"cover" can' in text(found)) == (method == "sharp")


def test_analyze_finds_a_subspace_that_leaks_though_it_does_not_dominate():
    result = ss.analyze(ROWS, modes=3)
    found = result.certificate
    assert holds(found, MODES) and 0.99 * found.coupling < found.least_coupling < 1e-6
    assert "proved to leak" in text(result)
    assert fields_of(result)["verdicts"] == {"leaks": "proved"}


@pytest.mark.parametrize("method", ["cover", "identify", "regression"])
def test_a_recorded_mode_is_named(method, tmp_path):
    x, labels = ROWS[0], np.random.default_rng(0).choice(3, 6000, p=[0.3, 0.5, 0.2])
    names = np.array(["worn", "new", "<b>"])[labels]
    source = ss.pairs(x, np.einsum("kij,kj->ki", MODES[labels], x), mode=names)
    ss.summarize(source, BASIS, modes=3, method=method).save(tmp_path / "summary.json")
    ss.merge(tmp_path / "summary.json").certificate().save(tmp_path / "saved.json")
    assert "recorded as 'worn'" in text(ss.Certificate.load(tmp_path / "saved.json"))


def test_a_withheld_certificate_proves_no_leak():
    offset = box(LEAKY, lambda rng, shape: 0.01)
    for found in (
        ss.certify(ROWS, BASIS, modes=3, method="cover", sampling="cube"),
        ss.certify(offset, BASIS, modes=3, method="probe", rng=0),
    ):
        assert found.reasons and found.least_coupling == 0 and "Leak" not in str(found)


@pytest.mark.parametrize(
    ("noise", "options", "least"),
    [
        (gaussian, {"noise": ss.GaussianNoise(1e-3)}, 0.085),
        (lambda rng, shape: in_ball(rng, shape, 1e-3), {"noise": 1e-3}, 0.098),
        (gaussian, {"noise": "unknown"}, 0.0),
        (gaussian, {}, 0.0),
    ],
)
def test_queries_prove_a_leak_under_noise_of_known_size_only(noise, options, least):
    found = ss.certify(box(LEAKY, noise), BASIS, modes=3, method="probe", rng=0, **options)
    assert least <= found.least_coupling <= (0.1 if least else 0)
    assert least or "Declaring the size of the noise" in text(found)


def test_queries_prove_a_leak_without_a_count_of_modes():
    found = ss.certify(ss.SwitchedSystem(LEAKY), BASIS, method="probe", rng=0)
    assert 0.09 < found.least_coupling <= 0.1


def test_a_long_direction_is_shown_by_its_largest_entries():
    matrix = np.zeros((20, 20))
    matrix[19, 7] = 1
    found = ss.certify(gaussian_rows([matrix], 1000), np.eye(20)[:, :9], modes=1, method="cover")
    assert "x[7] = 1.0000" in text(found)
