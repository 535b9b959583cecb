"""Matrices, models and responses are lined up by their labels, and respect their time base."""

import control
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from scipy import signal

import switchspan as ss
from log_fixtures import assert_pairs, chunks_of, gathered, random_runs, true_pairs

RNG = np.random.default_rng(0)
A, B, U = (
    np.triu(RNG.uniform(-0.9, 0.9, (3, 3))),
    RNG.normal(size=(3, 2)),
    RNG.normal(size=(2, 200)),
)
NAMES, TURN, TIMES = ["p", "v", "w"], [2, 0, 1], 0.1 * np.arange(200)
FRAME = pd.DataFrame(A, NAMES, NAMES)


def model(order=(0, 1, 2), inputs=(0, 1), dt=0.1, names=NAMES):
    labels = {"states": [names[at] for at in order], "inputs": ["fg"[at] for at in inputs]}
    return control.ss(A[np.ix_(order, order)], B[np.ix_(order, inputs)], np.eye(3), 0, dt, **labels)


@pytest.mark.parametrize(
    "other",
    [
        FRAME.iloc[TURN, TURN],
        FRAME.iloc[TURN],
        FRAME.iloc[:, TURN],
        FRAME.iloc[TURN, TURN].reset_index(drop=True),
        pl.from_pandas(FRAME.iloc[TURN, TURN]),
        xr.DataArray(FRAME.iloc[TURN, ::-1]),
        A,
        pd.DataFrame(A),
    ],
)
def test_matrices_follow_the_first(other):
    system = ss.SwitchedSystem([FRAME, other])
    assert (system.matrices == A).all() and system.names == tuple(NAMES)
    assert ss.block_decompose([FRAME, other], [1, 0, 0]).coupling == 0
    assert np.allclose(*ss.network_system([FRAME, other], rule="degroot").matrices)


def test_names_set_the_order_or_else_rename():
    modes = [model(), model(TURN)]
    assert (ss.SwitchedSystem(modes).matrices == A).all()
    assert (ss.SwitchedSystem(modes, names=NAMES[::-1]).matrices == A[::-1, ::-1]).all()
    renamed = ss.SwitchedSystem(modes, names=["a", "b", "c"])
    assert (renamed.matrices == A).all() and renamed.names == ("a", "b", "c")
    assert ss.SwitchedSystem([control.ss(A, B, np.eye(3), 0, 1), pd.DataFrame(A)]).names is None
    assert (ss.SwitchedSystem(pd.DataFrame(A), names=[1, 2, 3]).matrices == A).all()


@pytest.mark.parametrize("nodes", ["abcd", [3, 1, 0, 2], [0, 1, 2, 3]])
def test_adjacency_frames_agree_with_their_graphs(nodes):
    a, b, c, d = nodes
    graphs = [nx.DiGraph([(a, b), (b, c)]), nx.DiGraph([(d, a), (c, a)]), nx.DiGraph([(c, b)])]
    frames = [*map(nx.to_pandas_adjacency, graphs)]
    for order in (None, [d, b, a, c]):
        ours = ss.network_system(frames, nodes=order)
        theirs = ss.network_system(graphs, nodes=order or list(nodes))
        assert (ours.matrices == theirs.matrices).all()
    # As read_csv gives it.
    texts = [each.rename(columns=str).iloc[:, ::-1] for each in frames]
    assert (ss.network_system(texts, nodes=order).matrices == theirs.matrices).all()


def test_labels_that_match_in_part_are_refused():
    other = model(names=["v", "p", "q"])
    with pytest.raises(ValueError, match=r"matrices\[1\] is labelled 'v', 'p', 'q'"):
        ss.SwitchedSystem([model(), other])
    with pytest.raises(ValueError, match="but its columns 'p', 'v', 'q'"):
        ss.network_system(FRAME.rename(columns={"w": "q"}))
    with pytest.raises(ValueError, match="response 1 has the states 'v', 'p', 'q'"):
        ss.trajectories([control.forced_response(it, TIMES, U) for it in (model(), other)])


def test_an_open_time_base_is_continuous_only_in_scipy():
    assert (ss.SwitchedSystem([model(dt=None), model()]).matrices == A).all()
    for continuous in (model(dt=0), signal.StateSpace(A, B, np.eye(3), 0 * B)):
        with pytest.raises(ValueError, match="continuous-time"):
            ss.SwitchedSystem(continuous)


def fitted(responses):
    pairs, _ = gathered(chunks_of(ss.trajectories(responses)))
    return np.linalg.lstsq(np.hstack([pairs["x"], pairs["inputs"]]), pairs["y"], rcond=None)[0].T


def test_responses_are_lined_up_by_label():
    forced = [control.forced_response(it, TIMES, U) for it in (model(), model(TURN, (1, 0)))]
    forced.append(control.initial_response(model(TURN), TIMES, [1, 2, 3]))
    steps = [control.step_response(model(), TIMES, input=at) for at in (0, 1)]
    for responses in (forced, steps):
        np.testing.assert_allclose(fitted(responses), np.hstack([A, B]), atol=1e-9)


@pytest.mark.parametrize(
    "inputs", [U, np.sin([TIMES, 3 * TIMES]) + U / 9, [TIMES > 7, TIMES > 11], [U[0], TIMES**0]]
)
def test_a_continuous_response_gives_the_sampled_model(inputs):
    system, inputs = model(dt=0), np.array(inputs, float)
    sampled = system.sample(0.1)
    found = fitted(control.forced_response(system, TIMES, inputs, [1, 2, 3]))
    np.testing.assert_allclose(found[:, :5], np.hstack([sampled.A, sampled.B]), atol=1e-8)
    assert fitted(control.forced_response(sampled, TIMES, inputs, [1, 2, 3])).shape == (3, 5)


def test_short_continuous_responses_are_judged_together():
    system = model(dt=0)
    runs = [control.forced_response(system, TIMES[:4], u, u[0, :3]) for u in np.hsplit(U, 50)]
    np.testing.assert_allclose(fitted(runs)[:, :3], system.sample(0.1).A, atol=1e-8)


def test_labelled_runs_and_inputs_follow_the_first():
    x, u, _ = random_runs((30, 12))
    runs = [xr.DataArray(it, {"state": NAMES}, ("time", "state")) for it in x]
    inputs = [pd.DataFrame(it, columns=["f", "g"]) for it in u]
    log = ss.trajectories([runs[0], runs[1][:, TURN]], inputs=[inputs[0], inputs[1][["g", "f"]]])
    assert_pairs(log, true_pairs(x, u))
