"""What stability from outputs alone assumes, and which words of modes it covers."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from ..growth.cycles import Cycle
from ..model.noise import UNKNOWN, GaussianNoise
from ..pipeline.request import Options
from ..sources.logs.lags import THEN

_MOST_LISTED = 8


def words_of(names: Sequence[str]) -> tuple[tuple[str, ...], tuple[Cycle, ...]]:
    """Return the modes in the names of some words, and each word as places among those."""
    words = [name.split(THEN) for name in names]
    modes = tuple(sorted({mode for word in words for mode in word}))
    return modes, tuple(tuple(map(modes.index, word)) for word in words)


def with_memory(options: Options, lags: int) -> Options:
    """Allow for noise that stays in the stacked outputs for as many steps as there are lags."""
    noise, sensor = options.get("noise"), options.get("state_noise")
    if lags == 1 or (noise == 0 and not sensor):
        return options
    if any(it not in (None, 0, UNKNOWN, GaussianNoise()) for it in (noise, sensor)):
        raise ValueError(
            "with lags=, a residual mixes the noise of several steps, so its size cannot be "
            "declared; leave out noise= and state_noise=, and it is measured"
        )
    if (memory := options.get("noise_memory")) is not None and memory < lags:
        raise ValueError(f"with lags={lags}, noise_memory must be at least {lags}, got {memory}")
    least = lags  # safety: lags: the memory of the noise
    return {**options, "noise_memory": memory or least}


def unseen_words(names: Sequence[str]) -> str:
    """List the words that the log lacks, or return ""."""
    modes, words = words_of(names)
    lags, seen = len(words[0]), set(names)
    every = map(THEN.join, itertools.product(modes, repeat=lags))
    listed = list(itertools.islice((word for word in every if word not in seen), _MOST_LISTED))
    rest = len(modes) ** lags - len(words) - len(listed)
    return ", ".join(listed) + f", and {rest:,} more" * bool(rest)


def premises_of_lags(lags: int, names: Sequence[str] | None) -> list[str]:
    """State what makes the stacked outputs a state."""
    lines = [
        f"The outputs and inputs of the last {lags} steps determine the state, under every "
        "sequence of modes. No check can confirm that. The output map is the same in all modes, "
        "and no input feeds straight through.",
        "Here x stacks those outputs, the newest first, and u their inputs.",
    ]
    if names and lags > 1:
        lines.append(f"Each matrix belongs to a word: the last {lags} modes, the oldest first.")
        if unseen := unseen_words(names):
            lines.append(f"The switching avoids the words that were never seen: {unseen}.")
    return lines
