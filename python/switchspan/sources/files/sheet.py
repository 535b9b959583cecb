"""The rows of a log, or the inputs and modes beside pairs, in a file of any format."""

from __future__ import annotations

import bisect
from collections.abc import Generator, Iterable
from contextlib import closing
from typing import Any

from ...runtime.arguments import MAX_DIM
from ..base import SPAN_BYTES, rows_in
from ..errors import located
from ..sheet import Block, Judge, Sheet
from .ahead import read_ahead
from .arrow_reader import ArrowReader
from .reader import Reader
from .schema.roles import Picked
from .units import widened


class FileSheet(Sheet):
    """The rows of a reader whose one group of columns is the states and then the inputs."""

    def __init__(self, reader: Reader, picked: Picked) -> None:
        self.reader, self.name, self.picked = reader, reader.name, picked
        self.dim = sum(reader.widths[: len(picked.states)])
        self.inputs = sum(reader.widths) - self.dim
        if (most := max(self.dim, self.inputs)) > MAX_DIM:
            raise ValueError(f"it has {most:,} states or inputs; the limit is {MAX_DIM}")
        self.shares_runs, self.has_times = "run" in picked.keys, "time" in picked.keys
        self.units = widened(reader.units, reader.widths)
        if picked.names and len(picked.states) == self.dim:
            self.names = picked.names[0]

    def blocks(self, entry: Any = None) -> Generator[Block]:
        reader, reach = self.reader, rows_in(SPAN_BYTES, self.dim or 1)
        # A row is worth entering at if it is near one at which the reader can start.
        starts = [start for start, _ in reader.spans(MAX_DIM)]
        reader.refuse_change(self.name)
        batches = reader.batches_from(entry, self.block_rows)
        if isinstance(reader, ArrowReader):  # Its batches keep their memory, and decode slowly.
            batches = read_ahead(batches, lambda batch: batch)
        with located(self.name), closing(batches):
            for batch in batches:
                (parts,), stop, onward = batch.groups, batch.stop, batch.onward
                if stop + 1 < (reader.rows or 0) and len(starts) > 1:
                    onward = (
                        stop if stop - starts[bisect.bisect(starts, stop) - 1] < reach else None
                    )
                places = {"skipped": batch.skipped, "onward": onward}
                yield Block(stop - batch.start, parts, batch.precision, **places, **batch.keys)
        reader.refuse_change(self.name)

    def is_current(self) -> bool:
        return self.reader.is_current()

    def judge(self, learnt: Iterable[Any] = ()) -> Judge | None:
        return self.reader.judge(learnt)

    def locate(self, row: int) -> str:
        return self.reader.locate(row)

    def stamp(self) -> str | None:
        # Another file, the first, sets the order of its columns.
        stamp = self.reader.stamp()
        return stamp and f"{stamp} {self.picked}"
