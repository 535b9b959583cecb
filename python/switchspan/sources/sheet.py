"""Tables whose rows hold numbers, and perhaps a mode, a run and a time."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..model.precision import Precision
from ..runtime.arguments import Array
from .base import CHUNK_BYTES, rows_in
from .errors import CellError
from .times import joined_times, times_of


class Judge(Protocol):
    """Tells the precision of successive values, where their type does not."""

    def update(self, rows: Array) -> Precision:
        """Return a precision that holds for the next `rows`."""

    def learnt(self) -> list[Any]:
        """Return plain data with which another can go on from here."""


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive rows of a sheet. A reader may reuse the memory for its next block."""

    rows: int
    #: Vectors and matrices that hold the states and then the inputs, with NaN for a missing one.
    parts: Sequence[NDArray[Any]]
    precision: Precision
    #: Columns of NumPy or of Arrow, as they were stored, or the labels that they stand for.
    mode: Any = None
    run: Any = None
    time: Any = None
    #: The other column, if the date and the time of day are apart.
    date: Any = None
    #: In text, how many lines above each row are not rows.
    skipped: NDArray[np.int64] | None = None
    #: Plain data that lets `Sheet.blocks` start with the next block; None if it cannot.
    onward: Any = None

    @cached_property
    def values(self) -> NDArray[Any]:
        """The parts side by side."""
        parts = [part.reshape(self.rows, -1) for part in self.parts] or [np.empty((self.rows, 0))]
        return parts[0] if len(parts) == 1 else np.hstack(parts)


class Sheet(ABC):
    """One file, table or set of arrays. Like a shard, it is a description that can be sent."""

    name: str
    #: How many of the values in a row are states, and how many are inputs.
    dim: int
    inputs: int
    #: What the states are called.
    names: tuple[str, ...] | None = None
    #: Whether a column names its runs, which may then go on in another sheet.
    shares_runs = False
    has_times = False
    #: Whether its rows were taken for steps with no header or shape to go by.
    may_be_transposed = False
    decimal = "."
    #: Whether 01/02/2024 is in February; None if nothing says.
    dayfirst: bool | None = None
    #: The name and the unit of each of the values in a row, if its columns have names.
    units: tuple[tuple[str, str], ...] = ()

    @property
    def block_rows(self) -> int:
        """How many rows a block should have, where the reader can choose."""
        return rows_in(2 * CHUNK_BYTES, self.dim + self.inputs + 1)

    @abstractmethod
    def blocks(self, entry: Any = None) -> Generator[Block]:
        """Yield all rows, or those from a `Block.onward`, in order. No block is empty."""

    def excerpt(self, start: int, stop: int | None) -> Sheet:
        """Return what another process needs in order to read the blocks between two rows."""
        return self

    def is_current(self) -> bool:
        """Whether opening it again would give the same sheet."""
        return True

    def times(self, block: Block) -> Array:
        """Return the times of a block that has some, as `times_of` does."""
        times = times_of(block.time, self.decimal, self.dayfirst)
        if block.date is None:
            return times
        return joined_times(times, times_of(block.date, self.decimal, self.dayfirst))

    def judge(self, learnt: Iterable[Any] = ()) -> Judge | None:
        """Return a new judge that knows what another has `learnt`, if the values need one."""
        return None

    def locate(self, row: int) -> str:
        """Say where `row` (from 0) is, as the user would look for it."""
        return f"{self.name}, row {row}"

    def stamp(self) -> str | None:
        """Return what `Shard.stamp` does."""
        return None

    @contextmanager
    def placing(self, first_row: int) -> Iterator[None]:
        """Give its place to a fault in the block that starts at `first_row`."""
        try:
            yield
        except CellError as error:
            raise ValueError(f"{self.locate(first_row + error.row)}: {error}") from None
