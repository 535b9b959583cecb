"""The calls behind the files in tests/data/format-*. Run it to write those of the present format.

    python tests/stored_calls.py

A released format's files are never written again, so the rows and the calls here must not change.
"""

import contextlib
import functools
from unittest import mock

import numpy as np

import switchspan as ss
from support import OPINION, ROOT
from switchspan import storage
from switchspan.engine.checkpoint import Checkpoint

SYSTEM = ss.examples.opinion()
#: The options of the call on SYSTEM that checkpoint.json interrupted.
INTERRUPTED = {"modes": 3, "samples": 34_000_000, "rng": 1}
STD = 1e-4


def _answers(x, rng, std):
    mode = rng.integers(3, size=len(x))
    # Not through BLAS, whose last bits depend on the processor: checkpoints hash these rows.
    y = (SYSTEM.matrices[mode] * x[:, None]).sum(axis=2)
    return y + std * rng.standard_normal(x.shape), mode


def _runs(count, steps, std):
    rng = np.random.default_rng(0)
    states, modes = [rng.standard_normal((count, 4))], []
    for _ in range(steps):
        y, mode = _answers(states[-1], rng, std)
        states.append(y)
        modes.append(mode)
    return np.stack(states, axis=1), np.stack([*modes, modes[-1]], axis=1)


def rows(count, std=0.0, *, boxed=False):
    rng = np.random.default_rng(0)
    x = rng.random((count, 4)) if boxed else rng.standard_normal((count, 4))
    return x, _answers(x, rng, std)[0]


def tables_of(count, steps, std, *, recorded):
    states, modes = _runs(count, steps, std)
    columns = {f"x{at}": states[..., at] for at in range(4)}
    columns |= {"time": np.indices(modes.shape)[1]} | ({"mode": modes} if recorded else {})
    return [{name: each[run] for name, each in columns.items()} for run in range(count)]


def log(count, steps, std=0.0, *, recorded=False):
    """Return a log with a table, and so a span, for each run."""
    tables = tables_of(count, steps, std, recorded=recorded)
    return ss.trajectories(tables, states="x", time="time", mode="mode" if recorded else None)


BOXED, GAUSSIAN = {"sampling": ss.Box(0, 1)}, {"noise": ss.GaussianNoise(STD)}
#: What opens the source of each call, and its options beside modes=3.
CALLS = {
    "cover": (functools.partial(rows, 200, 1e-8), {"method": "cover", "noise": 1e-6}),
    "counts": (
        functools.partial(rows, 600, STD, boxed=True),
        {"method": "cover", "noise": "unknown", **BOXED},
    ),
    "regression": (
        functools.partial(rows, 1600, STD, boxed=True),
        {"method": "regression", **GAUSSIAN, **BOXED},
    ),
    "mean": (functools.partial(rows, 4000), {"method": "mean"}),
    "identify": (functools.partial(log, 12, 10), {"method": "identify"}),
    "identified": (
        lambda: ss.trajectories(_runs(500, 3, STD)[0]),
        {"method": "regression", **GAUSSIAN},
    ),
    "recorded": (functools.partial(log, 12, 10, STD, recorded=True), GAUSSIAN),
    "settled": (functools.partial(log, 5, 1000), {"method": "settled", "max_gain": 2}),
}
CHECKPOINTS = ("cover", "identify", "identified", "recorded")


def called(function, name, **more):
    source, options = CALLS[name]
    return function(source(), OPINION, modes=3, threads=1, **options, **more)


def interrupt(call, path):
    """Leave the checkpoint of a call that was stopped after its first span."""
    path.unlink(missing_ok=True)
    with (
        mock.patch.object(Checkpoint, "write_if_due", side_effect=KeyboardInterrupt),
        contextlib.suppress(KeyboardInterrupt),
    ):
        call(checkpoint=path)


def write(folder):
    x, y = SYSTEM.sample(1000, rng=0)
    ss.certify((x, y), OPINION, modes=3).save(folder / "certificate.json")
    ss.certify((x[:3], y[:3]), OPINION, modes=3).save(folder / "certificate-inconclusive.json")
    ss.discover((x, y), samples=300).save(folder / "candidate.json")
    ss.summarize((x[:40], y[:40]), OPINION, modes=3).save(folder / "summary.json")
    drawn = functools.partial(ss.certify, SYSTEM, OPINION, threads=1, **INTERRUPTED)
    interrupt(drawn, folder / "checkpoint.json")
    for name in CALLS:
        summary = called(ss.summarize, name)
        summary.save(folder / f"summary-{name}.json")
        summary.certificate().save(folder / f"certificate-{name}.json")
    for name in CHECKPOINTS:
        interrupt(functools.partial(called, ss.certify, name), folder / f"checkpoint-{name}.json")


if __name__ == "__main__":
    present = ROOT / f"tests/data/format-{storage.FORMAT_VERSION}"
    present.mkdir(exist_ok=True)
    write(present)
