"""`analyze`, `plan` and the certificate from a single data set."""

import copy

import numpy as np
import pytest

import switchspan as ss
from support import OPINION, gaussian_rows, holds, respond, triangular
from switchspan.results.candidate import provenance_of

EXAMPLE = ss.examples.opinion()


def test_a_source_that_can_be_queried_is_probed():
    box = ss.BlackBox(lambda x, rng: respond(EXAMPLE.matrices, x, rng), 4)
    result = ss.analyze(box, rng=0)
    assert result.certificate.method == "probe"
    assert "can be queried" in str(result)
    assert holds(result.certificate, EXAMPLE.matrices)


def test_recorded_rows_are_covered_if_the_modes_can_be_fitted():
    result = ss.analyze(EXAMPLE.sample(50_000, rng=0), modes=3)
    assert result.certificate.method == "cover"
    assert result.certificate.coupling < 1e-12
    assert "could be fitted" in result.choice


def test_otherwise_they_get_the_sharp_bound():
    rng = np.random.default_rng(0)
    matrices = np.array([[[1.0, 0, 0], [0, 0, 0], [0, 0, 0]]] * 2000)
    matrices[:, :, 1:] = rng.uniform(-0.3, 0.3, (2000, 3, 2))
    result = ss.analyze(
        ss.SwitchedSystem(matrices).sample(60_000, rng=0), modes=2, min_mode_probability=1 / 2000
    )
    assert (result.candidate.rank, result.certificate.method) == (1, "sharp")
    assert '"cover" was ruled out' in result.choice
    assert holds(result.certificate, matrices)


def test_the_choice_and_the_candidate_never_depend_on_the_certification_rows():
    x, y = EXAMPLE.sample(100_000, rng=0)
    clean = ss.analyze((x, y), modes=3)
    first_counted = len(x) - clean.certificate.samples
    y[first_counted:] = np.random.default_rng(0).standard_normal(y[first_counted:].shape)
    spoilt = ss.analyze((x, y), modes=3)
    assert spoilt.choice == clean.choice
    np.testing.assert_array_equal(spoilt.candidate.basis, clean.candidate.basis)
    assert spoilt.certificate.coupling > 1


@pytest.mark.parametrize("count", [400, 30_000])
def test_discovery_and_certification_share_no_row(count):
    result = ss.analyze(EXAMPLE.sample(count, rng=0), modes=3, method="sharp")
    assert result.certificate.samples == count - len(result.candidate._provenance.rows) >= count / 2


def test_a_simulator_is_asked_only_its_test_state_twice():
    asked = []

    def step(x, rng):
        asked.append(x.copy())
        return respond(EXAMPLE.matrices, x, rng)

    ss.analyze(ss.BlackBox(step, 4), modes=3, method="sharp", samples=30_000, rng=0)
    states = np.concatenate(asked)
    counts = np.unique(states, axis=0, return_counts=True)[1]
    assert np.sum(counts == 1) > 30_000
    assert np.sum(counts > 1) == 5  # At the five scales of the test of linearity.


def test_no_subspace_gives_no_certificate():
    rotations = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 5, 5)))[0]
    result = ss.analyze(gaussian_rows(rotations, 10_000), modes=3)
    assert result.candidate is result.certificate is None
    assert "no subspace" in str(result)


VERDICTS = {
    "never_split": (ss.examples.consensus(), ss.consensus_groups),
    "disconnected": (ss.examples.consensus(), ss.consensus_groups),
    "exists": (EXAMPLE, ss.stable_opinion),
    "stable": (ss.SwitchedSystem(0.9 * EXAMPLE.matrices), ss.certify_stability),
}


@pytest.mark.parametrize("goal", VERDICTS)
def test_the_planned_rows_are_about_what_a_verdict_needs(goal):
    system, ask = VERDICTS[goal]
    planned = ss.plan(system, modes=3, goal=goal, rng=0)
    assert planned.samples["probe"]
    for method, rows in planned.samples.items():
        if rows is None:
            assert method in ("mean", "settled") or "bound the drift" in planned.reasons[method]
        elif rows < 10**8:
            for samples, proved in ((max(rows // 10, 1), False), (2 * rows, True)):
                result = ask(system, modes=3, method=method, samples=samples, rng=1)
                # These get far with the pilot alone.
                fitted = "identify", "regression"
                assert getattr(result, goal) == proved or (method in fitted and not proved)


def test_the_plan_for_a_coupling_agrees_with_the_formula():
    planned = ss.plan(EXAMPLE.sample(5000, rng=0), modes=3, tolerance=0.01, subspace=OPINION)
    needed = ss.samples_needed(dim=4, rank=1, modes=3, tolerance=0.03)
    assert planned.samples["sharp"] == pytest.approx(needed, rel=0.01)
    assert "can be queried" in planned.reasons["probe"]


def test_the_plan_says_when_no_practical_number_will_do():
    matrices, basis = triangular(40, 3, 2)
    planned = ss.plan(ss.SwitchedSystem(matrices), modes=2, subspace=basis, rng=0)
    assert planned.samples["sharp"] is None
    assert "No practical number" in str(planned)
    assert planned.samples["cover"] < 100


@pytest.mark.parametrize(("gamma", "k"), [(0.34, 9 + 1 + 1), (None, 2 * 9 + 1 + 2)])
def test_a_single_data_set_is_certified_with_the_a_priori_k(gamma, k):
    rows = EXAMPLE.sample(50_000, rng=0)
    certificate = ss.certify_same_rows(rows, modes=3, rank=1, gamma=gamma)
    assert certificate.risk == ss.scenario_risk(k, 50_000, 0.01)
    assert certificate.conclusive
    assert holds(certificate, EXAMPLE.matrices)


@pytest.mark.parametrize("gamma", [0.7, None])
def test_a_verified_support_set_gives_a_smaller_risk(gamma):
    matrices, _ = triangular(4, 1, 3)
    rows = gaussian_rows(matrices, 50_000)
    plain, verified = (
        ss.certify_same_rows(rows, modes=3, rank=1, gamma=gamma, support=support)
        for support in ("a priori", "verified")
    )
    assert ss.holdout_risk(50_000, 0.01) < verified.risk < plain.risk
    assert holds(verified, matrices)


@pytest.mark.parametrize(
    "options",
    [{"noise": 1e-3}, {"outliers": 1}, {"method": "cover"}, {"gamma": [0.3, 0.4]}, {"gamma": 0.05}],
    ids=str,
)
def test_what_the_theorem_does_not_cover_is_refused(options):
    with pytest.raises(ValueError, match="needs fresh rows"):
        ss.certify_same_rows(EXAMPLE.sample(2000, rng=0), modes=3, **options)


@pytest.mark.parametrize("seed", range(4))
def test_leaving_out_the_program_changes_neither_the_subspace_nor_its_picture(seed, tmp_path):
    rows = gaussian_rows(triangular(6, 1 + seed, 3, seed)[0], 4000, seed)
    brief = ss.analyze(rows, modes=3).candidate
    full = ss.discover(rows, modes=3, samples=2000)
    assert brief.route == "modes"
    np.testing.assert_allclose(brief.basis @ brief.basis.T, full.basis @ full.basis.T, atol=1e-10)
    brief.save(tmp_path / "candidate.json")
    wanted = provenance_of(full).sweep()[1]
    assert wanted.size
    for each in (brief, copy.deepcopy(brief), ss.Candidate.load(tmp_path / "candidate.json")):
        np.testing.assert_allclose(provenance_of(each).sweep()[1], wanted, atol=1e-6)
