"""The scans of survival times."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from bayescan._common.arrays import Seed
from bayescan._common.errors import InputError, Notes, choice
from bayescan._common.keywords import checks_keywords
from bayescan._engine.replicates import Resources
from bayescan._field.algebra.structure import FRAILTIES
from bayescan._field.priors import Priors
from bayescan._inference.options import Settings, check_options, check_resources
from bayescan._inference.search import search
from bayescan._report.result import ScanResult
from bayescan._space.sites.sites import Sites
from bayescan._space.windows.cylinders import check_dates
from bayescan._space.windows.families import Windows
from bayescan._survival.classical.scans import CLASSICAL, ClassicalStudy
from bayescan._survival.data.columns import CohortColumns
from bayescan._survival.data.diagnosis import by_diagnosis, stratum_periods
from bayescan._survival.data.patients import read_cohort
from bayescan._survival.model.frailty import FrailtyStudy
from bayescan._survival.model.options import ModelOptions
from bayescan._survival.model.study import SurvivalStudy
from bayescan._survival.results.presenter import ClassicalPresenter, FrailtyPresenter
from bayescan._survival.sampling.nuts import Sampling
from bayescan._tables.columns.access import notes_of


@checks_keywords
def scan_survival(
    patients: pd.DataFrame,
    sites: Sites | None = None,
    *,
    duration_col: Hashable | None = None,
    event_col: Hashable | None = None,
    site_col: Hashable | None = None,
    formula: str | None = None,
    event_value: Any = None,
    entry_col: Hashable | None = None,
    start_col: Hashable | None = None,
    end_col: Hashable | None = None,
    strata: Hashable | Sequence[Hashable] | None = None,
    missing: str = "raise",
    x: Hashable | None = None,
    y: Hashable | None = None,
    crs: Any = None,
    subject_col: Hashable | None = None,
    periods: Sequence[float] | None = None,
    max_duration: float | None = None,
    closing_date: Any = None,
    time_unit: str | None = None,
    competing_value: Any = None,
    censored_value: Any = None,
    recurrent: bool = False,
    population_hazard_col: Hashable | None = None,
    life_table: Any = None,
    age_col: Hashable | None = None,
    sex_col: Hashable | None = None,
    year_col: Hashable | None = None,
    date_col: Hashable | None = None,
    method: str = "frailty",
    frailty: str = "leroux",
    weights: Any = None,
    engine: str = "pymc",
    priors: Priors | None = None,
    sampling: Sampling | None = None,
    bayes_factor_threshold: float = 30,
    windows: Windows | None = None,
    n_replicates: int = 999,
    alpha: float = 0.05,
    secondary: str = "disjoint",
    max_clusters: int | None = None,
    direction: str = "both",
    gumbel: bool = False,
    calibrate: bool | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> ScanResult:
    """Find where patients survive longer or shorter.

    Parameters
    ----------
    patients : DataFrame
        One row for each patient, or with `subject_col` several. A column that it lacks is looked
        up on the map. Rows with coordinates and no `site_col` are placed in the map's polygons.
    sites : Sites, optional
        The map. Without it, the rows' own coordinates are used: those of each site if there is
        a `site_col`, and else those of each patient.
    duration_col, event_col, site_col : str
        The time from the start to the event or to censoring; 1 or true for an event; the site.
    formula : str, optional
        Covariates, as in ``"bs(age, df=4) + sex * C(stage)"``.
    event_value : optional
        The code, or a list of the codes, that mean the event. All others count as censored,
        which gives a cause-specific hazard.
    entry_col : str, optional
        When each patient came under observation: a time on the scale of the durations, or
        with `start_col`, a value on the same calendar.
    start_col, end_col : str, optional
        Dates (or numbers), in place of a duration. Time is then in days.
    strata : str or list of str, optional
        Columns whose groups have their own baseline hazards.
    missing : {"raise", "drop", "indicator"}
        Refuse rows with missing values, drop them, or keep those that lack a covariate through
        a missing category or an indicator column.
    x, y, crs : optional
        The columns of coordinates and their CRS, as in `Sites.from_frame`.
    subject_col : str, optional
        Whose each row is, for covariates that change, patients who move, or recurrent events. A
        row is at risk from `entry_col` to `duration_col`; or from `start_col` to `end_col`, with
        time zero at the patient's first start.
    periods : list of float, optional
        Times that cut follow-up into periods. The formula may then use ``period``, as in
        ``"stage:period"``, to let an effect change with time.
    max_duration : float, optional
        Follow-up is censored at this time.
    closing_date : date, optional
        The end of the study: the end of those without an event or an end, and of all later ends.
    time_unit : {"days", "weeks", "months", "years"}, optional
        The unit of times that are not dates, for labels and for a life table.
    competing_value : optional
        The codes of competing events. The model is then Fine and Gray's.
    censored_value : optional
        The codes that mean censoring. With it or `competing_value`, any other code is an error.
    recurrent : bool
        Patients may have several events, and each has a frailty of their own.
    population_hazard_col : str, optional
        The population's hazard at each row's exit, per unit of time. The model is then that of
        the excess hazard.
    life_table : LifeTable, DataFrame or path, optional
        The same from a life table, which also gives net survival; see `read_life_table`.
    age_col, sex_col, year_col : str, optional
        For the life table: the age in years at time zero, the sex, and the year or date of time
        zero, which `start_col` may give instead.
    date_col : str, optional
        The date of diagnosis, for a classical scan with ``windows=Cylinders(...)``. Each period has
        its own baseline, so a cluster differs from the rest of the map in the same periods.
    method : {"frailty", "exponential", "weibull", "logrank"}
        The classical three assume that patients at a site are independent.
    frailty : {"leroux", "icar", "iid"}
    weights : libpysal Graph or W, table of pairs, or path, optional
        Which sites are neighbours; by default from the geometry. A file is GAL, GWT, an INLA
        graph, a FleXScan matrix or a table of pairs.
    engine : {"pymc", "laplace"}
        NUTS, or a nested Laplace approximation that takes seconds.
    priors : Priors, optional
    sampling : Sampling, optional
    bayes_factor_threshold : float
        The Bayes factor from which the model with a cluster effect is kept.
    windows, n_replicates, alpha, secondary, max_clusters, direction, gumbel, calibrate
        What is searched and how it is tested; see `ScanOptions`.
    rng, n_jobs, executor, progress
        The seed, and where the work runs; see `ScanOptions`.

    Returns
    -------
    ScanResult

    References
    ----------
    Frévent, C. (2022). Contribution to spatial statistics for high-dimensional and survival
    data, Chapter 5. PhD thesis, Université de Lille. HAL tel-03889127.

    Fine, J. P. and Gray, R. J. (1999). A proportional hazards model for the subdistribution of a
    competing risk. Journal of the American Statistical Association, 94, 496-509.

    Estève, J., Benhamou, E., Croasdale, M. and Raymond, L. (1990). Relative survival and the
    estimation of net survival. Statistics in Medicine, 9, 529-538.

    Examples
    --------
    >>> sites = bs.simulate.grid(6, 6)
    >>> patients = bs.simulate.survival(sites, 720, cluster=[0, 1, 6, 7], effect=1.5, rng=1)
    >>> result = bs.scan_survival(
    ...     patients, sites, duration_col="time", event_col="event", site_col="site",
    ...     engine="laplace", rng=1,
    ... )
    >>> result.selection.hypothesis, result.clusters["direction"].iloc[0]
    ('H1', 'high')
    """
    settings = check_options(
        windows, n_replicates, alpha, secondary, max_clusters, direction, gumbel, calibrate, rng
    )
    resources = check_resources(n_jobs, executor, progress)
    names = CohortColumns(
        duration_col=duration_col,
        event_col=event_col,
        site_col=site_col,
        formula=formula,
        event_value=event_value,
        entry_col=entry_col,
        start_col=start_col,
        end_col=end_col,
        strata=strata,
        missing=missing,
        x=x,
        y=y,
        crs=crs,
        subject_col=subject_col,
        periods=periods,
        max_duration=max_duration,
        closing_date=closing_date,
        time_unit=time_unit,
        competing_value=competing_value,
        censored_value=censored_value,
        recurrent=recurrent,
        population_hazard_col=population_hazard_col,
        life_table=life_table,
        age_col=age_col,
        sex_col=sex_col,
        year_col=year_col,
    )
    name = choice("method", method, ("frailty", *CLASSICAL))
    name = choice("frailty", frailty, FRAILTIES) if name == "frailty" else name
    model = ModelOptions(weights, engine, priors, sampling, bayes_factor_threshold)
    notes = notes_of(patients)
    if cylinders := check_dates(settings.windows, date_col):
        if name not in CLASSICAL:
            raise InputError(
                "The frailty scan has no time axis. With date_col, use method='logrank', "
                "'exponential' or 'weibull'."
            )
        patients, names, cylinders = by_diagnosis(patients, names, date_col, cylinders, notes)
    study = model.study(name, *read_cohort(patients, sites, names, notes), notes)
    if cylinders and isinstance(study, ClassicalStudy):
        study = replace(study, stratum_periods=stratum_periods(study.cohort.strata, cylinders))
    return scanned(
        study, replace(settings, windows=cylinders or settings.windows), resources, notes
    )


def scanned(
    study: SurvivalStudy, settings: Settings, resources: Resources, notes: Notes
) -> ScanResult:
    presenter = FrailtyPresenter if isinstance(study, FrailtyStudy) else ClassicalPresenter
    return ScanResult(presenter(search(study, settings, resources, notes)))
