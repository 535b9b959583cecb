"""Everything that decides a certificate apart from the rows: fixed before the first is read."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeAlias, TypeVar

import numpy as np

from .. import _core, storage
from ..maths.statistics import Quantity, Statistics
from ..maths.subspace import Frame, frame_fields, frame_from
from ..maths.used_rows import UsedRows
from ..model.precision import Precision
from ..model.premises import Errors, Premises
from ..model.reasons import Reason, Why, texts
from ..results.certificate import Bounds
from ..runtime.arguments import whole_number
from ..sources.base import Chunk, Shard, Simulator, Source, Stream
from .evidence import Evidence

# Premises that the user does not give, and that earlier releases did not record.
_UNCOMPARED = ("noise_seen", "network")
#: How `Job.difference` names those parts of a job that may come from the first rows.
SUBSPACE, FITS = "the subspace or its weight", "the fitted modes"
USED_ROWS = "the rows that the candidate came from"


class Kernel(NamedTuple):
    """An accumulator of the Rust core, and what files its result among the statistics."""

    accumulator: _core.Statistic[Any]
    #: Takes the result, how many rows count, what names a row, and where to put it all.
    file: Callable[[Any, int, Callable[[int | None], str], Statistics], None]


@dataclass(frozen=True)
class Traits:
    """The facts about a method that do not depend on any rows."""

    name: str
    #: Why it may be chosen, or None if another method is never worse.
    merit: str | None
    #: What it keeps of the rows.
    statistics: tuple[Quantity[Any], ...]
    #: How many rows to ask of a simulator, unless a mode is rare.
    usual_samples: int
    #: How fast its kernels are, beside the fastest.
    speed: float = 1.0
    #: Those of its parameters that have no bearing on its statistics, so that jobs may differ.
    incidental: tuple[str, ...] = ()
    #: Whether it needs independent rows of the declared law. Of a log it then takes first steps.
    needs_law: bool = True
    #: Whether, under noise without a bound, the law must hold for the length of x too.
    needs_lengths: bool = False
    #: Whether it needs modes that switch at random, though it needs no law of x.
    needs_random_modes: bool = False
    needs_queries: bool = False
    needs_fit: bool = False
    #: Whether the absolute values in each row of a mode must sum to at most 1.
    needs_network: bool = False
    bounds_drift: bool = False
    #: Whether it fits the modes anew to all the rows, so that a subspace can be refined on them.
    averages: bool = False
    #: Whether the pilot's rows must stay out of its sums. A maximum can keep them.
    skips_pilot: bool = False

    @property
    def rests_on_probabilities(self) -> bool:
        """Whether it says nothing of modes that are rarer than the premises allow."""
        return self.needs_law or self.needs_random_modes


#: Takes a chunk, its errors, the position of its shard, and what names one of its rows.
Measure: TypeAlias = Callable[[Chunk, Errors, int, Callable[[int], str]], Statistics]


class Tally(Protocol):
    """Takes chunks in any order, each with the position of its shard and what names its rows."""

    def add(self, chunk: Chunk, shard: int, locate: Callable[[int], str]) -> None: ...

    def statistics(self) -> Statistics: ...


class Accumulation(NamedTuple):
    """How rows become statistics: in kernels of the Rust core, or else a chunk at a time."""

    kernels: Callable[[], Sequence[Kernel]] = tuple
    measure: Measure | None = None
    #: Given a simulator, a seed and a number of rows: those to draw, if not the usual ones.
    queries: Callable[[Simulator, int, int], Iterable[Shard]] | None = None
    #: How many steps before each row of a log `measure` and `tally` look at.
    lags: int = 0
    #: Makes what sums chunks in the core, if the method turns out to have anything to sum.
    tally: Callable[[], Tally | None] | None = None


@dataclass(frozen=True, eq=False)
class Observed:
    """What a method's formulas need to know of some rows."""

    samples: int

    def extrapolated(self, samples: int) -> Self:
        """Return what `samples` rows would show, if they looked like these."""
        return replace(self, samples=samples)


Shown = TypeVar("Shown", bound=Observed)


@dataclass(frozen=True, eq=False)
class Reduction(ABC, Generic[Shown]):
    """The half of a method that the engine calls. `methods.base.Method` adds the other."""

    traits: ClassVar[Traits]

    frame: Frame
    premises: Premises

    def parameters(self) -> storage.Document:
        """Return what it learnt from the pilot."""
        return {"fits": None}

    def objections(self) -> list[Reason]:
        """Say what the pilot showed against it."""
        return []

    @abstractmethod
    def accumulation(self) -> Accumulation:
        """Say how to reduce the rows."""

    @abstractmethod
    def observed(self, evidence: Evidence, recounted: int = 0) -> Shown:
        """Pick what the formulas need. `recounted` rows count although they match a used row."""

    @abstractmethod
    def bounds(self, observed: Shown) -> Bounds:
        """Apply the formulas."""


