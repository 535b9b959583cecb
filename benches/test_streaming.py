"""The hot loops against NumPy, Numba and the speed of memory."""

import numpy as np
import pytest

import switchspan as ss
from rivals import THREADS, numba_gamma, numpy_cover, numpy_fused, numpy_gamma, read_only
from support import GROUPS, triangular
from switchspan import _core

GIGABYTE = 10**9


class Arrays:
    """A gigabyte of float64 rows of a system with an invariant subspace."""

    def __init__(self, dim, rank, modes=3):
        self.matrices, basis = triangular(dim, rank, modes)
        self.candidate = ss.Candidate(basis)
        self.count = GIGABYTE // (16 * dim)
        self.x, self.y = ss.SwitchedSystem(self.matrices).sample(self.count, rng=0)

    def certify(self, rows=None, **options):
        rows, modes = rows or (self.x, self.y), len(self.matrices)
        certificate = ss.certify(rows, self.candidate, modes=modes, threads=THREADS, **options)
        assert certificate.conclusive
        return certificate


@pytest.mark.parametrize(("dim", "rank", "share"), [(4, 1, 0.85), (8, 2, 0.85), (32, 3, 0.6)])
def test_arrays(dim, rank, share, race, report):
    data, kernel = Arrays(dim, rank), numba_gamma(dim, rank)
    job = data.x, data.y, data.candidate.complement
    for rival in (numpy_gamma, kernel):
        assert rival(*job) == pytest.approx(data.certify().gamma, rel=1e-6)
    took = race(
        data.certify,
        rounds=15,
        numpy=lambda: numpy_gamma(*job),
        numba=lambda: kernel(*job),
        read=lambda: read_only(data.x, data.y),
    )
    name, ours = f"1 GB of arrays, n = {dim}, r = {rank}", took["ours"]
    report(name, "million rows/s", data.count / ours / 1e6)
    report(name, "share of the read limit", took["read"] / ours, at_least=share)
    report(name, "× Numba", took["numba"] / ours, at_least=1 if dim < 32 else None)
    report(name, "× NumPy", took["numpy"] / ours, at_least=5 if dim == 8 else None)


def test_float32(race, report):
    data = Arrays(8, 2)
    single = data.x.astype(np.float32), data.y.astype(np.float32)
    took = race(lambda: data.certify(single), rounds=25, double=data.certify)
    report("float32, n = 8", "× the rows/s of float64", took["double"] / took["ours"], at_least=1.6)


@pytest.mark.parametrize(("dim", "power"), [(5, 8), (7, 8), (13, 16)])
def test_odd_sizes(dim, power, race, report):
    took = race(Arrays(dim, 2).certify, rounds=15, even=Arrays(power, 2).certify)
    share = took["even"] / took["ours"]
    report(
        f"1 GB of arrays, n = {dim}", f"share of the bytes/s at n = {power}", share, at_least=0.7
    )


def test_sampling_checks(race, report, unchecked):
    data = Arrays(8, 2)
    took = race(data.certify, rounds=60, unchecked=unchecked(data.certify))
    share = 100 * (1 - took["unchecked"] / took["ours"])
    report("1 GB of arrays, n = 8", "% of the time in sampling checks", share, at_most=5)


@pytest.mark.parametrize(("level", "target"), [("avx512", 30), ("avx2", 12), ("portable", None)])
def test_fused_sampling(level, target, race, report, monkeypatch):
    if level not in _core.simd_levels():
        pytest.skip(f"this processor has no {level}")
    monkeypatch.setenv("SWITCHSPAN_SIMD", level)
    system, outside = ss.examples.consensus(), ss.Candidate(GROUPS).complement
    many, few = 100_000_000, 5_000_000
    assert 0.68 < numpy_fused(system.matrices, outside, few) < 0.691
    took = race(
        lambda: ss.certify(system, GROUPS, modes=3, samples=many, threads=THREADS),
        numpy=lambda: numpy_fused(system.matrices, outside, few),
    )
    name, ours = f"fused sampling, n = 8, {level}", many / took["ours"]
    report(name, "million rows/s", ours / 1e6)
    report(name, "× NumPy", ours / (few / took["numpy"]), at_least=target)


def test_mode_cover(race, report):
    data = Arrays(16, 2, modes=4)
    fits = data.matrices + 1e-6 * np.random.default_rng(0).standard_normal(data.matrices.shape)
    took = race(
        lambda: data.certify(method="cover", fit=fits),
        numpy=lambda: numpy_cover(data.x, data.y, fits),
    )
    report("mode cover, n = 16, K = 4", "× NumPy", took["numpy"] / took["ours"], at_least=4)
