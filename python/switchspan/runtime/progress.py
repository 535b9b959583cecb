"""Progress on stderr: a bar for rows, shared by the threads of a run, and a clock for searches."""

from __future__ import annotations

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

_clock: ContextVar[Callable[[int], None] | None] = ContextVar("clock", default=None)


@contextlib.contextmanager
def progress_bar(
    wanted: bool | None, total: int | None, done: int, **style: Any
) -> Iterator[Callable[[int], None]]:
    """Yield a function that counts rows. Unasked, the bar shows only on a terminal, after 1 s."""
    if not (wanted or (wanted is None and _is_watched())):
        yield lambda rows: None
        return
    from tqdm import tqdm

    class Bar(tqdm):  # type: ignore[type-arg]
        monitor_interval = 0  # No thread of its own, which `fork` would leave broken.

    lock = threading.RLock()
    Bar.set_lock(lock)
    style = {"unit": " rows", "unit_scale": True, "delay": 0 if wanted else 1, **style}
    with Bar(total=total, initial=done, **style) as bar:

        def advance(rows: int) -> None:
            with lock:
                bar.update(rows)

        yield advance


@contextlib.contextmanager
def searching(wanted: bool | None, what: str) -> Iterator[None]:
    """Show what is being done and for how long, once that is over a second."""
    style = {"bar_format": what + ": {elapsed}", "delay": 1, "leave": False, "miniters": 1}
    with progress_bar(wanted, None, 0, **style) as advance:
        token = _clock.set(advance)
        try:
            yield
        finally:
            _clock.reset(token)


def beat() -> None:
    """Let the clock of the present search move on, if there is one."""
    if advance := _clock.get():
        advance(1)


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
