"""Writing one shard in each format, from pieces of rows (x, y) of one type."""

from __future__ import annotations

import csv
import io
import itertools
from collections.abc import Callable, Iterator
from typing import IO, NamedTuple

from numpy.lib import format as npy_format

from ..base import Rows
from .faults import require


class Writer(NamedTuple):
    """A format's suffix, the optional library that it needs, and the function that writes it."""

    suffix: str
    library: str | None
    write: Callable[[IO[bytes], Iterator[Rows], list[str]], None]


def _write_npy(file: IO[bytes], pieces: Iterator[Rows], header: list[str]) -> None:
    first = next(pieces)
    fields = npy_format.header_data_from_array_1_0(first) | {"fortran_order": False}
    # NumPy pads a header so that its length does not depend on the number of rows.
    npy_format.write_array_header_1_0(file, fields)
    count = 0
    for rows in itertools.chain([first], pieces):
        file.write(rows.tobytes())
        count += len(rows)
    file.seek(0)
    npy_format.write_array_header_1_0(file, fields | {"shape": (count, len(header))})


def _write_csv(file: IO[bytes], pieces: Iterator[Rows], header: list[str]) -> None:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(header)
    file.write(line.getvalue().encode())
    for rows in pieces:
        file.write("".join(",".join(map(repr, row)) + "\n" for row in rows.tolist()).encode())


def _write_parquet(file: IO[bytes], pieces: Iterator[Rows], header: list[str]) -> None:
    arrow, parquet = (require(name, "Writing parquet") for name in ("pyarrow", "pyarrow.parquet"))
    tables = (arrow.table(list(rows.T.copy()), names=header) for rows in pieces)
    first = next(tables)
    # Random floats neither repeat nor compress.
    settings = {"use_dictionary": False, "compression": "none", "write_page_checksum": True}
    with parquet.ParquetWriter(file, first.schema, **settings) as writer:
        for table in itertools.chain([first], tables):
            writer.write_table(table)


def _write_hdf5(file: IO[bytes], pieces: Iterator[Rows], header: list[str]) -> None:
    first, dim = next(pieces), len(header) // 2
    settings = {"maxshape": (None, dim), "chunks": (max(1, 2**14 // dim), dim)}
    # HDF5 reads back what it writes, so it opens the draft for itself.
    with require("h5py", "Writing hdf5").File(file.name, "w") as store:
        x, y = (store.create_dataset(name, (0, dim), first.dtype, **settings) for name in "xy")
        for rows in itertools.chain([first], pieces):
            for dataset, side in ((x, rows[:, :dim]), (y, rows[:, dim:])):
                dataset.resize(len(dataset) + len(rows), axis=0)
                dataset[-len(rows) :] = side


WRITERS = {
    "npy": Writer(".npy", None, _write_npy),
    "parquet": Writer(".parquet", "pyarrow", _write_parquet),
    "hdf5": Writer(".h5", "h5py", _write_hdf5),
    "csv": Writer(".csv", None, _write_csv),
}
