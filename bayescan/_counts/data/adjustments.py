"""Adjusting a scan over time for a trend, for weekdays or for place."""

from dataclasses import dataclass, replace

import numpy as np

from bayescan._common.errors import InputError, choice, number_within
from bayescan._counts.model.rates import (
    LEVEL_FOR_EACH_PERIOD,
    TRENDS,
    period_years,
    trend_words,
    with_trend,
)
from bayescan._counts.study import CountStudy
from bayescan._space.windows.cylinders import Cylinders


@dataclass(frozen=True, kw_only=True)
class Adjustments:
    """See `scan_counts`."""

    trend: str | float | None = None
    adjust_weekday: bool = False
    adjust_place: bool = False
    combination: str = "multivariate"

    @property
    def given(self) -> list[str]:
        flags = {
            "trend": self.trend is not None,
            "adjust_weekday": self.adjust_weekday,
            "adjust_place": self.adjust_place,
        }
        return [name for name, is_given in flags.items() if is_given]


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
        words.append(trend_words(trend))
    if adjustments.adjust_place:
        words.append("place")
    if adjustments.adjust_weekday:
        words.append("the day of the week")
    fixed = _fixed_part(study, adjustments, trend)
    return replace(study, sizes=sizes, fixed=fixed, adjustments=words)


def _checked_trend(trend: str | float | None) -> str | float | None:
    if trend is None:
        return None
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
