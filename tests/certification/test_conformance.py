"""What every method in the registry must do. A new one is tested here without being listed."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import switchspan as ss
from support import holds, in_ball, respond, triangular
from switchspan import storage
from switchspan.methods import METHODS
from switchspan.sources.simulators import drawn

pytestmark = pytest.mark.parametrize("method", METHODS)
MATRICES, BASIS = triangular(4, 1, 3, leak=0.01)
# The subspace keeps its length, so that a run settles there.
MATRICES += BASIS @ (1 - BASIS.T @ MATRICES @ BASIS) @ BASIS.T


def for_method(method, matrices):
    """Scale the modes down to a network's, if the method needs that."""
    rows = np.abs(matrices).sum(axis=2).max()
    return matrices / rows if METHODS[method].traits.needs_network else matrices


def runs(matrices, count, steps, noise, seed=0):
    rng = np.random.default_rng(seed)
    states = [rng.standard_normal((count, matrices.shape[1]))]
    for _ in range(steps):
        states.append(respond(matrices, states[-1], rng) + in_ball(rng, states[0].shape, noise))
    return np.stack(states, axis=1)


LOG = runs(MATRICES, 6, 1000, 1e-4)


@pytest.fixture
def call(method, tmp_path, monkeypatch):
    """The arguments of a noisy run of several spans: from files, if the method can read them."""
    options = {"subspace": BASIS, "modes": 3, "method": method, "noise": 1e-4, "rng": 0}
    matrices = for_method(method, MATRICES)
    box = ss.BlackBox(lambda x, rng: respond(matrices, x, rng) + in_ball(rng, x.shape, 1e-4), 4)
    if METHODS[method].traits.needs_queries:
        monkeypatch.setattr(drawn.Drawn, "span_bytes", 2**18)
        return {"source": box, "samples": 30_000, **options}
    if METHODS[method].traits.needs_random_modes:
        for index, states in enumerate(LOG):
            np.save(tmp_path / f"run{index}.npy", states)
        return {"source": ss.trajectories(tmp_path / "run*.npy"), "max_gain": 3, **options}
    ss.write_shards(box, tmp_path / "runs", samples=50_000, rows_per_shard=5000, rng=0)
    return {"source": tmp_path / "runs", **options}


@settings(max_examples=20)
@given(st.integers(1, 7), st.data(), st.sampled_from([0, 1e-9, 0.3]), st.sampled_from([0, 1e-4]))
def test_the_true_matrices_obey_the_certificate(method, dim, data, leak, noise):
    rank, seed = data.draw(st.integers(0, dim - 1)), data.draw(st.integers(0, 999))
    matrices, basis = triangular(dim, rank, 3, seed, leak=leak * bool(rank))
    matrices *= np.array([1, 0.8, -0.6])[:, None, None]
    matrices = for_method(method, matrices)
    weight = np.random.default_rng(seed).uniform(1, 2, dim - rank)
    candidate = ss.Candidate(basis, complement=ss.Candidate(basis).complement, weight=weight)
    box = ss.BlackBox(lambda x, rng: respond(matrices, x, rng) + in_ball(rng, x.shape, noise), dim)
    options = {"modes": 3, "samples": 20_000, "beta": 1e-6, "noise": noise, "rng": seed}
    source = box if noise else ss.SwitchedSystem(matrices)
    if logged := METHODS[method].traits.needs_random_modes:
        # Short runs that start in the subspace.
        x = np.random.default_rng(seed).standard_normal((2000, rank)) @ basis.T + 1e-9
        source = ss.trajectories(
            np.stack([x, box.step(x, np.random.default_rng(seed))], axis=1), layout="rows"
        )
        del options["samples"]
        options["max_gain"] = np.linalg.norm(matrices, 2, axis=(1, 2)).max() * 1.001
    certificate = ss.certify(source, candidate, method=method, **options)
    assert certificate.conclusive or (noise and dim - rank == 1 and not logged)
    assert holds(certificate, matrices)
    assert (certificate.drift is not None) == METHODS[method].traits.bounds_drift


