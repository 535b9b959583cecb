"""The allowances in sorting a log's rows by mode, and in summing them."""

import math
from dataclasses import replace
from itertools import permutations
from types import SimpleNamespace

import numpy as np
import pytest
from worst_cases import axes

import switchspan as ss
from switchspan.engine.evidence import Evidence
from switchspan.maths.subspace import as_frame
from switchspan.methods.agreement import agreement
from switchspan.methods.coordinates import Coordinates
from switchspan.methods.hidden import HiddenModes
from switchspan.methods.identification import Balls
from switchspan.methods.regression import Regression
from switchspan.methods.regression.identified import Identified
from switchspan.methods.regression.least_squares import Steps
from switchspan.methods.regression.recorded import Guesses, RecordedModes
from switchspan.methods.regressors import Regressors
from switchspan.model.premises import Errors, Premises, VectorError
from switchspan.sources.cells import Labels
from switchspan.sources.context import Form

EXACT = Errors(VectorError(0.0, 0.0), VectorError(0.0, 0.0))
# Two modes of one state. No row's noise exceeds ten deviations, or 0.01.
GAINS, STD, BETA = np.array([0.5, 1.0]), 0.001, 0.2
PREMISES = Premises.checked(1, modes=2, noise=ss.GaussianNoise(STD), beta=BETA)
ROWS, PLAIN = Regressors(PREMISES, Form(), True), Coordinates(np.eye(1), np.ones(1), False)
FITS, STEP = GAINS.reshape(2, 1, 1), 2.0**-24
BALLS = Balls(PLAIN, FITS, np.full(2, 0.1))
IDENTIFIED = Identified(HiddenModes(ROWS, BALLS), Steps(2.0**-18, STEP))
RECORDED = RecordedModes(ROWS, Guesses(PLAIN, ("0", "1"), FITS, STEP, STEP))


def plain_agreement(z, y, fits, radii, errors, noise):
    """Return the balls that one row agrees with, and whether z parts the last from all others."""
    norm = np.linalg.norm
    gain = max(norm(fit, 2) + radius for fit, radius in zip(fits, radii, strict=True))
    of_z = noise + errors.y.absolute + 2 * gain * (errors.x.absolute + errors.x.relative * norm(z))
    allowed = of_z + errors.y.relative * norm(y)
    near = [k for k, fit in enumerate(fits) if norm(y - fit @ z) <= radii[k] * norm(z) + allowed]
    most = (of_z + errors.y.relative * gain * norm(z)) / (1 - errors.y.relative)
    return near, bool(near) and all(
        norm((fit - fits[near[-1]]) @ z) > (radii[k] + radii[near[-1]]) * norm(z) + 2 * most
        for k, fit in enumerate(fits)
        if k != near[-1]
    )


@pytest.mark.parametrize("scale", [2.0**-600, 1.0, 2.0**600])
def test_agreement_is_that_of_a_plain_loop(scale):
    rng = np.random.default_rng(0)
    fits, radii = rng.standard_normal((3, 2, 3)), np.array([0.05, 0.1, 0.15])
    z = rng.standard_normal((600, 3))
    y = np.einsum("kij,kj->ki", fits[rng.integers(3, size=600)], z)
    y += 0.5 * rng.standard_normal(y.shape)

    def errors(unit):
        return Errors(VectorError(0.02, 0.02 * unit), VectorError(0.05, 0.1 * unit)), 0.1 * unit

    found = agreement(z * scale, y * scale, fits, radii, *errors(scale))
    plain = [plain_agreement(*row, fits, radii, *errors(1.0)) for row in zip(z, y, strict=True)]
    labels = np.array([near[-1] if near else -1 for near, _ in plain])
    assert found.labels.tolist() == labels.tolist()
    assert found.certain.tolist() == [certain for _, certain in plain]
    assert 50 < found.certain.sum() < (labels >= 0).sum() - 50 < 500
    residuals = y - np.einsum("kij,kj->ki", fits[labels], z)
    assert (found.residuals / scale)[labels >= 0] == pytest.approx(residuals[labels >= 0])


