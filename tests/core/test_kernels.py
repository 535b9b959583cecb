"""Each kernel, on each instruction set, against an extended-precision NumPy twin."""

import threading
import time
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import switchspan as ss
from support import distances, gaussian_rows, norms, ratios, respond, triangular
from switchspan import _core
from switchspan.methods.cover import DISTANCE
from switchspan.methods.ratios import RATIO
from switchspan.runtime.arguments import seed_from
from switchspan.sources.base import Stream
from switchspan.sources.resolve import as_source

SHAPES = [
    (1, 0),
    (2, 1),
    (3, 0),
    (4, 1),
    (5, 2),
    (7, 3),
    (8, 2),
    (8, 7),
    (13, 5),
    (32, 3),
    (256, 9),
]


def weighted(basis, seed=0):
    plain = ss.Candidate(basis)
    weight = np.random.default_rng(seed).uniform(1, 4, plain.dim - plain.rank)
    return ss.Candidate(basis, complement=plain.complement, weight=weight)


def assert_just_above(bound, twin, tolerance):
    assert twin <= bound <= twin * (1 + tolerance)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("make", [ss.Candidate, weighted])
@pytest.mark.parametrize(("dim", "rank"), SHAPES)
def test_gamma_is_the_twins_maximum(dim, rank, make, dtype, simd):
    matrices, basis = triangular(dim, rank, 3, leak=0.1 * bool(rank))
    x, y = (side.astype(dtype) for side in gaussian_rows(matrices, 3001 if dim < 100 else 301))
    candidate = make(basis)
    certificate = ss.certify((x, y), candidate, modes=3)
    twin = ratios(x, y, candidate).max()
    assert_just_above(certificate.gamma, twin, 1e-9 if dtype is np.float64 else 2e-2)


@pytest.mark.parametrize(("dim", "rank"), SHAPES[1:-1])
def test_rows_within_1e_9_of_the_subspace_lose_no_accuracy(dim, rank, simd):
    matrices, basis = triangular(dim, max(rank, 1), 2, contraction=0.5)
    candidate, rng = ss.Candidate(basis), np.random.default_rng(1)
    x, y = gaussian_rows(matrices, 5000)
    # Here ‖x‖² − ‖x1‖² is rounding error alone, and these rows have the largest ratios.
    near = rng.choice(len(x), 50, replace=False)
    for side, size in ((x, 1e-9), (y, 1e-9 * rng.uniform(0.6, 0.9, (50, 1)))):
        away = rng.standard_normal((50, dim - candidate.rank))
        along = rng.standard_normal((50, candidate.rank))
        side[near] = along @ basis.T + size * away / norms(away)[:, None] @ candidate.complement.T
    twin = ratios(x, y, candidate)
    assert twin.argmax() in near
    assert_just_above(ss.certify((x, y), candidate, modes=2).gamma, twin.max(), 1e-3)


@settings(max_examples=60)
@given(st.integers(1, 20), st.data(), st.integers(1, 700), st.sampled_from(_core.simd_levels()))
def test_the_worst_row_is_found_wherever_it_stands(dim, data, count, level):
    rank, worst = data.draw(st.integers(0, dim - 1)), data.draw(st.integers(0, count - 1))
    dtype = data.draw(st.sampled_from([np.float32, np.float64]))
    matrices, basis = triangular(dim, rank, 2, seed=count)
    table = np.hstack(gaussian_rows(matrices, count)).astype(dtype)
    x, y = table[:, :dim], table[:, dim:]
    y[worst] = 0.71 * x[worst]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SWITCHSPAN_SIMD", level)
        maximum = ss.summarize((x, y), basis, modes=2)._ledger.evidence.statistics[RATIO.values]
    assert maximum.values[0] >= ratios(x, y, ss.Candidate(basis)).max() > 0.709
    assert dtype is np.float32 or maximum.where.endswith(f"row {worst}")


