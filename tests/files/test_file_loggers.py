"""Headers, cells and rows as loggers, scopes and spreadsheets write them."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import switchspan as ss
from log_fixtures import assert_pairs, chunks_of, true_pairs
from switchspan.cli import main
from switchspan.sources.files.text import rows

RNG = np.random.default_rng(0)
X, U = RNG.standard_normal((80, 2)), RNG.standard_normal((80, 1))
PAIRS = true_pairs([X], [U])
TABLE = pd.DataFrame({"t": range(80), "a": X[:, 0], "b": X[:, 1], "u": U[:, 0]})
STAMPS = pd.date_range("2024-01-01", periods=80, freq="h")
ROLES = {"states": ["a", "b"], "inputs": "u", "time": "t"}


@pytest.mark.parametrize(
    ("head", "names"),
    [
        ('"TOA5","site","CR1000","1234"\nt,a,b,u\nTS,V,V,A\n"","Avg","Avg","Smp"\n', "abu"),
        ("t,a,b,u\nClock,Probe,Probe,Drive\n\ns,V,V,A\n,Avg\n", "abu"),
        ("t,1,2,3\nsecond,V,V,A\n", "123"),
        ("t,101,102,103\ns,V,V,A\n", ["101", "102", "103"]),
        ("t,a,b,u,Start,Increment,\nSequence,V,V,A,-1.2e-03,2.0e-06\n", "abu"),
        ("t,a,b,u,t0 = -1.2e-03,tInc = 2e-06\ns,V,V,A\n", "abu"),
        ("t,a,b,u\ns,V,V,A,0,1,2,3\n", "abu"),
    ],
)
@pytest.mark.parametrize("time", [range(80), STAMPS])
@pytest.mark.parametrize("end", ["\n", ",\n"])
def test_headers(head, names, time, end, tmp_path):
    text = TABLE.assign(t=time).to_csv(index=False, header=False, lineterminator=end)
    (tmp_path / "log.csv").write_text(head + text)
    a, b, u = names
    for roles in ({"inputs": u, "time": "t"}, {"states": [1, 2], "inputs": 3, "time": 0}):
        log = ss.trajectories(tmp_path, **roles)
        assert_pairs(log, PAIRS)
        assert f"{a} (V), {b} (V), {u} (A)" in repr(log)


@pytest.mark.parametrize(("head", "names"), [("1,2\nV,V\n", "12"), ("a,b\nV,1\n", "ab")])
def test_numbers_in_the_header_of_a_log_without_times(head, names, tmp_path):
    (tmp_path / "log.csv").write_text(head + TABLE[["a", "b"]].to_csv(index=False, header=False))
    assert_pairs(ss.trajectories(tmp_path, states=list(names)), true_pairs([X]))


def test_names_that_outnumber_the_cells_are_not_cut(tmp_path):
    (tmp_path / "log.csv").write_text("t,a,b,u,v\n" + TABLE.to_csv(index=False, header=False))
    with pytest.raises(ValueError, match="4 cells, but the table has 5"):
        ss.trajectories(tmp_path, **ROLES)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "feather", "h5"])
def test_boolean_inputs(suffix, tmp_path):
    found = []
    for kind in (bool, int):
        table, path = TABLE.assign(u=(U > 0).astype(kind)), tmp_path / f"{kind.__name__}.{suffix}"
        writer = {"xlsx": "excel", "h5": "hdf"}.get(suffix, suffix)
        getattr(table, f"to_{writer}")(path, **{"key": "log"} if suffix == "h5" else {})
        log = ss.trajectories(path, **ROLES)
        assert_pairs(log, true_pairs([X], [1.0 * (U > 0)]), rtol=1e-14)
        found.append(next(chunks_of(log)).precision)
    assert found[0] == found[1]


def test_a_missing_boolean():
    columns = {"a": X[:4, 0], "u": pd.array([True, None, False, True])}
    (chunk,) = chunks_of(ss.trajectories(columns, inputs="u"))
    assert chunk.context.inputs.tolist() == [[1], [0]]


@pytest.mark.parametrize("size", [16, 300, 2**22])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_quoted_line_breaks(size, end, tmp_path, monkeypatch):
    monkeypatch.setattr(rows, "_BLOCK_BYTES", size)
    table = TABLE.assign(**{f"my{end}note": ""})
    table.iloc[[0, 20, 21, 79], -1] = f'checked,{end}{end}2 "leaks"{end}'
    table.to_csv(tmp_path / "log.csv", index=False, lineterminator=end)
    assert_pairs(ss.trajectories(tmp_path, **ROLES | {"time": False}), PAIRS)


def test_stray_quotes_swallow_no_row(tmp_path):
    lines = TABLE.assign(note="x").to_csv(index=False).splitlines()
    lines[9:12] = [line[:-1] + '"' for line in lines[9:12]]
    (tmp_path / "log.csv").write_text("\n".join(lines) + "\n")
    assert_pairs(ss.trajectories(tmp_path, **ROLES | {"time": False}), PAIRS)


@pytest.fixture(params=["memory", "csv", "parquet"])
def stored(request, tmp_path):
    def store(table):
        if request.param == "memory":
            return table
        getattr(table, f"to_{request.param}")(tmp_path / f"log.{request.param}", index=False)
        return tmp_path

    return store


def test_empty_and_sparse_columns_are_named(stored):
    for column, kept in (("b", TABLE.t < 0), ("u", TABLE.t < 0), ("a", TABLE.t % 4 == 0)):
        table = TABLE.assign(**{column: TABLE[column].where(kept)})
        with pytest.raises(ValueError, match=f"'{column}' is empty in {(~kept).sum()}"):
            ss.trajectories(stored(table), **ROLES)
    log = ss.trajectories(stored(TABLE.assign(a=TABLE.a.where(TABLE.t < 9))), **ROLES)
    assert "'a' is empty in 71" in repr(log)


@pytest.mark.parametrize("roles", [{}, {"time": "t"}, ROLES])
def test_the_advice_on_a_long_table_works(stored, roles):
    table = TABLE.melt("t", var_name="tag").sort_values("t")
    with pytest.raises(ValueError, match="long form") as error:
        ss.trajectories(stored(table), **roles)
    advice = str(error.value).partition("pandas with ")[2].partition(";")[0]
    assert_pairs(ss.trajectories(eval(advice), inputs="u"), PAIRS)


def test_a_table_with_one_tag_is_still_read_if_its_values_are_chosen(stored):
    table = TABLE.melt("t", ["a"], var_name="tag")
    with pytest.warns(UserWarning, match="long form"):
        assert ss.trajectories(stored(table), states="value", time="t").dim == 1


def test_labels_that_look_alike_are_pointed_out(stored):
    table = TABLE.assign(m=["Valve open", "shut"] * 39 + ["valve  open"] * 2)
    with pytest.warns(UserWarning, match="'Valve open' and 'valve  open'"):
        ss.trajectories(stored(table), **ROLES, mode="m")


def test_flags(tmp_path, capsys):
    x = 0.9 ** np.arange(80.0)[:, None] * [1, 0] + (-0.95) ** np.arange(80.0)[:, None] * [0, 1]
    table = pd.DataFrame({"Date": STAMPS.strftime("%d/%m/%Y"), "Time": STAMPS.strftime("%H:%M")})
    table[["a", "b"]] = x
    table.to_csv(tmp_path / "log.csv", index=False)
    call = ["certify", str(tmp_path), "--subspace", "1,0", "--modes", "1"]
    timed = [*call, "--time", "Date,Time"]
    for arguments, advice in [
        ([*call, "--log"], "--time Date,Time"),
        (timed, "--dayfirst or --no-dayfirst"),
        ([*timed, "--dayfirst", "--step", "3000"], "against --step 3000"),
    ]:
        assert main(arguments) != 0
        assert advice in capsys.readouterr().err
    assert main([*timed, "--dayfirst", "--step", "3600"]) == 0
    assert "gap" not in capsys.readouterr().out
    main([*timed, "--no-dayfirst"])
    assert "gap" in capsys.readouterr().out


def test_reports_and_plots_show_the_units_and_the_jitter():
    x = np.array([0.9, -0.95]) ** np.arange(80.0)[:, None]
    time = np.arange(80) + 0.1 * (np.arange(80) == 7)
    log = ss.trajectories({"t": time, "a (m)": x[:, 0], "b (V)": x[:, 1]}, time="t")
    report = " ".join(str(ss.certify_stability(log, modes=1)).split())
    assert "Units: a (m), b (V)." in report
    assert "evenly spaced, 1 apart" in report
    assert ss.fit_modes(log, modes=1).plot(Figure().subplots()).get_ylabel() == "a (m), b (V)"
