"""What a checkpoint must do for every method in the registry, on every kind of source."""

import functools
import json

import pytest
from source_kinds import BASIS, KINDS, MATRICES, NOISE, RUNS, STEPS, columns

import switchspan as ss
from switchspan import storage
from switchspan.engine import checkpoint, dispatch
from switchspan.methods import METHODS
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
        table.loc[row : row + STEPS - 1 - row % STEPS, column] += RUNS
    else:
        table.loc[row, column] = 1 - table.loc[row, column]
    return table


def asking(name, kind):
    options = {"modes": 2, "noise": NOISE, "rng": 0, "threads": 1}
    if not kind.reads:
        options["samples"] = 3000
    if name in QUESTIONS:
        return lambda source, **more: QUESTIONS[name](source, **options, **more).certificate
    if METHODS[name].needs_random_modes:
        options["max_gain"] = 2
    if METHODS[name].needs_law and kind.logged:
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
        done.append(task.key)
        return reduce(job, task, *others)

    monkeypatch.setattr(dispatch, "reduce_span", counted)
    for counted_spans, content in left:
        path.write_bytes(content)
        done.clear()
        assert ask(source(), checkpoint=path) == plain
        assert not counted_spans or len(done) == len(spans) - len(counted_spans)

    # Methods that need a law count only the first step of a run. The others are read afresh.
    first_steps = kind.logged and name in METHODS and METHODS[name].needs_law
    rows = [1] if first_steps else [STEPS + 1, len(data) - 3]
    changes = [edited(data, column, row) for column in kind.reads for row in rows]
    for other in changes or [MATRICES[:, ::-1]]:
        changed = kind.build(other, tmp_path)
        path.write_bytes(whole)
        try:
            again = ask(changed(), checkpoint=path)
        except ValueError as error:
            assert "belongs to another run" in str(error)
            assert path.read_bytes() == whole
        else:
            assert again == ask(changed())
