"""The paper's main theorem: a certificate from the very rows that its program was solved on."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..discovery.lyapunov.conic import Constraints, check_constraints
from ..discovery.lyapunov.fit import InfeasibleError, LyapunovFit, fit_lyapunov_on
from ..discovery.lyapunov.program import check_size
from ..engine.evidence import Evidence
from ..engine.run import reduce_source
from ..maths.bounds import scenario_risk
from ..maths.subspace import as_frame
from ..maths.used_rows import UsedRows
from ..methods import RATIO_METHODS, method_named
from ..model.noise import as_noise
from ..model.premises import DEFAULT_BETA
from ..pipeline.conclude import certified
from ..pipeline.inspect import inspect
from ..pipeline.jobs import new_job
from ..pipeline.request import Options, Request, opened
from ..pipeline.settle import settle
from ..results.candidate import Candidate
from ..results.certificate import Certificate
from ..runtime.arguments import Array, Rng, nonnegative, one_of, whole_number
from ..sources.base import Origin
from ..sources.head import Head, read_head
from ..sources.memory.arrays import Arrays
from ..sources.resolve import as_source
from .certify import GivenSubspace

# The rows are held in memory, and the risk is already small at this many.
_SIMULATED_ROWS = 100_000
# Solutions this close, with trace 1, are the same to within the solver's accuracy.
_SAME_SOLUTION = 1e-4
_NOISY = "The rows are noisy, which the theorem does not cover. Use analyze, which does."
_FRESH_ROWS = "needs fresh rows: use analyze, or discover and then certify"


def certify_same_rows(
    source: Any,
    *,
    modes: int | None = None,
    rank: int | None = None,
    gamma: float | None = None,
    constraints: Constraints | None = None,
    support: str = "a priori",
    method: str = "sharp",
    beta: float = DEFAULT_BETA,
    samples: int | None = None,
    noise: float = 0.0,
    state_noise: float = 0.0,
    outliers: int = 0,
    sampling: str | float | ArrayLike = "sphere",
    min_mode_probability: float | None = None,
    rng: Rng = None,
) -> Certificate:
    """Solve the paper's program once, and certify its kernel on the same rows, by ε̄(k).

    Every argument must be fixed before the rows are seen. Trying another γ or rank on the same
    rows spends β again. The rows are held in memory.

    Parameters
    ----------
    source, modes, beta, sampling, min_mode_probability, rng
        As for `certify`.
    rank : int, optional
        How many of P's eigenvalues to set to zero. By default, those below the widest gap.
    gamma, constraints : optional
        As for `fit_lyapunov`.
    support : {"a priori", "verified"}, optional
        Whether k comes from the number of unknowns, or from the smaller count of rows that, solved
        on alone, give the same P.
    method : {"sharp", "paper"}, optional
    samples : int, optional
        By default all recorded rows, or 100,000 from a simulator.
    noise, state_noise, outliers : optional
        The theorem does not cover them, so anything but 0 is refused.

    Returns
    -------
    Certificate

    Raises
    ------
    InfeasibleError
        If the program has no solution at `gamma`. It then certifies nothing.
    ValueError
        If the coordinates are too unlike in scale to solve the program as it stands.

    References
    ----------
    G. O. Berger, R. M. Jungers and Z. Wang, "Data-driven invariant subspace identification for
    black-box switched linear systems", IEEE Conference on Decision and Control, 2022,
    Theorem 3.

    Examples
    --------
    >>> import switchspan as ss
    >>> system = ss.examples.opinion()
    >>> certificate = ss.certify_same_rows(system, modes=3, rank=1, gamma=0.34, rng=0)
    >>> certificate.risk == ss.scenario_risk(11, 100_000, 0.01), certificate.conclusive
    (True, True)
    """
    _refuse_uncovered(method, gamma, noise=noise, state_noise=state_noise, outliers=outliers)
    one_of(support, "support", ("a priori", "verified"))
    gamma = None if gamma is None else nonnegative(gamma, "gamma")
    check_constraints(constraints)
    source = as_source(source)
    if source.origin is Origin.LOGGED or source.form.extra:
        raise ValueError("the theorem needs independent rows y = A x; for these, use analyze")
    check_size(source.dim)
    rank = None if rank is None else whole_number(rank, "rank", most=source.dim - 1)
    options = Options(
        beta=beta,
        samples=samples,
        sampling=sampling,
        min_mode_probability=min_mode_probability,
        rng=rng,
    )
    # The subspace comes from the rows that count, so only the noise is judged beforehand.
    question = GivenSubspace(Candidate(np.empty((source.dim, 0))), None)
    request = Request(source, modes, options, RATIO_METHODS[method])
    with opened(request, question) as run:
        model = settle(inspect(run, request, question))
        box = run.source.simulator
        count = run.samples or (None if box is None else _SIMULATED_ROWS)
        # The theorem needs independent rows, so none may share a call that draws one mode.
        source = box.spread_over(count) if box is not None and box.may_share_modes else run.source
        head = read_head(source, count, seed=run.seed, required=True)

    if model.premises.noise_seen:
        model = replace(model, notes=(), objections=(_NOISY,))
    try:
        fit = fit_lyapunov_on(head, gamma=gamma, constraints=constraints)
    except InfeasibleError as error:
        message = f"{error}. An infeasible program certifies nothing, and a retry {_FRESH_ROWS}"
        raise InfeasibleError(message, error.least_gamma) from None
    freedom = source.dim * (source.dim + 1) // 2 - 1
    size, basis = (freedom + 1 if gamma is not None else 2 * freedom + 1), "the a-priori bound"
    if support == "verified":
        smaller = len(fit.support) < size
        alone = _solved_on_support(head, fit, gamma, constraints) if smaller else None
        if alone is not None:
            fit, size, basis = alone, len(fit.support), "a verified support set"
        else:
            basis += ", since no smaller support set could be verified"
    # One more row fixes the recomputed γ, and another the bracket of a bisection.
    k = size + (1 if gamma is not None else 2)

    prepared = RATIO_METHODS[method](as_frame(_truncated(fit.P, rank)), model.premises)
    rows = run.aside(Arrays(head.x, head.y, head.precision))
    ledger = reduce_source(new_job(prepared, model, UsedRows()), rows)
    ledger.add(Evidence(findings=run.inspection.findings))
    risk = scenario_risk(k, len(head.x), run.premises.beta)
    note = f"The subspace comes from these same rows. The risk is that of k = {k}, from {basis}."
    return certified(ledger, prepared.bounds(prepared.observed(ledger.evidence), risk), note)[0]


def _refuse_uncovered(method: str, gamma: object, **errors: float) -> None:
    if method_named(method).traits.name not in RATIO_METHODS:
        raise ValueError(f"method={method!r} {_FRESH_ROWS}")
    if isinstance(gamma, list | tuple | np.ndarray):
        raise ValueError(f"gamma must be one number; a sweep over it {_FRESH_ROWS}")
    for name, value in errors.items():
        if as_noise(value, name):
            raise ValueError(f"a certificate with {name}={value!r} {_FRESH_ROWS}")


def _solved_on_support(
    head: Head, fit: LyapunovFit, gamma: float | None, constraints: Constraints | None
) -> LyapunovFit | None:
    """Solve on the support alone, and return that solution if it is the same."""
    rows = (
        np.flatnonzero(np.isin(head.positions, fit.support))
        if len(fit.support)
        else np.zeros(1, int)
    )
    subset = replace(head, x=head.x[rows], y=head.y[rows], positions=head.positions[rows])
    try:
        alone = fit_lyapunov_on(subset, gamma=gamma, constraints=constraints)
    except (InfeasibleError, RuntimeError):
        return None
    return alone if np.abs(alone.P - fit.P).max() <= _SAME_SOLUTION else None


def _truncated(matrix: Array, rank: int | None) -> Candidate:
    """Set the small eigenvalues of P to zero, by a rule that looks at nothing but P."""
    values, vectors = np.linalg.eigh(matrix)
    values = np.maximum(values, 1e-12 * values[-1])
    if rank is None:
        rank = int(np.argmax(np.diff(values, prepend=0.0) * np.arange(len(values), 0, -1)))
    return Candidate(vectors[:, :rank], complement=vectors[:, rank:], weight=np.sqrt(values[rank:]))
