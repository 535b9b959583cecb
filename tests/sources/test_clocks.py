"""Stamps that jitter, calendars, and dates as people write them give the pairs of a clean clock."""

import datetime
import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import switchspan as ss
from log_fixtures import assert_pairs, chunks_of, true_pairs, without
from switchspan.sources.sheet import Sheet
from switchspan.sources.times import times_of

GAP = "span a gap in time"
X = np.random.default_rng(0).standard_normal((6000, 2))
STEPS = np.arange(len(X))
ROWS = np.delete(np.arange(120), 50)


def assert_one_gap(log):
    assert_pairs(log, without(true_pairs([X[:120]]), [49, 50]), {GAP: 1}, rtol=1e-14)


def read(time, **options):
    return list(chunks_of(ss.trajectories(X[: len(time)], time=time, **options)))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("rows", "share"), [(6000, 0.001), (6000, 0.4), (40, 0.05)])
@pytest.mark.parametrize("step", [None, 0.01])
def test_every_dropped_row_shows_through_jitter(seed, rows, share, step):
    rng = np.random.default_rng(seed)
    time = 0.01 * 0.997 * (STEPS + rng.uniform(-0.2, 0.2, len(X)))
    kept = np.flatnonzero(rng.random(rows) > share)
    log = ss.trajectories(X[kept], time=time[kept], step=step)
    found = np.vstack([chunk.x for chunk in chunks_of(log)])
    np.testing.assert_array_equal(found, X[kept[:-1][np.diff(kept) == 1]])


@pytest.mark.parametrize(
    "time",
    [
        (STEPS * 0.01 + 20_000).astype("f4"),
        np.cumsum(np.full(len(X), 0.01, "f4")) + np.float32(500),
        np.round(STEPS / 300, 3),
        STEPS + 0.15 * np.sin(STEPS),
        STEPS + 0.001 * (STEPS % 300),
    ],
)
def test_rounded_and_wandering_stamps(time):
    assert_pairs(ss.trajectories(X, time=time), true_pairs([X]))


@pytest.mark.parametrize(
    "lengths",
    [
        np.random.default_rng(0).uniform(0.8, 1.2, 3000),
        np.random.default_rng(0).uniform(0.5, 1.5, 3000),
        np.repeat([1, 1.05], [5000, 500]),
        np.repeat([1, 1.25, 1], [100, 5, 100]),
    ],
)
def test_uneven_steps_are_refused_with_their_mean(lengths):
    with pytest.raises(ValueError, match="time moves on") as error:
        read(np.cumsum(lengths))
    assert float(re.search(r"the step is (\d+(\.\d+)?)", str(error.value))[1]) == pytest.approx(
        1, abs=0.02
    )


def test_a_stated_step():
    kept = np.cumsum(np.tile([1, 2, 2, 2, 2, 2], 50))
    for step in (60, datetime.timedelta(minutes=1), np.timedelta64(1, "m"), pd.Timedelta("1min")):
        chunks = read(np.datetime64("2024-01-01T00:00") + kept, step=step)
        assert sum(len(chunk.x) for chunk in chunks) == 49
    for step, message in [(1.2, "by about 1 a row"), (10, "step is 10"), (0, "positive")]:
        with pytest.raises(ValueError, match=message):
            read(STEPS, step=step)
    with pytest.raises(ValueError, match="pass time="):
        ss.trajectories(X, step=1)


def test_the_jitter_and_its_premise_are_printed():
    time = STEPS[:101] + 0.1 * (STEPS[:101] == 7)
    assert re.search("evenly spaced, 1 apart.* 10%", repr(ss.trajectories(X[:101], time=time)))
    assert "evenly" not in repr(ss.trajectories(X[:101], time=STEPS[:101]))
    assert "a fifth of a step" in repr(ss.trajectories(X, time=STEPS))
    months = pd.date_range("1990", periods=40, freq="QS")
    assert "3 calendar months" in repr(ss.trajectories(X[:40], time=months))


@pytest.mark.parametrize(
    "index",
    [
        *(pd.date_range("1990", periods=120, freq=it) for it in ("MS", "ME", "QS", "YS", "BME")),
        *(pd.period_range("1990", periods=120, freq=it) for it in ("M", "Q", "Y", "W", "D")),
        pd.date_range("2022-08-23", periods=120, freq="D", tz="America/New_York"),
        pd.timedelta_range("-1min", periods=120, freq="700ms"),
    ],
)
def test_calendars(index, tmp_path):
    table = pd.DataFrame(X[:120], index.rename("time"), ["a", "b"]).iloc[ROWS]
    table.to_csv(tmp_path / "log.csv")
    table.to_parquet(tmp_path / "log.parquet")
    assert_one_gap(ss.trajectories(table))
    for path in tmp_path.iterdir():
        assert_one_gap(ss.trajectories(path, time="time"))


@pytest.mark.parametrize(
    ("form", "step"),
    [("%b-%y", "MS"), ("%B %Y", "MS"), ("%YM%m", "MS"), ("%M:%S", "31s"), ("%M:%S.0", "31s")],
)
def test_times_that_leave_parts_out(form, step):
    time = pd.date_range("1995", periods=120, freq=step).strftime(form)
    assert_one_gap(ss.trajectories(X[ROWS], time=time[ROWS]))


TICKS = ROWS - 60
ARROW = [
    *(pa.array(TICKS, kind(unit)) for kind in (pa.duration, pa.timestamp) for unit in ("s", "ns")),
    pa.array(ROWS + 17 * 10**17, pa.timestamp("ns", "Europe/Paris")),
    pa.array(ROWS + 17 * 10**17).cast("string"),
    pa.array(ROWS.astype("u8") + 2**63),
    pa.array(ROWS, pa.time64("ns")),
    pa.array((TICKS % 86_400).astype("i4"), pa.time32("s")),
    pa.array(TICKS.astype("i4"), pa.date32()),
    pa.array(TICKS * 86_400_000, pa.date64()),
    pa.array([f"1700000000.{it:09}" for it in ROWS]).cast(pa.decimal128(20, 9)),
]


