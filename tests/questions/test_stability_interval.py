"""Stability is proved, refuted or left undecided, from every kind of source."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import switchspan as ss
from matrix_sets import NOT_QUADRATIC, SHEARS, rate
from support import gaussian_rows, respond
from switchspan import storage
from switchspan.growth import search
from switchspan.pipeline import answer
from switchspan.pipeline.request import Request
from switchspan.questions.stability import StabilityQuestion
from switchspan.results.report import fields_of

UNITS = np.array([1e-5, 1e4])


def box(matrices, asked=None):
    def step(x, rng):
        ([] if asked is None else asked).append(len(x))
        return respond(matrices, x, rng)

    return ss.BlackBox(step, matrices.shape[1])


def noisy(matrices, std, count=6000):
    x, y = gaussian_rows(matrices, count)
    return x, y + std * np.random.default_rng(1).standard_normal(y.shape)


def log(matrices, std=0.0, units=1.0, recorded=False):
    rng = np.random.default_rng(0)
    states, modes = rng.standard_normal((200, 4, 2)), rng.integers(2, size=(200, 4))
    for t in range(3):
        after = np.einsum("kij,kj->ki", matrices[modes[:, t]], states[:, t])
        states[:, t + 1] = after + std * rng.standard_normal((200, 2))
    names = np.array(["up", "down"])[modes]
    return ss.trajectories(states * units, mode=names if recorded else None)


def in_units(matrices):
    return matrices * UNITS[:, None] / UNITS


NOISE = {"noise": ss.GaussianNoise(1e-3)}
SOURCES = {
    "system": lambda m: (ss.SwitchedSystem(m), {}),
    "black box": lambda m: (box(m), {}),
    "black box, budget": lambda m: (box(m), {"budget": 200}),
    "rows": lambda m: (gaussian_rows(m, 4000), {}),
    "noisy rows": lambda m: (noisy(m, 1e-3), NOISE),
    "log": lambda m: (log(m), {}),
    "noisy log": lambda m: (log(m, 1e-3, recorded=True), NOISE),
}
UNLIKE = {
    "system": lambda m: (ss.SwitchedSystem(in_units(m)), {}),
    "rows": lambda m: (
        tuple(side * UNITS for side in gaussian_rows(m, 4000)),
        {"sampling": np.diag(UNITS**2)},
    ),
    "log": lambda m: (log(m, units=UNITS), {}),
    "recorded log": lambda m: (log(m, units=UNITS, recorded=True), {}),
}


@pytest.mark.parametrize("name", SOURCES)
@pytest.mark.parametrize("radius", [0.995, 1.005])
def test_half_a_percent_decides_where_no_quadratic_function_does(name, radius):
    source, options = SOURCES[name](radius * NOT_QUADRATIC)
    result = ss.certify_stability(source, modes=2, rng=0, **options)
    lower, upper = result.jsr_interval
    assert lower <= radius <= upper <= lower * (1.01 if "noise" in options else 1.001)
    assert (result.stable, result.unstable) == (radius < 1, radius > 1) and result.jsr_bound > 1.4
    assert rate(result.certificate.matrices, result.witness) >= lower


@pytest.mark.parametrize("name", UNLIKE)
def test_unlike_units_cost_nothing(name):
    source, options = UNLIKE[name](1.005 * SHEARS)
    lower, upper = ss.certify_stability(source, modes=2, rng=0, **options).jsr_interval
    assert lower <= 1.005 <= upper <= 1.001 * lower


@pytest.mark.parametrize("name", UNLIKE)
def test_the_radius_holds_in_the_units_of_the_method(name):
    source, options = UNLIKE[name](SHEARS)
    found = answer(Request.of(source, 2, None, {"rng": 0, **options}), StabilityQuestion())
    units, certificate = found.bounds.units, found.certificate
    misses = (in_units(SHEARS)[:, None] - certificate.matrices) * units[:, None] / units
    distance = np.linalg.norm(misses, 2, axis=(2, 3)).min(axis=1).max()
    assert distance <= certificate.radius * units.min() / units.max() < 1e-7


def test_a_simulator_in_one_dimension_is_not_merely_probed():
    result = ss.certify_stability(ss.SwitchedSystem([[[0.5]], [[-0.8]]]), modes=2, rng=0)
    assert result.jsr_interval == pytest.approx((0.8, 0.8))


def test_a_black_box_is_asked_no_more_once_the_quadratic_bound_decides():
    asked = []
    result = ss.certify_stability(box(0.5 * SHEARS, asked), modes=2, rng=0)
    assert result.stable and sum(asked) < 80
    assert result.witness is None and "A lower bound needs more rows" in str(result)


def test_without_fitted_modes_the_report_says_why_there_is_no_lower_bound():
    result = ss.certify_stability(ss.SwitchedSystem(2 * SHEARS), modes=2, method="probe", rng=0)
    assert result.jsr_interval == (0, result.jsr_bound) and result.witness is None
    assert '"probe" fits none' in str(result) and "What would decide" in str(result)


def test_only_stability_carries_the_caveat_on_rare_modes():
    stable, unstable = (ss.certify_stability(gaussian_rows(g * SHEARS, 4000)) for g in (0.9, 1.1))
    assert str(stable).startswith("Stability: proved, for every mode of probability")
    assert str(unstable).startswith("Stability: refuted\n")


def test_a_withheld_certificate_refutes_nothing():
    x, y = gaussian_rows(2 * SHEARS, 4000)
    result = ss.certify_stability((x, y + 1), modes=2)
    assert result.jsr_interval == (0, np.inf) and not result.unstable


def test_the_witness_of_a_log_names_its_modes():
    matrices = np.array([0.5 * np.eye(2), 1.5 * np.eye(2)])
    assert 'mode "down", over' in str(ss.certify_stability(log(matrices, recorded=True)))


@pytest.mark.parametrize(
    ("radius", "std", "status", "title", "advice"),
    [
        (0.9, 0, "proved", "Stable", "goes to zero"),
        (1.1, 0, "refuted", "Unstable", "may still be stable"),
        (1.0, 0, "undecided", "Undecided", "neither grows nor shrinks"),
        (0.99, 0.05, "undecided", "Undecided", 'plan(goal="stable")'),
        (1.01, 0.05, "undecided", "Undecided", "not shown to be near enough"),
    ],
)
def test_reports_json_and_pictures_tell_the_verdicts_apart(radius, std, status, title, advice):
    source = log(radius * SHEARS, std, recorded=True)
    result = ss.certify_stability(source, noise=ss.GaussianNoise(std) if std else 0)
    fields = {name: each for name, each in fields_of(result).items() if name != "certificate"}
    assert json.loads(json.dumps(storage.plain(fields)))["verdicts"] == {"stable": status}
    assert result.jsr_interval[0] <= radius <= result.jsr_interval[1]
    assert advice in " ".join(str(result).split())
    assert result.plot(Figure().subplots()).get_title().startswith(title)


def test_the_plan_agrees_with_the_verdict_and_searches_once(monkeypatch):
    system = ss.SwitchedSystem(0.99 * NOT_QUADRATIC)
    searches, stages = [], search._stages
    monkeypatch.setattr(search, "_stages", lambda *given: searches.append(1) or stages(*given))
    rows = ss.plan(system, modes=2, goal="stable", rng=0).samples
    assert rows["probe"] is None and rows["sharp"] is None and len(searches) == 1
    assert ss.certify_stability(
        system, modes=2, method="cover", samples=rows["cover"], rng=0
    ).stable
