"""Arrow, Excel, Zstandard and Delta, from the libraries that write them."""

import json
import struct
import sys
import uuid
import zlib
from decimal import Decimal

import deltalake
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
from file_fixtures import chunks, frame, halves, header, random_rows, read
from numpy.testing import assert_allclose, assert_array_equal

import switchspan as ss
from switchspan.sources.resolve import as_source

ROWS = random_rows()


def save_arrow(path, table):
    if path.suffix == ".parquet":
        return pa.parquet.write_table(table, path, row_group_size=70)
    new = pa.ipc.new_stream if path.suffix == ".arrows" else pa.ipc.new_file
    with new(path, table.schema) as writer:
        writer.write_table(table, max_chunksize=70)


def save_frame(path, table):
    if path.suffix == ".xlsx":
        table.to_excel(path)
    elif path.suffix == ".csv":
        table.to_csv(path)
    elif path.suffix == ".zst":
        with pa.CompressedOutputStream(path, "zstd") as file:
            file.write(table.to_csv().encode())
    else:
        save_arrow(path, pa.table(table))


NAMES = ["a.parquet", "a.feather", "a.arrow", "a.ipc", "a.arrows", "a.csv", "a.csv.zst", "a.xlsx"]
COLUMNS = {
    "lists": lambda side: pa.array(side.tolist()),
    "tensors": lambda side: pa.FixedShapeTensorArray.from_numpy_ndarray(side.copy()),
    "n×1 tensors": lambda side: pa.FixedShapeTensorArray.from_numpy_ndarray(side[..., None].copy()),
    "decimals": lambda side: pa.array([[Decimal(repr(it)) for it in row] for row in side.tolist()]),
}


@pytest.mark.parametrize("name", NAMES)
def test_any_range_of_rows_reads_back(tmp_path, name):
    save_frame(tmp_path / name, frame(ROWS))
    last_digit = 1e-15 * name.endswith("xlsx")
    assert_allclose(read(tmp_path), ROWS, rtol=last_digit)
    shard = next(as_source(ss.open_data(tmp_path)).shards())
    assert_allclose(
        np.vstack([it.y.copy() for it in shard.read(75, 215)]), ROWS[75:215, 3:], last_digit
    )
    gamma = np.max(np.linalg.norm(ROWS[:, 3:], axis=1) / np.linalg.norm(ROWS[:, :3], axis=1))
    certificate = ss.certify(tmp_path, np.empty((3, 0)), modes=1, sampling="unknown")
    assert certificate.gamma == pytest.approx(gamma)


@pytest.mark.parametrize("name", [name for name in NAMES if name != "a.csv"])
def test_a_truncated_file_is_refused(tmp_path, name):
    save_frame(path := tmp_path / name, frame(ROWS))
    path.write_bytes(path.read_bytes()[:-1000])
    with pytest.raises(ValueError, match=f"{name}.*truncated"):
        read(path)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("stored", [np.float32, np.float64])
def test_one_float32_column_sets_the_precision(tmp_path, name, stored):
    save_frame(tmp_path / name, frame(ROWS).astype({"y2": np.float32}).astype({"y2": stored}))
    for chunk in chunks(tmp_path):
        assert "float32" in chunk.precision.label
        error = np.abs(chunk.y - ROWS[chunk.start : chunk.stop, 3:])
        assert (error <= chunk.precision.relative * np.abs(chunk.y)).all()


def test_round_numbers_do_not_pass_for_float32(tmp_path):
    frame(ROWS).assign(y1=0.0, y2=np.round(ROWS[:, 0] * 8) / 8).to_parquet(tmp_path / "a.parquet")
    assert {chunk.precision.label for chunk in chunks(tmp_path)} == {"float64"}


@pytest.mark.parametrize("name", ["a.parquet", "a.arrow", "a.arrows"])
@pytest.mark.parametrize("kind", COLUMNS)
def test_vectors_in_cells(tmp_path, name, kind):
    columns = {side: COLUMNS[kind](states) for side, states in halves(ROWS).items()}
    save_arrow(tmp_path / name, pa.table(columns))
    assert_array_equal(read(tmp_path), ROWS)


def test_matrices_in_cells_are_refused(tmp_path):
    cells = pa.FixedShapeTensorArray.from_numpy_ndarray(ROWS.reshape(-1, 2, 3))
    save_arrow(tmp_path / "a.arrow", pa.table({"x": cells, "y": cells}))
    with pytest.raises(ValueError, match=r"column 'x' has type.*tensor"):
        read(tmp_path)


def test_the_scale_of_decimals_is_allowed_for(tmp_path):
    table = pa.table(frame(ROWS))
    table = table.set_column(5, "y3", table["y3"].cast(pa.decimal128(12, 4)))
    save_arrow(tmp_path / "a.parquet", table)
    error = np.abs(read(tmp_path) - ROWS).max()
    assert error <= next(chunks(tmp_path)).precision.absolute < 1.1 * error


