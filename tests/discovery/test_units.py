"""Coordinates in unlike units, against the same system in like ones."""

import cvxpy as cp
import numpy as np
import pytest
from planted_systems import dense, draw, mismatch, orthogonal, planted, sine, trajectories

import switchspan as ss
from switchspan.discovery.lyapunov.fit import fit_lyapunov_on
from switchspan.discovery.subspaces.fixed import fixed_space
from switchspan.discovery.subspaces.stability import stability_candidate
from switchspan.discovery.units import Units
from switchspan.maths.subspace import as_frame
from switchspan.sources.head import read_head
from switchspan.sources.resolve import as_source

OPINION = ss.examples.opinion().matrices
CAMPS = np.array([1.0, -1, 1, 1])
WIDE = np.array([1e4, 1, 1, 1e-4])
SHOWN = pytest.mark.parametrize("shown", ["in the columns", "in the matrices"])


def in_units(matrices, units, shown="in the columns", count=2000, noise=0.0):
    """Return rows of D A D⁻¹, whose x is either scaled by D or on the unit sphere."""
    if shown == "in the matrices":
        return draw(matrices * units[:, None] / units, count, 0)
    return tuple(side * units for side in draw(matrices, count, 0, noise=noise))


def head_of(rows):
    return read_head(as_source(rows), None)


def assert_holds(fit, x, y):
    after, before = (np.einsum("ri,ij,rj->r", side, fit.P, side) for side in (y, x))
    assert np.sqrt(np.abs(after / before).max()) <= fit.gamma * 1.001
    assert np.trace(fit.P) == pytest.approx(1)
    sizes = np.sqrt(fit.P.diagonal())
    assert np.linalg.eigvalsh(fit.P / np.outer(sizes, sizes))[0] > -1e-12


@pytest.mark.parametrize(
    "change",
    [
        np.diag([1, 1, 1, 1e6]),
        np.diag([1, 1, 1, 1e-6]),
        np.diag([1e6, 1, 30, 1e-6]),
        np.diag([10, 1, 1, 0.1]),
        orthogonal(np.random.default_rng(0), 4) * [100, 1, 1, 0.01],
    ],
)
def test_the_least_gamma_is_the_same_in_any_coordinates(change):
    x, y = draw(dense(4, 2, 1), 1000, 0)
    least, rows = ss.fit_lyapunov((x, y)).gamma, (x @ change.T, y @ change.T)
    fit = ss.fit_lyapunov(rows)
    assert fit.gamma == pytest.approx(least, rel=5e-4)
    assert_holds(fit, *rows)
    assert_holds(ss.fit_lyapunov(rows, gamma=1.1 * least), *rows)
    with pytest.raises(ss.InfeasibleError) as caught:
        ss.fit_lyapunov(rows, gamma=0.99 * least)
    assert caught.value.least_gamma == pytest.approx(least, rel=5e-4)


def test_the_least_gamma_of_a_simulator_is_that_of_its_rescaled_rows():
    x, y = in_units(dense(4, 5, 1), WIDE, "in the matrices")
    fit = ss.fit_lyapunov((x, y))
    assert fit.gamma == pytest.approx(ss.fit_lyapunov((x / WIDE, y / WIDE)).gamma, rel=5e-4)
    assert_holds(fit, x, y)


@pytest.mark.parametrize("ratio", [1, 10, 1e6])
def test_rows_near_the_kernel_are_met_too(ratio):
    x, y = draw(planted("dense", 2, 1, 2, 5)[0], 2000, 5)
    rows = x * [1, ratio], y * [1, ratio]
    assert_holds(ss.fit_lyapunov(rows), *rows)


def test_constraints_speak_of_the_units_of_the_source():
    def diagonal(P):
        return [cp.diag(cp.diag(P)) == P]

    rows = in_units(OPINION, WIDE, count=500)
    least = ss.fit_lyapunov(draw(OPINION, 500, 0), constraints=diagonal).gamma
    assert ss.fit_lyapunov(rows, constraints=diagonal).gamma == pytest.approx(least, rel=5e-4)
    fit = ss.fit_lyapunov(rows, constraints=lambda P: [P[1, 1] >= 0.3])
    assert fit.P[1, 1] > 0.3 - 1e-6
    assert_holds(fit, *rows)
    candidate = ss.discover(rows, constraints=lambda P: [P @ (CAMPS * WIDE) == 0])
    assert sine(candidate.basis / WIDE[:, None], CAMPS) < 1e-12


