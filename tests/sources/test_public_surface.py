"""A source shows its user what the manual names, and nothing that serves the engine."""

import pickle

import numpy as np
import pytest

import switchspan as ss
from switchspan.sources.base import Source
from switchspan.sources.resolve import as_source

X = np.random.default_rng(0).standard_normal((20, 2))
EDGE = [[0, 1], [1, 0]]
#: How each is made from the path of a file, and what it has beside `dim` and `names`.
SOURCES = {
    "SwitchedSystem": (lambda _: ss.SwitchedSystem([EDGE]), "matrices probabilities sample"),
    "BlackBox": (lambda _: ss.BlackBox(np.negative, 2), "step vectorized digits"),
    "graphs": (lambda _: ss.network_system([EDGE]), "matrices probabilities sample"),
    "gossip": (lambda _: ss.network_system(EDGE, switching="gossip"), "sample simulate"),
    "failures": (
        lambda _: ss.network_system(EDGE, switching="failures", uptime=0.5),
        "sample simulate",
    ),
    "files": (ss.open_data, "files"),
    "files with an offset": (lambda path: ss.open_data(path, offset=True), "files"),
    "log": (lambda _: ss.trajectories(X), ""),
    "pairs with inputs": (lambda _: ss.pairs(X, -X, inputs=X**2), ""),
    "pairs with an offset": (lambda _: ss.pairs(X, -X, offset=True), ""),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_the_public_surface_is_the_documented_one(kind, tmp_path):
    make, documented = SOURCES[kind]
    np.savez(tmp_path / "rows.npz", x=X, y=-X)
    source = make(tmp_path / "rows.npz")
    public = {name for name in dir(source) if not name.startswith("_")}
    assert public == {"dim", "names", *documented.split()}
    assert isinstance(as_source(source), Source)
    assert pickle.loads(pickle.dumps(source)).dim == 2
