"""Factorisations by panels, against LAPACK's own, and Ctrl-C during a long call."""

import _thread
import threading

import numpy as np
import pytest

from switchspan.maths import panels
from switchspan.runtime import blas


@pytest.fixture(autouse=True)
def _small_panels(monkeypatch):
    for name, size in (("WHOLE", 10), ("_PANEL", 16), ("_STRIP", 40)):
        monkeypatch.setattr(panels, name, size)


def table_with(values):
    rng, size = np.random.default_rng(0), len(values)
    left, right = (np.linalg.qr(rng.standard_normal((rows, size)))[0] for rows in (220, size))
    return left * values @ right


@pytest.mark.parametrize("least", [1, 1e-3, 1e-9])
def test_the_least_singular_value_is_a_close_lower_bound(least):
    table = table_with(np.geomspace(1, least, 150))
    triangle = panels.triangle_of(table)
    assert np.allclose(triangle.T @ triangle, table.T @ table, rtol=0, atol=1e-13)
    assert 0.99 * least < panels.least_singular_value(triangle) <= least


def test_an_estimate_that_is_too_low_is_not_believed(monkeypatch):
    monkeypatch.setattr(panels, "_SPARE", -0.01)
    triangle = panels.triangle_of(table_with(np.geomspace(1, 1e-3, 150)))
    assert 0 < panels.least_singular_value(triangle) <= 1e-3


def test_a_singular_table_gives_zero():
    table = table_with(np.append(np.ones(149), 0))
    assert panels.least_singular_value(panels.triangle_of(table)) == 0


def test_whitened_rows_are_orthonormal():
    table = table_with(np.geomspace(1, 1e-3, 150))
    whitened = panels.whitened_rows(panels.triangle_of(table), table)
    assert np.allclose(whitened @ whitened.T, np.eye(150))


def test_ctrl_c_is_heard_before_a_long_call_ends(monkeypatch):
    monkeypatch.setattr(blas, "_LONG_CALL", 0)
    released, ended = threading.Event(), []

    def long_call(_):
        _thread.interrupt_main()
        ended.append(released.wait(5))

    with pytest.raises(KeyboardInterrupt):
        blas.awaited(long_call, np.eye(2))
    assert not ended
    released.set()
    assert blas.awaited(np.linalg.det, 2 * np.eye(2)) == pytest.approx(4)
    with pytest.raises(np.linalg.LinAlgError):
        blas.awaited(np.linalg.inv, np.zeros((2, 2)))
