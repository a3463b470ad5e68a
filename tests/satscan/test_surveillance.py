"""The settings of daily surveillance, against SaTScan's own results."""

import json

import pandas as pd
import pytest

import bayescan as bs
from tests import shared
from tests.satscan.test_reference import edited

REFERENCE = shared.ROOT / "reference/satscan_surveillance.json"
NAMES = list(json.loads(REFERENCE.read_text())["cases"]) if REFERENCE.exists() else ["absent"]


@pytest.mark.filterwarnings("ignore:Apart from any significant cluster")
@pytest.mark.parametrize("name", NAMES)
def test_a_parameter_file_gives_satscan_s_clusters(name, tmp_path):
    case = shared.reference("satscan_surveillance")["cases"][name]
    path = shared.path(case["prm"])
    found = bs.run_satscan(path, rng=1, n_jobs=1).clusters.to_dict("records")
    if name == "nm_time_ranges":
        found = with_satscan_s_null(found, tmp_path)
    # Whether a cluster beats a single replicate of 999 is chance.
    assert len(found) >= sum(cluster["p_value"] < 0.99 for cluster in case["clusters"])
    assert abs(len(found) - case["clusters_reported"]) <= 2 * (name != "nm_iterative")
    for row, cluster in zip(found, case["clusters"], strict=False):
        assert row["statistic"] == pytest.approx(cluster["statistic"], abs=1e-6)
        assert set(map(str, row["sites"])) == set(cluster["locations"])
        assert row["observed"] == cluster["observed"]
        assert row["expected"] == pytest.approx(cluster["expected"], abs=0.0051)
        for end in {"start", "end"} & cluster.keys():
            kind = pd.Timestamp if "/" in cluster[end] else int
            assert row[end] == kind(cluster[end])
        p = cluster["p_value"]
        assert abs(row["p_value"] - p) < 4 * (2 * p * (1 - p) / 999) ** 0.5 + 0.004
        if "recurrence_interval" in cluster:
            at_their_p = row["recurrence_days"] * row["p_value"] / p
            assert round(at_their_p) == cluster["recurrence_interval"]


def with_satscan_s_null(found, tmp_path):
    """SaTScan's replicates skip the last period of the range of starts, which its data may use.

    That makes its p-values too small. Ours are its own once the null is narrowed alike.
    """
    narrower = edited(tmp_path, "nm_time_ranges", IntervalStartRange="1978/1/1,1981/12/31")
    maxima = bs.run_satscan(narrower, rng=1, n_jobs=1).null_distribution
    theirs = [row | {"p_value": (1 + (maxima >= row["statistic"]).sum()) / 1000} for row in found]
    assert found[0]["p_value"] > theirs[0]["p_value"] + 0.04
    return theirs
