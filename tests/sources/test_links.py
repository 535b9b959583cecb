"""The core links a log's rows as a plain loop does, wherever blocks and spans are cut."""

import pickle
from collections import Counter
from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest

import switchspan as ss
from switchspan import _core
from switchspan.checks.landmarks import Landmarks
from switchspan.checks.receipt import LogHash
from switchspan.checks.visits import Visits, visits_in
from switchspan.sources.cells import keys_of
from switchspan.sources.files import sheet as file_sheet
from switchspan.sources.files.formats import arrow
from switchspan.sources.files.text import rows as text_rows
from switchspan.sources.logs.runs import Reading
from switchspan.sources.resolve import as_source
from switchspan.sources.sheet import Sheet

GAP, LACKING = "span a gap in time", "lack a value"
BROKEN = "cross a blank line, a comment, a header or the end of a file"
EARLY = "have too few before them to fill the lags"


def messy_tables(rng, timed):
    """Return the parts of a log whose runs interleave, with holes, gaps and repeats."""
    count, runs = 400, rng.choice([1, 3, 40])
    run = np.repeat(rng.integers(runs, size=count), rng.choice([1, 20]))[:count]
    table = pd.DataFrame(rng.standard_normal((count, 3)), columns=["a", "b", "u"])
    table["mode"] = np.repeat(rng.integers(3, size=count), rng.choice([1, 9]))[:count] * 1.0
    table["t"] = pd.Series(1 + (rng.random(count) < 0.03)).groupby(run).cumsum() * 0.5
    table = table.mask(rng.random(table.shape) < rng.choice([0, 0.03]))
    table["run"] = np.array([f"car {it}" for it in run]) if rng.random() < 0.5 else run
    if timed:
        table = table.iloc[np.sort([*range(count), *rng.integers(count, size=8)])]
    tables = [table.iloc[a:b].copy() for a, b in pairwise([0, 150, 153, 300, None])]
    tables[-1]["t"] -= 1000 * rng.integers(2)
    return [it.reset_index(drop=True).drop(columns=[] if timed else "t") for it in tables]


def twin(tables, stack, lags, origin):
    """Return a record of each pair, those of the steps that are left out, and the visits."""
    lasts, last, started, serial, pairs, left_out, visits = {}, None, 0, -1, [], [], Visits()
    for sheet, table in enumerate(tables):
        for row in table.to_dict("records"):
            serial, before, t = serial + 1, lasts.get(row["run"]), row.get("t")
            if t is not None and not np.isnan(t) and repr(row) == last:
                continue
            last, across = repr(row), before and before["sheet"] != sheet
            if across and t is not None and t < before["t"]:
                before = None
            row |= {"sheet": sheet, "serial": serial, "chain": [row], "acted": [], "pair": False}
            row["age"], row["number"] = (
                (before["age"] + 1, before["number"]) if before else (0, started)
            )
            lasts[row["run"]], started = row, started + (not before)
            if not before:
                continue
            needed = [*(before[it] for it in ("a", "b", "u", "mode")), row["a"], row["b"]]
            cause = LACKING if np.isnan(needed).any() else None
            if t is None:
                cause = BROKEN if across else cause
            elif (length := t - before["t"]) != 0.5:
                cause = LACKING if np.isnan(length) else GAP if length > 0 else BROKEN
            row["chain"] += [] if cause else before["chain"]
            if cause or len(before["chain"]) < stack:
                gap = (before["serial"],) * before["pair"]
                left_out.append((len(pairs), cause or EARLY, word(before, stack), gap))
                continue
            row["pair"] = True
            if len(pairs) >= origin:
                row["acted"] = [*before["acted"], word(before, stack)]
                visits = visits.merged(visited(row["acted"]))
            back = [it for it in row["chain"][: lags + 2] if len(it["chain"]) >= stack]
            lines = [(it["serial"], stacked(it, stack), word(it, stack)) for it in back]
            pairs.append(repr((lines, row["age"] - stack + 1, row["number"])))
    return pairs, left_out, visits


def stacked(row, stack):
    rows = row["chain"][:stack]
    return [*(it[name] for it in rows for name in "ab"), *(it["u"] for it in rows)]


def word(row, stack):
    modes = [it["mode"] for it in row["chain"][:stack]][::-1]
    known = len(modes) == stack and not np.isnan(modes).any()
    return " > ".join(f"{it:.0f}" for it in modes) if known else None


def visited(acted):
    """Return what the last of some successive modes adds."""
    edges = [0, *(at for at in range(1, len(acted)) if acted[at] != acted[at - 1]), len(acted)]
    lengths = np.diff(edges).tolist()
    shortest = {acted[-2]: lengths[-2]} if lengths[-1] == 1 and len(lengths) > 2 else {}
    counts = Counter({tuple(acted[-size:]) for size in (1, 2, 3)})
    return Visits(counts, shortest, {acted[-1]: lengths[-1]})


