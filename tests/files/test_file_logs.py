"""Logs in files, and rows in files with inputs and modes."""

import os
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from file_fixtures import header, save_hdf5, save_mat73, save_zarr

import switchspan as ss
from log_fixtures import (
    INPUTS,
    ROLES,
    STATES,
    assert_pairs,
    chunks_of,
    long_table,
    random_runs,
    true_pairs,
    without,
)
from switchspan.cli.inputs import open_source
from switchspan.cli.parser import build_parser
from switchspan.sources.context import Form
from switchspan.sources.files.text import rows
from switchspan.sources.resolve import as_source

X, U, MODES = random_runs()
TABLE, PAIRS = long_table(X, U, MODES), true_pairs(X, U, MODES)
GAP, LACKING = "span a gap in time", "lack a value"
BROKEN = "cross a blank line, a comment, a header or the end of a file"
TABLES = {
    "log.csv": lambda table, path: table.to_csv(path),
    "log.csv.gz": lambda table, path: table.to_csv(path, index=False, sep=";", decimal=","),
    "log.tsv": lambda table, path: table.to_csv(path, index=False, sep="\t", na_rep="NA"),
    "log.xlsx": lambda table, path: table.to_excel(path, index=False),
    "log.parquet": lambda table, path: table.to_parquet(path, row_group_size=16),
    "log.feather": lambda table, path: table.reset_index(drop=True).to_feather(path),
}
ARRAYS = {
    "log.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "log.h5": save_hdf5,
    "log.hdf5": lambda path, arrays: save_hdf5(path, arrays, compression="gzip"),
    "log.zarr": save_zarr,
    "log.mat": scipy.io.savemat,
    "new.mat": lambda path, arrays: save_mat73(
        path, {name: np.atleast_2d(it).astype(float) for name, it in arrays.items()}
    ),
}


@pytest.fixture(params=["whole", "small blocks", "no pyarrow"])
def any_parser(request, monkeypatch):
    if request.param == "small blocks":
        monkeypatch.setattr(rows, "_BLOCK_BYTES", 300)
    return lambda: (
        request.param == "no pyarrow" and monkeypatch.setitem(sys.modules, "pyarrow", None)
    )


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize("name", TABLES)
def test_long_tables(tmp_path, name, dated):
    table, words = TABLE.copy(), np.array(["on", "off", "none"])
    if dated:
        table["t"] = pd.Timestamp("2024-02-29 23:59:59") + pd.to_timedelta(table.t.round(1), "s")
        table["mode"], table["run"] = words[table["mode"]], "car " + table.run.astype(str)
    table.loc[5, "b"] = np.nan
    TABLES[name](table.drop(20).sort_values("t", kind="stable"), tmp_path / name)
    expected = without(
        true_pairs(X, U, [words[it] for it in MODES] if dated else MODES), [4, 5, 19, 20]
    )
    log = ss.trajectories(tmp_path, **ROLES)
    assert log.names == tuple(STATES)
    assert_pairs(log, expected, {GAP: 1, LACKING: 2}, ordered=False, rtol=1e-15)


@pytest.mark.parametrize("stacked", [False, True])
@pytest.mark.parametrize("name", ARRAYS)
def test_variables(tmp_path, name, stacked):
    x, u, modes = map(np.array, random_runs([9] * (5 if stacked else 1)))
    arrays = {"x": x, "u": u[:, :-1], "q": modes[:, :-1]}
    arrays = {name: it if stacked else it[0] for name, it in arrays.items()}
    ARRAYS[name](tmp_path / name, arrays | {"t": np.arange(9) / 8, "A": np.eye(3)})
    log = ss.trajectories(tmp_path / name, "x", "u", "q", time="t")
    assert_pairs(log, true_pairs(x, u, modes))


