"""Progress bars for long work."""

import sys
import time
from importlib.util import find_spec
from types import TracebackType
from typing import Any

_PATIENCE_SECONDS = 1.0


def _has_widgets() -> bool:
    """A notebook can only redraw a bar through ipywidgets."""
    return "ipykernel" in sys.modules and find_spec("ipywidgets") is not None


def is_interactive() -> bool:
    return _has_widgets() or (sys.stderr is not None and sys.stderr.isatty())


class Progress:
    """A bar on standard error. With `show=None` it appears in a terminal, after a second."""

    def __init__(self, label: str, total: float | None, show: bool | None) -> None:
        self._label, self._total = label, total
        self._enabled = is_interactive() if show is None else show
        self._due = time.monotonic() + (_PATIENCE_SECONDS if show is None else 0)
        self._bar: Any = None

    def show(self) -> None:
        """Appear at once, before work that cannot report on the way."""
        self._due = 0.0
        self.update(0)

    def update(self, done: float) -> None:
        if not self._enabled or time.monotonic() < self._due:
            return
        if self._bar is None:
            import rich.console
            import rich.progress

            console = rich.console.Console(
                stderr=True, force_jupyter=None if _has_widgets() else False
            )
            self._bar = rich.progress.Progress(
                console=console, transient=console.is_terminal, redirect_stdout=False
            )
            self._bar.start()
            self._task = self._bar.add_task(self._label, total=self._total)
        self._bar.update(self._task, completed=done)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._bar is not None:
            self._bar.stop()
