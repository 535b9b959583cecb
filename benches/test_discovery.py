"""Finding: the paper's program against one plain solve, and a whole analysis by fitted modes."""

import cvxpy as cp
import numpy as np
import pytest

import switchspan as ss
from discovery.planted_systems import draw, planted

CONSENSUS = ss.examples.consensus().matrices
GAMMA = 0.7


def plain_solve(x, y, gamma):
    """Solve on all the rows at once, with one matrix constraint on P's upper triangle."""
    i, j = np.triu_indices(x.shape[1])
    excess = (y[:, i] * y[:, j] - gamma**2 * x[:, i] * x[:, j]) * np.where(i == j, 1, 2)
    P = cp.Variable((x.shape[1],) * 2, symmetric=True)
    conditions = [excess @ P[i, j] <= 0, P >> 0, cp.trace(P) == 1]
    cp.Problem(cp.Minimize(cp.sum_squares(P)), conditions).solve(solver=cp.CLARABEL)
    return P.value


def test_the_program_against_one_plain_solve(race, report):
    x, y = draw(CONSENSUS, 50_000, 0)
    ours, plain = [], []
    seconds = race(
        lambda: ours.append(ss.fit_lyapunov((x, y), gamma=GAMMA).P),
        cvxpy=lambda: plain.append(plain_solve(x, y, GAMMA)),
        rounds=3,
    )
    difference = np.abs(ours[-1] - plain[-1]).max()
    job = "fit_lyapunov, n = 8, fixed γ, 50,000 rows"
    report(job, "× one cvxpy solve", seconds["cvxpy"] / seconds["ours"], at_least=100)
    report(job, "largest difference in P", difference, at_most=1e-4)
    assert difference <= 1e-4


@pytest.mark.parametrize("gamma", [GAMMA, None], ids=["fixed", "minimised"])
def test_the_program_on_a_million_rows(race, report, gamma):
    x, y = draw(CONSENSUS, 10**6, 0)
    fits = []
    seconds = race(lambda: fits.append(ss.fit_lyapunov((x, y), gamma=gamma)), rounds=3)
    job = f"fit_lyapunov, n = 8, {'fixed' if gamma else 'minimised'} γ, a million rows"
    report(job, "seconds", seconds["ours"], at_most=1)
    after, before = (np.einsum("ri,ri->r", side @ fits[-1].P, side) for side in (y, x))
    assert (after - fits[-1].gamma ** 2 * before).max() < 1e-7


def test_a_cover_with_no_subspace_given(race, report):
    matrices, _ = planted("dense", 50, 3, 5, 0)
    rows, results = draw(matrices, 100_000, 0), []
    seconds = race(lambda: results.append(ss.analyze(rows, modes=5)), rounds=2)
    certificate = results[-1].certificate
    job = "analyze, n = 50, Q = 5, 100,000 recorded rows"
    report(job, "seconds", seconds["ours"], at_most=30)
    report(job, "certified coupling", certificate.coupling, at_most=1e-9)
    assert (certificate.method, certificate.rank) == ("cover", 3)
