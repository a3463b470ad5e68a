"""Are the frailty scan's verdicts, shrunken ratios and memberships true? On simulated cohorts.

python -m tests.benchmarks.verdicts [STUDY ...] [--n N] [--n-jobs N]

Sites differ tenfold in size, and there are two covariates, one of which varies by region.
"""

import argparse
import functools
import warnings

import joblib
import numpy as np
import pandas as pd
from scipy import special, stats

import bayescan as bs
from bayescan._common.errors import Notes
from bayescan._common.threads import serial_blas
from bayescan._engine.replicates import Resources
from bayescan._field.algebra.structure import Structure
from bayescan._inference.options import check_options
from bayescan._inference.rounds import Round
from bayescan._inference.search import search
from bayescan._power.trials import study_of
from tests import shared
from tests.helpers import listed

SD = 0.25  # Of the background, on the scale of log hazard ratios.


class Map:
    """`reach` is the range of fields in distance: 200 km in France."""

    def __init__(self, sites, n_patients, cluster):
        self.sites, self.n_patients = sites, n_patients
        self.inside = sites.ids.isin(cluster)
        self.apart = sites.distances(np.arange(len(sites)))
        self.reach = 3 * np.sort(self.apart)[:, 1].mean()
        self.east = stats.zscore(sites.coordinates[:, 0])
        self.graph = Structure.of("leroux", sites, None, Notes())

    def leroux(self, rho):
        return self.graph.covariance(rho, np.arange(len(self.sites)))

    def field(self, kind, rng):
        if kind == "none":
            return 0 * self.east
        if kind == "trend":
            return SD * self.east
        if kind == "t":
            return SD * rng.standard_t(3, len(self.east)) / 3**0.5
        scaled = self.apart / self.reach
        by_distance = {
            "exponential": np.exp(-scaled),
            "gaussian": np.exp(-(scaled**2)),
            "short": np.exp(-3 * scaled),
        }
        covariance = by_distance[kind] if kind in by_distance else self.leroux(kind)
        lifted = covariance / (covariance.diagonal().mean() - covariance.mean())
        root = np.linalg.cholesky(lifted + 1e-6 * np.eye(len(lifted)))
        return SD * root @ rng.standard_normal(len(root))

    def cohort(self, frailties, rng, censoring=0.3, step=None):
        """With `step`, times are rounded, many die early, and the east is followed briefly."""
        sizes = 10 ** rng.random(len(frailties))
        site = np.repeat(np.arange(len(sizes)), (sizes * self.n_patients / sizes.sum()).astype(int))
        age, sex = rng.normal(0.3 * self.east[site]), rng.integers(2, size=len(site))
        time = rng.exponential(np.exp(-frailties[site] - 0.5 * age + 0.3 * sex))
        end = np.quantile(time, 1 - censoring)
        if step:
            time = 20 * time**2
            end = np.where(self.east[site] > 0.7, 12, 60) * rng.uniform(0.5, 1, len(site))
        exit_ = np.minimum(time, end)
        columns = {"time": np.ceil(exit_ / step) if step else exit_, "event": time <= end}
        return pd.DataFrame({"site": self.sites.ids[site], "age": age, "sex": sex} | columns)


@functools.cache
def map_of(name):
    if name == "France":
        return Map(shared.france(), 3200, shared.PARIS)
    return Map(shared.cantons(), 3400, shared.fourteen_cantons())


MAPS = "France", "cantons"
# Each has its field, the cohort's options, and the model.
NULLS = {
    "No variation": ("none", {}, "leroux"),
    "Independent": (0, {}, "leroux"),
    **{f"Leroux, ρ = {rho}": (rho, {}, "leroux") for rho in (0.5, 0.8, 0.95)},
    "Exponential in distance": ("exponential", {}, "leroux"),
    "Gaussian in distance": ("gaussian", {}, "leroux"),
    "Whole months, follow-up by region": ("none", {"step": 1}, "leroux"),
    "75% censored, ρ = 0.5": (0.5, {"censoring": 0.75}, "leroux"),
    "`iid` on ρ = 0.8": (0.8, {}, "iid"),
    "Student's t on 3 df": ("t", {}, "leroux"),
    "A linear trend": ("trend", {}, "leroux"),
    "Exponential, a third of the range": ("short", {}, "leroux"),
}
ROUNDED = {
    "Quarters": ("none", {"step": 3}, "leroux"),
    "Years": ("none", {"step": 12}, "leroux"),
}


def run(function, patients, sites, seed, **model):
    study = study_of(patients, sites, {"method": "leroux"} | model, Notes())
    return function(study, check_options(n_replicates=59, calibrate=True, rng=seed))


def whole(study, settings):
    return search(study, settings, Resources(), Notes())


def stands_out(study, settings):
    """The calibrated test does not depend on the choice of H1, so callers may skip that."""
    round_ = Round.run(study, settings, 0, Resources(), Notes())
    return round_.is_significant(round_.leaders(1, 1)[0][1])


