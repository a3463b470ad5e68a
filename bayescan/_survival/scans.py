"""The scans of survival times, and the frailty model on its own."""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from bayescan._common.arrays import Seed
from bayescan._common.errors import Notes, choice, listing
from bayescan._common.keywords import checks_keywords
from bayescan._common.threads import seed_of, serial_blas
from bayescan._engine.replicates import Resources
from bayescan._field.priors import Priors
from bayescan._field.structure import FRAILTIES
from bayescan._inference.options import Settings, check_options, check_resources
from bayescan._inference.search import search
from bayescan._report.result import ScanResult
from bayescan._space.sites import Sites
from bayescan._space.windows import Windows
from bayescan._survival.classical import CLASSICAL
from bayescan._survival.fit import FrailtyFit
from bayescan._survival.frailty import FrailtyStudy
from bayescan._survival.options import ModelOptions
from bayescan._survival.patients import CohortColumns, read_cohort
from bayescan._survival.presenter import ClassicalPresenter, FrailtyPresenter
from bayescan._survival.sampling import Sampling
from bayescan._survival.study import SurvivalStudy
from bayescan._tables.columns import notes_of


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
        One row for each patient.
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
    method : {"frailty", "exponential", "weibull", "logrank"}
        The classical three assume that patients at a site are independent.
    frailty : {"leroux", "icar", "iid"}
    weights : libpysal Graph or W, or the path of a GAL or GWT file, optional
        Which sites are neighbours; by default from the geometry.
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
    )
    name = choice("method", method, ("frailty", *CLASSICAL))
    name = choice("frailty", frailty, FRAILTIES) if name == "frailty" else name
    model = ModelOptions(weights, engine, priors, sampling, bayes_factor_threshold)
    sites, cohort = read_cohort(patients, sites, names, notes := notes_of(patients))
    return scanned(model.study(name, sites, cohort, notes), settings, resources, notes)


def scanned(
    study: SurvivalStudy, settings: Settings, resources: Resources, notes: Notes
) -> ScanResult:
    presenter = FrailtyPresenter if isinstance(study, FrailtyStudy) else ClassicalPresenter
    return ScanResult(presenter(search(study, settings, resources, notes)))


@checks_keywords
def fit_frailty(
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
    frailty: str = "leroux",
    weights: Any = None,
    engine: str = "pymc",
    priors: Priors | None = None,
    sampling: Sampling | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> FrailtyFit:
    """Fit the Cox model with spatial frailties, without a cluster effect or a scan.

    Parameters
    ----------
    patients, sites
        As for `scan_survival`, and likewise all that describes the table:
    duration_col, event_col, site_col, formula, event_value, entry_col, start_col, end_col
    strata, missing, x, y, crs
    frailty, weights, engine, priors, sampling, rng, n_jobs, progress
        As for `scan_survival`.

    Returns
    -------
    FrailtyFit

    References
    ----------
    Frévent, C. (2022). Contribution to spatial statistics for high-dimensional and survival
    data, Chapter 5. PhD thesis, Université de Lille. HAL tel-03889127.

    Examples
    --------
    >>> sites = bs.simulate.grid(5, 5)
    >>> patients = bs.simulate.survival(sites, 500, coefficients={"age": 0.5}, rng=1)
    >>> fit = bs.fit_frailty(
    ...     patients, sites, duration_col="time", event_col="event", site_col="site",
    ...     formula="age", engine="laplace",
    ... )
    >>> list(fit.coefficients.index), len(fit.frailties)
    (['age'], 25)
    """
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
    )
    seed, resources = seed_of(rng), check_resources(n_jobs, None, progress)
    sites, cohort = read_cohort(patients, sites, names, notes := notes_of(patients))
    model = ModelOptions(weights, engine, priors, sampling)
    study = model.frailty_study(choice("frailty", frailty, FRAILTIES), sites, cohort, notes)
    if len(empty := sites.ids[cohort.counts == 0]):
        notes.add(f"The frailties of sites without patients come from the prior: {listing(empty)}.")
    with serial_blas():
        fitted, _ = study.fit_null((seed, 0), resources.progress, notes)
    return FrailtyFit(fitted, sites._notes.merged(notes), seed)
