"""Whether a switched system is stable however it switches: the case of the zero subspace."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from ..checks.visits import VISITS, Visits
from ..discovery.lyapunov.weights import WIDEST_WEIGHT, growth_of_matrices, principal_axes
from ..discovery.subspaces.stability import stability_candidate
from ..engine.evidence import Evidence
from ..engine.job import Job
from ..engine.run import Run
from ..growth.intervals import Growth, Searches
from ..growth.rules import RuleGrowth
from ..growth.search import NARROW
from ..maths.subspace import Frame, as_frame
from ..methods import Kind
from ..methods.base import Forecast, Method
from ..methods.identification import not_worth_fitting
from ..model.premises import DEFAULT_BETA
from ..model.switching import Dwell, Markov, Rule, as_rule
from ..pilot.loudness import known_loudness
from ..pilot.model import Model
from ..pilot.reading import read_pilot
from ..pilot.rows import Pilot
from ..pipeline import answer
from ..pipeline.question import Proposal, Question
from ..pipeline.request import Options, Request
from ..results.candidate import Candidate, provenance_of, with_provenance
from ..results.certificate import Bounds, Certificate, bounds_of, scope_of
from ..results.estimate import (
    ESTIMATE_LABEL,
    Estimating,
    Estimator,
    estimate_fields,
    estimate_lines,
)
from ..results.plots.growth import plot_envelope
from ..results.report import Report, Status, rounded_down, rounded_up
from ..runtime.arguments import probability
from ..sources.base import Origin, Source
from ..sources.resolve import as_source
from .estimated_rate import rate_estimator
from .obedience import apparent_rules, breach
from .outputs import premises_of_lags, unseen_words, with_memory
from .radius import UNSTABLE
from .ruled import HiddenWords, RuledSearches, measures_chances
from .switching import add_rule, interval_text, plot_rule, rule_lines, witness_text
from .verdicts import VERDICT_MARGIN, Certified, add_certificate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..runtime.arguments import Array

# Among methods that prove stability, a lower bound counts only if it is this share of the upper.
# So it is never bought with a much worse upper bound.
_TELLING = 0.9
# About the share of β on which "cover" shows a true mode near one fit.
_CONVERSE = 1e-7


@dataclass(frozen=True, eq=False, repr=False)
class Stability(Estimating, Certified):
    """The result of `certify_stability`. If neither verdict is True, the question is undecided.

    Attributes
    ----------
    jsr_interval : (float, float)
        A lower and an upper bound on the joint spectral radius: the fastest growth per step, in
        the long run, under any sequence of modes. Without fitted modes it is (0, `jsr_bound`).
    stable : bool
        Proved: every trajectory goes to zero. False means not proved.
    unstable : bool
        Proved: some sequence of modes makes a trajectory grow. Random switching may still be
        stable. False means not proved.
    witness : tuple of int, or None
        A cycle that grows by at least the lower bound per step; None if that is 0. It indexes
        M = ``certificate.matrices``, in the order applied: (0, 1) stands for ``M[1] @ M[0]``.
    jsr_bound : float
        The upper bound that one quadratic function gives. That of `jsr_interval` is no larger.
    P : numpy.ndarray
        Its Lyapunov matrix: Aᵀ P A ⪯ jsr_bound² P in every mode.
    certificate : Certificate
    choice : str
        Which method was used, and why.
    switching : Dwell, Bursts, Transitions, Markov or None
        The rule, with its `steps` or `probabilities` filled in. The interval, the verdicts and the
        witness are then about that rule. `jsr_bound`, `P` and the certificate are about any.
    estimate : IntervalEstimate or None
        Not proved: the growth per step of the fitted modes, `.value`, in an approximate 95%
        interval from `.low` to `.high`. Under `Markov`, that of the root mean square. None
        without a fit.
    """

    jsr_bound: float
    stable: bool
    P: Array
    certificate: Certificate
    choice: str
    jsr_interval: tuple[float, float]
    unstable: bool
    witness: tuple[int, ...] | None
    _growth: Growth
    #: Those of the fitted modes, if they were recorded.
    _names: tuple[str, ...]
    switching: Rule | None = None
    #: What is proved under the rule, or why it could not be used.
    _ruled: RuleGrowth | str | None = None
    #: What the log shows of the switching, and the words that limit a claim of stability.
    _remarks: tuple[str, ...] = ()
    _scope: str = ""
    _estimator: Estimator | None = None

    def _unproved(self) -> dict[str, Any]:
        return {} if self.stable or self.unstable else estimate_fields(self.estimate)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """The rule, if the bounds use one, and the premises of the certificate."""
        ruled = self._ruled
        rule = rule_lines(ruled) if self.switching and isinstance(ruled, RuleGrowth) else []
        return (*rule, *self.certificate.assumptions)

    @property
    def reasons(self) -> tuple[str, ...]:
        """Why there is no verdict."""
        if self.stable or self.unstable:
            return ()
        return self.certificate.reasons or (self._advice(),)

    def _advice(self) -> str:
        if isinstance(self._ruled, str) and self.certificate.conclusive:
            return self._ruled
        return _advice(self._growth, self.certificate, ruled=self._ruled is not None)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the band that holds the worst trajectory, or vary the rule. Needs matplotlib."""
        status = self._verdicts()["stable"]
        if isinstance(self._ruled, RuleGrowth):
            return plot_rule(ax, self._ruled, status)
        return plot_envelope(ax, self.jsr_interval, self._growth.overshoot, status)

    def _verdicts(self) -> dict[str, Status]:
        return {"stable": Status.of(self.stable, self.unstable)}

    def _report(self) -> Report:
        status, sense = (
            self._verdicts()["stable"],
            " in mean square" * isinstance(self.switching, Markov),
        )
        sense += " under a rule of switching" * (self.switching is not None)
        title = f"Stability{sense}: {status}"
        report = Report(title + self._scope * self.stable)
        if self.switching and isinstance(self._ruled, RuleGrowth):
            add_rule(report, self._ruled, status)
        else:
            self._add_any_switching(report)
        if status is Status.UNDECIDED:
            report.entries.insert(1, ("What would decide", [self._advice()]))
            if lines := estimate_lines(self.estimate, "What would decide"):
                report.entries.insert(1, (ESTIMATE_LABEL, lines))
        report.add("In the log", self._remarks)
        add_certificate(report, self.certificate, self.choice)
        return replace(report, title=title) if self.unstable else report

    def _add_any_switching(self, report: Report) -> None:
        lower, upper = self.jsr_interval
        which = "these" if scope_of(self.certificate) else "the"
        if self.stable:
            meaning = (
                f"Every trajectory goes to zero, however {which} modes switch, if no noise, input "
                "or offset drives it."
            )
            meaning += " Words of modes that were never seen must not occur." * bool(self._scope)
        else:
            meaning = UNSTABLE if self.unstable else "Neither stability nor instability is proved."
        report.add("Meaning", [meaning])
        growth = [f"joint spectral radius in {interval_text(lower, upper)}"]
        if upper < self.jsr_bound * (1 - NARROW):
            growth.append(f"one quadratic function (.P) gives only {rounded_up(self.jsr_bound, 6)}")
        if self.unstable and scope_of(self.certificate):
            growth.append("The upper end leaves out rare modes. The refutation holds regardless.")
        if not lower and self.certificate.conclusive and self._ruled is None:
            growth.append(_why_no_lower_bound(self.certificate))
        report.add("Growth per step", growth)
        if self.witness is not None:
            modes = [f'"{self._names[k]}"' if self._names else k for k in self.witness]
            where = "" if self._names else " The numbers index .certificate.matrices."
            report.add("Witness", [witness_text(modes, lower) + where])

    def __repr__(self) -> str:
        lower, upper = self.jsr_interval
        return (
            f"Stability(jsr_bound={rounded_up(self.jsr_bound, 6)}, stable={self.stable}, "
            f"unstable={self.unstable}, "
            f"jsr_interval=({rounded_down(lower, 6)}, {rounded_up(upper, 6)})"
            f"{f', switching={self.switching}' * (self.switching is not None)})"
        )


