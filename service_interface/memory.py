"""How much of the memory that it may have this process has taken. It needs Linux."""

import mmap
from contextlib import suppress
from functools import cache
from pathlib import Path


def percent_taken() -> float:
    """Count only what no file backs, since the system can drop the pages of a mapped store. Elsewhere, give 0."""
    try:
        _, resident, of_files, *_ = map(int, Path("/proc/self/statm").read_text().split())
        return 100 * (resident - of_files) * mmap.PAGESIZE / _allowed_bytes()
    except (OSError, ValueError):
        return 0.0


@cache
def _allowed_bytes() -> int:
    """The machine's memory, or less if a container or a systemd unit says so."""
    allowed = [int(Path("/proc/meminfo").read_text().split()[1]) * 1024]
    own = Path("/")
    with suppress(OSError):
        own /= Path("/proc/self/cgroup").read_text().rpartition("0::")[2].strip()
    for group in (own, *own.parents):
        with suppress(OSError, ValueError):
            allowed.append(int(Path(f"/sys/fs/cgroup{group}/memory.max").read_text()))
    return min(allowed)
