"""Which columns of a log hold the states, the inputs, the mode, the run and the time."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from ...errors import listed
from ...labels import positions
from ..options import Selector, selector_from
from .columns import find_columns, is_bookkeeping, is_remark, is_state

#: None leaves a role open, and False says that no column has it.
Role: TypeAlias = Selector | Literal[False] | None

KEYS = ("mode", "run", "time")
_WORD = re.compile(r"[A-Z]?[a-zσ]+|[A-Z]+(?![a-z])")
_UNIT = re.compile(r"[(\[].*[)\]]")
# The words of a name suggest the first role that they match: mode_id is no run.
_SUGGESTS = {
    "mode": re.compile(r"(.* )?(modes?|sigma|σ|regime)( .*)?"),
    "time": re.compile(
        r"(.* )?(times?|timestamps?|timesteps?|date|datetime|steps?|iter|iteration|sample|tick"
        r"|frame|epoch|elapsed|clock|seconds|zeit|temps|tout)( .*)?|(t|ts|k)( [mun]?s(ec)?)?"
    ),
    "run": re.compile(
        r"(.* )?(runs?|runid|trials?|episodes?|traj|trajectory|rollout|experiment|seed|batch"
        r"|session|series|segment|subject|case|scenario|id|uuid)( .*)?"
    ),
    "inputs": re.compile(r"(u|inputs?|control|action)( .*)?"),
}
_ROW_INDEX = re.compile(r"|unnamed: 0|__index_level_0__|index|idx")
_LEVEL = re.compile(r"(__index_)?level_\d+(__)?")
_TAG = re.compile(
    r"_?(tag|name|variable|signal|sensor|channel|metric|parameter|field|key)([ _]?(name|id))?", re.I
)
_VALUE = re.compile(r"_?(value|val|reading)", re.I)
_DANGERS = {
    "run": "No pair may span two runs",
    "time": "It shows where steps are missing, or a run starts again",
}


@dataclass(frozen=True)
class Picked:
    """The positions of the columns in each role."""

    states: tuple[int, ...]
    inputs: tuple[int, ...]
    #: Those of the mode, the run, the time and a separate date that there are.
    keys: Mapping[str, int]
    #: The names of the states and of the inputs, if the columns have names.
    names: tuple[tuple[str, ...], tuple[str, ...]] | None


@dataclass(frozen=True)
class Roles:
    """What the user said about the columns. With `states=False`, the rows are no log."""

    states: Role = None
    inputs: Role = None
    mode: Role = None
    run: Role = None
    time: Role = None
    #: What the first table calls its states and inputs. The others follow its order.
    precedent: tuple[tuple[str, ...], tuple[str, ...]] | None = None

    @staticmethod
    def of(**given: Any) -> Roles:
        """Check the user's arguments."""
        roles: dict[str, Any] = {}
        for role, value in given.items():
            array = isinstance(value, np.ndarray) and value.dtype.kind not in "UO"
            if array or hasattr(value, "iloc") or value is True:
                raise TypeError(
                    f"for a table or files, {role} must be the names or positions of columns, "
                    f"got {type(value).__name__}"
                )
            roles[role] = value if value is False else selector_from(value, role)
        return Roles(**roles)

    @property
    def by_name(self) -> bool:
        """Whether any column is asked for by its name."""
        roles = (self.states, self.inputs, self.mode, self.run, self.time)
        return any(role and isinstance(role[0], str) for role in roles)

    def pick(self, names: Sequence[str] | int, index: Mapping[str, int] | None = None) -> Picked:
        """Find the roles among named columns, or among so many without names.

        `index` has the columns that label the rows, each under the role that it takes if no
        other column does.
        """
        if isinstance(names, int):
            if self.by_name:
                raise ValueError(
                    "its columns have no names; give their positions, from 0, such as "
                    "states=range(1, 4), time=0"
                )
            return replace(self._pick([str(at) for at in range(names)], {}), names=None)
        self._refuse_long_form(names)
        if index is None:
            found = [at for at, name in enumerate(names) if _is_row_index(name)]
            # Among runs, an index may count the rows of the table or the steps of each run.
            index = {"time": found[0]} if found and not self.run else {}
        return self._in_order(self._pick(names, index))

    def _refuse_long_form(self, names: Sequence[str]) -> None:
        """Refuse a table whose one column of values holds several signals in turn."""
        tags, values = ([it for it in names if kind.fullmatch(it)] for kind in (_TAG, _VALUE))
        if not (tags and len(values) == 1) or self.run is not None or self.states is False:
            return
        chosen = False
        with suppress(ValueError):
            others = [it for it in (self.states, self.inputs, self.mode) if it]
            used = {names[at] for it in others for at in find_columns(names, it)}
            if used - {values[0]}:
                return
            chosen = bool(used)
        time = next((it for it in names if suggests(it, "time")), "time")
        advice = (
            f"seems to be in long form, with a row for each {tags[0]!r} at each time. Give each "
            f"a column, in pandas with table.pivot(index={time!r}, columns={tags[0]!r}, "
            f"values={values[0]!r}); or pass run=False if it holds one signal"
        )
        if not chosen:
            raise ValueError(f"it {advice}")
        # The names alone cannot tell that there is more than one tag.
        warnings.warn(f"the table {advice}", stacklevel=1)

    def _pick(self, names: Sequence[str], index: Mapping[str, int]) -> Picked:
        found = {
            role: find_columns(names, selector) if (selector := getattr(self, role)) else ()
            for role in ("states", "inputs", *KEYS)
        }
        uses = Counter(at for each in found.values() for at in each)
        if repeated := [names[at] for at, count in uses.items() if count > 1]:
            raise ValueError(f"column {repeated[0]!r} is used more than once")
        if isinstance(self.time, tuple) and len(self.time) == 2:
            found["date"], found["time"] = found["time"][:1], found["time"][1:]
        if role := next((role for role in KEYS if len(found[role]) > 1), ""):
            several = listed([names[at] for at in found[role]])
            raise ValueError(f"{role} must be one column, but it is {several}")
        rest = [at for at in range(len(names)) if at not in uses and at not in index.values()]
        for role in _DANGERS if self.states is not False else ():
            if getattr(self, role) is None:
                for at in rest:
                    _refuse_unnamed(names, at, role)
                found[role] = (index[role],) if role in index and index[role] not in uses else ()
        states = self._other_columns(names, rest) if self.states is None else found["states"]
        inputs = found["inputs"]
        keys = {role: found[role][0] for role in (*KEYS, "date") if found.get(role)}
        called = [tuple(names[at].strip() for at in each) for each in (states, inputs)]
        return Picked(states, inputs, keys, (called[0], called[1]))

    def _other_columns(self, names: Sequence[str], rest: list[int]) -> tuple[int, ...]:
        """Take the columns that have no other role for the states, if nothing speaks against it."""
        ignored = [role for role in _SUGGESTS if getattr(self, role) is False]
        rest = [at for at in rest if not (_is_row_index(names[at]) or is_remark(names[at]))]
        rest = [at for at in rest if _suggested(names[at]) not in ignored]
        others = [names[at].strip() for at in rest]
        if not others:
            raise ValueError(f"no column is left for the states, among {listed(names)}")
        for name in others:
            if (role := _suggested(name)) or is_bookkeeping(name):
                either = f"pass {role}={name!r}, or " if role and not getattr(self, role) else ""
                raise ValueError(
                    f"column {name!r} may not be a state; {either}name the states with states="
                )
        numbered = [name for name in others if is_state(name) and name[1:]]
        mixed = numbered and len({name[0].lower() for name in others}) > 1
        if mixed or any("next" in name.lower() for name in others):
            raise ValueError(
                f"not all of {listed(others)} seem to be states; name those that are with "
                "states=. Rows that hold both x and its successor y are for open_data"
            )
        if len(set(others)) < len(others):
            raise ValueError(f"some of {listed(others)} have one name; give states= as positions")
        return tuple(rest)

    def _in_order(self, picked: Picked) -> Picked:
        if self.precedent is None or picked.names is None:
            return picked
        sides = []
        for ours, first, at in zip(
            picked.names, self.precedent, (picked.states, picked.inputs), strict=True
        ):
            order = positions([*map(str.casefold, first)], [*map(str.casefold, ours)])
            if order is None and ours != first:
                raise ValueError(f"it has {listed(ours)}, where the first has {listed(first)}")
            sides.append(tuple(at[each] for each in order) if order else at)
        return Picked(sides[0], sides[1], picked.keys, self.precedent)


def suggests(name: str, role: str) -> bool:
    """Whether people would give `name` to a column in this role."""
    return _suggested(name) == role


def _suggested(name: str) -> str | None:
    leaf = _UNIT.sub("", name).rpartition("/")[2].strip()
    words = " ".join(_WORD.findall(leaf)).lower()
    # T1 and k2 are more likely states than times.
    if re.fullmatch(r"[tTkK]_?\d+", leaf):
        return None
    return next((role for role, pattern in _SUGGESTS.items() if pattern.fullmatch(words)), None)


def _is_row_index(name: str) -> bool:
    return _ROW_INDEX.fullmatch(name.strip().casefold()) is not None


def _refuse_unnamed(names: Sequence[str], position: int, role: str) -> None:
    name = names[position]
    labels_rows = _LEVEL.fullmatch(name) or (role == "time" and _is_row_index(name))
    if labels_rows or suggests(name, role):
        column = name.strip() or position
        both = [it.strip() for it in names if it.strip().casefold() in ("date", "time")]
        wanted = both if len(both) == 2 and column in both else column
        raise ValueError(
            f"column {column!r} looks like the {role}. {_DANGERS[role]}, so pass "
            f"{role}={wanted!r}, or {role}=False if no column is the {role}"
        )
