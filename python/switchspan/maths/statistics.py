"""What a method keeps of the rows. It is small, and merges in any order to the same result."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, Protocol, Self, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from .. import storage
from ..runtime.arguments import Array, whole_number


class Value(Protocol):
    """The value of a statistic over some rows. Without arguments, it is that of no rows."""

    def merged(self, other: Self, keep: int) -> Self:
        """Return the value over both sets of rows, with `keep` of any largest values."""

    def fields(self) -> storage.Document: ...

    @classmethod
    def from_fields(cls, fields: storage.Document) -> Self: ...


V = TypeVar("V", bound=Value)


@dataclass(frozen=True)
class Quantity(Generic[V]):
    """The name under which a method keeps a value of some kind."""

    name: str
    kind: type[V]


@dataclass(frozen=True, eq=False)
class Histogram:
    """How many values lie in each bin, of 256 to an octave. Empty bins are left out."""

    #: The upper edges, descending.
    edges: Array
    counts: NDArray[np.int64]

    @staticmethod
    def of(values: Array, counts: NDArray[np.integer[Any]] | None = None) -> Histogram:
        """Count values that are not negative, each once or so many times."""
        dropped = np.uint64(2**44 - 1)
        carry = dropped  # safety: bins rounded up
        raised = ((np.abs(values).view(np.uint64) + carry) & ~dropped).view(np.float64)
        edges, places = np.unique(raised, return_inverse=True)
        totals = np.zeros(len(edges), np.int64)
        np.add.at(totals, places, 1 if counts is None else counts.astype(np.int64))
        return Histogram(edges[::-1], totals[::-1])

    def without(self, count: int, beyond: float) -> float:
        """Return an edge that at most `count` values exceed; `beyond` if there are no more."""
        place = int(np.searchsorted(self._above, min(count, 2**62), side="right"))
        return float(self.edges[place]) if place < len(self.edges) else beyond

    @cached_property
    def _above(self) -> NDArray[np.int64]:
        return np.cumsum(self.counts)


@dataclass(frozen=True, eq=False)
class Ranked:
    """The largest values, descending, of a quantity that each of `samples` rows has."""

    samples: int = 0
    values: Array = field(default_factory=lambda: np.empty(0))
    #: Where the very largest was seen.
    where: str = ""
    #: All of them, if they were counted.
    histogram: Histogram | None = None

    def without(self, count: int, beyond: float = math.inf) -> float:
        """Return the largest value once `count` are set aside; `beyond` if none is left."""
        if count < len(self.values):
            return float(self.values[count])
        return beyond if self.histogram is None else self.histogram.without(count, beyond)

    def merged(self, other: Ranked, keep: int) -> Ranked:
        both = np.concatenate([self.values, other.values])
        leader = min(self, other, key=lambda each: (-each.values.max(initial=-1.0), each.where))
        counted = [each.histogram for each in (self, other) if each.histogram is not None]
        histogram = None
        if counted and not any(e.histogram is None and len(e.values) for e in (self, other)):
            edges, counts = zip(*((each.edges, each.counts) for each in counted), strict=True)
            histogram = Histogram.of(np.concatenate(edges), np.concatenate(counts))
        return Ranked(self.samples + other.samples, -np.sort(-both)[:keep], leader.where, histogram)

    def fields(self) -> storage.Document:
        packed = None
        if self.histogram is not None:
            bins = np.concatenate([self.histogram.edges.view(np.int64), self.histogram.counts])
            packed = storage.pack_words(bins.astype(np.uint64))
        return {**self.__dict__, "histogram": packed}

    @classmethod
    def from_fields(cls, fields: storage.Document) -> Ranked:
        values = np.array([storage.bound_from(value, "a maximum") for value in fields["values"]])
        samples = whole_number(fields["samples"], "samples")
        histogram = None
        if fields.get("histogram") is not None:
            edges, counts = storage.unpack_words(fields["histogram"]).reshape(2, -1)
            if np.isnan(edges.view(np.float64)).any() or counts.sum(dtype=float) > 2**62:
                raise ValueError("its histogram is malformed")
            histogram = Histogram.of(edges.view(np.float64), counts)
        return Ranked(samples, -np.sort(-values), str(fields["where"]), histogram)


@dataclass(frozen=True, eq=False)
class Totals:
    """Named sums of whole numbers, of any size, so that they are exact in any order."""

    sums: dict[str, list[int]] = field(default_factory=dict)

    @staticmethod
    def of(**sums: Any) -> Totals:
        return Totals(
            {name: np.array(each, object).ravel().tolist() for name, each in sums.items()}
        )

    def array(self, name: str, shape: tuple[int, ...]) -> Array:
        """Return one of them, rounded to float64; zeros if nothing was summed."""
        return (
            np.array(self.sums[name], float).reshape(shape)
            if name in self.sums
            else np.zeros(shape)
        )

    def merged(self, other: Totals, keep: int) -> Totals:
        sums = {**self.sums, **other.sums}
        for name in self.sums.keys() & other.sums.keys():
            sums[name] = [a + b for a, b in zip(self.sums[name], other.sums[name], strict=True)]
        return Totals(sums)

    def fields(self) -> storage.Document:
        return dict(sorted(self.sums.items()))

    @classmethod
    def from_fields(cls, fields: storage.Document) -> Totals:
        limits = {"least": -(2**128), "most": 2**128}
        lists = dict(fields).items()
        return Totals(
            {name: [whole_number(v, name, **limits) for v in each] for name, each in lists}
        )


@dataclass(frozen=True, eq=False)
class Wrapped:
    """Many sums of whole numbers, modulo 2⁶⁴. The method must know that none is so large."""

    sums: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))

    def array(self, shape: tuple[int, ...]) -> Array:
        """Return them rounded to float64; zeros if nothing was summed."""
        return self.sums.reshape(shape).astype(np.float64) if self.sums.size else np.zeros(shape)

    def merged(self, other: Wrapped, keep: int) -> Wrapped:
        if self.sums.size and other.sums.size:
            return Wrapped(self.sums + other.sums)
        return self if self.sums.size else other

    def fields(self) -> storage.Document:
        return {"sums": storage.pack_words(self.sums.view(np.uint64))}

    @classmethod
    def from_fields(cls, fields: storage.Document) -> Wrapped:
        return Wrapped(storage.unpack_words(fields["sums"]).view(np.int64))


@dataclass(frozen=True, eq=False)
class Peaks:
    """The largest value of each of several quantities that are not negative."""

    values: Array = field(default_factory=lambda: np.empty(0))

    def merged(self, other: Peaks, keep: int) -> Peaks:
        if self.values.size and other.values.size:
            return Peaks(np.maximum(self.values, other.values))
        return self if self.values.size else other

    def fields(self) -> storage.Document:
        return {"values": self.values}

    @classmethod
    def from_fields(cls, fields: storage.Document) -> Peaks:
        return Peaks(np.array([storage.bound_from(each, "a maximum") for each in fields["values"]]))


class Statistics:
    """The values of several statistics."""

    def __init__(self) -> None:
        self._values: dict[Quantity[Any], Value] = {}

    def __getitem__(self, statistic: Quantity[V]) -> V:
        return cast(V, self._values.get(statistic) or statistic.kind())

    def __setitem__(self, statistic: Quantity[V], value: V) -> None:
        self._values[statistic] = value

    def merged(self, other: Statistics, keep: int) -> Statistics:
        total = Statistics()
        for statistic in sorted({*self._values, *other._values}, key=lambda each: each.name):
            total[statistic] = self[statistic].merged(other[statistic], keep)
        return total

    def fields(self) -> storage.Document:
        return {statistic.name: value.fields() for statistic, value in self._values.items()}

    @staticmethod
    def from_fields(fields: storage.Document, wanted: Iterable[Quantity[Any]]) -> Statistics:
        found = Statistics()
        for statistic in wanted:
            if statistic.name in fields:
                found[statistic] = statistic.kind.from_fields(fields[statistic.name])
        return found
