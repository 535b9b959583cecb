import numpy as np
import pytest

import switchspan as ss


@pytest.fixture
def shards(tmp_path):
    """A directory of twelve shards of the opinion example."""
    folder = tmp_path / "runs"
    folder.mkdir()
    table = np.hstack(ss.examples.opinion().sample(120_000, rng=0))
    for index, rows in enumerate(np.split(table, 12)):
        np.save(folder / f"run{index}.npy", rows)
    return folder
