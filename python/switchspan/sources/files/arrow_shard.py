"""Tables that pyarrow reads in batches, with a column for each coordinate or a list in a cell."""

from __future__ import annotations

import functools
import re
from collections.abc import Generator, Sequence
from contextlib import closing
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ...model.precision import Precision
from ..base import Bulk, Chunk, Span, make_chunk, rows_in
from ..cells import arrow_view
from ..errors import EmptyError, PlacedError
from .formats.arrow import ArrowFile
from .options import OpenOptions
from .schema.columns import SAMPLE_ROWS, choose_columns, refuse_bookkeeping
from .shard import FileShard, Interleaver, float_columns
from .units import units_of, widened

# Each column of a batch has a fixed cost, so a batch is larger than the cache.
_BATCH_BYTES = 2**23
# Fractions such as 3/8 fit in float32 without rounding, but they leave its last byte zero.
_LAST_BYTE = 0xFF
_NUMBER_TYPES = re.compile(r"halffloat|float|double|u?int\d+|decimal.*")


class NumberColumns:
    """Columns of numbers, or of lists of them. A null reads as NaN, which pandas stores so."""

    def __init__(self, file: ArrowFile, positions: Sequence[int], digits: int | None) -> None:
        names, fields = file.schema.names, [file.schema.field(at) for at in positions]
        for field in fields if len(set(names)) < len(names) else ():
            if names.count(field.name) > 1:
                raise ValueError(f"it has duplicate columns named {field.name!r}")
        self._digits, kinds = digits, [_number_type(field) for field in fields]
        #: The length of each list column's lists; None for a column of scalars.
        self.lengths = {field.name: _list_length(file, field) for field in fields}
        self._precisions = [_precision(kinds, it).with_digits(digits) for it in (False, True)]

    def width(self, name: str) -> int:
        length = self.lengths[name]
        return 1 if length is None else length

    def view(self, batch: Any, name: str, row: int) -> NDArray[Any]:
        """Return a column of the batch that starts at `row`."""
        column, length = batch.column(name), self.lengths[name]
        if length is None:
            return view_numbers(column)
        return _unnested(getattr(column, "storage", column), name, length, row)

    def precision(self, views: Sequence[NDArray[Any]]) -> Precision:
        return self._precisions[self._digits is None and _any_was_single(views)]


class ArrowShard(FileShard):
    """The rows of a Parquet or Arrow file."""

    def __init__(self, file: ArrowFile, options: OpenOptions) -> None:
        self._file = file
        try:
            self._find_states(options)
        except ValueError as error:
            # Without rows, a writer may know neither the types nor the lengths of lists.
            if first_row(file, []) is None:
                raise EmptyError(f"it has no rows, and {error}") from None
            raise

    def _find_states(self, options: OpenOptions) -> None:
        names = self._file.schema.names
        choice = choose_columns(names, options, self._file.index)
        self._sides = [[names[at] for at in side] for side in (choice.x, choice.y)]
        self._numbers = NumberColumns(self._file, choice.x + choice.y, options.digits)
        dim, y_dim = (sum(map(self._numbers.width, side)) for side in self._sides)
        if dim != y_dim:
            raise ValueError(f"x has dimension {dim}, but y has dimension {y_dim}")
        super().__init__([self._file.path], dim, self._file.rows)
        self.guessed = choice.guessed
        widths = [self._numbers.width(name) for side in self._sides for name in side]
        self.units = widened(units_of(names, choice.x + choice.y, self._file.units), widths)
        if choice.labels is not None and len(choice.labels) == dim:
            self.labels = choice.labels
        if choice.guessed and dim == len(choice.x):
            refuse_bookkeeping(self.head(SAMPLE_ROWS), choice.x + choice.y)

    def spans(self) -> list[Span]:
        return self._file.spans(self.dim)

    def _chunks(self, start: int, stop: int | None) -> Generator[Chunk]:
        interleave_x, interleave_y = Interleaver(), Interleaver()
        for row, x, y, precision in self._columns(start, stop):
            yield make_chunk(interleave_x(x), interleave_y(y), row, precision)

    def _bulks(self, start: int, stop: int | None) -> Generator[Chunk | Bulk]:
        if any(length is not None for length in self._numbers.lengths.values()):
            yield from self._chunks(start, stop)
            return
        for row, x, y, precision in self._columns(start, stop):
            yield Bulk(row, row + len(x[0]), precision, functools.partial(_feed, x + y, row))

    def _columns(
        self, start: int, stop: int | None
    ) -> Generator[tuple[int, list[NDArray[Any]], list[NDArray[Any]], Precision]]:
        length, numbers = rows_in(_BATCH_BYTES, self.dim), self._numbers
        names = self._sides[0] + self._sides[1]
        for row, columns in self._file.floats(names, start, stop, length):
            start = row + len(columns[0])
            yield row, columns[: self.dim], columns[self.dim :], numbers.precision(columns)
        if start == stop:
            return
        with closing(self._file.batches(list(numbers.lengths), start, stop, length)) as batches:
            for row, batch in batches:
                x, y = ([numbers.view(batch, name, row) for name in side] for side in self._sides)
                yield row, x, y, numbers.precision(x + y)


