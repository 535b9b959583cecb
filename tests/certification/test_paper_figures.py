"""The two examples of Berger, Jungers and Wang, at their full size."""

import numpy as np
import pytest

import switchspan as ss
from support import GROUPS, holds


@pytest.mark.parametrize(("method", "ratio"), [("paper", 0.1220), ("sharp", 0.07525)])
def test_consensus(method, ratio):
    system = ss.examples.consensus()
    candidate = ss.discover(system, samples=2000, rng=0)
    np.testing.assert_allclose(candidate.basis, GROUPS / np.sqrt([5, 3]), atol=1e-15)
    certificate = ss.certify(system, candidate, modes=3, samples=247_122_000, method=method, rng=0)
    assert 0.6895 <= certificate.gamma <= 0.69095
    assert certificate.risk == pytest.approx(1.8635e-8, rel=1e-4)
    assert certificate.coupling / certificate.gamma == pytest.approx(ratio, rel=1e-4)
    assert holds(certificate, system.matrices)


@pytest.mark.parametrize(("method", "ratio"), [("paper", 0.0200), ("sharp", 0.01587)])
def test_opinion(method, ratio):
    system = ss.examples.opinion()
    candidate = ss.discover(system, samples=2000, rng=0)
    np.testing.assert_array_equal(candidate.basis[:, 0], [0.5, -0.5, 0.5, 0.5])
    certificate = ss.certify(system, candidate, modes=3, samples=8_142_000, method=method, rng=0)
    assert certificate.gamma == pytest.approx(0.3333, abs=1e-4)
    assert certificate.coupling / certificate.gamma == pytest.approx(ratio, rel=3e-4)
    assert holds(certificate, system.matrices)
