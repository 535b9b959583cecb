"""Logs in memory give the pairs that NumPy makes of the true runs, or a clear refusal."""

import control
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import switchspan as ss
from log_fixtures import (
    INPUTS,
    ROLES,
    STATES,
    assert_pairs,
    chunks_of,
    gathered,
    long_table,
    random_runs,
    true_pairs,
    without,
)
from switchspan.sources.base import Origin
from switchspan.sources.context import Form
from switchspan.sources.logs import runs
from switchspan.sources.resolve import as_source
from switchspan.sources.sheet import Sheet

X, U, MODES = random_runs()
TABLE, PAIRS = long_table(X, U, MODES), true_pairs(X, U, MODES)
GAP, LACKING = "span a gap in time", "lack a value"


@pytest.fixture(params=[1, 7, 1000])
def any_blocks(request, monkeypatch):
    monkeypatch.setattr(Sheet, "block_rows", request.param)


def read(*arguments, **options):
    return gathered(chunks_of(ss.trajectories(*arguments, **options)))


@pytest.mark.parametrize("rows", [slice(None), slice(-1)])
def test_arrays(rows, any_blocks):
    u, modes = [it[rows] for it in U], [it[rows] for it in MODES]
    log = ss.trajectories(X, inputs=u, mode=modes, offset=True)
    assert (as_source(log).origin, as_source(log).form, log.dim, log.names) == (
        Origin.LOGGED,
        Form(2, True, True),
        3,
        None,
    )
    assert_pairs(log, PAIRS)
    one = ss.trajectories(X[0].tolist(), inputs=u[0], mode=modes[0])
    assert_pairs(one, true_pairs(X[:1], U[:1], MODES[:1]))
    x, u, modes = map(np.array, random_runs([9] * 9))
    stacked = ss.trajectories(x, inputs=u[:, rows], mode=modes[:, rows], time=np.arange(9))
    assert_pairs(stacked, true_pairs(x, u, modes))
    given = {"inputs": u[:, rows].swapaxes(1, 2).copy(), "mode": modes[:, rows]}
    turned = ss.trajectories(x.swapaxes(1, 2).copy(), **given, layout="columns")
    assert_pairs(turned, true_pairs(x, u, modes))
    one_input = ss.trajectories(x[::2], states=[2, 0], inputs=u[::2, rows, 1])
    assert_pairs(one_input, true_pairs(x[::2, :, [2, 0]], u[::2, :, 1:]))


def test_one_state_and_other_layouts():
    assert_pairs(ss.trajectories(X[0][:, 0]), true_pairs([X[0][:, :1]]))
    assert_pairs(ss.trajectories([it[:, 0] for it in X]), true_pairs([it[:, :1] for it in X]))
    turned = ss.trajectories([it.T for it in X], inputs=[it.T for it in U], layout="columns")
    assert_pairs(turned, true_pairs(X, U))
    labelled = xr.DataArray(X[0].T, {"time": np.r_[:5, 6:31]}, ("state", "time"))
    assert_pairs(ss.trajectories(labelled), without(true_pairs(X[:1]), 4), {GAP: 1})


def test_time_responses():
    model = control.ss([[0.5, 0.2], [0, 0.9]], np.eye(2), [[1, 0]], 0, 0.1, states=["p", "v"])
    forced = control.forced_response(model, U=U[0].T, X0=[1, 2], transpose=False)
    log = ss.trajectories(forced)
    assert log.names == ("p", "v")
    assert_pairs(log, true_pairs([forced.states.T], U[:1]))
    for response in (control.step_response(model, 2), [forced, forced]):
        found, _ = read(response)
        assert found["opens"].sum() == 2
        np.testing.assert_allclose(found["y"], found["x"] @ model.A.T + found["inputs"], atol=1e-14)
    assert as_source(ss.trajectories(control.initial_response(model, 2, [1, 2]))).form == Form()


@pytest.mark.parametrize(
    "convert",
    [
        lambda it: it,
        lambda it: it.convert_dtypes(),
        lambda it: it.convert_dtypes(dtype_backend="pyarrow"),
        lambda it: it.astype({"mode": "category", "run": str}),
        lambda it: it.astype({"mode": float}).set_index(["run", "t"]),
        lambda it: it.to_records(index=False),
        lambda it: it.to_dict("list"),
        lambda it: it.to_xarray(),
        pl.from_pandas,
        pa.table,
    ],
)
def test_tables(convert):
    damaged = TABLE.assign(b=TABLE.b.mask(TABLE.index == 5))
    log = ss.trajectories(convert(damaged), **ROLES)
    assert log.names == tuple(STATES)
    assert_pairs(log, without(PAIRS, [4, 5]), {LACKING: 2})


