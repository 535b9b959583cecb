"""Moving a candidate to the subspace that known matrices leak least from."""

import numpy as np
import pytest
from planted_systems import orthogonal, planted, sine

import switchspan as ss
from switchspan.discovery.subspaces.discover import refined_on
from switchspan.results.candidate import Provenance, provenance_of, with_provenance

MATRICES, BASIS = planted("dense", 6, 2, 3, 0)
ERRORS = np.full(3, 1e-12)
TILTED = BASIS + 0.01 * np.random.default_rng(1).standard_normal(BASIS.shape)


def test_the_true_subspace_is_reached_with_the_weight_and_the_provenance():
    rest = ss.Candidate(TILTED).complement @ orthogonal(np.random.default_rng(2), 4)
    start = ss.Candidate(TILTED, complement=rest, weight=[1, 2, 5, 9])
    moved = refined_on(MATRICES, ERRORS, with_provenance(start, Provenance("mean", 0.7)))
    assert sine(moved.basis, BASIS) < 1e-12 < 1e-3 < sine(start.basis, BASIS)
    assert provenance_of(moved) is provenance_of(start)
    assert np.array_equal(moved.weight, start.weight)
    assert np.linalg.norm(moved.complement - rest, 2) < 1.01 * sine(start.basis, BASIS)


def test_a_matrix_that_is_not_known_has_no_say():
    matrices = np.array([*MATRICES, np.tri(6)])
    start = ss.Candidate(TILTED)
    assert sine(refined_on(matrices, np.append(ERRORS, np.inf), start).basis, BASIS) < 1e-12
    assert refined_on(matrices, np.full(4, np.inf), start) is start


def test_the_zero_subspace_stays():
    start = ss.Candidate(np.empty((6, 0)))
    assert refined_on(MATRICES, ERRORS, start) is start


@pytest.mark.parametrize(("error", "stays"), [(1e-3, True), (1e-6, False)])
def test_a_pattern_stays_while_the_errors_account_for_its_leak(error, stays):
    matrices, basis = planted("consensus", 6, 2, 3, 0)
    change = np.eye(6) + 1e-3 * np.random.default_rng(0).standard_normal((6, 6))
    matrices = change @ matrices @ np.linalg.inv(change)
    start = ss.Candidate(np.abs(basis) > 0.1)
    assert (refined_on(matrices, np.full(3, error), start) is start) == stays


def test_a_step_that_raises_the_largest_leak_is_not_taken():
    # Their invariant lines lie on either side of the start, and the first is known far better.
    matrices = np.array([[[1, 0], [0.1, 0.5]], [[1, 0], [0.0, 0.5]]])
    between, beyond = ss.Candidate([1, 0.1]), ss.Candidate([1, 0.3])
    errors = np.array([1e-6, 1e-2])
    assert refined_on(matrices, errors, between) is between
    assert sine(refined_on(matrices, errors, beyond).basis, [1, 0.2]) < 1e-6
