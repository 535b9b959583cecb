"""Everything that decides a certificate apart from the rows: fixed before the first is read."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from .. import _core, storage
from ..maths.statistics import Quantity, Statistics
from ..maths.subspace import Frame, frame_fields, frame_from
from ..maths.used_rows import UsedRows
from ..model.precision import Precision
from ..model.premises import Errors, Premises
from ..results.certificate import Bounds
from ..runtime.arguments import whole_number
from ..sources.base import Chunk, Shard, Source, Stream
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


@dataclass(frozen=True, eq=False)
class Reduction(ABC):
    """What the engine needs of a method: which rows to read, and what to keep of them."""

    name: ClassVar[str]
    statistics: ClassVar[tuple[Quantity[Any], ...]]
    #: How fast its kernels are, beside the fastest.
    speed: ClassVar[float] = 1.0
    #: Whether it needs independent rows of the declared law. Of a log it then takes first steps.
    needs_law: ClassVar[bool] = True
    #: Those of its `parameters` that have no bearing on its statistics, so that jobs may differ.
    incidental: ClassVar[tuple[str, ...]] = ()

    frame: Frame
    premises: Premises

    @property
    def futile(self) -> str | None:
        """Why no rows could give it a bound, if none could. They are then not read."""
        return None

    def shards(self, source: Source, seed: int, samples: int | None) -> Iterator[Shard]:
        """Yield the shards to read."""
        return self.rows_of(source).shards_for(Stream.CERTIFICATION, seed, samples)

    def rows_of(self, source: Source) -> Source:
        """Return the part of `source` that it can use."""
        return source.first_steps() if self.needs_law else source

    def kernels(self) -> Sequence[Kernel]:
        """Return what the Rust core is to accumulate."""
        return ()

    def measure(
        self, chunk: Chunk, errors: Errors, position: int, locate: Callable[[int], str]
    ) -> Statistics:
        """Return the statistics of rows of the shard at `position`, if there are no kernels."""
        raise NotImplementedError

    @abstractmethod
    def bounds_from(self, evidence: Evidence, restored: int) -> Bounds:
        """Turn evidence into bounds. `restored` rows count although they match a used row."""

    def parameters(self) -> storage.Document:
        """Return what it learnt from the pilot."""
        return {"fits": None}


#: Rebuilds a method from its name, the frame, the premises and its parameters.
Restore: TypeAlias = Callable[[str, Frame, Premises, storage.Document], Reduction]


@dataclass(frozen=True, eq=False)
class Job:
    """A prepared method, and what is known of its source. Only equal jobs' summaries merge."""

    method: Reduction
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
        return self.method.kernels()

    @cached_property
    def matcher(self) -> _core.Matches | None:
        """What counts the rows that match a used one."""
        return _core.Matches(self.used.ids.copy()) if len(self.used.ids) else None

    def bounds(self, evidence: Evidence) -> Bounds:
        restored = evidence.matches - self.used.among(evidence.matches)
        return self.method.bounds_from(evidence, restored)

    def difference(self, other: Job, ignoring: Collection[str] = ()) -> str | None:
        """Name what differs from `other`, or return None if they are the same job."""
        ignoring = {*_UNCOMPARED, *ignoring}
        own, theirs = (job.premises.fields() | {"method": job.method.name} for job in (self, other))
        for name, value in own.items():
            if name not in ignoring and storage.plain(value) != storage.plain(theirs[name]):
                shown = f" ({value!r} against {theirs[name]!r})" if np.ndim(value) == 0 else ""
                return f"{name}{shown}"
        ignored = dict.fromkeys(self.method.incidental)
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
            "method": self.method.name,
            "premises": self.premises.fields(),
            **self.method.parameters(),
            "simulator": self.simulator,
            "notes": self.notes,
            "objections": self.objections,
            "skipped": self.skipped,
            "first_steps": self.first_steps,
            "hint": self.hint,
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
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}
