"""Bursts of lost packets, from a noisy log.

A controller holds a pendulum upright over a network, and applies no torque when a packet is lost.
A long enough outage topples it, so ask whether it survives the losses of this link. Their chances
and the noise are measured from the log. The picture shows how much loss the loop can bear.
"""

import csv

import numpy as np

import switchspan as ss

rng = np.random.default_rng(0)

# Stand in for the rig: 400 releases, over a link whose losses come in bursts.
with open("loop.csv", "w", newline="") as file:
    writer = csv.writer(file)
    writer.writerow(["run", "time", "angle", "speed", "packet"])
    for run in range(400):
        state, lost = rng.standard_normal(2), False
        for step in range(40):
            lost = rng.random() < (0.5 if lost else 0.1)
            writer.writerow([run, step / 10, *state, "lost" if lost else "received"])
            angle, speed = state
            torque = 0.0 if lost else -8.0 * angle - 4.0 * speed
            rates = np.array([speed, torque + 2.0 * angle - 0.5 * speed])
            state = state + 0.1 * rates + 0.01 * rng.standard_normal(2)

log = ss.trajectories("loop.csv", run="run", time="time", mode="packet")
assert ss.certify_stability(log).unstable
result = ss.certify_stability(log, switching=ss.Markov())
print(result)
assert result.stable
result.plot().figure.savefig("dropped_packets.png")
