"""Hands freed memory back between the pieces of a large grid."""

import ctypes
import gc
import sys
from contextlib import suppress


def release_memory() -> None:
    """glibc would keep each thread's freed arrays, and so double the peak."""
    gc.collect(0)
    if sys.platform == "linux":
        with suppress(AttributeError):  # Another C library.
            ctypes.CDLL(None).malloc_trim(0)
