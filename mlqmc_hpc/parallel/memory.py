"""How much memory a run may use."""

import contextlib
import os
import re
import resource
from pathlib import Path

from mlqmc_hpc.errors import InputError


def node_memory() -> int:
    """Bytes that this node can give the run: the least of free memory, the control group's limit and SLURM's."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with contextlib.suppress(OSError):
        limits += [1024 * int(kb) for kb in re.findall(r"MemAvailable:\s*(\d+)", Path("/proc/meminfo").read_text())]
    with contextlib.suppress(OSError):
        for controller, path in re.findall(r"^\d+:(|memory):/(.*)$", Path("/proc/self/cgroup").read_text(), re.M):
            group = Path("/sys/fs/cgroup", controller, path)
            files = [
                folder / ("memory.limit_in_bytes" if controller else "memory.max") for folder in (group, *group.parents)
            ]
            limits += [int(text) for file in files if file.exists() and (text := file.read_text().strip()).isdigit()]
    number = {name: int(value) for name, value in os.environ.items() if name.startswith("SLURM_") and value.isdigit()}
    megabytes = number.get("SLURM_MEM_PER_NODE") or number.get("SLURM_MEM_PER_CPU", 0) * number.get(
        "SLURM_CPUS_ON_NODE", 0
    )
    return min([*limits, megabytes << 20] if megabytes else limits)


def process_memory() -> float:
    """Bytes that `ulimit -v` and `ulimit -d` still leave to this process."""
    left = [float("inf")]
    with contextlib.suppress(OSError):
        used = dict(re.findall(r"(VmSize|VmData):\s*(\d+)", Path("/proc/self/status").read_text()))
        for kind, name in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                left.append(limit - 1024 * int(used.get(name, 0)))
    return min(left)


def out_of_memory(error: MemoryError) -> InputError:
    detail = f" ({error})" if str(error) else ""
    return InputError(
        f"the memory ran out{detail}. Give each rank more (fewer ranks on a node, a higher `ulimit -v`), or make the "
        "problem smaller: fewer measurements, fewer cells or a lower max_level."
    )
