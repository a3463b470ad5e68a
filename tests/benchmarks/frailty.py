"""The frailty model: selection, whole analyses and effective samples."""

import functools
import time

import numpy as np

import bayescan as bs
from bayescan._common.errors import Notes
from bayescan._common.threads import serial_blas
from bayescan._engine.replicates import Resources
from bayescan._field.laplace.integration import fit_laplace
from bayescan._field.laplace.latent import Latent
from bayescan._field.scan.selection import WindowSearch
from bayescan._survival.sampling.arviz_versions import worst_diagnostics
from tests import shared
from tests.benchmarks.measure import in_r, peak_mb, seconds
from tests.helpers import COHORT, LAPLACE, cohort, listed, points

EFFECTS = {f"z{j}": 0.1 for j in range(18)}
PEER = """
library(survival); set.seed(1)
d <- read.csv("{patients}"); d <- d[order(d$district), ]
near <- matrix(c({links}), 24)
spent <- system.time(capture.output(fit <- survregbayes(
    Surv(time, cens) ~ age + sex + wbc + tpi + frailtyprior("car", district), data = d,
    survmodel = "PH", Proximity = near,
    mcmc = list(nburn = 2000, nsave = 4000, nskip = 0, ndisplay = 9000))))
cat("\\n", sum(spent[1:2]), rbind(fit$beta, fit$v, fit$tau2))
"""


def warm(engine="laplace"):
    options = {
        "sampling": bs.Sampling(draws=10, tune=10),
        "engine": engine,
        "n_replicates": 32,
        "rng": 1,
    }
    bs.scan_survival(*cohort(effect=1.5, coefficients={"z": 1}), formula="z", **COHORT, **options)


def canton_cohort():
    sites = shared.cantons()
    return bs.simulate.survival(
        sites, 1690, cluster=shared.fourteen_cantons(), effect=1.5, sigma2=1, rho=0.4, rng=1
    ), sites


def selection():
    result = bs.scan_survival(*canton_cohort(), n_replicates=0, max_clusters=1, **LAPLACE)
    fitted, windows = result.fit._fitted, result._findings.windows()
    every = sorted(listed(bs.Circular(), result._study.sites))

    def search():
        return WindowSearch(null, fitted.scanned, bs.Priors())

    def select():
        search().run(windows, 0, Resources(), Notes())

    with serial_blas():
        null = fit_laplace(Latent(fitted.likelihood))
        sample = np.random.default_rng(1).choice(len(every), 20)
        full = seconds(
            lambda: [fit_laplace(search().model_with(np.array(every[i])), null) for i in sample]
        )
        fast, slow = seconds(select), full * len(every) / 20
    return {
        "bayescan": fast,
        "unit": "CPU s",
        "against": "a full fit of each window",
        "it": slow,
        "ratio": slow / fast,
    }


def analysis(make, engine="laplace"):
    warm(engine)
    patients, sites = make()
    formula = " + ".join(patients.columns.intersection(EFFECTS)) or None
    spent = seconds(
        lambda: (
            bs.scan_survival(
                patients, sites, formula=formula, engine=engine, rng=1, **COHORT
            ).clusters
        )
    )
    return {"bayescan": spent, "unit": "CPU s"}


