"""The joint spectral radius of known matrices."""

import numpy as np
import pytest
from scipy import signal

import switchspan as ss
from matrix_sets import NOT_QUADRATIC, PUBLISHED, SHEARS, by_brute_force, rate
from switchspan.growth import search
from switchspan.growth.work import Work
from switchspan.results.report import fields_of

# Whole numbers with a whole inverse, so that hiding a structure rounds nothing.
HIDE = np.array([[1, 1, 0], [1, 2, 1], [0, 1, 2]])
SHOW = np.array([[3, -2, 1], [-2, 2, -1], [1, -1, 1]])
BLOCKS = [[[1, 1, 5], [0, 1, 2], [0, 0, 1]], [[1, 0, 3], [1, 1, 0], [0, 0, -1]]]
UNITS = np.array([1e-100, 1e100])
AWKWARD = {
    "zero": (np.zeros((2, 3, 3)), 0),
    "numbers": ([[[0.5]], [[-2]]], 2),
    "one matrix": ([[0, -4], [1, 0]], 2),
    "nilpotent": ([np.eye(3, k=1), np.eye(3, k=2)], 0),
    "triangular": ([[[1, 1e9], [0, 1]], [[0.5, 7], [0, -1]]], 1),
    "defective": (HIDE @ [[2, 1, 0], [0, 2, 0], [0, 0, 1]] @ SHOW, 2),
    "reducible": (HIDE @ BLOCKS @ SHOW, (1 + 5**0.5) / 2),
    "duplicates": (SHEARS[[0, 0, 0, 1, 1]], 1),
    "tiny": (1e-200 * SHEARS, 1e-200),
    "huge": (1e299 * SHEARS, 1e299),
    "unlike units": (SHEARS * UNITS[:, None] / UNITS, 1),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_sets_are_enclosed_to_a_thousandth(name):
    found = ss.joint_spectral_radius(PUBLISHED[name])
    assert 1 - 1e-9 < found.lower < 1 + 1e-12 and 1 - 1e-12 < found.upper < 1.001
    assert rate(PUBLISHED[name], found.witness) == pytest.approx(1)


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_sets_are_enclosed_to_a_thousandth(name):
    matrices, radius = AWKWARD[name]
    found = ss.joint_spectral_radius(matrices)
    assert found.lower <= radius <= found.upper <= 1.001 * found.lower


def test_a_hidden_nilpotent_matrix_has_no_lower_bound():
    found = ss.joint_spectral_radius([[1, -1], [1, -1]])
    assert found.lower == 0 and found.upper < 1e-5


@pytest.mark.parametrize("seed", range(6))
def test_random_sets_agree_with_brute_force(seed):
    matrices = np.random.default_rng(seed).standard_normal((2, 2 + seed % 2, 2 + seed % 2))
    found, (lower, upper) = ss.joint_spectral_radius(matrices), by_brute_force(matrices, 7)
    assert lower <= found.upper <= 1.001 * found.lower and found.lower <= upper
    assert found.lower <= rate(matrices, found.witness) <= found.lower * (1 + 1e-9)


def test_the_witness_is_in_the_order_applied_and_counts_duplicates():
    shifts = [np.outer(np.eye(3)[(k + 1) % 3], np.eye(3)[k]) for k in (0, 0, 1, 2)]
    assert ss.joint_spectral_radius(shifts).witness == (0, 2, 3)


@pytest.mark.parametrize(
    ("scale", "status"), [(0.99999, "proved"), (1.00001, "refuted"), (1, "undecided")]
)
def test_a_radius_near_one_is_narrowed_until_its_side_is_known(scale, status):
    found = ss.joint_spectral_radius(scale * NOT_QUADRATIC)
    assert fields_of(found)["verdicts"] == {"stable": status} and status in str(found)


def test_a_search_that_is_cut_short_still_encloses():
    matrices, work = np.random.default_rng(3).standard_normal((3, 6, 6)), Work(5e7)
    stage = search.Search(matrices, work=work).stage_for(0.0, patient=True)
    lower = by_brute_force(matrices, 4)[0]
    assert 1.01 * stage.for_exact_fits[0] < stage.best(0.0).at(0.0) >= lower
    assert 0 < stage.spent <= 5e7


def test_it_takes_systems_and_models():
    expected = repr(ss.joint_spectral_radius(SHEARS))
    models = [signal.dlti(each, np.ones((2, 1)), np.ones((1, 2)), 0, dt=0.1) for each in SHEARS]
    for given in (ss.SwitchedSystem(SHEARS, [0.9, 0.1]), models):
        assert repr(ss.joint_spectral_radius(given)) == expected


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([], "shape"),
        (np.ones((2, 2, 3)), "shape"),
        ([[np.nan]], "NaN"),
        ([[1j]], "complex"),
        (ss.BlackBox(lambda x: x, 2), "certify_stability"),
        ("rows.csv", "certify_stability"),
    ],
)
def test_bad_input_is_named(given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ss.joint_spectral_radius(given)


@pytest.mark.parametrize("orthogonal", [True, False])
def test_hundreds_of_matrices_with_a_common_norm_are_proved_stable(orthogonal):
    rng = np.random.default_rng(0)
    change = np.eye(8) + np.triu(rng.standard_normal((8, 8)), 1)
    modes = rng.standard_normal((500, 8, 8))
    modes = np.linalg.qr(modes)[0] if orthogonal else modes * np.geomspace(1, 0.2, 8)
    modes *= 0.97 / np.linalg.norm(modes, 2, axis=(1, 2), keepdims=True)
    assert ss.joint_spectral_radius(change @ modes @ np.linalg.inv(change)).upper < 1
