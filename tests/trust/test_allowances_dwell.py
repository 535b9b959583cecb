"""The regions of modes that dwell, against their formulas worked out on the rows themselves."""

import math
from dataclasses import replace

import numpy as np
import pytest

import switchspan as ss
from planted_logs import dwelt
from switchspan.checks.fit.design import FitDesign
from switchspan.engine.job import Job
from switchspan.methods.regression import instrumented
from switchspan.methods.regression.regions import PilotRuns, Regions
from switchspan.methods.regressors import Regressors
from switchspan.model.premises import Premises
from switchspan.sources.head import read_head
from switchspan.sources.resolve import as_source

DWELL, BETA, STD = 40, 0.01, 0.004


def norm(matrix):
    return np.linalg.norm(matrix, 2)


def regions_of(log, **noises):
    """Locate the true modes from their true labels."""
    head = read_head(as_source(log.source()), None)
    design = FitDesign.of(head, log.coefficients, log.mode[0], None, None)
    rows = Regressors(Premises.checked(2, modes=3, **noises), head.form, True, design)
    runs = PilotRuns.of(rows, head, log.mode[0])
    return Regions.of(rows, head, runs, DWELL, 1, BETA), design, runs


@pytest.mark.parametrize(("std", "bound"), [(STD, 0.0), (0.0, STD)])
def test_a_region_and_its_labels_follow_their_formulas(std, bound):
    log = dwelt(0, 1000, DWELL, dim=2, spread=0, sensor=STD / 4)
    regions, design, runs = regions_of(log, noise=bound, state_noise=ss.GaussianNoise(std))
    assert not isinstance(regions, str)
    L, length = regions.whitening, DWELL // 2
    sigma, other = std * L.max(), bound * np.linalg.norm(L)
    w = sigma * (math.sqrt(length) + math.sqrt(2) + math.sqrt(2 * math.log(2000 / (BETA / 100))))
    W = sigma * (math.sqrt(2) + math.sqrt(2 * math.log(2**51 / (BETA / 10))))
    errors = np.diag(np.append((w / L) ** 2, [0, 0, 0])) * 17 / 16
    for mode, (shapes, constants) in enumerate(zip(regions.shapes, regions.constants, strict=True)):
        fit, pairs = log.coefficients[mode], []
        gain = norm(L[:, None] * fit[:, :2] / L)

        def block(start, fit=fit, gain=gain):
            z, y = (side[start : start + length] for side in (runs.z, runs.y))
            rho = norm(L * (y - z @ fit.T)) + w * (1 + gain) + math.sqrt(length) * other
            t = math.sqrt(np.linalg.eigvals(np.linalg.solve(z.T @ z, errors)).real.max()) + 1e-9
            return rho**2 * np.linalg.inv((1 - t) * z.T @ z - (1 / t - 1) * errors)

        for start in np.flatnonzero(np.diff(log.mode[0], prepend=-1) * (log.mode[0] == mode)):
            pairs += [[block(start), block(start + length)]] if start + DWELL <= 1000 else []
        # From z in steps to z itself, whose last entry is 1.
        plain = shapes / design.z_steps
        plain[..., -1] -= plain @ design.z_centre
        assert any(np.allclose(plain.mT @ plain, pair, rtol=2e-3, atol=1e-2) for pair in pairs)
        expected = [W * (1 + gain + norm(F[:, :2] / L)) + other for F in plain]
        assert constants == pytest.approx(expected, rel=1e-4)


def test_the_measured_size_pays_for_labels_that_suit_the_noise():
    log = dwelt(0, 3000, DWELL, dim=2, spread=0, sensor=0.0, process=STD)
    regions, _, runs = regions_of(log, noise="unknown")
    L, changes = regions.whitening, int(np.count_nonzero(np.diff(runs.labels)))
    left = L * (runs.y - np.einsum("tij,tj->ti", log.coefficients[runs.labels], runs.z))
    g = math.log(math.comb(3000, changes) * 3 ** (changes + 1) * 3001**3 * 48 * 10_000)
    tilts = 2.0 ** (np.arange(-40, 0) / 2)
    least = math.sqrt(np.min(np.expm1(2 * (tilts * norm(left) ** 2 + g) / 3000) / (2 * tilts)))
    assert least <= (L * regions.stds).min() <= (L * regions.stds).max() <= 1.15 * least
    assert (regions.stds > STD).all()


def test_regions_that_overlap_prove_nothing():
    log = dwelt(0, 1000, DWELL, dim=2, apart=0.02, sensor=STD)
    assert "differ too little" in str(regions_of(log, state_noise=ss.GaussianNoise(STD))[0])


def test_labels_that_look_ahead_are_paid_for(monkeypatch):
    calls, usual = [], instrumented.InstrumentedEstimator._set

    def spy(self, fit, route, observed, log_beta):
        calls.append((log_beta, fit.sums.rows))
        return usual(self, fit, route, observed, log_beta)

    monkeypatch.setattr(instrumented.InstrumentedEstimator, "_set", spy)
    log = dwelt(0, 6000, DWELL, dim=2, sensor=STD)
    # The pilot is half of the log.
    summary = ss.summarize(log.source(min_dwell=DWELL), log.basis, modes=3, beta=BETA)
    assert summary.certificate().conclusive
    (foretold, few), (labelled, many) = np.array(calls[-6:]).reshape(3, 2, 2).transpose(1, 2, 0)
    assert 1000 < few.sum() < many.sum() < 3000
    assert (foretold <= math.log(0.7 * BETA / 3) + 1e-9).all()
    assert (labelled <= foretold - 3 * math.log(2900)).all()

    # Rows whose label is in doubt raise the price, up to that of the changes of label.
    ledger = summary._ledger
    counts = next(it for key, it in ledger.evidence.statistics.fields().items() if "dwell" in key)
    counts["doubtful"][:] = [1000] * 3
    for partial, chosen in ((False, 2 * min(counts["stretches"])), (True, 1000)):
        ledger.job.bounds(replace(ledger.evidence, partial=partial))
        assert max(each for each, _ in calls[-5::2]) < -math.log(math.comb(2900, chosen))


def test_a_missing_part_makes_the_evidence_partial(monkeypatch):
    seen, usual = [], Job.bounds
    monkeypatch.setattr(Job, "bounds", lambda job, it: seen.append(it.partial) or usual(job, it))
    log = dwelt(0, 3000, DWELL, dim=2, sensor=STD)
    source = log.source(min_dwell=DWELL)
    parts = [ss.summarize(source, log.basis, modes=3, part=(k, 2)) for k in range(2)]
    for summary, partial in ((parts[0], True), (ss.merge(parts), False)):
        summary.certificate()
        assert seen[-1] is partial


@pytest.mark.parametrize("coarser", [{"rounding": 1e-7}, {"absolute_rounding": STD / 100}])
def test_rows_rounded_more_coarsely_than_the_regions_allow_prove_nothing(coarser):
    log = dwelt(0, 6000, DWELL, dim=2, sensor=STD)
    ledger = ss.summarize(log.source(min_dwell=DWELL), log.basis, modes=3)._ledger
    assert ledger.job.bounds(ledger.evidence).finite
    assert not ledger.job.bounds(replace(ledger.evidence, **coarser)).finite
