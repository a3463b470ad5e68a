"""The options that every scan takes."""

from collections.abc import Mapping
from typing import Any, TypedDict

from bayescan._common.arrays import Seed
from bayescan._common.errors import (
    InputError,
    choice,
    listing,
    number_within,
    suggestion,
    whole_number,
)
from bayescan._common.limits import MAX_REPLICATES, check_count
from bayescan._common.threads import seed_of, thread_count
from bayescan._engine.executors import check_executor
from bayescan._engine.replicates import Resources
from bayescan._space.limits import Limits
from bayescan._space.windows import Circular, Windows
from bayescan._studies.search import DIRECTIONS, Settings


class ScanOptions(TypedDict, total=False):
    """The keyword options of every scan.

    Attributes
    ----------
    windows : Windows, default ``Circular()``
        The candidate clusters.
    n_replicates : int, default 999
        0 gives the statistics alone, with every disjoint cluster and NaN p-values.
    alpha : float, default 0.05
        The level of significance.
    secondary : {"disjoint", "sequential"}, default "disjoint"
        The next best windows that share no site with a better cluster; or the best window of a
        new scan without the earlier clusters' individuals.
    max_clusters : int, optional
        The most clusters to report.
    direction : {"both", "high", "low"}, default "both"
        "high" means higher values, rates or hazards inside.
    gumbel : bool, default False
        Add ``p_gumbel``, which can be smaller than 1 / (replicates + 1).
    rng : int or Generator, optional
        One seed gives one result, whatever the threads or workers. Without one, the result
        records the seed that it drew.
    n_jobs : int, optional
        Threads; by default one for each core.
    executor : Dask client or concurrent.futures executor, optional
        Where the replicates run.
    progress : bool, optional
        By default, on for long work in a terminal or a notebook.
    """

    windows: Windows | None
    n_replicates: int
    alpha: float
    secondary: str
    max_clusters: int | None
    direction: str
    gumbel: bool
    rng: Seed
    n_jobs: int | None
    executor: Any
    progress: bool | None


def check_options(options: Mapping[str, Any]) -> tuple[Settings, Resources]:
    known = list(ScanOptions.__annotations__)
    for name in options.keys() - set(known):
        hint = (
            " Give rng=."
            if name in ("seed", "random_state", "random_seed")
            else suggestion(name, known)
        )
        if name in vars(Limits()):
            hint = f" Give windows=Circular({name}=...)."
        raise InputError(
            f"{name} is not an option.{hint} Every scan takes {listing(known, 20, quote=False)}."
        )
    n_replicates = whole_number("n_replicates", options.get("n_replicates", 999))
    check_count(
        "replicates",
        n_replicates,
        MAX_REPLICATES,
        "Use fewer, with gumbel=True for small p-values.",
    )
    most, windows = options.get("max_clusters"), options.get("windows")
    settings = Settings(
        Circular() if windows is None else windows,
        n_replicates,
        number_within("alpha", options.get("alpha", 0.05), 0, 1, ends="(]"),
        choice("secondary", options.get("secondary", "disjoint"), ("disjoint", "sequential")),
        None if most is None else whole_number("max_clusters", most, 1),
        choice("direction", options.get("direction", "both"), DIRECTIONS),
        bool(options.get("gumbel", False)),
        seed_of(options.get("rng")),
    )
    check_executor(executor := options.get("executor"))
    return settings, Resources(
        thread_count(options.get("n_jobs")), executor, options.get("progress")
    )
