"""How much more memory this process may take before it, or its container, is ended."""

import ctypes
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

from engine.errors import InputError

_UNITS = {"MB": 1e6, "GB": 1e9, "TB": 1e12, "MIB": 2**20, "GIB": 2**30, "TIB": 2**40}
# For versions 2 and 1 of control groups: the folder, the files of the limit and of the use, and the
# prefix of the statistics that count cached files, which the kernel gives up when it must.
_CGROUP_V2 = "", "memory.max", "memory.current", ""
_CGROUP_V1 = "memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"


def free_memory() -> int:
    """The bytes that are left under the tightest of all limits.

    Those are the machine's memory, without swap; the limits of Linux's control groups, as in a
    container or a batch job; ``ulimit -v``; and the variable KRIGEBOARD_MEMORY.
    """
    process = psutil.Process()
    left = [psutil.virtual_memory().available, *left_in_control_groups()]
    if hasattr(psutil, "RLIMIT_AS"):
        address_space = process.rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            left.append(address_space - process.memory_info().vms)
    if (limit := configured_limit()) is not None:
        for member in (process, *process.children(recursive=True)):
            with suppress(psutil.Error):  # it has ended
                held = member.memory_info()
                limit -= held.rss - getattr(held, "shared", 0)  # libraries are only cached files
        left.append(limit)
    return max(int(min(left)), 0)


def return_freed_memory() -> None:
    """Hand back what the C library keeps for reuse, which would otherwise count as taken."""
    if sys.platform == "linux":
        with suppress(AttributeError):  # only glibc has it
            ctypes.CDLL(None).malloc_trim(0)


def configured_limit() -> int | None:
    """The bytes that KRIGEBOARD_MEMORY allows this process and its workers together, if set."""
    if not (text := os.environ.get("KRIGEBOARD_MEMORY", "").strip()):
        return None
    match = re.fullmatch(rf"(\d+(?:\.\d+)?) ?({'|'.join(_UNITS)})", text.upper())
    if match is None or not float(match[1]):
        raise InputError(f"KRIGEBOARD_MEMORY must be a size such as 8GB or 500MB, not '{text}'.")
    return int(float(match[1]) * _UNITS[match[2]])


def left_in_control_groups(root: Path = Path("/")) -> Iterator[int]:
    """The bytes left in this process's control group, and in each above it that has a limit."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, name in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, limit_file, use_file, prefix = _CGROUP_V1 if controllers else _CGROUP_V2
        group = PurePosixPath(name.lstrip("/"))
        # A container may see its own group at the top, whatever that group is called.
        for level in (group, *group.parents):
            folder = root / "sys/fs/cgroup" / mount / level
            with suppress(OSError, ValueError):  # no such group, or its limit is "max"
                left = int((folder / limit_file).read_text()) - int((folder / use_file).read_text())
                yield left + _cached_bytes(folder, prefix)


def _cached_bytes(folder: Path, prefix: str) -> int:
    with suppress(OSError):
        pattern = rf"(?m)^{prefix}(?:in)?active_file (\d+)$"
        return sum(map(int, re.findall(pattern, (folder / "memory.stat").read_text())))
    return 0


def memory_text(size: float) -> str:
    """A number of bytes for a message.

    >>> memory_text(340e6), memory_text(2.34e9), memory_text(1.2e12)
    ('340 MB', '2.3 GB', '1,200 GB')
    """
    if size < 1e9:
        return f"{size / 1e6:.0f} MB"
    return f"{size / 1e9:,.{1 if size < 1e11 else 0}f} GB"
