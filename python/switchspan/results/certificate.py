"""The certificate: what was proved, on what assumptions, and with what confidence."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .. import storage
from ..maths.bounds import MARGIN
from ..maths.sets import MatrixSets
from ..maths.subspace import Frame, Framed, frame_fields, frame_from
from ..model.premises import Premises
from ..runtime.arguments import Array, finite_array, read_only, square_matrices, whole_number
from .estimate import (
    ESTIMATE_LABEL,
    Estimating,
    Estimator,
    estimate_fields,
    estimate_lines,
    stored_estimator,
)
from .leaks import Leak, describe_leak, leak_from, leak_near, undecided_leak
from .plots.results import plot_blocks
from .report import Report, Reportable, Verbatim, confidence, describe_subspace, rounded_up

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The numbers that only the questions read.
_PRIVATE = ("occupied", "names", "leak")
# Those that only the call which found them needs.
_UNSAVED = {"units", "sets", "others", "on_errors", "notes", "options"}


@dataclass(frozen=True, eq=False)
class Bounds:
    """The numbers of a certificate, before any premise is checked."""

    samples: int
    gamma: float
    risk: float
    coupling: float
    contraction: float
    drift: float | None = None
    matrices: Array | None = None
    radius: float | None = None
    #: For each of `matrices`, a radius within which some true mode lies; infinite if none is known.
    occupied: Array | None = None
    #: Of shape (2, n, n): lower and upper limits for the entries of the mean matrix.
    mean_interval: Array | None = None
    #: What the source calls each of `matrices`, if it records the modes.
    names: tuple[str, ...] | None = None
    #: A leak that queries or sets showed. One that follows from `occupied` is not kept here.
    leak: Leak | None = None
    #: The powers of two T in which the radii were measured, and then multiplied by max T / min T.
    units: Array | None = None
    #: Sets that hold the modes, one each, and bounds of another estimator that hold as well.
    sets: MatrixSets | None = None
    others: Bounds | None = None
    #: What they assume of the errors, if not just what was declared, and what was measured.
    on_errors: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    #: The bounds under each premise that gave any, the weakest first.
    options: tuple[Bounds, ...] = ()

    def located(self, *, occupied: bool) -> tuple[Array, Array] | None:
        """Return the fits, and how far each entry of a mode can be from one; None without fits.

        With `occupied` that holds for some mode near each fit, and otherwise for every mode.
        In a set the entry (i, j) is within the norm of row i of D times that of column j of F.
        """
        radii = self.occupied if occupied else self.radius
        if self.matrices is None or radii is None:
            return None
        doubts = np.broadcast_to(np.reshape(radii, (-1, 1, 1)), self.matrices.shape)
        if self.sets is not None:
            away = np.abs(self.sets.centres - self.matrices) + self.sets.entries()
            doubts = np.minimum(doubts, away * (1 + MARGIN))
        return self.matrices, doubts

    @property
    def finite(self) -> bool:
        return math.isfinite(self.coupling + self.contraction)

    def withheld(self, rank: int) -> Self:
        """Return these with every claim withdrawn, for a subspace of this dimension."""
        unbounded = math.inf if rank else 0.0
        return replace(
            self,
            coupling=unbounded,
            contraction=math.inf,
            drift=None if self.drift is None else unbounded,
            radius=None if self.radius is None else math.inf,
            occupied=None,  # safety: leak: withheld balls
            mean_interval=None,
            leak=None,  # safety: leak: withheld queries
            sets=None,
            others=None,
        )

    def for_certificate(self) -> dict[str, Any]:
        """Return the fields of a certificate that has these numbers."""
        names = Bounds.__dataclass_fields__.keys() - _UNSAVED
        return {f"_{name}" if name in _PRIVATE else name: getattr(self, name) for name in names}


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(Framed, Estimating, Reportable):
    """Bounds that hold in every mode, all together, with confidence 1 − β.

    In the frame U1 = `basis`, U2 = `complement`, a mode A has the blocks Aij = Uiᵀ A Uj, and
    Λ = `weight`. The subspace is invariant when A21 = 0. Print a certificate for its report.

    Attributes
    ----------
    coupling : float
        A bound on ‖Λ A21‖, and so on ‖A21‖: how much a mode leaks out of the subspace.
    least_coupling : float
        A lower bound on ‖Λ A21‖ in some mode; 0 if none is proved. If it is positive, the subspace
        is not invariant, and the report says where it leaks. "sharp" and "paper" prove none.
    contraction : float
        A bound on ‖Λ A22 Λ⁻¹‖: how much a mode stretches what lies outside.
    drift : float or None
        A bound on ‖(A − I) U1‖, from all methods but "sharp" and "paper".
    conclusive : bool
        Whether the coupling and the contraction are both finite. A bound that could not be
        proved is infinite, and `reasons` says why and what would help.
    method : str
    samples : int
        The number of rows that count.
    beta : float
    min_mode_probability : float
        The bounds cover every mode of at least this probability.
    gamma : float
        The largest growth ‖Λ y2‖/‖Λ x2‖ seen, with noise and rounding allowed for. It is
        infinite, and `risk` is 1, for a method that takes no maximum.
    risk : float
        A bound on the probability that a fresh row exceeds the method's statistic.
    matrices, radius : numpy.ndarray and float, or None
        From a method that fits modes: every mode is within `radius` of one of `matrices`, in
        spectral norm.
    mean_interval : numpy.ndarray or None
        From the method "mean": ``lower, upper = mean_interval`` are n×n limits between which
        every entry of the mean matrix lies.
    assumptions, reasons, notes : tuple of str
    estimate : IntervalEstimate or None
        Not proved: the coupling of the fitted modes, `.value`, in an approximate 95% interval from
        `.low` to `.high`. None if no modes were fitted. Only an inconclusive one saves it.

    Examples
    --------
    >>> import switchspan as ss
    >>> system = ss.examples.opinion()
    >>> certificate = ss.certify(system, [1, -1, 1, 1], modes=3, samples=100_000, rng=0)
    >>> certificate.conclusive, round(certificate.coupling, 3), round(certificate.contraction, 3)
    (True, 0.023, 0.333)
    """

    _frame: Frame
    method: str
    samples: int
    beta: float
    gamma: float
    risk: float
    coupling: float
    contraction: float
    drift: float | None
    matrices: Array | None
    radius: float | None
    _occupied: Array | None
    mean_interval: Array | None
    _names: tuple[str, ...] | None
    _leak: Leak | None
    assumptions: tuple[str, ...]
    reasons: tuple[str, ...]
    notes: tuple[str, ...]
    _premises: Premises
    _estimator: Estimator | None = None

    def _unproved(self) -> dict[str, Any]:
        return {} if self.conclusive else estimate_fields(self.estimate)

    @property
    def conclusive(self) -> bool:
        return math.isfinite(self.coupling + self.contraction)

    @property
    def min_mode_probability(self) -> float:
        return self._premises.min_mode_probability

    @property
    def least_coupling(self) -> float:
        return 0.0 if self._proved_leak is None else self._proved_leak.size

    @cached_property
    def _proved_leak(self) -> Leak | None:
        if self.matrices is None or self._occupied is None:
            return self._leak
        found = self._leak, leak_near(self._frame, self.matrices, self._occupied)
        return max(filter(None, found), key=lambda each: each.size, default=None)

    def save(self, path: storage.PathLike) -> None:
        """Write the certificate as JSON. An infinite bound is written as the text "inf".

        Examples
        --------
        >>> import switchspan as ss
        >>> certificate = ss.certify(ss.examples.opinion(), [1, -1, 1, 1], modes=3, samples=1000)
        >>> certificate.save("opinion.json")
        >>> ss.Certificate.load("opinion.json") == certificate
        True
        """
        shown = {"estimate": estimate} if (estimate := self._unproved()) else {}
        storage.save(path, "certificate", {**self._fields(), **shown})

    @staticmethod
    def load(path: storage.PathLike) -> Certificate:
        """Read a certificate that `save` wrote, in this or any earlier release."""
        return storage.load(path, "certificate", certificate_from)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the block form with its bounds. Needs matplotlib."""
        return plot_blocks(ax, self._frame, self.coupling, self.contraction, self.drift, self.beta)

    def _fields(self) -> storage.Document:
        return {
            "conclusive": self.conclusive,
            "min_mode_probability": self.min_mode_probability,
            **super()._fields(),
            "least_coupling": self.least_coupling,
            "leak": self._proved_leak and self._proved_leak.fields(),
            "occupied": self._occupied,
            "mode_names": self._names,
            "premises": self._premises.fields(),
            **frame_fields(self._frame),
        }

    def _report(self) -> Report:
        verdict = f"holds with {confidence(self.beta)} confidence{scope_of(self)}"
        report = Report(f"Certificate: {verdict if self.conclusive else 'inconclusive'}")
        if not self.conclusive:
            report.add(ESTIMATE_LABEL, estimate_lines(self.estimate, "Why"))
        report.add("Why", self.reasons)
        if self.conclusive or (self.rank and math.isfinite(self.coupling)):
            report.add("Every mode", self._block_form())
        if self._proved_leak is not None:
            report.add("Leak", describe_leak(self._proved_leak, self._names))
        elif self.rank and math.isfinite(self.coupling):
            provable = self.matrices is not None or (self.drift is not None and self.risk < 1)
            # A method that averages takes no maximum, and so has no risk.
            how = {"provable": provable, "averaged": self.risk == 1}
            report.add("Leak", [undecided_leak(self._premises, **how)])
        report.add("Subspace", describe_subspace(self._frame))
        evidence = [
            f'{self.samples:,} rows, method "{self.method}", confidence {confidence(self.beta)}'
        ]
        if math.isfinite(self.gamma) or self.risk < 1 or self.drift is None:
            evidence += [
                f"largest growth seen outside the subspace: gamma = {rounded_up(self.gamma, 6)}",
                "chance that a new row is worse than all of these: "
                f"risk <= {rounded_up(self.risk, 5)}",
            ]
        if self.matrices is not None and self.radius is not None:
            evidence.append(
                f"every mode is within radius {rounded_up(self.radius)} of one of "
                f"{len(self.matrices)} fitted matrices"
            )
        if self.mean_interval is not None:
            width = rounded_up(float(np.ptp(self.mean_interval, axis=0).max()) / 2, 2)
            evidence.append(f"each entry of the mean matrix is known to ±{width}: .mean_interval")
        report.add("Evidence", evidence)
        report.add("Assumptions", self.assumptions)
        report.add("Notes", self.notes)
        return report

    def _block_form(self) -> list[str]:
        weighted = self._frame.stretch > 1
        coupling, contraction = rounded_up(self.coupling), rounded_up(self.contraction)
        weight = (
            f"Norms are weighted by .weight, whose entries run from 1 to {self._frame.stretch:.4g}."
        )
        if not self.rank:
            lines = [f"stretches a state by a factor of at most {contraction} (the contraction)"]
            return lines + [weight] * weighted
        lines = [
            f"leaks out of the subspace by: coupling |A21| <= {coupling} (0 if it is invariant)",
            f"stretches the part outside it by: contraction |A22| <= {contraction}",
        ]
        if self.drift is not None:
            lines.append(
                f"moves a unit vector of the subspace by: drift <= {rounded_up(self.drift)}"
            )
        lines += [
            Verbatim("[ A11  A12 ]   is the mode, in coordinates along the subspace (1)"),
            Verbatim("[ A21  A22 ]   and across it (2)"),
        ]
        return lines + [weight] * weighted

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Certificate):
            return NotImplemented
        return bool(storage.plain(self._fields()) == storage.plain(other._fields()))

    def __hash__(self) -> int:
        return hash((self.method, self.samples, self.coupling, self.contraction))

    def __repr__(self) -> str:
        return (
            f"Certificate(method={self.method!r}, samples={self.samples}, "
            f"coupling={rounded_up(self.coupling)}, contraction={rounded_up(self.contraction)}, "
            f"conclusive={self.conclusive})"
        )


