"""The core's sums over the steps of a log, against plain NumPy."""

from dataclasses import replace

import numpy as np
import numpy_step_sums as twin
import pytest

import switchspan as ss
from planted_logs import dwelt, sensed
from switchspan.checks.fit.design import FitDesign
from switchspan.checks.fit.measurement import FitTally
from switchspan.checks.fit.sums import FIT_SUMS
from switchspan.maths.statistics import Statistics
from switchspan.methods.regression.instruments import (
    INSTRUMENT_SUMS,
    FirstFits,
    Instruments,
    InstrumentTally,
)
from switchspan.methods.regressors import Regressors
from switchspan.model.premises import Premises
from switchspan.sources.context import regressors
from switchspan.sources.head import read_head
from switchspan.sources.resolve import as_source
from switchspan.storage import plain


def awkward(dim, *, recorded=True, unit=1.0):
    """Interleaved runs with gaps, glitches, held readings, restarts and a mode that comes late."""
    log = dwelt(dim, 400, 7, dim=dim, runs=6, process=0.01)
    x, mode = log.states[:, :-1].copy(), log.mode.copy()
    x[1, 250, 0], x[2, 260], x[3, 270], x[4, 280] = 0.4 + x[1, 250, 0], np.nan, x[3, 269], 0.0
    x[0, 300, 1], x[5, 310:316, 0], mode[2, 330:360] = 1e9, x[5, 310:316, 0] + [2, -2] * 3, 7
    x, u, mode = (it.swapaxes(0, 1).reshape(2400, -1) for it in (unit * x, log.inputs, mode))
    roles = {"inputs": u, "mode": mode if recorded else None, "run": np.tile(np.arange(6), 400)}
    guesses = np.concatenate([log.A, unit * log.B, unit * log.b[..., None]], axis=2)
    return as_source(ss.trajectories(x, offset=True, **roles)), guesses


def rows_of(source, guesses, limit=None):
    head = read_head(source, 1200)
    z = regressors(head.x, head.context, head.form)
    labels = np.abs(head.y - z @ guesses.mT).sum(axis=2).argmin(axis=0)
    names = ("0", "1", "2") if head.form.labelled else None
    design = FitDesign.of(head, guesses, labels, names, limit)
    logged = head.context.history is not None
    return Regressors(Premises.checked(source.dim, modes=3), head.form, logged, design), head


