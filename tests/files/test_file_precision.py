"""The allowance for rounding covers the true error of every number, and is not much more."""

from decimal import Decimal

import numpy as np
import pytest
from file_fixtures import chunks, frame, random_rows

import switchspan as ss
from switchspan import _core

FORMATS = ["%.6f", "%.2f", "%.12f", "%.6g", "%.3g", "%.9g", "%.15g", "%.16g", "%.4e", "%.18e"]


def errors_over_allowance(path, truth, **options):
    parts = []
    for chunk in chunks(path, **options):
        rows, precision = np.hstack([chunk.x, chunk.y]), chunk.precision
        error = np.abs(rows - truth[chunk.start : chunk.start + len(rows)])
        # Sixteen digits count as exact, which is true to the last bit of the largest number.
        last_bit = 2.0**-53 * np.abs(truth).max()
        parts.append(error / (precision.relative * np.abs(rows) + precision.absolute + last_bit))
    return np.vstack(parts)


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_printed_numbers_of_any_size_are_covered(tmp_path, form, dtype):
    rng = np.random.default_rng(0)
    for count in (3, 20, 500):
        for scale in (1, 30, 0.02, 1e5, [1, 1, 1e-2, 1e3], 10 ** rng.uniform(-2, 3, (count, 1))):
            truth = rng.standard_normal((count, 4)) * scale
            np.savetxt(tmp_path / "a.txt", truth.astype(dtype), form, header="x1 x2 y1 y2")
            assert errors_over_allowance(tmp_path, truth).max() <= 1, (count, scale)


@pytest.mark.parametrize("form", ["%.6f", "%.2f", "%.12f", "%.6g", "%.3g", "%.9g", "%.4e"])
def test_the_allowance_is_tight(tmp_path, form):
    truth = random_rows(2000)
    np.savetxt(tmp_path / "a.txt", truth, form)
    assert errors_over_allowance(tmp_path, truth).max() > 0.3


def test_the_shortest_spelling_of_float32(tmp_path):
    truth = random_rows(2000)
    frame(truth.astype(np.float32)).to_csv(tmp_path / "a.csv")
    assert 0.3 < errors_over_allowance(tmp_path, truth).max() <= 1


def test_fixed_decimals_do_not_pass_for_the_shortest_float32(tmp_path):
    rng = np.random.default_rng(0)
    truth = rng.standard_normal((40, 4)) * 10.0 ** rng.integers(-4, -1, (40, 1))
    truth[0] = 0.12345678
    np.savetxt(tmp_path / "a.txt", truth, "%.8f", header="x1 x2 y1 y2")
    assert errors_over_allowance(tmp_path, truth).max() <= 1


def test_each_column_may_have_its_own_format(tmp_path):
    truth = random_rows(500, dim=2)
    np.savetxt(tmp_path / "a.txt", truth, ["%.17g", "%.3f", "%.17g", "%.5g"])
    assert errors_over_allowance(tmp_path, truth).max() <= 1


@pytest.mark.parametrize("start", [300, 1234, 2968])
@pytest.mark.parametrize("coarse", ["%.4f", "%.5g", ["%.17g"] * 3 + ["%.8f"]])
def test_a_short_coarse_stretch_anywhere_is_noticed(tmp_path, start, coarse):
    truth = random_rows(3000, dim=2)
    with open(tmp_path / "a.txt", "w") as file:
        parts = np.split(truth, [start, start + 32])
        for part, form in zip(parts, ["%.17g", coarse, "%.17g"], strict=True):
            np.savetxt(file, part, form)
    assert errors_over_allowance(tmp_path, truth).max() <= 1


def test_a_column_that_rounds_to_nothing_is_covered(tmp_path):
    truth = random_rows(500, dim=2) * [1, 1, 1, 0.003]
    np.savetxt(tmp_path / "a.txt", truth, ["%.17g"] * 3 + ["%.2f"])
    assert errors_over_allowance(tmp_path, truth).max() <= 1


def test_exact_zeros_and_signs_do_not_pass_for_rounding(tmp_path):
    rows = random_rows(2000)
    rows[:, 4], rows[:, 5] = 0, np.sign(rows[:, 5])
    frame(rows).to_csv(tmp_path / "a.csv")
    assert [chunk.precision.label for chunk in chunks(tmp_path)] == ["float64"]


@pytest.mark.parametrize("suffix", ["npy", "txt"])
def test_stated_digits(tmp_path, suffix):
    truth = random_rows()
    rounded = np.char.mod("%.4g", truth).astype(float)
    (np.save if suffix == "npy" else np.savetxt)(tmp_path / f"a.{suffix}", rounded)
    assert 0.3 < errors_over_allowance(tmp_path, truth, digits=4).max() <= 1


@pytest.mark.parametrize(
    ("form", "label"), [("%.3f", "3 decimals"), ("%.6g", "6 significant digits"), (None, "float32")]
)
def test_rounding_cannot_make_a_certificate_false(tmp_path, form, label):
    # Every row's true ratio is a hair above 1, and the stored rows have y = x exactly.
    x = np.random.default_rng(0).standard_normal((2000, 2))
    x = x[np.linalg.norm(x, axis=1) > 0.1]
    if form is None:
        np.save(tmp_path / "a.npy", np.hstack([x, x]).astype(np.float32))
        hidden = 2.0**-26
    else:
        np.savetxt(tmp_path / "a.txt", np.hstack([x, x]), form)
        hidden = 1e-4 if form == "%.3f" else 1e-7
    certificate = ss.certify(tmp_path, np.empty((2, 0)), modes=1, sampling="unknown")
    assert 1 + hidden < certificate.gamma < 1 + 500 * hidden
    assert label in " ".join(certificate.assumptions)


def spelling_of(numbers):
    """Do what the core's `spelling` does, from the shortest decimal of each size."""
    sizes = np.unique(np.abs(numbers[np.isfinite(numbers) & (numbers != 0)]))
    decimals = [Decimal(repr(it)).normalize() for it in sizes.tolist()]
    first, counts = np.array([(it.adjusted(), len(it.as_tuple().digits)) for it in decimals]).T
    last = first + 1 - np.where(counts < 16, counts, 17)
    single = (np.abs(sizes.astype("f4") - sizes) <= 0.5 * 10.0**last + 1e-15 * sizes).all()
    reached = {it: last[first == it].min() for it in first if (first == it).sum() >= 6}
    stops = [end for it, end in reached.items() if end > it + 1 - min(counts.max(), 15)]
    fixed, round = {*reached.values()} <= {last.min()}, not (sizes % 0.25).any()
    return len(sizes), round, counts.max(), last.min(), single, fixed, max(stops, default=None)


@pytest.mark.parametrize("form", ["{:.3g}", "{:.8g}", "{:.16g}", "{!r}", "{:.0f}", "{:.5f}"])
def test_the_core_counts_digits_as_decimals_do(form):
    rng = np.random.default_rng(0)
    numbers = rng.standard_normal((60, 4)) * [1, 30, 1e-12, 1e20]
    numbers[:, 1] = numbers[:, 1].astype("f4")
    rows = np.array([[float(form.format(it)) for it in row] for row in numbers.tolist()])
    rows[0], rows[1] = np.nan, -2.25
    assert _core.spellings(rows, 6) == [spelling_of(it) for it in (*rows.T, rows)]
