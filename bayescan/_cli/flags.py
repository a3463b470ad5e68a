"""The command that is running, and its flags."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

from bayescan._tables.files.guard import under_rules

Held = TypeVar("Held")

running: ContextVar[tuple[str, dict[str, Any]]] = ContextVar("command")
changes: ContextVar[list[str]] = ContextVar("changes")  # Since a repeated analysis was recorded.
_held: ContextVar[contextlib.ExitStack] = ContextVar("held")
OUTPUTS = ("out", "checkpoint")  # Every other path is an input.


@contextlib.contextmanager
def command_running(name: str, flags: dict[str, Any]) -> Iterator[None]:
    """Record a command's flags, and tell the guard of writers what follows from them."""
    running.set((name, dict(flags)))
    rules = under_rules(inputs=tuple(input_paths()), is_dry=bool(flags.get("dry_run")))
    with rules, contextlib.ExitStack() as stack:
        _held.set(stack)
        yield


def until_the_end(context: contextlib.AbstractContextManager[Held]) -> Held:
    """Enter a context, and leave it when the command ends."""
    return _held.get().enter_context(context)


def current_flags() -> dict[str, Any]:
    return running.get()[1]


def input_paths() -> list[Path]:
    """Every file that the flags name for reading, with those that belong to it."""
    from bayescan._tables.files.reading import files_behind

    paths = []
    for name, value in current_flags().items():
        if name not in OUTPUTS:
            items = value if isinstance(value, list) else [value]
            for item in items:
                if isinstance(item, Path):
                    paths += files_behind(item)
    return paths
