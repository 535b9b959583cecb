"""Every format gives back the numbers that its usual library stored."""

import pickle
import re
import sys

import h5py
import numcodecs
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import zarr
from file_fixtures import (
    SAVERS,
    chunks,
    halves,
    random_rows,
    read,
    save_hdf5,
    save_mat73,
    save_zarr,
    saved,
    transposed,
)
from numpy.testing import assert_array_equal

import switchspan as ss
from switchspan.sources.resolve import as_source

TEXT = [name for name in SAVERS if re.search(r"\.(csv|tsv|txt)", name)]
BINARY = [name for name in SAVERS if name not in TEXT]


@pytest.mark.parametrize("name", SAVERS)
def test_rows_come_back_exactly(tmp_path, name):
    rows = random_rows(dim=11)
    assert_array_equal(read(saved(tmp_path, name, rows)), rows)


@pytest.mark.parametrize("name", [*BINARY, "bare.txt"])
def test_any_range_of_a_file_of_several_chunks_can_be_read(tmp_path, name):
    rows = random_rows(18_000, dim=32 if re.search(r"parquet|h5|zarr|v73", name) else 5)
    (shard,) = as_source(ss.open_data(saved(tmp_path, name, rows))).shards()
    assert len(next(shard.read(0, None)).x) < len(rows)
    shard = pickle.loads(pickle.dumps(shard))  # As it reaches a worker.
    for start, stop in [(0, None), (7, 8), (123, 17_001), (16_384, None)]:
        parts = [(each.start, np.hstack([each.x, each.y])) for each in shard.read(start, stop)]
        assert np.array_equal(np.vstack([part for _, part in parts]), rows[start:stop])
        assert all((part[0] == rows[first]).all() for first, part in parts)


@pytest.mark.parametrize("name", SAVERS)
def test_files_certify_as_their_rows_do(tmp_path, name):
    x, y = ss.examples.opinion().sample(3000, rng=0)
    path = saved(tmp_path, name, np.hstack([x, y]))
    ours, expected = (ss.certify(each, [1, -1, 1, 1], modes=3) for each in (path, (x, y)))
    assert ours.conclusive
    assert (ours.samples, ours.gamma) == (3000, pytest.approx(expected.gamma, rel=1e-9))


@pytest.mark.parametrize("name", BINARY)
def test_float32_is_known_as_such(tmp_path, name):
    rows = random_rows().astype(np.float32)
    path = saved(tmp_path, name, rows)
    assert_array_equal(read(path), rows)
    assert {chunk.precision.relative for chunk in chunks(path)} == {2.0**-24}


def test_the_coarser_side_sets_the_precision(tmp_path):
    x, y = np.hsplit(random_rows(), 2)
    np.savez(tmp_path / "a.npz", x=x, y=y.astype(np.float16))
    assert {chunk.precision.relative for chunk in chunks(tmp_path)} == {2.0**-11}


@pytest.mark.parametrize("suffix", [".h5", ".zarr"])
def test_x_and_y_in_chunks_of_different_lengths_stay_in_step(tmp_path, suffix):
    rows = random_rows(30_000, dim=64)
    path = tmp_path / f"a{suffix}"
    if suffix == ".zarr":
        for (name, side), length in zip(halves(rows).items(), (7001, 9973), strict=True):
            zarr_group = zarr.open_group(path, mode="a")
            storage = {"chunks": (length, 64), "compressors": None}
            zarr_group.create_array(name, shape=side.shape, dtype=side.dtype, **storage)[:] = side
    else:
        with h5py.File(path, "w") as file:
            for (name, side), length in zip(halves(rows).items(), (701, 997), strict=True):
                file.create_dataset(name, data=side, chunks=(length, 64))
    assert np.array_equal(read(path), rows)


def test_one_of_two_like_matrices_is_not_split_into_x_and_y(tmp_path):
    rows = random_rows(dim=4)
    np.savez(tmp_path / "a.npz", p=rows[:, :4], q=rows[:, 4:])
    with pytest.raises(ValueError, match="x= and y="):
        read(tmp_path)
    assert_array_equal(read(tmp_path, x="p", y="q"), rows)


def test_a_sharded_zarr_store(tmp_path):
    rows = random_rows()
    save_zarr(tmp_path / "a.zarr", halves(rows), chunks=(50, 3), shards=(100, 3))
    assert_array_equal(read(tmp_path), rows)


def test_every_function_takes_files(tmp_path):
    system = ss.examples.opinion()
    ss.write_shards(system, tmp_path, samples=6000, rows_per_shard=2000, rng=0)
    data = ss.open_data(tmp_path)
    vector = ss.discover(data, rng=0).basis.ravel()
    assert abs(vector @ [0.5, -0.5, 0.5, 0.5]) == pytest.approx(1, abs=1e-3)
    assert ss.fit_modes(data, modes=3, rng=0).residual < 1e-9


class TestLayout:
    @pytest.mark.parametrize("shape", [(6, 6), (4, 30)])
    def test_an_ambiguous_shape_needs_the_option(self, tmp_path, shape):
        x, y = np.random.default_rng(0).standard_normal((2, *shape))
        scipy.io.savemat(tmp_path / "a.mat", {"x": x, "y": y})
        with pytest.raises(ValueError, match=r"a\.mat.*ambiguous.*layout="):
            read(tmp_path)
        assert_array_equal(read(tmp_path, layout="rows"), np.hstack([x, y]))
        assert_array_equal(read(tmp_path, layout="columns"), np.hstack([x.T, y.T]))

    def test_the_first_shard_settles_a_short_last_one(self, tmp_path):
        rows = random_rows(303)
        scipy.io.savemat(tmp_path / "run1.mat", transposed(rows[:300]))
        scipy.io.savemat(tmp_path / "run2.mat", transposed(rows[300:]))
        assert_array_equal(read(tmp_path), rows)

    def test_transposed_text_is_refused(self, tmp_path):
        np.savetxt(tmp_path / "a.txt", random_rows().T)
        with pytest.raises(ValueError, match="transpose"):
            read(tmp_path)


