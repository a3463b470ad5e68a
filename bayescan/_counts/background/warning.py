"""The cheap check of an uncalibrated scan over time: do the data behave as its replicates do?"""

from collections.abc import Callable

from bayescan._common.errors import Notes, in_prose
from bayescan._counts.background import departures
from bayescan._counts.background.margins import Table

_LEVEL = 0.007  # Of each of up to five tests, so that clean data seldom get a warning.
_LEAST_RATIO = 1.05  # In very large data, a smaller excess is sure, and harmless.


def warn_of_departures(
    tables: list[Table],
    *,
    may_be_daily: bool,
    may_adjust_weekday: bool,
    can_calibrate: bool,
    notes: Notes,
) -> None:
    """There is a table for each data set, without the cells of significant clusters."""
    tables = [table for table in tables if table.variances.any()]

    def found_by(test: Callable[[Table], departures.Departure]) -> float | None:
        """The largest ratio, among the data sets in which the test finds one."""
        ratios = [
            ratio
            for ratio, p_value in map(test, tables)
            if p_value * len(tables) < _LEVEL and ratio > _LEAST_RATIO
        ]
        return max(ratios, default=None)

    found = []
    remedies = ["calibrate=True allows for that."]
    if not can_calibrate:
        remedies = ["calibrate=True allows for that, on one data set without purely_spatial_too."]
    if found_by(departures.of_sites):
        found.append("some sites have higher rates than others throughout")
    if found_by(departures.of_periods):
        found.append("the whole map rises and falls from period to period")
    if may_be_daily and found_by(departures.of_weekdays):
        found.append("the counts have a weekday pattern")
        if may_adjust_weekday:
            remedies.append("adjust_weekday=True allows for the weekdays alone.")
    if dispersion := found_by(departures.of_cells):
        found.append(
            f"the counts' variance is {dispersion:.1f} times that of independent cases "
            "(overdispersion)"
        )
    if found_by(departures.of_spells):
        found.append("counts stay high or low for several periods on end")
    if found:
        problem = (
            f"Apart from any significant cluster, {in_prose(found)}. The p-values do not allow "
            "for that, so they are too small, and an alarm may be false."
        )
        notes.warn(" ".join([problem, *remedies]))
