"""How many rows a verdict should need, judged from a pilot before the long run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

from numpy.typing import ArrayLike

from ..maths.bounds import least_integer, missed_measure, risk_of
from ..maths.subspace import Framed, as_frame
from ..maths.used_rows import UsedRows
from ..methods import METHODS, RATIO_METHODS, Kind
from ..methods.base import PRACTICAL_ROWS, Forecast
from ..model.premises import Premises
from ..model.reasons import Why, texts
from ..pilot.model import Model
from ..pipeline.jobs import new_job
from ..pipeline.propose import propose
from ..pipeline.question import Proposal, Question
from ..pipeline.request import Options, Request, opened
from ..pipeline.settle import settle
from ..results.candidate import Candidate, candidate_of
from ..results.plots.curves import plot_forecasts
from ..results.report import Report, Reportable
from ..runtime.arguments import MAX_DIM, nonnegative, one_of, probability, whole_number
from ..sources.resolve import as_source
from .analysis import SubspaceQuestion
from .networks.consensus import ConsensusQuestion
from .networks.opinion import OpinionQuestion
from .stability import StabilityQuestion

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Each goal, and the bound that decides it.
GOALS = {
    "coupling": "coupling",
    "never_split": "coupling",
    "disconnected": "drift",
    "connected": "drift",
    "exists": "drift",
    "stable": "contraction",
}
# float64 can count no further.
_MOST_ROWS = 10**300
_GROUPS = (
    "These figures are for the {} groups that the pilot shows. Edges that it is too short to see "
    "may join some of them, and take more rows to prove."
)


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Reportable):
    """The result of `plan`: estimates, not promises.

    Attributes
    ----------
    goal : str
    tolerance : float
    samples : dict
        For each method, the rows that it should need beyond the pilot; None if it cannot reach
        the goal with any practical number (up to 1e13).
    reasons : dict
        Why, for each method whose answer is None.
    candidate : Candidate or None
        The subspace that the plan is for.
    """

    goal: str
    tolerance: float
    samples: dict[str, int | None]
    reasons: dict[str, str]
    candidate: Candidate | None
    _forecasts: dict[str, Forecast]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the expected bound against N for each method. Needs matplotlib."""
        name = GOALS[self.goal]

        def curve(forecast: Forecast) -> Callable[[int], float | None]:
            return lambda rows: getattr(forecast(rows), name)

        curves = {method: curve(forecast) for method, forecast in self._forecasts.items()}
        level = {"coupling": self.tolerance, "stable": 1.0}.get(self.goal)
        return plot_forecasts(ax, name, curves, self.samples, level)

    def _report(self) -> Report:
        goal = f"coupling <= {self.tolerance:g}" if self.goal == "coupling" else self.goal
        report = Report(f"Plan: rows that should prove {goal} (estimated from a pilot)")
        for method, rows in self.samples.items():
            needed = f"{rows or 0:,} rows" if rows != 1 else "no more than the pilot"
            report.add(method, [self.reasons.get(method, needed)])
        if self.goal == "connected" and self.candidate is not None:
            report.add("Groups", [_GROUPS.format(self.candidate.rank)])
        return report

    def __repr__(self) -> str:
        return f"Plan(goal={self.goal!r}, samples={self.samples})"


def plan(
    source: Any,
    *,
    modes: int | None = None,
    goal: str = "coupling",
    tolerance: float = 0.01,
    subspace: ArrayLike | Framed | None = None,
    min_edge_weight: float | None = None,
    **options: Unpack[Options],
) -> Plan:
    """Estimate how many rows each method needs to prove something, from a pilot sample.

    The estimate takes the largest values seen on the pilot to be those of the long run. Allow a
    few times more, above all if the modes could not be fitted.

    Parameters
    ----------
    source, modes, **options
        As for `certify`. Only the first rows are read.
    goal : {"coupling", "never_split", "disconnected", "connected", "exists", "stable"}, optional
        A coupling of at most `tolerance`, or a verdict of `consensus_groups`, `stable_opinion`
        or `certify_stability`.
    tolerance : float, optional
        The coupling to reach.
    subspace : array_like or Candidate, optional
        For the goal "coupling", the subspace to plan for. By default it is discovered.
    min_edge_weight : float, optional
        As for `consensus_groups`.

    Returns
    -------
    Plan

    Examples
    --------
    >>> import switchspan as ss
    >>> rows = ss.plan(ss.examples.consensus(), modes=3, goal="disconnected", rng=0).samples
    >>> rows["sharp"] is None, rows["probe"] < 100
    (True, True)
    """
    one_of(goal, "goal", tuple(GOALS))
    tolerance = nonnegative(tolerance, "tolerance")
    if subspace is not None and goal != "coupling":
        raise ValueError(f'subspace is for goal="coupling" only, but goal is {goal!r}')
    source = as_source(source)
    question = _question(goal, source.dim, tolerance, min_edge_weight)
    given = None if subspace is None else candidate_of(as_frame(subspace, source.dim))
    request = Request(source, modes, {**options, "checkpoint": None})
    question.takes_shortcut = False
    with opened(request, question) as run:
        model = settle(question.pilot(run, None))
        proposal = propose(model, question) if given is None else Proposal(given)
        forecasts: dict[str, Forecast] = {}
        samples: dict[str, int | None] = dict.fromkeys(METHODS)
        reasons = {}
        for name, kind in METHODS.items():
            if proposal.candidate is None:
                reasons[name] = "The pilot shows no subspace to certify."
                continue
            if kind.traits.needs_network and not question.network:
                reasons[name] = "It serves the questions on networks only."
                continue
            if refusals := texts(kind.applicable(source, model.premises), Why.UNSERVED):
                reasons[name] = refusals[0].rstrip(".") + "."
                continue
            method = kind.prepared(as_frame(proposal.candidate), model)
            forecasts[name] = question.forecast(method, model)
            doubts = [*new_job(method, model, UsedRows()).objections]
            if method.traits.needs_law or source.simulator is not None:
                doubts += [each.text for each in run.inspection.findings]
            doubts += proposal.doubts()
            if not doubts:
                samples[name] = _rows_to_prove(goal, question, proposal, forecasts[name])
            if samples[name] is None:
                reasons[name] = (
                    doubts[0] if doubts else _obstacle(kind, goal, model, forecasts[name])
                )
    return Plan(goal, tolerance, samples, reasons, proposal.candidate, forecasts)


