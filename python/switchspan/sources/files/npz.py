"""NumPy's .npz archives, stored or compressed."""

from __future__ import annotations

import io
import os
import struct
import zipfile

from .faults import decoding
from .npy import read_header
from .packed import Extent
from .stored import StoredArray

_LOCAL_HEADER = struct.Struct("<4s22xHH")


def list_arrays(path: str) -> list[StoredArray]:
    """Describe the arrays of an archive."""
    with decoding("a .npz archive"), zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    with io.FileIO(path) as file:
        return [
            read_header(file, path, member.filename[:-4], _extent(file, member), member.file_size)
            for member in members
        ]


def _extent(file: io.FileIO, member: zipfile.ZipInfo) -> Extent:
    """Find a member's bytes: zipfile's own reader cannot follow several columns at once."""
    deflated = member.compress_type == zipfile.ZIP_DEFLATED
    if member.flag_bits & 1 or not (deflated or member.compress_type == zipfile.ZIP_STORED):
        raise ValueError(
            f"{member.filename!r} is encrypted, or not compressed as np.savez_compressed does it"
        )
    with decoding("a .npz archive"):
        file.seek(member.header_offset)
        magic, name_size, extra_size = _LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))
    offset = file.tell() + name_size + extra_size
    extent = Extent(offset, member.compress_size, "deflate" if deflated else None, member.CRC)
    if magic != b"PK\3\4" or offset + extent.size > os.fstat(file.fileno()).st_size:
        raise ValueError(f"it is corrupt or truncated: {member.filename!r} is not where it says")
    if member.file_size > extent.capacity:
        raise ValueError(
            f"it is corrupt: {member.filename!r} claims {member.file_size:,} bytes, which "
            f"{extent.size:,} stored bytes cannot hold"
        )
    return extent
