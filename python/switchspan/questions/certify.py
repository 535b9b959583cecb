"""The public calls: certify in one go, or summarize one of several jobs."""

from __future__ import annotations

from collections.abc import Sized
from typing import Any, Unpack

from numpy.typing import ArrayLike

from ..discovery.modes.fit import ModeFit
from ..engine.ledger import Ledger
from ..engine.run import execute
from ..maths.subspace import Framed, as_frame
from ..maths.used_rows import UsedRows
from ..methods import METHODS, USUAL_METHOD, Kind, method_named, names_of
from ..methods.identification import not_worth_fitting
from ..model.noise import GaussianNoise, Noise
from ..model.premises import DEFAULT_BETA
from ..model.sampling import Box
from ..pilot import Pilot, given_matrices
from ..pipeline.choose import check_served, chosen
from ..pipeline.conclude import conclude
from ..results.candidate import Candidate, provenance_of
from ..results.certificate import Certificate
from ..runtime.arguments import Rng
from ..sources.base import Origin
from ..sources.context import Form
from ..sources.resolve import as_source
from ..storage import PathLike
from .inquiry import pilot_of
from .preparation import Options, heeding_fit, new_job, opened_run, resumed_job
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
    noise: Noise = 0.0,
    state_noise: float | GaussianNoise = 0.0,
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
        x. Rows that are plainly noisy are taken as "unknown". Rounding needs no mention.
    state_noise : float or GaussianNoise, optional
        The same for the error in each x.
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
    return conclude(_ledger(source, subspace, modes, method, fit, options, None, mergeable=False))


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
    return Summary(_ledger(source, subspace, modes, method, fit, options, part, mergeable=True))


def _takes_fit(kind: Kind) -> bool:
    return kind.needs_fit and kind.needs_law and not kind.averages


def _ledger(
    given: Any,
    subspace: ArrayLike | Framed,
    modes: int | None,
    name: str | None,
    fit: ModeFit | ArrayLike | None,
    options: Options,
    part: tuple[int, int] | None,
    *,
    mergeable: bool,
) -> Ledger:
    # No other law can leave whole directions without a state, which the usual method needs.
    free = name is None and isinstance(options.get("sampling"), Box) and fit is None
    kind = method_named(USUAL_METHOD if name is None else name)
    if fit is not None and not _takes_fit(kind):
        takers = names_of(_takes_fit, "or")
        raise ValueError(f"fit is for method={takers} only, but method is {kind.name!r}")
    sized = len(subspace) if isinstance(subspace, Sized) else None
    source = as_source(given, subspace.dim if isinstance(subspace, Framed) else sized)
    # A log, inputs and recorded modes are nothing to the usual method either.
    free |= name is None and (source.origin is Origin.LOGGED or source.form != Form())
    call = {
        "the function": "certify",
        "fit": "own" if fit is None else "given",
        "method": None if free else kind.name,
    }
    fits = None if fit is None else given_matrices(fit, source.dim)
    look = not kind.needs_network
    fitting = not free and kind.needs_fit and fit is None
    with opened_run(
        source, modes, options, call, part, look=look, fits=fits, fitting=fitting
    ) as run:
        check_served(run, None if free else kind)
        frame, pilot = as_frame(subspace, source.dim), Pilot(run, given=fit)
        fitted_anyway = source.origin is Origin.LOGGED or source.form.extra or not kind.needs_law
        if not free and not kind.needs_fit and kind.bounds_drift:
            pilot = Pilot(run, unfit="The method needs no fitted modes.")
        elif unfit := not_worth_fitting(source, run.premises):
            pilot = Pilot(run, unfit=unfit)
        elif fitted_anyway:
            pilot = pilot_of(run) if fit is None else pilot
        elif fitting and run.premises.noisy:
            pilot = heeding_fit(pilot, may_object=False)
        used = provenance_of(subspace).rows if isinstance(subspace, Candidate) else UsedRows()
        learns = fit is None and (free or kind.needs_fit or kind.skips_pilot or fitted_anyway)
        job = resumed_job(pilot, frame, used) if learns else None
        if job is None or not (free or job.method.name == kind.name):
            method = chosen(pilot, frame, lambda *_: 0)[0] if free else kind.prepared(frame, pilot)
            job = new_job(method, pilot, used)
        samples = pilot.samples_for(METHODS[job.method.name].samples_from(source, run.premises))
        return execute(job, pilot.run_on(samples), mergeable=mergeable)
