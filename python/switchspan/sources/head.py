"""The first rows of any source, in memory: what discovery works on."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from .. import _core
from ..maths.used_rows import UsedRows
from ..model.precision import Precision
from ..runtime.arguments import Array
from .base import Chunk, Origin, Shard, Source, Stream
from .context import Context, Form

# x and y then take 4 GiB, and discovery's normalised copies as much again.
_MOST_ENTRIES = 2**28
# The first rows are kept for the next request while x has no more entries than this.
_KEPT_ENTRIES = 2**21


@dataclass(frozen=True, eq=False)
class Head:
    """Finite float64 rows in C order, at the scale they came in, none of them all zero."""

    x: Array
    y: Array
    precision: Precision
    #: The position of each row in the source.
    positions: NDArray[np.int64]
    #: How many rows were read, counting those that were set aside.
    length: int
    #: How many of those held a NaN or an infinity, and so have used up an outlier.
    broken: int = 0
    form: Form = field(default_factory=Form)
    context: Context = field(default_factory=Context)
    units: tuple[str, ...] = ()

    def ids(self, rows: int | None = None) -> UsedRows:
        """Return the record by which certification knows these rows, or the first few, again."""
        return UsedRows.of(_core.row_ids(self.x[:rows]))

    def chunk(self) -> Chunk:
        return Chunk(self.x, self.y, 0, self.precision, self.context)

    def run_by_run(self) -> tuple[Head, NDArray[np.intp], NDArray[np.bool_]]:
        """Return the rows with interleaved runs apart, their places here, and which follow on."""
        places, history = np.arange(len(self.x)), self.context.history
        if history is None:
            return self, places, places < 0
        ends, starts = (history.serial[lines] for lines in history.earlier(0))
        order = np.argsort(ends, kind="stable")
        before = order.take(np.searchsorted(ends[order], starts), mode="clip")
        follows = ends[before] == starts
        if (before == places - 1)[follows].all():
            return self, places, follows
        firsts = np.where(follows, before, places)
        for _ in range(len(places).bit_length()):
            firsts = firsts[firsts]
        order = np.argsort(firsts, kind="stable")
        rows = {name: getattr(self, name)[order] for name in ("x", "y", "positions")}
        return replace(self, context=self.context.take(order), **rows), order, follows[order]


class FirstRows:
    """The start of a source. Recorded rows are read once, unless more are asked for later."""

    def __init__(self, source: Source, seed: int = 0, ahead: int = 0) -> None:
        """The first request reads at least `ahead` rows, since so many will be wanted."""
        self.source, self._seed, self._ahead = source, seed, ahead
        self._kept: list[tuple[Shard, Chunk]] = []
        self._covered = 0.0
        #: The count of every request so far (None: all rows).
        self.counts: list[int | None] = []

    def chunks(self, count: int | None) -> Iterator[tuple[Shard, Chunk]]:
        """Yield the first `count` rows (None: all) as they come."""
        self.counts.append(count)
        if count is None or not self._holds(count):
            yield from first_chunks(self.source, count, self._seed)
            return
        for shard, chunk in self._kept:
            yield shard, chunk if len(chunk.x) <= count else chunk.first(count)
            if (count := count - len(chunk.x)) <= 0:
                return

    def head(self, count: int | None, *, outliers: int = 0, required: bool = False) -> Head:
        """Return the first `count` rows, as `read_head` does."""
        return _head(self.source, self.chunks(count), count, outliers, required)

    def _holds(self, count: int) -> bool:
        """Read and keep so many rows, if they are recorded, few and sound."""
        wanted, self._ahead = max(count, self._ahead), 0
        if count > self._covered and self.source.simulator is None:
            wanted = wanted if wanted * self.source.dim <= _KEPT_ENTRIES else count
            if wanted * self.source.dim <= _KEPT_ENTRIES:
                self._read(wanted, needed=wanted == count)
        return count <= self._covered

    def _read(self, count: int, *, needed: bool) -> None:
        try:
            found = first_chunks(self.source, count, self._seed)
            self._kept = [(shard, chunk.copy()) for shard, chunk in found]
        except (ValueError, OSError):
            if needed:
                raise
            return  # Whatever needs the damaged rows reports them.
        self._covered = count if sum(len(c.x) for _, c in self._kept) == count else math.inf


def read_head(
    source: Source,
    count: int | None,
    *,
    seed: int = 0,
    outliers: int = 0,
    required: bool = False,
) -> Head:
    """Read the first `count` rows (None: all) of recorded data, or draw them from a simulator.

    Rows of zeros are set aside, and so are up to `outliers` rows with a NaN or an infinity.
    With `required`, a source that is shorter than `count` is an error. An iterator keeps the
    rows for its next reader.
    """
    return _head(source, first_chunks(source, count, seed), count, outliers, required)


def _head(
    source: Source,
    chunks: Iterable[tuple[Shard, Chunk]],
    count: int | None,
    outliers: int,
    required: bool,
) -> Head:
    xs, ys, positions, contexts, precisions = [], [], [], [], set()
    length = broken = 0
    most = _MOST_ENTRIES // source.dim
    if count is not None and count > most and (required or source.origin is Origin.QUERYABLE):
        raise _too_many_rows_error(source.dim)
    for shard, chunk in chunks:
        ahead = len(chunk.x) if count or not shard.rows else shard.rows - chunk.start
        if length + ahead > most:
            raise _too_many_rows_error(source.dim)
        bad = broken_rows(shard, chunk, broken, outliers)
        broken += len(bad)
        # Reductions along short rows are slow, and the first column settles almost every row.
        unsure = np.flatnonzero(chunk.x[:, 0] == 0)
        zero = unsure[~(chunk.x[unsure].any(axis=1) | chunk.y[unsure].any(axis=1))]
        # With inputs or an offset, a row of zeros says something.
        zero = zero[:0] if source.form.extra else zero
        kept = np.delete(np.arange(len(chunk.x)), np.concatenate([bad, zero]))
        xs.append(chunk.x.take(kept, axis=0))
        ys.append(chunk.y.take(kept, axis=0))
        positions.append(length + kept)
        contexts.append(chunk.context.take(kept))
        precisions.add(chunk.precision)
        length += len(chunk.x)
    if required and count is not None and length < count:
        raise too_few_rows_error(count, length)
    if not any(len(x) for x in xs):
        raise no_rows_error(length)
    x, y = (np.concatenate(s) if len(s) > 1 else s[0] for s in (xs, ys))
    x, y = x.astype(np.float64, copy=False), y.astype(np.float64, copy=False)
    precision, context = Precision.coarsest(precisions), Context.joined(contexts)
    places = np.concatenate(positions)
    return Head(x, y, precision, places, length, broken, source.form, context, source.units())


def first_half(head: Head) -> Head:
    """Return the rows of `head` to learn from, when as many must be left to certify on."""
    kept = (len(head.x) + 1) // 2
    length = int(head.positions[kept - 1]) + 1
    x, y, positions = head.x[:kept], head.y[:kept], head.positions[:kept]
    broken, context = min(head.broken, length - kept), head.context.take(slice(kept))
    return Head(x, y, head.precision, positions, length, broken, head.form, context)


def describe_not_finite(shard: Shard, chunk: Chunk, index: int) -> str:
    """Describe the NaN or infinity in row `index` of `chunk`."""
    name, side = ("y", chunk.y) if np.isfinite(chunk.x[index]).all() else ("x", chunk.x)
    column = int(np.isfinite(side[index]).argmin())
    value = "NaN" if np.isnan(side[index, column]) else "an infinity"
    return f"{shard.locate(chunk.start + index)}: {name} holds {value} in its column {column}"


def broken_rows(shard: Shard, chunk: Chunk, before: int, outliers: int) -> NDArray[np.intp]:
    """Return the rows that are not finite, or refuse if they and `before` exceed `outliers`."""
    finite = np.isfinite(chunk.x) & np.isfinite(chunk.y)
    bad = np.empty(0, np.intp) if finite.all() else np.flatnonzero(~finite.all(axis=1))
    if before + len(bad) <= outliers:
        return bad
    advice = (
        f"that is more such rows than outliers={outliers} allows"
        if outliers
        else "repair the row, or allow for such rows with outliers="
    )
    raise ValueError(f"{describe_not_finite(shard, chunk, int(bad[outliers - before]))}; {advice}")


def _too_many_rows_error(dim: int) -> ValueError:
    """Describe more rows than should be held in memory."""
    return ValueError(
        f"at most {_MOST_ENTRIES // dim:,} rows of dimension {dim} can be held in memory; pass a "
        "smaller samples=, since finding needs far fewer rows than certifying"
    )


def too_few_rows_error(samples: int, rows: int) -> ValueError:
    """Describe a source that ended early."""
    return ValueError(f"samples={samples} was asked for, but the source has only {rows} rows")


def no_rows_error(length: int) -> ValueError:
    """Describe a source without one usable row among the `length` that were read."""
    why = f": all {length} are zero or not finite, and so are not samples" if length else ""
    return ValueError(f"source has no rows{why}")


def first_chunks(source: Source, count: int | None, seed: int) -> Iterator[tuple[Shard, Chunk]]:
    """Yield the first `count` rows (None: all) as they come."""
    for shard in source.shards_for(Stream.DISCOVERY, seed, count):
        stop = count if shard.rows is None or count is None else min(count, shard.rows)
        for chunk in shard.read(0, stop):
            yield shard, chunk
            count = None if count is None else count - len(chunk.x)
        if count == 0:
            return
