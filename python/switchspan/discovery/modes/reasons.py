"""Sentences that say why a fit failed."""

from __future__ import annotations

import numpy as np

from ...runtime.arguments import Array
from ...sources.context import Form
from ..rows import Index, UnitRows
from .assignment import Assignment

OFFSET = (
    "The rows need an offset: they follow y = A x + b, so the system is not linear. Pass "
    "offset=True to ss.trajectories or ss.pairs, or subtract an equilibrium that all modes share."
)
MERGING = "Modes that differ by less than that would pass for one."
UNSPANNED = "The x of some mode's rows do not span the space, so its matrix is unknown."
# More terms than this make a sentence unreadable.
_MOST_TERMS = 8
# A relation is printed to this share of its terms, and arithmetic leaves this share of a row.
_PRINTED, _ZERO = 2e-3, 1e-7


def too_few_rows(rows: int, dim: int, extra: int) -> str | None:
    """Say that no fit to so many rows could be checked, if so. z has `extra` entries beyond x."""
    if rows > dim + extra:
        return None
    return f"{rows} rows are too few to determine a {dim}×{dim + extra} matrix."


def failure(
    rows: UnitRows, fit: Assignment, strays: int, modes: int | None, outliers: int
) -> str | None:
    """Say why the matrices do not explain the rows, if so. `modes` is None if they are recorded."""
    if few := too_few_rows(len(rows), rows.y.shape[1], rows.dim - rows.y.shape[1]):
        return few
    if strays <= outliers:
        return fit.too_brief or None
    if modes is None:
        return (
            f"{strays:,} of {len(rows):,} rows do not fit their recorded mode: they may be "
            "outliers, or the modes may be recorded a step early or late."
        )
    if strays > len(rows) / 2:
        cause = f"there may be more than {modes} modes, too few rows for each, or loud noise"
    elif len(fit.matrices) == modes:
        cause = f"they may be outliers, or there may be more than {modes} modes"
    else:
        cause = "they may be outliers, or come from modes with too few rows to be fitted"
    return f"{strays:,} of {len(rows):,} rows fit none of the matrices: {cause}."


def support(count: int, modes: int, gain: float, further: float, luck: float, price: float) -> str:
    """Say how sure a `count` of modes is, by the log-likelihood that the last and the next gain."""
    said = []
    if count > 1:
        said.append(
            f"That there are {count} modes and not {count - 1} is "
            f"{'sure' if gain > price else 'likely, but not sure'}: the log-likelihood gains "
            f"{gain:,.0f}, where chance gives up to {luck:,.0f}."
        )
    if count < modes:
        said.append(
            f"No further mode was found that gains more than {further:,.0f}, so any others differ "
            "by less than these rows can show."
        )
    return " ".join(said)


def brief_visits(lengths: Index, dwell: int) -> str:
    """Say that visits of these `lengths` refute `dwell`."""
    return (
        f"min_dwell={dwell} does not hold: {np.count_nonzero(lengths < dwell):,} of "
        f"{len(lengths):,} fitted visits are shorter, and the shortest has length {lengths.min()}. "
        "The matrices and labels were fitted without it."
    )


def varies(gram: Array, direction: Array) -> bool:
    """Tell whether a combination of z is plainly not 0 beside its terms, given Σ z zᵀ."""
    terms = float(np.abs(direction) @ np.sqrt(np.diag(gram)))
    return bool(direction @ gram @ direction > (_PRINTED * terms) ** 2 + _ZERO**2 * np.trace(gram))


def lack_of_excitation(lacking: Array, form: Form, mode: str, *, drowned: bool = False) -> str:
    """Say what a combination of z leaves unknown: it is always 0, or else `drowned` in errors."""
    dim = len(lacking) - form.extra
    names = [f"x{i + 1}" for i in range(dim)] + [f"u{i + 1}" for i in range(form.inputs)]
    variables = lacking[: len(names)]
    lacking = lacking / (variables[np.abs(variables).argmax()] or 1.0)
    terms = [
        f"{'−' if value < 0 else '+'} {abs(value):.3g}·{name}".replace(" 1·", " ")
        for value, name in zip(lacking, names, strict=False)
        if value
    ]
    left = " ".join(terms[:_MOST_TERMS] + ["…"] * (len(terms) > _MOST_TERMS)).removeprefix("+ ")
    if drowned:
        return (
            f"In mode {mode}, {left or 'the state'} varies too little beside the noise and the "
            "rounding of the rows to show what it does. Drive the system harder in that direction, "
            "or measure it more finely."
        )
    right = -lacking[-1] + 0.0 if form.offset else 0.0
    relation = f"{left or 0} = {right:.3g} in every row of mode {mode}, to within its errors"
    if not lacking[:dim].any():
        unknown = "B and b are" if right else "B is"
        return f"{unknown} undetermined, though A is not: {relation}. Vary each input on its own."
    if lacking[dim : len(names)].any():
        return (
            f"The inputs follow the state: {relation}, so A cannot be told from B. Add a signal "
            "of their own to the inputs, or leave them out to fit the closed loop."
        )
    return (
        f"{UNSPANNED} One direction is never excited: {relation}. Add runs that start where "
        "that does not hold."
    )
