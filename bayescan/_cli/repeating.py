"""Files that repeat an analysis: writing one for the running command, and reading one."""

import contextlib
import inspect
import json
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bayescan._cli import trust
from bayescan._cli.flags import changes, input_paths, running
from bayescan._cli.values import flag_name
from bayescan._common.errors import InputError, choice, suggestion
from bayescan._common.version import __version__

FILE = "analysis.toml"
# Where results go, and where the work runs, are no part of an analysis.
_LEFT_OUT = (
    "out", "checkpoint", "overwrite", "json", "dry_run", "suppress", "scheduler", "progress",
    "n_jobs",
)  # fmt: skip


def _inputs() -> list[Path]:
    paths = []
    for path in input_paths():
        paths.append(path)
        if path.suffix.lower() == ".prm":
            from bayescan._satscan.parameters import Parameters

            paths += Parameters(path).files()
    return [path for path in paths if path.is_file()]


def _toml(value: Any, folder: Path) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(_toml(item, folder) for item in value)}]"
    if isinstance(value, float):
        return repr(value)
    if isinstance(value, Path):
        value = _relative(value, folder)
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _relative(path: Path, folder: Path) -> str:
    if str(path) != "-":
        with contextlib.suppress(ValueError):  # Another drive has no relative path.
            return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    return str(path)


def analysis_text(folder: Path, seed: int, versions: Mapping[str, str]) -> str:
    """Paths are relative to the folder, so that it can move together with its data."""
    from bayescan._report.export.ownership import digest

    command, flags = running.get()
    lines = [f"# bayescan run {FILE} --out FOLDER", f'command = "{command}"', "", "[settings]"]
    for name, value in (flags | {"seed": seed}).items():
        if name in _LEFT_OUT:
            continue
        if value is None:
            lines.append(f"# {name} is not set")
        else:
            lines.append(f"{name} = {_toml(value, folder)}")
    lines += ["", "[versions]"]
    lines += [f'{name} = "{version}"' for name, version in versions.items()]
    lines += ["", "[inputs]  # SHA-256"]
    digests = {_toml(path, folder): digest(path) for path in _inputs()}
    lines += [f'{name} = "{value}"' for name, value in digests.items()]
    return "\n".join(lines) + "\n"


class _Analysis(NamedTuple):
    """The parts of a file. `versions` and `inputs` are what a run recorded."""

    command: str
    settings: dict[str, Any]
    versions: dict[str, Any]
    inputs: dict[str, Any]


def _parsed(path: Path, commands: Mapping[str, Any]) -> _Analysis:
    from bayescan._tables.files.text import read_text

    try:
        content = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path.name} is not valid TOML: {error}. Text needs quotes, as in formula = 'age'."
        ) from None
    known = [name for name in commands if name != "run"]
    if "command" not in content:
        raise InputError(f"{path.name} names no command. Start it with, say, command = 'survival'.")
    command = choice("command", content.pop("command"), known)
    tables = {key: content.pop(key, {}) for key in ("settings", "versions", "inputs")}
    if not all(isinstance(table, dict) for table in tables.values()):
        raise InputError(
            f"In {path.name}, settings, versions and inputs must be tables, as in [settings]."
        )
    settings = {}
    for key, value in (content | tables["settings"]).items():
        name = "seed" if key == "rng" else key.replace("-", "_")
        settings[name] = value
    return _Analysis(command, settings, tables["versions"], tables["inputs"])


def read_analysis(
    path: Path, commands: Mapping[str, Any], overrides: dict[str, Any], *, is_trusted: bool
) -> tuple[Any, list[str]]:
    """The command that a file asks for, and its arguments. Warn of what has changed since.

    `overrides` are the flags that the user typed, which take the place of the file's.
    """
    analysis = _parsed(path, commands)
    command = commands[analysis.command]
    flags = {flag.name: flag for flag in command.params}
    for key in analysis.settings.keys() - flags.keys():
        raise InputError(
            f"{path.name} has {key}, which is no setting of {command.name}.{suggestion(key, flags)}"
        )
    for key in overrides.keys() - flags.keys():
        raise InputError(f"{path.name} runs {command.name}, which takes no {flag_name(key)}.")

    parameters = inspect.signature(command.callback).parameters
    kinds = {key: str(parameters[key].annotation) for key in flags}
    settings = {key: value for key, value in analysis.settings.items() if key not in overrides}
    if not is_trusted:
        if analysis.versions:
            # Release 0.1 recorded its checkpoint, which lies anywhere and changes no result.
            settings.pop("checkpoint", None)
        settings = trust.checked_settings(path, settings)
        for key, value in settings.items():
            if "Path" in kinds[key]:
                for text in _texts(value, kinds[key]):
                    trust.check_path(path, key, text)

    options: list[str] = []
    positional: list[str] = []
    for key, value in (settings | overrides).items():
        folder = Path() if key in overrides else path.parent
        words = _arguments(flags[key], kinds[key], value, folder)
        if flags[key].param_type_name == "argument":
            positional += words
        else:
            options += words
    _warn_of_changes(path.parent, analysis)
    return command, [*options, "--", *positional]


def _texts(value: Any, kind: str) -> list[str]:
    """A setting as text: an item for each time that its flag is given."""
    items = value if isinstance(value, list) else [value]
    texts = [
        json.dumps(item, default=str) if isinstance(item, dict) else str(item) for item in items
    ]
    return texts if "list[" in kind else [",".join(texts)]


def _arguments(flag: Any, kind: str, value: Any, folder: Path) -> list[str]:
    """`kind` is the flag's type, as it is annotated."""
    if "bool" in kind:
        if not isinstance(value, bool):
            raise InputError(f"{flag.name} must be true or false, not {value!r}.")
        spellings = flag.opts if value else flag.secondary_opts
        return spellings[:1]
    texts = _texts(value, kind)
    if "Path" in kind:
        texts = [text if text == "-" else str(folder / text) for text in texts]
    if flag.param_type_name == "argument":
        return texts
    return [f"{flag.opts[0]}={text}" for text in texts]


def _warn_of_changes(folder: Path, analysis: _Analysis) -> None:
    from bayescan._report.export.ownership import digest

    for name, recorded in analysis.inputs.items():
        path = folder / name
        if not trust.is_remote(name) and path.is_file() and digest(path) != recorded:
            changes.get().append(
                f"{name} has changed since this analysis was recorded, so the results may differ."
            )
    version = analysis.versions.get("bayescan", __version__)
    if version != __version__:
        changes.get().append(
            f"This analysis was recorded by bayescan {version}, and this is {__version__}."
        )