class StabilityQuestion(Question[Proposal]):
    """Does every mode shrink one norm, or does some cycle of modes grow?"""

    proposal = Proposal

    def __init__(self, searches: Searches | None = None) -> None:
        self.call = {"the function": "certify_stability"}
        self.searches, self.visits = searches or Searches(), Visits()

    def observe(self, evidence: Evidence) -> None:
        self.visits = evidence.statistics[VISITS]

    def pilot(self, run: Run, kind: Kind | None) -> Pilot:
        unfit = not_worth_fitting(run.source, run.premises)
        return (
            read_pilot(run, known_loudness(run), unfit=unfit) if unfit else super().pilot(run, kind)
        )

    def propose(self, model: Model) -> Proposal:
        if not_worth_fitting(model.run.source, model.premises):
            return Proposal(Candidate(np.empty((model.run.source.dim, 0))))
        return Proposal(stability_candidate(model.pilot.head, **model.settings))

    def verdicts(self, bounds: Bounds, proposal: Proposal) -> dict[str, bool]:
        return {"stable": _shrinks(bounds.contraction)}

    def decided(self, frame: Frame, bounds: Bounds, proposal: Proposal) -> int:
        growth = self.searches.proved(frame, bounds)
        return _shrinks(growth.upper) or _grows(growth.lower)

    def revised(self, proposal: Proposal, bounds: Bounds) -> Proposal:
        """Take the weight from the sets themselves, which know what the pilot's fit does not."""
        if bounds.sets is None or bounds.others is not None or proposal.candidate is None:
            return proposal
        if (form := self.searches.of_sets(bounds.sets).P) is None:
            return proposal
        axes, scales = principal_axes(np.asarray(np.linalg.cholesky(form).T, float))
        if scales.max() > WIDEST_WEIGHT:
            return proposal
        weighted = Candidate(np.empty((len(form), 0)), complement=axes, weight=scales)
        return Proposal(with_provenance(weighted, provenance_of(proposal.candidate)))

    def worth(self, method: Method[Any], bounds: Bounds, proposal: Proposal, model: Model) -> float:
        """Count 1 for either verdict, and up to ½ for a narrow interval."""
        box, quadratic = model.run.source.simulator, _shrinks(bounds.contraction)
        # Once there is a verdict, a narrower interval is not worth more queries.
        costly = box is not None and box.opaque
        if costly and quadratic:
            return 1
        growth = self.searches.expected(method.frame, bounds, below=True)
        stable, share = _shrinks(growth.upper), growth.lower / growth.upper if growth.lower else 0
        decided = stable or _grows(growth.lower)
        if (costly and decided) or (stable and share < _TELLING):
            share = 0
        return decided + share / 2

    def forecast(self, method: Method[Any], model: Model) -> Forecast:
        """Expect the contraction in the best norm that is found, quadratic or not."""
        quadratic = method.forecast(model)

        def expected(samples: int) -> Bounds:
            bounds = quadratic(samples)
            upper = self.searches.expected(method.frame, bounds, below=False).upper
            return replace(bounds, contraction=upper)

        return expected

    def samples(self, job: Job, model: Model) -> int | None:
        """Ask an exact black box enough for a lower bound, unless the quadratic bound decides."""
        usual, run = super().samples(job, model), model.run
        if usual is None or run.inspection.identified is None:
            return usual
        if _shrinks(growth_of_matrices(model.pilot.matrices, job.frame.outside)):
            return usual
        # Twice the rows of each mode that Chernoff's bound needs.
        rows = -4 * math.log(_CONVERSE * run.premises.beta) / run.premises.min_mode_probability
        return max(
            usual, math.ceil(rows if run.budget.spare is None else min(rows, run.budget.spare))
        )


