"""Networks on which the intervals of "mean" and the bounds of "settled" are nearest to failing."""

from functools import partial

import numpy as np

import switchspan as ss
from planted_networks import runs_of
from support import Claim, holds, respond

BETA = 0.2
# One node copies the other, or its opposite: no network's entry varies more.
FICKLE = np.array([[[0.0, 1], [0, 1]], [[0, -1], [0, 1]]])
# The second mode is a bridge, which the rows see only when it acts.
BRIDGED = np.array([np.eye(2), [[0.5, 0.5], [0, 1]]])


def intervals(rng, modes=FICKLE, chances=(0.5, 0.5), noise=None, draw="standard_normal", **options):
    x = getattr(rng, draw)((4000, 2))
    y = respond(modes, x, rng, chances) + (0 if noise is None else noise(rng, x))
    options |= {"min_mode_probability": min(chances), "beta": BETA, "threads": 1}
    certificate = ss.certify((x, y), [1, 1], method="mean", **options)
    if not certificate.conclusive:
        return Claim(False, True)
    (lower, upper), mean = certificate.mean_interval, np.tensordot(chances, modes, 1)
    return Claim(True, ((lower <= mean) & (mean <= upper)).all() and holds(certificate, modes))


def rare_bridge(rng):
    """The bridge is missed by all the counted rows in a share β of the runs."""
    share = -np.log(BETA) / 2000
    x = rng.standard_normal((4000, 2))
    rows = x, respond(BRIDGED, x, rng, [1 - share, share])
    options = {"min_mode_probability": share, "min_edge_weight": 0.5, "beta": BETA, "threads": 1}
    result = ss.consensus_groups(rows, method="mean", groups=[[0], [1]], **options)
    return Claim(result.certificate.conclusive, not result.disconnected)


def settled(rng, steps, noise=0.0):
    """A mode of probability 0.05 leaks, and a run may well end before it acts."""
    modes = np.array([np.diag([0.999, 0]), [[0.999, 0], [0.1, 0]]])
    states = runs_of(modes, [[0.7, 0.5]], steps, rng, probabilities=[0.95, 0.05], noise=noise)
    options = {"min_mode_probability": 0.05, "max_gain": 1.01, "noise": ss.GaussianNoise(noise)}
    log = ss.trajectories(states, states=[0, 1])
    return ss.certify(log, [1, 0], method="settled", beta=BETA, threads=1, **options), modes


CASES = {
    "mean, fickle edge": intervals,
    "mean, rare edge": partial(intervals, modes=BRIDGED, chances=(0.999, 0.001)),
    "mean, box": partial(intervals, draw="random", sampling=ss.Box(0, 1)),
    "mean, loud skewed noise": partial(intervals, noise=lambda rng, x: rng.exponential(3, x.shape)),
    "mean, Cauchy noise": partial(intervals, noise=lambda rng, x: rng.standard_cauchy(x.shape)),
    "mean, rare bridge": rare_bridge,
    "settled, rare leak": partial(settled, steps=330),
    "settled, rare leak under noise": partial(settled, steps=400, noise=1e-4),
}
