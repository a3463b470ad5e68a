"""Between the package's objects and the format's records.

A binding is the only place where an attribute meets a saved name, so either can change alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bayescan._common.errors import InputError
from bayescan._formats import format1, format2
from bayescan._formats.archive import Record, read_archive, write_archive
from bayescan._formats.format3 import whole as format3
from bayescan._formats.schema import check


@dataclass(frozen=True)
class Binding:
    """The class behind a tag. `attributes` names those that the format calls something else.

    `parts` and `build` take over where a record is more than the object's attributes.
    """

    tag: str
    kind: type
    attributes: dict[str, str] = field(default_factory=dict)
    parts: Callable[[Any], dict[str, Any]] | None = None
    build: Callable[..., Any] | None = None


def _mapped(value: Any, function: Callable[[Any], Any]) -> Any:
    if isinstance(value, dict):
        return {key: function(item) for key, item in value.items()}
    return [function(item) for item in value] if isinstance(value, list) else value


def save(result: Record, bindings: Sequence[Binding], path: Path) -> None:
    def recorded(value: Any) -> Any:
        if isinstance(value, np.generic) and value.dtype.kind in "biuf":
            return value.item()
        binding = next((each for each in bindings if isinstance(value, each.kind)), None)
        if binding is None:
            return _mapped(value, recorded)
        if binding.parts:
            return Record(binding.tag, recorded(binding.parts(value)))
        names = format3.SCHEMA[binding.tag]
        return Record(
            binding.tag, {n: recorded(getattr(value, binding.attributes.get(n, n))) for n in names}
        )

    top = Record(result.tag, recorded(result.fields))
    check(top, format3.SCHEMA)
    write_archive(top, format3.VERSION, path)


def restore(path: Path, bindings: Sequence[Binding]) -> Any:
    """What a file holds, whatever its format."""
    by_tag = {binding.tag: binding for binding in bindings}

    def built(value: Any) -> Any:
        if not isinstance(value, Record):
            return _mapped(value, built)
        binding = by_tag[value.tag]
        arguments = {binding.attributes.get(n, n): built(item) for n, item in value.fields.items()}
        return (binding.build or binding.kind)(**arguments)

    try:
        version, top = read_archive(path, format3.VERSION)
        if version == 1:
            top = format1.top_record(top)
            check(top, format1.SCHEMA)
            top = format1.migrated(top)
        if version <= 2:
            check(top, format2.SCHEMA)
            top = format3.migrated(top)
        check(top, format3.SCHEMA)
        return built(top)
    except InputError:
        raise
    except Exception as error:  # A damaged file can fail in any library that reads a part of it.
        raise InputError(
            f"{path} is not a saved bayescan result, or is truncated or damaged "
            f"({type(error).__name__}: {error}). Copy it again, or run the scan again."
        ) from None
