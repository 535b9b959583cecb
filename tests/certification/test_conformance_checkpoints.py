"""What a checkpoint must do for every method in the registry, on every kind of source."""

import functools
import itertools
import json

import pytest
from source_kinds import BASIS, KINDS, MATRICES, NOISE, STEPS, columns, needs_law

import switchspan as ss
from switchspan import storage
from switchspan.engine import checkpoint, dispatch, run
from switchspan.engine.job import Job
from switchspan.methods import METHODS, restored
from switchspan.sources.simulators import drawn

QUESTIONS = {"analyze": ss.analyze, "consensus": ss.consensus_groups}
CASES = [
    *((k, m) for k in KINDS for m in METHODS if KINDS[k].serves(METHODS[m])),
    *((k, "analyze") for k in KINDS),
    *((k, "consensus") for k in KINDS if not KINDS[k].driven),
]
table_of = functools.cache(columns)


def edited(table, column, row):
    """Change one cell, or for a run or a time, the cells from there to the end of the run."""
    table = table.copy()
    if column in ("run", "time"):
        table.loc[row : row + STEPS - 1 - row % STEPS, column] += len(table)
    else:
        table.loc[row, column] = 1 - table.loc[row, column]
    return table


def asking(name, kind):
    options = {"modes": 2, "noise": NOISE, "rng": 0, "threads": 1}
    if not kind.reads:
        options["samples"] = 3000
    if name in QUESTIONS:
        return lambda source, **more: QUESTIONS[name](source, **options, **more).certificate
    if METHODS[name].traits.needs_random_modes:
        options["max_gain"] = 2
    if needs_law(METHODS[name]) and kind.logged:
        options["sampling"] = "sphere"
    return lambda source, **more: ss.certify(source, BASIS, method=name, **options, **more)


@pytest.fixture
def states(monkeypatch):
    """Gather all that a checkpoint ever holds. Writes are atomic, so a kill leaves one of these."""
    seen, save = [], storage.save

    def saving(path, *others):
        save(path, *others)
        if (content := path.read_bytes()) not in seen:
            seen.append(content)

    monkeypatch.setattr(storage, "save", saving)
    monkeypatch.setattr(checkpoint.Checkpoint, "write_if_due", checkpoint.Checkpoint.write)
    for shard in (drawn.Drawn, *drawn.Drawn.__subclasses__()):
        monkeypatch.setattr(shard, "span_bytes", 2**16)
    return seen


@pytest.mark.parametrize(("kind", "name"), CASES)
def test_a_kill_loses_nothing_and_a_change_is_noticed(kind, name, states, tmp_path, monkeypatch):
    kind, path = KINDS[kind], tmp_path / "run.json"
    data = table_of(logged=kind.logged, driven=kind.driven) if kind.reads else MATRICES
    ask, source = asking(name, kind), kind.build(data, tmp_path)
    plain = ask(source())
    assert ask(source(), checkpoint=path) == plain
    left = [(json.loads(each)["summary"]["pieces"], each) for each in states]
    (nothing, _), (spans, whole) = left[0], left[-1]
    assert spans and not nothing

    reduce, done = dispatch.reduce_span, []

    def counted(job, task, *others):
        done.append(task.position)
        assert job.difference(Job.from_fields(storage.plain(job.fields()), restored)) is None
        return reduce(job, task, *others)

    monkeypatch.setattr(dispatch, "reduce_span", counted)
    for counted_spans, content in left:
        path.write_bytes(content)
        done.clear()
        assert ask(source(), checkpoint=path) == plain
        assert not counted_spans or len(done) == len(spans) - len(counted_spans)

    # The second step of the second run, and of the last: some methods count no later step.
    rows = itertools.cycle([STEPS + 1, len(data) - STEPS + 1])
    changes = [edited(data, column, next(rows)) for column in kind.reads]
    for other in changes or [MATRICES[:, ::-1]]:
        path.write_bytes(whole)
        changed = kind.build(other, tmp_path)
        try:
            again = ask(changed(), checkpoint=path)
        except ValueError as error:
            assert "belongs to another run" in str(error)
            assert path.read_bytes() == whole
        else:
            # Changed first rows may leave a method nothing to run, and so nothing to resume.
            assert again == ask(changed()) != plain


@pytest.mark.parametrize("column", ["u", "mode", "run", "time"])
def test_a_change_far_beyond_the_first_rows_is_refused(column, tmp_path):
    kind, path = KINDS["log files with inputs"], tmp_path / "run.json"
    table, ask = columns(logged=True, driven=True, runs=7500), asking("regression", kind)
    assert ask(kind.build(table, tmp_path)(), checkpoint=path).conclusive
    row = len(table) - 3
    assert json.loads(path.read_text())["opening"]["rows"] < row * (STEPS - 1) / STEPS
    with pytest.raises(ValueError, match="not those that it counted"):
        ask(kind.build(edited(table, column, row), tmp_path)(), checkpoint=path)


@pytest.mark.parametrize("name", ["analyze", "consensus", "cover", "mean", "probe"])
def test_a_resumed_simulator_is_held_to_the_same_rows_that_do_not_count(
    name, states, tmp_path, monkeypatch
):
    kind, path, checked = KINDS["black box"], tmp_path / "run.json", []

    def noted(frame, premises, bounds, chunks):
        checked.append({row.tobytes() for chunk in chunks for row in chunk.y})
        return ()

    monkeypatch.setattr(run, "contradictions", noted)
    ask, source = asking(name, kind), kind.build(MATRICES, tmp_path)
    ask(source(), checkpoint=path)
    path.write_bytes(states[1])
    ask(source(), checkpoint=path)
    unbroken, resumed = checked[-2:]
    assert unbroken and not unbroken ^ resumed
