"""The keywords that say how a scan tests its clusters, and where the work runs.

The command line reads this module for ``--help``, so it imports no large library.
"""

# ruff: noqa: RUF009  (`keyword` returns a dataclass field.)

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from bayescan._common.keywords import Flag, keyword

if TYPE_CHECKING:
    from bayescan._common.arrays import Seed


@dataclass(frozen=True)
class SearchKeywords:
    """Which clusters are reported, and how they are tested."""

    n_replicates: int = keyword(
        999,
        "The number of data sets that are simulated without a cluster, for the p-values. With 0, "
        "only the statistics are computed.",
        takes="int",
        flag=Flag.COUNT,
    )
    alpha: float = keyword(0.05, "The level of significance.", takes="float", flag=Flag.NUMBER)
    secondary: str = keyword(
        "disjoint",
        "How the clusters after the first are found; see `ScanOptions`.",
        help="How later clusters are found: disjoint, sequential, overlapping, no-centre-in-other, "
        "no-centre-in-better, no-centre-in-worse, no-mutual-centres, or for counts gini.",
    )
    max_clusters: int | None = keyword(
        None, "The most clusters to report.", takes="int", flag=Flag.COUNT
    )
    direction: str = keyword(
        "both",
        'With "high", only clusters of higher values, rates or hazards are sought.',
        help="both, high or low.",
        choices=("both", "high", "low"),
    )
    gumbel: bool | str = keyword(
        False,
        "Add Gumbel p-values, which can be smaller than 1 / (replicates + 1); see `ScanOptions`.",
        takes='bool, "auto" or "always"',
        flag=Flag.SWITCH,
        help="Add Gumbel p-values, which can be smaller than 1 / (replicates + 1).",
    )
    calibrate: bool | None = keyword(
        None,
        "Allow for the map's background variation. By default, only the frailty scan does.",
        takes="bool",
        flag=Flag.SWITCH,
    )
    early_stop: bool | int = keyword(
        False,
        "Stop the replicates once the first cluster cannot be significant; see `ScanOptions`.",
        takes="bool or int",
        flag=Flag.SWITCH,
        help="Stop the replicates once the first cluster cannot be significant.",
    )


@dataclass(frozen=True, kw_only=True)
class RunKeywords:
    """The seed and the resources of a fit. The command line has its own flags for these."""

    rng: Seed = keyword(
        None,
        "One seed gives one result, whatever the threads or workers. Without one, the result "
        "records the seed that it drew.",
        takes="int or Generator",
    )
    n_jobs: int | None = keyword(
        None, "The number of threads; by default one for each core.", takes="int"
    )
    progress: bool | None = keyword(
        None,
        "Show a progress bar. By default, long work has one in a terminal or a notebook.",
        takes="bool",
        flag=Flag.SWITCH,
    )


@dataclass(frozen=True, kw_only=True)
class ScanRunKeywords(RunKeywords):
    """The same for work that can run elsewhere."""

    executor: Any = keyword(
        None,
        "Where replicates and imputations run.",
        takes="Dask client or concurrent.futures executor",
    )
