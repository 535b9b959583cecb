"""Runs of a driven system, the pairs that NumPy makes of them, and those that a source gives."""

import pickle
from collections import Counter

import numpy as np
import pandas as pd

from switchspan.sources.resolve import as_source

STATES, INPUTS = ["a", "b", "c"], ["u1", "u2"]
ROLES = {"states": STATES, "inputs": INPUTS, "mode": "mode", "run": "run", "time": "t"}


def random_runs(lengths=(30, 12, 21), seed=0):
    """Return lists of states, of inputs and of modes."""
    rng = np.random.default_rng(seed)
    x, u = ([rng.standard_normal((steps, width)) for steps in lengths] for width in (3, 2))
    return x, u, [rng.integers(3, size=steps) for steps in lengths]


def long_table(x, u, modes, step=0.1):
    frames = [
        pd.DataFrame(np.hstack(run[:2]), columns=STATES + INPUTS).assign(
            mode=run[2], run=number, t=step * np.arange(len(run[0]))
        )
        for number, run in enumerate(zip(x, u, modes, strict=True))
    ]
    return pd.concat(frames, ignore_index=True)


def true_pairs(x, u=None, modes=None):
    pairs = {"x": np.vstack([it[:-1] for it in x]), "y": np.vstack([it[1:] for it in x])}
    pairs["opens"] = np.concatenate([np.arange(len(it) - 1) == 0 for it in x])
    if u is not None:
        pairs["inputs"] = np.vstack([it[:-1] for it in u])
    if modes is not None:
        pairs["modes"] = np.concatenate([it[:-1] for it in modes]).astype(str)
    return pairs


def chunks_of(source):
    for shard in as_source(source).shards():
        for span in shard.spans():
            row = span[0]
            for chunk in pickle.loads(pickle.dumps(shard.excerpt(*span))).stream(*span):
                assert chunk.start == row
                row = chunk.stop
                yield chunk.copy()


def gathered(chunks):
    """Return the arrays of some chunks, and what they left out."""
    parts, left_out = {}, Counter()
    for chunk in chunks:
        context = chunk.context
        modes = context.modes and np.array(context.modes.names, str)[context.modes.codes]
        found = {"x": chunk.x, "y": chunk.y, "inputs": context.inputs, "opens": context.opens}
        for name, array in (found | {"modes": modes}).items():
            if array is not None:
                parts.setdefault(name, []).append(array)
        left_out.update(dict(chunk.left_out))
    return {name: np.concatenate(each) for name, each in parts.items()}, dict(left_out)


def assert_pairs(source, expected, left_out=None, *, ordered=True, rtol=0):
    found, counts = gathered(chunks_of(source))
    assert counts == (left_out or {})
    assert found.keys() == expected.keys()
    ours, theirs = (
        slice(None) if ordered else np.argsort(it["x"][:, 0]) for it in (found, expected)
    )
    for name in expected:
        if rtol and expected[name].dtype.kind == "f":
            np.testing.assert_allclose(found[name][ours], expected[name][theirs], rtol)
        else:
            np.testing.assert_array_equal(found[name][ours], expected[name][theirs], name)


def without(pairs, rows):
    return {name: np.delete(array, rows, axis=0) for name, array in pairs.items()}
