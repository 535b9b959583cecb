"""What users hold in place of a source, so that they see only what the manual names."""

from __future__ import annotations

from typing import Any, Generic, TypeVar

from .base import Source

_Held = TypeVar("_Held", bound=Source, covariant=True)


class PublicSource(Generic[_Held]):
    """A source as the user gets it. `as_source` takes out the one that the engine reads."""

    def __init__(self, source: _Held) -> None:
        self._source = source

    @property
    def dim(self) -> int:
        """The dimension n of a state."""
        return self._source.dim

    @property
    def names(self) -> tuple[Any, ...] | None:
        """The names of the n coordinates, if there are any beyond x1, x2, …"""
        return self._source.names

    def __repr__(self) -> str:
        return repr(self._source)


def source_in(public: PublicSource[_Held]) -> _Held:
    """Return the source that the engine reads."""
    return public._source
