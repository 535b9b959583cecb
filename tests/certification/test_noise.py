"""Noise that is bounded, Gaussian, unknown, undeclared or declared wrongly."""

import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from noisy_systems import (
    BASIS,
    MODES,
    Counted,
    in_pieces,
    interrupted,
    noisy_rows,
    saved,
    stable_modes,
)

import switchspan as ss
import switchspan.pilot.fitting
from support import gaussian_rows, holds, triangular

GAUSSIAN = ss.GaussianNoise(1e-3)


def called_exact(certificate):
    return "The rows are exact" in " ".join(certificate.assumptions)


def called_noisy(certificate):
    return "The rows are noisy" in " ".join(certificate.notes)


def varied_system(seed):
    dim, modes = (2, 3, 5, 8, 12)[seed % 5], (1, 2, 3, 6)[seed % 4]
    return *triangular(dim, 1, modes, seed), None if seed % 3 == 0 else modes


def test_unknown_noise_costs_a_small_multiple_of_its_size():
    matrices, _ = triangular(8, 3, 3, contraction=0.6)
    found = ss.analyze(noisy_rows(matrices, 60_000, 1e-3), modes=3, noise="unknown").certificate
    assert holds(found, matrices) and found.coupling <= 0.03
    assert "any law and any size" in str(found) and not called_exact(found)


@pytest.mark.parametrize("noise", ["unknown", ss.GaussianNoise(0.01)])
def test_sharp_stays_near_the_true_contraction_on_many_noisy_rows(noise):
    matrices, basis = triangular(3, 1, 3, contraction=0.6)
    found = ss.certify(noisy_rows(matrices, 500_000, 0.01), basis, modes=3, noise=noise)
    assert holds(found, matrices) and found.contraction <= 0.8


@pytest.mark.parametrize(
    ("law", "noise"),
    [("gaussian", ss.GaussianNoise(0.003)), ("uniform", 0.006), ("cauchy", "unknown")],
)
def test_a_hundred_times_the_rows_cost_at_most_a_tenth(law, noise):
    matrices, basis = triangular(3, 1, 3, contraction=0.6)
    rows = noisy_rows(matrices, 400_000, 0.003, law)
    for method in ("sharp", "paper", "cover"):
        few, many = (
            ss.certify(rows, basis, modes=3, noise=noise, method=method, samples=count)
            for count in (3900, 390_000)
        )
        assert few.conclusive and holds(few, matrices) and holds(many, matrices)
        assert many.coupling <= 1.1 * few.coupling and many.contraction <= 1.1 * few.contraction


def test_more_queries_do_not_hurt_under_heavy_tails():
    rng = np.random.default_rng(0)
    box = Counted(MODES, after=lambda x, y: y + 1e-3 * rng.standard_cauchy(y.shape)).box()
    few, many = (
        ss.certify(box, BASIS, modes=3, noise="unknown", method="probe", samples=count, rng=0)
        for count in (500, 50_000)
    )
    assert few.conclusive and holds(few, MODES) and holds(many, MODES)
    assert many.coupling <= 1.1 * few.coupling and many.contraction <= 1.1 * few.contraction


@pytest.mark.parametrize("law", ["gaussian", "student", "cauchy", "biased", "uneven"])
@pytest.mark.parametrize("method", ["sharp", "cover"])
def test_noise_of_any_law_does_not_hide_a_leak(law, method):
    matrices, basis = triangular(4, 1, 3, leak=0.2)
    rows = noisy_rows(matrices, 10_000, 0.003, law)
    found = ss.certify(rows, basis, modes=3, noise="unknown", method=method)
    assert found.conclusive and holds(found, matrices)


def test_exact_rows_are_never_called_noisy():
    wrong = []
    for seed in range(40):
        matrices, basis, modes = varied_system(seed)
        rows = noisy_rows(matrices, 3000, 0.0, seed=seed)
        rows = tuple(side.astype(np.float32 if seed % 7 < 2 else float) for side in rows)
        found = ss.certify(rows, basis, modes=modes)
        wrong += [seed] * (called_noisy(found) or not called_exact(found))
    assert wrong == []


