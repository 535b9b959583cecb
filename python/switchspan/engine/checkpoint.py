"""Progress on disk, so that an interrupted run resumes to the same certificate."""

from __future__ import annotations

import contextlib
import functools
import glob
import os
import re
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from .. import storage
from ..checks.fingerprint import Fingerprint
from ..checks.receipt import Receipt
from ..model.premises import Premises
from ..runtime.arguments import finite_array, whole_number
from ..sources.base import Simulator, Source
from .bookmarks import Bookmarks
from .job import FITS, SUBSPACE, USED_ROWS, Restore
from .ledger import Ledger
from .opening import Opening
from .task import Task, claims

# Writing takes at most about a twentieth of the run.
_LEAST_SECONDS_BETWEEN_WRITES = 0.1
_WORK_PER_WRITE = 20
# Long enough for a short run, or one that is being stopped, to let go of the checkpoint.
_SECONDS_TO_WAIT = 3
# A file's size and times, within the stamp of a shard.
_FILE_MARK = re.compile(r"\d+:\d+:\d+")


@dataclass(frozen=True, eq=False)
class Progress:
    """The content of a checkpoint file."""

    ledger: Ledger
    seed: int
    #: The arguments of the call that are not part of the job.
    call: storage.Document
    #: How many shards the source had, if that was known.
    shards: int | None
    #: What a question worked out before the run, and need not work out again.
    preparation: storage.Document | None
    #: The options with which files were read.
    reading: str | None
    #: How many rows it was settled to count, the first rows if they are recorded, and the size of
    #: the pilot if they are drawn. Before format 3, none of these was kept.
    samples: int | None
    opening: Opening | None
    drawn: int | None
    box: Fingerprint = field(default_factory=Fingerprint)
    bookmarks: Bookmarks = field(default_factory=Bookmarks)

    def fields(self) -> storage.Document:
        names = "call", "shards", "preparation", "reading", "samples", "drawn"
        plain = {name: getattr(self, name) for name in names}
        plain["opening"] = self.opening and vars(self.opening)
        plain |= {"bookmarks": marks} if (marks := self.bookmarks.fields()) else {}
        box = {"witness": self.box.answers, "replay": self.box.digest}
        return {"summary": self.ledger.fields(), "seed": f"{self.seed:016x}", **plain, **box}

    @staticmethod
    def from_fields(fields: storage.Document, restore: Restore) -> Progress:
        ledger, answers = Ledger.from_fields(fields["summary"], restore), fields["witness"]
        samples, opening, drawn = fields["samples"], fields["opening"], fields["drawn"]
        if answers is not None:
            answers = finite_array(answers, "witness").reshape(-1, ledger.job.frame.dim)
        return Progress(
            ledger=ledger,
            seed=whole_number(int(fields["seed"], 16), "seed", most=2**64 - 1),
            call=dict(fields["call"]),
            shards=None if fields["shards"] is None else whole_number(fields["shards"], "shards"),
            preparation=None if fields["preparation"] is None else dict(fields["preparation"]),
            reading=None if fields["reading"] is None else str(fields["reading"]),
            samples=None if samples is None else whole_number(samples, "samples", least=1),
            opening=None if opening is None else Opening.from_fields(opening),
            drawn=None if drawn is None else whole_number(drawn, "drawn"),
            box=Fingerprint(answers, None if fields["replay"] is None else str(fields["replay"])),
            bookmarks=Bookmarks(fields.get("bookmarks", {})),
        )


@contextlib.contextmanager
def locked_checkpoint(path: storage.PathLike, restore: Restore) -> Iterator[Checkpoint]:
    """Open a checkpoint that no other call may use meanwhile."""
    import filelock

    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"checkpoint must be a path, got {path!r}")
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"checkpoint {path} cannot be written: its folder does not exist")
    marker = target.with_name(f".{target.name[:200]}.lock")
    lock = filelock.FileLock(marker)
    try:
        lock.acquire(_SECONDS_TO_WAIT)
    except filelock.Timeout:
        raise BlockingIOError(
            f"checkpoint {path} is in use by another run. Wait for that to end, or give each job "
            "a checkpoint of its own"
        ) from None
    try:
        yield Checkpoint(target, restore)
    finally:
        with contextlib.suppress(OSError):
            marker.unlink()
        lock.release()


