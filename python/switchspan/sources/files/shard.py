"""What the shards of all formats share."""

from __future__ import annotations

import hashlib
import os
from abc import abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ...runtime.arguments import MAX_DIM
from ..base import Bulk, Chunk, Shard
from ..errors import located
from ..layout import Layout
from .units import Units

_Rows = TypeVar("_Rows", bound=Chunk | Bulk)


class FileShard(Shard):
    """The rows of one file, or of a pair of files that hold x and y."""

    labels: tuple[str, ...] | None = None
    layout: Layout = "rows"
    #: Whether x and y were taken to be the halves of a table, for want of names.
    guessed = False
    #: Those of x, and then of y.
    units: Units = ()

    def __init__(
        self, paths: Sequence[str], dim: int, rows: int | None, linked: Iterable[str] = ()
    ) -> None:
        if not 1 <= dim <= MAX_DIM:
            raise ValueError(f"its states have dimension {dim:,}; it must be from 1 to {MAX_DIM}")
        self.paths = tuple(paths)
        self.name = " and ".join(paths)
        self.dim = dim
        self.rows = rows
        #: The other files that links lead to.
        self._linked = tuple(linked)
        self._opened = self._file_stamps()

    def __repr__(self) -> str:
        return f"<shard {self.name}>"

    @abstractmethod
    def _chunks(self, start: int, stop: int | None) -> Generator[Chunk]:
        """Do the work of `read`, with errors that need not name the file."""

    def _bulks(self, start: int, stop: int | None) -> Generator[Chunk | Bulk]:
        """Do the same for `stream`."""
        return self._chunks(start, stop)

    def read(self, start: int, stop: int | None) -> Iterator[Chunk]:
        return self._checked(self._chunks, start, stop)

    def stream(self, start: int, stop: int | None) -> Iterator[Chunk | Bulk]:
        return self._checked(self._bulks, start, stop)

    def _checked(
        self, reader: Callable[[int, int | None], Generator[_Rows]], start: int, stop: int | None
    ) -> Iterator[_Rows]:
        if self.rows is not None:
            stop = self.rows if stop is None else min(stop, self.rows)
        if stop is not None and start >= stop:
            return
        row = start
        self._refuse_change(row)
        with closing(reader(start, stop)) as chunks:
            try:
                for chunk in chunks:
                    row += chunk.stop - chunk.start
                    yield chunk
            except ValueError:
                with located(self.name, f"at or after row {row}"):
                    raise
        self._refuse_change(row)
        if self.rows is not None and row != stop:
            raise ValueError(f"{self.name}, row {row}: it is truncated, from {self.rows} rows")

    def head(self, rows: int) -> NDArray[Any]:
        """Return the first rows, with x and y side by side."""
        chunks = self._chunks(0, rows if self.rows is None else min(rows, self.rows))
        return np.vstack([np.empty((0, 2 * self.dim)), *(np.hstack([c.x, c.y]) for c in chunks)])

    def stamp(self) -> str | None:
        # A link may pass through files that leave no trace, and may be changed in any of them.
        return None if self._linked else " ".join(map(stamp_of, self.paths))

    def is_current(self) -> bool:
        """Whether the stamps show that opening the files again would give the same shard."""
        plain = not self._linked and all(map(os.path.isfile, self.paths))
        return plain and self._file_stamps() == self._opened

    def _file_stamps(self) -> list[str]:
        # Walking a store of many files for each span would cost more than reading it.
        return [stamp_of(path) for path in self.paths + self._linked if not os.path.isdir(path)]

    def _refuse_change(self, row: int) -> None:
        if self._file_stamps() != self._opened:
            raise ValueError(
                f"{self.name}, row {row}: the file changed or was truncated while it was being "
                "read; run again once it is whole"
            )


class Interleaver:
    """Joins columns, and blocks of columns, into rows, in a buffer that each call reuses."""

    def __init__(self) -> None:
        self._buffer: NDArray[Any] = np.empty((0, 0))

    def __call__(self, parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
        if len(parts) == 1 and parts[0].strides[1:] == (parts[0].itemsize,):
            return parts[0]
        columns = float_columns(
            [each for part in parts for each in (part.T if part.ndim == 2 else [part])]
        )
        length, dtype, held = len(columns[0]), columns[0].dtype, self._buffer
        if held.dtype != dtype or held.shape[1] != len(columns) or len(held) < length:
            self._buffer = np.empty((length, len(columns)), dtype)
        rows = self._buffer[:length]
        _core.interleave(columns, rows)
        return rows


def float_columns(columns: Sequence[NDArray[Any]]) -> list[NDArray[Any]]:
    """Bring columns to one float type, as the kernels take them."""
    single = all(column.dtype.kind == "f" and column.itemsize <= 4 for column in columns)
    dtype = np.dtype(np.float32 if single else np.float64)
    with np.errstate(over="ignore", invalid="ignore"):
        ready = (it.dtype == dtype and it.flags.c_contiguous and it.flags.aligned for it in columns)
        return [it if ok else np.array(it, dtype) for it, ok in zip(columns, ready, strict=True)]


def stamp_of(path: str) -> str:
    """Return text that changes when a file, or any file of a folder, does."""
    if not os.path.isdir(path):
        status = os.stat(path)
        # Copying can keep the time of modification, but not that of the last change.
        return f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"
    digest = hashlib.sha256()
    for folder, folders, files in os.walk(path, followlinks=True):
        folders.sort()
        for file in (os.path.join(folder, name) for name in sorted(files)):
            digest.update(os.fsencode(f"{file[len(path) :]}={stamp_of(file)}\n"))
    return digest.hexdigest()[:32]
