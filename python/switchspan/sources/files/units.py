"""The units that files give for their columns, which must agree before the files are joined."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from typing import TypeAlias

#: For each coordinate that is read, its name and its unit, which is empty if the file gives none.
Units: TypeAlias = tuple[tuple[str, str], ...]

_IN_NAME = re.compile(r"[(\[]([^\d\s]\S*)[)\]]$")
_FAMILIAR = re.compile(
    r"[(\[].*[)\]]|[-%]|(°.?|deg.?|rpm|min|h|sec|in|ft|psi|[Vv]olts?"
    r"|[pnuµμmckMG]?([smgVAWNKJFHLlΩ]|Pa|Hz|Nm|Ohm|bar|rad))([/^*·²³].*)?"
)


def stated_units(cells: Sequence[str]) -> tuple[str, ...]:
    """Return a line that is not right below the header, if it is one of units."""
    if cells and re.search(r"(?i)(\b|_)units?(\b|_)", cells[0]):
        return ("", *cells[1:])
    return tuple(cells) if look_like_units(cells) else ()


def look_like_units(cells: Sequence[str]) -> bool:
    """Whether most of `cells` are well-known units, or stand in brackets."""
    return 2 * sum(bool(_FAMILIAR.fullmatch(cell)) for cell in cells) > sum(map(bool, cells))


def units_of(names: Sequence[str] | None, columns: Sequence[int], line: Sequence[str]) -> Units:
    """Return the units of `columns`, from the `line` below their names or from those names."""

    def unit(name: str, at: int) -> str:
        in_name = _IN_NAME.search(name.strip())
        return "".join(line[at : at + 1]) or (in_name[1] if in_name else "")

    called = {at: names[at] if names else str(at) for at in columns}
    return tuple((called[at], unit(called[at], at)) for at in columns)


def widened(units: Units, widths: Sequence[int]) -> Units:
    """Repeat the unit of each array or list for its `widths` coordinates. A time has no width."""
    counts = [*widths, *[1] * (len(units) - len(widths))]
    return tuple(unit for unit, count in zip(units, counts, strict=True) for _ in range(count))


def plain_unit(text: str) -> str:
    """Return a unit without its brackets, and with one spelling for each of µ and Ω."""
    return unicodedata.normalize("NFKC", text).strip("()[] ")


def with_unit(name: str, unit: str) -> str:
    """Return a label such as "level (m)"."""
    unit = plain_unit(unit)
    return name if not unit or _IN_NAME.search(name.strip()) else f"{name} ({unit})"


class UnitCheck:
    """Remembers the first unit that any file gives for each column."""

    def __init__(self) -> None:
        self._first: dict[int, tuple[str, str]] = {}

    def __call__(self, file: str, units: Units) -> None:
        for at, (column, unit) in enumerate(units):
            unit = plain_unit(unit)
            if unit and (first := self._first.setdefault(at, (unit, file)))[0] != unit:
                raise ValueError(
                    f"{file}: column {column!r} has the unit {unit!r}, but in {first[1]} it has "
                    f"{first[0]!r}; convert the files to the same units"
                )
