"""The search for modes: cluster a sample of rows, take out each tight cluster, and start again.

Rows that a mode explains leave the pool, so rare modes and near twins come to dominate it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...runtime.arguments import Array
from ...runtime.progress import beat
from ..rows import Index, Mask, UnitRows, norms, rounding_misfits, selected
from .regression import alternate, groups, misfits, refit

#: Undeclared noise above this share of a typical ‖y‖ cannot be told from further modes.
LOUDEST_NOISE = 0.05
#: A misfit holds the error of the fitted matrix as well as the noise, hence this factor on it.
NOISE_FACTOR = 1.5
# A sample this large shows the clusters, and a restart on it is still cheap.
_ROWS_PER_UNKNOWN = 20
# A search restarts this often, and goes on for as long as that has been cheap.
_RESTARTS, _CHEAP = 3, 1.5e9
# Undeclared rounding, as to single precision, leaves misfits up to this.
_HIDDEN_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class _Cluster:
    matrix: Array
    members: Index
    #: The median misfit of the members; 0 if that is only rounding.
    scatter: float


def fence(errors: Array) -> float:
    """Return a level that noise like the smaller half of `errors` practically never passes."""
    ordered = np.sort(errors)
    quartile, median = float(ordered[len(errors) // 4]), float(ordered[len(errors) // 2])
    return max(2 * median, median + 13 * (median - quartile))


def _with_spares(modes: int) -> int:
    """Spare clusters soak up outliers, and help out of local minima."""
    return modes + 1 + modes // 4


def _sample_size(dim: int, clusters: int, failures: int) -> int:
    return (_ROWS_PER_UNKNOWN << min(failures, 2)) * (dim + 4) * clusters


class Peeler:
    """A search that can be continued on other rows, within one budget of work."""

    def __init__(self, most: int, rng: np.random.Generator, work: float, effort: float) -> None:
        self.found: list[Array] = []
        #: The median misfit of the modes found: 0 while they are exact.
        self.scatter = 0.0
        self._most, self._rng = most, rng
        self._work = self._allowance = effort * work
        self._restarts, self._cheap = effort * _RESTARTS, effort * _CHEAP

    def thinned(self, chosen: Mask, dim: int) -> Mask:
        """Return, at random, as many of the `chosen` rows as the largest sample can hold."""
        most = _sample_size(dim, _with_spares(self._most), failures=2)
        places, kept = np.flatnonzero(chosen), np.zeros_like(chosen)
        kept[self._rng.choice(places, most, replace=False) if most < len(places) else places] = True
        return kept

    def peel(self, rows: UnitRows, chosen: Mask, weights: Array) -> None:
        """Add the modes of the `chosen` rows to `found`, with each row scaled by its weight."""
        rows, weights = rows.take(chosen), weights[chosen]
        self._x, self._y = rows.x * weights[:, None], rows.y * weights[:, None]
        self._rounding, dim, pool = rows.rounding, rows.dim, np.arange(len(rows))
        self._loudest = max(LOUDEST_NOISE, NOISE_FACTOR * float(np.median(rows.noise * weights)))
        count, failures, at_success = 2, 0, self._work
        while len(pool) > dim and len(self.found) < self._most and self._work > 0:
            room = _with_spares(self._most - len(self.found))
            widest = max(1, min(room, len(pool) // (2 * dim + 2)))
            count = min(count, widest)
            before = len(pool)
            for cluster in self._clusters(pool, count, failures):
                if len(self.found) < self._most:
                    pool = self._take_out(cluster, pool)
            if len(pool) < before:
                failures, at_success = 0, self._work
            elif count < widest:
                count *= 2
            else:
                failures += 1
                if failures >= self._restarts and at_success - self._work > self._cheap:
                    return

    def _clusters(self, pool: Index, count: int, failures: int = 0) -> list[_Cluster]:
        """Return the tight clusters in a sample of `pool`, tightest first."""
        beat()
        dim = self._x.shape[1]
        size = min(len(pool), _sample_size(dim, count, failures))
        sample = self._rng.choice(pool, size, replace=False)
        minimal = failures % 2 == 1 and dim < 12
        x, y = selected(sample, self._x, self._y)
        matrices, labels, passes = alternate(x, y, count, minimal)
        self._work -= (passes + 8) * (count + 3) * (size * dim * (dim + 30) + 3e5)
        cores = [
            self._core(matrix, sample[members])
            for matrix, members in zip(matrices, groups(labels, count), strict=True)
            if len(members) > dim
        ]
        tight = [core for core in cores if core.scatter <= self._loudest]
        return sorted(tight, key=lambda core: (core.scatter, -len(core.members)))

    def _core(self, matrix: Array, members: Index) -> _Cluster:
        """Fit the better half of `members`, which sheds the rows of other modes."""
        x, y = selected(members, self._x, self._y)
        dim = x.shape[1]
        half = min(len(members), (len(members) + dim + 3) // 2)
        errors, level = misfits(matrix, x, y), math.inf
        for _ in range(30):
            kept = np.argpartition(errors, half - 1)[:half]
            matrix = refit(matrix, *selected(kept, x, y))
            errors = misfits(matrix, x, y)
            previous, level = level, float(errors[kept].mean())
            if level >= 0.97 * previous:
                break
        return self._cluster(matrix, members[kept], errors[kept])

    def _cluster(self, matrix: Array, members: Index, errors: Array) -> _Cluster:
        spare = len(members) - matrix.shape[1]
        if spare <= 0:
            return _Cluster(matrix, members, math.inf)
        rounding = rounding_misfits(matrix, self._rounding[members])
        # Under coarse rounding, a handful of rows can agree by chance.
        if np.all(errors <= rounding) and (spare > 20 or np.median(rounding) < 1e-5):
            return _Cluster(matrix, members, 0.0)
        return _Cluster(matrix, members, float(np.median(errors)) * math.sqrt(len(members) / spare))

    def _grown(self, cluster: _Cluster, pool: Index) -> _Cluster:
        """Let `cluster` take in every row of `pool` that fits it about as well as its own."""
        x, y, rounding = selected(pool, self._x, self._y, self._rounding)
        matrix, dim = cluster.matrix, x.shape[1]
        inside: Mask = np.isin(pool, cluster.members)
        errors = misfits(matrix, x, y)
        for _ in range(20):
            size = int(inside.sum())
            if size <= dim:
                break
            # A fit flatters its own rows and wrongs the others.
            level = fence(errors[inside]) * size / (size - dim) if cluster.scatter else 0.0
            inside = errors <= np.maximum(level, rounding_misfits(matrix, rounding))
            matrix = refit(matrix, *selected(inside, x, y))
            errors = misfits(matrix, x, y)
            self._work -= 3 * len(pool) * dim * (dim + 30)
            cluster = self._cluster(matrix, pool[inside], errors[inside])
            settled = abs(len(cluster.members) - size) <= 0.002 * size
            if settled or not 0 < cluster.scatter <= 2 * self._loudest:
                break
        return self._cluster(matrix, pool[inside], errors[inside])

    def _take_out(self, core: _Cluster, pool: Index) -> Index:
        """Accept the mode at `core`, if it is one, and return the rows that are left."""
        if np.isin(core.members, pool).sum() <= core.matrix.shape[1]:
            return pool
        cluster = self._grown(core, pool)
        while self._is_tight(cluster) and (finer := self._finer(cluster)) is not None:
            cluster = self._grown(finer, pool)
        if not self._is_tight(cluster):
            return pool
        # Noise is alike in all modes, but a mode such as I can escape undeclared rounding.
        if self.found and cluster.scatter > (4 * self.scatter or _HIDDEN_ROUNDING):
            return pool
        self.scatter = self.scatter or cluster.scatter
        self.found.append(cluster.matrix)
        # Success earns more work, though ever less of it.
        self._work += self._allowance / (1 + len(self.found))
        return np.setdiff1d(pool, cluster.members, assume_unique=True)

    def _is_tight(self, cluster: _Cluster) -> bool:
        if cluster.scatter == 0:
            return True
        dim = cluster.matrix.shape[1]
        # The first mode sets the level of noise, so it needs the most rows.
        enough = dim + 3 + dim // 4 if self.scatter else 2 * dim + 30
        if len(cluster.members) < enough or cluster.scatter > self._loudest:
            return False
        # Rows that merely have a small y are no mode of their own.
        typical = np.median(norms(self._y.take(cluster.members, axis=0)))
        return bool(self.scatter or cluster.scatter < max(1e-3, 4 * self._loudest * typical))

    def _finer(self, cluster: _Cluster) -> _Cluster | None:
        """Return a much tighter cluster inside `cluster`, whose scatter was then not noise."""
        known = cluster.scatter < 1.2 * self.scatter
        if cluster.scatter == 0 or known or self._work <= 0:
            return None
        dim = cluster.matrix.shape[1]
        for count in (2, 5):
            if len(cluster.members) < count * (3 * dim + 30):
                break
            for core in self._clusters(cluster.members, count)[:1]:
                if core.scatter < cluster.scatter / 2:
                    finer = self._grown(core, cluster.members)
                    large = len(finer.members) > len(cluster.members) / (8 * count)
                    if large and finer.scatter < cluster.scatter / 2:
                        return finer
        return None
