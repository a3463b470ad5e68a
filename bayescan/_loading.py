"""Opening a saved result."""

import os
from pathlib import Path
from typing import Any

from bayescan._counts import presenter as counts
from bayescan._formats.bindings import Binding, restore
from bayescan._formats.shared import shared_bindings
from bayescan._inference.findings import Findings
from bayescan._models.presenter import ModelPresenter
from bayescan._models.study import ModelFit
from bayescan._report.presenter import Presenter
from bayescan._report.result import ScanResult
from bayescan._space.windows.families import Windows
from bayescan._survival.results import frailty_presenter as survival
from bayescan._survival.results.comparison import FrailtyComparison
from bayescan._survival.results.fit import FrailtyFit
from bayescan._survival.transitions import result as transitions
from bayescan._values.presenter import ValuePresenter
from bayescan._values.study import ValueFit
from bayescan.statistics._registry import Method

_PRESENTERS: dict[type, type[Presenter]] = (
    counts.PRESENTERS | survival.PRESENTERS | {ValueFit: ValuePresenter, ModelFit: ModelPresenter}
)


def _scan(findings: Findings, versions: dict[str, str]) -> ScanResult:
    result = ScanResult(_PRESENTERS[type(findings.fit)](findings, versions))
    result.summary()  # What a schema cannot see fails here, and not in the user's hands.
    return result


def _comparison(findings: dict[str, Findings], versions: dict[str, str]) -> FrailtyComparison:
    return FrailtyComparison({name: _scan(each, versions) for name, each in findings.items()})


def _fit(**parts: Any) -> FrailtyFit:
    fit = FrailtyFit(**parts)
    fit.summary()
    return fit


_RESULTS = [
    Binding("scan", ScanResult, build=_scan),
    Binding("comparison", FrailtyComparison, build=_comparison),
    Binding("fit", FrailtyFit, {"model": "fitted"}, build=_fit),
    *transitions.bindings(_scan),
]


def load(
    path: str | os.PathLike[str], *, method: Method | None = None, windows: Windows | None = None
) -> Any:
    """Open a saved `ScanResult`, `FrailtyFit` or `FrailtyComparison`. No code in the file runs.

    Parameters
    ----------
    path : path
    method, windows : optional
        Your own statistic or window family, if the scan used one. Only ``filter`` needs them,
        and ``n_windows`` the latter.

    Returns
    -------
    ScanResult, FrailtyFit or FrailtyComparison

    Examples
    --------
    >>> result = bs.scan(np.arange(9.0), bs.simulate.grid(3, 3), rng=1)
    >>> bs.load(result.save("example.bayescan")).clusters.equals(result.clusters)
    True
    """
    families = [binding for kind in _PRESENTERS.values() for binding in kind.bindings]
    return restore(Path(path), [*_RESULTS, *shared_bindings(method, windows), *families])
