"""Logs whose hidden modes dwell, in one run or in several."""

import numpy as np

from planted_logs import block_triangular, simulate


def visits(rng, modes, runs, steps, dwell, spread=1.0):
    """Return modes whose visits last from `dwell` steps to 1 + `spread` times that."""
    shape = (runs, steps // dwell + 2)
    lengths = rng.integers(dwell, int(dwell * (1 + spread)) + 1, shape)
    order = rng.integers(1, modes, shape).cumsum(axis=1) % modes
    return np.array(
        [it.repeat(n)[rng.integers(dwell) :][:steps] for it, n in zip(order, lengths, strict=True)]
    )


def dwelt(seed, steps, dwell, *, dim=4, runs=1, spread=1.0, apart=1.0, sensor=0.01, process=0.0):
    """Three modes that dwell, with offsets, as many inputs as states, and states of unit size."""
    rng = np.random.default_rng(seed)
    A, basis = block_triangular(rng, dim, dim // 2, 3, inside=0.9)
    parts = A, rng.standard_normal((3, dim, dim)), rng.standard_normal((3, dim)) / 2
    A, B, b = (part[0] + apart * (part - part[0]) for part in parts)
    inputs, starts = rng.standard_normal((runs, steps, dim)), rng.standard_normal((runs, dim))
    mode = visits(rng, 3, runs, steps, dwell, spread)
    size = simulate(A, starts, min(steps, 2000), mode, B=B, inputs=inputs, b=b).states.std()
    rest = {"basis": basis, "sensor": sensor, "process": process, "rng": rng}
    return simulate(A, starts, steps, mode, B=B / size, inputs=inputs, b=b / size, **rest)
