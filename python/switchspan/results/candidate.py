"""A subspace put forward for certification, with the record of how it was found."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import storage
from ..maths.subspace import Frame, Framed, frame_fields, frame_from, make_frame
from ..maths.used_rows import UsedRows
from ..runtime.arguments import Array, finite_array
from .plots.results import plot_spectra
from .report import Report, Reportable, describe_subspace

if TYPE_CHECKING:
    from matplotlib.axes import Axes


Sweep: TypeAlias = Callable[[], tuple[Array, ...]]


def known_sweep(gammas: Array, spectra: Array) -> Sweep:
    return partial(tuple, (gammas, spectra))  # Unlike a lambda, it can be sent to a worker.


@dataclass(frozen=True, eq=False)
class Provenance:
    """How discovery came by a candidate."""

    #: "program", "mean", "modes", or "given" for a candidate that the user made.
    route: str = "given"
    #: The largest ‖Λ y2‖/‖Λ x2‖ on the discovery rows.
    gamma: float | None = None
    #: Sentences for the report: refinements that were kept, routes that were skipped and why.
    notes: tuple[str, ...] = ()
    #: Returns the values of γ at which the paper's program is solved, and P's ascending eigenvalues
    #: there. Where the search did not need them, they are computed only to be drawn or saved.
    sweep: Sweep = field(default_factory=lambda: known_sweep(np.empty(0), np.empty((0, 0))))
    #: Every row that had a say, which certification must not count.
    rows: UsedRows = field(default_factory=UsedRows)
    alternatives: tuple[Candidate, ...] = ()


class Candidate(Framed, Reportable):
    """A subspace that may be invariant. `discover` returns one, and `certify` judges it.

    Make one yourself to certify with a weight.

    Parameters
    ----------
    basis : array_like
        An (n, r) array whose columns span the subspace, or one vector.
    complement : array_like, optional
        Orthonormal columns U2, orthogonal to the subspace. Needed with a weight, unless r = 0.
    weight : array_like, optional
        The diagonal matrix Λ, or its diagonal: one positive entry for each column of
        `complement`. It is scaled so that the smallest is 1.

    Examples
    --------
    >>> import switchspan as ss
    >>> candidate = ss.Candidate([2, 0, 0], complement=[[0, 0], [1, 0], [0, 1]], weight=[2, 6])
    >>> candidate.rank, candidate.weight.diagonal().tolist()
    (1, [1.0, 3.0])
    """

    def __init__(
        self,
        basis: ArrayLike,
        *,
        complement: ArrayLike | None = None,
        weight: ArrayLike | None = None,
    ) -> None:
        self._frame = make_frame(basis, complement, weight)
        self._provenance = Provenance()

    @property
    def route(self) -> str:
        """What found it: the paper's "program", the "mean" matrix, fitted "modes", or "given"."""
        return self._provenance.route

    @property
    def gamma(self) -> float | None:
        """The largest growth outside the subspace on the discovery rows. Not a bound."""
        return self._provenance.gamma

    @property
    def alternatives(self) -> list[Candidate]:
        """Other subspaces that discovery found, nested ones included."""
        return list(self._provenance.alternatives)

    def save(self, path: storage.PathLike) -> None:
        """Write the candidate as JSON, with its memory of the rows that it came from."""
        storage.save(path, "candidate", candidate_fields(self))

    @staticmethod
    def load(path: storage.PathLike) -> Candidate:
        """Read a candidate that `save` wrote."""
        return storage.load(path, "candidate", candidate_from)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the spectrum of P across γ, with the chosen rank. Needs matplotlib."""
        gammas, spectra = self._provenance.sweep()
        return plot_spectra(ax, gammas, spectra, self.rank)

    def _fields(self) -> storage.Document:
        return {"rank": self.rank, **candidate_fields(self, with_rows=False)}

    def _report(self) -> Report:
        found = self._provenance
        routes = {
            "program": "the paper's program",
            "mean": "the mean matrix",
            "modes": "fitted modes",
        }
        report = Report("Candidate subspace (not yet certified)")
        report.add("Subspace", describe_subspace(self._frame))
        if found.route in routes:
            report.add("Found by", [f"{routes[found.route]}, from {len(found.rows):,} rows"])
        if found.gamma is not None:
            report.add("Growth outside it", [f"{found.gamma:.6g} at most, on those rows"])
        report.add("Notes", found.notes)
        report.add("Alternatives", [describe_subspace(a._frame)[0] for a in found.alternatives])
        return report

    def __repr__(self) -> str:
        return f"Candidate(dim={self.dim}, rank={self.rank}, route={self.route!r})"


def provenance_of(candidate: Candidate) -> Provenance:
    """Return the record of how `candidate` was found."""
    return candidate._provenance


def candidate_of(frame: Frame) -> Candidate:
    """Return the candidate with exactly this frame."""
    candidate = Candidate.__new__(Candidate)
    candidate._frame, candidate._provenance = frame, Provenance()
    return candidate


def with_provenance(candidate: Candidate, provenance: Provenance) -> Candidate:
    """Attach discovery's record to a new `candidate`. Its alternatives share its rows."""
    candidate._provenance = provenance
    for other in provenance.alternatives:
        other._provenance = replace(other._provenance, rows=provenance.rows)
    return candidate


def candidate_fields(candidate: Candidate, *, with_rows: bool = True) -> storage.Document:
    """Return the fields of a stored candidate."""
    found = candidate._provenance
    gammas, spectra = found.sweep()
    return {
        **frame_fields(candidate._frame),
        "route": found.route,
        "gamma": found.gamma,
        "notes": found.notes,
        "sweep_gammas": gammas,
        "sweep_spectra": spectra,
        "alternatives": [candidate_fields(each, with_rows=False) for each in found.alternatives],
        **(found.rows if with_rows else UsedRows()).fields("rows"),
    }


def candidate_from(fields: storage.Document) -> Candidate:
    """Undo `candidate_fields`."""
    candidate = candidate_of(frame_from(fields))
    gammas = finite_array(fields["sweep_gammas"], "sweep_gammas")
    spectra = finite_array(fields["sweep_spectra"], "sweep_spectra")
    others: Sequence[storage.Document] = fields["alternatives"]
    provenance = Provenance(
        route=str(fields["route"]),
        gamma=None if fields["gamma"] is None else storage.bound_from(fields["gamma"], "gamma"),
        notes=storage.sentences_from(fields["notes"]),
        sweep=known_sweep(gammas, spectra.reshape(len(gammas), candidate.dim)),
        rows=UsedRows.from_fields(fields, "rows"),
        alternatives=tuple(map(candidate_from, others)),
    )
    return with_provenance(candidate, provenance)
