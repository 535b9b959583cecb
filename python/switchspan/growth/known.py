"""Exact matrices, whose common pattern of zeros splits the problem."""

from __future__ import annotations

import numpy as np

from ..runtime.arguments import Array
from .cycles import Cycle
from .search import WORK, Search
from .work import Work


def interval_of(matrices: Array) -> tuple[float, float, Cycle]:
    """Return a lower bound, an upper bound, and a cycle that attains the lower.

    If some order of the coordinates makes every matrix block triangular, the radius is the
    largest of those of the diagonal blocks.
    """
    from scipy.sparse.csgraph import connected_components

    firsts = sorted({each.tobytes(): k for k, each in reversed(list(enumerate(matrices)))}.values())
    matrices, work = matrices[firsts], Work(WORK)
    count, labels = connected_components(np.count_nonzero(matrices, axis=0), connection="strong")
    places = (np.flatnonzero(labels == label) for label in range(count))
    blocks = [matrices[:, each[:, None], each] for each in places]
    lower = upper = 0.0
    witness: Cycle = (0,)
    for block in sorted(blocks, key=lambda each: (each.shape[1] > 1, -np.abs(each).max())):
        cycle: Cycle | None
        if block.shape[1] == 1:
            least = most = float(np.abs(block).max())
            cycle = (int(np.abs(block).argmax()),)
        else:
            search = Search(block, work=work)
            stage = search.stage_for(0.0, patient=True, floor=lower)
            most = stage.best(0.0).at(0.0)
            least, cycle = search.lower(stage, np.zeros(len(block))) if most > lower else (0, None)
        if cycle is not None and least > lower:
            lower, witness = least, cycle
        upper = max(upper, most)
    return lower, upper, tuple(firsts[mode] for mode in witness)