def records(chunk, lags):
    history, context = chunk.context.history, chunk.context
    names = [*history.modes.names, None]
    for at, chain in enumerate(np.transpose(history.earlier(lags))):
        y, x = chain[:2]
        assert [*chunk.x[at], *context.inputs[at]] == history.values[x].tolist()
        assert chunk.y[at].tolist() == history.values[y, : chunk.y.shape[1]].tolist()
        assert context.modes.names[context.modes.codes[at]] == names[history.modes.codes[x]]
        assert context.opens[at] == (history.age[x] == 0)
        lines = [
            (int(history.serial[it]), history.values[it].tolist(), names[history.modes.codes[it]])
            for it in chain[chain >= 0]
        ]
        yield repr((lines, int(history.age[y]), int(history.run[y])))


def stored(tables, kind, folder):
    if kind == "memory":
        return tables
    for at, table in enumerate(tables):
        path = folder / f"part{at}.{kind}"
        table.to_parquet(path, row_group_size=32) if kind == "parquet" else table.to_csv(
            path, index=False
        )
    return folder


@pytest.mark.parametrize("kind", ["memory", "csv", "csv.gz", "parquet"])
@pytest.mark.parametrize("seed", range(6))
def test_any_cut_gives_the_pairs_of_a_plain_loop(seed, kind, monkeypatch, tmp_path):
    rng = np.random.default_rng([seed, len(kind)])
    monkeypatch.setattr(Sheet, "block_rows", int(rng.choice([3, 16, 1000])))
    monkeypatch.setattr(text_rows, "_BLOCK_BYTES", int(rng.choice([1000, 2**12])))
    monkeypatch.setattr(arrow, "rows_in", lambda *_: 1)
    timed, stack, lags, origin = seed % 3 > 0, 1 + seed % 2, int(rng.choice([2, 30])), seed
    tables = messy_tables(rng, timed)
    roles = {
        "states": ["a", "b"],
        "inputs": "u",
        "mode": "mode",
        "run": "run",
        "time": timed and "t",
    }
    log = ss.trajectories(stored(tables, kind, tmp_path), **roles, lags=stack, digits=17)
    shard = next(log._source.shards()).looking_back(lags)
    pairs, left_out, visits = twin(tables, stack, lags, origin)
    edges = sorted({origin, *rng.integers(origin, len(pairs) + 20, size=9).tolist(), len(pairs)})
    spans = list(pairwise([*edges, None]))
    sent = pickle.loads(pickle.dumps(list(shard.excerpts(spans, origin))))
    sent[-1] = sent[-1][0], spans[sum(len(own) for _, own in sent[:-1]) :]
    assert len(sent) > 1 or kind == "csv.gz" or lags > 2 or Sheet.block_rows > 16
    for reads in ([(shard, [(origin, None)])], [(shard, [span]) for span in spans], sent):
        chunks = [it for reader, own in reads for it in reader.read_spans(own, origin)]
        assert [it for chunk in chunks for it in records(chunk, lags)] == pairs[origin:]
        assert [it.start for it in chunks] == [origin, *(it.stop for it in chunks[:-1])]
        lost = [it for it in left_out if it[0] >= origin]
        assert sum((Counter(dict(it.left_out)) for it in chunks), Counter()) == Counter(
            it[1] for it in lost
        )
        assert {name for it in chunks for name in it.lost_modes} == {it[2] for it in lost} - {None}
        histories, found = [it.context.history for it in chunks], Visits()
        gaps = [serial for it in histories for serial in it.serial[it.before_gaps]]
        assert sorted(gaps) == sorted(gap for it in lost if it[0] < len(pairs) for gap in it[3])
        for chunk in chunks:
            found = found.merged(visits_in(chunk.context))
        assert vars(found) == vars(visits)


