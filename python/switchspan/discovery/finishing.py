"""From a finding to the candidate that the user sees: polished, rounded and perhaps weighted."""

from __future__ import annotations

import numpy as np

from ..arguments import Array
from ..candidate import Candidate, Provenance, with_provenance
from ..subspace import spectral_norms
from .choice import Finding
from .evidence import complement, orthonormal
from .gathering import Gathered
from .rounding import supported_pattern
from .weights import growth_of_matrices, growth_of_rows, norms_for_matrices, principal_axes


def finished(finding: Finding, gathered: Gathered, *, weigh: bool) -> Candidate:
    """Polish and round a finding, and record what was done."""
    evidence = gathered.best
    basis = evidence.polish(finding.basis)
    notes = [evidence.refinement]
    columns = supported_pattern(basis, evidence)
    if columns is None:
        columns = basis * np.sign(basis[np.abs(basis).argmax(axis=0), np.arange(finding.rank)])
    else:
        notes.append("Rounded to vectors of 0 and ±1, which fit the rows as well.")
    if not finding.verdict.invariant:
        notes.append(
            f"It seems only nearly invariant: about {finding.verdict.leak:.1g} of a state "
            "leaks out in a step, unless that is noise."
        )
    candidate = Candidate(columns)
    if weigh and (weighted := _weighted(columns, finding, gathered)) is not None:
        candidate = weighted
        notes.append("Weighted, because states grow less outside it only in a weighted norm.")
    growth = growth_of_rows(gathered.trusted, candidate._frame.outside)
    return with_provenance(candidate, Provenance(finding.route, growth, tuple(notes)))


def _weighted(columns: Array, finding: Finding, gathered: Gathered) -> Candidate | None:
    """Return the candidate with the mildest weight that makes it dominant, if it needs one."""
    inside = finding.verdict.least_inside
    if gathered.modes is None or finding.verdict.outside >= inside:
        return None
    rest = complement(orthonormal(columns))
    blocks = rest.T @ gathered.modes.matrices @ rest
    goal = inside * (1 - 1e-3)
    if spectral_norms(blocks).max() < goal or np.abs(np.linalg.eigvals(blocks)).max() >= goal:
        return None
    factors = norms_for_matrices(blocks)
    growths = np.array([growth_of_matrices(blocks, each) for each in factors])
    if growths.min() >= goal:
        return None
    axes, scales = principal_axes(factors[np.argmax(growths <= (growths.min() + goal) / 2)])
    return Candidate(columns, complement=rest @ axes, weight=scales)
