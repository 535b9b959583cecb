"""Where opinion settles in a hidden network of friends and foes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from ...discovery.subspaces.fixed import fixed_space, signs_within
from ...maths.bounds import TINY
from ...maths.partitions import Adjacency, closed_parts, two_coloured
from ...maths.subspace import sign_pattern
from ...methods.mean import MeanBounds
from ...pilot.model import Model
from ...pipeline import answer
from ...pipeline.question import Answer
from ...pipeline.request import Options, Request
from ...results.certificate import Bounds, Certificate
from ...results.plots.networks import plot_network
from ...results.report import Report, Status, rounded_up
from ...runtime.arguments import Array
from ...sources.resolve import as_source
from ..verdicts import VERDICT_MARGIN, Certified, persistence_tangent
from .averaging import (
    Averaging,
    NetworkQuestion,
    drawn_graph,
    fitted_graphs,
    needs_drift,
    node_names,
    node_set,
    verdict_line,
    with_certificate,
)
from .graphs import as_networkx
from .survey import Survey

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class StableOpinion(Certified):
    """The result of `stable_opinion`.

    Attributes
    ----------
    vector : numpy.ndarray or None
        A unit vector u that every mode seems to fix; None if none was found.
    camps : list of list of int, or None
        The nodes where u is positive, and those where it is negative. None without u, or if the
        modes fix several independent vectors, so that the camps depend on the first opinions.
    names : tuple
        The name of each node. `named_camps` is `camps` by name.
    distance : float
        Every unit vector that a mode fixes is within this of ±u. Infinite if nothing was proved.
    exists : bool
        Proved: every mode fixes u, given that no edge weighs less than `min_edge_weight`.
    frustrated : bool
        Proved: no pattern of signs is fixed by all modes.
    frustrated_cycle : list of int, or None
        The proof of that: nodes that proved edges join in a ring, an odd number of them negative.
    min_edge_weight : float
    graphs : list of numpy.ndarray, or None
        For each fitted mode, the signed weight with which node i listens to node j, at [i, j].
    reasons : tuple of str
        Why something was not proved.
    certificate : Certificate or None
        None if no vector was found.
    choice : str
        Which method was used, and why.
    """

    vector: Array | None
    camps: list[list[int]] | None
    names: tuple[Any, ...]
    distance: float
    exists: bool
    min_edge_weight: float
    graphs: list[Array] | None
    reasons: tuple[str, ...]
    certificate: Certificate | None
    choice: str
    frustrated: bool
    frustrated_cycle: list[int] | None
    #: An estimate of the weight of each proved edge.
    _weights: Array
    #: The certificate, which may have served only to prove edges.
    _grounds: Certificate
    #: The cycle in words.
    _conflict: str

    @property
    def _certificate(self) -> Certificate:
        return self._grounds

    @property
    def named_camps(self) -> list[list[Any]] | None:
        camps = self.camps
        return None if camps is None else [[self.names[node] for node in camp] for camp in camps]

    def to_networkx(self) -> Any:
        """Return the proved edges as for `ConsensusGroups`; each node has its ``camp``: ±1 or 0."""
        camps = np.zeros(len(self.names), int)
        for sign, camp in zip((1, -1), self.camps or (), strict=False):
            camps[camp] = sign
        return as_networkx(self.names, self._weights, {"camp": camps.tolist()})

    def plot(self, ax: Axes | None = None, *, mode: int | None = None) -> Axes:
        """Draw the camps with their edges, or with those of one of `graphs`. Needs matplotlib."""
        camps = self.camps or ([] if self.frustrated_cycle is None else [self.frustrated_cycle])
        others = sorted(set(range(len(self.names))).difference(*camps))
        title = f"Stable opinion: {self._headline()}.\nExists: {self._verdicts()['exists']}."
        weights, whole, caption = drawn_graph(mode, self.graphs, self._weights)
        caption += " The first colour marks a cycle whose signs conflict." * self.frustrated
        groups = [group for group in (*camps, others) if group]
        return plot_network(ax, title, groups, self.names, weights, caption, layout_from=whole)

    def _verdicts(self) -> dict[str, Status]:
        return {"exists": Status.of(self.exists, self.frustrated)}

    def _headline(self) -> str:
        if self.vector is None:
            return "none found" + ", and the network is frustrated" * self.frustrated
        if self.camps is None:
            return "the camps are not determined"
        camps = "two camps" if self.camps[1] else "one camp"
        return (
            camps if self.exists or math.isfinite(self.distance) else f"not proved; may be {camps}"
        )

    def _report(self) -> Report:
        report = Report(f"Stable opinion: {self._headline()}")
        report.add("Camps", [node_set(camp, self.names) for camp in self.camps or () if camp])
        if self.camps is not None:
            distance = rounded_up(self.distance)
            near = (
                f"proved: every stable unit vector is within {distance} of this one or its negative"
            )
            report.add("Distance", [near if math.isfinite(self.distance) else "not bounded"])
        what = "this vector" if self.camps else "some pattern of signs"
        fixes = f"every mode fixes {what}, if edges weigh at least {self.min_edge_weight:.4g}"
        report.add("Exists", [verdict_line(self._verdicts()["exists"], fixes, self._conflict)])
        reasons = [each for each in self.reasons if not (self._conflict and self._conflict in each)]
        report.add("Why not" if self.camps else "Why", reasons)
        return with_certificate(report, self._grounds, self.choice)

    def __repr__(self) -> str:
        camps = "not determined" if self.camps is None and self.vector is not None else self.camps
        return (
            f"StableOpinion(camps={camps}, distance={rounded_up(self.distance)}, "
            f"exists={self.exists}{', frustrated=True' * self.frustrated})"
        )


@dataclass(frozen=True, eq=False)
class Signs(Averaging):
    """A vector whose signs tell the camps."""

    signed = True

    #: How many independent vectors seem to be fixed. With none, the vector only lets a run start.
    fixed: int = 1


class OpinionQuestion(NetworkQuestion[Signs]):
    """Is there a pattern of signs that every mode fixes?"""

    proposal = Signs
    network = "signed"

    def __init__(self, dim: int, min_edge_weight: float | None) -> None:
        super().__init__(dim, min_edge_weight)
        self.call = {"the function": "stable_opinion"}

    def propose(self, model: Model) -> Signs:
        survey = Survey(model)
        rest = survey.rest
        if rest is not None and not model.pilot.fit.explained:
            vector, fixed = rest.pattern.signs, 0 if rest.vanishes else len(rest.pattern.sizes)
        elif survey.fitted:
            basis = fixed_space(model.pilot.head, **model.settings)
            vector = signs_within(basis, _signs_of(*survey.signed_edges())[0])
            fixed = basis.shape[1]
        else:
            vector, fixed = _signs_of(*survey.signed_edges())
        if rest is not None and np.array_equal(np.sign(vector), rest.pattern.signs):
            survey.settles_as(rest.pattern)
        return self.proposed(survey, vector, fixed=fixed)

    def revised(self, proposal: Signs, bounds: Bounds) -> Signs:
        if not isinstance(bounds, MeanBounds) or bounds.estimate is None:
            return proposal
        edges, matrix = bounds.estimate.edges, bounds.estimate.matrix
        vector, fixed = _signs_of(edges & (matrix > 0), edges & (matrix < 0))
        # If the pilot's signs fit these edges too, the sums that were kept for them still serve.
        assert proposal.candidate is not None
        kept = np.sign(proposal.candidate.basis[:, 0])
        agrees = (np.outer(kept, kept) * matrix > 0)[edges].all()
        return self.moved(proposal, kept if agrees else vector, fixed=fixed)

    def verdicts(self, bounds: Bounds, proposal: Signs) -> dict[str, bool]:
        frustrated = bool(self.cycle(bounds, proposal))
        margin = VERDICT_MARGIN  # safety: margin of exists
        still = self.frustration(bounds) < self.min_edge_weight * (1 - margin)
        return {
            "exists": still and _is_all_signs(proposal) and proposal.averages and not frustrated,
            "distance": math.isfinite(persistence_tangent(bounds)),
            "frustrated": frustrated,
        }

    def frustration(self, bounds: Bounds) -> float:
        """Bound the weight of any edge whose sign disagrees with a pattern of signs.

        It is drift·√n/2, or for "mean" the deficit over twice the share of steps with that edge.
        See docs/mathematics.md#verdicts.
        """
        if isinstance(bounds, MeanBounds) and bounds.finite:
            return bounds.deficit / 2 / max(bounds.share, TINY)
        # Such an edge moves its listener's entry of u by 2w/√n.
        return math.inf if bounds.drift is None else bounds.drift * math.sqrt(self.dim) / 2

    def cycle(self, bounds: Bounds, proposal: Signs) -> list[int]:
        """Return a cycle of proved edges whose signs conflict, or []."""
        edges = self.edges(bounds, proposal)
        return two_coloured(edges.friendly, edges.hostile)[1]


def _signs_of(friendly: Adjacency, hostile: Adjacency) -> tuple[Array, int]:
    """Return the signs that edges suggest, and how many independent vectors they would fix."""
    pattern, cycle = two_coloured(friendly, hostile)
    return pattern.signs, 0 if cycle else closed_parts(friendly | hostile)


def stable_opinion(
    source: Any,
    *,
    modes: int | None = None,
    method: str | None = None,
    min_edge_weight: float | None = None,
    names: Sequence[Any] | None = None,
    **options: Unpack[Options],
) -> StableOpinion:
    """Find the opinion on which a hidden, switching, signed network settles.

    Parameters
    ----------
    source, modes, method, **options
        As for `analyze`. In every mode, the absolute values in each row of A must sum to 1.
    min_edge_weight, names : optional
        As for `consensus_groups`; here `exists` rests on the least weight.

    Returns
    -------
    StableOpinion

    Examples
    --------
    >>> import switchspan as ss
    >>> result = ss.stable_opinion(ss.examples.opinion(), modes=3, rng=0)
    >>> result.vector.tolist(), result.camps, result.exists
    ([0.5, -0.5, 0.5, 0.5], [[0, 2, 3], [1]], True)
    """
    source = as_source(source)
    named = node_names(names, source)
    question = OpinionQuestion(source.dim, min_edge_weight)
    found = answer(Request.of(source, modes, method, options), question)
    certificate, proposal, bounds = found.certificate, found.proposal, found.bounds
    assert certificate is not None

    edges, cycle = question.edges(bounds, proposal), question.cycle(bounds, proposal)
    reasons, conflict = proposal.doubts(), _in_words(cycle, named)
    exists = question.verdicts(bounds, proposal)["exists"]
    vector, camps, distance = None, None, math.inf
    if proposal.fixed:
        vector, tangent = certificate.basis[:, 0], persistence_tangent(bounds)
        distance = 2 * math.sin(math.atan(tangent) / 2) if math.isfinite(tangent) else math.inf
        camps = [np.flatnonzero(side * vector > 1e-9).tolist() for side in (1, -1)]
    if proposal.fixed > 1 and math.isinf(distance):
        camps = None
        reasons.append(
            f"The rows show {proposal.fixed} parts of the network that listen to no one outside "
            "themselves, or too few edges to join them. Each part settles by itself, so who agrees "
            "with whom depends on the first opinions. Ask about each part alone."
        )
    if cycle:
        reasons.append(f"Existence is refuted: {conflict}.")
    elif vector is None:
        exists = False
        reasons.append(
            "The rows show no vector that every mode fixes: the network looks unbalanced, or its "
            "modes disagree on the camps. That is not a proof; more rows, or a simulator, could "
            "prove the edges that conflict."
        )
    else:
        doubts = question.doubts_on_weights(found) if exists else []
        doubts += filter(None, [found.caveat])
        reasons += [*_shortfalls(question, found, exists, determined=camps is not None), *doubts]
        exists = exists and not doubts
    return StableOpinion(
        vector=vector,
        camps=camps,
        names=named,
        distance=distance,
        exists=exists,
        min_edge_weight=question.min_edge_weight,
        graphs=fitted_graphs(found),
        reasons=tuple(reasons),
        certificate=None if vector is None else certificate,
        choice=found.choice,
        frustrated=bool(cycle),
        frustrated_cycle=cycle or None,
        _weights=edges.weights,
        _grounds=certificate,
        _conflict=conflict,
    )


def _in_words(cycle: list[int], names: Sequence[Any]) -> str:
    if len(cycle) < 3:
        who = " and ".join(str(names[node]) for node in cycle)
        fault = "opposes itself" if len(cycle) == 1 else "are friends by one edge, foes by another"
        return f"{who} {fault}, so no pattern of signs is fixed" if cycle else ""
    ring = " – ".join(str(names[node]) for node in [*cycle, cycle[0]])
    return f"the cycle {ring} has an odd number of negative edges, so no pattern of signs is fixed"


def _is_all_signs(proposal: Signs) -> bool:
    pattern = None if proposal.candidate is None else sign_pattern(proposal.candidate.basis)
    return pattern is not None and bool(pattern.all())


def _shortfalls(
    question: OpinionQuestion, found: Answer[Signs], exists: bool, *, determined: bool
) -> list[str]:
    bounds, proposal, reasons = found.bounds, found.proposal, []
    if not bounds.finite:
        return ["The certificate is inconclusive."]
    if not _is_all_signs(proposal):
        reasons.append("Existence can be proved only for a vector whose entries are all ±1/√n.")
    elif bounds.drift is None:
        reasons.append(needs_drift("Existence"))
    elif not exists and proposal.averages:
        excess = question.frustration(bounds) / question.min_edge_weight
        more = question.more_rows(found, excess, "exists")
        reasons.append(f"The bounds are too wide to rule out a frustrated edge. {more}")
    if determined and math.isinf(persistence_tangent(bounds)):
        reasons.append(
            "The distance needs a contraction below 1. Either a single mode leaves the network "
            "unconnected, and so fixes other vectors too, or the bound is too loose."
        )
    return reasons
