"""The law of the sampled rows, tails included."""

import numpy as np
import pytest
from scipy import special, stats

import switchspan as ss
from support import gaussian_rows, norms, triangular
from switchspan import _core
from switchspan.methods.ratios import RATIO
from switchspan.sources.resolve import as_source

# Each test is seeded, and would fail a perfect sampler for about one seed in this many.
RARELY = 1e-5


def identity(dim):
    return ss.SwitchedSystem([np.eye(dim)])


@pytest.mark.parametrize("dim", [2, 3, 8, 33])
def test_x_is_uniform_on_the_sphere(dim, simd):
    x, _ = identity(dim).sample(100_000, rng=dim)
    assert np.abs(norms(x) - 1).max() < 1e-15
    oblique = np.linalg.qr(np.random.default_rng(0).standard_normal((dim, dim)))[0]
    law = stats.beta((dim - 1) / 2, (dim - 1) / 2, loc=-1, scale=2)
    for projection in (x[:, 0], x[:, -1], x @ oblique[0], (x[::2] * x[1::2]).sum(axis=1)):
        assert stats.kstest(projection, law.cdf).pvalue > RARELY


@pytest.mark.parametrize("lag", [1, 16, 2**14])
def test_rows_are_independent_across_lanes_and_blocks(lag):
    x, _ = identity(6).sample(400_000, rng=1)
    both = np.hstack([x, x**2])
    correlations = np.corrcoef(both[lag:].T, both[:-lag].T)[:12, 12:]
    assert np.abs(correlations).max() * np.sqrt(len(x)) < 5.5


@pytest.mark.parametrize("probabilities", [[0.7, 0.299, 0.001], [1 / 12] * 12])
def test_each_row_draws_its_own_mode_independently_of_x(probabilities):
    count = len(probabilities)
    system = ss.SwitchedSystem([(q + 1) * np.eye(3) for q in range(count)], probabilities)
    x, y = system.sample(1_000_000, rng=2)
    modes = np.rint(norms(y)).astype(int) - 1
    assert stats.chisquare(np.bincount(modes), np.multiply(probabilities, len(x))).pvalue > RARELY
    octants = (x > 0) @ [1, 2, 4]
    for other in (octants, np.roll(modes, 1) > 0, np.arange(len(x)) % 16):
        assert stats.chi2_contingency(stats.contingency.crosstab(modes, other).count)[1] > RARELY


def test_y_is_the_product_with_one_of_the_modes(simd):
    matrices, _ = triangular(13, 2, 4)
    x, y = ss.SwitchedSystem(matrices).sample(5000, rng=0)
    assert np.min([norms(y - x @ matrix.T) for matrix in matrices], axis=0).max() < 1e-15


@pytest.mark.parametrize(
    ("dim", "axis"), [(2, [1, 0]), (3, [0, 0, 1]), (8, [1, 2, -1, 0, 3, 1, 1, 1])]
)
def test_cones_of_measure_1e_8_get_their_share_of_rows(dim, axis):
    # y is x along the axis, turned out of it: the ratio is the cotangent of the angle to the axis.
    frame = ss.Candidate(axis)
    system = ss.SwitchedSystem([np.outer(frame.complement[:, 0], frame.basis)])
    samples, keep = 400_000_000, 400
    summary = ss.summarize(system, axis, modes=1, samples=samples, outliers=keep - 1, rng=3)
    cotangents = summary._ledger.evidence.statistics[RATIO.values].values
    expected = samples * special.betainc((dim - 1) / 2, 0.5, 1 / (1 + cotangents**2))
    # In units of the expected count, the nearest rows arrive as a Poisson process of rate 1.
    assert stats.kstest(np.diff(expected, prepend=0), "expon").pvalue > RARELY
    for index in (0, 3, 39, keep - 1):
        assert RARELY < stats.gamma(index + 1).cdf(expected[index]) < 1 - RARELY


def test_one_seed_gives_one_sequence_for_any_threads_start_and_processor(simd, monkeypatch):
    system = ss.SwitchedSystem(triangular(5, 1, 3)[0])

    def rows(start, count, threads):
        x, y = np.empty((count, 5)), np.empty((count, 5))
        as_source(system)._sampler.sample((7, 0), start, x, y, threads)
        return np.hstack([x, y])

    whole, part = rows(0, 70_000, 5), rows(12_345, 30_000, 2)
    monkeypatch.setenv("SWITCHSPAN_SIMD", "portable")
    np.testing.assert_array_equal(whole, rows(0, 70_000, 1))
    np.testing.assert_array_equal(part, whole[12_345:42_345])


def test_seeds_and_generators_both_fix_the_rows():
    system = identity(3)
    first = system.sample(10, rng=5)[0]
    np.testing.assert_array_equal(first, system.sample(10, rng=np.random.default_rng(5))[0])
    assert not np.isin(first, system.sample(10, rng=6)[0]).any()
    assert not np.isin(system.sample(10)[0], system.sample(10)[0]).any()


def test_counts_are_64_bit():
    system, start = identity(2), 2**40
    x, y = np.empty((2, 100, 2)), np.empty((100, 2))
    as_source(system)._sampler.sample((0, 0), 0, x[0], y, 1)
    as_source(system)._sampler.sample((0, 0), start, x[1], y, 1)
    assert not np.isin(x[0], x[1]).any()

    job = ss.summarize(gaussian_rows([np.eye(2)], 10), [1, 0], modes=1)._ledger.job
    reducer = _core.Reducer(2, [ratios := job.kernels[0].accumulator], 1)
    y[42] *= 1e9
    reducer.add_rows(x[1], y, start, ((0.0, 0.0), (0.0, 0.0)))
    assert reducer.result(ratios).row == start + 42


def test_an_unknown_instruction_set_is_refused(monkeypatch):
    monkeypatch.setenv("SWITCHSPAN_SIMD", "neon512")
    with pytest.raises(ValueError, match="SWITCHSPAN_SIMD is"):
        identity(2).sample(1)
