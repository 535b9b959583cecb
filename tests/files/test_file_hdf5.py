"""Links, writers, filters and data frames in HDF5 files."""

import pickle
import subprocess
import sys

import h5py
import hdf5plugin
import numpy as np
import pandas as pd
import pytest
from file_fixtures import chunks, frame, halves, random_rows, read, save_hdf5, save_jld2
from numpy.testing import assert_array_equal

import switchspan as ss
from switchspan.sources.resolve import as_source

ROWS, OLD = random_rows(), random_rows(seed=1)


def within(group, rows):
    return {f"{group}/{name}": side for name, side in halves(rows).items()}


def stamp(path):
    return next(as_source(ss.open_data(path)).shards()).stamp()


class TestLinks:
    @pytest.mark.parametrize("kind", ["soft", "hard", "external"])
    def test_a_link_is_a_name_like_any_other(self, tmp_path, kind):
        path, new = tmp_path / "a.h5", {"new/before": ROWS[:, :3], "new/after": ROWS[:, 3:]}
        save_hdf5(path, within("old", OLD) | new)
        save_hdf5(tmp_path / "b.h5", new)
        with h5py.File(path, "a") as file:
            for name, target in zip("xy", new, strict=True):
                links = {"soft": h5py.SoftLink(f"/{target}"), "hard": file[target]}
                file[name] = links.get(kind, h5py.ExternalLink("b.h5", target))
        assert_array_equal(read(path, x="/x", y="/y"), ROWS)
        with pytest.raises(ValueError, match="x= and y="):
            read(path)

    def test_aliases_and_cycles_are_not_further_runs(self, tmp_path):
        save_hdf5(tmp_path / "a.h5", within("run9", ROWS))
        with h5py.File(tmp_path / "a.h5", "a") as file:
            file["latest"], file["run9/top"] = h5py.SoftLink("/run9"), file["/"]
            for level in range(30):  # Two names at each level make 2³⁰ paths.
                below = file.require_group(f"maze{level + 1}")
                file[f"maze{level}/left"] = file[f"maze{level}/right"] = below
        assert_array_equal(read(tmp_path), ROWS)
        for group in ("latest", "run9", "/run9"):
            assert_array_equal(read(tmp_path, x=f"{group}/x", y=f"{group}/y"), ROWS)

    @pytest.mark.parametrize("names", [("/x", "/y"), (["/x"], ["/y"])])
    def test_an_absolute_name_is_not_looked_for_in_groups(self, tmp_path, names):
        save_hdf5(tmp_path / "a.h5", within("old", OLD))
        with pytest.raises(ValueError, match="'/x' is not among"):
            read(tmp_path, *names)

    @pytest.mark.parametrize("link", [h5py.SoftLink("/gone"), h5py.ExternalLink("gone.h5", "y")])
    def test_a_broken_link_matters_only_if_it_should_hold_states(self, tmp_path, link):
        save_hdf5(tmp_path / "a.h5", {"x": ROWS[:, :3], "next": ROWS[:, 3:]})
        with h5py.File(tmp_path / "a.h5", "a") as file:
            file["y"] = link
        with pytest.raises(ValueError, match=r"'y'.*link to.*gone"):
            read(tmp_path)
        assert_array_equal(read(tmp_path, x="x", y="next"), ROWS)

    def test_a_virtual_dataset_is_refused(self, tmp_path):
        layout = h5py.VirtualLayout((300, 6), "f8")
        layout[:] = h5py.VirtualSource("gone.h5", "rows", (300, 6))
        with h5py.File(tmp_path / "a.h5", "w") as file:
            file.create_virtual_dataset("rows", layout)
        with pytest.raises(ValueError, match=r"virtual.*other files"):
            read(tmp_path)

    def test_a_change_behind_an_external_link_is_noticed(self, tmp_path):
        path, target = tmp_path / "a.h5", tmp_path / "b.h5"
        save_hdf5(target, within("run", ROWS))
        with h5py.File(path, "w") as file:
            file["run"] = h5py.ExternalLink("b.h5", "run")
        assert stamp(target).startswith(f"{target.stat().st_size}:{target.stat().st_mtime_ns}")
        assert stamp(path) is None
        (shard,) = as_source(ss.open_data(path)).shards()
        save_hdf5(target, within("run", OLD[:200]))
        with pytest.raises(ValueError, match="changed"):
            list(shard.read(0, None))


