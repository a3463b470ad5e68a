"""A release hides small hospitals as it hides small sites."""

import numpy as np
import pandas as pd
import pytest

import bayescan as bs
from tests.helpers import LAPLACE, cohort


@pytest.mark.filterwarnings("ignore::bayescan.BayescanWarning")
def test_a_small_hospital_is_in_the_full_tables_and_nowhere_in_a_release():
    patients, sites = cohort(600, censoring=0.3)
    hospitals = np.random.default_rng(1).choice(list("abcdef"), len(patients))
    patients["hospital"] = pd.Series(hospitals).mask(patients.index % 200 == 0, "cottage")
    result = bs.scan_survival(
        patients, sites, formula="(1 | hospital)", n_replicates=19, rng=1, **LAPLACE
    )
    assert "cottage" in result.fit._tables()["effects"]["at"].tolist()
    for each in (result, result.fit):
        release = each._released(5)
        effects = release.tables["effects"]
        # One more hospital goes with it, or its patients would follow from the total.
        assert (effects["term"] == "hospital").sum() == 5
        assert not {"patients", "events"} & set(effects)
        shown = [str(release.page.sections), *(t.to_csv() for t in release.tables.values())]
        assert not any("cottage" in text for text in shown)
