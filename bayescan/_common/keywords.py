"""Keywords: declaring each one once, and answering one that a function does not take.

A group of keywords is a dataclass whose fields are made by `keyword`. A public function names the
group as one parameter, and `spells_out_keywords` turns that into a keyword for each field: in the
signature, in the docstring and in the call. The command line makes its flags, and so the keys of
`analysis.toml`, from the same fields. Nothing here imports a large library.
"""

import dataclasses
import enum
import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from bayescan._common.errors import InputError, choice, listing, suggestion

Function = TypeVar("Function", bound=Callable[..., Any])
Returned = TypeVar("Returned")

_WINDOW_LIMIT = re.compile(r"(min|max)_(share|sites|individuals|radius|area)")
_CASE_WEIGHT = re.compile(r"(case_|sample_|sampling_)?weights?(_col)?")
# What other libraries call a keyword of ours.
_OTHER_NAMES = {"seed": "rng", "random_state": "rng", "random_seed": "rng"}


class Flag(enum.Enum):
    """How a keyword is written on the command line."""

    NONE = enum.auto()  # It has no flag of its own.
    TEXT = enum.auto()
    TEXTS = enum.auto()  # Several, with commas between them.
    COUNT = enum.auto()
    NUMBER = enum.auto()
    NUMBERS = enum.auto()  # Several, with commas between them.
    SWITCH = enum.auto()  # `--name`; if the default is None, also `--no-name`.
    PATH = enum.auto()
    PATHS = enum.auto()  # The flag is repeated for each file.
    JSON = enum.auto()


@dataclass(frozen=True)
class Declaration:
    """All that is known of a keyword besides its name, its annotation and its default."""

    takes: str
    doc: str
    help: str
    flag: Flag
    choices: Collection[str]


def keyword(
    default: Any,
    doc: str,
    *,
    takes: str = "str",
    flag: Flag = Flag.TEXT,
    help: str | None = None,
    choices: Collection[str] = (),
) -> Any:
    """Declare a field of a group of keywords.

    `doc` goes into the docstrings, under the type that `takes` gives in words. `help` replaces it
    in ``--help``, where the Python text would be too long or would not fit. Any value outside
    `choices` is refused, whether or not the analysis comes to use the keyword.
    """
    if choices:
        takes = "{" + ", ".join(f'"{name}"' for name in choices) + "}"
    declaration = Declaration(takes, doc, help or doc.replace("`", ""), flag, choices)
    return dataclasses.field(default=default, metadata={"keyword": declaration})


def declaration_of(field: dataclasses.Field[Any]) -> Declaration | None:
    return field.metadata.get("keyword")


def check_switch(name: str, value: Any) -> None:
    """Refuse a value such as "no", which Python would take for true."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()  # One of NumPy's scalars.
    if value is not None and not (isinstance(value, int) and value in (0, 1)):
        raise InputError(f"{name} must be True or False, not {value!r}.")


def _check_values(group: Any) -> None:
    """Make the checks that follow from the declarations alone."""
    for field in dataclasses.fields(group):
        declaration = declaration_of(field)
        value = getattr(group, field.name)
        if declaration is None or value is field.default:
            continue
        if declaration.choices:
            choice(field.name, value, declaration.choices)
        if declaration.takes == "bool":
            check_switch(field.name, value)


def _hint(name: str, known: list[str]) -> str:
    """What the user may have meant by an unknown keyword."""
    if _OTHER_NAMES.get(name) in known:
        return f" Give {_OTHER_NAMES[name]}=."
    if _WINDOW_LIMIT.fullmatch(name) and "windows" in known:
        return f" Give windows=Circular({name}=...)."
    if _CASE_WEIGHT.fullmatch(name) and "duration_col" in known:
        return (
            " For the weights of patients, give case_weight_col=. The keyword weights says which "
            "sites are neighbours."
        )
    return suggestion(name, known)


def checks_keywords(function: Function) -> Function:
    """Refuse an unknown keyword with an `InputError` that suggests the right one."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        for name in keywords:
            if name not in known:
                raise InputError(
                    f"{name} is not an option of {function.__name__}.{_hint(name, known)} "
                    f"It takes {listing(known, 80, quote=False)}."
                )
        return function(*arguments, **keywords)

    return cast(Function, checked)


def _groups_of(function: Callable[..., Any]) -> dict[str, Any]:
    """The keyword-only parameters whose annotation is a group of keywords, with that group."""
    groups = {}
    for name, parameter in inspect.signature(function).parameters.items():
        kind: Any = parameter.annotation
        if isinstance(kind, str):
            kind = function.__globals__.get(kind)
        is_group = dataclasses.is_dataclass(kind) and all(
            declaration_of(field) for field in dataclasses.fields(kind)
        )
        if is_group and parameter.kind is parameter.KEYWORD_ONLY:
            groups[name] = kind
    return groups


def _documented(group: Any) -> str:
    """A group's entries under "Parameters", in numpydoc's form."""
    lines = []
    for field in dataclasses.fields(group):
        declaration = field.metadata["keyword"]
        optional = ", optional" if field.default is None else ""
        lines.append(f"{field.name} : {declaration.takes}{optional}")
        lines += textwrap.wrap(declaration.doc, 92, initial_indent="    ", subsequent_indent="    ")
    return "\n".join(lines)


def spells_out_keywords(function: Callable[..., Returned]) -> Callable[..., Returned]:
    """Let callers give the fields of each group of keywords, one by one.

    In the docstring, a line such as ``{columns}`` stands for the entries of the group that the
    parameter `columns` receives. Unknown keywords are refused, as by `checks_keywords`.
    """
    groups = _groups_of(function)
    signature = inspect.signature(function)
    parameters = []
    for name, parameter in signature.parameters.items():
        if name not in groups:
            parameters.append(parameter)
            continue
        for field in dataclasses.fields(groups[name]):
            parameters.append(
                parameter.replace(name=field.name, default=field.default, annotation=field.type)
            )

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Returned:
        grouped = {}
        for name, group in groups.items():
            given = [field.name for field in dataclasses.fields(group) if field.name in keywords]
            grouped[name] = group(**{key: keywords.pop(key) for key in given})
            _check_values(grouped[name])
        return function(*arguments, **keywords, **grouped)

    call.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    call.__annotations__["return"] = signature.return_annotation
    call.__doc__ = inspect.cleandoc(function.__doc__ or "")
    for name, group in groups.items():
        call.__doc__ = call.__doc__.replace(f"{{{name}}}", _documented(group))
    return checks_keywords(call)
