"""Growth under rules of switching, against brute force, Kronecker products and members of sets."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import switchspan as ss
from matrix_sets import (
    FAILING_GAINS,
    FAILING_GAINS_RATE,
    FAILURES,
    OSCILLATORS,
    balls,
    in_units,
    kronecker_rate,
    members,
    rate,
    shaped_sets,
)
from switchspan.cli import main
from switchspan.growth.graphs import along_words
from switchspan.growth.markov import TransitionCounts
from switchspan.growth.rules import edges_of, growth_under
from switchspan.growth.sets import growth_on_graph
from switchspan.maths.sets import MatrixSets

# A loop whose packet arrives, and is lost. The first is singular, and the second unstable.
PACKETS = np.array([[[0.3, 0.2], [0.0, 0.0]], [[1.1, 0.2], [0.1, 0.8]]])
RULES = [ss.Dwell(3), ss.Bursts(1, 2), ss.Transitions([(0, 0), (0, 1), (1, 0)])]


def allows(rule, cycle):
    """Tell whether the cycle may be repeated for ever."""
    if isinstance(rule, ss.Transitions):
        return set(itertools.pairwise(cycle * 2)) <= set(rule.pairs)
    runs = [(mode, len(list(run))) for mode, run in itertools.groupby(cycle * 3)]
    if isinstance(rule, ss.Dwell):
        return all(steps >= rule.steps for _, steps in runs[1:-1])
    return set(cycle) != {rule.mode} and all(n <= rule.at_most for k, n in runs if k == rule.mode)


def fastest_allowed(modes, rule, longest=8):
    words = (w for k in range(longest) for w in itertools.product(range(len(modes)), repeat=k + 1))
    return max(rate(modes, word) for word in words if allows(rule, word))


def text_of(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize("rule", RULES, ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_known_matrices_agree_with_brute_force(rule, seed):
    modes = np.random.default_rng(seed).normal(size=(2, 3, 3))
    found, truth = ss.joint_spectral_radius(modes, switching=rule), fastest_allowed(modes, rule)
    assert truth * (1 - 1e-6) <= found.lower <= rate(modes, found.witness)
    assert truth <= found.upper <= 1.005 * found.lower
    assert allows(rule, found.witness) and found.switching == rule


@pytest.mark.parametrize("rule", [*RULES, ss.Markov([[0.7, 0.3], [0.6, 0.4]])], ids=str)
def test_sets_enclose_their_members_in_any_units(rule):
    rng = np.random.default_rng(4)
    sets = shaped_sets(rng, 2, 3, 0.02)
    growth = growth_under(rule, sets, "01").growth
    assert 0.85 * growth.upper < growth.lower
    for modes in (members(sets, rng) for _ in range(10)):
        if isinstance(rule, ss.Markov):
            assert growth.lower <= kronecker_rate(modes, rule.probabilities) <= growth.upper
        else:
            assert growth.lower <= rate(modes, growth.witness)
            assert fastest_allowed(modes, rule, 6) <= growth.upper
    unlike = growth_under(rule, in_units(sets, [1e6, 0.3, 1e-6]), "01").growth
    assert (unlike.lower, unlike.upper) == pytest.approx((growth.lower, growth.upper), rel=1e-6)


def test_a_published_rate():
    found = ss.joint_spectral_radius(FAILING_GAINS, switching=ss.Transitions(FAILURES))
    assert FAILING_GAINS_RATE - 1e-9 < found.lower <= FAILING_GAINS_RATE <= found.upper < 0.9754


def test_the_least_dwell_time_is_found_with_or_without_names():
    found = ss.joint_spectral_radius(OSCILLATORS, switching=ss.Dwell())
    assert found.switching == ss.Dwell(6) and found.upper < 1
    assert fastest_allowed(OSCILLATORS, ss.Dwell(5), 12) > 1
    assert "longest that is refuted is 5 steps" in text_of(found)
    hidden = growth_under(ss.Dwell(), balls(OSCILLATORS, 1e-4), None, [True, False])
    assert (hidden.switching.steps, hidden.refuted_dwell, hidden.growth.witness) == (6, 0, (0,))


@pytest.mark.parametrize(
    ("second", "steps", "says"),
    [(0.9, 1, "least dwell"), (1.0, None, "No dwell time is proved"), (1.1, None, "on its own")],
)
def test_a_search_for_a_dwell_time_ends(second, steps, says):
    found = ss.joint_spectral_radius([[[0.5]], [[second]]], switching=ss.Dwell())
    assert found.switching.steps == steps and says in text_of(found)
    assert second - 1e-9 < found.lower <= second <= found.upper


def test_a_long_dwell_time_lies_between_refuted_and_proved():
    # Each visit shears by about steps·0.98^steps/10, and two shears in turn grow.
    shear = 0.98 * np.array([[1, 0.1], [0, 1]])
    modes = [shear, shear.T]
    truth = 1 + max(k for k in range(1, 200) if rate(modes, (0,) * k + (1,) * k) > 1)
    ruled = growth_under(ss.Dwell(), balls(modes, 1e-7), None)
    assert truth > 100 and ruled.refuted_dwell == truth - 1 < ruled.switching.steps <= truth + 1


@pytest.mark.parametrize(
    "modes", [PACKETS, FAILING_GAINS[:2], [np.diag([0.5, 1.2]), np.diag([1.1, 0.1])]]
)
@pytest.mark.parametrize("chances", [[[0.9, 0.1], [0.5, 0.5]], [[0, 1], [1, 0]], [[1, 0], [1, 0]]])
def test_markov_meets_the_kronecker_radius(modes, chances):
    found = ss.joint_spectral_radius(modes, switching=ss.Markov(chances))
    truth = kronecker_rate(modes, chances)
    assert truth - 1e-6 < found.lower <= truth <= found.upper < truth + 1e-6


def test_measured_chances_are_paid_for():
    pairs = np.array([[14_000, 2000], [2000, 2000]])
    counts = TransitionCounts(pairs, pairs.sum(axis=1), 0.005)
    ruled = growth_under(ss.Markov(), balls(PACKETS, 0.005), ["ok", "lost"], counts=counts)
    assert ruled.switching.probabilities.tolist() == [[0.5, 0.5], [0.125, 0.875]]
    for shift in (-0.03, 0.03):
        truth = kronecker_rate(PACKETS, [[0.875, 0.125], [0.5 - shift, 0.5 + shift]])
        assert ruled.growth.lower < truth < ruled.growth.upper
    assert ruled.growth.upper < min(1, ruled.growth.lower + 0.1)


def test_probabilities_follow_their_labels():
    chances = np.array([[0.9, 0.1], [0.4, 0.6]])
    frame = pd.DataFrame(chances, index=["ok", "lost"], columns=["ok", "lost"])
    for rule, names in (
        (ss.Markov(frame[["lost", "ok"]]), ["ok", "lost"]),
        (ss.Markov(frame.iloc[::-1]), ["ok", "lost"]),
        (ss.Markov(chances[::-1, ::-1]), ["ok", "lost"]),
        (ss.Markov(chances), ["9", "10"]),
    ):
        upper = growth_under(rule, balls(PACKETS, 0), names).growth.upper
        assert upper == pytest.approx(kronecker_rate(PACKETS, chances), abs=1e-6)


def test_edges_may_carry_the_companion_matrices_of_words():
    # The next output is a·y(t) + b·y(t − 1), where a and b depend on the last two modes.
    rows = {"aa": (0.5, 0.2), "ab": (1.4, -0.3), "ba": (0.3, 0.3), "bc": (3.0, 0.0)}
    words = [tuple(map("abc".index, word)) for word in rows]
    centres = np.array([[row, (1, 0)] for row in rows.values()])
    sets = MatrixSets(centres, np.tile([[1e-3], [0]], (4, 1, 1)), np.tile(np.eye(2), (4, 1, 1)))
    growth = growth_on_graph(sets, along_words(edges_of(ss.Dwell(1), (), 3), words))
    rule = ss.Transitions([(0, 0), (0, 1), (1, 2), (2, 0), (2, 1)])
    truth = fastest_allowed(centres[:3], rule, 6)
    assert truth - 0.003 < growth.lower < truth < growth.upper < truth + 0.003
    assert allows(rule, growth.witness)


def under(rule):
    return ss.joint_spectral_radius(PACKETS, switching=rule)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ss.Dwell(0), "at least 1"),
        (lambda: ss.Dwell(10**6), "at most 10,000"),
        (lambda: ss.Bursts(0, 2.5), "whole number"),
        (lambda: ss.Transitions((0, 1)), "list of pairs"),
        (lambda: ss.Transitions([]), "list of pairs"),
        (lambda: ss.Markov([[0.9, 0.5], [0.1, 0.5]]), r"row 0 .* try \.T"),
        (lambda: ss.Markov([1.5, -0.5]), "no negative"),
        (lambda: ss.Markov(0.1), "shape"),
        (lambda: under("dwell"), "must be Dwell"),
        (lambda: under(ss.Bursts(-1)), "names mode -1, but the modes are 0, 1"),
        (lambda: under(ss.Transitions([(0, 0), (0, 1)])), "nothing follow mode 1"),
        (lambda: under(ss.Markov([0.5, 0.25, 0.25])), "for 3 modes, not 2"),
        (lambda: under(ss.Markov()), "give it probabilities"),
        (lambda: ss.joint_spectral_radius([[2]], switching=ss.Bursts(0)), "no other"),
        (lambda: growth_under(ss.Bursts(0), balls(PACKETS, 0), None), "recorded or known"),
    ],
)
def test_a_bad_rule_is_explained(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_a_report_says_what_mean_square_stability_leaves_open():
    found = ss.joint_spectral_radius(ss.SwitchedSystem(PACKETS, [0.8, 0.2]), switching=ss.Markov())
    assert "in mean square" in text_of(found) and "bounds no single one" in text_of(found)
    assert "After mode 1: 0 with 0.8, 1 with 0.2" in text_of(found)
    assert "almost every run goes to zero" in text_of(under(ss.Markov([0.1, 0.9])))


@pytest.mark.parametrize("rule", [ss.Bursts(1, 5), ss.Markov([0.8, 0.2])], ids=str)
def test_a_plot_shows_the_true_rates_and_both_ranges(rule):
    ax = under(rule).plot(Figure().subplots())
    for value, upper in ax.lines[0].get_xydata():
        if isinstance(rule, ss.Markov):
            truth = kronecker_rate(PACKETS, [[1 - value, value]] * 2)
        else:
            truth = rate(PACKETS, (1,) * int(value) + (0,))
        assert upper == pytest.approx(truth, rel=1e-3)
    assert {"proved", "refuted"} <= set(ax.get_legend_handles_labels()[1])


@pytest.mark.parametrize(
    ("text", "rule", "code"),
    [
        (None, None, 3),
        ("dwell", ss.Dwell(), 3),
        ("dwell:4", ss.Dwell(4), 3),
        ("bursts:1:2", ss.Bursts(1, 2), 0),
        ("transitions:0:0,0:1,1:0", RULES[2], 0),
        ("markov:0.9,0.1;0.5,0.5", ss.Markov([[0.9, 0.1], [0.5, 0.5]]), 0),
        ("markov:chances.txt", ss.Markov([0.1, 0.9]), 3),
    ],
)
def test_the_command_line_gives_the_same(text, rule, code, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("modes.npy", PACKETS)
    np.savetxt("chances.txt", [[0.1, 0.9]])
    assert main(["radius", "modes.npy", "--json", *(["--switching", text] if text else [])]) == code
    printed = json.loads(capsys.readouterr().out)
    assert printed["upper"] == under(rule).upper
    assert (
        printed["switching"] is None if rule is None else printed["switching"]["rule"] in str(rule)
    )


def test_the_command_line_explains_a_bad_rule(capsys):
    assert main(["radius", "modes.npy", "--switching", "bursts:3"]) == 2
    assert "bursts:MODE:MOST" in capsys.readouterr().err
