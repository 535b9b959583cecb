"""Logs of one state with a noisy sensor, of which nothing is declared."""

from functools import partial

import numpy as np

import switchspan as ss

BETA, NOISE = 0.2, 0.05


def gaussian(rng, steps):
    return rng.standard_normal(steps)


def heavy(rng, steps):
    return rng.standard_t(2, steps)


def changing(rng, steps):
    return rng.standard_normal(steps) * np.where(np.arange(steps) // 200 % 2, 3.0, 0.3)


def case(rng, *, gain=0.8, law=gaussian, feedback=0.0, dropped=0, steps=1500):
    """The adversary drops the readings whose noise pulls the fit up the most."""
    x, u = np.zeros(steps), rng.standard_normal(steps)[np.arange(steps) // (5 if feedback else 1)]
    sensor, pushes = NOISE * law(rng, steps), NOISE * law(rng, steps)
    for t in range(steps - 1):
        u[t] -= feedback * (x[t] + sensor[t])
        x[t + 1] = gain * x[t] + u[t] + pushes[t]
    readings = x + sensor
    pull = (readings[2:] - gain * readings[1:-1] - u[1:-1]) * readings[:-2]
    readings[2 + np.argsort(-pull)[:dropped]] = 1e3
    log = ss.trajectories(readings[:, None], inputs=u[:, None])
    certificate = ss.certify(log, np.zeros((1, 0)), modes=1, beta=BETA, threads=1, rng=0)
    return certificate, np.full((1, 1, 1), gain)


CASES = {
    "instruments, Gaussian noise": case,
    "instruments, a unit root": partial(case, gain=1.0),
    "instruments, an unstable plant in a closed loop": partial(case, gain=1.2, feedback=0.7),
    "instruments, heavy tails": partial(case, law=heavy),
    "instruments, noise that changes size": partial(case, law=changing),
    "instruments, rows spoilt by an adversary": partial(case, dropped=3),
}
