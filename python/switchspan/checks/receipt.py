"""The record that a span of rows was counted, by which a repeat of it is found."""

from __future__ import annotations

import hashlib
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core, storage
from ..runtime.arguments import whole_number
from ..sources.base import Chunk
from ..sources.context import Labels


@dataclass(frozen=True)
class Receipt:
    """Proof that one span of one shard was counted, and counted once."""

    #: The shard's position in its source, and its name and stamp.
    shard: int
    name: str
    stamp: str | None
    #: The span that was asked for, and how many rows it held.
    start: int
    stop: int | None
    rows: int
    #: A hash of its first rows, or "" if they are too few or not all different. For a black
    #: box, its `mode_order`.
    opening: str
    #: A hash of every x and y, and the `ContextHash` of the rest, if a checkpoint asked for them.
    #: Before format 3 there was only the first.
    digest: str | None
    context: str | None = None

    def describe(self) -> str:
        return self.name if self.start == 0 else f"{self.name} (from row {self.start})"

    @staticmethod
    def from_fields(fields: storage.Document) -> Receipt:
        shard, start, rows = (whole_number(fields[n], n) for n in ("shard", "start", "rows"))
        stop = None if fields["stop"] is None else whole_number(fields["stop"], "stop")
        texts = (fields[name] for name in ("stamp", "digest", "context"))
        stamp, digest, context = (None if each is None else str(each) for each in texts)
        name, opening = str(fields["name"]), str(fields["opening"])
        return Receipt(shard, name, stamp, start, stop, rows, opening, digest, context)


class ContextHash:
    """A hash of all that successive chunks hold beside x and y, wherever they are cut."""

    def __init__(self) -> None:
        self._columns: dict[str, Any] = {}
        self._left_out: Counter[str] = Counter()
        self._lost_modes: set[str] = set()

    def add(self, chunk: Chunk) -> None:
        self._add_rows(chunk)
        self._left_out.update(dict(chunk.left_out))
        self._lost_modes |= chunk.lost_modes

    def _add_rows(self, chunk: Chunk) -> None:
        for name, column in chunk.context.columns().items():
            if column is not None and (entries := _entries(column)):
                self._columns.setdefault(name, hashlib.sha256()).update(entries)

    def text(self) -> str:
        """Return the hash, or "" if the chunks held nothing but x and y."""
        columns = {name: each.hexdigest() for name, each in self._columns.items()}
        parts = [columns, dict(self._left_out), sorted(self._lost_modes)]
        return storage.digest(parts) if any(parts) else ""


class LogHash(ContextHash):
    """The same for the steps of a log, many times faster. It takes the hash of x and y too."""

    #: Its text starts so. Earlier checkpoints of a log have a plain `ContextHash`.
    MARK = "log "

    def __init__(self, dim: int) -> None:
        super().__init__()
        self._dim, self.digest, self._rest = dim, 0, 0

    def _add_rows(self, chunk: Chunk) -> None:
        history = chunk.context.history
        assert history is not None
        modes = history.modes or Labels((), history.lines[:0])
        table, names = (history.previous, history.age, history.run, modes.codes), _words(modes)
        digest, rest = _core.linked_digests(
            history.values, self._dim, table, names.tolist(), history.lines, chunk.start
        )
        self.digest, self._rest = self.digest + digest, self._rest + rest

    def text(self) -> str:
        return f"{self.MARK}{hexadecimal(self._rest)}{super().text()}"


def hexadecimal(number: int) -> str:
    return f"{number % 2**64:016x}"


def _entries(column: NDArray[Any] | Labels) -> bytes:
    if not isinstance(column, Labels):
        return column.astype(column.dtype.newbyteorder("<"), copy=False).tobytes()
    return _words(column)[column.codes].tobytes()


def _words(labels: Labels) -> NDArray[np.uint64]:
    """Hash the name of each mode, since each chunk numbers the modes in its own way."""
    names = (name.encode(errors="surrogatepass") for name in labels.names)
    return np.frombuffer(b"".join(hashlib.sha256(name).digest()[:8] for name in names), "<u8")
