"""The scan of users' own PyMC models, on simulated data: its false alarms, power and time.

python -m tests.benchmarks own_models

The map is a grid of 64 sites that differ tenfold in size, with a covariate that varies by region.
Backgrounds have an sd of 0.25, and are in turn independent, Leroux, exponential and Gaussian.
"""

import functools

import numpy as np
from scipy.special import expit, logit

import bayescan as bs
from bayescan._common.errors import Notes
from bayescan._field.algebra.structure import Structure
from bayescan._inference.options import check_options, check_resources
from bayescan._inference.search import search
from bayescan._models.scan import study_of
from bayescan.simulate._fields import correlated
from tests.benchmarks.measure import seconds

BACKGROUNDS = [
    ("leroux", 0, None),
    ("leroux", 0.9, None),
    ("exponential", 0, 3),
    ("gaussian", 0, 2),
]
CLUSTER = [18, 19, 26, 27, 34, 35]
VISITS = np.array([0, 0.25, 0.5, 0.75, 1.0])
RISK = 0.25  # Events for each row.


def logistic(linear, rng):
    return {"y": 1.0 * (rng.random(len(linear)) < expit(logit(RISK) + linear))}


def negative_binomial(linear, rng):
    return {"y": 1.0 * rng.poisson(RISK * np.exp(linear) * rng.gamma(1, 1, len(linear)))}


def interval_censored_weibull(linear, rng):
    time = (rng.exponential(size=len(linear)) / (-np.log1p(-RISK) * np.exp(linear))) ** (1 / 1.5)
    before = np.searchsorted(VISITS, time) - 1
    return {"y": 1.0 * (time < 1), "left": VISITS[before] + 1e-9, "right": VISITS[before] + 0.25}


def model_of(outcome, sites, site, covariate, data):
    import pymc as pm
    import pytensor.tensor as pt

    with pm.Model(coords={"site": sites.ids}) as model:
        data = {name: pm.Data(f"{name}_data", values) for name, values in data.items()}
        phi = bs.distributions.Leroux("phi", sites, pm.HalfNormal("sigma"), 0.5, dims="site")
        slopes = pm.Normal("slopes", 0, 2, shape=covariate.shape[1])
        linear = pm.Normal("intercept", 0, 5) + pt.dot(covariate, slopes) + phi[site]
        if outcome is logistic:
            pm.Bernoulli("y", logit_p=linear, observed=data["y"])
        elif outcome is negative_binomial:
            pm.NegativeBinomial(
                "y", mu=pt.exp(linear), alpha=pm.Gamma("alpha", 2, 0.5), observed=data["y"]
            )
        else:
            shape = pm.LogNormal("shape")
            left, right = (pt.exp(linear) * data[end] ** shape for end in ("left", "right"))
            pm.Potential("y", -left + data["y"] * pt.log1mexp(left - right))
    return model


def design(sites, n_rows, n_covariates, rng):
    shares = np.exp(rng.uniform(0, np.log(10), len(sites)))
    site = rng.choice(len(sites), n_rows, p=shares / shares.sum())
    east = sites.coordinates[:, :1] / sites.coordinates[:, 0].max() - 0.5
    return site, rng.normal(size=(n_rows, n_covariates)) + 2 * east[site]


def alarms(outcome, events_a_site, background_sd, effect=0.0, n_sets=200):
    """The model's graph is built once, and its data are swapped."""
    from bayescan._models.density import Density

    rng = np.random.default_rng(1)
    sites = bs.simulate.grid(8, 8)
    site, covariate = design(sites, int(64 * events_a_site / RISK), 1, rng)
    model = model_of(outcome, sites, site, covariate, outcome(0 * site, rng))
    density = Density.of(model, "phi", Notes())
    start = density.start(None, [])
    structure = Structure.of("leroux", sites, None, Notes())
    resources = check_resources(1, None, False)
    n_alarms = 0
    n_warned = 0
    for number in range(n_sets):
        field = correlated(sites, rng.normal(size=64), *BACKGROUNDS[number % 4])
        effects = background_sd * field + effect * sites.ids.isin(CLUSTER)
        for name, values in outcome(effects[site] + 0.3 * covariate[:, 0], rng).items():
            model.set_data(f"{name}_data", values)
        notes = Notes()
        study = study_of(density, start, [], sites, structure, np.arange(64), None, None, notes)
        settings = check_options(n_replicates=99, max_clusters=1, rng=number)
        clusters = search(study, settings, resources, notes).clusters
        n_alarms += any(cluster.is_significant for cluster in clusters)
        n_warned += bool(notes.doubts)
    return {"data sets": n_sets, "a cluster stands out": n_alarms / n_sets, "warned": n_warned}


def timing(outcome):
    rng = np.random.default_rng(1)
    sites = bs.simulate.grid(15, 20)
    site, covariate = design(sites, 30_000, 10, rng)
    linear = 0.25 * rng.normal(size=300)[site] + 0.3 * covariate[:, 0]
    model = model_of(outcome, sites, site, covariate, outcome(linear, rng))
    return {"CPU s": seconds(lambda: bs.scan_model(model, sites, rng=1, n_jobs=1))}


CASES = {}
for _outcome in (logistic, negative_binomial, interval_censored_weibull):
    _name = _outcome.__name__.replace("_", " ")
    CASES |= {
        f"{_name}: background, 25 events a site": functools.partial(alarms, _outcome, 25, 0.25),
        f"{_name}: background, 5 events a site": functools.partial(alarms, _outcome, 5, 0.25),
        f"{_name}: cluster of 1 on a background": functools.partial(
            alarms, _outcome, 25, 0.25, effect=1.0, n_sets=40
        ),
        f"{_name}: time on 300 sites and 30,000 rows": functools.partial(timing, _outcome),
    }
# The most skewed scores, with no background to hide them.
CASES["negative binomial: flat map, 5 events a site"] = functools.partial(
    alarms, negative_binomial, 5, 0
)
