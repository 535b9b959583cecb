"""Rows in any form give the clean result; bad ones get an error that names the cause."""

import dask.array
import h5py
import numpy as np
import pandas as pd
import pytest
import zarr

import switchspan as ss
from support import OPINION, gaussian_rows, respond

MATRICES = ss.examples.opinion().matrices
X, Y = gaussian_rows(MATRICES, 3000)


def certify(source, subspace=OPINION, **options):
    return ss.certify(source, subspace, **{"modes": 3, **options})


def changed(rows, row, value):
    rows = rows.astype(np.result_type(rows, value))
    rows[row, 2] = value
    return rows


def unaligned(rows):
    out = np.zeros(rows.nbytes + 1, np.uint8)[1:].view(np.float64).reshape(rows.shape)
    out[:] = rows
    return out


def read_only(rows):
    return np.frombuffer(rows.tobytes()).reshape(rows.shape)


FORMS = {
    "fortran": np.asfortranarray,
    "every other row": lambda rows: rows.repeat(2, axis=0)[::2],
    "every other column": lambda rows: rows.repeat(2, axis=1)[:, ::2],
    "negative strides": lambda rows: rows[::-1, ::-1].copy()[::-1, ::-1],
    "big-endian": lambda rows: rows.astype(">f8"),
    "unaligned": unaligned,
    "read-only": read_only,
    "list": np.ndarray.tolist,
    "objects": lambda rows: rows.astype(object),
    "long double": lambda rows: rows.astype(np.longdouble),
    "nothing masked": np.ma.masked_invalid,
    "data frame": lambda rows: pd.DataFrame(rows, index=np.arange(len(rows))[::-1]),
    "nullable data frame": lambda rows: pd.DataFrame(rows, dtype="Float64"),
    "dask": lambda rows: dask.array.from_array(rows, chunks=700),
    "zarr": lambda rows: zarr.array(rows, chunks=(700, 4)),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_form_of_array_gives_the_clean_result(form):
    assert certify((FORMS[form](X), FORMS[form](Y))) == certify((X, Y))
    assert certify((X, FORMS[form](Y))) == certify((X, Y))


def test_arrays_on_disk_give_the_clean_result(tmp_path):
    np.save(tmp_path / "rows.npy", [X, Y])
    mapped = np.load(tmp_path / "rows.npy", mmap_mode="r")
    assert certify((mapped[0], mapped[1])) == certify((X, Y))
    with h5py.File(tmp_path / "rows.h5", "w") as file:
        file["x"], file["y"] = X, Y
        assert certify((file["x"], file["y"])) == certify((X, Y))


def test_integers_give_the_clean_result():
    x, y = (np.rint(1e6 * side) for side in (X, Y))
    assert certify((x.astype(np.int32), y.astype(np.int64))) == certify((x, y))


def test_columns_are_matched_by_label():
    x, y = (pd.DataFrame(side, columns=list("abcd")) for side in (X, Y))
    assert certify((x, y[list("dacb")])) == certify((X, Y))


@pytest.mark.parametrize("size", [1, 7, 1000, 5000])
def test_chunks_of_any_size_in_a_reused_buffer_give_the_clean_result(size):
    def chunks():
        buffer = np.empty((2, size, 4))
        for first in range(0, len(X), size):
            count = len(X[first : first + size])
            buffer[:, :count] = X[first : first + size], Y[first : first + size]
            yield buffer[0, :count], buffer[1, :count]
            yield X[:0], Y[:0]

    assert certify(chunks()) == certify((X, Y))


@pytest.mark.parametrize("method", ["sharp", "cover"])
@pytest.mark.parametrize("scale", [1e-200, 1e200, 10.0 ** np.linspace(-300, 300, len(X))[:, None]])
def test_rows_of_any_scale_give_the_clean_result(scale, method, simd):
    clean, scaled = (certify((X * s, Y * s), method=method) for s in (1, scale))
    assert scaled.samples == clean.samples
    assert scaled.gamma == pytest.approx(clean.gamma, rel=1e-12)
    assert scaled.coupling == pytest.approx(clean.coupling, rel=1e-12, abs=1e-12)


def test_a_row_of_zeros_is_not_a_sample():
    x, y = (np.insert(side, [0, 500, 500, 3000], 0, axis=0) for side in (X, Y))
    padded, clean = certify((x, y)), certify((X, Y))
    assert (padded.samples, padded.coupling) == (clean.samples, clean.coupling)
    assert "4 rows are zero" in padded.notes[0]


def test_a_zero_x_with_another_y_is_inconclusive():
    certificate = certify((np.insert(X, 17, 0, axis=0), np.insert(Y, 17, [1, 0, 0, 0], axis=0)))
    assert not certificate.conclusive
    assert "row 17" in certificate.reasons[0]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("row", [0, 1234, 2999])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_no_maximum_swallows_a_nan_or_an_infinity(value, row, dtype, simd):
    x, y = X.astype(dtype), Y.astype(dtype)
    for name, rows in {"x": (changed(x, row, value), y), "y": (x, changed(y, row, value))}.items():
        for options in ({}, {"method": "cover", "fit": MATRICES}):
            with pytest.raises(ValueError, match=f"row {row}: {name} holds .* column 2"):
                certify(rows, **options)


def test_broken_rows_use_up_the_outliers():
    y = changed(changed(changed(Y, 5, np.nan), 2000, np.inf), 77, 1e6)
    assert certify((X, y), outliers=3).gamma == pytest.approx(1 / 3)
    assert certify((X, y), outliers=2).gamma > 1e4
    assert certify((X, y), outliers=3).risk == ss.holdout_risk(3000, 0.01, outliers=3)
    with pytest.raises(ValueError, match=r"row 2000: y .* outliers=1"):
        certify((X, y), outliers=1)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ((X, Y[:-1]), r"x has shape \(3000, 4\), but y has shape \(2999, 4\)"),
        ((X[:0], Y[:0]), "no rows"),
        (([], []), "no rows"),
        (iter([]), "no rows"),
        ((0 * X, 0 * Y), "no rows"),
        ((X[:, 0], Y[:, 0]), r"x must have shape \(N, n\)"),
        ((X, changed(Y, 9, 1j)), "y holds complex numbers .*row 9"),
        ((np.ma.masked_invalid(changed(X, 11, np.nan)), Y), "x has a masked value in row 11"),
        (([[1, 2, 3, 4], [1, 2, 3]], Y[:2]), "x is ragged: row 1"),
        ((X[:2], [[1, 2, 3, 4], [1, None, 3, 4]]), "y must hold real numbers, but row 1"),
        ((X.astype(str), Y), "x must hold real numbers"),
        (iter([(X, Y), (X[:, :3], Y[:, :3])]), r"chunk 1 \(from row 3000\)"),
        (iter([(X, Y), (X, changed(Y, 5, np.nan))]), "row 3005: y holds NaN"),
        (X, "source must be a pair"),
        (np.sin, "wrap a simulator as BlackBox"),
    ],
)
def test_bad_rows_are_named(source, message):
    with pytest.raises((ValueError, TypeError), match=message):
        certify(source)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subspace": np.outer(OPINION, [1, 2])}, "subspace has dependent columns: column 1"),
        ({"subspace": [0, 0, 0, 0]}, "column 0 is zero"),
        ({"subspace": [1, 1, 1]}, r"subspace must have shape \(4, r\)"),
        ({"subspace": np.eye(4)[:2]}, r"try \.T"),
        ({"subspace": np.eye(4)}, "must have fewer"),
        ({"subspace": [1, np.nan, 0, 0]}, "subspace has a NaN"),
        ({"subspace": None}, "subspace is None"),
        ({"beta": 0}, r"beta must lie in \(0, 1\), got 0"),
        ({"beta": 1}, "beta must lie in"),
        ({"modes": 0}, "modes must be at least 1"),
        ({"modes": 2.5}, "modes must be a whole number"),
        ({"samples": 3001}, "samples=3001 .* only 3000 rows"),
        ({"noise": -1}, "noise must be finite and not negative"),
        ({"outliers": 10**9}, "outliers must be at most"),
        ({"method": "best"}, "method must be one of"),
        ({"method": "probe"}, "recorded rows cannot be queried"),
        ({"fit": MATRICES}, 'fit is for method="cover"'),
        ({"sampling": "ball"}, "sampling must be"),
        ({"sampling": -np.eye(4)}, "positive definite"),
        ({"min_mode_probability": 0}, "min_mode_probability must lie"),
        ({"threads": 0}, "threads must be at least 1"),
        ({"rng": "seed"}, "rng must be a seed"),
        ({"executor": 4}, "executor must be"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        certify((X, Y), **options)


def test_an_iterator_that_ends_early_is_named():
    with pytest.raises(ValueError, match=r"samples=4000 .* only 3000 rows"):
        certify(iter([(X, Y)]), samples=4000)


def test_samples_takes_the_first_rows_and_stops_an_endless_iterator():
    def endless():
        yield X, Y
        raise AssertionError("it was read past the rows that were asked for")

    clean = certify((X[:1000], Y[:1000]))
    assert certify((X, Y), samples=1000) == certify(endless(), samples=1000) == clean


@pytest.mark.parametrize("method", ["sharp", "probe", "cover"])
@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda x: x.T, "step returned shape .* row 0"),
        (lambda x: x[0], "step returned shape"),
        (lambda x: None, "step returned None"),
        (lambda x: x * 1j, "step holds complex numbers"),
        (lambda x: changed(x, 3, np.nan), "row 3: y holds NaN"),
    ],
)
def test_a_faulty_simulator_is_named(step, message, method):
    with pytest.raises((ValueError, TypeError), match=message):
        certify(ss.BlackBox(step, 4), method=method)


@pytest.mark.parametrize("method", ["sharp", "probe", "cover"])
def test_a_simulator_that_changes_its_input_does_no_harm(method):
    def polite(x, rng):
        return respond(2 * MATRICES, x, rng)

    def rude(x, rng):
        x[:] = polite(x, rng)
        return x

    first, second = (
        certify(ss.BlackBox(step, 4), method=method, samples=5000, rng=0) for step in (polite, rude)
    )
    assert first == second
    assert first.contraction > 0.66


def test_rows_that_would_not_fit_in_memory_are_refused_before_they_are_read():
    huge = dask.array.ones((10**10, 4), chunks=10**6)
    with pytest.raises(ValueError, match="can be held in memory"):
        ss.fit_lyapunov((huge, huge))
