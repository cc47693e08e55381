"""The memory allocator of a Dask worker."""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # the parameters of glibc's mallopt
_LEAST_MAPPED, _MOST_MAPPED = 2**17, 2**25  # bytes: the range of glibc's own mmap threshold


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Let glibc keep the memory that a task frees, until the task ends.

    Dask starts its workers with MALLOC_TRIM_THRESHOLD_ set low, so each temporary array goes back
    to the system and is faulted in again. That makes a sparse factorisation about 60% slower.
    """
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    mmap = os.environ.get("MALLOC_MMAP_THRESHOLD_", str(_LEAST_MAPPED))
    if not (trim.isdecimal() and mmap.isdecimal() and platform.libc_ver()[0] == "glibc"):
        yield
        return
    libc = ctypes.CDLL(None)
    libc.mallopt(_M_TRIM_THRESHOLD, 2 * _MOST_MAPPED)
    libc.mallopt(_M_MMAP_THRESHOLD, _MOST_MAPPED)
    try:
        yield
    finally:
        libc.mallopt(_M_TRIM_THRESHOLD, int(trim))
        libc.mallopt(_M_MMAP_THRESHOLD, int(mmap))
        libc.malloc_trim(0)
