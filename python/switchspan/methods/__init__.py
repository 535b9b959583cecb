"""The ways to turn rows into bounds. Each lives in one file, and is listed in `METHODS`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

from .. import storage
from ..maths.subspace import Frame
from ..model.premises import Premises
from ..runtime.arguments import one_of
from .base import Method
from .cover import Cover
from .identify import Identify
from .mean import Mean
from .paper import Paper
from .probe import Probe
from .ratios import RatioMethod
from .regression import Regression
from .settled import Settled
from .sharp import Sharp

Kind: TypeAlias = type[Method[Any]]

METHODS: dict[str, Kind] = {
    kind.traits.name: kind
    for kind in (Sharp, Paper, Probe, Cover, Identify, Regression, Mean, Settled)
}
#: The one for a given subspace, unless the user says otherwise.
USUAL_METHOD = Sharp.traits.name
#: Those whose bounds follow from the largest ratio and the risk alone, whatever the system is.
RATIO_METHODS = {name: kind for name, kind in METHODS.items() if issubclass(kind, RatioMethod)}


def method_named(name: object) -> Kind:
    """Return the method that the user asked for."""
    return METHODS[one_of(name, "method", tuple(METHODS))]


def restored(name: str, frame: Frame, premises: Premises, fields: storage.Document) -> Method[Any]:
    """Rebuild a prepared method from what was stored of it."""
    return method_named(name).restored(frame, premises, fields)


def names_of(wanted: Callable[[Kind], bool], conjunction: str) -> str:
    """List some of the methods for a message."""
    *others, last = (f'"{name}"' for name, kind in METHODS.items() if wanted(kind))
    return f"{', '.join(others)} {conjunction} {last}" if others else last
