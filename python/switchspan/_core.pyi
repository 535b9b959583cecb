from collections.abc import Mapping, Sequence
from typing import Any, Generic, TypeAlias, TypedDict, TypeVar, final

import numpy as np
from numpy.typing import NDArray

_Array: TypeAlias = NDArray[np.float64]
_Rows: TypeAlias = NDArray[np.floating[Any]]
_Words: TypeAlias = NDArray[np.uint64]
# The relative and the absolute error of x, then of y.
_Errors: TypeAlias = tuple[tuple[float, float], tuple[float, float]]
# A file, the byte at which a table starts in it, its width, and the first column of x or y.
_Side: TypeAlias = tuple[str, int, int, int]
# A seed and a stream.
_Key: TypeAlias = tuple[int, int]
# The descending upper edges of the bins that are not empty, and their counts.
_Histogram: TypeAlias = tuple[_Array, _Words]
# The noise to expect, and the tilt of an excess.
_Counting: TypeAlias = tuple[float, float]
_Numbers: TypeAlias = Sequence[float] | _Array
_Result_co = TypeVar("_Result_co", covariant=True)
_Result = TypeVar("_Result")

__version__: str
ANCHORS: int
NEAREST: int
RUN_ROWS: int

@final
class System:
    def __new__(cls, matrices: _Array, thresholds: Sequence[int]) -> System: ...
    @property
    def block(self) -> int: ...
    def sample(self, key: _Key, start: int, x: _Array, y: _Array, threads: int) -> None: ...

class Statistic(Generic[_Result_co]): ...

@final
class Levels:
    @property
    def largest(self) -> _Array: ...
    @property
    def row(self) -> int | None: ...
    @property
    def displacements(self) -> _Array: ...
    @property
    def histogram(self) -> _Histogram | None: ...
    @property
    def displacement_histogram(self) -> _Histogram | None: ...
    @property
    def excesses(self) -> _Array: ...
    @property
    def nearest(self) -> list[int]: ...

@final
class Ratios(Statistic[Levels]):
    def __new__(
        cls,
        *,
        outside: _Array,
        inside: _Array | None,
        stretch: float,
        slack: float,
        keep: int,
        negligible: float,
        counting: _Counting | None = None,
    ) -> Ratios: ...

@final
class Distances(Statistic[Levels]):
    def __new__(
        cls,
        *,
        fits: _Array,
        norms: _Numbers,
        keep: int,
        negligible: float,
        scales: _Numbers | None = None,
        relative: bool = True,
        counting: _Counting | None = None,
    ) -> Distances: ...

@final
class RegressionSums:
    @property
    def used(self) -> list[int]: ...
    @property
    def gram(self) -> list[list[int]]: ...
    @property
    def cross(self) -> list[list[int]]: ...
    @property
    def squares(self) -> list[int]: ...
    @property
    def passed(self) -> list[int]: ...
    @property
    def strays(self) -> int: ...
    @property
    def overflowed(self) -> int: ...

@final
class Regression(Statistic[RegressionSums]):
    def __new__(
        cls,
        *,
        fits: _Array,
        norms: _Numbers,
        radii: _Numbers,
        scales: _Numbers | None,
        relative: bool,
        level: float,
        displacement: float,
        noise: float,
        state_step: float,
        residual_step: float,
    ) -> Regression: ...

@final
class MeanSums:
    @property
    def cross(self) -> NDArray[np.int64]: ...
    @property
    def doubtful(self) -> NDArray[np.int64]: ...
    @property
    def squares(self) -> list[list[int]]: ...
    @property
    def largest(self) -> _Array: ...
    @property
    def errors(self) -> list[int]: ...
    @property
    def largest_error(self) -> float: ...
    @property
    def crossings(self) -> int: ...
    @property
    def overflowed(self) -> int: ...

@final
class Mean(Statistic[MeanSums]):
    SQUARE_STEP: float
    def __new__(
        cls,
        *,
        guess: _Array,
        gain: float,
        centre: _Numbers | None,
        step: float,
        groups: Sequence[tuple[int, float]],
    ) -> Mean: ...

@final
class Matches(Statistic[int]):
    def __new__(cls, ids: _Words) -> Matches: ...

@final
class Digest(Statistic[int]):
    def __new__(cls) -> Digest: ...

@final
class AuditCounts:
    @property
    def nearest(self) -> _Array: ...
    @property
    def anchors(self) -> _Words: ...
    @property
    def tallied(self) -> int: ...
    @property
    def blur(self) -> float: ...
    @property
    def neighbours(self) -> list[int]: ...
    @property
    def moments(self) -> _Array: ...
    @property
    def above(self) -> _Words: ...
    @property
    def blank(self) -> int | None: ...
    @property
    def written(self) -> bool: ...
    @property
    def opening(self) -> int: ...

@final
class Audit(Statistic[AuditCounts]):
    def __new__(
        cls,
        *,
        edges: _Numbers,
        anchor_rate: float,
        whitening: _Array | None = None,
        cube: bool = False,
        centre: _Numbers | None = None,
        scales: _Numbers | None = None,
        differences: bool = False,
        absolute: bool = False,
    ) -> Audit: ...

