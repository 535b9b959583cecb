"""A subspace without hints: every route proposes, and the best model of the system chooses."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...maths.subspace import as_frame, sign_pattern, spectral_norms
from ...model.noise import DeclaredNoise, as_noise
from ...results.candidate import (
    Candidate,
    Provenance,
    Sweep,
    known_sweep,
    provenance_of,
    with_provenance,
)
from ...runtime.arguments import Array, Rng, mode_count, nonnegative, one_of, whole_number
from ...sources.head import Head
from ...sources.resolve import as_source
from ..lyapunov.conic import Constraints, check_constraints
from ..lyapunov.program import check_size
from ..lyapunov.sweep import sweep
from ..modes.fit import FittedModes, rows_for_modes
from ..rows import USUAL_ROWS, UnitRows, read_rows
from .choice import SubspaceSet
from .estimate import SystemEstimate
from .finishing import finished
from .mode_model import ModeModel
from .model import aligned, complement
from .proposals import from_fixed_space, from_modes, from_moments, from_spectra

# Up to this dimension, a sweep of the program takes under a second.
_QUICK_PROGRAM_DIM = 10
# Nested subspaces can be many, and each costs a polish and a line of the report.
_MOST_ALTERNATIVES = 12


def discover(
    source: Any,
    *,
    rank: int | None = None,
    gamma: float | None = None,
    samples: int | None = None,
    modes: int | None = None,
    route: str = "auto",
    constraints: Constraints | None = None,
    noise: DeclaredNoise = 0.0,
    outliers: int = 0,
    rng: Rng = None,
) -> Candidate | None:
    """Find a subspace that every mode seems to leave invariant. `certify` then judges it.

    Parameters
    ----------
    source : source
        Arrays (x, y), chunks, files or a simulator.
    rank : int, optional
        The dimension of the subspace. The default is that of the dominant one, outside which
        states grow least compared with inside. 0 gives the zero subspace.
    gamma : float, optional
        Solve the paper's program at this γ alone, in place of a sweep, and take no other route.
    samples : int, optional
        How many rows to use. The default is 20,000, or more where n·modes needs it, or all
        that there are if those are fewer.
    modes : int, optional
        An upper bound on the number of modes to fit. The default is 32.
    route : {"auto", "program", "mean", "modes"}
        Where guesses come from: the paper's program, the mean matrix, fitted modes, or all three.
    constraints : callable, optional
        Prior knowledge about P, as in `fit_lyapunov`. No route but the program is then taken.
    noise : float, GaussianNoise or "unknown"
        As for `certify`. Up to about 5% of ‖y‖, it need not be declared.
    outliers : int
        How many rows may be arbitrarily wrong.
    rng : int or numpy.random.Generator, optional
        Seeds the search, and a simulator. Recorded data gives a repeatable result without it.

    Returns
    -------
    Candidate or None
        None if there is no sign of such a subspace. Other subspaces that were found are in the
        candidate's `alternatives`.

    References
    ----------
    G. O. Berger, R. M. Jungers and Z. Wang, "Data-driven invariant subspace identification for
    black-box switched linear systems", IEEE Conference on Decision and Control, 2022.

    Examples
    --------
    >>> import switchspan as ss
    >>> candidate = ss.discover(ss.examples.opinion(), samples=2000, rng=0)
    >>> candidate.basis.T.tolist()
    [[0.5, -0.5, 0.5, 0.5]]
    """
    gamma = None if gamma is None else nonnegative(gamma, "gamma")
    modes = mode_count(modes)
    declared, outliers = as_noise(noise, "noise"), whole_number(outliers, "outliers")
    opened = as_source(source)
    rank = _checked(opened.dim, rank, gamma, route, constraints)
    head, seed = read_rows(opened, samples, default_rows(opened.dim, modes), rng, outliers)
    return discover_on(
        head,
        seed=seed,
        rank=rank,
        gamma=gamma,
        modes=modes,
        route=route,
        constraints=constraints,
        outliers=outliers + declared.wild_rows(len(head.x)),
        noise=declared.usual_norm(opened.dim),
    )


def default_rows(dim: int, modes: int | None) -> int:
    """Return how many rows discovery wants. It makes do with fewer."""
    count = min(modes or 4, 64)
    return max(USUAL_ROWS, min(rows_for_modes(dim, count, 1 / count), 200_000))


def discover_on(
    head: Head,
    *,
    seed: int,
    rank: int | None = None,
    gamma: float | None = None,
    modes: int | None = None,
    route: str = "auto",
    constraints: Constraints | None = None,
    outliers: int = 0,
    noise: float = 0.0,
    fit: FittedModes | None = None,
    brief: bool = False,
) -> Candidate | None:
    """Do the work of `discover` on rows that were already read, and perhaps fitted.

    A `brief` search leaves out the slow program if fitted modes show an invariant subspace.
    """
    dim = head.x.shape[1]
    rank = _checked(dim, rank, gamma, route, constraints)
    if rank == 0:
        return with_provenance(Candidate(np.empty((dim, 0))), Provenance(rows=head.ids()))
    if dim == 1 or len(head.x) <= dim:
        return None
    estimate = SystemEstimate(head, seed, fit, outliers, noise, modes, route in ("auto", "modes"))
    if gamma is not None or constraints is not None:
        route = "program"
    if estimate.modes is None and (
        route == "modes" or estimate.blind or not estimate.moments.sufficient
    ):
        return None
    programmed = route == "program" or (route == "auto" and dim <= _QUICK_PROGRAM_DIM)
    subspaces = SubspaceSet(estimate.model, rank)
    exact = estimate.modes is not None and estimate.fit is not None and estimate.fit.explained
    if sufficed := brief and programmed and route == "auto" and exact:
        _take_other_routes(subspaces, estimate, route)
        sufficed = subspaces.has_invariant()
    if sufficed:
        swept: Sweep = partial(_spectra_on, estimate.for_program, estimate.units)
    else:
        subspaces = SubspaceSet(estimate.model, rank)
        solved = (
            sweep(estimate.for_program, gamma, constraints, estimate.units) if programmed else {}
        )
        gammas, spectra, vectors = _decomposed(solved, dim)
        swept = known_sweep(gammas, spectra)
        subspaces.consider("program", from_spectra(spectra, vectors, rank))
        if route != "program":
            _take_other_routes(subspaces, estimate, route)

    ranked = subspaces.ranked()
    chosen = next((each for each in ranked if rank in (None, each.rank)), None)
    if chosen is None:
        return None
    others = [each for each in ranked if each is not chosen][:_MOST_ALTERNATIVES]
    candidate = finished(chosen, estimate, weigh=True)
    provenance = replace(
        provenance_of(candidate),
        notes=(*_notes(estimate, route), *provenance_of(candidate).notes),
        sweep=swept,
        rows=head.ids(),
        alternatives=tuple(finished(each, estimate, weigh=False) for each in others),
    )
    return with_provenance(candidate, provenance)


def _decomposed(solved: dict[float, Array], dim: int) -> tuple[Array, Array, Array]:
    """Return each γ, and the eigenvalues and eigenvectors of its P."""
    values, vectors = np.linalg.eigh(np.reshape(list(solved.values()), (-1, dim, dim)))
    return np.array(list(solved), float), np.maximum(values, 0), vectors


def _spectra_on(rows: UnitRows, units: Array) -> tuple[Array, Array]:
    return _decomposed(sweep(rows, None, None, units), rows.dim)[:2]


def refined_on(matrices: Array, errors: Array, candidate: Candidate) -> Candidate:
    """Move `candidate` to the nearby subspace that `matrices` leak least from, if that helps.

    `errors` holds the error of one entry of each matrix. Where it is infinite, that has no say.
    """
    old, known = as_frame(candidate, matrices.shape[-1]), np.isfinite(errors)
    if not old.rank or not known.any():
        return candidate
    model = ModeModel(matrices[known], errors[known], 0.0, np.ones(old.dim))
    basis = model.refine(old.basis)
    if sign_pattern(old.basis) is not None and model.supports(old.basis, basis):
        return candidate
    rest = aligned(complement(basis), old.complement)
    moved = Candidate(aligned(basis, old.basis), complement=rest, weight=old.scales)
    before, after = (
        spectral_norms(each.complement.T @ model.matrices @ each.basis).max()
        for each in (candidate, moved)
    )
    helps = basis is not old.basis and after < before
    return with_provenance(moved, provenance_of(candidate)) if helps else candidate


def _checked(
    dim: int, rank: int | None, gamma: float | None, route: str, constraints: Constraints | None
) -> int | None:
    """Check the options against each other, and return the rank."""
    one_of(route, "route", ("auto", "program", "mean", "modes"))
    check_constraints(constraints)
    for name, value in (("gamma", gamma), ("constraints", constraints)):
        if value is not None and route in ("mean", "modes"):
            raise ValueError(f"{name} belongs to the paper's program, which route={route!r} skips")
    if route == "program" or gamma is not None or constraints is not None:
        check_size(dim)
    return None if rank is None else whole_number(rank, "rank", most=dim - 1)


def _notes(estimate: SystemEstimate, route: str) -> list[str]:
    """Say what the search skipped or changed."""
    dim, notes = estimate.rows.dim, []
    if route == "auto" and dim > _QUICK_PROGRAM_DIM:
        notes.append(f"The paper's program was skipped: at dimension {dim} it is slow.")
    if estimate.rescaled:
        notes.append("The coordinates have unlike units, and were rescaled for the search.")
    if estimate.fit is not None and estimate.modes is None:
        notes.append(f"The modes could not be fitted. {estimate.fit.reason}")
    elif estimate.fit is not None and not estimate.fit.explained:
        lead = "" if estimate.fit.needs_offset else "Some rows had no say. "
        notes.append(lead + estimate.fit.reason)
    return notes


def _take_other_routes(subspaces: SubspaceSet, estimate: SystemEstimate, route: str) -> None:
    """Put the guesses from the fitted modes and from the mean matrix to `subspaces`."""
    # Each guess costs a few factorisations.
    rank, most = subspaces.rank, max(2, min(24, 2400 // estimate.rows.dim))
    fixed = estimate.model.fixed_space()
    finder = "mean" if estimate.modes is None or route == "mean" else "modes"
    subspaces.consider(finder, [fixed])
    if estimate.modes is not None and route != "mean":
        rng = np.random.default_rng([estimate.seed, 2])
        subspaces.consider("modes", from_modes(estimate.modes, rank, most, rng))
    if route != "modes":
        subspaces.consider("mean", from_moments(estimate.model, rank, 1 + most // 8))
    # Any subspace of the fixed space is invariant, so the plainest ones stand for them all.
    subspaces.forget_within(fixed)
    subspaces.consider(finder, from_fixed_space(fixed, rank))
