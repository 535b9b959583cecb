import os

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from switchspan import _core

os.environ["MPLBACKEND"] = "Agg"
# Tests run in several processes, where idle BLAS threads would only spin.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
threadpool_limits(1, user_api="blas")

settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")


@pytest.fixture(params=["avx512", "avx2", "portable"])
def simd(request, monkeypatch):
    """Force each instruction set in turn."""
    if request.param not in _core.simd_levels():
        pytest.skip(f"this processor has no {request.param}")
    monkeypatch.setenv("SWITCHSPAN_SIMD", request.param)
    assert _core.simd_level() == request.param
    return request.param
