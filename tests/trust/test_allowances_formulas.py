"""Allowances that no single run can show, against exact probabilities and exact arithmetic."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy import linalg, stats
from worst_cases import axes, unit

import switchspan as ss
from support import norms
from switchspan.engine.evidence import Evidence
from switchspan.maths import bounds
from switchspan.maths.statistics import Histogram, Ranked
from switchspan.maths.subspace import as_frame
from switchspan.methods.balls import Centres, uniform
from switchspan.methods.levels import Extremes
from switchspan.methods.ratios import RATIO
from switchspan.methods.sharp import Sharp
from switchspan.model.precision import Precision
from switchspan.model.premises import Premises
from switchspan.model.sampling import as_sampling
from switchspan.questions.verdicts import persistence_tangent
from switchspan.results.certificate import Bounds
from switchspan.results.report import confidence, rounded_up

BETA = 0.2
exactly = np.vectorize(Fraction)


@pytest.fixture(autouse=True)
def _a_hundred_digits():
    with mpmath.workdps(100):
        yield


def extremes(premises, values, displacements, negligible=0.0):
    evidence = Evidence()
    for name, each in ((RATIO.values, values), (RATIO.displacements, displacements)):
        largest = -np.sort(-each)[: premises.outliers + 1]
        evidence.statistics[name] = Ranked(len(each), largest, "", Histogram.of(each))
    return Extremes.of(evidence, premises, RATIO, RATIO, negligible, 0)


def test_a_mode_of_the_certified_size_could_not_have_shown_less():
    premises, level, displacement = Premises.checked(3, modes=1, state_noise=0.1), 0.5, 0.01
    method = Sharp(as_frame(axes(3, 1, [1, 10])), premises)
    observed = extremes(premises, np.full(1000, level), np.full(1000, displacement))
    found = method.bounds(observed, risk=0.01)
    gamma = found.contraction / method.factors(3, 1, 10 * 0.01)[1]
    # The norm of [ΛA21, ΛA22], if both blocks have their largest size along one direction.
    gain = math.hypot(found.coupling, 10 * found.contraction)
    assert gamma >= level + gain * displacement


@pytest.mark.parametrize(("dim", "beta"), [(1, BETA), (1, 1e-30), (400, BETA)])
def test_gaussian_noise_in_x_is_bounded_with_a_share_of_beta(dim, beta):
    premises = Premises.checked(dim, modes=1, beta=beta, state_noise=ss.GaussianNoise(1))
    one_row = mpmath.gammainc(dim / 2, premises.state_error**2 / 2, regularized=True)
    assert 2**50 * one_row + premises.spendable <= beta


def test_errors_cover_the_worst_rounding():
    def allowed(precision, recorded):
        errors = Premises.checked(len(recorded), modes=1).errors(precision)
        return [each.relative * norms(recorded) + each.absolute for each in errors]

    ones = np.ones(16)
    # Each entry is recorded as 1: to three digits, and as a whole number.
    assert min(allowed(Precision(0.005, 0.0, ""), ones)) >= norms(0.005 * ones)
    assert min(allowed(Precision(0.0, 0.5, ""), ones)) >= norms(0.5 * ones)
    terms = np.float32([1] + 15 * [2.0**-24])
    computed = float(np.cumsum(terms)[-1])
    lost = math.fsum(terms) - computed
    assert allowed(Precision.of(np.float32), computed * np.eye(16)[0])[1] >= lost > 2.0**-23


def test_products_with_an_exact_frame_still_round():
    turn = linalg.hadamard(4) / 2
    frame, vector = as_frame(ss.Candidate(turn[:, 0], complement=turn[:, 1:])), [1, 1e-17, 0, 0]
    lost = exactly(frame.outside) @ exactly(vector) - exactly(frame.outside @ vector)
    assert frame.slack >= norms(lost.astype(float)) > 0
    fit = np.eye(4) + 1e-17 * np.eye(4, k=-3)
    leak = exactly(frame.outside) @ exactly(fit) @ exactly(turn[:, 0])
    assert Centres(fit[None]).blocks(frame, uniform(0.0))[0] >= norms(leak.astype(float)) > 0


def test_short_formulas_round_to_the_safe_side():
    for a, b in np.random.default_rng(0).uniform(0.01, 0.99, (40, 2)).tolist():
        first, second = mpmath.mpf(a), mpmath.mpf(b)
        assert bounds.over(a, b) >= first / second
        assert bounds.times(a, b) >= first * second
        assert bounds.missed_measure(a, b) >= first / second
        assert (1 - mpmath.mpf(bounds.risk_of(100, a, 0))) ** 100 <= a
        risk = mpmath.mpf(bounds.risk_of(100, a, 1))
        assert (1 - risk) ** 100 + 100 * risk * (1 - risk) ** 99 <= a
        assert 2 * mpmath.asin(bounds.slab(2, a)) / mpmath.pi <= a


@pytest.mark.parametrize("outliers", [0, 3])
def test_all_rungs_together_fail_with_chance_beta(outliers):
    premises = Premises.checked(2, modes=1, beta=BETA, noise=0.1, outliers=outliers)
    counts, risks = np.transpose(list(premises.rungs(1000, 1, 1.0, outliers, counted=True)))
    assert len(counts) > 10
    assert stats.binom.cdf(counts + outliers, 1000, risks)[risks < 1].sum() <= BETA


def test_a_rung_pays_for_every_row_that_it_leaves_out():
    premises = Premises.checked(2, modes=2, beta=BETA, state_noise=0.1, outliers=2)
    values = 1.01 ** np.arange(1000)
    displacements = 1e-9 * values[::-1]
    chances = {}
    for level, displacement, risk in extremes(premises, values, displacements).rungs(premises):
        left_out = np.sum((values > level) | (displacements > displacement))
        chances[risk] = max(chances.get(risk, 0), stats.binom.cdf(left_out + 2, 1000, risk))
    assert len(chances) > 10
    assert sum(chances.values()) <= BETA


def test_displacements_that_were_not_kept_are_allowed_for():
    premises = Premises.checked(2, modes=1)
    rungs = extremes(premises, np.ones(100), np.empty(0), negligible=1e-13).rungs(premises)
    assert min(rung.displacement for rung in rungs) >= 1e-13


@pytest.mark.parametrize("exceeding", [0, 3, 1000])
def test_batches_that_share_a_mode_fail_with_chance_beta(exceeding):
    calls, batch, share = 100, 64, 0.5
    premises = Premises.checked(2, modes=2, beta=0.01)
    eta = premises.risk(calls * batch, batch, 1.0, exceeding) / share
    # Given how many calls draw the mode, the number of its rows that exceed is binomial.
    drawn = np.arange(calls + 1)
    chances = stats.binom.pmf(drawn, calls, share) * stats.binom.cdf(exceeding, drawn * batch, eta)
    assert chances.sum() <= 0.01


def directions(x):
    return x / norms(x)[:, None]


def stretched(rng, count):
    return rng.standard_normal((count, 3)) * [1, 3, 3]


STRETCHED = np.diag([1.0, 9, 9])
#: A law, whether slabs may be shifted, and vᵀx along the direction of its fullest slab.
SLABS = {
    "box": (
        as_sampling(ss.Box(0, 1), 2),
        True,
        lambda r, k: (r.random((k, 2)).sum(1) - 1) / 2**0.5,
    ),
    "long box": (as_sampling(ss.Box(0, [1, 3]), 2), True, lambda r, k: r.random(k) - 0.5),
    "Gaussian": (as_sampling(STRETCHED, 3).of_any_mean(1.0), True, lambda r, k: r.normal(size=k)),
    "its direction": (
        as_sampling(STRETCHED, 3),
        True,
        lambda r, k: directions(stretched(r, k))[:, 0],
    ),
    "cube": (
        as_sampling("cube", 20),
        True,
        lambda r, k: directions(r.uniform(-1, 1, (k, 20)))[:, 0],
    ),
    "floor": (as_sampling(0.9, 3), False, lambda r, k: r.uniform(-1, 1, k) * (r.random(k) < 0.9)),
    "circle": (as_sampling("sphere", 2), True, lambda r, k: unit(r, k, 2)[:, 0]),
}


@pytest.mark.parametrize("name", SLABS)
def test_the_fullest_slab_holds_no_more_than_its_measure(name):
    (law, shifted, draw), count, measure = SLABS[name], 20_000, 0.2
    heights, width = (
        np.sort(draw(np.random.default_rng(0), count)),
        law.slab(measure, shifted=shifted),
    )
    lows = heights if shifted else np.array([-width])
    inside = heights.searchsorted(lows + 2 * width) - heights.searchsorted(lows)
    assert 0 < inside.max() / count <= measure + 0.015


def test_a_contraction_within_rounding_of_one_bounds_no_angle():
    assert persistence_tangent(Bounds(1, 1.0, 0.0, 0.0, 1 - 1e-13)) == math.inf


def test_printing_overstates_nothing():
    assert rounded_up(1 / 3) == "0.3334"
    assert confidence(1 / 3) == "66.6666666666%"
