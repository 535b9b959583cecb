"""What the user may say about the order of the modes."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from ..runtime.arguments import Array, finite_array, read_only, whole_number
from ..runtime.labelled import lined_up

#: Beyond these, the rounding of a product, or the number of products, would spoil the answer.
LONGEST_DWELL, LONGEST_BURST = 10_000, 200
# How far from 1 a row of probabilities may sum.
_SLIP = 1e-6


@dataclass(frozen=True)
class Dwell:
    """Each mode, once entered, is held for at least so many steps.

    Parameters
    ----------
    steps : int, optional
        Up to 10,000. By default, the least that is proved stable is sought.

    Examples
    --------
    >>> import switchspan as ss
    >>> modes = [[[0.7, 0.7], [0.0, 0.7]], [[0.7, 0.0], [0.7, 0.7]]]
    >>> ss.joint_spectral_radius(modes, switching=ss.Dwell()).switching
    Dwell(steps=5)
    """

    steps: int | None = None

    def __post_init__(self) -> None:
        if self.steps is not None:
            steps = whole_number(self.steps, "the steps of Dwell", least=1, most=LONGEST_DWELL)
            object.__setattr__(self, "steps", steps)


@dataclass(frozen=True)
class Bursts:
    """One mode acts at most so many times in a row. The others are free.

    Parameters
    ----------
    mode : label or int
        Its recorded label, or its place among known matrices.
    at_most : int
        Up to 200.

    Examples
    --------
    >>> import switchspan as ss
    >>> rule = ss.Bursts(1, at_most=3)
    >>> round(ss.joint_spectral_radius([[[0.5]], [[1.2]]], switching=rule).upper, 4)
    0.9641
    """

    mode: Hashable
    at_most: int = 3

    def __post_init__(self) -> None:
        most = whole_number(self.at_most, "at_most", most=LONGEST_BURST)
        object.__setattr__(self, "at_most", most)


@dataclass(frozen=True)
class Transitions:
    """Only the listed modes may follow each other.

    Parameters
    ----------
    pairs : sequence of (a, b)
        Mode b may follow mode a. A mode may last for more than a step only if (a, a) is listed.
        Modes are named as for `Bursts`.

    Examples
    --------
    >>> import switchspan as ss
    >>> rule = ss.Transitions([(0, 0), (0, 1), (1, 0)])
    >>> round(ss.joint_spectral_radius([[[0.5]], [[1.62]]], switching=rule).upper, 4)
    0.9
    """

    pairs: Iterable[tuple[Hashable, Hashable]]

    def __post_init__(self) -> None:
        pairs: list[Any] = list(self.pairs) if isinstance(self.pairs, Iterable) else [self.pairs]
        for pair in pairs or [()]:
            if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
                raise ValueError(f"Transitions takes a list of pairs (a, b), got {self.pairs!r}")
        object.__setattr__(self, "pairs", tuple((a, b) for a, b in pairs))

    def places(self, names: Sequence[str]) -> list[tuple[int, int]]:
        """Return the pairs as places among `names`."""
        pairs = sorted({(place_of(a, names), place_of(b, names)) for a, b in self.pairs})
        if stuck := set(range(len(names))) - {a for a, _ in pairs}:
            raise ValueError(
                f"Transitions lets nothing follow mode {names[min(stuck)]}; list its successors, "
                "and itself if it may last"
            )
        return pairs


@dataclass(frozen=True, eq=False)
class Markov:
    """The next mode is drawn with chances that depend on the present mode alone.

    The rate is then that of the root mean square of the state.

    Parameters
    ----------
    probabilities : array_like, optional
        Entry (i, j) is the chance that mode j follows mode i, in the sorted order of the labels,
        or as a data frame labels them. One row stands for independent draws. By default they are
        measured from the recorded modes, or are those of a `SwitchedSystem`.

    Examples
    --------
    >>> import switchspan as ss
    >>> rule = ss.Markov([0.8, 0.2])
    >>> round(ss.joint_spectral_radius([[[0.5]], [[1.5]]], switching=rule).upper, 4)
    0.8062
    """

    probabilities: Any = None
    _labels: tuple[Hashable, ...] | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        if (given := self.probabilities) is None:
            return
        labels = tuple(given.index) if hasattr(given, "iloc") and given.ndim == 1 else None
        if hasattr(type(given), "columns"):
            (given,), labels = lined_up(given, "probabilities")
        chances = finite_array(given, "probabilities")
        if chances.ndim == 1:
            chances = np.tile(chances, (len(chances), 1))
        if chances.ndim != 2 or len(chances) != chances.shape[1] or not chances.size:
            raise ValueError(f"probabilities must have shape (Q, Q) or (Q,), got {chances.shape}")
        sums = chances.sum(axis=1)
        if len(wrong := np.flatnonzero((chances < 0).any(axis=1) | (np.abs(sums - 1) > _SLIP))):
            hint = "; its columns do, so try .T" * np.allclose(chances.sum(axis=0), 1)
            raise ValueError(
                f"row {wrong[0]} of probabilities must have no negative entry and sum to 1, got "
                f"{chances[wrong[0]].tolist()}{hint if chances.min() >= 0 else ''}"
            )
        object.__setattr__(self, "probabilities", read_only(chances / sums[:, None]))
        object.__setattr__(self, "_labels", labels)

    def chances(self, names: Sequence[str]) -> Array:
        """Return the probabilities in the order of `names`."""
        if (count := len(self.probabilities)) != len(names):
            raise ValueError(f"Markov has probabilities for {count} modes, not {len(names)}")
        places = [place_of(label, names) for label in self._labels or ()] or sorted_places(names)
        if len(set(places)) < count:
            raise ValueError(f"the labels of probabilities name a mode twice: {self._labels}")
        order = np.argsort(places)
        return np.asarray(self.probabilities[np.ix_(order, order)])


Rule: TypeAlias = Dwell | Bursts | Transitions | Markov


def as_rule(given: object) -> Rule | None:
    """Check the argument `switching`."""
    if given is None or isinstance(given, Rule):
        return given
    raise TypeError(
        "switching must be Dwell(...), Bursts(...), Transitions(...), Markov(...), or None for any "
        f"switching; got {given!r}"
    )


def place_of(mode: Hashable, names: Sequence[str]) -> int:
    """Return the place of the mode with this label. 1, 1.0 and "1" are one label."""
    if str(mode) in names:
        return names.index(str(mode))
    number = _number(mode)
    if len(found := [at for at, name in enumerate(names) if _number(name) == number]) != 1:
        raise ValueError(f"switching names mode {mode!r}, but the modes are {', '.join(names)}")
    return found[0]


def sorted_places(names: Sequence[str]) -> list[int]:
    """Return the places in the order of the labels: as numbers if all are, or else as text."""
    numbers = np.array([_number(name) for name in names])
    return [*map(int, np.argsort(np.array(names) if np.isnan(numbers).any() else numbers))]


def _number(label: Any) -> float:
    try:
        return float(label)
    except (TypeError, ValueError):
        return float("nan")
