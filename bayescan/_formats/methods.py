"""Saving statistics and windows: built-in ones by name, and a user's own as a stand-in."""

import copy
from typing import Any, NoReturn

from bayescan._common.errors import InputError, Notes
from bayescan._space.sites.sites import Sites
from bayescan._space.windows.cylinders import Cylinders
from bayescan._space.windows.families import Circular, Elliptic, Windows
from bayescan._space.windows.limits import Limits
from bayescan._space.windows.satscan_windows import SatscanWindows
from bayescan._space.windows.sets import Flexible, Sets
from bayescan.statistics._base import Observations, Statistic
from bayescan.statistics._registry import BUILT_IN, is_built_in, resolve

_FAMILIES: dict[str, type[Windows]] = {
    kind.__name__: kind for kind in (Circular, Cylinders, Elliptic, Flexible, SatscanWindows, Sets)
}
_TRAITS = ("name", "title", "directed", "rank_based", "_has_own_null")


class _AbsentStatistic(Statistic):
    _has_own_null = False

    def __init__(self, chosen: dict[str, Any]) -> None:
        self._saved_choices = chosen

    def _chosen(self) -> dict[str, Any]:
        return self._saved_choices

    def _rows(self, data: Observations) -> NoReturn:
        raise InputError(
            f"That needs the code of the statistic {self.name!r}, which a file cannot hold. "
            "Open it with bayescan.load(path, method=...)."
        )


class _AbsentWindows(Windows):
    def __init__(self, label: str, limits: Limits) -> None:
        self._label = label
        self._limits = limits

    def __repr__(self) -> str:
        return f"{self._label}({self._limits})"

    def _on(self, sites: Sites, occupied: Any, notes: Notes) -> NoReturn:
        raise InputError(
            f"That needs the code of the windows {self!r}, which a file cannot hold. "
            "Open it with bayescan.load(path, windows=...)."
        )


def statistic_fields(statistic: Statistic) -> dict[str, Any]:
    return {
        "traits": {name.lstrip("_"): getattr(statistic, name) for name in _TRAITS},
        "options": statistic._options() if is_built_in(statistic) else None,
        "chosen": statistic._chosen(),
    }


def statistic_from(
    given: Any, traits: dict[str, Any], options: dict[str, Any] | None, chosen: dict[str, Any]
) -> Statistic:
    if options is not None:
        return BUILT_IN[traits["name"]](**options)
    if given is None:
        statistic: Statistic = _AbsentStatistic(chosen)
        vars(statistic).update({name: traits[name.lstrip("_")] for name in _TRAITS})
        return statistic
    statistic = resolve(given)
    if statistic.name != traits["name"]:
        raise InputError(
            f"The result was made by the statistic {traits['name']!r}, not {statistic.name!r}."
        )
    statistic = copy.copy(statistic)
    vars(statistic).update({name: chosen[name] for name in chosen.keys() & statistic._chosen()})
    return statistic


def windows_fields(windows: Windows) -> dict[str, Any]:
    is_ours = type(windows) in _FAMILIES.values()
    return {
        "family": getattr(windows, "_label", type(windows).__name__),
        "limits": windows._limits,
        "options": windows._options() if is_ours else None,
        "pairs": getattr(windows, "_pairs", None) if is_ours else None,
    }


def windows_from(
    given: Any, family: str, limits: Limits, options: dict[str, Any] | None, pairs: Any
) -> Windows:
    if options is not None:
        windows = _FAMILIES[family](**options)
        windows._limits = limits
        if isinstance(windows, Flexible):
            windows._pairs = pairs
        return windows
    if given is None:
        return _AbsentWindows(family, limits)
    given = given._in_space
    if type(given).__name__ != family or given._limits != limits:
        raise InputError(f"The result was made with the windows {family}({limits}), not {given!r}.")
    return given
