"""BLAS is held to one thread only while that helps, and is always given back."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import switchspan as ss
from support import OPINION
from switchspan import pipeline
from switchspan.engine.job import Job
from switchspan.runtime.blas import single_threaded


def threads():
    return {each["num_threads"] for each in threadpool_info() if "numpy" in each["filepath"]}


@pytest.fixture(autouse=True)
def _two_threads():
    with threadpool_limits(2, user_api="blas"):
        if threads() != {2}:
            pytest.skip("this NumPy has no BLAS of its own with two threads")
        yield


def test_calls_that_overlap_lift_the_limit_when_the_last_one_ends():
    first, second = single_threaded(8), single_threaded(8)
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert threads() == {1}
    second.__exit__(None, None, None)
    assert threads() == {2}


def test_large_matrices_keep_their_threads():
    with single_threaded(500):
        assert threads() == {2}


def test_a_run_that_fails_gives_the_threads_back():
    seen, (x, y) = set(), ss.examples.opinion().sample(1000, rng=0)

    def chunks():
        yield x, y
        seen.update(threads())
        yield x, np.full_like(y, np.nan)

    with pytest.raises(ValueError, match="NaN"):
        ss.certify(chunks(), OPINION, modes=3)
    assert (seen, threads()) == ({1}, {2})


def test_a_black_box_keeps_its_threads():
    seen = set()

    def step(x):
        seen.update(threads())
        return x / 2

    ss.certify(ss.BlackBox(step, dim=4), OPINION, modes=1, samples=100, rng=0)
    assert seen == {2}


def test_the_bounds_wake_no_threads_for_the_next_call(monkeypatch):
    seen, bounds = set(), Job.bounds
    monkeypatch.setattr(Job, "bounds", lambda *given: seen.update(threads()) or bounds(*given))
    ss.certify(ss.examples.opinion().sample(1000, rng=0), OPINION, modes=3)
    assert (seen, threads()) == ({1}, {2})


def test_an_executor_changes_the_threads_of_its_workers_alone(monkeypatch):
    # On more threads the pilot's fit has other last bits, and its summaries would not merge.
    seen, settle = [], pipeline.settle
    monkeypatch.setattr(pipeline, "settle", lambda pilot: seen.append(threads()) or settle(pilot))

    class Pool(ThreadPoolExecutor):
        def submit(self, *given, **options):
            seen.append(threads())
            return super().submit(*given, **options)

    with Pool(1) as pool:
        ss.certify(ss.examples.opinion().sample(1000, rng=0), OPINION, modes=3, executor=pool)
    assert (seen[0], seen[-1], threads()) == ({1}, {2}, {2})
