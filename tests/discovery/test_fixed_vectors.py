"""The groups and camps that discovery reads off the rows, before anything is certified."""

import numpy as np
import pytest
from planted_systems import averaging, draw, indicators, karate, planted, sine

import switchspan as ss


@pytest.mark.parametrize("noise", [0.0, 1e-3])
@pytest.mark.parametrize("apart", [True, False])
def test_the_clubs_are_groups_only_if_no_edge_joins_them(apart, noise):
    matrices, clubs = karate(1, apart=apart)
    result = ss.consensus_groups(draw(matrices, 16_000, 1, noise=noise), modes=4, noise=noise)
    assert result.groups == (clubs if apart else [list(range(34))])


def test_groups_come_from_the_mean_when_the_modes_are_too_many_to_fit():
    matrices, basis = planted("consensus", 12, 2, 200, 0)
    result = ss.consensus_groups(draw(matrices, 20_000, 0), modes=2)
    assert sine(indicators(result.groups), basis) < 1e-12


@pytest.mark.parametrize("frustrated", [False, True])
@pytest.mark.parametrize("modes", [3, 200])
def test_camps_are_found_unless_an_edge_is_frustrated(modes, frustrated):
    rng = np.random.default_rng(0)
    camps = np.array([1, 1, -1, 1, -1, -1, 1])
    signs = (rng.random((modes, 7, 7)) < 0.6) * (np.outer(camps, camps) - np.eye(7))
    if frustrated:
        signs[:, 0, 1] = -1
    vector = ss.stable_opinion(draw(averaging(signs), 10_000, 0), modes=3).vector
    if frustrated:
        assert vector is None
    else:
        np.testing.assert_allclose(vector, camps / np.sqrt(7), rtol=1e-15)
