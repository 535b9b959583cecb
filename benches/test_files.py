"""Certifying files, against only reading, decoding or summing them with the same threads.

The .npy shards take 8 GB of disk, or SWITCHSPAN_BENCH_GB. The slower formats hold a share of
those rows. All files are read from the page cache, where reading is hardest to keep up with.
"""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest

import switchspan as ss

THREADS = 2
SYSTEM = ss.examples.consensus()
DIM, MODES = SYSTEM.dim, len(SYSTEM.matrices)
SUBSPACE = [1.0] * DIM
GIGABYTES = float(os.environ.get("SWITCHSPAN_BENCH_GB", 8))
# Twenty shards keep both threads busy even on a tenth of them.
SHARDS = 20
COLUMNS = [f"{side}{number}" for side in "xy" for number in range(1, DIM + 1)]


def write_npy(path, x, y):
    np.save(path, np.hstack([x, y]))


def as_table(x, y):
    return pa.table([*x.T, *y.T], names=COLUMNS)


def write_parquet(path, x, y):
    pa.parquet.write_table(as_table(x, y), path)


def write_plain_parquet(path, x, y):
    pa.parquet.write_table(as_table(x, y), path, compression="none", use_dictionary=False)


def write_hdf5(path, x, y, **storage):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", data=x, **storage)
        file.create_dataset("y", data=y, **storage)


def write_chunked_hdf5(path, x, y):
    write_hdf5(path, x, y, chunks=(2048, DIM))


def write_csv(path, x, y):
    pa.csv.write_csv(as_table(x, y), path)


def read_bytes(path, size):
    buffer = bytearray(size)
    with open(path, "rb", buffering=0) as file:
        while file.readinto(buffer):
            pass


def decode_parquet(path, rows):
    with pa.parquet.ParquetFile(path, buffer_size=2**16, pre_buffer=False) as file:
        for _ in file.iter_batches(rows, use_threads=False):
            pass


def decode_hdf5(path, rows):
    buffer = np.empty((rows, DIM))
    with h5py.File(path, rdcc_nbytes=0) as file:
        for dataset in (file["x"], file["y"]):
            for start in range(0, len(dataset), rows):
                count = min(rows, len(dataset) - start)
                dataset.read_direct(buffer[:count], np.s_[start : start + count])


def decode_csv(path, size):
    with pa.csv.open_csv(
        path,
        pa.csv.ReadOptions(use_threads=False, block_size=size),
        convert_options=pa.csv.ConvertOptions(
            column_types=dict.fromkeys(COLUMNS, pa.float64()), null_values=[]
        ),
    ) as batches:
        for _ in batches:
            pass


# Each rival runs with several sizes of buffer, and the fastest one counts.
BYTES, ROWS = (2**18, 2**20, 2**22), (2**12, 2**14, 2**16)
FORMATS = {
    "npy": (".npy", 1, write_npy, read_bytes, BYTES),
    "Parquet, default": (".parquet", 1 / 8, write_parquet, decode_parquet, ROWS),
    "Parquet, uncompressed": (".parquet", 1 / 8, write_plain_parquet, decode_parquet, ROWS),
    "HDF5, contiguous": (".h5", 1 / 8, write_hdf5, decode_hdf5, ROWS),
    "HDF5, chunked": (".h5", 1 / 8, write_chunked_hdf5, decode_hdf5, ROWS),
    "CSV": (".csv", 1 / 32, write_csv, decode_csv, BYTES),
}


@pytest.fixture
def folder(tmp_path):
    yield tmp_path
    shutil.rmtree(tmp_path)


