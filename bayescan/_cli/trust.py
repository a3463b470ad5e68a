"""What an analysis file may ask for without --trust.

Such a file may come from anyone. It writes only below its own folder, replaces nothing, connects
nowhere and runs no code. The flags that the user types are their own, and are not checked here.
"""

import re
from pathlib import Path
from typing import Any

from bayescan._cli.flags import OUTPUTS
from bayescan._cli.values import flag_name
from bayescan._common.errors import InputError
from bayescan._tables.files.guard import is_below

# A web address, a Windows share, or one of GDAL's virtual file systems.
_REMOTE = re.compile(r"[/\\]{2}|[/\\]+vsi|[a-z][a-z0-9+]+:[/\\]", re.IGNORECASE)


def is_remote(path: str) -> bool:
    return _REMOTE.match(path) is not None


def check_path(file: Path, name: str, value: str) -> None:
    """Check a path as the file spells it."""
    if is_remote(value):
        raise _refusal(file, f"connect to {value}", name)
    if name in OUTPUTS and not is_below(file.parent / value, file.parent):
        raise _refusal(file, f"write to {value}, outside its own folder", name)


def checked_settings(file: Path, settings: dict[str, Any]) -> dict[str, Any]:
    """The file's settings other than paths, with its formula in the form that was checked."""
    if settings.get("overwrite") is True:
        raise _refusal(file, "replace files", "overwrite")
    if "scheduler" in settings:
        raise _refusal(file, f"connect to {settings['scheduler']}", "scheduler")
    if "formula" not in settings:
        return settings
    from bayescan._field.terms.registry import check_safe
    from bayescan._tables.formula.trust import with_quoted_columns

    if not isinstance(settings["formula"], str):
        raise InputError(f"In {file.name}, formula must be text, as in formula = 'age + sex'.")
    formula = with_quoted_columns(settings["formula"])
    check_safe(formula, columns=())
    return settings | {"formula": formula}


def _refusal(file: Path, action: str, name: str) -> InputError:
    own_flag = ""
    if name in ("out", "overwrite", "scheduler"):
        own_flag = f", or give {flag_name(name)} yourself"
    return InputError(
        f"{file.name} asks to {action}. If you trust the file, give --trust{own_flag}."
    )
