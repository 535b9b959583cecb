"""Outputs in place of states: a row stacks the last few, and bears the word of their modes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

#: Between the modes of a word, the oldest first.
THEN = " > "


def spelled(words: Iterable[Sequence[int]], modes: Sequence[str]) -> list[str]:
    """Return the names of words, whose letters are places among the `modes`."""
    if unclear := [name for name in modes if THEN.strip() in name.split()]:
        raise ValueError(f"with lags=, {THEN!r} joins modes, so rename the mode {unclear[0]!r}")
    return [THEN.join(modes[letter] for letter in word) for word in words]