@pytest.mark.parametrize("name", FORMATS)
def test_files(name, folder, race, report, peak_megabytes, unchecked):
    suffix, share, write, decode, sizes = FORMATS[name]
    rows = int(share * GIGABYTES * 1e9 / (16 * DIM * SHARDS))
    paths = [str(folder / f"run{number}{suffix}") for number in range(SHARDS)]
    for seed, path in enumerate(paths):
        write(path, *SYSTEM.sample(rows, rng=seed))
    os.sync()  # Writing back to disk would compete with whoever is timed first.
    job = f"{name}, {sum(map(os.path.getsize, paths)) / 1e9:.2g} GB"

    def certify():
        certificate = ss.certify(ss.open_data(folder), SUBSPACE, modes=MODES, threads=THREADS)
        assert certificate.conclusive
        assert certificate.samples == rows * SHARDS

    def only_decoding(size):
        def run():
            with ThreadPoolExecutor(THREADS) as pool:
                list(pool.map(decode, paths, [size] * SHARDS))

        return run

    rivals = {str(size): only_decoding(size) for size in sizes}
    if name == "npy":
        seconds = race(certify, rounds=9, unchecked=unchecked(certify), **rivals)
        checks = 100 * (1 - seconds.pop("unchecked") / seconds["ours"])
        report(job, "% of the time in sampling checks", checks, at_most=5)
    else:
        seconds = race(certify, rounds=4, **rivals)
    ours = seconds.pop("ours")
    rival = "reading" if decode is read_bytes else "decoding"
    report(job, "million rows/s", rows * SHARDS / ours / 1e6)
    target = 0.75 if name == "npy" else 0.7
    report(
        job, f"share of the speed of only {rival}", min(seconds.values()) / ours, at_least=target
    )

    whole, tenth = (
        peak_megabytes(
            "import switchspan as ss\n"
            f"ss.certify(ss.open_data({files}), {SUBSPACE}, modes={MODES}, threads={THREADS})"
        )
        for files in (paths, paths[: SHARDS // 10])
    )
    report(job, "peak MB", whole, at_most=500)
    report(job, "peak MB on a tenth", tenth, at_most=500)


def write_like_polars(path, x, y):
    pa.parquet.write_table(as_table(x, y), path, 2**17, compression="zstd", use_dictionary=False)


def write_with_polars(path, x, y):
    import polars

    polars.from_arrow(as_table(x, y)).write_parquet(path, compression="snappy")


def write_short_csv(path, x, y):
    pa.csv.write_csv(as_table(x.round(6), y.round(6)), path)


# Each file holds up to 1 GB. Its suffix, its rows, its writer, and the target.
LARGE_FILES = {
    "CSV": (".csv", 3_000_000, write_csv, 1.0),
    "CSV, 6 decimals": (".csv", 6_000_000, write_short_csv, None),
    "Parquet": (".parquet", 2**23, write_parquet, 0.9),
    "Parquet, Snappy by polars": (".parquet", 2**23, write_with_polars, 0.9),
    "Parquet, Zstandard": (".parquet", 2**23, write_like_polars, None),
}


@pytest.mark.parametrize("name", LARGE_FILES)
def test_one_large_file(name, folder, race, report, peak_megabytes, monkeypatch):
    monkeypatch.setenv("POLARS_MAX_THREADS", str(THREADS))  # It is read at the first import.
    import duckdb
    import polars

    assert polars.thread_pool_size() == THREADS
    suffix, rows, write, target = LARGE_FILES[name]
    path, rows = str(folder / f"rows{suffix}"), int(rows * min(GIGABYTES, 1))
    write(path, *SYSTEM.sample(rows, rng=0))
    os.sync()
    job = f"one file of {name}, {os.path.getsize(path) / 1e9:.2g} GB"
    scan = polars.scan_csv if suffix == ".csv" else polars.scan_parquet

    def certify():
        certificate = ss.certify(path, SUBSPACE, modes=MODES, threads=THREADS)
        assert certificate.conclusive
        assert certificate.samples == rows

    def with_duckdb():
        with duckdb.connect(config={"threads": THREADS}) as database:
            database.execute("select sum(columns(*)) from query_table(?)", [path]).fetchall()

    seconds = race(
        certify,
        in_memory=lambda: scan(path).sum().collect(engine="in-memory"),
        streaming=lambda: scan(path).sum().collect(engine="streaming"),
        duckdb=with_duckdb,
    )
    ours, faster_engine = seconds["ours"], min(seconds["in_memory"], seconds["streaming"])
    report(job, "million rows/s", rows / ours / 1e6)
    report(job, "× the speed of polars, summing", faster_engine / ours, at_least=target)
    report(job, "× the speed of DuckDB, summing", seconds["duckdb"] / ours)
    call = f"ss.certify({path!r}, {SUBSPACE}, modes={MODES}, threads={THREADS})"
    report(job, "peak MB", peak_megabytes(f"import switchspan as ss\n{call}"), at_most=500)