@pytest.mark.parametrize("make", [ss.Candidate, weighted])
@pytest.mark.parametrize(("dim", "rank"), SHAPES)
def test_fused_sampling_is_the_twins_maximum_over_the_same_rows(dim, rank, make, simd):
    matrices, basis = triangular(dim, rank, 3, leak=0.01 * bool(rank))
    system, candidate = ss.SwitchedSystem(matrices), make(basis)
    samples = 40_000 if dim < 30 else 400
    chunks = as_source(system).shard(seed_from(4), Stream.CERTIFICATION, samples).read(0, None)
    twin = max(ratios(chunk.x, chunk.y, candidate).max() for chunk in chunks)
    certificate = ss.certify(system, candidate, modes=3, samples=samples, rng=4)
    assert_just_above(certificate.gamma, twin, 1e-8)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(("dim", "fits"), [(2, 1), (5, 3), (8, 9), (16, 4), (21, 2), (50, 5)])
def test_the_cover_distance_is_the_twins_maximum(dim, fits, dtype, simd):
    matrices, basis = triangular(dim, 1, fits)
    x, y = (side.astype(dtype) for side in gaussian_rows(matrices, 2001))
    rough = matrices + 1e-2 * np.random.default_rng(0).standard_normal(matrices.shape)
    summary = ss.summarize((x, y), basis, modes=fits, method="cover", fit=rough, outliers=3)
    twin = np.sort(distances(x, y, rough))[::-1][:4]
    for bound, exact in zip(
        summary._ledger.evidence.statistics[DISTANCE.values].values, twin, strict=True
    ):
        assert_just_above(bound, exact, 1e-9 if dtype is np.float64 else 1e-3)


@pytest.mark.parametrize("dim", [3, 16, 21])
def test_the_cover_sees_one_row_that_is_off_by_1e_9(dim, simd):
    matrices, basis = triangular(dim, 1, 4)
    x, y = gaussian_rows(matrices, 5000)
    y[4321, 0] += 1e-9
    summary = ss.summarize((x, y), basis, modes=4, method="cover", fit=matrices)
    largest = summary._ledger.evidence.statistics[DISTANCE.values]
    assert_just_above(largest.values[0], distances(x, y, matrices).max(), 1e-3)
    assert largest.where.endswith("row 4321")


def test_the_worst_violators_are_the_twins(simd):
    matrices, _ = triangular(7, 2, 3)
    x, y = gaussian_rows(matrices, 20_000)
    factor = np.random.default_rng(0).standard_normal((5, 7))
    x, y = x / norms(x)[:, None], y / norms(x)[:, None]
    excess = norms(y @ factor.T) ** 2 - 0.8**2 * norms(x @ factor.T) ** 2
    rows, values = _core.worst_violators(x, y, factor, 0.8, 10, 2)
    np.testing.assert_array_equal(rows, np.argsort(-excess)[:10])
    np.testing.assert_allclose(values, excess[rows], rtol=1e-12)