def bounds_of(certificate: Certificate) -> Bounds:
    """Return the numbers of a certificate."""
    names = Bounds.__dataclass_fields__.keys() - _UNSAVED
    return Bounds(**{n: getattr(certificate, f"_{n}" if n in _PRIVATE else n) for n in names})


def with_estimator(certificate: Certificate, estimator: Estimator) -> Certificate:
    """Return the certificate with a way to estimate its coupling, should anyone ask."""
    return replace(certificate, _estimator=estimator)


def scope_of(certificate: Certificate) -> str:
    """Return the words that must follow a claim, if it leaves out rare modes."""
    share = certificate.min_mode_probability
    partial = certificate._premises.covers_only_likely_modes
    return f", for every mode of probability at least {share:.4g}" * partial


def is_partial(certificate: Certificate, share: float) -> bool:
    """Tell whether modes of more than this probability may exist that it does not cover."""
    return certificate._premises.probability_chosen and certificate.min_mode_probability > share


def certificate_from(fields: storage.Document) -> Certificate:
    """Rebuild a certificate from the fields that it was stored with."""
    frame = frame_from(fields)
    premises = Premises.checked(frame.dim, **fields["premises"])
    gamma, risk, coupling, contraction = (
        storage.bound_from(fields[name], name)
        for name in ("gamma", "risk", "coupling", "contraction")
    )
    drift, radius = (
        None if fields[name] is None else storage.bound_from(fields[name], name)
        for name in ("drift", "radius")
    )
    assumptions, reasons, notes = (
        storage.sentences_from(fields[name]) for name in ("assumptions", "reasons", "notes")
    )
    matrices, occupied, interval = (fields[n] for n in ("matrices", "occupied", "mean_interval"))
    if matrices is not None:
        matrices = checked_fits(matrices, frame.dim)
    if occupied is not None:
        radii = [storage.bound_from(each, "occupied") for each in occupied]
        occupied = read_only(np.reshape(radii, len(matrices)))
    names = storage.mode_names_from(fields["mode_names"], 0 if matrices is None else len(matrices))
    if interval is not None:
        interval = finite_array(interval, "mean_interval").reshape(2, frame.dim, frame.dim)
    return Certificate(
        _frame=frame,
        _estimator=stored_estimator(fields.get("estimate")),
        method=storage.sentences_from([fields["method"]])[0],
        samples=whole_number(fields["samples"], "samples"),
        beta=premises.beta,
        gamma=gamma,
        risk=risk,
        coupling=coupling,
        contraction=contraction,
        drift=drift,
        matrices=matrices,
        radius=radius,
        _occupied=occupied,
        mean_interval=None if interval is None else read_only(interval),
        _names=names,
        _leak=leak_from(fields["leak"], frame.dim, 0 if matrices is None else len(matrices)),
        assumptions=assumptions,
        reasons=reasons,
        notes=notes,
        _premises=premises,
    )


def checked_fits(matrices: object, dim: int) -> Array:
    """Return `matrices` as a read-only (K, n, n) stack of fitted modes."""
    fits = square_matrices(matrices, "fit")
    if fits.shape[1] != dim:
        raise ValueError(f"fit must have shape (K, {dim}, {dim}), got {fits.shape}")
    return read_only(fits)