@pytest.mark.parametrize("order", "CF")
def test_matrices_without_names(tmp_path, order):
    np.save(tmp_path / "long.npy", np.array(TABLE, order=order))
    np.savetxt(tmp_path / "long.txt", TABLE)
    for path in (tmp_path / "long.npy", tmp_path / "long.txt"):
        assert_pairs(ss.trajectories(path, inputs=[3, 4], mode=5, run=6, time=7), PAIRS)
        with pytest.raises(ValueError, match=r"column 5 .* whole numbers"):
            ss.trajectories(path)
    np.save(tmp_path / "runs.npy", np.array([X[0], -X[0]], order=order))
    assert_pairs(ss.trajectories(tmp_path / "runs.npy"), true_pairs([X[0], -X[0]]))
    np.save(tmp_path / "wide.npy", np.array(X[0].T, order=order))
    np.savetxt(tmp_path / "wide.txt", X[0].T)
    for path in (tmp_path / "wide.npy", tmp_path / "wide.txt"):
        with pytest.raises(ValueError, match="transposed"):
            ss.trajectories(path)
    assert_pairs(ss.trajectories(tmp_path / "wide.npy", layout="columns"), true_pairs(X[:1]))


def test_labelled_arrays_and_frames(tmp_path):
    kept, expected = np.delete(np.arange(30), 5), without(true_pairs(X[:1]), [4, 5])
    array = xr.DataArray(X[0][kept].T, {"time": kept, "state": STATES}, ("state", "time"), "x")
    array.to_netcdf(tmp_path / "log.nc")
    assert_pairs(ss.trajectories(tmp_path / "log.nc", time="time"), expected, {GAP: 1})
    for style in ("fixed", "table"):
        path = tmp_path / f"{style}.h5"
        pd.DataFrame(X[0], columns=STATES).drop(5).to_hdf(path, key="log", format=style)
        assert_pairs(ss.trajectories(path), expected, {GAP: 1})
    TABLE.set_index(["run", "t"])[STATES].to_hdf(tmp_path / "levels.h5", key="log")
    with pytest.raises(ValueError, match="several levels"):
        ss.trajectories(tmp_path / "levels.h5")
    with h5py.File(tmp_path / "words.h5", "w") as file:
        file["x"], file["mode"] = X[0], MODES[0].astype(str).tolist()
    log = ss.trajectories(tmp_path / "words.h5", mode="mode")
    assert_pairs(log, true_pairs(X[:1], None, MODES[:1]))


def test_a_file_for_each_run(tmp_path):
    for number, run in TABLE.groupby("run"):
        run.drop(columns="run").iloc[:, :: -1 if number else 1].to_csv(tmp_path / f"{number}.csv")
    roles = {"inputs": "u", "mode": "mode", "time": "t"}
    assert_pairs(ss.trajectories(tmp_path, **roles), PAIRS)
    run.drop(columns="run").assign(t=run.t * 3).to_csv(tmp_path / "3.csv")
    with pytest.raises(ValueError, match=r"3\.csv, line 3: time moves on by 0\.3"):
        list(chunks_of(ss.trajectories(tmp_path, **roles)))


def test_runs_go_on_in_the_next_file_only_if_time_does(tmp_path):
    TABLE[:35].to_parquet(tmp_path / "0.parquet")
    TABLE[35:].to_parquet(tmp_path / "1.parquet")
    assert_pairs(ss.trajectories(tmp_path, **ROLES), PAIRS)
    untimed = ss.trajectories(tmp_path, **ROLES | {"time": False})
    assert_pairs(untimed, without(PAIRS, 33), {BROKEN: 1})
    TABLE.to_parquet(tmp_path / "2.parquet")
    assert_pairs(ss.trajectories(tmp_path, **ROLES), true_pairs(X + X, U + U, MODES + MODES))


@pytest.mark.parametrize("between", ["a,b,c\n", "\n", "# restarted\n"])
def test_no_pair_crosses_a_line_that_is_no_row(tmp_path, between, any_parser):
    texts = [pd.DataFrame(it).to_csv(index=False, header=False) for it in X]
    (tmp_path / "log.csv").write_text("a,b,c\n" + between.join(texts) + between)
    any_parser()
    log, expected = ss.trajectories(tmp_path), true_pairs(X)
    expected["opens"][1:] = False
    assert_pairs(log, expected, {BROKEN: 2})
    assert next(as_source(log).shards()).locate(29).endswith("log.csv, line 33")


