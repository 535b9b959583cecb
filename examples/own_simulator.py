"""Prove that a control loop is stable although its network drops packets."""

import numpy as np

import switchspan as ss


def step(states, rng):
    """Advance many copies of a damped pendulum. Each loses its control input one time in five."""
    angle, speed = states.T
    torque = np.where(rng.random(len(states)) < 0.2, 0.0, -0.5 * angle - 2.0 * speed)
    return np.column_stack([angle + 0.1 * speed, speed + 0.1 * (torque - 2.0 * angle - speed)])


loop = ss.BlackBox(step, dim=2, names=["angle", "speed"])
assumed = {"modes": 2, "min_mode_probability": 0.2, "rng": 0}
print(ss.plan(loop, goal="stable", **assumed), end="\n\n")
print(ss.certify_stability(loop, **assumed))
