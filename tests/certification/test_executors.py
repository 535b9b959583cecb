"""Threads, processes, a Dask cluster, `fork` and Ctrl-C."""

import functools
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import cloudpickle
import numpy as np
import pytest
from distributed import Client, LocalCluster

import switchspan as ss
from planted_logs import sensed
from support import OPINION, respond

MATRICES = ss.examples.opinion().matrices
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork and POSIX signals")


def step(x, rng):
    return respond(MATRICES, x, rng)


@pytest.fixture(scope="module")
def cluster():
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, processes=True, **settings) as own, Client(own) as client:
        yield client


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        yield request.getfixturevalue("cluster")
        return
    processes = functools.partial(
        ProcessPoolExecutor, mp_context=multiprocessing.get_context("spawn")
    )
    with (ThreadPoolExecutor if request.param == "threads" else processes)(2) as pool:
        yield pool


JOBS = {
    "files": lambda shards: (shards, {"outliers": 2}),
    "files, cover": lambda shards: (shards, {"method": "cover"}),
    "files, Gaussian": lambda shards: (shards, {"sampling": np.eye(4)}),
    "system, probe": lambda _: (ss.examples.opinion(), {"method": "probe"}),
    "arrays": lambda _: (ss.examples.opinion().sample(20_000, rng=0), {}),
    "system": lambda _: (ss.examples.opinion(), {"samples": 40_000_000}),
    "simulator": lambda _: (ss.BlackBox(step, 4), {"samples": 200_000}),
    "simulator, probe": lambda _: (ss.BlackBox(step, 4), {"method": "probe"}),
}


@pytest.mark.parametrize("name", JOBS)
def test_the_certificate_equals_the_local_one(name, executor, shards):
    source, options = JOBS[name](shards)
    remote = ss.certify(source, OPINION, modes=3, rng=0, executor=executor, **options)
    assert remote == ss.certify(source, OPINION, modes=3, rng=0, **options)


def test_a_noisy_log_gives_the_local_certificate(executor, tmp_path):
    log = sensed(0, 30_000)
    table = np.c_[log.states[0, :-1], log.inputs[0], log.mode[0]]
    for index, rows in enumerate(np.split(table, 3)):
        np.save(tmp_path / f"run{index}.npy", rows)
    columns = {"states": [0, 1, 2, 3], "inputs": [4, 5], "mode": 6, "offset": True}
    source = ss.trajectories(sorted(tmp_path.iterdir()), **columns)
    remote = ss.certify(source, log.basis, rng=0, executor=executor)
    assert remote.conclusive and remote == ss.certify(source, log.basis, rng=0)


def test_a_workers_error_names_the_shard_and_the_run_resumes(executor, shards, tmp_path):
    options = {"modes": 3, "executor": executor, "checkpoint": tmp_path / "run.json"}
    rows = np.load(shards / "run9.npy")
    np.save(shards / "run9.npy", np.where(np.arange(len(rows))[:, None] == 77, np.nan, rows))
    with pytest.raises(ValueError, match=r"run9\.npy, row 77"):
        ss.certify(shards, OPINION, **options)
    np.save(shards / "run9.npy", rows)
    assert ss.certify(shards, OPINION, **options) == ss.certify(shards, OPINION, modes=3)


def test_a_simulator_whose_generator_is_copied_to_every_task_is_inconclusive():
    class Copying(ThreadPoolExecutor):
        def submit(self, *call):
            return super().submit(*cloudpickle.loads(cloudpickle.dumps(call)))

    own = np.random.default_rng(0)
    options = {"modes": 3, "samples": 200_000, "executor": Copying(1)}
    copied = ss.certify(ss.BlackBox(lambda x: step(x, own), 4), OPINION, **options)
    assert not copied.conclusive
    assert "copy of its generator" in copied.reasons[0]

    def seeded_by_x(x):
        return step(x, np.random.default_rng(x[0].view(np.uint64)))

    for honest in (lambda x: step(x, np.random.default_rng()), seeded_by_x, lambda x: x / 2):
        assert ss.certify(ss.BlackBox(honest, 4), OPINION, **options).conclusive


