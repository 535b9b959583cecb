"""An array on disk, of any format, that is read a slab at a time."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Hashable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...conventions import Encoding

# A slab holds whole storage chunks up to this size; past it, chunks are decoded more than once.
_MAX_SLAB_BYTES = 2**26
# A library decodes a storage chunk whole, so a larger one would break the bound on memory.
_MAX_STORAGE_CHUNK_BYTES = 2**28


@dataclass(frozen=True)
class Dimension:
    """The name that a file gives to an axis, and the array that labels the places along it."""

    name: str
    labels: StoredArray | None


@dataclass(frozen=True, kw_only=True)
class StoredArray(ABC):
    """A description of an array. Its `shape` is as stored, with the last axis adjacent."""

    path: str
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    #: Whether its owner sees the axes in reverse, as in MATLAB or Fortran order.
    flipped: bool = False
    #: The shape of the chunks that are stored, and decoded, whole.
    chunks: tuple[int, ...] | None = None
    #: What may have rounded the numbers, by an amount that the file does not state.
    lossy: str | None = None
    encoding: Encoding = field(default_factory=Encoding)
    #: One for each stored axis, or none.
    dimensions: tuple[Dimension, ...] = ()
    #: Whether its owner's custom is a sample in each column, as in MATLAB and Julia.
    favours_columns: bool = False
    #: The files other than `path` that hold its numbers.
    linked: tuple[str, ...] = ()
    #: What is the same for all the names of one array, in a format that has links.
    identity: Hashable = None

    @abstractmethod
    def slabs(self, axis: int, start: int, stop: int, length: int) -> Generator[NDArray[Any]]:
        """Yield consecutive slices along `axis`, at best `length` long.

        Each may overwrite the one before.
        """

    @property
    def owner_shape(self) -> tuple[int, ...]:
        """The shape as its owner sees it."""
        return self.shape[::-1] if self.flipped else self.shape

    def other_axis(self, axis: int) -> int:
        """Return its owner's number for a stored axis, or the other way round."""
        return len(self.shape) - 1 - axis if self.flipped else axis

    @property
    def seekable(self) -> bool:
        """Whether a part can be read, and checked, without the rest."""
        return True

    def verify(self, axis: int) -> None:
        """Refuse an array that cannot be read whole along `axis`, where that is cheap to tell."""
        size = math.prod(self.chunks or ()) * self.dtype.itemsize
        if size > _MAX_STORAGE_CHUNK_BYTES:
            raise ValueError(
                f"{self.name!r} is stored in chunks of {size:,} bytes, past the limit of "
                f"{_MAX_STORAGE_CHUNK_BYTES:,}; save it with smaller chunks"
            )

    def slab_length(self, axis: int, wanted: int) -> int:
        """Return a length near `wanted` that suits the storage, and the bound on memory."""
        each = math.prod(self.shape[:axis] + self.shape[axis + 1 :]) * self.dtype.itemsize
        chunk = self.chunks[axis] if self.chunks else 1
        return min(chunk * max(1, wanted // chunk), max(1, _MAX_SLAB_BYTES // max(1, each)))


@dataclass(frozen=True, kw_only=True)
class Unreadable(StoredArray):
    """Something with a name that cannot be read, which matters only if it should hold states."""

    obstacle: str
    shape: tuple[int, ...] = ()
    dtype: np.dtype[Any] = field(default_factory=lambda: np.dtype(object))

    @property
    def error(self) -> ValueError:
        return ValueError(f"{self.name or '/'!r} cannot be read: {self.obstacle}")

    def slabs(self, axis: int, start: int, stop: int, length: int) -> Generator[NDArray[Any]]:
        raise self.error


def in_step(
    readers: Sequence[Generator[NDArray[Any]]], rows: int, most: int
) -> Generator[list[NDArray[Any]]]:
    """Yield the same rows, `most` at a time, from readers whose slabs differ in length."""
    with ExitStack() as stack:
        for reader in readers:
            stack.enter_context(closing(reader))
        unused: list[NDArray[Any] | None] = [None] * len(readers)
        while rows > 0:
            slabs = [
                next(reader) if rest is None else rest
                for rest, reader in zip(unused, readers, strict=True)
            ]
            length = min(most, *map(len, slabs))
            unused = [slab[length:] if len(slab) > length else None for slab in slabs]
            yield [slab[:length] if len(slab) > length else slab for slab in slabs]
            rows -= length


def cuts(start: int, stop: int, step: int) -> Iterator[tuple[int, int]]:
    """Split a range at the multiples of `step`."""
    while start < stop:
        end = min(stop, (start // step + 1) * step)
        yield start, end
        start = end