def test_plainly_noisy_rows_are_never_called_exact():
    wrong = []
    for seed in range(24):
        matrices, basis, modes = varied_system(seed)
        size = (1e-9, 1e-6, 1e-3, 1e-2, 1.0, 0.1)[min(seed // 3, 5)]
        law = ("gaussian", "uniform", "student")[seed // 2 % 3]
        found = ss.certify(noisy_rows(matrices, 1500, size, law, seed=seed), basis, modes=modes)
        wrong += [seed] * (called_exact(found) or not called_noisy(found))
        assert holds(found, matrices)
    assert wrong == []


def test_exact_rows_of_very_many_modes_are_not_called_noisy():
    matrices, basis = triangular(4, 1, 200)
    found = ss.certify(noisy_rows(matrices, 3000, 0.0), basis)
    assert found.conclusive and not called_noisy(found)
    assert "No modes could be fitted exactly" in found.notes[0]


def test_loud_noise_is_noticed_on_states_of_one_length():
    x = np.random.default_rng(0).standard_normal((5000, 4))
    rows = noisy_rows(MODES, 5000, 0.03, x=x / np.linalg.norm(x, axis=1, keepdims=True))
    assert called_noisy(ss.certify(rows, BASIS, modes=3))


def test_undeclared_noise_is_taken_as_unknown_and_its_size_is_told():
    rows = noisy_rows(MODES, 10_000, 1e-3)
    found, declared = (ss.certify(rows, BASIS, modes=3, **o) for o in ({}, {"noise": "unknown"}))
    assert (found.coupling, found.contraction) == (declared.coupling, declared.contraction)
    size = float(re.search(r"typically of norm ([\d.e-]+\d)", found.notes[0])[1])
    assert size == pytest.approx(1.83e-3, rel=0.15)


@pytest.mark.parametrize(("vectorized", "budget"), [(True, None), (True, 300), (False, 600)])
def test_a_noisy_black_box_is_not_called_exact(vectorized, budget):
    step = Counted(matrices := stable_modes(3), 1e-3)
    result = ss.certify_stability(step.box(vectorized=vectorized), modes=3, budget=budget, rng=0)
    assert step.asked < 50_000
    assert not called_exact(result.certificate) and called_noisy(result.certificate)
    assert result.stable and holds(result.certificate, matrices)


def test_noise_that_shows_on_a_small_budget_withholds_the_bounds():
    result = ss.certify_stability(Counted(stable_modes(3), 1e-3).box(), modes=3, budget=120, rng=0)
    assert not result.stable and "noisy" in result.certificate.reasons[0]


@pytest.mark.parametrize(
    ("law", "noise", "seen"),
    [
        ("gaussian", 1e-3, r"typically 0\.001[89]"),
        ("gaussian", ss.GaussianNoise(7e-4), r"reaches 0\.001"),
        ("uneven", GAUSSIAN, r"reaches 0\.003"),
        ("student", GAUSSIAN, "larger than"),
        ("cauchy", GAUSSIAN, "larger than"),
        ("biased", GAUSSIAN, "larger than|offset"),
    ],
)
@pytest.mark.parametrize("method", ["sharp", "cover", "regression"])
def test_noise_that_breaks_its_declaration_withholds_the_bounds(law, noise, seen, method):
    rows = noisy_rows(MODES, 10_000, 1e-3, law)
    found = ss.certify(rows, BASIS, modes=3, noise=noise, method=method)
    assert not found.conclusive and re.search(seen, " ".join(found.reasons))


@pytest.mark.parametrize("noise", [1e-4, ss.GaussianNoise(1e-4)])
def test_a_black_box_that_is_louder_than_declared_gets_no_bounds(noise):
    found = ss.certify(Counted(MODES, 1e-3).box(), BASIS, modes=3, noise=noise, samples=3000, rng=0)
    assert not found.conclusive and "noisier than declared" in found.reasons[0]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"noise": "gaussian"}, ValueError, "GaussianNoise"),
        ({"noise": "0.1"}, ValueError, "must be a number"),
        ({"noise": [0.1] * 4}, TypeError, "must be a number"),
        ({"noise": None}, TypeError, "must be a number"),
        ({"noise": ss.GaussianNoise}, TypeError, r"GaussianNoise\(std\)"),
        ({"noise": True}, TypeError, "noise"),
        ({"noise": -1}, ValueError, "noise"),
        ({"noise": np.inf}, ValueError, "noise"),
        ({"state_noise": "unknown"}, ValueError, "state_noise"),
    ],
)
def test_noise_of_a_wrong_type_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        ss.certify(noisy_rows(MODES, 100, 0.0), BASIS, **options)


