"""Running the analysis that a SaTScan parameter file describes."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bayescan._common.arrays import Seed
from bayescan._common.errors import Notes, whole_number
from bayescan._common.keywords import checks_keywords
from bayescan._counts.data.adjustments import adjusted, with_risk_limits
from bayescan._counts.keywords import Adjustments
from bayescan._counts.presenter import CountPresenter
from bayescan._counts.study import CountStudy
from bayescan._inference.options import check_options, check_resources
from bayescan._inference.search import search
from bayescan._report.result import ScanResult
from bayescan._satscan.data import Files, sites_of
from bayescan._satscan.parameters import Parameters
from bayescan._satscan.records import FileName, individuals
from bayescan._satscan.reporting import as_reported, cluster_options, p_value_options
from bayescan._satscan.windows import cylinders_of, spatial_windows
from bayescan._space.windows.cylinders import Cylinders

_DIRECTIONS = {1: "high", 2: "low", 3: "both"}
_PLACES = {0: None, 1: "stratified", 2: "nonparametric"}
_TRENDS = {0: None, 1: "nonparametric", 2: "given", 3: "linear", 4: "stratified", 5: "quadratic"}


@checks_keywords
def run_satscan(
    path: FileName,
    *,
    n_replicates: int | None = None,
    alpha: float = 0.05,
    calibrate: bool | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> ScanResult:
    """Run a SaTScan parameter file, by SaTScan's conventions. No file is written.

    A setting that could change the result, and that bayescan lacks, is refused by name.

    Parameters
    ----------
    path : path
        The ``.prm`` file. The files that it names are also looked for beside it.
    n_replicates : int, optional
        In place of the file's ``MonteCarloReps``.
    calibrate : bool, optional
        For a scan of counts over time: judge the clusters against the data's ordinary variation,
        which SaTScan does not allow for.
    alpha, rng, n_jobs, executor, progress
        See `ScanOptions`.

    Returns
    -------
    ScanResult
        As in SaTScan, its clusters are all those that beat some replicate, significant or not.

    Examples
    --------
    >>> from pathlib import Path
    >>> for name, text in {
    ...     "s.cas": "a 30\\nb 2\\nc 1", "s.pop": "a 2000 90\\nb 2000 99\\nc 2000 99",
    ...     "s.geo": "a 50 3\\nb 51 3\\nc 53 3",
    ...     "s.prm": "CaseFile=s.cas\\nPopulationFile=s.pop\\nCoordinatesFile=s.geo\\n"
    ...     "PrecisionCaseTimes=0",
    ... }.items():
    ...     _ = Path(name).write_text(text)
    >>> bs.run_satscan("s.prm", rng=1).clusters["sites"].tolist()
    [['a']]
    """
    parameters = Parameters(Path(path))
    notes = Notes()
    parameters.check(notes)
    if n_replicates is None:
        n_replicates = int(parameters.number("MonteCarloReps"))
    direction = parameters.option("ScanAreas", _DIRECTIONS)
    options: dict[str, Any] = {
        "n_replicates": n_replicates,
        "alpha": alpha,
        "direction": "both" if parameters.model == "multinomial" else direction,
        "calibrate": calibrate,
        "rng": rng,
    }
    options |= p_value_options(parameters, whole_number("n_replicates", n_replicates))
    options |= cluster_options(parameters)
    resources = check_resources(n_jobs, executor, progress)
    cylinders = cylinders_of(parameters, notes) if parameters.analysis.has_time else None
    edges = np.add(parameters.study_period, (0, 1)) if cylinders is None else cylinders._edges
    files = Files(parameters, sites_of(parameters), edges, notes)
    if parameters.model in ("exponential", "normal"):
        work = {"n_jobs": n_jobs, "executor": executor, "progress": progress}
        result = _of_individuals(files, options | work)
        findings = as_reported(result._findings, parameters, resources)
        return ScanResult(type(result._presenter)(findings))
    settings = check_options(cylinders or spatial_windows(parameters, notes), **options)
    study = _restricted(files.study(), parameters)
    if cylinders is not None:
        study = _adjusted(study, parameters, cylinders)
    findings = search(study, settings, resources, notes)
    return ScanResult(CountPresenter(as_reported(findings, parameters, resources)))


def _sides(parameters: Parameters) -> list[str]:
    """The sides that are searched, as the settings name them. Another side's settings are idle."""
    return parameters.option("ScanAreas", {1: ["High"], 2: ["Low"], 3: ["High", "Low"]})


