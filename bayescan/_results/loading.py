"""Opening a saved result."""

import os
from pathlib import Path
from typing import Any

from bayescan._common.errors import InputError
from bayescan._results.comparison import FrailtyComparison
from bayescan._results.fit import FrailtyFit
from bayescan._results.result import ScanResult
from bayescan._results.storage import read_archive
from bayescan._space.windows import Windows
from bayescan.statistics._registry import Method

_KINDS = {"scan": ScanResult, "fit": FrailtyFit, "comparison": FrailtyComparison}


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

    Examples
    --------
    >>> result = bs.scan(np.arange(9.0), bs.simulate.grid(3, 3), rng=1)
    >>> bs.load(result.save("example.bayescan")).clusters.equals(result.clusters)
    True
    """
    state = read_archive(Path(path), method, windows)
    try:
        return _KINDS[state.pop("kind")](**state)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} is damaged ({error!r}). Copy it again, or run the scan again."
        ) from None
