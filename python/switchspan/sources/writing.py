"""Writing any source's rows as shards."""

from __future__ import annotations

import csv
import errno
import io
import itertools
import os
import shutil
import tempfile
import warnings
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import DTypeLike

from ..model.precision import Precision
from ..runtime.arguments import Rng, seed_from, whole_number
from ..storage import PathLike, replacing
from .base import SPAN_BYTES, Chunk, Origin, Rows, Source, Stream, rows_in
from .context import Form
from .errors import require
from .files.listing import data_files_in
from .files.options import OpenOptions
from .files.schema.columns import Choice, choose_columns
from .head import no_rows_error, too_few_rows_error
from .resolve import as_source


def write_shards(
    source: Any,
    directory: PathLike,
    *,
    samples: int | None = None,
    rows_per_shard: int | None = None,
    format: str = "npy",
    rng: Rng = None,
) -> list[Path]:
    """Write the rows of a system, a simulator or any other source to files, in constant memory.

    Each shard appears under its name only once it is whole, and holds every bit of its numbers.

    Parameters
    ----------
    source : source
        A `SwitchedSystem`, a `BlackBox`, arrays ``(x, y)``, an iterator of them, or files.
    directory : path
        Where to write shard-00000.npy and so on. It is created if need be, and must not hold
        data files already.
    samples : int, optional
        How many rows to write. A simulator needs it; for data, the default is all.
    rows_per_shard : int, optional
        The default makes shards of up to 128 MiB of float64.
    format : {"npy", "parquet", "hdf5", "csv"}
        Parquet and CSV keep the names of the coordinates.
    rng : int or numpy.random.Generator, optional
        The seed of a simulator's rows.

    Returns
    -------
    list of pathlib.Path
        The shards, in order.

    Raises
    ------
    FileExistsError
        If `directory` holds data files, or another call is writing to it.
    OSError
        If the disk fills up. The shards before the one that failed are whole, and stay.

    Examples
    --------
    >>> import tempfile
    >>> import switchspan as ss
    >>> system = ss.SwitchedSystem([[[1.0, 0.0], [0.5, 0.5]], [[0.5, 0.5], [0.0, 1.0]]])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     paths = ss.write_shards(system, folder, samples=1500, rows_per_shard=1000, rng=0)
    ...     [path.name for path in paths], ss.open_data(folder).dim
    (['shard-00000.npy', 'shard-00001.npy'], 2)
    """
    if not isinstance(format, str) or format not in _WRITERS:
        raise ValueError(f"format must be one of {', '.join(map(repr, _WRITERS))}, got {format!r}")
    suffix, library, write = _WRITERS[format]
    if library:
        require(library, f"Writing {format}")
    if samples is not None:
        samples = whole_number(samples, "samples", least=1)
    if rows_per_shard is not None:
        rows_per_shard = whole_number(rows_per_shard, "rows_per_shard", least=1)
    source, seed = as_source(source), seed_from(rng)
    if source.origin is Origin.LOGGED or source.form != Form():
        raise ValueError(
            "shards hold only independent rows (x, y), so the runs, inputs, modes or offset of "
            "this source would be lost; keep it as a table, which ss.trajectories or open_data "
            "reads in constant memory"
        )
    if source.origin is Origin.QUERYABLE and samples is None:
        raise ValueError("samples is needed for a simulator, which has no last row")
    length = rows_per_shard or rows_in(SPAN_BYTES, source.dim)
    header = _header(source.dim, source.names)

    paths = []
    with _claimed(Path(directory)) as folder, closing(_chunks(source, samples, seed)) as chunks:
        for number, blocks in itertools.groupby(_by_shard(chunks, length), lambda each: each[0]):
            paths.append(folder / f"shard-{number:05}{suffix}")
            with replacing(paths[-1]) as file:
                write(file, (rows for _, rows in blocks), header)
    return paths


