"""What this process may use: cores, memory and disk, within the limits of its container or batch job."""

import math
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from jaxmal.core.errors import InputError

_GROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
# Needs below this are met anywhere that JAX can start.
_TRIVIAL_BYTES = 2**24
_BLOCK_BYTES = 4096


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _control_groups("cpu"):
        quota = _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if len(quota) == 2:
            cores = min(cores, math.ceil(quota[0] / quota[1]))
    return cores


def free_memory() -> int:
    import psutil

    free = psutil.virtual_memory().available
    for group in _control_groups("memory"):
        if limit := _numbers(group / "memory.max") or _numbers(group / "memory.limit_in_bytes"):
            # The group's own count of use includes file caches, which give way.
            free = min(free, limit[0] - psutil.Process().memory_info().rss)
    return max(free, 0)


def require_memory(needed: int, remedy: str = "Ask for fewer members, save times or outputs.") -> None:
    if needed > _TRIVIAL_BYTES and needed > (free := free_memory()):
        raise InputError(f"This run needs about {size_text(needed)} of memory, and {size_text(free)} is free. {remedy}")


def require_disk(folder: Path, files: int, bytes_each: int) -> None:
    needed = files * (bytes_each + _BLOCK_BYTES)
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if needed > (free := shutil.disk_usage(existing).free):
        raise InputError(
            f"This run needs about {size_text(needed)} of disk in {folder}, and {size_text(free)} is free. "
            "Free some space, choose another folder, or ask for fewer members, save times or outputs."
        )


def size_text(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"


def _control_groups(controller: str) -> Iterator[Path]:
    """On Linux, the folders of this process's control group and those above it, of either version."""
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for _, controllers, name in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            yield from (_GROUPS / controllers / level for level in (group, *group.parents))


def _numbers(*paths: Path) -> list[int]:
    """The limits in these files; "max" and -1, which mean none, are left out."""
    try:
        return [int(word) for path in paths for word in path.read_text().split() if word.isdigit()]
    except OSError:
        return []
