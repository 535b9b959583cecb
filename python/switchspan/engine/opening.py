"""The first rows of recorded data. A job rests on them, though no receipt need cover them."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from .. import _core, storage
from ..arguments import whole_number
from ..checks.inspection import Inspection
from ..checks.receipt import ContextHash
from ..precision import Precision
from ..sources.base import Chunk, Source
from ..sources.head import first_chunks, read_head


@dataclass(frozen=True)
class Opening:
    """What a checkpoint remembers of the rows that were inspected or learnt from."""

    #: How far into the source a pilot read; beyond its end if the pilot met that.
    rows: int
    digest: str

    @staticmethod
    def of(look: Inspection, rows: int) -> Opening:
        """Hash the inspected rows and the first `rows`, as they are now."""
        source = look.source
        learnt = (chunk for _, chunk in first_chunks(source, rows, 0)) if rows else ()
        form = [source.origin.name, source.form.inputs, source.form.offset, source.form.labelled]
        return Opening(rows, storage.digest([form, _hashes(look.rows), _hashes(learnt)]))

    @staticmethod
    def after(look: Inspection, rows_read: Sequence[Chunk]) -> Opening:
        """Return that of a call which has read these rows on the way."""
        heads = rows_read[len(look.rows) :]
        return Opening.of(look, _reach(look.source, max((len(it.x) for it in heads), default=0)))

    @staticmethod
    def from_fields(fields: storage.Document) -> Opening:
        return Opening(whole_number(fields["rows"], "rows"), str(fields["digest"]))

    def rows_read(self, source: Source) -> list[Chunk]:
        """Read the longest pilot again. The others were its first rows."""
        return [read_head(source, self.rows, outliers=sys.maxsize).chunk()] if self.rows else []


def _reach(source: Source, kept: int) -> int:
    """Return the most rows that a pilot can have read, if it kept so many and set others aside."""
    reach, count = kept, kept + 1
    with contextlib.suppress(ValueError, OSError):  # The run reports damage when it gets there.
        while kept:
            head = read_head(source, count, outliers=sys.maxsize)
            if len(head.x) > kept:
                return int(head.positions[kept])
            if head.length < count:
                return head.length + 1
            reach, count = count, 2 * count
    return reach


def _hashes(chunks: Iterable[Chunk]) -> list[object]:
    rows, total, context, precisions = 0, 0, ContextHash(), set()
    for chunk in chunks:
        total += _core.digest(chunk.x, chunk.y, rows)
        rows += len(chunk.x)
        context.add(chunk)
        precisions.add(chunk.precision)
    return [rows, total % 2**64, context.text(), rows and Precision.coarsest(precisions).label]
