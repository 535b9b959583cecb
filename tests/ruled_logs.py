"""Logs of plants that are stable only under a rule of switching, or that show only outputs."""

import numpy as np

#: A loop whose packet is delivered, or lost. It is unstable while they are lost.
PACKETS = np.array([[[0.3, 0.2], [-0.1, 0.2]], [[1.1, 0.2], [0.1, 0.8]]])
LOSSES = np.array([[0.9, 0.1], [0.5, 0.5]])
SHEARS = np.array([[[0.7, 0.7], [0.0, 0.7]], [[0.7, 0.0], [0.7, 0.7]]])
#: Two tanks in cascade, with a valve in two positions. The inflow is to the upper tank.
TANKS = np.array([[[0.85, 0.0], [0.15, 0.88]], [[0.6, 0.0], [0.4, 0.8]]])


def chain(rng, chances, steps):
    modes, limits = [0], np.cumsum(chances, axis=1).tolist()
    for draw in rng.random(steps - 1).tolist():
        modes.append(sum(draw > limit for limit in limits[modes[-1]][:-1]))
    return np.array(modes)


def visits(rng, least, most, steps):
    """Two modes in turn. Each is held for a number of steps between its two limits."""
    lengths = rng.integers(least, np.add(most, 1), (steps, 2)).ravel()
    return np.repeat(np.arange(len(lengths)) % 2, lengths)[:steps]


def driven(rng, matrices, modes, pushes=None, sensor=0.0):
    """Return readings, with noise of this share of their spread. By default noise drives them."""
    pushes = rng.standard_normal((len(modes), matrices.shape[1])) if pushes is None else pushes
    states = np.zeros(pushes.shape)
    for t, mode in enumerate(modes[:-1]):
        states[t + 1] = matrices[mode] @ states[t] + pushes[t]
    return states + sensor * states.std(axis=0) * rng.standard_normal(states.shape)


def lower_level(rng, modes, sensor, matrices=TANKS):
    """Return the level of the lower tank, and the inflow."""
    inflow = rng.standard_normal(len(modes))
    return driven(rng, matrices, modes, np.outer(inflow, [1, 0]), sensor)[:, 1], inflow
