"""Temporary arrays reuse their memory."""

import os
import platform
import subprocess
import sys

import pytest

COUNT_FAULTS = """
import resource, sys
import numpy as np
from switchspan.runtime.allocator import keep_freed_memory
if sys.argv[1] == "kept":
    keep_freed_memory()
before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
for _ in range(50):
    [np.ones(2**17) for _ in range(5)]
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is known to need it")
def test_arrays_of_a_pilot_s_size_fault_their_pages_in_once():
    # Dask's clusters leave settings for the allocator in the environment.
    plain = {name: value for name, value in os.environ.items() if not name.startswith("MALLOC_")}
    kept, returned = (
        int(subprocess.check_output([sys.executable, "-c", COUNT_FAULTS, how], env=plain))
        for how in ("kept", "returned")
    )
    assert kept < returned / 10
