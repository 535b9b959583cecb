"""Logs in which next to nothing moves get no verdict, and no crash."""

import numpy as np
import pytest

import switchspan as ss

MOVING = 0.9 ** np.arange(60)[:, None] * np.cos(np.arange(60)[:, None] + [0, 1])
LOGS = {
    "decays at once": np.vstack([[0.01, 0.01], np.zeros((100, 2))]),
    "one row, held": np.tile([0.25, 0.75], (100, 1)),
    "jumps, and is held": np.repeat([[1.5, 0.25], [0, 0], [0.5, 0.75]], 40, axis=0),
    "each row held": np.repeat(MOVING, 5, axis=0),
}


@pytest.mark.parametrize("name", LOGS)
@pytest.mark.parametrize("recorded", [True, False])
@pytest.mark.parametrize("noise", [{}, {"noise": ss.GaussianNoise(1e-3)}], ids=["exact", "noisy"])
def test_no_verdict_and_no_crash(name, recorded, noise, tmp_path):
    rows, path = LOGS[name], tmp_path / "log.csv"
    table = np.column_stack([np.zeros(len(rows)), rows])
    np.savetxt(path, table, "%.2f", ",", header="mode,x1,x2", comments="")
    log = ss.trajectories(path, states="x", mode="mode" if recorded else None)
    result = ss.certify_stability(log, modes=1, **noise)
    assert not result.stable and not result.unstable
