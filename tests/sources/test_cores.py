"""The default number of threads heeds affinity, cgroup quotas and batch schedulers."""

import os

import pytest

from switchspan.runtime import cores
from switchspan.runtime.arguments import thread_count


@pytest.fixture(autouse=True)
def _a_machine_with_64_cores(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(cores, "_PROCESS", tmp_path)


V1, V2 = "cgroup cgroup rw,cpu,cpuacct", "cgroup2 cgroup2 rw"
PERIOD = {"job/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("membership", "kind", "root", "files", "expected"),
    [
        ("0::/", V2, "/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", V2, "/", {"cpu.max": "10000 100000"}, 1),
        ("0::/", V2, "/", {"cpu.max": "max 100000"}, 64),
        ("0::/", V2, "/", {"cpu.max": "9900000 100000"}, 64),
        ("0::/a/b", V2, "/", {"a/cpu.max": "200000 100000", "a/b/cpu.max": "800000 100000"}, 2),
        ("0::/a/b", V2, "/", {"other/cpu.max": "200000 100000"}, 64),
        ("3:cpu,cpuacct:/job", V1, "/", {"job/cpu.cfs_quota_us": "400000", **PERIOD}, 4),
        ("3:cpu,cpuacct:/job", V1, "/", {"job/cpu.cfs_quota_us": "-1", **PERIOD}, 64),
        ("3:cpu:/box/job", V1, "/box", {"job/cpu.cfs_quota_us": "500000", **PERIOD}, 5),
        ("nonsense", V2, "/", {}, 64),
    ],
)
def test_a_cgroup_quota_limits_the_threads(membership, kind, root, files, expected, tmp_path):
    (tmp_path / "cgroup").write_text(f"{membership}\n")
    (tmp_path / "mountinfo").write_text(f"33 32 0:30 {root} {tmp_path}/fs rw shared:9 - {kind}\n")
    for name, text in files.items():
        (path := tmp_path / "fs" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{text}\n")
    assert thread_count(None) == expected


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        ({}, 64),
        ({"SLURM_CPUS_PER_TASK": "4", "SLURM_CPUS_ON_NODE": "16"}, 4),
        ({"SLURM_CPUS_ON_NODE": "16"}, 16),
        ({"SLURM_CPUS_PER_TASK": "128"}, 64),
        ({"NSLOTS": "6"}, 6),
        ({"SLURM_CPUS_PER_TASK": "", "NCPUS": "0", "NSLOTS": "many"}, 64),
    ],
)
def test_a_schedulers_grant_limits_the_threads(environment, expected):
    os.environ.update(environment)
    assert (thread_count(None), thread_count(100)) == (expected, 100)
