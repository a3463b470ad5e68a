"""The keywords of a scan of counts.

The command line reads this module for ``--help``, so it imports no large library.
"""

# ruff: noqa: RUF009  (`keyword` returns a dataclass field.)

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

from bayescan._common.keywords import Flag, keyword


@dataclass(frozen=True, kw_only=True)
class CountKeywords:
    """Which columns hold the cases, and the people at risk."""

    cases_col: Hashable | None = keyword(
        None, "The number of cases in each row. Without it, each row is one case."
    )
    population_col: Hashable | None = keyword(None, "The people at risk, cases included.")
    expected_col: Hashable | None = keyword(
        None,
        "Expected counts, for the Poisson model. They are scaled to the number of cases. Limits "
        "on windows apply to the population if it is given too, and else to these.",
        help="Expected counts, in place of a population.",
    )
    controls_col: Hashable | None = keyword(
        None, "The people who are not cases, in place of a population."
    )
    census_date_col: Hashable | None = keyword(
        None,
        "The dates in `population`; by default its column that is called as `date_col`, ``year`` "
        "or ``date``. With one date in each period, each period has that population. Otherwise it "
        "is interpolated between the dates.",
        help="The dates in --population.",
    )
    category_col: Hashable | None = keyword(
        None,
        "For the ordinal and multinomial scans. A category dtype gives the order; else numbers go "
        "by value, and text by the alphabet.",
        help="For the ordinal and multinomial scans.",
    )
    dataset_col: Hashable | None = keyword(
        None, "Parts the rows into data sets, each with its own rates, which are scanned at once."
    )
    formula: str | None = keyword(
        None,
        "Covariates of the rows. A Poisson regression on them gives the expected counts. The "
        "permutation model takes each combination of them as a stratum. A calibrated spatial scan "
        "also takes the terms ``(1 | group)``, ``s(x)`` and ``over_space(x)``.",
        help="Covariates of stratified rows.",
    )
    missing: str = keyword(
        "raise", "What becomes of rows with a missing value.", help="raise or drop."
    )


@dataclass(frozen=True, kw_only=True)
class Adjustments:
    """What the expected counts allow for besides the formula, and how data sets are combined."""

    trend: str | float | None = keyword(
        None,
        "Adjust the Poisson model for a fitted trend in the log rate, for each period's own level "
        '(also called ``"nonparametric"``), or for a given percentage a year.',
        takes='{"linear", "quadratic", "stratified"} or float',
        help="linear, quadratic, stratified, or a percentage a year.",
    )
    adjust_weekday: bool = keyword(
        False, "Adjust for the day of the week.", takes="bool", flag=Flag.SWITCH
    )
    adjust_place: bool = keyword(
        False, "Adjust for each site's level over the whole time.", takes="bool", flag=Flag.SWITCH
    )
    combination: str = keyword(
        "multivariate",
        "Add the ratios of the data sets that go one way; or subtract those that go the other.",
        takes='{"multivariate", "adjustment"}',
        help="Of data sets: multivariate or adjustment.",
    )

    @property
    def given(self) -> list[str]:
        flags = {
            "trend": self.trend is not None,
            "adjust_weekday": self.adjust_weekday,
            "adjust_place": self.adjust_place,
        }
        return [name for name, is_given in flags.items() if is_given]


@dataclass(frozen=True, kw_only=True)
class RestrictionKeywords:
    """Which windows count as clusters, in the data and in the replicates alike."""

    min_relative_risk: float | None = keyword(
        None,
        "The least relative risk of a high cluster. Under the permutation model, it limits "
        "observed over expected.",
        takes="float",
        flag=Flag.NUMBER,
    )
    max_relative_risk: float | None = keyword(
        None, "The greatest relative risk of a low cluster.", takes="float", flag=Flag.NUMBER
    )
    min_cases: int | None = keyword(
        None, "The fewest cases in a high cluster.", takes="int", flag=Flag.COUNT
    )
