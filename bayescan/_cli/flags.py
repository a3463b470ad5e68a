"""The flags of the command that is running."""

from contextvars import ContextVar
from pathlib import Path
from typing import Any

running: ContextVar[tuple[str, dict[str, Any]]] = ContextVar("command")
changes: ContextVar[list[str]] = ContextVar("changes")  # Since a repeated analysis was recorded.
_OUTPUTS = ("out", "checkpoint")


def current_flags() -> dict[str, Any]:
    return running.get()[1]


def input_paths() -> list[Path]:
    values = [value for name, value in current_flags().items() if name not in _OUTPUTS]
    flat = [item for value in values for item in (value if isinstance(value, list) else [value])]
    return [item for item in flat if isinstance(item, Path)]
