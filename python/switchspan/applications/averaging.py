"""What the rows show about the weights of an averaging rule, for consensus and for opinions.

A verdict on edges assumes a least edge weight. These checks withhold it when the rows speak
against that, or against averaging altogether. They never grant one.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .. import storage
from ..arguments import Array, probability
from ..report import rounded_up
from ..sources.resolve import Source
from ..subspace import lengths
from .inquiry import Inquiry
from .pilot import Pilot

# A fitted entry is an edge when it is this many standard errors from zero.
_SIGNIFICANCE = 7.0
_MOST_NAMES = 40


def least_weight(min_edge_weight: float | None, dim: int) -> float:
    """Check `min_edge_weight`. In the paper's rule no edge weighs less than 1/n."""
    if min_edge_weight is None:
        return 1 / dim
    return probability(min_edge_weight, "min_edge_weight", allow_one=True)


def node_names(names: Sequence[Any] | None, source: Source) -> tuple[Any, ...]:
    """Return the user's names, else the source's, else the indices."""
    if names is None:
        return tuple(source.names or range(source.dim))
    if isinstance(names, str) or len(names) != source.dim:
        raise ValueError(f"names must have one entry for each of the {source.dim} nodes")
    return tuple(names)


def listed(nodes: Sequence[int], names: Sequence[Any]) -> str:
    """Name a set of nodes for a report."""
    shown = [str(names[node]) for node in nodes[:_MOST_NAMES]]
    more = [f"… {len(nodes) - _MOST_NAMES} more"] if len(nodes) > _MOST_NAMES else []
    return "{" + ", ".join(shown + more) + "}"


def averaging_facts(pilot: Pilot, *, signed: bool) -> storage.Document:
    """Return what the pilot shows of the rule and its weights."""
    head, fit = pilot.head, pilot.fit
    (relative_x, absolute_x), (relative_y, absolute_y) = pilot.premises.errors(head.precision)
    sizes = lengths(head.x)
    relative, absolute = relative_x + relative_y, absolute_x + absolute_y

    known = np.isfinite(fit._errors)
    matrices = fit.matrices[known]
    doubt = _SIGNIFICANCE * np.maximum(fit._errors[known], max(1e-14, relative))[:, None, None]
    entries = np.where(np.abs(matrices) > doubt, matrices, 0.0)
    edges = entries * (1 - np.eye(head.x.shape[1]))
    trusted = bool(known.any()) and len(fit._strays) <= max(
        pilot.premises.outliers, len(sizes) / 10
    )
    weights = (np.abs(edges) + doubt)[edges != 0]

    room = 4 * (relative * sizes + absolute)
    averages = _stays_in_range(head.x, head.y, room, pilot.premises.outliers, signed=signed)
    if trusted:
        sums = np.abs(entries).sum(axis=2, keepdims=True)
        averages &= bool((np.abs(sums - 1) <= doubt * head.x.shape[1]).all())
        averages &= signed or bool((entries >= 0).all())
    return {
        "averages": averages,
        "graphs": edges if fit.explained else None,
        "weakest_edge": float(weights.min()) if trusted and weights.size else None,
        # The largest distance from the fits that noise and rounding would explain.
        "quiet_distance": 10 * (relative + absolute / float(sizes[sizes > 0].min(initial=np.inf))),
    }


def doubts_on_rule(facts: storage.Document, *, signed: bool) -> Iterator[str]:
    """Yield a sentence if the modes do not look like averages."""
    if not facts["averages"]:
        rule = "absolute values sum to 1" if signed else "weights are not negative and sum to 1"
        yield (
            f"The rows do not look like averaging, in which a node's {rule}. If they are merely "
            "noisy, declare noise= or outliers=; otherwise use analyze."
        )


def doubts_on_weights(found: Inquiry, min_edge_weight: float) -> Iterator[str]:
    """Yield a sentence if the rows show an edge that weighs less than was assumed."""
    assert found.certificate is not None
    assert found.evidence is not None
    facts, premises, method = found.proposal.facts, found.premises, found.certificate.method
    weakest = facts["weakest_edge"]
    if weakest is not None and weakest < min_edge_weight:
        yield (
            f"The rows show an edge of weight {weakest:.3g}, below the assumed least weight "
            f"{min_edge_weight:.4g}. If you know the true least weight, pass min_edge_weight=."
        )
    elif method in ("probe", "cover"):
        errors = premises.noise + 2 * premises.state_noise + found.evidence.rounding
        name, quiet = (
            ("drift", 2.5 * errors) if method == "probe" else ("distance", facts["quiet_distance"])
        )
        largest = found.evidence.maximum(name).without(premises.outliers)
        if largest > quiet + 1e-12:
            yield (
                f"Some rows are off by {rounded_up(largest, 2)}, which noise and rounding do not "
                "explain: a weak edge or a rare mode would do that."
            )


def _stays_in_range(x: Array, y: Array, room: Array, outliers: int, *, signed: bool) -> bool:
    """Tell whether every y lies between the least and the largest of its x, as averages do."""
    top = np.abs(x).max(axis=1) if signed else x.max(axis=1)
    bottom = -top if signed else x.min(axis=1)
    outside = (y.max(axis=1) > top + room) | (y.min(axis=1) < bottom - room)
    return int(outside.sum()) <= outliers
