"""Which clusters a parameter file reports, and with which p-values."""

import copy
from dataclasses import replace
from typing import Any, cast

import numpy as np

from bayescan._common.errors import InputError, Notes, counted
from bayescan._counts.study import CountStudy
from bayescan._engine.replicates import Resources
from bayescan._inference.findings import Cluster, Findings
from bayescan._inference.gini import by_gini
from bayescan._inference.revisiting import filtered
from bayescan._inference.search import search
from bayescan._inference.study import Study
from bayescan._satscan.parameters import Parameters
from bayescan._satscan.windows import limits_of
from bayescan._space.windows.cylinders import Cylinders
from bayescan._space.windows.families import Windows
from bayescan._space.windows.limits import Limits
from bayescan._space.windows.satscan_windows import SatscanWindows

_SECONDARY = {
    0: "disjoint",
    1: "no-centre-in-other",
    2: "no-centre-in-better",
    3: "no-centre-in-worse",
    4: "no-mutual-centres",
    5: "overlapping",
}
_P_VALUES = {0: "default", 1: "standard", 2: "sequential", 3: "gumbel"}
_OLD_SWITCH = "EarlySimulationTermination"  # PValueReportType overrides it.
_FEWEST_REPLICATES = 99  # With fewer, the default neither stops early nor extrapolates.


def p_value_options(parameters: Parameters, n_replicates: int) -> dict[str, Any]:
    """By default SaTScan stops early, and takes Gumbel's law where it was shown to fit."""
    kind = parameters.option("PValueReportType", _P_VALUES)
    if not parameters.is_given("PValueReportType") and parameters.is_on(_OLD_SWITCH):
        kind = "sequential"
    if n_replicates < _FEWEST_REPLICATES and kind != "gumbel":
        kind = "standard"
    options: dict[str, Any] = {}
    if kind == "gumbel":
        options["gumbel"] = "always"
    elif kind == "default" and _suits_gumbel(parameters):
        options["gumbel"] = "auto"
    elif parameters.is_on("ReportGumbel"):
        options["gumbel"] = "beside"
    if kind == "default":
        options["early_stop"] = (n_replicates + 1) // 20
    elif kind == "sequential":
        options["early_stop"] = int(parameters.number("EarlyTerminationThreshold", 2))
    return options


def _suits_gumbel(parameters: Parameters) -> bool:
    analysis = parameters.analysis
    own_models = ("space-time-permutation",) if analysis.has_time else ("ordinal", "multinomial")
    is_high = parameters.number("ScanAreas") == 1
    return (
        is_high and analysis.has_space and parameters.model in ("poisson", "bernoulli", *own_models)
    )


def cluster_options(parameters: Parameters) -> dict[str, Any]:
    """How many clusters one scan reports, and how they may overlap."""
    is_hierarchical = parameters.is_on("ReportHierarchicalClusters")
    has_several = is_hierarchical or parameters.reports_gini
    if parameters.is_on("IterativeScan") or not (has_several and parameters.analysis.has_space):
        return {"max_clusters": 1}
    if not is_hierarchical:
        return {}
    return {"secondary": parameters.option("CriteriaForReportingSecondaryClusters", _SECONDARY)}


def as_reported(findings: Findings, parameters: Parameters, resources: Resources) -> Findings:
    findings = _limited(findings, parameters, resources)
    if parameters.is_on("IterativeScan"):
        if parameters.reports_gini:
            raise parameters.refusal(parameters.said("IterativeScan", "ReportGiniClusters"))
        return _iterated(findings, parameters, resources)
    if parameters.reports_gini:
        return _with_gini(findings, parameters, resources)
    return findings


def _limited(findings: Findings, parameters: Parameters, resources: Resources) -> Findings:
    if not parameters.reports_smaller_clusters:
        return findings
    return filtered(findings, Limits(**limits_of(parameters, "_Reported")), resources)


