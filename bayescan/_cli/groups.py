"""From a group of options to its flags, and from the flags' values back to the group.

A group is a dataclass. Either its fields are annotated for Typer, or they are keywords that the
Python functions declare (see `bayescan._common.keywords`), whose flags are made here.
"""

import dataclasses
import inspect
import json
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bayescan._cli.values import Count, Number, Text, flag_name, split
from bayescan._common.errors import InputError
from bayescan._common.keywords import Declaration, Flag, declaration_of

_TYPES: dict[Flag, Any] = {
    Flag.TEXT: Text,
    Flag.TEXTS: Text,
    Flag.NUMBERS: Text,
    Flag.JSON: Text,
    Flag.COUNT: Count,
    Flag.NUMBER: Number,
    Flag.PATH: Path | None,
    Flag.PATHS: list[Path] | None,
}


def _annotation(field: dataclasses.Field[Any], declaration: Declaration) -> Any:
    if declaration.flag is not Flag.SWITCH:
        return Annotated[_TYPES[declaration.flag], Option(help=declaration.help)]
    spelling = flag_name(field.name)
    if field.default is not False:
        spelling += "/" + flag_name(f"no_{field.name}")
    return Annotated[bool | None, Option(spelling, help=declaration.help, show_default=False)]


def flags_of(group: Any) -> list[inspect.Parameter]:
    """A group's flags, as the parameters of a Typer command."""
    flags = []
    for field in dataclasses.fields(group):
        declaration = declaration_of(field)
        if declaration is None:
            annotation = field.type
        elif declaration.flag is Flag.NONE:
            continue
        else:
            annotation = _annotation(field, declaration)
        kind = inspect.Parameter.KEYWORD_ONLY
        flags.append(
            inspect.Parameter(field.name, kind, default=field.default, annotation=annotation)
        )
    return flags


def _parsed(name: str, flag: Flag, value: Any) -> Any:
    """A flag's value as the Python keyword takes it."""
    if value is None:
        return None
    if flag is Flag.TEXTS:
        return split(value)
    if flag is Flag.PATHS:
        return value or None
    if flag is Flag.NUMBERS:
        try:
            return [float(number) for number in value.split(",")]
        except ValueError:
            raise InputError(
                f"{flag_name(name)} needs numbers, as in 30,365, not {value}."
            ) from None
    if flag is Flag.JSON:
        return json_of(name, value)
    return value


def json_of(name: str, text: str) -> Any:
    try:
        return json.loads(text or "{}")
    except (ValueError, RecursionError) as error:
        raise InputError(f"{flag_name(name)} must be a JSON object: {error}.") from None


def filled(group: Any, flags: dict[str, Any]) -> Any:
    """The group, with the values that the command's flags were given."""
    values = {}
    for field in dataclasses.fields(group):
        declaration = declaration_of(field)
        if declaration is None:
            values[field.name] = flags[field.name]
        elif declaration.flag is not Flag.NONE:
            values[field.name] = _parsed(field.name, declaration.flag, flags[field.name])
    return group(**values)


def changed(group: Any) -> dict[str, Any]:
    """The group's values that are not its defaults, by name."""
    defaults = {field.name: field.default for field in dataclasses.fields(group)}
    return {name: value for name, value in vars(group).items() if value != defaults[name]}
