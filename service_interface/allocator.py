"""Keeps the C allocator from giving a large answer's memory back to the system, only to ask for it again."""

import ctypes
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_MIB = 2**20


def keep_freed_memory() -> None:
    """Let glibc keep up to 128 MiB of freed memory. Fresh pages cost more than joining an answer's bytes does."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 * _MIB)
        mallopt(_M_TRIM_THRESHOLD, 128 * _MIB)
        mallopt(_M_ARENA_MAX, 1)  # or each thread would keep as much
