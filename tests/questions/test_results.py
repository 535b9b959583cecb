"""What every result that rests on a certificate has."""

import numpy as np
import pytest

import switchspan as ss
from planted_logs import driven
from switchspan.sources.logs.shard import LogShard

CALLS = [ss.analyze, ss.certify_stability, ss.triangularize, ss.consensus_groups, ss.stable_opinion]


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("rows", [20, 8000])
def test_a_result_says_whether_it_is_conclusive_and_why_not(call, rows):
    result = call(ss.examples.consensus().sample(rows, rng=0), modes=3)
    # The mean matrix of a network has finite bounds from any number of rows.
    assert result.conclusive is (rows > 20 or call in (ss.consensus_groups, ss.stable_opinion))
    assert result.conclusive or result.reasons
    assert all(isinstance(each, str) for each in (*result.reasons, *result.assumptions))
    if result.conclusive:
        assert any("The system is linear" in each for each in result.assumptions)


def test_a_log_is_read_once_for_its_pilot_and_once_for_its_sums(monkeypatch):
    log = driven(0, 5000, sensor=0.0, process=1e-3).source(recorded=True)
    stops, read = [], LogShard.read_spans

    def noted(shard, spans, origin, **how):
        stops.append(spans[0][1] if isinstance(spans, list) else None)
        return read(shard, spans, origin, **how)

    monkeypatch.setattr(LogShard, "read_spans", noted)
    assert np.isfinite(ss.analyze(log, noise=ss.GaussianNoise(1e-3)).certificate.coupling)
    assert stops == [40_000, None]
