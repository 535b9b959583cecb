"""Summaries of separate jobs."""

import shutil

import pytest

import switchspan as ss
from support import OPINION


def summarize(source, **options):
    return ss.summarize(source, **{"subspace": OPINION, "modes": 3, **options})


@pytest.mark.parametrize("method", ["sharp", "cover"])
def test_saved_parts_merge_in_any_order_to_the_whole(method, shards, tmp_path):
    paths = [tmp_path / f"part{index}.json" for index in range(5)]
    for index, path in enumerate(paths):
        summarize(shards, part=(index, 5), outliers=3, method=method).save(path)
    whole = ss.certify(shards, OPINION, modes=3, outliers=3, method=method)
    assert ss.merge(paths).certificate() == whole
    assert ss.merge([ss.merge(paths[:2:-1]), *paths[:3]]).certificate() == whole
    assert "Only 4 of 5 parts" in str(ss.merge(paths[1:]).certificate())


def test_jobs_with_a_file_each_merge_to_the_whole(shards):
    merged = ss.merge(summarize(path) for path in shards.iterdir())
    assert merged.certificate() == ss.certify(shards, OPINION, modes=3)


@pytest.mark.parametrize(("method", "samples"), [("sharp", 70_000_000), ("probe", 200_000)])
def test_parts_of_a_simulation_merge_to_the_whole(method, samples):
    system, options = ss.examples.opinion(), {"samples": samples, "rng": 3, "method": method}
    merged = ss.merge(summarize(system, part=(index, 2), **options) for index in range(2))
    assert merged.certificate() == ss.certify(system, OPINION, modes=3, **options)


def test_overlapping_summaries_are_refused(shards, tmp_path):
    system = ss.examples.opinion()
    x, y = system.sample(50_000, rng=1)
    shutil.copy(shards / "run3.npy", tmp_path / "copy.npy")
    for pair in (
        [summarize(shards)] * 2,
        [summarize((x[:5], y[:5]))] * 2,
        [summarize(shards, part=(0, 2)), summarize(shards, part=(0, 3))],
        [summarize(shards), summarize(tmp_path / "copy.npy")],
        [summarize((x[:30_000], y[:30_000])), summarize((x[29_000:], y[29_000:]))],
        [summarize(system, samples=count, rng=1) for count in (100, 5000)],
    ):
        with pytest.raises(ValueError, match="overlap"):
            ss.merge(pair)


@pytest.mark.parametrize(
    "change",
    [{"subspace": [1, 1, 1, 1]}, {"modes": 4}, {"noise": 0.1}, {"method": "paper"}],
    ids=str,
)
def test_mismatched_summaries_are_refused(change, shards):
    with pytest.raises(ValueError, match=f"differ in .*{next(iter(change))}"):
        ss.merge([summarize(shards / "run0.npy"), summarize(shards / "run1.npy", **change)])


def test_summaries_of_other_systems_are_refused():
    systems = [ss.SwitchedSystem(scale * ss.examples.opinion().matrices) for scale in (1, 2)]
    with pytest.raises(ValueError, match="differ in the source"):
        ss.merge(summarize(system, samples=100) for system in systems)
