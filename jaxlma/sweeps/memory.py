"""How much memory is left. A job on a cluster gets far less than its node has."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ..extras import optional

MEMBERSHIP, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By the controller that names the group: its folder, limit, use, and the cache that can be dropped.
_VERSIONS = {
    "": ("", "memory.max", "memory.current", "inactive_file"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def _left_in_group(group: Path, limit: str, used: str, cache: str) -> int:
    left = int((group / limit).read_text())
    with suppress(OSError, ValueError, IndexError):
        left -= int((group / used).read_text())
        left += int(re.findall(rf"^{cache} (\d+)", (group / "memory.stat").read_text(), re.M)[0])
    return left


def _left_in_cgroups() -> Iterator[int]:
    """In this process's group and in each above it, since any of them may hold the limit."""
    with suppress(OSError):
        for controllers, name in re.findall(r"^\d+:([^:]*):/(.*)", MEMBERSHIP.read_text(), re.M):
            for version in _VERSIONS.keys() & controllers.split(","):
                mount, *files = _VERSIONS[version]
                for group in Path(name), *Path(name).parents:
                    with suppress(OSError, ValueError):  # no limit is written as "max"
                        yield _left_in_group(CGROUPS / mount / group, *files)


def _slurm_limit() -> float:
    """SLURM gives megabytes, and zero for the whole node."""

    def number(name: str) -> int:
        text = os.environ.get(f"SLURM_{name}", "")
        return int(text) if text.isdigit() else 0

    cores = number("CPUS_ON_NODE") or number("CPUS_PER_TASK") or 1
    return 2**20 * (number("MEM_PER_NODE") or number("MEM_PER_CPU") * cores) or float("inf")


def free_memory() -> tuple[float, str]:
    """In bytes, and what sets that limit."""
    psutil = optional("psutil", "sweep")
    limits = [(psutil.virtual_memory().available, "")]
    limits += [(left, " under the cgroup's limit") for left in _left_in_cgroups()]
    limits += [(_slurm_limit() - psutil.Process().memory_info().rss, " in the SLURM job")]
    free, source = min(limits)
    return max(free, 0), source
