"""The options that every scan takes."""

import math
from dataclasses import dataclass
from typing import Any, TypedDict

from bayescan._common.arrays import Seed
from bayescan._common.errors import (
    InputError,
    choice,
    number_within,
    whole_number,
)
from bayescan._common.limits import MAX_REPLICATES, check_count
from bayescan._common.threads import seed_of, thread_count
from bayescan._engine.executors import check_executor
from bayescan._engine.replicates import Resources
from bayescan._space.windows.families import Circular, Windows
from bayescan._space.windows.overlap import OVERLAPS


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
    secondary : {"disjoint", "sequential", "gini"}, default "disjoint"
        The next best windows that share no site with a better cluster; or the best window of a
        new scan without the earlier clusters' individuals. For spatial scans of counts, "gini"
        gives the disjoint clusters under the size limit with the largest Gini coefficient.
        Five more values let clusters overlap. Each centre then offers its best window, which is
        left out if its centre lies in a better cluster ("no-centre-in-better"), if it holds the
        centre of a better cluster ("no-centre-in-worse"), if either is so ("no-centre-in-other"),
        if both are ("no-mutual-centres"), or never ("overlapping").
    max_clusters : int, optional
        The most clusters to report.
    direction : {"both", "high", "low"}, default "both"
        "high" means higher values, rates or hazards inside.
    gumbel : bool, "auto", "always" or "beside", default False
        Add ``p_gumbel``, which extrapolates from the replicates by Gumbel's law, and so can be
        smaller than 1 / (replicates + 1). A recurrence interval then follows it where fewer than
        nine replicates reach the cluster. With "auto", so does ``p_value`` itself; with
        "always", both follow it throughout; with "beside", neither does.
    calibrate : bool, optional
        Allow for the map's background variation: ``p_calibrated`` is computed, and decides
        ``significant``. By default, true for the frailty scan alone.
    early_stop : bool or int, default False
        Stop the uncalibrated replicates once so many have reached the first cluster that it
        cannot be significant: at least 50, or the number given. The p-values remain exact tests
        (Besag and Clifford 1991), and large ones are less precise.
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
    gumbel: bool | str
    calibrate: bool | None
    early_stop: bool | int
    rng: Seed
    n_jobs: int | None
    executor: Any
    progress: bool | None


DIRECTIONS = {"both": 0, "high": 1, "low": -1}
_FEWEST_REACHING = 50  # Then a p-value's standard error is at most a seventh of it.


@dataclass(frozen=True)
class Settings:
    """The options that shape a result. Until a search settles it, `calibrate` may be None.

    `early_stop` is how many replicates must reach the first cluster for the rest to be left
    undrawn, or 0. `gumbel_use` says when Gumbel's p-value replaces that of the replicates.
    """

    windows: Windows
    n_replicates: int
    alpha: float
    secondary: str
    max_clusters: int | None
    direction: str
    gumbel: bool
    seed: int
    calibrate: bool | None
    early_stop: int = 0
    gumbel_use: str = "never"

    @property
    def sign(self) -> int:
        return DIRECTIONS[self.direction]

    @property
    def decisive(self) -> str:
        """The p-value that decides what is significant."""
        return "p_calibrated" if self.calibrate else "p_value"


def check_options(
    windows: Windows | None = None,
    n_replicates: int = 999,
    alpha: float = 0.05,
    secondary: str = "disjoint",
    max_clusters: int | None = None,
    direction: str = "both",
    gumbel: bool | str = False,
    calibrate: bool | None = None,
    rng: Seed = None,
    early_stop: bool | int = False,
) -> Settings:
    n_replicates = whole_number("n_replicates", n_replicates)
    way_out = "Use fewer, with gumbel=True for small p-values."
    check_count("replicates", n_replicates, MAX_REPLICATES, way_out)
    if calibrate not in (None, True, False):
        raise InputError(f"calibrate must be True or False, not {calibrate!r}.")
    alpha = number_within("alpha", alpha, 0, 1, ends="(]")
    gumbel_use = "never"
    if isinstance(gumbel, str):
        gumbel_use = choice("gumbel", gumbel, ("auto", "always", "beside"))
    return Settings(
        Circular() if windows is None else windows,
        n_replicates,
        alpha,
        choice("secondary", secondary, ("disjoint", "sequential", "gini", *OVERLAPS)),
        None if max_clusters is None else whole_number("max_clusters", max_clusters, 1),
        choice("direction", direction, DIRECTIONS),
        bool(gumbel),
        seed_of(rng),
        None if calibrate is None else bool(calibrate),
        _n_reaching(early_stop, n_replicates, alpha),
        gumbel_use,
    )


def _n_reaching(early_stop: Any, n_replicates: int, alpha: float) -> int:
    if early_stop is None or early_stop is False:
        return 0
    if early_stop is True:
        return max(_FEWEST_REACHING, math.floor(alpha * (n_replicates + 1)) + 1)
    return whole_number("early_stop", early_stop, 2)


def check_resources(n_jobs: int | None, executor: Any, progress: bool | None) -> Resources:
    check_executor(executor)
    return Resources(thread_count(n_jobs), executor, progress)


def check_neighbours(weights: Any, settings: Settings) -> None:
    """For scans that need neighbours only to calibrate."""
    if weights is not None and not settings.calibrate:
        raise InputError(
            "weights says which sites are neighbours, and goes with calibrate=True. For the "
            "weights of individuals, give weight_col."
        )
