"""The calls and the layouts that most users have, against the speed of memory."""

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from threadpoolctl import threadpool_limits

import switchspan as ss
from rivals import THREADS, numpy_mean, numpy_regression, read_only
from switchspan import _core
from test_streaming import GIGABYTE, Arrays

NOISE = 1e-3
# Seconds after which idle BLAS threads have left the cores.
SPIN = 0.2
LAYOUTS = {"column-major arrays": np.asarray, "pandas": pd.DataFrame, "polars": pl.DataFrame}


def add_noise(data):
    """Add Gaussian noise to y, and return the option that declares it."""
    data.y += NOISE * np.random.default_rng(1).standard_normal(data.y.shape)
    return {"noise": ss.GaussianNoise(NOISE)}


def cover(data, *, noisy):
    options = add_noise(data) if noisy else {}
    return lambda: data.certify(method="cover", fit=data.matrices, **options)


@pytest.fixture
def against_memory(race, report):
    def run(name, data, call, share):
        took = race(call, rounds=15, read=lambda: read_only(data.x, data.y))
        report(name, "million rows/s", data.count / took["ours"] / 1e6)
        report(name, "share of the read limit", took["read"] / took["ours"], at_least=share)

    return run


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize(("dim", "share"), [(8, 0.6), (32, 0.4)])
def test_cover(dim, share, noisy, against_memory):
    data, name = Arrays(dim, 2), f'"cover", {"noisy" if noisy else "clean"}, n = {dim}'
    against_memory(name, data, cover(data, noisy=noisy), share)


@pytest.mark.parametrize("noisy", [False, True])
def test_cover_of_many_modes(noisy, race, report):
    many, few = (cover(Arrays(8, 2, modes), noisy=noisy) for modes in (16, 3))
    took, name = race(many, few=few), f'"cover", {"noisy" if noisy else "clean"}, 16 modes'
    report(name, "share of the speed with three", took["few"] / took["ours"], at_least=0.5)


@pytest.mark.parametrize("noisy", [False, True])
def test_analyze(noisy, against_memory):
    data = Arrays(8, 2)
    options = add_noise(data) if noisy else {}

    def analyze():
        found = ss.analyze((data.x, data.y), modes=3, threads=THREADS, **options)
        assert found.certificate.coupling < (NOISE if noisy else 1e-10)

    against_memory(f"`analyze`, {'noisy' if noisy else 'clean'}", data, analyze, 0.25)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_columns(layout, against_memory):
    data = Arrays(8, 2)
    rows = tuple(LAYOUTS[layout](np.asfortranarray(side)) for side in (data.x, data.y))
    assert data.certify(rows).gamma == data.certify().gamma
    against_memory(f'"sharp", {layout}', data, lambda: data.certify(rows), 0.7)


def test_columns_that_share_a_set_of_the_cache(against_memory):
    data = Arrays(8, 2)
    data.count -= data.count % 512
    data.x, data.y = data.x[: data.count], data.y[: data.count]
    rows = np.asfortranarray(data.x), np.asfortranarray(data.y)
    against_memory('"sharp", columns whole pages apart', data, lambda: data.certify(rows), 0.7)


@pytest.mark.parametrize("level", _core.simd_levels()[1:])
def test_other_instruction_sets(level, race, report, monkeypatch):
    monkeypatch.setenv("SWITCHSPAN_SIMD", level)
    data = Arrays(8, 2)
    columns = np.asfortranarray(data.x), np.asfortranarray(data.y)
    calls = {
        '"sharp"': data.certify,
        '"sharp", column-major arrays': lambda: data.certify(columns),
        "`analyze`": lambda: ss.analyze((data.x, data.y), modes=3, threads=THREADS),
    }
    took = race(cover(data, noisy=False), rounds=5, read=lambda: read_only(data.x, data.y), **calls)
    took['"cover"'], read = took.pop("ours"), took.pop("read")
    for name, seconds in took.items():
        report(f"{name}, {level}", "share of the read limit", read / seconds)


def test_ties(against_memory):
    data, rng = Arrays(8, 2), np.random.default_rng(0)
    outside = data.candidate.complement
    rotations = np.linalg.qr(rng.standard_normal((3, 6, 6)))[0]
    data.matrices += outside @ (0.7 * rotations - outside.T @ data.matrices @ outside) @ outside.T
    data.x, data.y = ss.SwitchedSystem(data.matrices).sample(data.count, rng=0)
    assert data.certify().gamma == pytest.approx(0.7, rel=1e-9)
    against_memory('"sharp", every row ties', data, data.certify, 0.4)


def test_regression(race, report):
    data = Arrays(8, 2)
    options = add_noise(data)

    def numpy():
        with threadpool_limits(THREADS, user_api="blas"):
            return numpy_regression(data.x, data.y, data.matrices)

    np.testing.assert_allclose(numpy(), data.matrices, atol=1e-5)
    took = race(
        lambda: data.certify(method="regression", **options), rounds=9, pause=SPIN, numpy=numpy
    )
    report('"regression", n = 8', "million rows/s", data.count / took["ours"] / 1e6)
    report('"regression", n = 8', "× NumPy", took["numpy"] / took["ours"], at_least=3)


@pytest.mark.parametrize(("dim", "target"), [(34, 3), (242, 1.2)])
def test_mean(dim, target, race, report):
    gossip = ss.network_system(nx.cycle_graph(dim), switching="gossip")
    x, y = gossip.sample(GIGABYTE // (16 * dim), rng=0)

    def certify():
        return ss.certify((x, y), np.ones(dim), modes=dim, method="mean", threads=THREADS)

    def numpy():
        with threadpool_limits(THREADS, user_api="blas"):
            return numpy_mean(x, y)[0]

    np.testing.assert_allclose(numpy(), certify().mean_interval.mean(axis=0), atol=2e-3)
    took = race(certify, rounds=9, pause=SPIN, numpy=numpy)
    report(f'"mean", n = {dim}', "million rows/s", len(x) / took["ours"] / 1e6)
    report(f'"mean", n = {dim}', "× NumPy", took["numpy"] / took["ours"], at_least=target)
