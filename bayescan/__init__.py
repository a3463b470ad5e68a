"""Find where on a map people survive longer or shorter, or where curves and measurements differ."""

import importlib
from typing import TYPE_CHECKING, Any

from bayescan._common.version import __version__

if TYPE_CHECKING:
    from bayescan import simulate, statistics
    from bayescan._common.errors import (
        BayescanWarning,
        DataWarning,
        FitWarning,
        InputError,
        StatisticError,
    )
    from bayescan._io.maps import read_sites
    from bayescan._io.satscan import read_satscan
    from bayescan._io.tables import read_table
    from bayescan._power.study import power_study
    from bayescan._power.table import PowerStudy
    from bayescan._results.comparison import FrailtyComparison
    from bayescan._results.fit import FrailtyFit
    from bayescan._results.loading import load
    from bayescan._results.result import ScanResult, Selection
    from bayescan._scans.counts import scan_counts
    from bayescan._scans.options import ScanOptions
    from bayescan._scans.smoothing import Smoothing
    from bayescan._scans.survival import (
        compare_frailties,
        fit_frailty,
        scan_frailties,
        scan_survival,
    )
    from bayescan._scans.values import scan
    from bayescan._space.sets import Flexible
    from bayescan._space.sites import Sites
    from bayescan._space.windows import Circular, Elliptic, Windows
    from bayescan._survival.priors import Priors
    from bayescan._survival.sampling import Sampling

# Each name loads its module on first use, which keeps `import bayescan` and `--help` quick.
_HOMES = {
    "_common.errors": [
        "BayescanWarning",
        "DataWarning",
        "FitWarning",
        "InputError",
        "StatisticError",
    ],
    "_io.maps": ["read_sites"],
    "_io.satscan": ["read_satscan"],
    "_io.tables": ["read_table"],
    "_power.study": ["power_study"],
    "_power.table": ["PowerStudy"],
    "_results.comparison": ["FrailtyComparison"],
    "_results.fit": ["FrailtyFit"],
    "_results.loading": ["load"],
    "_results.result": ["ScanResult", "Selection"],
    "_scans.counts": ["scan_counts"],
    "_scans.options": ["ScanOptions"],
    "_scans.smoothing": ["Smoothing"],
    "_scans.survival": ["compare_frailties", "fit_frailty", "scan_frailties", "scan_survival"],
    "_scans.values": ["scan"],
    "_space.sets": ["Flexible"],
    "_space.sites": ["Sites"],
    "_space.windows": ["Circular", "Elliptic", "Windows"],
    "_survival.priors": ["Priors"],
    "_survival.sampling": ["Sampling"],
}
__all__ = [
    "BayescanWarning",
    "Circular",
    "DataWarning",
    "Elliptic",
    "FitWarning",
    "Flexible",
    "FrailtyComparison",
    "FrailtyFit",
    "InputError",
    "PowerStudy",
    "Priors",
    "Sampling",
    "ScanOptions",
    "ScanResult",
    "Selection",
    "Sites",
    "Smoothing",
    "StatisticError",
    "Windows",
    "__version__",
    "compare_frailties",
    "fit_frailty",
    "load",
    "power_study",
    "read_satscan",
    "read_sites",
    "read_table",
    "scan",
    "scan_counts",
    "scan_frailties",
    "scan_survival",
    "simulate",
    "statistics",
]


def __getattr__(name: str) -> Any:
    if name in ("simulate", "statistics"):
        return importlib.import_module(f"bayescan.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"bayescan.{module}"), name)
    raise AttributeError(f"module 'bayescan' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
