"""The same system as every kind of source, built from columns that a test may edit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

import switchspan as ss
from support import in_ball, respond

#: Two groups of two nodes that average, so that every method can serve.
MATRICES = np.array(
    [
        np.kron(np.eye(2), [[0.8, 0.2], [0.3, 0.7]]),
        np.kron(np.eye(2), [[0.4, 0.6], [0.1, 0.9]]),
    ]
)
BASIS = np.repeat(np.eye(2), 2, axis=0)
NOISE, RUNS, STEPS, FILES = 1e-4, 240, 8, 3
X, Y = ([f"{side}{at}" for at in range(4)] for side in "xy")


def columns(*, logged, driven, runs=RUNS):
    """Return a table of a log, or of independent rows. Only if `driven` does u act."""
    rng = np.random.default_rng(0)
    mode, u = rng.integers(2, size=(runs, STEPS)), rng.standard_normal((runs, STEPS))
    x, y = rng.standard_normal((2, runs, STEPS, 4))
    for t in range(STEPS):
        x[:, t] = y[:, t - 1] if logged and t else x[:, t]
        y[:, t] = np.einsum("rij,rj->ri", MATRICES[mode[:, t]], x[:, t])
        y[:, t] += driven * u[:, t, None] * [1, 0, -1, 2] + in_ball(rng, (runs, 4), NOISE)
    run, time = np.indices((runs, STEPS))
    others = {"u": u, "mode": mode, "run": run, "time": time + (STEPS + 1) * run}
    table = pd.DataFrame(np.dstack([x, y]).reshape(-1, 8), columns=X + Y)
    return table.assign(**{name: each.ravel() for name, each in others.items()})


def written(table, folder, suffix):
    """Spread the table over files. A file that would not change is left alone."""
    save = {
        "npy": lambda part, path: np.save(path, part.to_numpy()),
        "csv": lambda part, path: part.to_csv(path, index=False),
        "parquet": lambda part, path: part.to_parquet(path, index=False),
    }[suffix]
    for number, rows in enumerate(np.split(np.arange(len(table)), FILES)):
        path, draft = folder / f"part{number}.{suffix}", folder / f"draft.{suffix}"
        save(table.iloc[rows], draft)
        if not path.exists() or path.read_bytes() != draft.read_bytes():
            draft.replace(path)
    return str(folder / f"part*.{suffix}")


def sides(table):
    return table[X].to_numpy(), table[Y].to_numpy()


def by_run(table, names):
    return table[names].to_numpy().reshape(RUNS, STEPS, *np.shape(names))


def box(matrices):
    return ss.BlackBox(lambda x, rng: respond(matrices, x, rng) + in_ball(rng, x.shape, NOISE), 4)


def needs_law(method):
    """One that averages around fitted modes has variants that need none."""
    return method.traits.needs_law and not (method.traits.averages and method.traits.needs_fit)


class Kind(NamedTuple):
    """A kind of source."""

    #: Takes the table and a folder, or else the matrices, and returns what opens the source.
    build: Callable
    #: The columns that it reads, one of each role. A simulator has none.
    reads: tuple[str, ...] = ()
    logged: bool = False

    @property
    def driven(self):
        return "u" in self.reads

    def serves(self, method):
        if method.traits.needs_queries:
            return not self.reads
        if method.traits.needs_random_modes:
            return self.logged and not self.driven
        return not (needs_law(method) and self.driven)


def in_files(opener, suffix, names, **roles):
    def build(table, folder):
        pattern = written(table[names], folder, suffix)
        return lambda: opener(pattern, **roles)

    return build


def held(make):
    return lambda table, folder: lambda: make(table)


ROLES, DRIVE = {"states": X, "run": "run", "time": "time"}, {"inputs": "u", "mode": "mode"}
KINDS = {
    "log files with inputs": Kind(
        in_files(ss.trajectories, "parquet", [*X, "u", "mode", "run", "time"], **ROLES, **DRIVE),
        ("x1", "u", "mode", "run", "time"),
        logged=True,
    ),
    # Only gaps in time part its runs, so each file is a span.
    "log files": Kind(
        in_files(ss.trajectories, "csv", [*X, "time"], states=X, time="time"), ("x1",), logged=True
    ),
    "log frame": Kind(
        held(lambda table: ss.trajectories(table, **ROLES)), ("x1", "run", "time"), logged=True
    ),
    "log arrays with inputs": Kind(
        held(
            lambda t: ss.trajectories(by_run(t, X), inputs=by_run(t, "u"), mode=by_run(t, "mode"))
        ),
        ("x1", "u", "mode"),
        logged=True,
    ),
    "array files": Kind(in_files(ss.open_data, "npy", X + Y), ("x1", "y1")),
    "text files": Kind(in_files(ss.open_data, "csv", X + Y), ("y1",)),
    "files with inputs": Kind(
        in_files(ss.open_data, "parquet", [*X, *Y, "u", "mode"], x=X, y=Y, **DRIVE),
        ("y1", "u", "mode"),
    ),
    "arrays": Kind(held(sides), ("x1", "y1")),
    "arrays with inputs": Kind(
        held(lambda t: ss.pairs(*sides(t), inputs=t["u"], mode=t["mode"])), ("y1", "u", "mode")
    ),
    "iterator": Kind(
        held(lambda t: zip(*(np.split(side, 5) for side in sides(t)), strict=True)), ("y1",)
    ),
    "system": Kind(held(ss.SwitchedSystem)),
    "black box": Kind(held(box)),
}
