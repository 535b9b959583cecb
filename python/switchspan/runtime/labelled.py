"""Square matrices whose rows and columns have labels: data frames, xarray arrays and models."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Names: TypeAlias = tuple[Hashable, ...]

# What pandas, polars and python-control call the coordinates that nobody named.
_MADE_UP = re.compile(r"(?:column_|x\[)?(\d+)\]?")


class Labelled(NamedTuple):
    """A matrix, with the one list of labels of its rows and its columns, if it has any."""

    matrix: Any
    labels: Names | None


def lined_up(
    given: Any, name: str, order: Sequence[Any] | None = None, *, most_nodes: int = 0
) -> tuple[Any, Names | None]:
    """Put labelled matrices in `order`, or else in that of the first. Return them and their names.

    Labels that have nothing in common leave a matrix as it is. With `most_nodes`, the matrices
    are graphs, and each may lack some of the nodes.
    """
    stacked = hasattr(type(given), "indexes") and given.ndim == 3
    items = given if isinstance(given, list | tuple) or stacked else [given]
    found = [_labelled(each, f"{name}[{at}]") for at, each in enumerate(items)]
    known = [labels for _, labels in found if labels is not None]
    if not known:
        return given, None
    named = {label for labels in known if not _are_made_up(labels) for label in labels}
    # 0, 1, 2, … are labels only beside others of their kind.
    known = [labels for labels in known if not named or not named.isdisjoint(labels)]
    wanted = known[0]
    if pad := most_nodes > 0:
        wanted = tuple({str(label): label for labels in known for label in labels}.values())
    if order is not None and not isinstance(order, str):
        # Other names replace the labels, once those have lined the matrices up.
        ours, theirs = set(wanted), {each for each in order if isinstance(each, Hashable)}
        if len(theirs) == len(order) and (ours <= theirs or (named and ours & theirs)):
            wanted = tuple(order)
    if pad and len(wanted) > most_nodes:
        raise ValueError(f"the number of nodes must be at most {most_nodes:,}, got {len(wanted)}")
    matrices = [_in_order(each, wanted, f"{name}[{at}]", pad) for at, each in enumerate(found)]
    return matrices, None if _are_made_up(wanted) else wanted


def _labelled(given: Any, name: str) -> Labelled:
    if isinstance(given, Labelled):
        return given
    rows, columns = _axes(given)
    if columns is None or tuple(given.shape) != (len(columns),) * 2:
        return Labelled(given, None)
    # A frame that was read from text has numbers for its rows, and numerals for its columns.
    row_texts, column_texts = ([str(label) for label in axis] for axis in (rows or (), columns))
    if rows is None or set(row_texts).isdisjoint(column_texts):
        labels = rows if rows and _are_made_up(columns) else columns
        return Labelled(given, labels if len(set(labels)) == len(labels) else None)
    if len(set(row_texts)) < len(rows):
        if row_texts == column_texts:
            return Labelled(given, None)
    elif set(row_texts) == set(column_texts):
        place = {text: at for at, text in enumerate(column_texts)}
        return Labelled(np.asarray(given)[:, [place[text] for text in row_texts]], rows)
    elif _are_made_up(rows) or _are_made_up(columns):
        return Labelled(given, columns if _are_made_up(rows) else rows)
    raise ValueError(
        f"the rows of {name} are labelled {_first(rows)}, but its columns {_first(columns)}; give "
        "both the same distinct labels, or pass a plain array"
    )


def _axes(given: Any) -> tuple[Names | None, Names | None]:
    """Return the labels of the rows and of the columns. Those of one axis serve for both."""
    rows = columns = None
    if hasattr(type(given), "indexes") and given.ndim == 2:
        rows, columns = (given.indexes.get(axis) for axis in given.dims)
    elif hasattr(type(given), "columns"):
        rows = given.index if hasattr(given, "iloc") else None
        columns = given.column_names if hasattr(given, "itercolumns") else given.columns
    rows, columns = (None if axis is None else tuple(axis) for axis in (rows, columns))
    return rows, rows if columns is None else columns


def _in_order(given: Labelled, wanted: Names, name: str, pad: bool) -> Any:
    matrix, labels = given
    if labels is None or labels == wanted:
        return matrix
    place = {str(label): at for at, label in enumerate(wanted)}
    places = [place[text] for text in map(str, labels) if text in place]
    if len(set(places)) == len(labels) and (pad or len(labels) == len(wanted)):
        values = np.asarray(matrix)
        ordered = np.zeros((len(wanted),) * 2, values.dtype)
        ordered[np.ix_(places, places)] = values
        return ordered
    if places and not _are_made_up(labels):
        raise ValueError(
            f"{name} is labelled {_first(labels)}, which do not match {_first(wanted)} one to one; "
            "give all the same labels, or pass plain arrays to line them up by position"
        )
    return matrix


def _are_made_up(labels: Names) -> bool:
    found = (_MADE_UP.fullmatch(str(label)) for label in labels)
    return all(match and match[1] == str(at) for at, match in enumerate(found))


def _first(labels: Names, most: int = 12) -> str:
    return ", ".join(repr(str(label)) for label in labels[:most]) + ", …" * (len(labels) > most)
