"""The public calls: certify in one go, or summarize one of several jobs."""

from __future__ import annotations

from collections.abc import Sized
from typing import Any, Unpack

from numpy.typing import ArrayLike

from ..discovery.modes.fit import ModeFit
from ..engine.run import Run
from ..maths.subspace import Framed, as_frame
from ..methods import USUAL_METHOD, Kind, method_named, names_of
from ..methods.identification import not_worth_fitting
from ..model.noise import DeclaredNoise, GaussianNoise
from ..model.premises import DEFAULT_BETA
from ..model.sampling import Box
from ..pilot.loudness import first_loudness, known_loudness
from ..pilot.model import Model
from ..pilot.reading import pilot_beside, read_pilot, usual_pilot, with_loudness_of_fit
from ..pilot.rows import Pilot
from ..pipeline import answer
from ..pipeline.question import Answer, Proposal, Question
from ..pipeline.request import Options, Request
from ..results.candidate import Candidate, candidate_of
from ..results.certificate import Bounds, Certificate
from ..runtime.arguments import Rng
from ..sources.base import Origin
from ..sources.context import Form
from ..sources.resolve import as_source
from ..storage import PathLike
from .summary import Summary


def certify(
    source: Any,
    subspace: ArrayLike | Framed,
    *,
    modes: int | None = None,
    beta: float = DEFAULT_BETA,
    samples: int | None = None,
    budget: int | None = None,
    method: str | None = None,
    noise: DeclaredNoise = 0.0,
    state_noise: float | GaussianNoise = 0.0,
    noise_memory: int | None = None,
    outliers: int = 0,
    sampling: str | float | Box | ArrayLike | None = None,
    min_mode_probability: float | None = None,
    max_gain: float | None = None,
    fit: ModeFit | ArrayLike | None = None,
    rng: Rng = None,
    threads: int | None = None,
    progress: bool | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> Certificate:
    """Bound how far every hidden mode is from leaving a subspace invariant.

    Parameters
    ----------
    source
        Arrays ``(x, y)`` of shape (N, n), an iterator of such pairs, a `SwitchedSystem`, a
        `BlackBox`, files from `open_data`, or what `trajectories` or `pairs` returns.
    subspace : array_like or Candidate
        An (n, r) array whose columns span it, or one vector. It must have been chosen without
        these rows; a `Candidate` remembers its own rows, and they are not counted.
    modes : int, optional
        An upper bound on the number of modes, which are taken to be equally likely. Without it
        or `min_mode_probability`, the bounds cover every mode of probability 0.01 or more; with
        very few rows, only likelier ones. The report says which.
    beta : float, optional
        The probability that the certificate is wrong.
    samples : int, optional
        How many rows to certify on. By default all recorded rows; from a simulator, a million
        for "sharp", "paper" and "regression", and some thousands for "probe" and "cover".
    budget : int, optional
        The most states that a simulator is asked about, checks and fitting included.
    method : {"sharp", "paper", "probe", "cover", "identify", "regression", "mean", "settled"}
        "sharp" works on any rows, and is never weaker than "paper". "probe" needs a simulator,
        and "cover" needs modes that can be fitted; both are far tighter, and also bound the drift.
        "identify" needs no law of x, so it serves logs. "regression" averages noise away, if the
        modes are recorded or all can be fitted. "mean" bounds each entry of a network's mean
        matrix, and "settled" uses the steps of a log that lie near the subspace; both allow any
        number of modes. The default is "sharp"; for a log, inputs, recorded modes or a `Box`, it
        is the most promising.
    noise : float, GaussianNoise or "unknown", optional
        The error in each y: a bound on its norm, a Gaussian, or any error that is independent of
        x. Rows that are plainly noisy are taken as "unknown". Rounding needs no mention. On a log
        with recorded modes, or ``modes=1``, noise need not be declared: it is measured, and
        "unknown" means symmetric, of any law and size.
    state_noise : float or GaussianNoise, optional
        The same for the error in each x.
    noise_memory : int, optional
        On such a log, the steps over which the noise in a residual is correlated: 0 without a
        sensor's noise, 1 if that is white, and at most 12. By default the first rows tell.
    outliers : int, optional
        How many rows may be arbitrarily wrong, NaN included; up to a million.
    sampling : str, float, Box or array_like, optional
        The law of recorded x: "sphere" (any rotation-invariant law), "cube", a `Box`, the
        covariance matrix of a Gaussian (centred, for "sharp" and "paper"), a floor on the density
        of x/‖x‖ relative to the uniform one, or "unknown" (which certifies the risk alone). The
        rows are checked against it. The default is "sphere", and for a log "unknown"; there, a
        law is that of the states from which runs start.
    min_mode_probability : float, optional
        The probability of the rarest mode, if the modes are not equally likely.
    max_gain : float, optional
        A known bound on the norm of every mode, which "settled" needs.
    fit : ModeFit or array_like, optional
        The matrices for "cover". By default they are fitted on the first rows.
    rng : int or numpy.random.Generator, optional
        The seed. One seed gives one certificate, whatever `threads` and `executor` are.
    threads : int, optional
        By default every core that the process may use, or one for each task of an executor.
    progress : bool, optional
        Whether to show a bar on stderr. By default, only on a terminal or in a notebook.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Workers that read their own shards and send back summaries.
    checkpoint : path, optional
        A file in which to keep progress. The same call resumes from it.

    Returns
    -------
    Certificate
        Inconclusive, with the reasons, if an assumption fails or the rows are too few.

    References
    ----------
    G. O. Berger, R. M. Jungers and Z. Wang, "Data-driven invariant subspace identification for
    black-box switched linear systems", IEEE Conference on Decision and Control, 2022.

    Examples
    --------
    >>> import switchspan as ss
    >>> rows = ss.examples.opinion().sample(1_000_000, rng=0)
    >>> certificate = ss.certify(rows, [1, -1, 1, 1], modes=3)
    >>> round(certificate.coupling, 4), round(certificate.contraction, 4)
    (0.0106, 0.3333)
    """
    options = Options(
        beta=beta,
        samples=samples,
        budget=budget,
        noise=noise,
        state_noise=state_noise,
        noise_memory=noise_memory,
        outliers=outliers,
        sampling=sampling,
        min_mode_probability=min_mode_probability,
        max_gain=max_gain,
        rng=rng,
        threads=threads,
        progress=progress,
        executor=executor,
        checkpoint=checkpoint,
    )
    certificate = _answer(source, subspace, modes, method, fit, options).certificate
    assert certificate is not None
    return certificate


def summarize(
    source: Any,
    subspace: ArrayLike | Framed,
    *,
    modes: int | None = None,
    part: tuple[int, int] | None = None,
    method: str | None = None,
    fit: ModeFit | ArrayLike | None = None,
    **options: Unpack[Options],
) -> Summary:
    """Do one job's share of `certify`, and return a summary to save and `merge`.

    Parameters
    ----------
    source, subspace, modes, method, fit, **options
        As for `certify`.
    part : (int, int), optional
        ``(index, count)``: take only this one of `count` disjoint parts of the source, counting
        from 0. Jobs that each have their own source need none.

    Returns
    -------
    Summary

    Examples
    --------
    >>> import switchspan as ss
    >>> ss.summarize(ss.examples.opinion(), [1, -1, 1, 1], modes=3, samples=5000, rng=0)
    Summary(method='sharp', rows=5000)
    """
    ledger = _answer(
        source, subspace, modes, method, fit, options, mergeable=True, part=part
    ).ledger
    assert ledger is not None
    return Summary(ledger)


class GivenSubspace(Question[Proposal]):
    """How far is every mode from leaving this subspace invariant?"""

    proposal = Proposal
    finds_subspace = takes_shortcut = False

    def __init__(self, candidate: Candidate, fit: ModeFit | ArrayLike | None) -> None:
        self._candidate, self._fit = candidate, fit
        self.call = {"the function": "certify", "fit": "own" if fit is None else "given"}

    def pilot(self, run: Run, kind: Kind | None) -> Pilot:
        """Read and fit no more than the method needs. Without a method, all may be tried."""
        source, traits = run.source, None if kind is None else kind.traits
        if self._fit is not None:
            return pilot_beside(run, self._fit)
        if traits is not None and traits.needs_queries:
            return Pilot(run, known_loudness(run))
        if traits is not None and traits.bounds_drift and not traits.needs_fit:
            return read_pilot(run, known_loudness(run), unfit="The method needs no fitted modes.")
        if unfit := not_worth_fitting(source, run.premises):
            return read_pilot(run, known_loudness(run), unfit=unfit)
        if source.origin is Origin.LOGGED or source.form.extra or (traits and not traits.needs_law):
            return usual_pilot(run)
        if traits is not None and not traits.needs_fit:
            return Pilot(run, first_loudness(run))
        if traits is not None and run.premises.noisy:
            return with_loudness_of_fit(read_pilot(run, known_loudness(run)), may_object=False)
        return read_pilot(run, first_loudness(run))

    def propose(self, model: Model) -> Proposal:
        return Proposal(self._candidate)

    def verdicts(self, bounds: Bounds, proposal: Proposal) -> dict[str, bool]:
        return {}


def _takes_fit(kind: Kind) -> bool:
    return kind.traits.needs_fit and kind.traits.needs_law and not kind.traits.averages


def _answer(
    given: Any,
    subspace: ArrayLike | Framed,
    modes: int | None,
    name: str | None,
    fit: ModeFit | ArrayLike | None,
    options: Options,
    **how: Any,
) -> Answer[Proposal]:
    kind = method_named(USUAL_METHOD if name is None else name)
    if fit is not None and not _takes_fit(kind):
        takers = names_of(_takes_fit, "or")
        raise ValueError(f"fit is for method={takers} only, but method is {kind.traits.name!r}")
    sized = len(subspace) if isinstance(subspace, Sized) else None
    source = as_source(given, subspace.dim if isinstance(subspace, Framed) else sized)
    # The usual method needs states in every direction, which a box may lack, and knows nothing of
    # a log, inputs or recorded modes.
    unusual = isinstance(options.get("sampling"), Box) or source.form != Form()
    free = name is None and (unusual or source.origin is Origin.LOGGED)
    frame = as_frame(subspace, source.dim)
    candidate = subspace if isinstance(subspace, Candidate) else candidate_of(frame)
    request = Request(source, modes, options, None if free else kind, **how)
    return answer(request, GivenSubspace(candidate, fit))
