from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]
_Rows = NDArray[np.floating[Any]]

__version__: str

def interleave(columns: Sequence[_Rows], out: _Rows) -> None: ...
def worst_violators(
    x: _Array, y: _Array, factor: _Array, gamma: float, count: int, threads: int
) -> tuple[NDArray[np.int64], _Array]: ...
def row_ids(x: _Rows) -> NDArray[np.uint64]: ...