def samples_needed(
    *,
    dim: int,
    rank: int,
    modes: int | None = None,
    tolerance: float,
    beta: float = 0.01,
    method: str = "sharp",
) -> int:
    """Return the least N at which a certificate has coupling ≤ `tolerance`·γ.

    Parameters
    ----------
    dim, rank : int
        The dimensions of the states and of the subspace.
    modes : int, optional
        An upper bound on the number of modes, which are equally likely. Without it, N is for the
        modes of probability 0.01 or more.
    tolerance : float
        The wanted ratio of the coupling to γ, the largest growth outside the subspace.
    beta : float, optional
        The probability of being wrong.
    method : {"sharp", "paper"}, optional
        For the other methods the answer depends on the system: see `plan`.

    Returns
    -------
    int
        It can be far more than any computer can process.

    Examples
    --------
    >>> import switchspan as ss
    >>> ss.samples_needed(dim=4, rank=1, modes=3, tolerance=0.02, method="paper")
    8141912
    """
    dim = whole_number(dim, "dim", least=1, most=MAX_DIM)
    rank = whole_number(rank, "rank", most=dim - 1)
    share = Premises.checked(dim, modes=modes).min_mode_probability
    beta = probability(beta, "beta")
    kind = RATIO_METHODS[one_of(method, "method", tuple(RATIO_METHODS))]
    if nonnegative(tolerance, "tolerance") == 0:
        raise ValueError("tolerance must be positive, got 0")

    def enough(samples: int) -> bool:
        eta = missed_measure(risk_of(samples, beta, 0), share)
        return eta < 1 and kind.factors(dim, rank, eta)[0] <= tolerance

    needed = least_integer(enough, _MOST_ROWS)
    if needed is None:
        raise ValueError(f"tolerance={tolerance!r} needs more than 1e300 rows at dim={dim}")
    return needed


def _rows_to_prove(
    goal: str, question: Question[Any], proposal: Proposal, forecast: Forecast
) -> int | None:
    return least_integer(lambda n: question.verdicts(forecast(n), proposal)[goal], PRACTICAL_ROWS)


def _question(
    goal: str, dim: int, tolerance: float, min_edge_weight: float | None
) -> Question[Any]:
    if goal == "coupling":
        return SubspaceQuestion(None, None, "auto", tolerance)
    if goal == "stable":
        return StabilityQuestion()
    if goal == "exists":
        return OpinionQuestion(dim, min_edge_weight)
    return ConsensusQuestion(dim, None, min_edge_weight)


def _obstacle(kind: Kind, goal: str, model: Model, forecast: Forecast) -> str:
    best = forecast(PRACTICAL_ROWS)
    if goal in ("disconnected", "exists") and not kind.traits.bounds_drift:
        return "No number of rows will do: this method does not bound the drift."
    if kind.traits.needs_fit and not model.pilot.fit.explained:
        return f"No practical number will do without fitted modes. {model.pilot.fit.reason}"
    if goal == "connected" and best.matrices is None and best.mean_interval is None:
        return "No number of rows will do: this method proves no edges."
    return (
        f"No practical number will do: even {PRACTICAL_ROWS:.0e} rows should give only coupling "
        f"{best.coupling:.2g} and contraction {best.contraction:.4g}."
    )
