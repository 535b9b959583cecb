"""The bounds of "settled", against the true matrices and against the formula."""

import math

import numpy as np
import pytest

import switchspan as ss
from planted_networks import gossip_modes, rings, runs_of
from support import holds, triangular
from switchspan.engine.evidence import Evidence
from switchspan.maths.subspace import as_frame
from switchspan.methods import settled
from switchspan.model.precision import Precision
from switchspan.model.premises import Errors, Premises, VectorError
from switchspan.sources.base import make_chunk

# The first axis stays, and the second halves.
STILL = np.array([np.diag([1.0, 0.5]), np.diag([1.0, -0.5])])


def certify(states, subspace=(1, 0), **options):
    options = {"modes": 2, "max_gain": 1.0, "method": "settled"} | options
    return ss.certify(ss.trajectories(states), subspace, **options)


def run(modes, steps, start=(1, 1), seed=0, **options):
    return runs_of(modes, [start], steps, np.random.default_rng(seed), **options)


@pytest.mark.parametrize("leak", [0, 1e-6])
def test_it_bounds_the_coupling_of_any_system_with_a_known_gain(leak):
    """The modes turn the subspace, so one run spans it, and no state is fixed."""
    matrices, basis = triangular(5, 2, 3, leak=leak, contraction=0.5)
    for angle, matrix in zip((0.3, 1.0, 2.0), matrices, strict=True):
        turn = [[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]]
        matrix += basis @ (turn - basis.T @ matrix @ basis) @ basis.T
    certificate = certify(run(matrices, 2000, np.ones(5)), basis, modes=3, max_gain=3)
    assert holds(certificate, matrices)
    assert certificate.coupling < 1e-11 + 30 * leak
    assert "No mode has a norm above 3." in certificate.assumptions


def test_the_bound_is_that_of_the_formula():
    """Each step moves the state by 1/1000 of itself, in one direction or the other."""
    states = run(np.array([np.diag([1.001, 0]), np.diag([0.999, 0])]), 100, (1, 0))
    exempt = math.log(2 * 26 * 1024 / 0.0094) / 0.5
    level = 2 ** (math.ceil(8 * math.log2(0.001)) / 8)
    drift = certify(states, max_gain=1.001).drift
    assert drift == pytest.approx(level * math.sqrt(100 / (100 - exempt)), 1e-3)
    assert drift >= level * math.sqrt(100 / (100 - exempt))


def test_the_directions_of_the_states_must_span_the_subspace():
    """The second axis drifts, but no run ever settles along it."""
    modes = np.array([np.diag([1.0, 0.5, 0.5]), np.diag([1.0, 0.5, -0.5])])
    certificate = certify(run(modes, 2000, (1, 0, 1)), np.eye(3)[:, :2])
    assert not certificate.conclusive
    assert "at least 2 runs" in certificate.reasons[0]


def test_a_rare_mode_needs_a_long_run():
    certificate = certify(run(STILL, 500), modes=None)
    assert not certificate.conclusive
    assert "longer runs" in certificate.reasons[0]
    assert "probability at least 0.01" in str(certify(run(STILL, 3000), modes=None)).splitlines()[0]


def measured(x, y, errors=((0, 0), (0, 0)), **premises):
    """Return the bounds on the leak and on the move that one row gives."""
    method = settled.Settled(as_frame([1, 0]), Premises.checked(2, modes=1, max_gain=2, **premises))
    errors = Errors(*(VectorError(*each) for each in errors))
    found = method.accumulation().measure(
        make_chunk(np.array([x], float), np.array([y], float), 0), errors, 0, str
    )
    return found[settled.MOVES].values.reshape(-1, 2)[:-1].max(axis=0)


def test_each_error_of_a_row_is_allowed_for():
    assert measured([1, 0], [1, 0], ((0, 0), (0, 0.01))) == pytest.approx([0.01, 0.01])
    assert measured([1, 0], [1, 0], ((0, 0), (0.01, 0))) == pytest.approx([0.01, 0.01])
    assert measured([1, 0], [1, 0], ((0.01, 0.01), (0, 0))) == pytest.approx([0.04, 0.04])
    assert measured([1, 0], [1, 0], state_noise=0.01) == pytest.approx([0.01, 0.01])
    assert measured([1, 0], [1, 0], noise=ss.GaussianNoise(0.001)).min() > 0.005
    # A state off the subspace can cancel a leak, or a move, by the gain.
    assert measured([1, 0.01], [1, 0.01]) == pytest.approx([0.01 + 0.02, 0.03])


def test_rounded_directions_do_not_make_a_spread():
    """All these states lie on a line, which their rounded directions do not."""
    rng, line = np.random.default_rng(0), np.array([0.6, 0.8, 0])
    method = settled.Settled(as_frame(np.eye(3)[:, :2]), Premises.checked(3, modes=1, max_gain=1))
    x = line + 1e-5 * rng.standard_normal((1000, 1)) * [0.8, -0.6, 0]
    found = method.accumulation().measure(
        make_chunk(x, x, 0), method.premises.errors(Precision.of(x.dtype)), 0, str
    )
    spread = method.observed(Evidence(found)).spreads.max()
    assert spread <= np.linalg.svd(x[:, :2] / np.linalg.norm(x, axis=1, keepdims=True))[1][-1] ** 2


def test_noise_widens_the_bounds_and_they_hold():
    for options in ({"noise": ss.GaussianNoise(1e-5)}, {"noise": 1e-4}):
        certificate = certify(run(STILL, 3000, noise=1e-5), **options)
        assert holds(certificate, STILL)
        assert 1e-5 < certificate.drift < 1e-3


