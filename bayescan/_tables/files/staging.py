"""Hidden folders in which files are prepared, and which mark a folder as in use.

Each is named after the machine and the process that made it, so that a later run can tell one
that is in use from one that a killed run left behind.
"""

import contextlib
import os
import platform
import re
import secrets
import shutil
import time
import zlib
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

from bayescan._common.errors import InputError
from bayescan._tables.files.guard import Kind, check_place, check_replaceable, is_dry

_HIDDEN = re.compile(r"\.bayescan-(?:(?P<machine>\w{8})-(?P<process>\d{1,9})-)?[a-z0-9_]{8}")
_CLAIM = "use_"  # How the last part of a claim's name starts.
_DAY_SECONDS = 86_400
_claimed: ContextVar[tuple[Path, ...]] = ContextVar("claimed", default=())


def _machine() -> str:
    return f"{zlib.crc32(platform.node().encode()):08x}"


def is_hidden(path: Path) -> bool:
    return _HIDDEN.fullmatch(path.name) is not None


def _is_left_over(path: Path) -> bool:
    owner = _HIDDEN.fullmatch(path.name)
    if owner is None:
        return False
    if owner["machine"] is None:
        return True  # The first release named no process.
    if owner["machine"] != _machine():
        # Another machine's process cannot be asked, so its folder gets a day.
        return time.time() - path.stat().st_mtime > _DAY_SECONDS
    if int(owner["process"]) == os.getpid():
        return False
    import psutil

    return not psutil.pid_exists(int(owner["process"]))


def _clear_leftovers(folder: Path) -> None:
    """Remove the hidden folders of runs that were killed, since those hold patients' data."""
    for path in folder.glob(".bayescan-*"):
        with contextlib.suppress(OSError):
            if _is_left_over(path):
                shutil.rmtree(path)


@contextlib.contextmanager
def _hidden_folder(folder: Path, label: str = "") -> Iterator[Path]:
    """A new folder inside `folder`. Afterwards it goes, with any parents that were made for it."""
    check_place(folder)
    if is_dry():
        raise RuntimeError("A dry run must write nothing.")
    made: list[Path] = []
    ending = (label + secrets.token_hex(4))[:8]
    hidden = folder / f".bayescan-{_machine()}-{os.getpid()}-{ending}"
    try:
        with _reporting_failure(folder):
            made = [path for path in (folder, *folder.parents) if not path.exists()]
            _clear_leftovers(folder)
            # Not mkdtemp: on Windows, its owner-only rights would follow the files that move out.
            hidden.mkdir(parents=True)
        yield hidden
    finally:
        shutil.rmtree(hidden, ignore_errors=True)
        with contextlib.suppress(OSError):
            for path in made:
                path.rmdir()  # This fails, as it should, for a folder that now holds something.


@contextlib.contextmanager
def _reporting_failure(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write in {folder}: {error.strerror or error}. Choose another folder, "
            "or make room."
        ) from error


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Keep other runs out of a folder, or fail at once if one is there.

    Each run makes its mark before it looks for others, so two never both go ahead.
    """
    if is_dry() or folder.resolve() in _claimed.get():
        yield
        return
    with _hidden_folder(folder, _CLAIM) as mark:
        others = [path for path in folder.glob(f".bayescan-*-{_CLAIM}*") if path != mark]
        if others:
            raise InputError(
                f"Another run is writing to {folder}. Wait for it, or choose another folder. If "
                f"no run is, delete {others[0]}."
            )
        token = _claimed.set((*_claimed.get(), folder.resolve()))
        try:
            yield
        finally:
            _claimed.reset(token)


@contextlib.contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """A hidden folder whose files move into `folder` together, if the block ends well."""
    with _hidden_folder(folder) as hidden, _reporting_failure(folder):
        yield hidden
        files = [path for path in hidden.rglob("*") if path.is_file()]
        targets = [folder / path.relative_to(hidden) for path in files]
        for path, target in zip(files, targets, strict=True):
            check_place(target.parent)  # A subfolder may be a link that leads elsewhere.
            with path.open("rb+") as file:
                os.fsync(file.fileno())
            target.parent.mkdir(exist_ok=True)
        for path, target in zip(files, targets, strict=True):
            path.replace(target)


def check_file(path: Path, overwrite: bool, kind: Kind) -> None:
    check_replaceable(path, overwrite, kind.describes(path), f"is not a {kind.name}")


@contextlib.contextmanager
def whole_file(path: Path, overwrite: bool, kind: Kind) -> Iterator[Path]:
    """Where to write a file, which then takes its place whole or not at all."""
    check_file(path, overwrite, kind)
    with staging(path.parent) as hidden:
        yield hidden / path.name
        check_file(path, overwrite, kind)  # Another run may have written it meanwhile.
