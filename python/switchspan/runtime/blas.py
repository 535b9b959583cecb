"""Keeping NumPy's and SciPy's linear algebra from competing with the kernels."""

from __future__ import annotations

import contextlib
import contextvars
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any

# Up to this dimension, more threads do not make a product or a fit faster.
_SMALL_DIM = 128
# From so many rows × columns², one decomposition can take a second.
_LONG_CALL = 5e8


class _Holders:
    """The limit is the whole process's, so the first call to come sets it and the last lifts it."""

    lock = threading.Lock()
    count = 0
    limit: Any = None


@functools.cache
def _libraries() -> Any:
    import threadpoolctl

    return threadpoolctl.ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def single_threaded(dim: int) -> Iterator[None]:
    """Hold BLAS to one thread meanwhile, if matrices of this dimension are small.

    After any product, its idle threads spin for a tenth of a second on the cores that we need.
    """
    if dim > _SMALL_DIM:
        yield
        return
    with _Holders.lock:
        if not _Holders.count:
            _Holders.limit = _libraries().limit(limits=1)
        _Holders.count += 1
    try:
        yield
    finally:
        with _Holders.lock:
            _Holders.count -= 1
            if not _Holders.count:
                _Holders.limit.restore_original_limits()


def awaited(decompose: Callable[..., Any], matrices: Any, **options: Any) -> Any:
    """Make a long LAPACK call on another thread, so that this one can hear Ctrl-C meanwhile.

    A call that is abandoned runs to its end, unless the process ends first.
    """
    if matrices.size * min(matrices.shape[-2:]) < _LONG_CALL:
        return decompose(matrices, **options)
    from concurrent.futures import Future, wait

    outcome: Future[Any] = Future()

    def work() -> None:
        try:
            outcome.set_result(decompose(matrices, **options))
        except Exception as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=contextvars.copy_context().run, args=(work,), daemon=True)
    thread.start()
    while not wait([outcome], 0.1).done:
        pass
    thread.join()
    return outcome.result()
