"""The Lyapunov matrix that is found for stability, against published and true figures."""

import json
from pathlib import Path

import numpy as np
import pytest
from planted_systems import draw, orthogonal

import switchspan as ss

REFERENCE = json.loads((Path(__file__).parents[1] / "data" / "reference.json").read_text())


def growth(matrices, P):
    factor = np.linalg.cholesky(P).T
    return np.linalg.norm(factor @ matrices @ np.linalg.inv(factor), 2, axis=(1, 2)).max()


def disguised(dim, modes, radius):
    """Return rotations times `radius`, in a basis in which their norms are far above it."""
    rng = np.random.default_rng(dim)
    change = orthogonal(rng, dim) * np.geomspace(1, 4, dim)
    rotations = np.array([orthogonal(rng, dim) for _ in range(modes)])
    return radius * change @ rotations @ np.linalg.inv(change)


@pytest.mark.parametrize("method", [None, "sharp"])
@pytest.mark.parametrize("case", REFERENCE["joint_spectral_radius"], ids=["ahmadi", "parrilo"])
def test_published_sets_are_bounded_within_two_percent(case, method):
    matrices = np.array(case["matrices"], float)
    result = ss.certify_stability(draw(matrices, 10**6, 0), modes=len(matrices), method=method)
    assert case["jsr"] <= growth(matrices, result.P) <= result.jsr_bound
    assert result.jsr_bound <= 1.02 * case["best_quadratic_bound"]


@pytest.mark.parametrize(("dim", "modes", "bound"), [(3, 3, 3), (15, 3, 3), (3, 300, 2)])
def test_a_hidden_norm_is_found_with_or_without_fitted_modes(dim, modes, bound):
    matrices = disguised(dim, modes, 0.9)
    result = ss.certify_stability(draw(matrices, 20_000, 0), modes=bound)
    assert growth(matrices, np.eye(dim)) > 1.5
    assert growth(matrices, result.P) < 0.9 * 1.02


def test_the_weight_stays_well_conditioned_where_the_best_one_is_singular():
    matrices = np.array([[[0.5, 2.0], [0.0, 0.5]], [[0.6, 0.0], [0.0, -0.3]]])
    result = ss.certify_stability(draw(matrices, 20_000, 0), modes=2)
    assert 0.6 <= result.jsr_bound < 0.63
    assert np.linalg.cond(result.P) < 1e6
