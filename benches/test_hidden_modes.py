"""Fitting hidden modes: beside dynamax, if that can be imported, and the fixed cost of a call."""

import time

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import switchspan as ss
from planted_logs import agreement, visiting

SEEDS, STARTS, ITERATIONS = range(4), 2, 50
LOGS = {
    "noise-driven": {"steps": 3000, "dwell": 30},
    "similar": {"steps": 5000, "dwell": 50, "apart": 0.25},
    "short": {"steps": 300, "dwell": 25},
}


def error(matrices, truth):
    """Return the root mean square error of an entry. Missing modes take the nearest fit."""
    table = np.mean((truth[:, None] - matrices) ** 2, axis=(2, 3))
    squares, (rows, columns) = table.min(axis=1), linear_sum_assignment(table)
    squares[rows] = table[rows, columns]
    return np.sqrt(squares.mean())


def by_dynamax(x):
    """Return the labels and matrices of the likeliest of a few sticky autoregressive chains."""
    import jax
    from dynamax.hidden_markov_model import LinearAutoregressiveHMM

    model = LinearAutoregressiveHMM(3, x.shape[1], transition_matrix_stickiness=10.0)
    y, inputs, fits = jax.numpy.asarray(x[1:]), jax.numpy.asarray(x[:-1]), []
    for start in range(STARTS):
        begun = model.initialize(jax.random.PRNGKey(start), method="kmeans", emissions=y)
        fits.append(model.fit_em(*begun, y, inputs, num_iters=ITERATIONS, verbose=False))
    best = max(fits, key=lambda each: np.nan_to_num(float(each[1][-1]), nan=-np.inf))[0]
    labels = model.smoother(best, y, inputs).smoothed_probs.argmax(axis=1)
    return np.asarray(labels), np.asarray(best.emissions.weights)


def by_us(x):
    fit = ss.fit_modes(ss.trajectories(x), modes=3)
    return fit.labels, fit.matrices


@pytest.mark.parametrize("kind", LOGS)
def test_beside_dynamax(kind, report):
    pytest.importorskip("dynamax")
    found = {by_us: [], by_dynamax: []}
    for seed in SEEDS:
        log = visiting(seed, inputs=0, process=1.0, **LOGS[kind])
        for fit, figures in found.items():
            start = time.process_time()
            labels, matrices = fit(log.states[0, 1:])
            seconds = time.process_time() - start
            figures.append([agreement(labels, log.mode[0, 1:]), error(matrices, log.A), seconds])
    ours, theirs = (np.array(each) for each in found.values())
    job, (right, missed, _) = f"3 hidden modes, {kind} logs", theirs.mean(axis=0)
    report(f"{job}: dynamax", "share of labels that are right", right)
    report(job, "share of labels that are right", ours[:, 0].mean(), at_least=right)
    report(f"{job}: dynamax", "error of an entry", missed)
    report(job, "error of an entry", ours[:, 1].mean(), at_most=missed)
    speed = np.median(theirs[:, 2]) / STARTS / np.median(ours[:, 2])
    report(job, "× one start of dynamax, with its compiling", speed, at_least=1)


@pytest.mark.parametrize(
    ("job", "noises", "facts", "declared"),
    [
        ("declared process noise", {"process": 1e-4}, {}, {"noise": ss.GaussianNoise(1e-4)}),
        ("min_dwell and 0.1% sensor noise", {"sensor": 0.001}, {"min_dwell": 200}, {}),
    ],
)
def test_the_fixed_cost(job, noises, facts, declared, race, report):
    log = visiting(0, 60_000, 200, dim=8, inputs=2, **noises)

    def certified():
        assert ss.certify(log.source(**facts), log.basis, modes=3, **declared).conclusive

    seconds = race(certified, recorded=lambda: ss.certify(log.source(True), log.basis), rounds=3)
    job = f"3 hidden modes, n = 8, 60,000 steps, {job}"
    report(job, "seconds to certify", seconds["ours"], at_most=1)
    report("", "× those with recorded modes", seconds["ours"] / seconds["recorded"])
