"""The two systems of Berger, Jungers and Wang (CDC 2022), from their Figures 2 and 3."""

from __future__ import annotations

from .sources.simulators.networks import network_system
from .sources.simulators.system import SwitchedSystem

__all__ = ["consensus", "opinion"]

# One string for each mode, and one word for each node: whom it follows (+) or opposes (-).
_CONSENSUS = (
    "++..+... .+++.... +.++.... ..+++... ++..+... .....+++ .....++. .....+.+",
    "+..++... +++..... +++..... .+++.... +..++... .....++. .....+++ ......++",
    "+.++.... .+.++... +.+.+... .+.++... +.+.+... .....+.+ ......++ .....+++",
)
_OPINION = ("+-.+ -+-. +.++ .-++", "+-+. -+-- .-++ +.++", "+.++ .+-- +-++ +-.+")


def consensus() -> SwitchedSystem:
    """Return the consensus example: 8 nodes and 3 modes, with groups 0–4 and 5–7.

    Examples
    --------
    >>> import switchspan as ss
    >>> ss.examples.consensus()
    SwitchedSystem(modes=3, dim=8)
    """
    return _averaging(_CONSENSUS)


def opinion() -> SwitchedSystem:
    """Return the opinion example: 4 nodes and 3 signed modes, which all fix (1, −1, 1, 1).

    Examples
    --------
    >>> import switchspan as ss
    >>> ss.examples.opinion()
    SwitchedSystem(modes=3, dim=4)
    """
    return _averaging(_OPINION)


def _averaging(modes: tuple[str, ...]) -> SwitchedSystem:
    return network_system(
        [[["-.+".index(mark) - 1 for mark in node] for node in mode.split()] for mode in modes]
    )
