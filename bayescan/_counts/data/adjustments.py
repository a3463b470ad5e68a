"""Adjusting a scan for a trend, for weekdays or for place; and restricting its clusters."""

import math
import re
from dataclasses import replace

import numpy as np

from bayescan._common.errors import InputError, choice, number_within, whole_number
from bayescan._counts.keywords import Adjustments
from bayescan._counts.model.rates import (
    LEVEL_FOR_EACH_PERIOD,
    TRENDS,
    period_years,
    trend_words,
    with_trend,
)
from bayescan._counts.study import CountStudy
from bayescan._space.windows.cylinders import Cylinders
from bayescan.statistics._registry import is_built_in

_PERCENTAGE = re.compile(r"[-+]?[0-9]+[.]?[0-9]*")


def adjusted(
    study: CountStudy, adjustments: Adjustments, cylinders: Cylinders | None
) -> CountStudy:
    """Replicates keep the totals that an adjustment fits one by one."""
    if cylinders is None:
        return study
    if adjustments.adjust_weekday and not cylinders._may_be_daily:
        raise InputError("adjust_weekday needs periods of one day.")
    trend = _checked_trend(adjustments.trend)
    sizes = study.sizes
    words = []
    if trend is not None:
        years = period_years(cylinders)
        layers = zip(study.cases, study.sizes, strict=True)
        sizes = np.array([with_trend(cases, own, trend, years) for cases, own in layers])
        words.append(trend_words(trend, cylinders._period))
    if adjustments.adjust_place:
        words.append("place")
    if adjustments.adjust_weekday:
        words.append("the day of the week")
    fixed = _fixed_part(study, adjustments, trend)
    return replace(study, sizes=sizes, fixed=fixed, adjustments=words)


def _checked_trend(trend: str | float | None) -> str | float | None:
    if trend is None:
        return None
    if isinstance(trend, str) and _PERCENTAGE.fullmatch(trend):  # As the command line gives it.
        trend = float(trend)
    if isinstance(trend, str):
        return choice("trend", trend, TRENDS)
    return number_within("trend", trend, -100, 1e4, ends="(]")


def _fixed_part(study: CountStudy, adjustments: Adjustments, trend: str | float | None) -> str:
    by_period = trend in LEVEL_FOR_EACH_PERIOD
    # The permutation model has the weekdays among its strata.
    by_weekday = adjustments.adjust_weekday and study.individuals is None
    if adjustments.adjust_place and (by_period or by_weekday):
        raise InputError(
            "adjust_place cannot join adjust_weekday or a level for each period. "
            "method='space-time-permutation' adjusts for all three."
        )
    if by_period and study.has_data_sets:
        raise InputError(
            "A level for each period cannot join several data sets. Give another trend."
        )
    if by_period:
        return "period"
    if adjustments.adjust_place:
        return "site"
    return "weekday" if by_weekday else "total"


def _check_restrictable(study: CountStudy, option: str) -> None:
    if study.has_categories or not is_built_in(study.statistic):
        raise InputError(
            f"{option} is for the Poisson, Bernoulli and permutation models. Leave it out."
        )


def with_risk_limits(study: CountStudy, least: float | None, most: float | None) -> CountStudy:
    """`least` is the least relative risk of a high cluster, and `most` the most of a low one."""
    if least is None and most is None:
        return study
    _check_restrictable(study, "A limit on the relative risk")
    if study.has_data_sets:
        raise InputError("A limit on the relative risk cannot join several data sets. Scan each.")
    if least is not None:
        least = number_within("min_relative_risk", least, 1, math.inf, ends="[)")
    if most is not None:
        most = number_within("max_relative_risk", most, 0, 1)
    return replace(study, risk_limits=[least or 1.0, 1.0 if most is None else most])


def with_least_cases(study: CountStudy, least: int | None) -> CountStudy:
    if least is None:
        return study
    _check_restrictable(study, "min_cases")
    return replace(study, least_cases=[whole_number("min_cases", least), 0])