class RuledQuestion(StabilityQuestion):
    """The same for the sequences that a rule allows, which needs a fit of each mode."""

    searches: RuledSearches

    def observe(self, evidence: Evidence) -> None:
        self.visits = self.searches.visits = evidence.statistics[VISITS]

    def worth(self, method: Method[Any], bounds: Bounds, proposal: Proposal, model: Model) -> float:
        """Count up to 1 for small balls, if they bear the names that the rows record."""
        unnamed = model.run.source.form.labelled and bounds.names is None
        if bounds.matrices is None or bounds.radius is None or unnamed:
            return _shrinks(bounds.contraction) / 2
        below = bounds.occupied is not None and np.isfinite(bounds.occupied).all()
        return (1.0 if below else _TELLING) / (1 + bounds.radius)


def certify_stability(
    source: Any,
    *,
    modes: int | None = None,
    method: str | None = None,
    switching: Rule | None = None,
    **options: Unpack[Options],
) -> Stability:
    """Enclose the fastest growth, and so prove or refute stability, under any switching or a rule.

    Parameters
    ----------
    source, modes, method, **options
        As for `analyze`. A log may show only outputs: see `lags` in `trajectories`.
    switching : Dwell, Bursts, Transitions or Markov, optional
        A rule that the modes obey. All but `Dwell` name modes, which the rows must then record.

    Returns
    -------
    Stability

    See Also
    --------
    joint_spectral_radius : The same for known matrices.

    Examples
    --------
    >>> import switchspan as ss
    >>> system = ss.SwitchedSystem([[[0.5, 2.0], [0.0, 0.5]], [[0.6, 0.0], [0.0, -0.3]]])
    >>> ss.certify_stability(system, modes=2, rng=0).stable
    True

    Each of these modes is stable alone, but taking turns they grow.

    >>> system = ss.SwitchedSystem([[[0.7, 0.7], [0.0, 0.7]], [[0.7, 0.0], [0.7, 0.7]]])
    >>> result = ss.certify_stability(system, modes=2, rng=0)
    >>> result.unstable, result.witness, round(result.jsr_interval[0], 4)
    (True, (0, 1), 1.1326)
    """
    source, rule = as_source(source, outputs=True), as_rule(switching)
    lags = source.lags or 1
    _refuse_unusable(rule, source, modes)
    if measures_chances(rule):
        beta = probability(options.get("beta", DEFAULT_BETA), "beta")
        beta /= 2  # safety: β: share for the chances
        options["beta"] = beta
    question = StabilityQuestion(HiddenWords() if lags > 1 else None)
    if rule is not None or (lags > 1 and source.form.labelled):
        question = RuledQuestion(RuledSearches(rule or Dwell(1), lags, options.get("beta", 0.0)))
    found = answer(Request.of(source, modes, method, with_memory(options, lags)), question)
    certificate, names = found.certificate, found.bounds.names or ()
    assert certificate is not None
    if source.lags:
        premises = (*premises_of_lags(lags, names), *certificate.assumptions)
        certificate = replace(certificate, assumptions=premises)
    frame = as_frame(certificate)
    factor, growth = frame.outside, question.searches.proved(frame, found.bounds)
    complete = not found.caveat  # safety: a verdict needs rare modes
    searches = question.searches
    ruled = (
        searches.under(found.bounds) if isinstance(searches, RuledSearches | HiddenWords) else None
    )
    if isinstance(ruled, RuleGrowth):
        ends = {name: getattr(growth, name) for name in ("upper", "overshoot")}
        ruled = replace(ruled, growth=replace(ruled.growth, **ends))
    # With lags, the visits are to words.
    visits, unseen = (
        (question.visits, "") if lags == 1 else (Visits(), names and unseen_words(names))
    )
    rule_used = ruled.switching if rule and isinstance(ruled, RuleGrowth) else rule
    return Stability(
        jsr_bound=certificate.contraction,
        stable=_shrinks(growth.upper) and complete,
        P=factor.T @ factor,
        certificate=certificate,
        choice=f"{found.choice} {'' if _grows(growth.lower) else found.caveat}".strip(),
        jsr_interval=(growth.lower, growth.upper),
        unstable=_grows(growth.lower),
        witness=growth.witness,
        _growth=growth,
        _names=names,
        switching=rule_used,
        _ruled=ruled,
        _remarks=_remarks(rule, ruled, visits, refuted=_grows(growth.lower)),
        _scope=", if the switching avoids the words that were never seen" * bool(unseen),
        _estimator=rate_estimator(found.first_fit, rule if isinstance(rule, Markov) else rule_used),
    )


