"""What every source provides: shards, read in chunks of known precision."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, IntEnum
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _core
from ..model.precision import Precision
from ..runtime.arguments import Array
from .context import Context, Form

Rows: TypeAlias = NDArray[np.floating[Any]]
Span: TypeAlias = tuple[int, int | None]

# A chunk stays in the cache between being read and being evaluated.
CHUNK_BYTES = 2**21
# A span is the unit of work of a thread or a worker, and of progress in a checkpoint.
SPAN_BYTES = 2**27


@dataclass(frozen=True)
class Chunk:
    """Consecutive rows of a shard, from row `start`, laid out as `make_chunk` leaves them.

    A reader may reuse the memory for its next chunk: copy what must last.
    """

    x: Rows
    y: Rows
    start: int
    #: It covers the inputs too.
    precision: Precision
    context: Context = field(default_factory=Context)
    #: How many steps of a log were left out since the last chunk, for each cause.
    left_out: tuple[tuple[str, int], ...] = ()
    #: The modes that were recorded for those steps.
    lost_modes: frozenset[str] = frozenset()
    #: Does what `Shard.locate` does for these rows, where that would have to read them again.
    locate: Callable[[int], str] | None = None
    #: In a log, if asked for: a place from which reading can go on to the end of the chunk's span.
    bookmark: Any = None

    @property
    def stop(self) -> int:
        return self.start + len(self.x)

    def copy(self) -> Chunk:
        context = self.context.take(np.arange(len(self.x)))
        return replace(self, x=self.x.copy(), y=self.y.copy(), context=context)

    def first(self, count: int) -> Chunk:
        """Return its first rows. The steps that it left out may lie after them."""
        rows = slice(count)
        return replace(self, x=self.x[rows], y=self.y[rows], context=self.context.take(rows))

    def feed(self, kernel: _core.Reducer, errors: _core._Errors) -> None:
        kernel.add_rows(self.x, self.y, self.start, errors)


@dataclass(frozen=True)
class Bulk:
    """Consecutive rows of a shard that the kernel fetches itself, faster than Python can."""

    start: int
    stop: int
    precision: Precision
    feed: Callable[[_core.Reducer, _core._Errors], None]


def make_chunk(
    x: NDArray[Any], y: NDArray[Any], start: int, precision: Precision | None = None
) -> Chunk:
    """Lay out two real (k, n) arrays for the kernels, copying only when it must.

    The kernels take float32 or float64, native and aligned, with adjacent columns and any
    distance between rows. So the two halves of a (k, 2n) array need no copy.
    """
    single = all(side.dtype.kind == "f" and side.dtype.itemsize <= 4 for side in (x, y))
    dtype = np.dtype(np.float32 if single else np.float64)
    precision = precision or Precision.of(x.dtype, y.dtype)
    return Chunk(_laid_out(x, dtype), _laid_out(y, dtype), start, precision)


def _laid_out(rows: NDArray[Any], dtype: np.dtype[Any]) -> Rows:
    size = dtype.itemsize
    between_rows, between_columns = rows.strides
    adjacent = between_columns == size and between_rows >= size * rows.shape[1]
    if rows.dtype == dtype and rows.flags.aligned and adjacent and between_rows % size == 0:
        return rows
    with np.errstate(over="ignore"):  # A long double past float64 becomes inf, and is reported.
        return np.array(rows, dtype=dtype, order="C")


def rows_in(size: int, dim: int) -> int:
    """Return how many float64 rows (x, y) fit in `size` bytes: a power of two, at least 256."""
    return 1 << max(8, (size // (16 * dim)).bit_length() - 1)


class Shard(ABC):
    """A sequence of rows: one file, one pair of arrays, or one seed's worth of a simulator.

    A shard is a description. It is sent to other processes, and `read` may be called on it from
    several threads at once, so a file's shard holds no open handle.
    """

    name: str
    dim: int
    #: None when only reading tells.
    rows: int | None
    #: Whether spans are best read side by side. If not, they are read in order on the calling
    #: thread, and the kernel spreads each chunk over the threads.
    parallel_reads = True
    #: The most rows that may share one draw of the mode.
    batch = 1

    @abstractmethod
    def read(self, start: int, stop: int | None) -> Iterator[Chunk]:
        """Yield exactly the rows from `start` to `stop` (None: to the end), in order.

        A shard whose `rows` is None may end before `stop`. Damage raises a ValueError that names
        the shard and the row. NaN and infinity are passed on, for the caller to count or refuse.
        """

    def stream(self, start: int, stop: int | None) -> Iterator[Chunk | Bulk]:
        """Yield the rows of `read`, in the form that the kernel takes fastest."""
        return self.read(start, stop)

    def paced(self, start: int, stop: int | None, pace: float) -> Iterator[Chunk | Bulk]:
        """Yield the rows of `stream`, for a kernel with `pace` times the speed of one thread."""
        return self.stream(start, stop)

    def mode_order(self, start: int) -> int:
        """Return `Simulator.mode_order` for the span that begins at `start`."""
        return 0

    def spans(self) -> list[Span]:
        """Return consecutive ranges, cheap to read alone, that cover the shard."""
        if self.rows is None:
            return [(0, None)]
        step = rows_in(SPAN_BYTES, self.dim)
        return [(start, min(start + step, self.rows)) for start in range(0, self.rows, step)]

    def looking_back(self, steps: int) -> Shard:
        """Return one whose chunks, if it is a log, hold so many steps before each row."""
        return self

    def excerpt(self, start: int, stop: int | None) -> Shard:
        """Return what a worker in another process needs in order to read this span."""
        return self

    def locate(self, row: int) -> str:
        """Say where `row` (from 0) is, as the user would look for it."""
        return f"{self.name}, row {row}"

    def stamp(self) -> str | None:
        """Return cheap text that changes when the rows do, or None if there is no such text."""
        return None


class Origin(Enum):
    """How the rows of a source came about."""

    #: Someone else drew each x afresh, and recorded the answer.
    INDEPENDENT = "recorded rows"
    #: We choose x, and get the answer.
    QUERYABLE = "a simulator"
    #: Each x is an earlier y, or starts a run.
    LOGGED = "a log"


class Stream(IntEnum):
    """One seed gives independent rows for each purpose, so none is ever used for two."""

    SAMPLE = 0
    DISCOVERY = 1
    CERTIFICATION = 2
    PROBE_INSIDE = 3
    PROBE_OUTSIDE = 4
    INSPECTION = 5
    SHORTCUT = 6
    EDGES = 7


class Source(ABC):
    """Anything that gives rows."""

    origin: ClassVar[Origin]
    form = Form()
    #: If its columns are outputs, how many steps of them make a state.
    lags: int | None = None

    @property
    @abstractmethod
    def dim(self) -> int:
        """The dimension n of a state."""

    @property
    def names(self) -> tuple[Any, ...] | None:
        """The names of the n coordinates, if there are any beyond x1, x2, …"""
        return None

    @property
    def simulator(self) -> Simulator | None:
        """What answers queries, if anything does."""
        return None

    @abstractmethod
    def shards_for(self, stream: Stream, seed: int, count: int | None) -> Iterator[Shard]:
        """Yield shards that begin with the first `count` rows (None: all) for this purpose."""

    def sample_time(self) -> float | None:
        """Return the time from one state to the next, if a clock shows it."""
        return None

    def first_steps(self) -> Source:
        """Return the rows whose x is not the y of another: of a log, the first of each run."""
        return self

    def identity(self) -> str | None:
        """Return text that tells a simulator from others, as far as can be told."""
        return None

    def reading(self) -> str | None:
        """Return text that changes when the same stamps would give other rows or precisions."""
        return None

    def units(self) -> tuple[str, ...]:
        """Return labels such as "level (m)" for the states, if any has a unit."""
        return ()

    def notes(self) -> tuple[str, ...]:
        """Return what a report should say about how the rows were read."""
        return ()

    def rarest_probability(self) -> float | None:
        """Return the least probability of a mode, if that is known."""
        return None

    def rarest_edge(self) -> float | None:
        """Return the least share of the steps in which an edge is active, if that is known."""
        return self.rarest_probability()


class Recorded(Source):
    """A source whose rows were chosen by someone else."""

    origin = Origin.INDEPENDENT

    @abstractmethod
    def shards(self) -> Iterator[Shard]:
        """Yield the shards in a fixed order, each as it is now, all of dimension `dim`."""

    def preview(self) -> Shard | None:
        """Return a shard whose rows stay for the next reader, if reading would use them up."""
        return None

    def shards_for(self, stream: Stream, seed: int, count: int | None) -> Iterator[Shard]:
        kept = self.preview() if stream is Stream.DISCOVERY else None
        return self.shards() if kept is None else iter([kept])

    def reading(self) -> str:
        return ""


class Simulator(Source):
    """A source for which we choose x."""

    origin = Origin.QUERYABLE
    #: Whether it is someone else's code, which may not be linear, nor the same tomorrow.
    opaque: ClassVar[bool]
    #: Whether the rows of one call may share a draw of the mode, for all that is known.
    may_share_modes = False
    #: Whether it draws its modes from a generator that it is given.
    takes_generator = True

    def __init__(self, dim: int, names: Sequence[Any] | None) -> None:
        if names is not None and (isinstance(names, str) or len(names) != dim):
            raise ValueError(f"names must have one entry for each of the {dim} coordinates")
        self._dim, self._names = dim, None if names is None else tuple(names)

    @property
    def dim(self) -> int:
        return self._dim

    @property
    def names(self) -> tuple[Any, ...] | None:
        return self._names

    @property
    def simulator(self) -> Simulator:
        return self

    @abstractmethod
    def respond(
        self, x: Array, key: tuple[int, int], start: int, batch: int | None = None
    ) -> NDArray[Any]:
        """Return y for the rows x, which stand at `start` in the sequence `key`.

        No more than `batch` of them may share one draw of the mode.
        """

    @abstractmethod
    def shard(self, seed: int, stream: Stream, rows: int, axes: Array | None = None) -> Shard:
        """Return `rows` rows whose x is uniform on the unit sphere, or its image under `axes`."""

    def shards_for(self, stream: Stream, seed: int, count: int | None) -> Iterator[Shard]:
        if count is None:
            raise ValueError("samples is needed for a simulator, which has no last row")
        return iter([self.shard(seed, stream, count)])

    def precision(self, dtype: np.dtype[Any]) -> Precision:
        """Return the precision of answers of this type."""
        return Precision.of(dtype)

    def spread_over(self, calls: int | None) -> Simulator:
        """Return one that spreads a shard over so many calls; None if rows share no mode."""
        return self

    def mode_order(self, key: tuple[int, int], start: int) -> int:
        """Hash the order in which modes answer one state; 0 if that order could recur by chance.

        Two tasks with one order drew their modes from copies of one generator.
        """
        return 0
