"""What the reader of every format does: it gives chosen columns, a batch of rows at a time.

A `FileShard` makes pairs of the batches, and a `FileSheet` makes the rows of a log.
"""

from __future__ import annotations

import hashlib
import os
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ...model.precision import Precision
from ..base import CHUNK_BYTES, Bulk, Span
from ..sheet import Judge
from .units import Units


@dataclass(frozen=True)
class Batch:
    """Consecutive rows of a file. A reader may reuse the memory for its next batch."""

    start: int
    stop: int
    #: For each group of columns that was chosen, the vectors and matrices that make it up.
    groups: list[list[NDArray[Any]]]
    precision: Precision
    #: The columns of the mode, the run and the time, by role.
    keys: dict[str, Any] = field(default_factory=dict)
    #: In text, how many lines above each row are not rows.
    skipped: NDArray[np.int64] | None = None
    #: If a row's number does not tell where it is: what lets `batches_from` start with the next.
    onward: Any = None


class Reader(ABC):
    """Groups of columns in one file or two: x and y, or all the numbers of a log.

    It is sent to other processes and shared by threads, so it holds no open handle.
    """

    #: None when only reading tells.
    rows: int | None = None
    #: How many numbers of a row each chosen column, list or array holds.
    widths: Sequence[int]
    #: One for each of those, and then that of the time.
    units: Units
    #: The size of a batch of pairs that is read fastest.
    batch_bytes = CHUNK_BYTES

    def __init__(self, paths: Iterable[str], linked: Iterable[str] = ()) -> None:
        self.paths = tuple(paths)
        self.name = " and ".join(self.paths)
        #: The other files that links lead to.
        self._linked = tuple(linked)
        self._opened = self._file_stamps()

    @abstractmethod
    def batches(self, start: int, stop: int | None, length: int) -> Generator[Batch]:
        """Yield the rows from `start` to `stop`, `length` at a time where there is a choice.

        No batch is empty. Errors need not name the file.
        """

    def batches_from(self, entry: Any, length: int) -> Generator[Batch]:
        """Yield all rows, or those from a row for which `spans` allows it, or a `Batch.onward`."""
        return self.batches(entry or 0, None, length)

    def bulks(self, start: int, stop: int | None, dim: int) -> Generator[Bulk] | None:
        """Return the same rows for the kernel to fetch itself, if it can."""
        return None

    def spans(self, dim: int) -> list[Span]:
        """Return the ranges of rows that are cheap to read alone."""
        return [(0, None)]

    def judge(self, learnt: Iterable[Any] = ()) -> Judge | None:
        """Return what `Sheet.judge` does."""
        return None

    def locate(self, row: int) -> str:
        """Say where `row` (from 0) is, as the user would look for it."""
        return f"{self.name}, row {row}"

    def stamp(self) -> str | None:
        """Return what `Shard.stamp` does."""
        # A link may pass through files that leave no trace, and may be changed in any of them.
        return None if self._linked else " ".join(map(_stamp_of, self.paths))

    def is_current(self) -> bool:
        """Whether the stamps show that opening the files again would give the same reader."""
        plain = not self._linked and all(map(os.path.isfile, self.paths))
        return plain and self._file_stamps() == self._opened

    def refuse_change(self, place: str) -> None:
        """Refuse files that are not as they were when they were opened."""
        if self._file_stamps() != self._opened:
            raise ValueError(
                f"{place}: the file changed or was truncated while it was being read; run again "
                "once it is whole"
            )

    def _file_stamps(self) -> list[str]:
        # Walking a store of many files for each span would cost more than reading it.
        return [_stamp_of(path) for path in self.paths + self._linked if not os.path.isdir(path)]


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


def _stamp_of(path: str) -> str:
    """Return text that changes when a file, or any file of a folder, does."""
    if not os.path.isdir(path):
        status = os.stat(path)
        # Copying can keep the time of modification, but not that of the last change.
        return f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"
    digest = hashlib.sha256()
    for folder, folders, files in os.walk(path, followlinks=True):
        folders.sort()
        for file in (os.path.join(folder, name) for name in sorted(files)):
            digest.update(os.fsencode(f"{file[len(path) :]}={_stamp_of(file)}\n"))
    return digest.hexdigest()[:32]
