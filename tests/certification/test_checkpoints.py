"""However a run ends, the same call resumes to the certificate of an unbroken run."""

import errno
import json
import os
import subprocess
import sys
import time

import numpy as np
import pytest

import switchspan as ss
from support import OPINION, respond
from switchspan.certification import checkpoint, dispatch

MATRICES = ss.examples.opinion().matrices


@pytest.fixture
def spans(monkeypatch):
    """Count the spans that are reduced, and press Ctrl-C in the one numbered `interrupt_at`."""

    class Spans:
        done = 0
        interrupt_at = None

    def counted(*arguments, reduce=dispatch.reduce_span):
        if Spans.done == Spans.interrupt_at:
            raise KeyboardInterrupt
        result = reduce(*arguments)
        Spans.done += 1
        return result

    monkeypatch.setattr(dispatch, "reduce_span", counted)
    return Spans


def saved_spans(path):
    return len(json.loads(path.read_text())["summary"]["pieces"]) if path.exists() else 0


def step(x, rng):
    return respond(MATRICES, x, rng)


CALLS = {
    "sharp": lambda data, **o: ss.certify(data, OPINION, modes=3, outliers=2, **o),
    "cover": lambda data, **o: ss.certify(data, OPINION, modes=3, method="cover", **o),
    "analyze": lambda data, **o: ss.analyze(data, modes=3, **o).certificate,
    "stable_opinion": lambda data, **o: ss.stable_opinion(data, modes=3, **o).certificate,
    "system": lambda _, **o: ss.certify(
        ss.examples.opinion(), OPINION, modes=3, samples=10**8, rng=1, **o
    ),
    "probe": lambda _, **o: ss.certify(
        ss.BlackBox(step, 4), OPINION, modes=3, method="probe", samples=300_000, rng=1, **o
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_ctrl_c_loses_nothing_and_counts_nothing_twice(name, shards, spans, tmp_path):
    call, path = CALLS[name], tmp_path / "run.json"
    unbroken = call(ss.open_data(shards), threads=1)
    total, spans.done = spans.done, 0
    spans.interrupt_at = total - 2
    with pytest.raises(KeyboardInterrupt):
        call(ss.open_data(shards), threads=1, checkpoint=path)
    spans.interrupt_at = None
    assert call(ss.open_data(shards), threads=1, checkpoint=path) == unbroken
    assert spans.done == total
    assert call(ss.open_data(shards), threads=3, checkpoint=path) == unbroken
    assert spans.done == total


def test_a_run_without_a_seed_resumes_with_the_seed_that_it_drew(spans, tmp_path):
    options = {"modes": 3, "samples": 200_000, "checkpoint": tmp_path / "run.json"}
    spans.interrupt_at = 2
    with pytest.raises(KeyboardInterrupt):
        ss.certify(ss.BlackBox(step, 4), OPINION, **options)
    spans.interrupt_at = None
    assert ss.certify(ss.BlackBox(step, 4), OPINION, **options).samples == 200_000
    assert spans.done == saved_spans(options["checkpoint"])


def test_kill_9_loses_nothing(tmp_path):
    path = tmp_path / "run.json"
    options = {"modes": 3, "samples": 300_000_000, "rng": 5, "checkpoint": str(path)}
    code = f"import switchspan as ss; ss.certify(ss.examples.opinion(), {OPINION}, **{options})"
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        while process.poll() is None and not saved_spans(path):
            time.sleep(0.005)
        process.kill()
    interrupted = saved_spans(path)
    resumed = ss.certify(ss.examples.opinion(), OPINION, **options)
    assert 0 < interrupted < saved_spans(path)
    assert resumed == ss.certify(ss.examples.opinion(), OPINION, **{**options, "checkpoint": None})
    assert list(tmp_path.iterdir()) == [path]


def test_a_full_disk_keeps_the_last_checkpoint_whole(shards, tmp_path, monkeypatch):
    path, writes = tmp_path / "run.json", iter(range(100))

    def fsync(_):
        if next(writes) >= 4:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(checkpoint.Checkpoint, "write_if_due", checkpoint.Checkpoint.write)
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=r"No space left.*run\.json"):
            ss.certify(shards, OPINION, modes=3, checkpoint=path)
    assert saved_spans(path) == 3
    assert sorted(each.name for each in tmp_path.iterdir()) == ["run.json", "runs"]
    resumed = ss.certify(shards, OPINION, modes=3, checkpoint=path)
    assert resumed == ss.certify(shards, OPINION, modes=3)


@pytest.mark.parametrize("damage", ["truncated", "nan", "another dimension"])
@pytest.mark.parametrize("threads", [1, 3])
def test_a_repaired_shard_resumes(damage, threads, shards, tmp_path):
    path, shard = tmp_path / "run.json", shards / "run7.npy"
    unbroken, whole, rows = ss.certify(shards, OPINION, modes=3), shard.read_bytes(), np.load(shard)
    rows[5000, 1] = np.nan
    if damage == "truncated":
        shard.write_bytes(whole[:-1000])
    else:
        np.save(shard, rows if damage == "nan" else rows[:, :6])
    with pytest.raises(ValueError, match=r"run7\.npy"):
        ss.certify(shards, OPINION, modes=3, checkpoint=path, threads=threads)
    assert saved_spans(path) >= 7
    shard.write_bytes(whole)
    assert ss.certify(shards, OPINION, modes=3, checkpoint=path) == unbroken


def test_arrays_and_moved_files_resume(shards, tmp_path):
    rows = ss.examples.opinion().sample(5000, rng=0)
    for before, after in ((rows, lambda: rows), (shards, lambda: shards.rename(tmp_path / "new"))):
        path = tmp_path / f"{id(before)}.json"
        first = ss.certify(before, OPINION, modes=3, checkpoint=path)
        assert ss.certify(after(), OPINION, modes=3, checkpoint=path) == first


def test_an_iterator_resumes(tmp_path):
    x, y = ss.examples.opinion().sample(50_000, rng=0)
    path = tmp_path / "run.json"

    def chunks(broken=False, scale=1):
        for first in range(0, len(x), 5000):
            if broken and first == 30_000:
                raise KeyboardInterrupt
            yield x[first : first + 5000], scale * y[first : first + 5000]

    with pytest.raises(KeyboardInterrupt):
        ss.certify(chunks(broken=True), OPINION, modes=3, checkpoint=path)
    for _ in range(2):
        resumed = ss.certify(chunks(), OPINION, modes=3, checkpoint=path)
        assert resumed == ss.certify(chunks(), OPINION, modes=3)
    with pytest.raises(ValueError, match="another run"):
        ss.certify(chunks(scale=2), OPINION, modes=3, checkpoint=path)


@pytest.mark.parametrize(
    "change",
    [
        {"subspace": [1, 1, 1, 1]},
        {"modes": 4},
        {"beta": 0.1},
        {"noise": 1e-9},
        {"outliers": 1},
        {"method": "paper"},
        {"samples": 5000},
        {"sampling": "unknown"},
    ],
    ids=str,
)
def test_a_checkpoint_from_other_options_is_refused_and_kept(change, shards, tmp_path):
    call = {"subspace": OPINION, "modes": 3, "checkpoint": tmp_path / "run.json"}
    ss.certify(shards, **call)
    before = call["checkpoint"].read_bytes()
    with pytest.raises(ValueError, match=f"another run: .*{next(iter(change))}"):
        ss.certify(shards, **call | change)
    assert call["checkpoint"].read_bytes() == before


@pytest.mark.parametrize("change", ["one number", "one more shard", "one fewer shard"])
def test_a_checkpoint_from_other_files_is_refused(change, shards, tmp_path):
    ss.certify(shards, OPINION, modes=3, checkpoint=tmp_path / "run.json")
    rows = np.load(shards / "run3.npy")
    rows[4321, 5] += 1
    if change == "one fewer shard":
        (shards / "run11.npy").unlink()
    else:
        np.save(shards / ("run3.npy" if change == "one number" else "run12.npy"), rows)
    with pytest.raises(ValueError, match="another run"):
        ss.certify(shards, OPINION, modes=3, checkpoint=tmp_path / "run.json")


def test_a_checkpoint_from_other_arrays_systems_or_seeds_is_refused(tmp_path):
    x, y = ss.examples.opinion().sample(5000, rng=0)
    other = y.copy()
    other[4321, 1] += 1e-12
    pairs = [
        ({"source": (x, y)}, {"source": (x, other)}),
        ({"source": ss.SwitchedSystem(MATRICES)}, {"source": ss.SwitchedSystem(2 * MATRICES)}),
        ({"source": ss.BlackBox(step, 4)}, {"source": ss.BlackBox(lambda x: x, 4)}),
        ({"source": ss.SwitchedSystem(MATRICES), "rng": 1}, {"rng": 2}),
    ]
    for index, (first, second) in enumerate(pairs):
        call = {"subspace": OPINION, "modes": 3, "samples": 5000, **first}
        ss.certify(**call, checkpoint=tmp_path / f"{index}.json")
        with pytest.raises(ValueError, match="another run"):
            ss.certify(**call | second, checkpoint=tmp_path / f"{index}.json")


def test_a_file_that_is_no_checkpoint_is_not_overwritten(shards):
    before = (shards / "run0.npy").read_bytes()
    with pytest.raises(ValueError, match="not a switchspan checkpoint"):
        ss.certify(shards, OPINION, modes=3, checkpoint=shards / "run0.npy")
    assert (shards / "run0.npy").read_bytes() == before
