"""The allowances of the methods for logs, and of the laws that real states have."""

import math
from types import SimpleNamespace
from unittest import mock

import mpmath
import numpy as np
import pytest
from scipy import stats
from worst_cases import axes

import switchspan as ss
from switchspan.maths.statistics import Ranked
from switchspan.maths.subspace import as_frame
from switchspan.methods import hidden, identification, veronese
from switchspan.methods.coordinates import Coordinates
from switchspan.methods.probe import GAIN_INSIDE, Probe
from switchspan.methods.regression import Regression
from switchspan.methods.regression.assignment import ByMode
from switchspan.methods.regression.least_squares import Estimate, Moments
from switchspan.methods.regression.recorded import Guesses, RecordedModes
from switchspan.methods.regressors import Regressors
from switchspan.model.noise import Noise
from switchspan.model.premises import Errors, Premises, VectorError
from switchspan.model.sampling import as_sampling
from switchspan.sources.context import Form

LINE = as_frame(axes(1, 0))


def errors_of(x=(0.0, 0.0), y=(0.0, 0.0)):
    return Errors(VectorError(*x), VectorError(*y))


def balls_around(fits, answers, errors):
    """Identify modes of one state, from ten rows (1, answer) for each fit."""
    labels = np.repeat(np.arange(len(fits)), 10)
    x, y = np.ones((len(labels), 1)), np.array(answers, float)[labels, None]
    fits = np.reshape(fits, (-1, 1, 1)).astype(float)
    pilot = SimpleNamespace(
        head=SimpleNamespace(x=x, y=y, context=None, form=Form()),
        fit=SimpleNamespace(
            explained=True, matrices=fits, coefficients=fits, labels=labels, names=None
        ),
    )
    model = SimpleNamespace(
        pilot=pilot,
        once=lambda _, make: make(),
        run=SimpleNamespace(source=SimpleNamespace(dim=1, form=Form())),
        premises=Premises.checked(1, modes=len(fits), noise=errors.y.absolute),
    )
    with mock.patch.object(identification, "regressors", return_value=x):
        return identification.identified(model, errors, lambda balls, _: balls.radii.max())


def recorded(rows, errors, unit=1.0):
    """Return the bounds from so many rows (1, 1) of a recorded mode that was guessed to be 0."""
    coordinates, sums = Coordinates(np.array([[unit]]), np.ones(1), False), np.full((1, 1), rows)
    guesses = Guesses(coordinates, ("on",), np.zeros((1, 1, 1)), 2.0**-60, 2.0**-60)
    premises = Premises.checked(1, modes=1, beta=0.2)
    method = Regression(LINE, premises, RecordedModes(Regressors(premises, Form(), True), guesses))
    return method.bounds(ByMode(rows, {"on": Moments(rows, sums, sums, rows)}, Ranked(), errors))


@pytest.mark.parametrize("seed", range(8))
def test_the_least_singular_value_is_rounded_down(seed):
    angles = 1 + 1e-11 * np.random.default_rng(seed).standard_normal(20)
    units = np.c_[np.cos(angles), np.sin(angles)]
    with mock.patch.object(veronese, "_ROUNDS", 1):
        radius = veronese.radius(units, np.ones(20), np.zeros(20), 1, 0)
    with mpmath.workdps(60):
        least = min(mpmath.svd_r(mpmath.matrix(units.tolist()), compute_uv=False))
    assert math.sqrt(20) / least <= radius < math.inf


@pytest.mark.parametrize(
    ("fit", "true", "errors"),
    [
        (1, 1.01, {"y": (0.0, 0.01)}),
        (1, 1.01, {"y": (0.01, 0.0)}),
        # 1 is recorded, and 0.99 is acted on.
        *((fit, 1 / 0.99, {"x": x}) for fit in (0, 1) for x in ((0.0, 0.01), (0.01, 0.0))),
    ],
)
def test_a_ball_holds_the_mode_behind_the_worst_errors(fit, true, errors):
    balls = balls_around([fit], [1], errors_of(**errors))
    assert true - fit <= balls.radii[0] < 3 * (true - fit)


def test_two_balls_that_may_hold_the_same_mode_prove_nothing():
    # The mode 1.005 could have given both answers, and the other could be anything.
    noise = errors_of(y=(0.0, 0.01))
    assert isinstance(balls_around([1, 1.01], [1, 1.01], noise), str)
    assert len(balls_around([1, 1.1], [1, 1.1], noise).radii) == 2