def test_threads_executors_and_instruction_sets_agree(call, monkeypatch):
    alone = ss.certify(**call, threads=1)
    assert alone.conclusive
    assert holds(alone, for_method(call["method"], MATRICES))
    with ThreadPoolExecutor(2) as pool:
        assert alone == ss.certify(**call, threads=5) == ss.certify(**call, executor=pool)
    monkeypatch.setenv("SWITCHSPAN_SIMD", "portable")
    assert alone == ss.certify(**call)


def test_any_chunks_agree(method, call):
    if METHODS[method].traits.needs_queries:
        with pytest.raises(ValueError, match="cannot be queried"):
            ss.certify(**call | {"source": ss.SwitchedSystem(MATRICES).sample(100)})
        return
    if METHODS[method].traits.needs_random_modes:
        assert ss.certify(**call | {"source": ss.trajectories(LOG)}) == ss.certify(**call)
        return
    rows = np.vstack([np.load(path) for path in sorted(call["source"].iterdir())])
    chunks = (np.hsplit(part, 2) for part in np.split(rows, [1, 700, 7001, 7002, 20_000]))
    assert ss.certify(**call | {"source": chunks}) == ss.certify(**call)


def test_saved_parts_merge_in_any_order_to_the_whole(call, tmp_path):
    paths = [tmp_path / f"part{index}.json" for index in range(3)]
    for index, path in enumerate(paths):
        ss.summarize(**call, part=(index, 3)).save(path)
    assert (
        ss.merge(paths).certificate() == ss.merge(paths[::-1]).certificate() == ss.certify(**call)
    )
    unsaved = ss.summarize(**call, part=(0, 3))
    assert ss.merge([unsaved, *paths[1:]]).certificate() == ss.certify(**call)


@pytest.mark.parametrize("samples", [3, 5000])
@pytest.mark.parametrize("subspace", [BASIS, np.empty((4, 0))])
def test_a_certificate_survives_strict_json_bit_for_bit(call, subspace, samples, tmp_path):
    certificate = ss.certify(**call | {"subspace": subspace, "samples": samples})
    certificate.save(path := tmp_path / "saved.json")
    document = json.loads(path.read_text(), parse_constant=pytest.fail)
    assert document["format_version"] == storage.FORMAT_VERSION
    loaded = ss.Certificate.load(path)
    assert (loaded, str(loaded)) == (certificate, str(certificate))
    # A method that needs no law has all it needs from the pilot.
    kind = METHODS[call["method"]]
    enough = samples > 3 or not (
        kind.traits.needs_law or (kind.traits.needs_random_modes and subspace.size)
    )
    enough |= kind.traits.needs_network  # Its bounds are never worse than those of any network.
    assert loaded.conclusive == enough == (not loaded.reasons)


def test_its_job_can_travel_to_a_worker(call):
    job = ss.summarize(**call)._ledger.job
    assert job.difference(pickle.loads(pickle.dumps(job))) is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"subspace": [1, 0, 0]}, "subspace must have shape"),
        ({"beta": 1}, "beta"),
        ({"noise": -1}, "noise"),
        ({"samples": 0}, "samples"),
        (
            {"source": ss.BlackBox(lambda x: x * np.nan, 4), "samples": 99},
            "row 0.* NaN|needs a log",
        ),
    ],
)
def test_bad_input_is_named(call, change, message):
    with pytest.raises(ValueError, match=message):
        ss.certify(**call | change)


def test_every_question_and_the_plan_can_use_it(method):
    kind, system = METHODS[method], ss.SwitchedSystem(0.5 * MATRICES)
    if kind.traits.needs_network or kind.traits.needs_random_modes:
        source = ss.examples.consensus()
        source = (
            source if kind.traits.needs_law else ss.trajectories(runs(source.matrices, 4, 500, 0))
        )
        assert ss.consensus_groups(source, modes=3, method=method, rng=0).disconnected
        assert ss.plan(source, modes=3, goal="disconnected", rng=0).samples[method] <= 10**6
        return
    result = ss.certify_stability(system, modes=3, method=method, rng=0)
    assert result.stable
    assert holds(result.certificate, system.matrices)
    assert ss.plan(system, modes=3, goal="stable", rng=0).samples[method] <= 10**6
