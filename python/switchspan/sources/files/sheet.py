"""The rows of a log, or the inputs and modes beside pairs, in a file of any format."""

from __future__ import annotations

from collections.abc import Callable, Generator
from contextlib import closing

import numpy as np

from ...model.precision import Precision
from ...runtime.arguments import MAX_DIM, Array
from ..errors import located
from ..sheet import Block, Sheet
from .reader import Interleaver, Reader
from .schema.roles import Picked
from .units import widened


class FileSheet(Sheet):
    """The rows of a reader whose one group of columns is the states and then the inputs."""

    def __init__(self, reader: Reader, picked: Picked) -> None:
        self._reader, self.name, self.picked = reader, reader.name, picked
        self.dim = sum(reader.widths[: len(picked.states)])
        self.inputs = sum(reader.widths) - self.dim
        if (most := max(self.dim, self.inputs)) > MAX_DIM:
            raise ValueError(f"it has {most:,} states or inputs; the limit is {MAX_DIM}")
        self.shares_runs, self.has_times = "run" in picked.keys, "time" in picked.keys
        self.units = widened(reader.units, reader.widths)
        if picked.names and len(picked.states) == self.dim:
            self.names = picked.names[0]

    def blocks(self) -> Generator[Block]:
        join, width = Interleaver(), self.dim + self.inputs
        self._reader.refuse_change(self.name)
        with located(self.name), closing(self._reader.batches(0, None, self.block_rows)) as batches:
            for batch in batches:
                (parts,) = batch.groups
                values = join(parts) if width else np.empty((batch.stop - batch.start, 0))
                yield Block(values, batch.precision, skipped=batch.skipped, **batch.keys)
        self._reader.refuse_change(self.name)

    def judge(self) -> Callable[[Array], Precision] | None:
        return self._reader.judge()

    def locate(self, row: int) -> str:
        return self._reader.locate(row)

    def stamp(self) -> str | None:
        # Another file, the first, sets the order of its columns.
        stamp = self._reader.stamp()
        return stamp and f"{stamp} {self.picked}"
