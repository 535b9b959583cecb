"""The finest block-triangular form that all the modes share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from ..discovery.flags import MOST_DIM, below_blocks, finest_flag
from ..discovery.subspaces.mode_model import ModeModel
from ..maths.bounds import MARGIN
from ..maths.sets import MatrixSets
from ..maths.subspace import frobenius_norms, make_frame, product_rounding, spectral_norms
from ..methods import method_named, names_of
from ..pilot.model import Model
from ..pipeline import answer
from ..pipeline.question import Proposal, Question
from ..pipeline.request import Options, Request
from ..results.candidate import Candidate
from ..results.certificate import Bounds, Certificate
from ..results.leaks import oriented
from ..results.plots.canvas import axes, message
from ..results.plots.triangular import plot_triangular
from ..results.report import Report, Reportable, confidence, rounded_up
from ..runtime.arguments import Array, read_only
from ..sources.resolve import as_source
from .verdicts import add_certificate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A matrix of errors has a norm of about 2√n times one entry's, and a split can magnify that.
_ERRORS = 10
# The search's own arithmetic hides what is smaller than this, beside the norms of the modes.
_FINEST = 1e-11
# A report lists no more blocks than this.
_MOST_LINES = 12
_REMEDY = "Check modes=, noise= and outliers=. For one subspace, analyze needs no fit of the modes."


@dataclass(frozen=True, eq=False, repr=False)
class Triangularization(Reportable):
    """The result of `triangularize`. Its bounds hold for every mode that `certificate` covers.

    Attributes
    ----------
    basis : numpy.ndarray
        An orthogonal n×n matrix U. Each Uᵀ A U is block upper triangular, but for `leak`.
    sizes : tuple of int
        The sizes of the diagonal blocks, in order; empty if it is inconclusive. The columns of
        the first few blocks span a subspace that is invariant, but for `leak`.
    leak : float
        A bound on the spectral norm of all that lies below the diagonal blocks.
    gains : tuple of float
        A bound on the spectral norm of each diagonal block.
    conclusive : bool
        Whether there are bounds. If not, `leak` is infinite and `reasons` says why.
    reasons : tuple of str
    certificate : Certificate or None
        It has the fitted modes and their radius. None if the modes could not be fitted.
    choice : str
        Which method was used, and why.
    """

    basis: Array
    sizes: tuple[int, ...]
    leak: float
    gains: tuple[float, ...]
    conclusive: bool
    reasons: tuple[str, ...]
    certificate: Certificate | None
    choice: str
    #: The search took a leak of the fits up to this for none.
    _tolerance: float = math.inf

    @property
    def assumptions(self) -> tuple[str, ...]:
        """The premises of the certificate."""
        return () if self.certificate is None else self.certificate.assumptions

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the fitted modes in the basis, with the blocks and bounds. Needs matplotlib."""
        found = self.certificate
        if found is None or found.matrices is None or not self.conclusive:
            return message(axes(ax), "Inconclusive: the report says why.")
        entries = np.abs(self.basis.T @ found.matrices @ self.basis).max(axis=0)
        claim = f"Below the blocks: leak ≤ {rounded_up(self.leak, 3)}"
        title = f"{claim if self.sizes[1:] else 'One block'} ({confidence(found.beta)} confidence)"
        return plot_triangular(ax, entries, self.sizes, self.gains, title)

    def _report(self) -> Report:
        if not self.conclusive:
            report = Report("Triangular form: inconclusive")
            report.add("Why", self.reasons)
            report.add("What may help", [_REMEDY] * (self.certificate is None))
            return report
        assert self.certificate is not None
        count, tolerance = len(self.sizes), rounded_up(self._tolerance, 2)
        if count == 1:
            report = Report("Triangular form: one block")
            meaning = (
                "The search found no subspace that the fitted modes leak from by under "
                f"{tolerance}. That is not a proof that none is invariant."
            )
        else:
            report = Report(f"Triangular form: {count} blocks")
            meaning = (
                "In the columns of .basis, every mode is block upper triangular but for the leak. "
                f"The search took a fitted leak under {tolerance} for none, and found no finer "
                "form. That is not a proof that there is none."
            )
        report.add("Meaning", [meaning])
        below = f"all that lies below the diagonal blocks has norm <= {rounded_up(self.leak)}"
        vacuous = "That is no less than the modes' own norms: the errors are too large to tell."
        lines = [below, *[vacuous] * (self.leak >= self.certificate.contraction)]
        report.add("Leak", lines * (count > 1))
        blocks = zip(self.sizes, self.gains, strict=True)
        lines = [f"size {size}, gain <= {rounded_up(gain)}" for size, gain in blocks]
        more = [f"and {count - _MOST_LINES} more, in .sizes and .gains"] * (count > _MOST_LINES)
        report.add("Blocks", lines[:_MOST_LINES] + more)
        # The certificate's own subspace is the origin, which says nothing here.
        return add_certificate(report, self.certificate, self.choice, without="Subspace")

    def __repr__(self) -> str:
        return (
            f"Triangularization(sizes={self.sizes}, leak={rounded_up(self.leak)}, "
            f"conclusive={self.conclusive})"
        )