@pytest.mark.parametrize("kind", ["memory", "csv", "npy", "parquet"])
def test_an_excerpt_reads_about_its_own_rows(kind, monkeypatch, tmp_path):
    monkeypatch.setattr(Sheet, "block_rows", 64)
    monkeypatch.setattr(text_rows, "_BLOCK_BYTES", 2**12)
    monkeypatch.setattr(file_sheet, "MAX_DIM", 2**20)
    x = np.random.default_rng(0).standard_normal((40, 101, 2))
    data, roles = x, {}
    if kind == "npy":
        np.save(data := tmp_path / "x.npy", x)
    elif kind != "memory":
        table = pd.DataFrame(x.reshape(-1, 2), columns=["a", "b"]).assign(
            run=np.arange(4040) // 101
        )
        data, roles = stored([table], kind, tmp_path), {"run": "run"}
    (shard,), rows, push = as_source(ss.trajectories(data, **roles)).shards(), [], Reading._push
    excerpts = list(shard.excerpts(pairwise([*range(0, 4000, 500), None]), 0))
    monkeypatch.setattr(Reading, "_push", lambda *it: rows.append(it[2].rows) or push(*it))
    chunks = [it for reader, spans in excerpts for it in reader.read_spans(spans, 0)]
    assert np.array_equal(np.vstack([it.y for it in chunks]), x[:, 1:].reshape(-1, 2))
    assert len(excerpts) == 8 and sum(rows) < 1.3 * 4040
    assert excerpts[5][0].locate(2600) == shard.locate(2600)
    assert kind != "memory" or len(pickle.dumps(excerpts[3])) < x.nbytes / 4


def test_looking_far_back_costs_no_more_than_a_few_lines_a_pair(monkeypatch):
    monkeypatch.setattr(Sheet, "block_rows", 50)
    x = np.random.default_rng(0).standard_normal((20_000, 2))
    (shard,) = as_source(ss.trajectories(x, run=np.arange(20_000) % 10)).shards()
    histories = [it.context.history for it in shard.looking_back(300).read(0, None)]
    assert sum(len(it.values) for it in histories) < 3.2 * len(x)
    assert (histories[-1].earlier(300)[-1] >= 0).all()


def test_landmarks_are_those_that_the_audit_finds_in_the_pairs():
    x = np.random.default_rng(0).standard_normal((500, 9, 3))
    x[7, 2:6], x[9, 3, 0] = 0, 0
    (chunk,) = next(as_source(ss.trajectories(x)).shards()).read(0, None)
    reducer = _core.Reducer(3, [audit := _core.Audit(edges=[], anchor_rate=0.2)], 1)
    chunk.feed(reducer, ((0, 0), (0, 0)))
    found, counts = Landmarks.of(chunk.context.history, 3, 0, 0.2, "data"), reducer.result(audit)
    assert (found.zero, found.opening) == (3, counts.opening) and counts.opening
    states = [it for it in counts.anchors.reshape(-1, 4).tolist() if not it[1]]
    assert sorted(found.anchors[:, :4].tolist()) == states and len(states) > 500


def test_a_log_has_one_hash_however_it_is_cut_and_another_after_any_change(monkeypatch):
    def hashes(table, block):
        monkeypatch.setattr(Sheet, "block_rows", block)
        log = ss.trajectories(table, ["a", "b"], "u", "mode", "run")
        chunks, found = list(next(as_source(log).shards()).read(0, None)), LogHash(2)
        for chunk in chunks:
            found.add(chunk)
        plain = sum(_core.digest(it.x, it.y, it.start) for it in chunks)
        assert found.digest % 2**64 == plain % 2**64
        return found.digest % 2**64, found.text()

    table = messy_tables(np.random.default_rng(0), timed=False)[0].fillna(1.0).assign(run=0)
    table.loc[149, "u"] = np.nan
    found = {hashes(table, 7), hashes(table.assign(u=table.u.fillna(-np.nan)), 1000)}
    assert len(found) == 1
    for row, column in product([0, 70, 149], ["a", "u", "mode", "run"]):
        changed = table.copy()
        changed.loc[row, column] = 5
        found.add(hashes(changed, 7))
    assert len(found) == 13


def test_a_run_has_one_key_in_every_type_and_process():
    for column in ([7, -1], [7.0, -1.0], ["7", "-1.0"], np.array([b"07", -1], object)):
        assert keys_of(np.asarray(column)).tolist() == [7, -1]
    assert keys_of(np.array([2**63], np.uint64)) == keys_of(np.array([str(2**63)])) != -(2**63)
    assert keys_of(np.array(["north"])).tolist() == [-3167579718683095979]


def test_the_core_refuses_what_does_not_fit():
    linker, rows = _core.Linker((2, 0, 1), 2, None, None, False, 0), np.zeros((3, 2))
    for parts, modes in (([rows[:, :1]], None), ([], None), ([rows], np.zeros(2, np.int64))):
        with pytest.raises(ValueError, match="does not fit"):
            linker.push(parts, (modes, None, None), None, 0)
    with pytest.raises(ValueError, match="no saved reading"):
        _core.Linker.restored(linker.saved()[:-1])
    with pytest.raises(ValueError, match="do not fit"):
        _core.count_visits((np.ones(2, np.int64),) * 3, np.array([2]), [1, 1], 1)
