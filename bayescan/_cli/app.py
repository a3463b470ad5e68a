"""The application: registering commands, and turning errors and warnings into messages."""

from __future__ import annotations

import atexit
import dataclasses
import functools
import gc
import inspect
import re
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

from bayescan._cli import commands, demo, power
from bayescan._cli.flags import running
from bayescan._common.errors import BayescanWarning, InputError
from bayescan._common.version import __version__

app = typer.Typer(
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    add_completion=False,
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(is_asked: bool) -> None:
    if is_asked:
        print(f"bayescan {__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[bool, typer.Option("--version", callback=_version, is_eager=True)] = False,
) -> None:
    """Find where on a map people survive longer or shorter, or where values differ.

    \b
    Example:
      bayescan demo
    """


def as_flags(message: str, names: set[str]) -> str:
    """A message about Python's arguments, in the command line's words."""

    def flag(match: re.Match[str]) -> str:
        name, equals, value = match.groups()
        if name not in names or not (equals or "_" in name):
            return match[0]
        shown = (
            ""
            if value in (None, "True")
            else f" {value.strip(chr(39)) if value.strip(chr(39)).isalnum() else value}"
        )
        return f"--{name.replace('_', '-')}{shown}"

    message = re.sub(
        r"sampling=Sampling\(([^)]*)\)", lambda match: match[1].replace(",", ""), message
    )
    return re.sub(
        r"(?<![\w'/.-])([a-z_]+)(?![\w'/])(=)?((?<==)(?:'[^']*'|[\w.]*\w))?", flag, message
    )


def _register(command: Callable[..., None]) -> None:
    """Add a command. An argument whose type is a dataclass becomes that group of flags."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in own.items() if dataclasses.is_dataclass(p.annotation)
    }
    spread = [
        flag.replace(kind=flag.KEYWORD_ONLY)
        for name, parameter in own.items()
        for flag in (
            inspect.signature(groups[name]).parameters.values() if name in groups else [parameter]
        )
    ]
    names = {flag.name for flag in spread}

    def show(message: Any, *details: Any) -> None:
        print(f"Warning: {as_flags(str(message), names)}", file=sys.stderr)

    @functools.wraps(command)
    def run(**flags: Any) -> None:
        running.set((command.__name__, dict(flags)))
        grouped = {
            name: kind(**{f.name: flags.pop(f.name) for f in dataclasses.fields(kind)})
            for name, kind in groups.items()
        }
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                warnings.simplefilter("default", BayescanWarning)
                warnings.showwarning = show  # type: ignore[assignment]
                command(**flags, **grouped)
        except InputError as error:
            print(f"Error: {as_flags(str(error), names)}", file=sys.stderr)
            raise typer.Exit(2) from None

    run.__signature__ = inspect.Signature(spread)  # type: ignore[attr-defined]
    run.__annotations__ = {flag.name: flag.annotation for flag in spread}
    app.command()(run)


for _command in (
    demo.demo,
    commands.survival,
    commands.compare,
    commands.scan,
    commands.counts,
    commands.satscan,
    power.power,
    commands.report,
):
    _register(_command)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # Not every console has σ.
    atexit.register(gc.freeze)  # Collecting the libraries' objects would only delay the exit.
    app(prog_name="bayescan")
