"""What the user asked for, and the run that it starts."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, TypedDict

from numpy.typing import ArrayLike

from ..discovery.subspaces.discover import default_rows
from ..engine.run import Run
from ..methods import Kind, method_named, restored
from ..model.noise import DeclaredNoise, GaussianNoise
from ..model.premises import Premises
from ..model.sampling import Box, as_sampling
from ..pilot.shortcut import identified_modes
from ..runtime.arguments import Rng
from ..sources.base import Origin, Source
from ..sources.resolve import as_source
from ..storage import PathLike
from .question import Question

# Without a word on the modes, a known system's rarest is covered if it is no rarer than this.
_RAREST_WORTH_SEEKING = 1e-4


class _Assumed(TypedDict, total=False):
    beta: float
    noise: DeclaredNoise
    state_noise: float | GaussianNoise
    noise_memory: int | None
    outliers: int
    sampling: str | float | Box | ArrayLike | None
    min_mode_probability: float | None
    max_gain: float | None


class Options(_Assumed, total=False):
    """The options of `certify` that the calls built on it pass along."""

    samples: int | None
    budget: int | None
    rng: Rng
    threads: int | None
    progress: bool | None
    executor: Any
    checkpoint: PathLike | None


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments that all calls share."""

    source: Source
    modes: int | None
    options: Options
    #: The method that was named. Without one, the most promising is chosen.
    kind: Kind | None = None
    #: Whether the summary is to be merged with others, and which part of the source it is of.
    mergeable: bool = False
    part: tuple[int, int] | None = None

    @staticmethod
    def of(given: Any, modes: int | None, method: str | None, options: Options) -> Request:
        kind = None if method is None else method_named(method)
        return Request(as_source(given), modes, options, kind)


@contextlib.contextmanager
def opened(request: Request, question: Question[Any]) -> Iterator[Run]:
    """Check the options, split them into what is assumed and how to run, and start the run."""
    source, options, kind = request.source, request.options, request.kind
    if unknown := options.keys() - Options.__optional_keys__:
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    running: dict[str, Any] = {**options}
    assumed = {name: running.pop(name) for name in _Assumed.__optional_keys__ & options.keys()}
    if assumed.get("sampling") is None:
        assumed["sampling"] = "unknown" if source.origin is Origin.LOGGED else "sphere"
    premises = Premises.checked(
        source.dim, modes=request.modes, network=question.network, **assumed
    )
    if premises.noise_memory is not None and source.origin is not Origin.LOGGED:
        raise ValueError(
            "noise_memory, and a state_noise of no size, are for logs: only successive steps tell "
            "a sensor's noise from the system's. Pass ss.trajectories(...), or declare the size"
        )
    if source.origin is Origin.QUERYABLE:  # We draw its states.
        premises = replace(premises, sampling=as_sampling("sphere", source.dim))
    if premises.probability_chosen and (rarest := rarest_share(source, premises)) is not None:
        share = min(premises.min_mode_probability, max(rarest, _RAREST_WORTH_SEEKING))
        premises = replace(premises, min_mode_probability=share)
    call = {**question.call, "method": None if kind is None else kind.traits.name}
    shortcut = identified_modes if kind is None and question.takes_shortcut else None
    how = restored, shortcut, default_rows(source.dim, premises.modes)
    with Run.opened(source, premises, call, *how, part=request.part, **running) as run:
        yield run


def rarest_share(source: Source, premises: Premises) -> float | None:
    """Return the share of the steps that a known system's rarest mode, or edge, has."""
    return source.rarest_edge() if premises.of_edges else source.rarest_probability()
