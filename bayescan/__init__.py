"""Find where on a map people survive longer or shorter, or where curves and measurements differ."""

import importlib
from typing import TYPE_CHECKING, Any

from bayescan._common.version import __version__

if TYPE_CHECKING:
    from bayescan import distributions, simulate, statistics
    from bayescan._common.errors import (
        BayescanWarning,
        DataWarning,
        FitWarning,
        InputError,
        StatisticError,
    )
    from bayescan._counts.risks import RiskFit
    from bayescan._counts.scans import scan_counts
    from bayescan._field.priors import Priors
    from bayescan._inference.options import ScanOptions
    from bayescan._loading import load
    from bayescan._power.study import power_study
    from bayescan._power.table import PowerStudy
    from bayescan._report.result import ScanResult
    from bayescan._satscan.files import read_satscan
    from bayescan._satscan.running import run_satscan
    from bayescan._space.sites.reading import read_sites
    from bayescan._space.sites.sites import Sites
    from bayescan._space.windows.cylinders import Cylinders
    from bayescan._space.windows.families import Circular, Elliptic, Windows
    from bayescan._space.windows.sets import Flexible
    from bayescan._survival.compare import compare_frailties
    from bayescan._survival.data.life_table import LifeTable, read_life_table
    from bayescan._survival.fit_frailty import fit_frailty
    from bayescan._survival.results.comparison import FrailtyComparison
    from bayescan._survival.results.fit import FrailtyFit
    from bayescan._survival.results.selection import Selection
    from bayescan._survival.sampling.nuts import Sampling
    from bayescan._survival.scan_frailties import scan_frailties
    from bayescan._survival.scans import scan_survival
    from bayescan._tables.files.reading import read_table
    from bayescan._values.scans import scan
    from bayescan._values.smoothing import Smoothing

# Each name loads its module on first use, which keeps `import bayescan` and `--help` quick.
_HOMES = {
    "_common.errors": [
        "BayescanWarning",
        "DataWarning",
        "FitWarning",
        "InputError",
        "StatisticError",
    ],
    "_space.sites.reading": ["read_sites"],
    "_satscan.files": ["read_satscan"],
    "_tables.files.reading": ["read_table"],
    "_power.study": ["power_study"],
    "_power.table": ["PowerStudy"],
    "_survival.results.comparison": ["FrailtyComparison"],
    "_survival.results.fit": ["FrailtyFit"],
    "_loading": ["load"],
    "_report.result": ["ScanResult"],
    "_survival.results.selection": ["Selection"],
    "_counts.risks": ["RiskFit"],
    "_counts.scans": ["scan_counts"],
    "_inference.options": ["ScanOptions"],
    "_values.smoothing": ["Smoothing"],
    "_survival.scans": ["scan_survival"],
    "_survival.fit_frailty": ["fit_frailty"],
    "_survival.data.life_table": ["LifeTable", "read_life_table"],
    "_survival.compare": ["compare_frailties"],
    "_survival.scan_frailties": ["scan_frailties"],
    "_values.scans": ["scan"],
    "_space.windows.cylinders": ["Cylinders"],
    "_satscan.running": ["run_satscan"],
    "_space.windows.sets": ["Flexible"],
    "_space.sites.sites": ["Sites"],
    "_space.windows.families": ["Circular", "Elliptic", "Windows"],
    "_field.priors": ["Priors"],
    "_survival.sampling.nuts": ["Sampling"],
}
__all__ = [
    "BayescanWarning",
    "Circular",
    "Cylinders",
    "DataWarning",
    "Elliptic",
    "FitWarning",
    "Flexible",
    "FrailtyComparison",
    "FrailtyFit",
    "InputError",
    "LifeTable",
    "PowerStudy",
    "Priors",
    "RiskFit",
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
    "distributions",
    "fit_frailty",
    "load",
    "power_study",
    "read_life_table",
    "read_satscan",
    "read_sites",
    "read_table",
    "run_satscan",
    "scan",
    "scan_counts",
    "scan_frailties",
    "scan_survival",
    "simulate",
    "statistics",
]


def __getattr__(name: str) -> Any:
    if name in ("distributions", "simulate", "statistics"):
        return importlib.import_module(f"bayescan.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"bayescan.{module}"), name)
    raise AttributeError(f"module 'bayescan' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
