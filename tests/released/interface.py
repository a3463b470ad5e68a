"""The public interface as plain data. `python -m tests.released.interface FILE` records it."""

import dataclasses
import inspect
import json
import sys
from pathlib import Path

import typer

import bayescan as bs
from bayescan._cli.app import app


def parameters(function):
    """By name: the position, or None for a keyword, and the default."""
    try:
        found = inspect.signature(function).parameters.values()
    except (ValueError, TypeError):  # Exceptions and cached properties have no signature.
        return {}
    return {
        p.name: [
            place if p.kind is p.POSITIONAL_OR_KEYWORD else None,
            "required" if p.default is p.empty else repr(p.default),
        ]
        for place, p in enumerate(found)
        if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL) and not p.name.startswith("_")
    }


def members(kind):
    inherited = set(dir(Exception)) | set(dir(dict))
    names = {*dir(kind), *getattr(kind, "__annotations__", ())} - inherited
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    return sorted(name for name in names if not name.startswith("_"))


# Scans make these; their constructors take internal objects.
MADE_BY_US = {"ScanResult", "FrailtyFit", "FrailtyComparison", "PowerStudy", "Selection"}


def names():
    found = {}
    for module in (bs, bs.statistics, bs.simulate):
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = parameters(item) if callable(item) and name not in MADE_BY_US else {}
            for member in members(item) if inspect.isclass(item) else ():
                value = getattr(item, member, None)
                found[f"{path}.{member}"] = parameters(value) if inspect.isroutine(value) else {}
    return found


def commands():
    return {
        name: {
            flag: "required" if option.required else repr(option.default)
            for option in command.params
            for flag in (*option.opts, *option.secondary_opts)
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


if __name__ == "__main__":
    lines = {**names(), **{f"$ {name}": flags for name, flags in commands().items()}}
    body = ",\n".join(f"{json.dumps(name)}: {json.dumps(item)}" for name, item in lines.items())
    Path(sys.argv[1]).write_text(f"{{\n{body}\n}}\n")
