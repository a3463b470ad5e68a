"""The keywords of the survival analyses, each declared once.

A field here becomes a keyword of every function that takes its group, an entry in their
docstrings, a flag of the command line and a key of `analysis.toml`. The command line reads this
module for ``--help``, so it imports no large library.
"""

# ruff: noqa: RUF009  (`keyword` returns a dataclass field.)

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from bayescan._common.keywords import Flag, keyword

if TYPE_CHECKING:
    from bayescan._field.priors import Priors
    from bayescan._survival.sampling.options import Sampling

MISSING = ("raise", "drop", "indicator", "impute")
CASE_WEIGHTS = ("sampling", "frequency")
N_IMPUTATIONS = 20


@dataclass(frozen=True, kw_only=True)
class CohortKeywords:
    """How a table describes patients."""

    duration_col: Hashable | None = keyword(
        None, "The time from the start to the event or to censoring."
    )
    event_col: Hashable | None = keyword(None, "The column that holds 1 or true for an event.")
    # The command line has the site and the coordinates among the flags of the map.
    site_col: Hashable | None = keyword(None, "The id of each row's site.", flag=Flag.NONE)
    formula: str | None = keyword(
        None,
        'Covariates, as in ``"bs(age, df=4) + sex * C(stage)"``.',
        help="Covariates, as in 'age + sex'.",
    )
    event_value: Any = keyword(
        None,
        "The code, or a list of the codes, that mean the event. All others count as censored, "
        "which gives a cause-specific hazard.",
        takes="code or list of codes",
        flag=Flag.TEXTS,
        help="The codes that mean the event, with commas.",
    )
    entry_col: Hashable | None = keyword(
        None,
        "When each patient came under observation: a time on the scale of the durations, or with "
        "`start_col`, a value on the same calendar.",
        help="The time or date of a delayed entry.",
    )
    start_col: Hashable | None = keyword(
        None,
        "With `end_col`, dates (or numbers) in place of a duration. Time is then in days.",
        help="With --end-col, dates in place of a duration.",
    )
    end_col: Hashable | None = keyword(None, "The date of the event or of censoring.")
    strata: Hashable | Sequence[Hashable] | None = keyword(
        None,
        "Columns whose groups have their own baseline hazards.",
        takes="str or list of str",
        flag=Flag.TEXTS,
        help="Columns with their own baselines, with commas.",
    )
    missing: str = keyword(
        "raise",
        "Refuse rows with missing values, or drop them. Rows that lack only covariates can be "
        "kept: through a missing category or an indicator column, or by multiple imputation.",
        help="raise, drop, indicator or impute.",
        choices=MISSING,
    )
    x: Hashable | None = keyword(None, "The column of x or longitude.", flag=Flag.NONE)
    y: Hashable | None = keyword(None, "The column of y or latitude.", flag=Flag.NONE)
    crs: Any = keyword(
        None,
        "The coordinates' reference system, as in `Sites.from_frame`.",
        takes="str or CRS",
        flag=Flag.NONE,
    )
    subject_col: Hashable | None = keyword(
        None,
        "Whose each row is, for covariates that change, patients who move, or recurrent events. A "
        "row is at risk from `entry_col` to `duration_col`; or from `start_col` to `end_col`, with "
        "time zero at the patient's first start.",
        help="Whose each row is, if patients have several.",
    )
    periods: Sequence[float] | None = keyword(
        None,
        "Times that cut follow-up into periods. The formula may then use ``period``, as in "
        '``"stage:period"``, to let an effect change with time.',
        takes="list of float",
        flag=Flag.NUMBERS,
        help="Times that cut follow-up, for terms such as age:period.",
    )
    max_duration: float | None = keyword(
        None, "Follow-up is censored at this time.", takes="float", flag=Flag.NUMBER
    )
    closing_date: Any = keyword(
        None,
        "The end of the study: the end of those without an event or an end, and of all later ends.",
        takes="date",
        help="The end of the study, as in 2023-12-31.",
    )
    time_unit: str | None = keyword(
        None,
        "The unit of times that are not dates, for labels and for a life table.",
        help="days, weeks, months or years.",
        choices=("days", "weeks", "months", "years"),
    )
    competing_value: Any = keyword(
        None,
        "The codes of competing events. The model is then Fine and Gray's.",
        takes="code or list of codes",
        flag=Flag.TEXTS,
    )
    censored_value: Any = keyword(
        None,
        "The codes that mean censoring. With it or `competing_value`, any other code is an error.",
        takes="code or list of codes",
        flag=Flag.TEXTS,
        help="The codes that mean censoring.",
    )
    recurrent: bool = keyword(
        False,
        "Patients may have several events, and each has a frailty of their own.",
        takes="bool",
        flag=Flag.SWITCH,
    )
    population_hazard_col: Hashable | None = keyword(
        None,
        "The population's hazard at each row's exit, per unit of time. The model is then that of "
        "the excess hazard.",
    )
    life_table: Any = keyword(
        None,
        "The population's hazards from a life table, which also gives net survival; see "
        "`read_life_table`.",
        takes="LifeTable, DataFrame or path",
        flag=Flag.PATHS,
        help="A life table for the excess model; repeat it for each file.",
    )
    age_col: Hashable | None = keyword(None, "For the life table: the age in years at time zero.")
    sex_col: Hashable | None = keyword(None, "For the life table: the patient's sex.")
    year_col: Hashable | None = keyword(
        None,
        "For the life table: the year or date of time zero, which `start_col` may give instead.",
        help="For the life table: the year or date of time zero.",
    )
    case_weight_col: Hashable | None = keyword(
        None, "Each row's weight: how many patients of the population it stands for."
    )
    case_weights: str = keyword(
        "sampling",
        "What those weights are: inverse probabilities of being in the sample, whose scale does "
        "not matter, or counts of identical patients.",
        help="sampling, or frequency for counts of identical patients.",
        choices=CASE_WEIGHTS,
    )
    n_imputations: int = keyword(
        N_IMPUTATIONS,
        'With ``missing="impute"``, how many completed tables are fitted and pooled.',
        help="With --missing impute, how many completed tables are pooled.",
        takes="int",
        flag=Flag.COUNT,
    )
    imputation_col: Hashable | None = keyword(
        None,
        "For your own imputations, stacked in one table: the column that numbers them. Number 0 "
        "may hold the data with their gaps, as in the long format of R's mice.",
        help="The column that numbers your own stacked imputations.",
    )


