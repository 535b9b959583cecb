"""What the sheets of all formats share."""

from __future__ import annotations

import os
from abc import abstractmethod
from collections.abc import Generator, Iterable

from ....runtime.arguments import MAX_DIM
from ...errors import located
from ...sheet import Block, Sheet
from ..schema.roles import Picked
from ..shard import stamp_of
from ..units import Units


class FileSheet(Sheet):
    """The rows of one file."""

    #: Those of its states, its inputs and its time.
    units: Units = ()

    def __init__(
        self, path: str, picked: Picked, dim: int, inputs: int, linked: Iterable[str] = ()
    ) -> None:
        if max(dim, inputs) > MAX_DIM:
            raise ValueError(
                f"it has {max(dim, inputs):,} states or inputs; the limit is {MAX_DIM}"
            )
        self.name, self.picked, self.dim, self.inputs = path, picked, dim, inputs
        self.shares_runs, self.has_times = "run" in picked.keys, "time" in picked.keys
        if picked.names and len(picked.states) == dim:
            self.names = picked.names[0]
        self._linked = tuple(linked)
        self._opened = self._file_stamps()

    @abstractmethod
    def _blocks(self) -> Generator[Block]:
        """Do the work of `blocks`, with errors that need not name the file."""

    def blocks(self) -> Generator[Block]:
        with located(self.name):
            self._refuse_change()
            yield from self._blocks()
            self._refuse_change()

    def stamp(self) -> str | None:
        # Another file, the first, sets the order of its columns.
        return None if self._linked else f"{stamp_of(self.name)} {self.picked}"

    def _file_stamps(self) -> list[str]:
        return [stamp_of(path) for path in (self.name, *self._linked) if not os.path.isdir(path)]

    def _refuse_change(self) -> None:
        if self._file_stamps() != self._opened:
            raise ValueError("the file changed while it was being read; run again once it is whole")