def test_an_index_gives_the_run_and_the_time():
    assert_pairs(ss.trajectories(TABLE.set_index(["run", "t"])[STATES]), true_pairs(X))
    dropped = pd.DataFrame(X[0]).drop(5)
    assert_pairs(ss.trajectories(dropped), without(true_pairs(X[:1]), [4, 5]), {GAP: 1})
    frames = [pd.DataFrame(it, columns=STATES) for it in X]
    assert_pairs(ss.trajectories([frames[0], frames[1][STATES[::-1]], frames[2]]), true_pairs(X))
    with pytest.raises(ValueError, match=r"row 30: time goes back.*run="):
        ss.trajectories(pd.concat(frames))
    with pytest.raises(ValueError, match="run='level_0'"):
        ss.trajectories(pd.concat(frames, keys=range(3)))
    keyed = ss.trajectories(pd.concat(frames, keys=range(3)), run="level_0", time="level_1")
    assert_pairs(keyed, true_pairs(X))


@pytest.mark.parametrize("timed", [True, False])
def test_interleaved_runs(timed, any_blocks):
    mixed = TABLE.sort_values("t", kind="stable", ignore_index=True)
    mixed["run"] += 2**62  # As floats, these would be one run.
    assert_pairs(ss.trajectories(mixed, **ROLES | {"time": timed and "t"}), PAIRS, ordered=False)


def test_what_is_left_out_is_counted_once_however_the_log_is_read(any_blocks):
    table = TABLE.astype({"mode": float})
    table.loc[0, "a"] = table.loc[10, "u1"] = table.loc[29, "u2"] = table.loc[12, "mode"] = np.nan
    table.loc[35, "t"] = table.loc[62, "c"] = np.nan
    log = ss.trajectories(table.drop([20, 21]), **ROLES)
    expected, counts = without(PAIRS, [0, 10, 12, 19, 20, 21, 33, 34, 59]), {GAP: 1, LACKING: 6}
    assert_pairs(log, expected, counts)
    (shard,) = as_source(log).shards()
    for cut in (1, 9, 16, 51):
        found, left_out = gathered([*shard.read(0, cut), *shard.read(cut, None)])
        assert left_out == counts
        np.testing.assert_array_equal(found["y"], expected["y"])
    first = as_source(log).first_steps()
    assert (first.origin, first.form) == (Origin.INDEPENDENT, as_source(log).form)
    assert_pairs(first, {name: it[[29, 40]] for name, it in PAIRS.items() if name != "opens"})


STEPS = np.delete(np.arange(20_000), [1, 700, 701])


@pytest.mark.parametrize(
    "time",
    [
        STEPS,
        STEPS * 10**6 + 1_700_000_000 * 10**9,
        STEPS * 1e-9 - 1e-5,
        STEPS * 0.01 + 1.7e9,
        np.cumsum(np.full(20_000, 0.1))[STEPS],
        (STEPS * 0.1).astype(np.float32),
        np.round(STEPS / 60, 3),
        np.round(STEPS * 1000 / 60),
        np.array([float(f"{it / 30:g}") for it in STEPS]),
        np.datetime64("2024-01-01") + STEPS,
        np.datetime64("2024-01-01", "ns") + 50 * STEPS,
        (np.datetime64("2024-01-01", "ms") + np.rint(STEPS * 1000 / 30).astype(int)).astype(str),
        pd.date_range("2024-01-01", periods=20_000, freq="h", tz="Europe/Paris")[STEPS],
        pd.to_timedelta(STEPS * 100, "ms").astype(str),
    ],
)
def test_times_as_people_have_them(time):
    x = np.random.default_rng(0).standard_normal((20_000, 2))
    expected = without(true_pairs([x]), [0, 1, 699, 700, 701])
    assert_pairs(ss.trajectories(x[STEPS], time=time), expected, {GAP: 2})


@pytest.mark.parametrize(
    ("time", "message"),
    [(0.2, "goes back"), (0.6, "repeats"), (0.75, "by 0.15")],
)
def test_bad_time_names_its_row(time, message, any_blocks):
    table = TABLE.round({"t": 6})
    table.loc[37, "t"] = time
    with pytest.raises(ValueError, match=f"row 37: time .*{message}"):
        read(table, **ROLES)


@pytest.mark.parametrize("factor", [1.1, 2, 0.5])
def test_runs_share_one_step(factor):
    table = TABLE.assign(t=TABLE.t * np.where(TABLE.run == 1, factor, 1))
    with pytest.raises(ValueError, match=r"row 31: time moves on.*share one step"):
        read(table, **ROLES)


def test_only_runs_that_are_under_way_are_limited(monkeypatch, any_blocks):
    monkeypatch.setattr(runs, "_MOST_RUNS", 2)
    assert_pairs(ss.trajectories(TABLE, **ROLES), PAIRS)
    monkeypatch.setattr(Sheet, "block_rows", 7)
    with pytest.raises(ValueError, match="at most 2 runs"):
        read(TABLE.sort_values("t", kind="stable", ignore_index=True), **ROLES)


def test_a_mode_has_one_name_however_it_is_stored():
    modes = np.array([1, 1.0, "1", " 1.00", b"1", "e\u0301", "\xe9", 0], object)
    found, _ = read({"a": X[0][:8, 0], "Remarks": modes, "q": modes}, mode="q")
    assert found["modes"].tolist() == ["1"] * 5 + ["\xe9"] * 2


