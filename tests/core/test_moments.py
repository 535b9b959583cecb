"""The second moments of labelled vectors, against whole-number arithmetic in Python."""

import numpy as np
import pytest

from switchspan import _core
from switchspan.maths.moments import LARGEST_ENTRY, SecondMoments


def label(code):
    return "split", "mode", code


@pytest.mark.parametrize("size", [1, 7, 8, 9, 30])
def test_sums_are_those_of_the_rounded_rows(size, simd):
    rng = np.random.default_rng(size)
    vectors = rng.uniform(-1, 1, (3000, size + 2))[:, :size] * LARGEST_ENTRY
    vectors[5, 0], vectors[6, -1], vectors[7, 0] = np.nan, LARGEST_ENTRY + 1, -np.inf
    codes = rng.choice([-1, 0, 3], 3000)
    found = SecondMoments.of(vectors, codes, label)
    assert set(found.triangles) == {label(0), label(3)}
    for code in (0, 3):
        kept = (codes == code) & (np.abs(vectors) <= LARGEST_ENTRY).all(axis=1)
        whole = np.rint(vectors[kept]).astype(np.int64).astype(object)
        high, low = found.triangles[label(code)].astype(object).T
        assert (high * 2**32 + low).tolist() == (whole.T @ whole)[np.tril_indices(size)].tolist()
        assert np.array_equal(found.matrix(label(code)), (whole.T @ whole).astype(float))


def test_any_cut_and_any_order_give_the_same_stored_sums():
    rng = np.random.default_rng(0)
    vectors, codes = rng.uniform(-1, 1, (5000, 5)) * LARGEST_ENTRY, rng.integers(4, size=5000)
    total = SecondMoments()
    for rows in np.array_split(rng.permutation(5000), [1, 700, 700, 4000]):
        part = SecondMoments.of(vectors[rows], codes[rows], label)
        total = SecondMoments.from_fields(part.fields()).merged(total)
    assert total.fields() == SecondMoments.of(vectors, codes, label).fields()


def test_the_kernel_refuses_labels_that_do_not_fit():
    for labels in ([0], [0, 2]):
        with pytest.raises(ValueError, match="needs a label"):
            _core.second_moments(np.ones((2, 2)), np.array(labels), 2)
