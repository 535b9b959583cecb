"""Files as a source of rows."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ...runtime.arguments import digit_count
from ...storage import PathLike
from ..base import Recorded, Shard
from ..context import Form
from ..driven import DrivenShard, offset_from
from ..errors import EmptyError, listed, located
from ..layout import Layout
from ..public import PublicSource
from .formats.registry import ARRAY_FORMATS
from .listing import format_of, list_files, pair_up, refuse_repeats
from .opening import open_shard, open_sheet
from .options import OpenOptions, selector_from
from .schema.columns import SAMPLE_ROWS, is_state, names_one_side
from .schema.roles import Roles
from .schema.variables import shard_of_pair
from .shard import FileShard
from .sheet import FileSheet
from .units import UnitCheck

Paths: TypeAlias = PathLike | Iterable[PathLike]
Columns: TypeAlias = Paths | int | slice | Iterable[int]


def open_data(
    path: Paths | None = None,
    x: Columns | None = None,
    y: Columns | None = None,
    *,
    inputs: str | int | slice | Iterable[str | int] | None = None,
    mode: str | int | None = None,
    offset: bool = False,
    layout: Layout | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    digits: int | None = None,
) -> Dataset:
    """Open files of rows (x, y) as a source that is read in chunks.

    The formats are .npy, .npz, CSV and TSV (also compressed), Excel's .xlsx, Parquet and Delta
    tables, Feather and Arrow, HDF5 and netCDF-4, Zarr and MATLAB's .mat. This call only lists
    the files; each is one shard, and is read when it is needed.

    Parameters
    ----------
    path : path, glob, directory, or a list of them
        Globs and directories are taken in natural order, so run10 follows run9. Leave it out
        to give the files of x and of y separately.
    x, y : str, list of str or list of int, optional
        Where the states are: the name of a variable, dataset or list column; a prefix of
        numbered columns; a pattern with one ``*``; the columns' names; or their positions, from
        0. The default is the names x and y, or x1, x2, … and y1, y2, …, or the two halves of a
        table without names. Without `path`, these are the files that hold x and y.
    inputs, mode : optional
        Where the same files have each row's inputs u, given like `x`, and its mode, a column of
        numbers or text. With either, the first file is opened at once.
    offset : bool
        Whether each mode may add a constant, as in y = A x + B u + b.
    layout : {"rows", "columns"}, optional
        Whether an array's samples are its rows or its columns, where its shape does not tell.
    decimal : {".", ","}, optional
        The decimal mark of text, where it is ambiguous.
    encoding : str, optional
        The code page of column names in text that is not Unicode. The default is cp1252.
    digits : int, optional
        How many significant digits of the numbers are right. For text this replaces what the
        printed digits suggest; 17 says that they are exact.

    Returns
    -------
    Dataset
        A source with ``dim``, ``names`` and ``files``.

    Raises
    ------
    FileNotFoundError
        If a path does not exist, or a glob or directory has no data files.
    ValueError
        If a file is listed twice or is of an unknown format. A damaged or ambiguous file
        raises it later, when it is read.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import switchspan as ss
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     text = "time,x_ann,x_bob,y_ann,y_bob\\n0.1,0.62,-0.78,-0.08,-0.08\\n"
    ...     _ = pathlib.Path(folder, "run1.csv").write_text(text)
    ...     data = ss.open_data(folder)
    ...     data.dim, data.names
    (2, ('ann', 'bob'))
    """
    digits = digit_count(digits)
    options = OpenOptions(layout=layout, decimal=decimal, encoding=encoding, digits=digits)
    if path is None:
        groups = _listed_pairs(x, y)
    else:
        options = replace(options, x=selector_from(x, "x"), y=selector_from(y, "y"))
        groups = pair_up(list_files(path))
    roles = Roles.of(states=False, inputs=inputs, mode=mode)
    if offset_from(offset) or roles.inputs or roles.mode:
        return Dataset(
            _DrivenFiles(groups, options, roles, paired=path is None, offset=bool(offset))
        )
    return Dataset(_Files(groups, options, paired=path is None))


class Dataset(PublicSource["_Files"]):
    """Files of rows, as `open_data` returns them."""

    @property
    def files(self) -> tuple[str, ...]:
        """The absolute paths of the files, in the order that they are read."""
        return self._source.files


class _Files(Recorded):
    """Files of rows. No rows are remembered."""

    def __init__(
        self, groups: list[tuple[str, ...]], options: OpenOptions, *, paired: bool
    ) -> None:
        self._groups, self._options = groups, options
        #: Whether the user paired the files, rather than their names.
        self._paired = paired
        self._first: FileShard | None = None

    @property
    def files(self) -> tuple[str, ...]:
        return tuple(file for group in self._groups for file in group)

    @property
    def dim(self) -> int:
        return next(self._plain_shards()).dim

    @property
    def names(self) -> tuple[str, ...] | None:
        labels = next(self._plain_shards()).labels
        numbered = all(is_state(label) and len(label.strip()) > 1 for label in labels or ())
        return None if numbered else labels

    def reading(self) -> str:
        return repr((self._options, self._paired))

    def shards(self) -> Iterator[Shard]:
        return self._plain_shards()

    def _plain_shards(self) -> Iterator[FileShard]:
        options, empty, check_units = self._options, None, UnitCheck()
        for group in self._groups:
            whole = len(group) == 1 or (not self._paired and _holds_both(group[0], options))
            for paths in [(path,) for path in group] if whole else [group]:
                try:
                    shard = self._open(paths, options)
                except EmptyError as error:
                    empty = empty or error
                    continue
                if options.precedent is None:
                    options = replace(options, precedent=shard)
                else:
                    _refuse_mismatch(shard, options.precedent, options)
                check_units(shard.name, shard.units)
                yield shard
        if empty and options.precedent is None:
            raise empty

    def _open(self, paths: tuple[str, ...], options: OpenOptions) -> FileShard:
        """Open a shard. A call asks for the first many times, so it is kept until it changes."""
        first = self._first if options.precedent is None else None
        if first is not None and first.reader.paths == paths and first.reader.is_current():
            return first
        shard = _open_alone(paths[0], options) if len(paths) == 1 else _open_pair(paths, options)
        if options.precedent is None:
            self._first = shard
        return shard

    def __repr__(self) -> str:
        files = self.files
        if len(files) == 1:
            return f"<Dataset of 1 file: {files[0]}>"
        between = ", " if len(files) == 2 else ", …, "
        return f"<Dataset of {len(files):,} files: {files[0]}{between}{files[-1]}>"


class _DrivenFiles(_Files):
    """Files of rows with inputs, recorded modes or an offset."""

    def __init__(
        self,
        groups: list[tuple[str, ...]],
        options: OpenOptions,
        roles: Roles,
        *,
        paired: bool,
        offset: bool,
    ) -> None:
        super().__init__(groups, options, paired=paired)
        self._roles, inputs = roles, 0
        if roles.inputs or roles.mode:
            first = next(self._plain_shards())
            sheet = self._sheet(first)
            _refuse_state_as_input(first, sheet)
            self._roles, inputs = replace(roles, precedent=sheet.picked.names), sheet.inputs
        self.form = Form(inputs, offset, bool(roles.mode))

    def reading(self) -> str:
        return repr((super().reading(), self._roles, self.form))

    def shards(self) -> Iterator[Shard]:
        check_units = UnitCheck()
        for shard in self._plain_shards():
            recorded = (self.form.inputs or self.form.labelled) and shard.rows != 0
            sheet = self._sheet(shard) if recorded else None
            if sheet and sheet.inputs != self.form.inputs:
                raise ValueError(
                    f"{shard.name} has {sheet.inputs} inputs, but the first file has "
                    f"{self.form.inputs}"
                )
            check_units(shard.name, sheet.units if sheet else ())
            yield DrivenShard(shard, sheet)

    def _sheet(self, shard: FileShard) -> FileSheet:
        if len(shard.reader.paths) > 1:
            raise ValueError(
                f"{shard.name}: inputs and modes must share one file with x and y; or load the "
                "arrays, and pass them to ss.pairs"
            )
        if shard.guessed:
            raise ValueError(f"{shard.name}: beside inputs or a mode, give x= and y= as well")
        options = replace(self._options, layout=shard.layout)
        return open_sheet(shard.reader.paths[0], self._roles, options, shard.rows)


def _refuse_state_as_input(shard: FileShard, sheet: FileSheet) -> None:
    states, block = shard.head(SAMPLE_ROWS), next(sheet.blocks(), None)
    for at, column in enumerate(() if block is None else block.values[: len(states)].T):
        same = (states[: len(column)] == column[:, None]).all(axis=0)
        if same.any() and len(np.unique(column)) > SAMPLE_ROWS // 4:
            raise ValueError(f"{shard.name}: input {at} (from 0) is also a column of x or y")


def _listed_pairs(x: Columns | None, y: Columns | None) -> list[tuple[str, ...]]:
    if x is None or y is None:
        raise TypeError("open_data needs a path, or the files of both x and y")
    xs, ys = list_files(x, "x"), list_files(y, "y")
    refuse_repeats(xs + ys)
    if len(xs) != len(ys):
        raise ValueError(f"x has {len(xs)} files, but y has {len(ys)}; they are paired in order")
    pairs: list[tuple[str, ...]] = list(zip(xs, ys, strict=True))
    by_name = {group for group in pair_up(xs + ys) if len(group) == 2}
    if parted := by_name - {*pairs, *(pair[::-1] for pair in pairs)}:
        named = min(parted)
        raise ValueError(
            f"{named[0]} and {named[1]} belong together by name, but the order of the files "
            "pairs them with others; is a file missing?"
        )
    return pairs


def _open_alone(path: str, options: OpenOptions) -> FileShard:
    shard = open_shard(path, options)
    if shard.guessed and names_one_side(os.path.basename(path)):
        raise ValueError(
            f"{path}: by its name it holds only x or only y, and it has no partner. Name both "
            "files, as in open_data(x=..., y=...), or if it holds both, pass "
            f"x=range({shard.dim}), y=range({shard.dim}, {2 * shard.dim})"
        )
    return shard


def _open_pair(paths: tuple[str, ...], options: OpenOptions) -> FileShard:
    sides = []
    for path, partner in (paths, paths[::-1]):
        with located(path):
            if (kind := format_of(path)) not in ARRAY_FORMATS:
                raise ValueError(
                    f"it pairs with {partner}, but in a table x and y must share one file, with "
                    "columns x1, x2, … and y1, y2, …"
                )
            sides.append(ARRAY_FORMATS[kind](path))
    with located(" and ".join(paths)):
        return shard_of_pair(sides[0], sides[1], options)


def _holds_both(path: str, options: OpenOptions) -> bool:
    """Whether a file, which by its own name is half of a pair, holds both x and y."""
    if options.x is not None:
        return True
    try:
        return not open_shard(path, options).guessed
    except ValueError:
        # Several arrays, or a header, make a file whole; opening it again reports its fault.
        kind = format_of(path)
        if kind not in ARRAY_FORMATS:
            return True
        with located(path):
            return sum(is_state(array.name) for array in ARRAY_FORMATS[kind](path)) > 1


def _refuse_mismatch(shard: FileShard, first: FileShard, options: OpenOptions) -> None:
    if shard.dim != first.dim:
        raise ValueError(
            f"{shard.name}, row 0: its states have dimension {shard.dim}, but those of "
            f"{first.name} have dimension {first.dim}"
        )
    if (shard.labels is None) != (first.labels is None) and not options.positional:
        raise ValueError(
            f"{shard.name} cannot be aligned with {first.name}: only one of them names its "
            f"coordinates ({listed(shard.labels or first.labels or ())})"
        )
