"""The intervals of "mean", against the true mean matrix and against the formula."""

import math

import numpy as np
import pytest

import switchspan as ss
from planted_networks import gossip_modes, rings
from support import gaussian_rows, holds, respond
from switchspan.maths.partitions import Pattern
from switchspan.maths.statistics import Peaks, Totals, Wrapped
from switchspan.maths.subspace import as_frame
from switchspan.methods.bernstein import Residuals
from switchspan.methods.mean import Mean
from switchspan.model.premises import Premises

MODES = gossip_modes(rings(3, 4))
GROUPS = np.repeat(np.eye(2), [3, 4], axis=0)


def certify(source, **options):
    return ss.certify(source, GROUPS, method="mean", **{"modes": 7} | options)


def contains(certificate, matrix):
    lower, upper = certificate.mean_interval
    return ((lower <= matrix) & (matrix <= upper)).all()


LAWS = {
    "sphere": (lambda rng, shape: rng.standard_normal(shape), "sphere"),
    "box": (lambda rng, shape: rng.random(shape), ss.Box(0, 1)),
    "uneven box": (
        lambda rng, shape: rng.random(shape) * np.arange(1, 8) - 1,
        ss.Box(-1, range(7)),
    ),
}
NOISES = {
    "none": lambda rng, shape: 0,
    "loud": lambda rng, shape: rng.standard_normal(shape),
    "biased and skewed": lambda rng, shape: rng.exponential(0.5, shape),
    "heavy": lambda rng, shape: 0.1 * rng.standard_t(2.5, shape),
}


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("law", LAWS)
def test_every_entry_lies_in_a_narrow_interval(law, noise):
    rng, (draw, sampling) = np.random.default_rng(0), LAWS[law]
    x = draw(rng, (120_000, 7))
    y = respond(MODES, x, rng) + NOISES[noise](rng, x.shape)
    certificate = certify((x, y), sampling=sampling)
    assert contains(certificate, MODES.mean(axis=0))
    assert holds(certificate, MODES)
    assert np.ptp(certificate.mean_interval, axis=0).max() < (0.3 if noise != "heavy" else 0.6)
    assert "absolute values in each row" in str(certificate)


@pytest.mark.parametrize("std", [0.3, 0.0])  # Rows that show no noise may still have some.
def test_the_width_is_that_of_the_formula(std):
    x, y = gaussian_rows(MODES, 60_000)
    y += std * np.random.default_rng(1).standard_normal(y.shape)
    summary = ss.summarize((x, y), GROUPS, modes=7, method="mean")
    guess, rows = summary._ledger.job.method.guess, summary.certificate().samples
    x, y = x[-rows:], y[-rows:]
    u = (y - x @ guess.T) / np.linalg.norm(x, axis=1, keepdims=True)
    a, level = math.sqrt(math.pi) * math.gamma(4) / math.gamma(3.5), math.log((4 * 49 + 14) / 0.01)
    corners = np.vstack([np.eye(7), -np.eye(7)])
    reach = np.linalg.norm(guess[:, None] - corners, axis=2).max(axis=1)
    ranges = 2 * reach + np.abs(u).max(axis=0)
    spread = np.sqrt(2 * (u**2).mean(axis=0) * level / (rows - 1))
    widths = a * (spread + 14 * ranges * level / (3 * (rows - 1)))[:, None]
    centre = guess + a * u.T @ np.sign(x) / rows
    assert np.allclose(
        summary.certificate().mean_interval, [centre - widths, centre + widths], 0, 3e-6
    )


def test_errors_that_follow_the_state_are_allowed_for():
    x, y = gaussian_rows(MODES, 200_000)
    y[:, 0] += 0.05 * (np.sign(x[:, 5]) - np.sign(x[:, 0]))
    assert not contains(certify((x, y)), MODES.mean(axis=0))
    assert contains(certify((x, y), noise=0.1), MODES.mean(axis=0))


def test_rounding_is_allowed_for(tmp_path):
    x, y = gaussian_rows(MODES, 60_000)
    header = ",".join(f"{side}{i}" for side in "xy" for i in range(7))
    np.savetxt(
        path := tmp_path / "rows.csv", np.hstack([x, y]), "%.3f", ",", header=header, comments=""
    )
    rounded, exact = certify(path), certify((x, y))
    assert contains(rounded, MODES.mean(axis=0))
    assert (
        1.1
        < np.ptp(rounded.mean_interval, axis=0).mean() / np.ptp(exact.mean_interval, axis=0).mean()
        < 2
    )


