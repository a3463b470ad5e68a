"""Stopping an analysis once its data are read and checked, to say what was understood."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass

from bayescan._common.errors import Notes
from bayescan._inference.options import Settings
from bayescan._inference.study import Study

_is_dry = ContextVar("dry_run", default=False)


@dataclass
class Understood(Exception):
    """Raised in place of a fit, in a dry run."""

    study: Study
    settings: Settings
    notes: Notes


@contextlib.contextmanager
def dry_run(is_dry: bool) -> Iterator[None]:
    token = _is_dry.set(is_dry)
    try:
        yield
    finally:
        _is_dry.reset(token)


def stop_if_dry(study: Study, settings: Settings, notes: Notes) -> None:
    if _is_dry.get():
        raise Understood(study, settings, study.sites._notes.merged(notes))
