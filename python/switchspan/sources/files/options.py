"""What the user said about the files, checked once."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TypeAlias

from ...runtime.arguments import MAX_DIM, whole_number
from ..errors import listed
from ..labels import positions
from ..layout import LAYOUTS, Layout
from .shard import FileShard

#: One name or pattern, several names, or positions.
Selector: TypeAlias = str | tuple[str, ...] | tuple[int, ...]


@dataclass(frozen=True)
class OpenOptions:
    """The arguments of `open_data`."""

    x: Selector | None = None
    y: Selector | None = None
    layout: Layout | None = None
    decimal: str | None = None
    encoding: str | None = None
    digits: int | None = None
    #: The first shard, once it is open. It settles what a later one leaves in doubt.
    precedent: FileShard | None = None

    def __post_init__(self) -> None:
        if (self.x is None) != (self.y is None):
            raise ValueError(
                "x and y must be given together; for x and y in two files, leave out the path: "
                'open_data(x="x.npy", y="y.npy")'
            )
        if _is_positions(self.x) != _is_positions(self.y):
            raise TypeError("x and y must both be names, or both be positions")
        if self.layout not in (None, *LAYOUTS):
            raise ValueError(f'layout must be "rows" or "columns", got {self.layout!r}')
        if self.decimal not in (None, ".", ","):
            raise ValueError(f'decimal must be "." or ",", got {self.decimal!r}')
        if self.encoding is not None:
            try:
                "x".encode(self.encoding)
            except (LookupError, TypeError):
                raise ValueError(f"encoding {self.encoding!r} is not a text encoding") from None

    def order_of(self, labels: tuple[str, ...]) -> tuple[Sequence[int], tuple[str, ...]] | None:
        """Return where the first shard's coordinates are among `labels`, and its names for them."""
        first = self.precedent
        if first is None or first.labels is None or len(labels) != len(first.labels):
            return None
        for key in (str, str.casefold):
            if order := positions([*map(key, first.labels)], [*map(key, labels)]):
                return order, first.labels
        raise ValueError(
            f"its coordinates are {listed(labels)}, but those of {first.name} are "
            f"{listed(first.labels)}"
        )

    @property
    def positional(self) -> bool:
        """Whether x and y are given as positions of columns."""
        return _is_positions(self.x)


def selector_from(value: object, name: str) -> Selector | None:
    """Return the user's `x=` or `y=` as a selector."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, slice):
        if value.stop is None:
            raise ValueError(f"{name} is a slice without an end; give one, as in slice(3, 6)")
        value = range(value.start or 0, value.stop, value.step or 1)
    if isinstance(value, numbers.Integral):
        value = [value]
    if not isinstance(value, Iterable) or isinstance(value, bytes | set | frozenset):
        raise TypeError(f"{name} must be a name, or a list of names or positions, got {value!r}")
    items = list(islice(value, MAX_DIM + 1))
    if not 1 <= len(items) <= MAX_DIM:
        raise ValueError(f"{name} must name between 1 and {MAX_DIM} columns")
    if all(isinstance(item, str) for item in items):
        return tuple(map(str, items))
    return tuple(whole_number(item, f"a position in {name}") for item in items)


def _is_positions(selector: Selector | None) -> bool:
    return isinstance(selector, tuple) and isinstance(selector[0], int)
