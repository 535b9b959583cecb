"""Outputs in place of states: a row stacks the last few, and bears the word of their modes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..cells import MISSING
from .runs import Index, Links

#: Between the modes of a word, the oldest first.
THEN = " > "


def stacked(links: Links, previous: Index, outputs: int, lags: int) -> tuple[Links, Index]:
    """Give each row the outputs of its last steps, the newest first, and then their inputs.

    Also returns the row of the oldest of those steps. It is −1 if the run does not reach so far.
    """
    states, chain = links.states, [np.arange(len(previous))]
    for _ in range(lags - 1):
        chain.append(np.where(chain[-1] < 0, -1, previous[chain[-1]]))
    rows = [states.values.take(lines, axis=0) for lines in chain]
    values = np.hstack([it[:, :outputs] for it in rows] + [it[:, outputs:] for it in rows])
    values[chain[-1] < 0] = np.nan
    states = states.having(values=values, age=np.maximum(states.age - (lags - 1), 0))
    if not links.modes:
        return replace(links, states=states), chain[-1]
    if unclear := [name for name in links.modes if THEN.strip() in name.split()]:
        raise ValueError(f"with lags=, {THEN!r} joins modes, so rename the mode {unclear[0]!r}")
    known = (chain[-1] >= 0) & (states.mode != MISSING)
    words, codes = [(name,) for name in links.modes], states.mode[chain[-1][known]]
    for lines in chain[-2::-1]:
        count = len(links.modes)
        found, codes = np.unique(codes * count + states.mode[lines[known]], return_inverse=True)
        words = [(*words[k // count], links.modes[k % count]) for k in found]
    mode = np.full(len(known), MISSING, np.intp)
    mode[known] = codes
    names = tuple(map(THEN.join, words))
    return replace(links, states=states.having(mode=mode), modes=names), chain[-1]
