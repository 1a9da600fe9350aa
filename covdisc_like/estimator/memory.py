"""How much memory this process may still take."""

import os
import re
from contextlib import suppress
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")


def free_memory() -> float:
    """In bytes: the least of what the machine, a container or batch job, and `ulimit -v` allow."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):  # not every system says
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    limits += [1024 * size for size in _numbers("/proc/meminfo", r"MemAvailable:\s+(\d+)")]
    for limit in _numbers("/proc/self/limits", r"Max address space\s+(\d+)"):
        limits.append(limit - 1024 * sum(_numbers("/proc/self/status", r"VmSize:\s+(\d+)")))
    held = 1024 * sum(_numbers("/proc/self/status", r"VmRSS:\s+(\d+)"))
    for path in _limit_files():
        limits += [limit - held for limit in _numbers(path, r"\d+")]
    return max(min(limits), 0)


def _limit_files() -> list[Path]:
    """Where the limits of this process's control group and its parents stand, in either version."""
    files = []
    for controller, name in re.findall(r"(?m)^\d+:(memory|):/(.*)", _text("/proc/self/cgroup")):
        limit = "memory.limit_in_bytes" if controller else "memory.max"
        files += [_CGROUPS / controller / group / limit for group in (name, *Path(name).parents)]
    return files


def _numbers(path: str | Path, pattern: str) -> list[int]:
    return [int(number) for number in re.findall(pattern, _text(path))]


def _text(path: str | Path) -> str:
    try:
        return Path(path).read_text()
    except OSError:
        return ""
