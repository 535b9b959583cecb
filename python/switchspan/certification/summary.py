"""The summary of one job's rows, which can be saved and merged with those of other jobs."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

from .. import storage
from ..arguments import whole_number
from .audit import ID
from .certificate import Certificate
from .checks import repeated_run
from .conclusion import conclude
from .evidence import Evidence, Piece
from .job import Job


@dataclass(eq=False, repr=False)
class Summary:
    """All that a certificate needs to know of some rows. `summarize` makes one.

    Examples
    --------
    >>> import switchspan as ss
    >>> summary = ss.summarize(ss.examples.opinion(), [1, -1, 1, 1], modes=3, samples=1000)
    >>> summary.save("part.json")
    >>> ss.Summary.load("part.json").certificate().samples
    1000
    """

    _job: Job
    _evidence: Evidence = field(default_factory=Evidence)
    _pieces: list[Piece] = field(default_factory=list)
    #: The (index, count) of each part of a divided run that is in here.
    _parts: list[tuple[int, int]] = field(default_factory=list)

    @property
    def rows(self) -> int:
        """How many rows were read."""
        return sum(piece.rows for piece in self._pieces)

    def certificate(self) -> Certificate:
        """Return the certificate of these rows."""
        return conclude(self._job, self._evidence, self._pieces, notes=list(self._missing_parts()))

    def save(self, path: storage.PathLike) -> None:
        """Write the summary as JSON."""
        storage.save(path, "summary", self._fields())

    @staticmethod
    def load(path: storage.PathLike) -> Summary:
        """Read a summary that `save` wrote, in this or any earlier release."""
        return storage.load(path, "summary", Summary._from_fields)

    def _add(self, piece: Piece, evidence: Evidence) -> None:
        merged = self._evidence.merged(evidence, self._job.premises.outliers)
        # One statement, so that Ctrl-C cannot leave rows counted without their receipt.
        self._evidence, self._pieces = merged, [*self._pieces, piece]

    def _missing_parts(self) -> Iterator[str]:
        for count in sorted({count for _, count in self._parts}):
            present = len({index for index, total in self._parts if total == count})
            if present < count:
                yield (
                    f"Only {present} of {count} parts are in this certificate. It holds only if "
                    "the others were left out for a reason unrelated to their rows."
                )

    def _fields(self) -> storage.Document:
        return {
            "job": self._job.fields(),
            "evidence": self._evidence.fields(),
            "pieces": [piece.__dict__ for piece in self._pieces],
            "parts": self._parts,
        }

    @staticmethod
    def _from_fields(fields: storage.Document) -> Summary:
        job = Job.from_fields(fields["job"])
        edges = len(job.premises.sampling.edges[0])
        return Summary(
            job,
            Evidence.from_fields(fields["evidence"], job.frame.dim, edges),
            [Piece.from_fields(piece) for piece in fields["pieces"]],
            [checked_part(part) for part in fields["parts"]],
        )

    def __repr__(self) -> str:
        return f"Summary(method={self._job.method!r}, rows={self.rows})"


def checked_part(part: object) -> tuple[int, int]:
    """Check a pair (index, count)."""
    if not isinstance(part, tuple | list) or len(part) != 2:
        raise TypeError(f"part must be a pair (index, count), got {part!r}")
    count = whole_number(part[1], "the count of parts", least=1)
    return whole_number(part[0], "the index of a part", most=count - 1), count


def merged(summaries: list[Summary], labels: list[str]) -> Summary:
    """Merge summaries of one job, refusing any that share rows."""
    total = Summary(summaries[0]._job)
    for summary, label in zip(summaries, labels, strict=True):
        if difference := summary._job.difference(total._job):
            raise ValueError(f"{label} does not match {labels[0]}: they differ in {difference}")
        total._evidence = total._evidence.merged(summary._evidence, total._job.premises.outliers)
        total._pieces += summary._pieces
        total._parts += summary._parts
    _refuse_shared_spans(summaries, labels)
    _refuse_twins(summaries, labels)
    repeat = total._evidence.audit and repeated_run(total._evidence.audit, total._pieces)
    # A repeat within one summary is the data's own fault, and its certificate reports it.
    if repeat and not any(repeated_run(each._evidence.audit, each._pieces) for each in summaries):
        raise ValueError(f"the summaries overlap: {repeat.seen}")
    return total


def _refuse_shared_spans(summaries: list[Summary], labels: list[str]) -> None:
    spans = sorted(
        (piece.name, piece.stamp, piece.start, piece.start + piece.rows, label)
        for summary, label in zip(summaries, labels, strict=True)
        for piece in summary._pieces
        if piece.stamp is not None and piece.rows
    )
    for before, after in itertools.pairwise(spans):
        if before[:2] == after[:2] and after[2] < before[3]:
            raise ValueError(
                f"{before[4]} and {after[4]} overlap: both count row {after[2]} of {after[0]}"
            )


def _refuse_twins(summaries: list[Summary], labels: list[str]) -> None:
    """Refuse two summaries of the very same rows, which may be too few to hold a repeated run."""
    owners: dict[str, str] = {}
    for summary, label in zip(summaries, labels, strict=True):
        audit = summary._evidence.audit
        if audit is not None and len(audit.anchors):
            rows = storage.digest_arrays(audit.anchors[:, ID])
            if rows in owners:
                raise ValueError(f"{owners[rows]} and {label} overlap: they hold the same rows")
            owners[rows] = label
