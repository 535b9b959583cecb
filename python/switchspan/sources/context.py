"""What rows may record beside x and y: the inputs that acted, the mode, and the steps before."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..runtime.arguments import MAX_DIM, Array, whole_number

#: How many steps before a row of a log can be looked up, unless more are asked for.
LAGS = 2


def dwell_steps(min_dwell: Any) -> int | None:
    """Check the argument `min_dwell`."""
    return None if min_dwell is None else whole_number(min_dwell, "min_dwell", least=1)


@dataclass(frozen=True)
class Form:
    """The form of the modes, y = A x + B u + b, and whether each row names its own."""

    #: The length of u.
    inputs: int = 0
    offset: bool = False
    labelled: bool = False
    #: How many steps of outputs x stacks, and of inputs u.
    lags: int = field(default=1, repr=False)
    #: The fewest steps of a visit to a mode, but for a run's first and last, if that was asserted.
    min_dwell: int | None = field(default=None, repr=False, compare=False)

    @staticmethod
    def from_fields(fields: dict[str, Any]) -> Form:
        inputs = whole_number(fields["inputs"], "inputs", most=MAX_DIM)
        lags = whole_number(fields.get("lags", 1), "lags", least=1)
        dwell = dwell_steps(fields.get("min_dwell"))
        return Form(inputs, bool(fields["offset"]), bool(fields["labelled"]), lags, dwell)

    @property
    def extra(self) -> int:
        """How many entries the regressor z = (x, u, 1) has after those of x."""
        return self.inputs + self.offset


@dataclass(frozen=True, eq=False)
class Labels:
    """The recorded mode of each row, as a place in `names`."""

    #: As text, in which 1, 1.0 and "1" agree.
    names: tuple[str, ...]
    codes: NDArray[np.intp]

    @staticmethod
    def joined(parts: Sequence[Labels]) -> Labels:
        names = sorted({name for part in parts for name in part.names})
        place = {name: code for code, name in enumerate(names)}
        # A code of −1, for no name, stays so.
        recodings = (np.array([*(place[n] for n in part.names), -1], np.intp) for part in parts)
        codes = [new[part.codes] for new, part in zip(recodings, parts, strict=True)]
        return Labels(tuple(names), np.concatenate(codes))


@dataclass(frozen=True, eq=False)
class History:
    """Where pairs lie in their log, as places in a table that also holds the steps before them."""

    #: For each line of the table: its states and inputs, and its mode, or −1 if that is missing.
    values: Array
    modes: Labels | None
    #: For each line, the one from which a sound step leads to it, or −1.
    previous: NDArray[np.intp]
    #: For each line, how many come before it in its run, and how many runs started before that.
    #: A row that only repeats the last has a line with the age −1, which nothing refers to.
    age: NDArray[np.int64]
    run: NDArray[np.int64]
    #: For each line, a number that rises through the whole log, in the order in which it is read.
    serial: NDArray[np.int64]
    #: For each pair, the line of its y.
    lines: NDArray[np.intp]
    #: The lines from which a step was left out, although a sound one led to them.
    before_gaps: NDArray[np.intp]
    #: For each line, how long the visit to a mode has lasted with the step that leads to it:
    #: negative unless the visit began with a switch, and 0 if no such step counts.
    held: NDArray[np.int64]

    def earlier(self, count: int) -> list[NDArray[np.intp]]:
        """Return the line of each pair's y, of its x, and of `count` states before; −1 for none."""
        chain = [self.lines]
        for _ in range(count + 1):
            chain.append(np.where(chain[-1] < 0, -1, self.previous[chain[-1]]))
        return chain

    def only_gaps(self, lines: NDArray[np.intp]) -> History:
        """Return a table of nothing but these lines, as those before gaps."""
        modes, count = self.modes and Labels(self.modes.names, self.modes.codes[lines]), len(lines)
        places = self.age[lines], self.run[lines], self.serial[lines], lines[:0], np.arange(count)
        return History(self.values[lines], modes, np.full(count, -1), *places, 0 * lines)

    @staticmethod
    def joined(parts: Sequence[History]) -> History:
        starts = np.cumsum([0, *(len(part.values) for part in parts)])

        def joined(name: str) -> Any:
            return np.concatenate([getattr(part, name) for part in parts])

        def moved(name: str) -> NDArray[np.intp]:
            places = zip((getattr(part, name) for part in parts), starts, strict=False)
            return np.concatenate([np.where(at < 0, at, at + start) for at, start in places])

        modes = [part.modes for part in parts if part.modes is not None]
        return History(
            joined("values"),
            Labels.joined(modes) if modes else None,
            moved("previous"),
            joined("age"),
            joined("run"),
            joined("serial"),
            moved("lines"),
            moved("before_gaps"),
            joined("held"),
        )


@dataclass(frozen=True, eq=False)
class Context:
    """What some rows record beside x and y. What they do not record is None."""

    #: Finite float64, of shape (k, inputs).
    inputs: Array | None = None
    modes: Labels | None = None
    #: In a log, whether the row's x is the first state of a run.
    opens: NDArray[np.bool_] | None = None
    history: History | None = None

    def columns(self) -> dict[str, NDArray[Any] | Labels | None]:
        """Return all that is recorded of each row, as it would be however the rows were cut."""
        columns = {"inputs": self.inputs, "modes": self.modes, "opens": self.opens}
        if (history := self.history) is None:
            return columns
        lines, modes = history.lines, history.modes
        return columns | {
            "ages": history.age[lines],
            "runs": history.run[lines],
            "next values": np.nan_to_num(history.values[lines], nan=np.inf),
            "next modes": modes and Labels((*modes.names, ""), modes.codes[lines]),
        }

    def take(self, rows: NDArray[np.intp] | NDArray[np.bool_] | slice) -> Context:
        return Context(
            None if self.inputs is None else self.inputs[rows],
            None if self.modes is None else Labels(self.modes.names, self.modes.codes[rows]),
            None if self.opens is None else self.opens[rows],
            None if self.history is None else replace(self.history, lines=self.history.lines[rows]),
        )

    @staticmethod
    def joined(parts: Sequence[Context]) -> Context:
        inputs = [part.inputs for part in parts if part.inputs is not None]
        modes = [part.modes for part in parts if part.modes is not None]
        opens = [part.opens for part in parts if part.opens is not None]
        histories = [part.history for part in parts if part.history is not None]
        return Context(
            np.concatenate(inputs) if inputs else None,
            Labels.joined(modes) if modes else None,
            np.concatenate(opens) if opens else None,
            History.joined(histories) if histories else None,
        )


def regressors(x: NDArray[np.floating], context: Context, form: Form) -> Array:
    """Return z = (x, u, 1) for each row, without the parts that the form lacks."""
    inputs = [] if context.inputs is None else [context.inputs]
    return np.hstack([x, *inputs, np.ones((len(x), int(form.offset)))], dtype=np.float64)
