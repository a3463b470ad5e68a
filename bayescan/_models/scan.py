"""The scan of a site effect in any PyMC model."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, listing
from bayescan._common.ids import check_unique, match_ids
from bayescan._common.keywords import spells_out_keywords
from bayescan._common.threads import serial_blas
from bayescan._field.algebra.structure import Structure
from bayescan._inference.keywords import ScanRunKeywords, SearchKeywords
from bayescan._inference.options import check_options, check_resources
from bayescan._inference.search import search
from bayescan._models.centre import Centre, find_centre
from bayescan._models.linearise import in_units, linearise, natural_unit, on_map
from bayescan._models.presenter import ModelPresenter
from bayescan._models.study import ModelStudy
from bayescan._report.result import ScanResult
from bayescan._space.sites.sites import Sites, check_sites
from bayescan._space.windows.families import Windows
from bayescan._tables.columns.access import as_finite, refuse_rows

if TYPE_CHECKING:
    from bayescan._models.density import Density


@spells_out_keywords
def scan_model(
    model: Any,
    sites: Sites,
    var_name: str = "phi",
    idata: Any = None,
    sizes: pd.Series | None = None,
    *,
    log_ratio: bool | str = False,
    weights: Any = None,
    windows: Windows | None = None,
    search_keywords: SearchKeywords,
    run: ScanRunKeywords,
) -> ScanResult:
    """Scan the site effect of a PyMC or Bambi model, with the calibrated test.

    The scan uses the model's likelihood of that effect, with the other parameters integrated out.
    The effect's own prior plays no part: the test has its own model of background variation.

    Parameters
    ----------
    model : pymc.Model or bambi.Model
        Its parameters must be continuous.
    sites : Sites
    var_name : str
        A free or deterministic variable with one dimension, whose coordinate holds the sites' ids.
        In Bambi, the term ``(1 | district)`` is called ``"1|district"``.
    idata : optional
        The model's posterior. It gives the starting point, and the values of hyperparameters such
        as the sd of hospital effects. A model that has those is sampled if `idata` is not given.
    sizes : Series, optional
        The individuals at each site, indexed by id, for the limits on windows and for averaging
        effects. By default, the rows of data that depend on the site's effect.
    log_ratio : bool or str
        Whether the effect is the logarithm of a ratio, or that ratio's name, such as
        ``"odds ratio"``. Results are then ratios. By default they are differences on the variable's
        own scale.
    weights, windows : optional
        The neighbours and the candidate clusters, as for `scan_survival`.
    {search_keywords}
    {run}

    Returns
    -------
    ScanResult

    Examples
    --------
    >>> import pymc as pm
    >>> sites = bs.simulate.grid(5, 5)
    >>> cases = np.random.default_rng(1).poisson(np.where(sites.ids.isin([0, 1, 5]), 60, 20))
    >>> with pm.Model(coords={"site": sites.ids}) as model:
    ...     phi = pm.Normal("phi", dims="site")
    ...     _ = pm.Poisson("cases", 20 * pm.math.exp(phi), observed=cases)
    >>> result = bs.scan_model(model, sites, "phi", log_ratio="rate ratio", rng=1)
    >>> result.clusters[["sites", "verdict"]].values.tolist()[0]
    [[0, 1, 5], 'stands out']
    """
    settings = check_options(windows, **vars(search_keywords), rng=run.rng)
    resources = check_resources(run.n_jobs, run.executor, run.progress)
    sites = check_sites(sites)
    ratio_name = _ratio_name(log_ratio)
    notes = Notes()
    structure = Structure.of("leroux", sites, weights, notes)
    given_sizes = None if sizes is None else _sizes(sizes, sites, notes)

    from bayescan._models.density import Density, pymc_model

    density = Density.of(pymc_model(model), var_name, notes)
    positions = site_positions(density, sites, notes)
    held = density.hyperparameters()
    if held and idata is None:
        notes.add(f"The model was sampled, to estimate {listing([rv.name for rv in held])}.")
        idata = density.sample(settings.seed, bool(run.progress))
    start = density.start(idata, held)
    study = study_of(
        density, start, held, sites, structure, positions, given_sizes, ratio_name, notes
    )
    return ScanResult(ModelPresenter(search(study, settings, resources, notes)))


def study_of(
    density: "Density",
    start: Array,
    held: list[Any],
    sites: Sites,
    structure: Structure,
    positions: Array,
    sizes: Array | None,
    ratio_name: str | None,
    notes: Notes,
) -> ModelStudy:
    """`positions` place the variable's elements among the sites."""
    free = [
        part for rv, part in zip(density.variables, density.slices, strict=True) if rv not in held
    ]
    with serial_blas():
        centre = find_centre(density, start, density.n_sites, free, notes)
        linearised = on_map(linearise(density, centre), positions)

    def placed(values: Array) -> Array:
        return np.bincount(positions, values * centre.sites.has_data, len(sites))

    has_data = placed(np.ones(len(positions))) > 0
    counts_rows = sizes is None
    if sizes is None:
        sizes = placed(_rows_by_site(centre, density.name, notes))
    else:
        is_lacking = has_data & ~(sizes > 0)
        column = pd.Series(sizes, sites.ids, name="sizes")
        refuse_rows(column, is_lacking, "no size above 0", "Give one for each site with data.")
        sizes = np.where(has_data, sizes, 0.0)
    if centre.sites.coupling.size and density.model.potentials:
        notes.warn(
            f"The likelihood ties the sites' effects to each other, and the model has potentials "
            f"({listing([each.name for each in density.model.potentials])}). The scan is valid "
            f"only if none of those that it kept is a prior of {density.name!r}."
        )
    effects = centre.point[: density.n_sites]
    effects = effects - np.average(effects, weights=sizes[positions])
    information = np.where(centre.sites.has_data, centre.sites.tail_information, np.inf)
    unit = 1.0 if ratio_name else natural_unit(centre, sizes.sum())
    return ModelStudy(
        sites,
        name=density.name,
        ratio_name=ratio_name,
        unit=unit,
        linearised=in_units(linearised, unit),
        structure=structure,
        sizes=sizes,
        counts_rows=counts_rows,
        estimates=placed(effects + centre.sites.score / information),
        effects=placed(effects),
        held=[rv.name for rv in held],
    )


