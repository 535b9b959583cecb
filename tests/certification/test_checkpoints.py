"""However a run ends, the same call resumes to the certificate of an unbroken run."""

import errno
import json
import os
import subprocess
import sys
import time

import dask.array
import numpy as np
import pandas as pd
import pytest
import zarr

import switchspan as ss
from support import OPINION, respond
from switchspan.engine import checkpoint, dispatch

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


def test_a_full_disk_keeps_the_certificate_and_the_last_checkpoint(shards, tmp_path, monkeypatch):
    path, writes = tmp_path / "run.json", iter(range(100))

    def fsync(_):
        if next(writes) >= 4:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(checkpoint.Checkpoint, "write_if_due", checkpoint.Checkpoint.write)
        patch.setattr(os, "fsync", fsync)
        with pytest.warns(UserWarning, match=r"not saved.*No space left.*run\.json") as warned:
            certificate = ss.certify(shards, OPINION, modes=3, checkpoint=path)
    assert len(warned) == 1
    assert saved_spans(path) == 3
    assert sorted(each.name for each in tmp_path.iterdir()) == ["run.json", "runs"]
    resumed = ss.certify(shards, OPINION, modes=3, checkpoint=path)
    assert certificate == resumed == ss.certify(shards, OPINION, modes=3)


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


@pytest.fixture
def small_shards(tmp_path):
    """Rows in files so small that the look at the first rows spans several. Returns a writer."""

    def write(rows, numbers=range(8)):
        for number in numbers:
            np.save(tmp_path / f"part{number}.npy", np.split(rows, 8)[number])
        return tmp_path / "part?.npy"

    return write


def test_a_repair_among_the_first_rows_keeps_the_progress(small_shards, spans, tmp_path):
    rows, path = np.hstack(ss.examples.opinion().sample(1600, rng=0)), tmp_path / "run.json"
    broken = rows.copy()
    broken[450, 1] = np.nan
    with pytest.raises(ValueError, match=r"part2\.npy"):
        ss.certify(small_shards(broken), OPINION, modes=3, checkpoint=path, threads=1)
    resumed = ss.certify(small_shards(rows, [2]), OPINION, modes=3, checkpoint=path, threads=1)
    assert spans.done == 8
    assert resumed == ss.certify(small_shards(rows), OPINION, modes=3)


def test_noise_in_rows_that_were_looked_at_but_not_yet_counted_is_noticed(spans, tmp_path):
    rows, path = np.hstack(ss.examples.opinion().sample(1600, rng=0)), tmp_path / "run.json"
    data, spans.interrupt_at = tmp_path / "part?.npy", 1
    np.save(tmp_path / "part0.npy", rows[:20])
    np.save(tmp_path / "part1.npy", rows[20:])
    with pytest.raises(KeyboardInterrupt):
        ss.certify(data, OPINION, modes=3, checkpoint=path, threads=1)
    spans.interrupt_at = None
    rows[:, 4:] += 1e-3 * np.random.default_rng(0).standard_normal((1600, 4))
    np.save(tmp_path / "part1.npy", rows[20:])
    assert "noisy" in str(ss.certify(data, OPINION, modes=3))
    with pytest.raises(ValueError, match="the first rows are not those"):
        ss.certify(data, OPINION, modes=3, checkpoint=path)


def test_a_change_in_rows_that_were_learnt_from_and_never_count_is_refused(small_shards, tmp_path):
    rows = np.hstack(ss.examples.opinion().sample(4000, rng=0))
    options = {"modes": 3, "method": "mean", "checkpoint": tmp_path / "run.json"}
    assert ss.certify(small_shards(rows), OPINION, **options).samples == 2000
    rows[1234, 5] *= 0.5
    with pytest.raises(ValueError, match="the first rows are not those"):
        ss.certify(small_shards(rows, [2]), OPINION, **options)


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


ORIGIN = np.empty((2, 0))


def halving(x):
    return 0.5 * x


