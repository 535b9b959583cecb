"""The states that we draw for a simulator, and shards of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ... import _core
from ...maths.subspace import images
from ...model.precision import Precision
from ...runtime.arguments import Array
from ..base import CHUNK_BYTES, SPAN_BYTES, Bulk, Chunk, Shard, Simulator, Span, make_chunk, rows_in

# A long run is cut into no more spans than this, so that listing them takes no time.
_MOST_SPANS = 2**16


def sphere(dim: int, key: tuple[int, int], start: int, stop: int) -> Array:
    """Return these rows of a sequence of independent, uniform unit vectors."""
    x = np.empty((stop - start, dim))
    _core.System(np.empty((0, dim, dim)), []).sample(key, start, x, np.empty((0, dim)), 1)
    return x


class Drawn(Shard):
    """Rows that are a function of a key and their position (and of a black box's own choices)."""

    rows: int
    parallel_reads = False
    # Python is slow at making rows, so its spans are short.
    span_bytes = SPAN_BYTES // 32

    def __init__(
        self,
        simulator: Simulator,
        key: tuple[int, int],
        rows: int,
        axes: Array | None = None,
        call: int | None = None,
    ) -> None:
        """`call` is the most rows in one call, if they may share a mode."""
        self.simulator, self.key, self.rows, self.axes = simulator, key, rows, axes
        self.dim, self._call = simulator.dim, call
        self.batch = min(call or 1, rows_in(CHUNK_BYTES, self.dim))
        self.name = f"seed {key[0]:016x}, stream {key[1]}"

    def read(self, start: int, stop: int | None) -> Iterator[Chunk]:
        stop = self.rows if stop is None else min(stop, self.rows)
        step = rows_in(CHUNK_BYTES, self.dim)
        for first in range(start, stop, step):
            yield self._chunk(first, min(first + step, stop))

    def spans(self) -> list[Span]:
        step = rows_in(self.span_bytes, self.dim)
        step *= -(-self.rows // (step * _MOST_SPANS)) or 1
        return [(first, min(first + step, self.rows)) for first in range(0, self.rows, step)]

    def locate(self, row: int) -> str:
        return f"the simulator's row {row}"

    def stamp(self) -> str | None:
        return self.simulator.identity()

    def mode_order(self, start: int) -> int:
        return self.simulator.mode_order(self.key, start)

    def _chunk(self, start: int, stop: int) -> Chunk:
        x = sphere(self.dim if self.axes is None else self.axes.shape[1], self.key, start, stop)
        if self.axes is not None:
            x = images(self.axes, x)
        y = self.simulator.respond(x, self.key, start, self._call)
        return make_chunk(x, y, start, self.simulator.precision(y.dtype))


class Sampled(Drawn):
    """Rows of known matrices, which the kernel draws itself."""

    span_bytes = 16 * SPAN_BYTES

    def __init__(
        self,
        system: Simulator,
        sampler: Callable[[], _core.System],
        key: tuple[int, int],
        rows: int,
    ) -> None:
        super().__init__(system, key, rows)
        self._sampler = sampler

    def paced(self, start: int, stop: int | None, pace: float) -> Iterator[Bulk]:
        # Some tens of milliseconds of work, so that Ctrl-C is heard.
        block, stop = self._sampler().block, self.rows if stop is None else stop
        step = block * math.ceil(pace * max(1, 2**28 // ((self.dim + 8) ** 2 * block)))
        for first in range(start, stop, step):
            rows = first, min(first + step, stop)
            yield Bulk(*rows, Precision.of(np.float64), partial(self._feed, rows))

    def _feed(self, rows: tuple[int, int], kernel: _core.Reducer, errors: _core._Errors) -> None:
        kernel.add_samples(self._sampler(), self.key, rows, errors)

    def _chunk(self, start: int, stop: int) -> Chunk:
        x, y = np.empty((stop - start, self.dim)), np.empty((stop - start, self.dim))
        self._sampler().sample(self.key, start, x, y, 1)
        return make_chunk(x, y, start)