def test_a_product_that_cancels_makes_no_stray():
    z, y = np.ones((1, 3)), np.array([[2.0**-60]])
    for entries in permutations([1.0, 2.0**-60, -1.0]):
        assert agreement(z, y, np.array([[entries]]), np.zeros(1), EXACT, 0.0).labels == [0]


def test_a_row_that_is_zero_or_not_finite_tells_no_mode():
    z, y = np.array([[0.0, np.nan, 1.0, np.inf], [0.0, 1.0, np.nan, 1.0]])[:, :, None]
    found = agreement(z, y, FITS[:1], np.zeros(1), EXACT, 0.0)
    assert found.labels.tolist() == [0, -1, -1, -1]
    assert not found.certain.any()


def evidence_of(assignment, *more):
    """Sum 40 exact rows of each mode with x = 1, and further rows (mode, x, y)."""
    modes, x, y = np.array([(0, 1.0, GAINS[0]), (1, 1.0, GAINS[1])] * 40 + list(more)).T
    context = SimpleNamespace(inputs=None, modes=Labels(("0", "1"), modes.astype(np.intp)))
    chunk = SimpleNamespace(x=x[:, None], y=y[:, None], context=context, start=0)
    return Evidence(assignment.accumulation().measure(chunk, EXACT, 0, str))


def is_bounded(assignment, evidence):
    method = Regression(as_frame(axes(1, 0)), PREMISES, assignment)
    return method.bounds(method.observed(evidence)).finite


@pytest.mark.parametrize("assignment", [IDENTIFIED, RECORDED], ids=["identified", "recorded"])
def test_the_sums_are_those_of_a_plain_loop(assignment):
    rng = np.random.default_rng(0)
    modes, x, noise = rng.integers(2, size=50), rng.uniform(1, 2, 50), rng.normal(0, STD, 50)
    # A state that is too large to be summed is left out, and refutes nothing.
    rows = [*zip(modes, x, GAINS[modes] * x + noise, strict=True), (1, 100.0, 100.0)]
    observed = assignment.observed(evidence_of(assignment, *rows))
    assert (observed.samples, observed.strays.samples) == (131, 0)
    for mode, sums in enumerate(observed.moments.values()):
        z, q = x[modes == mode], noise[modes == mode]
        assert sums.rows == 40 + len(z)
        found = sums.gram.item(), sums.cross.item(), sums.squares
        assert found == pytest.approx((40 + z @ z, q @ z, q @ q), rel=1e-3)


def test_identified_sums_hold_only_rows_whose_z_tells_the_mode():
    # At x = 0.02 the modes differ by 0.01, which noise could undo.
    observed = IDENTIFIED.observed(evidence_of(IDENTIFIED, (1, 0.02, 0.02)))
    assert [sums.rows for sums in observed.moments.values()] == [40, 40]


@pytest.mark.parametrize(
    ("assignment", "row"),
    [
        (IDENTIFIED, (1, 1.0, 2.0)),
        # This one is in its ball, but its residual is above 2²² steps.
        (IDENTIFIED, (1, 10.0, 10.5)),
        (RECORDED, (1, 1.0, 2.0)),
    ],
)
def test_a_row_that_is_left_out_for_its_y_withholds_the_bounds(assignment, row):
    assert is_bounded(assignment, evidence_of(assignment))
    assert not is_bounded(assignment, evidence_of(assignment, row))


def test_a_mode_whose_rows_were_all_left_out_withholds_the_bounds():
    assert not is_bounded(RECORDED, replace(evidence_of(RECORDED), lost_modes=frozenset("2")))


@pytest.mark.parametrize("assignment", [IDENTIFIED, RECORDED], ids=["identified", "recorded"])
def test_each_estimate_gets_the_noise_and_a_share_of_beta(assignment):
    problems = assignment.problems(assignment.observed(evidence_of(assignment)))
    assert [problem.std for problem in problems] == [STD, STD]
    assert sum(math.exp(problem.log_beta) for problem in problems) <= 0.9 * BETA