class TestOpenWriters:
    @pytest.mark.parametrize("name", ["a.h5", "link.h5"])
    def test_in_this_process(self, tmp_path, name):
        save_hdf5(tmp_path / "a.h5", within("run", ROWS))
        with h5py.File(tmp_path / "link.h5", "w") as file:
            file["run"] = h5py.ExternalLink("a.h5", "run")
        with h5py.File(tmp_path / "a.h5", "r+"), pytest.raises(ValueError, match="still open"):
            read(tmp_path / name)
        with h5py.File(tmp_path / "a.h5", "r"):
            assert_array_equal(read(tmp_path / name), ROWS)

    @pytest.mark.parametrize("swmr", ["", "file.swmr_mode = True;"])
    def test_in_another_process(self, tmp_path, swmr):
        path = tmp_path / "a.h5"
        code = (
            "import h5py, sys; file = h5py.File(sys.argv[1], 'w', libver='latest');"
            f"file['x'] = file['y'] = [1.0]; {swmr} print(flush=True); sys.stdin.read()"
        )
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen([sys.executable, "-c", code, path], **pipes) as writer:
            writer.stdout.readline()
            with pytest.raises(ValueError, match=r"a\.h5: it is still open for writing"):
                read(path)


class TestFilters:
    def test_a_new_process_loads_the_plugin_or_names_it(self, tmp_path, monkeypatch):
        monkeypatch.delenv("HDF5_PLUGIN_PATH", raising=False)  # netCDF4 sets it.
        save_hdf5(tmp_path / "a.h5", halves(ROWS), **hdf5plugin.Zstd())
        code = """if True:
            import pickle, sys
            shard = pickle.load(sys.stdin.buffer)
            sys.modules["hdf5plugin"] = None
            try:
                next(shard.read(0, 1))
            except ImportError as error:
                print(error)
            del sys.modules["hdf5plugin"]
            print(next(shard.read(0, 1)).x[0, 0])
        """
        shard = pickle.dumps(next(as_source(ss.open_data(tmp_path)).shards()))
        run = subprocess.run([sys.executable, "-c", code], input=shard, capture_output=True)
        message, number = run.stdout.decode().splitlines()
        assert "zstd" in message.lower()
        assert "pip install hdf5plugin" in message
        assert float(number) == ROWS[0, 0]

    @pytest.mark.parametrize("name", ["Blosc", "Blosc2", "LZ4", "Bitshuffle", "BZip2"])
    def test_lossless_plugins(self, tmp_path, name):
        hdf5plugin.register(force=True)  # Importing netCDF4 offers its own Blosc to h5py.
        save_hdf5(tmp_path / "a.h5", halves(ROWS), **getattr(hdf5plugin, name)())
        assert_array_equal(read(tmp_path), ROWS)

    @pytest.mark.parametrize(
        "lossy",
        [hdf5plugin.Zfp(accuracy=0.01), hdf5plugin.Blosc2(filters=hdf5plugin.Blosc2.TRUNC_PREC)],
    )
    def test_lossy_plugins_need_digits(self, tmp_path, lossy):
        save_hdf5(tmp_path / "a.h5", halves(ROWS), **lossy)
        with pytest.raises(ValueError, match="digits="):
            read(tmp_path)


def test_julia_sees_the_axes_in_reverse(tmp_path):
    x, y = np.random.default_rng(0).standard_normal((2, 5, 5))
    save_jld2(tmp_path / "a.jld2", {"x": x, "y": y})
    assert_array_equal(read(tmp_path, layout="columns"), np.hstack([x.T, y.T]))
    save_jld2(tmp_path / "a.jld2", {"x": ROWS[:40, :3].T, "y": ROWS[:40, 3:].T})
    assert_array_equal(read(tmp_path), ROWS[:40])