def _with_gini(findings: Findings, parameters: Parameters, resources: Resources) -> Findings:
    """Gini's clusters, which never overlap, beside or in place of the others."""
    has_sets = len(parameters.data_sets) > 1
    if findings.study.n_cases is None or has_sets or not findings.settings.n_replicates:
        said = parameters.said("ReportGiniClusters", "ModelType", "MonteCarloReps")
        raise parameters.refusal(f"{said}, on these data sets")
    shares = [percent / 100 for percent in parameters.numbers("SpatialMaxima", 0, 100)]
    level = parameters.number("GiniIndexClustersPValueCutOff", 0, 1)
    disjoint = replace(findings, settings=replace(findings.settings, secondary="disjoint"))
    chosen = by_gini(disjoint, lambda limits: filtered(disjoint, limits, resources), shares, level)

    def key(cluster: Cluster) -> bytes:
        return cluster.window.members.tobytes()

    own = {key(each): each for each in chosen.clusters if each.test["p_value"] <= level}
    clusters = chosen.clusters
    if parameters.is_on("ReportHierarchicalClusters"):
        both = own | {key(each): each for each in findings.clusters}
        clusters = sorted(both.values(), key=lambda each: -each.test["statistic"])
        chosen = replace(chosen, limits=findings.limits, settings=findings.settings)
    marked = [
        replace(each, columns=each.columns | {"gini_cluster": key(each) in own})
        for each in clusters
    ]
    return replace(chosen, clusters=marked)


def _goes_on(cluster: Cluster, parameters: Parameters) -> bool:
    """Since version 10.2, a prospective analysis gives its cut-off as a recurrence interval."""
    cut_off = parameters.number("IterativeScanMaxPValue")
    if parameters.analysis.is_prospective and cut_off >= 1:
        return not cluster.columns["recurrence_days"] + 0.5 < cut_off
    return not cluster.test.get("p_calibrated", cluster.test["p_value"]) > cut_off


def _without(study: Study, cluster: Cluster) -> Study:
    """The permutation model loses the cluster's sites for good; the others, for its periods."""
    inside = study.within(cluster.window)
    if inside.ndim == 1:
        return study.without(inside)
    cells = cast(CountStudy, study)
    if cells.individuals is not None:
        return cells.without(inside.any(axis=1))
    return replace(cells, cases=cells.cases * ~inside, sizes=cells.sizes * ~inside)


def _excluding(windows: Windows, ids: list[Any]) -> Windows:
    space = windows._in_space
    if not isinstance(space, SatscanWindows):
        return windows
    space = copy.copy(space)
    space._excluded = [*space._excluded, *ids]
    return windows._around(space) if isinstance(windows, Cylinders) else space


def _iterated(first: Findings, parameters: Parameters, resources: Resources) -> Findings:
    """Scan again without each first cluster, up to the first one that misses the cut-off."""
    n_scans = int(parameters.number("IterativeScanMaxIterations", 0, 32_000))
    notes = first.notes.merged()
    clusters = list(first.clusters)
    latest = first
    while latest.clusters and len(clusters) < n_scans and _goes_on(clusters[-1], parameters):
        ids = first.study.sites.ids[clusters[-1].window.members].tolist()
        seed = int(np.random.default_rng([first.settings.seed, len(clusters)]).integers(2**32))
        settings = replace(
            latest.settings, windows=_excluding(latest.settings.windows, ids), seed=seed
        )
        # A later scan would repeat the first one's warnings.
        own_notes = Notes(list(notes.entries))
        try:
            latest = search(_without(latest.study, clusters[-1]), settings, resources, own_notes)
            latest = _limited(latest, parameters, resources)
        except InputError as error:
            left = counted(len(clusters), "cluster")
            notes.add(f"The data left after {left} cannot be scanned: {error}")
            break
        round_ = len(clusters) if parameters.analysis.has_space else 0
        clusters += [replace(cluster, round=round_) for cluster in latest.clusters]
    settings = replace(first.settings, secondary="sequential", max_clusters=max(n_scans, 1))
    return replace(first, clusters=clusters, settings=settings, notes=notes)