def residuals(**changes):
    """Those of a hundred rows in one dimension, in which every term is zero unless it is given."""
    fields = {name: np.zeros((1, 1)) for name in ("cross", "doubtful")}
    fields |= {name: np.zeros(1) for name in ("sizes", "group_sizes", "largest")}
    fields |= {"row_errors": (0, 0, 0), "overflowed": False, "crossings": 0}
    return Residuals(101, **fields | changes)


def test_each_error_widens_an_interval_as_the_formula_says():
    def widths(**changes):
        found = residuals(**changes)
        ranges = found.ranges(np.zeros(1), noisy=True)
        return found.entry_widths(ranges, 2).item(), found.sum_widths(
            ranges, 2, np.ones((1, 1))
        ).item()

    assert widths(row_errors=(1, 0, 0)) == pytest.approx([1, 1])
    assert widths(row_errors=(0, 1, 0)) == pytest.approx([0.2, 0.2])
    assert widths(row_errors=(0, 0, 3)) == pytest.approx([0.28, 0.28])
    assert widths(doubtful=np.ones((1, 1))) == pytest.approx([2, 2])
    assert widths(group_sizes=np.ones(1)) == pytest.approx([0, 0.2])


def test_rounded_squares_and_wrapped_sums_are_allowed_for():
    def of(rows, square):
        sums = Totals.of(rows=rows, squares=[square, square])
        return Residuals.of(sums, Wrapped(), Wrapped(), Peaks(np.zeros(2)), 1, 1.0, 4.0)

    assert of(100, 0).sizes >= 1
    assert not of(2**30, 2**80).overflowed
    assert of(2**30, 2**100).overflowed


def method_for(network, share=0.5):
    premises = Premises.checked(2, modes=None, min_mode_probability=share, network=network)
    return Mean(
        as_frame([1, 1]), premises, np.eye(2), np.ones(2), 1.0, Pattern.of(np.zeros(2, int)), True
    )


def in_the_plane(samples):
    zeros = np.zeros((2, 2))
    return Residuals(samples, zeros, zeros, np.ones(2), *zeros, (0, 0, 0), False, 0)


def test_a_subspace_from_the_user_pays_for_every_pattern():
    own, given = (method_for(kind).bounds(in_the_plane(10**4)).deficit for kind in ("signed", ""))
    level = math.log(20 / 0.01)
    assert given / own == pytest.approx((level + 2 * math.log(3)) / level, 1e-4)


def test_the_drift_covers_a_mode_that_holds_the_whole_deficit():
    """One mode in ten moves a node from its own group to a single node."""
    modes = np.array([np.eye(3), [[0, 0, 1], [0, 1, 0], [0, 0, 1]]])
    system, basis = ss.SwitchedSystem(modes, [0.9, 0.1]), [[1, 0], [1, 0], [0, 1]]
    options = {"min_mode_probability": 0.1, "samples": 4 * 10**6, "rng": 0}
    certificate = ss.certify(system, basis, method="mean", **options)
    assert holds(certificate, modes)
    assert certificate.drift < 1.1 * math.sqrt(1.5)


def test_a_simulator_that_draws_one_mode_for_a_call_is_asked_row_by_row():
    box = ss.BlackBox(lambda x, rng: x @ MODES[rng.integers(7)].T, 7)
    summary = ss.summarize(box, GROUPS, modes=7, method="mean", samples=5000, rng=0)
    assert summary._ledger.evidence.batch == 1
    assert contains(summary.certificate(), MODES.mean(axis=0))


def test_the_first_steps_of_runs_serve():
    x, y = gaussian_rows(MODES, 50_000)
    certificate = certify(ss.trajectories(np.stack([x, y, y], axis=1)), sampling="sphere")
    assert contains(certificate, MODES.mean(axis=0))
    assert 30_000 < certificate.samples < 50_000


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda x, y: (x, 1.5 * y), "sum to more than 1"),
        (lambda x, y: (x * 1e-100, y * 1e-100), "too large or too small"),
        (lambda x, y: (np.abs(x), y), "do not follow"),
        (lambda x, y: (np.tile(x[:500], (100, 1)), np.tile(y[:500], (100, 1))), "not independent"),
    ],
)
def test_rows_that_break_a_premise_give_no_interval(spoil, reason):
    certificate = certify(spoil(*gaussian_rows(MODES, 50_000)))
    assert (certificate.conclusive, certificate.mean_interval) == (False, None)
    assert reason in " ".join(certificate.reasons)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"outliers": 1}, "no outliers"), ({"sampling": "cube"}, r"Box\(-1, 1\)")],
)
def test_what_it_cannot_serve_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        certify(gaussian_rows(MODES, 1000), **options)
