"""What consensus and opinions share: nodes that average, and what the pilot shows of that.

A verdict on edges assumes a least edge weight. The checks here withhold it when the rows speak
against that, or against averaging altogether. They never grant one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from ...engine.run import Run
from ...maths.partitions import Pattern
from ...maths.subspace import Frame
from ...methods import Kind, names_of
from ...methods.base import CROSSINGS, PRACTICAL_ROWS, Method
from ...methods.mean import MeanBounds
from ...model.reasons import Why
from ...pilot.model import Model
from ...pilot.rows import Pilot
from ...pipeline.conclude import method_of
from ...pipeline.question import Answer, Proposal, Question
from ...results.candidate import Candidate, Provenance, provenance_of, with_provenance
from ...results.certificate import Bounds, Certificate
from ...results.report import Report, Status, rounded_up
from ...runtime.arguments import Array, probability, whole_number
from ...sources.base import Source
from ..verdicts import add_certificate
from .edges import Edges
from .pilot import network_pilot
from .survey import Survey, averaging_rule

# A report names no more nodes of one group than this.
_MOST_NAMES = 40


@dataclass(frozen=True, eq=False)
class Averaging(Proposal):
    """A subspace that averaging should fix, and what the pilot shows of the rule."""

    #: Whether weights may be negative.
    signed: ClassVar[bool]

    averages: bool
    #: The weights of the edges of each fitted mode; None if the modes could not be fitted.
    graphs: Any
    weakest_edge: float | None
    #: The largest distance from the fits that noise and rounding would explain.
    quiet_distance: float
    #: The entries (i, j, weight) that a simulator's answers prove.
    heard: Sequence[Sequence[float]] = field(default=(), kw_only=True)
    #: Whether the fits leave misfits, so that each may stand for many modes.
    blurred: bool = field(default=False, kw_only=True)
    #: How many of the pilot's rows no averaging within the groups gives.
    crossings: int = field(default=0, kw_only=True)
    #: Why there are no fitted modes, if there are none.
    unfit: str = field(default="", kw_only=True)
    #: The entries (i, j, weight) that show in the steps of a log after the first of each run.
    later: Sequence[Sequence[float]] = field(default=(), kw_only=True)
    #: How many of the pilot's steps end at a state of zeros.
    blanks: int = field(default=0, kw_only=True)

    def doubts(self) -> list[str]:
        rule = (
            "absolute values sum to 1" if self.signed else "weights are not negative and sum to 1"
        )
        doubt = (
            f"The rows do not look like averaging, in which a node's {rule}. If they are merely "
            "noisy, declare noise= or outliers=; otherwise use analyze."
        )
        if self.blanks:
            doubt += (
                f" {self.blanks:,} steps end at exactly 0 in every node: if zeros pad the runs, "
                "cut them off or write NaN there."
            )
        return [] if self.averages else [doubt]


A = TypeVar("A", bound=Averaging)


class NetworkQuestion(Question[A], Generic[A]):
    """A question about nodes that average each other's values."""

    def __init__(self, dim: int, min_edge_weight: float | None) -> None:
        if dim < 2:
            raise ValueError("a network needs at least 2 nodes, but the states have 1 entry")
        # In the paper's rule no edge weighs less than 1/n.
        given = 1 / dim if min_edge_weight is None else min_edge_weight
        self.dim, self.min_edge_weight = dim, probability(given, "min_edge_weight", allow_one=True)

    def pilot(self, run: Run, kind: Kind | None) -> Pilot:
        return network_pilot(run, kind, groups_given=False)

    def worth(self, method: Method[Any], bounds: Bounds, proposal: A, model: Model) -> float:
        # Proved edges are worth having even where they settle nothing.
        return (
            super().worth(method, bounds, proposal, model)
            + self.edges(bounds, proposal).proved.any() / 2
        )

    def decided(self, frame: Frame, bounds: Bounds, proposal: A) -> int:
        return sum(self.verdicts(bounds, proposal).values())

    def edges(self, bounds: Bounds, proposal: A) -> Edges:
        """Return what is proved of single edges."""
        known = bounds if proposal.averages else bounds.withheld(1)
        return Edges.of(known, self.dim, proposal.heard)

    def proposed(self, survey: Survey, columns: Array | None, **more: Any) -> A:
        """Propose the span of `columns`, which were read off the survey."""
        model, facts = survey.model, averaging_rule(survey, signed=self.proposal.signed)
        candidate, crossings = None, 0
        if columns is not None:
            route = "modes" if model.pilot.fit.explained else "mean"
            candidate = with_provenance(Candidate(columns), Provenance(route, rows=survey.rows))
            if not model.pilot.head.form.extra and (pattern := Pattern.spanning(candidate.basis)):
                crossings = int(
                    pattern.leaves_range(
                        model.pilot.head.x, model.pilot.head.y, model.row_errors
                    ).sum()
                )
        return self.proposal(
            candidate,
            *facts,
            heard=survey.heard,
            blurred=model.pilot.fit.noisy,
            crossings=crossings * (crossings > model.premises.outliers),
            unfit="" if model.pilot.fit.explained else model.pilot.fit.reason,
            later=survey.later_edges(),
            blanks=int(np.count_nonzero(~model.pilot.head.y.any(axis=1))),
            **more,
        )

    def moved(self, proposal: A, columns: Array, **more: Any) -> A:
        """Return the proposal for the span of other `columns`, which all the rows suggest."""
        assert proposal.candidate is not None
        candidate = with_provenance(Candidate(columns), provenance_of(proposal.candidate))
        same = np.array_equal(candidate.basis, proposal.candidate.basis)
        return replace(proposal, candidate=candidate, crossings=proposal.crossings * same, **more)

    def doubts_on_weights(self, found: Answer[A]) -> list[str]:
        """Return a sentence if the rows show an edge that weighs less than was assumed."""
        assert found.ledger is not None
        proposal, method, bounds = found.proposal, method_of(found.ledger), found.bounds
        weakest = proposal.weakest_edge if fits_count(found) else None
        if weakest is not None and weakest < self.min_edge_weight:
            return [
                f"The rows show an edge of weight {weakest:.3g}, below the assumed least weight "
                f"{self.min_edge_weight:.4g}. If you know the true least weight, pass "
                "min_edge_weight=."
            ]
        if isinstance(bounds, MeanBounds) and bounds.mean_interval is not None and bounds.estimate:
            seen = bounds.estimate.edges & ~np.eye(self.dim, dtype=bool)
            faintest = float(np.abs(bounds.mean_interval).max(axis=0).min(initial=1.0, where=seen))
            if faintest < bounds.share * self.min_edge_weight:
                return [
                    f"The rows show an edge whose weight times its share of the steps is at most "
                    f"{rounded_up(faintest, 2)}, below the {self.min_edge_weight:.4g} × "
                    f"{bounds.share:.4g} that was assumed. Lower min_edge_weight= or "
                    "min_mode_probability=."
                ]
        if found.ledger.job.first_steps and _breaks_pattern(proposal):
            return [
                "Only the first step of each run counts, and the later steps show an edge that "
                "those rule out. Some mode may never act first: start runs in every mode."
            ]
        quiet = proposal.quiet_distance
        for why, text, size in method.reasons(found.ledger.evidence, bounds):
            if why is Why.INEXACT and size > quiet and (math.isinf(size) or quiet < 1e300):
                return [text]
        if proposal.crossings:
            return [CROSSINGS.format(proposal.crossings)]
        return []

    def more_rows(self, found: Answer[A], excess: float, goal: str) -> str:
        """Say what would bring a bound down that is `excess` times too large for a verdict."""
        advice = (
            "If edges weigh more, or are more often active, than assumed, declare that with "
            "min_edge_weight= and min_mode_probability=."
        )
        if not isinstance(found.bounds, MeanBounds):
            return f'{advice} plan(goal="{goal}") tells whether more rows would do.'
        rows = found.bounds.samples * min(excess, 1e20) ** 2  # The width falls like 1/√N or faster.
        return (
            f"{advice} Otherwise about {rows:.1e} rows should do."
            if rows < PRACTICAL_ROWS
            else advice
        )