def null_trial(name, cell, seed):
    (kind, options, method), place = (NULLS | ROUNDED)[cell], map_of(name)
    rng = np.random.default_rng([seed, list(NULLS | ROUNDED).index(cell)])
    arguments = place.cohort(place.field(kind, rng), rng, **options), place.sites, seed
    if kind != "none":
        return {
            "stands out": run(stands_out, *arguments, method=method, bayes_factor_threshold=np.inf)
        }
    verdicts = {cluster.verdict for cluster in run(whole, *arguments).clusters}
    return {"stands out": "stands out" in verdicts, "differs": verdicts != {"chance"}}


@functools.cache
def oracle():
    """The largest z of a window, by least squares with the true covariance, and its 95% point."""
    place = map_of("France")
    windows = np.array([np.isin(range(94), w) for w in listed(bs.Circular(), place.sites)], float)
    # The log of a site's total time is its frailty plus noise of a known variance.
    covariance = place.leroux(0.4) + np.eye(94) * special.polygamma(1, 10)
    precision = np.linalg.inv(covariance)
    precision -= np.outer(precision.sum(0), precision.sum(0)) / precision.sum()
    weights = windows @ precision
    weights /= np.sqrt((weights * windows).sum(axis=1))[:, None]
    draws = np.random.default_rng(1).multivariate_normal(np.zeros(94), covariance, 5000)
    return weights, np.quantile(np.abs(draws @ weights.T).max(axis=1), 0.95)


def power_trial(effect, seed):
    sites, (weights, critical) = shared.france(), oracle()
    scenario = {"cluster": shared.PARIS, "effect": effect, "sigma2": 1, "rho": 0.4}
    patients = bs.simulate.survival(sites, 940, rng=seed, **scenario)
    study = study_of(
        patients, sites, {"method": "leroux", "bayes_factor_threshold": np.inf}, Notes()
    )
    logs = np.log(patients.groupby("site")["time"].sum()[sites.ids])
    return {
        "calibrated": stands_out(study, check_options(calibrate=True, n_replicates=199, rng=seed)),
        "knows σ² and ρ": np.abs(weights @ logs).max() > critical,
    }


def estimate_trial(name, effect, seed):
    place, rng = map_of(name), np.random.default_rng([seed, 99])
    frailties = 0.6 * place.field(0.5, rng) + effect * place.inside
    findings = run(whole, place.cohort(frailties, rng), place.sites, seed)
    best, heads = findings.ranked()[0][1], findings.study.counts
    if not best.is_significant:
        return {"stands out": False}
    inside, row, sure = best.mask(len(heads)), best.columns, findings.membership >= 0.8
    truth = np.subtract(*(np.average(frailties[m], weights=heads[m]) for m in (inside, ~inside)))
    return {
        "stands out": True,
        "shrunken covers": row["shrunk_lower"] <= np.exp(truth) <= row["shrunk_upper"],
        "ordinary covers": row["hr_lower"] <= np.exp(truth) <= row["hr_upper"],
        "shrunken bias": np.log(row["shrunk_ratio"]) - truth,
        "ordinary bias": np.log(row["hazard_ratio"]) - truth,
        "sure sites": sure.sum(),
        "of them inside": (sure & place.inside).sum(),
    }


STUDIES = {
    "level": (null_trial, [(name, cell) for name in MAPS for cell in NULLS]),
    "rounding": (null_trial, [("France", cell) for cell in ROUNDED]),
    "power": (power_trial, [(1,), (1.5,), (2,)]),
    "estimates": (estimate_trial, [(name, effect) for name in MAPS for effect in (0.3, 0.45, 0.7)]),
}


def quietly(trial, *arguments):
    with warnings.catch_warnings(), serial_blas():
        warnings.simplefilter("ignore", bs.BayescanWarning)
        return trial(*arguments)


def main(studies):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(studies)}")
    parser.add_argument("--n", type=int, default=500, help="data sets in each cell")
    parser.add_argument("--only", default="", help="run the cells whose names hold this text")
    parser.add_argument("--n-jobs", type=int, default=1)
    # Smaller seeds served to choose the background.
    parser.add_argument("--first-seed", type=int, default=20_000)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.n)
    for name in arguments.studies or studies:
        trial, cells = studies[name]
        for cell in (cell for cell in cells if arguments.only in str(cell)):
            tasks = (joblib.delayed(quietly)(trial, *cell, seed) for seed in seeds)
            means = pd.DataFrame(joblib.Parallel(arguments.n_jobs)(tasks), dtype=float).mean()
            print(name, *cell, means.round(3).to_dict(), flush=True)


if __name__ == "__main__":
    from tests.benchmarks import verdicts  # Workers must be able to import the trials.

    main(verdicts.STUDIES)
