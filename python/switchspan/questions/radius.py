"""The joint spectral radius of known matrices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..growth.known import interval_of
from ..growth.rules import RuleGrowth, growth_under
from ..growth.search import NARROW
from ..growth.sets import SetGrowth
from ..maths.sets import MatrixSets
from ..model.switching import Dwell, Markov, Rule, as_rule
from ..results.report import Report, Reportable, Status, rounded_down, rounded_up
from ..sources.public import PublicSource
from ..sources.simulators.system import SwitchedSystem
from .switching import add_rule, plot_rule
from .switching import interval_text as interval_text
from .switching import witness_text as witness_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

UNSTABLE = (
    "Some sequence of modes makes a trajectory grow without bound. Under random or restricted "
    "switching the system may still be stable."
)


@dataclass(frozen=True, eq=False, repr=False)
class JointSpectralRadius(Reportable):
    """The result of `joint_spectral_radius`.

    Attributes
    ----------
    lower, upper : float
        The radius lies between them, rounding included. If `upper` is below 1, every trajectory
        goes to zero. If `lower` is above 1, some trajectory grows.
    witness : tuple of int
        A cycle of modes that grows by at least `lower` per step. They are in the order applied:
        (0, 1, 2) stands for the product ``A[2] @ A[1] @ A[0]``. It obeys the rule, if there is
        one. Under `Markov` it is empty, and the bounds are on the root mean square of the state.
    switching : Dwell, Bursts, Transitions, Markov or None
        The rule, with its `steps` or `probabilities` filled in. If no dwell time is proved stable,
        `steps` is None, and the bounds hold for every dwell time.
    """

    lower: float
    upper: float
    witness: tuple[int, ...]
    switching: Rule | None = None
    #: Any switching is held as a dwell time of 1.
    _ruled: RuleGrowth | None = None

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the rate against the dwell time, burst length or loss rate. Needs matplotlib."""
        if self._ruled is None:
            raise ValueError("only a result of joint_spectral_radius holds the matrices to draw")
        return plot_rule(ax, self._ruled, self._verdicts()["stable"])

    def _verdicts(self) -> dict[str, Status]:
        return {"stable": Status.of(self.upper < 1, self.lower > 1)}

    def _report(self) -> Report:
        status = self._verdicts()["stable"]
        if self.switching is not None and self._ruled is not None:
            sense = " in mean square" * isinstance(self.switching, Markov)
            report = Report(f"Stability{sense} under a rule of switching: {status}")
            add_rule(report, self._ruled, status)
            report.add("Assumptions", ["The matrices are exact, and the modes obey the rule."])
            return report
        report = Report(f"Joint spectral radius: in {interval_text(self.lower, self.upper)}")
        meaning = {
            Status.PROVED: "Every trajectory goes to zero, however the modes switch.",
            Status.REFUTED: UNSTABLE,
            Status.UNDECIDED: "The interval holds 1.",
        }
        report.add("Stability", [f"{status}. {meaning[status]}"])
        report.add("Witness", [witness_text(self.witness, self.lower)] * (self.lower > 0))
        if self.upper > self.lower * (1 + 2 * NARROW):
            report.add("Notes", ["The search reached its limits before the interval was narrow."])
        report.add("Assumptions", ["The matrices are exact, and any mode may follow any other."])
        return report

    def __repr__(self) -> str:
        rule = "" if self.switching is None else f", switching={self.switching}"
        return (
            f"JointSpectralRadius(lower={rounded_down(self.lower, 7)}, "
            f"upper={rounded_up(self.upper, 7)}, witness={self.witness}{rule})"
        )


def joint_spectral_radius(
    matrices: ArrayLike | Sequence[Any] | SwitchedSystem, *, switching: Rule | None = None
) -> JointSpectralRadius:
    """Enclose the fastest growth per step, in the long run, of any product of known matrices.

    The search ends when the interval is 0.05% wide, or after a fixed amount of arithmetic.

    Parameters
    ----------
    matrices : array_like, a sequence of models, or SwitchedSystem
        The modes, as `SwitchedSystem` takes them. Only `Markov()` uses their probabilities.
    switching : Dwell, Bursts, Transitions or Markov, optional
        A rule that the modes obey. It names them by their places. By default any may follow any.

    Returns
    -------
    JointSpectralRadius

    See Also
    --------
    certify_stability : The same from rows, logs or a simulator.

    Examples
    --------
    >>> import switchspan as ss
    >>> radius = ss.joint_spectral_radius([[[1, 1], [0, 1]], [[1, 0], [1, 1]]])
    >>> round(radius.lower, 6), round(radius.upper, 3), radius.witness
    (1.618034, 1.618, (0, 1))
    """
    rule = as_rule(switching)
    if not isinstance(matrices, SwitchedSystem):
        if isinstance(matrices, PublicSource | str):
            raise TypeError(
                f"matrices must be known, got a {type(matrices).__name__}; for rows, logs or a "
                "simulator, use certify_stability"
            )
        matrices = SwitchedSystem(matrices)
    elif isinstance(rule, Markov) and rule.probabilities is None:
        rule = Markov(matrices.probabilities)
    count, dim, _ = matrices.matrices.shape
    sets = MatrixSets(matrices.matrices, np.zeros((count, dim, 1)), np.zeros((count, 1, dim)))
    names = tuple(map(str, range(count)))
    if rule is None:
        lower, upper, witness = interval_of(matrices.matrices)
        ruled = RuleGrowth(Dwell(1), SetGrowth(lower, upper, witness=witness), sets, names)
    else:
        ruled = growth_under(rule, sets, names)
        rule = ruled.switching
    growth = ruled.growth
    return JointSpectralRadius(growth.lower, growth.upper, growth.witness or (), rule, ruled)
