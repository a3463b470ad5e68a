"""Small simulated cohorts for models of many terms, on a map of two parts and an island."""

import warnings

import numpy as np

import bayescan as bs
from bayescan._common.errors import Notes
from bayescan._survival.data.columns import CohortColumns
from bayescan._survival.data.patients import read_cohort
from bayescan._survival.model.frailty import FittedModel
from bayescan._survival.model.options import ModelOptions
from tests.helpers import COHORT
from tests.survival.test_model import broken_map

EVERY_TERM = (
    "z + (1 | hospital) + (0 + z | ward) + s(age, k=6) + over_time(stage, k=5) + over_space(z)"
)
_ROWS = {"subject_col": "subject", "entry_col": "entry"}
OUTCOMES = {
    "survival": {},
    "changing_covariate": _ROWS,
    "competing_risks": {"competing_value": 2},
    "excess_hazard": {"population_hazard_col": "population_hazard"},
    "recurrent_events": _ROWS | {"recurrent": True},
}


def table_of(outcome, n=240):
    """A patient's ward may change from row to row."""
    sites = broken_map()
    table = getattr(bs.simulate, outcome)(sites, n, sigma2=0.1, rng=1)
    patient = np.asarray(table.get("subject", table.index))
    return table.assign(
        z=np.sin(patient * 1.7).round(2),
        age=60 + (patient * 7) % 23,
        stage=np.array(["I", "II", "III"])[patient % 3],
        half=patient % 2,
        hospital=(table["site"] // 4 + patient % 5 // 3) % 4,
        ward=np.array(list("abcde"))[(np.arange(len(table)) * 3) // 2 % 5],
        of_site=np.cos(table["site"]),
        weight=1.0 + (patient % 4 == 0) * 2,
    ), sites


def fitted_with(outcome, formula, *, frailty="leroux", priors=None, **columns):
    """The model with its likelihood, and no posterior."""
    names = CohortColumns(formula=formula, **COHORT | OUTCOMES[outcome] | columns)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bs.DataWarning)
        sites, cohort = read_cohort(*table_of(outcome), names, Notes())
        study = ModelOptions(engine="laplace", priors=priors).study(frailty, sites, cohort, Notes())
    return FittedModel(study, study.model.edges, None)
