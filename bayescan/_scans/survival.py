"""The scans of survival times, and the frailty model on its own."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import fields
from typing import Any, Unpack

import numpy as np
import pandas as pd

from bayescan._common.arrays import Seed
from bayescan._common.columns import as_finite, notes_of, refuse_rows
from bayescan._common.errors import InputError, Notes, choice, listing, number_within
from bayescan._common.ids import check_unique, match_ids
from bayescan._common.threads import seed_of, serial_blas
from bayescan._results.comparison import FrailtyComparison
from bayescan._results.fit import FrailtyFit
from bayescan._results.result import ScanResult
from bayescan._scans.options import ScanOptions, check_options
from bayescan._scans.patients import CohortColumns, read_cohort
from bayescan._space.sites import Sites, check_sites
from bayescan._studies.frailty import FrailtyStudy, GaussianStudy
from bayescan._studies.search import search
from bayescan._studies.survival import CLASSICAL, ClassicalStudy, SurvivalStudy
from bayescan._survival.cohort import Cohort
from bayescan._survival.priors import Priors
from bayescan._survival.sampling import Sampling
from bayescan._survival.structure import FRAILTIES, Structure

MODEL_OPTIONS = ("weights", "engine", "priors", "sampling", "bayes_factor_threshold")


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
    **options: Unpack[ScanOptions],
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
    **options
        See `ScanOptions`.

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
    arguments, notes = locals(), notes_of(patients)
    settings, resources = check_options(options)
    name = choice("method", method, ("frailty", *CLASSICAL))
    sites, cohort = read_cohort(patients, sites, _columns(arguments), notes)
    study = survival_study(
        sites,
        cohort,
        choice("frailty", frailty, FRAILTIES) if name == "frailty" else name,
        arguments,
        notes,
    )
    return ScanResult(search(study, settings, resources, notes))


def _columns(arguments: Mapping[str, Any]) -> CohortColumns:
    return CohortColumns(
        **{f.name: arguments[f.name] for f in fields(CohortColumns) if f.name in arguments}
    )


def survival_study(
    sites: Sites, cohort: Cohort, name: str, model: Mapping[str, Any], notes: Notes
) -> SurvivalStudy:
    """The study for a kind of frailty or a classical scan. `model` holds the model's options."""
    if name in CLASSICAL:
        return ClassicalStudy(sites, cohort, name)
    priors, sampling = model.get("priors") or Priors(), model.get("sampling") or Sampling()
    for option, value, kind in (("priors", priors, Priors), ("sampling", sampling, Sampling)):
        if not isinstance(value, kind):
            raise InputError(f"{option} must be a bayescan.{kind.__name__}, not {value!r}.")
    if (cohort.counts > 0).sum() < 2:
        raise InputError("All the patients are at one site. Frailties need at least two.")
    is_pymc = choice("engine", model.get("engine", "pymc"), ("pymc", "laplace")) == "pymc"
    threshold = number_within(
        "bayes_factor_threshold", model.get("bayes_factor_threshold", 30), 0, math.inf, ends="(]"
    )
    structure = Structure.of(name, sites, model.get("weights"), notes)
    return FrailtyStudy(sites, cohort, structure, priors, sampling if is_pymc else None, threshold)