@final
class Reducer:
    def __new__(
        cls, dim: int, statistics: Sequence[Statistic[object]], threads: int
    ) -> Reducer: ...
    @property
    def broken(self) -> int: ...
    @property
    def zero(self) -> int: ...
    def add_columns(self, columns: Sequence[_Rows], start: int, bounds: _Errors) -> None: ...
    def add_tables(
        self, sides: Sequence[_Side], single: bool, rows: tuple[int, int], bounds: _Errors
    ) -> None: ...
    def add_rows(self, x: _Rows, y: _Rows, start: int, bounds: _Errors) -> None: ...
    def add_samples(
        self, system: System, key: _Key, rows: tuple[int, int], bounds: _Errors
    ) -> None: ...
    def result(self, statistic: Statistic[_Result]) -> _Result: ...

def digest(x: _Rows, y: _Rows, start: int) -> int: ...
def interleave(columns: Sequence[_Rows], out: _Rows) -> None: ...
def second_moments(vectors: _Array, labels: NDArray[np.int64], count: int) -> NDArray[np.int64]: ...
def row_ids(x: _Rows) -> _Words: ...
def scenario_risk(k: int, samples: int, beta: float) -> float: ...
def simd_level() -> str: ...
def simd_levels() -> list[str]: ...
def worst_violators(
    x: _Array, y: _Array, factor: _Array, gamma: float, count: int, threads: int
) -> tuple[NDArray[np.int64], _Array]: ...

EXTREMES: int
NEIGHBOURS: int
POWER_STEP: float
SQUARE_STEP: float

class _StepTotals(TypedDict):
    tested: list[tuple[str, bool, int, int, NDArray[np.int64]]]
    instrumented: list[tuple[int, int, int, NDArray[np.int64]]]
    widths: list[tuple[str, int]]
    largest: _Array
    ties: list[int]
    graded: list[list[int]]
    untested: list[int]
    stretches: list[int]
    overflowed: list[int]
    beside_gaps: list[list[int]]
    dwell: tuple[int, list[int], list[int]] | None

@final
class StepSums:
    def __new__(
        cls,
        design: Mapping[str, object],
        lags: int,
        first: Mapping[str, object] | None,
        regions: Mapping[str, object] | None,
    ) -> StepSums: ...
    def add(
        self,
        values: _Array,
        columns: Sequence[NDArray[np.int64]],
        codes: NDArray[np.int64] | None,
        modes: Sequence[tuple[int, int | None, int]],
        place: tuple[int, int],
    ) -> list[tuple[int, int]]: ...
    def result(self) -> _StepTotals: ...

_Integers: TypeAlias = NDArray[np.int64]

@final
class Linked:
    @property
    def values(self) -> _Array: ...
    @property
    def modes(self) -> _Integers: ...
    @property
    def previous(self) -> _Integers: ...
    @property
    def age(self) -> _Integers: ...
    @property
    def run(self) -> _Integers: ...
    @property
    def serial(self) -> _Integers: ...
    @property
    def held(self) -> _Integers: ...
    @property
    def times(self) -> _Array: ...
    @property
    def before(self) -> _Integers: ...
    @property
    def pairs(self) -> _Integers: ...
    @property
    def left_out(self) -> _Integers: ...
    @property
    def doubtful(self) -> bool: ...

@final
class Linker:
    def __new__(
        cls,
        shape: tuple[int, int, int],
        lags: int,
        clock: tuple[float, float, float, float] | None,
        most_runs: int | None,
        first_only: bool,
        origin: int,
    ) -> Linker: ...
    @staticmethod
    def restored(saved: bytes) -> Linker: ...
    def saved(self) -> bytes | None: ...
    @property
    def rows(self) -> int: ...
    @property
    def pairs(self) -> int: ...
    @property
    def is_ripe(self) -> bool: ...
    def words(self, start: int) -> list[list[int]]: ...
    def push(
        self,
        parts: Sequence[_Array],
        keys: tuple[_Integers | None, _Integers | None, _Integers | None],
        times: _Array | None,
        sheet_start: int,
    ) -> tuple[int, int | None] | None: ...
    def take(self) -> Linked: ...

def numbered(cells: NDArray[np.uint8], size: int) -> tuple[_Integers, _Integers]: ...
def count_visits(
    table: tuple[_Integers, _Integers, _Integers],
    pairs: _Integers,
    places: Sequence[int],
    count: int,
) -> tuple[list[tuple[list[int], int]], list[int], list[int]]: ...
def numbered_texts(offsets: _Integers, bytes: NDArray[np.uint8]) -> tuple[_Integers, _Integers]: ...
def spellings(
    rows: _Array, evidence: int
) -> list[tuple[int, bool, int, int, bool, bool, int | None]]: ...
def landmarks(
    states: _Array, previous: _Integers, lines: _Integers, rate: float
) -> tuple[int, _Words, int]: ...
def linked_digests(
    values: _Array,
    dim: int,
    table: tuple[_Integers, _Integers, _Integers, _Integers],
    names: Sequence[int],
    lines: _Integers,
    start: int,
) -> list[int]: ...

@final
class Grammar:
    def __new__(
        cls,
        marks: bytes,
        blanks: Sequence[str],
        lengths: tuple[int, int],
        numbers: Sequence[int],
        texts: Sequence[int],
        header: bytes,
    ) -> Grammar: ...
    def parse(
        self, block: bytes
    ) -> tuple[
        int,
        NDArray[np.int64],
        _Array,
        list[tuple[NDArray[np.int64], NDArray[np.uint8]]],
        list[tuple[int, bytes]],
    ]: ...

def coarse_run(
    rows: _Array, start: int, relative: float, absolute: float, evidence: int
) -> tuple[int, list[int]] | None: ...
