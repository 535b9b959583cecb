"""From a refined subspace to a candidate: polished, rounded and perhaps weighted."""

from __future__ import annotations

import numpy as np

from ...maths.subspace import as_frame, spectral_norms
from ...results.candidate import Candidate, Provenance, with_provenance
from ...runtime.arguments import Array
from ..lyapunov import weights
from .choice import RefinedSubspace
from .estimate import SystemEstimate
from .model import complement, orthonormal
from .patterns import restored, supported_pattern


def finished(subspace: RefinedSubspace, estimate: SystemEstimate, *, weigh: bool) -> Candidate:
    """Polish and round a subspace, and record what was done."""
    model, units = estimate.model, estimate.units
    basis = model.polish(subspace.basis)
    notes = [model.refinement]
    columns = supported_pattern(basis, model, units)
    if columns is None:
        found = restored(basis, model, units)
        columns = found * np.sign(found[np.abs(found).argmax(axis=0), np.arange(subspace.rank)])
    else:
        notes.append("Rounded to vectors of 0 and ±1, which fit the rows as well.")
    if not subspace.leakage.invariant:
        notes.append(
            f"It seems only nearly invariant: about {subspace.leakage.leak:.1g} of a state "
            "leaks out in a step, unless that is noise."
        )
    candidate = Candidate(columns)
    if weigh and (weighted := _weighted(columns, basis, subspace, estimate)) is not None:
        candidate = weighted
        notes.append("Weighted, because states grow less outside it only in a weighted norm.")
    growth = weights.growth_of_rows(estimate.rows, as_frame(candidate).outside * units)
    return with_provenance(candidate, Provenance(subspace.route, growth, tuple(notes)))


def _weighted(
    columns: Array, basis: Array, subspace: RefinedSubspace, estimate: SystemEstimate
) -> Candidate | None:
    """Return the candidate with the mildest weight that makes it dominant, if it needs one.

    `columns` span the subspace in the source's units, and `basis` in those of the search.
    """
    units, modes = estimate.units, estimate.modes
    given = complement(orthonormal(columns))
    rest = complement(basis) if estimate.rescaled else given
    blocks = None if modes is None else rest.T @ modes.matrices @ rest
    goal = subspace.leakage.least_inside * (1 - 1e-3)

    def growth(factor: Array) -> float:
        if blocks is None:
            return weights.growth_of_rows(estimate.rows, factor @ rest.T) / estimate.rows.gain
        return weights.growth_of_matrices(blocks, factor)

    factor = None
    if blocks is not None and subspace.leakage.outside < subspace.leakage.least_inside:
        factor = _mildest(blocks, goal)
    if estimate.rescaled:
        # The units themselves are a weight, unless states grow as little without it.
        factor = np.eye(rest.shape[1]) if factor is None else factor
        if growth(given.T * units @ rest) <= max(goal, growth(factor)):
            return None
        factor = factor @ (rest.T / units) @ given
    if factor is None:
        return None
    axes, scales = weights.principal_axes(factor)
    return Candidate(columns, complement=given @ axes, weight=scales)


def _mildest(blocks: Array, goal: float) -> Array | None:
    """Return a norm in which `blocks` grow less than `goal`, if they need one and there is one."""
    if spectral_norms(blocks).max() < goal or np.abs(np.linalg.eigvals(blocks)).max() >= goal:
        return None
    factors = weights.norms_for_matrices(blocks)
    growths = np.array([weights.growth_of_matrices(blocks, each) for each in factors])
    if growths.min() >= goal:
        return None
    return factors[int(np.argmax(growths <= (growths.min() + goal) / 2))]
