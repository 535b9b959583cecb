"""Fitting and discovery on logs: runs, inputs, offsets, and modes that are hidden or recorded."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex
from planted_systems import mismatch, sine

import planted_logs as logs
import switchspan as ss
from switchspan.discovery.modes.fit import fit_modes_on, fitted_modes
from switchspan.discovery.subspaces.fixed import fixed_space, partition_of
from switchspan.discovery.subspaces.stability import stability_candidate
from switchspan.maths.subspace import as_frame
from switchspan.results.plots.canvas import COLOURS
from switchspan.sources.context import Context, Form
from switchspan.sources.head import read_head
from switchspan.sources.resolve import as_source


def free(inside, outside, runs, steps, **options):
    modes = logs.block_triangular(np.random.default_rng(0), 4, 2, 3, inside, outside)
    return logs.free_runs(*modes, 0, runs, steps, **options)


def driven(**options):
    return logs.driven(0, 4000, **{"dwell": 100, **options})


def with_inputs(change):
    log = driven(sensor=0)
    inputs = change(log.inputs)
    return logs.simulate(
        log.A, log.states[:, 0], 4000, log.mode, B=log.B, inputs=inputs, b=log.b, basis=log.basis
    )


def head_of(source):
    return read_head(as_source(source), None)


#: Each log, and the largest error allowed in an entry of [A B b].
LOGS = {
    "consensus": (lambda: logs.consensus(0), 1e-14),
    "opinion": (lambda: logs.opinion(0), 1e-14),
    "chosen by the state": (lambda: logs.state_dependent(0), 1e-14),
    "driven": (lambda: driven(sensor=0), 1e-14),
    "driven, with a noisy sensor": (driven, 1e-3),
    "driven, with a loud sensor": (lambda: driven(sensor=0.05), 0.05),
    "driven, with process noise": (lambda: driven(sensor=0, process=0.02), 0.02),
    "held inputs": (lambda: driven(hold=60), 3e-3),
    "modes within the noise": (lambda: driven(apart=0.01, sensor=0.01), 5e-3),
    "decaying to underflow": (lambda: free(0.2, 0.1, 10, 500), 1e-13),
    "decaying into noise": (lambda: free(0.4, 0.2, 100, 50, sensor=1e-4), 1e-3),
    "growing": (lambda: free(2, 0.6, 40, 100), 1e-13),
    "growing out of noise": (lambda: free(2, 0.6, 60, 100, sensor=1e-4), 1e-3),
    "settling": (lambda: logs.consensus(0, 60, 150), 1e-14),
    "dwelling": (lambda: free(0.98, 0.6, 20, 400, dwell=200), 1e-13),
    "buck": (lambda: logs.converter(0, "buck", 4000), 1e-13),
    "boost": (lambda: logs.converter(0, "boost", 4000), 1e-13),
    "noisy boost": (lambda: logs.converter(0, "boost", 6000, sensor=0.02), 0.02),
    "dropped packets": (lambda: logs.dropped_packets(0), 1e-13),
    "noisy dropped packets": (lambda: logs.dropped_packets(0, sensor=1e-3), 0.01),
}


@pytest.mark.parametrize("recorded", [False, True])
@pytest.mark.parametrize("case", LOGS)
def test_the_modes_and_their_subspace_are_found(case, recorded):
    make, tolerance = LOGS[case]
    log = make()
    source = log.source(recorded)
    fit = fit_modes_on(head_of(source), 1 if recorded else len(log.A), seed=0)
    assert fit.explained, fit.reason
    assert fit.coefficients.shape == log.coefficients.shape
    assert mismatch(fit.coefficients, log.coefficients) < tolerance
    assert mismatch(fit.matrices, log.A) < 10 * fit.errors.max() + 1e-15
    if log.basis is not None and not recorded:
        found = ss.discover(source, modes=len(log.A))
        assert sine(found.basis, log.basis) < 10 * tolerance


def test_b_and_the_mode_of_each_step_are_returned():
    log = driven()
    fit = ss.fit_modes(log.source(), modes=8)
    truth = [np.abs(log.A - each).max(axis=(1, 2)).argmin() for each in fit.matrices]
    assert np.array_equal(np.take(truth, fit.labels), log.mode[0])
    assert np.abs(fit.input_matrices - log.B[truth]).max() < 1e-3
    assert np.abs(fit.offsets - log.b[truth]).max() < 1e-3
    assert "y = A x + B u + b" in str(fit)


def test_recorded_modes_keep_their_names():
    log = logs.converter(0, steps=1000)
    words = np.array(["open", "closed"])[log.mode]
    fit = fit_modes_on(head_of(ss.trajectories(log.states, mode=words, offset=True)), 1, seed=0)
    assert np.array_equal(np.take(fit.names, fit.labels), words[0])
    assert np.allclose(fit.coefficients[fit.names.index("closed")], log.coefficients[1])


def test_plain_rows_have_labels_that_line_up_and_no_b():
    x, y = (np.array(side) for side in ss.examples.opinion().sample(500, rng=0))
    x[3] = y[3] = 0
    y[7] += 1
    fit = ss.fit_modes((x, y), modes=3, outliers=1)
    assert np.flatnonzero(fit.labels < 0).tolist() == [3, 7]
    images = np.einsum("rij,rj->ri", fit.matrices[fit.labels], x)
    assert np.abs(images - y)[fit.labels >= 0].max() < 1e-14
    assert fit.input_matrices.shape == (3, 4, 0)
    assert np.array_equal(fit.offsets, np.zeros((3, 4)))


def test_independent_rows_may_have_inputs_and_offsets():
    log, order = driven(sensor=0), np.random.default_rng(0).permutation(4000)
    head = head_of(as_source((log.states[0, :-1][order], log.states[0, 1:][order])))
    head = replace(head, form=Form(2, True), context=Context(log.inputs[0, order]))
    assert mismatch(fit_modes_on(head, 3, seed=0).coefficients, log.coefficients) < 1e-14


def test_states_and_inputs_may_have_unlike_units():
    log, states, inputs = driven(), np.array([1e4, 1, 1e-3, 10]), np.array([1e-5, 1e6])
    source = ss.trajectories(log.states * states, inputs=log.inputs * inputs, offset=True)
    fit = fitted_modes(ss.fit_modes(source, modes=3))
    restored = fit.coefficients / states[:, None] * [*states, *inputs, 1]
    assert mismatch(restored, log.coefficients) < 1e-3
    assert sine(ss.discover(source, modes=3).basis / states[:, None], log.basis) < 1e-3


@pytest.mark.parametrize("recorded", [False, True])
def test_wild_states_are_strays(recorded):
    log = driven()
    log.states[0, [50, 900]] = 1e6
    fit = ss.fit_modes(log.source(recorded), modes=3, outliers=4)
    assert fit.explained
    assert np.flatnonzero(fit.labels < 0).tolist() == [49, 50, 899, 900]
    assert mismatch(fit.matrices, log.A) < 1e-3
    undeclared = ss.fit_modes(log.source(recorded), modes=3)
    assert not undeclared.explained
    assert mismatch(undeclared.matrices, log.A) < 1e-3


def test_a_few_strays_do_not_make_near_modes_merge():
    log = logs.converter(0, steps=4000, sensor=1e-3)
    log.states[0, 3000, 0] += 0.02
    fit = fitted_modes(ss.fit_modes(log.source(), modes=2))
    assert fit.strays.tolist() == [2999, 3000]
    assert mismatch(fit.coefficients, log.coefficients) < 1e-3


def test_modes_recorded_a_step_late_are_noticed():
    log = driven(sensor=0)
    fit = ss.fit_modes(replace(log, mode=np.roll(log.mode, 1)).source(True), modes=3)
    assert not fit.explained
    assert "a step early or late" in fit.reason


@pytest.mark.parametrize("options", [{"sensor": 0}, {}, {"apart": 0.01, "sensor": 0.01}])
def test_one_more_mode_than_declared_fails_and_nothing_is_found(options):
    source = driven(**options).source()
    fit = ss.fit_modes(source, modes=2)
    assert not fit.explained
    assert "more than 2 modes" in fit.reason
    assert all(ss.discover(source, modes=2, route=route) is None for route in ("auto", "mean"))
    known = {"head": head_of(source), "seed": 0, "fit": fitted_modes(fit)}
    assert partition_of(**known) == [[0, 1, 2, 3]]
    assert not fixed_space(**known).size
    assert stability_candidate(**known).gamma is None


@pytest.mark.parametrize("change", [lambda u: u * [1, 0] + [0, 2.5], lambda u: 0 * u + 2.5])
def test_a_constant_input_leaves_a_known(change):
    log = with_inputs(change)
    fit = ss.fit_modes(log.source(), modes=3)
    assert "B and b are undetermined, though A is not: u2 = 2.5 in" in fit.reason
    assert mismatch(fit.matrices, log.A) < 1e-12
    assert sine(ss.discover(log.source(), modes=3).basis, log.basis) < 1e-12


def test_feedback_hides_a():
    log = logs.opinion(0)
    fit = ss.fit_modes(ss.trajectories(log.states, inputs=2 * log.states[..., :1]), modes=3)
    assert "x1 − 0.5·u1 = 0" in fit.reason
    assert np.isinf(fitted_modes(fit).errors).all()


@pytest.mark.parametrize("recorded", [False, True])
@pytest.mark.parametrize("sensor", [0, 1e-5])
def test_a_direction_that_is_never_excited_is_named(sensor, recorded):
    rng = np.random.default_rng(0)
    modes = 0.5 * rng.standard_normal((2, 3, 3))
    modes[:, 2] = [0, 0, 1.5]
    starts, mode = rng.standard_normal((200, 3)) * [1, 1, 0], rng.integers(2, size=(200, 5))
    source = logs.simulate(modes, starts, 5, mode, sensor=sensor).source(recorded)
    fit = ss.fit_modes(source, modes=2)
    assert not fit.explained
    assert "never excited: x3 = 0" in fit.reason
    assert np.isinf(fitted_modes(fit).errors).all()
    assert ss.discover(source, modes=2) is None


@pytest.mark.parametrize("recorded", [False, True])
def test_a_missing_offset_is_named(recorded):
    log = logs.driven(0, 1000, dwell=50)
    source = replace(log, b=None).source(recorded)
    assert "offset=True" in ss.fit_modes(source, modes=3).reason


def test_groups_signs_and_a_weight_come_from_logs():
    groups = partition_of(head_of(logs.consensus(0).source()), seed=0)
    assert groups == [[0, 1, 2, 3, 4], [5, 6, 7]]
    vector = fixed_space(head_of(logs.opinion(0).source()), seed=0)[:, 0]
    assert (vector * np.sign(vector[0])).tolist() == [0.5, -0.5, 0.5, 0.5]
    log = driven()
    candidate = stability_candidate(head_of(log.source()), seed=0)
    factor = as_frame(candidate).outside
    growth = np.linalg.norm(factor @ log.A @ np.linalg.inv(factor), 2, axis=(1, 2)).max()
    assert growth < 0.95 < np.linalg.norm(log.A, 2, axis=(1, 2)).max()


def test_the_program_refuses_inputs():
    with pytest.raises(ValueError, match="inputs or offsets"):
        ss.fit_lyapunov(driven().source())


def test_a_log_is_drawn_in_the_colours_of_its_modes():
    log = logs.converter(0, steps=200)
    fit = ss.fit_modes(log.source(), modes=2)
    for mode, lines in enumerate(fit.plot().collections):
        starts = np.array(lines.get_segments())[::2, 0]
        assert np.array_equal(starts[:, 0], np.flatnonzero(fit.labels == mode))
        assert np.array_equal(starts[:, 1], log.states[0, :-1, 0][fit.labels == mode])
        assert to_hex(lines.get_color()[0]) == COLOURS[mode].lower()
    assert mode == 1
    plt.close("all")


def test_independent_rows_are_drawn_as_a_histogram():
    fit = ss.fit_modes(ss.examples.opinion().sample(600, rng=0), modes=3)
    heights = [sum(bar.get_height() for bar in bars) for bars in fit.plot().containers]
    assert heights == pytest.approx(600 * fit.shares)
    plt.close("all")
