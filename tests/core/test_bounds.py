"""The formulas against 60-digit reference values, published figures and mpmath."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import switchspan as ss
from support import REFERENCE
from switchspan.maths import bounds
from switchspan.maths.subspace import as_frame
from switchspan.methods import METHODS
from switchspan.methods.balls import Centres
from switchspan.model.premises import Premises

betas = st.floats(1e-15, 0.9)


@pytest.fixture(autouse=True, scope="module")
def _sixty_digits():
    with mpmath.workdps(60):
        yield


def assert_rounded_up(value, exact, tolerance=1e-10):
    assert exact * (1 - 3e-16) <= value <= exact * (1 + tolerance)


@pytest.mark.parametrize("case", REFERENCE["scenario_risk"], ids=str)
def test_scenario_risk_matches_the_reference(case):
    assert_rounded_up(ss.scenario_risk(case["k"], case["samples"], case["beta"]), case["risk"])


def test_scenario_risk_gives_the_table_of_berger_jungers_and_wang():
    table = REFERENCE["scenario_risk_published"]
    for power, samples in enumerate(table["samples"], 1):
        before, at = (ss.scenario_risk(1, rows, table["beta"]) for rows in (samples - 1, samples))
        assert at <= 2.0**-power < before


@given(st.integers(0, 60), st.integers(1, 120), betas)
def test_scenario_risk_brackets_the_root_of_the_papers_equation(k, spare, beta):
    samples = k + spare

    def excess(risk):
        rest = 1 - mpmath.mpf(risk)
        total = sum(math.comb(i, k) * rest ** (i - k) for i in range(k, samples))
        return math.comb(samples, k) * rest ** (samples - k) - mpmath.mpf(beta) / samples * total

    risk = ss.scenario_risk(k, samples, beta)
    assert excess(risk) <= 0 < excess(risk * (1 - 1e-10))


def test_a_support_of_every_row_has_risk_one():
    assert ss.scenario_risk(7, 7, 0.01) == ss.scenario_risk(9, 7, 0.01) == 1


@pytest.mark.parametrize("case", REFERENCE["holdout_risk"], ids=str)
def test_holdout_risk_matches_the_reference(case):
    risk = ss.holdout_risk(case["samples"], case["beta"], case["outliers"])
    assert_rounded_up(risk, case["risk"])


@given(st.floats(0, 18.9), betas, st.integers(0, 40))
def test_holdout_risk_brackets_the_binomial_tail(exponent, beta, outliers):
    samples = int(10**exponent) + 2 * outliers

    def tail(risk):
        risk = mpmath.mpf(risk)
        return sum(
            math.comb(samples, j) * risk**j * (1 - risk) ** (samples - j)
            for j in range(2 * outliers + 1)
        )

    risk = ss.holdout_risk(samples, beta, outliers)
    assert tail(risk) <= beta < tail(risk * (1 - 1e-7))


def test_half_the_rows_as_outliers_leave_risk_one():
    assert ss.holdout_risk(10, 0.01, outliers=5) == 1


@pytest.mark.parametrize("case", REFERENCE["bounds_per_unit_gamma"], ids=str)
def test_norm_bounds_match_the_reference(case):
    risk = ss.holdout_risk(case["samples"], case["beta"])
    eta = bounds.missed_measure(risk, 1 / case["modes"], 0.0, math.log(case["skewness"]))
    coupling, contraction = METHODS[case["method"]].factors(case["dim"], case["rank"], eta)
    assert_rounded_up(coupling, case["coupling"])
    assert_rounded_up(contraction, case["contraction"])


@given(st.integers(2, 300), st.floats(-30, -1e-9))
def test_a_cone_is_never_narrower_than_its_measure(dim, exponent):
    measure = 10**exponent
    sine, cosine = map(mpmath.mpf, bounds.cone(dim, measure))
    for squared in (sine**2, 1 - cosine**2):
        assert mpmath.betainc((dim - 1) / 2, 0.5, 0, squared, regularized=True) >= measure
    narrower = (sine * (1 - 1e-9)) ** 2
    assert mpmath.betainc((dim - 1) / 2, 0.5, 0, narrower, regularized=True) < measure


@given(st.integers(2, 300), st.integers(1, 200), st.floats(0, 0.999))
def test_the_cover_radius_is_the_formula_rounded_up(dim, fits, eta):
    premises, frame = Premises.checked(dim, modes=1), as_frame(np.empty((dim, 0)))
    cover = METHODS["cover"](frame, premises, Centres(np.zeros((fits, 1, 1))))
    width = 1 / mpmath.mpf(cover._cover_radius(1.0, 0.0, eta))
    measure, wider = (
        mpmath.betainc(0.5, (dim - 1) / 2, 0, min(each, 1) ** 2, regularized=True)
        for each in (width, width * (1 + 1e-8))
    )
    assert measure <= (1 - mpmath.mpf(eta)) / fits * (1 + mpmath.mpf(1e-50))
    assert wider >= (1 - mpmath.mpf(eta)) / fits * (1 - 1e-9)


@given(st.integers(2, 60), st.data(), st.floats(-20, -0.31))
def test_sharp_is_never_weaker_than_the_paper(dim, data, exponent):
    rank = data.draw(st.integers(0, dim - 1))
    sharp, paper = (METHODS[m].factors(dim, rank, 10**exponent) for m in ("sharp", "paper"))
    assert sharp[0] <= paper[0]
    assert sharp[1] <= paper[1]


def test_no_bound_exists_once_the_missed_measure_is_one():
    assert METHODS["sharp"].factors(2, 1, 1.0) == (math.inf, math.inf)
    coupling, contraction = METHODS["sharp"].factors(2, 1, 0.6)
    assert coupling < contraction == math.inf
    assert bounds.times(0.0, math.inf) == math.inf


@pytest.mark.parametrize(
    ("dim", "rank", "tolerance", "printed"), [(8, 2, 0.122, 247_122_000), (4, 1, 0.02, 8_142_000)]
)
def test_samples_needed_rounds_up_to_the_papers_sizes(dim, rank, tolerance, printed):
    needed = ss.samples_needed(dim=dim, rank=rank, modes=3, tolerance=tolerance, method="paper")
    assert printed - 1000 < needed <= printed


@pytest.mark.parametrize("method", ["sharp", "paper"])
def test_samples_needed_is_the_least_that_a_certificate_needs(method):
    needed = ss.samples_needed(dim=4, rank=1, modes=3, tolerance=0.1, method=method)
    for samples in (needed - 1, needed):
        certificate = ss.certify(
            ss.examples.opinion(), [1, -1, 1, 1], modes=3, method=method, samples=samples, rng=0
        )
        assert (certificate.coupling <= 0.1 * certificate.gamma) == (samples == needed)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ss.scenario_risk(-1, 10, 0.1), "k must be at least 0"),
        (lambda: ss.scenario_risk(1, 10.5, 0.1), "samples must be a whole number"),
        (lambda: ss.scenario_risk(1, 10, math.nan), "beta must lie in"),
        (lambda: ss.holdout_risk(0, 0.1), "samples must be at least 1"),
        (lambda: ss.samples_needed(dim=3, rank=3, modes=1, tolerance=1), "rank must be at most"),
        (lambda: ss.samples_needed(dim=3, rank=1, modes=1, tolerance=0), "tolerance must be pos"),
        (lambda: ss.samples_needed(dim=999, rank=1, modes=1, tolerance=1e-3), "more than 1e300"),
    ],
)
def test_bad_numbers_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