@pytest.mark.parametrize("std", [-1, np.nan, np.inf, "0.1", [0.1, -0.2], [], [[0.1]]])
def test_a_bad_standard_deviation_is_refused(std):
    with pytest.raises((TypeError, ValueError), match="std"):
        ss.GaussianNoise(std)


@pytest.mark.parametrize("noise", [0.0, "unknown", GAUSSIAN])
def test_every_question_is_answered_under_noise(noise):
    def rows(matrices):
        return noisy_rows(np.asarray(matrices), 6000, 1e-3)

    network, opinions = ss.examples.consensus().matrices, ss.examples.opinion().matrices
    groups = ss.consensus_groups(rows(network), modes=3, noise=noise)
    assert groups.groups == [[0, 1, 2, 3, 4], [5, 6, 7]]
    assert groups.never_split and groups.disconnected and holds(groups.certificate, network)
    opinion = ss.stable_opinion(rows(opinions), modes=3, noise=noise)
    assert opinion.camps == [[0, 2, 3], [1]] and opinion.exists
    stability = ss.certify_stability(rows(stable_modes(4)), modes=3, noise=noise)
    assert stability.stable and holds(stability.certificate, stable_modes(4))
    assert not any(called_exact(each.certificate) for each in (groups, opinion, stability))


def test_the_searches_accept_every_kind_of_noise():
    rows = noisy_rows(MODES, 4000, 1e-3)
    for noise in ("unknown", GAUSSIAN):
        assert abs(ss.discover(rows, noise=noise).basis.T @ BASIS).item() > 0.999
        assert len(ss.fit_modes(rows, modes=3, noise=noise).matrices) == 3


def test_the_theorem_for_the_same_rows_does_not_take_noisy_ones():
    found = ss.certify_same_rows(noisy_rows(MODES, 1000, 1e-3), modes=3, rank=1)
    assert not found.conclusive and "noisy" in found.reasons[0]


def test_gaussian_noise_in_x_is_allowed_for():
    x, y = noisy_rows(MODES, 10_000, 1e-4)
    x = x + 1e-4 * np.random.default_rng(5).standard_normal(x.shape)
    noise = ss.GaussianNoise(1e-4)
    found = ss.certify((x, y), BASIS, modes=3, noise=noise, state_noise=noise, method="cover")
    assert holds(found, MODES) and found.coupling < 0.1


@pytest.mark.parametrize("noise", [0.0, "unknown", GAUSSIAN])
@pytest.mark.parametrize("method", ["sharp", "cover"])
def test_counts_are_the_same_however_the_rows_come(noise, method, tmp_path, monkeypatch):
    rows = noisy_rows(MODES, 16_000, 1e-3)
    files, options = saved(rows, tmp_path), {"modes": 3, "noise": noise, "method": method}

    def certify(source=files, **more):
        return ss.certify(source, BASIS, **options, **more)

    expected = certify(rows, threads=1)
    assert expected.conclusive and holds(expected, MODES)
    assert certify(in_pieces(rows)) == expected
    with ThreadPoolExecutor(2) as pool:
        assert certify(executor=pool) == expected
    interrupted(lambda: certify(checkpoint=tmp_path / "at.json", threads=1), monkeypatch)
    assert certify(checkpoint=tmp_path / "at.json") == expected
    for part in range(2):
        ss.summarize(files, BASIS, part=(part, 2), **options).save(tmp_path / f"{part}.json")
    assert ss.merge([tmp_path / "1.json", tmp_path / "0.json"]).certificate() == expected
    expected.save(tmp_path / "certificate.json")
    assert ss.Certificate.load(tmp_path / "certificate.json") == expected


def test_summaries_under_different_noise_do_not_merge():
    parts = [
        ss.summarize(noisy_rows(MODES, 2000, 1e-3, seed=seed), BASIS, modes=3, noise=noise)
        for seed, noise in enumerate(["unknown", GAUSSIAN])
    ]
    with pytest.raises(ValueError, match="noise"):
        ss.merge(parts)