@pytest.mark.parametrize("wrap", [pd.DataFrame, zarr.array, dask.array.from_array, "mapped"])
def test_one_edited_row_of_any_array_is_noticed(wrap, tmp_path):
    def mapped(rows):
        held = np.lib.format.open_memmap(tmp_path / f"{id(rows)}.npy", "w+", float, rows.shape)
        held[:] = rows
        return held

    wrap = mapped if wrap == "mapped" else wrap
    x = np.random.default_rng(0).standard_normal((50_000, 2))
    y, options = halving(x), {"modes": 1, "checkpoint": tmp_path / "run.json"}
    first = ss.certify((wrap(x), wrap(y)), ORIGIN, **options)
    assert ss.certify((wrap(x), wrap(y)), ORIGIN, **options) == first
    y[31_415] *= 6
    with pytest.raises(ValueError, match="not those that it counted"):
        ss.certify((wrap(x), wrap(y)), ORIGIN, **options)


@pytest.mark.parametrize("change", [{"y": "mended"}, {"x": "y", "y": "x"}, {"digits": 3}], ids=str)
def test_another_reading_of_the_same_file_is_refused(change, tmp_path):
    x = np.random.default_rng(0).standard_normal((5000, 2))
    mended = np.where(np.arange(5000)[:, None] == 4000, 3 * x, halving(x))
    np.savez(tmp_path / "rows.npz", x=x, y=halving(x), mended=mended)

    def certify(**reading):
        data = ss.open_data(tmp_path / "rows.npz", **{"x": "x", "y": "y"} | reading)
        return ss.certify(data, ORIGIN, modes=1, checkpoint=tmp_path / "run.json")

    assert certify() == certify(layout="rows")
    with pytest.raises(ValueError, match="another run"):
        certify(**change)


def test_a_file_that_was_rewritten_under_its_old_time_is_refused(shards, tmp_path):
    ss.certify(shards, OPINION, modes=3, checkpoint=tmp_path / "run.json")
    path = shards / "run3.npy"
    before = path.stat()
    np.save(path, 2 * np.load(path))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(ValueError, match="another run"):
        ss.certify(shards, OPINION, modes=3, checkpoint=tmp_path / "run.json")


def box_with_rare_gain(gain, *, seeded, noise=0.0, **options):
    own = np.random.default_rng()

    def step(x, rng):
        gains = np.where(rng.random((len(x), 1)) < 0.001, gain, 0.5)
        return gains * x + rng.uniform(-0.7 * noise, 0.7 * noise, x.shape)

    return ss.BlackBox(step if seeded else lambda x: step(x, own), 2, **options)


@pytest.mark.parametrize("noise", [0.0, 1e-3])
@pytest.mark.parametrize("seeded", [True, False])
@pytest.mark.filterwarnings("ignore:checkpoint .* starts again")
def test_a_box_whose_rare_mode_changed_never_gets_the_old_certificate(
    seeded, noise, tmp_path, spans
):
    options = {"modes": 2, "min_mode_probability": 0.001, "noise": noise, "samples": 50_000}
    options |= {"checkpoint": tmp_path / "run.json"}
    first = ss.certify(box_with_rare_gain(0.7, seeded=seeded, noise=noise), ORIGIN, **options)
    if seeded or not noise:
        assert first == ss.certify(
            box_with_rare_gain(0.7, seeded=seeded, noise=noise), ORIGIN, **options
        )
        assert spans.done == 1
    changed = box_with_rare_gain(3.0, seeded=seeded, noise=noise)
    if seeded:
        with pytest.raises(ValueError, match="other answers"):
            ss.certify(changed, ORIGIN, **options)
    else:
        with pytest.warns(UserWarning, match="starts again"):
            assert ss.certify(changed, ORIGIN, **options).contraction >= 3


def test_a_box_with_other_digits_is_refused(tmp_path):
    options = {"modes": 1, "samples": 1000, "checkpoint": tmp_path / "run.json"}
    ss.certify(ss.BlackBox(halving, 2), ORIGIN, **options)
    with pytest.raises(ValueError, match="another run"):
        ss.certify(ss.BlackBox(halving, 2, digits=3), ORIGIN, **options)


def test_a_checkpoint_in_use_is_refused_and_left_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_SECONDS_TO_WAIT", 0.05)
    options, refusals = {"modes": 1, "samples": 1000, "checkpoint": tmp_path / "run.json"}, []

    def intruding(x):
        with pytest.raises(OSError, match="in use by another run") as refusal:
            ss.certify(ss.BlackBox(halving, 2), ORIGIN, **options)
        refusals.append(refusal)
        return halving(x)

    first = ss.certify(ss.BlackBox(intruding, 2), ORIGIN, **options)
    assert refusals
    assert ss.certify(ss.BlackBox(halving, 2), ORIGIN, **options) == first
