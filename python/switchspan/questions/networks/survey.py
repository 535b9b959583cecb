"""What the first rows, and a simulator's answers, suggest about the edges of a network."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...discovery.subspaces.network import MeanEstimate
from ...maths.partitions import Adjacency, Pattern
from ...maths.subspace import lengths
from ...maths.used_rows import UsedRows
from ...pilot.model import Model
from ...runtime.arguments import Array
from ...sources.context import Context
from .edges import heard_matrices
from .pilot import at_rest, stays_in_range
from .queries import EdgeQueries

# A fitted entry is an edge when it is this many standard errors from zero.
_SIGNIFICANCE = 7.0


class Survey:
    """What a pilot shows of the network's edges, by the best route that its source allows."""

    def __init__(self, model: Model, *, searches: bool = True) -> None:
        """Without `searches`, the groups are given, and only what can be proved is of use."""
        self.model, head = model, model.pilot.head
        queries = EdgeQueries.asked(replace(model.run, premises=model.premises))
        self.heard = [] if queries is None else queries.proved
        self.weakest_heard = math.inf if queries is None else queries.weakest
        self.rest = at_rest(model) if searches else None
        #: The rows that have a say in the subspace: all, unless `settles_as` finds otherwise.
        self.rows = head.ids() if searches else UsedRows()
        #: Whether the fits explain most of the rows, and so show the edges best.
        self.fitted = 2 * len(model.pilot.fit.strays) < len(head.x)

    def signed_edges(self) -> tuple[Adjacency, Adjacency]:
        """Return the entries that look positive, and those that look negative."""
        model, entries = self.model, list(heard_matrices(self.heard, self.model.run.source.dim))
        if self.fitted:
            entries += list(_fitted_entries(model)[0])
        elif not self.heard and not model.pilot.head.form.extra:
            entries.append(model.pilot.mean.matrix * model.pilot.mean.edges)
        return np.max(entries, axis=0) > 0, np.min(entries, axis=0) < 0

    def later_edges(self) -> list[tuple[int, int, float]]:
        """Return the entries that later steps plainly show, if only first steps may count."""
        head, premises = self.model.pilot.head, self.model.premises
        if head.context.opens is None or head.form.extra or premises.sampling.kind == "unknown":
            return []
        x, y = head.x[~head.context.opens], head.y[~head.context.opens]
        if not len(x) or not premises.unbounded_noise or premises.state_noise:
            return []  # A single step would show it, or else a sensor's noise would pass for it.
        # The mean of the noise would pass for weights.
        later = replace(head, x=x - x.mean(axis=0), y=y - y.mean(axis=0), context=Context())
        mean = MeanEstimate.of(later)
        return [(i, j, float(mean.matrix[i, j])) for i, j in np.argwhere(mean.edges).tolist()]

    def settles_as(self, pattern: Pattern | None) -> None:
        """Note that only the steps up to the first rest have a say, if they give this pattern."""
        if self.rest is not None and self.rest.pattern.equals(pattern):
            self.rows = self.model.pilot.head.ids(self.rest.rows)


def _fitted_entries(model: Model) -> tuple[Array, Array]:
    """Return the fits that are known at all, with zeros for entries within each one's doubt."""
    fit, (x, y) = model.pilot.fit, model.premises.errors(model.pilot.head.precision)
    known = np.isfinite(fit.errors)
    errors = np.maximum(fit.errors[known], max(1e-14, x.relative + y.relative))
    matrices, doubt = fit.matrices[known], _SIGNIFICANCE * errors[:, None, None]
    return np.where(np.abs(matrices) > doubt, matrices, 0.0), doubt


def averaging_rule(
    survey: Survey, *, signed: bool
) -> tuple[bool, Array | None, float | None, float]:
    """Return whether the rows look like averaging, and the next three fields of `Averaging`."""
    model = survey.model
    head, fit = model.pilot.head, model.pilot.fit
    (relative_x, absolute_x), (relative_y, absolute_y) = model.premises.likely_errors(
        head.precision
    )
    sizes = lengths(head.x)
    relative, absolute = relative_x + relative_y, absolute_x + absolute_y

    entries, doubt = _fitted_entries(model)
    edges = entries * (1 - np.eye(head.x.shape[1]))
    trusted = bool(len(entries)) and len(fit.strays) <= max(
        model.settings["outliers"], len(sizes) / 10
    )
    weakest = (np.abs(edges) + doubt).min(
        initial=survey.weakest_heard, where=(edges != 0) & trusted
    )

    # Inputs and offsets can take y anywhere, so then only the fit can tell.
    averages = trusted if head.form.extra else stays_in_range(model)
    averages &= signed or all(weight > 0 for _, _, weight in survey.heard)
    independent = head.context.opens is None and not head.form.extra
    if independent and not (trusted or survey.heard or model.premises.outliers):
        averages &= model.pilot.mean.averages(signed=signed)
    if trusted:
        sums = np.abs(entries).sum(axis=2, keepdims=True)
        averages &= bool((np.abs(sums - 1) <= doubt * head.x.shape[1]).all())
        averages &= signed or bool((entries >= 0).all())
    return (
        averages,
        edges if fit.explained else None,
        float(weakest) if weakest < math.inf else None,
        min(10 * (relative + absolute / float(sizes[sizes > 0].min(initial=1e300))), 1e300),
    )