def _refuse_unusable(rule: Rule | None, source: Source, modes: int | None) -> None:
    """Refuse, before any row is read, what this source cannot answer."""
    kind, lagged, labelled = type(rule).__name__, (source.lags or 1) > 1, source.form.labelled
    if lagged and labelled and modes is not None:
        raise ValueError("with lags=, each word of recorded modes is fitted, so leave modes= out")
    if rule is None:
        return
    if not labelled and (lagged or not isinstance(rule, Dwell)):
        raise ValueError(
            f"{kind} needs the modes to be recorded or known: pass mode= with the rows, or give "
            "known matrices to joint_spectral_radius" + "; Dwell needs neither" * (not lagged)
        )
    if lagged and isinstance(rule, Markov):
        raise ValueError("with lags=, switching may be Dwell, Bursts or Transitions, not Markov")
    if measures_chances(rule) and source.origin is not Origin.LOGGED:
        raise ValueError("only a log shows which mode follows which; give Markov probabilities")


def _remarks(
    rule: Rule | None, ruled: RuleGrowth | str | None, visits: Visits, *, refuted: bool
) -> tuple[str, ...]:
    """Say if the log breaks the rule, or which it seems to obey if that would help."""
    if rule and isinstance(ruled, RuleGrowth) and ruled.names and visits.counts:
        how = breach(rule if isinstance(rule, Markov) else ruled.switching, visits, ruled.names)
        text = f"The log itself breaks this rule: {how}. The verdict is not about its switching."
        return (text,) if how else ()
    wanted = measures_chances(rule) or (refuted and rule is None)
    if not (rules := apparent_rules(visits) if wanted else []):
        return ()
    return (f"The recorded modes seem to obey a rule. Try switching={' or '.join(rules)}.",)


