"""From a path to the reader of its format, as a shard of pairs or as the sheet of a log."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..errors import EmptyError, located
from .arrow_reader import ArrowReader
from .formats.arrow import ArrowFile, IpcFile, ParquetFile
from .formats.registry import ARRAY_FORMATS
from .listing import format_of
from .options import OpenOptions
from .schema.columns import Choice, choose_columns
from .schema.roles import Picked, Roles
from .schema.steps import log_of_arrays
from .schema.variables import as_chosen, shard_of_file
from .shard import FileShard
from .sheet import FileSheet
from .text.reader import TextReader
from .text.rows import starts_like
from .text.table import Chooser, Table, sniff_table


def open_shard(path: str, options: OpenOptions) -> FileShard:
    """Find x and y in a file."""
    kind = format_of(path)
    with located(path):
        if kind in ARRAY_FORMATS:
            return shard_of_file(ARRAY_FORMATS[kind](path), options)
        file = _table_file(path, kind, options, "sample")
        return _arrow_shard(file, options) if file else _text_shard(path, options)


def open_sheet(
    path: str,
    roles: Roles,
    options: OpenOptions,
    rows: int | None = None,
    last: FileSheet | None = None,
) -> FileSheet:
    """Find the `roles` in a file. `rows` is how many it has, if there are no states to tell.

    If it is text that starts like that of the `last` sheet, its table is not worked out again.
    """
    kind = format_of(path)
    with located(path):
        if kind in ARRAY_FORMATS:
            return FileSheet(*log_of_arrays(ARRAY_FORMATS[kind](path), roles, options, rows))
        file = _table_file(path, kind, options, "step")
        if file:
            return _arrow_sheet(file, roles, options)
        table = last.reader.table if last and isinstance(last.reader, TextReader) else None
        if last and table and starts_like(path, options.encoding, table):
            return _text_sheet(path, table, last.picked, options)
        return _text_sheet(path, *_text_table(path, roles, options), options)


def _table_file(path: str, kind: str | None, options: OpenOptions, row: str) -> ArrowFile | None:
    """Open a table that has a `row` in each row. Text needs no opening, and gives None."""
    if options.layout == "columns":
        raise ValueError(f'a table needs a {row} in each row, not layout="columns"')
    return None if kind == "text" else ParquetFile(path) if kind == "parquet" else IpcFile(path)


def _arrow_shard(file: ArrowFile, options: OpenOptions) -> FileShard:
    try:
        choice = choose_columns(file.schema.names, options, file.index)
        reader = ArrowReader(file, [choice.x, choice.y], {}, options.digits)
        dim = sum(reader.widths[: len(choice.x)])
        if dim != (y_dim := sum(reader.widths) - dim):
            raise ValueError(f"x has dimension {dim}, but y has dimension {y_dim}")
        shard = FileShard(reader, dim)
        if dim == len(choice.x):
            return as_chosen(shard, choice)
    except ValueError as error:
        # Without rows, a writer may know neither the types nor the lengths of lists.
        if file.first_row([]) is None:
            raise EmptyError(f"it has no rows, and {error}") from None
        raise
    shard.guessed = choice.guessed
    return shard


def _arrow_sheet(file: ArrowFile, roles: Roles, options: OpenOptions) -> FileSheet:
    if file.first_row([]) is None:
        raise EmptyError("it has no rows")
    picked = roles.pick(file.schema.names)
    numbers = picked.states + picked.inputs
    return FileSheet(ArrowReader(file, [numbers], picked.keys, options.digits), picked)


def _text_shard(path: str, options: OpenOptions) -> FileShard:
    table = sniff_table(path, options)
    choice = table.choice
    if len(choice.x) != len(choice.y):
        raise ValueError(f"x has {len(choice.x)} columns, but y has {len(choice.y)}")
    shard = FileShard(TextReader(path, table, {}, options), len(choice.x))
    shard.labels, shard.guessed = choice.labels, choice.guessed
    return shard


def _text_table(path: str, roles: Roles, options: OpenOptions) -> tuple[Table, Picked]:
    def choose(names: Sequence[str] | int) -> Choice:
        picked = roles.pick(names)
        return Choice(picked.states, picked.inputs, text=tuple(picked.keys.values()))

    table = sniff_table(path, options, Chooser(choose, roles.by_name))
    picked = roles.pick(table.names or table.width)
    # With no run or time to fill a cell, this is how a missing state is written.
    blank_rows = bool(picked.states) and not picked.keys.keys() & {"run", "time"}
    return replace(table, blank_rows=blank_rows), picked


def _text_sheet(path: str, table: Table, picked: Picked, options: OpenOptions) -> FileSheet:
    sheet = FileSheet(TextReader(path, table, picked.keys, options), picked)
    sheet.decimal, sheet.may_be_transposed = table.dialect.decimal, table.names is None
    return sheet
