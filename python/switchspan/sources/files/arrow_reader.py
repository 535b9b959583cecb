"""Tables that pyarrow reads in batches, with a column for each coordinate or a list in a cell."""

from __future__ import annotations

import functools
import re
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ...model.precision import Precision
from ..base import Bulk, Span, rows_in
from ..cells import arrow_view
from ..errors import PlacedError
from .formats.arrow import ArrowFile
from .reader import Batch, Reader, float_columns
from .units import units_of

# Fractions such as 3/8 fit in float32 without rounding, but they leave its last byte zero.
_LAST_BYTE = 0xFF
_FEW_ROWS = 64
_NUMBER_TYPES = re.compile(r"halffloat|float|double|u?int\d+|decimal.*|bool")


class ArrowReader(Reader):
    """Columns of numbers, or of lists of them. A null reads as NaN, which pandas stores so."""

    # Each column of a batch has a fixed cost, so a batch is larger than the cache.
    batch_bytes = 2**23

    def __init__(
        self,
        file: ArrowFile,
        groups: Sequence[Sequence[int]],
        keys: Mapping[str, int],
        digits: int | None,
    ) -> None:
        super().__init__([file.path])
        names, chosen = file.schema.names, [at for group in groups for at in group]
        for at in chosen if len(set(names)) < len(names) else ():
            if names.count(names[at]) > 1:
                raise ValueError(f"it has duplicate columns named {names[at]!r}")
        fields = [file.schema.field(at) for at in chosen]
        kinds = [_number_type(field) for field in fields]
        self._file, self._digits, self.rows = file, digits, file.rows
        self._groups = [[names[at] for at in group] for group in groups]
        self._keys = {role: names[at] for role, at in keys.items()}
        #: The length of each list column's lists; None for a column of scalars.
        self._lengths = {field.name: _list_length(file, field) for field in fields}
        #: The columns of plain floats, which are viewed without a look at their type.
        self._floats = {
            field.name: _dtype_of(field.type)
            for field in fields
            if field.type in ("float", "double")
        }
        self._precisions = [_precision(kinds, it).with_digits(digits) for it in (False, True)]
        lengths = (self._lengths[field.name] for field in fields)
        self.widths = [1 if length is None else length for length in lengths]
        self.units = units_of(
            names, [*chosen, keys["time"]] if "time" in keys else chosen, file.units
        )

    def spans(self, dim: int) -> list[Span]:
        return self._file.spans(dim)

    def batches(self, start: int, stop: int | None, length: int) -> Generator[Batch]:
        names = [*self._lengths, *self._keys.values()]
        with closing(self._file.batches(names, start, stop, length)) as batches:
            for row, batch in batches:
                groups = [[self._view(batch, name, row) for name in it] for it in self._groups]
                views = [view for group in groups for view in group]
                precision = self._precisions[self._digits is None and _any_was_single(views)]
                keys = {role: batch.column(name) for role, name in self._keys.items()}
                yield Batch(row, row + len(batch), groups, precision, keys)

    def bulks(self, start: int, stop: int | None, dim: int) -> Generator[Bulk] | None:
        if any(length is not None for length in self._lengths.values()):
            return None
        return (
            Bulk(batch.start, batch.stop, batch.precision, functools.partial(_feed, batch))
            for batch in self.batches(start, stop, rows_in(self.batch_bytes, dim))
        )

    def _view(self, batch: Any, name: str, row: int) -> NDArray[Any]:
        """Return a column of the batch that starts at `row`."""
        column, length = batch.column(name), self._lengths[name]
        if name in self._floats:
            return arrow_view(column, self._floats[name], np.nan)
        if length is None:
            return _numbers(column)
        return _unnested(getattr(column, "storage", column), name, length, row)


def _list_length(file: ArrowFile, field: Any) -> int | None:
    kind = _storage(field.type)
    if not _is_list(kind):
        return None
    if hasattr(kind, "list_size"):
        return int(kind.list_size)
    batch = file.first_row([field.name])
    if batch is None or not batch.column(field.name)[0].is_valid:
        raise PlacedError("row 0", f"column {field.name!r} has no list to give the dimension")
    return len(batch.column(field.name)[0])


def _precision(kinds: list[Any], was_single: bool) -> Precision:
    scales = [kind.scale for kind in kinds if hasattr(kind, "scale")]
    dtypes = [_dtype_of(kind) for kind in kinds if not hasattr(kind, "scale")]
    stored = Precision.of(*dtypes, np.float32 if was_single else np.float64)
    if not scales:
        return stored
    absolute = stored.absolute + 0.5 * 10.0 ** -min(scales)
    return Precision(stored.relative, absolute, f"{stored.label}, {min(scales)} decimals")


def _feed(batch: Batch, kernel: _core.Reducer, errors: _core._Errors) -> None:
    x, y = batch.groups
    kernel.add_columns(float_columns(x + y), batch.start, errors)


def _any_was_single(parts: Sequence[NDArray[Any]]) -> bool:
    """Whether a column of float64 holds nothing but numbers that were rounded to float32.

    Certification looks for this in the first rows only, and one table's parts may differ.
    """
    doubles = [each for each in parts if each.dtype == np.float64]
    columns = [column for each in doubles for column in (each.T if each.ndim > 1 else [each])]
    firsts = np.array([column[0] for column in columns])
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        # The first row clears nearly every column, and the next few clear most of the others.
        for at in np.flatnonzero(~(np.abs(firsts.astype(np.float32) - firsts) > 0)):
            few = columns[at][:_FEW_ROWS]
            if (np.abs(few.astype(np.float32) - few) > 0).any():
                continue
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
    return np.dtype(
        {"halffloat": "f2", "float": "f4", "double": "f8", "bool": "u1"}.get(name, name)
    )


def _numbers(column: Any) -> NDArray[Any]:
    """View a column's numbers in place, with NaN for a null."""
    if hasattr(column.type, "scale"):
        # Unlike the direct cast, this gives the float nearest to a decimal.
        column = column.cast("string").cast("float64")
    elif column.type == "bool":  # Arrow packs them as bits.
        column = column.cast("uint8")
    return arrow_view(column, _dtype_of(column.type), np.nan)


def _unnested(column: Any, name: str, length: int, row: int) -> NDArray[Any]:
    if column.null_count:
        at = row + column.is_null().to_pylist().index(True)
        raise PlacedError(f"row {at}", f"column {name!r} is null, where a list should be")
    if hasattr(column.type, "list_size"):
        first = column.offset * length
    else:
        offsets = _numbers(column.offsets)
        first, lengths = int(offsets[0]), np.diff(offsets)
        if (lengths != length).any():
            at = int((lengths != length).argmax())
            raise PlacedError(
                f"row {row + at}",
                f"column {name!r} has a list of {lengths[at]}, but the dimension is {length}",
            )
    values = _numbers(column.values.slice(first, len(column) * length))
    return values.reshape(len(column), length)