@pytest.mark.parametrize("format", ["fixed", "table"])
class TestPandas:
    @pytest.mark.parametrize("complib", [None, "zlib", "blosc", "blosc2"])
    def test_columns_of_several_types_in_any_order(self, tmp_path, format, complib):
        table = frame(ROWS).astype({"y1": "f4"})
        note = 0 if complib == "blosc2" else "a"  # PyTables cannot pack text with it.
        mixed = table.assign(note=note, k=1, t=pd.Timestamp(0)).iloc[:, ::-1]
        storage = {"complib": complib, "complevel": 1 if complib else 0, "data_columns": ["x2"]}
        mixed.to_hdf(tmp_path / "a.h5", key="a/b", format=format, **storage)
        assert_array_equal(read(tmp_path), table)
        assert_array_equal(read(tmp_path, x=[8, 7, 6], y=[5, 4, 3]), table)
        assert next(chunks(tmp_path)).precision.label == "float32"
        with pytest.raises(ValueError, match="dates"):
            read(tmp_path, x=["t"], y=["y1"])

    def test_columns_without_names(self, tmp_path, format):
        pd.DataFrame(ROWS).to_hdf(tmp_path / "a.h5", key="d", format=format)
        assert_array_equal(read(tmp_path), ROWS)

    def test_two_levels_of_names(self, tmp_path, format):
        sides = {name: pd.DataFrame(it, columns=[*"abé"]) for name, it in halves(ROWS).items()}
        pd.concat(sides, axis=1).to_hdf(tmp_path / "a.h5", key="d", format=format)
        assert_array_equal(read(tmp_path), ROWS)
        assert ss.open_data(tmp_path).names == ("a", "b", "é")

    def test_several_runs(self, tmp_path, format):
        for key, rows in (("run1", OLD), ("run2", ROWS)):
            frame(rows).to_hdf(tmp_path / "a.h5", key=key, format=format)
        assert_array_equal(read(tmp_path, x="run2/x", y="/run2/y"), ROWS)
        with pytest.raises(ValueError, match="x= and y="):
            read(tmp_path)

    @pytest.mark.parametrize("files", ["aa", "xy"])
    def test_x_and_y_as_two_frames(self, tmp_path, format, files):
        x, y = (pd.DataFrame(side, columns=[*"abc"]) for side in halves(ROWS).values())
        x.to_hdf(tmp_path / f"{files[0]}.h5", key="x", format=format)
        y[[*"cab"]].to_hdf(tmp_path / f"{files[1]}.h5", key="y", format=format)
        assert_array_equal(read(tmp_path), ROWS)
        y[::-1].to_hdf(tmp_path / f"{files[1]}.h5", key="y", format=format)
        with pytest.raises(ValueError, match="different orders"):
            read(tmp_path)

    def test_pickles_are_never_run(self, tmp_path, format):
        class Trap:
            def __reduce__(self):
                return open, (str(tmp_path / "sprung"), "w")

        frame(ROWS).to_hdf(tmp_path / "a.h5", key="d", format=format)
        with h5py.File(tmp_path / "a.h5", "a") as file:
            file["d"].attrs["non_index_axes"] = np.bytes_(pickle.dumps(Trap(), 0))
        if format == "fixed":
            assert_array_equal(read(tmp_path), ROWS)
        else:
            with pytest.raises(ValueError, match="pickled"):
                read(tmp_path)
        assert not (tmp_path / "sprung").exists()


def test_the_codes_of_categories_are_not_states(tmp_path):
    table = frame(ROWS.round()).astype({"y2": "category"})
    table.to_hdf(tmp_path / "a.h5", key="d", format="table")
    with pytest.raises(ValueError, match=r"y2.*categories"):
        read(tmp_path)
