"""Limits on the size of a job, checked before any long work."""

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
MAX_DRAWS = 100_000  # For each chain, and as many again for tuning.
MAX_CHAINS = 64
MAX_SPLINE_DF = 50  # The columns of one spline.
MAX_ANGLES = 180  # For one shape of ellipse: one for each degree.


def check_count(what: str, count: int, limit: int, way_out: str) -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} are more than the limit of {limit:,}. {way_out}")


def check_option(option: str, value: float, limit: int, way_out: str) -> None:
    """Refuse a size that the user set, by the name under which they set it."""
    if value > limit:
        raise InputError(f"{option}={value:,.0f} is above the limit of {limit:,}. {way_out}")


def free_memory() -> int:
    """Bytes that this process may still take, counting a container's limit."""
    import psutil

    free = int(psutil.virtual_memory().available)
    try:
        ceiling = int(Path("/sys/fs/cgroup/memory.max").read_text())
    except (OSError, ValueError):
        return free
    return min(free, ceiling - int(psutil.Process().memory_info().rss))


def check_memory(what: str, n_bytes: float, way_out: str) -> None:
    if n_bytes > 2**27 and n_bytes > (free := free_memory()):
        raise InputError(
            f"{what} needs about {n_bytes / 2**30:.1f} GB of memory, and "
            f"{free / 2**30:.1f} GB are free. {way_out}"
        )
