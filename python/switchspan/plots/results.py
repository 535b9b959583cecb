"""Pictures of a candidate, of a certificate and of a bound on growth."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ..report import confidence, rounded_up
from .canvas import BLUE, GREEN, GREY, ORANGE, RED, axes, message, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..applications.stability import Stability
    from ..candidate import Candidate
    from ..certification.certificate import Certificate


def plot_candidate(candidate: Candidate, ax: Axes | None) -> Axes:
    """Draw P's eigenvalues across the sweep of γ; those of the chosen rank stand out."""
    ax, found, rank = axes(ax), candidate._provenance, candidate.rank
    if not len(found.sweep_gammas):
        return message(
            ax,
            "The paper's program was not solved for this candidate.\n"
            'discover(source, route="program") records its spectrum.',
        )
    order = np.argsort(found.sweep_gammas)
    labels = {0: f"the {rank} smallest: the subspace", rank: "the others"}
    for index, values in enumerate(found.sweep_spectra[order].T):
        colour = ORANGE if index < rank else BLUE
        label = labels.get(index)
        ax.plot(found.sweep_gammas[order], values, "o-", markersize=3, color=colour, label=label)
    ideal = 1 / (candidate.dim - rank)
    ax.axhline(ideal, color=GREY, linestyle=":", label="1/(n − r), their ideal value")
    ax.legend(frameon=False)
    return tidy(ax, f"Spectrum of P across γ: rank {rank} chosen", "γ", "eigenvalues of P")


def plot_certificate(certificate: Certificate | None, ax: Axes | None) -> Axes:
    """Draw the four blocks of a mode, with the bounds on the lower two."""
    ax = axes(ax, (5.6, 5.0))
    if certificate is None:
        return message(ax, "No subspace was found.")
    rank, rest = certificate.rank, certificate.dim - certificate.rank
    # The blocks keep room for their text, whatever their true sizes.
    cut = min(max(rank / certificate.dim, 0.38), 0.62) if rank else 0.0

    def block(left: float, top: float, width: float, height: float, colour: str, text: str) -> None:
        ax.fill_between(
            [left, left + width],
            top,
            top + height,
            facecolor=colour,
            alpha=0.25,
            edgecolor="white",
            linewidth=4,
        )
        ax.text(left + width / 2, top + height / 2, text, ha="center", va="center")

    def bounded(name: str, meaning: str, bound: float) -> str:
        finite = math.isfinite(bound)
        return (
            f"$\\|{name}\\|$ ≤ {rounded_up(bound)}\n{meaning}" if finite else f"${name}$\nno bound"
        )

    if rank:
        drift = certificate.drift
        moved = (
            f"drift ≤ {rounded_up(drift)}" if drift is not None and drift < math.inf else "no bound"
        )
        block(0, 0, cut, cut, GREY, f"$A_{{11}}$\n{moved}")
        block(cut, 0, 1 - cut, cut, GREY, "$A_{12}$\nno bound")
        block(0, cut, cut, 1 - cut, GREEN, bounded("A_{21}", "coupling", certificate.coupling))
    block(
        cut,
        cut,
        1 - cut,
        1 - cut,
        BLUE,
        bounded("A_{22}" if rank else "A", "contraction", certificate.contraction),
    )
    places = [cut / 2] * bool(rank) + [(1 + cut) / 2]
    sides = [f"the subspace ({rank})"] * bool(rank) + [
        f"{'outside' if rank else 'all states'} ({rest})"
    ]
    ax.set(xlim=(0, 1), ylim=(1, 0), aspect="equal")
    ax.set_xticks(places, [f"from {side}" for side in sides])
    ax.set_yticks(places, [f"to {side}" for side in sides], rotation=90, va="center")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    weighted = ", in weighted norms" if certificate._frame.stretch > 1 else ""
    holds = f"Every mode, with {confidence(certificate.beta)} confidence{weighted}"
    ax.set_title(holds if certificate.conclusive else "Inconclusive")
    return ax


def plot_envelope(result: Stability, ax: Axes | None) -> Axes:
    """Draw the bound on ‖x(t)‖/‖x(0)‖ that holds for every sequence of modes."""
    ax, rate = axes(ax), result.jsr_bound
    if not 0 < rate < math.inf:
        return message(ax, f"The joint spectral radius is at most {rate:g}.")
    stretch = result.certificate._frame.stretch
    # Long enough to see three decades of decay or of growth.
    horizon = np.clip((math.log(stretch) + 7) / max(abs(math.log(rate)), 1e-9), 1, 1000)
    steps = np.arange(math.ceil(horizon) + 1)
    envelope = np.exp(np.clip(math.log(stretch) + steps * math.log(rate), -600, 600))
    colour = GREEN if result.stable else RED
    ax.semilogy(
        steps, envelope, color=colour, label=f"{rounded_up(stretch, 3)} × {rounded_up(rate)}$^t$"
    )
    ax.fill_between(steps, envelope.min() / 3, envelope, color=colour, alpha=0.15)
    ax.axhline(1, color=GREY, linestyle=":")
    ax.legend(frameon=False)
    verdict = "Stable" if result.stable else "Stability not proved"
    return tidy(
        ax, f"{verdict}: every trajectory stays below the line", "step t", "‖x(t)‖ / ‖x(0)‖"
    )
