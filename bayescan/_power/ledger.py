"""A study's outcomes in an SQLite file, which is also its checkpoint."""

import hashlib
import json
import sqlite3
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.errors import InputError, listing
from bayescan._common.version import ADDED_LATER
from bayescan._power.trials import Outcome, Plan
from bayescan._space.sites.sites import Sites
from bayescan._tables.files.guard import check_not_input, check_place

_FORMAT = 1
_APPLICATION_ID = 0x42595343  # "BYSC"


def _plain(value: Any) -> Any:
    """Any setting as JSON that differs whenever the setting does."""
    if isinstance(value, Sites):
        return _plain(
            [value.ids, value.coordinates.round(9), str(value.crs), value.polygons is None]
        )
    if isinstance(value, pd.Series | pd.DataFrame):
        return _plain([*value.axes, value.to_numpy()])
    if isinstance(value, np.ndarray | pd.Index):
        return hashlib.sha256(repr(value.tolist()).encode()).hexdigest()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | range):
        return [
            _plain(item) for item in (sorted(value, key=str) if isinstance(value, set) else value)
        ]
    if isinstance(value, str | int | float | np.generic | None):
        return value.item() if isinstance(value, np.generic) else value
    if is_dataclass(value) and not isinstance(value, type):
        return _plain(_settings_of(value))
    if hasattr(value, "__qualname__"):
        code = getattr(value, "__code__", None)
        is_own = code is None or value.__module__.startswith("bayescan.")
        return value.__qualname__ if is_own else [value.__qualname__, _source(value)]
    if hasattr(value, "sparse"):
        return _plain(np.array(value.sparse.nonzero()))
    public = {
        name: item for name, item in getattr(value, "__dict__", {}).items() if not callable(item)
    }
    return [type(value).__qualname__, _plain(public) if hasattr(value, "__dict__") else str(value)]


def _settings_of(value: Any) -> dict[str, Any]:
    """A dataclass's fields. One that came after the first release counts only if it is set."""
    settings = {}
    for each in fields(value):
        own = getattr(value, each.name)
        default = each.default if each.default_factory is MISSING else each.default_factory()
        if each.compare and not (each.metadata == ADDED_LATER and own == default):
            settings[each.name] = own
    return settings


def _source(function: Any) -> str:
    code = function.__code__
    numbers = [item for item in code.co_consts if isinstance(item, int | float)]
    return hashlib.sha256(code.co_code + repr([numbers, code.co_names]).encode()).hexdigest()


class Ledger:
    """Each batch is one transaction, and each data set one key: none is lost or counted twice."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        if path is not None:
            check_place(path)
            check_not_input(path)
        try:
            self._db = sqlite3.connect(path or "")  # Without a path, a file that deletes itself.
            self._open()
        except sqlite3.Error as error:
            raise InputError(
                f"{path} cannot serve as a checkpoint: {error}. Name another file."
            ) from None

    def _open(self) -> None:
        (owner,) = self._db.execute("PRAGMA application_id").fetchone()
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        if not self._db.execute("SELECT name FROM sqlite_master").fetchone():
            self._db.executescript(
                f"BEGIN; PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version "
                f"= {_FORMAT};"
                "CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT);"
                "CREATE TABLE outcomes (scenario INTEGER, dataset INTEGER, methods TEXT,"
                " PRIMARY KEY (scenario, dataset)); COMMIT;"
            )
        elif owner != _APPLICATION_ID or version > _FORMAT:
            self._db.close()
            raise sqlite3.DatabaseError("it was made by another program, or by a newer bayescan")

    def close(self) -> None:
        self._db.close()

    def settings(self) -> dict[str, Any]:
        return {
            name: json.loads(value) for name, value in self._db.execute("SELECT * FROM settings")
        }

    def claim(self, plan: Plan, revisions: dict[str, str | None]) -> None:
        """Record the plan and its methods' revisions, or check that they are those recorded."""
        wanted = {
            name: _plain(list(value.items()) if name == "methods" else value)
            for name, value in vars(plan).items()
        }
        held = self.settings()
        if not held:
            recorded = wanted | {"revisions": revisions}
            rows = [(name, json.dumps(value)) for name, value in recorded.items()]
            with self._db:
                self._db.executemany("INSERT INTO settings VALUES (?, ?)", rows)
            return
        differing = [name for name, value in wanted.items() if held.get(name) != value]
        if differing:
            raise InputError(
                f"The checkpoint {self._path} was made with other settings: "
                f"{listing(differing, 9, quote=False)}. Use those, or name another checkpoint."
            )
        if self.count() >= plan.n_datasets * len(plan.scenarios):
            return
        for label, revision in revisions.items():
            if held.get("revisions", {}).get(label) != revision:
                raise InputError(
                    f"Method {label!r} has changed since the checkpoint {self._path} was begun: "
                    f"{revision}. Resuming would mix two methods. Name another checkpoint."
                )

    def count(self) -> int:
        return int(self._db.execute("SELECT count(*) FROM outcomes").fetchone()[0])

    def lacking(self, scenario: int, datasets: range) -> tuple[int, ...]:
        query = "SELECT dataset FROM outcomes WHERE scenario = ? AND dataset >= ? AND dataset < ?"
        done = {
            row[0] for row in self._db.execute(query, (scenario, datasets.start, datasets.stop))
        }
        return tuple(dataset for dataset in datasets if dataset not in done)

    def record(self, batch: tuple[int, tuple[int, ...]], outcomes: list[list[Outcome]]) -> None:
        scenario, datasets = batch
        rows = [
            (scenario, dataset, json.dumps(outcome))
            for dataset, outcome in zip(datasets, outcomes, strict=True)
        ]
        with self._db:
            self._db.executemany("INSERT OR IGNORE INTO outcomes VALUES (?, ?, ?)", rows)

    def outcomes(self, scenario: int) -> Iterator[list[Outcome]]:
        query = "SELECT methods FROM outcomes WHERE scenario = ? ORDER BY dataset"
        return (json.loads(row[0]) for row in self._db.execute(query, (scenario,)))
