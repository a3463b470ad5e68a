"""Progress bars for long work."""

import sys
import threading
from contextvars import ContextVar
from importlib.util import find_spec
from types import TracebackType
from typing import Any

_PATIENCE_SECONDS = 1.0
_innermost: ContextVar["Progress | None"] = ContextVar("progress", default=None)


def _has_widgets() -> bool:
    """A notebook can only redraw a bar through ipywidgets."""
    return "ipykernel" in sys.modules and find_spec("ipywidgets") is not None


def is_interactive() -> bool:
    return _has_widgets() or (sys.stderr is not None and sys.stderr.isatty())


class Progress:
    """A bar on standard error, for one stage of the work.

    With `show=None` it appears in a terminal or a notebook, once the stage has taken a second. That
    needs no call of `update`, so a stage that cannot count its steps has `total=None`. Stages may
    nest: only the innermost one shows.
    """

    def __init__(self, label: str, total: float | None, show: bool | None) -> None:
        self._label = label
        self._total = total
        self._done = 0.0
        self._is_enabled = is_interactive() if show is None else show
        self._is_patient = show is None or total is None
        self._lock = threading.RLock()
        self._timer: threading.Timer | None = None
        self._bar: Any = None

    def show(self) -> None:
        """Appear at once, before work that keeps other threads from running."""
        with self._lock:
            if self._timer is None or self._bar is not None:
                return  # It is off, has given way to another, or shows already.
            import rich.console
            import rich.progress

            in_notebook = None if _has_widgets() else False
            console = rich.console.Console(stderr=True, force_jupyter=in_notebook)
            self._bar = rich.progress.Progress(
                console=console, transient=console.is_terminal, redirect_stdout=False
            )
            self._task = self._bar.add_task(self._label, total=self._total, completed=self._done)
            self._bar.start()

    def update(self, done: float) -> None:
        with self._lock:
            self._done = done
            if self._bar is not None:
                self._bar.update(self._task, completed=done)

    def _wait(self) -> None:
        with self._lock:
            self._timer = threading.Timer(_PATIENCE_SECONDS, self.show)
            self._timer.daemon = True
            self._timer.start()

    def _hide(self) -> None:
        with self._lock:
            if self._timer is not None:
                self._timer.cancel()
            if self._bar is not None:
                self._bar.stop()
            self._timer = None
            self._bar = None

    def __enter__(self) -> "Progress":
        if self._is_enabled:
            self._outer = _innermost.get()
            if self._outer is not None:
                self._outer._hide()
            _innermost.set(self)
            self._wait()
            if not self._is_patient:
                self.show()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._is_enabled:
            self._hide()
            _innermost.set(self._outer)
            if self._outer is not None:
                self._outer._wait()
