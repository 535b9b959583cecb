"""Saved files: strict JSON, every released version, and damage of any kind."""

import copy
import functools
import json
import os
import re
import shutil

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import switchspan as ss
from stored_calls import CHECKPOINTS, INTERRUPTED, STD, SYSTEM, called, tables_of
from support import OPINION, ROOT, holds
from switchspan import storage
from switchspan.engine import dispatch

VERSIONS = [ROOT / f"tests/data/format-{v}" for v in range(1, storage.FORMAT_VERSION + 1)]


def strict(path):
    return json.loads(path.read_text(), parse_constant=pytest.fail)


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_every_version_opens_whole(folder, tmp_path):
    for path in folder.glob("certificate*.json"):
        certificate = ss.Certificate.load(path)
        assert holds(certificate, SYSTEM.matrices)
        for name in ("samples", "gamma", "risk", "coupling", "contraction", "drift", "assumptions"):
            assert storage.plain(getattr(certificate, name)) == strict(path)[name]

    x, y = SYSTEM.sample(1000, rng=0)
    candidate = ss.Candidate.load(folder / "candidate.json")
    assert ss.certify((x, y), candidate, modes=3).samples == 1000 - 300

    later = ss.summarize((x[40:], y[40:]), OPINION, modes=3)
    merged = ss.merge([folder / "summary.json", later]).certificate()
    assert merged.samples == 1000
    assert merged.coupling == pytest.approx(ss.certify((x, y), OPINION, modes=3).coupling, 1e-12)

    path = shutil.copy(folder / "checkpoint.json", tmp_path)
    resumed = ss.certify(SYSTEM, OPINION, checkpoint=path, **INTERRUPTED)
    assert resumed.samples == INTERRUPTED["samples"]
    assert resumed.gamma == pytest.approx(ss.certify(SYSTEM, OPINION, **INTERRUPTED).gamma, 1e-12)


@pytest.mark.parametrize("folder", VERSIONS[1:], ids=lambda folder: folder.name)
def test_counts_and_sums_open_and_hold(folder):
    paths = set(folder.glob("summary-*.json")) - {folder / "summary-mean.json"}
    assert len(paths) >= 5
    for path in paths:
        certificate = ss.Summary.load(path).certificate()
        assert certificate.coupling < 0.1, path.name
        assert holds(certificate, SYSTEM.matrices)


@pytest.mark.parametrize("name", CHECKPOINTS)
@pytest.mark.parametrize("folder", VERSIONS[1:], ids=lambda folder: folder.name)
def test_a_checkpoint_on_recorded_rows_resumes(folder, name, tmp_path, monkeypatch, recwarn):
    path, plain = tmp_path / "run.json", called(ss.certify, name)
    shutil.copy(folder / f"checkpoint-{name}.json", path)
    reduce, done = dispatch.reduce_span, []

    def counted(job, task, *others):
        done.extend([task.position] * task.hashed)
        return reduce(job, task, *others)

    monkeypatch.setattr(dispatch, "reduce_span", counted)
    resumed = called(ss.certify, name, checkpoint=path)
    assert (resumed.samples, resumed.reasons) == (plain.samples, ())
    assert resumed.coupling == pytest.approx(plain.coupling, 0.01)
    # Format 2 is fitted again, and on another processor that may give other bits.
    restarted = any("starts again" in str(each.message) for each in recwarn)
    assert (0 in done) == restarted
    assert folder.name == "format-2" or not restarted


def test_unchanged_log_files_vouch_for_a_receipt_of_format_2(tmp_path):
    path, file = tmp_path / "run.json", tmp_path / "log.csv"
    steps = np.arange(80.0)
    np.savetxt(file, np.c_[steps / 100, np.array([0.9, -0.95]) ** steps[:, None]], delimiter=",")

    def call():
        log = ss.trajectories(file, states=[1, 2], time=0)
        return ss.certify(log, [1, 0], modes=1, checkpoint=path, rng=0)

    def stamp_as_format_2_did():
        fields = storage.load(path, "checkpoint", dict)
        for receipt in fields["summary"]["pieces"]:
            mark = re.search(r"\d+:\d+:\d+", receipt["stamp"])[0]
            receipt |= {"context": None, "stamp": f"(['{mark}'], Clock(step=0.01, doubt=0.0))"}
        storage.save(path, "checkpoint", fields)

    first = call()
    stamp_as_format_2_did()
    assert call() == first
    stamp_as_format_2_did()
    os.utime(file, (0, 0))
    with pytest.warns(UserWarning, match="starts again"):
        call()


@pytest.mark.filterwarnings("ignore:checkpoint .* starts again")
def test_format_2_does_not_vouch_for_modes_that_it_never_hashed(tmp_path):
    path = shutil.copy(VERSIONS[1] / "checkpoint-recorded.json", tmp_path)
    tables = tables_of(12, 10, STD, recorded=True)
    tables[0]["mode"] = (tables[0]["mode"] + 1) % 3
    log = ss.trajectories(tables, states="x", time="time", mode="mode")
    call = functools.partial(ss.certify, log, OPINION, modes=3, noise=ss.GaussianNoise(STD))
    assert call(checkpoint=path) == call() != called(ss.certify, "recorded")