class Checkpoint:
    """A checkpoint file: read once when the call begins, then written as spans finish."""

    def __init__(self, path: Path, restore: Restore) -> None:
        self._path = path
        # An empty file is what `mktemp` leaves; nothing in it can be lost.
        exists = path.exists() and (path.is_dir() or path.stat().st_size > 0)
        read = functools.partial(Progress.from_fields, restore=restore)
        self.stored = storage.load(path, "checkpoint", read) if exists else None
        #: What is stored, if it counts rows and vouches for its job. Else the job is learnt anew.
        self.resumed: Progress | None = None
        self._current: Progress | None = None
        self._box, self.bookmarks = Fingerprint(), Bookmarks()
        self._next_write, self._warned = 0.0, False

    def check_call(self, seed: int, call: storage.Document) -> None:
        """Refuse a checkpoint that another call wrote."""
        if self.stored is None:
            return
        for name, value in storage.plain(call).items():
            # Before format 3, `certify` did not record whether it was given a method.
            if (before := self.stored.call.get(name, value if name == "method" else None)) != value:
                raise self.refusal(f"{name} is {value!r}, and was {before!r}")
        if seed != self.stored.seed:
            raise self.refusal("rng differs")

    def check_opening(self, source: Source) -> None:
        """Take up the stored job, unless it may have been learnt from other rows."""
        stored = self.stored
        if stored is not None and stored.ledger.receipts:
            simulated = stored.ledger.job.simulator is not None
            if simulated or (stored.opening is not None and stored.opening.is_that_of(source)):
                self.resumed = stored

    def check_box(self, box: Simulator, premises: Premises, most: int | None) -> None:
        """Refuse the progress of another black box, and drop what may be that of another."""
        stored = self.stored
        if stored is None or stored.ledger.job.frame.dim != box.dim:
            self._box = Fingerprint.of(box, premises, most)
            return
        # The same questions as then, so that a change of options is not blamed on the box.
        self._box = Fingerprint.of(box, stored.ledger.job.premises, most)
        same = self._box.matches(stored.box, box, stored.ledger.job.premises, most)
        if same is None:
            self._warn_of_restart(
                "the simulator's answers do not show that it is the same. Give step a parameter "
                "named rng, and draw only from that"
            )
            self.stored = None
        elif not same:
            raise self.refusal("the simulator gives other answers than it did")

    def begin(self, fresh: Progress, tasks: Sequence[Task]) -> Ledger:
        """Return the ledger to go on from: the stored one if it fits this run, else `fresh`'s."""
        ledger, stored, kept = fresh.ledger, self.stored, False
        if stored is not None:
            kept = self._same_job(stored, fresh) and self._same_data(stored, fresh, tasks)
            if stored.ledger.receipts and not kept:
                self._warn_of_restart("an earlier release kept too little to vouch for its rows")
            job = replace((self.resumed or fresh).ledger.job, precision=ledger.job.precision)
            ledger = replace(stored.ledger if kept else ledger, job=job)
            if kept and stored.reading == fresh.reading:
                self.bookmarks = stored.bookmarks
        self._current = replace(fresh, ledger=ledger, box=self._box, bookmarks=self.bookmarks)
        for draft in self._path.parent.glob(f".{glob.escape(self._path.name)}.????????.tmp"):
            draft.unlink(missing_ok=True)  # Left by a process that was killed while writing.
        if not kept:
            # A path that cannot be written should fail now, not in an hour.
            storage.save(self._path, "checkpoint", self._current.fields())
        return ledger

    def write_if_due(self) -> None:
        if time.monotonic() >= self._next_write:
            self.write()

    def write(self) -> None:
        """Save the progress. A failure is no reason to lose the run, so it only warns."""
        assert self._current is not None
        began = time.monotonic()
        try:
            storage.save(self._path, "checkpoint", self._current.fields())
        except OSError as error:
            if not self._warned:
                self._warned = True
                warnings.warn(f"progress was not saved, and the run goes on: {error}", stacklevel=2)
        spent = time.monotonic() - began
        self._next_write = began + max(_LEAST_SECONDS_BETWEEN_WRITES, _WORK_PER_WRITE * spent)

    def refusal(self, why: str) -> ValueError:
        return ValueError(
            f"checkpoint {self._path} belongs to another run: {why}. Repeat the original call, "
            "or delete the checkpoint to start again"
        )

    def _warn_of_restart(self, why: str) -> None:
        warnings.warn(f"checkpoint {self._path} starts again, since {why}", stacklevel=3)

    def _same_job(self, stored: Progress, fresh: Progress) -> bool:
        """Refuse another request, or other first rows. Tell whether the job is the stored one."""
        job, before = fresh.ledger.job, stored.ledger.job
        # Learning again can give other bits, which is no fault of the call.
        learnt: list[str] = []
        if self.resumed is None:
            learnt += [USED_ROWS, *[FITS] * (fresh.call.get("fit") != "given")]
            learnt += [SUBSPACE] * (fresh.preparation is not None)
            learnt += ["method"] * (fresh.call.get("method") is None)
            learnt += ["noise"] * (job.premises.noise_seen or before.premises.noise_seen)
        if difference := job.difference(before, learnt):
            raise self.refusal(f"they differ in {difference}")
        same = job.difference(before) is None and job.skipped == before.skipped
        if stored.opening is None or fresh.opening is None or not stored.ledger.receipts:
            return same
        if not same or stored.opening.precision != fresh.opening.precision:
            raise self.refusal("the first rows are not those that it counted or learnt from")
        return True

    def _same_data(self, stored: Progress, fresh: Progress, tasks: Sequence[Task]) -> bool:
        """Refuse other rows than were counted. Tell whether there are receipts that vouch."""
        if not stored.ledger.receipts:
            return False
        if None not in (fresh.shards, stored.shards) and fresh.shards != stored.shards:
            raise self.refusal(f"the data has {fresh.shards} shards, and had {stored.shards}")
        owned = claims(tasks, stored.ledger.receipts)
        if strays := {*stored.ledger.receipts} - {it for _, own in owned for it in own}:
            stray = min(strays, key=lambda it: (it.shard, it.start))
            raise self.refusal(f"it counts rows of {stray.describe()} that are not in the data")
        same_reading = stored.reading == fresh.reading
        return all(self._same_rows(stored, *each, same_reading=same_reading) for each in owned)

    def _same_rows(
        self, stored: Progress, task: Task, receipts: list[Receipt], *, same_reading: bool
    ) -> bool:
        file = (task.shard.name, task.stamp) if task.stamp is not None and same_reading else None
        # A file that was copied or mended elsewhere may still hold the rows that were counted.
        doubted = [receipt for receipt in receipts if (receipt.name, receipt.stamp) != file]
        for receipt, (digest, context, precisions) in zip(
            doubted, task.digests(doubted), strict=True
        ):
            if digest != receipt.digest:
                raise self.refusal(f"the rows of {task.shard.name} are not those that it counted")
            if receipt.context is None and context:
                # Format 2 hashed no inputs or modes, so only unchanged files vouch for those.
                marks = [_FILE_MARK.findall(each or "") for each in (receipt.stamp, task.stamp)]
                if not (same_reading and marks[0] and marks[0] == marks[1]):
                    return False
                continue
            if context != (receipt.context or ""):
                raise self.refusal(
                    f"the inputs, modes, runs or gaps of {task.shard.name} are not those that it "
                    "counted"
                )
            labels = {each.label for each in precisions}
            if other := labels - stored.ledger.evidence.precisions:
                raise self.refusal(f"the rows of {task.shard.name} are now taken as {min(other)}")
        return True
