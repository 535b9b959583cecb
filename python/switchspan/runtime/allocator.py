"""Keeping the C library from handing our temporary arrays back to the system after each use."""

from __future__ import annotations

import functools

import numpy as np

# The arrays of a usual pilot fit in twice this. Four times as much adds 20 MB to a run on files.
_BLOCK_BYTES = 2**22


@functools.cache
def keep_freed_memory() -> None:
    """Free one large block, which is never touched and so costs nothing.

    glibc then keeps up to twice its size for reuse, as it would after any array that large.
    Otherwise a quarter of the time of a fit goes into page faults.
    """
    np.empty(_BLOCK_BYTES, np.uint8)