def registry(n_patients, n_sites):
    sites = points(n_sites)
    cluster = sites.distances([0])[0].argsort()[: n_sites // 15]
    scenario = {
        "effect": 0.3,
        "sigma2": 0.05,
        "rho": 0.5,
        "censoring": 0.17,
        "coefficients": EFFECTS,
    }
    return bs.simulate.survival(sites, n_patients, cluster=cluster, rng=1, **scenario), sites


def speed(draws, spent):
    """The smallest bulk effective sample size of the frailties, coefficients and σ², a second."""
    return worst_diagnostics(draws)[1] / spent


def our_speed(patients, sites, **options):
    """The time is that of the whole fit, with its Laplace start and its diagnostics."""
    bs.fit_frailty(patients, sites, sampling=bs.Sampling(draws=10, tune=10), **options)
    start = time.process_time()
    fit = bs.fit_frailty(patients, sites, rng=1, n_jobs=1, **options)
    spent = time.process_time() - start
    draws = {name: fit._posterior.draws[name] for name in ("frailty", "coefficient", "sigma2")}
    return fit, {
        "bayescan": speed(draws, spent),
        "unit": "ESS per CPU s",
        "peak MB": peak_mb(),
    }


def against_person_intervals():
    """The usual PyMC model, a Poisson count for each patient and interval, on one core."""
    import nutpie
    import pymc as pm

    fit, figures = our_speed(*canton_cohort(), **COHORT)
    model = fit._fitted.model
    patients, edges, (values, vectors) = (
        model.cohort,
        model.timeline.edges[0],
        model.structure.eigenbasis,
    )
    exposure = np.clip(patients.exit[:, None] - edges[:-1], 0, np.diff(edges))
    who, when = np.nonzero(exposure)
    deaths = patients.event[who] & (when == model.timeline.exit_bin[who])
    with pm.Model() as usual:
        sigma2, rho = (
            pm.Deterministic("sigma2", 1 / pm.Gamma("precision", 1e-3, 1e-3)),
            pm.Beta("rho", 1, 1),
        )
        scores = pm.Normal("scores", shape=len(values)) * (sigma2 / (rho * values + 1 - rho)) ** 0.5
        frailty = pm.Deterministic("frailty", vectors @ scores)
        walk = (
            pm.Normal("steps", shape=len(edges) - 1).cumsum() / pm.Gamma("tau", 1e-3, 1e-3) ** 0.5
        )
        rates = pm.math.exp(pm.Flat("level") + walk[when] + frailty[patients.site[who]])
        pm.Poisson("deaths", rates * exposure[who, when], observed=deaths)
    compiled, start = nutpie.compile_pymc_model(usual), time.process_time()
    ours = bs.Sampling()
    same_tuning = {name: getattr(ours, name) for name in ("draws", "tune", "target_accept")}
    trace = nutpie.sample(compiled, **same_tuning, chains=2, cores=1, seed=1, progress_bar=False)
    spent = time.process_time() - start
    theirs = speed(
        {name: trace["posterior"][name].to_numpy() for name in ("frailty", "sigma2")}, spent
    )
    return figures | {
        "against": "person-interval PyMC",
        "it": theirs,
        "ratio": figures["bayescan"] / theirs,
    }


def against_spbayessurv():
    fit, figures = our_speed(*shared.leukaemia(), frailty="icar", **shared.LEUKAEMIA)
    links = ", ".join(map(str, (fit._study.structure.laplacian.toarray() < 0).astype(int).ravel()))
    printed = in_r(
        "spBayesSurv", PEER.format(patients=shared.path("data/leukaemia/patients.csv"), links=links)
    )
    if printed is None:
        return figures
    theirs = speed({"all": np.reshape(printed[1:], (2, 2000, -1))}, printed[0])
    return figures | {"against": "spBayesSurv", "it": theirs, "ratio": figures["bayescan"] / theirs}


def sized(n_patients, n_sites, engine="laplace"):
    return functools.partial(analysis, functools.partial(registry, n_patients, n_sites), engine)


CASES = {
    "selection, 169 cantons": selection,
    "Laplace, 1,690 patients, 169 cantons": functools.partial(analysis, canton_cohort),
    "Laplace, 6,071 patients, 80 sites": sized(6071, 80),
    "Laplace, 60,710 patients, 80 sites": sized(60_710, 80),
    "PyMC, 6,071 patients, 80 sites": sized(6071, 80, "pymc"),
    "sampling, 169 cantons": against_person_intervals,
    "sampling, leukaemia, ICAR": against_spbayessurv,
}
