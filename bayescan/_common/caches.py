"""Other libraries' caches: if one cannot be written, a temporary folder takes its place."""

from __future__ import annotations

import atexit
import functools
import importlib
import os
import re
import shutil
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

_ROOM = 2**25


def _is_usable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(b"\0")
        return shutil.disk_usage(folder).free > _ROOM
    except OSError:
        return False


@functools.cache
def _spare() -> str:
    folder = tempfile.mkdtemp(prefix="bayescan-cache-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def import_arviz() -> Any:
    """ArviZ 0.x keeps a dated file in the user's cache, and fails to import if it cannot."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 on import.
        try:
            return importlib.import_module("arviz")
        except (OSError, ValueError):
            os.environ["XDG_CACHE_HOME"] = _spare()
            return importlib.import_module("arviz")


def prepare_pymc() -> None:
    """Call this before PyMC is first imported."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "pytensor" not in sys.modules and not (Path.home() / ".pytensorrc").exists():
        given = re.search(r"compiledir=([^,]+)", flags)
        if not _is_usable(Path(given[1] if given else "~/.pytensor").expanduser()):
            others = [flag for flag in flags.split(",") if flag and "compiledir=" not in flag]
            os.environ["PYTENSOR_FLAGS"] = ",".join([*others, f"base_compiledir={_spare()}"])
    import_arviz()
