"""The one guard that decides, for every writer, where it may write and what it may replace.

A file is replaced only if `overwrite` was given, the file is no input of the running command, and
it is what the writer itself makes: an unchanged file of an earlier export, or a file of the same
kind. A command may narrow this further, with `Rules`.
"""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from bayescan._common.errors import InputError


class Kind(NamedTuple):
    """A kind of file that is written on its own. `mark` is among its first bytes, in lower case."""

    name: str
    suffixes: tuple[str, ...]
    mark: bytes

    def describes(self, path: Path) -> bool:
        if path.suffix.lower() in self.suffixes:
            return True
        try:
            with path.open("rb") as file:
                return self.mark in file.read(64).lower()
        except OSError:
            return False


REPORT = Kind("report", (".html", ".htm"), b"<!doctype html")
SAVED_RESULT = Kind("saved result", (".bayescan",), b"arrays/0.npy")


@dataclass(frozen=True)
class Rules:
    """What holds while a command runs.

    No writer replaces one of the `inputs`. With `places`, which a file that is not trusted gets,
    all writing is at or below one of them. A dry run writes nothing at all.
    """

    inputs: tuple[Path, ...] = ()
    places: tuple[Path, ...] | None = None
    is_dry: bool = False


_rules: ContextVar[Rules] = ContextVar("rules", default=Rules())  # noqa: B039  It is frozen.


@contextlib.contextmanager
def under_rules(**changes: Any) -> Iterator[None]:
    """Change some fields of the `Rules`, for a while."""
    token = _rules.set(replace(_rules.get(), **changes))
    try:
        yield
    finally:
        _rules.reset(token)


def is_dry() -> bool:
    return _rules.get().is_dry


def is_below(path: Path, place: Path) -> bool:
    """Whether the path is at or below a place, once links and ".." are followed."""
    return path.resolve().is_relative_to(place.resolve())


def check_place(path: Path) -> None:
    """Refuse a path outside the places that the rules allow."""
    places = _rules.get().places
    if places is not None and not any(is_below(path, place) for place in places):
        raise InputError(
            f"The file would write to {path}, which is outside its own folder. Give --out "
            "yourself; or if you trust the file, give --trust."
        )


def check_not_input(path: Path) -> None:
    for given in _rules.get().inputs:
        if given.exists() and path.exists() and path.samefile(given):
            raise InputError(
                f"The results would replace the input {given}. Choose another place for them."
            )


def check_replaceable(path: Path, overwrite: bool, is_ours: bool, otherwise: str) -> None:
    """Refuse to write at `path` unless nothing is lost there that the user did not give up.

    `is_ours` says that the present file is what this writer makes. `otherwise` says what it is if
    not, as in "is not a report".
    """
    check_place(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    if not path.exists() or path.stat().st_size == 0:
        return
    check_not_input(path)
    if not is_ours:
        raise InputError(
            f"{path} exists and {otherwise}, so it is never replaced. Move it away, or choose "
            "another place."
        )
    if not overwrite:
        raise InputError(
            f"{path} exists. Choose another name, or give overwrite=True to replace it."
        )