def test_steps_that_gave_the_subspace_do_not_count():
    log = ss.trajectories(
        runs_of(STILL, np.random.default_rng(0).normal(size=(8, 2)), 100, np.random.default_rng(0))
    )
    candidate = ss.discover(log, modes=2, samples=300)
    assert ss.certify(log, candidate, modes=2, max_gain=1, method="settled").samples == 500


@pytest.mark.parametrize(
    ("states", "options", "reason"),
    [
        (run(1.5 * STILL, 500), {}, "grow by more than the gain"),
        (
            np.concatenate(
                [run(0.5 * STILL, 500, (1, 0.3))[:, :2], run(STILL, 500, (0.5, 0.075))], 1
            ),
            {},
            "contradict",
        ),
    ],
)
def test_steps_that_break_a_premise_withhold_the_bounds(states, options, reason):
    states = states.copy()
    states[0, 0] *= [1, 0.3]
    certificate = certify(states, **options)
    assert not certificate.conclusive
    assert reason in certificate.reasons[0]


def test_recorded_modes_that_dwell_are_objected_to():
    order = np.arange(2000) // 500 % 2
    log = ss.trajectories(run(STILL, 2000, order=order)[0], mode=order)
    certificate = ss.certify(log, [1, 0], modes=2, max_gain=1, method="settled")
    assert "do not switch at random" in certificate.reasons[0]


def test_a_mode_that_never_acts_is_missed():
    modes, rng = gossip_modes(rings(3, 3)), np.random.default_rng(0)
    order = rng.integers(6, size=2000)
    log = ss.trajectories(runs_of(modes, [rng.random(6)], 2000, rng, order=order)[0], mode=order)
    result = ss.consensus_groups(log, modes=7, method="settled")
    assert not result.disconnected
    assert "Only 6 of the 7 modes" in str(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_gain": None}, "pass max_gain="),
        ({"max_gain": 0}, "max_gain must be positive"),
        ({"noise": "unknown"}, "size of any noise"),
        ({"outliers": 1}, "no outliers"),
    ],
)
def test_what_it_cannot_serve_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        certify(run(STILL, 10), **options)


TWO_RINGS = gossip_modes(rings(3, 3))


def gossip(runs, steps, seed=0, **options):
    rng = np.random.default_rng(seed)
    return runs_of(TWO_RINGS, rng.standard_normal((runs, 6)), steps, rng, **options)


def apart(states, **options):
    log, groups = ss.trajectories(states), [[0, 1, 2], [3, 4, 5]]
    return ss.consensus_groups(log, groups=groups, method="settled", **options)


def frozen(states, rows):
    return np.concatenate([states, np.repeat(states[:, -1:], rows, axis=1)], axis=1)


SHORT = gossip(1, 200)
ORDER = np.random.default_rng(0).integers(6, size=200)
SENSOR = 1e-7 * np.random.default_rng(0).standard_normal((40, 201, 6))


@pytest.mark.parametrize(
    ("states", "options", "reason"),
    [
        (np.tile(SHORT, (40, 1, 1)), {}, "same modes in the same order"),
        (gossip(40, 200, order=ORDER), {}, "same modes in the same order"),
        (SHORT + SENSOR, {"state_noise": ss.GaussianNoise(1e-7)}, "same modes in the same order"),
        (np.tile(gossip(3, 200), (14, 1, 1)), {}, "about 14 times"),
        (np.repeat(SHORT, 40, axis=1), {}, "only hold the state"),
        (np.repeat(SHORT.round(3), 40, axis=1), {}, "only hold the state"),
        (frozen(gossip(1, 30), 8000), {}, "only hold the state"),
        (np.tile([1.0, 1, 1, 2, 2, 2], (8000, 1)), {}, "Nothing moves"),
        (np.repeat([1, 2], 3) + SENSOR, {"state_noise": ss.GaussianNoise(1e-7)}, "Nothing moves"),
    ],
)
def test_rows_that_give_no_mode_a_fresh_chance_prove_nothing(states, options, reason):
    result = apart(states, **options)
    assert not result.disconnected
    assert reason in result.certificate.reasons[0]


@pytest.mark.parametrize(
    "states",
    [
        gossip(40, 200),
        gossip(1, 8000).round(3),
        np.repeat(gossip(1, 5000), 3, axis=1),
        runs_of(TWO_RINGS, np.tile(np.arange(6), (40, 1)), 200, np.random.default_rng(0)),
    ],
)
def test_enough_fresh_steps_still_prove_the_groups_apart(states):
    assert apart(states).disconnected


def test_copies_and_holds_are_counted_alike_in_saved_parts(tmp_path):
    """A run of 2000 steps is held for three rows at each, and stands in the log twice."""
    modes = np.array([np.diag([1.0, 0.25]), np.diag([1.0, -0.25])])
    plain = run(modes, 2000)
    log = ss.trajectories(np.tile(np.repeat(plain, 3, axis=1), (2, 1, 1)))
    ss.summarize(log, [1, 0], modes=2, max_gain=1, method="settled").save(tmp_path / "part.json")
    ledger = ss.Summary.load(tmp_path / "part.json")._ledger
    observed = ledger.job.method.observed(ledger.evidence)
    assert (ledger.job.method.hold, observed.copies) == (3, 2)
    assert observed.counts[-1] == pytest.approx(2000, rel=0.02)


def test_runs_that_are_padded_with_zeros_are_named():
    result = apart(np.concatenate([gossip(10, 900), np.zeros((10, 100, 6))], axis=1))
    assert not result.disconnected
    assert "zeros pad the runs" in " ".join(result.reasons)
