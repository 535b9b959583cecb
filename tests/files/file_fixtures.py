"""Rows to store, the ways people store them, and a way to read them back."""

import gzip

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import scipy.io
import xarray as xr
import zarr

import switchspan as ss
from switchspan.sources.files.text.parser import LineParser
from switchspan.sources.resolve import as_source


def random_rows(count=300, dim=3, seed=0):
    """Return a table whose halves are x and y."""
    return np.random.default_rng(seed).standard_normal((count, 2 * dim))


def halves(rows):
    return dict(zip("xy", np.hsplit(rows, 2), strict=True))


def header(dim):
    return [f"{side}{number}" for side in "xy" for number in range(1, dim + 1)]


def frame(rows):
    return pd.DataFrame(rows, columns=header(rows.shape[1] // 2))


def chunks(*arguments, **options):
    """Yield the chunks of files span by span, as a run reads them."""
    for shard in as_source(ss.open_data(*arguments, **options)).shards():
        for start, stop in shard.spans():
            yield from shard.read(start, stop)


def read(*arguments, **options):
    """Return all the rows of files, with x and y side by side."""
    return np.vstack([np.hstack([chunk.x, chunk.y]) for chunk in chunks(*arguments, **options)])


def all_odd(parser, block, plain_rows=LineParser.plain_rows):
    """Stand in for the core's parser, and leave every line to the careful one."""
    lines = block.splitlines()
    return plain_rows(parser, b"")._replace(lines=len(lines), odd=list(enumerate(lines)))


def save_hdf5(path, arrays, **storage):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array, **storage)


def save_zarr(path, arrays, zarr_format=3, **storage):
    group = zarr.open_group(path, mode="w", zarr_format=zarr_format)
    for name, array in arrays.items():
        group.create_array(name, shape=array.shape, dtype=array.dtype, **storage)[:] = array


def save_mat73(path, arrays, classes=None, **storage):
    """Write as MATLAB's `save -v7.3` does: HDF5 after a 512-byte block, with axes reversed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            kind = {"float64": "double", "float32": "single"}.get(array.dtype.name)
            dataset = file.create_dataset(name, data=array.T, **storage)
            dataset.attrs["MATLAB_class"] = np.bytes_((classes or {}).get(name, kind))
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(116) + bytes(8) + b"\x00\x02IM")


def save_jld2(path, arrays):
    """Write as Julia's JLD2 does: HDF5 after a signed 512-byte block, with axes reversed."""
    with h5py.File(path, "w", userblock_size=512, libver="v108") as file:
        for name, array in arrays.items():
            file[name] = array.T
    with open(path, "r+b") as file:
        file.write(b"HDF5-based Julia Data Format, version 0.1.1\0")


def labelled(rows, **coordinates):
    sides = {name: (("sample", "node"), side) for name, side in halves(rows).items()}
    return xr.Dataset(sides, coordinates)


def save_lists(path, rows, fixed=False):
    dim = rows.shape[1] // 2
    kind = pa.list_(pa.from_numpy_dtype(rows.dtype), dim if fixed else -1)
    columns = {
        name: pa.FixedSizeListArray.from_arrays(side.ravel(), dim).cast(kind)
        for name, side in halves(rows).items()
    }
    pa.parquet.write_table(pa.table(columns), path, row_group_size=max(100, len(rows) // 3))


def save_records(path, rows):
    np.save(path, frame(rows).assign(t=np.arange(len(rows))).to_records(index=False))


def transposed(rows):
    return {name.upper(): side.T.copy() for name, side in halves(rows).items()}


#: File names, and how to save a table of rows under each.
SAVERS = {
    "plain.npy": np.save,
    "fortran.npy": lambda path, rows: np.save(path, np.asfortranarray(rows)),
    "transposed.npy": lambda path, rows: np.save(path, rows.T.copy()),
    "big-endian.npy": lambda path, rows: np.save(path, rows.astype(rows.dtype.newbyteorder(">"))),
    "records.npy": save_records,
    "named.npz": lambda path, rows: np.savez(path, t=np.arange(len(rows)), **halves(rows)),
    "unnamed.npz": np.savez,
    "deflated.npz": lambda path, rows: np.savez_compressed(path, **halves(rows)),
    "transposed.npz": lambda path, rows: np.savez_compressed(path, **transposed(rows)),
    "vectors.npz": lambda path, rows: np.savez(path, **dict(frame(rows).items())),
    "comma.csv": lambda path, rows: frame(rows).to_csv(path),
    "tabs.tsv": lambda path, rows: frame(rows).to_csv(path, sep="\t", index=False),
    "bare.txt": np.savetxt,
    "packed.csv.gz": lambda path, rows: path.write_bytes(
        gzip.compress(frame(rows).to_csv().encode(), 1, mtime=0)
    ),
    "scalars.parquet": lambda path, rows: frame(rows).to_parquet(path),
    "lists.parquet": save_lists,
    "fixed-lists.parquet": lambda path, rows: save_lists(path, rows, fixed=True),
    "contiguous.h5": lambda path, rows: save_hdf5(path, halves(rows)),
    "grouped.h5": lambda path, rows: save_hdf5(
        path, {f"run/{name}": side for name, side in halves(rows).items()}
    ),
    "gzip.h5": lambda path, rows: save_hdf5(path, halves(rows), chunks=(277, 2), compression=1),
    "fixed.h5": lambda path, rows: frame(rows).to_hdf(path, key="run", mode="w"),
    "table.h5": lambda path, rows: frame(rows).to_hdf(path, key="run", mode="w", format="table"),
    "four.nc": lambda path, rows: labelled(rows).to_netcdf(path, engine="netcdf4"),
    "classic.nc": lambda path, rows: labelled(rows).to_netcdf(path, engine="scipy"),
    "records.nc": lambda path, rows: labelled(rows).to_netcdf(
        path, engine="scipy", unlimited_dims=["sample"]
    ),
    "julia.jld2": lambda path, rows: save_jld2(path, transposed(rows)),
    "two.zarr": lambda path, rows: save_zarr(path, halves(rows), zarr_format=2),
    "three.zarr": lambda path, rows: save_zarr(path, halves(rows)),
    "v6.mat": lambda path, rows: scipy.io.savemat(path, halves(rows)),
    "v7.mat": lambda path, rows: scipy.io.savemat(path, transposed(rows), do_compression=True),
    "struct.mat": lambda path, rows: scipy.io.savemat(
        path, {"data": {"note": "run 1", **transposed(rows), "dt": 0.1}}, do_compression=True
    ),
    "v73.mat": lambda path, rows: save_mat73(path, halves(rows)),
    "v73-gzip.mat": lambda path, rows: save_mat73(path, transposed(rows), compression=1),
}


def saved(folder, name, rows):
    path = folder / name
    SAVERS[name](path, rows)
    return path
