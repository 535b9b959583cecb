"""HDF5 files, including MATLAB's version 7.3."""

from __future__ import annotations

import math
import re
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .faults import PlacedError, decoding, require
from .packed import Extent, PackedArray
from .stored import StoredArray, cuts

MAGIC = b"\x89HDF\r\n\x1a\n"
_KIND = "an HDF5 file"
# Each call into h5py is slow.
_SLABS_A_CALL = 8
_MATLAB_NUMBERS = re.compile(r"double|single|logical|u?int[0-9]+")
_LOSSY_FILTERS = {5: "n-bit", 6: "scale-offset", 32013: "ZFP", 32017: "SZ", 32024: "SZ3"}


def list_arrays(path: str, *, matlab: bool = False) -> list[StoredArray]:
    """Describe the datasets of a file, in all its groups."""
    h5py = require("h5py", f"Reading {path}")
    arrays: list[StoredArray] = []

    def visit(name: str | bytes, item: Any) -> None:
        # MATLAB keeps the contents of cells and objects in "#refs#" and "#subsystem#".
        if isinstance(item, h5py.Dataset) and isinstance(name, str) and not name.startswith("#"):
            arrays.append(_describe(h5py, path, name, item, matlab))

    with decoding(_KIND), h5py.File(path, "r") as file:
        file.visititems(visit)
    return arrays


def _describe(h5py: Any, path: str, name: str, dataset: Any, matlab: bool) -> StoredArray:
    attributes, dtype = dataset.attrs, dataset.dtype
    # MATLAB stores text, and the handles of objects such as tables, as integers.
    kind = attributes.get("MATLAB_class", "double")
    is_number = _MATLAB_NUMBERS.fullmatch(kind.decode() if isinstance(kind, bytes) else kind)
    if "MATLAB_empty" in attributes or not is_number:
        dtype = np.dtype(object)
    elif dtype.names == ("real", "imag"):
        dtype = np.dtype(complex)
    elif dtype.hasobject and dtype.names is None:
        dtype = np.dtype(object)
    shape = dataset.shape or ()
    common = {"path": path, "name": name, "shape": shape, "dtype": dtype, "flipped": matlab}
    obstacle = None
    if dataset.is_virtual or dataset.external:
        obstacle = "keeps its numbers in other files, whose loss reads as zeros; open those files"
    elif "scale_factor" in attributes or "add_offset" in attributes:
        obstacle = "is packed with scale_factor or add_offset; save it unpacked"
    size = math.prod(shape) * dtype.itemsize
    if (
        obstacle is None
        and dtype.kind in "fiu"
        and dataset.id.get_storage_size() == size > 0
        and (offset := dataset.id.get_offset()) is not None
        and dataset.id.get_type() == h5py.h5t.py_create(dtype)
    ):
        # h5py lets one thread read at a time, and contiguous numbers do not need it.
        return PackedArray(**common, extent=Extent(offset, size))
    settings = dataset.id.get_create_plist()
    filters = [settings.get_filter(index)[0] for index in range(settings.get_nfilters())]
    lossy = [f"the {_LOSSY_FILTERS[each]} filter" for each in filters if each in _LOSSY_FILTERS]
    if (
        dtype.kind == "f"
        and (bits := dataset.id.get_type().get_fields()[4]) < np.finfo(dtype).nmant
    ):
        lossy.append(f"a type with {bits} bits of mantissa")
    rounded = lossy[0] if lossy and dtype.kind not in "iub" else None
    chunks = dataset.chunks
    whole = chunks is not None and dataset.id.get_num_chunks() >= math.prod(_grid(shape, chunks))
    return _Dataset(**common, chunks=chunks, lossy=rounded, obstacle=obstacle, whole=whole)


def _grid(shape: tuple[int, ...], chunks: tuple[int, ...]) -> list[int]:
    """Return the number of chunks along each axis."""
    return [-(-size // step) for size, step in zip(shape, chunks, strict=True)]


@dataclass(frozen=True, kw_only=True)
class _Dataset(StoredArray):
    #: Why it cannot be read, which matters only if it holds states.
    obstacle: str | None
    #: Whether it is stored in chunks, all of which were written.
    whole: bool

    def verify(self, axis: int) -> None:
        super().verify(axis)
        if self.obstacle:
            raise ValueError(f"dataset {self.name!r} {self.obstacle}")
        if self.whole:
            return
        h5py = require("h5py", f"Reading {self.path}")
        with decoding(_KIND), h5py.File(self.path, "r") as file:
            row = self._first_unwritten(file[self.name].id, axis)
        if row is not None:
            raise PlacedError(
                f"row {row}",
                f"it is truncated: dataset {self.name!r} claims shape {self.shape}, but this part "
                "was never written, and would read as its fill value",
            )

    def _first_unwritten(self, dataset: Any, axis: int) -> int | None:
        if 0 in self.shape:
            return None
        if self.chunks is None:
            return None if dataset.get_storage_size() else 0
        grid = _grid(self.shape, self.chunks)
        if dataset.get_num_chunks() >= math.prod(grid):
            return None
        written: list[int] = []
        dataset.chunk_iter(lambda chunk: written.append(chunk.chunk_offset[axis]))
        starts, counts = np.unique(written, return_counts=True)
        whole = set(starts[counts == math.prod(grid) // grid[axis]].tolist())
        return next(
            row for row in range(0, self.shape[axis], self.chunks[axis]) if row not in whole
        )

    def slabs(self, axis: int, start: int, stop: int, length: int) -> Generator[NDArray[Any]]:
        h5py = require("h5py", f"Reading {self.path}")
        # Chunks of whole rows are read once each, so HDF5's cache would only add a copy.
        whole_rows = axis == 0 and self.chunks is not None and self.chunks[1:] == self.shape[1:]
        cache = 0 if whole_rows else None
        with decoding(_KIND), h5py.File(self.path, "r", rdcc_nbytes=cache) as file:
            dataset = file[self.name].id
            slab, space = np.empty(0, self.dtype), dataset.get_space()
            for first, last in cuts(start, stop, self.slab_length(axis, _SLABS_A_CALL * length)):
                shape = (*self.shape[:axis], last - first, *self.shape[axis + 1 :])
                if slab.shape != shape:
                    slab = np.empty(shape, self.dtype)
                # `read_direct` does the same, but holds h5py's one lock for much longer.
                space.select_hyperslab(
                    tuple(first * (at == axis) for at in range(slab.ndim)), shape
                )
                dataset.read(h5py.h5s.create_simple(shape), space, slab)
                yield slab