@contextmanager
def _claimed(folder: Path) -> Iterator[Path]:
    """Keep other writers out of a folder that has no data in it yet."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = folder / ".switchspan-writing"
    try:
        lock.touch(exist_ok=False)
    except FileExistsError:
        problem = "Another call is writing here, or one was killed; choose a new directory"
        raise FileExistsError(errno.EEXIST, problem, str(lock)) from None
    try:
        if earlier := data_files_in(str(folder)):
            problem = "New shards would be mixed with earlier data; choose a new directory"
            raise FileExistsError(errno.EEXIST, problem, earlier[0])
        yield folder
    finally:
        lock.unlink(missing_ok=True)


def _header(dim: int, names: tuple[Any, ...] | None) -> list[str]:
    """Name the columns. The prefix also keeps a spreadsheet from taking a name for a formula."""
    if names is not None:
        header = [f"{side}_{' '.join(str(name).split())}" for side in "xy" for name in names]
        with suppress(ValueError):
            found = choose_columns(header, OpenOptions())
            # Names such as 7 and 3 would be read back in another order.
            if Choice(found.x, found.y) == Choice(tuple(range(dim)), tuple(range(dim, 2 * dim))):
                return header
    return [f"{side}{number}" for side in "xy" for number in range(1, dim + 1)]


def _chunks(source: Source, samples: int | None, seed: int) -> Generator[Chunk]:
    count = 0
    for shard in source.shards_for(Stream.SAMPLE, seed, samples):
        stop = None if samples is None else samples - count
        if stop is not None and shard.rows is not None:
            stop = min(stop, shard.rows)
        for chunk in shard.read(0, stop):
            count += len(chunk.x)
            yield chunk
        if count == samples:
            return
    if samples is not None:
        raise too_few_rows_error(samples, count)
    if not count:
        raise no_rows_error(0)


def _by_shard(chunks: Iterator[Chunk], length: int) -> Iterator[tuple[int, Rows]]:
    """Yield rows (x, y) with the number of their shard, which has one type of number."""
    number, rows_left, dtype, warned = -1, 0, None, False
    for chunk in chunks:
        rows = np.hstack([chunk.x, chunk.y])
        held, true = Precision.of(rows.dtype), chunk.precision
        if not warned and (true.relative > held.relative or true.absolute > held.absolute):
            warned = True
            warnings.warn(
                f"the rows are only as precise as {true.label}, which shards of {held.label} do "
                "not record; pass digits= to open_data when you read them",
                stacklevel=2,
            )
        while len(rows):
            if not rows_left or rows.dtype != dtype:
                number, rows_left, dtype = number + 1, length, rows.dtype
            block, rows = rows[:rows_left], rows[rows_left:]
            rows_left -= len(block)
            yield number, block


def _write_npy(file: IO[bytes], blocks: Iterator[Rows], header: list[str]) -> None:
    first = next(blocks)
    fields = npy_format.header_data_from_array_1_0(first) | {"fortran_order": False}
    # NumPy pads a header so that its length does not depend on the number of rows.
    npy_format.write_array_header_1_0(file, fields)
    count = 0
    for rows in itertools.chain([first], blocks):
        file.write(rows.tobytes())
        count += len(rows)
    file.seek(0)
    npy_format.write_array_header_1_0(file, fields | {"shape": (count, len(header))})


def _write_csv(file: IO[bytes], blocks: Iterator[Rows], header: list[str]) -> None:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(header)
    file.write(line.getvalue().encode())
    for rows in blocks:
        file.write("".join(",".join(map(repr, row)) + "\n" for row in rows.tolist()).encode())


def _write_parquet(file: IO[bytes], blocks: Iterator[Rows], header: list[str]) -> None:
    arrow, parquet = (require(name, "Writing parquet") for name in ("pyarrow", "pyarrow.parquet"))
    tables = (arrow.table(list(rows.T.copy()), names=header) for rows in blocks)
    first = next(tables)
    # Random floats neither repeat nor compress.
    settings = {"use_dictionary": False, "compression": "none", "write_page_checksum": True}
    with parquet.ParquetWriter(file, first.schema, **settings) as writer:
        for table in itertools.chain([first], tables):
            writer.write_table(table)


def _write_hdf5(file: IO[bytes], blocks: Iterator[Rows], header: list[str]) -> None:
    """Write the numbers without HDF5, which crashes the process after a write has failed."""
    first, dim, count = next(blocks), len(header) // 2, 0
    # Where x starts does not depend on the number of rows, but where y starts does.
    file.seek(_hdf5_outline((1, dim), first.dtype)[0])
    with tempfile.TemporaryFile(dir=os.path.dirname(file.name)) as waiting:
        for rows in itertools.chain([first], blocks):
            file.write(rows[:, :dim].tobytes())
            waiting.write(rows[:, dim:].tobytes())
            count += len(rows)
        x_start, y_start, metadata = _hdf5_outline((count, dim), first.dtype)
        if x_start != file.tell() - waiting.tell():
            raise RuntimeError("this version of HDF5 lays files out in an unknown way")
        file.seek(y_start)
        waiting.seek(0)
        shutil.copyfileobj(waiting, file)
    for offset, content in metadata:
        file.seek(offset)
        file.write(content)


def _hdf5_outline(
    shape: tuple[int, int], dtype: DTypeLike
) -> tuple[int, int, list[tuple[int, bytes]]]:
    """Return where contiguous datasets x and y start in a file, and its other bytes by offset."""
    h5py, metadata = require("h5py", "Writing hdf5"), []

    class Recorder(io.BytesIO):
        def write(self, content: Any) -> int:
            metadata.append((self.tell(), bytes(content)))
            return len(content)

    settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    settings.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    settings.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    settings.set_obj_track_times(False)
    kind, space = h5py.h5t.py_create(dtype), h5py.h5s.create_simple(shape)
    with h5py.File(Recorder(), "w") as store:
        x, y = (h5py.h5d.create(store.id, name, kind, space, settings) for name in (b"x", b"y"))
        return x.get_offset(), y.get_offset(), metadata


# Each format's suffix, the optional library that it needs, and what writes one shard of it.
_WRITERS = {
    "npy": (".npy", None, _write_npy),
    "parquet": (".parquet", "pyarrow", _write_parquet),
    "hdf5": (".h5", "h5py", _write_hdf5),
    "csv": (".csv", None, _write_csv),
}
