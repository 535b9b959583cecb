"""One log gives one certificate, however threads, parts, workers and checkpoints share it."""

import json
import os
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from source_kinds import BASIS, DRIVE, NOISE, ROLES, X, columns, written

import switchspan as ss
from stored_calls import interrupt
from switchspan.engine import checkpoint, run
from switchspan.sources.files.text import rows
from switchspan.sources.logs import shard
from switchspan.sources.logs.runs import Reading
from switchspan.sources.sheet import Sheet

OPTIONS = {"noise": ss.GaussianNoise(NOISE), "method": "regression"}


@pytest.fixture(autouse=True)
def small_spans(monkeypatch):
    monkeypatch.setattr(shard, "_LEAST_SPAN", 256)
    monkeypatch.setattr(Sheet, "block_rows", 200)
    monkeypatch.setattr(rows, "_BLOCK_BYTES", 2**15)


def table_of(runs=420):
    """Return a log in which five runs at a time interleave, and some values are missing."""
    table = columns(logged=True, driven=True, runs=runs)[[*X, "u", "mode", "run", "time"]]
    table.loc[::97, "x1"] = np.nan
    return table.iloc[np.lexsort([table.index % 8, table.run // 5])].reset_index(drop=True)


@pytest.fixture(params=["memory", "csv"])
def opened(request, tmp_path):
    def log(table=None):
        table = table_of() if table is None else table
        data = table if request.param == "memory" else written(table, tmp_path, request.param)
        return ss.trajectories(data, **ROLES, **DRIVE)

    return log


def stored(summary, path):
    summary.save(path)
    document = json.loads(path.read_text())
    return {**document["evidence"], "audit": None}, [it["rows"] for it in document["pieces"]]


@pytest.mark.parametrize("samples", [None, 1024])
def test_every_way_of_sharing_gives_the_same_evidence(opened, samples, tmp_path, monkeypatch):
    log, path = opened(), tmp_path / "summary.json"

    def summary(**more):
        return ss.summarize(log, BASIS, samples=samples, **OPTIONS, **more)

    alone, parts = summary(threads=1), [summary(part=(job, 3)) for job in range(3)]
    evidence, spans = stored(alone, path)
    assert alone.certificate().conclusive and len(spans) >= 4 and samples in (None, sum(spans))
    assert all(0 < sum(stored(part, path)[1]) <= sum(spans) / 2 for part in parts)
    with ThreadPoolExecutor(2) as pool, mock.patch.object(pool, "submit", wraps=pool.submit):
        others = [summary(threads=3), summary(executor=pool), ss.merge(parts[::-1])]
        assert pool.submit.call_count >= 3
    monkeypatch.setattr(shard, "_LEAST_SPAN", 2**20)
    for other in [*others, summary()]:
        assert stored(other, path)[0] == evidence
        assert other.certificate() == alone.certificate()


def test_a_run_that_is_stopped_after_every_span_gets_to_the_end(opened, tmp_path):
    log, path = opened(), tmp_path / "run.json"
    whole, counts = ss.certify(log, BASIS, **OPTIONS), [0]
    with mock.patch.object(checkpoint.Checkpoint, "write_if_due", side_effect=KeyboardInterrupt):
        for _ in range(3):
            with pytest.raises(KeyboardInterrupt):
                ss.certify(log, BASIS, checkpoint=path, **OPTIONS)
            counts.append(len(json.loads(path.read_text())["summary"]["pieces"]))
    assert counts == [0, 1, 2, 3]
    with ThreadPoolExecutor(2) as pool:
        assert ss.certify(log, BASIS, checkpoint=path, executor=pool, **OPTIONS) == whole
    assert ss.certify(log, BASIS, checkpoint=path, **OPTIONS) == whole


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("workers", [0, 2])
def test_files_are_taken_up_where_they_were_left(suffix, workers, tmp_path, monkeypatch):
    table, path, read, push = table_of().round(5), tmp_path / "run.json", [], Reading._push
    log = ss.trajectories(written(table, tmp_path, suffix), **ROLES, **DRIVE)
    whole = stored(ss.summarize(log, BASIS, **OPTIONS), tmp_path / "summary.json")
    stops = [None] * 6 + [KeyboardInterrupt]
    with (
        mock.patch.object(checkpoint.Checkpoint, "write_if_due", side_effect=stops),
        pytest.raises(KeyboardInterrupt),
        ThreadPoolExecutor(1) as pool,
    ):
        ss.summarize(log, BASIS, checkpoint=path, executor=pool if workers else None, **OPTIONS)
    saved, rest = path.read_bytes(), run._reduce_rest

    def counting(*arguments):
        with mock.patch.object(Reading, "_push", lambda *it: read.append(it[2].rows) or push(*it)):
            rest(*arguments)

    monkeypatch.setattr(run, "_reduce_rest", counting)
    for touched in (False, True):
        path.write_bytes(saved)
        read.clear()
        resumed = ss.summarize(log, BASIS, checkpoint=path, **OPTIONS)
        assert stored(resumed, tmp_path / "summary.json")[0] == whole[0]
        assert sum(read) == len(table) if touched else sum(read) < 0.7 * len(table)
        assert "bookmarks" not in json.loads(path.read_text())
        os.utime(tmp_path / f"part1.{suffix}", (0, 0))


def test_workers_share_compressed_files_only_where_those_start(tmp_path):
    table = table_of(runs=600)
    for at, part in enumerate([table[:2000], table[2000:]]):
        part.to_csv(tmp_path / f"{at}.csv.gz", index=False)
    log = ss.trajectories(tmp_path, **ROLES, **DRIVE)
    with ThreadPoolExecutor(2) as pool, mock.patch.object(pool, "submit", wraps=pool.submit):
        assert ss.certify(log, BASIS, executor=pool, **OPTIONS) == ss.certify(log, BASIS, **OPTIONS)
        assert pool.submit.call_count == 2


def test_a_copied_stretch_is_found_in_any_span():
    table = columns(logged=True, driven=True)[[*X, "u", "mode", "run", "time"]]
    copied = pd.concat([table, table[803:1203].assign(run=table.run + 1000)], ignore_index=True)
    certificate = ss.certify(ss.trajectories(copied, **ROLES, **DRIVE), BASIS, **OPTIONS)
    assert "the same rows appear twice" in certificate.reasons[-1]


def test_the_checkpoint_of_an_uncut_log_resumes(opened, tmp_path):
    log, path = opened(), tmp_path / "run.json"
    with mock.patch.object(shard, "_LEAST_SPAN", 2**20):
        interrupt(lambda **more: ss.certify(log, BASIS, **OPTIONS, **more), path)
    assert ss.certify(log, BASIS, checkpoint=path, **OPTIONS) == ss.certify(log, BASIS, **OPTIONS)
    assert len(json.loads(path.read_text())["summary"]["pieces"]) == 1


def test_spans_before_a_fault_are_saved_and_a_repair_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(Sheet, "block_rows", 2000)
    table, path = table_of(runs=6500), tmp_path / "run.json"
    damaged = table.assign(u=table.u.mask(table.index == 51_900, np.inf))
    log, damaged = (ss.trajectories(it, **ROLES, **DRIVE) for it in (table, damaged))
    with ThreadPoolExecutor(2) as pool, pytest.raises(ValueError, match="row 51900: input 0"):
        ss.certify(damaged, BASIS, checkpoint=path, executor=pool, **OPTIONS)
    assert len(json.loads(path.read_text())["summary"]["pieces"]) >= 2
    assert ss.certify(log, BASIS, checkpoint=path, **OPTIONS) == ss.certify(log, BASIS, **OPTIONS)