@pytest.mark.parametrize("time", ARROW, ids=lambda it: str(it.type))
def test_every_type_of_arrow_and_polars(time, tmp_path):
    table = pa.table({"a": X[ROWS, 0], "b": X[ROWS, 1], "t": time})
    pl.from_arrow(table).write_parquet(tmp_path / "log.parquet")
    frame = table.to_pandas(types_mapper=pd.ArrowDtype)
    for data in (table, pl.from_arrow(table), frame, tmp_path / "log.parquet"):
        assert_one_gap(ss.trajectories(data, time="t"))


@pytest.mark.parametrize("unit", ["Y", "M", "W", "D", "m", "25ms", "ns", "ps", "as"])
@pytest.mark.parametrize("kind", "mM")
def test_every_unit_of_numpy(kind, unit):
    assert_one_gap(ss.trajectories(X[ROWS], time=TICKS.astype(f"{kind}8[{unit}]")))


FORMS = [
    *("%d.%m.%Y %H.%M.%S", "%Y-%m-%d_%H-%M-%S", "%d/%m/%Y %H:%M:%S:000"),
    *("%d.%m.%Y %H:%M:%S", "%m/%d/%Y %H:%M", "%d/%m/%y %H:%M", "%m/%d/%Y, %I:%M:%S %p"),
    *("%d-%b-%Y %H:%M:%S", "%d-%b-%y %I:%M%p", "%A, %B %d, %Y %I:%M %p", "%a %b %d %H:%M:%S %Y"),
    *("%Y-%m-%d %I:%M:%S %p", "%Y/%m/%d %H:%M:%S.%f", "%Y%m%dT%H%M%S", "%Y%m%d %H:%M:%S"),
    *("%d %B %Y %H:%M UTC", "%H:%M %d.%m.%Y", "%d/%b/%Y %H:%M:%S +0000", "%Y-%m-%d_%H:%M:%S,%f"),
]
MOMENTS = pd.date_range("2024-01-31 23:00", periods=120, freq="min")[ROWS]


@pytest.mark.parametrize("form", FORMS)
def test_dates_mean_what_was_written(form):
    moments = pd.date_range("2023-12-31", periods=200, freq="433min")
    times = times_of(np.array(moments.strftime(form)), dayfirst=not form.startswith("%m"))
    np.testing.assert_array_equal(times[:, 0], moments.as_unit("s").asi8)


@pytest.mark.parametrize("form", [*FORMS, "%H:%M", "%H:%M:%S", "%I:%M %p", "%H:%M:%S:000"])
def test_dates_across_midnight(form, tmp_path):
    table = pd.DataFrame({"time": MOMENTS.strftime(form), "a": X[ROWS, 0], "b": X[ROWS, 1]})
    table.to_csv(tmp_path / "log.csv", index=False)
    for data in (table, tmp_path / "log.csv"):
        assert_one_gap(ss.trajectories(data, time="time"))


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_a_date_beside_a_time_of_day(suffix, tmp_path):
    # The gap is of exactly a day, which only the date shows.
    moments = pd.date_range("2024-01-31 23:30", periods=119, freq="min")
    moments += pd.to_timedelta((ROWS > 50).astype(int), "D")
    table = pd.DataFrame({"Date": moments.date, "Time": moments.time})
    table[["a", "b"]], path = X[ROWS], tmp_path / f"log.{suffix}"
    getattr(table, f"to_{suffix.replace('xlsx', 'excel')}")(path, index=False)
    for data in (table, path):
        assert_one_gap(ss.trajectories(data, time=["Date", "Time"]))
        with pytest.raises(ValueError, match=r"time=\['Date', 'Time'\]"):
            ss.trajectories(data)
    with pytest.raises(ValueError, match="a date and a time of day"):
        ss.trajectories(table.assign(Date=2024, Time=ROWS + 1), time=["Date", "Time"])


def test_the_order_of_day_and_month_is_never_guessed(monkeypatch):
    monkeypatch.setattr(Sheet, "block_rows", 16)
    hours = pd.date_range("2024-02-09", periods=120, freq="h")[ROWS]
    for form in ("%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"):  # Only the last day tells.
        assert_one_gap(ss.trajectories(X[ROWS], time=hours.strftime(form)))
    early = (hours - pd.Timedelta(days=7)).strftime("%d/%m/%Y %H:%M")
    with pytest.raises(ValueError, match="dayfirst=True or dayfirst=False"):
        read(early)
    assert_one_gap(ss.trajectories(X[ROWS], time=early, dayfirst=True))
    assert len(read(early[:10])[0].x) == 9
    with pytest.raises(ValueError, match=r"13/02/2024.*month first"):
        read(hours.strftime("%d/%m/%Y %H:%M"), dayfirst=False)


@pytest.mark.parametrize("block", [1, 7, 1000])
def test_only_a_row_that_repeats_everything_is_passed_over(block, monkeypatch):
    monkeypatch.setattr(Sheet, "block_rows", block)
    rows = np.sort([*ROWS, 0, 6, 6, 119])
    assert_one_gap(ss.trajectories(X[rows], time=rows))
    for changed in ({"inputs": X[: len(rows)]}, {"mode": STEPS[: len(rows)] % 2}):
        with pytest.raises(ValueError, match="row 1: time repeats"):
            ss.trajectories(X[rows], time=rows, **changed)
