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
from pathlib import Path
from typing import Annotated, Any, ClassVar, cast

import typer
from typer.core import TyperCommand

from bayescan._cli import commands, counts, demo, power, satscan, transitions
from bayescan._cli.flags import changes, command_running
from bayescan._cli.groups import filled, flags_of
from bayescan._cli.options import HEADINGS, Output, Work
from bayescan._cli.repeating import read_analysis
from bayescan._cli.values import flag_name
from bayescan._common.errors import BayescanWarning, InputError, warn
from bayescan._common.version import __version__
from bayescan._tables.files.guard import under_rules

app = typer.Typer(
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    add_completion=True,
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
        if value in (None, "True"):
            return flag_name(name)
        unquoted = value.strip("'")
        return f"{flag_name(name)} {unquoted if unquoted.isalnum() else value}"

    message = re.sub(
        r"sampling=Sampling\(([^)]*)\)", lambda match: match[1].replace(",", ""), message
    )
    return re.sub(
        r"(?<![\w'/.-])([a-z_]+)(?![\w'/])(=)?((?<==)(?:'[^']*'|[\w.]*\w))?", flag, message
    )


class _Grouped(TyperCommand):
    """Its help has the flags under headings."""

    headings: ClassVar[dict[str, str]] = {}

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[Any]] = {"Arguments": [], "Options": []}
        for flag in self.get_params(ctx):
            record = flag.get_help_record(ctx)
            if record:
                heading = self.headings.get(
                    flag.name or "", f"{flag.param_type_name.capitalize()}s"
                )
                groups.setdefault(heading, []).append(record)
        for heading, records in groups.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)


def _register(command: Callable[..., None]) -> None:
    """Add a command. An argument whose type is a dataclass becomes that group of flags."""
    own = inspect.signature(command, eval_str=True).parameters
    groups: dict[str, Any] = {}
    spread = []
    headings = {}
    for name, parameter in own.items():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            for flag in flags_of(groups[name]):
                spread.append(flag)
                headings[flag.name] = HEADINGS[groups[name]]
        else:
            spread.append(parameter.replace(kind=parameter.KEYWORD_ONLY))
    names = {flag.name for flag in spread}

    def show(message: Any, *details: Any) -> None:
        print(f"Warning: {as_flags(str(message), names)}", file=sys.stderr)

    @functools.wraps(command)
    def call(**flags: Any) -> None:
        single = {name: flags[name] for name in own if name not in groups}
        try:
            with warnings.catch_warnings(), command_running(command.__name__, flags):
                warnings.simplefilter("ignore")
                warnings.simplefilter("default", BayescanWarning)
                warnings.showwarning = show  # type: ignore[assignment]
                grouped = {name: filled(group, flags) for name, group in groups.items()}
                command(**single, **grouped)
        except InputError as error:
            print(f"Error: {as_flags(str(error), names)}", file=sys.stderr)
            raise typer.Exit(2) from None

    call.__signature__ = inspect.Signature(spread)  # type: ignore[attr-defined]
    call.__annotations__ = {flag.name: flag.annotation for flag in spread}
    app.command(cls=type("Command", (_Grouped,), {"headings": headings}))(call)


def run(
    file: Annotated[Path, typer.Argument(help="A TOML file with a command and its settings.")],
    *,
    trust: Annotated[
        bool,
        typer.Option(
            "--trust",
            help="Let the file run code in its formula, replace files, write outside its own "
            "folder, and name a scheduler.",
        ),
    ] = False,
    output: Output,
    work: Work,
) -> None:
    """Repeat an analysis, from the analysis.toml that --out wrote or from a file of your own.

    \b
    Example:
      bayescan run results/analysis.toml --out again
    """
    flags = {
        name: value
        for name, value in (vars(output) | vars(work)).items()
        if value is not None and value is not False
    }
    places = None
    if not trust:
        places = (file.parent,) if output.out is None else (file.parent, output.out)
    known = cast(Any, typer.main.get_command(app)).commands
    token = changes.set([])
    try:
        command, arguments = read_analysis(file, known, flags, is_trusted=trust)
        for text in changes.get():
            warn(text)
        with under_rules(places=places), command.make_context(command.name, arguments) as context:
            command.invoke(context)
    finally:
        changes.reset(token)


for _command in (
    demo.demo,
    commands.survival,
    commands.compare,
    transitions.transitions,
    commands.scan,
    counts.counts,
    satscan.satscan,
    power.power,
    commands.report,
    run,
):
    _register(_command)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # Not every console has σ.
    gc.set_threshold(50_000)  # Imports make many objects, and hardly any garbage.
    atexit.register(gc.freeze)  # Collecting the libraries' objects would only delay the exit.
    app(prog_name="bayescan")
