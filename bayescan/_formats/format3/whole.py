"""The schema of format 3, and the migration from format 2, put together from their parts."""

from typing import Any

from bayescan._formats import format2
from bayescan._formats.archive import Record
from bayescan._formats.format3 import cohorts, counts, findings, models, notes, terms, transitions
from bayescan._formats.schema import Schema

VERSION = 3
_PARTS = [part.CHANGES for part in (notes, cohorts, terms, counts, models, findings, transitions)]
# Each family names its own kinds of fit.
_FIT_ENDING = "_fit"


def _schema() -> Schema:
    schema = {tag: dict(fields) for tag, fields in format2.SCHEMA.items()}
    for part in _PARTS:
        schema |= {tag: dict(fields) for tag, fields in part.records.items()}
    for part in _PARTS:
        for tag, added in part.added.items():
            schema[tag] |= {name: field.kind for name, field in added.items()}
        for tag, kinds in part.retyped.items():
            schema[tag] |= kinds
    schema["findings"]["fit"] = "@" + "|".join(tag for tag in schema if tag.endswith(_FIT_ENDING))
    return schema


SCHEMA = _schema()


def migrated(value: Any) -> Any:
    """A value of format 2 in format 3. A record's parts are migrated before it is."""
    if isinstance(value, list):
        return [migrated(item) for item in value]
    if isinstance(value, dict):
        return {key: migrated(item) for key, item in value.items()}
    if not isinstance(value, Record):
        return value
    record = Record(value.tag, migrated(value.fields))
    for part in _PARTS:
        if value.tag in part.rewritten:
            record = part.rewritten[value.tag](record)
    for part in _PARTS:
        for name, field in part.added.get(record.tag, {}).items():
            before = field.before(record) if callable(field.before) else field.before
            record.fields.setdefault(name, before)
    return record
