"""The simulation studies of the validation page.

python -m tests.benchmarks.validation [STUDY ...] [--checkpoints FOLDER] [--n-jobs N]
"""

import argparse
import functools
from pathlib import Path

import numpy as np
import pandas as pd

import bayescan as bs
from tests import shared
from tests.benchmarks.markdown import markdown
from tests.helpers import LAPLACE

STUDIES = {}
FRAILTIES = ["leroux", "icar", "iid"]


def study(function):
    STUDIES[function.__name__] = function
    return function


def wide(result, rows, values=("rate",), columns=("method",)):
    table = result.table.assign(rate=result.table["level"].fillna(result.table["power"]))
    table = table.pivot_table(list(values), rows, list(columns), sort=False)
    table.columns = [" ".join(map(str, key[len(values) == 1 :])) for key in table.columns]
    return table.reset_index()


@study
def wilcoxon(run):
    effects = {"linear": [0, 1.5, 2, 2.5], "quadratic": [4.5, 5.5, 6.5], "sine": [1, 1.25, 1.5]}
    options = {"cluster": shared.PARIS, "n_datasets": 500, "windows": bs.Circular(max_share=1)}
    methods = ["npfss", "mbuss", "dbuss"]
    result = run(shared.france(), "curves", methods=methods, scenarios=shifts(effects), **options)
    yield wide(result, ["shift", "effect"])


def shifts(effects, **fixed):
    return [{"shift": s, "effect": e, **fixed} for s, values in effects.items() for e in values]


def comparison(run, simulator, methods, scenarios):
    options = {"cluster": shared.PARIS, "n_datasets": 200, "n_replicates": 199}
    result = run(shared.france(), simulator, methods=methods, scenarios=scenarios, **options)
    yield wide(result, ["shift", "effect"])
    yield (
        result.table.groupby("method", sort=False)[["tpr", "fpr", "f_measure"]].mean().reset_index()
    )


@study
def hotelling(run):
    effects = {"linear": [0, 1.5, 2.25], "quadratic": [3, 5], "bump": [2, 4]}
    methods = [bs.statistics.HFSS(n_components=5), "dffss", "npfss", "pfss"]
    yield from comparison(run, "curves", methods, shifts(effects))


@study
def functional(run):
    effects = {"linear": [0, 1.5, 3], "quadratic": [4, 8], "bump": [5, 10]}
    smoothing = bs.Smoothing("bspline", n_basis=20)
    methods = [{"method": name, "smoothing": smoothing} for name in ("dffss", "npfss", "pfss")]
    yield from comparison(run, "curves", methods, shifts(effects, process="fourier", noise_sd=0.2))


@study
def multivariate(run):
    effects = {"linear": [0, 0.75, 1.5], "quadratic": [2, 4], "bump": [2.5, 5]}
    methods = ["mdffss", "mrbfss", "npfss", "mpfss"]
    yield from comparison(run, "multivariate_curves", methods, shifts(effects, correlation=0.2))


@study
def classical(run):
    grid = {"n_patients": 1690, "sigma2": [0.001, 0.021, 0.041, 0.061, 0.081, 0.101]}
    methods = ["exponential", "logrank"]
    result = run(shared.cantons(), "survival", methods=methods, scenarios=grid, n_datasets=300)
    yield wide(result, ["method"], columns=["sigma2"])


@study
def frailties(run):
    grid = {"n_patients": 1690, "sigma2": 1, "rho": [0, 0.8], "effect": [0, 1, 2]}
    options = {"cluster": shared.fourteen_cantons(), "n_datasets": 60}
    result = run(shared.cantons(), "survival", methods=FRAILTIES, scenarios=grid, **options)
    yield wide(result, ["rho", "effect"], columns=["test", "method"])
    published = result.table.query("test == 'p_value'")
    yield (
        published.query("effect == 2")
        .groupby("method", sort=False)[["tpr", "fpr", "ppv"]]
        .mean()
        .reset_index()
    )
    yield published.query("method == 'leroux'")[
        ["rho", "effect", "mean_rho", "h1_share", "mean_cluster_effect"]
    ]


@study
def censoring(run):
    grid = {
        "n_patients": 940,
        "sigma2": 1,
        "rho": 0.4,
        "censoring": [0.1, 0.2, 0.3, 0.4],
        "effect": [0, 1.5],
    }
    options = {"cluster": shared.PARIS, "n_datasets": 100}
    result = run(shared.france(), "survival", methods=["leroux"], scenarios=grid, **options)
    yield wide(result, ["censoring"], columns=["test", "effect"])
    yield result.table.query("test == 'p_value' and effect > 0")[["censoring", "tpr", "ppv"]]


@study
def thresholds(run):
    methods = {n: {"method": "leroux", "bayes_factor_threshold": n} for n in (3, 10, 30, 100)}
    grid = {"n_patients": 940, "sigma2": 1, "rho": [0, 0.4, 0.8], "effect": [0, 1.5]}
    options = {"cluster": shared.PARIS, "n_datasets": 100}
    result = run(shared.france(), "survival", methods=methods, scenarios=grid, **options)
    result.table = result.table.query("test == 'p_value'")
    yield wide(result, ["rho", "effect"])


@study
def coverage(run):
    sites, rows = shared.france(), []
    for sigma2, censoring in [(0.05, 0.4), (1, 0), (1, 0.75)]:
        hits = []
        for seed in range(100):
            scenario = {
                "sigma2": sigma2,
                "rho": 0.5,
                "censoring": censoring,
                "coefficients": {"u": 0.5, "z": 0.5},
            }
            patients = bs.simulate.survival(sites, 940, rng=seed, **scenario)
            fit = bs.fit_frailty(patients, sites, formula="u + z", **LAPLACE)
            truth, frailties = patients.groupby("site")["frailty"].first(), fit.frailties
            hits.append(
                [
                    fit.coefficients.eval("lower < 0.5 < upper").mean(),
                    truth.between(frailties["lower"], frailties["upper"]).mean(),
                ]
            )
        beta, phi = np.mean(hits, axis=0)
        rows.append(
            {"sigma2": sigma2, "censoring": censoring, "coefficients": beta, "frailties": phi}
        )
    yield rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}")
    parser.add_argument("--checkpoints", type=Path, help="a folder from which a run resumes")
    parser.add_argument("--n-jobs", type=int)
    arguments = parser.parse_args()
    for name in arguments.studies or STUDIES:
        checkpoint = arguments.checkpoints and arguments.checkpoints / f"{name}.sqlite"
        options = {
            "n_replicates": 99,
            "rng": 1,
            "checkpoint": checkpoint,
            "n_jobs": arguments.n_jobs,
        }
        for table in STUDIES[name](functools.partial(bs.power_study, **options)):
            print(f"{name}\n\n{markdown(pd.DataFrame(table).round(3))}\n", flush=True)


if __name__ == "__main__":
    main()
