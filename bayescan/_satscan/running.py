"""Running the analysis that a SaTScan parameter file describes."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bayescan._common.arrays import Seed
from bayescan._common.errors import InputError, Notes
from bayescan._common.keywords import checks_keywords
from bayescan._counts.data.adjustments import Adjustments, adjusted
from bayescan._counts.presenter import CountPresenter
from bayescan._counts.study import CountStudy
from bayescan._engine.replicates import Resources
from bayescan._inference.findings import Findings
from bayescan._inference.gini import by_gini
from bayescan._inference.options import check_options, check_resources
from bayescan._inference.search import filtered, search
from bayescan._report.result import ScanResult
from bayescan._satscan.data import Files
from bayescan._satscan.parameters import Parameters
from bayescan._satscan.records import FileName, individuals, read_coordinates
from bayescan._space.windows.cylinders import Cylinders, WholeMap
from bayescan._space.windows.limits import Limits
from bayescan._space.windows.periods import DAYS_IN, day_text, period_of
from bayescan._space.windows.satscan_windows import SatscanWindows
from bayescan._survival.scans import scan_survival
from bayescan._values.scans import scan
from bayescan.statistics._counts import Poisson

_MODELS = {
    0: "poisson",
    1: "bernoulli",
    2: "space-time-permutation",
    3: "ordinal",
    4: "exponential",
    5: "normal",
    7: "multinomial",
}
# Whether the analysis has space, has time, and is prospective.
_ANALYSES = {
    1: (True, False, False),
    2: (False, True, False),
    3: (True, True, False),
    4: (True, True, True),
    6: (False, True, True),
}
_TRENDS = {0: None, 1: "nonparametric", 2: "given", 3: "linear", 4: "stratified", 5: "quadratic"}


@checks_keywords
def run_satscan(
    path: FileName,
    *,
    n_replicates: int | None = None,
    alpha: float = 0.05,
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
    parameters, notes = Parameters(Path(path)), Notes()
    method, (has_space, is_timed, _) = (
        parameters.option("ModelType", _MODELS),
        parameters.option("AnalysisType", _ANALYSES),
    )
    is_possible = {
        "space-time-permutation": has_space and is_timed,
        "exponential": not is_timed,
        "normal": not is_timed,
    }
    if not is_possible.get(method, True):
        raise parameters.refusal(parameters.said("ModelType", "AnalysisType"))
    windows = _cylinders(parameters, notes) if is_timed else _windows(parameters)
    cylinders = windows if isinstance(windows, Cylinders) else None
    direction = parameters.option("ScanAreas", {1: "high", 2: "low", 3: "both"})
    options: dict[str, Any] = {
        "n_replicates": int(parameters.number("MonteCarloReps"))
        if n_replicates is None
        else n_replicates,
        "alpha": alpha,
        "direction": "both" if method == "multinomial" else direction,
        "gumbel": parameters.number("PValueReportType") == 3 or parameters.is_on("ReportGumbel"),
        "rng": rng,
    }
    resources = check_resources(n_jobs, executor, progress)
    sites = read_coordinates(
        parameters.file("CoordinatesFile"), parameters.is_on("CoordinatesType")
    )._sorted
    files = Files(
        parameters,
        sites,
        cylinders._edges if cylinders else np.add(parameters.study_period, (0, 1)),
        notes,
    )
    if method in ("exponential", "normal"):
        work = {"n_jobs": n_jobs, "executor": executor, "progress": progress}
        result = _of_individuals(files, method, options | work)
        return ScanResult(
            type(result._presenter)(_as_reported(result._findings, parameters, resources))
        )
    study = _adjusted(files.study(method, is_timed), parameters, cylinders)
    findings = search(study, check_options(windows, **options), resources, notes)
    return ScanResult(CountPresenter(_as_reported(findings, parameters, resources)))


def _limits(parameters: Parameters, suffix: str = "") -> dict[str, Any]:
    limits = {
        "max_share": parameters.number(f"MaxSpatialSizeInPopulationAtRisk{suffix}", 0, 100) / 100
    }
    if parameters.is_on(f"UseDistanceFromCenterOption{suffix}"):
        # Sites that tie at the limit are stretched a little apart, and must stay within it.
        limits["max_radius"] = parameters.number(f"MaxSpatialSizeInDistanceFromCenter{suffix}") * (
            1 + 1e-7
        )
    return limits


def _windows(parameters: Parameters, **limits: Any) -> SatscanWindows:
    limits |= _limits(parameters)
    if not parameters.is_on("SpatialWindowShapeType"):
        return SatscanWindows(ratios=(), n_angles=(), **limits)
    if parameters.is_on("CoordinatesType"):
        raise parameters.refusal(parameters.said("SpatialWindowShapeType", "CoordinatesType"))
    return SatscanWindows(
        ratios=parameters.numbers("EllipseShapes"),
        n_angles=list(map(int, parameters.numbers("EllipseAngles", 1, 360))),
        penalty=parameters.option("NonCompactnessPenalty", {0: 0, 1: 0.5, 2: 1}),
        **limits,
    )


def _cylinders(parameters: Parameters, notes: Notes) -> Cylinders:
    has_space, _, is_prospective = parameters.option("AnalysisType", _ANALYSES)
    unit = parameters.option("TimeAggregationUnits", {1: "year", 2: "month", 3: "day"})
    if parameters.number("PrecisionCaseTimes") < parameters.number("TimeAggregationUnits"):
        raise InputError(
            f"{parameters.said('PrecisionCaseTimes', 'TimeAggregationUnits')} has dates "
            f"coarser than the periods. Use longer periods."
        )
    length, (first, last) = (
        int(parameters.number("TimeAggregationLength", 1, 1e5)),
        parameters.study_period,
    )
    most = parameters.number("MaxTemporalSize")
    if not parameters.is_on("MaxTemporalSizeInterpretation"):
        most = round((last + 1 - first) / DAYS_IN[period_of(unit)[0]]) * most // 100
    if most < length:
        raise InputError(
            f"{parameters.said('MaxTemporalSize', 'TimeAggregationLength')} leaves no "
            f"cluster a whole period. Raise it."
        )
    cylinders = Cylinders(
        _windows(parameters) if has_space else None,
        period=f"{length} {unit}s",
        max_periods=int(most // length),
        min_periods=max(1, math.ceil(parameters.number("MinimumTemporalClusterSize") / length)),
        prospective=is_prospective,
        start=day_text(first),
        end=day_text(last),
        purely_temporal=not has_space,
        purely_spatial_too=has_space and parameters.is_on("IncludePurelySpatial"),
    )
    return cylinders._over(np.array([first]), np.array([last]), notes)


def _adjusted(study: CountStudy, parameters: Parameters, cylinders: Cylinders | None) -> CountStudy:
    """SaTScan's replicates keep no total but the grand one, unless they are stratified."""
    if cylinders is None:
        return study
    trend = parameters.option("TimeTrendAdjustmentType", _TRENDS)
    place = parameters.option(
        "SpatialAdjustmentType", {0: None, 1: "stratified", 2: "nonparametric"}
    )
    by_weekday = parameters.is_on("AdjustForWeeklyTrends")
    asked = {
        "TimeTrendAdjustmentType": trend,
        "SpatialAdjustmentType": place,
        "AdjustForWeeklyTrends": by_weekday and study.individuals is None,
    }
    if (names := [name for name, value in asked.items() if value]) and (
        type(study.statistic) is not Poisson or names[1:]
    ):
        raise parameters.refusal(parameters.said(*names, "ModelType"))
    if trend == "stratified" and parameters.number("TimeStratifiedAdjLength") not in (
        1,
        cylinders._length,
    ):
        raise parameters.refusal(parameters.said("TimeStratifiedAdjLength"))
    trend = parameters.number("TimeTrendPercentage", -100) if trend == "given" else trend
    study = adjusted(
        study,
        Adjustments(trend=trend, adjust_weekday=by_weekday, adjust_place=bool(place)),
        cylinders,
    )
    return (
        study
        if "stratified" in (trend, place) or study.fixed == "total"
        else replace(study, sizes=study.expected, fixed="total")
    )