def first_row(file: ArrowFile, names: list[str]) -> Any:
    """Return a batch of one row, or None if the file has none."""
    with closing(file.batches(names, 0, 1, 1)) as batches:
        return next((batch for _, batch in batches), None)


def _list_length(file: ArrowFile, field: Any) -> int | None:
    kind = _storage(field.type)
    if not _is_list(kind):
        return None
    if hasattr(kind, "list_size"):
        return int(kind.list_size)
    batch = first_row(file, [field.name])
    if batch is None or not batch.column(field.name)[0].is_valid:
        raise PlacedError("row 0", f"column {field.name!r} has no list to give the dimension")
    return len(batch.column(field.name)[0])


def _precision(kinds: list[Any], widened: bool) -> Precision:
    scales = [kind.scale for kind in kinds if hasattr(kind, "scale")]
    dtypes = [_dtype_of(kind) for kind in kinds if not hasattr(kind, "scale")]
    stored = Precision.of(*dtypes, np.float32 if widened else np.float64)
    if not scales:
        return stored
    absolute = stored.absolute + 0.5 * 10.0 ** -min(scales)
    return Precision(stored.relative, absolute, f"{stored.label}, {min(scales)} decimals")


def _feed(columns: list[Any], start: int, kernel: _core.Reducer, errors: _core._Errors) -> None:
    kernel.add_columns(float_columns(columns), start, errors)


def _any_was_single(parts: Sequence[NDArray[Any]]) -> bool:
    """Whether a column of float64 holds nothing but numbers that were rounded to float32.

    Certification looks for this in the first rows only, and one table's parts may differ.
    """
    doubles = [each.reshape(len(each), -1) for each in parts if each.dtype == np.float64]
    firsts = np.concatenate([np.empty(0), *(each[0] for each in doubles)])
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        # The first row clears nearly every column.
        doubtful = np.flatnonzero(~(np.abs(firsts.astype(np.float32) - firsts) > 0))
        columns = [column for each in doubles for column in each.T] if len(doubtful) else []
        for at in doubtful:
            column = columns[at][np.isfinite(columns[at])]
            single = column.astype(np.float32)
            if (single == column).all() and (single.view(np.uint32) & _LAST_BYTE).any():
                return True
    return False


def _is_list(kind: Any) -> bool:
    return str(kind).startswith(("list<", "large_list<", "fixed_size_list<"))


def _storage(kind: Any) -> Any:
    """See a tensor that is a vector as the list that it is stored as."""
    is_tensor = getattr(kind, "extension_name", None) == "arrow.fixed_shape_tensor"
    return kind.storage_type if is_tensor and sum(size > 1 for size in kind.shape) < 2 else kind


def _number_type(field: Any) -> Any:
    kind = _storage(field.type)
    kind = kind.value_type if _is_list(kind) else kind
    if not _NUMBER_TYPES.fullmatch(str(kind)):
        raise ValueError(
            f"column {field.name!r} has type {field.type}, but it must hold floats, integers or "
            "decimals, or vectors of them"
        )
    return kind


@functools.cache
def _dtype_of(kind: Any) -> np.dtype[Any]:
    name = str(kind)
    return np.dtype({"halffloat": "f2", "float": "f4", "double": "f8"}.get(name, name))


def view_numbers(column: Any) -> NDArray[Any]:
    """View a column's numbers in place, with NaN for a null."""
    if hasattr(column.type, "scale"):
        # Unlike the direct cast, this gives the float nearest to a decimal.
        column = column.cast("string").cast("float64")
    return arrow_view(column, _dtype_of(column.type), np.nan)


def _unnested(column: Any, name: str, length: int, row: int) -> NDArray[Any]:
    if column.null_count:
        at = row + column.is_null().to_pylist().index(True)
        raise PlacedError(f"row {at}", f"column {name!r} is null, where a list should be")
    if hasattr(column.type, "list_size"):
        first = column.offset * length
    else:
        offsets = view_numbers(column.offsets)
        first, lengths = int(offsets[0]), np.diff(offsets)
        if (lengths != length).any():
            at = int((lengths != length).argmax())
            raise PlacedError(
                f"row {row + at}",
                f"column {name!r} has a list of {lengths[at]}, but the dimension is {length}",
            )
    values = view_numbers(column.values.slice(first, len(column) * length))
    return values.reshape(len(column), length)
