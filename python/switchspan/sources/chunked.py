"""Rows that arrive from an iterator of (x, y) chunks, once."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from .arrays import ArrayShard
from .base import Chunk, Recorded, Shard


class ChunkIterator(Recorded):
    """An iterator of chunks. Its first rows can be looked at without using them up."""

    def __init__(self, chunks: Iterable[Any]) -> None:
        self._pending = self._checked(chunks)
        self._held: list[Chunk] = []
        self._dim: int | None = None
        self._names: tuple[str, ...] | None = None

    @property
    def dim(self) -> int:
        if self._dim is None:
            next(self._rows(keep=True), None)
        if self._dim is None:
            raise ValueError("source has no rows: the iterator is empty, or was already used up")
        return self._dim

    @property
    def names(self) -> tuple[str, ...] | None:
        return self._names if self.dim else None

    def shards(self) -> Iterator[Shard]:
        yield _IteratorShard(self, keep=False)

    def preview(self) -> Shard:
        """Return a shard whose rows stay in memory for the next reader."""
        return _IteratorShard(self, keep=True)

    def _rows(self, *, keep: bool) -> Iterator[Chunk]:
        yield from list(self._held)
        if not keep:
            self._held.clear()
        for chunk in self._pending:
            if keep:
                # The producer may fill the same buffer again.
                self._held.append(replace(chunk, x=chunk.x.copy(), y=chunk.y.copy()))
            yield chunk

    def _checked(self, chunks: Iterable[Any]) -> Iterator[Chunk]:
        rows = 0
        for number, pair in enumerate(chunks):
            where = f"chunk {number} (from row {rows})"
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise TypeError(f"source: {where} must be a pair (x, y), got {type(pair).__name__}")
            try:
                x, y = map(self._in_first_order, pair)
                shard = ArrayShard(x, y, first_row=rows)
            except ValueError as error:
                raise ValueError(f"source: {where}: {error}") from error
            if self._dim is None:
                self._dim, self._names = shard.dim, shard.names
            if shard.dim != self._dim:
                raise ValueError(
                    f"source: x and y in {where} have {shard.dim} columns, "
                    f"but those before have {self._dim}"
                )
            for chunk in shard.read(0, None):
                rows += len(chunk.x)
                yield chunk

    def _in_first_order(self, side: Any) -> Any:
        relabelled = self._names and set(self._names) == set(getattr(side, "columns", ()))
        return side[list(self._names or ())] if relabelled else side


class _IteratorShard(Shard):
    name = "source"
    rows = None
    parallel_reads = False

    def __init__(self, source: ChunkIterator, *, keep: bool) -> None:
        self.dim = source.dim
        self._source, self._keep = source, keep

    def read(self, start: int, stop: int | None) -> Iterator[Chunk]:
        for chunk in self._source._rows(keep=self._keep):
            first = max(start - chunk.start, 0)
            last = len(chunk.x) if stop is None else min(stop - chunk.start, len(chunk.x))
            if first < last:
                x, y = chunk.x[first:last], chunk.y[first:last]
                yield Chunk(x, y, chunk.start + first, chunk.precision)
            if stop is not None and chunk.start + len(chunk.x) >= stop:
                return

    def excerpt(self, start: int, stop: int | None) -> Shard:
        raise TypeError(
            "an iterator cannot be shared with an executor's workers; leave executor= out, "
            "or save its rows with write_shards and open those"
        )
