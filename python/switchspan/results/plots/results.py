"""Pictures of a candidate and of a certificate."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ...maths.subspace import Frame
from ...runtime.arguments import Array
from ..report import confidence, rounded_up
from .canvas import BLUE, GREEN, GREY, ORANGE, axes, message, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_spectra(ax: Axes | None, gammas: Array, spectra: Array, rank: int) -> Axes:
    """Draw P's eigenvalues across the sweep of γ; the `rank` smallest stand out."""
    ax = axes(ax)
    if not len(gammas):
        return message(
            ax,
            "The paper's program was not solved for this candidate.\n"
            'discover(source, route="program") records its spectrum.',
        )
    order = np.argsort(gammas)
    labels = {0: f"the {rank} smallest: the subspace", rank: "the others"}
    for index, values in enumerate(spectra[order].T):
        colour = ORANGE if index < rank else BLUE
        label = labels.get(index)
        ax.plot(gammas[order], values, "o-", markersize=3, color=colour, label=label)
    ideal = 1 / (spectra.shape[1] - rank)
    ax.axhline(ideal, color=GREY, linestyle=":", label="1/(n − r), their ideal value")
    ax.legend(frameon=False)
    return tidy(ax, f"Spectrum of P across γ: rank {rank} chosen", "γ", "eigenvalues of P")


def plot_blocks(
    ax: Axes | None,
    frame: Frame,
    coupling: float,
    contraction: float,
    drift: float | None,
    beta: float,
) -> Axes:
    """Draw the four blocks of a mode, with the bounds on the lower two."""
    ax, rank, rest = axes(ax, (5.6, 5.0)), frame.rank, frame.dim - frame.rank
    # The blocks keep room for their text, whatever their true sizes.
    cut = min(max(rank / frame.dim, 0.38), 0.62) if rank else 0.0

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
        moved = (
            f"drift ≤ {rounded_up(drift)}" if drift is not None and drift < math.inf else "no bound"
        )
        block(0, 0, cut, cut, GREY, f"$A_{{11}}$\n{moved}")
        block(cut, 0, 1 - cut, cut, GREY, "$A_{12}$\nno bound")
        block(0, cut, cut, 1 - cut, GREEN, bounded("A_{21}", "coupling", coupling))
    block(
        cut,
        cut,
        1 - cut,
        1 - cut,
        BLUE,
        bounded("A_{22}" if rank else "A", "contraction", contraction),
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
    weighted = ", in weighted norms" if frame.stretch > 1 else ""
    holds = f"Every mode, with {confidence(beta)} confidence{weighted}"
    ax.set_title(holds if math.isfinite(coupling + contraction) else "Inconclusive")
    return ax
