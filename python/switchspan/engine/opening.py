"""The first rows of recorded data. A job rests on them, though no receipt need cover them."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace

from .. import _core, storage
from ..checks.inspection import Inspection
from ..checks.receipt import ContextHash
from ..runtime.arguments import whole_number
from ..sources.base import Chunk, Source
from ..sources.head import first_chunks, read_head


@dataclass(frozen=True)
class Opening:
    """What a checkpoint remembers of the rows that were inspected or learnt from."""

    #: The most rows that were asked for before the run began (None: all), and their hash.
    rows: int | None
    digest: str
    #: The precision that they showed, though their type does not tell of it.
    precision: str | None
    #: How many of them the longest pilot held.
    pilot: int

    @staticmethod
    def of(look: Inspection, counts: Sequence[int | None], rows_read: Sequence[Chunk]) -> Opening:
        """Hash the rows of a call that asked for these `counts`, and kept `rows_read`."""
        inspected = sum(len(each.x) for each in look.rows)
        rows = None if None in counts else max([inspected, *filter(None, counts)])
        pilot = max((len(each.x) for each in rows_read[len(look.rows) :]), default=0)
        precision = look.precision.label if look.precision else None
        return Opening(rows, _digest(look.source, rows), precision, pilot)

    @staticmethod
    def from_fields(fields: storage.Document) -> Opening:
        rows, precision = fields["rows"], fields["precision"]
        return Opening(
            None if rows is None else whole_number(rows, "rows"),
            str(fields["digest"]),
            None if precision is None else str(precision),
            whole_number(fields["pilot"], "pilot"),
        )

    def is_that_of(self, source: Source) -> bool:
        return source.simulator is None and self.digest == _digest(source, self.rows)

    def rows_read(self, look: Inspection) -> list[Chunk]:
        """Return what the first call's `rows_read` held. Shorter pilots are in the longest."""
        if not self.pilot:
            return [*look.rows]
        # Broken rows were counted against `outliers` by the first call.
        head = read_head(look.source, self.rows, outliers=sys.maxsize)
        kept = slice(self.pilot)
        pilot = replace(head, x=head.x[kept], y=head.y[kept], context=head.context.take(kept))
        return [*look.rows, pilot.chunk()]


def _digest(source: Source, count: int | None) -> str:
    rows, total, context, labels, readable = 0, 0, ContextHash(), set(), True
    try:
        for _, chunk in first_chunks(source, count, 0):
            total += _core.digest(chunk.x, chunk.y, rows)
            rows += len(chunk.x)
            context.add(chunk)
            labels.add(chunk.precision.label)
    except (ValueError, OSError):
        readable = False  # The run reports the damage, once it has saved what comes before.
    form = [source.origin.name, source.form.inputs, source.form.offset, source.form.labelled]
    return storage.digest([form, rows, total % 2**64, context.text(), sorted(labels), readable])