def summed_entries(split, length, design, memory):
    """Mark the products that some bound or test reads. The others need not be summed."""
    used, (dim, size) = np.ones((length, length), bool), design.guesses.shape[1:]
    plain = 1 + size + dim
    width = plain + size * bool(memory)
    if split.startswith("powers"):
        used[1:, 1:] = np.eye(length - 1)
    elif split.isdecimal():
        used[-size:, plain:] = False
    elif split.startswith("whole") and length > width:
        lags = np.minimum(np.arange(length - width) // dim, max(memory + 2, 3))
        is_input = lags == lags[-1]
        used[width:, width:] = (np.abs(lags - lags[:, None]) <= 1) & (is_input == is_input[:, None])
        used[width : width + memory * dim, plain:width] = False
    return used & used.T


def assert_alike(found, expected, design, memory):
    """Entries are rounded to whole numbers, so a last bit may move one by a unit."""
    assert found.triangles.keys() == expected.triangles.keys()
    for label in expected.triangles:
        ours, theirs = found.matrix(label), expected.matrix(label)
        sizes, used = np.sqrt(np.diag(theirs)), summed_entries(label[0], len(ours), design, memory)
        assert ours[0, 0] == theirs[0, 0], label
        assert (np.abs(ours - theirs) <= 2 * (sizes + sizes[:, None]))[used].all(), label


def assert_same_tests(found, expected, design, memory=0):
    assert_alike(found.moments, expected.moments, design, memory)
    assert (found.rows, found.widths) == (expected.rows, expected.widths)
    assert found.far.fields()["where"] == expected.far.where
    assert found.far.samples == expected.far.samples > 0
    assert found.extremes.values == pytest.approx(expected.extremes.values, rel=1e-14)
    assert found.extremes.ties.tolist() == expected.extremes.ties.tolist()


def whole_chunk(source, lags=5):
    (chunk,) = next(source.shards()).looking_back(lags).read(0, None)
    return chunk


@pytest.mark.parametrize(
    ("dim", "memories", "fed_back", "unit"),
    [(2, (1, 0), (), 1.0), (4, (1,), (1,), 1e-160), (5, (3,), (0, 2), 1e160), (13, (0,), (), 1.0)],
)
def test_recorded_modes_with_instruments(dim, memories, fed_back, unit, simd):
    source, guesses = awkward(dim, unit=unit)
    (rows, head), chunk = rows_of(source, guesses), whole_chunk(source)
    instruments = Instruments(rows, FirstFits.of(rows, head, fed_back, 0), memories, fed_back)
    (tally := InstrumentTally(instruments)).add(chunk, 37, str)
    guessed = twin.GuessedChunk.of(rows.tests, rows.form, chunk, instruments.lags)
    sums, predicted = twin.summed(instruments, guessed)
    found = tally.statistics()
    assert_alike(found[INSTRUMENT_SUMS], sums, rows.tests, memories[0])
    expected = twin.measured(rows.tests, rows.form, guessed, 37, str, predicted)
    assert_same_tests(found[FIT_SUMS], expected, rows.tests, memories[0])


@pytest.mark.parametrize("logged", [True, False])
@pytest.mark.parametrize("recorded", [True, False])
def test_the_tests_of_fit_alone(logged, recorded):
    source, guesses = awkward(3, recorded=recorded)
    rows, chunk = rows_of(source, guesses, limit=0.3)[0], whole_chunk(source)
    if not logged:
        chunk = replace(chunk, context=replace(chunk.context, history=None))
    (tally := FitTally(rows.tests, rows.form, 3 * logged)).add(chunk, 0, str)
    guessed = twin.GuessedChunk.of(rows.tests, rows.form, chunk, 3)
    assert_same_tests(
        tally.statistics()[FIT_SUMS],
        twin.measured(rows.tests, rows.form, guessed, 0, str),
        rows.tests,
    )


def test_the_sums_have_the_same_bits_however_the_log_is_cut(monkeypatch):
    log = sensed(0, 5000)
    source = as_source(log.source(True))
    rows, head = rows_of(source, log.coefficients)
    instruments = Instruments(rows, FirstFits.of(rows, head, (), 0), (1, 0), ())
    shard, results = next(source.shards()).looking_back(3), []
    for level, cuts in zip(ss._core.simd_levels() * 3, ([], [1, 2, 700], [4097]), strict=False):
        monkeypatch.setenv("SWITCHSPAN_SIMD", level)
        one, merged = InstrumentTally(instruments), Statistics()
        for span in zip([0, *cuts], [*cuts, None], strict=True):
            own = InstrumentTally(instruments)
            for chunk in shard.read(*span):
                one.add(chunk, 0, str), own.add(chunk, 0, str)
            merged = merged.merged(own.statistics(), 1)
        results += [plain(one.statistics().fields()), plain(merged.fields())]
    assert all(each == results[0] for each in results)


@pytest.mark.parametrize("column", ["previous", "lines", "before_gaps", "serial"])
def test_a_malformed_history_is_refused(column):
    source, guesses = awkward(2)
    rows, chunk = rows_of(source, guesses)[0], whole_chunk(source)
    history = replace(chunk.context.history, **{column: np.full(2400 - (column == "serial"), 2400)})
    with pytest.raises(ValueError, match="history is malformed"):
        rows.tally().add(replace(chunk, context=replace(chunk.context, history=history)), 0, str)
