"""Bad and odd rows, which `fit_lyapunov`, `discover` and `fit_modes` must all treat alike."""

from functools import partial

import numpy as np
import pytest
from planted_systems import draw, mismatch, sine

import switchspan as ss

OPINION = ss.examples.opinion().matrices
X, Y = draw(OPINION, 600, 0)
FINDERS = [ss.fit_lyapunov, ss.discover, pytest.param(partial(ss.fit_modes, modes=3), id="modes")]


def spoiled(rows, value):
    copy = rows.astype(np.result_type(rows, value))
    copy[17, 2] = value
    return copy


@pytest.mark.parametrize("find", FINDERS)
@pytest.mark.parametrize(
    ("source", "options", "error", "message"),
    [
        ((spoiled(X, np.nan), Y), {}, ValueError, "row 17.*x holds NaN"),
        ((X, spoiled(Y, np.inf)), {}, ValueError, "row 17.*y holds an infinity"),
        ((X, spoiled(Y, 1j)), {}, TypeError, "y holds complex"),
        ((X, Y[:, :3]), {}, ValueError, "shape"),
        ((X[:0], Y[:0]), {}, ValueError, "no rows"),
        ((0 * X, 0 * Y), {}, ValueError, "no rows"),
        ((0 * X, Y), {}, ValueError, "x = 0 in every row"),
        ((X * 1e-200, Y * 1e200), {}, ValueError, "beyond float64's range"),
        ((X, Y), {"samples": 601}, ValueError, "samples=601.*only 600 rows"),
        ((X, Y), {"samples": 0}, ValueError, "samples must be at least 1"),
        ((X, Y), {"rng": "seed"}, TypeError, "rng must be"),
        (ss.BlackBox(lambda x: x[:, :2], 4), {}, ValueError, "shape"),
        (ss.examples.opinion(), {"samples": 10**13}, ValueError, "memory.*samples="),
    ],
)
def test_bad_input_is_named(find, source, options, error, message):
    with pytest.raises(error, match=message):
        find(source, **options)


@pytest.mark.parametrize("scale", [1e-200, 1e200, "mixed"])
def test_the_scale_of_the_rows_changes_neither_subspace_nor_modes(scale):
    if scale == "mixed":
        scale = 10.0 ** np.random.default_rng(0).uniform(-200, 200, (len(X), 1))
    rows = X * scale, Y * scale
    assert mismatch(ss.fit_modes(rows, modes=3).matrices, OPINION) < 1e-12
    assert sine(ss.discover(rows).basis, [1, -1, 1, 1]) < 1e-12


@pytest.mark.parametrize("gain", [1e-200, 1e200])
def test_the_units_of_y_scale_the_modes_and_leave_the_subspace(gain):
    assert mismatch(ss.fit_modes((X, Y * gain), modes=3).matrices / gain, OPINION) < 1e-12
    for route in ("auto", "program", "mean"):
        assert sine(ss.discover((X, Y * gain), route=route).basis, [1, -1, 1, 1]) < 1e-12


@pytest.mark.parametrize("count", [1, 5, 9])
def test_a_handful_of_rows_supports_no_claim(count):
    rows = X[:count], Y[:count]
    assert ss.discover(rows) is None
    assert not ss.fit_modes(rows, modes=3).explained


def test_states_that_do_not_span_the_space_support_no_claim():
    x = X * [1, 1, 1, 0]
    rows = x, x @ OPINION[0].T
    fit = ss.fit_modes(rows, modes=2)
    assert not fit.explained
    assert "do not span" in fit.reason
    assert ss.discover(rows) is None
