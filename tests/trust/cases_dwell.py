"""Logs of one state with a noisy sensor, whose two hidden modes dwell."""

from functools import partial

import numpy as np

import switchspan as ss

BETA, DWELL, STEPS = 0.2, 60, 3000


def case(rng, *, gap=0.6, noise=0.01, spread=60, hold=1, feedback=0.0, declared=False):
    """The modes differ by `gap` in A alone, and visits last up to `spread` steps beyond DWELL."""
    gains, lengths = (
        np.array([0.8, 0.8 - gap]),
        DWELL + rng.integers(spread + 1, size=STEPS // DWELL + 1),
    )
    mode = (np.arange(len(lengths)) % 2).repeat(lengths)[rng.integers(DWELL) :]
    x, u = np.zeros(STEPS), rng.standard_normal(STEPS)[np.arange(STEPS) // hold]
    sensor, pushes = noise * rng.standard_normal((2, STEPS))
    for t in range(STEPS - 1):
        u[t] -= feedback * (x[t] + sensor[t])
        x[t + 1] = gains[mode[t]] * x[t] + u[t] + pushes[t]
    log = ss.trajectories((x + sensor)[:, None], inputs=u[:, None], min_dwell=DWELL)
    options = dict.fromkeys(["noise", "state_noise"] * declared, ss.GaussianNoise(noise))
    certificate = ss.certify(log, np.zeros((1, 0)), modes=2, beta=BETA, threads=1, **options)
    return certificate, gains[:, None, None]


CASES = {
    "dwell, nothing declared": case,
    "dwell, visits of exactly D steps": partial(case, spread=0),
    "dwell, modes that barely differ": partial(case, gap=0.2),
    "dwell, modes that barely differ, for exactly D steps": partial(case, gap=0.2, spread=0),
    "dwell, declared noise": partial(case, gap=0.12, declared=True),
    "dwell, in a closed loop": partial(case, hold=4, feedback=0.3),
}