def fit_frailty(
    patients: pd.DataFrame,
    sites: Sites | None = None,
    *,
    frailty: str = "leroux",
    weights: Any = None,
    engine: str = "pymc",
    priors: Priors | None = None,
    sampling: Sampling | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **columns: Any,
) -> FrailtyFit:
    """Fit the Cox model with spatial frailties, without a cluster effect or a scan.

    The arguments are those of `scan_survival`. `columns` are the ones that describe the table,
    from ``duration_col`` to ``crs``.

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
    arguments, notes, seed = locals(), notes_of(patients), seed_of(rng)
    check_options({"n_jobs": n_jobs})
    for name in columns.keys() - vars(CohortColumns()).keys():
        choice("An argument's name", name, list(vars(CohortColumns())))
    sites, cohort = read_cohort(patients, sites, _columns(columns), notes)
    study = survival_study(sites, cohort, choice("frailty", frailty, FRAILTIES), arguments, notes)
    assert isinstance(study, FrailtyStudy)
    if len(empty := sites.ids[cohort.counts == 0]):
        notes.add(f"The frailties of sites without patients come from the prior: {listing(empty)}.")
    with serial_blas():
        study = study.fitted((seed, 0), progress, notes)
    return FrailtyFit(study, sites._notes.merged(notes), seed)


def compare_frailties(
    patients: pd.DataFrame,
    sites: Sites | None = None,
    *,
    frailties: Sequence[str] = ("leroux", "icar", "iid"),
    classical: bool | Sequence[str] = False,
    **arguments: Any,
) -> FrailtyComparison:
    """Scan the same data with each kind of frailty, and set the results side by side.

    Parameters
    ----------
    frailties : list of str
    classical : bool or list of str
        Add the exponential, Weibull and log-rank scans, or those named.
    **arguments
        Those of `scan_survival`, but for ``method`` and ``frailty``. All models share one seed.

    Examples
    --------
    >>> sites = bs.simulate.grid(5, 5)
    >>> patients = bs.simulate.survival(sites, 500, cluster=[0, 1, 5], effect=1, rng=1)
    >>> comparison = bs.compare_frailties(
    ...     patients, sites, duration_col="time", event_col="event", site_col="site",
    ...     engine="laplace", n_replicates=99, rng=1,
    ... )
    >>> list(comparison.results)
    ['leroux', 'icar', 'iid']
    """
    own = {*vars(CohortColumns()), *MODEL_OPTIONS}
    settings, resources = check_options({k: v for k, v in arguments.items() if k not in own})
    extra = classical if isinstance(classical, Sequence) else list(CLASSICAL) * bool(classical)
    names = [choice("frailties", name, FRAILTIES) for name in _listed(frailties)]
    if not names:
        raise InputError(f"frailties is empty. Name some of {listing(FRAILTIES)}.")
    names += [choice("classical", name, CLASSICAL) for name in _listed(extra)]
    shared = notes_of(patients)
    sites, cohort = read_cohort(patients, sites, _columns(arguments), shared)
    notes = {name: shared.merged() for name in names}
    studies = {name: survival_study(sites, cohort, name, arguments, notes[name]) for name in names}
    findings = {
        name: search(study, settings, resources, notes[name]) for name, study in studies.items()
    }
    return FrailtyComparison(findings)


def _listed(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def scan_frailties(
    values: pd.Series,
    sites: Sites,
    *,
    rho: float,
    sizes: pd.Series | None = None,
    weights: Any = None,
    **options: Unpack[ScanOptions],
) -> ScanResult:
    """The Gaussian scan of spatially correlated values, such as frailties fitted elsewhere.

    Its bootstrap treats the values as data. For estimated frailties that raises false alarms,
    and only `scan_survival` can give the calibrated p-value.

    Parameters
    ----------
    values : Series
        One value for each site, indexed by id. Sites that are left out have no data.
    rho : float
        The Leroux correlation, from 0 (independent) to 1 (intrinsic CAR, scanned at 0.999).
    sizes : Series, optional
        The individuals at each site, indexed by id, for the limits on windows. By default 1.
    weights : optional
        As for `scan_survival`.
    **options
        See `ScanOptions`.

    Examples
    --------
    >>> sites = bs.simulate.grid(5, 5)
    >>> values = pd.Series(np.random.default_rng(1).normal(size=25), sites.ids)
    >>> values[[0, 1, 5]] += 5
    >>> bs.scan_frailties(values, sites, rho=0.3, rng=1).clusters["sites"].iloc[0]
    [0, 1, 5]
    """
    settings, resources = check_options(options)
    sites, notes, rho = check_sites(sites), Notes(), number_within("rho", rho, 0, 1)
    on_map = _by_site(values, sites, "values", notes)
    counts = np.isfinite(on_map).astype(float)
    if sizes is not None:
        given = _by_site(sizes, sites, "sizes", notes)
        refuse_rows(
            pd.Series(given, sites.ids, name="sizes"),
            (counts > 0) & ~(given >= 0),
            "negative or missing sizes",
            "Give one for each value.",
        )
        counts *= np.nan_to_num(given)
    structure = Structure.at(rho, sites, weights, notes)
    study = GaussianStudy(sites, np.nan_to_num(on_map), counts, structure, rho)
    return ScanResult(search(study, settings, resources, notes))


def _by_site(values: Any, sites: Sites, option: str, notes: Notes) -> Any:
    if not isinstance(values, pd.Series | Mapping):
        raise InputError(
            f"{option} must be a pandas Series indexed by site id, not {type(values).__name__}."
        )
    column, placed = pd.Series(values, name=option), np.full(len(sites), np.nan)
    check_unique(column.index, f"The index of {option}", "Keep one value for each site.")
    placed[match_ids(column.index, sites.ids, f"The index of {option}", notes)] = as_finite(column)
    return placed