class TestWhatIsNotRealNumbers:
    def test_pickles_are_never_loaded(self, tmp_path):
        class Trap:
            def __reduce__(self):
                return open, (str(tmp_path / "sprung"), "w")

        np.save(tmp_path / "a.npy", np.full((300, 2), Trap()))
        with pytest.raises(ValueError, match="objects"):
            read(tmp_path)
        assert not (tmp_path / "sprung").exists()

    @pytest.mark.parametrize("name", ["plain.npy", "contiguous.h5", "three.zarr", "v7.mat"])
    def test_complex_numbers(self, tmp_path, name):
        with pytest.raises(ValueError, match="complex"):
            read(saved(tmp_path, name, random_rows() * 1j))

    def test_sparse_matlab_matrices(self, tmp_path):
        sides = {name: scipy.sparse.csc_array(side) for name, side in halves(random_rows()).items()}
        scipy.io.savemat(tmp_path / "a.mat", sides)
        with pytest.raises(ValueError, match="dense"):
            read(tmp_path)

    @pytest.mark.parametrize("kind", ["char", "table", "timeseries"])
    def test_matlab_objects_stored_as_integers(self, tmp_path, kind):
        handle = np.array([[0xDD000000], [2], [1], [1], [1], [1]], np.uint32)
        save_mat73(tmp_path / "a.mat", {"x": handle, "y": handle}, {"x": kind, "y": kind})
        with pytest.raises(ValueError, match="objects"):
            read(tmp_path, layout="rows")


class TestLossyStorage:
    def test_a_lossy_hdf5_filter_needs_digits(self, tmp_path):
        save_hdf5(tmp_path / "a.h5", halves(random_rows()), scaleoffset=3)
        with pytest.raises(ValueError, match=r"scale-offset.*digits="):
            read(tmp_path)
        assert next(chunks(tmp_path, digits=2)).precision.relative >= 0.05

    def test_a_short_float_type_is_not_taken_for_float32(self, tmp_path):
        bfloat16 = h5py.h5t.IEEE_F32LE.copy()
        bfloat16.set_fields(15, 7, 8, 0, 7)
        bfloat16.set_precision(16)
        bfloat16.set_size(2)
        with h5py.File(tmp_path / "a.h5", "w") as file:
            h5py.h5d.create(file.id, b"rows", bfloat16, h5py.h5s.create_simple((300, 6)))
            file["rows"][:] = random_rows()
        with pytest.raises(ValueError, match="7 bits of mantissa"):
            read(tmp_path)

    @pytest.mark.parametrize("stage", ["filters", "compressors"])
    def test_a_lossy_zarr_codec_is_seen_at_any_stage(self, stage, tmp_path):
        path = tmp_path / "a.zarr"
        save_zarr(path, halves(random_rows()), zarr_format=2, **{stage: [numcodecs.BitRound(8)]})
        group = zarr.open_group(path, mode="r")
        for source in (path, (group["x"], group["y"])):
            with pytest.raises(ValueError, match="bitround"):
                ss.discover(source, modes=1)

    def test_a_lossy_zarr_filter_needs_digits(self, tmp_path):
        quantize = numcodecs.Quantize(2, "<f8")
        save_zarr(tmp_path / "a.zarr", halves(random_rows()), zarr_format=2, filters=[quantize])
        with pytest.raises(ValueError, match=r"(?i)quantize.*digits="):
            read(tmp_path)

    @pytest.mark.parametrize("codec", [numcodecs.BitRound(9), numcodecs.Delta("<f8")])
    def test_any_codec_not_known_to_be_exact_needs_digits(self, tmp_path, codec):
        save_zarr(tmp_path / "a.zarr", halves(random_rows()), zarr_format=2, filters=[codec])
        with pytest.raises(ValueError, match=f"{codec.codec_id}.*digits="):
            read(tmp_path)

    @pytest.mark.filterwarnings("ignore:Numcodecs codecs")
    @pytest.mark.parametrize("shards", [None, (200, 3)])
    def test_a_lossy_codec_of_zarr_3(self, tmp_path, shards):
        codec = {"name": "numcodecs.bitround", "configuration": {"keepbits": 9}}
        storage = {"filters": [codec], "chunks": (100, 3), "shards": shards}
        save_zarr(tmp_path / "a.zarr", halves(random_rows()), **storage)
        with pytest.raises(ValueError, match=r"bitround.*digits="):
            read(tmp_path)


@pytest.mark.parametrize(
    "arrays",
    [{"log": (300, 5)}, {"runs": (9, 300, 4)}, {"x": (300, 4)}, {"x": (9, 30, 4), "y": (9, 30, 4)}],
)
def test_a_refused_array_may_be_a_trajectory(tmp_path, arrays):
    np.savez(tmp_path / "a.npz", **{name: np.ones(shape) for name, shape in arrays.items()})
    with pytest.raises(ValueError, match=r"trajectory.*ss\.trajectories"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("name", "library"),
    [
        ("scalars.parquet", "pyarrow"),
        ("contiguous.h5", "h5py"),
        ("v73.mat", "h5py"),
        ("three.zarr", "zarr"),
    ],
)
def test_a_missing_library_gives_the_install_command(tmp_path, monkeypatch, name, library):
    path = saved(tmp_path, name, random_rows())
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ImportError, match=f"`pip install {library}`$"):
        ss.certify(ss.open_data(path), [1, 0, 0], modes=1)