def _breaks_pattern(proposal: Averaging) -> bool:
    """Tell whether an edge of the later steps joins two groups, or has the wrong sign."""
    assert proposal.candidate is not None
    basis = proposal.candidate.basis
    return any(
        basis[int(i)] @ basis[int(j)] * weight <= 0 for i, j, weight in proposal.later if i != j
    )


def fits_count(found: Answer[Any]) -> bool:
    """Tell whether the pilot's fits are modes, not a mixture of many that "mean" did better on."""
    return not (found.proposal.blurred and isinstance(found.bounds, MeanBounds))


def fitted_graphs(found: Answer[Any]) -> list[Array] | None:
    """Return the weights of the edges of each fitted mode."""
    graphs = found.proposal.graphs
    if graphs is None or (found.certificate is not None and not fits_count(found)):
        return None
    return list(np.array(graphs))


def drawn_graph(
    mode: int | None, graphs: list[Array] | None, proved: Array
) -> tuple[Array | None, Array | None, str]:
    """Return the weights to draw, those that place the nodes, and a caption."""
    whole, caption = proved, "Edges that were proved."
    if not proved.any() and graphs is not None:
        largest = np.abs(graphs).argmax(axis=0)[None]
        whole, caption = np.take_along_axis(np.array(graphs), largest, 0)[0], "Edges of all fits."
    if mode is None:
        return (whole, whole, caption) if whole.any() else (None, None, "No edge was proved.")
    if graphs is None:
        raise ValueError("mode cannot be drawn, since the modes were not fitted")
    mode = whole_number(mode, "mode", most=len(graphs) - 1)
    return graphs[mode], whole, f"Edges of fitted mode {mode}."


def with_certificate(report: Report, certificate: Certificate, choice: str) -> Report:
    """Append the certificate's report, without its verdict on a leak: those on edges say more."""
    return add_certificate(report, certificate, choice, without="Leak")


def needs_drift(verdict: str) -> str:
    """Say which methods could prove a verdict that rests on the drift."""
    givers = names_of(lambda kind: kind.traits.bounds_drift, "and")
    return f"{verdict} needs a bound on the drift, which {givers} give."


def verdict_line(status: Status, claim: str, counterexample: str = "") -> str:
    """State a verdict for a report."""
    return {
        Status.PROVED: f"proved: {claim}",
        Status.REFUTED: f"refuted: {counterexample}",
        Status.UNDECIDED: f"undecided: not proved that {claim}",
    }[status]


def node_names(names: Sequence[Any] | None, source: Source) -> tuple[Any, ...]:
    """Return the user's names, else the source's, else the indices."""
    if names is None:
        return tuple(source.names or range(source.dim))
    if isinstance(names, str) or len(names) != source.dim:
        raise ValueError(f"names must have one entry for each of the {source.dim} nodes")
    return tuple(names)


def node_set(nodes: Sequence[int], names: Sequence[Any]) -> str:
    """Name a set of nodes for a report."""
    shown = [str(names[node]) for node in nodes[:_MOST_NAMES]]
    more = [f"… {len(nodes) - _MOST_NAMES} more"] if len(nodes) > _MOST_NAMES else []
    return "{" + ", ".join(shown + more) + "}"
