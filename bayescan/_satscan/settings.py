"""Every setting of SaTScan's versions 9.0 to 10.3, by what it means to us."""

import re

# The settings that are acted on, with SaTScan's defaults.
DEFAULTS = {
    "CaseFile": "", "ControlFile": "", "PopulationFile": "", "CoordinatesFile": "",
    "PrecisionCaseTimes": "1", "StartDate": "2000/1/1", "EndDate": "2000/12/31",
    "CoordinatesType": "1", "AnalysisType": "1", "ModelType": "0", "ScanAreas": "1",
    "TimeAggregationUnits": "0", "TimeAggregationLength": "0", "MultipleDataSetsPurposeType": "0",
    "StudyPeriodCheckType": "0", "GeographicalCoordinatesCheckType": "0",
    "UseGridFile": "n", "GridFile": "",
    "UseLocationsNetworkFile": "n", "LocationsNetworkFilename": "",
    "MaxSpatialSizeInPopulationAtRisk": "50", "UseDistanceFromCenterOption": "n",
    "MaxSpatialSizeInDistanceFromCenter": "1", "SpatialWindowShapeType": "0",
    "NonCompactnessPenalty": "1", "EllipseShapes": "1.5,2,3,4,5", "EllipseAngles": "4,6,9,12,15",
    "MinimumTemporalClusterSize": "1", "MaxTemporalSizeInterpretation": "0",
    "MaxTemporalSize": "50", "IncludePurelySpatial": "n",
    "IncludeClusters": "0", "IntervalStartRange": "", "IntervalEndRange": "",
    "ProspectiveFrequencyType": "0", "ProspectiveFrequency": "1",
    "MinimumCasesInLowRateClusters": "0", "MinimumCasesInHighRateClusters": "2",
    "RiskLimitHighClusters": "n", "RiskThresholdHighClusters": "1",
    "RiskLimitLowClusters": "n", "RiskThresholdLowClusters": "1",
    "TimeTrendAdjustmentType": "0", "TimeTrendPercentage": "0", "TimeStratifiedAdjLength": "1",
    "AdjustForWeeklyTrends": "n", "SpatialAdjustmentType": "0",
    "PValueReportType": "0", "EarlyTerminationThreshold": "50", "ReportGumbel": "n",
    "EarlySimulationTermination": "n", "MonteCarloReps": "999",
    "IterativeScan": "n", "IterativeScanMaxIterations": "10", "IterativeScanMaxPValue": "0.05",
    "ReportHierarchicalClusters": "y", "CriteriaForReportingSecondaryClusters": "0",
    "ReportGiniClusters": "n", "SpatialMaxima": "1,2,3,4,5,6,8,10,12,15,20,25,30,40,50",
    "GiniIndexClustersPValueCutOff": "0.05", "UseReportOnlySmallerClusters": "n",
    "MaxSpatialSizeInPopulationAtRisk_Reported": "50", "UseDistanceFromCenterOption_Reported": "n",
    "MaxSpatialSizeInDistanceFromCenter_Reported": "1",
}  # fmt: skip

# The switches of what we lack. Each names the analyses that it changes, and is idle in others.
LACKING = {
    "UseNeighborsFile": "in space",
    "UseMetaLocationsFile": "in space",
    "MultipleCoordinatesType": "in space",
    "UseMaxCirclePopulationFileOption": "in space",
    "UseMaxCirclePopulationFileOption_Reported": "with smaller clusters",
    "IsotonicScan": "in space",
    "IncludePurelyTemporal": "in space and time",
    "UseAdjustmentsByRRFile": "of the Poisson model",
    "AdjustForEarlierAnalyses": "prospective",
    "GiniIndexClusterReportingType": "with Gini's clusters",
    "PerformPowerEvaluation": "all",
    "SimulatedDataMethodType": "all",
    "LineListCaseFile": "all",
    "LineListHeaderCaseFile": "all",
}

# Further output that we lack. It leaves the clusters as they are, so the file still runs.
UNWRITTEN = {
    "PerformStandardDrilldown": "a further scan within each cluster",
    "PerformBernoulliDrilldown": "a further scan within each cluster",
    "PValues2PrespecifiedLLRs": "the p-values of two given likelihood ratios",
    "CalculateOliveira": "Oliveira's measure of each site's membership",
}

# These mean something only under one of the switches above.
_DEPENDENT = (
    "NeighborsFilename", "MetaLocationsFilename", "MultipleLocationsFile",
    "(MaxSpatialSizeIn)?MaxCirclePopulationFile", "MaxSizeInMaxCirclePopulationFile_Reported",
    "AdjustmentsByKnownRelativeRisksFilename", "ProspectiveStartDate", "Drilldown.*",
    "NumBootstrapReplications", "OliveiraPvalueCutoff", ".*Power.*", "CriticalValue.*",
    "AlternativeHypothesisFilename", "SimulatedDataInputFilename", "TimeTrendType",
    "Polygons?[0-9]*", "PurposeLocationsNetworkFile", "LLR[12]",
)  # fmt: skip
# Files to write, mail, browsers and the way of running change no cluster, and are never acted on.
_OUTPUT = (
    "Results(File|Title)", "Output.*", ".*(ASCII|DBase|KML|KMZ).*", ".*Email.*", ".*LineList.*",
    "Launch.*", "TemporalGraph.*", "Print.*", "ReportClusterRank", "ReportGiniIndexCoefficents",
    "ClusterSignificance.*", "SimulatedDataOutputFilename", "NumberParallelProcesses", "Version",
    "SuppressWarnings", "LogRunToHistoryFile", "ExecutionType", "DataSet[0-9]+-Name",
    "Random.*Seed.*", "ApiKeyGoogleMaps", "ValidateParameters", "TimeTrendConvergence",
)  # fmt: skip
# Further data sets, and how the import wizard reads any file.
_OF_FILES = (
    "(Case|Control|Population)File[0-9]{1,3}",
    ".+-Source(Type|Delimiter|Grouper|Skip|FieldMap|FirstRowHeader)",
)
_KNOWN = re.compile(
    "|".join([*DEFAULTS, *LACKING, *UNWRITTEN, *_DEPENDENT, *_OUTPUT, *_OF_FILES]), re.IGNORECASE
)
_OUTPUT_SECTIONS = ("notifications", "email alerts", "line list", "output", "polygons")


def is_known(name: str, section: str) -> bool:
    return bool(_KNOWN.fullmatch(name)) or section.lower() in _OUTPUT_SECTIONS
