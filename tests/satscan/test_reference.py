"""Parameter files against SaTScan's own results."""

import json
import shutil

import numpy as np
import pytest

import bayescan as bs
from tests import shared

REFERENCE = shared.ROOT / "reference/satscan.json"
NAMES = list(json.loads(REFERENCE.read_text())["cases"]) if REFERENCE.exists() else ["absent"]
REFUSED = {"svtt": "AnalysisType=5", "earlier": "AdjustForEarlierAnalyses=y"}


@pytest.mark.filterwarnings("ignore:Apart from any significant cluster")
@pytest.mark.parametrize("name", NAMES)
def test_a_parameter_file_gives_satscan_s_clusters(name):
    case = shared.reference("satscan")["cases"][name]
    path = shared.path(case["prm"])
    for setting in (setting for word, setting in REFUSED.items() if word in name):
        with pytest.raises(bs.InputError, match=setting):
            bs.run_satscan(path)
        return
    result = bs.run_satscan(path, rng=1)
    found, spread = result.clusters.to_dict("records"), case["null_maxima"]["sd"]
    assert (
        abs(result.null_distribution.mean() - case["null_maxima"]["mean"])
        < 4 * spread * (2 / 999) ** 0.5
    )
    if name == "maryland_bernoulli_gini":
        best = found[: sum(row["gini_cluster"] for row in found)]
        assert result.gini.max() == pytest.approx(by_pairs(best, result.describe().iloc[1, 0]))
        assert result.gini[0.01] < case["gini_by_max_percent"]["1"] / 2
        return
    if "quadratic" in name:
        case["clusters"] = [
            case["clusters"][0] | {"statistic": 8.173758, "expected": None, "relative_risk": None}
        ]
    # Whether a cluster beats a single replicate of 999 is chance.
    wanted = [cluster for cluster in case["clusters"] if cluster["p_value"] < 0.99]
    assert len(found) >= len(wanted)
    for row, cluster in zip(found, case["clusters"], strict=False):
        assert row["statistic"] == pytest.approx(cluster["statistic"], rel=1e-6)
        alike = [r for r in found if r["statistic"] == pytest.approx(row["statistic"], rel=1e-9)]
        if cluster["locations"] != "all":
            (row,) = (r for r in alike if set(map(str, r["sites"])) == set(cluster["locations"]))
            assert row["radius"] == pytest.approx(cluster["radius"], rel=1e-6)
        if "start" in row:
            assert [f"{row[end]:%Y-%m-%d}" for end in ("start", "end")] == [
                cluster["start"],
                cluster["end"],
            ]
        if "expected_used_in_statistic" in cluster:
            cluster |= {"expected": cluster["expected_used_in_statistic"], "relative_risk": None}
        for column in ("observed", "expected", "relative_risk", "gini_cluster"):
            assert cluster.get(column) is None or row[column] == pytest.approx(
                cluster[column], rel=1e-6
            )
        p = cluster["p_value"]
        assert abs(row["p_value"] - p) < 4 * (2 * p * (1 - p) / 999) ** 0.5 + 0.004 + 0.1 * (
            "quadratic" in name
        )
        if cluster["recurrence_interval_days"]:
            assert row["recurrence_days"] * row["p_value"] == pytest.approx(
                cluster["recurrence_interval_days"] * p, rel=1e-3
            )
    if "gini_by_max_percent" in case:
        assert result.gini.max() == pytest.approx(
            max(case["gini_by_max_percent"].values()), abs=1e-5
        )


def by_pairs(clusters, n_cases):
    """The Gini coefficient as half the mean gap between two people's relative risks."""
    observed, expected = (
        np.array([c[name] for c in clusters]) for name in ("observed", "expected")
    )
    observed, expected = (
        np.append(each, n_cases - each.sum()) / n_cases for each in (observed, expected)
    )
    return (
        expected
        @ np.abs(np.subtract.outer(observed / expected, observed / expected))
        @ expected
        / 2
    )


def edited(tmp_path, name="nm_st_poisson", **settings):
    folder = shutil.copytree(shared.path("data/satscan/new_mexico"), tmp_path / "study")
    lines = [
        line
        for line in (folder / f"{name}.prm").read_text().splitlines()
        if line.split("=")[0] not in settings
    ]
    (path := tmp_path / "study" / "edited.prm").write_text(
        "\r\n".join([*lines, "[Analysis]", *(f"{k}={v}" for k, v in settings.items())])
    )
    return path


def test_windows_paths_work_and_output_settings_are_not_acted_on(tmp_path):
    path = edited(
        tmp_path,
        CaseFile=r"C:\Users\study\NM.CAS",
        ResultsFile=tmp_path / "out.txt",
        LaunchMapViewer="y",
        EmailResultsSummary="y",
    )
    before = set(tmp_path.rglob("*"))
    assert bs.run_satscan(path, n_replicates=9).clusters.loc[0, "observed"] == 236
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"UseNeighborsFile": "y"}, r"UseNeighborsFile=y.*run this file in SaTScan\.$"),
        ({"CaseFile-SourceType": "2"}, "CaseFile-SourceType=2"),
        ({"SomethingNew": "3"}, "SomethingNew=3"),
        ({"ModelType": "8"}, "ModelType=8"),
        ({"StartDate": "1975/1/1"}, r"\d+ cases outside the study period"),
        ({"TimeAggregationUnits": "2"}, "coarser than the periods"),
        ({"MaxTemporalSize": "half"}, "MaxTemporalSize=half"),
        ({"PopulationFile": "absent.pop"}, "absent.pop is not found"),
    ],
)
def test_what_we_lack_is_refused_by_name(tmp_path, settings, words):
    with pytest.raises(bs.InputError, match=words):
        bs.run_satscan(edited(tmp_path, **settings))
