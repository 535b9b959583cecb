"""Each verdict turns at its formula's threshold, and is never granted on it."""

import math

import pytest

import switchspan as ss
from support import OPINION
from switchspan.questions.networks.consensus import ConsensusQuestion, Partition
from switchspan.questions.networks.opinion import OpinionQuestion, Signs
from switchspan.questions.stability import StabilityQuestion
from switchspan.results.certificate import Bounds

AVERAGING = True, None, None, 0.0


def groups_of(*groups):
    return ConsensusQuestion(8, None, None), Partition(None, *AVERAGING, groups)


FIVE_AND_THREE = groups_of([0, 1, 2, 3, 4], [5, 6, 7])
SEVEN_AND_ONE = groups_of([0, 1, 2, 3, 4, 5, 6], [7])
SIGNS = OpinionQuestion(4, None), Signs(ss.Candidate(OPINION), *AVERAGING)
LEAST_SQUARED_SINE = (1 - 1 / 3) / 7
LEAST_TANGENT = math.sqrt(LEAST_SQUARED_SINE / (1 - LEAST_SQUARED_SINE))


@pytest.mark.parametrize(
    ("asked", "verdict", "bound", "threshold"),
    [
        (FIVE_AND_THREE, "never_split", "coupling", LEAST_TANGENT * (1 - 0.5)),
        (FIVE_AND_THREE, "disconnected", "drift", math.sqrt(1 / 5 + 1 / 3) / 8),
        (SEVEN_AND_ONE, "disconnected", "drift", math.sqrt(1 / 7 + 1) / 8),
        (groups_of(*([node] for node in range(8))), "disconnected", "drift", 1 / 8),
        (SIGNS, "exists", "drift", 2 / 4**1.5),
        ((StabilityQuestion(), None), "stable", "contraction", 1.0),
    ],
)
def test_a_verdict_needs_a_margin_below_its_threshold(asked, verdict, bound, threshold):
    question, proposal = asked
    for factor, proved in ((1 - 1e-6, True), (1 - 1e-13, False), (1.0, False)):
        values = {"coupling": 0.0, "contraction": 0.5, "drift": 0.0, bound: threshold * factor}
        assert question.verdicts(Bounds(1, 0.5, 0.0, **values), proposal)[verdict] == proved