def _of_individuals(files: Files, method: str, options: dict[str, Any]) -> ScanResult:
    parameters, notes = files.parameters, files.notes
    if suffixes := parameters.data_sets[1:]:
        raise parameters.refusal(f"CaseFile{suffixes[0]} with {parameters.said('ModelType')}")
    for name, usual in (
        ("MinimumCasesInHighRateClusters", 2),
        ("MinimumCasesInLowRateClusters", 0),
    ):
        if parameters.number(name) not in (usual, 2 * (method == "normal")):
            raise parameters.refusal(parameters.said(name, "ModelType"))
    table = individuals(
        files.rows("CaseFile", "value" if method == "normal" else "time"), method, notes
    )
    if table["site"].nunique() < len(files.sites):
        notes.warn(
            "Some sites have no individual. SaTScan centres windows on them too, and this "
            "model does not, so clusters may differ."
        )
    table["site"] = files.sites.ids[table["site"].to_numpy()]
    sites = replace(files.sites, _notes=files.sites._notes.merged(notes))
    options |= {"site_col": "site", "windows": _windows(parameters, min_individuals=2)}
    if method == "exponential":
        return scan_survival(
            table, sites, method=method, duration_col="time", event_col="event", **options
        )
    if "weight" in table:
        return scan(
            table,
            sites,
            method="weighted-normal",
            value_cols="value",
            weight_col="weight",
            **options,
        )
    return scan(table, sites, method="ug", value_cols="value", **options)


def _as_reported(findings: Findings, parameters: Parameters, resources: Resources) -> Findings:
    """The limits on what is reported, and Gini's clusters beside or in place of the others."""
    if parameters.is_on("UseReportOnlySmallerClusters") and not isinstance(
        findings.settings.windows._in_space, WholeMap
    ):
        findings = filtered(findings, Limits(**_limits(parameters, "_Reported")), resources)
    if not parameters.is_on("ReportGiniClusters") or findings.study.has_periods:
        return findings
    if (
        findings.study.n_cases is None
        or parameters.data_sets[1:]
        or not findings.settings.n_replicates
    ):
        raise parameters.refusal(
            parameters.said("ReportGiniClusters", "ModelType", "MonteCarloReps")
            + ", on these data sets"
        )
    shares, level = (
        np.divide(parameters.numbers("SpatialMaxima", 0, 100), 100),
        parameters.number("GiniIndexClustersPValueCutOff", 0, 1),
    )
    chosen = by_gini(
        findings, lambda limits: filtered(findings, limits, resources), shares.tolist(), level
    )
    own = {c.window.members.tobytes(): c for c in chosen.clusters if c.test["p_value"] <= level}
    clusters = chosen.clusters
    if parameters.is_on("ReportHierarchicalClusters"):
        both = own | {c.window.members.tobytes(): c for c in findings.clusters}
        chosen, clusters = (
            replace(chosen, limits=findings.limits),
            sorted(both.values(), key=lambda c: -c.test["statistic"]),
        )
    marked = [
        replace(c, columns=c.columns | {"gini_cluster": c.window.members.tobytes() in own})
        for c in clusters
    ]
    return replace(chosen, clusters=marked)
