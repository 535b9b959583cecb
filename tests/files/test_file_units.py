"""Files in different units are not joined, cells keep their spaces, and totals are no row."""

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xarray as xr

import switchspan as ss
from log_fixtures import assert_pairs, chunks_of, true_pairs
from switchspan.sources.resolve import as_source

ROWS = np.random.default_rng(0).standard_normal((40, 4))
NAMES = ["x1", "x2", "y1", "y2"]


def text(*head, delimiter=","):
    def write(path, units):
        lines = [line.format(names=",".join(NAMES), units=",".join(units)) for line in head]
        header = "\n".join(lines).replace(",", delimiter)
        np.savetxt(path, ROWS, delimiter=delimiter, header=header, comments="")

    return write


def workbook(path, units):
    pd.DataFrame([units, *ROWS.tolist()], columns=NAMES).to_excel(path, index=False)


def parquet(path, units):
    fields = [pa.field(n, "f8", metadata={"unit": u}) for n, u in zip(NAMES, units, strict=True)]
    pq.write_table(pa.table(list(ROWS.T), schema=pa.schema(fields)), path)


def hdf5(path, units):
    with h5py.File(path, "w") as file:
        for name, column, unit in zip(NAMES, ROWS.T, units, strict=True):
            file.create_dataset(name, data=column).attrs["units"] = np.bytes_(unit)


def netcdf(path, units):
    columns = zip(NAMES, ROWS.T, units, strict=True)
    dataset = xr.Dataset({name: ("row", it, {"units": unit}) for name, it, unit in columns})
    dataset.to_netcdf(path, engine="scipy")


WRITERS = {
    "below.csv": text("{names}", "{units}"),
    "above.csv": text("{units}", "{names}"),
    "comment.csv": text("{names}", "# {units}"),
    "spaces.txt": text("{names}", "{units}", delimiter=" "),
    "book.xlsx": workbook,
    "fields.parquet": parquet,
    "attributes.h5": hdf5,
    "attributes.nc": netcdf,
}
READERS = {
    "rows": ss.open_data,
    "log": lambda paths: ss.trajectories(paths, states=NAMES),
    "inputs of a log": lambda paths: ss.trajectories(paths, states="x1", inputs="x2"),
    "inputs of rows": lambda paths: ss.open_data(paths, x=["x1"], y=["y1"], inputs="x2"),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("reader", READERS)
def test_files_in_other_units_are_refused(name, reader, tmp_path):
    first, same, other = (tmp_path / f"{stem}-{name}" for stem in ("first", "same", "other"))
    for path, unit in ((first, "V"), (same, "V"), (other, "mV")):
        WRITERS[name](path, ["A", unit, "A", unit])
    assert len(list(as_source(READERS[reader]([first, same])).shards())) == 2
    with pytest.raises(ValueError, match=r"other-.* the unit 'mV', but in .*first-.* 'V'"):
        list(as_source(READERS[reader]([first, same, other])).shards())


def test_units_follow_their_columns(tmp_path):
    for name, order in (("a.csv", [0, 1]), ("b.csv", [1, 0])):
        table = pd.DataFrame([["[m]", "m/s"], *ROWS[:, :2].tolist()], columns=["p", "v"])
        table.iloc[:, order].to_csv(tmp_path / name, index=False)
    assert_pairs(ss.trajectories(tmp_path), true_pairs([ROWS[:, :2]] * 2))
    table.iloc[0, 0] = "mm"
    table.to_csv(tmp_path / "c.csv", index=False)
    with pytest.raises(ValueError, match="the unit 'mm'"):
        list(chunks_of(ss.trajectories(tmp_path, states=[0, 1])))


@pytest.mark.parametrize(
    "head",
    ["Vertical Units,V,{}\nTIME,a,b", "LabVIEW Measurement,\nY_Unit_Label,V,{}\nX_Value,a,b"],
)
def test_units_among_an_instruments_settings_count(head, tmp_path):
    for unit in ("V", "mV"):
        rows, path = np.column_stack([np.arange(40), ROWS[:, :2]]), tmp_path / f"{unit}.csv"
        np.savetxt(path, rows, delimiter=",", header=head.format(unit), comments="")
    with pytest.raises(ValueError, match="column 'b' has the unit"):
        list(chunks_of(ss.trajectories(tmp_path, states=["a", "b"], time=0)))


def test_units_that_change_within_a_file_are_refused(tmp_path):
    path, parts = tmp_path / "joined.csv", []
    for unit in ("V", "mV"):
        WRITERS["comment.csv"](path, ["A", unit, "A", unit])
        parts.append(path.read_text())
    path.write_text(parts[0] * 2)
    assert sum(len(it.x) for it in chunks_of(ss.open_data(path))) == 80
    path.write_text("".join(parts))
    with pytest.raises(ValueError, match="line 44, column 2: the unit changes from 'V' to 'mV'"):
        list(chunks_of(ss.open_data(path)))


@pytest.mark.parametrize("cell", ["31 Jan 2024", "1 2 3 4 5 6", "run 7, take 2", "2024 01 31 12"])
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize(
    ("name", "sep"),
    [("a.xlsx", ""), ("a.tsv", "\t"), ("a.tsv.gz", "\t"), ("a.txt", "\t"), ("a.csv", ";")],
)
def test_cells_are_not_split_at_spaces(cell, header, name, sep, tmp_path):
    rows, path = ROWS.round(3), tmp_path / name
    table = pd.DataFrame({"day": cell, "n": range(40), **dict(zip("abcd", rows.T, strict=True))})
    if sep:
        table.to_csv(path, sep=sep, index=False, header=header)
    else:
        table.to_excel(path, index=False, header=header)
    log = ss.trajectories(path, states=[2, 3], inputs=[4], time=False)
    assert_pairs(log, true_pairs([rows[:, :2]], [rows[:, 2:3]]))
    (chunk,) = chunks_of(ss.open_data(path, x=[2, 3], y=[4, 5]))
    assert (np.hstack([chunk.x, chunk.y]) == rows).all()


@pytest.mark.parametrize("ending", ["", "\n", "\r\n,,,,\r\n"])
def test_a_row_of_totals_is_refused(ending, tmp_path):
    path, table = tmp_path / "a.csv", pd.DataFrame(ROWS, ["a"] * 39 + ["Total"], NAMES)
    path.write_text(table.to_csv().rstrip() + ending)
    with pytest.raises(ValueError, match="line 41: the row 'Total'"):
        list(chunks_of(ss.open_data(path)))
    path.write_text(table.rename({"a": "Total"}).to_csv().rstrip() + ending)
    assert sum(len(it.x) for it in chunks_of(ss.open_data(path))) == 40
