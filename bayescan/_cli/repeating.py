"""Files that repeat an analysis: writing one for the running command, and reading one."""

import contextlib
import inspect
import json
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayescan._cli.flags import changes, input_paths, running
from bayescan._common.errors import InputError, choice, suggestion
from bayescan._common.version import __version__

FILE = "analysis.toml"
# Where results go, and where the work runs, are no part of an analysis.
_LEFT_OUT = ("out", "overwrite", "json", "dry_run", "suppress", "scheduler", "progress", "n_jobs")
_SIDECARS = (".dbf", ".shx", ".prj", ".cpg")


def _inputs() -> list[Path]:
    paths = []
    for path in input_paths():
        paths.append(path)
        if path.suffix.lower() == ".shp":
            paths += map(path.with_suffix, _SIDECARS)
        elif path.suffix.lower() == ".prm":
            from bayescan._satscan.parameters import Parameters

            paths += Parameters(path).files()
    return [path for path in paths if path.is_file()]


def _toml(value: Any, folder: Path) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(_toml(item, folder) for item in value)}]"
    if isinstance(value, Path) and str(value) != "-":
        with contextlib.suppress(ValueError):  # Another drive has no relative path.
            value = Path(os.path.relpath(value.resolve(), folder.resolve())).as_posix()
    if isinstance(value, float):
        return repr(value)
    return json.dumps(str(value) if isinstance(value, Path) else value, ensure_ascii=False).replace(
        "\x7f", "\\u007f"
    )


def analysis_text(folder: Path, seed: int, versions: Mapping[str, str]) -> str:
    """Paths are relative to the folder, so that it can move together with its data."""
    from bayescan._report.export.ownership import digest

    command, flags = running.get()
    lines = [f"# bayescan run {FILE} --out FOLDER", f'command = "{command}"', "", "[settings]"]
    for name, value in (flags | {"seed": seed}).items():
        if name not in _LEFT_OUT:
            lines.append(
                f"# {name} is not set" if value is None else f"{name} = {_toml(value, folder)}"
            )
    lines += ["", "[versions]", *(f'{name} = "{version}"' for name, version in versions.items())]
    lines += [
        "",
        "[inputs]  # SHA-256",
        *{f'{_toml(path, folder)} = "{digest(path)}"': 0 for path in _inputs()},
    ]
    return "\n".join(lines) + "\n"


def read_analysis(
    path: Path, commands: Mapping[str, Any], overrides: dict[str, Any]
) -> tuple[Any, list[str]]:
    """The command that a file asks for, and its arguments. Warn of what has changed since."""
    from bayescan._tables.files.text import read_text

    try:
        content = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path.name} is not valid TOML: {error}. Text needs quotes, as in formula = 'age'."
        ) from None
    name = choice(
        "command", content.pop("command", None), [name for name in commands if name != "run"]
    )
    settings, versions, inputs = parts = [
        content.pop(key, {}) for key in ("settings", "versions", "inputs")
    ]
    if not all(isinstance(part, dict) for part in parts):
        raise InputError(
            f"In {path.name}, settings, versions and inputs must be tables, as in [settings]."
        )
    known, arguments = {flag.name: flag for flag in commands[name].params}, list[str]()
    given = {
        key.replace("-", "_").replace("rng", "seed"): value
        for key, value in (content | settings).items()
    }
    for key in given.keys() - known.keys():
        raise InputError(
            f"{path.name} has {key}, which is no setting of {name}.{suggestion(key, known)}"
        )
    for key, flag in known.items():
        if key in overrides or key in given:
            kind = str(inspect.signature(commands[name].callback).parameters[key].annotation)
            folder = Path() if key in overrides else path.parent
            arguments += _arguments(flag, kind, (given | overrides)[key], folder)
    _warn_of_changes(path.parent, inputs, versions)
    return commands[name], sorted(arguments, key=lambda word: not word.startswith("--"))


def _arguments(flag: Any, kind: str, value: Any, folder: Path) -> list[str]:
    """`kind` is the flag's type, as it is annotated."""
    if "bool" in kind:
        if not isinstance(value, bool):
            raise InputError(f"{flag.name} must be true or false, not {value!r}.")
        return (flag.opts if value else flag.secondary_opts)[:1]
    items = [
        json.dumps(item) if isinstance(item, dict) else str(item)
        for item in (value if isinstance(value, list) else [value])
    ]
    if "Path" in kind:
        items = [item if item == "-" else str(folder / item) for item in items]
    prefix = f"{flag.opts[0]}=" if flag.opts[0].startswith("--") else ""
    return [prefix + item for item in (items if "list[" in kind else [",".join(items)])]


def _warn_of_changes(folder: Path, inputs: dict[str, Any], versions: dict[str, Any]) -> None:
    from bayescan._report.export.ownership import digest

    for name, before in inputs.items():
        if (folder / name).is_file() and digest(folder / name) != before:
            changes.get().append(
                f"{name} has changed since this analysis was recorded, so the results may differ."
            )
    if (before := versions.get("bayescan", __version__)) != __version__:
        changes.get().append(
            f"This analysis was recorded by bayescan {before}, and this is {__version__}."
        )