@dataclass(frozen=True, kw_only=True)
class FrailtyKeywords:
    """The choice of one kind of frailty. A comparison takes a list of kinds instead."""

    frailty: str = keyword(
        "leroux",
        "How the frailties of neighbouring sites depend on each other.",
        takes='{"leroux", "icar", "bym2", "iid"}',
        help="leroux, icar, bym2 or iid.",
    )


@dataclass(frozen=True, kw_only=True)
class ModelKeywords:
    """The frailty model, and how it is fitted."""

    weights: Any = keyword(
        None,
        "Which sites are neighbours; by default from the geometry. A file is GAL, GWT, an INLA "
        "graph, a FleXScan matrix or a table of pairs.",
        takes="libpysal Graph or W, table of pairs, or path",
        flag=Flag.PATH,
        help="Neighbours: GAL, GWT, INLA, FleXScan, or a table of pairs.",
    )
    engine: str = keyword(
        "pymc",
        "Sampling with NUTS, or a nested Laplace approximation that takes seconds.",
        help="pymc, or laplace for an answer in seconds.",
        choices=("pymc", "laplace"),
    )
    priors: Priors | None = keyword(
        None,
        "The priors, for both engines.",
        takes="Priors",
        flag=Flag.JSON,
        help="JSON, as in '{\"frailty_sd\": [1, 0.01]}'.",
    )
    # The command line has a flag for each argument of `Sampling`.
    sampling: Sampling | None = keyword(
        None, "How the PyMC engine samples.", takes="Sampling", flag=Flag.NONE
    )


@dataclass(frozen=True, kw_only=True)
class ScanModelKeywords(ModelKeywords):
    """The same, with what only a scan needs."""

    bayes_factor_threshold: float = keyword(
        30,
        "The Bayes factor from which the model with a cluster effect is kept.",
        takes="float",
        flag=Flag.NUMBER,
    )
    scan_term: str = keyword(
        "site",
        "The term in which to look for clusters: the sites' frailty, or a slope such as "
        '``"over_space(year)"`` from the formula.',
        help="site, or a slope of the formula such as 'over_space(year)'.",
    )
