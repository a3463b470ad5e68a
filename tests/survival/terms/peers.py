"""Comparing a fit with a peer's stored results."""

import numpy as np
import pandas as pd

import bayescan as bs
from tests import shared
from tests.helpers import LAPLACE


def on_a_random_map(table, patient=None, **options):
    """A real cohort that has no places, with its patients put in nine sites at random."""
    patient = np.arange(len(table)) if patient is None else table[patient]
    site = np.random.default_rng(1).integers(9, size=patient.max() + 1)[patient]
    return bs.fit_frailty(table.assign(site=site), bs.simulate.grid(3, 3), **LAPLACE | options)


def leukaemia(formula, **options):
    patients, sites = shared.leukaemia()
    patients = patients.assign(
        age10=(patients["age"] - 60) / 10, wbc100=(patients["wbc"] - 40) / 100
    )
    options = shared.LEUKAEMIA | {"formula": formula, "engine": "laplace"} | options
    neighbours = shared.path("data/leukaemia/districts.gal")
    return bs.fit_frailty(patients, sites, weights=neighbours, **options)


def sao_paulo(formula, **options):
    patients, sites, neighbours = shared.sao_paulo()
    patients = patients.assign(
        care=shared.table("sao_paulo/care")["care_municipality"],
        year=patients["year"] - 2010,
        **{
            stage.lower(): (patients["stage"] == stage).astype(int) for stage in ("II", "III", "IV")
        },
    )
    options = shared.SAO_PAULO | {"formula": formula, "engine": "laplace"} | options
    return bs.fit_frailty(patients, sites, weights=neighbours, **options)


def coefficient_gap(fit, peer, errors="se", names=None):
    """The largest, in the peer's standard errors. `names` has ours for the peer's, where unlike."""
    ours = fit.coefficients["mean"]
    names = names or {}
    gaps = [(ours[names.get(n, n)] - value) / peer[errors][n] for n, value in peer["coef"].items()]
    return np.abs(gaps).max()


def by_id(peer, key):
    return pd.DataFrame(peer).astype({key: str}).set_index(key)


def correlation(effect, theirs):
    return effect["mean"].rename(str).corr(theirs)


def assert_inside(variance, fit, term):
    lower, upper = fit.terms.loc[term, ["lower", "upper"]]
    assert lower**2 < variance < upper**2
