"""Each term that keeps a proved leak, an occupied ball or a block form true, where it is needed."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import switchspan as ss
from planted_forms import below
from support import gaussian_rows, in_ball, respond, triangular
from switchspan.engine.evidence import Evidence
from switchspan.maths.statistics import Histogram, Ranked, Statistics, Totals
from switchspan.maths.subspace import make_frame
from switchspan.methods.balls import Centres
from switchspan.methods.cover import DISTANCE, Cover, Misfits
from switchspan.methods.leaking_queries import LeakingQueries
from switchspan.methods.levels import NEAREST
from switchspan.model.premises import Errors, Premises, VectorError
from switchspan.questions.triangular import block_bounds
from switchspan.results.certificate import bounds_of
from switchspan.results.leaks import leak_near
from switchspan.sources.base import make_chunk

AXES = np.eye(3)
WEIGHTED = ss.Candidate(AXES[:, 0], complement=AXES[:, 1:], weight=[1, 5])
FRAME = make_frame(AXES[:, 0], AXES[:, 1:], [1, 5])
INVARIANT = np.diag([1.0, 0.5, 0.5])[None]
EXACT = Errors(VectorError(0.0, 0.0), VectorError(0.0, 0.0))


def exact(array):
    return np.vectorize(Fraction, otypes=[object])(array)


def turned(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def test_a_fit_that_leaks_within_its_radius_proves_nothing():
    fits = INVARIANT + 0.1 * np.outer(AXES[2], AXES[0])
    assert leak_near(FRAME, fits, np.array([0.1])) is None
    assert leak_near(FRAME, fits, np.array([0.09])).size == pytest.approx(0.05)


def test_a_tilted_frame_proves_no_leak():
    tilted = turned(1e-6)
    frame = replace(make_frame([1, 0]), basis=tilted[:, :1], complement=tilted[:, 1:], defect=1e-6)
    assert leak_near(frame, np.diag([1.0, -1.0])[None], np.zeros(1)) is None
    chunk = make_chunk(np.eye(2)[:1], np.eye(2)[:1], 0)
    assert not LeakingQueries.of(frame, chunk, EXACT, np.array([1e-6])).leaks.values.any()


def test_cancellation_proves_no_leak():
    for angle in np.linspace(0.1, 1.4, 20):
        basis, rest = np.hsplit(turned(angle), 2)
        frame = replace(make_frame([1, 0]), basis=basis, complement=rest, defect=0.0)
        fit = basis @ basis.T + 3 * rest @ rest.T
        found = leak_near(frame, fit[None], np.zeros(1))
        assert found is None or found.size <= abs((exact(rest.T) @ exact(fit) @ exact(basis))[0, 0])


def probed(step, **options):
    options = {"modes": 1, "method": "probe", "rng": 0, "samples": 400} | options
    found = ss.certify(ss.BlackBox(step, 3), WEIGHTED, **options)
    assert found.conclusive
    return found.least_coupling


def test_declared_errors_of_a_simulator_prove_no_leak():
    def shaken(x, rng):
        return x @ INVARIANT[0] + 0.01 * rng.standard_normal(x.shape)

    assert not probed(lambda x: x @ INVARIANT[0] + 0.01 * AXES[2], noise=0.01)
    assert not probed(lambda x: (x + 0.01 * AXES[2]) @ INVARIANT[0], state_noise=0.01)
    assert not probed(shaken, noise=ss.GaussianNoise(0.01))
    assert not probed(shaken, noise="unknown")


def test_rounded_answers_prove_no_leak():
    chunk = make_chunk(AXES[:1], np.array([[1.0, 0.0, 1e-7]]), 0)
    errors = EXACT._replace(y=VectorError(1e-7, 0.0))
    assert not LeakingQueries.of(FRAME, chunk, errors, np.array([1e-7])).leaks.values.any()


def test_errors_that_no_check_saw_prove_no_leak():
    assert not probed(lambda x: x @ INVARIANT[0] + 3e-13 * x[:, :1] * AXES[2])
    assert not probed(
        lambda x, rng: x @ INVARIANT[0] + in_ball(rng, x.shape, 0.01), budget=60, samples=None
    )


def queries(values, keep):
    values = np.sort(values)[::-1]
    return LeakingQueries(Ranked(len(values), values[:keep], "", Histogram.of(values)), (1, 0, 0))


def test_outliers_prove_no_leak_and_name_no_direction():
    premises, answers = Premises.checked(3, modes=1, outliers=2), queries([9, 9, 0.25, 0.0], 3)
    found = answers.proved(FRAME, premises, 1, 1e-15, 0.0)
    assert 0.24 < found.size <= 0.25 and found.direction is None


@pytest.mark.parametrize(("rows", "batch"), [(10**6, 1), (10**5, 100)])
def test_rare_modes_of_any_gain_prove_no_leak(rows, batch):
    # Modes of total probability 2p may escape the bound on the gain, and answer this often.
    rare = batch * int(stats.binom.isf(1e-6, rows // batch, 0.02))
    answers = queries(np.r_[np.full(rare, 9.0), np.full(rows - rare, 0.3)], 1)
    found = answers.proved(FRAME, Premises.checked(3, modes=None), batch, 1e-15, 0.0)
    assert 0.29 < found.size <= 0.3


def cover(count=1, scales=None, fitted_on=0, **premises):
    centres = Centres(np.zeros((count, 3, 3)), scales)
    return Cover(FRAME, Premises.checked(3, modes=1, **premises), centres, (fitted_on,) * count)


def misfits(rows, shares, set_aside=0):
    return Misfits(rows, 1.0, 0.0, "", 1, set_aside, 1.0, 0.0, None, 0.0, shares=np.array(shares))


def passes_by_chance(radius, rows, passed):
    """In three dimensions, a mode at this distance is within 1 of a fit on 1/radius of the rows."""
    return stats.binom.sf(passed - 1, rows, 1 / radius)


def test_a_ball_is_empty_no_more_often_than_its_share_of_beta():
    rows, fits = 10**7, 500
    radius = cover(fits).bounds(misfits(rows, [1 / fits] * fits)).occupied[0]
    # Every fit, and every count that the rows could have chosen.
    assert passes_by_chance(radius, rows, rows // fits) * fits * rows <= 1e-4 * 0.01
    risk = cover().bounds(misfits(1000, [1.0])).risk
    assert (1 - risk) ** 1000 <= 0.01 * (1 - 0.99e-4)


@pytest.mark.parametrize(("outliers", "set_aside"), [(3000, 0), (0, 1500)])
def test_rows_that_are_wrong_or_set_aside_fill_no_ball(outliers, set_aside):
    # A row that is left out of the level may be another than one left out of the displacement.
    found = cover(outliers=outliers).bounds(misfits(10**4, [0.5], set_aside))
    assert found.occupied[0] >= 10**4 / 2000


def test_a_ball_is_in_the_users_units():
    plain, scaled = (
        cover(scales=scales).bounds(misfits(1000, [1.0])).occupied[0]
        for scales in (None, np.array([1, 1, 1 / 64]))
    )
    assert scaled >= 64 * plain


def test_rows_that_gave_the_fits_fill_no_ball():
    found = Statistics()
    found[DISTANCE.values], found[NEAREST] = Ranked(600, np.ones(1)), Totals.of(rows=[1000])
    # Of 1000 rows, 400 gave the subspace, and 100 of those the fit.
    assert cover(fitted_on=100).observed(Evidence(found, matches=400)).shares[0] <= 0.9


@pytest.mark.parametrize("given", ["own", "fit", "matrices"])
def test_a_mode_of_the_first_rows_alone_fills_no_ball(given):
    matrices, basis = triangular(3, 1, 2)
    x, y = gaussian_rows(matrices[:1], 4000)
    y[:2000] = respond(matrices, x[:2000], np.random.default_rng(0))
    fit, first = ss.fit_modes((x, y), modes=2, samples=2000), (x[:2000], y[:2000])
    subspace = ss.discover(first, rank=1, route="modes") if given == "matrices" else basis
    fit = {"own": None, "fit": fit, "matrices": fit.matrices}[given]
    # The checks would withhold this, since the rows are not alike.
    summary = ss.summarize((x, y), subspace, modes=2, method="cover", fit=fit)
    bounds = summary._ledger.job.bounds(summary._ledger.evidence)
    rare = np.abs(bounds.matrices - matrices[1]).max(axis=(1, 2)).argmin()
    assert bounds.occupied[rare] == np.inf and bounds.occupied[1 - rare] < 1e-12


def test_a_withheld_certificate_keeps_no_evidence_of_a_leak():
    matrices, basis = triangular(3, 1, 2, leak=0.1)
    for method in ("cover", "probe"):
        found = ss.certify(ss.SwitchedSystem(matrices), basis, modes=2, method=method, rng=0)
        withheld = replace(found, **bounds_of(found).withheld(1).for_certificate())
        assert found.least_coupling > 0 == withheld.least_coupling


def test_a_triangle_of_an_error_can_be_larger_than_the_error():
    places = np.arange(64)
    error = 1 / (places[:, None] - places - 0.5)
    error /= np.linalg.norm(error, 2)
    leak, gains = block_bounds(np.zeros((1, 64, 64)), 1.0, np.eye(64), [1] * 64)
    assert leak >= np.linalg.norm(error * below([1] * 64), 2) > 1.2
    assert min(gains) >= 1


def test_the_form_holds_for_the_exactly_orthogonal_basis():
    basis = np.eye(2) * (1 - 1e-6)
    assert min(block_bounds(np.eye(2)[None], 0.0, basis, [1, 1])[1]) >= 1


def test_cancellation_hides_nothing_below_the_blocks(monkeypatch):
    # The allowance for the basis would cover this too.
    frame = replace(FRAME, defect=0.0)
    monkeypatch.setattr("switchspan.questions.triangular.make_frame", lambda *_: frame)
    for angle in np.linspace(0.1, 1.4, 20):
        basis = turned(angle)
        fit = basis @ np.diag([1, 3]) @ basis.T
        true = abs((exact(basis.T) @ exact(fit) @ exact(basis))[1, 0])
        assert block_bounds(fit[None], 0.0, basis, [1, 1])[0] >= true
