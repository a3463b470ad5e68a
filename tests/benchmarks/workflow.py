"""The frailty model in PyMC: its workflow on the leukaemia data, and simulation-based calibration.

python -m tests.benchmarks workflow
"""

import functools
import time
from unittest import mock

import numpy as np
from scipy import stats

import bayescan as bs
from bayescan._survival.model import baseline
from tests import shared

COMPARED = ["sigma2", "rho", "baseline_precision", "coefficient", "log_baseline", "frailty"]


def gaps(first, second):
    """Between two posteriors' means of each number, in Monte Carlo standard errors."""
    import arviz as az

    found = []
    for name in COMPARED:
        means = [each.posterior[name].mean(("chain", "draw")).values for each in (first, second)]
        errors = [az.mcse(each, var_names=[name])[name].values for each in (first, second)]
        found.append(np.ravel((means[0] - means[1]) / np.hypot(*errors)))
    return np.concatenate(found)


def leukaemia(sampler):
    """Every step fails loudly if it does not work."""
    import arviz as az
    import pymc as pm

    patients, sites = shared.leukaemia()
    fit = bs.fit_frailty(patients, sites, **shared.LEUKAEMIA, engine="pymc", rng=1, n_jobs=1)
    quiet = {"random_seed": 1, "progressbar": False}
    started = time.process_time()
    with fit.model as model:
        idata = pm.sample(500, tune=500, chains=2, cores=1, nuts_sampler=sampler, **quiet)
    found = gaps(idata, fit.idata)
    figures = {
        "PyMC": pm.__version__,
        "CPU s to sample": time.process_time() - started,
        "divergences": int(idata.sample_stats["diverging"].sum()),
        "means compared": len(found),
        "root mean square gap": float(np.sqrt(np.mean(found**2))),
        "largest gap": float(abs(found).max()),
    }
    if sampler != "nutpie":
        return figures
    with model:
        assert "frailty -> survival" in pm.model_to_graphviz().source
        assert pm.sample_prior_predictive(20).prior_predictive["survival"].shape[-1] == 1043
        predicted = pm.sample_posterior_predictive(idata, **quiet).posterior_predictive
        pm.compute_log_likelihood(idata, progressbar=False)
    with pm.do(model, {"frailty": np.ones(len(sites))}):
        forced = pm.sample_posterior_predictive(idata, **quiet).posterior_predictive
    assert forced["survival"].median() < predicted["survival"].median()
    table = az.compare(
        {"model": az.loo(idata, pointwise=True), "engine": az.loo(fit.idata, pointwise=True)}
    )
    return figures | {
        "median predicted days": float(predicted["survival"].median()),
        "elpd gap": float(table["elpd_diff"].abs().max()),
    }


def calibration(engine, n_sets=200):
    """Draw all parameters and survival times from `fit.model`, fit again, and place the truth.

    If model and engine agree, the share of posterior draws below the truth is uniform (Talts et
    al. 2018). The baseline's intervals and its unit of time usually follow the data. They are part
    of the prior, so here they are held fixed.
    """
    import pymc as pm
    import pytensor

    rng = np.random.default_rng(1)
    sites = bs.simulate.grid(4, 4)
    patients = bs.simulate.survival(sites, 320, rng=1)[["site"]]
    patients["age"] = rng.normal(70, 10, 320)
    patients["hospital"] = rng.integers(8, size=320)
    ends = np.minimum(rng.uniform(1, 4, 320), 3)
    fit_to = functools.partial(
        bs.fit_frailty,
        sites=sites,
        duration_col="time",
        event_col="event",
        site_col="site",
        formula="age + (1 | hospital)",
        priors=bs.Priors.weakly_informative(),
        sampling=bs.Sampling(draws=300, tune=300, chains=2),
        n_jobs=1,
    )
    names = [*COMPARED, "effect_hospital", "sd_hospital"]
    shares = {name: [] for name in names}
    unit = property(lambda timeline: 1.0, lambda timeline, value: None)
    with (
        mock.patch.object(baseline, "_edges", lambda *_: np.array([0, 0.2, 0.5, 1, 2, 3.0])),
        mock.patch.object(baseline.Timeline, "unit", unit, create=True),
    ):
        some = patients.assign(time=ends * rng.random(320), event=1)
        model = fit_to(some, engine="laplace", rng=1).model
        with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
            drawn = pm.sample_prior_predictive(n_sets, model=model, random_seed=1)
        for number in range(n_sets):
            times = drawn.prior_predictive["survival"].values[0, number]
            table = patients.assign(time=np.minimum(times, ends), event=times <= ends)
            try:
                fit = fit_to(table, engine=engine, rng=number)
            except bs.InputError:  # To leave out data sets for what they hold biases nothing.
                continue
            for name in names:
                place = -number % drawn.prior[name].values[0, 0].size
                truth = np.ravel(drawn.prior[name].values[0, number])[place]
                draws = fit._posterior.flat(name)
                shares[name].append((draws.reshape(len(draws), -1)[:, place] < truth).mean())
    figures = {"data sets": len(shares["rho"])}
    for name, own in shares.items():
        covered = np.mean(abs(np.array(own) - 0.5) < 0.45)
        figures[name] = f"{covered:.2f} (p = {stats.kstest(own, 'uniform').pvalue:.2f})"
    return figures


CASES = {
    "leukaemia: PyMC's NUTS": functools.partial(leukaemia, "pymc"),
    "leukaemia: nutpie, and the other steps": functools.partial(leukaemia, "nutpie"),
    "calibration: Laplace": functools.partial(calibration, "laplace"),
    "calibration: NUTS": functools.partial(calibration, "pymc"),
}
