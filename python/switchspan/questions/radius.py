"""The joint spectral radius of known matrices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from ..growth.known import interval_of
from ..growth.search import NARROW
from ..results.report import Report, Reportable, Status, rounded_down, rounded_up
from ..sources.public import PublicSource
from ..sources.simulators.system import SwitchedSystem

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
        (0, 1, 2) stands for the product ``A[2] @ A[1] @ A[0]``.
    """

    lower: float
    upper: float
    witness: tuple[int, ...]

    def _verdicts(self) -> dict[str, Status]:
        return {"stable": Status.of(self.upper < 1, self.lower > 1)}

    def _report(self) -> Report:
        report = Report(f"Joint spectral radius: in {interval_text(self.lower, self.upper)}")
        status = self._verdicts()["stable"]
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
        return (
            f"JointSpectralRadius(lower={rounded_down(self.lower, 7)}, "
            f"upper={rounded_up(self.upper, 7)}, witness={self.witness})"
        )


def joint_spectral_radius(
    matrices: ArrayLike | Sequence[Any] | SwitchedSystem,
) -> JointSpectralRadius:
    """Enclose the fastest growth per step, in the long run, of any product of known matrices.

    The search ends when the interval is 0.05% wide, or after a fixed amount of arithmetic.

    Parameters
    ----------
    matrices : array_like, a sequence of models, or SwitchedSystem
        The modes, as `SwitchedSystem` takes them. Their probabilities play no part.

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
    if not isinstance(matrices, SwitchedSystem):
        if isinstance(matrices, PublicSource | str):
            raise TypeError(
                f"matrices must be known, got a {type(matrices).__name__}; for rows, logs or a "
                "simulator, use certify_stability"
            )
        matrices = SwitchedSystem(matrices)
    return JointSpectralRadius(*interval_of(matrices.matrices))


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
