"""The default call on a noisy log, checks included, against only summing the same rows.

The log has eight states, two inputs, offsets, three recorded modes and 400 runs of 20,000 steps.
Its files take up to 2 GB of disk at a time. A SWITCHSPAN_BENCH_GB below 8 takes fewer runs.
"""

import os
import shutil
import time
from typing import NamedTuple

import h5py
import numpy as np
import polars as pl
import pytest

import switchspan as ss

THREADS, MODES, INPUTS, STEPS, FILES = 2, 3, 2, 20_000, 2_000
RUNS = max(round(50 * min(float(os.environ.get("SWITCHSPAN_BENCH_GB", 8)), 8)), 20)
ROLES = {"states": "x", "inputs": "u", "mode": "mode", "offset": True}
KEYS = {"run": "run", "time": "t"}


class Log(NamedTuple):
    x: np.ndarray
    u: np.ndarray
    mode: np.ndarray

    def source(self, **more):
        return ss.trajectories(self.x, **{"inputs": self.u, "mode": self.mode} | more, offset=True)

    def table(self):
        run, step = np.indices(self.mode.shape).reshape(2, -1)
        sides = {"x": self.x, "u": self.u}
        numbers = {
            f"{name}{at + 1}": side[..., at].ravel()
            for name, side in sides.items()
            for at in range(side.shape[2])
        }
        return pl.DataFrame({"run": run, "t": step / 100, "mode": self.mode.ravel(), **numbers})