def test_joined_streams_are_not_cut_short(tmp_path):
    for name in ("a.arrows", "a.csv.zst"):
        save_frame(path := tmp_path / name, frame(ROWS))
        path.write_bytes(path.read_bytes() * 2)
    assert_array_equal(read(tmp_path / "a.csv.zst"), np.vstack([ROWS, ROWS]))
    with pytest.raises(ValueError, match="had been joined"):
        read(tmp_path / "a.arrows")


def test_the_table_of_a_workbook_is_found_among_notes(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx", engine="openpyxl") as book:
        pd.Series({"dt": 0.1, "seed": 3, "modes": 2}).to_excel(book, sheet_name="settings")
        frame(ROWS).to_excel(book, sheet_name="rows", startrow=2, startcol=1)
        book.sheets["rows"]["A1"] = 'Run 7,\n"final"'
    assert_allclose(read(tmp_path), ROWS, rtol=1e-15)


def test_x_and_y_on_two_sheets_are_refused(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        for name, side in halves(random_rows(dim=4)).items():
            pd.DataFrame(side).to_excel(book, sheet_name=name)
    with pytest.raises(ValueError, match="sheets 'x', 'y'"):
        read(tmp_path)


@pytest.mark.parametrize(("cell", "cause"), [("=A9/2", "formula"), (None, "empty"), (True, "True")])
def test_a_bad_cell_of_a_workbook_is_named(tmp_path, cell, cause):
    book = openpyxl.Workbook()
    for row in [header(3), *ROWS.tolist()]:
        book.active.append(row)
    book.active["F9"] = cell
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(ValueError, match=rf"line 9, column 6 \(y3\).*{cause}"):
        read(tmp_path)


@pytest.fixture
def delta(tmp_path):
    """A table that was overwritten, whose live rows are ROWS, in the partitions of two modes."""
    folder = tmp_path / "lake 100%" / "table"
    for rows in (random_rows(seed=1), ROWS):
        table = pa.table(frame(rows).assign(mode=np.repeat(["a b", "c:d"], 150)))
        deltalake.write_deltalake(folder, table, mode="overwrite", partition_by=["mode"])
    return folder


def test_only_the_live_files_of_a_delta_table_are_read(delta):
    (delta.parent.parent / "link").symlink_to(delta)
    for where in (delta, delta.parent, delta / "*", delta / "**/*.parquet", delta / "../../link"):
        assert_array_equal(read(where), ROWS)
    assert_array_equal(read(min(delta.glob("mode=*"))), ROWS[:150])
    with pytest.raises(ValueError, match="dead file"):
        read(list(delta.rglob("*.parquet")))


def test_a_delta_table_needs_its_library_and_its_files(delta, monkeypatch):
    next(delta.rglob(ss.open_data(delta).files[0].rpartition("/")[2])).unlink()
    with pytest.raises(ValueError, match="not in the folder"):
        read(delta)
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(ImportError, match="pip install deltalake"):
        read(delta)


def test_rows_masked_by_a_deletion_vector_are_not_read(tmp_path):
    settings = {"delta.enableDeletionVectors": "true"}
    deltalake.write_deltalake(tmp_path, pa.table(frame(ROWS)), configuration=settings)
    assert_array_equal(read(tmp_path), ROWS)
    (log,) = (tmp_path / "_delta_log").glob("*.json")
    (added,) = (it["add"] for it in map(json.loads, log.read_text().splitlines()) if "add" in it)
    vector = {
        "storageType": "u",
        "pathOrInlineDv": "0" * 20,
        "offset": 1,
        "sizeInBytes": 34,
        "cardinality": 1,
    }
    actions = [{"remove": added}, {"add": added | {"deletionVector": vector}}]
    log.with_name(f"{1:020}.json").write_text("\n".join(map(json.dumps, actions)))
    # A roaring bitmap that holds row 7, framed by a version, its length and its checksum.
    bitmap = struct.pack("<IQIIIHHIH", 1681511377, 1, 0, 12346, 1, 0, 0, 16, 7)
    framed = struct.pack(">BI34sI", 1, len(bitmap), bitmap, zlib.crc32(bitmap))
    (tmp_path / f"deletion_vector_{uuid.UUID(int=0)}.bin").write_bytes(framed)
    with pytest.raises(ValueError, match="Delta table with deletion vectors"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("marker", "kind"),
    [("metadata/v1.metadata.json", "Iceberg"), (".hoodie/hoodie.properties", "Hudi")],
)
def test_tables_with_other_logs_are_refused(tmp_path, marker, kind):
    for path in (tmp_path / marker, tmp_path / "data/a.parquet"):
        path.parent.mkdir()
        frame(ROWS).to_parquet(path)
    for where in (tmp_path, tmp_path / "data", tmp_path / "*/*.parquet"):
        with pytest.raises(ValueError, match=kind):
            read(where)


def test_files_that_databricks_disowns_are_passed_over(tmp_path):
    for job in (1, 2, 3):
        frame(ROWS * job).to_parquet(tmp_path / f"part-0-tid-{job}-a.parquet")
        (tmp_path / f"_started_{job}").touch()
    (tmp_path / "_committed_1").write_text('{"removed": ["part-0-tid-2-a.parquet"]}')
    (tmp_path / "_committed_2").write_text('{"removed": []}')
    assert_array_equal(read(tmp_path), ROWS)
