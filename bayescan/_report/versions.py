"""The software behind a result."""

import functools
import importlib.metadata
from collections.abc import Sequence

from bayescan._common.version import __version__

_version = functools.cache(importlib.metadata.version)


def installed(libraries: Sequence[str]) -> dict[str, str]:
    names = ["numpy", "scipy", "numba", *libraries]
    return {"bayescan": __version__} | {name: _version(name) for name in names}
