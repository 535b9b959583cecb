"""Progress on disk, so that an interrupted run resumes to the same certificate."""

from __future__ import annotations

import glob
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .. import storage
from ..arguments import Array, finite_array, whole_number
from ..sources.blackbox import BlackBox
from ..sources.resolve import Source
from ..sources.simulators import Stream
from ..subspace import lengths
from .job import Job
from .spans import Task
from .summary import Summary

# Writing takes at most about a twentieth of the run.
_LEAST_SECONDS_BETWEEN_WRITES = 0.1
_WORK_PER_WRITE = 20


@dataclass(frozen=True, eq=False)
class Stored:
    """The content of a checkpoint file."""

    summary: Summary
    seed: int
    #: The arguments of the call that are not part of the job.
    call: storage.Document
    #: How many shards the source had, if that was known.
    shards: int | None
    #: What a black box answered to one fixed state.
    witness: Array | None
    #: What an application worked out before the run, and need not work out again.
    preparation: storage.Document | None

    def fields(self) -> storage.Document:
        return {**self.__dict__, "summary": self.summary._fields(), "seed": f"{self.seed:016x}"}

    @staticmethod
    def from_fields(fields: storage.Document) -> Stored:
        summary, witness = Summary._from_fields(fields["summary"]), fields["witness"]
        dim = summary._job.frame.dim
        return Stored(
            summary=summary,
            seed=whole_number(int(fields["seed"], 16), "seed", most=2**64 - 1),
            call=dict(fields["call"]),
            shards=None if fields["shards"] is None else whole_number(fields["shards"], "shards"),
            witness=None if witness is None else finite_array(witness, "witness").reshape(-1, dim),
            preparation=None if fields["preparation"] is None else dict(fields["preparation"]),
        )


class Checkpoint:
    """A checkpoint file: read once when the call begins, then written as spans finish."""

    def __init__(self, path: storage.PathLike) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path, got {path!r}")
        self._path = Path(path)
        # An empty file is what `mktemp` leaves; nothing in it can be lost.
        exists = self._path.exists() and (self._path.is_dir() or self._path.stat().st_size > 0)
        self.stored = storage.load(path, "checkpoint", Stored.from_fields) if exists else None
        self._current: Stored | None = None
        self._next_write = 0.0

    def check_call(self, seed: int, call: storage.Document) -> None:
        """Refuse a checkpoint that another call wrote."""
        if self.stored is None:
            return
        for name, value in storage.plain(call).items():
            if self.stored.call.get(name) != value:
                raise self.refusal(f"{name} is {value!r}, and was {self.stored.call.get(name)!r}")
        if seed != self.stored.seed:
            raise self.refusal("rng differs")

    def begin(self, fresh: Stored, source: Source, tasks: Sequence[Task]) -> Summary:
        """Return the summary to go on from: the stored one if it fits this run, else `fresh`'s."""
        job, summary = fresh.summary._job, fresh.summary
        witness = _witness(source) if isinstance(source, BlackBox) else None
        if self.stored is not None:
            if difference := job.difference(self.stored.summary._job):
                raise self.refusal(f"they differ in {difference}")
            self._check_data(self.stored, fresh.shards, tasks)
            if not _same_black_box(witness, self.stored.witness, job):
                raise self.refusal("the simulator gives other answers than it did")
            summary = self.stored.summary
        self._current = Stored(**{**fresh.__dict__, "summary": summary, "witness": witness})
        for draft in self._path.parent.glob(f".{glob.escape(self._path.name)}.????????.tmp"):
            draft.unlink(missing_ok=True)  # Left by a process that was killed while writing.
        if self.stored is None:
            self.write()  # A path that cannot be written should fail now, not in an hour.
            self._next_write = 0.0
        return summary

    def write_if_due(self) -> None:
        if time.monotonic() >= self._next_write:
            self.write()

    def write(self) -> None:
        assert self._current is not None
        began = time.monotonic()
        storage.save(self._path, "checkpoint", self._current.fields())
        spent = time.monotonic() - began
        self._next_write = began + max(_LEAST_SECONDS_BETWEEN_WRITES, _WORK_PER_WRITE * spent)

    def refusal(self, why: str) -> ValueError:
        return ValueError(
            f"checkpoint {self._path} belongs to another run: {why}. Repeat the original call, "
            "or delete the checkpoint to start again"
        )

    def _check_data(self, stored: Stored, shards: int | None, tasks: Sequence[Task]) -> None:
        if None not in (shards, stored.shards) and shards != stored.shards:
            raise self.refusal(f"the data has {shards} shards, and had {stored.shards}")
        by_key = {task.key: task for task in tasks}
        for piece in stored.summary._pieces:
            task = by_key.get(piece.key)
            if task is None:
                raise self.refusal(f"it counts rows of {piece.describe()} that are not in the data")
            untouched = piece.stamp is not None and (piece.name, piece.stamp) == (
                task.shard.name,
                task.stamp,
            )
            # A file that was copied or mended elsewhere may still hold the rows that were counted.
            if not untouched and task.digest() != piece.digest:
                raise self.refusal(f"the rows of {task.shard.name} are not those that it counted")


def _witness(box: BlackBox) -> Array:
    """Return the different answers that `box` gives to one state."""
    answers = np.unique(box.witness((0, int(Stream.WITNESS)), 0).astype(np.float64), axis=0)
    return answers[np.isfinite(answers).all(axis=1)]


def _same_black_box(answers: Array | None, earlier: Array | None, job: Job) -> bool:
    """Tell whether some answer recurs. Simulators that share a mode cannot be told apart so."""
    if answers is None or earlier is None or job.premises.state_noise:
        return True
    tolerance = 2 * job.premises.noise + 1e-5 * lengths(earlier)
    return any((lengths(earlier - answer) <= tolerance).any() for answer in answers)
