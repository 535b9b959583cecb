"""The files of a log are worked out once, but never taken for what they no longer are."""

from unittest import mock

import numpy as np
import pytest

import switchspan as ss
from log_fixtures import assert_pairs, true_pairs
from switchspan.sources.files import opening
from switchspan.sources.logs.clock import Clock
from switchspan.sources.resolve import as_source

X = np.random.default_rng(0).standard_normal((3, 20, 2))


def text_of(x, header="t;a;b", step=1):
    return "\n".join(
        [header, *(f"{step * t};{a!r};{b!r}" for t, (a, b) in enumerate(x.tolist())), ""]
    )


@pytest.mark.parametrize(
    ("last", "sniffed"),
    [
        (text_of(X[2]), 1),
        (text_of(X[2, :, ::-1], "t;b;a"), 2),
        (text_of(X[2]).replace(".", ","), 2),
        (text_of(X[2], "t;a;b\ns;m;m"), 2),
        (text_of(X[2], "Trial 3\nt;a;b"), 2),
    ],
    ids=["alike", "order", "commas", "units", "title"],
)
def test_only_a_file_that_starts_like_the_last_is_not_sniffed(last, sniffed, tmp_path):
    for at, text in enumerate([text_of(X[0]), text_of(X[1]), last]):
        (tmp_path / f"{at}.csv").write_text(text)
    with mock.patch.object(opening, "sniff_table", wraps=opening.sniff_table) as sniff:
        assert_pairs(ss.trajectories(tmp_path, time="t"), true_pairs(X))
    assert sniff.call_count == sniffed


def test_the_clock_is_read_once_until_its_file_changes(tmp_path):
    (path := tmp_path / "log.csv").write_text(text_of(X[0]))
    with mock.patch.object(Clock, "of", wraps=Clock.of) as found:
        log = as_source(ss.trajectories(path, time="t"))
        assert (log.sample_time(), log.notes(), len([*log.shards()])) == (1, (), 1)
        assert found.call_count == 1
    path.write_text(text_of(X[1, :15], step=5))
    assert log.sample_time() == 5
    assert_pairs(log, true_pairs(X[1:2, :15]))
