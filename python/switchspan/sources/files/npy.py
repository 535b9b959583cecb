"""NumPy's .npy files."""

from __future__ import annotations

import io
import math
import os

from numpy.lib import format as npy_format

from .faults import PlacedError, decoding
from .packed import Cursor, Extent, PackedArray
from .stored import StoredArray

_MAX_HEADER_BYTES = 2**18


def list_arrays(path: str) -> list[StoredArray]:
    """Describe the one array of a .npy file."""
    with io.FileIO(path) as file:
        size = os.fstat(file.fileno()).st_size
        return [read_header(file, path, "", Extent(0, size), size)]


def read_header(file: io.FileIO, path: str, name: str, extent: Extent, size: int) -> PackedArray:
    """Describe the array in `extent`, whose content has `size` bytes."""
    cursor = Cursor(file, extent)
    magic = cursor.read(min(size, 8))
    if len(magic) < 8 or magic[:6] != npy_format.MAGIC_PREFIX or magic[6] not in (1, 2, 3):
        raise ValueError(f"it is corrupt, truncated or not a .npy file: it starts with {magic!r}")
    field = cursor.read(2 if magic[6] == 1 else 4)
    length = int.from_bytes(field, "little")
    if length > _MAX_HEADER_BYTES:
        raise ValueError(f"its header claims {length:,} bytes; the limit is {_MAX_HEADER_BYTES:,}")
    header = cursor.read(length)
    with decoding("a .npy file"):
        if magic[6] == 3:  # NumPy has no public reader for these, which differ only in encoding.
            header = header.decode().encode("ascii", "backslashreplace")
        shape, fortran, dtype = npy_format.read_array_header_2_0(
            io.BytesIO(len(header).to_bytes(4, "little") + header),
            max_header_size=_MAX_HEADER_BYTES,
        )
    if min(shape, default=0) < 0 or dtype.subdtype is not None:
        raise ValueError(f"it is corrupt: its header claims shape {shape} and type {dtype}")
    shape = tuple(map(int, shape))
    claimed, held = math.prod(shape) * dtype.itemsize, size - cursor.position
    subject = f"array {name!r}" if name else "it"
    if held < claimed and not dtype.hasobject:
        problem = (
            f"{subject} is truncated or corrupt: its header claims shape {shape}, which takes "
            f"{claimed:,} bytes, but {max(held, 0):,} follow"
        )
        if fortran or not shape:
            raise ValueError(problem)
        raise PlacedError(f"row {max(held, 0) * shape[0] // claimed}", problem)
    if held > claimed and not dtype.hasobject:
        raise ValueError(
            f"{subject} has {held - claimed:,} bytes after its array of shape {shape}, which would "
            "go unread; if np.save was called on it several times, give each array its own file"
        )
    return PackedArray(
        path=path,
        name=name,
        shape=shape[::-1] if fortran else shape,
        dtype=dtype,
        flipped=fortran,
        extent=extent,
        start=cursor.position,
    )
