"""Zarr stores in a directory, of format 2 or 3."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Generator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .faults import PlacedError, decoding, require
from .stored import StoredArray, along, cuts

_KIND = "a Zarr store"
_LOSSY_CODECS = re.compile("quantize|bitround|fixedscaleoffset|astype|zfpy", re.IGNORECASE)
# Each call into zarr is slow.
_SLABS_A_CALL = 16


def list_arrays(path: str) -> list[StoredArray]:
    """Describe the arrays of a store, in all its groups."""
    zarr = require("zarr", f"Reading {path}")
    with decoding(_KIND):
        root = zarr.open(Path(path), mode="r")
        members = [("", root)] if isinstance(root, zarr.Array) else root.members(max_depth=None)
        return [
            _describe(path, name, member)
            for name, member in sorted(members, key=lambda each: each[0])
            if isinstance(member, zarr.Array)
        ]


def _describe(path: str, name: str, array: Any) -> StoredArray:
    codecs = repr([array.filters, array.serializer, array.compressors])
    lossy = _LOSSY_CODECS.search(codecs)
    return _ZarrArray(
        path=path,
        name=name,
        shape=array.shape,
        dtype=np.dtype(array.dtype),
        chunks=array.chunks,
        lossy=f"the {lossy[0]} filter" if lossy else None,
        pickled="pickle" in codecs.lower(),
        packed="scale_factor" in array.attrs or "add_offset" in array.attrs,
    )


@dataclass(frozen=True, kw_only=True)
class _ZarrArray(StoredArray):
    chunks: tuple[int, ...]
    pickled: bool
    packed: bool

    def verify(self, axis: int) -> None:
        super().verify(axis)
        if self.pickled:
            raise ValueError(f"array {self.name!r} is pickled, and pickles are never loaded")
        if self.packed:
            raise ValueError(
                f"array {self.name!r} is packed with scale_factor or add_offset; save it unpacked"
            )
        if 0 in self.chunks:
            raise ValueError(f"it is corrupt: array {self.name!r} has chunks of {self.chunks}")
        # An absurd shape, or a writer that stopped early, shows as a missing file.
        self._refuse_missing_files(self._open(), axis, 0, self.shape[axis])

    def slabs(self, axis: int, start: int, stop: int, length: int) -> Generator[NDArray[Any]]:
        array = self._open()
        for first, last in cuts(start, stop, self.slab_length(axis, _SLABS_A_CALL * length)):
            with decoding(_KIND):
                slab = np.asarray(array[along(axis, first, last)])
            self._refuse_missing_files(array, axis, first, last)
            if array.shards is not None:
                self._refuse_filled_chunks(slab, array.fill_value, axis, first)
            yield slab

    def _open(self) -> Any:
        zarr = require("zarr", f"Reading {self.path}")
        with decoding(_KIND):
            array = zarr.open_array(Path(self.path), path=self.name, mode="r")
        if _describe(self.path, self.name, array) != self:
            raise ValueError("the store changed while it was being read")
        return array

    def _refuse_missing_files(self, array: Any, axis: int, start: int, stop: int) -> None:
        steps = array.shards or array.chunks
        grid = [range(-(-size // step)) for size, step in zip(self.shape, steps, strict=True)]
        for index in range(start // steps[axis], -(-stop // steps[axis])):
            grid[axis] = range(index, index + 1)
            for position in itertools.product(*grid):
                key = array.metadata.encode_chunk_key(position)
                if not os.path.exists(os.path.join(self.path, self.name, key)):
                    raise self._missing(index * steps[axis], f"the chunk file {key}")

    def _refuse_filled_chunks(self, slab: NDArray[Any], fill: Any, axis: int, start: int) -> None:
        """Find chunks that a file of several chunks lacks. Only their values give them away."""
        filled = np.isnan(slab) if fill != fill else slab == fill
        if not filled.any():
            return
        stop = start + slab.shape[axis]
        edges = [
            [first - start for first, _ in cuts(start, stop, step)]
            if each == axis
            else list(range(0, slab.shape[each], step))
            for each, step in enumerate(self.chunks)
        ]
        for each, starts in enumerate(edges):
            filled = np.logical_and.reduceat(filled, starts, axis=each)
        if filled.any():
            raise self._missing(start + edges[axis][np.nonzero(filled)[axis].min()], "a chunk")

    def _missing(self, row: int, what: str) -> PlacedError:
        return PlacedError(
            f"row {row}",
            f"it is truncated: array {self.name or '/'!r}, of shape {self.shape}, lacks {what}, "
            "which would read as the fill value; if the chunk truly holds nothing else, save it "
            "without sharding and with write_empty_chunks",
        )