@pytest.mark.parametrize("method", ["sharp", "cover"])
def test_the_certificate_is_the_same_for_any_threads_and_processor(method, simd, monkeypatch):
    matrices, basis = triangular(6, 2, 3, leak=0.05)
    options = {"modes": 3, "method": method, "samples": 200_000, "outliers": 2, "rng": 0}
    options |= {"fit": matrices} if method == "cover" else {}
    sources = (ss.SwitchedSystem(matrices), gaussian_rows(matrices, 200_000))
    many = [ss.certify(source, basis, threads=7, **options) for source in sources]
    monkeypatch.setenv("SWITCHSPAN_SIMD", "portable")
    assert many == [ss.certify(source, basis, threads=1, **options) for source in sources]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_c_ordered_rows_are_not_copied(dtype):
    matrices, basis = triangular(8, 2, 3)
    x, y = (side.astype(dtype) for side in gaussian_rows(matrices, 500_000))
    ss.certify((x[:10], y[:10]), basis, modes=3)
    tracemalloc.start()
    ss.certify((x, y), basis, modes=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1_000_000


def test_the_vector_kernels_find_the_same_anchors_as_the_identities(simd):
    for dtype in (np.float64, np.float32):
        x, y = (side.astype(dtype) for side in gaussian_rows(triangular(5, 1, 1)[0], 2_000_000))
        anchors = ss.summarize((x, y), np.eye(5)[0], modes=1)._ledger.evidence.audit.anchors
        states = anchors[anchors[:, 1] == 0, 0]
        assert len(states) > 2000
        np.testing.assert_array_equal(states, np.sort(_core.row_ids(x))[: len(states)])


def test_the_kernel_releases_the_gil():
    matrices, basis = triangular(64, 2, 2)
    system, inside, ticks = ss.SwitchedSystem(matrices), threading.Event(), 0
    kernel = ss.summarize(system, basis, modes=2, samples=10)._ledger.job.kernels[0]
    reducer = _core.Reducer(64, [kernel.accumulator], 1)

    def work():
        inside.set()
        reducer.add_samples(
            as_source(system)._sampler, (0, 0), (0, 2_000_000), ((0.0, 0.0), (0.0, 0.0))
        )
        inside.clear()

    worker = threading.Thread(target=work)
    worker.start()
    while worker.is_alive():
        ticks += inside.is_set()
        time.sleep(0.001)
    assert ticks > 10


def test_noise_enters_the_ratio_as_in_the_formula():
    matrices, basis = triangular(5, 1, 2)
    rng, candidate = np.random.default_rng(0), weighted(basis)
    x = rng.standard_normal((1000, 5))
    y, outside = respond(matrices, x, rng), candidate.complement @ candidate.weight
    stretch = candidate.weight.max()
    twin = (norms(y @ outside) + stretch * 0.01) / (norms(x @ outside) - stretch * 0.002)
    certificate = ss.certify((x, y), candidate, modes=2, noise=0.01, state_noise=0.002, outliers=3)
    assert_just_above(certificate.gamma, np.sort(twin)[-4], 1e-10)


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
@pytest.mark.parametrize(("dim", "rank"), [(1, 0), (4, 0), (5, 2), (13, 5)])
def test_the_displacements_are_the_twins_rounded_up(dim, rank, scale, simd):
    matrices, basis = triangular(dim, rank, 2)
    (x, y), candidate = gaussian_rows(matrices, 5000), weighted(basis)
    options = {"modes": 2, "method": "cover", "fit": matrices, "outliers": 3}
    summary = ss.summarize((scale * x, scale * y), candidate, state_noise=1e-6 * scale, **options)
    outside = norms(x @ candidate.complement @ candidate.weight) - candidate.weight.max() * 1e-6
    for name, denominators in (
        (RATIO.displacements, outside),
        (DISTANCE.displacements, norms(x) - 1e-6),
    ):
        kept = summary._ledger.evidence.statistics[name].values
        for bound, twin in zip(kept, 1e-6 / np.sort(denominators)[:4], strict=True):
            assert_just_above(bound, twin, 1e-3)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("dim", [1, 3, 8, 21])
@pytest.mark.parametrize("form", ["one table", "two tables", "columns"])
def test_rows_that_the_kernel_fetches_itself_equal_those_in_memory(
    form, dim, dtype, simd, tmp_path
):
    matrices, basis = triangular(dim, dim // 3, 2)
    x, y = (side.astype(dtype) for side in gaussian_rows(matrices, 20_003))
    y[12_345, 0] = np.nan
    if form == "one table":
        np.save(tmp_path / "rows.npy", np.hstack([x, y]))
    elif form == "two tables":
        np.save(tmp_path / "x.npy", x), np.save(tmp_path / "y.npy", y)
    else:
        names = [f"{side}{number + 1}" for side in "xy" for number in range(dim)]
        pd.DataFrame(np.hstack([x, y]), columns=names).to_parquet(tmp_path / "rows.parquet")
    options = {"modes": 2, "outliers": 1}
    stored, held = (
        ss.summarize(source, basis, checkpoint=tmp_path / f".{index}.json", **options)
        for index, source in enumerate([ss.open_data(tmp_path), (x, y)])
    )
    assert stored.certificate() == held.certificate()
    assert "row 12345" in stored._ledger.evidence.broken_example
    assert (
        stored._ledger.receipts[0].digest
        == held._ledger.receipts[0].digest
        == f"{_core.digest(x, y, 0):016x}"
    )
    np.testing.assert_array_equal(
        *(each._ledger.evidence.audit.anchors[:, 0] for each in (stored, held))
    )
