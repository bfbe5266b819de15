"""How many cores or devices this process may use."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax

_MEMBERSHIPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _own_groups() -> Iterator[Path]:
    """The folders of this process's control groups and of their parents, whose limits apply too."""
    for line in _MEMBERSHIPS.read_text().splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            group = Path(name.lstrip("/"))
            # In a container, the name may be the host's, and the group is mounted at the root.
            yield from (_GROUPS / controllers / folder for folder in (group, *group.parents))


def _quota(group: Path) -> float:
    """A control group's CPU limit, in cores.

    Version 2 keeps it in one file, and version 1 in two.
    """
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        # A group with no limit has "max" or -1.
        with contextlib.suppress(OSError, ValueError):
            quota, period = map(int, " ".join((group / name).read_text() for name in names).split())
            if quota > 0:
                return quota / period
    return math.inf


def core_count() -> int:
    """The cores on which this process may run, or fewer if its container has a smaller quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        quota = min(map(_quota, _own_groups()), default=math.inf)
    except (OSError, ValueError):
        quota = math.inf
    return math.ceil(min(count or 1, quota))


def worker_count() -> int:
    """One worker for each accelerator or core.

    If JAX is told a number of CPU devices, that many.
    """
    config: Any = jax.config
    if (
        jax.default_backend() != "cpu"
        or jax.local_device_count() > 1
        or config.jax_num_cpu_devices > 0
    ):
        return jax.local_device_count()
    return core_count()