@dataclass(frozen=True, eq=False)
class FitQuality(Proposal):
    """How well the pilot's rows gave the modes."""

    #: Why they gave none, or "".
    failure: str = ""
    #: What to divide the states by so that the entries err alike, and that error, if known.
    units: list[float] | None = None
    error: float | None = None


class TriangularQuestion(Question[FitQuality]):
    """Where are the modes? A radius holds in every basis, so that can be chosen afterwards."""

    proposal = FitQuality

    def __init__(self) -> None:
        self.call = {"the function": "triangularize"}

    def propose(self, model: Model) -> FitQuality:
        fit, source = model.pilot.fit, model.run.source
        # Recorded modes are fitted again, to all the rows.
        if not fit.explained and not source.form.labelled:
            return FitQuality(None, f"The modes could not be fitted. {fit.reason}")
        origin = Candidate(np.empty((source.dim, 0)))
        modes = (
            ModeModel.of(model.pilot.head, fit, model.settings["outliers"])
            if fit.explained
            else None
        )
        if modes is None:
            return FitQuality(origin)
        return FitQuality(origin, "", modes.units.tolist(), float(modes.errors.max()) * modes.scale)

    def verdicts(self, bounds: Bounds, proposal: FitQuality) -> dict[str, bool]:
        # Even without a bound, a method that fits is the one to say what is lacking.
        radius = bounds.radius
        return {"fitted": radius is not None, "located": radius is not None and radius < math.inf}


def triangularize(
    source: Any, modes: int | None = None, *, method: str | None = None, **options: Unpack[Options]
) -> Triangularization:
    """Find the finest real block-triangular form that all modes share, and bound its blocks.

    The modes must be few enough to be fitted, and the dimension at most 128. The bounds are
    certified. That no finer form exists is not.

    Parameters
    ----------
    source, modes, **options
        As for `analyze`.
    method : {"cover", "identify", "regression"}, optional
        By default, the one that promises to locate the modes best.

    Returns
    -------
    Triangularization

    See Also
    --------
    analyze : One subspace, even if the modes cannot be fitted.

    Examples
    --------
    >>> import switchspan as ss
    >>> turn = [[0.9, 1.0, 0.0], [0.0, 0.0, -0.5], [0.0, 0.5, 0.0]]
    >>> shear = [[0.2, 0.0, 1.0], [0.0, 0.3, 0.4], [0.0, 0.0, 0.3]]
    >>> form = ss.triangularize(ss.SwitchedSystem([turn, shear]), modes=2, rng=0)
    >>> form.sizes, form.leak < 1e-12, [round(gain, 3) for gain in form.gains]
    ((1, 2), True, [0.9, 0.561])
    """
    if method is not None and not method_named(method).traits.needs_fit:
        fitting = names_of(lambda kind: kind.traits.needs_fit, "or")
        raise ValueError(f'method="{method}" gives no matrices to triangularize. Use {fitting}')
    source = as_source(source)
    if source.dim > MOST_DIM:
        raise ValueError(
            f"triangularize takes states of dimension up to {MOST_DIM}, and these have "
            f"{source.dim}. For one subspace, use analyze"
        )
    found = answer(Request.of(source, modes, method, options), TriangularQuestion())
    certificate, quality = found.certificate, found.proposal
    choice = f"{found.choice} {found.caveat}".strip()
    fits, radius = (certificate.matrices, certificate.radius) if certificate else (None, None)
    if fits is None or radius is None or math.isinf(radius):
        reasons = certificate.reasons if certificate else (quality.failure,)
        reasons = reasons or (f"No method could locate the modes. {choice}",)
        identity = read_only(np.eye(source.dim))
        return Triangularization(identity, (), math.inf, (), False, reasons, certificate, choice)
    basis, sizes, tolerance = _form_of(fits, radius, quality)
    sets = found.bounds.sets
    own = sets if sets is not None and np.array_equal(sets.centres, fits) else None
    leak, gains = block_bounds(fits, radius, basis, sizes, own)
    return Triangularization(basis, sizes, leak, gains, True, (), certificate, choice, tolerance)


