"""Answering a keyword that a public function does not take."""

import functools
import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar, cast

from bayescan._common.errors import InputError, listing, suggestion

Function = TypeVar("Function", bound=Callable[..., Any])
_LIMIT = re.compile(r"(min|max)_(share|sites|individuals|radius|area)")


def checks_keywords(function: Function) -> Function:
    """Refuse an unknown keyword with an `InputError` that suggests the right one."""
    known = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        for name in keywords.keys() - set(known):
            hint = suggestion(name, known)
            if name in ("seed", "random_state", "random_seed") and "rng" in known:
                hint = " Give rng=."
            elif _LIMIT.fullmatch(name) and "windows" in known:
                hint = f" Give windows=Circular({name}=...)."
            raise InputError(
                f"{name} is not an option of {function.__name__}.{hint} It takes "
                f"{listing([name for name in known if name != 'self'], 60, quote=False)}."
            )
        return function(*arguments, **keywords)

    return cast(Function, checked)