def test_the_norm_changes_only_for_a_caller_who_allows_it():
    head = head_of(in_units(OPINION, WIDE))
    with pytest.raises(ValueError, match="too unlike in scale"):
        fit_lyapunov_on(head, gamma=0.5)
    with pytest.raises(ss.InfeasibleError):
        fit_lyapunov_on(head, gamma=0.2)
    np.testing.assert_allclose(fit_lyapunov_on(head, gamma=1e9).P, np.eye(4) / 4, atol=1e-7)


@SHOWN
@pytest.mark.parametrize("route", ["auto", "program", "mean", "modes"])
@pytest.mark.parametrize("system", [(OPINION, CAMPS[:, None]), planted("dense", 6, 2, 3, 1)])
def test_every_route_finds_the_subspace(system, route, shown):
    matrices, basis = system
    units = np.geomspace(1e4, 1e-4, len(basis))
    candidate = ss.discover(in_units(matrices, units, shown, 4000), route=route)
    assert sine(candidate.basis / units[:, None], basis) < (
        1e-7 if route in ("auto", "modes") else 0.03
    )
    assert candidate.gamma < 1


def test_errors_in_a_large_unit_do_not_tilt_a_subspace_of_small_ones():
    matrices, basis = planted("dense", 3, 1, 3, 0)
    frame = np.eye(3)
    frame[1:, 1:] = orthogonal(np.random.default_rng(0), 2)
    frame = frame[:, [1, 0, 2]] @ np.linalg.qr(basis, mode="complete")[0].T
    units = np.array([1e6, 1, 1])
    candidate = ss.discover(in_units(frame @ matrices @ frame.T, units, noise=1e-4))
    assert sine(candidate.basis, frame @ basis) < 1e-4


def test_the_subspace_of_a_simulator_is_certified():
    units = np.array([1e2, 1, 1, 1e-2])
    result = ss.analyze(ss.SwitchedSystem(OPINION * units[:, None] / units), modes=3, rng=0)
    assert result.candidate.rank == 1
    assert result.certificate.coupling < 1e-3
    assert result.certificate.contraction < 1


@SHOWN
def test_fixed_vectors_come_back_in_the_units_of_the_source(shown):
    basis = fixed_space(head_of(in_units(OPINION, WIDE, shown)), seed=0)
    assert sine(basis / WIDE[:, None], CAMPS) < 1e-6


@pytest.mark.parametrize(("noise", "declared"), [(0, 0), (1e-3, 0), (1e-3, 1e3)])
def test_modes_that_differ_only_in_a_small_coordinate_are_told_apart(noise, declared):
    matrices, units = dense(4, 3, 0), np.array([1e6, 1, 1, 1e-6])
    matrices[1, :3] = matrices[0, :3]
    x, y = in_units(matrices, units, noise=noise)
    fit = ss.fit_modes((x, y), modes=3, noise=declared)
    assert fit.explained
    assert mismatch(fit.matrices / units[:, None] * units, matrices) < noise + 1e-13
    misfits = np.linalg.norm(y - x @ fit.matrices.transpose(0, 2, 1), axis=2).min(axis=0)
    worst = (misfits / np.linalg.norm(x, axis=1)).max()
    assert fit.residual == pytest.approx(worst, rel=1e-6, abs=1e-9)


def test_noise_that_drowns_a_small_coordinate_does_not_spoil_the_fit():
    x, y = in_units(dense(3, 2, 0), np.array([1, 1, 1e-4]))
    y += 1e-3 * np.random.default_rng(0).standard_normal(y.shape)
    fit = ss.fit_modes((x, y), modes=2)
    assert fit.explained
    assert len(fit.matrices) == 2


@SHOWN
@pytest.mark.parametrize("span", [2, 5])
def test_the_quadratic_bound_is_the_same(span, shown):
    def bound(units):
        head = head_of(in_units(matrices, units, shown))
        factor = as_frame(stability_candidate(head, seed=0)).outside * units
        return np.linalg.norm(factor @ matrices @ np.linalg.inv(factor), 2, axis=(1, 2)).max()

    matrices = dense(4, 2, 3)
    assert bound(np.logspace(-span, span, 4)) == pytest.approx(bound(np.ones(4)), rel=5e-3)


def test_like_units_are_left_alone():
    x, y = draw(dense(5, 3, 0), 2000, 0)
    wild = x.copy()
    wild[:100, 0] *= 1e9
    dying = trajectories(np.array([np.diag([1, 0.3])]), 50, 40, 0)
    for rows in ((x, y), (x[:30], y[:30]), (x, y * [1, 1, 1, 1e-9, 0]), (wild, y), dying):
        assert Units.of(head_of(rows)).alike
