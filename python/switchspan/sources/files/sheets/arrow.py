"""The sheet of a Parquet or Arrow file."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import closing

import numpy as np

from ...errors import EmptyError
from ...sheet import Block
from ..arrow_shard import NumberColumns, first_row
from ..formats.arrow import ArrowFile
from ..options import OpenOptions
from ..schema.roles import Roles
from ..shard import Interleaver
from ..units import units_of, widened
from .file import FileSheet


class ArrowSheet(FileSheet):
    """Rows in which a state or an input is a column of numbers, or of lists of them."""

    def __init__(self, file: ArrowFile, roles: Roles, options: OpenOptions) -> None:
        if first_row(file, []) is None:
            raise EmptyError("it has no rows")
        self._file, names = file, file.schema.names
        picked = roles.pick(names)
        self._keys = {role: names[at] for role, at in picked.keys.items()}
        self._values = [names[at] for at in picked.states + picked.inputs]
        self._numbers = NumberColumns(file, picked.states + picked.inputs, options.digits)
        widths = [self._numbers.width(name) for name in self._values]
        dim = sum(widths[: len(picked.states)])
        super().__init__(file.path, picked, dim, sum(widths) - dim)
        self.units = widened(units_of(names, picked.measured, file.units), widths)

    def _blocks(self) -> Generator[Block]:
        names, interleave = [*self._values, *self._keys.values()], Interleaver()
        length = self.block_rows
        with closing(self._file.batches(names, 0, None, length)) as batches:
            for row, batch in batches:
                parts = [self._numbers.view(batch, name, row) for name in self._values]
                values = interleave(parts) if parts else np.empty((len(batch), 0))
                keys = {role: batch.column(name) for role, name in self._keys.items()}
                yield Block(values, self._numbers.precision(parts), **keys)