def _shrinks(upper: float) -> bool:
    margin = VERDICT_MARGIN  # safety: margin of stable
    return upper < 1 - margin


def _grows(lower: float) -> bool:
    return lower > 1 + VERDICT_MARGIN


def _why_no_lower_bound(certificate: Certificate) -> str:
    occupied = bounds_of(certificate).occupied
    if certificate.matrices is None:
        return f'A lower bound needs fitted modes, and "{certificate.method}" fits none.'
    if occupied is None or math.isinf(occupied.min()):
        return "A lower bound needs more rows, to show that a true mode lies near a fitted one."
    return "No cycle of the fitted modes grows by more than their errors could undo."


def _advice(growth: Growth, certificate: Certificate, *, ruled: bool) -> str:
    """Say what would settle a question that is undecided."""
    more = 'More rows, or less noise: plan(goal="stable") tells how many.'
    if not certificate.conclusive:
        return 'A conclusive certificate: see "Why".'
    if _shrinks(growth.upper):
        return "More rows, or modes=: the bound is below 1, but leaves out modes that are not rare."
    if ruled:
        about = f" The fitted modes grow by about {growth.fitted[0]:.4g}." if growth.fitted else ""
        return f"More rows, or less noise.{about}"
    if growth.fitted is None:
        return (
            f"{more} Only fitted modes can refute stability, or prove it where no quadratic "
            "function does. For those, declare modes= and noise=, and name no method."
        )
    least, most = growth.fitted
    if abs(least - 1) < 1e-7 and growth.upper < 1.01:
        return (
            "Probably nothing: the fitted modes have a cycle that neither grows nor shrinks. If "
            "they all fix a subspace, as in consensus, analyze bounds the growth outside it."
        )
    if least > 1:
        return (
            f"More rows, or less noise. The fitted modes have a cycle that grows by {least:.6g} "
            "per step, but the true modes are not shown to be near enough to them."
        )
    if most < 1 or growth.upper - most > most - least:
        return f"{more} The fastest cycle of the fitted modes grows by {least:.6g} per step."
    return (
        "Not more rows: the search reached its limits on the fitted modes themselves. They are "
        "too large or too many, or their radius is too near 1."
    )