def site_positions(density: "Density", sites: Sites, notes: Notes) -> Array:
    source = f"The coordinate {density.dim!r} of {density.name!r}"
    labels = pd.Index(density.labels)
    check_unique(labels, source, "Scan a variable that has one value for each site.")
    positions = match_ids(labels, sites.ids, source, notes)
    check_unique(sites.ids[positions], source, "Write each id in one way.")
    return positions


def _ratio_name(log_ratio: Any) -> str | None:
    if isinstance(log_ratio, bool | np.bool_):
        return "ratio" if log_ratio else None
    if isinstance(log_ratio, str) and ("ratio" in log_ratio or "risk" in log_ratio):
        return log_ratio.strip()
    raise InputError(
        "log_ratio must be True, False, or the name of the ratio, such as 'odds ratio' or "
        f"'relative risk', not {log_ratio!r}."
    )


def _sizes(sizes: Any, sites: Sites, notes: Notes) -> Array:
    if not isinstance(sizes, pd.Series | dict):
        raise InputError(
            f"sizes must be a pandas Series indexed by site id, not {type(sizes).__name__}."
        )
    column = pd.Series(sizes, name="sizes")
    check_unique(column.index, "The index of sizes", "Keep one value for each site.")
    placed = np.zeros(len(sites))
    placed[match_ids(column.index, sites.ids, "The index of sizes", notes)] = as_finite(column)
    return placed


def _rows_by_site(centre: Centre, name: str, notes: Notes) -> Array:
    n_sites = len(centre.sites.information)
    if centre.row_sites is not None:
        rows = np.bincount(centre.row_sites + 1, minlength=n_sites + 1)[1:]
        if rows[centre.sites.has_data].all():
            return rows.astype(float)
    notes.add(
        f"The model's rows cannot each be traced to one value of {name!r}, so every site counts "
        "the same in the limits on windows. Give sizes to count individuals."
    )
    return np.ones(n_sites)
