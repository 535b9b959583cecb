"""The allowances of the method "regression"."""

import math
from dataclasses import replace
from fractions import Fraction
from unittest import mock

import numpy as np
import pytest
from scipy import stats
from worst_cases import axes

import switchspan as ss
from switchspan.maths.statistics import Ranked
from switchspan.maths.subspace import as_frame
from switchspan.methods.balls import Centres
from switchspan.methods.distances import NearFits
from switchspan.methods.regression import Regression, independent
from switchspan.methods.regression.assignment import ByMode
from switchspan.methods.regression.independent import Design, Independent
from switchspan.methods.regression.least_squares import Estimate, Moments, Steps
from switchspan.model.noise import Noise
from switchspan.model.premises import Premises

ROWS = 1000
FINE = 2.0**-60
STATES = np.random.default_rng(0).standard_normal((3000, 2))


def by_hand(
    dim=1, fits=1, residual=0.0, design=None, rows=None, rounding=0.0, absolute=0.0, **given
):
    """Return the bounds for the fits I, 2I, …, from unit states with this residual gain."""
    eye, premises = np.eye(dim), Premises.checked(dim, modes=fits, **given)
    plan = Design(np.full(fits, 0.1), 0.001, 0.0, Steps(FINE, FINE), eye)
    sums = Moments(ROWS, ROWS * eye / dim, ROWS * residual * eye / dim, ROWS * residual**2)
    errors = premises.worst_errors(rounding, absolute)
    moments = dict.fromkeys(map(str, range(fits)), sums)
    seen = ByMode(ROWS * fits, moments, Ranked(), errors, np.full(fits, 1 / fits))
    near = NearFits(premises, Centres(np.multiply.outer(1.0 + np.arange(fits), eye)))
    assignment = Independent(near, replace(plan, **design or {}))
    method = Regression(as_frame(axes(dim, 0)), premises, assignment)
    method.accumulation().kernels()
    return method.bounds(replace(seen, **rows or {}))


def test_the_radius_is_the_self_normalised_bound():
    dim, beta, eye = 3, 0.01, np.eye(3)
    estimate = Estimate.of(
        Moments(ROWS, ROWS * eye, 0 * eye, 0.0), 10 * eye, 1.0, 0.0, math.log(beta)
    )
    priors = 10 * 4.0 ** np.arange(-6, 26)
    logs = dim * dim * np.log(1 + ROWS / priors) + 2 * math.log(len(priors) / beta)
    assert estimate.error(eye) == pytest.approx(np.sqrt(logs * (ROWS + priors)).min() / ROWS)


def test_solving_rounds():
    one = np.eye(1)
    estimate = Estimate.of(Moments(3, 3 * one, one, 1 / 3), one, 0.0, 0.0, math.log(0.01))
    assert estimate.error(one) >= abs(Fraction(estimate.matrix[0, 0]) - Fraction(1, 3))


def test_gaussian_noise_is_allowed_for():
    y = STATES + 0.01 * np.random.default_rng(1).standard_normal(STATES.shape)
    options = {"modes": 1, "method": "regression", "noise": ss.GaussianNoise(0.01)}
    certificate = ss.certify((STATES, y), axes(2, 0), **options)
    assert np.linalg.norm(certificate.matrices[0] - np.eye(2), 2) <= certificate.radius < 0.01


@pytest.mark.parametrize(
    ("true", "errors"),
    [
        (1.01, {"noise": 0.01}),
        # 1.01 is recorded, and 0.99 is acted on.
        (1.01 / 0.99, {"state_noise": 0.01 / 1.01}),
        (1.001 / 0.998, {"absolute": 0.001}),
        (1.001 / 0.998, {"rounding": 0.001}),
        (1.003, {"design": {"steps": Steps(FINE, 2.0**-7)}}),
        # x = 0.76 is rounded to 1.
        (1.1, {"design": {"steps": Steps(0.5, FINE)}, "residual": 0.076}),
    ],
)
def test_errors_that_do_not_average_away_are_allowed_for(true, errors):
    assert true <= by_hand(**errors).contraction < 1.2


def test_a_ball_needs_more_than_the_share_that_chance_could_give():
    def confirmed(radius, **rows):
        design = {"level": 0.01, "radii": np.array([radius])}
        return by_hand(3, design=design, rows={"passed": np.array([0.5]), **rows}).finite

    assert confirmed(0.025)
    assert not confirmed(0.025, strays=Ranked(1))
    # In three dimensions, a mode at the distance δ passes with chance 0.01/δ.
    for radius, batch in ((0.0205, 1), (0.025, 50)):
        calls = ROWS // batch
        assert stats.binom.sf(calls // 2 - 1, calls, 0.01 / radius) > 0.2
        assert not confirmed(radius, batch=batch)


def test_the_shares_of_beta_add_up():
    with (
        mock.patch.object(
            Noise, "gaussian_norm", autospec=True, side_effect=Noise.gaussian_norm
        ) as noise,
        mock.patch.object(independent, "least_mean", wraps=independent.least_mean) as balls,
        mock.patch.object(Estimate, "of", wraps=Estimate.of) as estimates,
    ):
        assert by_hand(3, fits=2, noise=ss.GaussianNoise(0.001), beta=0.2).finite
    spent = [noise.call_args.args[-1], *(call.args[1] for call in balls.call_args_list)]
    spent += [math.exp(call.args[-1]) for call in estimates.call_args_list]
    assert len(spent) == 5
    assert sum(spent) <= 0.2


@pytest.mark.parametrize("premise", [{"modes": 2}, {"noise": "unknown"}, {"outliers": 1}], ids=str)
def test_what_the_theorem_does_not_cover_gets_no_bound(premise):
    options = {"modes": 1, "method": "regression"} | premise
    assert not ss.certify((STATES, STATES / 2), axes(2, 0), **options).conclusive
