"""The growth of sets of matrices under any switching, against members of the sets."""

import numpy as np
import pytest
from scipy.linalg import expm

from matrix_sets import (
    PUBLISHED,
    balls,
    by_brute_force,
    in_units,
    members,
    product,
    rate,
    shaped_sets,
)
from switchspan.growth.sets import growth_of_sets
from switchspan.maths.sets import MatrixSets

# The switch of a boost converter, closed and open: amperes and volts, sampled at 10 kHz.
BOOST = [expm(1e-4 * np.array([[-300, -1000 * k], [2128 * k, -68.2]])) for k in (0, 1)]


@pytest.mark.parametrize("seed", range(6))
def test_every_claim_holds_for_members_of_the_sets(seed):
    rng = np.random.default_rng(seed)
    sets = shaped_sets(rng, 2, 1 + seed % 3, 0.03)
    growth = growth_of_sets(sets)
    assert 0.8 * growth.upper < growth.lower < growth.upper <= growth.quadratic
    for _ in range(20):
        modes = members(sets, rng)
        assert growth.lower <= rate(modes, growth.witness) <= growth.upper
        assert by_brute_force(modes, 4)[0] <= growth.upper
        assert (
            np.linalg.eigvalsh(growth.quadratic**2 * growth.P - modes.mT @ growth.P @ modes).min()
            > 0
        )
        for word in (rng.integers(2, size=length) for length in (1, 2, 5)):
            gain = np.linalg.norm(product(modes, word), 2)
            assert gain <= growth.overshoot * growth.upper ** len(word)


@pytest.mark.parametrize("name", PUBLISHED)
def test_longer_memories_reach_published_radii(name):
    growth = growth_of_sets(balls(PUBLISHED[name], 1e-5))
    assert 0.999 < growth.lower < 1 < growth.upper < 1.001


@pytest.mark.parametrize("size", [1e-4, 1e-3])
def test_a_converter_is_proved_stable_and_the_doubt_costs_only_its_size(size):
    growth, truth = growth_of_sets(balls(BOOST, size)), BOOST[0][1, 1]
    assert growth.lower == pytest.approx(truth - size, abs=1e-5)
    assert growth.upper == pytest.approx(truth + size, abs=1e-5)
    assert growth.lower < truth - size < truth + size < growth.upper < 1


@pytest.mark.parametrize("triangular", [False, True])
def test_units_change_nothing(triangular):
    sets = shaped_sets(np.random.default_rng(1), 2, 3, 0.01)
    if triangular:
        sets = balls(np.triu(sets.centres), 0)
    plain, unlike = growth_of_sets(sets), growth_of_sets(in_units(sets, [1e-6, 3.7, 1e6]))
    assert plain.witness == unlike.witness
    for name in ("lower", "upper", "quadratic"):
        assert getattr(unlike, name) == pytest.approx(getattr(plain, name), rel=1e-7)


def test_doubt_that_no_eigenvalue_feels_costs_nothing():
    sets = MatrixSets(np.diag([0.9, 0.5])[None], np.array([[[50.0], [0]]]), np.array([[[0, 1.0]]]))
    growth = growth_of_sets(sets)
    assert 0.8999 < growth.lower <= 0.9 <= growth.upper < 0.9001


def test_only_a_set_that_holds_a_true_mode_refutes():
    sets = balls([[[2.0]], [[0.5]]], 0.01)
    growth = growth_of_sets(sets, [False, True])
    assert growth.witness == (1,) and 0.489 < growth.lower <= 0.49 and growth.upper >= 2.01
    assert growth_of_sets(sets, False).witness is None


def test_an_unbounded_set_spoils_only_the_upper_end():
    sets = balls([[[2.0]], [[3.0]]], 0.01)
    sets.left[1] = np.inf
    growth = growth_of_sets(sets)
    assert growth.upper == np.inf and growth.P is None and 1.98 < growth.lower <= 1.99


@pytest.mark.parametrize("scale", [0, 1e-250, 1e250])
def test_any_scale_will_do(scale):
    growth = growth_of_sets(balls(scale * np.array(BOOST), 0))
    assert 0.99 * scale <= growth.lower <= growth.upper <= (scale or 1e-20)


def test_a_large_system_gets_cheap_bounds():
    turns = np.linalg.qr(np.random.default_rng(0).normal(size=(2, 60, 60)))[0]
    growth = growth_of_sets(balls(0.9 * turns, 1e-4))
    assert 0.89 < growth.lower < 0.9 < growth.upper < 0.91