def rows_for(method: Reduction[Any], source: Source) -> Source:
    """Return the part of `source` that `method` can use."""
    return source.first_steps() if method.traits.needs_law else source


def shards_for(
    method: Reduction[Any], source: Source, seed: int, samples: int | None
) -> Iterator[Shard]:
    """Yield the shards that `method` reads."""
    how = method.accumulation()
    if how.queries is not None and source.simulator is not None and samples is not None:
        return iter(how.queries(source.simulator, seed, samples))
    shards = rows_for(method, source).shards_for(Stream.CERTIFICATION, seed, samples)
    return (shard.looking_back(how.lags) for shard in shards)


#: Rebuilds a method from its name, the frame, the premises and its parameters.
Restore: TypeAlias = Callable[[str, Frame, Premises, storage.Document], Reduction[Any]]


@dataclass(frozen=True, eq=False)
class Job:
    """A prepared method, and what is known of its source. Only equal jobs' summaries merge."""

    method: Reduction[Any]
    #: The rows that had a say in the subspace or the fits.
    used: UsedRows = field(default_factory=UsedRows)
    #: The identity of the simulator, or None for recorded rows.
    simulator: str | None = None
    #: Sentences for the certificate, known before the run.
    notes: tuple[str, ...] = ()
    #: Premises that are already known to be false.
    objections: tuple[str, ...] = ()
    #: How many rows at the start of the source are not read, since they had a say.
    skipped: int = 0
    #: Whether the rows are the first steps of a log's runs.
    first_steps: bool = False
    #: What to add if the rows do not follow the declared law.
    hint: str = ""
    #: Whether no noise was declared, and the rows could not be shown to be exact either.
    unconfirmed: bool = False
    #: A precision that the first rows showed, though their type does not tell of it.
    precision: Precision | None = None
    #: Whether to gather evidence on how recorded rows were sampled. A forecast needs none.
    audited: bool = True

    @property
    def frame(self) -> Frame:
        return self.method.frame

    @property
    def premises(self) -> Premises:
        return self.method.premises

    @cached_property
    def kernels(self) -> Sequence[Kernel]:
        return self.method.accumulation().kernels()

    @property
    def method_is_futile(self) -> bool:
        return bool(texts(self.method.objections(), Why.FUTILE))

    @cached_property
    def matcher(self) -> _core.Matches | None:
        """What counts the rows that match a used one."""
        return _core.Matches(self.used.ids.copy()) if len(self.used.ids) else None

    def bounds(self, evidence: Evidence) -> Bounds:
        recounted = evidence.matches - self.used.among(evidence.matches)
        return self.method.bounds(self.method.observed(evidence, recounted))

    def difference(self, other: Job, ignoring: Collection[str] = ()) -> str | None:
        """Name what differs from `other`, or return None if they are the same job."""
        ignoring = {*_UNCOMPARED, *ignoring}
        own, theirs = (
            job.premises.fields() | {"method": job.method.traits.name} for job in (self, other)
        )
        for name, value in own.items():
            if name not in ignoring and storage.plain(value) != storage.plain(theirs[name]):
                shown = f" ({value!r} against {theirs[name]!r})" if np.ndim(value) == 0 else ""
                return f"{name}{shown}"
        ignored = dict.fromkeys(self.method.traits.incidental)
        learnt = [storage.plain(job.method.parameters() | ignored) for job in (self, other)]
        same = {
            SUBSPACE: self.frame.origin == other.frame.origin,
            "the source": self.simulator == other.simulator,
            FITS: learnt[0] == learnt[1],
            USED_ROWS: np.array_equal(self.used.ids, other.used.ids),
        }
        return next((name for name, equal in same.items() if not (equal or name in ignoring)), None)

    def fields(self) -> storage.Document:
        return {
            **frame_fields(self.frame),
            "method": self.method.traits.name,
            "premises": self.premises.fields(),
            **self.method.parameters(),
            "simulator": self.simulator,
            "notes": self.notes,
            "objections": self.objections,
            "skipped": self.skipped,
            "first_steps": self.first_steps,
            "hint": self.hint,
            "unconfirmed": self.unconfirmed,
            **self.used.fields("seen"),
        }

    @staticmethod
    def from_fields(fields: storage.Document, restore: Restore) -> Job:
        frame = frame_from(fields)
        premises = Premises.checked(frame.dim, **fields["premises"])
        return Job(
            method=restore(fields["method"], frame, premises, fields),
            used=UsedRows.from_fields(fields, "seen"),
            simulator=None if fields["simulator"] is None else str(fields["simulator"]),
            notes=storage.sentences_from(fields["notes"]),
            objections=storage.sentences_from(fields["objections"]),
            skipped=whole_number(fields["skipped"], "skipped"),
            first_steps=bool(fields["first_steps"]),
            hint=str(fields["hint"]),
            unconfirmed=bool(fields["unconfirmed"]),
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}
