"""A damaged shard stops the run, and the message says where."""

import io
import json
import struct
import tracemalloc

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest
import zarr
from file_fixtures import SAVERS, chunks, frame, halves, random_rows, read, save_zarr, saved
from numpy.lib import format as npy_format

import switchspan as ss
from switchspan.sources.resolve import as_source

ROWS = random_rows()
SINGLE_FILES = [name for name in SAVERS if not name.endswith(".zarr")]


def certify(path):
    return ss.certify(ss.open_data(path), [1, 0, 0], modes=1)


@pytest.mark.parametrize("name", SINGLE_FILES)
@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.98])
def test_a_truncated_file_is_named(tmp_path, name, share):
    path = saved(tmp_path, name, ROWS)
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match=name):
        certify(tmp_path)


def test_a_truncated_npy_names_its_first_lost_row(tmp_path):
    path = saved(tmp_path, "plain.npy", ROWS)
    path.write_bytes(path.read_bytes()[: -(100 * 48 + 1)])
    with pytest.raises(ValueError, match=r"plain\.npy, row 199: it is truncated"):
        certify(path)


def test_a_file_truncated_during_the_run(tmp_path):
    path = saved(tmp_path, "plain.npy", random_rows(40_000))
    reading = chunks(path)
    first = next(reading)
    with path.open("r+b") as file:
        file.truncate(1000)
    with pytest.raises(ValueError, match=rf"plain\.npy, at or after row {len(first.x)}.*truncated"):
        list(reading)


def test_a_file_replaced_after_it_was_listed(tmp_path):
    (shard,) = as_source(ss.open_data(saved(tmp_path, "plain.npy", ROWS))).shards()
    saved(tmp_path, "plain.npy", random_rows(dim=4))
    with pytest.raises(ValueError, match="changed"):
        list(shard.read(0, None))


def test_arrays_appended_to_a_npy_are_not_lost(tmp_path):
    with open(tmp_path / "a.npy", "wb") as file:
        np.save(file, ROWS)
        np.save(file, ROWS)
    with pytest.raises(ValueError, match="would go unread"):
        certify(tmp_path)


@pytest.mark.parametrize(
    "name",
    ["named.npz", "deflated.npz", "transposed.npz", "packed.csv.gz", "v7.mat", "struct.mat"],
)
@pytest.mark.parametrize("share", [0.3, 0.8])
def test_a_flipped_bit_fails_the_checksum(tmp_path, name, share):
    path = saved(tmp_path, name, random_rows(3000))
    content = bytearray(path.read_bytes())
    content[int(share * len(content))] ^= 1
    path.write_bytes(content)
    with pytest.raises(ValueError, match=f"{name}.*corrupt"):
        read(path)


@pytest.mark.parametrize("name", SAVERS)
def test_a_shard_of_another_dimension(tmp_path, name):
    np.save(tmp_path / "a.npy", ROWS)
    saved(tmp_path, name, random_rows(dim=4))
    with pytest.raises(ValueError, match=rf"{name}, row 0.*dimension 4.*a\.npy.*dimension 3"):
        certify(tmp_path)


@pytest.mark.parametrize("name", ["plain.npy", "scalars.parquet", "lists.parquet", "v73.mat"])
def test_a_nan_is_located(tmp_path, name):
    rows = ROWS.copy()
    rows[217, 4] = np.nan
    with pytest.raises(ValueError, match=f"{name}, row 217: y holds NaN"):
        certify(saved(tmp_path, name, rows))


@pytest.mark.parametrize("odd", [[1.0, 2.0], None])
def test_a_parquet_list_of_another_length(tmp_path, odd):
    columns = {name: side.tolist() for name, side in halves(ROWS).items()}
    columns["y"][217] = odd
    pa.parquet.write_table(pa.table(columns), tmp_path / "a.parquet", row_group_size=100)
    with pytest.raises(ValueError, match=r"a\.parquet, row 217: column 'y'"):
        certify(tmp_path)


def test_parquet_strings_are_not_parsed(tmp_path):
    frame(ROWS).astype({"y2": str}).to_parquet(tmp_path / "a.parquet")
    with pytest.raises(ValueError, match="column 'y2' has type"):
        certify(tmp_path)


def test_hdf5_chunks_that_were_never_written(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["x"] = ROWS[:, :3]
        file.create_dataset("y", (300, 3), "f8", chunks=(100, 3))[:200] = ROWS[:200, 3:]
    with pytest.raises(ValueError, match=r"a\.h5, row 200.*never written"):
        certify(tmp_path)


@pytest.mark.parametrize("shards", [None, (300, 3)])
def test_zarr_chunks_that_were_never_written(tmp_path, shards):
    save_zarr(tmp_path / "a.zarr", halves(ROWS), chunks=(100, 3), shards=shards)
    zarr.open_array(tmp_path / "a.zarr" / "y")[100:200] = 0  # Which zarr stores as no chunk.
    with pytest.raises(ValueError, match=r"a\.zarr, row 100.*fill value"):
        certify(tmp_path)


def test_a_truncated_zarr_chunk(tmp_path):
    save_zarr(tmp_path / "a.zarr", halves(ROWS), chunks=(100, 3))
    chunk = tmp_path / "a.zarr/y/c/1/0"
    chunk.write_bytes(chunk.read_bytes()[:-9])
    with pytest.raises(ValueError, match=r"a\.zarr, .*row.*corrupt"):
        certify(tmp_path)


def absurd_npy(folder, shape):
    header = io.BytesIO()
    npy_format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    (folder / "a.npy").write_bytes(header.getvalue() + bytes(4800))


def absurd_hdf5(folder, shape):
    with h5py.File(folder / "a.h5", "w") as file:
        file.create_dataset("rows", shape, "f8", chunks=(100, 6))[:100, :6] = ROWS[:100]


def absurd_zarr(folder, shape):
    save_zarr(folder / "a.zarr", {"rows": ROWS}, chunks=(100, 6))
    metadata = folder / "a.zarr/rows/zarr.json"
    metadata.write_text(json.dumps(json.loads(metadata.read_text()) | {"shape": shape}))


def absurd_mat(folder, shape):
    path = saved(folder, "v6.mat", ROWS)
    claim = struct.pack("<2i", *(min(size, 2**31 - 1) for size in shape))
    path.write_bytes(path.read_bytes().replace(struct.pack("<2i", 300, 3), claim))


@pytest.mark.parametrize("write", [absurd_npy, absurd_hdf5, absurd_zarr, absurd_mat])
@pytest.mark.parametrize("shape", [(10**14, 6), (300, 10**12), (10**8, 10**8)])
def test_an_absurd_size_is_refused_before_it_is_allocated(tmp_path, write, shape):
    write(tmp_path, shape)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=tmp_path.name):
            read(tmp_path)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_memory_does_not_grow_with_the_number_of_arrays(tmp_path):
    rows = random_rows(20_000, dim=50)
    path = saved(tmp_path, "vectors.npz", rows)
    tracemalloc.start()
    try:
        assert sum(len(chunk.x) for chunk in chunks(path)) == len(rows)
        assert tracemalloc.get_traced_memory()[1] < rows.nbytes / 2
    finally:
        tracemalloc.stop()
