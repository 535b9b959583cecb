"""The report and the picture of growth under a rule, for every result that has one."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..growth.rules import RuleGrowth
from ..model.switching import Bursts, Dwell, Markov, sorted_places
from ..results.plots.growth import plot_envelope, plot_rates
from ..results.report import Report, Status, confidence, rounded_down, rounded_up

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MEANINGS = {
    Status.PROVED: "Every trajectory goes to zero, if the modes obey the rule and no noise, input "
    "or offset drives it.",
    Status.REFUTED: "Some sequence of modes that obeys the rule makes a trajectory grow without "
    "bound.",
    Status.UNDECIDED: "Neither stability nor instability is proved.",
}
_IN_MEAN_SQUARE = _MEANINGS | {
    Status.PROVED: "The mean square of the state goes to zero, if no noise, input or offset drives "
    "it. That is an average over all runs, and bounds no single one: an unlucky sequence of modes "
    "can still make the state very large before it decays.",
    Status.REFUTED: "From some first state and mode, the mean square of the state grows without "
    "bound. Rare runs can cause that, while almost every run goes to zero.",
}
# Probabilities are printed for up to so many modes.
_MOST_PRINTED = 6


def add_rule(report: Report, ruled: RuleGrowth, status: Status) -> None:
    """Add what the verdict means, the rule that it rests on, the interval and the witness."""
    growth, random = ruled.growth, isinstance(ruled.switching, Markov)
    report.add("Meaning", [(_IN_MEAN_SQUARE if random else _MEANINGS)[status]])
    report.add("Switching", rule_lines(ruled))
    what = "of the root mean square" if random else "at worst, under the rule"
    report.add("Growth per step", [f"in {interval_text(growth.lower, growth.upper)}, {what}"])
    if growth.witness is not None:
        places = [ruled.words[k][-1] if ruled.words else k for k in growth.witness]
        modes = [ruled.names[k] if ruled.names else k for k in places]
        runs = [(mode, len(list(run))) for mode, run in itertools.groupby(modes)]
        visits = [f"{mode} for {steps} steps" if steps > 1 else mode for mode, steps in runs]
        report.add("Witness", [witness_text(visits, growth.lower)])


def plot_rule(ax: Axes | None, ruled: RuleGrowth, status: Status) -> Axes:
    """Draw the rate against the dwell time, burst length or loss rate, or else its envelope."""
    growth, random = ruled.growth, isinstance(ruled.switching, Markov)
    if (curve := ruled.curve()) is None:
        return plot_envelope(ax, (growth.lower, growth.upper), growth.overshoot, status)
    return plot_rates(ax, *curve, "growth per step" + ", in root mean square" * random)


def rule_lines(ruled: RuleGrowth) -> list[str]:
    """State the rule."""
    rule, names = ruled.switching, ruled.names or ()
    if isinstance(rule, Dwell):
        return _dwell_lines(rule.steps, ruled.refuted_dwell)
    if isinstance(rule, Bursts):
        return [f"Mode {rule.mode} acts at most {_steps(rule.at_most)} in a row."]
    if not isinstance(rule, Markov):
        return [
            f"Mode {names[a]} may be followed only by: {', '.join(names[b] for _, b in pairs)}."
            for a, pairs in itertools.groupby(rule.places(names), key=lambda pair: pair[0])
        ]
    lines = [
        "The next mode is drawn with chances that depend on the present mode alone, not the state."
    ]
    if ruled.counts is not None:
        steps = int(ruled.counts.steps.sum())
        lines.append(
            f"They are measured from {steps:,} steps, and the bounds cover their error. That takes "
            f"half of beta, so the whole claim has {confidence(2 * ruled.counts.beta)} confidence."
        )
    if len(names) > _MOST_PRINTED:
        return [*lines, "They are in .switching.probabilities."]
    labels = [names[place] for place in sorted_places(names)]
    for label, row in zip(labels, rule.probabilities, strict=True):
        chances = (f"{b} with {chance:.4g}" for b, chance in zip(labels, row, strict=True))
        lines.append(f"After mode {label}: {', '.join(chances)}.")
    return lines


def _dwell_lines(steps: int | None, refuted: float | None) -> list[str]:
    lines = [f"Each mode is held for at least {_steps(steps)}."] if steps else []
    if refuted is None:
        return lines
    if math.isinf(refuted):
        return ["No dwell time is enough: one mode is unstable on its own."]
    if steps is None:
        lines.append("No dwell time is proved stable. The interval holds for every one.")
    else:
        lines.append("That is the least dwell time that is proved stable.")
    if refuted:
        lines.append(f"The longest that is refuted is {_steps(int(refuted))}.")
    return lines + ["None is refuted."] * (not refuted and steps != 1)


def _steps(count: int) -> str:
    return f"{count:,} step{'s' * (count != 1)}"


def interval_text(lower: float, upper: float) -> str:
    """Format an interval, rounded outward, with the digits that show on which side of 1 it is."""
    low = 7 if not 1 < lower < 1.000001 else 17
    high = 7 if not 0.9999999 < upper < 1 else 17
    return f"[{rounded_down(lower, low)}, {rounded_up(upper, high)}]"


def witness_text(cycle: Sequence[object], lower: float) -> str:
    """Describe a cycle of modes in a sentence."""
    modes = ", then ".join(map(str, cycle))
    return (
        f"Applying mode {modes}, over and over, multiplies some state by at least "
        f"{rounded_down(lower, 7)} per step in the long run."
    )