@pytest.mark.parametrize("other", ["heat.", "heat\0", "ｈｅａｔ"])
def test_modes_that_look_alike_are_pointed_out(other):
    with pytest.warns(UserWarning, match="look alike"):
        read(X[0], mode=np.array(["heat", other] * 15, object))


def test_places_and_precision():
    (shard,) = as_source(ss.trajectories(X)).shards()
    assert shard.locate(31) == "data, run 1, step 2"
    single = ss.trajectories(TABLE.astype({"u2": "f4"}), **ROLES)
    assert next(chunks_of(single)).precision.label == "float32"
    keys = ss.trajectories(TABLE.astype({"t": "f4", "mode": "f2"}), **ROLES)
    assert next(chunks_of(keys)).precision.label == "float64"
    readings = {
        as_source(ss.trajectories(X[0], inputs=it)).reading() for it in (U[0], U[0].copy(), -U[0])
    }
    assert len(readings) == 2


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (TABLE, ROLES | {"run": None}, "run='run'"),
        (TABLE, ROLES | {"time": None}, "time='t'"),
        (TABLE, ROLES | {"run": False}, "row 30: time goes back.*run="),
        (TABLE, ROLES | {"states": None, "mode": None}, "mode='mode'"),
        (TABLE, ROLES | {"states": None, "inputs": None}, "'u1' may not be a state"),
        (TABLE, ROLES | {"inputs": ["a"]}, "more than once"),
        (TABLE, ROLES | {"inputs": U[0]}, "names or positions"),
        (TABLE.rename(columns={"run": "vehicleId"}), {"states": STATES, "time": "t"}, "vehicleId"),
        (TABLE[[*STATES, "run"]].rename(columns={"run": "car"}), {}, "'car' holds only whole"),
        (TABLE.assign(run=TABLE.run.mask(TABLE.index == 4)), ROLES, "row 4: the run is missing"),
        (TABLE.assign(t="noon"), ROLES, "neither a number nor a date"),
        (TABLE.assign(a=np.nan), ROLES, "no pair.*60 of its steps lack a value"),
        (pd.DataFrame(U[0], columns=["x1", "y1"]), {}, "open_data"),
        (pl.from_pandas(TABLE).lazy(), ROLES, "collect"),
        (TABLE[["t", *STATES]].to_numpy(), {}, "column 0 .* equal steps"),
        (X[0].T, {}, "transposed"),
        ({"x": X[0].T}, {}, "transposed"),
        (np.stack([X[0].T] * 5), {}, "transposed"),
        ([it.T for it in X], {}, "transposed"),
        (X[0][:, :, None], {}, "column vectors"),
        ([X[0], U[0]], {}, r"run 1 has shape \(30, 2\)"),
        ([[1.0, 2.0], [3.0], [4.0, 5.0]], {}, "ragged"),
        ([X[0], X[1] * np.inf], {}, "run 1, step 0: state 0 .* infinity"),
        (X[0], {"inputs": U[0][:-2]}, "30 or 29 rows"),
        (X, {"inputs": U[:2]}, "3 runs"),
        (X[0], {"mode": 3}, "modes="),
        (X[0], {"offset": np.ones(3)}, "True or False"),
        (X[0][:1], {"layout": "rows"}, "no run has two states"),
        ([], {}, "shape"),
    ],
)
def test_what_is_doubtful_is_refused(data, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        read(data, **options)


def test_pairs():
    x, y, u, modes = (PAIRS[name] for name in ("x", "y", "inputs", "modes"))
    assert all(ours is theirs for ours, theirs in zip(ss.pairs(x, y), (x, y), strict=True))
    source = ss.pairs(x, y, pd.DataFrame(u, columns=INPUTS), modes.astype(float))
    assert (as_source(source).origin, as_source(source).form) == (
        Origin.INDEPENDENT,
        Form(2, False, True),
    )
    assert_pairs(source, {"x": x, "y": y, "inputs": u, "modes": modes})
    np.testing.assert_array_equal(
        gathered(next(as_source(source).shards()).read(5, 9))[0]["inputs"], u[5:9]
    )
    assert_pairs(ss.pairs(x, y, offset=True), {"x": x, "y": y})
    hole = np.where(np.arange(len(x)) == 7, np.nan, 1)
    for role, message in (("inputs", "an input is missing"), ("mode", "the mode is missing")):
        with pytest.raises(ValueError, match=f"row 7: {message}"):
            list(chunks_of(ss.pairs(x, y, **{role: hole})))
    with pytest.raises(ValueError, match="needs 60 rows"):
        ss.pairs(x, y, u[1:])


def test_shards_are_not_written_without_what_they_cannot_hold(tmp_path):
    for source in (ss.trajectories(X), ss.pairs(X[0], X[0], offset=True)):
        with pytest.raises(ValueError, match="would be lost"):
            ss.write_shards(source, tmp_path)
