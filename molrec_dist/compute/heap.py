"""Freed memory that the process still holds."""

import ctypes
import sys


def release_freed_memory() -> None:
    """glibc keeps small blocks for reuse, but maps large ones afresh, so their peaks would add."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
