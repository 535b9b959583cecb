"""Frames and blocks."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import switchspan as ss
from support import GROUPS, REFERENCE, triangular
from switchspan.maths.subspace import lengths, upper_norms
from switchspan.results.report import confidence, rounded_up


@pytest.mark.parametrize("name", ["consensus", "opinion"])
def test_the_examples_are_those_of_the_papers_figures(name):
    signs = np.array(REFERENCE["paper_examples"][name]["signs"])
    matrices = getattr(ss.examples, name)().matrices
    np.testing.assert_array_equal(matrices, signs / np.abs(signs).sum(axis=2, keepdims=True))


def test_the_consensus_example_has_its_known_blocks():
    blocks = ss.block_decompose(ss.examples.consensus().matrices, GROUPS)
    assert blocks.contraction == pytest.approx(0.690946, abs=1e-6)
    assert blocks.coupling < 1e-15
    assert blocks.drift < 1e-15


@given(st.integers(1, 12), st.data())
def test_the_blocks_make_up_the_modes_again(dim, data):
    rank = data.draw(st.integers(0, dim - 1))
    matrices, basis = triangular(dim, rank, 2, leak=0.25 * bool(rank))
    mixed = basis @ np.random.default_rng(rank).standard_normal((rank, rank))
    blocks = ss.block_decompose(matrices, mixed)
    frame = np.hstack([blocks.basis, blocks.complement])
    whole = np.block([[blocks.A11, blocks.A12], [blocks.A21, blocks.A22]])
    np.testing.assert_allclose(frame @ whole @ frame.T, matrices, atol=1e-13)
    np.testing.assert_allclose(blocks.norms[:, 1], [[0.25 * bool(rank), 0.7], [0, 0.7]], atol=1e-12)


@pytest.mark.parametrize("gap", [1.0, 1e-4, 1e-8])
def test_the_frames_defect_covers_an_ill_conditioned_basis(gap):
    rng = np.random.default_rng(0)
    first, second = rng.standard_normal((2, 6))
    given = np.column_stack([first, first + gap * second])
    candidate = ss.Candidate(given)
    exact, rest = (np.vectorize(Fraction)(each) for each in (given, candidate.complement))
    inside = exact[:, 1] - exact[:, 0]
    tilt = np.linalg.norm((rest.T @ inside).astype(float)) / np.linalg.norm(inside.astype(float))
    assert 0 < tilt <= candidate._frame.defect < 1e-14 / gap


@given(st.floats(1e-300, 1e300), st.integers(1, 8))
def test_a_printed_bound_is_rounded_up(value, digits):
    assert value <= float(rounded_up(value, digits)) <= value * (1 + 1.01 * 10.0 ** (1 - digits))


def test_a_printed_confidence_is_never_overstated():
    assert [confidence(beta) for beta in (0.01, 1e-7, 1e-20)] == ["99%", "99.99999%", "1 - 1e-20"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weight": [1, 2]}, "needs the complement"),
        ({"complement": [[1, 0], [1, 0], [0, 1]]}, "orthonormal"),
        ({"complement": np.eye(3)[:, 1:], "weight": [1, 0]}, "positive"),
        ({"complement": np.eye(3)[:, 1:], "weight": [[1, 1], [0, 1]]}, "diagonal"),
    ],
)
def test_a_bad_weight_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        ss.Candidate([1, 0, 0], **arguments)


def test_upper_norms_are_never_below_the_true_ones():
    matrices = np.random.default_rng(0).standard_normal((40, 4, 4))
    with mpmath.workdps(40):
        for matrix, bound in zip(matrices, upper_norms(matrices), strict=True):
            true = max(mpmath.svd_r(mpmath.matrix(matrix.tolist()), compute_uv=False))
            assert true <= float(bound) <= true * (1 + 1e-14)


def test_lengths_keep_their_digits_at_any_scale():
    scales = 10.0 ** np.arange(-300, 301, 5)
    rows = np.random.default_rng(0).standard_normal((len(scales), 5)) * scales[:, None]
    np.testing.assert_allclose(lengths(rows), [math.hypot(*row) for row in rows], rtol=1e-15)
