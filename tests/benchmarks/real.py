"""What calibration makes of real data: python -m tests.benchmarks.real"""

import functools

import pandas as pd

import bayescan as bs
from bayescan._common.errors import counted
from tests import shared
from tests.benchmarks.markdown import markdown
from tests.statistics.test_reference import scan_curves


def scans():
    air = functools.partial(bs.scan, *shared.air(), site_col="canton", time_col="date")
    return {
        "Air, 4 pollutants, `mrbfss`": functools.partial(air, value_cols=shared.POLLUTANTS),
        "Air, NO2, `urbfss`": functools.partial(air, value_cols="NO2"),
        "Spanish unemployment, `hfss`": functools.partial(
            scan_curves, "curves/spain_unemployment", "hfss"
        ),
        "New York leukaemia, `poisson`": functools.partial(
            bs.scan_counts,
            shared.table("new_york/tracts"),
            site_col="tract",
            cases_col="cases",
            population_col="population",
        ),
    }


def row(name, scan):
    published, calibrated = (
        scan(calibrate=c, n_replicates=999, rng=1).clusters for c in (False, True)
    )
    found, best = published[published["significant"]], calibrated.iloc[0]
    return {
        "Data": name,
        "Published test": f"{len(found)} significant, on {found['n_sites'].sum()} sites",
        "Standing out": calibrated["significant"].sum(),
        "The calibrated test's best window": f"{counted(best['n_sites'], 'site')}, "
        f"p = {best['p_calibrated']:.2g}",
    }


if __name__ == "__main__":
    print(markdown(pd.DataFrame([row(*item) for item in scans().items()])))
