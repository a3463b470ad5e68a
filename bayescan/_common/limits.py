"""Limits on the size of a job, checked before any long work."""

import sys
from collections.abc import Iterator
from pathlib import Path

from bayescan._common.errors import InputError

MAX_ROWS = 50_000_000
MAX_SITES = 500_000
MAX_FRAILTY_SITES = 100_000
MAX_SAMPLED_SITES = 5_000  # The sampler's coordinates are a dense basis of the sites.
MAX_DENSE_SITES = 1_000  # Up to here, matrices of sites by sites are the faster way.
MAX_REPLICATES = 10_000_000
MAX_UNPACKED_BYTES = 8 * 2**30
MAX_STRATA = 200
MAX_GROUP_LEVELS = 100_000
MAX_DRAWS = 100_000  # For each chain, and as many again for tuning.
MAX_CHAINS = 64
MAX_IMPUTATIONS = 200
MAX_SPLINE_DF = 50  # The columns of one penalised spline.
MAX_COVARIATE_COLUMNS = 1000  # The levels of one category, or the columns of a fixed spline.
MAX_ANGLES = 180  # For one shape of ellipse: one for each degree.

# For Linux's control groups, versions 2 and 1: where they are mounted, the files of the cap and of
# the usage, and the counts of cached files in memory.stat.
_CONTROL_GROUPS = {
    "": ("sys/fs/cgroup", "memory.max", "memory.current", ("active_file", "inactive_file")),
    "memory": (
        "sys/fs/cgroup/memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
}


def check_count(what: str, count: int, limit: int, way_out: str) -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} are more than the limit of {limit:,}. {way_out}")


def check_option(option: str, value: float, limit: int, way_out: str) -> None:
    """Refuse a size that the user set, by the name under which they set it."""
    if value > limit:
        raise InputError(f"{option}={value:,.0f} is above the limit of {limit:,}. {way_out}")


def free_memory() -> int:
    """Bytes that this process may still take, under any cap of its container or its own."""
    import psutil

    available = int(psutil.virtual_memory().available)
    return max(0, min([available, *_left_in_container(), *_left_to_process()]))


def _left_in_container(root: Path = Path("/")) -> Iterator[int]:
    """What each control group around this process has left. Docker and Slurm set their caps there.

    A cap may lie on the process's own group or on any above it.
    """
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, group = membership.split(":", 2)
        if controllers not in _CONTROL_GROUPS:
            continue
        mount, cap_file, usage_file, cache_keys = _CONTROL_GROUPS[controllers]
        own = Path(group.lstrip("/"))
        for level in (own, *own.parents):
            folder = root / mount / level
            try:
                cap = int((folder / cap_file).read_text())
                usage = int((folder / usage_file).read_text())
            except (OSError, ValueError):  # No such group is mounted here, or its cap is "max".
                continue
            yield cap - usage + _cached_bytes(folder, cache_keys)


def _cached_bytes(folder: Path, keys: tuple[str, str]) -> int:
    """A group's usage includes cached files, which the system gives up when memory is needed."""
    try:
        counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
    except (OSError, ValueError):
        return 0
    return sum(int(counts.get(key, 0)) for key in keys)


def _left_to_process() -> Iterator[int]:
    """What `ulimit -v` and `ulimit -d` leave. Only Linux enforces them."""
    if sys.platform == "linux":
        import resource

        import psutil

        taken = psutil.Process().memory_info()
        for kind, used in ((resource.RLIMIT_AS, taken.vms), (resource.RLIMIT_DATA, taken.data)):
            cap, _ = resource.getrlimit(kind)
            if cap != resource.RLIM_INFINITY:
                yield cap - used


def check_memory(what: str, n_bytes: float, way_out: str) -> None:
    if n_bytes > 2**27 and n_bytes > (free := free_memory()):
        raise InputError(
            f"{what} needs about {n_bytes / 2**30:.1f} GB of memory, and "
            f"{free / 2**30:.1f} GB are free. {way_out}"
        )