def test_the_pilots_gaussian_noise_is_bounded_with_what_regression_leaves_of_beta():
    rows, beta = 10**6, 0.2
    premises = Premises.checked(1, modes=1, beta=beta, noise=ss.GaussianNoise(1.0))
    head = SimpleNamespace(length=rows, precision=SimpleNamespace(relative=0.0, absolute=0.0))
    with (
        mock.patch.object(hidden, "identified") as identified,
        mock.patch.object(Regressors, "of", return_value=Regressors(premises, Form(), True)),
        mock.patch.object(
            Noise, "gaussian_norm", autospec=True, side_effect=Noise.gaussian_norm
        ) as largest,
    ):
        model = SimpleNamespace(premises=premises, pilot=SimpleNamespace(head=head))
        hidden.HiddenModes.of(model, None)
    share = largest.call_args.args[2]
    assert rows * 2 * stats.norm.sf(identified.call_args.args[1].y.absolute) <= share
    # The pilot may have any of ten lengths.
    assert 10 * share <= (1 - 0.05 - 0.899) * beta


@pytest.mark.parametrize(
    ("logged", "true"),
    [
        # The state 0.99 led to 1.01.
        (True, 1.01 / 0.99),
        # 0.99 was meant, 1 was recorded, and 0.98 was acted on.
        (False, 1 / 0.98),
    ],
)
def test_noise_in_a_state_counts_twice(logged, true):
    premises = Premises.checked(1, modes=1, state_noise=0.01)
    method = Regressors(premises, Form(), logged)
    balls = balls_around([1], [1], method.widened(premises.worst_errors(0.0, 0.0)))
    assert true <= 1 + balls.radii[0] < 1.03


def test_inputs_are_rounded_as_the_states_are():
    method = Regressors(Premises.checked(1, modes=1), Form(inputs=3), True)
    assert method.widened(errors_of(x=(0.0, 0.5))).x.absolute >= np.linalg.norm([0.5] * 4)


@pytest.mark.parametrize(("fit", "radius"), [(3.0, 0.0), (0.0, 3.0)])
def test_coordinates_carry_absolute_errors_to_y(fit, radius):
    coordinates = Coordinates(np.array([[2.0]]), np.array([4.0]), False)
    found = coordinates.errors(errors_of((0.0, 0.01), (0.0, 0.1)), np.array([[[fit]]]), radius)
    # In these coordinates the mode is 3.
    assert found.y.absolute >= 3 * 2 * 0.01 + 4 * 0.1


def test_whitening_magnifies_rounding():
    right, z, error = np.array([[1e3, -1e3], [1, 1]]), np.ones(2), np.array([1e-6, -1e-6])
    found = Coordinates(right, np.ones(2), False).errors(errors_of((1e-6, 0.0)), np.eye(2), 0.0)
    assert np.linalg.norm(right @ error) <= found.x.relative * np.linalg.norm(right @ z)


def test_all_units_and_all_recorded_modes_share_beta():
    spent = 0.0
    for exponent in range(-300, 301):
        with mock.patch.object(Estimate, "of", return_value=None) as estimate:
            recorded(0, errors_of(), 2.0**exponent)
        spent += math.exp(estimate.call_args.args[-1])
    # Up to 1,000 modes may be named.
    assert 1000 * spent <= 0.899 * 0.2


def test_errors_in_x_cost_more_the_farther_a_mode_is_from_its_guess():
    # 1 is recorded, and 0.9 is acted on.
    assert 1 / 0.9 <= recorded(100.0, errors_of(x=(0.0, 0.1))).contraction < 1.12


def test_a_gaussian_of_any_mean_may_be_thinner_than_declared():
    width = as_sampling(np.eye(2), 2).of_any_mean(0.5).slab(0.2, shifted=True)
    assert 0.19 < 2 * stats.norm.cdf(width, scale=0.5) - 1 <= 0.2


def test_the_floor_of_a_box_is_the_density_towards_its_nearest_side():
    # A wedge of angle dθ that ends at the distance 1 has the area dθ/2, out of 16.
    least = 2 * math.pi / 2 / 16
    assert 0.99 * least < math.exp(as_sampling(ss.Box(-1, 3), 2).log_floor) <= least


@pytest.mark.parametrize("law", ["sphere", "cube"])
def test_cover_refuses_lengths_that_follow_directions(law):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((4000, 3)) if law == "sphere" else rng.uniform(-1, 1, (4000, 3))
    noise = 0.001 * rng.standard_normal(x.shape)
    options = {"modes": 1, "method": "cover", "noise": "unknown", "sampling": law}
    for states, honest in ((x, True), (x / np.abs(x).max(axis=1, keepdims=True), False)):
        certificate = ss.certify((states, states / 2 + noise), axes(3, 1), **options)
        assert certificate.conclusive == honest, certificate.reasons


def test_noise_cannot_hide_the_gain_inside_from_a_probe():
    probe = Probe(as_frame(axes(2, 1)), Premises.checked(2, modes=1, noise=0.1))
    # The true answer is x.
    chunk = SimpleNamespace(x=np.array([[1.0, 0]]), y=np.array([[0.9, 0]]))
    assert (
        probe.accumulation().measure(chunk, errors_of(y=(0.0, 0.1)), 0, str)[GAIN_INSIDE].without(0)
        >= 1
    )