def simulated(runs, steps, dim=8, process=0.0):
    """Return a log in which the first half of the states never moves the second.

    Visits last 200 to 400 steps, the inputs are white, and sensors err by 0.1%. Many states
    need `process` noise too, since two inputs cannot excite them all.
    """
    rng, half = np.random.default_rng(0), dim // 2
    plants = np.zeros((MODES, dim, dim + INPUTS + 1))
    plants[..., dim:] = 0.3 * rng.standard_normal((MODES, dim, INPUTS + 1))
    plants[:, :half, half:dim] = 0.1 * rng.standard_normal((MODES, half, half))
    for part in (slice(half), slice(half, dim)):
        plants[:, part, part] = 0.9 * np.linalg.qr(rng.standard_normal((MODES, half, half)))[0]
    switches = np.zeros((runs, steps + 800), np.int64)
    ends = np.cumsum(rng.integers(200, 401, (runs, steps // 200 + 1)), axis=1)
    np.put_along_axis(switches, np.minimum(ends, steps), rng.integers(1, MODES, ends.shape), 1)
    mode = (np.arange(runs)[:, None] + np.cumsum(switches[:, :steps], axis=1)) % MODES
    u, x = rng.standard_normal((runs, steps, INPUTS)), np.empty((runs, steps, dim))
    z, every = np.ones((runs, dim + INPUTS + 1)), np.arange(runs)
    z[:, :dim] = rng.standard_normal((runs, dim))
    for step in range(steps):
        x[:, step] = z[:, :dim] + 1e-3 * rng.standard_normal((runs, dim))
        z[:, dim:-1] = u[:, step]
        z[:, :dim] = (z @ plants.transpose(0, 2, 1))[mode[:, step], every]
        z[:, :dim] += process and process * rng.standard_normal((runs, dim))
    return Log(x, u, mode)


def certified(source, **options):
    subspace = np.eye(source.dim)[:, : source.dim // 2]
    certificate = ss.certify(source, subspace, **{"threads": THREADS} | options)
    assert certificate.conclusive
    return certificate


@pytest.fixture(scope="module")
def log():
    return simulated(RUNS, STEPS)


@pytest.fixture
def folder(tmp_path):
    yield tmp_path
    shutil.rmtree(tmp_path)


def gram_matrices(log):
    """Sum (x, u, 1, y) times itself for each mode, a run at a time, which stays in the cache."""
    grams = [0.0] * MODES
    for x, u, mode in zip(*log, strict=True):
        rows = np.hstack([x[:-1], u[:-1], np.ones((len(x) - 1, 1)), x[1:]])
        for each in range(MODES):
            own = rows[mode[:-1] == each]
            grams[each] += own.T @ own
    return grams


def test_arrays(log, race, report):
    best = race(lambda: certified(log.source()), rounds=3, gram=lambda: gram_matrices(log))
    report(
        "a log, from arrays", "of NumPy's Gram matrices", best["gram"] / best["ours"], at_least=1
    )
    report("", "million steps a second", log.mode.size / best["ours"] / 1e6)


def write_parquet(log, folder):
    log.table().write_parquet(folder / "log.parquet")
    return folder / "log.parquet", pl.scan_parquet, KEYS


def write_csv(log, folder):
    log.table().write_csv(folder / "log.csv")
    return folder / "log.csv", pl.scan_csv, KEYS


def write_small_files(log, folder):
    table = log.table().drop("run")
    for number, part in enumerate(table.iter_slices(STEPS * 400 // FILES)):
        part.write_csv(folder / f"run{number}.csv")
    return folder / "*.csv", pl.scan_csv, {"time": "t"}


@pytest.mark.parametrize(
    ("job", "write", "target"),
    [
        ("a log in Parquet", write_parquet, 0.25),
        ("a log in CSV", write_csv, 1.0),
        (f"a log in {FILES * RUNS // 400:,} small CSV files", write_small_files, 0.4),
    ],
    ids=["parquet", "csv", "small files"],
)
def test_files(job, write, target, log, folder, race, report):
    path, scan, keys = write(log, folder)
    best = race(
        lambda: certified(ss.trajectories(path, **ROLES, **keys)),
        rounds=2,
        polars=lambda: scan(path).sum().collect(engine="streaming"),
    )
    report(job, "of polars summing the columns", best["polars"] / best["ours"], at_least=target)
    report("", "million steps a second", log.mode.size / best["ours"] / 1e6)


def measured_alone(peak_megabytes, code):
    """Return the peak memory of a fresh process that has this file's names, and runs `code`."""
    here = os.path.dirname(__file__)
    return peak_megabytes(
        f"import sys; sys.path.insert(0, {here!r})\nfrom test_logs import *\n{code}"
    )


def flat_source(log):
    x, u, mode = (each.reshape(-1, *each.shape[2:]) for each in log)
    run = np.arange(len(x)) // log.x.shape[1]
    return lambda: ss.trajectories(x, inputs=u, mode=mode, run=run, offset=True)


def test_short_runs(folder, race, report, peak_megabytes):
    log = simulated(2500 * RUNS, 3)
    job, flat = f"{len(log.x):,} runs of two steps as a 3-D array", flat_source(log)
    best = race(lambda: certified(log.source()), rounds=3, flat=lambda: certified(flat()))
    report(job, "of the same rows laid flat", best["flat"] / best["ours"], at_least=0.9)
    np.savez(folder / "log.npz", *log)
    load = f"log = Log(*np.load({str(folder / 'log.npz')!r}).values())\n"
    rows = measured_alone(peak_megabytes, load)
    stacked, laid_flat = (
        measured_alone(peak_megabytes, f"{load}certified({source}())") - rows
        for source in ("log.source", "flat_source(log)")
    )
    report("", "memory beyond the rows, of theirs", stacked / laid_flat, at_most=1)


def test_hidden_modes_that_dwell(log, race, report):
    best = race(
        lambda: certified(log.source(mode=None, min_dwell=200), modes=MODES),
        rounds=2,
        recorded=lambda: certified(log.source()),
    )
    report(
        "hidden modes that dwell",
        "of recorded modes",
        best["recorded"] / best["ours"],
        at_least=0.4,
    )


def write_hdf5(log, folder):
    with h5py.File(folder / "log.h5", "w") as file:
        file.update(log._asdict())
    return folder / "log.h5", None, {}


@pytest.mark.parametrize("write", [write_hdf5, write_parquet], ids=["hdf5", "parquet"])
def test_dask(write, log, folder, report):
    distributed = pytest.importorskip("distributed")
    path, _, keys = write(log, folder)
    source, seconds, certificates = ss.trajectories(path, **ROLES, **keys), {}, []

    def timed(**options):
        start = time.perf_counter()
        certificates.append(certified(source, threads=1, **options))
        return time.perf_counter() - start

    for workers in (1, 2):
        local = {"threads_per_worker": 1, "dashboard_address": None, "memory_limit": 0}
        with distributed.Client(n_workers=workers, **local) as client:
            seconds[workers] = min(timed(executor=client) for _ in range(3))
    job = f"two Dask workers on one log in {path.suffix}"
    report(job, "of one worker", seconds[1] / seconds[2], at_least=1.7)
    report("", "of one thread without Dask", timed() / seconds[2])
    assert all(each == certificates[0] for each in certificates)


def test_memory(log, folder, report, peak_megabytes):
    def peak(log):
        log.table().write_parquet(path := folder / "log.parquet")
        opening = f"source = ss.trajectories({str(path)!r}, **ROLES, **KEYS)\n"
        return measured_alone(peak_megabytes, f"{opening}certified(source)")

    few = Log(*(each[: RUNS // 10] for each in log))
    base = peak(few)
    report("a log of ten times the rows", "peak memory, times", peak(log) / base, at_most=1.1)
    wide = peak(simulated(max(RUNS // 100, 2), STEPS, dim=80, process=0.1))
    idle = measured_alone(peak_megabytes, "import pyarrow.parquet")
    # The sums are second moments, and so grow a hundredfold.
    growth = (wide - idle) / (base - idle)
    report("a log of ten times the states", "memory beyond imports, times", growth, at_most=100)
    report("", "peak memory, MB", wide)
