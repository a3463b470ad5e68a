"""Finding a statistic by name."""

import functools
import importlib.metadata
from collections.abc import Callable
from typing import Any, TypeVar

from bayescan._common.errors import InputError, choice, listing
from bayescan.statistics._base import MaskStatistic, Statistic
from bayescan.statistics._categories import Multinomial, Ordinal
from bayescan.statistics._counts import Bernoulli, Poisson, SpaceTimePermutation
from bayescan.statistics._curves import DBUSS, MBUSS, NPFSS, PFSS
from bayescan.statistics._hotelling import HFSS
from bayescan.statistics._manova import MPFSS
from bayescan.statistics._pointwise import DFFSS, MDFFSS, MRBFSS, URBFSS
from bayescan.statistics._values import MG, MNP, UG, UNP, WeightedNormal

Method = str | Statistic | type[Statistic] | Callable[..., float]
Registered = TypeVar("Registered")

_ENTRY_POINTS = "bayescan.statistics"
_OF_VALUES = (UG, UNP, WeightedNormal, MG, MNP)
_OF_CURVES = (PFSS, DFFSS, NPFSS, URBFSS, HFSS, MBUSS, DBUSS, MPFSS, MDFFSS, MRBFSS)
_OF_COUNTS = (Poisson, Bernoulli, SpaceTimePermutation, Multinomial, Ordinal)
_MANOVA_TESTS = ("lh", "pillai", "roy", "wilks")
BUILT_IN: dict[str, Callable[..., Statistic]] = {
    **{kind.name: kind for kind in (*_OF_VALUES, *_OF_CURVES, *_OF_COUNTS)},
    **{f"mpfss-{test}": functools.partial(MPFSS, test=test) for test in _MANOVA_TESTS},
}
_registered: dict[str, Any] = {}


def register(
    statistic: Registered, name: str | None = None, *, overwrite: bool = False
) -> Registered:
    """Make a statistic available as ``method="name"``. It also works as a class decorator.

    Parameters
    ----------
    statistic : Statistic, Statistic subclass or function of (values, mask)
    name : str, optional
        By default its own `name`. Letter case does not matter.
    overwrite : bool
        Replace an earlier registration. A built-in method cannot be replaced.

    Returns
    -------
    The statistic, as it was given.

    Examples
    --------
    >>> _ = bs.statistics.register(bs.statistics.HFSS(n_components=3), "hfss-3")
    >>> "hfss-3" in bs.statistics.names()
    True
    """
    own_name = _instance(statistic).name
    name = (name or own_name).strip().lower()
    if name in BUILT_IN:
        raise InputError(f"{name!r} is a built-in method. Choose another name.")
    if name in _registered and not overwrite:
        raise InputError(f"{name!r} is registered already. Give overwrite=True to replace it.")
    _registered[name] = statistic
    return statistic


def _plug_ins() -> dict[str, Any]:
    points = importlib.metadata.entry_points(group=_ENTRY_POINTS)
    return {point.name.lower(): point for point in points}


def names() -> list[str]:
    """The names that ``method=`` accepts: built in, registered, and from installed plug-ins.

    Returns
    -------
    list of str

    Examples
    --------
    >>> bs.statistics.names()[:2]
    ['ug', 'unp']
    """
    return list(dict.fromkeys([*BUILT_IN, *_registered, *_plug_ins()]))


def resolve(method: Any) -> Statistic:
    if not isinstance(method, str):
        return _instance(method)
    name = method.strip().lower()
    if name in BUILT_IN:
        return BUILT_IN[name]()
    if name in _registered:
        return _instance(_registered[name])
    point = _plug_ins()[choice("method", method, names())]
    try:
        return _instance(point.load())
    except Exception as error:
        raise InputError(
            f"The plug-in {point.value} for method {name!r} cannot be loaded: {error!r}. "
            "Repair or reinstall it."
        ) from error


def _instance(method: Any) -> Statistic:
    if isinstance(method, type) and issubclass(method, Statistic):
        return method()
    if isinstance(method, Statistic):
        return method
    if callable(method):
        return MaskStatistic(method)
    raise InputError(f"method must be a name, a Statistic or a function, not {method!r}.")


def is_built_in(statistic: Statistic) -> bool:
    return statistic.name in BUILT_IN and type(statistic) is type(BUILT_IN[statistic.name]())


def check_shape(statistic: Statistic, shape: str, description: str) -> None:
    if shape not in statistic.shapes:
        fitting = [name for name, make in BUILT_IN.items() if shape in make().shapes]
        raise InputError(
            f"Method {statistic.name!r} is for {' or '.join(statistic.shapes)} data, but these "
            f"are {shape}: {description}. Use one of {listing(fitting, 20)}."
        )
