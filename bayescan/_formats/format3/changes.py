"""How a part of format 3 says what it changes in format 2."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bayescan._formats.archive import Record
from bayescan._formats.schema import Schema


class Added(NamedTuple):
    """A new field: its type, and its value in an older file, or a function of the old record."""

    kind: Any
    before: Any = None


@dataclass(frozen=True)
class Changes:
    """All are by tag.

    `added` are new fields of old records, and `retyped` are old fields that may now hold more.
    `records` are whole records, new or in a new shape. `rewritten` turns an old record, whose
    parts are already migrated, into its successor.
    """

    added: dict[str, dict[str, Added]] = field(default_factory=dict)
    retyped: Schema = field(default_factory=dict)
    records: Schema = field(default_factory=dict)
    rewritten: dict[str, Callable[[Record], Record]] = field(default_factory=dict)