def _risk_limits(parameters: Parameters) -> dict[str, float]:
    return {
        side: limit
        for side in _sides(parameters)
        if parameters.is_on(f"RiskLimit{side}Clusters")
        and (limit := parameters.number(f"RiskThreshold{side}Clusters")) != 1
    }


def _restricted(study: CountStudy, parameters: Parameters) -> CountStudy:
    limits = _risk_limits(parameters)
    if limits and (study.has_categories or study.has_data_sets):
        said = parameters.said(*(f"RiskLimit{side}Clusters" for side in limits))
        raise parameters.refusal(f"{said} with categories or several data sets")
    return with_risk_limits(study, limits.get("High"), limits.get("Low"))


def _adjusted(study: CountStudy, parameters: Parameters, cylinders: Cylinders) -> CountStudy:
    """SaTScan's replicates keep no total but the grand one, unless they are stratified."""
    trend = parameters.option("TimeTrendAdjustmentType", _TRENDS)
    place = parameters.option("SpatialAdjustmentType", _PLACES)
    by_weekday = parameters.is_on("AdjustForWeeklyTrends")
    is_asked = {
        "TimeTrendAdjustmentType": trend is not None,
        "SpatialAdjustmentType": place is not None,
        "AdjustForWeeklyTrends": by_weekday and study.individuals is None,
    }
    asked = [name for name in is_asked if is_asked[name]]
    if len(asked) > 1 or (asked and parameters.model != "poisson"):
        raise parameters.refusal(parameters.said(*asked, "ModelType"))
    stratum_length = parameters.number("TimeStratifiedAdjLength")
    if trend == "stratified" and stratum_length not in (1, cylinders._period.length):
        raise parameters.refusal(parameters.said("TimeStratifiedAdjLength"))
    if trend == "given":
        trend = parameters.number("TimeTrendPercentage", -100)
    adjustments = Adjustments(trend=trend, adjust_weekday=by_weekday, adjust_place=bool(place))
    study = adjusted(study, adjustments, cylinders)
    if "stratified" in (trend, place) or study.fixed == "total":
        return study
    return replace(study, sizes=study.expected, fixed="total")


def _check_for_individuals(parameters: Parameters) -> None:
    """Refuse what only our scans of counts can do."""
    model = parameters.said("ModelType")
    if suffixes := parameters.data_sets[1:]:
        raise parameters.refusal(f"CaseFile{suffixes[0]} with {model}")
    for side in _sides(parameters):
        name = f"MinimumCasesIn{side}RateClusters"
        usual = 2 if side == "High" else 0
        idle = (0, 1, 2) if parameters.model == "normal" else (0, usual)
        if parameters.number(name) not in idle:
            raise parameters.refusal(f"{parameters.said(name)} with {model}")
    for side in _risk_limits(parameters):
        raise parameters.refusal(f"{parameters.said(f'RiskLimit{side}Clusters')} with {model}")


def _of_individuals(files: Files, options: dict[str, Any]) -> ScanResult:
    from bayescan._survival.scans import scan_survival
    from bayescan._values.scans import scan

    parameters = files.parameters
    notes = files.notes
    model = parameters.model
    _check_for_individuals(parameters)
    rows = files.rows("CaseFile", "value" if model == "normal" else "time")
    table = individuals(rows, model, notes)
    if table["site"].nunique() < len(files.sites):
        notes.warn(
            "Some sites have no individual. SaTScan centres windows on them too, and this "
            "model does not, so clusters may differ."
        )
    table["site"] = files.sites.ids[table["site"].to_numpy()]
    windows = spatial_windows(parameters, notes, min_individuals=2)
    sites = replace(files.sites, _notes=files.sites._notes.merged(notes))
    options |= {"site_col": "site", "windows": windows}
    if model == "exponential":
        return scan_survival(
            table, sites, method=model, duration_col="time", event_col="event", **options
        )
    if "weight" in table:
        options |= {"method": "weighted-normal", "weight_col": "weight"}
    else:
        options["method"] = "ug"
    return scan(table, sites, value_cols="value", **options)
