"""Parameter files, on small inputs whose right results are known."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayescan as bs

pytestmark = pytest.mark.filterwarnings("ignore:Apart from any significant cluster")
DAYS = pd.date_range("2024-01-01", periods=20)
FILES = {
    "s.geo": "a 0 0\nb 1 0\nc 3 0\nd 7 0\n",
    "s.cas": "a 30\nb 22\nc 9\nd 11\n",
    "s.pop": "".join(f"{site} 2000 500\n" for site in "abcd"),
}
SPATIAL = {
    "CaseFile": "s.cas",
    "PopulationFile": "s.pop",
    "CoordinatesFile": "s.geo",
    "CoordinatesType": 0,
    "PrecisionCaseTimes": 0,
    "MonteCarloReps": 99,
}
DAILY = {
    "PrecisionCaseTimes": 3,
    "StartDate": "2024/1/1",
    "EndDate": "2024/1/20",
    "AnalysisType": 3,
    "TimeAggregationUnits": 3,
    "TimeAggregationLength": 1,
}


def run(files=None, options=None, **settings):
    for name, text in (FILES | (files or {})).items():
        Path(name).write_text(text)
    lines = (f"{name.replace('__', '-')}={value}" for name, value in (SPATIAL | settings).items())
    Path("s.prm").write_text("\n".join(lines))
    return bs.run_satscan("s.prm", rng=1, n_jobs=1, **options or {})


def daily_cases(extra=0, form="%Y/%m/%d"):
    """Two cases in every cell, and `extra` more at site a on the last day."""
    lines = [f"{site} 2 {day:{form}}" for site, day in itertools.product("abcd", DAYS)]
    return {"s.cas": "\n".join([*lines, f"a {extra} {DAYS[-1]:{form}}"])}


def first(result):
    return result.clusters.iloc[0]


def test_a_day_s_population_holds_for_that_day():
    cells = list(itertools.product("abcd", DAYS.strftime("%Y/%m/%d")))
    cases = np.random.default_rng(1).integers(1, 60, len(cells))
    files = {
        "s.cas": "".join(f"{s} {n} {day}\n" for (s, day), n in zip(cells, cases, strict=True)),
        "s.pop": "".join(f"{s} {day} {9 * n}\n" for (s, day), n in zip(cells, cases, strict=True)),
    }
    assert (run(files, **DAILY).clusters["statistic"] < 1e-9).all()


def test_a_year_of_two_digits_comes_first():
    settings = DAILY | {"StartDate": "2001/1/1", "EndDate": "2012/12/31", "ModelType": 2}
    settings |= {"PrecisionCaseTimes": 2, "TimeAggregationUnits": 2}
    result = run({"s.cas": "a 9 03/10\nb 9 05/06\nc 9 10/03\nd 9 05/06\n"}, **settings)
    by_site = {row["sites"][0]: row["cluster"] for row in result.clusters.to_dict("records")}
    (month,) = result.timeline(by_site["a"]).query("observed > 0")["start"]
    assert month == pd.Timestamp("2003-10-01")
    assert any("year was read first" in note for note in result.notes)


def test_the_normal_model_s_covariates_are_refused():
    cases = {"s.cas": "a 1 5.5 1 0.3\nb 1 4.5 1 0.9\nc 1 3.5 1 0.1\nd 1 2 1 0.2\n"}
    with pytest.raises(bs.InputError, match="covariates after the weight"):
        run(cases, ModelType=5)
    with pytest.raises(bs.InputError, match="covariates after the weight"):
        bs.read_satscan("s.cas", "s.geo", coordinates_type="cartesian", model="normal")


def test_the_file_s_choice_of_p_value():
    settings = DAILY | {"AnalysisType": 4, "ModelType": 2, "MonteCarloReps": 199}
    default, standard, beside = (
        first(run(daily_cases(30), **settings, **own))
        for own in ({}, {"PValueReportType": 1}, {"PValueReportType": 1, "ReportGumbel": "y"})
    )
    assert default["p_value"] == beside["p_gumbel"] < 1e-5
    assert default["recurrence_days"] == pytest.approx(1 / default["p_value"])
    assert standard["recurrence_days"] == beside["recurrence_days"] == 200
    assert first(run(daily_cases(30), **settings, ScanAreas=3))["p_value"] == 0.005
    old = {"EarlySimulationTermination": "y"}
    for own, n_reaching in (
        ({}, 10),
        ({"PValueReportType": 2}, 50),
        (old, 50),
        (old | {"PValueReportType": 0}, 10),
    ):
        quiet = run(daily_cases(2), **settings, **own)
        assert first(quiet)["p_value"] == n_reaching / (len(quiet.null_distribution) + 1)


def test_a_parameter_file_can_be_calibrated():
    result = run(daily_cases(30), {"calibrate": True}, **DAILY | {"AnalysisType": 4})
    assert first(result)["verdict"] == "stands out" and first(result)["p_calibrated"] < 1e-4


def test_half_of_5_6_months_is_2_months():
    settings = DAILY | {"TimeAggregationUnits": 2, "StartDate": "2023/8/3", "EndDate": "2024/1/20"}
    assert "during 1 to 2 months" in " ".join(run(daily_cases(), **settings).summary().split())


def test_without_hierarchical_clusters_the_first_stands_alone():
    assert len(run(ScanAreas=3).clusters) == 2
    assert len(run(ScanAreas=3, ReportHierarchicalClusters="n").clusters) == 1


def test_a_retrospective_scan_of_living_clusters():
    result = run(daily_cases(9), **DAILY, IncludeClusters=1)
    assert result.n_windows == run(daily_cases(9), **DAILY | {"AnalysisType": 4}).n_windows


def test_a_purely_temporal_file_needs_no_coordinates():
    settings = DAILY | {"AnalysisType": 2}
    bare = run(daily_cases(30), **settings, CoordinatesFile="")
    assert first(bare)["statistic"] == pytest.approx(
        first(run(daily_cases(30), **settings))["statistic"]
    )
    assert bare.to_html("r.html").exists()


def test_an_iterative_scan_over_time_takes_out_the_cylinder():
    cases = daily_cases(40)["s.cas"] + "\nd 25 2024/1/3"
    result = run({"s.cas": cases}, **DAILY, IterativeScan="y", IterativeScanMaxIterations=5)
    one, two = result.clusters.to_dict("records")[:2]
    assert (one["sites"], two["sites"]) == (["a"], ["d"])
    assert two["expected"] == pytest.approx((160 + 25 - 2) / 79)
    assert bs.load(result.save("r.bayescan")).to_dict() == result.to_dict()


@pytest.mark.parametrize(
    "settings",
    [
        {"ClusterSignificanceByPvalue": "n", "ClusterSignificancePvalueCutoff": 0.01},
        {"RiskThresholdHighClusters": 9, "IterativeScanMaxIterations": 3, "GridFile": "absent"},
        {"RiskLimitLowClusters": "y", "RiskThresholdLowClusters": 0.1},
        {"AdjustForEarlierAnalyses": "y", "IncludePurelyTemporal": "y", "IncludeClusters": 2},
        {"GiniIndexClusterReportingType": 1, "UseMaxCirclePopulationFileOption_Reported": "y"},
        {"ProspectiveFrequencyType": 2, "DrilldownClusterCutoff": 0.05, "EmailCutoffValue": 365},
        {"GridFile__SourceType": 2, "CaseFile__SourceLinelistFieldMap": "3:0:id"},
        {"PValues2PrespecifiedLLRs": "n", "LLR1": 7.5, "LLR2": "0.0"},
    ],
)
def test_a_setting_that_changes_nothing_refuses_no_file(settings):
    assert run(**settings).clusters.equals(run().clusters)


def test_output_that_we_lack_is_told():
    with pytest.warns(bs.DataWarning, match="PerformStandardDrilldown=y"):
        assert run(PerformStandardDrilldown="y").clusters.equals(run().clusters)


WIZARD = {"CaseFile": "w.txt", "CaseFile__SourceType": 0, "CaseFile__SourceFieldMap": "3,1"}


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        (
            "Cases\nn;note;place\n30;'x;y';a\n22;;b\n\n9;;c\n11;;'d'\n",
            {"Delimiter": ";", "Grouper": "'", "Skip": 1, "FirstRowHeader": "y"},
        ),
        ('30 "x y"\ta\n22  - b\n9 - c\n11 - d\n', {"Delimiter": " ", "FieldMap": "3,1,,"}),
        ("a\n" * 30 + "b\n" * 22 + "c\n" * 9 + "d\n" * 11, {"FieldMap": "1,oneCount"}),
    ],
)
def test_the_import_wizard_s_maps(text, settings):
    own = {f"CaseFile__Source{name}": value for name, value in settings.items()}
    assert run({"w.txt": text}, **WIZARD | own).clusters.equals(run().clusters)


NETWORK = {"UseLocationsNetworkFile": "y", "LocationsNetworkFilename": "s.net"}


def test_a_network_with_and_without_lengths():
    assert first(run({"s.net": "a b\nb c\nc d\n"}, **NETWORK))["radius"] == 1
    assert first(run({"s.net": "a b 2\nb a 4\nb c 9\nd\n"}, **NETWORK))["radius"] == 3
    assert first(run({"s.net": "a d 1\nb c 1\n"}, **NETWORK))["sites"] == ["a"]


@pytest.mark.parametrize(
    ("files", "settings", "words"),
    [
        ({"w.txt": "30 a\n"}, WIZARD, "FieldMap=3,1 has '3', but line 1 of w.txt has no column"),
        ({"w.txt": "30 x a\n"}, WIZARD | {"CaseFile__SourceFieldMap": "x,1"}, "not the number"),
        ({"s.net": "a z 1\n"}, NETWORK, "network.*'z'"),
        ({"s.net": "a b 1\nb c -1\n"}, NETWORK, "s.net.*negative lengths.*2"),
        ({"s.grd": "0 0 0\n"}, {"UseGridFile": "y", "GridFile": "s.grd"}, "third coordinate"),
        (daily_cases(), DAILY | {"PrecisionCaseTimes": 4}, "mixes dates with plain numbers"),
        (daily_cases(), DAILY | {"AnalysisType": 4, "AdjustForEarlierAnalyses": "y"}, "Earlier"),
        ({}, {"SpatialWindowShapeType": 1, "EllipseAngles": "4,6,9,12,1000000"}, "1 to 180"),
    ],
)
def test_bad_input(files, settings, words):
    with pytest.raises(bs.InputError, match=words):
        run(files, **settings)