@posix_only
@pytest.mark.parametrize("name", ["files", "system", "simulator"])
def test_a_worker_killed_midway_changes_nothing(name, cluster, shards, tmp_path):
    def arm(victim=tmp_path / "killed"):
        """Make the first worker that finishes a span die before it can report."""
        from switchspan.engine import spans

        def receipt(*arguments, original=spans.Receipt):
            try:
                victim.touch(exist_ok=False)
            except FileExistsError:
                return original(*arguments)
            os.kill(os.getpid(), signal.SIGKILL)

        spans.Receipt = receipt

    source, options = JOBS[name](shards)
    cluster.wait_for_workers(2)
    cluster.run(arm)
    remote = ss.certify(source, OPINION, modes=3, rng=0, executor=cluster, **options)
    assert (tmp_path / "killed").exists()
    assert remote == ss.certify(source, OPINION, modes=3, rng=0, **options)


def test_workers_are_sent_descriptions_and_not_rows(shards):
    class Weighing(ThreadPoolExecutor):
        heaviest = 0

        def submit(self, *call):
            self.heaviest = max(self.heaviest, len(pickle.dumps(call)))
            return super().submit(*call)

    with Weighing(1) as pool:
        ss.certify(shards, OPINION, modes=3, executor=pool)
    assert 0 < pool.heaviest < 10_000


def test_a_simulator_goes_to_dask_once(cluster, tmp_path):
    class Counted:
        def __call__(self, x, rng):
            return step(x, rng)

        def __reduce__(self, log=tmp_path / "copies"):
            with log.open("a") as file:
                file.write(".")
            return functools.partial, (step,)

    box = ss.BlackBox(Counted(), 4)
    ss.certify(box, OPINION, modes=3, samples=20 * 2**16, rng=0, executor=cluster)
    assert 1 <= len((tmp_path / "copies").read_text()) <= 4  # Dask may try several picklers.


def test_the_tasks_in_flight_are_bounded():
    futures, unfinished = [], []

    class Counting(ThreadPoolExecutor):
        def submit(self, *call):
            futures.append(super().submit(*call))
            unfinished.append(sum(not future.done() for future in futures))
            return futures[-1]

    with Counting(1) as pool:
        ss.certify(
            ss.BlackBox(lambda x: x / 2, 64), np.ones(64), modes=1, samples=400_000, executor=pool
        )
    assert max(unfinished) <= 32 < len(futures) / 3


def test_an_iterator_cannot_go_to_an_executor():
    with ThreadPoolExecutor(1) as pool, pytest.raises(TypeError, match="iterator cannot be shared"):
        ss.certify(iter([ss.examples.opinion().sample(9)]), OPINION, modes=3, executor=pool)


@posix_only
def test_a_run_works_after_fork(shards):
    code = f"""
import os, signal, switchspan as ss
def runs():
    options = dict(modes=3, samples=100_000, threads=2, rng=0, progress=True)
    return [ss.certify(s, {OPINION}, **options) for s in (ss.examples.opinion(), {str(shards)!r})]
before = runs()
if os.fork() == 0:
    signal.alarm(60)
    os._exit(0 if runs() == before else 1)
raise SystemExit(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


@posix_only
@pytest.mark.parametrize(("dim", "method"), [(4, "sharp"), (256, "sharp"), (30, "cover")])
def test_ctrl_c_stops_an_endless_run_which_shows_its_progress(dim, method):
    code = f"""
import signal, numpy as np, switchspan as ss
signal.signal(signal.SIGINT, signal.default_int_handler)
system = ss.SwitchedSystem([np.random.default_rng(0).standard_normal(({dim}, {dim}))])
ss.certify(system, np.ones({dim}), modes=1, samples=10**15, method={method!r}, progress=True)
"""
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE) as process:
        try:
            assert b"rows" in process.stderr.read1()
            time.sleep(0.3)
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()


def test_no_progress_bar_is_shown_off_a_terminal(capsys):
    ss.certify(ss.examples.opinion(), OPINION, modes=3, samples=1000)
    assert capsys.readouterr() == ("", "")