def block_bounds(
    fits: Array, radius: float, basis: Array, sizes: Sequence[int], sets: MatrixSets | None = None
) -> tuple[float, tuple[float, ...]]:
    """Bound what lies below the blocks, and each block, in all modes within `radius` of a fit.

    With δ the radius, they are that part's norm in the worst fit, plus ⌈log₂ b⌉·δ below b blocks,
    and plus δ for a block. In `sets` around the fits, a part's own reach may stand for δ.
    See docs/mathematics.md#the-block-form.
    """
    dim, turned = len(basis), basis.T @ fits @ basis
    defect = make_frame(np.empty((dim, 0)), basis).defect
    # The bounds hold both for `basis` and for the exactly orthogonal matrix within its defect.
    tilt = defect * (2 + defect) * (frobenius_norms(fits) + radius)  # safety: form: defect
    reach = radius  # safety: form: radius
    arithmetic = product_rounding(basis.T, fits, basis)  # safety: form: arithmetic

    def bound(parts: Array, submatrices: int, rows: slice, columns: slice) -> float:
        near = radius if sets is None else sets.reach(basis.T[rows], basis[:, columns])
        bounds = spectral_norms(parts) + arithmetic + submatrices * (tilt + np.minimum(near, reach))
        return float(bounds.max()) * (1 + MARGIN)

    # Cutting out a triangle can raise a norm. Halving the blocks again and again makes it a sum of
    # ⌈log₂ count⌉ matrices, each of submatrices that share no row or column.
    halvings = (len(sizes) - 1).bit_length()  # safety: form: cutting out a triangle
    below = slice(sizes[0], None), slice(dim - sizes[-1])
    leak = bound(turned * below_blocks(sizes), halvings, *below) if len(sizes) > 1 else 0.0
    blocks = (slice(*each) for each in pairwise(np.cumsum([0, *sizes])))
    return leak, tuple(bound(turned[:, each, each], 1, each, each) for each in blocks)


def _form_of(
    fits: Array, radius: float, quality: FitQuality
) -> tuple[Array, tuple[int, ...], float]:
    """Return the basis, the sizes, and the leak that the search took for none."""
    dim = fits.shape[1]
    units = np.array(quality.units or np.ones(dim))
    scaled = fits * (units / units[:, None])
    # The radius is a worst case. The fits are usually far nearer, and then show weaker couplings.
    likely = math.inf if quality.error is None else _ERRORS * math.sqrt(dim) * quality.error
    tolerance = min(likely, radius * float(units.max() / units.min()))
    tolerance = max(tolerance, _FINEST * float(spectral_norms(scaled).max()))
    flag, sizes = finest_flag(scaled, tolerance)
    # QR keeps the span of the first columns, most accurately if the largest rows come first.
    order = np.argsort(-units, kind="stable")
    basis = np.linalg.qr((units[:, None] * flag)[order])[0][np.argsort(order)]
    return read_only(np.transpose([oriented(column) for column in basis.T])), sizes, tolerance
