"""Modes and runs stay what they were given as, in every library and format."""

import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import switchspan as ss
from log_fixtures import assert_pairs, chunks_of, gathered, true_pairs, without
from switchspan.sources.cells import BLANKS
from switchspan.sources.resolve import as_source

X = np.random.default_rng(0).standard_normal((12, 2))
STATES = {"a": X[:, 0], "b": X[:, 1]}
BIG = [2**62 + at % 3 for at in range(12)]
LACKING = {"lack a value": 1}


def holed(cells):
    return [*cells[:4], None, *cells[5:]]


def pairs_of(modes):
    return true_pairs([X], modes=[np.array(modes)])


def chunked(array):
    return pa.chunked_array([array[:5], array[5:]])


COLUMNS = {
    "list": list,
    "objects": lambda cells: np.array(cells, object),
    "pandas": lambda cells: pd.Series(pd.array(cells)),
    "pandas categories": lambda cells: pd.Series(pd.array(cells)).astype("category"),
    "plain categories": lambda cells: pd.Series(pd.Categorical(cells)),
    "pandas on arrow": lambda cells: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(cells))),
    "polars": pl.Series,
    "arrow": pa.array,
    "dictionary": lambda cells: pa.array(cells).dictionary_encode(),
    "chunked dictionary": lambda cells: chunked(pa.array(cells).dictionary_encode()),
    "table": lambda cells: pa.table({"m": chunked(pa.array(cells).dictionary_encode())}),
    "masked": lambda cells: np.ma.array(
        [it or cells[0] for it in cells], mask=np.equal(cells, None)
    ),
}


@pytest.mark.parametrize("kind", COLUMNS)
@pytest.mark.parametrize("modes", [[*BLANKS[1:], "on", "None"], BIG], ids=["words", "64 bits"])
@pytest.mark.filterwarnings("ignore:the modes")
def test_only_a_null_is_missing_in_memory(kind, modes):
    log = ss.trajectories(X, mode=COLUMNS[kind](holed(modes)))
    assert_pairs(log, without(pairs_of(modes), 4), LACKING)
    found, _ = gathered(chunks_of(ss.pairs(X, X, mode=COLUMNS[kind](modes))))
    assert found["modes"].tolist() == [*map(str, modes)]
    with pytest.raises(ValueError, match="row 4: the mode is missing"):
        list(chunks_of(ss.pairs(X, X, mode=COLUMNS[kind](holed(modes)))))


@pytest.mark.parametrize("modes", [["NA", "null", "EU"] * 4, BIG], ids=["words", "64 bits"])
@pytest.mark.parametrize("coded", [False, True])
@pytest.mark.filterwarnings("ignore:the modes")
def test_typed_tables_keep_labels_and_nulls(modes, coded, tmp_path):
    column = pa.array(holed(modes))
    table = pa.table({**STATES, "m": column.dictionary_encode() if coded else column})
    pq.write_table(table, tmp_path / "log.parquet")
    for data in (table, pl.from_arrow(table), tmp_path / "log.parquet"):
        assert_pairs(ss.trajectories(data, mode="m"), without(pairs_of(modes), 4), LACKING)


def test_nulls_among_coded_numbers_stay_null():
    inputs = chunked(pa.array(holed([0.5, 1.5] * 6)).dictionary_encode())
    expected = without(true_pairs([X], [np.array([[0.5], [1.5]] * 6)]), 4)
    assert_pairs(ss.trajectories(X, inputs=inputs), expected, LACKING)
    with pytest.raises(ValueError, match="row 4"):
        ss.certify((pa.table({"a": X[:, 0], "b": inputs}), X), [1, 0], modes=1)


def test_long_names_of_runs_stay_apart_in_files(tmp_path):
    runs = np.repeat([2**63 + 1, 2**63 + 2], 6).astype(np.uint64)
    table = pd.DataFrame({**STATES, "run": runs})
    table.to_csv(tmp_path / "log.csv", index=False)
    table.to_parquet(tmp_path / "log.parquet")
    np.savez(tmp_path / "log.npz", **table)
    for path in tmp_path.iterdir():
        assert_pairs(ss.trajectories(path, run="run"), true_pairs([X[:6], X[6:]]))


def test_a_fill_value_does_not_round_the_other_labels(tmp_path):
    with h5py.File(tmp_path / "log.h5", "w") as file:
        file["x"], file["m"] = X, [it or -1 for it in holed(BIG)]
        file["m"].attrs["_FillValue"] = -1
    log = ss.trajectories(tmp_path / "log.h5", states="x", mode="m")
    assert_pairs(log, without(pairs_of(BIG), 4), LACKING)


def test_labels_that_were_rounded_together_are_refused(tmp_path):
    pd.DataFrame({**STATES, "m": np.array(BIG) - 2**62 + 2**53}).to_excel(tmp_path / "log.xlsx")
    for data in (pd.DataFrame({**STATES, "m": holed(BIG)}), tmp_path / "log.xlsx"):
        with pytest.raises(ValueError, match="too large to tell whole numbers apart"):
            ss.trajectories(data, mode="m")


def written(path, modes):
    table = pd.DataFrame({**STATES, "m": modes})
    (table.to_csv if path.suffix == ".csv" else table.to_excel)(path, index=False)
    return path


@pytest.mark.parametrize("name", ["log.csv", "log.xlsx"])
@pytest.mark.parametrize("modes", [["EU", "NA"], ["on", "null"], ["a", "N/A"], ["1", "null"]])
@pytest.mark.parametrize("role", ["mode", "run"])
def test_in_text_a_label_that_may_be_missing_is_refused_by_name(name, modes, role, tmp_path):
    with pytest.raises(ValueError, match=f"line 3: '{modes[1]}' may be the name of a {role}"):
        ss.trajectories(written(tmp_path / name, modes * 6), **{role: "m"})


def test_in_text_a_missing_mode_that_is_in_no_doubt_is_read(tmp_path):
    numbers, words = ["1", "2"] * 6, ["on", "off"] * 6
    for modes, blank in ((numbers, "NA"), (numbers, "nan"), (words, "")):
        path = written(tmp_path / "log.csv", [it or blank for it in holed(modes)])
        assert_pairs(ss.trajectories(path, mode="m"), without(pairs_of(modes), 4), LACKING)
    path = written(tmp_path / "log.csv", [*words[:-1], "NA"])
    assert_pairs(ss.trajectories(path, mode="m"), pairs_of(words))


@pytest.mark.parametrize("role", ["inputs", "mode", "run", "time"])
def test_what_identifies_a_source_covers_every_role(role, tmp_path):
    def marks(last):
        given = {"inputs": X[:, 0], "mode": np.ones(12), "run": np.ones(12), "time": np.arange(12)}
        given[role] = np.append(given[role][:-1], last)
        table = pd.DataFrame({**STATES, **given})
        sources = [ss.trajectories(X, **given), ss.trajectories(table, **{k: k for k in given})]
        if role in ("inputs", "mode"):
            sources.append(ss.pairs(X, X, **{role: given[role]}))
        return [as_source(source).reading() for source in sources]

    assert marks(11) == marks(11)
    assert all(ours != theirs for ours, theirs in zip(marks(11), marks(12), strict=True))


def test_a_stamp_tells_which_columns_of_a_file_were_read(tmp_path):
    path = tmp_path / "rows.csv"
    pd.DataFrame(np.hstack([X, X**2]), columns=["x1", "y1", "u", "v"]).to_csv(path, index=False)
    stamps = {next(as_source(ss.open_data(path, inputs=name)).shards()).stamp() for name in "uvu"}
    assert len(stamps) == 2