@pytest.mark.parametrize("dim", [1, 3])
@pytest.mark.parametrize("timed", [False, True])
def test_missing_states_in_text(tmp_path, any_parser, dim, timed):
    table = pd.DataFrame(X[0], pd.date_range("2024-01-01", periods=30), STATES).iloc[:, :dim].copy()
    table.iloc[[0, 9]] = np.nan
    table.to_csv(tmp_path / "log.csv", index=timed)
    any_parser()
    expected = without(true_pairs([X[0][:, :dim]]), [0, 8, 9])
    assert_pairs(ss.trajectories(tmp_path, STATES[:dim]), expected, {LACKING: 3})


def test_only_states_and_inputs_set_the_precision(tmp_path):
    def precision(table):
        table.to_csv(tmp_path / "log.csv", index=False)
        rows = ss.open_data(tmp_path, ["a"], ["b"], inputs=INPUTS, mode="mode")
        return {
            next(chunks_of(it)).precision.absolute
            for it in (ss.trajectories(tmp_path, **ROLES), rows)
        }

    assert max(precision(TABLE.assign(u1=TABLE["mode"] % 2, u2=0.5))) < 1e-300
    assert precision(TABLE.round({"u2": 3})) == {5e-4}


def test_checkpoints_can_tell_a_change(tmp_path):
    TABLE.to_csv(path := tmp_path / "log.csv")
    log = ss.trajectories(path, **ROLES)
    shard = next(as_source(log).shards())
    stamp = shard.stamp()
    assert stamp == next(as_source(ss.trajectories(path, **ROLES)).shards()).stamp()
    others = ss.trajectories(path, **ROLES | {"inputs": "u1"}), as_source(log).first_steps()
    assert (
        len({as_source(it).reading() for it in (log, ss.trajectories(path, **ROLES), *others)}) == 3
    )
    os.utime(path, (0, 0))
    assert shard.stamp() != stamp
    with pytest.raises(ValueError, match="changed"):
        list(shard.read(0, None))


@pytest.mark.parametrize("name", [*TABLES, *ARRAYS])
def test_independent_rows_with_inputs_and_modes(tmp_path, name):
    x, y, u, modes = (PAIRS[key] for key in ("x", "y", "inputs", "modes"))

    def opened(u):
        if name in TABLES:
            table = pd.DataFrame(np.hstack([x, y, u]), columns=header(3) + INPUTS)
            TABLES[name](table.assign(mode=modes), tmp_path / name)
        else:
            ARRAYS[name](tmp_path / name, {"x": x, "y": y, "u": u, "mode": modes.astype(int)})
        return ss.open_data(tmp_path / name, inputs="u", mode="mode", offset=True)

    assert as_source(opened(u)).form == Form(2, True, True)
    assert_pairs(opened(u), {"x": x, "y": y, "inputs": u, "modes": modes}, rtol=1e-15)
    assert_pairs(ss.open_data(tmp_path / name, offset=True), {"x": x, "y": y}, rtol=1e-15)
    with pytest.raises(ValueError, match=r"(row 7|line 9): an input is missing"):
        list(chunks_of(opened(np.where(np.arange(60)[:, None] == 7, np.nan, u))))


def test_an_input_is_not_also_a_state(tmp_path):
    np.save(tmp_path / "rows.npy", np.hstack([X[0], X[0] ** 3, U[0]]))
    with pytest.raises(ValueError, match="give x= and y="):
        ss.open_data(tmp_path, inputs=[6, 7])
    with pytest.raises(ValueError, match="also a column"):
        ss.open_data(tmp_path, range(3), range(3, 6), inputs=[5, 6])


def test_the_command_line(tmp_path, capsys):
    def source(text):
        arguments = ["discover", str(tmp_path), *text.split()]
        return open_source(vars(build_parser().parse_args(arguments)))

    TABLE.to_csv(tmp_path / "log.csv", index=False)
    assert_pairs(source("--inputs u --mode mode --run run --time t"), PAIRS)
    assert_pairs(source("--states a,b,c --inputs 3,4 --mode @5 --run 6 --time none"), PAIRS)
    assert as_source(source("--x a --y b --inputs u1 --offset")).form == Form(1, True)
    with pytest.raises(ValueError, match="--run 'run', or --run none"):
        source("--log")
    with pytest.raises(SystemExit):
        source("--log --mode 3")
    assert "--modes 3" in capsys.readouterr().err