def test_noise_beyond_its_bound_is_not_forgotten_by_a_merge_or_a_resume(tmp_path):
    options = {"modes": 3, "noise": 1e-3}
    x, y = noisy_rows(MODES, 6000, 1e-4)
    y[3000:] += 0.003 * np.random.default_rng(1).standard_normal((3000, 4))
    quiet, loud = (x[:3000], y[:3000]), (x[3000:], y[3000:])
    parts = [ss.summarize(rows, BASIS, **options) for rows in (quiet, loud)]
    assert parts[0].certificate().conclusive
    assert "larger than" in ss.merge(parts).certificate().reasons[0]
    for _ in range(2):
        found = ss.certify(loud, BASIS, checkpoint=tmp_path / "run.json", **options)
        assert "larger than" in " ".join(found.reasons)


@pytest.mark.parametrize("scale", [1.0, 1e200])
@pytest.mark.parametrize(("true", "conclusive"), [(1e-3, True), (3e-3, False)])
def test_given_fits_do_not_hide_noise_beyond_the_declared(true, conclusive, scale):
    matrices, basis = triangular(4, 1, 2)
    x, y = gaussian_rows(matrices, 5000)
    y += true * np.random.default_rng(1).standard_normal(y.shape)
    options = {"modes": 2, "method": "cover", "noise": ss.GaussianNoise(1e-3)}
    found = ss.certify((x, y), basis, fit=[*matrices, scale * np.eye(4)], **options)
    assert conclusive != any("larger than the 0.001" in each for each in found.reasons)


@pytest.mark.parametrize("method", ["cover", "regression", None])
@pytest.mark.parametrize(("rows", "std"), [(50_000, 1e-3), (50_000, 3e-3), (400, 3e-3)])
def test_declared_noise_costs_a_second_fit_only_when_in_doubt(method, rows, std, monkeypatch):
    fits, fit = [], switchspan.pilot.fitting.fit_modes_on
    monkeypatch.setattr(
        switchspan.pilot.fitting,
        "fit_modes_on",
        lambda *given, **named: fits.append(1) or fit(*given, **named),
    )
    data, options = noisy_rows(MODES, rows, std), {"modes": 3, "noise": GAUSSIAN}
    found = (
        ss.certify(data, BASIS, method=method, **options)
        if method
        else ss.analyze(data, **options).certificate
    )
    objected = any("larger than the 0.001" in each for each in found.reasons)
    assert (len(fits), objected) == ((1, False) if std == 1e-3 else (2, True))


@pytest.mark.parametrize("scale", [1.0, 1e-6, 1e180])
def test_asking_for_the_noise_gives_its_size(scale):
    x, y = noisy_rows(MODES, 8000, 1e-3)
    found = ss.certify((x * scale, y * scale), BASIS, modes=3, method="regression", noise="unknown")
    sizes = re.findall(r"must be declared.* by about (\S+) per coordinate", " ".join(found.reasons))
    assert "must be declared" in " ".join(found.reasons)
    assert list(map(float, sizes)) == ([pytest.approx(1e-3 * scale, rel=0.15)] * (scale < 1e100))


def test_modes_that_merge_under_a_generous_declaration_are_not_taken_for_more_noise():
    matrices, basis = triangular(4, 1, 3)
    rows, options = noisy_rows(matrices, 9000, 0.2), {"modes": 3, "noise": ss.GaussianNoise(0.4)}
    assert len(ss.fit_modes(rows, **options).matrices) < 3
    found = ss.certify(rows, basis, method="cover", **options)
    assert found.conclusive and holds(found, matrices)


def test_a_few_huge_states_do_not_swamp_the_size_of_the_noise():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((8000, 4))
    x[::50] *= 1e18
    rows = noisy_rows(MODES, 0, 1e-3, x=x)
    found = ss.certify(rows, BASIS, modes=3, method="regression", noise="unknown")
    (size,) = re.findall(r"by about (\S+) per coordinate", " ".join(found.reasons))
    assert float(size) == pytest.approx(1e-3, rel=0.15)