@pytest.mark.parametrize("folder", VERSIONS[1:], ids=lambda folder: folder.name)
def test_the_sums_of_the_mean_open_and_hold(folder):
    certificate = ss.Summary.load(folder / "summary-mean.json").certificate()
    (low, high), mean = certificate.mean_interval, SYSTEM.matrices.mean(axis=0)
    assert ((low <= mean) & (mean <= high) & (high - low < 0.5)).all()


def test_what_version_1_left_out_is_made_up_for_or_said(tmp_path):
    folder = VERSIONS[0] / "errors-in-x"
    assert "certify again" in ss.Certificate.load(folder / "certificate.json").notes[-1]
    assert "again" in ss.Summary.load(folder / "summary-noise.json").certificate().reasons[0]

    x, y = SYSTEM.sample(40, rng=0)
    for method, fit in (("sharp", None), ("cover", SYSTEM.matrices)):
        old = ss.Summary.load(folder / f"summary-float32-{method}.json").certificate()
        new = ss.certify((x.astype("f4"), y.astype("f4")), OPINION, modes=3, method=method, fit=fit)
        assert new.contraction <= old.contraction < new.contraction * 1.0001

    path = shutil.copy(folder / "checkpoint.json", tmp_path)
    options = {"modes": 3, "state_noise": 1e-3}
    resumed = ss.certify((x, y), OPINION, checkpoint=path, **options)
    assert resumed == ss.certify((x, y), OPINION, **options)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text.replace('"format_version": 1', '"format_version": 99'), "upgrade"),
        (lambda text: text.replace('"coupling": ', '"coupling": 0.0, "was": '), "edited"),
        (lambda text: text.replace('"beta": 0.01', '"beta": NaN'), "invalid JSON"),
        (lambda text: text.replace("switchspan certificate", "switchspan summary"), "it is a"),
        (lambda text: text[:200], "invalid JSON"),
        (lambda text: "[" * 100_000, "invalid JSON"),
        (lambda text: "", "invalid JSON"),
    ],
)
def test_damage_is_named(edit, message, tmp_path):
    (tmp_path / "bad.json").write_text(edit((VERSIONS[0] / "certificate.json").read_text()))
    with pytest.raises(ValueError, match=rf"bad\.json.*{message}"):
        ss.Certificate.load(tmp_path / "bad.json")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_certificate_that_an_editor_saved_again_still_opens(encoding, tmp_path):
    original = VERSIONS[0] / "certificate.json"
    text = json.dumps(strict(original), indent=4, sort_keys=True, ensure_ascii=False)
    text = re.sub(r"\.0(?=,?\n)", "", text)
    (tmp_path / "again.json").write_text(text, encoding, newline="\r\n")
    assert ss.Certificate.load(tmp_path / "again.json") == ss.Certificate.load(original)


def resume(path):
    return ss.certify(SYSTEM, OPINION, checkpoint=path, **INTERRUPTED)


READERS = {
    "certificate": ss.Certificate.load,
    "certificate-cover": ss.Certificate.load,
    "candidate": ss.Candidate.load,
    "summary": lambda path: ss.merge([path]).certificate(),
    "summary-counts": lambda path: ss.merge([path]).certificate(),
    "summary-regression": lambda path: ss.merge([path]).certificate(),
    "summary-mean": lambda path: ss.merge([path]).certificate(),
    "summary-settled": lambda path: ss.merge([path]).certificate(),
    "checkpoint": resume,
    "checkpoint-recorded": lambda path: called(ss.certify, "recorded", checkpoint=path),
}
ODD_VALUES = st.recursive(
    st.sampled_from([None, True, 0, -1, 1, 7, 2**63, 10**400, 1e308, 5e-324, -0.5, "inf", "", "x"]),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.just("a"), inner),
    max_leaves=5,
)
fuzzing = functools.partial(settings, suppress_health_check=[HealthCheck.function_scoped_fixture])


def reads_or_refuses(name, path):
    try:
        return bool(str(READERS[name](path)))
    except ValueError as error:
        return path.name in str(error) or "outliers=" in str(error)


@pytest.mark.parametrize("name", READERS)
@fuzzing(max_examples=60)
@given(data=st.data())
def test_any_field_may_hold_anything_under_a_valid_checksum(name, tmp_path, data):
    fields = copy.deepcopy(strict(VERSIONS[-1] / f"{name}.json"))
    kind = fields.pop("format").removeprefix("switchspan ")
    del fields["format_version"], fields["checksum"]
    holder = fields
    while True:
        key = data.draw(
            st.sampled_from(list(holder if type(holder) is dict else range(len(holder))))
        )
        if (
            type(holder[key]) not in (dict, list)
            or not holder[key]
            or not data.draw(st.integers(0, 5))
        ):
            break
        holder = holder[key]
    if data.draw(st.integers(0, 9)):
        holder[key] = data.draw(ODD_VALUES)
    else:
        del holder[key]
    storage.save(tmp_path / "fuzzed.json", kind, fields)
    assert reads_or_refuses(name, tmp_path / "fuzzed.json")


@pytest.mark.parametrize("name", READERS)
@fuzzing(max_examples=40)
@given(place=st.floats(0, 1), cut=st.integers(0, 50), insert=st.binary(max_size=8))
def test_any_bytes_may_be_damaged(name, tmp_path, place, cut, insert):
    whole = (VERSIONS[-1] / f"{name}.json").read_bytes()
    at = int(place * len(whole))
    (tmp_path / "fuzzed.json").write_bytes(whole[:at] + insert + whole[at + cut :])
    assert reads_or_refuses(name, tmp_path / "fuzzed.json")
